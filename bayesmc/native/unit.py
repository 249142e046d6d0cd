"""One compilation in progress: its IR, its scratch space and the data it will be handed."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..codegen.ir import INTEGER, POINTER, REAL, Value, Writer
from ..graph import Node, Shape
from ..graph.storage import LINE, aligned_zeros, layout
from .memory import Buffer, advance, c_strides

# So common in formulas that they are written into the code; other numbers are data.
_LITERALS = frozenset((0.0, 0.5, -0.5, 1.0, -1.0, 2.0, -2.0, math.inf, -math.inf))

#: Fixed entries at the head of the table of data addresses.
NUMBERS_SLOT, CALLBACK_SLOT = 0, 1

_ENTRY_POINT = """
define i64 @once(ptr noalias %x, ptr noalias %out, ptr noalias %data, ptr %scratch) #0 {{
{body}
ret i64 0
}}

attributes #0 = {{ noinline nounwind "min-legal-vector-width"="512" }}
"""


@dataclass(frozen=True)
class ExternalCall:
    """Where in the scratch space a black box finds its arguments and leaves its result."""

    node: Node
    arguments: tuple[int, ...]
    result: int


class Unit:
    def __init__(self) -> None:
        self.writer = Writer({})
        self.scratch_size = 0
        #: Rough nanoseconds per call, from the operations alone.
        self.cost = 5.0
        self.numbers: dict[float, int] = {}
        #: What each further slot of the data table points to: an array, or a placeholder for one.
        self.tables: list[np.ndarray | Node] = []
        self.external_calls: list[ExternalCall] = []
        #: The condition behind each value that is one where it holds and zero elsewhere.
        self.truths: dict[str, Value] = {}
        #: Where a call takes its place in a shared pass, if it makes one.
        self.worker: Buffer | None = None
        #: The part of `cost` that is spent in such passes, and the bytes of data that they read.
        self.shared_cost, self.shared_bytes = 0.0, 0
        self.calls_blas = False
        self._slots: dict[int, int] = {}

    def subroutine(self) -> Unit:
        """A further function of the module, with the same data and a scratch space of its own."""
        inner = Unit()
        inner.writer = Writer(self.writer.declarations)
        inner.numbers, inner.tables, inner._slots = self.numbers, self.tables, self._slots
        return inner

    def allocate(self, shape: Shape) -> Buffer:
        return self.allocate_strided(shape, *layout(shape))

    def allocate_strided(self, shape: Shape, strides: tuple[int, ...], size: int) -> Buffer:
        scratch = self.writer.argument("scratch", POINTER)
        buffer = Buffer(scratch, self.scratch_size, shape, strides, owns_padding=True)
        self.scratch_size += -(-size // LINE) * LINE
        return buffer

    def allocate_contiguous(self, shape: Shape) -> Buffer:
        """In C order, with no padding between runs."""
        return self.allocate((math.prod(shape),)).view(shape, c_strides(shape))

    def allocate_rows(self, rows: int, shape: Shape) -> Buffer:
        """A stack in which each row is laid out as an array of its own."""
        strides, size = layout(shape)
        return self.allocate_strided((rows, *shape), (size, *strides), rows * size)

    def slot(self, position: int) -> Value:
        entry = advance(self.writer.argument("data", POINTER), position)
        return self.writer.pure(f"load ptr, {entry}", POINTER, 1, (entry,))

    def number(self, number: float) -> Value:
        if number in _LITERALS or math.isnan(number):
            return self.writer.literal(number)
        cell = advance(self.slot(NUMBERS_SLOT), self.numbers.setdefault(number, len(self.numbers)))
        return self.writer.pure(f"load double, {cell}", REAL, 1, (cell,), self.writer.depth)

    def table(self, source: np.ndarray | Node, kind: str = REAL) -> Buffer:
        """A padded array that is passed by address, or a placeholder for one."""
        if id(source) not in self._slots:
            self._slots[id(source)] = CALLBACK_SLOT + 1 + len(self.tables)
            self.tables.append(source)
        if isinstance(source, Node):
            strides = layout(source.shape)[0]
        else:
            strides = tuple(stride // 8 for stride in source.strides)
        return Buffer(self.slot(self._slots[id(source)]), 0, source.shape, strides, kind)

    def integers(self, values: np.ndarray) -> Buffer:
        strides, size = layout(values.shape)
        array = np.ndarray(values.shape, np.int64, aligned_zeros(size), 0, [8 * s for s in strides])
        array[...] = values
        return self.table(array, INTEGER)

    def shared_call(self, name: str, function: Callable[..., Value], *operands: Value) -> Value:
        """Call a scalar function whose code the module holds only once."""
        declarations = self.writer.declarations
        if name not in declarations:
            inner = Writer(declarations)
            parameters = [inner.argument(f"a{i}", REAL) for i in range(len(operands))]
            result = function(*parameters)
            declarations[name] = (
                f"define internal double @{name}({', '.join(map(str, parameters))}) #0 {{\n"
                f"{inner.body()}\nret {result}\n}}"
            )
        return self.writer.call(name, operands, REAL, 1)

    def text(self) -> str:
        """The module, whose function `once` evaluates one point."""
        function = _ENTRY_POINT.format(body=self.writer.body())
        return "\n".join([*self.writer.declarations.values(), function])


def driver_text() -> str:
    """A module whose function `many` calls any `once` on consecutive rows.

    One serves all models, which saves each a few milliseconds of compiling.
    """
    driver = Writer({})
    x, out = driver.argument("x", POINTER), driver.argument("out", POINTER)
    rows, inputs, outputs = (driver.argument(name, INTEGER) for name in ("rows", "ins", "outs"))
    with driver.loop(0, rows) as row:
        pointers = f"{advance(x, row * inputs)}, {advance(out, row * outputs)}"
        status = driver.effect(f"call i64 %once({pointers}, ptr %data, ptr %scratch)", INTEGER)
        driver.return_if(status.differs(0), status)
    parameters = "ptr %once, i64 %ins, i64 %outs, ptr %x, ptr %out, ptr %data, ptr %scratch"
    return f"define i64 @many({parameters}, i64 %rows) {{\n{driver.body()}\nret i64 0\n}}"
