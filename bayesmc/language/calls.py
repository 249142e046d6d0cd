"""One call of a model function, kept so that it can be made again with something changed."""

import contextlib
import copy
import inspect
import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from .. import graph as g
from ..doubts import Doubt, warn
from ..errors import ModelError
from .labels import are_tuples, exact_array

Labels = Mapping[str, np.ndarray]

# A model keeps a copy of each argument up to this many elements, and else the object itself. One
# that codes groups is sure to be called again for a prediction, and so copies more.
_LARGEST_COPY, _LARGEST_INDEXED_COPY = 2**16, 2**22


@dataclass(frozen=True, eq=False)
class Call:
    """A model function with its arguments, and what an earlier fit fixes of their reading."""

    trace: Callable[["Call"], Any]  # makes the call, and returns the model
    function: Callable[..., Any]
    args: tuple[Any, ...]
    kwargs: Mapping[str, Any]
    #: The labels with which `m.index` must code, and the order that columns must take.
    fitted: Labels = field(default_factory=dict)
    fitted_columns: Labels = field(default_factory=dict)
    #: What making it found.
    columns: Labels = field(default_factory=dict)
    doubts: tuple[Doubt, ...] = ()

    def __call__(self, fitted: Labels) -> Any:
        """The model with its groups coded by other labels. Only new doubts are raised."""
        model = self.again(fitted=fitted)
        warn(*(doubt for doubt in model.call.doubts if doubt not in self.doubts))
        return model

    def again(self, **changes: Any) -> Any:
        """The model, from fresh copies of the arguments, which the function is free to change."""
        return self.trace(replace(self, **changes).snapshot(indexed=True))

    @property
    def arguments(self) -> dict[str, Any]:
        """By name, as they were passed; those gathered by ``**kwargs`` are under their own."""
        return dict(zip(self._names(), self.args, strict=False)) | dict(self.kwargs)

    def with_arguments(self, changed: Mapping[str, Any]) -> Self:
        args = (changed.get(name, old) for name, old in zip(self._names(), self.args, strict=False))
        kwargs = {name: changed.get(name, old) for name, old in self.kwargs.items()}
        return replace(self, args=tuple(args), kwargs=kwargs)

    def inputs(self) -> Iterator[tuple[str, Any]]:
        """Where data may have come from: the arguments, and what the function reads outside."""
        yield from self.arguments.items()
        if inspect.isfunction(self.function):
            outside = inspect.getclosurevars(self.function)
            yield from {**outside.globals, **outside.nonlocals}.items()

    def snapshot(self, *, indexed: bool) -> Self:
        return self.with_arguments({k: _copied(v, indexed) for k, v in self.arguments.items()})

    def _names(self) -> Iterator[str]:
        position = -1  # the builder's
        for name, parameter in inspect.signature(self.function).parameters.items():
            if parameter.kind is parameter.VAR_POSITIONAL:
                yield from (f"{name}[{i}]" for i in range(len(self.args) - max(position, 0)))
                return
            if position >= 0:
                yield name
            position += 1


def with_arrays(value: Any, tuples: dict[int, Any] | None = None) -> Any:
    """Lists of numbers become arrays, so that a model reads the same for both.

    A list of tuples may also be one of labels. It is left for the time of the call, when `tuples`
    gets it under the id of its array.
    """
    if type(value) is dict:
        converted = {key: with_arrays(item, tuples) for key, item in value.items()}
        return value if all(converted[key] is value[key] for key in value) else converted
    if type(value) is not list:
        return value
    if not are_tuples(value):
        return _as_array(value)
    if tuples is None:
        return value
    tuples[id(array := _as_array(value))] = value
    return array


def _as_array(value: list[Any]) -> Any:
    first: Any = value
    while isinstance(first, list | tuple) and first:
        first = first[0]
    if isinstance(first, np.ndarray):
        alike = all(type(row) is np.ndarray and row.dtype == first.dtype for row in value)
        return np.array(value) if alike and len({row.shape for row in value}) == 1 else value
    if not (first is None or isinstance(first, numbers.Real | np.bool_)):
        return value
    try:
        array = exact_array(value)
    except ValueError:
        return value  # ragged, or partly symbolic
    if array.dtype.kind in "biuf":
        return array
    # Text stays as it is, to be named by its position if it is ever used as a number.
    array = np.array(value, dtype=object)
    if any(item is None for item in array.flat):
        with contextlib.suppress(ModelError):
            return np.array(g.constant(array).value)
    return array


def _copied(value: Any, indexed: bool) -> Any:
    """If a value that is not copied changes later, the model's fingerprint tells."""
    if type(value) is dict:
        return {key: _copied(item, indexed) for key, item in value.items()}
    size = _size(value)
    if size is None and not indexed:
        return copy.copy(value) if type(value) is list else value
    if size is not None and size > (_LARGEST_INDEXED_COPY if indexed else _LARGEST_COPY):
        return value
    try:
        return copy.deepcopy(value)
    except (TypeError, copy.Error):
        return value


def _size(value: Any) -> int | None:
    """The elements of an array or a table; None for anything else."""
    if hasattr(type(value), "data_vars"):  # an xarray.Dataset, which has no one shape
        return sum(array.size for array in value.data_vars.values())
    return math.prod(getattr(value, "shape", ())) if hasattr(type(value), "__array__") else None
