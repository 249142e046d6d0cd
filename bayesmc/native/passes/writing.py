"""The code of a pass: a function for one block, and the caller's part before and after."""

from dataclasses import replace

from ...codegen.ir import INTEGER, POINTER, Value
from ...graph import Node
from ..fused import REDUCTIONS, LoopWriter, Reduction, new_array
from ..memory import Buffer, each_vector
from ..products import Block, lane_totals
from ..schedule import FusedLoop
from ..unit import Unit
from ..values import Cells, Values, cells_of
from . import dispatcher
from .plan import Plan
from .records import Worker

# Its own scratch space is that of the block's chunk, and lies within the caller's.
_BLOCK_FUNCTION = """
define internal void @{name}(ptr %data, ptr %caller, i64 %block, i64 %rank, i64 %callers) #0 {{
%chunk = udiv i64 %block, {blocks_per_chunk}
%place = urem i64 %block, {blocks_per_chunk}
%spaces = getelementptr double, ptr %caller, i64 {offset}
%scratch = getelementptr [{size} x double], ptr %spaces, i64 %chunk
{body}
ret void
}}
"""


class _Borrowed(Values):
    """The caller's values, as the block function sees them."""

    def __init__(self, caller: Values) -> None:
        super().__init__(caller.unit.subroutine())
        self._caller = caller
        self._passed: dict[str, Value] = {}

    def _borrow(self, value: Value) -> Value:
        """The caller leaves the value in its scratch space, and the block function reads it."""
        writer = self.unit.writer
        if not value.name.startswith("%"):
            return Value(writer, value.name, value.kind, value.width, 0)
        if value.name not in self._passed:
            cell = replace(self._caller.unit.allocate(()), kind=value.kind)
            cell.store(value)
            self._passed[value.name] = replace(cell, base=writer.argument("caller", POINTER)).load()
        return self._passed[value.name]

    def borrow(self, buffer: Buffer) -> Buffer:
        return replace(buffer, base=self._borrow(buffer.base))

    def _find_buffer(self, node: Node) -> Buffer:
        return self.borrow(self._caller.buffer(node))

    def _find_cells(self, node: Node) -> Cells:
        return cells_of([self._borrow(v) for v in self._caller.cells(node).flat], node.shape)


class PassWriter(LoopWriter):
    values: _Borrowed

    def __init__(self, loop: FusedLoop, caller: Values, plan: Plan) -> None:
        super().__init__(loop, _Borrowed(caller))
        self.caller, self.plan = caller, plan

    def write(self) -> None:
        self._write_block_function()
        unit, plan, size = self.caller.unit, self.plan, self.unit.scratch_size
        spaces = unit.allocate_strided((plan.chunks, size), (size, 1), plan.chunks * size)
        name = f"pass.{len(self.writer.declarations)}"
        self.writer.declarations[name] = _BLOCK_FUNCTION.format(
            name=name,
            blocks_per_chunk=plan.blocks_per_chunk,
            offset=spaces.offset,
            size=size,
            body=self.writer.body(),
        )
        unit.worker = unit.worker or unit.allocate((len(Worker.fields),))
        dispatcher.submit(unit.worker.address([0]), name, plan)
        for node, (total, reduction) in self.totals.items():
            result = _across_chunks(unit, spaces, total, reduction)
            self.caller.define(node, lane_totals(unit, result) if node in self.dots else result)

    def _write_block_function(self) -> None:
        number, place, rank, callers = (
            self.writer.argument(name, INTEGER) for name in ("block", "place", "rank", "callers")
        )
        rows = self.plan.rows
        block = replace(Block.at(number * rows, rows, self.length), rank=rank, callers=callers)
        self._set_up(rows)
        with self.writer.when(place.equals(0)):
            self._clear_totals()
        with self._each_run() as index:
            self._write_block(block, index)
        for node in self.running:
            if not node.shape:
                self._fold_into_result(node, self._across_lanes(node), index, None)

    def _start_total(self, node: Node) -> None:
        self.results[node] = self.unit.allocate(node.shape)
        self.totals[node] = self.results[node], REDUCTIONS[node.op]

    def _row_results(self, node: Node, initial: float | None) -> Buffer:
        result = new_array(self.caller.unit, node.shape, initial)
        self.caller.define(node, result)
        return self.values.borrow(result)


def _across_chunks(unit: Unit, spaces: Buffer, total: Buffer, reduction: Reduction) -> Buffer:
    """Combine what each chunk's scratch space holds at `total`."""
    chunks, size = spaces.shape
    stack = spaces.view((chunks, *total.shape), (size, *total.strides), total.offset)
    result = new_array(unit, total.shape, reduction.identity)
    with unit.writer.loop(0, chunks) as chunk, each_vector(unit.writer, total.shape) as (at, lanes):
        both = result.load(at, lanes), stack.row(chunk).load(at, lanes)
        result.store(reduction.combine(*both), at, lanes)
    return result
