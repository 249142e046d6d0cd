"""Brownian paths from standard normals.

The three constructions give the same distribution and differ in what the first normals decide.
Increments spread the variance evenly. The bridge fixes the end first and then fills in
midpoints, and principal components take the directions of most variance in turn. Strata and
Sobol points are best in their first coordinates, so they gain much from the last two (Moskowitz and
Caflisch, 1996; Acworth, Broadie and Glasserman, 1998).
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ...arguments import count
from ..calls import choice
from ..sampler import FromNormals
from .times import recording_times

MAX_PCA_TIMES = 4096

# From normals to the path at positive times, both with time along the first axis.
Construction = Callable[[np.ndarray], np.ndarray]


class Brownian(FromNormals):
    """Paths of standard Brownian motion, which is 0 at time zero.

    Parameters
    ----------
    times : array_like
        The increasing times at which it is recorded. A single number gives no axis for time.
    components : int, optional
        The number of independent motions, along a last axis. None gives one, and no such axis.
    construction : {"bridge", "increments", "pca"}
        All give the same distribution. With "bridge" and "pca" the first coordinates decide most of
        a path, which helps strata and Sobol points.

    References
    ----------
    Moskowitz and Caflisch (1996). Smoothness and dimension reduction in quasi-Monte Carlo methods.
    Mathematical and Computer Modelling 23.

    Examples
    --------
    >>> mc.Brownian([1, 2, 4]).sample(20_000, seed=1).var(axis=0).round()
    array([1., 2., 4.])
    """

    def __init__(
        self, times: ArrayLike, *, components: int | None = None, construction: str = "bridge"
    ) -> None:
        choice("construction", construction, _CONSTRUCTIONS)
        self.times, time_axes = recording_times(times)
        moving = self.times[self.times > 0]
        if moving.size == 0:
            raise ValueError("times must include one after 0")
        component_axes = () if components is None else (count("components", components),)
        self.shape = (*time_axes, *component_axes)
        self._steps, self.dim = len(moving), len(moving) * math.prod(component_axes)
        self._construct = _CONSTRUCTIONS[construction](moving)

    def from_normal(self, z: np.ndarray) -> np.ndarray:
        n = len(z)
        by_time = z.reshape(n, self._steps, -1).swapaxes(0, 1).reshape(self._steps, -1)
        path = np.zeros((len(self.times), by_time.shape[1]))
        path[-self._steps :] = self._construct(by_time)
        return path.reshape(len(path), n, -1).swapaxes(0, 1).reshape(n, *self.shape)


def _increments(times: np.ndarray) -> Construction:
    deviations = np.sqrt(np.diff(times, prepend=0))[:, None]
    return lambda z: np.cumsum(deviations * z, axis=0)


def _bridge(times: np.ndarray) -> Construction:
    t = np.concatenate([[0], times])
    levels = []
    left, right = np.array([0]), np.array([len(times)])
    while (open_gaps := right - left > 1).any():
        left, right = left[open_gaps], right[open_gaps]
        middle = (left + right) // 2
        fraction = (t[middle] - t[left]) / (t[right] - t[left])
        deviation = np.sqrt(fraction * (t[right] - t[middle]))
        levels.append((left, middle, right, fraction[:, None], deviation[:, None]))
        left, right = np.ravel([left, middle], order="F"), np.ravel([middle, right], order="F")

    def construct(z: np.ndarray) -> np.ndarray:
        path = np.zeros((len(t), z.shape[1]))
        path[-1], used = math.sqrt(t[-1]) * z[0], 1
        for left, middle, right, fraction, deviation in levels:
            line = (1 - fraction) * path[left] + fraction * path[right]
            path[middle] = line + deviation * z[used : used + len(middle)]
            used += len(middle)
        return path[1:]

    return construct


def _principal_components(times: np.ndarray) -> Construction:
    if len(times) > MAX_PCA_TIMES:
        raise ValueError(
            f"principal components take at most {MAX_PCA_TIMES:,} times, not {len(times):,}. "
            'Use construction="bridge".'
        )
    variances, directions = np.linalg.eigh(np.minimum.outer(times, times))
    # An eigenvector's sign is arbitrary; fixing it makes a seed portable between machines.
    signs = np.where(directions[-1] < 0, -1, 1)
    factor = np.ascontiguousarray((directions * signs * np.sqrt(np.maximum(variances, 0)))[:, ::-1])
    return lambda z: factor @ z


_CONSTRUCTIONS = {"increments": _increments, "bridge": _bridge, "pca": _principal_components}
