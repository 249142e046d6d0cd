"""What every support provides."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias

import numpy as np

from bayesmc import graph as g

Shape = tuple[int, ...]

# A `g.Node`. NumPy's type stubs cannot know that its functions return one when they are given one.
Expr: TypeAlias = Any


class Support:
    """A set of values, with a smooth one-to-one map onto it from unconstrained space.

    The same sets describe what a distribution can produce and what a parameter may be.
    ``str(support)`` reads as the end of the sentence "the value must be ...".

    Examples
    --------
    >>> isinstance(bm.Gamma(2, 1).support, bm.supports.Support)
    True
    """

    discrete = False
    event_ndim = 0  # trailing axes that make up one value: 1 for vectors, 2 for matrices

    def contains(self, value: Expr) -> Expr:
        """Whether each value is in the set. The result broadcasts against the batch axes."""
        return g.as_node(True)

    def guard(self, value: Expr) -> Expr:
        """What a density tests of its value."""
        return self.contains(value)

    def flaw(self, value: np.ndarray) -> str | None:
        """What keeps one value out of the set, in words, if a look at it would not tell."""
        return None

    def representable(self, value: Any) -> Any:
        """Which entries, of an array or a node, are numbers that this set could hold at all."""
        return np.abs(value) < np.inf

    def known_part(self) -> "Support":
        """This set without the limits that depend on unknowns, for checking data."""
        return self

    def free_shape(self, shape: Shape) -> Shape:
        """The shape of the unconstrained array behind a value of `shape`."""
        return shape

    def constrain(self, free: Expr) -> tuple[Expr, Expr]:
        """The value, and the log Jacobian determinant of the whole map as a scalar."""
        return free, g.as_node(0.0)

    def unconstrain(self, value: Expr) -> Expr:
        """The inverse of `constrain`."""
        return value

    def __repr__(self) -> str:
        return f"<support: {self}>"


_given: ContextVar[Support | None] = ContextVar("given", default=None)


@contextmanager
def given_inside(support: Support) -> Iterator[None]:
    """Inside, the value of a density is known to lie in `support`."""
    token = _given.set(support)
    try:
        yield
    finally:
        _given.reset(token)


def is_given(kind: type) -> bool:
    return isinstance(_given.get(), kind)


def everywhere(condition: Expr) -> bool:
    """Whether the condition is known to hold for every element."""
    return bool(condition.is_constant and np.all(condition.value))


def nowhere(condition: Expr) -> bool:
    """Whether the condition is known to fail for every element."""
    return bool(condition.is_constant and not np.any(condition.value))


def is_finite(bound: Expr) -> Expr:
    """Where a bound is finite. Overflow aside, most expressions always are."""
    if bound.number is not None:
        return g.full(bound.shape, abs(bound.number) < np.inf)
    if not bound.is_constant and not bound.may_be_infinite:
        return g.as_node(True)
    return np.abs(bound) < np.inf
