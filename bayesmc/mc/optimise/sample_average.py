"""Sample-average approximation: fix the draws, and minimise their average loss.

The minimum found is optimistic, since the point has been fitted to those very draws. So the
value is estimated on fresh ones. Solving several small fresh samples, each on its own, gives
the error of the point, and a bound on the loss it gives away (Mak, Morton and Wood, 1999).
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arguments import Seed, count, generator
from ...doubts import Doubt
from ...memory import require_memory
from ..calls import Draws, arguments, call, label
from ..estimate import Estimate
from ..expectation.expect import expect
from ..inputs import as_sampler
from ..points import Points, as_points
from .optimum import Optimum, start_within

_PARTS = 16
_LARGEST_SIMPLEX = 8


def sample_average(
    loss: Callable[..., Any],
    over: Any,
    start: ArrayLike,
    draws: int = 2**14,
    *,
    bounds: Any = None,
    points: str | Points = "random",
    seed: Seed = None,
) -> Optimum:
    """Minimise the expectation of ``loss(θ, X)`` over θ, by its average over fixed draws.

    Parameters
    ----------
    loss : callable
        Takes one θ, shaped like `start`, and many draws; returns a loss for each draw.
    over : distribution
        That of X, as for `expect`. It may not depend on θ.
    start : array_like
        The first θ.
    draws : int
        The size of the fixed sample.
    bounds : tuple, optional
        ``(low, high)``, each a number, an array or None.
    points : str or Points
        As for `expect`.
    seed : int or numpy.random.Generator, optional
        Fixes the random numbers.

    Returns
    -------
    Optimum
        With ``solution`` and ``gap``. Its ``value`` is estimated on fresh draws.

    References
    ----------
    Mak, Morton and Wood (1999). Monte Carlo bounding techniques for determining solution quality in
    stochastic programs. Operations Research Letters 24.

    Examples
    --------
    >>> def loss(order, demand):  # buy at 1 and sell at 4
    ...     return order - 4 * np.minimum(order, demand)
    >>> print(mc.sample_average(loss, mc.Box(0, 20), start=5, seed=1).x.round())
    15.0
    """
    sampler, source, rng = as_sampler(over), as_points(points), generator(seed)
    first, low, high = start_within(start, bounds)
    n_parts = _PARTS if source.independent else source.replicates
    size = source.balanced(count("draws", draws, minimum=2 * n_parts) // n_parts)
    require_memory(32.0 * size * n_parts * (sampler.dim or 1), "The fixed sample", "Take fewer.")

    def draw_parts() -> list[Draws]:
        return [arguments(sampler.sample(size, points=source, seed=rng)) for _ in range(n_parts)]

    whole = tuple(np.concatenate(pieces) for pieces in zip(*draw_parts(), strict=True))
    evaluations = 0

    def losses(theta: np.ndarray, x: Draws) -> np.ndarray:
        nonlocal evaluations
        evaluations += len(x[0])
        point = theta.reshape(first.shape).copy()[()]
        return call(lambda *x: loss(point, *x), x, f"{label('the loss', loss)}, with θ = {point},")

    def solve(x: Draws) -> tuple[np.ndarray, float, bool]:
        limits = list(zip(low.ravel(), high.ravel(), strict=True))
        return _minimise(lambda theta: losses(theta, x).mean(), first.ravel(), limits)

    theta, least, settled = solve(whole)
    parts = draw_parts()
    solutions, minima, _ = zip(*map(solve, parts), strict=True)
    regrets = np.maximum([losses(theta, part).mean() for part in parts] - np.array(minima), 0)
    value = expect(lambda *x: losses(theta, x), sampler, size * n_parts, points=source, seed=rng)

    def estimate(value: Any, replicates: Any) -> Estimate:
        stderr = np.std(replicates, axis=0, ddof=1).reshape(np.shape(value)) / math.sqrt(n_parts)
        return Estimate(value, stderr, method="sample average", df=n_parts - 1)

    x = theta.reshape(first.shape)[()]
    solution, gap = estimate(x, solutions), estimate(regrets.mean(), regrets)
    # The regrets are all zero if the small problems have flat bottoms that hold the point. The
    # gap is then judged by what their solutions lose on the whole sample.
    typical = (np.mean([losses(other, whole).mean() for other in solutions]) - least) / n_parts
    gap = replace(gap, stderr=max(gap.stderr, typical))
    result = Optimum(
        x, value, "sample average", evaluations, None, solution, gap, warnings=value.warnings
    )
    stuck = (np.ptp(solutions, axis=0) == 0) & (theta == first.ravel())
    if not settled or np.any(stuck & (low.ravel() < theta) & (theta < high.ravel())):
        message = (
            "The sample average was not minimised: the search did not settle, or never left "
            "the start. Check that the loss is continuous in θ and has a minimum, or give "
            "bounds."
        )
        return result.doubted(Doubt("unconverged", message))
    return result


def _minimise(
    average: Callable[[np.ndarray], float], start: np.ndarray, bounds: list[tuple[float, float]]
) -> tuple[np.ndarray, float, bool]:
    """A quasi-Newton search, then a simplex, which is not stopped by the kinks of an average."""
    from scipy.optimize import minimize

    offset = average(start)
    unit = abs(offset) or 1.0  # SciPy's tolerances are absolute for small values

    def scaled(theta: np.ndarray) -> float:
        return (average(theta) - offset) / unit

    options: dict[str, Any] = {"ftol": 1e-13, "gtol": 1e-10, "maxiter": 500}
    found = minimize(scaled, start, method="L-BFGS-B", bounds=bounds, options=options)
    settled = found.status != 1  # a failed line search is what a kink at the minimum looks like
    if len(start) <= _LARGEST_SIMPLEX:
        sizes = np.maximum(np.abs(found.x), np.abs(start))
        sizes[sizes == 0] = 1
        simplex = found.x + 0.2 * sizes * np.eye(len(start) + 1, len(start), k=-1)
        options = {"xatol": 1e-7 * sizes.max(), "fatol": 1e-10, "initial_simplex": simplex}
        found = minimize(scaled, found.x, method="Nelder-Mead", bounds=bounds, options=options)
        settled = settled or found.success
    return found.x, offset + unit * found.fun, settled and found.fun > -1e12
