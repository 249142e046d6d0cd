"""Calling the BLAS and LAPACK that SciPy ships, by address.

They are Fortran: every argument is a pointer, and a matrix runs down its columns. One that runs
along its rows is passed as its transpose.
"""

import ctypes
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from importlib import import_module

import numpy as np

from ..codegen.ir import INTEGER, POINTER, Value
from ..graph import Shape
from ..parallel import single_threaded_blas
from .memory import Buffer, copy
from .unit import Unit

Argument = Buffer | Value | str | int | float


@cache
def _address(name: str) -> int:
    blas, lapack = (import_module(f"scipy.linalg.cython_{part}") for part in ("blas", "lapack"))
    capsule = {**blas.__pyx_capi__, **lapack.__pyx_capi__}[name]
    text, held = ctypes.c_char_p, ctypes.py_object
    label = ctypes.PYFUNCTYPE(text, held)(("PyCapsule_GetName", ctypes.pythonapi))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, held, text)
    return pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, label(capsule))


def one_thread() -> AbstractContextManager[None]:
    """For running native code, on any number of threads at once, if some of it calls the library.

    The library's own threads would compete with ours, and change the rounding.
    """
    return single_threaded_blas() if _address.cache_info().currsize else nullcontext()


def call(unit: Unit, name: str, *arguments: Argument) -> None:
    def reference(argument: Argument) -> Value:
        if isinstance(argument, Buffer):
            return argument.address([])
        if isinstance(argument, Value):
            return argument
        literal = unit.writer.literal
        if isinstance(argument, str):
            value = literal(ord(argument), "i8")
        else:
            value = literal(argument, "i32") if isinstance(argument, int) else literal(argument)
        return Value(unit.writer, unit.writer.variable(value).slot, POINTER, 1, 0)

    unit.calls_blas = True
    # The address is data, so that the text of the code is the same in every process.
    unit.integers(np.array([_address(name)])).load([0]).run(*map(reference, arguments))


def failed(unit: Unit, name: str, *arguments: Argument) -> Value:
    """Call a routine whose last argument, which is left out here, reports a failure."""
    status = unit.writer.variable(unit.writer.literal(0, INTEGER))
    call(unit, name, *arguments, Value(unit.writer, status.slot, POINTER, 1, 0))
    return status.get().differs(0)


def transposed(matrix: Buffer) -> Buffer:
    return matrix.view(matrix.shape[::-1], matrix.strides[::-1])


def by_columns(unit: Unit, shape: Shape) -> Buffer:
    return transposed(unit.allocate_rows(shape[1], shape[:1]))


def runs_down_columns(matrix: Buffer) -> bool:
    return matrix.strides[0] == 1 and matrix.strides[1] >= matrix.shape[0]


def readable(unit: Unit, matrix: Buffer) -> Buffer:
    """The matrix, or a copy of it if neither its rows nor its columns are contiguous."""
    if runs_down_columns(matrix) or runs_down_columns(transposed(matrix)):
        return matrix
    duplicate = unit.allocate(matrix.shape)
    copy(matrix, duplicate)
    return duplicate


def stored(matrix: Buffer) -> tuple[Buffer, int]:
    """The two arguments that pass a readable matrix."""
    return matrix, matrix.strides[1 if runs_down_columns(matrix) else 0]
