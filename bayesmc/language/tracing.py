"""`@bm.model`: run the user's function once, on symbolic values, and keep what it declared."""

import contextlib
import dataclasses
import dis
import functools
import inspect
from collections.abc import Callable
from types import TracebackType
from typing import Any, Concatenate, ParamSpec

import numpy as np

from .. import graph as g
from ..distributions.mistakes import postponed_checks
from ..doubts import warn
from ..errors import ModelError
from ..graph.reading import NotNumberError
from ..text import printable
from .builder import Builder, add_name, collect
from .calls import Call, with_arrays
from .columns import columns_defer
from .dimensions import Dimensions
from .model import Model
from .names import is_table, parts
from .tables import columns_of

Arguments = ParamSpec("Arguments")

_DECLARATIONS = ("prior", "observe", "deterministic", "factor")


def model(function: Callable[Concatenate[Builder, Arguments], Any]) -> Callable[Arguments, Model]:
    """Turn ``function(m, ...)`` into one that takes the other arguments and returns a `Model`.

    The function runs when it is called with its data, on symbolic arrays that follow NumPy. So an
    unknown cannot decide a Python ``if``: use ``np.where``.

    Parameters
    ----------
    function : callable
        Its first argument receives the builder `m`, on which it declares the model's unknowns
        (parameters) and observations. The others are data and settings.

    Returns
    -------
    callable
        Takes those other arguments and returns a `Model`. Called with the `m` of another model as
        its first argument, it declares into that one and returns what `function` does.

    Examples
    --------
    >>> @bm.model
    ... def regression(m, X, y=None):
    ...     beta = m.prior("beta", bm.Normal(0, 10), shape=X.shape[1])
    ...     sigma = m.prior("sigma", bm.HalfNormal(1))
    ...     m.observe("y", bm.Normal(X @ beta, sigma), y)
    >>> model = regression(np.array([[1, 0.5], [1, 1.5], [1, 2.5]]), [1.1, 1.9, 3.2])
    >>> list(model.unknowns)
    ['beta', 'sigma']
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
        call = Call(_trace, function, tuple(map(with_arrays, args)), with_arrays(kwargs))
        declared = _trace(call)
        warn(*(declared.call or call).doubts)
        return declared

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


def _trace(call: Call) -> Model:
    """A list of tuples of labels has two readings. If the likelier fails, the other is tried."""
    dimensions = Dimensions(call.fitted)
    try:
        return _declared(call, dimensions)
    except (ValueError, IndexError, TypeError) as error:
        if dimensions.met_tuples:
            with contextlib.suppress(ValueError, IndexError, TypeError):
                return _declared(call, Dimensions(call.fitted, other_reading=True))
        raise error


def _declared(call: Call, dimensions: Dimensions) -> Model:
    columns = dict(pair for item in call.arguments.items() for pair in columns_of(*item))
    kept = call.snapshot(indexed=False)  # before the function can change its arguments
    given = call.with_arguments(
        {name: with_arrays(value, dimensions.tuples) for name, value in call.arguments.items()}
    )
    builder = Builder(call.inputs, dimensions, call.fitted_columns)
    try:
        with g.size_limit(), columns_defer(), postponed_checks():
            found = collect(
                lambda m: call.function(m, *given.args, **given.kwargs), builder, call.arguments
            )
    except ModelError as error:
        if isinstance(error, NotNumberError) and error.column is None:
            _name_column(error, call)
        if name := _declaration_under_way(error.__traceback__):
            add_name(error, name)
        raise
    except ValueError as error:
        # NumPy hides the refusal of ``array[i] = symbolic`` behind a message of its own.
        if isinstance(error.__cause__, ModelError):
            raise error.__cause__.with_traceback(error.__traceback__) from None
        raise
    indexed = {dim: dimensions.labels[dim] for dim in dimensions.indexed}
    kept = kept.snapshot(indexed=True) if indexed else kept
    kept = dataclasses.replace(kept, columns=columns | found.columns, doubts=found.doubts)
    name = getattr(call.function, "__name__", "model")
    return Model(name, found.variables, dimensions.labels, indexed, kept)


def _name_column(error: NotNumberError, call: Call) -> None:
    """Say which input holds the cell, where it was read from a bare array."""
    for name, value in (part for item in call.inputs() for part in parts(*item)):
        is_column = isinstance(value, list | tuple) or hasattr(type(value), "__array__")
        if is_column and isinstance(error.cell, str) and not is_table(value):
            with contextlib.suppress(ValueError, TypeError):
                if error.cell in np.array(value, dtype=object).ravel().tolist():
                    error.args = (f"{error} The cell is in {printable(name)}.",)
                    return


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
