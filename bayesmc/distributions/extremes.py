"""Distributions of maxima, and of excesses over a threshold."""

from typing import Any

import numpy as np

from bayesmc import graph as g

from . import supports
from .base import Arrays, Shape
from .bounded import TwoTailed
from .incomplete import Tails
from .supports.base import Expr


def _tails_of_maximum(t: Expr) -> Tails:
    """Those of the standard Gumbel distribution."""
    # From 40 on, the chance of exceeding t is exp(−t) to rounding error, which may underflow.
    return -np.exp(-t), np.where(t > 40, -t, g.log1mexp(-np.exp(-t)))


class Gumbel(TwoTailed):
    """The Gumbel distribution of maxima, on the real line, with CDF exp(−exp(−(x − loc) / scale)).

    It is SciPy's ``gumbel_r``.

    Parameters
    ----------
    loc : array_like
        The mode. The mean is about 0.577 `scale` above it.
    scale : array_like
        Positive. The standard deviation is π / √6 times it.

    Examples
    --------
    >>> highest_tide = bm.Gumbel(3, 0.5)
    >>> print(np.exp(highest_tide.log_survival(5.3).value).round(3))  # one year in a hundred
    0.01
    """

    parameters = {"loc": supports.real, "scale": supports.positive}

    def __init__(self, loc: Any = 0.0, scale: Any = 1.0) -> None:
        super().__init__(loc=loc, scale=scale)

    def log_density(self, x: Expr) -> Expr:
        z = (x - self.loc) / self.scale
        return -z - np.exp(-z) - np.log(self.scale)

    def _log_tails(self, x: Expr) -> Tails:
        return _tails_of_maximum((x - self.loc) / self.scale)

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        return rng.gumbel(params["loc"], params["scale"], shape)


class Generalized(TwoTailed):
    """The distribution of ``loc + scale (exp(xi t) − 1) / xi`` for some standard t."""

    parameters = {"loc": supports.real, "scale": supports.positive, "xi": supports.real}

    def __init__(self, loc: Any, scale: Any, xi: Any) -> None:
        super().__init__(loc=loc, scale=scale, xi=xi)

    def _end(self, applies: Expr, otherwise: float) -> Expr:
        return np.where(applies, self.loc - self.scale / self.xi, otherwise)

    def _standard(self, x: Expr) -> Expr:
        """t, which is smooth in xi through zero."""
        z = (x - self.loc) / self.scale
        w = self.xi * z
        series = np.polyval([(-1) ** k / (k + 1) for k in range(7, -1, -1)], w)
        return np.where(np.abs(w) < 0.01, z * series, np.log1p(w) / self.xi)

    def _stretched(self, t: np.ndarray, params: Arrays) -> np.ndarray:
        xi = params["xi"]
        z = np.where(xi == 0, t, np.expm1(xi * t) / np.where(xi == 0, 1, xi))
        return params["loc"] + params["scale"] * z


class GeneralizedExtremeValue(Generalized):
    """The distribution of block maxima, with CDF exp(−(1 + xi z)^(−1/xi)) where 1 + xi z > 0.

    Here z = (x − loc) / scale.

    Parameters
    ----------
    loc : array_like
        The location.
    scale : array_like
        Positive.
    xi : array_like
        The shape. Above 0 the upper tail is heavy, at 0 it is `Gumbel`'s, and below 0 it ends. The
        ``c`` of SciPy's ``genextreme`` is −xi.

    References
    ----------
    Coles (2001). An Introduction to Statistical Modeling of Extreme Values. Springer.

    Examples
    --------
    >>> highest_tide = bm.GeneralizedExtremeValue(3, 0.5, xi=[-0.25, 0, 0.25])
    >>> np.exp(highest_tide.log_survival(5.3).value).round(3)
    array([0.   , 0.01 , 0.046])
    """

    @property
    def support(self) -> supports.Interval:
        ends = self._end(self.xi > 0, -np.inf), self._end(self.xi < 0, np.inf)
        return supports.Interval(*ends, closed=False)

    def log_density(self, x: Expr) -> Expr:
        t = self._standard(x)
        return -(1 + self.xi) * t - np.exp(-t) - np.log(self.scale)

    def _log_tails(self, x: Expr) -> Tails:
        return _tails_of_maximum(self._standard(x))

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        return self._stretched(rng.gumbel(size=shape), params)


class GeneralizedPareto(Generalized):
    """The distribution of values over a threshold, with survival (1 + xi z)^(−1/xi) for z ≥ 0.

    Here z = (x − loc) / scale.

    Parameters
    ----------
    loc : array_like
        The threshold.
    scale : array_like
        Positive.
    xi : array_like
        The shape, which is the ``c`` of SciPy's ``genpareto``. Above 0 the tail is heavy, at 0 it
        is exponential, and below 0 it ends at z = −1/xi.

    References
    ----------
    Pickands (1975). Statistical inference using extreme order statistics. Annals of Statistics 3.

    Examples
    --------
    >>> print(np.exp(bm.GeneralizedPareto(10, 2, xi=0.5).log_survival(14).value).round(3))
    0.25
    """

    @property
    def support(self) -> supports.Interval:
        return supports.Interval(self.loc, self._end(self.xi < 0, np.inf))

    def log_density(self, x: Expr) -> Expr:
        return -g.times(1 + self.xi, self._standard(x)) - np.log(self.scale)

    def _log_tails(self, x: Expr) -> Tails:
        return g.log1mexp(-self._standard(x)), -self._standard(x)

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        return self._stretched(rng.standard_exponential(shape), params)


class Pareto(TwoTailed):
    """The Pareto distribution, a power law with survival (minimum / x)^alpha on x ≥ minimum.

    Stan takes the two parameters in the other order.

    Parameters
    ----------
    alpha : array_like
        The tail index, positive. Moments of this order and above are infinite.
    minimum : array_like
        The least value, positive.

    Examples
    --------
    >>> print(np.exp(bm.Pareto(2, minimum=1000).log_survival(10_000).value).round(3))
    0.01
    """

    parameters = {"alpha": supports.positive, "minimum": supports.positive}

    def __init__(self, alpha: Any, minimum: Any = 1.0) -> None:
        super().__init__(alpha=alpha, minimum=minimum)

    @property
    def support(self) -> supports.Interval:
        return supports.Interval(self.minimum)

    def log_density(self, x: Expr) -> Expr:
        return np.log(self.alpha) + self.alpha * np.log(self.minimum) - (self.alpha + 1) * np.log(x)

    def _log_tails(self, x: Expr) -> Tails:
        upper = -self.alpha * np.log1p((x - self.minimum) / self.minimum)
        return g.log1mexp(upper), upper

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        draws = params["minimum"] * np.exp(rng.exponential(1 / params["alpha"], shape))
        return np.minimum(draws, np.finfo(float).max)
