"""The posterior as a function of real coordinates only, whose integral is the evidence.

The planner sums out the discrete unknowns whose structure allows it. Any others, such as those of
a model taken as written or that a black box reads, are summed here state by state if their joint
states are few. Otherwise each integer k becomes the interval from k - 1/2 to k + 1/2, over which
the density is constant, so that the integral equals the sum.
"""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ..analysis.integers import integer_ranges
from ..doubts import Doubt
from ..errors import InferenceError, ModelError
from ..language.approximations import failure_counts, failure_doubts
from ..language.validity import invalid_parameters
from ..mc.resampling import resample
from ..mc.weights import Weights
from ..native import Function
from ..target import Target
from .effort import Effort
from .mode import Objective
from .proposals.mixture import log_sum_exp

# Joint states that are summed at every point, and that are summed once if all else is fixed.
MOST_STATES = 1024
MOST_STATES_ALONE = 2**21


def rounded(target: Target, points: np.ndarray) -> np.ndarray:
    """The positions whose integers stand for the intervals in which `points` lie."""
    return np.hstack([points[:, : target.n_continuous], np.rint(points[:, target.n_continuous :])])


def dequantised(target: Target, positions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The converse of `rounded`: a uniform point in each integer's interval."""
    points = np.array(positions)
    integers = points[:, target.n_continuous :]
    integers += rng.random(integers.shape) - 0.5
    return points


class Integrand:
    """`target` at points of `dim` real coordinates. Evaluations are charged to `effort`.

    Attributes:
        summed: Whether the discrete unknowns, if any, are summed out.
        n_states: The terms of that sum, or 1.
    """

    def __init__(self, target: Target, effort: Effort | None = None) -> None:
        self.target, self.model = target, target.model
        self.effort = effort or Effort.of(target)
        discrete = [name for name in target.names if self.model.unknowns[name].discrete]
        self.ranges = integer_ranges(self.model, discrete).T
        n_states = math.prod(float(high - low + 1) for low, high in self.ranges)
        most = MOST_STATES if target.n_continuous else min(MOST_STATES_ALONE, self.effort.limit)
        self.summed = n_states <= most
        self.n_states = int(n_states) if self.summed else 1
        self.dim = target.n_continuous if self.summed else target.size
        self._failed_before = failure_counts(self.model)

    def causes(self, doubts: Iterable[Doubt]) -> list[Doubt]:
        """What in the model may lie behind `doubts`: failed solves, or a malformed parameter."""
        kinds = {doubt.kind for doubt in doubts}
        found = invalid_parameters(self.model, malformed_only=True) if kinds else []
        if "nan_likelihood" in kinds:
            found += failure_doubts(self.model, self._failed_before)
        return found

    def affordable(self, share: float) -> float:
        """How many points `share` of the remaining budget pays for."""
        return share * self.effort.left / self.n_states

    def parts(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log prior and the log joint density. The second is NaN where the likelihood is."""
        sums = [
            log_sum_exp(_prior_and_joint(rows), axis=1)
            for rows in self._at_states(self.target.parts, points)
        ]
        log_prior, log_joint = np.concatenate(sums).T
        return log_prior, log_joint

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return self.parts(points)[1]

    def state_terms(self, point: np.ndarray) -> np.ndarray:
        """The log joint density of each of the summed states at one point."""
        return _prior_and_joint(self._at_states(self.target.parts, point[None])[0])[0, :, 1]

    def state_weights(self) -> Weights:
        """The exact posterior of a model whose unknowns are all summed."""
        terms = self.state_terms(np.zeros(0))
        if not (terms > -np.inf).any():
            raise InferenceError(
                f"the data are impossible in every one of the {len(terms):,} states of "
                f"{', '.join(map(repr, self.model.unknowns))}. Check the constraints and the data."
            )
        return Weights(terms)

    def objective(self, *, exact: bool = False, by_differences: bool = False) -> Objective:
        """For climbing in the continuous entries."""
        indices = np.arange(self.target.n_continuous)
        if by_differences or not self.target.differentiable:
            return Objective(lambda points: self.log_density(points)[:, None], indices, False)
        exact = exact and self.dim == self.target.size
        return Objective(self._slopes, indices, hessian=self.target.hessian if exact else None)

    def positions(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Whole positions, with the summed unknowns drawn from their conditional posterior."""
        if self.dim == self.target.size:
            return rounded(self.target, points)
        if self.dim == 0:
            terms = self.state_weights().normalized
            numbers = resample(terms, len(points), method="multinomial", seed=rng)
            return self.states(rng.permutation(numbers))
        chosen = []
        for rows in self._at_states(self.target.parts, points):
            terms = np.nan_to_num(_prior_and_joint(rows)[..., 1], nan=-np.inf)
            chosen.append(np.argmax(terms + rng.gumbel(size=terms.shape), axis=1))
        return np.hstack([points, self.states(np.concatenate(chosen))])

    def points(self, positions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The converse of `positions`."""
        return dequantised(self.target, positions[:, : self.dim], rng)

    def states(self, numbers: np.ndarray) -> np.ndarray:
        """The discrete entries of the states with these `numbers`."""
        lengths = (self.ranges[:, 1] - self.ranges[:, 0] + 1).astype(int)
        return self.ranges[:, 0] + numbers[:, None] // (np.cumprod(lengths) // lengths) % lengths

    def draw_prior(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return self.points(self.target.sample_prior(rng, n), rng)

    @cached_property
    def prior_can_be_drawn(self) -> bool:
        """Whether draws from the prior exist, and follow its density.

        Half the draws of a Gamma(0.001, 0.001) underflow, for one, and all land on one point.
        """
        if not all(variable.dist.can_draw for variable in self.model.unknowns.values()):
            return False
        try:
            with np.errstate(all="ignore"):
                draws = self.target.sample_prior(np.random.default_rng(0), 1024)
        except (InferenceError, ModelError):
            return False
        ordered = np.sort(draws[:, : self.target.n_continuous], axis=0)
        return bool(np.isfinite(draws).all() and (ordered[1:] > ordered[:-1]).all())

    def _at_states(self, function: Function, points: np.ndarray) -> list[np.ndarray]:
        """The outputs at every state of every point, in blocks ``(point, state, output)``."""
        most = min(self.effort.slice, 2**22 // max(self.target.size, 1), 2**17)
        step = max(1, most // self.n_states)
        blocks = []
        for block in np.split(points, range(step, len(points), step)):
            pieces = []
            for first in range(0, self.n_states, most):
                positions = self._expanded(block, first, min(first + most, self.n_states))
                flat = positions.reshape(len(block) * positions.shape[1], self.target.size)
                pieces.append(
                    function.batch(flat).reshape(*positions.shape[:2], function.output_size)
                )
                self.effort.spend(len(flat))
            blocks.append(np.concatenate(pieces, axis=1))
        return blocks

    def _expanded(self, points: np.ndarray, first: int, last: int) -> np.ndarray:
        if self.dim == self.target.size:
            return rounded(self.target, points)[:, None]
        positions = np.empty((len(points), last - first, self.target.size))
        positions[..., : self.dim] = points[:, None]
        positions[..., self.dim :] = self.states(np.arange(first, last))
        return positions

    def _slopes(self, points: np.ndarray) -> np.ndarray:
        rows = np.concatenate(self._at_states(self.target.gradient, points))
        if self.n_states == 1:
            return rows[:, 0]
        with np.errstate(all="ignore"):
            terms = np.where(np.isnan(rows[..., :1]), -np.inf, rows[..., :1])
            total = log_sum_exp(terms, axis=1)
            shares = np.exp(terms - total[:, None])
            return np.hstack([total, np.where(shares > 0, shares * rows[..., 1:], 0).sum(axis=1)])


def _prior_and_joint(rows: np.ndarray) -> np.ndarray:
    """From log prior and log likelihood. Where the prior is zero the likelihood does not count."""
    possible = np.isfinite(rows[..., :1])
    with np.errstate(all="ignore"):
        return np.where(possible, np.cumsum(rows, axis=-1), -np.inf)
