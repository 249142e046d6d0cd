"""Straightening skewed entries, so that one step size suits both of their sides.

The logarithm of a scale that may be near zero has a long flat tail on one side and a wall on the
other. No linear metric serves both. So trajectories run in z, where such an entry is

    x = c + w (t + b (√(1 + t²) − 1)),    t = (z − c) / w,

a hyperbola whose slope goes from 1 − b to 1 + b. The Jacobian is in the density, so any warp leaves
the posterior as it is, and nothing outside a trajectory sees z. Each entry gets the warp from a
small grid under which its gradient is most nearly linear in it, as a normal's is. This is the
Fisher divergence that chooses the metric, and a very small transport map (Parno and Marzouk 2018).
"""

import math

import numpy as np

from ....jit import compiled
from ..structs import Integers, Matrix, Struct, Vector
from .settings import WARMUP

# The grid: b in the direction of the skew, and c as a quantile counted from the long tail.
_BENDS, _PLACES = (0.3, 0.55, 0.75), (0.15, 0.35, 0.6)
_WIDTH = 1.0  # w, in standard deviations
_ROWS = 256  # of the draws, for the fit


class Warps(Struct):
    entries: Integers
    shapes: Matrix  # c, w and b for each
    held: Vector  # their z, while a vector holds x

    @classmethod
    def none(cls) -> "Warps":
        return cls(entries=[], shapes=np.zeros((0, 3)), held=[])

    def set(self, entries: np.ndarray, shapes: np.ndarray) -> None:
        self.entries, self.shapes, self.held = entries.copy(), shapes.copy(), np.zeros(len(entries))

    def straighten_rows(self, points: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        """Take both from x to z in place. Returns what to add to each row's log density."""
        z, slopes, pulls = _straightened(points[..., self.entries], *self.shapes.T)
        points[..., self.entries] = z
        gradients[..., self.entries] = gradients[..., self.entries] * slopes + pulls
        return np.log(slopes).sum(axis=-1)

    def bent_rows(self, points: np.ndarray) -> np.ndarray:
        """A copy of rows of z, as rows of x."""
        (c, w, b), bent = self.shapes.T, points.copy()
        t = (points[:, self.entries] - c) / w
        bent[:, self.entries] = c + w * (t + b * (np.sqrt(1 + t * t) - 1))
        return bent


def _straightened(
    x: np.ndarray, c: np.ndarray, w: np.ndarray, b: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """z, the slope dx/dz, and the derivative of that slope's logarithm."""
    y = (x - c) / w + b
    t = (y - b * np.sqrt(y * y + (1 - b * b))) / (1 - b * b)
    root = np.sqrt(1 + t * t)
    slopes = 1 + b * t / root
    return c + w * t, slopes, b / (w * root * root * root * slopes)


def fit_warps(x: np.ndarray, g: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The entries to warp and their shapes, from draws and gradients ``(chain, row, entry)``."""
    every = -(-x.shape[0] * x.shape[1] // _ROWS)
    x, g = x[:, ::every], g[:, ::every]
    offsets = x - x.mean(axis=1, keepdims=True)
    squares, n = offsets * offsets, x.shape[0] * x.shape[1]
    spreads = np.sqrt(squares.sum(axis=(0, 1)) / n)
    skews = np.nan_to_num(np.einsum("cri,cri->i", squares, offsets) / (n * spreads**3))
    entries = np.argsort(-np.abs(skews), kind="stable")[:most]
    entries = entries[np.abs(skews[entries]) > WARMUP.least_skew]
    if not len(entries):
        return entries, np.zeros((0, 3))

    # The axes are the entry, the candidate, the chain and the row. The first candidate is no warp.
    x, g = (np.moveaxis(rows[..., entries], 2, 0)[:, None] for rows in (x, g))
    signs = np.sign(skews[entries])[:, None]
    bends = signs * np.array([0, *np.repeat(_BENDS, len(_PLACES))])
    places = np.array([0.5, *np.tile(_PLACES, len(_BENDS))])
    ranks = (np.where(signs < 0, places, 1 - places) * n).astype(int)
    centres = np.take_along_axis(np.sort(x.reshape(len(x), n)), ranks, axis=1)
    widths = np.broadcast_to(_WIDTH * spreads[entries, None], bends.shape)
    shapes = np.stack([centres, widths, bends])
    z, slopes, pulls = _straightened(x, *shapes[..., None, None])
    forces = g * slopes + pulls
    z, forces = (rows - rows.mean(axis=3, keepdims=True) for rows in (z, forces))
    zz, ff, zf = (np.einsum("ekcr,ekcr->ek", *p) for p in ((z, z), (forces, forces), (z, forces)))
    # The product of the variances is one for a normal, and so is its ratio to the squared
    # covariance. Chance can lower the first where chains have not mixed, and the second where
    # other entries drive the gradient, so both must fall.
    losses = np.stack([zz * ff, zz * ff / zf**2])
    gains = np.nan_to_num(np.min(losses[..., :1] / losses, axis=0))
    best, pays = gains.argmax(axis=1), gains.max(axis=1) > WARMUP.least_warp_gain
    return entries[pays], shapes[:, np.arange(len(best)), best].T[pays]


@compiled
def straighten(warps: Warps, point: Vector) -> None:
    """Hold the z of a point."""
    for j in range(warps.entries.size):
        c, w, b = warps.shapes[j, 0], warps.shapes[j, 1], warps.shapes[j, 2]
        y = (point[warps.entries[j]] - c) / w + b
        warps.held[j] = c + w * (y - b * math.sqrt(y * y + 1 - b * b)) / (1 - b * b)


@compiled
def bend(warps: Warps, point: Vector) -> None:
    """Take a point from z to x in place, and hold on to z."""
    for j in range(warps.entries.size):
        c, w, b = warps.shapes[j, 0], warps.shapes[j, 1], warps.shapes[j, 2]
        warps.held[j] = point[warps.entries[j]]
        t = (warps.held[j] - c) / w
        point[warps.entries[j]] = c + w * (t + b * (math.sqrt(1 + t * t) - 1))


@compiled
def convert(warps: Warps, point: Vector, gradient: Vector, to_z: bool) -> float:
    """At the z held, take a gradient from x to z and put z in `point`, or take the gradient back.

    Returns the log Jacobian.
    """
    log_jacobian, product = 0.0, 1.0
    for j in range(warps.entries.size):
        i, w, b = warps.entries[j], warps.shapes[j, 1], warps.shapes[j, 2]
        t = (warps.held[j] - warps.shapes[j, 0]) / w
        root = math.sqrt(1 + t * t)
        slope = 1 + b * t / root
        pull = b / (w * root * root * root * slope)
        if to_z:
            point[i], gradient[i] = warps.held[j], gradient[i] * slope + pull
        else:
            gradient[i] = (gradient[i] - pull) / slope
        product *= slope
        if j % 64 == 63:  # long before it could underflow
            log_jacobian, product = log_jacobian + math.log(product), 1.0
    return log_jacobian + math.log(product)
