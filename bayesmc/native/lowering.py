"""From a graph to instructions: schedule it, then write each step."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from ..codegen.engine import vector_width
from ..codegen.ir import INTEGER, POINTER, Value
from ..graph import Node, ops, placeholders, sparse_routines
from ..graph.loops import Loop
from . import arithmetic, dense, linear_algebra, sparse, unrolled
from .fused import LoopWriter, new_array
from .lookup import scatter_add
from .memory import Buffer, outer_loops
from .passes import PassWriter, Plan
from .prepare import prepare
from .schedule import FusedLoop, in_registers, schedule
from .unit import CALLBACK_SLOT, ExternalCall, Unit
from .values import VIEWS, Cells, Values, cells_of, write

Place = Buffer | Cells

# A guess, for the cost of a loop that stops when it is done.
_USUAL_STEPS = 10


def lower(
    unit: Unit, outputs: Sequence[Node], inputs: Mapping[Node, Place], repeats: int = 1
) -> tuple[Values, list[Node]]:
    """Write the code for `outputs`, which will run `repeats` times a call.

    Returns where everything is, and the nodes under which to ask for the outputs.
    """
    hot = repeats > 1
    outputs = prepare(outputs, exact_division=unit.writer.depth > 0 or hot, hot=hot)
    steps = schedule(outputs, hot)
    values = Values(unit, hot)
    results: dict[Node, dict[int, Node]] = {}
    for step in steps:
        if isinstance(step, Node) and step.op is ops.OUTPUT:
            results.setdefault(step.args[0], {})[step.attrs[0]] = step
    for step in steps:
        cost = _nanoseconds(step)
        unit.cost += repeats * cost
        if isinstance(step, FusedLoop) and (plan := Plan.of(step, cost)):
            PassWriter(step, values, plan).write()
            unit.shared_cost += repeats * cost if plan.shared_bytes else 0
            unit.shared_bytes += plan.shared_bytes
        elif isinstance(step, FusedLoop):
            LoopWriter(step, values).write()
        elif step.op is ops.PLACEHOLDER:
            if step not in inputs:
                raise ValueError(f"{step!r} is not among the inputs of the function")
            values.define(step, inputs[step])
        elif step.op in (ops.SCAN, ops.ELIMINATE):
            places: Any
            if step.op is ops.SCAN:
                places = _scan(step, values, set(results[step]), repeats)
            else:
                places = (dense if dense.suits(step) else linear_algebra).eliminate(step, values)
            for position, output in results[step].items():
                values.define(output, places[position])
        elif step.op.ufunc is not None:
            values.define(step, unrolled.elementwise(step, values))
        elif dense.suits(step):
            values.define(step, dense.ROUTINES[step.op](step, values))
        elif step.op not in VIEWS and step.op not in (ops.CONSTANT, ops.OUTPUT):
            values.define(step, _ROUTINES[step.op](step, values))
    return values, outputs


def _assemble(node: Node, values: Values) -> Place:
    if values.in_registers(node):
        return unrolled.assemble(node, values)
    regions, tiles = node.attrs
    result = new_array(values.unit, node.shape, None if tiles else 0.0)
    for position, (piece, region) in enumerate(zip(node.args, regions, strict=True)):
        values.write(piece, result.part(region, piece.shape), add=position > 0 and not tiles)
    return result


def _cumsum(node: Node, values: Values) -> Buffer:
    writer = values.unit.writer
    source, result = values.buffer(node.args[0]), values.unit.allocate(node.shape)
    with outer_loops(writer, node.shape[:-1], None) as index:
        total = writer.variable(writer.literal(0.0))
        with writer.loop(0, node.shape[-1]) as position:
            total.set(total.get() + source.load([*index, position]))
            result.store(total.get(), [*index, position])
    return result


def _external(node: Node, values: Values) -> Buffer:
    unit, writer = values.unit, values.unit.writer
    arguments = [unit.allocate_contiguous(arg.shape) for arg in node.args]
    for arg, buffer in zip(node.args, arguments, strict=True):
        values.write(arg, buffer)
    result = unit.allocate_contiguous(node.shape)
    number = len(unit.external_calls)
    unit.external_calls.append(
        ExternalCall(node, tuple(a.offset for a in arguments), result.offset)
    )
    callback, scratch = unit.slot(CALLBACK_SLOT), writer.argument("scratch", POINTER)
    succeeded = writer.effect(f"call i64 {callback.name}({scratch}, i64 {number})", INTEGER)
    writer.return_if(succeeded.differs(1), writer.literal(1, INTEGER))
    return result


_ROUTINES: dict[ops.Op, Callable[[Node, Values], Place]] = {
    **unrolled.RULES,
    **sparse.ROUTINES,
    ops.ASSEMBLE: _assemble,
    ops.CUMSUM: _cumsum,
    ops.SCATTER_ADD: scatter_add,
    ops.CHOLESKY: linear_algebra.cholesky,
    ops.SOLVE_LOWER: linear_algebra.solve_lower,
    ops.EXTERNAL: _external,
}


class _Carry:
    """One value that a scan hands from step to step: in registers if it is tiny."""

    def __init__(self, first: Node, values: Values, hot: bool) -> None:
        self.shape, self.buffer = first.shape, None
        if in_registers(first, hot):
            self.variables = [values.unit.writer.variable(v) for v in values.cells(first).flat]
        else:
            self.buffer = values.unit.allocate(first.shape)
            values.write(first, self.buffer)

    def get(self) -> Place:
        return self.buffer or cells_of([variable.get() for variable in self.variables], self.shape)

    def set(self, place: Any) -> None:
        if self.buffer is not None:
            write(place, self.buffer)
            return
        for variable, value in zip(self.variables, place.flat, strict=True):
            variable.set(value)


def _live_carries(loop: Loop, finals: set[int], stacked: Sequence[Node]) -> list[int]:
    """The positions of the carries that the wanted results depend on."""
    live = set(finals)
    while True:
        read = set(placeholders([*stacked, *(loop.next_carry[i] for i in live)]))
        needed = live | {i for i, carry in enumerate(loop.carry) if carry in read}
        if needed == live:
            return sorted(live)
        live = needed


@contextmanager
def _steps(loop: Loop, carries: Mapping[int, _Carry], unit: Unit) -> Iterator[Value]:
    """The row of the sequences for each step."""
    writer = unit.writer
    if not loop.stops:
        with writer.loop(0, loop.length) as count:
            yield (loop.length - 1) - count if loop.reverse else count
        return
    (to_go,), taken = carries[0].variables, writer.variable(writer.literal(0, INTEGER))
    last = to_go.get().cast("fptosi", INTEGER) - 1
    with writer.as_long_as(lambda: (to_go.get() > 0) & (taken.get() < loop.length)):
        count = taken.get()
        yield last - count if loop.reverse else count
        taken.set(count + 1)


def _scan(node: Node, outer: Values, wanted: set[int], repeats: int) -> dict[int, Place]:
    loop: Loop = node.attrs[0]
    unit = outer.unit
    first, sequences, closure = loop.split_arguments(node.args)
    per_step = dict(enumerate((*loop.emitted, *loop.carry), start=len(first)))
    stacked = {position: each for position, each in per_step.items() if position in wanted}
    solver = loop.solver if loop.solver and loop.solver.max_steps else None
    finals = wanted - set(stacked) | ({0} if loop.stops or solver else set())
    live = _live_carries(loop, finals, list(stacked.values()))
    repeats *= min(loop.length, _USUAL_STEPS) if loop.stops else loop.length
    carries = {position: _Carry(first[position], outer, repeats > 1) for position in live}
    stacks = {
        position: unit.allocate((loop.length, *each.shape))
        if in_registers(each, repeats > 1)
        else unit.allocate_rows(loop.length, each.shape)
        for position, each in stacked.items()
    }
    inputs: dict[Node, Place] = dict(zip(loop.closure, map(outer.place, closure), strict=True))
    sources = dict(zip(loop.items, map(outer.buffer, sequences), strict=True))
    with _steps(loop, carries, unit) as step:
        inputs |= {item: source.row(step) for item, source in sources.items()}
        inputs |= {loop.carry[position]: carry.get() for position, carry in carries.items()}
        body = [*stacked.values(), *(loop.next_carry[position] for position in live)]
        inner, body = lower(unit, body, inputs, repeats)
        for stack, value in zip(stacks.values(), body, strict=False):
            inner.write(value, stack.row(step).view(value.shape, stack.strides[1:]))
        # All are read before any is overwritten, since one may be a view of another.
        updates = [_detached(value, inner) for value in body[len(stacks) :]]
        for carry, update in zip(carries.values(), updates, strict=True):
            carry.set(update)
    if solver:
        cause = carries[0].variables[0].get().cast("fptosi", INTEGER)
        with unit.writer.when(cause > 0):
            tally = unit.table(solver.failures, INTEGER).address([cause])
            unit.writer.effect(f"atomicrmw add {tally}, i64 1 monotonic", INTEGER)
    return {**stacks, **{position: carry.get() for position, carry in carries.items()}}


def _detached(node: Node, values: Values) -> Place:
    if values.in_registers(node) or node.op not in (*VIEWS, ops.PLACEHOLDER):
        return values.place(node)
    duplicate = values.unit.allocate(node.shape)
    values.write(node, duplicate)
    return duplicate


def _nanoseconds(step: Node | FusedLoop) -> float:
    """A rough cost, the same in every run, by which samplers weigh their own work."""
    if isinstance(step, FusedLoop):
        width = vector_width()
        vectors = math.prod(step.domain) / width + 1
        products = sum(matrix.size for matrix in step.matrices)
        gathers = sum(node.op is ops.GATHER for node in step.members)
        each = sum(arithmetic.nanoseconds(node.op, width) for node in step.members)
        return vectors * (each + 0.4 * width * gathers) + 0.6 * products / width
    if step.op.ufunc is not None:
        return step.size * arithmetic.nanoseconds(step.op, 1)
    if dense.suits(step):
        return dense.nanoseconds(step)
    if step.op in (ops.CHOLESKY, ops.SOLVE_LOWER, ops.ELIMINATE):
        return 0.1 * step.args[0].size * (step.args[-1].shape[1] + 8)
    if step.op in sparse_routines.OPERATIONS:
        return sparse.nanoseconds(step)
    if step.op in (ops.SCATTER_ADD, ops.CUMSUM):
        return 0.8 * step.args[0].size
    return 5000.0 if step.op is ops.EXTERNAL else 0.0
