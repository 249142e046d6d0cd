"""A compiled graph, callable from Python and from Numba."""

from __future__ import annotations

import copy
import ctypes
import math
import threading
import weakref
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import cache, partial
from typing import Any

import numpy as np

from ..codegen.engine import Module, compile_module
from ..codegen.ir import POINTER
from ..errors import HeldError
from ..graph import Node, Shape
from ..graph.storage import aligned_zeros, frozen_copy
from ..memory import require_memory
from ..parallel import cores, occupancy, thread_map
from . import blas
from .lowering import lower
from .memory import Buffer, c_strides
from .passes import calls_worth_sharing, register_caller, start_helpers
from .unit import Unit, driver_text

_ADDRESS, _WORD = ctypes.c_void_p, ctypes.c_int64
_MANY = ctypes.CFUNCTYPE(_WORD, _ADDRESS, _WORD, _WORD, *[_ADDRESS] * 4, _WORD)

# Past this many characters of IR, LLVM's better register allocator takes too long.
_OPTIMISE_UP_TO = 300_000
# Its quick code generator saves about 400 nanoseconds a character, and its code takes about three
# times as long. Both are from the gradients of `make bench`.
_SAVED_PER_CHARACTER, _SLOWDOWN = 400, 3

# Estimated nanoseconds: less is not worth a thread, and more would delay Ctrl-C.
_SHARE_FROM, _ROUND_UP_TO = 1e6, 2e8

_frames: weakref.WeakValueDictionary[int, Frame] = weakref.WeakValueDictionary()


@cache
def _driver() -> Module:
    return Module(driver_text(), optimise=False)


@ctypes.CFUNCTYPE(_WORD, _ADDRESS, _WORD)
def _call_back(scratch_address: int, number: int) -> int:
    return _frames[scratch_address].run_external(number)


class Frame:
    """The scratch space with which one thread runs a function."""

    def __init__(self, function: Function) -> None:
        # These own what the handle points to. Holding the function itself would make a cycle.
        self._keep_alive = (function.module, function.addresses, function.arrays)
        self._calls = function.external_calls
        self._scratch = aligned_zeros(function.scratch_size)
        self._held = HeldError()
        self.pointers = (function.addresses.ctypes.data, self._scratch.ctypes.data)
        #: What `calling.call` takes: the addresses of the code, the data and the scratch space.
        self.handle = np.array([function.address, *self.pointers], dtype=np.int64)
        if self._calls:
            _frames[self.pointers[1]] = self
        self.cost, self.shared_calls = function.cost, function.shared_calls
        if function.worker_offset is not None:
            register_caller(self._scratch[function.worker_offset :], self)

    def _view(self, offset: int, shape: Shape) -> np.ndarray:
        return self._scratch[offset : offset + math.prod(shape)].reshape(shape)

    def run_external(self, number: int) -> bool:
        """Serve a request from native code. False if it raised."""
        try:
            if self._held.error is None:
                call = self._calls[number]
                pairs = zip(call.arguments, call.node.args, strict=True)
                result = call.node.attrs[0](*[self._view(at, arg.shape) for at, arg in pairs])
                self._view(call.result, call.node.shape)[...] = result
        except BaseException as error:
            self._held.error = error
        return self._held.error is None

    def raise_pending(self) -> None:
        """Raise what a user's function raised, if anything, with its traceback."""
        self._held.release()


class Function:
    """Machine code from `inputs` to `outputs`, each laid end to end in C order in one vector.

    `data` gives values to further placeholders. They are read in place, like constants, and
    `with_data` changes them without compiling. If it is known to get few `calls`, it may be
    compiled more quickly, into slower code.
    """

    def __init__(
        self,
        inputs: Sequence[Node],
        outputs: Sequence[Node],
        data: Mapping[Node, Any] | None = None,
        calls: float = math.inf,
    ) -> None:
        self.output_shapes = [output.shape for output in outputs]
        self.input_size = sum(node.size for node in inputs)
        self.output_size = sum(node.size for node in outputs)
        unit = Unit()
        places = dict(zip(inputs, _end_to_end(unit, "x", inputs), strict=True))
        places |= {node: unit.table(node) for node in data or {}}
        values, prepared = lower(unit, outputs, places)
        for output, destination in zip(prepared, _end_to_end(unit, "out", outputs), strict=True):
            values.write(output, destination)
        require_memory(
            8 * unit.scratch_size,
            "the intermediate arrays of the model",
            "Look for a broadcast that pairs every row with every other.",
        )
        text = unit.text()
        repays = calls * unit.cost * (_SLOWDOWN - 1) > len(text) * _SAVED_PER_CHARACTER
        self.module = compile_module(text, repays and len(text) <= _OPTIMISE_UP_TO)
        self.address = self.module.address("once")
        #: Rough nanoseconds per call, counted from the operations and never from a clock.
        self.cost = unit.cost
        self.scratch_size, self.external_calls = unit.scratch_size, unit.external_calls
        self.calls_blas = unit.calls_blas
        self.worker_offset = None if unit.worker is None else unit.worker.offset
        #: How many calls at once are worth making, however few the cores, to share their passes.
        self.shared_calls = calls_worth_sharing(unit)
        many = _MANY(_driver().address("many"))
        self._many = partial(many, self.address, self.input_size, self.output_size)
        self._numbers, self._tables = np.array(list(unit.numbers), dtype=np.float64), unit.tables
        self._data: dict[Node, np.ndarray] = {}
        self._bind(data or {})

    def _bind(self, data: Mapping[Node, Any]) -> None:
        for node, value in data.items():
            if np.shape(value) != node.shape:
                raise ValueError(f"{node!r} cannot take data of shape {np.shape(value)}")
        self._data = self._data | {node: frozen_copy(np.asarray(v)) for node, v in data.items()}
        tables = [self._data[table] if isinstance(table, Node) else table for table in self._tables]
        self.arrays = [self._numbers, *tables]
        numbers, *others = (array.ctypes.data for array in self.arrays)
        callback = ctypes.cast(_call_back, _ADDRESS).value
        self.addresses = np.array([numbers, callback, *others], dtype=np.int64)
        self._local = threading.local()

    def with_data(self, data: Mapping[Node, Any]) -> Function:
        """The same code on other values of the `data` placeholders."""
        other = copy.copy(self)
        other._bind(data)
        return other

    def frame(self) -> Frame:
        return Frame(self)

    def _run(self, x: np.ndarray, out: np.ndarray, rows: int) -> None:
        frame = getattr(self._local, "frame", None)
        if frame is None:
            frame = self._local.frame = Frame(self)
        arguments = (x.ctypes.data, out.ctypes.data, *frame.pointers, rows)
        if self.worker_offset is None and not self.calls_blas:
            failed = self._many(*arguments)
        else:
            with ExitStack() as stack:
                if self.calls_blas:
                    stack.enter_context(blas.one_thread())
                if self.worker_offset is not None:
                    start_helpers()
                    stack.enter_context(occupancy.working_on())
                failed = self._many(*arguments)
        if failed:
            frame.raise_pending()
            raise KeyboardInterrupt  # all that can strike the callback outside its try block

    def _checked(self, x: Any, ndim: int) -> np.ndarray:
        array = np.ascontiguousarray(x, dtype=np.float64)
        if array.ndim != ndim or array.shape[-1] != self.input_size:
            raise ValueError(
                f"expected {ndim} axes, the last of length {self.input_size}, not {array.shape}"
            )
        return array

    def __call__(self, x: Any) -> np.ndarray:
        out = np.empty(self.output_size)
        self._run(self._checked(x, 1), out, 1)
        return out

    def batch(self, points: Any) -> np.ndarray:
        """A row of outputs for each row of inputs, on all cores when that pays."""
        x = self._checked(points, 2)
        out = np.empty((len(x), self.output_size))
        alone = self.external_calls or len(x) * self.cost < _SHARE_FROM
        threads = 1 if alone else max(cores(), self.shared_calls)
        longest = _ROUND_UP_TO * min(1, cores() / threads) / self.cost
        share = max(1, min(math.ceil(len(x) / threads), int(longest)))

        def run(start: int) -> None:
            rows = slice(start, start + share)
            self._run(x[rows], out[rows], len(x[rows]))

        starts = range(0, len(x), share)
        for first in range(0, len(starts), threads):
            thread_map(run, starts[first : first + threads], threads)
        return out

    def split(self, out: np.ndarray) -> list[np.ndarray]:
        """The outputs in their own shapes, behind any leading axes."""
        parts, start = [], 0
        for shape in self.output_shapes:
            stop = start + math.prod(shape)
            parts.append(out[..., start:stop].reshape((*out.shape[:-1], *shape)))
            start = stop
        return parts


def _end_to_end(unit: Unit, argument: str, nodes: Sequence[Node]) -> list[Buffer]:
    base, offset, buffers = unit.writer.argument(argument, POINTER), 0, []
    for node in nodes:
        buffers.append(Buffer(base, offset, node.shape, c_strides(node.shape), padded=False))
        offset += node.size
    return buffers
