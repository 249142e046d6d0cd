"""Factors written out at every value of their entries, and gathered into buckets."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import graph as g
from ...graph import ops
from ...graph.batching import batched, can_batch, lenient_gather
from ...graph.rewrite import rebuild
from ...graph.shapes import split_broadcast
from .scopes import Scoped

# The states of one or two binary entries are written out one by one, since constants then simplify
# each: with z = 1, log(z * expit(x)) is log_expit(x), and with z = 0 nothing is left to compute.
_SWITCHES = {(2,), (2, 2)}


@dataclass(frozen=True, eq=False)
class Factors:
    """Log factors of one shape. `table` has an axis for each slot, and a last one for the rows.

    Position k on an axis is the k-th value of the entry that `scope` gives for that row and slot.
    """

    scope: np.ndarray
    table: g.Node


def n_copies(part: Scoped) -> int:
    """How many times the graph of an addend is written."""
    return part.n_states if _is_unrolled(part) else 1


def _is_unrolled(part: Scoped) -> bool:
    return part.widths in _SWITCHES or not all(map(can_batch, part.path))


def tabulated(part: Scoped, ranges: np.ndarray) -> g.Node:
    """The table of an addend's factors, given the lowest and highest value of every entry."""

    def values(view: g.Node, offsets: Sequence[Any]) -> g.Node:
        """`offsets` has a number or an array for each slot."""
        low, high = (g.constant(end[part.views[view]]) for end in ranges)
        slots = part.slots[view]
        if slots.ndim:
            offset = np.moveaxis(np.stack(np.broadcast_arrays(*offsets)), 0, -1)[..., slots]
        else:
            offset = np.asarray(offsets[int(slots)])[(..., *[None] * view.ndim)]
        return g.elementwise(ops.MINIMUM, low + offset, high)

    body, depth = part.addend.body, len(part.widths)
    if _is_unrolled(part):
        states = [{v: values(v, state) for v in part.views} for state in np.ndindex(part.widths)]
        copies = [g.reduce_sum(_at(part, state), part.level_axes) for state in states]
        table = _stacked(copies, part.widths)
    else:
        grids = np.ix_(*map(np.arange, part.widths))
        tables = batched([body], {v: values(v, grids) for v in part.views}, *part.widths)
        assert tables is not None
        table = g.reduce_sum(tables[0], [depth + axis for axis in part.level_axes])
    if all(axis < depth for axis in split_broadcast(table)[1]):
        table = table[(..., *[0] * (table.ndim - depth))][..., None]
        return g.broadcast_to(table, (*part.widths, len(part.rows)))
    return g.reshape(table, (*part.widths, -1))


def _at(part: Scoped, state: dict[g.Node, g.Node]) -> g.Node:
    new = dict(state)
    for node in part.path:
        args = [new.get(arg, arg) for arg in node.args]
        if node.op is ops.GATHER:
            new[node] = lenient_gather(*args)
        elif node.op is ops.MULTIPLY and _is_zeroed(*args):
            new[node] = g.zeros(node.shape)
        elif node.op is ops.ADD and (mass := _binary_mass(*args)) is not None:
            new[node] = mass
        else:
            new[node] = rebuild(node, args)
    return new[part.addend.body]


def _is_zeroed(*factors: g.Node) -> bool:
    """Whether a product is zero, short of a probability that is itself undefined."""
    return any(f.number == 0 for f in factors) and all(
        f.core.op in (ops.EXPIT, ops.NDTR) or not (f.may_be_nan or f.may_be_infinite)
        for f in factors
    )


def _binary_mass(yes: g.Node, no: g.Node) -> g.Node | None:
    """``y f(x) + (1 − y) f(−x)`` with one call of f, as a Bernoulli has it when given a link."""
    if not (yes.op is no.op is ops.TIMES and yes.args[0].is_constant and no.args[0].is_constant):
        return None
    (y, first), (other, second) = yes.args, no.args
    link, x = first.core.op, first.core.args[:1]
    if link not in (ops.LOG_EXPIT, ops.LOG_NDTR) or first is not first.core:
        return None
    is_binary = np.isin(y.value, (0, 1)).all() and (y.value + other.value == 1).all()
    is_opposite = second is g.elementwise(link, -x[0])
    return g.elementwise(link, (2 * y - 1) * x[0]) if is_binary and is_opposite else None


def _stacked(copies: Sequence[g.Node], lead: g.Shape) -> g.Node:
    """Copies along leading axes. An axis along which they all repeat stays a broadcast."""
    shape, spanned = copies[0].shape, {a for copy in copies for a in split_broadcast(copy)[1]}
    corner = tuple(slice(None if axis in spanned else 1) for axis in range(len(shape)))
    small = [copy[corner] for copy in copies]
    return g.broadcast_to(g.reshape(g.stack(small), (*lead, *small[0].shape)), (*lead, *shape))


def possible(table: g.Node) -> g.Node:
    """`table`, in which a state with no proper density, such as a bad index, has probability 0."""
    if table.may_be_nan or table.may_be_infinite:
        return g.where(table < np.inf, table, -np.inf)
    return table


def merged(sets: Iterable[Factors]) -> list[Factors]:
    """The same factors in few sets, where a Python loop has made a set of each one."""
    found, scopes = [], defaultdict(list)
    for each in sets:
        if len(each.scope) == 1:
            scopes[each.table].append(each.scope)
        else:
            found.append(each)
    singles = defaultdict(list)
    for table, rows in scopes.items():
        if len(rows) > max(len(scopes) // 4, 1):
            shape = (*table.shape[:-1], len(rows))
            found.append(Factors(np.vstack(rows), g.broadcast_to(table, shape)))
        else:
            singles[table.shape].append(table)
    for tables in singles.values():
        columns = np.repeat(np.arange(len(tables)), [len(scopes[table]) for table in tables])
        scope = np.vstack([row for table in tables for row in scopes[table]])
        found.append(Factors(scope, columns_of(g.concatenate(tables, -1), columns)))
    return found


def is_shared(table: g.Node) -> bool:
    """Whether every row has the same table."""
    return table.ndim - 1 not in split_broadcast(table)[1]


def columns_of(table: g.Node, rows: np.ndarray) -> g.Node:
    """``table[..., rows]``, as a view if it can be one."""
    if is_shared(table):
        return g.broadcast_to(table[..., :1], (*table.shape[:-1], len(rows)))
    run = _as_slice(rows)
    return g.take(table, rows, -1) if run is None else table[..., run]


def _as_slice(rows: np.ndarray) -> slice | None:
    step = int(rows[1] - rows[0]) if len(rows) > 1 else 1
    is_even = step > 0 and (np.diff(rows) == step).all()
    return slice(int(rows[0]), int(rows[-1]) + 1, step) if is_even else None


class Pool:
    """The factors that are yet to be put in a bucket."""

    def __init__(self, widths: np.ndarray) -> None:
        self._widths = widths
        self._sets: list[tuple[Factors, np.ndarray]] = []
        #: The sum of the factors that read no entry.
        self.total = g.as_node(0.0)

    def add(self, factors: Factors) -> None:
        is_waiting = factors.scope.max(axis=1, initial=-1) >= 0
        if not is_waiting.all():
            first = factors.table[(0,) * factors.scope.shape[1]]
            self.total += g.reduce_sum(columns_of(first, np.flatnonzero(~is_waiting)))
        self._sets.append((factors, is_waiting))

    def take(self, buckets: np.ndarray, own: int = 1) -> g.Node:
        """The table of the factors within a bucket that read one of its first `own` entries."""
        widths = self._widths[np.where(buckets[0] < 0, buckets[0, 0], buckets[0])]
        shape = (*widths.tolist(), len(buckets))
        bucket_of, table = np.full(len(self._widths) + 1, -1), g.zeros(shape)
        bucket_of[buckets[:, :own]] = np.arange(len(buckets))[:, None]
        bucket_of[-1] = -1
        for factors, is_waiting in self._sets:
            owners = np.full(len(is_waiting), -1)
            for candidates in bucket_of[factors.scope].T:
                rows = np.flatnonzero(is_waiting & (candidates >= 0))
                scope = factors.scope[rows, :, None]
                inside = (scope == buckets[candidates[rows], None]) | (scope < 0)
                rows = rows[inside.any(axis=2).all(axis=1)]
                owners[rows], is_waiting[rows] = candidates[rows], False
            if len(rows := np.flatnonzero(owners >= 0)):
                matches = factors.scope[rows, :, None] == buckets[owners[rows], None]
                axes = np.where(factors.scope[rows] >= 0, matches.argmax(axis=2), -1)
                part = _aligned(factors.table, rows, axes, shape[:-1])
                table = table + _added_up(part, owners[rows], len(buckets))
        self._sets = [pair for pair in self._sets if pair[1].any()]
        return table


def _aligned(table: g.Node, rows: np.ndarray, axes: np.ndarray, widths: g.Shape) -> g.Node:
    """These rows of `table`, with each slot moved to the axis that `axes` gives, if it has one."""
    if (axes == axes[0]).all():
        used = axes[0][axes[0] >= 0]
        table = columns_of(table, rows)[tuple(slice(widths[a]) if a >= 0 else 0 for a in axes[0])]
        table = g.transpose(table, [*np.argsort(used).tolist(), len(used)])
        return table[tuple(slice(None) if a in used else None for a in range(len(widths)))]
    strides = [math.prod(table.shape[slot + 1 :]) for slot in range(table.ndim - 1)]
    offsets = np.stack([*np.indices(widths), np.zeros(widths, int)], axis=-1)
    return g.gather(g.reshape(table, (-1,)), g.constant(offsets[..., axes] @ strides + rows))


def _added_up(table: g.Node, owners: np.ndarray, count: int) -> g.Node:
    """For each of `count` buckets, the sum of the rows that it owns."""
    lead, tally = table.shape[:-1], np.bincount(owners, minlength=count)
    if is_shared(table):
        return g.times(tally, table[..., :1])
    if (tally == tally[0]).all():
        table = columns_of(table, np.argsort(owners, kind="stable"))
        return g.reduce_sum(g.reshape(table, (*lead, count, tally[0])), -1)
    return g.sum_by_group(table, owners, count)
