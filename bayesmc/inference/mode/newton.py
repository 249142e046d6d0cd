"""Newton's method, from many starts at once.

The Hessian is scaled to a unit diagonal before it is decomposed, so the units of the unknowns do
not matter. Away from a mode its eigenvalues are replaced by their magnitudes, which makes every
step point uphill, and a line search shortens or stretches the step. The search ends when the
gain that the quadratic model predicts is negligible, a test that is also free of units.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .objective import Objective

# Eigenvalues of the scaled Hessian below this are lost in rounding.
SINGULAR = 1e-11
_TOLERANCE = 1e-9
# Past this many moving entries, quasi-Newton steps do the bulk of the climb.
_MANY_ENTRIES = 40


@dataclass(frozen=True, eq=False)
class Mode:
    """Where a climb ended. `position` is whole; the derivatives are in the entries `indices`."""

    position: np.ndarray
    indices: np.ndarray
    log_density: float
    gradient: np.ndarray
    precision: np.ndarray
    converged: bool
    steps: int

    @cached_property
    def spectrum(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Width along each entry, and the eigenvalues and vectors of the precision in widths."""
        widths, eigenvalues, vectors = _decompose(self.precision[None])
        return widths[0], eigenvalues[0], vectors[0]

    @property
    def regular(self) -> bool:
        """Whether the climb converged to a point with a positive definite precision."""
        return self.converged and bool(np.all(self.spectrum[1] > SINGULAR))

    @cached_property
    def root(self) -> np.ndarray:
        """R with R Rᵀ the covariance. Unless `regular`, it uses the eigenvalues' magnitudes."""
        widths, eigenvalues, vectors = self.spectrum
        return widths[:, None] * vectors / np.sqrt(np.maximum(np.abs(eigenvalues), SINGULAR))

    @property
    def covariance(self) -> np.ndarray:
        root = self.root
        return root @ root.T

    def distance(self, position: np.ndarray) -> float:
        """From the mode, in standard deviations."""
        offset = (position - self.position)[self.indices]
        return float(np.sqrt(np.abs(offset @ self.precision @ offset)))

    @cached_property
    def log_mass(self) -> float:
        """Laplace's approximation to the log of the integral under this mode."""
        log_volume = np.linalg.slogdet(self.root)[1] + len(self.indices) * np.log(2 * np.pi) / 2
        return float(self.log_density + log_volume)


def approach(
    objective: Objective, start: np.ndarray, known: Sequence[Mode]
) -> tuple[np.ndarray, np.ndarray | None]:
    """Climb by quasi-Newton steps alone, and stop early at the top of the highest `known` mode."""
    from .quasi_newton import ascent  # which loads Numba

    budget = 200 + 4 * len(objective.indices)
    if not known:
        return ascent(objective, start, budget)
    top = max(known, key=lambda mode: mode.log_density)
    position, widths = ascent(objective, start, budget, top.log_density - 0.2)
    if widths is None or any(mode.distance(position) < 1 for mode in known):
        return position, widths
    return ascent(objective, position, budget)


def rough_mode(
    objective: Objective, position: np.ndarray, widths: np.ndarray | None, known: Sequence[Mode]
) -> Mode | None:
    """Where an `approach` ended: a `known` mode, a new one, or None if the climb goes on."""
    if widths is None:
        return None
    if (mode := next((mode for mode in known if mode.distance(position) < 1), None)) is not None:
        return mode
    (value,), gradients = objective.slopes(position[None], widths[None])
    (precision,) = objective.precisions(position[None], widths[None], gradients)
    mode = Mode(position, objective.indices, float(value), gradients[0], precision, True, 0)
    is_near = np.isfinite(precision).all() and np.sum((mode.gradient @ mode.root) ** 2) < 0.25
    return mode if is_near else None


def climb(objective: Objective, starts: np.ndarray, max_steps: int = 200) -> list[Mode]:
    """The end of the climb from each row of `starts`."""
    positions = np.array(starts, dtype=float)
    n, k = len(positions), len(objective.indices)
    if k > _MANY_ENTRIES:
        from .quasi_newton import ascent  # which loads Numba

        positions = np.stack([ascent(objective, start, budget=1000)[0] for start in positions])
        max_steps = min(max_steps, 40)
    widths = 1e-2 * (1 + np.abs(positions[:, objective.indices]))
    values = objective.values(positions)
    gradients, precisions = np.zeros((n, k)), np.zeros((n, k, k))
    converged, taken = np.isfinite(values) & (k == 0), np.zeros(n, dtype=int)
    active = np.flatnonzero(np.isfinite(values) & (k > 0))
    with np.errstate(all="ignore"):
        while len(active):
            here = positions[active]
            value, gradient = objective.slopes(here, widths[active])
            precision = objective.precisions(here, widths[active], gradient)
            values[active], gradients[active], precisions[active] = value, gradient, precision
            widths[active], steps = _newton_steps(gradient, precision)
            gain = np.sum(gradient * steps, axis=1)
            rounding = 1e-14 * np.abs(value)
            # The first differences are taken before the widths are known, so they settle nothing.
            settled = (gain < _TOLERANCE + rounding) & (taken[active] > 0)
            going = ~settled & np.isfinite(gain) & (taken[active] < max_steps)
            lengths = np.zeros(len(active))
            lengths[going] = _line_search(
                objective, here[going], value[going], steps[going], gain[going]
            )
            moving = lengths > 0
            stalled = going & ~moving & (gain < 1e-5 + 1e3 * rounding)
            again = moving | (stalled & (taken[active] == 0))
            converged[active] = (settled | stalled) & np.isfinite(precision).all(axis=(1, 2))
            positions[active[moving]] = objective.moved(
                here[moving], lengths[moving, None] * steps[moving]
            )
            active = active[again]
            taken[active] += 1
    ends = zip(positions, values, gradients, precisions, converged, taken, strict=True)
    return [
        Mode(position, objective.indices, float(value), gradient, precision, bool(done), int(count))
        for position, value, gradient, precision, done, count in ends
    ]


def _decompose(precisions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    precisions = np.where(np.isfinite(precisions), precisions, 0.0)
    diagonal = np.abs(np.diagonal(precisions, axis1=1, axis2=2))
    widths = np.where(diagonal > 1e-200, diagonal, 1.0) ** -0.5
    with np.errstate(over="ignore"):
        scaled = np.clip(precisions * widths[:, :, None] * widths[:, None, :], -1e100, 1e100)
    return widths, *np.linalg.eigh(scaled)


def _newton_steps(gradients: np.ndarray, precisions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    widths, eigenvalues, vectors = _decompose(precisions)
    curvatures = np.maximum(np.abs(eigenvalues), SINGULAR / 10)
    slopes = np.einsum("bij,bi->bj", vectors, gradients * widths)
    return widths, widths * np.einsum("bij,bj->bi", vectors, slopes / curvatures)


def _line_search(
    objective: Objective,
    positions: np.ndarray,
    values: np.ndarray,
    steps: np.ndarray,
    gains: np.ndarray,
) -> np.ndarray:
    """The multiple of each step to take, or zero where none goes uphill."""

    def rise(rows: np.ndarray, multiples: np.ndarray) -> np.ndarray:
        trials = objective.moved(positions[rows], multiples[:, None] * steps[rows])
        return objective.values(trials) - values[rows]

    # Where the density is nearly linear, the quadratic model's mode is absurdly far away.
    reach = 10 * (1 + np.abs(positions[:, objective.indices]))
    longest = np.min(reach / np.abs(steps), axis=1, initial=1e6)
    lengths, rises = np.minimum(1.0, longest), np.zeros(len(positions))
    rows = np.arange(len(positions))
    for _ in range(25):
        if not len(rows):
            break
        rises[rows] = rise(rows, lengths[rows])
        rows = rows[~(rises[rows] > 0.05 * lengths[rows] * gains[rows])]
        lengths[rows] /= 4
    lengths[rows] = 0

    # Down an exponential wall, Newton's steps are all of one length. Doubling gets off it.
    rows = np.flatnonzero((lengths == 1) & (rises > 0.55 * gains) & (gains > 1))
    while len(rows := rows[2 * lengths[rows] <= longest[rows]]):
        further = rise(rows, 2 * lengths[rows])
        better = further > rises[rows] + 0.1
        rows = rows[better]
        lengths[rows] *= 2
        rises[rows] = further[better]
    return lengths
