"""The independence sampler: proposals that ignore where the chain is.

With weights w = π/q, a move is accepted with probability min(1, w'/w). The chain converges
geometrically only if w is bounded (Mengersen and Tweedie, 1996), so the default proposal is a
Student t around the Laplace fit with a small share of Cauchy, and the tail of the weights is
checked afterwards. During warm-up a random-walk step follows each proposal, so that a poor first
fit can be repaired.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...doubts import Doubt
from ...jit import compiled
from ...target import Target
from .chain import Chain, accept_or_reject, evaluate, refresh
from .kernel import CompiledStep, Kernel, Update, require_continuous
from .random_walk import Walk, WalkUpdate, walk_once
from .shape import draw_offset, observe
from .structs import Matrix, Vector, view
from .tuning import nudge
from .user_independent import UserIndependent, heavy_tailed_weights

_CAUCHY_SHARE = 0.1


class Independent(Kernel):
    """Metropolis-Hastings with proposals drawn from one fixed distribution.

    Parameters
    ----------
    *names : str
        The unknowns to update. By default, all.
    proposal : distribution or dict, optional
        A bayesmc or frozen SciPy distribution on the natural scale, or a dict with one for each
        name. By default, a heavy-tailed Laplace fit that the warm-up improves.

    References
    ----------
    Tierney (1994). Markov chains for exploring posterior distributions. Annals of Statistics 22.

    Examples
    --------
    >>> @bm.model
    ... def coin(m):
    ...     m.observe("heads", bm.Binomial(48, m.prior("p", bm.Beta(1, 1))), 29)
    >>> fit = bm.sample(coin(), bm.Independent(proposal=bm.Beta(6, 4)), seed=1)
    >>> print(fit.posterior["p"].values.mean().round(1))  # exactly 30 / 50
    0.6
    """

    def __init__(self, *names: str, proposal: Any = None) -> None:
        super().__init__(*names)
        self.proposal = proposal

    def bind(self, target: Target, names: tuple[str, ...]) -> Sequence[Update]:
        if self.proposal is not None:
            return [UserIndependent(target, names, self.proposal)]
        require_continuous(self, target, names)
        return [_Update(target, names)]


class _State(Walk):
    centre: Vector
    df: float
    cauchy_share: float
    log_cauchy_odds: float  # of the two parts' densities at the centre
    log_weight: float  # of the last proposal


@compiled
def _squared_distance(factor: Matrix, centre: Vector, point: Vector, white: Vector) -> float:
    """|L⁻¹(point - centre)|², by forward substitution."""
    squares = 0.0
    for i in range(point.size):
        rest = point[i] - centre[i]
        last = i if factor.shape[1] > 1 else 0
        for j in range(last):
            rest -= factor[i, j] * white[j]
        white[i] = rest / factor[i, last]
        squares += white[i] ** 2
    return squares


@compiled
def _log_proposal(state: _State, point: Vector) -> float:
    squares = _squared_distance(state.shape.factor, state.centre, point, state.white)
    main = -(state.df + point.size) / 2 * np.log1p(squares / state.df)
    return np.logaddexp(main, state.log_cauchy_odds - (1 + point.size) / 2 * np.log1p(squares))


@CompiledStep
def _step(chain_address: int, state_address: int) -> bool:
    chain, state = view(Chain, chain_address), view(_State, state_address)
    block, proposal, factor = state.block, state.proposal, state.shape.factor
    here = refresh(chain, block) - _log_proposal(state, block.point)
    draw_offset(chain.rng, factor, state.white, proposal)
    df = 1.0 if chain.rng.random() < state.cauchy_share else state.df
    radius = np.sqrt(df / (2 * chain.rng.standard_gamma(df / 2)))
    for i in range(proposal.size):
        proposal[i] = state.centre[i] + radius * proposal[i]
    state.log_weight = evaluate(chain, block, proposal) - _log_proposal(state, proposal)
    state.acceptance_rate = accept_or_reject(chain, block, proposal, state.log_weight - here)
    if chain.iteration < chain.warmup:
        nudge(state.tuner, walk_once(chain, state, factor, state.tuner.scale))
        observe(state.shape, block.point)
    return True


def _log_height(df: float, size: int) -> float:
    """The log density of a standard multivariate t at its centre."""
    return math.lgamma((df + size) / 2) - math.lgamma(df / 2) - size / 2 * math.log(df * math.pi)


class _Update(WalkUpdate):
    label = "Independent"
    step = _step
    keep_volume = False
    stats = {
        "lp": "block.log_density",
        "acceptance_rate": "acceptance_rate",
        "proposal_log_weight": "log_weight",
    }

    def __init__(self, target: Target, names: tuple[str, ...]) -> None:
        super().__init__(target, names, goal=0.25)
        self.efficiency = 0.1

    def start(self, chains: Sequence[Chain]) -> Sequence[Any]:
        centre, factor = self.first_guess(chains)
        # A t's radius varies as much as a normal's does when df is about the dimension.
        df = max(4.0, self.size)
        share = _CAUCHY_SHARE if self.may_go_far else 0.0
        log_odds = math.log(share / (1 - share)) if share else -math.inf
        log_odds += _log_height(1, self.size) - _log_height(df, self.size)
        tails = {"df": df, "cauchy_share": share, "log_cauchy_odds": log_odds}
        return [_State(**self.walk_fields(factor), centre=centre.copy(), **tails) for _ in chains]

    def learn(self, states: Sequence[Any]) -> None:
        super().learn(states)
        means = np.array([state.shape.mean for state in states if state.shape.count])
        if len(means):
            # Chains at different modes have no common centre: take the most typical of theirs.
            centre = means[np.argmin(np.square(means - means.mean(axis=0)).sum(axis=1))]
            if np.all(np.abs(means - centre) < 2 * np.linalg.norm(states[0].shape.factor, axis=1)):
                centre = means.mean(axis=0)
            for state in states:
                state.centre[:] = centre

    def doubts(self, stats: Mapping[str, np.ndarray], states: Sequence[Any]) -> list[Doubt]:
        return heavy_tailed_weights(self, stats["proposal_log_weight"])
