"""Continuous distributions with one tail longer than the other."""

from typing import Any

import numpy as np

from bayesmc import graph as g

from . import supports
from .base import Arrays, Shape
from .bounded import TwoTailed
from .checks import one_of
from .incomplete import Tails, log_skew_normal_tail
from .special import LOG_2, LOG_SQRT_2PI
from .supports.base import Expr


def _by_side(is_left: Expr, log_tail: Expr) -> Tails:
    """Both tails, from the one on the side where the value lies."""
    log_rest = g.log1mexp(log_tail)
    return np.where(is_left, log_tail, log_rest), np.where(is_left, log_rest, log_tail)


class SkewNormal(TwoTailed):
    """The skew normal distribution, on the real line, with density 2 φ(z) Φ(alpha z) / scale.

    Here z = (x − loc) / scale.

    Parameters
    ----------
    loc, scale : array_like
        They are the mean and standard deviation only if `alpha` is 0.
    alpha : array_like
        The slant. Above 0, the right tail is the longer.

    References
    ----------
    Azzalini (1985). A class of distributions which includes the normal ones. Scandinavian Journal
    of Statistics 12.

    Examples
    --------
    >>> np.exp(bm.SkewNormal(0, 1, alpha=[0, 1]).log_survival(0).value)
    array([0.5 , 0.75])
    """

    parameters = {"loc": supports.real, "scale": supports.positive, "alpha": supports.real}

    def __init__(self, loc: Any, scale: Any, alpha: Any) -> None:
        super().__init__(loc=loc, scale=scale, alpha=alpha)

    def log_density(self, x: Expr) -> Expr:
        z = (x - self.loc) / self.scale
        normal = -0.5 * np.square(z) - np.log(self.scale) - LOG_SQRT_2PI
        return normal + g.log_ndtr(self.alpha * z) + LOG_2

    def _log_tails(self, x: Expr) -> Tails:
        z = (x - self.loc) / self.scale
        mirror: Expr = np.where(z < 0, 1.0, -1.0)
        left, alpha = mirror * z, mirror * self.alpha
        short = log_skew_normal_tail(left, np.where(alpha < 0, -alpha, alpha))
        both = LOG_2 + g.log_ndtr(left)  # the tails for alpha and for −alpha together
        return _by_side(z < 0, np.where(alpha < 0, both + g.log1mexp(short - both), short))

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        alpha, (folded, plain) = params["alpha"], rng.standard_normal((2, *shape))
        z = (alpha * np.abs(folded) + plain) / np.hypot(1, alpha)
        return params["loc"] + params["scale"] * z


class ExGaussian(TwoTailed):
    """A normal plus an independent exponential, on the real line, as for reaction times.

    Its mean is loc + tau and its variance scale² + tau². In SciPy it is
    ``exponnorm(tau / scale, loc, scale)``.

    Parameters
    ----------
    loc, scale : array_like
        The mean and standard deviation of the normal part.
    tau : array_like
        The mean of the exponential part. Stan's ``exp_mod_normal`` takes its reciprocal.

    Examples
    --------
    >>> reaction = bm.ExGaussian(400, 40, tau=100)
    >>> print(np.exp(reaction.log_survival(700).value).round(3))
    0.054
    """

    parameters = {"loc": supports.real, "scale": supports.positive, "tau": supports.positive}

    def __init__(self, loc: Any, scale: Any, tau: Any) -> None:
        super().__init__(loc=loc, scale=scale, tau=tau)

    def _log_delayed(self, x: Expr) -> Expr:
        """log P(the normal part ≤ x < the sum)."""
        z, k = (x - self.loc) / self.scale, self.scale / self.tau
        # The plain form subtracts two terms of size k² / 2, so a small tau needs the other.
        careful = -0.5 * np.square(z) - LOG_SQRT_2PI - np.log(g.inverse_mills(z - k))
        return np.where(z < k, careful, k * (k / 2 - z) + g.log_ndtr(z - k))

    def log_density(self, x: Expr) -> Expr:
        return self._log_delayed(x) - np.log(self.tau)

    def _log_tails(self, x: Expr) -> Tails:
        z, k = (x - self.loc) / self.scale, self.scale / self.tau
        delayed, below = self._log_delayed(x), g.log_ndtr(z)
        share = np.where(
            z < 0, np.log(g.inverse_mills(z) / g.inverse_mills(z - k)), delayed - below
        )
        return below + g.log1mexp(share), g.logaddexp(g.log_ndtr(-z), delayed)

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        delay = rng.exponential(params["tau"], shape)
        return rng.normal(params["loc"], params["scale"], shape) + delay


class AsymmetricLaplace(TwoTailed):
    """Exponential on each side of `loc`: the working likelihood of quantile regression.

    Give one of `kappa` and `quantile`.

    Parameters
    ----------
    loc : array_like
        The mode.
    scale : array_like
        Positive. Its meaning depends on which of the next two is given.
    kappa : array_like, optional
        The mean distance from `loc` is ``scale * kappa`` below and ``scale / kappa`` above, as in
        SciPy.
    quantile : array_like, optional
        The probability below `loc`. The density is then ∝ exp(−ρ(x − loc) / scale), for the check
        loss ρ of that quantile.

    References
    ----------
    Yu and Moyeed (2001). Bayesian quantile regression. Statistics and Probability Letters 54.

    Examples
    --------
    >>> print(np.exp(bm.AsymmetricLaplace(5, 1, quantile=0.9).log_cdf(5).value).round(3))
    0.9
    """

    parameters = {
        "loc": supports.real,
        "scale": supports.positive,
        "kappa": supports.positive,
        "quantile": supports.Interval(0, 1, closed=False),
    }

    def __init__(self, loc: Any, scale: Any, kappa: Any = None, *, quantile: Any = None) -> None:
        super().__init__(
            loc=loc, scale=scale, **one_of(self.family, kappa=kappa, quantile=quantile)
        )

    @staticmethod
    def _spreads(params: Any) -> tuple[Any, Any]:
        if "kappa" in params:
            return params["scale"] * params["kappa"], params["scale"] / params["kappa"]
        return params["scale"] / (1 - params["quantile"]), params["scale"] / params["quantile"]

    def log_density(self, x: Expr) -> Expr:
        (below, above), offset = self._spreads(self.params), x - self.loc
        return np.where(offset < 0, offset / below, -offset / above) - np.log(below + above)

    def _log_tails(self, x: Expr) -> Tails:
        (below, above), offset = self._spreads(self.params), x - self.loc
        left = offset / below - np.log1p(above / below)
        right = -offset / above - np.log1p(below / above)
        return _by_side(offset < 0, np.where(offset < 0, left, right))

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        below, above = self._spreads(params)
        return params["loc"] + rng.exponential(above, shape) - rng.exponential(below, shape)


class InverseGaussian(TwoTailed):
    """The inverse Gaussian or Wald distribution of first passage times, on x > 0.

    Its density is √(lam / (2π x³)) exp(−lam (x − mean)² / (2 mean² x)). In SciPy it is
    ``invgauss(mean / lam, scale=lam)``.

    Parameters
    ----------
    mean : array_like
        Positive.
    lam : array_like
        The shape, positive. The variance is mean³ / lam.

    Examples
    --------
    >>> print(np.exp(bm.InverseGaussian(1, lam=1).log_cdf(1).value).round(3))
    0.668
    """

    parameters = {"mean": supports.positive, "lam": supports.positive}
    support = supports.positive

    def __init__(self, mean: Any, lam: Any) -> None:
        super().__init__(mean=mean, lam=lam)

    def log_density(self, x: Expr) -> Expr:
        misfit = self.lam * np.square(x / self.mean - 1) / x
        return 0.5 * (np.log(self.lam) - 3 * np.log(x) - misfit) - LOG_SQRT_2PI

    def _log_tails(self, x: Expr) -> Tails:
        root = np.sqrt(self.lam / x)
        z, far = root * (x / self.mean - 1), root * (x / self.mean + 1)
        # Each tail is φ(z) times a sum or a difference of Mills ratios.
        near = np.where(z < 0, z, -z)
        share = g.inverse_mills(near) / g.inverse_mills(-far)
        return _by_side(z < 0, g.log_ndtr(near) + np.log1p(np.where(z < 0, share, -share)))

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        # Michael, Schucany and Haas (1976), from the larger root, which does not cancel.
        half = params["mean"] / params["lam"] * rng.chisquare(1, shape) / 2
        ratio = 1 + half + np.sqrt(half) * np.sqrt(half + 2)
        return params["mean"] * np.where(rng.random(shape) * (1 + ratio) < 1, ratio, 1 / ratio)
