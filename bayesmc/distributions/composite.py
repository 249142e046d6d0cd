"""The base class of distributions that are built from others."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from bayesmc import graph as g
from bayesmc.errors import ModelError

from .base import Distribution
from .checks import as_parameter, common_shape
from .supports.base import Expr, Shape, Support
from .supports.scalars import Range


class Composite(Distribution):
    """A distribution with `parts`, whose parameters appear in `params` as "part.parameter".

    One flat dictionary then holds every node that the distribution depends on, and the layers
    above need not know that it is composite.
    """

    parts: dict[str, Distribution]

    def __init__(self, parts: Mapping[str, Any], **own: Any) -> None:
        for label, part in parts.items():
            if not isinstance(part, Distribution) or not part.has_density:
                raise ModelError(
                    f"{self.family}: {label} must be a distribution with a density, such as "
                    f"bm.Normal(0, 1), not {part!r}"
                )
        self.parts = dict(parts)
        self.params = {name: as_parameter(self.family, name, value) for name, value in own.items()}
        self._check_parameters()
        for label, part in parts.items():
            self.params |= {f"{label}.{name}": node for name, node in part.params.items()}
            self._fault = self._fault or part._fault
        self.proper = all(part.proper for part in parts.values())
        self._check_parts()
        self.batch_shape = common_shape(self.family, self._batch_shapes())
        self._check_conditions()

    def _check_parts(self) -> None:
        """Refuse parts that this kind of distribution cannot be built from."""

    @property
    def has_cdf(self) -> bool:
        return isinstance(self.support, Range) and all(p.has_cdf for p in self.parts.values())

    @property
    def can_draw(self) -> bool:
        return self.proper and all(part.can_draw for part in self.parts.values())

    def _check_again(self) -> None:
        for part in self.parts.values():
            part._check_again()
        super()._check_again()

    def describe(self, write: Callable[[Expr], str]) -> str:
        own = [f"{name}={write(node)}" for name, node in self.params.items() if "." not in name]
        parts = [part.describe(write) for part in self.parts.values()]
        return f"{self.family}({', '.join(parts + own + self._settings())})"

    def _recode(self, values: np.ndarray) -> np.ndarray:
        kinds = {type(part): part for part in reversed(self.parts.values())}
        return next(iter(kinds.values()))._recode(values) if len(kinds) == 1 else values

    def _sharp_bounds(self) -> list[tuple[Expr, np.ufunc]]:
        found = super()._sharp_bounds()
        for bound, is_off in (
            each for part in self.parts.values() for each in part._sharp_bounds()
        ):
            if bound.is_constant and self._axes_taken() and bound.ndim:
                each = dict.fromkeys(bound[..., k] for k in range(bound.shape[-1]))
                found += [(own, is_off) for own in each]
            else:
                found.append((bound, is_off))
        return found

    def _with(self, params: Mapping[str, Expr]) -> Self:
        other = super()._with(params)
        other.parts = {
            label: part._with(params_of(label, params)) for label, part in self.parts.items()
        }
        return other

    def _domain(self, name: str) -> Support:
        label, dot, inner = name.partition(".")
        return self.parts[label]._domain(inner) if dot else super()._domain(name)

    def _event_axes(self, name: str) -> int:
        label, dot, inner = name.partition(".")
        return (
            self.parts[label]._event_axes(inner) + self._axes_taken()
            if dot
            else (super()._event_axes(name))
        )

    def _axes_taken(self) -> int:
        """How many of its parts' batch axes this distribution uses up."""
        return 0

    def _batch_shapes(self) -> dict[str, Shape]:
        shapes = super()._batch_shapes()
        # Each part has already broadcast its own parameters, under its own rules.
        return {name: shape for name, shape in shapes.items() if "." not in name} | {
            label: np.broadcast_shapes(*params_of(label, shapes).values()) for label in self.parts
        }

    def _requirements(self) -> list[Expr]:
        found = [
            self._domain(name).contains(node)
            for name, node in self.params.items()
            if "." not in name and not node.is_constant
        ]
        for part in self.parts.values():
            found += [
                np.all(holds, axis=-1) if self._axes_taken() and holds.ndim else holds
                for holds in part._requirements()
            ]
        return found + list(self.conditions().values())


def params_of(label: str, params: Mapping[str, Any]) -> dict[str, Any]:
    """The entries of a composite's flat dictionary that belong to one part, by their own names."""
    prefix = f"{label}."
    return {
        key.removeprefix(prefix): value for key, value in params.items() if key.startswith(prefix)
    }


def same_throughout(node: Expr, event_axes: int) -> bool:
    """Whether a parameter is known to be the same all along the last batch axis."""
    axis = node.ndim - event_axes - 1
    if axis < 0 or node.shape[axis] == 1:
        return True
    if node.is_constant:
        return bool(np.all(node.value == np.take(node.value, [0], axis)))
    return node.op is g.ops.BROADCAST and axis not in node.attrs
