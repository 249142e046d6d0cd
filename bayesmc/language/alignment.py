"""Labelled data against the model's dimensions, and against each other.

Data whose labels are those of the dimension that they lie along are put in its order. That is done
only if all else on that axis is in a known order too, since an array without labels may have been
taken from the same table. Any other disagreement is a doubt, and leaves pairs to their positions.
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import graph as g
from ..doubts import Doubt
from ..errors import ModelError
from .axes import (
    PLAIN,
    Along,
    Axes,
    Coded,
    Indexed,
    Marks,
    Meeting,
    counts_rows,
    indexes_of,
    is_default,
    is_rearranged,
    labelled,
)
from .dimensions import Dimensions
from .labels import as_labels, positions, preview
from .tables import PAIRED

#: A node, and for each of its axes the axis of the variable that it lies along, or any other key.
Placed = tuple[g.Node, Sequence[Any]]

_MOST_SWAPS = 3  # which can put four axes in any order
_BY_POSITION = "or pass .to_numpy() if positions are meant"


class Unmoved(NamedTuple):
    """The key of an axis whose data must stay in their order."""

    key: Any


class Alignment:
    """Settles each declaration of one model. `fitted` has the `columns` of a fitted one."""

    def __init__(self, dimensions: Dimensions, fitted: Mapping[str, np.ndarray]) -> None:
        self.axes = Axes()
        self.columns: dict[str, np.ndarray] = {}
        self.doubts: dict[str, Doubt] = {}
        self._dimensions, self._fitted = dimensions, fitted
        self._sources: dict[str, Indexed] = {}  # the rows of the column that labelled a dimension
        self._of_row_numbers: set[str] = set()  # the dimensions that an index of rows labelled
        self._of_unknowns: set[str] = set()
        self._orders: dict[tuple[int, str], tuple[Any, np.ndarray | None]] = {}
        self._waiting: dict[str, dict[Indexed, str]] = {}  # by dimension that had no labels yet
        self._variable = ""

    def labelled_by(self, dim: str, labels: Any) -> None:
        if (marks := indexes_of(labels)) and marks[0]:
            self._sources[dim] = replace(marks[0], source=f"the labels of {dim!r}")
        elif hasattr(type(labels), "get_indexer") and labels.name is None:
            self._of_row_numbers.add(dim)

    def settle(
        self, name: str, placed: Sequence[Placed], dims: Sequence[str | None]
    ) -> tuple[list[g.Node], list[Marks]]:
        """The nodes with their data in order, and what then lies along the variable's axes."""
        self._variable, nodes = name, [node for node, _ in placed]
        if self.is_idle(len(dims)):
            return nodes, [frozenset([PLAIN])] * len(dims)
        keys = [own for _, own in placed]
        top, groups = self._groups(nodes, keys, dims)
        for _ in range(_MOST_SWAPS):
            if not (swaps := self._swaps(groups)):
                break
            nodes = g.substitute(nodes, swaps)
            top, groups = self._groups(nodes, keys, dims)
        moves = {mark: order for group in groups for mark, order in self._moves(group).items()}
        if moves:
            nodes = g.substitute(nodes, self._moved(moves))
            top, groups = self._groups(nodes, keys, dims)
        for group in groups:
            self._note_columns(group)
            self._check_lookups(group.marks)
            self._note_waiting(group.marks)
        return nodes, top

    def is_idle(self, ndim: int) -> bool:
        """Whether a variable has nothing to settle, and no labels to carry into later ones."""
        return not (self.axes.has_labels or (ndim and self._dimensions.labels))

    def declared(self, node: g.Node, dims: Sequence[str], top: Sequence[Marks], kind: str) -> None:
        """Note what a variable carries onwards: its dimension, or else its data's order."""
        if kind == "deterministic" and self.is_idle(node.ndim):
            return
        axes = []
        for dim, marks in zip(dims, top, strict=True):
            own: list[Any] = [Along(dim), *_dims_in(marks)]
            if not self._labelled_dims(frozenset(own)):
                own += [replace(mark, owner=None) for mark in _in_turn(labelled(marks))[:1]]
                own += [PLAIN] if PLAIN in marks and kind != "prior" else []
            axes.append(frozenset(own))
        self.axes.declared(node, axes)
        self._of_unknowns.update(dims if kind == "prior" else ())

    def dim_along(self, marks: Marks) -> str | None:
        return next(iter(self._labelled_dims(marks)), None)

    def fit(self, mark: Indexed | None, dim: str | None) -> int:
        """How surely an axis is that of a dimension: 2 by its name, 1 by its labels, or else 0."""
        if mark is None or dim is None:
            return 0
        return 2 if mark.name == dim else int(self._order(mark, dim) is not None)

    def contradicts(self, mark: Indexed) -> bool:
        """Whether an axis is named after a dimension that has other labels."""
        found = self._found(mark, mark.name)
        return mark.name in self._dimensions.labels and (found is None or bool((found < 0).any()))

    # What meets what.

    def _groups(
        self, nodes: Sequence[g.Node], keys: Sequence[Sequence[Any]], dims: Sequence[str | None]
    ) -> tuple[list[Marks], list[Meeting]]:
        """The marks of the variable's axes, and all meetings, joined where they share data."""
        along: dict[Any, Marks] = {
            a: frozenset([Along(d)] if d else []) for a, d in enumerate(dims)
        }
        meetings: set[Meeting] = set()
        for node, own in zip(nodes, keys, strict=True):
            layout = self.axes.of(node)
            meetings |= layout.meetings
            for key, marks in zip(own, layout.axes, strict=True):
                if isinstance(key, Unmoved):
                    key, marks = key.key, marks | {PLAIN} if marks - _dims_in(marks) else marks
                along[key] = along.get(key, frozenset()) | marks
        group_of: dict[Indexed, Meeting] = {}
        for meeting in [*meetings, *map(Meeting, along.values())]:
            joined = {meeting, *(group_of[m] for m in labelled(meeting.marks) if m in group_of)}
            marks = frozenset().union(*(each.marks for each in joined))
            group = Meeting(marks, any(each.summed for each in joined))
            group_of |= dict.fromkeys(labelled(marks), group)
        groups = sorted(set(group_of.values()), key=lambda m: _in_turn(labelled(m.marks))[0].source)
        return [along[axis] for axis in range(len(dims))], groups

    def _labels(self, dim: str) -> np.ndarray | None:
        return self._dimensions.labels.get(dim, self._fitted.get(PAIRED + dim))

    def _labelled_dims(self, marks: Marks) -> list[str]:
        dims = sorted(mark.dim for mark in _dims_in(marks))
        return [dim for dim in dims if self._labels(dim) is not None]

    def _found(self, mark: Indexed, dim: str) -> np.ndarray | None:
        """Where each label of the dimension stands in an index of the same length."""
        index, labels = mark.index, self._labels(dim)
        if labels is None or len(index) != len(labels):
            return None
        if (key := (id(index), dim)) not in self._orders:
            try:
                own = as_labels(index, dim)
                is_same = own.dtype == labels.dtype and np.array_equal(own, labels)
                found = np.arange(len(own)) if is_same else positions(labels, own)
            except ModelError:  # a missing label
                found = None
            self._orders[key] = index, found
        return self._orders[key][1]

    def _order(self, mark: Indexed, dim: str) -> np.ndarray | None:
        """The positions that put labelled data in the order of a dimension, if labels settle it."""
        if is_default(mark) or (counts_rows(mark) and dim not in self._of_row_numbers):
            return None
        found = self._found(mark, dim)
        return found if found is not None and (found >= 0).all() else None

    # What to do about it.

    def _swaps(self, groups: Sequence[Meeting]) -> dict[g.Node, g.Node]:
        """Arrays with two axes of one length, each of which lies where the other belongs."""
        dims = {m: _dims_in(group.marks) for group in groups for m in labelled(group.marks)}

        def fit(mark: Indexed, place: Indexed) -> int:
            return max((self.fit(mark, along.dim) for along in dims[place]), default=0)

        swaps = {}
        arrays = [mark for mark in dims if mark.owner is not None and mark.owner.ndim > 1]
        for a, b in itertools.combinations(_in_turn(arrays), 2):
            if a.owner is None or a.owner is not b.owner or len(a.index) != len(b.index):
                continue
            crossed = fit(a, b), fit(b, a)
            if all(crossed) and sum(crossed) > fit(a, a) + fit(b, b):
                order, axes = list(range(a.owner.ndim)), self.axes.of(a.owner).axes
                order[a.axis], order[b.axis] = b.axis, a.axis
                swaps[a.owner] = g.transpose(a.owner, order)
                self.axes.label(swaps[a.owner], [axes[axis] for axis in order], afresh=True)
        return swaps

    def _moves(self, group: Meeting) -> dict[Indexed, np.ndarray]:
        marks, dims = _in_turn(labelled(group.marks)), self._labelled_dims(group.marks)
        sources = [self._sources[dim] for dim in dims if dim in self._sources]
        moves: dict[Indexed, np.ndarray] = {}
        wanted: dict[Any, set[bytes]] = {}
        is_known, against = PLAIN not in group.marks, ""
        for mark in marks:
            orders = {dim: order for dim in dims if (order := self._order(mark, dim)) is not None}
            if not orders and not any(mark.index.equals(source.index) for source in sources):
                is_known = False
                self._check_unplaced(mark, dims)
            for dim, order in orders.items():
                wanted.setdefault((id(mark.owner), mark.axis), set()).add(order.tobytes())
                if (order != np.arange(len(order))).any():
                    moves[mark], against = order, against or dim
        can_move = all(mark.owner is not None for mark in moves)
        if moves and is_known and can_move and all(len(each) == 1 for each in wanted.values()):
            return moves
        if moves:
            self._doubt(
                f"{next(iter(moves)).source} has the labels of {against!r} in another order. It is "
                "paired by position, since other data along that axis have no such labels to go "
                f"by. Put all of them in the order of {against!r}, as with .loc[labels], or give "
                "them all its labels."
            )
        else:
            self._check_pairs([*marks, *sources])
        return {}

    def _check_unplaced(self, mark: Indexed, dims: Iterable[str]) -> None:
        """Labels that are not simply the dimension's, and yet seem to be meant for it."""
        for dim in () if is_default(mark) else dims:
            found = self._found(mark, dim)
            if found is None or dim not in self._dimensions.labels:
                continue
            shifts = set((found - np.arange(len(found)))[found >= 0].tolist())
            if (found >= 0).all():
                if shifts != {0} and dim in self._of_unknowns:
                    self._doubt(
                        f"the index of {mark.source} has the labels of {dim!r} in another order. "
                        "They may be mere row numbers, so it is paired by position. Name the index "
                        f"to have it followed, with .rename_axis({dim!r}), {_BY_POSITION}."
                    )
            # A series that is shifted as a whole is a lag, and other numbers are rows of a table.
            elif (shifts == {0} or len(shifts) > 1 or (mark.name == dim and not shifts)) and not (
                mark.name is None and mark.index.dtype.kind in "iu"
            ):
                lacking = preview(self._dimensions.labels[dim][found < 0])
                self._doubt(
                    f"{mark.source} lies along {dim!r} but lacks its labels {lacking}, so it is "
                    f"paired by position. Give it the labels of {dim!r}, {_BY_POSITION}."
                )

    def _check_pairs(self, marks: Sequence[Indexed]) -> None:
        distinct: list[Indexed] = []
        for mark in marks:
            if any(mark.index.equals(other.index) for other in distinct):
                continue
            for other in distinct:
                if is_rearranged(other.index, mark.index):
                    pairs = enumerate(zip(other.index, mark.index, strict=True))
                    at, (a, b) = next((at, pair) for at, pair in pairs if pair[0] != pair[1])
                    self._doubt(
                        f"{other.source} and {mark.source} have the same index in different "
                        f"orders, and are paired by position, not by label: at position {at}, "
                        f"{a!r} meets {b!r}. Put them in one order, as with y.loc[X.index], "
                        f"{_BY_POSITION}."
                    )
                    return
            distinct.append(mark)

    def _check_lookups(self, marks: Marks) -> None:
        """Data of groups that were picked by their codes, as in ``size.iloc[code]``."""
        for coded in (mark for mark in marks if isinstance(mark, Coded)):
            labels = self._dimensions.labels[coded.dim]
            for mark in _in_turn(labelled(marks)):
                if counts_rows(mark) or mark.index.is_unique:
                    continue
                own, distinct = mark.index.factorize()
                groups, first = np.unique(coded.codes, return_index=True)
                by_code = own[first][np.searchsorted(groups, coded.codes)]
                if len(groups) != len(distinct) or (own != by_code).any():
                    continue
                with suppress(ModelError):  # a missing label
                    found = positions(as_labels(mark.index[first], coded.dim), labels)
                    if (found >= 0).all() and (found != groups).any():
                        at = np.argmax(found != groups)
                        taken, meant = map(str, labels[[found[at], groups[at]]])
                        self._doubt(
                            f"{mark.source} has the value of {taken!r} in the rows of {meant!r}. "
                            f"The codes of m.index count in the order of {coded.dim!r}, so look "
                            "the values up by label, as with .loc[labels]."
                        )

    def _note_waiting(self, marks: Marks) -> None:
        for along in _dims_in(marks):
            if self._labels(along.dim) is None:
                own = (mark for mark in labelled(marks) if not is_default(mark))
                self._waiting.setdefault(along.dim, {}).update(dict.fromkeys(own, self._variable))

    def check_late_labels(self) -> None:
        """Data that were declared before their dimension had labels could not follow them."""
        for dim, marks in self._waiting.items():
            for mark, name in marks.items() if dim in self._dimensions.labels else ():
                self._variable, order = name, self._order(mark, dim)
                if order is not None and (order != np.arange(len(order))).any():
                    self._doubt(
                        f"{mark.source} has the labels of {dim!r} in another order, but is paired "
                        "by position, since those were declared later. Declare them first."
                    )

    def _doubt(self, text: str) -> None:
        message = f"In {self._variable!r}, {text}"
        self.doubts.setdefault(text, Doubt("row_order", message, [self._variable]))

    def _moved(self, moves: Mapping[Indexed, np.ndarray]) -> dict[g.Node, g.Node]:
        new = {}
        for owner in {mark.owner for mark in moves if mark.owner is not None}:
            values, axes = owner.value, list(self.axes.of(owner).axes)
            for axis, order in {m.axis: o for m, o in moves.items() if m.owner is owner}.items():
                values = np.take(values, order, axis)
                axes[axis] = frozenset(
                    replace(m, index=m.index[order]) for m in labelled(axes[axis])
                )
            new[owner] = g.constant(values)
            self.axes.label(new[owner], axes)
        return new

    def _note_columns(self, group: Meeting) -> None:
        """The names that the entries of an unknown were given by being summed with them."""
        named = [m for m in _in_turn(labelled(group.marks)) if not counts_rows(m)]
        dims = [mark.dim for mark in _dims_in(group.marks)]
        if group.summed and named and not set(dims) & self._dimensions.labels.keys():
            for dim in self._of_unknowns.intersection(dims):
                names = np.array([str(label) for label in named[0].index])
                self.columns.setdefault(PAIRED + dim, names)


def _dims_in(marks: Marks) -> set[Along]:
    return {mark for mark in marks if isinstance(mark, Along)}


def _in_turn(marks: list[Indexed]) -> list[Indexed]:
    """In an order that is the same on every run."""
    return sorted(marks, key=lambda mark: (mark.source, mark.axis))
