"""Random-walk Metropolis: propose from N(x, cΣ), and accept with probability π(x')/π(x).

On a normal target in d dimensions the best c is 2.38²/d, at which about a quarter of the
proposals are accepted and a step is worth 0.3/d independent draws (Roberts, Gelman and Gilks,
1997).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...jit import compiled
from ...target import Target
from .chain import Block, Chain, accept_or_reject, evaluate, refresh
from .integer_walk import integer_updates
from .kernel import CompiledStep, Kernel, Update, continuous_among
from .sampler import Sampler
from .shape import Shape, draw_offset, observe
from .shaped import Guess, ShapedUpdate
from .slice import Slice
from .structs import Matrix, Struct, Vector, view
from .tuning import Tuner, acceptance_goal, tune

_MOST_SCOUTED, _SCOUTING_DRAWS = 50, 50


class RandomWalk(Kernel):
    """Gaussian random-walk Metropolis on the unconstrained scale. Integers take whole steps.

    Parameters
    ----------
    *names : str
        The unknowns to update. By default, all.
    cov : array_like, optional
        The proposal's covariance up to a factor, as a matrix, variances or one variance. By default
        it comes from the Laplace fit and is improved during warm-up.
    target_accept : float
        The acceptance rate to which warm-up tunes that factor.

    References
    ----------
    Roberts, Gelman and Gilks (1997). Weak convergence and optimal scaling of random walk Metropolis
    algorithms. Annals of Applied Probability 7.

    Examples
    --------
    >>> @bm.model
    ... def coin(m):
    ...     m.observe("heads", bm.Binomial(48, m.prior("p", bm.Beta(1, 1))), 29)
    >>> fit = bm.sample(coin(), bm.RandomWalk(), draws=4000, seed=1)
    >>> print(fit.posterior["p"].values.mean().round(1))  # exactly 30 / 50
    0.6
    """

    def __init__(self, *names: str, cov: Any = None, target_accept: float = 0.25) -> None:
        super().__init__(*names)
        self.cov, self.target_accept = cov, acceptance_goal(target_accept)

    def bind(self, target: Target, names: tuple[str, ...]) -> Sequence[Update]:
        block = continuous_among(target, names)
        walks = [WalkUpdate(target, block, self.target_accept, self.cov)] if block else []
        return [*walks, *integer_updates(target, names)]


class Walk(Struct):
    block: Block
    shape: Shape
    tuner: Tuner
    white: Vector
    proposal: Vector
    acceptance_rate: float

    unsaved = ("white", "proposal")


@compiled
def walk_once(chain: Chain, walk: Walk, factor: Matrix, scale: float) -> float:
    """One Metropolis step with the proposal N(x, scale² L L'). Returns its acceptance rate."""
    block, proposal = walk.block, walk.proposal
    here, point = refresh(chain, block), block.point
    draw_offset(chain.rng, factor, walk.white, proposal)
    for i in range(proposal.size):
        proposal[i] = point[i] + scale * proposal[i]
    return accept_or_reject(chain, block, proposal, evaluate(chain, block, proposal) - here)


@CompiledStep
def _step(chain_address: int, state_address: int) -> bool:
    chain, walk = view(Chain, chain_address), view(Walk, state_address)
    walk.acceptance_rate = walk_once(chain, walk, walk.shape.factor, walk.tuner.scale)
    if chain.iteration < chain.warmup:
        tune(chain, walk.tuner, walk.acceptance_rate)
        observe(walk.shape, walk.block.point)
    return True


class WalkUpdate(ShapedUpdate):
    label = "RandomWalk"
    step = _step
    stats = {
        "lp": "block.log_density",
        "acceptance_rate": "acceptance_rate",
        "scaling": "tuner.scale",
    }

    def __init__(
        self, target: Target, names: tuple[str, ...], goal: float, cov: Any = None
    ) -> None:
        super().__init__(target, names, cov)
        self.goal = goal
        self.efficiency = 0.3 / self.size
        self.warmup = min(max(1000, 200 * self.size), 20_000)

    def start(self, chains: Sequence[Chain]) -> Sequence[Any]:
        _, factor = self.first_guess(chains)
        return [Walk(**self.walk_fields(factor)) for _ in chains]

    def guess_without_mode(self, positions: np.ndarray, rng: np.random.Generator) -> Guess:
        """Send a slice sampler ahead. A walk from far out is slow, and learns a wrong shape."""
        if self.size > _MOST_SCOUTED:
            return super().guess_without_mode(positions, rng)
        scout = Sampler(self.target, Slice(), positions=positions, rng=rng, names=self.names)
        draws = scout.draw(_SCOUTING_DRAWS)[..., self.indices]
        # The scout's factor has the right shape. Its draws give the size.
        factor = scout.states[0][0].shape.factor
        variances = np.square(factor).sum(axis=1)
        scale = np.sqrt(np.median(draws.var(axis=1) / variances)) or 1.0
        return Guess(scout.positions, np.median(draws, axis=(0, 1)), scale * factor)

    def walk_fields(self, factor: np.ndarray) -> dict[str, Any]:
        return {
            "block": self.new_block(),
            "shape": Shape.of(factor),
            "tuner": Tuner(scale=2.38 / self.size**0.5, goal=self.goal),
            "white": np.zeros(self.size),
            "proposal": np.zeros(self.size),
        }

    def learn(self, states: Sequence[Any]) -> None:
        super().learn(states)
        for state in states:
            state.tuner.restart()
