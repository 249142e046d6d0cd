"""What lies along each axis of an expression, and so what is paired with what by position.

Each axis of each node has a set of marks. Arithmetic joins the sets of its operands. A sum, a
product of matrices or a lookup uses an axis up, and its set is then kept as a *meeting*.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .. import graph as g
from ..errors import ModelError
from ..graph import ops
from ..text import first_few
from .names import is_table


class Along(NamedTuple):
    """The axis is a dimension of the model."""

    dim: str


@dataclass(frozen=True, eq=False)
class Indexed:
    """The axis is one of a pandas or xarray object."""

    index: Any  # a pandas.Index
    name: Any  # of the axis
    source: str  # the object, in words
    #: The constant that holds the object's values, and its axis. None if they cannot be moved.
    owner: g.Node | None = None
    axis: int = 0


@dataclass(frozen=True, eq=False)
class Coded:
    """Each position along the axis stands for the group that its code picks from a dimension."""

    dim: str
    codes: np.ndarray


#: The axis has data on it whose order is not known.
PLAIN = "plain"

Marks = frozenset[Along | Indexed | Coded | str]
_MOST_COMPARED = 32  # arguments, and columns of each
_NONE: Marks = frozenset()
_PLAIN: Marks = frozenset([PLAIN])


class Meeting(NamedTuple):
    marks: Marks
    summed: bool = False


class Layout(NamedTuple):
    axes: tuple[Marks, ...]
    meetings: frozenset[Meeting] = frozenset()


def indexes_of(container: Any) -> list[Indexed | None] | None:
    """A mark for each axis that has labels, if the container is of a kind that can have any."""
    library, kind = type(container).__module__.partition(".")[0], type(container)
    name = getattr(container, "name", None) if library in ("pandas", "xarray") else None
    if hasattr(kind, "get_index") and hasattr(kind, "shape"):
        source = "a DataArray" if name is None else f"the array {name!r}"
        indexes = {dim: container.get_index(dim) for dim in container.dims}
        return [
            Indexed(index if dim in container.indexes else index.rename(None), dim, source)
            for dim, index in indexes.items()
        ]
    if not (is_table(container) or (hasattr(kind, "iloc") and hasattr(kind, "axes"))):
        return None
    source = "a Series" if name is None else f"the column {name!r}"
    if is_table(container):
        source = f"the table of {first_few([str(column) for column in container.columns[:9]], 3)}"
    if hasattr(kind, "axes"):
        return [Indexed(index, index.name, source) for index in container.axes]
    import pandas

    return [None, Indexed(pandas.Index(container.columns), None, source)]  # polars names no rows


def _marks(mark: Indexed | None) -> Marks:
    return _PLAIN if mark is None else frozenset([mark])


def labelled(marks: Marks) -> list[Indexed]:
    return [mark for mark in marks if isinstance(mark, Indexed)]


def is_default(mark: Indexed) -> bool:
    """Whether the index is the one that pandas and xarray make up where there is none."""
    index = mark.index
    is_unnamed = index.name is None or index.name == "index"
    return is_unnamed and type(index).__name__ == "RangeIndex" and index.step == 1


def counts_rows(mark: Indexed) -> bool:
    """Whether the index may be a made-up one, perhaps sorted or shuffled since."""
    index = mark.index
    if index.name not in (None, "index") or index.dtype.kind not in "iu":
        return False
    return is_default(mark) or (index.min() == 0 and index.max() == len(index) - 1)


def is_rearranged(first: Any, second: Any) -> bool:
    """Whether two indexes hold the same labels in different orders."""
    if len(first) != len(second) or first.equals(second) or first[0] not in second:
        return False
    if first.is_unique:
        return second.is_unique and bool(first.isin(second).all())
    return first.value_counts().to_dict() == second.value_counts().to_dict()


class Axes:
    """Listens while a model function runs. Until it hears of labels it does next to nothing."""

    def __init__(self) -> None:
        self.has_labels = False
        self._constants: dict[g.Node, tuple[Marks, ...]] = {}
        self._fixed: dict[g.Node, Layout] = {}  # of variables, and of lookups
        self._known: dict[g.Node, Layout] = {}
        self._codes: list[tuple[str, np.ndarray, Marks]] = []

    # What it hears.

    def given(self, arguments: list[Any]) -> None:
        """Arguments with one index in two orders are known by their values even without it."""
        arguments = [part for a in arguments for part in (a.values() if type(a) is dict else [a])]
        tables = [each for each in arguments if hasattr(type(each), "iloc")][:_MOST_COMPARED]
        for table in tables:
            if len(table) and any(is_rearranged(table.index, other.index) for other in tables):
                columns = [column for _, column in table.items()] if is_table(table) else []
                for part in [table, *columns[:_MOST_COMPARED]]:
                    with suppress(ModelError):  # text
                        node, marks = g.constant(part), indexes_of(part) or []
                        rows = [_marks(marks[0]), _PLAIN][: node.ndim]
                        self.label(node, rows, movable=False)

    def converted(self, container: Any, node: g.Node) -> None:
        if node.core.shape and (marks := indexes_of(container)):
            self.label(node, list(map(_marks, marks)))

    def folded(self, operands: Sequence[g.Node], node: g.Node) -> None:
        cores = {operand.core for operand in operands}
        if node.core not in cores and any(core in self._constants for core in cores):
            self.label(node, _joined([self.of(operand) for operand in operands], node.ndim).axes)

    def looked_up(self, array: g.Node, axis: int, key: Any, node: g.Node) -> None:
        """`node` is `array` with the positions in `key` taken along one axis."""
        own = indexes_of(key)
        self.has_labels |= own is not None
        if not self.has_labels or node.is_constant or node.core is not node or node is array:
            return
        values = np.asarray(key)
        found = (each for each in self._codes if np.array_equal(each[1], values))
        dim, _, rows = next(found, (None, None, _PLAIN))
        axes, meetings = self.of(array)
        taken = [_marks(own[0]) if own else rows, *[_PLAIN] * (values.ndim - 1)]
        taken[0] |= {Coded(dim, values)} if dim is not None and values.ndim == 1 else set()
        used = axes[axis] | (_PLAIN if dim is None else {Along(dim)})
        layout = Layout((*axes[:axis], *taken, *axes[axis + 1 :]), meetings | _met([used]))
        self._fix(node, layout)

    def coded(self, dim: str, column: Any, codes: np.ndarray) -> None:
        """`m.index` made `codes` of `column`."""
        own = indexes_of(column)
        self.has_labels |= own is not None
        rows = _marks(own[0] if own else None)
        each = [codes, *codes.T] if codes.ndim == 2 and codes.shape[1] <= 16 else [codes]
        self._codes[:0] = [(dim, part.copy(), rows) for part in each if part.ndim]

    def declared(self, node: g.Node, axes: Sequence[Marks]) -> None:
        """A variable has these marks from here on, and what met beneath it is settled."""
        if not node.is_constant:
            self._fix(node, Layout(tuple(axes)))
            if node.core is not node:
                self._fix(node.core, Layout(tuple(axes[axis] for axis in node.attrs)))

    def label(
        self, node: g.Node, axes: Sequence[Marks], *, afresh: bool = False, movable: bool = True
    ) -> None:
        """Note the marks of a constant, and those of its transpose, which is another one."""
        axes = axes if node.core is node else [axes[axis] for axis in node.attrs]
        self._label(node.core, axes, afresh, movable)
        if node.core.ndim == 2:
            self._label(g.transpose(node.core), axes[::-1], afresh, movable)

    def _label(self, core: g.Node, axes: Sequence[Marks], afresh: bool, movable: bool) -> None:
        self.has_labels, before = True, self._constants.get(core)
        new = []
        for axis, marks in enumerate(axes):
            owner = core if movable else None
            own = [replace(mark, owner=owner, axis=axis) for mark in labelled(marks)]
            # Equal values are one node. If they came in two orders, neither can be followed.
            earlier = [] if before is None or afresh else labelled(before[axis])
            rivals = [old for old in earlier if own and is_rearranged(old.index, own[0].index)]
            new.append(frozenset([*own, *rivals, *(marks & _PLAIN)]))
        if before is not None and all(map(_alike, before, new)):
            return
        self._constants[core] = tuple(new)
        if core in self._known:
            self._known = dict(self._fixed)

    def _fix(self, node: g.Node, layout: Layout) -> None:
        self._fixed[node] = self._known[node] = layout

    # What follows from it.

    def of(self, node: g.Node) -> Layout:
        known = self._known
        for each in g.toposort([node], stop=known):
            if each not in known:
                known[each] = self._derived(each)
        return known[node]

    def _derived(self, node: g.Node) -> Layout:
        if node.op is ops.CONSTANT:
            return Layout(self._constants.get(node, (_PLAIN,) * node.ndim))
        args = [self._known[arg] for arg in node.args]
        if node.op.ufunc is not None:
            return _joined(args, node.ndim)
        axes, used, summed = _rearranged(node, [arg.axes for arg in args])
        return Layout(tuple(axes), _met(used, summed).union(*(arg.meetings for arg in args)))


def _alike(first: Marks, second: Marks) -> bool:
    a, b = labelled(first), labelled(second)
    is_single = len(first) == len(second) == len(a) == len(b) == 1
    is_alike = is_single and a[0].name == b[0].name and a[0].owner is b[0].owner
    return is_alike and a[0].index.equals(b[0].index)


def _met(used: Iterable[Marks], summed: bool = False) -> frozenset[Meeting]:
    return frozenset(Meeting(marks, summed) for marks in used if len(marks) > 1 and labelled(marks))


def _joined(layouts: Sequence[Layout], ndim: int) -> Layout:
    """Of operands that broadcast together."""
    axes = [
        _NONE.union(*(each.axes[axis] for each in layouts if -axis <= len(each.axes)))
        for axis in range(-ndim, 0)
    ]
    return Layout(tuple(axes), frozenset().union(*(each.meetings for each in layouts)))


def _rearranged(
    node: g.Node, args: list[tuple[Marks, ...]]
) -> tuple[Sequence[Marks], Sequence[Marks], bool]:
    """The marks of an operation's result, those that it uses up, and whether it sums over those."""
    op, first = node.op, args[0] if args else ()
    if op is ops.BROADCAST:
        spanned = dict(zip(node.attrs, first, strict=True))
        return [spanned.get(axis, _NONE) for axis in range(node.ndim)], (), False
    if op is ops.TRANSPOSE:
        return [first[axis] for axis in node.attrs], (), False
    if op in (ops.SUM, ops.MAX):
        kept = [marks for axis, marks in enumerate(first) if axis not in node.attrs]
        return kept, [first[axis] for axis in node.attrs], True
    if op is ops.CUMSUM:
        return first, (), False
    if op is ops.MATVEC:
        return first[:1], [first[1] | args[1][0]], True
    if op is ops.MATMUL:
        batch = [a | b for a, b in zip(first[:-2], args[1][:-2], strict=True)]
        return [*batch, first[-2], args[1][-1]], [first[-1] | args[1][-2]], True
    if op is ops.GATHER:
        return args[1], [first[0] | _PLAIN], False
    if op in (ops.SLICE, ops.ASSEMBLE):
        regions = [node.attrs] if op is ops.SLICE else node.attrs[0]
        axes, used = [], []
        for axis, length in enumerate(node.shape):
            along = [own[axis] for own in args]
            pieces = zip(node.args, regions, strict=True)
            if all(arg.shape[axis] == length and at[axis] == (0, 1) for arg, at in pieces):
                axes.append(_NONE.union(*along))
            else:
                axes.append(_PLAIN if length > 1 else _NONE)
                used += [marks | _PLAIN for marks in along]
        return axes, used, False
    if op is ops.RESHAPE and tuple(n for n in node.args[0].shape if n > 1) == node.shape:
        return (
            [marks for marks, n in zip(first, node.args[0].shape, strict=True) if n > 1],
            (),
            False,
        )
    # Any other operation may pair its operands, or rely on their order, in ways that are not known.
    marked = [marks | _PLAIN for own in args for marks in own if marks]
    return [_PLAIN if marked or op is ops.OUTPUT else _NONE] * node.ndim, marked, False
