"""`@bm.model`: run the user's function once, on symbolic values, and keep what it declared."""

import contextlib
import copy
import dis
import functools
import inspect
import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from types import TracebackType
from typing import Any, Concatenate, ParamSpec

import numpy as np

from .. import graph as g
from ..distributions.mistakes import postponed_checks
from ..errors import ModelError
from .builder import Builder, add_name, collect
from .columns import columns_defer
from .model import Model

Arguments = ParamSpec("Arguments")

_DECLARATIONS = ("prior", "observe", "deterministic", "factor")
# A model that may be traced again keeps a copy of each argument up to this many elements.
_LARGEST_SNAPSHOT = 2**22


def model(function: Callable[Concatenate[Builder, Arguments], Any]) -> Callable[Arguments, Model]:
    """Turn ``function(m, ...)`` into one that takes the other arguments and returns a `Model`.

    Called with the `m` of another model as its first argument, it declares into that one.
    """
    if not _takes_builder(function) or inspect.isgeneratorfunction(function):
        raise ModelError(
            "@bm.model goes on a plain function whose first argument is the builder, as in "
            "def regression(m, X, y=None)"
        )
    signature = inspect.signature(function)

    @functools.wraps(function)
    def declare(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Model:
        if args and isinstance(args[0], Builder):
            return function(*args, **kwargs)  # type: ignore[arg-type]  # part of a larger model
        _check_call(function, signature, args, kwargs)
        return _trace(function, list(map(_with_arrays, args)), _with_arrays(kwargs), {})

    others = list(signature.parameters.values())[1:]
    vars(declare)["__signature__"] = signature.replace(parameters=others, return_annotation=Model)
    return declare


def _takes_builder(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind_partial(None)
    except TypeError:
        return False
    return True


def _check_call(
    function: Callable[..., Any], signature: inspect.Signature, args: tuple, kwargs: dict[str, Any]
) -> None:
    """Python's own message would count the builder, which the caller did not pass."""
    try:
        signature.bind(None, *args, **kwargs)
    except TypeError as mismatch:
        first, *others = signature.parameters
        raise TypeError(
            f"{getattr(function, '__name__', 'the model')}({', '.join(others)}): {mismatch}. The "
            f"first parameter, {first}, receives the builder, and the data follow it."
        ) from None


def _trace(
    function: Callable[..., Any],
    args: list[Any],
    kwargs: dict[str, Any],
    fitted: Mapping[str, np.ndarray],
) -> Model:
    sources = functools.partial(_named_inputs, function, args, kwargs)
    try:
        with g.size_limit(), columns_defer(), postponed_checks():
            variables, dimensions = collect(lambda m: function(m, *args, **kwargs), sources, fitted)
    except ModelError as error:
        if name := _declaration_under_way(error.__traceback__):
            add_name(error, name)
        raise
    except ValueError as error:
        # NumPy hides the refusal of ``array[i] = symbolic`` behind a message of its own.
        if isinstance(error.__cause__, ModelError):
            raise error.__cause__.with_traceback(error.__traceback__) from None
        raise
    name = getattr(function, "__name__", "model")
    if not dimensions.indexed:
        return Model(name, variables, dimensions.labels)
    recode = functools.partial(_trace, function, *_snapshot(args, kwargs))
    indexed = {dim: dimensions.labels[dim] for dim in dimensions.indexed}
    return Model(name, variables, dimensions.labels, indexed, recode)


def _with_arrays(value: Any) -> Any:
    """Lists of numbers become arrays, so that a model reads the same for both."""
    if type(value) is dict:
        converted = {key: _with_arrays(item) for key, item in value.items()}
        return value if all(converted[key] is value[key] for key in value) else converted
    if type(value) is not list:
        return value
    first = value
    while isinstance(first, list | tuple) and first:
        first = first[0]
    if isinstance(first, np.ndarray):
        alike = all(type(row) is np.ndarray and row.dtype == first.dtype for row in value)
        return np.array(value) if alike and len({row.shape for row in value}) == 1 else value
    if not (first is None or isinstance(first, numbers.Real | np.bool_)):
        return value
    try:
        array = np.array(value)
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


def _snapshot(args: list[Any], kwargs: dict[str, Any]) -> tuple[list[Any], dict[str, Any]]:
    def kept(value: Any) -> Any:
        if _size(value) > _LARGEST_SNAPSHOT:
            return value
        try:
            return copy.deepcopy(value)
        except (TypeError, copy.Error):
            return value  # `Model.aligned` finds out if it has changed

    return [kept(value) for value in args], {key: kept(value) for key, value in kwargs.items()}


def _size(value: Any) -> int:
    if hasattr(type(value), "data_vars"):  # an xarray.Dataset, which has no one shape
        return sum(map(_size, value.data_vars.values()))
    return math.prod(getattr(value, "shape", ())) if hasattr(type(value), "__array__") else 0


def _named_inputs(
    function: Callable[..., Any], args: list[Any], kwargs: dict[str, Any]
) -> Iterator[tuple[str, Any]]:
    """Where a covariate may have come from: the arguments, and what the function reads outside."""
    yield from list(inspect.signature(function).bind(None, *args, **kwargs).arguments.items())[1:]
    if inspect.isfunction(function):
        outside = inspect.getclosurevars(function)
        yield from {**outside.globals, **outside.nonlocals}.items()


def _declaration_under_way(traceback: TracebackType | None) -> str | None:
    """The name in ``m.prior("name", ...)``, if the error arose while its arguments were built.

    The builder has not been called yet, so the name is read from the caller's instructions.
    """
    found = None
    while traceback is not None:
        instructions = list(dis.get_instructions(traceback.tb_frame.f_code))
        for number, method in enumerate(instructions):
            is_method = method.opname in ("LOAD_METHOD", "LOAD_ATTR")
            if is_method and method.argval in _DECLARATIONS and method.offset < traceback.tb_lasti:
                found = _open_call(instructions[number:], traceback.tb_lasti) or found
        traceback = traceback.tb_next
    return found


def _open_call(instructions: list[dis.Instruction], failed_at: int) -> str | None:
    """The first argument of the method loaded by the first instruction, if its call was pending."""
    method, *rest = (i for i in instructions if i.opname not in ("EXTENDED_ARG", "PUSH_NULL"))
    if not rest or not isinstance(rest[0].argval, str) or rest[0].opname != "LOAD_CONST":
        return None
    enclosing = (i for i in rest if i.opname.startswith("CALL") and _encloses(i, method))
    call = next(enclosing, None)
    if call is None or call.offset <= failed_at:
        return None
    is_template = any(i.opname == "BUILD_STRING" and _encloses(i, rest[0]) for i in rest)
    return repr(rest[0].argval + "..." * is_template)


def _encloses(outer: dis.Instruction, inner: dis.Instruction) -> bool:
    a: Any = outer.positions
    b: Any = inner.positions
    if a is None or b is None or None in a or None in b:
        return False
    starts_before = (a.lineno, a.col_offset) <= (b.lineno, b.col_offset)
    return starts_before and (a.end_lineno, a.end_col_offset) >= (b.end_lineno, b.end_col_offset)
