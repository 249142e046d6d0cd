"""Distributions on the whole real line."""

from typing import Any

import numpy as np

from bayesmc import graph as g

from . import supports
from .base import Arrays, Distribution, Shape
from .incomplete import log_beta_tails
from .special import LOG_2, LOG_SQRT_2PI, log_rising_excess
from .supports.base import Expr


class Symmetric(Distribution):
    """A standard shape, symmetric about 0, moved to `loc` and stretched by `scale`."""

    parameters = {"loc": supports.real, "scale": supports.positive}

    def __init__(self, loc: Any = 0.0, scale: Any = 1.0) -> None:
        super().__init__(loc=loc, scale=scale)

    def _standard(self, x: Expr) -> Expr:
        return (x - self.loc) / self.scale

    def _log_standard_cdf(self, z: Expr) -> Expr:
        raise NotImplementedError

    def log_cdf(self, x: Expr) -> Expr:
        return self._log_standard_cdf(self._standard(x))

    def log_survival(self, x: Expr) -> Expr:
        return self._log_standard_cdf(-self._standard(x))


class Normal(Symmetric):
    """The normal (Gaussian) distribution, on the real line.

    Its density is exp(−z²/2) / (scale √(2π)), where z = (x − loc) / scale.

    Parameters
    ----------
    loc : array_like
        The mean.
    scale : array_like
        The standard deviation, not the variance or the precision of BUGS and JAGS.

    Examples
    --------
    >>> print(np.exp(bm.Normal(100, 15).log_survival(130).value).round(3))
    0.023
    """

    def log_density(self, x: Expr) -> Expr:
        return -0.5 * np.square(self._standard(x)) - np.log(self.scale) - LOG_SQRT_2PI

    def _log_standard_cdf(self, z: Expr) -> Expr:
        return g.log_ndtr(z)

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        return rng.normal(params["loc"], params["scale"], shape)


class StudentT(Symmetric):
    """Student's t distribution, on the real line: a normal with heavier tails.

    Its density is ∝ (1 + z²/df)^(−(df + 1)/2), where z = (x − loc) / scale.

    Parameters
    ----------
    df : array_like
        The degrees of freedom, any positive number.
    loc : array_like
        The median.
    scale : array_like
        Positive. The standard deviation is scale √(df / (df − 2)), for `df` above 2.

    Examples
    --------
    >>> print(np.exp(bm.StudentT(4).log_survival(2.776).value).round(3))
    0.025
    """

    parameters = {"df": supports.positive, "loc": supports.real, "scale": supports.positive}

    def __init__(self, df: Any, loc: Any = 0.0, scale: Any = 1.0) -> None:
        Distribution.__init__(self, df=df, loc=loc, scale=scale)

    def _log_peak(self) -> Expr:
        return log_rising_excess(self.df / 2, 0.5) - LOG_SQRT_2PI

    def log_density(self, x: Expr) -> Expr:
        kernel = np.log1p(np.square(self._standard(x)) / self.df)
        return -0.5 * (self.df + 1) * kernel - np.log(self.scale) + self._log_peak()

    def log_survival(self, x: Expr) -> Expr:
        return self._log_standard_cdf(self._standard(x), sign=-1)

    def _log_standard_cdf(self, z: Expr, sign: int = 1) -> Expr:
        df = self.df
        outside, _ = log_beta_tails(df / 2, g.as_node(0.5), np.log(df) - 2 * np.log(np.abs(z)))
        z = sign * z  # only now, so that the two tails share the quadrature above
        away = np.where(z < 0, outside - LOG_2, np.log1p(-0.5 * np.exp(outside)))
        # log|z| has no derivative at 0, so a Taylor series covers the centre.
        bend = np.square(z) * (1 + 1 / df)
        centre = np.log(0.5 + np.exp(self._log_peak()) * z * (1 - bend / 6))
        return np.where(bend < 1e-6, centre, away)

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        return params["loc"] + params["scale"] * rng.standard_t(params["df"], shape)


class Cauchy(Symmetric):
    """The Cauchy distribution, on the real line. It has no mean.

    Its density is 1 / (π scale (1 + z²)), where z = (x − loc) / scale.

    Parameters
    ----------
    loc : array_like
        The median.
    scale : array_like
        The distance from the median to each quartile.

    Examples
    --------
    >>> np.exp(bm.Cauchy(0, 2.5).log_cdf([-2.5, 2.5]).value)
    array([0.25, 0.75])
    """

    def log_density(self, x: Expr) -> Expr:
        return -np.log1p(np.square(self._standard(x))) - np.log(self.scale) - np.log(np.pi)

    def _log_standard_cdf(self, z: Expr) -> Expr:
        tail = np.arctan(1 / np.abs(z)) / np.pi
        away = np.where(z < 0, np.log(tail), np.log1p(-tail))
        return np.where(np.abs(z) < 1, np.log(0.5 + np.arctan(z) / np.pi), away)

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        return params["loc"] + params["scale"] * rng.standard_cauchy(shape)


class Laplace(Symmetric):
    """The Laplace or double exponential distribution, on the real line: the prior of the lasso.

    Its density is exp(−|x − loc| / scale) / (2 scale).

    Parameters
    ----------
    loc : array_like
        The mean and median.
    scale : array_like
        The mean distance from `loc`. The standard deviation is √2 times it.

    Examples
    --------
    >>> bm.Laplace(0, 0.5).log_density([-1, 2]).value
    array([-2., -4.])
    """

    def log_density(self, x: Expr) -> Expr:
        return -np.abs(x - self.loc) / self.scale - np.log(self.scale) - LOG_2

    def _log_standard_cdf(self, z: Expr) -> Expr:
        return np.where(z < 0, z - LOG_2, np.log1p(-0.5 * np.exp(-z)))

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        return rng.laplace(params["loc"], params["scale"], shape)


class Logistic(Symmetric):
    """The logistic distribution, on the real line, with CDF 1 / (1 + exp(−(x − loc) / scale)).

    Parameters
    ----------
    loc : array_like
        The mean and median.
    scale : array_like
        Positive. The standard deviation is π / √3 times it.

    Examples
    --------
    >>> print(np.exp(bm.Logistic().log_cdf(np.log(9)).value).round(3))  # odds of 9 to 1
    0.9
    """

    def log_density(self, x: Expr) -> Expr:
        z = self._standard(x)
        return 2 * g.log_expit(z) - z - np.log(self.scale)

    def _log_standard_cdf(self, z: Expr) -> Expr:
        return g.log_expit(z)

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        return rng.logistic(params["loc"], params["scale"], shape)


class Flat(Distribution):
    """Density 1 on the real line, as a parameter with no prior has in Stan.

    It is improper: it has no draws and gives no evidence.

    Examples
    --------
    >>> @bm.model
    ... def readings(m, y):
    ...     m.observe("y", bm.Normal(m.prior("mu", bm.Flat()), 1), y)
    >>> print(bm.laplace(readings([1, 2, 6]), seed=1).mode["mu"].round(2))
    3.0
    """

    proper = False

    def log_density(self, x: Expr) -> Expr:
        return g.as_node(0.0)
