"""Outcomes with more zeros, or other zeros, than their family allows for."""

from typing import Any

import numpy as np

from bayesmc import graph as g
from bayesmc.errors import ModelError

from . import supports
from .base import Arrays, Distribution, Shape
from .composite import Composite, params_of
from .supports.base import Expr
from .supports.scalars import Clamped, Integers, Interval, Range
from .truncated import Truncated


class ZeroOr(Composite):
    """Zero with probability `p_zero`, and otherwise a draw from the part "dist"."""

    parameters = {"p_zero": supports.unit_interval}

    @property
    def dist(self) -> Distribution:
        return self.parts["dist"]

    @property
    def support(self) -> Range:
        inner = self.dist.support
        return (Integers if inner.discrete else Clamped)(0, inner.high)

    def _check_parts(self) -> None:
        inner = self.dist.support
        if not (self.proper and isinstance(inner, Integers | Interval) and inner.low.range[0] >= 0):
            raise ModelError(
                f"{self.family} needs a proper distribution of counts or of positive numbers, "
                f"but a value of {self.dist.family} is {inner}"
            )

    def log_density(self, x: Expr) -> Expr:
        log_zero, log_rest = np.log(self.p_zero), np.log1p(-self.p_zero) + self.dist.log_density(x)
        if self.dist.support.no_mass_up_to(g.as_node(0.0)).number != 1:
            log_zero = g.logaddexp(log_zero, log_rest)
        return np.where(x == 0, log_zero, log_rest)

    def log_cdf(self, x: Expr) -> Expr:
        return g.logaddexp(np.log(self.p_zero), np.log1p(-self.p_zero) + self.dist.log_cdf(x))

    def log_survival(self, x: Expr) -> Expr:
        return np.log1p(-self.p_zero) + self.dist.log_survival(x)

    def check_data(self, values: np.ndarray) -> np.ndarray:
        values = super().check_data(values)
        self.dist.check_data(np.where(values == 0, np.nan, values))
        return values

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        draws = self.dist.draw(rng, shape, params_of("dist", params))
        return np.where(rng.random(shape) < params["p_zero"], 0.0, draws)


class ZeroInflated(ZeroOr):
    """0 with probability `p_zero`, and otherwise a count from `dist`, which may be 0 as well.

    Parameters
    ----------
    dist : Distribution
        Of counts, such as `Poisson` or `NegativeBinomial`.
    p_zero : array_like
        The probability of an extra zero. The ``psi`` of PyMC is 1 − p_zero.

    References
    ----------
    Lambert (1992). Zero-inflated Poisson regression, with an application to defects in
    manufacturing. Technometrics 34.

    Examples
    --------
    >>> catch = bm.ZeroInflated(bm.Poisson(2), p_zero=0.3)
    >>> print(np.exp(catch.log_density(0).value).round(3))  # 0.3 + 0.7 exp(-2)
    0.395
    """

    def __init__(self, dist: Distribution, p_zero: Any) -> None:
        super().__init__({"dist": dist}, p_zero=p_zero)


class Hurdle(ZeroOr):
    """0 with probability `p_zero`, and otherwise a draw from `dist` given that it is positive.

    Parameters
    ----------
    dist : Distribution
        Of counts, which are truncated at 1, or of positive numbers.
    p_zero : array_like
        The whole probability of zero. The ``psi`` of PyMC is 1 − p_zero.

    References
    ----------
    Mullahy (1986). Specification and testing of some modified count data models. Journal of
    Econometrics 33.

    Examples
    --------
    >>> rainfall = bm.Hurdle(bm.Gamma(2, 0.5), p_zero=0.3)
    >>> print(np.exp(rainfall.log_survival(0).value).round(3))
    0.7
    """

    def __init__(self, dist: Distribution, p_zero: Any) -> None:
        if isinstance(dist, Distribution) and isinstance(dist.support, Integers):
            dist = Truncated(dist, low=1) if dist.support.low.range[0] >= 0 else dist
        super().__init__({"dist": dist}, p_zero=p_zero)
