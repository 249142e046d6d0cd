"""Named dimensions: their lengths, their labels, and the coding of group labels."""

import numbers
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..doubts import Doubt
from ..errors import ModelError
from ..graph import Shape
from ..text import first_few
from .labels import are_tuples, as_labels, categories_of, misordered, positions, similar_groups
from .labels import label_keys as label_keys
from .labels import preview as preview
from .labels import same_labels as same_labels

Dims = str | Sequence[str | None] | None

# Results put these two in front of every variable.
_RESERVED = ("chain", "draw")


def check_name(name: object, what: str) -> str:
    """Refuse a name that the results could not hold."""
    if not isinstance(name, str) or not name.strip():
        raise ModelError(f"the name of a {what} must be a non-empty string, not {name!r}")
    if name in _RESERVED:
        raise ModelError(
            f"{name!r} cannot name a {what}: results use it for their own dimension. "
            "Choose another name."
        )
    if not name.isprintable():
        raise ModelError(f"{name!r} cannot name a {what}: leave out the control character")
    return str(name)


def as_shape(shape: Any) -> Shape:
    lengths = tuple(shape) if isinstance(shape, tuple | list) or np.ndim(shape) else (shape,)
    lengths = tuple(n.item() if isinstance(n, np.ndarray) and not n.ndim else n for n in lengths)
    for length in lengths:
        is_number = isinstance(length, numbers.Real) and not isinstance(length, bool)
        if not (is_number and length >= 0 and float(length).is_integer()):
            raise ModelError(f"shape must hold non-negative whole numbers, not {shape!r}")
    return tuple(int(length) for length in lengths)


def as_dims(dims: Dims) -> tuple[str | None, ...]:
    names = tuple(dims) if isinstance(dims, tuple | list) else (dims,)
    given = [check_name(name, "dimension") for name in names if name is not None]
    if len(set(given)) < len(given):
        raise ModelError(
            f"dims={dims!r} repeats a dimension. Give each axis its own name; "
            "m.coords can give both the same labels."
        )
    return names


class Dimensions:
    """The dimensions of one model, as it is declared.

    `fitted` holds the labels of an earlier fit, with which `index` must code new data.
    `other_reading` makes it take a list of tuples in the less likely of two ways.
    """

    def __init__(self, fitted: Mapping[str, np.ndarray], other_reading: bool = False) -> None:
        self.labels: dict[str, np.ndarray] = {}
        self.lengths: dict[str, int] = {}
        self.indexed: list[str] = []
        #: The arguments that were lists of tuples, by the id of the array that each became.
        self.tuples: dict[int, Any] = {}
        self.met_tuples = False
        #: The dimensions along which a distribution steps from each position to the next.
        self.sequences: dict[str, str] = {}
        self._sorted: set[str] = set()
        self._fitted, self._other_reading = fitted, other_reading

    def declare(self, dim: str, labels: Any) -> None:
        array = as_labels(self.tuples.get(id(labels), labels), dim)
        if array.ndim != 1:
            raise ModelError(
                f"the labels of {dim!r} must be a sequence with one label per position, but they "
                f"have shape {array.shape}. For n unlabelled positions pass range(n)."
            )
        seen = set()
        for position, label in enumerate(array.tolist()):
            if label in seen:
                raise ModelError(
                    f"the labels of {dim!r} repeat {label!r} at position {position}. "
                    "To code a column of group labels use m.index."
                )
            seen.add(label)
        if dim in self.labels and not same_labels(self.labels[dim], array):
            raise ModelError(f"the dimension {dim!r} already has other labels. Declare it once.")
        self._fix_length(dim, len(array), f"{len(array)} labels were given")
        array.flags.writeable = False
        self.labels[dim] = array

    def index(self, dim: str, column: Any) -> np.ndarray:
        """The position of each entry of `column` among the labels of `dim`."""
        column = list(column) if isinstance(column, Iterator) else column
        rows, as_table = self.tuples.get(id(column), column), False
        if are_tuples(rows):
            known = self.labels.get(dim, self._fitted.get(dim))
            self.met_tuples, as_table = True, _suit_a_table(rows, known, dim) != self._other_reading
        labels = as_labels(rows, dim, whole_tuples=not as_table)
        distinct, inverse = np.unique(labels, return_inverse=True)
        if dim not in self.labels:
            levels = categories_of(column)
            self.declare(dim, self._fitted.get(dim, distinct if levels is None else levels))
            self.indexed.append(dim)
            self._sorted.update([dim] if levels is None else [])
        codes = positions(distinct, self.labels[dim])[inverse].reshape(labels.shape)
        if (codes < 0).any():
            position = int(np.argmax(codes.ravel() < 0))
            raise self._unknown_label(dim, labels.ravel()[position : position + 1], position)
        return codes

    def _unknown_label(self, dim: str, label: np.ndarray, position: int) -> ModelError:
        among, remedy = (
            "that the model was fitted to",
            "Pass extend=True to predict for new groups.",
        )
        if dim not in self._fitted or dim not in self.indexed:
            among = "declared for it"
            remedy = (
                f"Declare every label, also those without data, by m.coords({dim}=...) before "
                "m.index."
            )
        (shown,) = (label.astype(str) if label.dtype.kind in "mM" else label).tolist()
        both = np.append(self.labels[dim].astype(str), str(shown))
        if twins := [group[0] for group in similar_groups(both) if group[-1] == str(shown)]:
            remedy = f"If {twins[0]!a} is meant, spell {shown!a} so. {remedy}"
        return ModelError(
            f"the label {shown!r} at position {position} of {dim!r} is not among those {among}: "
            f"{preview(self.labels[dim])}. {remedy}"
        )

    def doubts(self) -> Iterator[Doubt]:
        for dim, labels in self.labels.items():
            if groups := similar_groups(labels):
                message = (
                    f"Some labels of {dim!r} differ only in case, spaces, Unicode form or a date's "
                    f"spelling, and are kept apart: {first_few(list(map(_listed, groups)), 5)}. "
                    "If they mean the same, clean the column, as with "
                    '.str.normalize("NFKC").str.strip().str.lower() in pandas.'
                )
                yield Doubt("similar_labels", message, [dim])
            is_text = labels.dtype.kind == "U" and len(labels) > 1 and dim in self._sorted
            if is_text and dim in self.sequences and (pair := misordered(labels)):
                message = (
                    f"In {self.sequences[dim]!r}, the steps follow the labels of {dim!r}, which "
                    f"are text and were sorted as such: {pair[0]!r} comes before {pair[1]!r}. "
                    "Convert the column to dates or numbers, or give the order by "
                    f"m.coords({dim}=...)."
                )
                yield Doubt("row_order", message, [self.sequences[dim]])

    def shape_of(self, dims: Dims, fallback: Shape) -> Shape:
        """The shape that `dims` implies. Axes of unknown length take it from `fallback`."""
        names = as_dims(dims)
        shape = []
        for axis, dim in enumerate(names, start=-len(names)):
            if dim in self.lengths:
                shape.append(self.lengths[dim])
            elif -axis <= len(fallback):
                shape.append(fallback[axis])
            else:
                raise ModelError(
                    f"the length of the dimension {dim!r} is not known. Declare it first with "
                    "m.coords or m.index, or pass shape=."
                )
        return tuple(shape)

    def name_axes(self, name: str, shape: Shape, dims: Dims) -> tuple[str, ...]:
        """A name for every axis of a variable, checked against the lengths seen so far."""
        given = (None,) * len(shape) if dims is None else as_dims(dims)
        if len(given) != len(shape):
            raise ModelError(
                f"dims={dims!r} names {len(given)} axes, but the shape is {shape}. "
                "Give one name, or None, per axis."
            )
        names = tuple(dim or f"{name}_dim_{axis}" for axis, dim in enumerate(given))
        for dim, length in zip(names, shape, strict=True):
            self._fix_length(dim, length, f"here it has {length} (the shape is {shape})")
        return names

    def _fix_length(self, dim: str, length: int, conflict: str) -> None:
        if self.lengths.setdefault(dim, length) != length:
            raise ModelError(
                f"the dimension {dim!r} has length {self.lengths[dim]}, but {conflict}. "
                "Make the lengths agree, or use another dimension."
            )


def _listed(group: list[str]) -> str:
    """Labels that would look the same on the screen are also shown by their code points."""
    alike = len({unicodedata.normalize("NFKC", text) for text in group}) < len(group)
    shown = (f"{t!r} ({t!a})" if alike and repr(t) != ascii(t) else repr(t) for t in group[:6])
    return f"({' and '.join(shown)})"


def _suit_a_table(rows: Any, known: np.ndarray | None, dim: str) -> bool:
    """Whether tuples look like rows of labels of one kind, as home and away teams are."""
    if len({len(row) for row in rows}) > 1:
        return False
    if known is not None:
        return bool(positions(as_labels(rows[:1], dim), known)[0] < 0)
    first, *others = map(set, zip(*rows, strict=True))
    return any(first & other for other in others)
