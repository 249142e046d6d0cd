"""Where the value of each node is: in scalar registers, in memory, or a view of either."""

import numpy as np

from ..codegen.ir import Value
from ..graph import Node, ops
from ..graph.evaluator import region_slices
from .memory import Buffer, c_strides, copy, fill
from .schedule import in_registers
from .unit import Unit

#: An object array of scalar values.
Cells = np.ndarray

VIEWS = frozenset((ops.BROADCAST, ops.RESHAPE, ops.TRANSPOSE, ops.SLICE))


def cells_of(values: list[Value], shape: tuple[int, ...]) -> Cells:
    cells = np.empty(len(values), dtype=object)
    cells[:] = values
    return cells.reshape(shape)


class Values:
    """The values of one graph. Ask for each before opening the loop that reads it."""

    def __init__(self, unit: Unit, hot: bool = False) -> None:
        self.unit, self.hot = unit, hot
        self._cells: dict[Node, Cells] = {}
        self._buffers: dict[Node, Buffer] = {}

    def define(self, node: Node, place: Buffer | Cells | Value) -> None:
        if isinstance(place, Buffer):
            self._buffers[node] = place
        else:
            self._cells[node] = cells_of([place], node.shape) if isinstance(place, Value) else place

    def in_registers(self, node: Node) -> bool:
        return in_registers(node, self.hot)

    def place(self, node: Node) -> Buffer | Cells:
        """Whichever form suits the node's size."""
        return self.cells(node) if self.in_registers(node) else self.buffer(node)

    def scalar(self, node: Node) -> Value:
        return self.cells(node).item()

    def cells(self, node: Node) -> Cells:
        if node not in self._cells:
            self._cells[node] = self._find_cells(node)
        return self._cells[node]

    def buffer(self, node: Node) -> Buffer:
        if node not in self._buffers:
            self._buffers[node] = self._find_buffer(node)
        return self._buffers[node]

    def _find_cells(self, node: Node) -> Cells:
        if node.is_constant:
            return cells_of([self.unit.number(float(x)) for x in node.value.flat], node.shape)
        if node.op not in VIEWS or not self.in_registers(node.args[0]):
            buffer = self.buffer(node)
            return cells_of([buffer.load(index) for index in np.ndindex(node.shape)], node.shape)
        source = self.cells(node.args[0])
        if node.op is ops.BROADCAST:
            return node.expand(source)
        if node.op is ops.SLICE:
            return source[region_slices(node.attrs, node.shape)]
        return (
            source.reshape(node.shape) if node.op is ops.RESHAPE else source.transpose(node.attrs)
        )

    def _find_buffer(self, node: Node) -> Buffer:
        if node.array is not None and node.ndim:
            return self.unit.table(node.array)
        if node.op not in VIEWS:
            spilled = self.unit.allocate(node.shape)
            write(self.cells(node), spilled)
            return spilled
        source = self.buffer(node.args[0])
        if node.op is ops.BROADCAST:
            strides = dict(zip(node.attrs, source.strides, strict=True))
            return source.view(node.shape, [strides.get(axis, 0) for axis in range(node.ndim)])
        if node.op is ops.TRANSPOSE:
            return source.view(node.shape, [source.strides[axis] for axis in node.attrs])
        if node.op is ops.SLICE:
            return source.part(node.attrs, node.shape)
        return self._reshaped(source, node.shape)

    def _reshaped(self, source: Buffer, shape: tuple[int, ...]) -> Buffer:
        axes = [axis for axis, size in enumerate(source.shape) if size != 1]
        source = source.view(
            tuple(source.shape[a] for a in axes), [source.strides[a] for a in axes]
        )
        if source.shape == shape:
            return source
        step = source.strides[-1]
        if source.strides != tuple(step * stride for stride in c_strides(source.shape)):
            packed, step = self.unit.allocate_contiguous(source.shape), 1
            copy(source, packed)
            source = packed
        return source.view(shape, [step * stride for stride in c_strides(shape)])

    def write(self, node: Node, destination: Buffer, add: bool = False) -> None:
        if not self.in_registers(node) and node.core.ndim == 0 and not add:
            fill(destination, self.scalar(node.core))
        else:
            write(self.place(node), destination, add)


def write(source: Buffer | Cells, destination: Buffer, add: bool = False) -> None:
    if isinstance(source, Buffer):
        copy(source, destination, add)
        return
    for index, value in np.ndenumerate(source):
        destination.store(value + destination.load(index) if add else value, index)
