"""Small equal blocks on the diagonal and a few full last rows, factorised by vector operations.

The blocks are eliminated side by side: a *stage* is the same member of every block, or one of the
full rows. So the matrix is like a small dense one whose entries are vectors or scalars. Its code
is fused with the model's, and it has second derivatives.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from .. import ops
from ..build import zeros
from ..elementwise import elementwise
from ..lookup import take
from ..node import Node
from ..reductions import reduce_max, reduce_sum
from ..shapes import as_node, concatenate, reshape
from ..sparse_routines import LEAST_PIVOT
from .symbolic import inverse

Array = np.ndarray

# The graph grows as the cube of the stages, and is compiled with each model. In whole fits of a
# normal hierarchy, vector operations lost to the routines with 100 groups and won with 400.
_FEWEST_BLOCKS, _MOST_STAGES = 200, 5


@dataclass(frozen=True, eq=False)
class Arrow:
    """`order` lists the first member of each block, then the second, and last the full rows."""

    order: Array
    n_blocks: int
    width: int

    @classmethod
    def of(cls, ends: Array, neighbours: Array) -> Arrow | None:
        """The arrow that holds this graph, if there is one and it is worth its compile time."""
        size, degrees = len(ends) - 1, np.diff(ends)
        is_hub = degrees >= _MOST_STAGES
        hubs, others = np.flatnonzero(is_hub), np.flatnonzero(~is_hub)
        if len(hubs) >= _MOST_STAGES or len(others) < _FEWEST_BLOCKS:
            return None
        owners = np.repeat(np.arange(size), degrees)
        inner = ~(is_hub[owners] | is_hub[neighbours])
        owners, neighbours, block = owners[inner], neighbours[inner], np.arange(size)
        np.minimum.at(block, owners, neighbours)
        widths = np.bincount(block[others])
        width, n_blocks = int(widths.max()), int(np.count_nonzero(widths))
        if (block[owners] != block[neighbours]).any() or width * n_blocks != len(others):
            return None
        if width + len(hubs) > _MOST_STAGES or n_blocks < _FEWEST_BLOCKS:
            return None
        members = others[np.argsort(block[others], kind="stable")].reshape(n_blocks, width)
        return cls(np.concatenate([members.T.ravel(), hubs]), n_blocks, width)

    @property
    def stages(self) -> list[Array]:
        """The places in `order` of each stage."""
        n_members = self.n_blocks * self.width
        members = np.arange(n_members).reshape(self.width, self.n_blocks)
        return [*members, *np.arange(n_members, len(self.order))]

    def keys(self) -> Array:
        """Column × size + row of each stored entry, by pairs of stages."""
        stages, size = self.stages, len(self.order)
        return np.hstack([j * size + i for k, j in enumerate(stages) for i in stages[k:]])


class ArrowFactor:
    """U D Uᵀ, with a unit diagonal in U."""

    def __init__(self, arrow: Arrow, values: Node, clamp: bool) -> None:
        self._arrow, self._stages = arrow, arrow.stages
        n, start = len(self._stages), 0
        rest: dict[tuple[int, int], Node] = {}
        for j, stage in enumerate(self._stages):
            for i in range(j, n):
                rest[i, j] = _picked(values, start + stage - stage.flat[0])
                start += stage.size
        diagonal, pivots = [rest[j, j] for j in range(n)], []
        self._unit: dict[tuple[int, int], Node] = {}
        for j in range(n):
            pivots.append(_clamped(rest[j, j], diagonal[j]) if clamp and j else rest[j, j])
            for k in range(j + 1, n):
                self._unit[k, j] = rest[k, j] * (1 / pivots[j])
                for i in range(k, n):
                    rest[i, k] = _less(rest[i, k], rest[i, j] * self._unit[k, j])
        self._scales = [elementwise(ops.SQRT, 1 / pivot) for pivot in pivots]
        log_root = 0.5 * reduce(Node.__add__, (reduce_sum(elementwise(ops.LOG, p)) for p in pivots))
        self._nan_if_failed = elementwise(ops.WHERE, abs(log_root) < np.inf, 0.0, np.nan)
        self.log_root_determinant = log_root + self._nan_if_failed
        least = as_node(1.0)
        for pivot, entry in zip(pivots[1:], diagonal[1:], strict=True):
            least = elementwise(ops.MINIMUM, least, -reduce_max(-(pivot / entry)))
        self.least_pivot = elementwise(ops.DETACH, least) + self._nan_if_failed

    def solve_lower(self, b: Node) -> Node:
        parts = [_picked(b, self._arrow.order[stage]) for stage in self._stages]
        for (i, j), entry in self._unit.items():
            parts[i] = _less(parts[i], entry * parts[j])
        return self._joined([x * scale for x, scale in zip(parts, self._scales, strict=True)])

    def solve_upper(self, u: Node) -> Node:
        parts = [take(u, at) * scale for at, scale in zip(self._stages, self._scales, strict=True)]
        for (i, j), entry in reversed(self._unit.items()):
            parts[j] = parts[j] - entry * parts[i]
        return _picked(self._joined(parts), inverse(self._arrow.order))

    def _joined(self, parts: list[Node]) -> Node:
        return concatenate([reshape(part + self._nan_if_failed, (-1,)) for part in parts])


def _picked(vector: Node, positions: Array) -> Node:
    """``vector[positions]``, in a form that is cheap to differentiate."""
    if vector.op is ops.MATVEC and vector.args[0].is_constant:
        rows = vector.args[0].value[positions]
        used = np.flatnonzero(np.atleast_2d(rows).any(axis=0))
        terms = [rows[..., k] * vector.args[1][k] for k in used.tolist()]
        if len(terms) <= _MOST_STAGES:
            return sum(terms, start=zeros(positions.shape))
    if vector.op is ops.MULTIPLY and any(arg.is_constant for arg in vector.args):
        return elementwise(vector.op, *(_picked(arg, positions) for arg in vector.args))
    breaks = np.flatnonzero(np.diff(positions.ravel()) != 1) + 1
    if not 0 < len(breaks) <= 2 * _MOST_STAGES:
        return take(vector, positions)
    return concatenate([take(vector, run) for run in np.split(positions, breaks)])


def _less(entry: Node, update: Node) -> Node:
    """A full row takes the updates of all the blocks."""
    return entry - (update if entry.shape else reduce_sum(update))


def _clamped(pivot: Node, diagonal: Node) -> Node:
    floor = elementwise(ops.DETACH, LEAST_PIVOT * diagonal)
    return elementwise(
        ops.WHERE, pivot < floor, floor + (pivot - elementwise(ops.DETACH, pivot)), pivot
    )
