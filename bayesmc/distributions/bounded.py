"""Continuous distributions on the positive numbers or on an interval."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesmc import graph as g

from . import supports
from .base import Arrays, Distribution, Shape
from .incomplete import Tails, log_beta_tails, log_gamma_tails
from .special import LOG_2, LOG_SQRT_2PI, log_beta, log_rising_excess
from .supports.base import Expr

_FLOATS = np.finfo(float)


def _representable(draws: np.ndarray, high: float = float(_FLOATS.max)) -> np.ndarray:
    """Draws that rounded to an open end of the support, moved just inside it."""
    return np.clip(draws, _FLOATS.tiny, high)


class TwoTailed(Distribution):
    """A distribution whose CDF and survival function come from one calculation."""

    def _log_tails(self, x: Expr) -> Tails:
        raise NotImplementedError

    def log_cdf(self, x: Expr) -> Expr:
        return self._log_tails(x)[0]

    def log_survival(self, x: Expr) -> Expr:
        return self._log_tails(x)[1]


class HalfNormal(TwoTailed):
    """The absolute value of a ``Normal(0, scale)``, on x ≥ 0: a common prior for a spread.

    Parameters
    ----------
    scale : array_like
        The standard deviation of that normal. The mean is √(2/π) times it.

    Examples
    --------
    >>> print(np.exp(bm.HalfNormal(10).log_cdf(19.6).value).round(3))
    0.95
    """

    parameters = {"scale": supports.positive}
    support = supports.non_negative

    def __init__(self, scale: Any = 1.0) -> None:
        super().__init__(scale=scale)

    def log_density(self, x: Expr) -> Expr:
        return -0.5 * np.square(x / self.scale) - np.log(self.scale) + (LOG_2 - LOG_SQRT_2PI)

    def _log_tails(self, x: Expr) -> Tails:
        z = x / self.scale
        upper, t = LOG_2 + g.log_ndtr(-z), np.square(z)
        # Near 0 the complement has no digits left, and three terms of the series have them all.
        near_zero = np.log(z * (1 - t / 6 + t * t / 40)) + (LOG_2 - LOG_SQRT_2PI)
        return np.where(z < 0.01, near_zero, g.log1mexp(upper)), upper

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        return np.abs(rng.normal(0, params["scale"], shape))


class HalfCauchy(TwoTailed):
    """The absolute value of a ``Cauchy(0, scale)``, on x ≥ 0. It has no mean.

    Parameters
    ----------
    scale : array_like
        The median.

    References
    ----------
    Gelman (2006). Prior distributions for variance parameters in hierarchical models. Bayesian
    Analysis 1.

    Examples
    --------
    >>> np.exp(bm.HalfCauchy(5).log_survival([5, 50]).value).round(3)
    array([0.5  , 0.063])
    """

    parameters = {"scale": supports.positive}
    support = supports.non_negative

    def __init__(self, scale: Any = 1.0) -> None:
        super().__init__(scale=scale)

    def log_density(self, x: Expr) -> Expr:
        return -np.log1p(np.square(x / self.scale)) - np.log(self.scale) + np.log(2 / np.pi)

    def _log_tails(self, x: Expr) -> Tails:
        lower, upper = (np.arctan(z) * (2 / np.pi) for z in (x / self.scale, self.scale / x))
        return np.log(lower), np.log(upper)

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        return params["scale"] * np.abs(rng.standard_cauchy(shape))


class HalfFlat(Distribution):
    """Density 1 on x ≥ 0. It is improper: it has no draws and gives no evidence.

    Examples
    --------
    >>> @bm.model
    ... def arrivals(m, y):
    ...     m.observe("y", bm.Poisson(m.prior("rate", bm.HalfFlat())), y)
    >>> print(bm.laplace(arrivals([9, 14, 13]), jacobian=False, seed=1).mode["rate"].round(2))
    12.0
    """

    support = supports.non_negative
    proper = False

    def log_density(self, x: Expr) -> Expr:
        return g.as_node(0.0)


class LogNormal(TwoTailed):
    """The exponential of a ``Normal(mu, sigma)``, on x > 0.

    Its median is exp(mu) and its mean exp(mu + sigma²/2). In SciPy it is
    ``lognorm(sigma, scale=np.exp(mu))``.

    Parameters
    ----------
    mu : array_like
        The mean of log x.
    sigma : array_like
        The standard deviation of log x.

    Examples
    --------
    >>> np.exp(bm.LogNormal(np.log(30), np.log(2)).log_cdf([30, 60]).value).round(3)
    array([0.5  , 0.841])
    """

    parameters = {"mu": supports.real, "sigma": supports.positive}
    support = supports.positive

    def __init__(self, mu: Any = 0.0, sigma: Any = 1.0) -> None:
        super().__init__(mu=mu, sigma=sigma)

    def log_density(self, x: Expr) -> Expr:
        z = (np.log(x) - self.mu) / self.sigma
        return -0.5 * np.square(z) - np.log(x) - np.log(self.sigma) - LOG_SQRT_2PI

    def _log_tails(self, x: Expr) -> Tails:
        z = (np.log(x) - self.mu) / self.sigma
        return g.log_ndtr(z), g.log_ndtr(-z)

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        return _representable(rng.lognormal(params["mu"], params["sigma"], shape))


class HalfStudentT(TwoTailed):
    """The absolute value of a ``StudentT(df, 0, scale)``, on x ≥ 0.

    Parameters
    ----------
    df : array_like
        The degrees of freedom. 1 gives `HalfCauchy`, and many give `HalfNormal`.
    scale : array_like
        The scale of that t distribution.

    Examples
    --------
    >>> print(np.exp(bm.HalfStudentT(3, 2.5).log_cdf(8).value).round(2))
    0.95
    """

    parameters = {"df": supports.positive, "scale": supports.positive}
    support = supports.non_negative

    def __init__(self, df: Any, scale: Any = 1.0) -> None:
        super().__init__(df=df, scale=scale)

    def log_density(self, x: Expr) -> Expr:
        kernel = np.log1p(np.square(x / self.scale) / self.df)
        log_peak = log_rising_excess(self.df / 2, 0.5) + (LOG_2 - LOG_SQRT_2PI)
        return -0.5 * (self.df + 1) * kernel - np.log(self.scale) + log_peak

    def _log_tails(self, x: Expr) -> Tails:
        log_odds = 2 * np.log(x / self.scale) - np.log(self.df)
        return log_beta_tails(g.as_node(0.5), self.df / 2, log_odds)

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        return _representable(params["scale"] * np.abs(rng.standard_t(params["df"], shape)))


class Exponential(TwoTailed):
    """The exponential distribution, with density rate exp(−rate x) on x ≥ 0.

    Parameters
    ----------
    rate : array_like
        One over the mean, as in Stan and PyMC. SciPy and NumPy take the mean, as ``scale``.

    Examples
    --------
    >>> print(np.exp(bm.Exponential(1 / 10).log_survival(10).value).round(3))
    0.368
    """

    parameters = {"rate": supports.positive}
    support = supports.non_negative

    def __init__(self, rate: Any = 1.0) -> None:
        super().__init__(rate=rate)

    def log_density(self, x: Expr) -> Expr:
        return np.log(self.rate) - self.rate * x

    def _log_tails(self, x: Expr) -> Tails:
        return g.log1mexp(-self.rate * x), -self.rate * x

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        return rng.standard_exponential(shape) / params["rate"]


class Gamma(TwoTailed):
    """The gamma distribution, with density ∝ x^(alpha − 1) exp(−rate x) on x > 0.

    Its mean is alpha / rate and its variance alpha / rate².

    Parameters
    ----------
    alpha : array_like
        The shape, positive.
    rate : array_like
        Positive; ``beta`` in Stan and PyMC. SciPy and NumPy take ``scale=1 / rate``.

    Examples
    --------
    >>> third_arrival = bm.Gamma(3, rate=2)
    >>> print(np.exp(third_arrival.log_cdf(1).value).round(3))  # 1 - 5 exp(-2)
    0.323
    """

    parameters = {"alpha": supports.positive, "rate": supports.positive}
    support = supports.positive

    def __init__(self, alpha: Any, rate: Any = 1.0) -> None:
        super().__init__(alpha=alpha, rate=rate)

    def log_density(self, x: Expr) -> Expr:
        alpha, rate = self.alpha, self.rate
        return (alpha - 1) * np.log(x) - rate * x + (alpha * np.log(rate) - g.lgamma(alpha))

    def _log_tails(self, x: Expr) -> Tails:
        return log_gamma_tails(self.alpha, self.rate * x, np.log(self.rate) + np.log(x))

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        return _representable(rng.standard_gamma(params["alpha"], shape) / params["rate"])


class InverseGamma(TwoTailed):
    """The reciprocal of a gamma variable, with density ∝ x^(−alpha − 1) exp(−scale / x) on x > 0.

    Its mean is scale / (alpha − 1), for `alpha` above 1. It is conjugate for a normal variance.

    Parameters
    ----------
    alpha : array_like
        The shape, positive.
    scale : array_like
        The rate of that gamma variable; ``beta`` in Stan and PyMC.

    Examples
    --------
    >>> print(np.exp(bm.InverseGamma(3, 2).log_survival(1).value).round(3))  # 1 - 5 exp(-2)
    0.323
    """

    parameters = {"alpha": supports.positive, "scale": supports.positive}
    support = supports.positive

    def __init__(self, alpha: Any, scale: Any = 1.0) -> None:
        super().__init__(alpha=alpha, scale=scale)

    def log_density(self, x: Expr) -> Expr:
        alpha, scale = self.alpha, self.scale
        return -(alpha + 1) * np.log(x) - scale / x + (alpha * np.log(scale) - g.lgamma(alpha))

    def _log_tails(self, x: Expr) -> Tails:
        lower, upper = log_gamma_tails(self.alpha, self.scale / x, np.log(self.scale) - np.log(x))
        return upper, lower

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        return _representable(params["scale"] / rng.standard_gamma(params["alpha"], shape))


class Weibull(TwoTailed):
    """The Weibull distribution of lifetimes, with survival exp(−(x / scale)^k) on x > 0.

    In SciPy it is ``weibull_min(k, scale=scale)``.

    Parameters
    ----------
    k : array_like
        The shape, positive. The hazard rises with time if it is above 1, and falls if below.
    scale : array_like
        The time by which 63% have failed.

    Examples
    --------
    >>> bm.Weibull(2, scale=10).log_survival([10, 20]).value
    array([-1., -4.])
    """

    parameters = {"k": supports.positive, "scale": supports.positive}
    support = supports.positive

    def __init__(self, k: Any, scale: Any = 1.0) -> None:
        super().__init__(k=k, scale=scale)

    def _log_cumulative_hazard(self, x: Expr) -> Expr:
        return self.k * (np.log(x) - np.log(self.scale))

    def log_density(self, x: Expr) -> Expr:
        log_hazard = self._log_cumulative_hazard(x)
        return log_hazard - np.exp(log_hazard) - np.log(x) + np.log(self.k)

    def _log_tails(self, x: Expr) -> Tails:
        log_hazard = self._log_cumulative_hazard(x)
        upper = -np.exp(log_hazard)
        return np.where(log_hazard < -40, log_hazard, g.log1mexp(upper)), upper

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        return _representable(params["scale"] * rng.weibull(params["k"], shape))


class Beta(TwoTailed):
    """The beta distribution, with density ∝ x^(a − 1) (1 − x)^(b − 1) on 0 < x < 1.

    Data of exactly 0 or 1 are refused.

    Parameters
    ----------
    a, b : array_like
        Positive. The mean is a / (a + b), and the larger their sum, the smaller the spread.

    Examples
    --------
    >>> after_three_heads = bm.Beta(1 + 3, 1)
    >>> print(np.exp(after_three_heads.log_survival(0.5).value).round(4))
    0.9375
    """

    parameters = {"a": supports.positive, "b": supports.positive}
    support = supports.Interval(0, 1, closed=False)

    def __init__(self, a: Any, b: Any) -> None:
        super().__init__(a=a, b=b)

    def log_density(self, x: Expr) -> Expr:
        return (self.a - 1) * np.log(x) + (self.b - 1) * np.log1p(-x) - log_beta(self.a, self.b)

    def _log_tails(self, x: Expr) -> Tails:
        return log_beta_tails(self.a, self.b, np.log(x) - np.log1p(-x))

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        return _representable(rng.beta(params["a"], params["b"], shape), np.nextafter(1, 0))


class Uniform(TwoTailed):
    """Constant density on low ≤ x ≤ high.

    Parameters
    ----------
    low, high : array_like
        The ends, which may depend on unknowns. SciPy takes `low` and the width instead.

    Examples
    --------
    >>> np.exp(bm.Uniform(2, 6).log_density([3, 7]).value)
    array([0.25, 0.  ])
    """

    parameters = {"low": supports.real, "high": supports.real}

    def __init__(self, low: Any = 0.0, high: Any = 1.0) -> None:
        super().__init__(low=low, high=high)

    @property
    def support(self) -> supports.Interval:
        return supports.Interval(self.low, self.high)

    def conditions(self) -> Mapping[str, Expr]:
        return {"low < high": self.low < self.high}

    def log_density(self, x: Expr) -> Expr:
        return -np.log(self.high - self.low)

    def _log_tails(self, x: Expr) -> Tails:
        log_width = np.log(self.high - self.low)
        return np.log(x - self.low) - log_width, np.log(self.high - x) - log_width

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        return rng.uniform(params["low"], params["high"], shape)
