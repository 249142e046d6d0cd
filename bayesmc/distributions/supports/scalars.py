"""Supports of single numbers: intervals of the real line and ranges of integers."""

import copy
from typing import Any, Self

import numpy as np

from bayesmc import graph as g
from bayesmc.errors import ModelError

from .base import Expr, Support, everywhere, is_finite, nowhere


class Range(Support):
    """Numbers between two bounds, each an array that may be infinite or depend on unknowns."""

    noun = "number"
    closed = True

    def __init__(self, low: Any = None, high: Any = None) -> None:
        self.low = g.as_node(-np.inf if low is None else low)
        self.high = g.as_node(np.inf if high is None else high)

    def between(self, low: Any, high: Any) -> Self:
        """The same kind of set with other bounds."""
        other = copy.copy(self)
        other.low, other.high = g.as_node(low), g.as_node(high)
        return other

    def known_part(self) -> Self:
        return self.between(
            self.low if self.low.is_constant else -np.inf,
            self.high if self.high.is_constant else np.inf,
        )

    def contains(self, value: Expr) -> Expr:
        inside = g.as_node(True)
        if not nowhere(is_finite(self.low)):
            inside = value >= self.low if self.closed else value > self.low
        if not nowhere(is_finite(self.high)):
            inside = inside & (value <= self.high if self.closed else value < self.high)
        return inside

    def no_mass_up_to(self, value: Expr) -> Expr:
        """Where P(X ≤ value) is 0 for every distribution on this set."""
        return value <= self.low

    def __str__(self) -> str:
        words = ("at least", "at most") if self.closed else ("greater than", "less than")
        limits = [
            f"{word} {_describe(bound, side)}"
            for word, bound, side in zip(
                words, (self.low, self.high), ("lower", "upper"), strict=True
            )
            if not nowhere(is_finite(bound))
        ]
        return f"a {self.noun} that is {' and '.join(limits)}" if limits else f"a {self.noun}"


def _describe(bound: Expr, side: str) -> str:
    if bound.is_constant and np.unique(bound.value).size == 1:
        return f"{bound.value.flat[0]:.15g}"
    return f"its {side} bound"


class Interval(Range):
    """Real numbers between two bounds, which may be arrays or depend on unknowns.

    One finite bound is removed by a logarithm and two by a logit, element by element.

    Parameters
    ----------
    low, high : array_like, optional
        The bounds. One that is left out is infinite.
    closed : bool
        Whether the bounds belong to the set.

    Examples
    --------
    >>> class Epanechnikov(bm.Distribution):
    ...     support = bm.supports.Interval(-1, 1, closed=False)
    ...     def log_density(self, x):
    ...         return np.log(0.75 * (1 - x**2))
    >>> np.exp(Epanechnikov().log_density([0, 2]).value)
    array([0.75, 0.  ])
    """

    noun = "finite number"

    def __init__(self, low: Any = None, high: Any = None, *, closed: bool = True) -> None:
        super().__init__(low, high)
        self.closed = closed

    def constrain(self, free: Expr) -> tuple[Expr, Expr]:
        low, high = self.low, self.high
        if (low.number, high.number) == (-np.inf, np.inf):
            return free, g.as_node(0.0)
        width = high - low
        inside: Expr = low + width * g.expit(free)
        if not everywhere(low == 0):
            # Measuring from the nearer end keeps precision there, and never rounds past it.
            inside = np.where(free < 0, inside, high - width * g.expit(-free))
        value = self._by_case(inside, low + np.exp(free), high - np.exp(free), free)
        log_slope = np.log(width) + g.log_expit(free) + g.log_expit(-free)
        return value, np.sum(self._by_case(log_slope, free, free, g.as_node(0.0)))

    def unconstrain(self, value: Expr) -> Expr:
        above, below = np.log(value - self.low), np.log(self.high - value)
        return self._by_case(above - below, above, below, value)

    def _by_case(self, both: Expr, low: Expr, high: Expr, neither: Expr) -> Expr:
        """Choose for each element by which of its bounds are finite."""
        has_low, has_high = is_finite(self.low), is_finite(self.high)
        return np.where(has_low, np.where(has_high, both, low), np.where(has_high, high, neither))


class Integers(Range):
    """Whole numbers between two bounds, both included.

    Parameters
    ----------
    low, high : array_like, optional
        The bounds. One that is left out is infinite.

    Examples
    --------
    >>> class Die(bm.Distribution):
    ...     support = bm.supports.Integers(1, 6)
    ...     def log_density(self, x):
    ...         return -np.log(6)
    >>> np.exp(Die().log_density([6, 7]).value).round(3)
    array([0.167, 0.   ])
    """

    noun = "whole number"
    discrete = True

    def contains(self, value: Expr) -> Expr:
        return super().contains(value) & (np.floor(value) == value)

    def no_mass_up_to(self, value: Expr) -> Expr:
        return value < self.low


class Clamped(Range):
    """An interval whose ends carry probability of their own, as censoring leaves them."""

    noun = "finite number"

    def no_mass_up_to(self, value: Expr) -> Expr:
        return (value < self.low) | (value == -np.inf)

    def constrain(self, free: Expr) -> tuple[Expr, Expr]:
        raise ModelError(
            "a censored continuous quantity cannot be an unknown, as it is partly discrete, and "
            "nor can one with a point mass at zero; "
            "declare the uncensored quantity with m.prior and apply np.clip to it, or use "
            'missing="drop" for missing outcomes'
        )


class Extended(Support):
    """Numbers and infinities, or −inf alone: a domain for bounds and for log weights."""

    def __init__(self, *, below_only: bool = False) -> None:
        self.below_only = below_only

    def representable(self, value: Any) -> Any:
        return value < np.inf if self.below_only else value <= np.inf

    def __str__(self) -> str:
        return "a number or -inf" if self.below_only else "a number or an infinity"
