"""The Metropolis-adjusted Langevin algorithm, preconditioned: propose from N(x + ½Σ∇log π, Σ).

With Σ = s² L L', the proposal is x + s L (z + a), where z is standard normal and a = ½ s L'∇log π.
The way back takes the noise -(z + a + a'), which gives the ratio of proposal densities without
solving anything. The best acceptance rate is 0.574 (Roberts and Rosenthal, 1998).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...jit import compiled
from ...target import Target
from .chain import Chain, accept_or_reject, evaluate, refresh
from .kernel import CompiledStep, Kernel, Update, require_gradient
from .random_walk import Walk, WalkUpdate
from .shape import colour, observe
from .structs import Matrix, Vector, view
from .tuning import Tuner, acceptance_goal, tune


class Langevin(Kernel):
    """The Metropolis-adjusted Langevin algorithm (MALA): a walk that drifts up the gradient.

    Parameters
    ----------
    *names : str
        The unknowns to update. By default, all.
    cov : array_like, optional
        The preconditioner, as for `RandomWalk`.
    target_accept : float
        The acceptance rate to which warm-up tunes the step size.

    References
    ----------
    Roberts and Rosenthal (1998). Optimal scaling of discrete approximations to Langevin diffusions.
    Journal of the Royal Statistical Society B 60.

    Examples
    --------
    >>> @bm.model
    ... def coin(m):
    ...     m.observe("heads", bm.Binomial(48, m.prior("p", bm.Beta(1, 1))), 29)
    >>> fit = bm.sample(coin(), bm.Langevin(), draws=2000, seed=1)
    >>> print(fit.posterior["p"].values.mean().round(1))  # exactly 30 / 50
    0.6
    """

    def __init__(self, *names: str, cov: Any = None, target_accept: float = 0.574) -> None:
        super().__init__(*names)
        self.cov, self.target_accept = cov, acceptance_goal(target_accept)

    def bind(self, target: Target, names: tuple[str, ...]) -> Sequence[Update]:
        require_gradient(self, target, names)
        return [_Update(target, names, self.target_accept, self.cov)]


@compiled
def _add_drift(factor: Matrix, scale: float, outputs: Vector, white: Vector) -> float:
    """Add ½ s L'∇ to `white`, and return its squared length. The gradient follows the density."""
    for i in range(white.size):
        slope = 0.5 * scale * outputs[1 + i]
        if factor.shape[1] == 1:
            white[i] += factor[i, 0] * slope
        else:
            for j in range(i + 1):
                white[j] += factor[i, j] * slope
    squares = 0.0
    for i in range(white.size):
        squares += white[i] ** 2
    return squares


@CompiledStep
def _step(chain_address: int, state_address: int) -> bool:
    chain, state = view(Chain, chain_address), view(Walk, state_address)
    block, white, proposal = state.block, state.white, state.proposal
    factor, scale = state.shape.factor, state.tuner.scale
    here, point = refresh(chain, block), block.point
    forth = 0.0
    for i in range(white.size):
        white[i] = chain.rng.standard_normal()
        forth += white[i] ** 2
    _add_drift(factor, scale, block.outputs, white)
    colour(factor, white, proposal)
    for i in range(proposal.size):
        proposal[i] = point[i] + scale * proposal[i]
    there = evaluate(chain, block, proposal)
    back = _add_drift(factor, scale, block.trial_outputs, white)
    log_ratio = there - here + (forth - back) / 2
    state.acceptance_rate = accept_or_reject(chain, block, proposal, log_ratio)
    if chain.iteration < chain.warmup:
        tune(chain, state.tuner, state.acceptance_rate)
        observe(state.shape, point)
    return True


class _Update(WalkUpdate):
    label = "Langevin"
    step = _step
    stats = {
        "lp": "block.log_density",
        "acceptance_rate": "acceptance_rate",
        "step_size": "tuner.scale",
    }

    def __init__(self, target: Target, names: tuple[str, ...], goal: float, cov: Any) -> None:
        super().__init__(target, names, goal, cov)
        self.efficiency = 0.4 / self.size ** (1 / 3)
        self.warmup = min(max(1000, 20 * self.size), 5000)

    def walk_fields(self, factor: np.ndarray) -> dict[str, Any]:
        tuner = Tuner(scale=1.65 / self.size ** (1 / 6), goal=self.goal)
        return {
            **super().walk_fields(factor),
            "block": self.new_block(gradient=True),
            "tuner": tuner,
        }
