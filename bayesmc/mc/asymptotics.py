"""Asymptotic approximations to ∫ exp(h(x)) dx, for an integrand that is sharply peaked.

With the peak inside the region, h is nearly quadratic and the integral nearly Gaussian (Laplace).
With it at an end, h is nearly linear and the integral nearly exponential (Watson, 1918). The next
term of each expansion is always computed, since its size says whether the first can be believed.
Neither sees a second peak.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..doubts import Doubt
from ..errors import InferenceError
from .calls import call, choice, finite_array, finite_number
from .estimate import Estimate

MAX_DIM = 30
_LARGEST_TRUSTED_CORRECTION = 0.1

LogIntegrand = Callable[[np.ndarray], np.ndarray]


def laplace_integral(
    log_f: LogIntegrand, start: ArrayLike, *, correction: bool = False, log: bool = False
) -> Estimate:
    """Laplace's approximation to the integral of ``exp(log_f)`` about its peak.

    It warns if the next term of the expansion is above 10% of the first, and sees no second peak.

    Parameters
    ----------
    log_f : callable
        The log of the integrand at each row of its argument; −inf outside the region.
    start : array_like
        Where the search for the peak begins: a number, or a vector of at most 30.
    correction : bool
        Multiply by the next-order factor, which is in ``details["correction"]``.
    log : bool
        Return the logarithm of the integral.

    Returns
    -------
    Estimate
        With NaN as its error, and the peak's ``mode`` and ``cov`` in ``details``.

    References
    ----------
    Tierney and Kadane (1986). Accurate approximations for posterior moments and marginal densities.
    Journal of the American Statistical Association 81.

    Examples
    --------
    >>> factorial = mc.laplace_integral(lambda x: 5 * np.log(x) - x, start=4, correction=True)
    >>> round(factorial.value)
    120
    """
    first = finite_array("start", start)
    if first.ndim > 1 or not 0 < first.size <= MAX_DIM:
        raise ValueError(f"start must be a number or a vector of at most {MAX_DIM}, not {start!r}")

    def h(x: np.ndarray) -> np.ndarray:
        return call(log_f, x.reshape(-1, *first.shape), "the log integrand", allow=(-np.inf,))

    mode, axes = _peak(h, first.reshape(-1))
    d = len(mode)
    log_value = h(mode[None])[0] + d / 2 * math.log(2 * math.pi) + np.linalg.slogdet(axes)[1]
    # In coordinates where the peak is a standard normal, the factor is the Gaussian average of
    # the quartic term and of half the square of the cubic one.
    third = _derivatives(h, mode, axes, list(itertools.product(range(d), repeat=3)))
    third = third.reshape(d, d, d)
    fourth = _derivatives(h, mode, axes, [(i, i, j, j) for i in range(d) for j in range(d)])
    term = fourth.sum() / 8 + np.sum(np.trace(third) ** 2) / 8 + np.sum(third**2) / 12
    details = {"mode": mode.reshape(first.shape)[()], "cov": axes @ axes.T}
    return _result("Laplace", log_value, term, correction, log, details)


def endpoint_integral(
    log_f: LogIntegrand,
    endpoint: float,
    *,
    side: str = "above",
    power: float = 0.0,
    correction: bool = False,
    log: bool = False,
) -> Estimate:
    """Watson's approximation to an integral that is dominated by one end of its range.

    The integrand is ``abs(x - endpoint) ** power * exp(log_f(x))``.

    Parameters
    ----------
    log_f : callable
        Elementwise, smooth at `endpoint`, and falling away from it.
    endpoint : float
        That end.
    side : {"above", "below"}
        The side of `endpoint` on which the range lies.
    power : float
        More than −1.
    correction, log : bool
        As for `laplace_integral`.

    Returns
    -------
    Estimate
        With NaN as its error, and the ``slope`` of `log_f` at the endpoint in ``details``.

    References
    ----------
    Watson (1918). The harmonic functions associated with the parabolic cylinder. Proceedings of the
    London Mathematical Society 17.

    Examples
    --------
    >>> tail = mc.endpoint_integral(stats.norm.logpdf, endpoint=5, correction=True)
    >>> f"{tail.value:.1e}"  # P(Z > 5) is 2.87e-07
    '2.9e-07'
    """
    choice("side", side, ("above", "below"))
    end, power = finite_number("endpoint", endpoint), finite_number("power", power)
    if power <= -1:
        raise ValueError(f"the integral diverges unless power exceeds -1, and it is {power:g}")
    sign = 1 if side == "above" else -1

    def h(distance: np.ndarray) -> np.ndarray:
        return call(log_f, end + sign * distance, "the log integrand", allow=(-np.inf,))

    top = h(np.zeros(1))[0]
    if top == -np.inf:
        raise ValueError("the integrand is zero at the endpoint; factor that zero out with power=")
    reach = 0.2 * _width(lambda step: abs(top - h(np.array([step]))[0]))
    # Interpolation gives one-sided derivatives, and never leaves the region.
    curve = np.polynomial.Chebyshev.interpolate(lambda x: h(x) - top, 8, domain=[0, reach])
    slope, curvature = -curve.deriv(1)(0), curve.deriv(2)(0)
    if not slope * reach > 1e-7:
        raise InferenceError(
            f"the integrand does not fall away from {end:g}, so the endpoint does not dominate "
            "the integral. Check side=, or use mc.laplace_integral."
        )
    log_value = top + math.lgamma(power + 1) - (power + 1) * math.log(slope)
    term = (power + 1) * (power + 2) / 2 * curvature / slope**2
    return _result("Watson", log_value, term, correction, log, {"slope": float(-sign * slope)})


def _result(
    method: str, log_value: float, term: float, correction: bool, log: bool, details: dict[str, Any]
) -> Estimate:
    if not abs(term) < 1:
        raise InferenceError(
            f"the next term of the expansion is {term:.3g} times the first, so the expansion "
            "fails: the integrand is not smooth, or not sharply peaked. Use mc.expect."
        )
    if correction:
        log_value, method = log_value + math.log1p(term), f"{method}, corrected"
    if not log and abs(log_value) > 700:
        raise ValueError(f"the integral, exp({log_value:.6g}), is beyond a float; pass log=True")
    estimate = Estimate(
        log_value if log else math.exp(log_value),
        method=method,
        details={**details, "correction": float(1 + term)},
    )
    if abs(term) <= _LARGEST_TRUSTED_CORRECTION:
        return estimate
    message = (
        f"The next term of the expansion is {abs(term):.0%} of the first, so the approximation "
        "is rough. Change variables to make the peak more regular, or use mc.expect."
    )
    return estimate.doubted(Doubt("rough_expansion", message))


def _width(drop: Callable[[float], float]) -> float:
    """A step over which the log integrand changes by between about 1/8 and 1/2."""
    step = 1.0
    grow = drop(step) < 0.5
    for _ in range(200):
        following = step * 2 if grow else step / 2
        if (drop(following) < 0.5) != grow:
            return min(step, following)
        step = following
    raise InferenceError("the integrand is flat or jumps there, so it has no width to measure")


def _peak(h: LogIntegrand, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The maximum of `h`, and axes in which its Hessian is minus the identity."""
    from scipy.optimize import minimize

    no_peak = InferenceError(
        "no smooth peak was found inside the region. If the integrand is largest at an end, use "
        "mc.endpoint_integral; otherwise try another start."
    )

    def value(x: np.ndarray) -> float:
        if not np.abs(x).max() < 1e50:
            raise no_peak
        return h(x[None])[0]

    def width(x: np.ndarray, direction: np.ndarray) -> float:
        here, both_ways = value(x), np.array([direction, -direction])
        return _width(lambda step: np.abs(h(x + step * both_ways) - here).max())

    def widths(x: np.ndarray) -> np.ndarray:
        return np.array([width(x, direction) for direction in np.eye(len(x))])

    if value(start) == -np.inf:
        raise ValueError("the integrand is zero at start; begin inside the region")
    x, d = start, len(start)
    for method in ("BFGS", "Nelder-Mead", "BFGS"):  # the simplex gets past walls of -inf
        scale = widths(x)
        with np.errstate(all="ignore"):
            found = minimize(
                lambda y, x, scale: min(-value(x + scale * y), 1e100),
                np.zeros(d),
                args=(x, scale),
                method=method,
                options={"initial_simplex": np.eye(d + 1, d)} if method == "Nelder-Mead" else {},
            )
        x = x + scale * found.x
    axes = np.diag(widths(x))
    pairs = list(itertools.product(range(d), repeat=2))
    for _ in range(30):  # Newton's method, which refines the axes along with the point
        gradient = _derivatives(h, x, axes, [(i,) for i in range(d)])
        hessian = _derivatives(h, x, axes, pairs).reshape(d, d)
        if not np.isfinite(hessian).all():
            break
        curvatures, directions = np.linalg.eigh(-hessian)
        if curvatures[0] <= 1e-10:
            break
        whiten = directions / np.sqrt(curvatures)
        step, axes = whiten.T @ gradient, axes @ whiten
        x = x + axes @ step / max(1.0, float(np.linalg.norm(step)))
        if np.linalg.norm(step) < 1e-5 and np.abs(curvatures - 1).max() < 1e-3:
            return x, axes
    raise no_peak


def _derivatives(
    h: LogIntegrand, x: np.ndarray, axes: np.ndarray, indices: list[tuple[int, ...]]
) -> np.ndarray:
    """Mixed derivatives of one order along `axes`: central differences, extrapolated twice."""
    unique, original = np.unique(np.sort(indices, axis=1), axis=0, return_inverse=True)
    order = unique.shape[1]
    signs = np.array(list(itertools.product((-1, 1), repeat=order)))
    offsets = np.einsum("sk,ikd->isd", signs, axes.T[unique]).reshape(-1, len(x))

    def difference(step: float) -> np.ndarray:
        values = h(x + step * offsets).reshape(len(unique), -1)
        return values @ signs.prod(axis=1) / (2 * step) ** order

    with np.errstate(invalid="ignore"):
        for step in (0.1, 0.025, 0.006):  # shorter steps if the region ends close to the peak
            coarse, middle, fine = difference(step), difference(step / 2), difference(step / 4)
            result = (64 * fine - 20 * middle + coarse) / 45
            if np.isfinite(result).all():
                break
    return result[original.ravel()]
