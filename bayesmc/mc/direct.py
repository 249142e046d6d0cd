"""Distributions that are drawn by a formula."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import count, positive
from .calls import finite_array, probabilities, require
from .sampler import FromNormals, Sampler, Shape, draw_shape, per_draw, shaped

LOG_2PI = math.log(2 * math.pi)


class Box(Sampler):
    """Uniform between `low` and `high` in each coordinate.

    Parameters
    ----------
    low, high : array_like
        The corners.
    shape : int or tuple of int, optional
        The shape of one draw. By default, that of the corners.

    Examples
    --------
    >>> round(mc.expect(np.sin, mc.Box(0, np.pi), seed=1).value, 1)  # exactly 2 / π
    0.6
    """

    dim: int

    def __init__(
        self, low: ArrayLike = 0.0, high: ArrayLike = 1.0, *, shape: Shape | None = None
    ) -> None:
        low, high = finite_array("low", low), finite_array("high", high)
        self.shape = draw_shape(shape, low.shape, high.shape)
        self.low, self.high = np.broadcast_to(low, self.shape), np.broadcast_to(high, self.shape)
        require("high", self.high, self.high > self.low, "it must exceed low")
        self.dim = math.prod(self.shape)

    def transform(self, u: np.ndarray) -> np.ndarray:
        return self.low + (self.high - self.low) * u.reshape(-1, *self.shape)

    def log_density(self, x: np.ndarray) -> np.ndarray:
        x = shaped(x, self.shape, self)
        within = (x >= self.low) & (x <= self.high)
        return per_draw(np.where(within, -np.log(self.high - self.low), -np.inf))


class Gaussian(FromNormals):
    """Normal, with independent coordinates or with a covariance matrix.

    Parameters
    ----------
    loc : array_like
        The mean.
    scale : array_like, optional
        The standard deviation of each coordinate; by default, 1.
    cov : array_like, optional
        In place of `scale`, a positive-definite covariance matrix.
    shape : int or tuple of int, optional
        The shape of one draw. By default, that of the parameters.

    Examples
    --------
    >>> pair = mc.Gaussian(cov=[[1, 0.5], [0.5, 1]])
    >>> round(mc.expect(lambda x: x[:, 0] * x[:, 1], pair, seed=1).value, 1)
    0.5
    """

    def __init__(
        self,
        loc: ArrayLike = 0.0,
        scale: ArrayLike | None = None,
        *,
        cov: ArrayLike | None = None,
        shape: Shape | None = None,
    ) -> None:
        if scale is not None and cov is not None:
            raise ValueError("give either scale or cov, not both")
        self.loc = finite_array("loc", loc)
        self._chol = None if cov is None else _cholesky(finite_array("cov", cov))
        if self._chol is None:
            self._scale = finite_array("scale", 1.0 if scale is None else scale)
            require("scale", self._scale, self._scale > 0, "it must be positive")
        else:
            self._scale = np.diag(self._chol)
        self.shape = draw_shape(shape, self.loc.shape, self._scale.shape)
        self.dim = math.prod(self.shape)

    def from_normal(self, z: np.ndarray) -> np.ndarray:
        z = z.reshape(-1, *self.shape)
        return self.loc + (z * self._scale if self._chol is None else z @ self._chol.T)

    def log_density(self, x: np.ndarray) -> np.ndarray:
        offset = shaped(x, self.shape, self) - self.loc
        z = offset / self._scale if self._chol is None else offset @ np.linalg.inv(self._chol).T
        return per_draw(-0.5 * (z**2 + LOG_2PI) - np.log(self._scale))


def _cholesky(cov: np.ndarray) -> np.ndarray:
    if cov.ndim != 2 or cov.shape[0] != cov.shape[1]:
        raise ValueError(f"cov must be a square matrix, not of shape {cov.shape}")
    size = np.sqrt(np.abs(np.outer(np.diag(cov), np.diag(cov))))
    require("cov", cov, abs(cov - cov.T) <= 1e-8 * size, "cov must be symmetric")
    try:
        return np.linalg.cholesky(cov)
    except np.linalg.LinAlgError:
        smallest = np.linalg.eigvalsh(cov)[0]
        raise ValueError(
            f"cov must be positive definite, but has the eigenvalue {smallest:.3g}"
        ) from None


class Sphere(FromNormals):
    """Uniform on the surface of a sphere about the origin: a normal vector, rescaled.

    Parameters
    ----------
    dim : int
        The length of a draw; 2 gives a circle.
    radius : float
        Its distance from the origin.

    Examples
    --------
    >>> np.linalg.norm(mc.Sphere(3, radius=2).sample(3, seed=1), axis=1)
    array([2., 2., 2.])
    """

    def __init__(self, dim: int, radius: float = 1.0) -> None:
        self.dim, self.radius = count("dim", dim), positive("radius", radius)

    def from_normal(self, z: np.ndarray) -> np.ndarray:
        z = np.where(z.any(axis=1, keepdims=True), z, 1.0)  # the origin has no direction
        return z * (self.radius / np.linalg.norm(z, axis=1, keepdims=True))


class Ball(Sampler):
    """Uniform inside a ball about the origin: a radius, then a direction.

    Parameters
    ----------
    dim : int
        The length of a draw; 2 gives a disc.
    radius : float
        The radius of the ball.

    Examples
    --------
    >>> round(mc.expect(lambda x: np.sum(x**2, axis=1), mc.Ball(3), seed=1).value, 1)
    0.6
    """

    def __init__(self, dim: int, radius: float = 1.0) -> None:
        self._surface = Sphere(dim, radius)
        self.dim = self._surface.dim + 1

    def transform(self, u: np.ndarray) -> np.ndarray:
        return u[:, :1] ** (1 / self._surface.dim) * self._surface.transform(u[:, 1:])

    def log_density(self, x: np.ndarray) -> np.ndarray:
        d, radius = self._surface.dim, self._surface.radius
        log_volume = d * math.log(radius * math.sqrt(math.pi)) - math.lgamma(d / 2 + 1)
        distance = np.linalg.norm(shaped(x, (d,), self), axis=1)
        return np.where(distance <= radius * (1 + 1e-15), -log_volume, -np.inf)


class SortedUniforms(Sampler):
    """Uniforms on (0, 1) in increasing order, in linear time: their gaps are exponentials.

    Parameters
    ----------
    n : int
        How many make one draw.

    Examples
    --------
    >>> mc.SortedUniforms(4).sample(10_000, seed=1).mean(axis=0).round(1)
    array([0.2, 0.4, 0.6, 0.8])
    """

    def __init__(self, n: int) -> None:
        self.dim = count("n", n) + 1

    def transform(self, u: np.ndarray) -> np.ndarray:
        arrivals = np.cumsum(-np.log1p(-u), axis=1)
        return arrivals[:, :-1] / arrivals[:, -1:]


class Discrete(Sampler):
    """One of a list of values.

    Parameters
    ----------
    values : array_like
        The outcomes, along the first axis.
    p : array_like, optional
        Their probabilities, which must sum to 1. Equal by default.

    Examples
    --------
    >>> die = mc.Discrete([1, 2, 3, 4, 5, 6])
    >>> round(mc.expect(np.add, (die, die), seed=1).value)
    7
    """

    dim = 1

    def __init__(self, values: ArrayLike, p: ArrayLike | None = None) -> None:
        self.values = np.array(values)
        if self.values.ndim == 0 or len(self.values) == 0:
            raise ValueError("values must list at least one outcome")
        n = len(self.values)
        self.p = np.full(n, 1 / n) if p is None else probabilities("p", p)
        if self.p.shape != (n,):
            raise ValueError(f"p has shape {self.p.shape}, but there are {n} values")
        self._cumulative = cumulative(self.p)

    def transform(self, u: np.ndarray) -> np.ndarray:
        return self.values[np.searchsorted(self._cumulative, u[:, 0], side="right")]

    def rule(self, nodes: int) -> tuple[np.ndarray, np.ndarray]:
        return self.values[self.p > 0], self.p[self.p > 0]


def cumulative(weights: np.ndarray) -> np.ndarray:
    """Running sums along the last axis, ending at exactly one, so no search runs off the end."""
    sums = np.cumsum(weights, axis=-1)
    return sums / sums[..., -1:]
