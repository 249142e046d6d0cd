"""Distributions of binary outcomes and counts.

Each mass function is the plain sum of terms, of which those in the data alone fold away. Past
`HUGE` the terms cancel to few digits, and the saddle-point forms in `special` take over. Once
data are bound, only the form that they need remains.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesmc import graph as g
from bayesmc.errors import ModelError

from . import supports
from .base import Arrays, Shape
from .bounded import TwoTailed
from .checks import at, first_true, one_of
from .incomplete import Tails, log_beta_tails, log_gamma_tails
from .links import binary_link, chance, log_chances
from .special import HUGE, log_binomial_term, log_poisson_term, log_rising_excess
from .supports.base import Expr

_LINKS = {"p": supports.unit_interval, "logit": supports.real, "probit": supports.real}


class Bernoulli(TwoTailed):
    """A binary outcome, 0 or 1. Data may also be booleans, or −1 and +1.

    Give one of `p`, `logit` and `probit`.

    Parameters
    ----------
    p : array_like, optional
        The probability of 1.
    logit : array_like, optional
        Its log odds, for logistic regression.
    probit : array_like, optional
        Its standard normal quantile, for probit regression.

    Examples
    --------
    >>> np.exp(bm.Bernoulli(logit=np.log(3)).log_density([0, 1]).value)
    array([0.25, 0.75])
    """

    parameters = _LINKS
    support = supports.Integers(0, 1)

    def __init__(self, p: Any = None, *, logit: Any = None, probit: Any = None) -> None:
        super().__init__(**one_of(self.family, p=p, logit=logit, probit=probit))

    def log_density(self, x: Expr) -> Expr:
        if link := binary_link(self.params):
            log_inverse, eta = link
            return log_inverse((2 * x - 1) * eta)
        log_p, log_q = log_chances(self.params)
        return g.times(x, log_p) + g.times(1 - x, log_q)

    def _log_tails(self, x: Expr) -> Tails:
        log_p, log_q = log_chances(self.params)
        return log_q, log_p

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        return rng.random(shape) < chance(params)

    def _recode(self, values: np.ndarray) -> np.ndarray:
        negative = values == -1
        if negative.any() and (values == 0).any():
            raise ModelError(
                f"binary outcomes hold both -1{at(first_true(negative))} and "
                f"0{at(first_true(values == 0))}; code them as 0/1 or as -1/+1, and write a "
                "missing outcome as NaN"
            )
        return np.where(negative, 0.0, values)


class Counting(TwoTailed):
    """A distribution on 0, 1, 2, ... whose tails take a quadrature, except at 0."""

    def _log_integrated_tails(self, x: Expr) -> Tails:
        raise NotImplementedError

    def _log_tails(self, x: Expr) -> Tails:
        if x.number != 0:
            return self._log_integrated_tails(x)
        # Truncating at 1, as hurdle models do, is by far the commonest use.
        log_zero = self.log_density(x)
        return log_zero, g.log1mexp(log_zero)


class Binomial(Counting):
    """The successes, 0 … n, in `n` independent trials.

    Give one of `p`, `logit` and `probit`.

    Parameters
    ----------
    n : array_like
        The number of trials.
    p : array_like, optional
        The probability of success in each.
    logit : array_like, optional
        Its log odds.
    probit : array_like, optional
        Its standard normal quantile.

    Examples
    --------
    >>> print(np.exp(bm.Binomial(10, 0.5).log_survival(7).value).round(3))  # 8 heads or more
    0.055
    """

    parameters = {"n": supports.counts, **_LINKS}

    def __init__(self, n: Any, p: Any = None, *, logit: Any = None, probit: Any = None) -> None:
        super().__init__(n=n, **one_of(self.family, p=p, logit=logit, probit=probit))

    @property
    def support(self) -> supports.Integers:
        return supports.Integers(0, self.n)

    def log_density(self, x: Expr) -> Expr:
        n, (log_p, log_q) = self.n, log_chances(self.params)
        log_ways = g.lgamma(n + 1) - g.lgamma(x + 1) - g.lgamma(n - x + 1)
        plain = g.times(x, log_p) + g.times(n - x, log_q) + log_ways
        return np.where(n > HUGE, log_binomial_term(x, n - x, log_p, log_q), plain)

    def _log_integrated_tails(self, x: Expr) -> Tails:
        log_p, log_q = log_chances(self.params)
        return log_beta_tails(self.n - x, x + 1, log_q - log_p)

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        return rng.binomial(params["n"].astype(np.int64), chance(params), shape)


def _draw_poisson(rng: np.random.Generator, rate: np.ndarray, shape: Shape) -> np.ndarray:
    # NumPy's sampler loses accuracy, and then refuses, at rates that a vague prior can give.
    # There the normal limit is off by less than 1e-6 in probability.
    vast = rate > 1e11
    draws = rng.poisson(np.where(vast, 0, rate), shape)
    if not vast.any():
        return draws
    rate = np.minimum(rate, np.finfo(float).max)
    return np.where(vast, np.rint(rng.normal(rate, np.sqrt(rate), shape)), draws)


class Poisson(Counting):
    """Counts 0, 1, 2, …, with probability rate^x exp(−rate) / x!.

    Give one of `rate` and `log_rate`.

    Parameters
    ----------
    rate : array_like, optional
        The mean, which is also the variance. It may be 0.
    log_rate : array_like, optional
        Its logarithm, for a log link. Add the log of any exposure to it.

    Examples
    --------
    >>> np.exp(bm.Poisson(2).log_density([0, 1, 2]).value).round(3)
    array([0.135, 0.271, 0.271])
    """

    parameters = {"rate": supports.non_negative, "log_rate": supports.real}
    support = supports.counts

    def __init__(self, rate: Any = None, *, log_rate: Any = None) -> None:
        super().__init__(**one_of(self.family, rate=rate, log_rate=log_rate))

    def _rate_and_log(self) -> tuple[Expr, Expr]:
        if "rate" in self.params:
            return self.rate, np.log(self.rate)
        return np.exp(self.log_rate), self.log_rate

    def log_density(self, x: Expr) -> Expr:
        rate, log_rate = self._rate_and_log()
        plain = g.times(x, log_rate) - rate - g.lgamma(x + 1)
        return np.where(x > HUGE, log_poisson_term(x, rate, log_rate), plain)

    def _log_integrated_tails(self, x: Expr) -> Tails:
        lower, upper = log_gamma_tails(x + 1, *self._rate_and_log())
        return upper, lower

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        rate = params["rate"] if "rate" in params else np.exp(params["log_rate"])
        return _draw_poisson(rng, rate, shape)


class NegativeBinomial(Counting):
    """Overdispersed counts 0, 1, 2, …: a Poisson whose rate has a gamma distribution.

    It is Stan's ``neg_binomial_2`` and PyMC's ``NegativeBinomial(mu, alpha)``. In SciPy it is
    ``nbinom(dispersion, dispersion / (dispersion + mean))``.

    Parameters
    ----------
    mean : array_like
        The mean, at least 0.
    dispersion : array_like
        The shape of that gamma. The variance is mean + mean² / dispersion, so a larger value is
        nearer to a Poisson. The ``alpha`` of statsmodels is its reciprocal.

    Examples
    --------
    >>> np.exp(bm.NegativeBinomial(2, dispersion=[1, 1000]).log_density(0).value).round(2)
    array([0.33, 0.14])
    """

    parameters = {"mean": supports.non_negative, "dispersion": supports.positive}
    support = supports.counts

    def __init__(self, mean: Any, dispersion: Any) -> None:
        super().__init__(mean=mean, dispersion=dispersion)

    def log_density(self, x: Expr) -> Expr:
        size, log_mean = self.dispersion, np.log(self.mean)
        log_odds = log_mean - np.log(size)
        # Each term tends to its Poisson counterpart, or to 0, as the dispersion grows.
        plain = (
            g.times(x, log_mean)
            - (x + size) * g.softplus(log_odds)
            + log_rising_excess(size, x)
            - g.lgamma(x + 1)
        )
        binomial = log_binomial_term(x, size, g.log_expit(log_odds), g.log_expit(-log_odds))
        return np.where(x > HUGE, binomial - np.log1p(x / size), plain)

    def _log_integrated_tails(self, x: Expr) -> Tails:
        return log_beta_tails(self.dispersion, x + 1, np.log(self.dispersion) - np.log(self.mean))

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        size = params["dispersion"]
        return _draw_poisson(rng, rng.standard_gamma(size, shape) / size * params["mean"], shape)


class Geometric(TwoTailed):
    """Trials up to and including the first success: 1, 2, …, with probability p (1 − p)^(x − 1).

    SciPy and PyMC count in the same way. R and NumPyro count the failures, from 0.

    Parameters
    ----------
    p : array_like
        The probability of success in each trial, above 0.

    Examples
    --------
    >>> np.exp(bm.Geometric(0.5).log_density([0, 1, 2]).value)
    array([0.  , 0.5 , 0.25])
    """

    parameters = {"p": supports.unit_interval}
    support = supports.Integers(1)

    def __init__(self, p: Any) -> None:
        super().__init__(p=p)

    def conditions(self) -> Mapping[str, Expr]:
        return {"p > 0": self.p > 0}

    def log_density(self, x: Expr) -> Expr:
        log_p, log_q = log_chances(self.params)
        return g.times(x - 1, log_q) + log_p

    def _log_tails(self, x: Expr) -> Tails:
        upper = x * log_chances(self.params)[1]
        return g.log1mexp(upper), upper

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        # By inversion, as NumPy's sampler stops at the largest 64-bit integer.
        return 1 + np.floor(rng.standard_exponential(shape) / -np.log1p(-params["p"]))


class DiscreteUniform(TwoTailed):
    """Each whole number from `low` to `high` with equal probability, as for a change point.

    Parameters
    ----------
    low, high : array_like
        The ends, both included. SciPy's ``randint`` leaves out `high`.

    Examples
    --------
    >>> np.exp(bm.DiscreteUniform(1, 4).log_density([1, 4, 5]).value)
    array([0.25, 0.25, 0.  ])
    """

    parameters = {"low": supports.Integers(), "high": supports.Integers()}

    def __init__(self, low: Any, high: Any) -> None:
        super().__init__(low=low, high=high)

    @property
    def support(self) -> supports.Integers:
        return supports.Integers(self.low, self.high)

    def conditions(self) -> Mapping[str, Expr]:
        return {"low <= high": self.low <= self.high}

    def log_density(self, x: Expr) -> Expr:
        return -np.log(self.high - self.low + 1)

    def _log_tails(self, x: Expr) -> Tails:
        log_count = np.log(self.high - self.low + 1)
        return np.log(x - self.low + 1) - log_count, np.log(self.high - x) - log_count

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        low, high = params["low"].astype(np.int64), params["high"].astype(np.int64)
        return rng.integers(low, high, shape, endpoint=True)
