"""Global search for the minimum of a function that is cheap, vectorised and perhaps rugged."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arguments import Seed, count, generator, positive
from ...doubts import Doubt
from ...errors import InferenceError
from ...progress import progress_bar
from ..calls import batch_size, call, finite_array, require, rows
from ..inputs import as_sampler
from ..points import Points, as_points, inside
from .optimum import Optimum, start_within


class Best:
    """The best point seen so far."""

    def __init__(self, fn: Callable[..., Any]) -> None:
        self._fn = fn
        self.x: Any = None
        self.value, self.evaluations = math.inf, 0
        self._history: list[float] = []

    def evaluate(self, x: Any) -> np.ndarray:
        """The objective at each row of `x`, as one round. +inf marks a point not allowed."""
        values = call(self._fn, x, "the objective", allow=(np.inf,))
        if values[i := int(values.argmin())] < self.value:
            self.x, self.value = rows(rows(x, [i]), 0), float(values[i])
        self.evaluations += len(values)
        self._history.append(self.value)
        return values

    def result(self, method: str) -> Optimum:
        if self.x is None:
            raise InferenceError(
                f"the objective was infinite at all {self.evaluations:,} points tried. Start "
                "where it is finite."
            )
        return Optimum(self.x, self.value, method, self.evaluations, np.array(self._history))


def random_search(
    fn: Callable[..., Any],
    over: Any,
    draws: int = 2**14,
    *,
    points: str | Points = "random",
    seed: Seed = None,
    progress: bool | None = None,
) -> Optimum:
    """Minimise a function by trying it at random points.

    With 95% confidence, less than 3 / draws of the distribution does better.

    Parameters
    ----------
    fn : callable
        Takes points along the first axis, and returns a number for each; inf where not allowed.
    over : distribution
        Where to look, such as a `Box`; as for `expect`.
    draws : int
        How many points to try.
    points : str or Points
        As for `expect`.
    seed : int or numpy.random.Generator, optional
        Fixes the random numbers.
    progress : bool, optional
        Whether to draw a bar. By default, for a slow run in a terminal or a notebook.

    Returns
    -------
    Optimum
        The best of the points.

    Examples
    --------
    >>> print(mc.random_search(np.cos, mc.Box(0, 6), seed=1).x.round(1))
    3.1
    """
    sampler, source, rng = as_sampler(over), as_points(points), generator(seed)
    draws, best = count("draws", draws), Best(fn)
    stream = None
    if not source.independent:
        stream = source.stream(sampler.require_dim(f"{source.name} points"), rng)
    size = batch_size(sampler.dim or 64)
    with progress_bar(progress, draws, "Searching") as advance:
        while (n := min(size, draws - best.evaluations)) > 0:
            best.evaluate(sampler.transform(inside(stream(n))) if stream else sampler.draw(rng, n))
            advance(n)
    return best.result("random search")


def cross_entropy(
    fn: Callable[..., Any],
    start: ArrayLike,
    scale: ArrayLike = 1.0,
    *,
    bounds: Any = None,
    population: int | None = None,
    elite: float = 0.2,
    rounds: int = 1000,
    tolerance: float = 1e-8,
    seed: Seed = None,
    progress: bool | None = None,
) -> Optimum:
    """Minimise a function by refitting a Gaussian to the best of its own draws.

    Parameters
    ----------
    fn : callable
        Takes points along the first axis, and returns a number for each; inf where not allowed.
    start, scale : array_like
        The first Gaussian's mean and standard deviations. Make it wide.
    bounds : tuple, optional
        ``(low, high)``. Draws are reflected into them.
    population : int, optional
        Draws in each round. By default 50 for each coordinate, and at least 500.
    elite : float
        The fraction of them that the next Gaussian is fitted to.
    rounds : int
        Where the search stops, with a warning, if it has not settled.
    tolerance : float
        Stop when the Gaussian has shrunk by this factor, or its draws all tie.
    seed : int or numpy.random.Generator, optional
        Fixes the random numbers.
    progress : bool, optional
        Whether to draw a bar. By default, for a slow run in a terminal or a notebook.

    Returns
    -------
    Optimum
        The best point that was tried.

    References
    ----------
    Rubinstein (1999). The cross-entropy method for combinatorial and continuous optimization.
    Methodology and Computing in Applied Probability 1.

    Examples
    --------
    >>> def valley(x):
    ...     return (1 - x[:, 0]) ** 2 + 100 * (x[:, 1] - x[:, 0] ** 2) ** 2
    >>> mc.cross_entropy(valley, start=[-1, 2], scale=3, seed=1).x.round(2)
    array([1., 1.])
    """
    first, low, high = start_within(start, bounds)
    spread, dim = positive_scale(scale, first.shape).ravel(), first.size
    n = max(500, 50 * dim) if population is None else count("population", population, 10)
    if not 0 < elite < 1:
        raise ValueError(f"elite must lie between 0 and 1, not {elite!r}")
    kept, tolerance = max(round(elite * n), 2), positive("tolerance", tolerance)
    rounds, rng, best = count("rounds", rounds), generator(seed), Best(fn)
    # The Gaussian is held in units of `scale`, so that its covariance stays well conditioned.
    mean, cov = first.ravel(), np.eye(dim)
    with progress_bar(progress, rounds, "Cross-entropy") as advance:
        for _ in range(rounds):
            variances, axes = np.linalg.eigh(cov)
            steps = rng.standard_normal((n, dim)) * np.sqrt(np.maximum(variances, 0)) @ axes.T
            x = reflect((mean + spread * steps).reshape(n, *first.shape), low, high)
            values = best.evaluate(x)
            advance(1)
            if variances[-1] < tolerance**2 or _all_tie(values):
                return best.result("cross-entropy")
            if variances[-1] > 1e100:
                break
            order = np.argsort(values)[:kept]
            chosen = x[order[np.isfinite(values[order])]].reshape(-1, dim)
            if len(chosen):
                # Measured from the old mean, the covariance stretches along a slope and does
                # not collapse before the minimum is reached.
                offsets = (chosen - mean) / spread
                blend = 0.7 * len(chosen) / kept
                cov = (1 - blend) * cov + blend * offsets.T @ offsets / len(chosen)
                mean = chosen.mean(axis=0)
    message = (
        f"The cross-entropy search had not settled after {best.evaluations // n:,} rounds. "
        "Raise rounds, or check that the objective has a minimum."
    )
    return best.result("cross-entropy").doubted(Doubt("unconverged", message))


def _all_tie(values: np.ndarray) -> bool:
    return bool(np.isfinite(values).all() and np.ptp(values) <= 1e-14 * np.abs(values).max())


def positive_scale(scale: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    array = finite_array("scale", scale)
    require("scale", array, array > 0, "it must be positive")
    if array.shape not in ((), shape):
        raise ValueError(f"scale has shape {array.shape}, but start has shape {shape}")
    return np.broadcast_to(array, shape)


def reflect(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Mirror points back across the bounds, which keeps a symmetric proposal symmetric."""
    x = np.where(x < low, 2 * low - x, x)
    with np.errstate(invalid="ignore"):  # the unused branch is NaN where a bound is infinite
        period = 2 * (high - low)
        beyond = np.where(np.isfinite(period), (x - high) % period, x - high)
        folded = high - np.minimum(beyond, period - beyond)
    return np.clip(np.where(x > high, folded, x), low, high)
