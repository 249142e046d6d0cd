"""Adaptive Metropolis: a random walk whose covariance follows the chain's own past.

After each step the running mean and covariance take in the new draw with a weight that falls as
1/t (Haario, Saksman and Tamminen, 2001), by a rank-one update of the Cholesky factor, and the
scale is tuned alongside (Andrieu and Thoms, 2008). One proposal in twenty uses the first
covariance, which never changes, so that a collapsed estimate cannot trap the chain (Roberts and
Rosenthal, 2009).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...jit import compiled
from ...target import Target
from .chain import Chain
from .integer_walk import integer_updates
from .kernel import CompiledStep, Kernel, Update, continuous_among
from .random_walk import Walk, WalkUpdate, walk_once
from .shape import Shape
from .structs import Matrix, Vector, view
from .tuning import acceptance_goal, nudge

_SAFE_SHARE = 0.05
# The weight of draw t is this over t, so the past counts as t², and a bad start fades quickly.
_FORGETTING = 3.0
# Shares of warm-up at which the past is dropped: the way in says nothing of the posterior's shape.
_FRESH_STARTS = (0.03, 0.08, 0.15, 0.25)


class AdaptiveMetropolis(Kernel):
    """Random-walk Metropolis that learns its covariance at every step, in each chain apart.

    Parameters
    ----------
    *names : str
        The unknowns to update. By default, all.
    freeze : bool
        Stop learning when warm-up ends, so that the draws are a Markov chain, as ESS and Monte
        Carlo errors assume. If false it goes on, by ever smaller amounts.
    target_accept : float
        The acceptance rate to which the scale is tuned.

    References
    ----------
    Haario, Saksman and Tamminen (2001). An adaptive Metropolis algorithm. Bernoulli 7.

    Examples
    --------
    >>> @bm.model
    ... def coin(m):
    ...     m.observe("heads", bm.Binomial(48, m.prior("p", bm.Beta(1, 1))), 29)
    >>> fit = bm.sample(coin(), bm.AdaptiveMetropolis(), draws=4000, seed=1)
    >>> print(fit.posterior["p"].values.mean().round(1))  # exactly 30 / 50
    0.6
    """

    def __init__(self, *names: str, freeze: bool = True, target_accept: float = 0.25) -> None:
        super().__init__(*names)
        self.freeze, self.target_accept = bool(freeze), acceptance_goal(target_accept)

    def bind(self, target: Target, names: tuple[str, ...]) -> Sequence[Update]:
        block = continuous_among(target, names)
        walks = [_Update(target, block, self)] if block else []
        return [*walks, *integer_updates(target, names)]


class _State(Walk):
    first_factor: Matrix
    first_scale: float
    freeze: bool


@compiled
def _take_in(shape: Shape, point: Vector) -> None:
    """Σ ← (1 - w) (Σ + w δδ'), by Givens rotations of its factor."""
    factor, mean, deviation = shape.factor, shape.mean, shape.deviation
    shape.count += 1
    weight = _FORGETTING / shape.count
    root, decay = np.sqrt(weight), np.sqrt(1 - weight)
    for i in range(point.size):
        deviation[i] = root * (point[i] - mean[i])
        mean[i] += weight * (point[i] - mean[i])
    dense = factor.shape[1] > 1
    for j in range(point.size):
        column = j if dense else 0
        length = np.hypot(factor[j, column], deviation[j])
        cosine, sine = factor[j, column] / length, deviation[j] / length
        factor[j, column] = decay * length
        for i in range(j + 1, point.size if dense else 0):
            entry = factor[i, j]
            factor[i, j] = decay * (cosine * entry + sine * deviation[i])
            deviation[i] = cosine * deviation[i] - sine * entry


@CompiledStep
def _step(chain_address: int, state_address: int) -> bool:
    chain, state = view(Chain, chain_address), view(_State, state_address)
    safe = chain.rng.random() < _SAFE_SHARE
    factor = state.first_factor if safe else state.shape.factor
    scale = state.first_scale if safe else state.tuner.scale
    state.acceptance_rate = walk_once(chain, state, factor, scale)
    if chain.iteration < chain.warmup or not state.freeze:
        _take_in(state.shape, state.block.point)
        if not safe:
            nudge(state.tuner, state.acceptance_rate)
    return True


class _Update(WalkUpdate):
    label = "AdaptiveMetropolis"
    step = _step

    def __init__(self, target: Target, names: tuple[str, ...], kernel: AdaptiveMetropolis) -> None:
        super().__init__(target, names, kernel.target_accept)
        self.freeze = kernel.freeze
        self.warmup = min(max(2000, 100 * self.size**2), 50_000)

    def start(self, chains: Sequence[Chain]) -> Sequence[Any]:
        _, factor = self.first_guess(chains)
        states = [
            _State(**self.walk_fields(factor), first_factor=factor, freeze=self.freeze)
            for _ in chains
        ]
        for state in states:
            state.first_scale = state.tuner.scale
        self.adapt(chains, states)
        return states

    def pauses(self, warmup: int) -> Sequence[int]:
        return [int(share * warmup) for share in _FRESH_STARTS]

    def adapt(self, chains: Sequence[Chain], states: Sequence[Any]) -> None:
        """Start learning afresh from where each chain is."""
        for chain, state in zip(chains, states, strict=True):
            state.shape.factor[...] = state.first_factor
            state.shape.mean[:] = chain.position[self.indices]
            # The first guess counts for the draws that it takes to explore every direction.
            state.shape.count = 20 + 10 * state.first_factor.size
            state.tuner.scale = state.first_scale
            state.tuner.restart()
