"""Truncation, where values beyond a bound never occur, and censoring, where they are recorded as
the bound. Both need only the density and the two tails of the original distribution."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesmc import graph as g
from bayesmc.errors import ModelError

from .base import Arrays, Distribution, Shape
from .composite import Composite, params_of
from .inversion import draw_by_inversion, flatten
from .supports.base import Expr, everywhere, is_finite, nowhere
from .supports.scalars import Clamped, Extended, Integers, Interval, Range


class Restricted(Composite):
    """A distribution of single numbers, with bounds. A bound that is left out is infinite."""

    parameters = {"low": Extended(), "high": Extended()}

    def __init__(self, dist: Distribution, low: Any = None, high: Any = None) -> None:
        bounds = {"low": low, "high": high}
        super().__init__({"dist": dist}, **{k: v for k, v in bounds.items() if v is not None})

    @property
    def dist(self) -> Distribution:
        return self.parts["dist"]

    @property
    def low(self) -> Expr:
        return self.params.get("low", g.as_node(-np.inf))

    @property
    def high(self) -> Expr:
        return self.params.get("high", g.as_node(np.inf))

    def _check_parts(self) -> None:
        name = self.dist.family
        if not isinstance(self.dist.support, Range):
            raise ModelError(f"{self.family} needs a distribution of single numbers, not {name}")
        if isinstance(self.dist.support, Clamped):
            raise ModelError(
                f"{self.family} cannot hold a censored continuous distribution; truncate first, "
                "and then censor once with both bounds"
            )
        if self.dist.proper and not self.dist.has_cdf:
            raise ModelError(
                f"{self.family} needs the CDF of {name}; give that class a log_cdf(self, x) method"
            )

    def _just_below(self, x: Expr) -> Expr:
        """The point at which the CDF is P(X < x)."""
        return np.ceil(x) - 1 if self.dist.support.discrete else x


def _tighter(choose: Any, bound: Expr, other: Expr) -> Expr:
    if nowhere(is_finite(other)):
        return bound
    return other if nowhere(is_finite(bound)) else choose(bound, other)


class Truncated(Restricted):
    """A distribution given that low ≤ X ≤ high: values beyond a bound never occur.

    The density is divided by the probability of that range. If such values occur and are recorded
    as the bound, use `Censored`.

    Parameters
    ----------
    dist : Distribution
        Of single numbers, continuous or discrete, with a `log_cdf`.
    low, high : array_like, optional
        The bounds, both included, which may depend on unknowns. One that is left out is infinite.
        They are in the units of the data, where SciPy's ``truncnorm`` standardises them.

    Examples
    --------
    >>> at_least_one = bm.Truncated(bm.Binomial(2, 0.5), low=1)
    >>> np.exp(at_least_one.log_density([0, 1, 2]).value).round(3)
    array([0.   , 0.667, 0.333])
    """

    def _check_parts(self) -> None:
        super()._check_parts()
        if not self.proper and all(everywhere(is_finite(end)) for end in self._ends()):
            raise ModelError(
                f"Truncated cannot normalise the improper {self.dist.family}; for a constant "
                "density between two bounds, use bm.Uniform(low, high)"
            )

    def _ends(self) -> tuple[Expr, Expr]:
        """The bounds, narrowed to the support of the original distribution."""
        inner, low, high = self.dist.support, self.low, self.high
        if inner.discrete:
            low, high = np.ceil(low), np.floor(high)
        return _tighter(np.maximum, low, inner.low), _tighter(np.minimum, high, inner.high)

    @property
    def support(self) -> Range:
        return (Integers if self.dist.support.discrete else Interval)(*self._ends())

    def conditions(self) -> Mapping[str, Expr]:
        low, high = self._ends()
        ordered = low <= high if self.dist.support.discrete else low < high
        return {
            f"low below high, with some of the support of {self.dist.family} between them": ordered,
            "some probability between low and high": self._log_mass() > -np.inf,
        }

    def _log_mass(self) -> Expr:
        if not self.proper:
            return g.as_node(0.0)
        return self.dist._log_mass_between(self._just_below(self.low), self.high)

    def log_density(self, x: Expr) -> Expr:
        return self.dist.log_density(x) - self._log_mass()

    def log_cdf(self, x: Expr) -> Expr:
        return self.dist._log_mass_between(self._just_below(self.low), x) - self._log_mass()

    def log_survival(self, x: Expr) -> Expr:
        return self.dist._log_mass_between(x, self.high) - self._log_mass()

    def _log_mass_between(self, low: Expr, high: Expr) -> Expr:
        # The original may know this better than a difference of tails does, as a mixture can.
        low = _tighter(np.maximum, low, self._just_below(self.low))
        high = _tighter(np.minimum, high, self.high)
        return self.dist._log_mass_between(low, high) - self._log_mass()

    def check_data(self, values: np.ndarray) -> np.ndarray:
        return self.dist.check_data(super().check_data(values))

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        """By rejection while that pays, and then by inversion."""
        out = np.empty(math.prod(shape))
        todo = np.arange(out.size)
        poor_rounds = 0
        while todo.size and poor_rounds < 4:
            rows = flatten(self, shape, params, todo)
            draws = self.dist.draw(rng, todo.shape, params_of("dist", rows))
            kept = (rows.get("low", -np.inf) <= draws) & (draws <= rows.get("high", np.inf))
            out[todo[kept]] = draws[kept]
            poor_rounds += kept.mean() < 0.02
            todo = todo[~kept]
        if todo.size:
            out[todo] = draw_by_inversion(self, rng, todo.shape, flatten(self, shape, params, todo))
        return out.reshape(shape)


class Censored(Restricted):
    """A distribution clipped to its bounds: a value equal to one stands for all those beyond it.

    Such a value has the probability P(X ≤ low) or P(X ≥ high), and any other keeps its density.

    Parameters
    ----------
    dist : Distribution
        Of single numbers, continuous or discrete, with a `log_cdf`.
    low, high : array_like, optional
        The bounds. Where they differ between observations, give arrays, with ±inf where there is
        none.

    Examples
    --------
    >>> @bm.model
    ... def survival(m, time, lost):
    ...     lifetime = bm.Exponential(m.prior("rate", bm.HalfFlat()))
    ...     m.observe("time", bm.Censored(lifetime, high=np.where(lost, time, np.inf)), time)
    >>> model = survival(time=[1, 2, 3, 4], lost=[False, True, False, False])
    >>> print(bm.mcem(model, "rate", seed=1).params["rate"].round(2))  # 3 deaths in 10 years
    0.3
    """

    def _check_parts(self) -> None:
        super()._check_parts()
        if not self.proper:
            raise ModelError(f"Censored needs a proper distribution, not {self.dist.family}")

    @property
    def support(self) -> Range:
        inner = self.dist.support
        # Clipping the ends is right even if the whole support lies beyond a bound.
        low, high = (
            np.minimum(np.maximum(end, self.low), self.high) if not nowhere(is_finite(end)) else own
            for end, own in ((inner.low, self.low), (inner.high, self.high))
        )
        return (Integers if self.dist.support.discrete else Clamped)(low, high)

    def conditions(self) -> Mapping[str, Expr]:
        found = {"low < high": self.low < self.high}
        if self.dist.support.discrete:
            found["whole numbers as the bounds of a discrete distribution"] = (
                np.floor(self.low) == self.low
            ) & (np.floor(self.high) == self.high)
        return found

    def _sharp_bounds(self) -> list[tuple[Expr, np.ufunc]]:
        own = [] if self.dist.support.discrete else [self.low, self.high]
        return [*super()._sharp_bounds(), *((bound, np.not_equal) for bound in own)]

    def log_density(self, x: Expr) -> Expr:
        dist, result = self.dist, self.dist.log_density(x)
        if "low" in self.params:
            result = np.where(x == self.low, dist.log_cdf(self.low), result)
        if "high" in self.params:
            at_least_high = dist.log_survival(self._just_below(self.high))
            result = np.where(x == self.high, at_least_high, result)
        return result

    def log_cdf(self, x: Expr) -> Expr:
        return self.dist.log_cdf(x)

    def log_survival(self, x: Expr) -> Expr:
        return self.dist.log_survival(x)

    def check_data(self, values: np.ndarray) -> np.ndarray:
        values = super().check_data(values)
        if self.low.is_constant and self.high.is_constant:
            exact = (values != self.low.value) & (values != self.high.value)
            self.dist.check_data(np.where(exact, values, np.nan))
        return values

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        draws = self.dist.draw(rng, shape, params_of("dist", params))
        return np.clip(draws, params.get("low", -np.inf), params.get("high", np.inf))
