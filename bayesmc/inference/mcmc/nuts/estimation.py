"""Estimating the metric from draws and the gradients at them, and choosing how rich it should be.

The Σ that brings a posterior closest to a standard normal in Fisher divergence solves
Σ Cov(∇) Σ = Cov(x). For a normal posterior that is its covariance exactly, from any points that
span the space, however badly the chains have mixed. On the diagonal it is √(Var x / Var ∇). This
is the metric of nutpie (Seyboldt, Carlson and Carpenter 2026), as is its low-rank form.

Directions are found from one part of the draws, and the variances along them measured on the
rest, so noise does not pass for structure. The same held-out part predicts how many leapfrog
steps a draw would need with the first r directions in the metric, for every r. That times the
cost of a step decides. Costs are counted, never timed, so that a seed fixes the choice.
"""

import numpy as np

from .metric import Metric, product_cost
from .tuning import LARGEST_VARIANCE, SMALLEST_VARIANCE

MAX_DENSE_SIZE = 2000
# Dimensions of the space in which directions are sought.
_NARROWEST, _ALWAYS_WHOLE, _WIDEST = 16, 32, 500
_HIGHEST_LOW_RANK = 32
_LEAST_ERROR = 0.05  # stands for what a normal fit cannot show. By hand
_WORTHWHILE = 0.9  # directions must cut the predicted cost to this share of the diagonal's
# Gradients know nothing of hard walls, so a variance stays within this multiple of what was seen.
_MOST_EXTRAPOLATED = 10.0
_VARIANCE_RANGE = 1e7  # along a direction, as a ratio to the diagonal's, either way


def diagonal_scales(x: np.ndarray, g: np.ndarray) -> np.ndarray:
    """Scales from centred draws and gradients, a row each; NaN where the draws never moved."""
    spread, slope = _mean_square(x), _mean_square(g)
    variances = np.minimum(np.sqrt(spread / slope), _MOST_EXTRAPOLATED * spread)
    return np.sqrt(
        np.where(spread > 0, variances, np.nan).clip(SMALLEST_VARIANCE, LARGEST_VARIANCE)
    )


def estimate(
    x: np.ndarray, g: np.ndarray, scales: np.ndarray, kind: str, gradient_cost: float, steps: float
) -> tuple[Metric, float]:
    """A metric, and a step size to try with it, from centred draws and gradients in time order.

    Both are overwritten, since with many unknowns they are the largest arrays of a run.
    """
    x /= scales
    g *= scales
    n, size = x.shape
    if kind == "diagonal" or size == 1 or n < 20 or not np.isfinite(np.vdot(x, x) + np.vdot(g, g)):
        return Metric.diagonal(scales), np.nan
    split, width = 2 * n // 3, search_width(size, gradient_cost, steps, n)
    if kind == "dense" or size <= width:
        directions = _principal_directions(x[:split], g[:split])
    else:
        basis = np.linalg.qr(np.hstack([_widest(rows[:split], width // 2) for rows in (x, g)]))[0]
        directions = basis @ _principal_directions(x[:split] @ basis, g[:split] @ basis)
    spreads, slopes = _moments_along(directions, x[split:], g[split:])
    return _choose(scales, directions, spreads, slopes, kind, gradient_cost)


def from_precision(precision: np.ndarray, kind: str, gradient_cost: float) -> tuple[Metric, float]:
    """The same for a normal posterior, given its positive definite precision."""
    widths = np.diag(precision) ** -0.5
    scaled = precision * widths * widths[:, None]
    ratios = np.abs(np.diag(np.linalg.inv(scaled))) ** 0.25
    slopes, directions = np.linalg.eigh(scaled * ratios * ratios[:, None])
    slopes = np.maximum(slopes, 1e-14)
    return _choose(widths * ratios, directions, 1 / slopes, slopes, kind, gradient_cost)


def step_cost(size: int, gradient_cost: float) -> float:
    """Roughly the nanoseconds of a leapfrog step under a diagonal metric."""
    return gradient_cost + 40 + size


def affordable_width(size: int, gradient_cost: float, steps: float = 0, rows: int = 0) -> int:
    """In how many dimensions a fit to `rows` draws costs little beside a run of `steps` a draw."""
    budget = 100 * max(steps, 10) * step_cost(size, gradient_cost)
    widths = np.arange(min(size, _WIDEST) + 1)
    passes = np.where(widths == size, 0.2, 1.0)  # a subspace must first be found
    costs = widths**3 + 200 * widths**2 + passes * rows * size * widths
    return size if size <= _ALWAYS_WHOLE else max(_NARROWEST, int(widths[costs <= budget][-1]))


def search_width(size: int, gradient_cost: float, steps: float, rows: int) -> int:
    """In how many dimensions `estimate` looks for directions."""
    return min(affordable_width(size, gradient_cost, steps, rows), 4 * (2 * rows // 3) // 5)


def _mean_square(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", rows, rows) / len(rows)


def _widest(rows: np.ndarray, columns: int) -> np.ndarray:
    """Columns that about span the directions in which `rows` vary most, by power iteration."""
    basis = rows.T @ (rows @ rows[:: -(-len(rows) // columns)].T)
    return rows.T @ (rows @ np.linalg.qr(basis)[0])


def _principal_directions(x: np.ndarray, g: np.ndarray) -> np.ndarray:
    """The eigenvectors of the Σ that solves Σ Cov(g) Σ = Cov(x)."""
    spread, slope = x.T @ x, g.T @ g
    ridge = (1e-13 * (np.trace(spread) + np.trace(slope)) + 1e-100) * np.eye(len(spread))
    root = np.linalg.cholesky(slope + ridge)
    values, vectors = np.linalg.eigh(root.T @ (spread + ridge) @ root)
    half = np.linalg.solve(root.T, vectors * np.maximum(values, 1e-16 * values[-1]) ** 0.25)
    return np.linalg.eigh(half @ half.T)[1]


def _moments_along(directions: np.ndarray, *samples: np.ndarray) -> list[np.ndarray]:
    """Each sample's variance along the directions, and then its mean one for each left over."""
    moments, left_over = [], directions.shape[0] - directions.shape[1]
    for rows in samples:
        along = _mean_square(rows @ directions)
        rest = (np.vdot(rows, rows) / len(rows) - along.sum()) / max(left_over, 1)
        moments.append(np.maximum(np.append(along, np.full(left_over, rest)), 1e-30))
    return moments


def _choose(
    scales: np.ndarray,
    directions: np.ndarray,
    spreads: np.ndarray,
    slopes: np.ndarray,
    kind: str,
    gradient_cost: float,
) -> tuple[Metric, float]:
    """Keep the directions that pay, given the variances of draws and gradients along them."""
    size, found = directions.shape
    variances = np.minimum(np.sqrt(spreads / slopes), _MOST_EXTRAPOLATED * np.maximum(spreads, 1))
    bulk = variances[-1] if found < size else np.sort(variances)[size // 2]
    variances = (variances / bulk).clip(1 / _VARIANCE_RANGE, _VARIANCE_RANGE)
    order = np.argsort(-np.abs(np.log(variances[:found])), kind="stable")
    # What no linear map removes: one for a normal posterior, and never less once chains mix.
    misfit = np.maximum(np.sqrt(spreads * slopes), 1.0)

    def sum_by_rank(kept: np.ndarray, without: np.ndarray) -> np.ndarray:
        """The sum of `without`, as its entries are replaced by those of `kept` in order."""
        dropped = np.append(np.cumsum(without[order][::-1])[::-1], 0)
        return np.append(0, np.cumsum(kept[order])) + dropped + np.sum(without[found:])

    # A harmonic step's energy error grows as step⁴ Σ (curvature - 1)², over the posterior.
    def errors(slopes: np.ndarray) -> np.ndarray:
        return (slopes - 1) ** 2 + 2 * slopes**2 * (1 - misfit**-2)

    step_sizes = (
        1.4 * (_LEAST_ERROR + sum_by_rank(errors(misfit), errors(misfit / variances))) ** -0.25
    )
    # A trajectory must cross the widest spread.
    steps = sum_by_rank(misfit**8, (misfit * variances) ** 8) ** (1 / 16) / step_sizes
    costs = steps * (step_cost(size, gradient_cost) + product_cost(size, np.arange(found + 1)))
    if kind in ("diagonal", "dense"):
        rank = found if kind == "dense" else 0
    elif kind == "low-rank":
        rank = 1 + int(np.argmin(costs[1 : _HIGHEST_LOW_RANK + 1]))
    else:
        rank = int(np.argmin(costs)) if costs.min() < _WORTHWHILE * costs[0] else 0
    kept = order[:rank]
    metric = Metric(scales * np.sqrt(bulk), directions[:, kept], variances[kept])
    return metric, float(step_sizes[rank])
