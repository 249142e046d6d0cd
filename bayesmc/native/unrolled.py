"""Operations on scalars and tiny arrays, one register for each element."""

from functools import reduce

import numpy as np

from ..codegen.engine import vector_width
from ..graph import Node, ops
from ..graph.evaluator import region_slices
from . import arithmetic
from .fused import REDUCTIONS
from .lookup import gather
from .schedule import TINY
from .values import Cells, Values, cells_of


def elementwise(node: Node, values: Values) -> Cells:
    """In hot code, special functions are inlined, for several elements in one vector."""
    unit, hot = values.unit, values.hot
    operands = [list(values.cells(arg).flat) for arg in node.args]
    if hot and node.op in arithmetic.SPECIAL:
        results, most = [], vector_width()
        for start in range(0, node.size, most):
            count = min(most, node.size - start)
            width = 1 if count == 1 else TINY if count <= TINY else most
            parts = [(lanes[start : start + count] * width)[:width] for lanes in operands]
            result = arithmetic.apply(unit, node, [*map(unit.writer.from_lanes, parts)])
            results += [result.lane(lane) for lane in range(count)]
        return cells_of(results, node.shape)
    results = [
        arithmetic.apply(unit, node, each, inline=hot) for each in zip(*operands, strict=True)
    ]
    return cells_of(results, node.shape)


def reduction(node: Node, values: Values) -> Cells:
    reduced_last = np.moveaxis(values.cells(node.args[0]), node.attrs, range(-len(node.attrs), 0))
    groups = reduced_last.reshape(node.size, -1)
    return cells_of([reduce(REDUCTIONS[node.op].combine, group) for group in groups], node.shape)


def lookup(node: Node, values: Values) -> Cells:
    vector, index = node.args
    if index.is_constant and vector.size <= TINY:
        return values.cells(vector)[index.value.astype(int).ravel()].reshape(node.shape)
    table = values.buffer(vector)
    return cells_of([gather(table, cell) for cell in values.cells(index).flat], node.shape)


def assemble(node: Node, values: Values) -> Cells:
    totals: list = [None] * node.size
    positions = np.arange(node.size).reshape(node.shape)
    for piece, region in zip(node.args, node.attrs[0], strict=True):
        targets = positions[region_slices(region, piece.shape)]
        for target, value in zip(targets.flat, values.cells(piece).flat, strict=True):
            totals[target] = value if totals[target] is None else totals[target] + value
    zero = values.unit.writer.literal(0.0)
    return cells_of([zero if total is None else total for total in totals], node.shape)


RULES = {ops.SUM: reduction, ops.MAX: reduction, ops.GATHER: lookup}
