"""The checks that `Distribution` wraps around each method that a subclass writes."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesmc import graph as g
from bayesmc.errors import ModelError

from .borrowing import mended
from .checks import as_parameter
from .family import Family
from .mistakes import is_postponing, naming_its_arguments, postponed_faults
from .supports.base import Expr
from .supports.scalars import Range

Formula = Callable[[Any, Expr], Expr]


def _despite_faults(method: Formula) -> Formula:
    """Members with an invalid fixed parameter give NaN, an error unless `np.where` masks it."""

    @functools.wraps(method)
    def tolerant(self: Family, x: Any) -> Expr:
        if self._fault is None or not is_postponing():
            return method(self, x)
        sound, invalid = mended(self, np.ones(self.batch_shape, dtype=bool))
        if not invalid.any() or (result := method(sound, x)).is_constant:
            raise ModelError(self._fault)
        marker = g.constant(np.where(invalid, np.nan, 0.0))
        postponed_faults()[marker.core] = self._fault
        return result + marker

    return tolerant


def _guard_density(formula: Formula) -> Formula:
    @functools.wraps(formula)
    def log_density(self: Family, x: Any) -> Expr:
        x = as_parameter(self.family, "the value", x)
        if x.ndim and self.support.event_ndim and not self.event_shape:
            self = self.for_shape(x.shape)
        shape = self._result_shape(x)
        if x.is_constant and (on_bounds := self._on_bounds(given := x.value)) is not given:
            x = g.constant(on_bounds)
        result = g.as_node(formula(self, x))
        if result.ndim > len(shape) or (
            result.ndim < x.ndim - self.support.event_ndim
            and (x in set(g.toposort([result])) and not result.is_constant)
        ):
            raise ModelError(
                f"{self.family}.log_density returned shape {result.shape}, not {shape}; "
                "it must give one term for each value"
            )
        return self._guard_parameters(np.where(self.support.guard(x), result, -np.inf), shape)

    return _despite_faults(log_density)


def _guard_tail(formula: Formula, *, below: float, above: float) -> Formula:
    @functools.wraps(formula)
    def log_tail(self: Family, x: Any) -> Expr:
        x, support = as_parameter(self.family, "the value", x), self.support
        if not isinstance(support, Range):
            raise ModelError(f"{self.family} has no CDF, as its values are not single numbers")
        shape = self._result_shape(x)
        x = np.floor(x) if support.discrete else x
        result = np.where(x >= support.high, above, g.as_node(formula(self, x)))
        return self._guard_parameters(np.where(support.no_mass_up_to(x), below, result), shape)

    return _despite_faults(log_tail)


GUARDS: dict[str, Callable[[Any], Any]] = {
    "__init__": naming_its_arguments,
    "log_density": _guard_density,
    "log_cdf": functools.partial(_guard_tail, below=-np.inf, above=0.0),
    "log_survival": functools.partial(_guard_tail, below=0.0, above=-np.inf),
}
