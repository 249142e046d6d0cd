"""Large deviations of a sum of independent, identically distributed terms.

A sum with exponential moments is large because all its terms are a little large, as if they
came from the twisted distribution whose mean is the threshold's share. Drawing them so makes
the event typical (Siegmund, 1976). The same twist gives Cramér's (1938) approximation without
any draws.
"""

import math
from typing import Any

import numpy as np
from scipy.special import logsumexp

from ...arguments import Seed, count, generator
from ...doubts import Doubt
from ..calls import batch_size, choice, finite_number
from ..points import Random
from ..sampler import Sampler
from .probability import RESERVE, Probability, average_in_log_space
from .twisting import Summand, Twisted

_GROUP = 8


def sum_tail(
    summand: Any,
    n: int,
    threshold: float,
    *,
    side: str = "above",
    draws: int = 100_000,
    rtol: float | None = None,
    seed: Seed = None,
    progress: bool | None = None,
) -> Probability:
    """Estimate P(X₁ + ... + Xₙ > threshold) for independent terms, by exponential twisting.

    The last term is not drawn: its own tail probability replaces the indicator. The others are
    drawn as two halves, and within small groups every first half is paired with every second.

    Parameters
    ----------
    summand : distribution
        A univariate SciPy distribution with exponential moments in that tail.
    n : int
        The number of terms.
    threshold : float
        For the sum, not the average.
    side : {"above", "below"}
        "below" gives P(X₁ + ... + Xₙ < threshold).
    draws : int
        How many sums to draw. With `rtol`, the most to draw.
    rtol : float, optional
        Stop once the relative error is this small.
    seed : int or numpy.random.Generator, optional
        Fixes the random numbers.
    progress : bool, optional
        Whether to draw a bar. By default, for a slow run in a terminal or a notebook.

    Returns
    -------
    Probability
        The estimate, with its Monte Carlo error.

    References
    ----------
    Siegmund (1976). Importance sampling in the Monte Carlo study of sequential tests. Annals of
    Statistics 4.

    Examples
    --------
    >>> tail = mc.sum_tail(stats.expon(), n=100, threshold=200, rtol=0.02, seed=1)
    >>> f"{tail.value:.0e}"  # exactly 1.84e-15
    '2e-15'
    """
    problem = _Problem(summand, n, threshold, side)
    term, draws = problem.term, count("draws", draws, minimum=1000)
    if problem.n == 1:
        log_value = float(term.log_above(np.array(problem.threshold)))
        return Probability.from_log(log_value, math.nan, method="exact")
    # No finite twist puts the mean at the very top of a discrete support.
    aim = min(problem.edge, problem.n * term.high - problem.span / 2)
    twisted = Twisted(term, aim / problem.n)

    halves = _Halves(twisted, problem.n - 1)

    def log_term(groups: np.ndarray) -> np.ndarray:
        first, second = np.moveaxis(groups, 1, 0)
        total, log_weight = np.moveaxis(first[..., :, None] + second[..., None, :], 1, 0)
        log_terms = log_weight + term.log_above(problem.threshold - total)
        return logsumexp(log_terms, axis=(1, 2)) - 2 * math.log(_GROUP)

    return average_in_log_space(
        log_term,
        halves,
        draws=draws // _GROUP - RESERVE,
        rtol=rtol,
        points=Random(),
        rng=generator(seed),
        progress=progress,
        method="exponential twisting",
        weighted=True,
        spent=lambda: halves.sums_drawn,
        details=problem.details(twisted),
    )


def cramer(summand: Any, n: int, threshold: float, *, side: str = "above") -> Probability:
    """Approximate P(X₁ + ... + Xₙ > threshold) by large deviations, without drawing.

    It is exp(−n I) / (θ σ √(2πn)), for Cramér's rate I, the twist θ and the twisted standard
    deviation σ. For values spaced d apart, (1 − exp(−θd)) / d replaces θ. The relative error is
    O(1/n), and a threshold near the mean warns.

    Parameters
    ----------
    summand : distribution
        A univariate SciPy distribution with exponential moments in that tail.
    n : int
        The number of independent terms.
    threshold : float
        For the sum, not the average.
    side : {"above", "below"}
        "below" gives P(X₁ + ... + Xₙ < threshold).

    Returns
    -------
    Probability
        With NaN as its error, and I in ``details["rate"]``.

    References
    ----------
    Bahadur and Rao (1960). On deviations of the sample mean. Annals of Mathematical Statistics 31.

    Examples
    --------
    >>> f"{mc.cramer(stats.expon(), n=100, threshold=200).value:.2e}"  # exactly 1.84e-15
    '1.88e-15'
    """
    problem = _Problem(summand, n, threshold, side)
    if problem.edge >= problem.n * problem.term.high:
        raise ValueError("the event needs every term at its extreme; use mc.sum_tail")
    twisted = Twisted(problem.term, problem.edge / problem.n)
    if twisted.theta * math.sqrt(twisted.variance) < 1e-6:
        raise ValueError(
            f"Cramér's approximation is for a threshold {side} the mean of the sum, and "
            f"{threshold:g} is not. The threshold is for the sum, not the average."
        )
    spread = math.sqrt(problem.n * twisted.variance)
    span = problem.span
    slope = -math.expm1(-twisted.theta * span) / span if span else twisted.theta
    log_value = -problem.n * twisted.rate - math.log(slope * spread * math.sqrt(2 * math.pi))
    result = Probability.from_log(
        log_value, math.nan, method="Cramér", details=problem.details(twisted)
    )
    if (distance := twisted.theta * spread) > 3:  # the next term is about 1 / distance²
        return result
    message = (
        f"The threshold is only about {distance:.2g} standard deviations from the mean, too "
        "near for Cramér's approximation. Use mc.sum_tail."
    )
    return result.doubted(Doubt("poor_approximation", message))


class _Problem:
    """A tail of a sum, mirrored if need be into an upper tail that begins at `edge`."""

    def __init__(self, summand: Any, n: int, threshold: float, side: str) -> None:
        choice("side", side, ("above", "below"))
        self._sign = 1 if side == "above" else -1
        self.term, self.n = Summand(summand, self._sign), count("n", n)
        self.threshold = self._sign * finite_number("threshold", threshold)
        self.edge, self.span = self.threshold, self.term.span() if self.term.discrete else 0
        if self.span:  # the least value above the threshold that the sum can take
            self.edge += self.span - (self.threshold - self.n * self.term.median) % self.span
        if self.threshold >= self.n * self.term.high:
            raise ValueError(
                f"the event is impossible: a sum of {self.n} terms from {self.term.name} is never "
                f"{side} {self._sign * self.n * self.term.high + 0.0:g}"
            )

    def details(self, twisted: Twisted) -> dict[str, float]:
        return {"rate": max(twisted.rate, 0.0), "twist": self._sign * twisted.theta}


class _Halves(Sampler):
    """Groups of half sums of twisted draws. Axes: group, half, (sum, log weight), member."""

    def __init__(self, twisted: Twisted, terms: int) -> None:
        self._twisted, self._terms, self.sums_drawn = twisted, terms, 0

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        self.sums_drawn += n * _GROUP
        totals, size = np.zeros((2, 2, n, _GROUP)), batch_size(4 * n * _GROUP)
        for half, terms in enumerate((self._terms // 2, (self._terms + 1) // 2)):
            for done in range(0, terms, size):
                u = rng.random((min(size, terms - done), n, _GROUP))
                totals[half] += np.sum(self._twisted.draw(u), axis=1)
        return np.moveaxis(totals, 2, 0)
