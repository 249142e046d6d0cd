"""Numbers from any container, and word of that container for whoever is declaring a model."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, Protocol

import numpy as np

from ..errors import ModelError
from .node import Node


class Listener(Protocol):
    """Hears of the steps at which the labels of data would otherwise be lost."""

    def converted(self, container: Any, node: Node) -> None: ...

    def folded(self, operands: Sequence[Node], node: Node) -> None: ...

    def looked_up(self, array: Node, axis: int, key: Any, node: Node) -> None: ...


_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
current_listener = _listener.get
_WITH_COMMA = re.compile(r"[-+]?[\d. \xa0\u202f]*\d,[\d,.]+([eE][-+]?\d+)?")


class NotNumberError(ModelError):
    """A cell that is no number. `column` is None where the container names none."""

    cell: Any
    column: Any


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def announced(container: Any, node: Node) -> Node:
    """`node`, once any listener has heard that it holds the values of `container`."""
    if type(container) is not np.ndarray and node.shape and (listener := _listener.get()):
        listener.converted(container, node)
    return node


def as_numbers(value: Any) -> np.ndarray:
    """A real array, with NaN for None, pd.NA, nulls and masked entries."""
    if isinstance(value, np.ma.MaskedArray):
        value = np.where(np.ma.getmaskarray(value), np.nan, as_numbers(value.filled(0)))
    try:
        array = np.asarray(value)
    except ModelError:
        raise
    except ValueError as error:
        raise ModelError(f"the rows of an array differ in length: {error}") from None
    if array.dtype.kind in "biuf":
        return array
    if isinstance(value, list | tuple):
        array = np.array(value, dtype=object)  # or one piece of text would turn all into text
    numbers = np.empty(array.shape)
    for position, item in np.ndenumerate(array):
        try:
            if array.dtype.kind != "O" or isinstance(item, str | bytes | complex):
                raise TypeError
            numbers[position] = np.nan if _is_absent(item) else float(item)
        except (TypeError, OverflowError):
            raise _not_number(value, array, position) from None
    return numbers


def _is_absent(item: Any) -> bool:
    return item is None or type(item).__name__ == "NAType"


def _spells_number(item: Any) -> bool:
    with suppress(TypeError, ValueError, OverflowError):
        return _is_absent(item) or float(item) is not None
    return False


def _not_number(container: Any, array: np.ndarray, position: tuple[int, ...]) -> NotNumberError:
    """One stray cell makes a reader of files keep its whole column as text, so look for it."""
    remedy = "Convert the column to numbers, or code group labels with m.index."
    if isinstance(array[position], str):
        strays = (at for at, item in np.ndenumerate(array) if not _spells_number(item))
        if (stray := next(strays, None)) is None:
            remedy = "These are numbers kept as text: convert them, as with .astype(float)."
        elif _WITH_COMMA.fullmatch(str(array[(position := stray)]).strip()):
            remedy = 'Read the file with decimal="," or thousands=",", whichever the comma is.'
        elif any(isinstance(item, str) and _spells_number(item) for item in array.flat):
            remedy = "Correct that cell, or read it as missing, as with na_values= in pandas."
    cell = array[position].item() if isinstance(array[position], np.str_) else array[position]
    column = getattr(container, "name", None) or None
    where = f" at position {', '.join(map(str, position))}" if position else ""
    if hasattr(type(container), "columns") and len(position) == 2:
        column = container.columns[position[1]]
    where += "" if column is None else f", in the column {column!r}"
    error = NotNumberError(f"expected real numbers but found {cell!r}{where}. {remedy}")
    error.cell, error.column = cell, column
    return error
