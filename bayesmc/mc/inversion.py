"""Sampling by inversion: if U is uniform then F⁻¹(U) has distribution function F."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr

from .calls import call, label
from .sampler import Sampler, Shape, draw_shape, per_draw, shaped

Elementwise = Callable[[np.ndarray], np.ndarray]


class Univariate:
    """A univariate SciPy distribution, of the frozen kind or the newer one, under one set of names.

    Attributes:
        quantile, upper_quantile: The point with a given probability below it, and above it.
        log_below, log_above: log P(X ≤ x) and log P(X > x).
    """

    def __init__(self, distribution: Any) -> None:
        from scipy import stats

        frozen = hasattr(distribution, "ppf")
        family = getattr(distribution, "dist", distribution)
        if family is distribution and hasattr(family, "shapes") and family.shapes:
            raise ValueError(f"give scipy.stats.{family.name} its parameters: {family.shapes}")
        self.name = f"scipy.stats.{family.name}" if hasattr(family, "name") else str(family)
        self.quantile = distribution.ppf if frozen else distribution.icdf
        self.upper_quantile = distribution.isf if frozen else distribution.iccdf
        self.log_below = distribution.logcdf
        self.log_above = distribution.logsf if frozen else distribution.logccdf
        self.support = distribution.support()
        self.median = np.asarray(self.quantile(0.5))
        if np.isnan(self.median).any():
            raise ValueError(f"the parameters of {self.name} are invalid: its median is NaN")
        # The newer discrete distributions give an atom an infinite density.
        self.discrete = isinstance(family, stats.rv_discrete) or (
            not frozen and bool(np.all(distribution.logpdf(self.median) == np.inf))
        )
        self.log_density = distribution.logpmf if self.discrete else distribution.logpdf

    @staticmethod
    def accepts(candidate: object) -> bool:
        return hasattr(candidate, "logcdf") and (
            hasattr(candidate, "ppf") or hasattr(candidate, "icdf")
        )


class Inversion(Sampler):
    """Independent draws from a quantile function.

    Parameters
    ----------
    quantile : callable or distribution, optional
        An elementwise quantile function, or a univariate SciPy distribution.
    cdf : callable, optional
        In place of `quantile`, a continuous distribution function to invert numerically.
    low, high : float
        The support of `cdf`. They do not truncate.
    shape : int or tuple of int, optional
        The shape of one draw.

    Examples
    --------
    >>> triangle = mc.Inversion(cdf=np.square, low=0, high=1)
    >>> print(np.median(triangle.sample(10_000, seed=1)).round(1))  # exactly √(1/2)
    0.7
    """

    dim: int

    def __init__(
        self,
        quantile: Any = None,
        *,
        cdf: Elementwise | None = None,
        low: float = -math.inf,
        high: float = math.inf,
        shape: Shape | None = None,
    ) -> None:
        if (quantile is None) == (cdf is None):
            raise ValueError("give either a quantile function or cdf=, and not both")
        if cdf is None and (low, high) != (-math.inf, math.inf):
            raise ValueError("low and high give the support of cdf=; they do not truncate")
        if not low < high:
            raise ValueError(f"low must be less than high, but they are {low} and {high}")
        self._known = Univariate(quantile) if Univariate.accepts(quantile) else None
        self._quantile: Elementwise
        if self._known is not None:
            self._quantile = self._known.quantile
        else:
            self._quantile = quantile if cdf is None else lambda u: _invert(cdf, u, low, high)
        self.shape = draw_shape(shape, self._known.median.shape if self._known else ())
        self.dim = math.prod(self.shape)

    def transform(self, u: np.ndarray) -> np.ndarray:
        u = u.reshape(-1, *self.shape)
        return call(self._quantile, u, "the quantile function", shape=self.shape)

    def from_normal(self, z: np.ndarray) -> np.ndarray:
        if self._known is None:
            return super().from_normal(z)
        # Probabilities near one round to one, so each tail is reached from its own side.
        z = z.reshape(-1, *self.shape)
        tail = np.maximum(ndtr(-np.abs(z)), 1e-300)
        return np.where(z < 0, self._known.quantile(tail), self._known.upper_quantile(tail))

    def rounded_coordinates(self) -> np.ndarray:
        return np.full(self.dim, self._known is None)

    def log_density(self, x: np.ndarray) -> np.ndarray:
        if self._known is None:
            return super().log_density(x)
        return per_draw(self._known.log_density(shaped(x, self.shape, self)))

    def __repr__(self) -> str:
        return super().__repr__() if self._known is None else self._known.name


def _invert(cdf: Elementwise, u: np.ndarray, low: float, high: float) -> np.ndarray:
    from scipy.optimize import elementwise

    def excess(x: np.ndarray, level: np.ndarray) -> np.ndarray:
        return call(cdf, x.ravel(), "the cdf").reshape(x.shape) - level

    width = min(1.0, (high - low) / 3)
    start = min(max(0.0, low + width), high - 2 * width)
    bracket = elementwise.bracket_root(excess, start, start + width, xmin=low, xmax=high, args=(u,))
    if not bracket.success.all():
        raise ValueError(
            f"{label('the cdf', cdf)} never takes the value {u[~bracket.success][0]:.6g} between "
            f"{low} and {high}. It must rise from 0 to 1 there."
        )
    if np.any(bracket.f_bracket[0] > bracket.f_bracket[1]):
        raise ValueError(f"{label('the cdf', cdf)} decreases; it must rise from 0 to 1")
    return elementwise.find_root(excess, bracket.bracket, args=(u,)).x
