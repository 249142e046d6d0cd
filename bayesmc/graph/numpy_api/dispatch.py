"""From a NumPy call to its implementation, or to an error that says what to write instead."""

import inspect
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from ...errors import ModelError
from ..build import is_sparse
from ..node import Node
from ..shapes import as_node, reshape
from ..sparse import matrix
from . import series, statistics
from .fourier import ComplexArray
from .refusals import IN_PLACE, public_name, unsupported
from .registry import FUNCTIONS, UFUNCS

_PLAIN = {Node, float, int, np.float64, np.ndarray}
_UFUNC_HOMES = ("numpy", "scipy.special", "numpy._core.umath")

_REDUCTIONS: dict[Any, Callable[..., Node]] = {
    np.add: statistics.total,
    np.multiply: statistics.product,
    np.maximum: statistics.largest,
    np.minimum: statistics.smallest,
    np.logaddexp: statistics.log_total,
    np.logical_and: statistics.every,
    np.logical_or: statistics.some,
}


def call_function(function: Any, args: tuple, options: dict) -> Any:
    if function not in FUNCTIONS:
        raise unsupported(public_name(function))
    return _call(public_name(function), FUNCTIONS[function], args, options)


def call_ufunc(ufunc: np.ufunc, method: str, inputs: tuple, options: dict) -> Any:
    implementation = _implementation(ufunc)
    if method == "__call__" and not options:
        if _PLAIN.issuperset(map(type, inputs)):
            return implementation(*map(as_node, inputs))
        if any(isinstance(operand, ComplexArray) for operand in inputs):
            return ufunc(*map(ComplexArray.of, inputs))
        if any(map(is_sparse, inputs)):
            return matrix.call_ufunc(ufunc, inputs)
        return implementation(*map(as_node, inputs))
    name = public_name(ufunc) + ("" if method == "__call__" else f".{method}")
    if method == "at":
        raise unsupported(name)
    if "out" in options:
        raise ModelError(f"{name} cannot store a symbolic result in an array. {IN_PLACE}")
    if method == "reduce" and ufunc in _REDUCTIONS:
        implementation, options = _REDUCTIONS[ufunc], {"axis": 0, **options}
    elif method == "accumulate" and ufunc in _REDUCTIONS:
        implementation = series.accumulator(ufunc)
    elif method == "outer":
        implementation = _outer(implementation)
    elif method != "__call__":
        raise unsupported(name)
    return _call(name, implementation, tuple(map(as_node, inputs)), options)


def _implementation(ufunc: np.ufunc) -> Callable[..., Any]:
    name = ufunc.__name__
    # A user's own ufunc may share a name with one of these and mean something else.
    for home in _UFUNC_HOMES:
        if name in UFUNCS and getattr(sys.modules.get(home), name, None) is ufunc:
            return UFUNCS[name]
    raise unsupported(public_name(ufunc))


def _outer(function: Callable[..., Node]) -> Callable[..., Node]:
    return lambda a, b: function(reshape(a, (*a.shape, *[1] * b.ndim)), b)


def _changes_nothing(option: str, value: Any) -> bool:
    """Whether an option is about memory only, or is set to what would happen anyway."""
    if option == "dtype":
        return value is None or np.dtype(value) == np.float64
    if option == "order":
        return value is None or value == "C"
    if option == "where":
        return value is True
    return option in ("copy", "subok", "casting") or (option == "out" and value is None)


def _call(name: str, implementation: Callable[..., Any], args: tuple, options: dict) -> Any:
    options = {key: value for key, value in options.items() if not _changes_nothing(key, value)}
    try:
        return implementation(*args, **options)
    except TypeError:
        signature = inspect.signature(implementation)
        try:
            signature.bind(*args, **options)
        except TypeError:
            pass
        else:
            raise
    unknown = [f"{key}=" for key in options if key not in signature.parameters]
    raise ModelError(
        f"{name} does not take {' or '.join(unknown) or 'these arguments'} on symbolic arrays. "
        f"It takes {', '.join(signature.parameters)}; give all but the arrays by keyword."
    )
