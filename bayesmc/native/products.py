"""Matrix-vector products inside a fused loop.

The loop takes the rows in blocks. For each block it combines the columns, runs the elementwise
work, and then takes the dot products that the gradient needs while the block is still in the
cache. The design matrix is thus read from memory once, a few long runs at a time, however wide.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..codegen.engine import vector_width
from ..codegen.ir import Value, Writer
from ..graph import Node
from ..graph.storage import LINE
from .memory import Buffer, Lanes, horizontal_sum, vector_loop
from .unit import Unit
from .values import Values

# Columns read together: few enough for registers and for the hardware's prefetch streams.
_GROUP = 8

# Elements that fit comfortably in the first and second level caches.
_NEAR_CACHE, _FAR_CACHE = 3_072, 65_536

# A matrix too large for the cache is fetched a block ahead, unless it has too many columns for
# the requests that a core can have under way. Its blocks are small, to stay in the nearest cache.
_FETCH_BLOCK, _FETCH_COLUMNS = 1_280, 64


def _is_fetched_ahead(rows: int, columns: int) -> bool:
    return rows * columns > 2 * _FAR_CACHE and columns <= _FETCH_COLUMNS


def block_length(matrices: Sequence[Node], length: int) -> int:
    columns = max(matrix.size for matrix in matrices) // length
    if _is_fetched_ahead(length, columns):
        rows = max(_FETCH_BLOCK // columns, 8 * LINE)
    elif columns * 16 * LINE <= 2 * _NEAR_CACHE:
        rows = max(_NEAR_CACHE // columns, 16 * LINE)
    else:
        rows = max(_FAR_CACHE // columns, 8 * LINE)
    return min(rows // LINE * LINE, length)


@dataclass(frozen=True)
class Block:
    """`size` rows from `start`. `whole` says that they are a whole number of vectors.

    When several `callers` take the block in turn, this is the one numbered `rank`.
    """

    start: Value
    size: Value | int
    whole: bool
    rank: Value | int = 0
    callers: Value | int = 1

    @classmethod
    def at(cls, start: Value, rows: int, length: int) -> Block:
        size = rows if length % rows == 0 else (length - start).intrinsic("smin", rows)
        return cls(start, size, length % vector_width() == 0)

    def position(self, offset: Value) -> Value:
        return offset if self.start.name == "0" else self.start + offset


def _in_groups(writer: Writer, count: int, visit: Callable[[Sequence, bool], None]) -> None:
    """Call ``visit(columns, is_first)`` for the odd ones, then in a loop for whole groups."""
    first = (count - 1) % _GROUP + 1
    visit(range(first), True)
    if first < count:
        with writer.loop(first, count, _GROUP) as column:
            visit([column + step for step in range(_GROUP)], False)


class ColumnCombination:
    """A tall ``matrix @ vector``, one block of rows at a time."""

    def __init__(self, node: Node, values: Values, rows: int) -> None:
        self.writer = values.unit.writer
        self.matrix, self.vector = map(values.buffer, node.args)
        self.staged = values.unit.allocate((rows,))

    def fetch_ahead(self, block: Block, row: Value) -> None:
        """Ask for a caller's share of the next block, to arrive during the work on this one."""
        if not _is_fetched_ahead(*self.matrix.shape):
            return
        to_read, into_second_level, as_data = (self.writer.literal(n, "i32") for n in (0, 2, 1))
        with self.writer.loop(block.rank, self.matrix.shape[1], block.callers) as column:
            ahead = self.matrix.address([row + self.staged.shape[0], column])
            operands = [ahead, to_read, into_second_level, as_data]
            self.writer.statement(self.writer.call_text("llvm.prefetch.p0", operands, "void"))

    def compute(self, block: Block) -> None:
        def add_columns(columns: Sequence, is_first: bool) -> None:
            weights = [self.vector.load([column]).splat(vector_width()) for column in columns]
            runs = [self.matrix.column(column, block.start) for column in columns]
            with vector_loop(self.writer, 0, 0, block.size, block.whole) as (offset, lanes):
                terms = [
                    w * run.load([offset], lanes) for w, run in zip(weights, runs, strict=True)
                ]
                total = terms.pop(0) if is_first else self.staged.load([offset], lanes)
                self.staged.store(sum(terms, start=total), [offset], lanes)

        _in_groups(self.writer, self.vector.shape[0], add_columns)


class RowDots:
    """A wide ``matrix @ vector``, summed over the blocks in which the loop yields the vector."""

    def __init__(self, node: Node, values: Values, rows: int) -> None:
        self.unit, self.writer = values.unit, values.unit.writer
        matrix = values.buffer(node.args[0])
        self.transposed = matrix.view(matrix.shape[::-1], matrix.strides[::-1])
        # The padding of a constant is zero. That of anything else may hold NaN.
        self.needs_mask = node.args[0].array is None
        self.staged = self.unit.allocate((rows,))
        self.count, self.lanes = node.size, Lanes(0, vector_width(), None)
        #: A vector for each row of the matrix. The loop starts them at zero.
        self.partial_sums = self.unit.allocate((self.count * vector_width(),))

    def stage(self, value: Value, offset: Value, lanes: Lanes) -> None:
        self.staged.store(lanes.keep(value, 0.0), [offset], lanes)

    def accumulate(self, block: Block) -> None:
        def dot_rows(rows: Sequence, is_first: bool) -> None:
            slots = [[row * self.lanes.width] for row in rows]
            sums = [self.writer.variable(self.partial_sums.load(at, self.lanes)) for at in slots]
            runs = [self.transposed.column(row, block.start) for row in rows]
            with vector_loop(self.writer, 0, 0, block.size, block.whole) as (offset, lanes):
                staged = self.staged.load([offset], lanes)
                for total, run in zip(sums, runs, strict=True):
                    total.set(total.get() + staged * run.load([offset], lanes, self.needs_mask))
            for total, at in zip(sums, slots, strict=True):
                self.partial_sums.store(total.get(), at, self.lanes)

        _in_groups(self.writer, self.count, dot_rows)


def lane_totals(unit: Unit, partial_sums: Buffer) -> Buffer:
    """The result of `RowDots`."""
    lanes = Lanes(0, vector_width(), None)
    result = unit.allocate((partial_sums.shape[0] // lanes.width,))
    with unit.writer.loop(0, result.shape[0]) as row:
        result.store(horizontal_sum(partial_sums.load([row * lanes.width], lanes)), [row])
    return result
