"""Arithmetic on eight floats at a time, for compiled code.

Most posteriors have few dimensions, and a loop that the compiler vectorises by itself spends
those in its scalar remainder. Here vectors are padded with zeros to whole groups of eight, so
there is no remainder:

    for i in range(groups):
        store(x, i, load(x, i) + spread(step) * load(velocity, i))

A vector is known by its address, as `row` and `start` give it. Nothing checks bounds.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

# Callers leave out an intrinsic's first parameter, which a type checker cannot know.
intrinsic: Any = extending.intrinsic

WIDTH = 8
_WORD = ir.IntType(64)
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


def groups_in(size: int) -> int:
    return -(-size // WIDTH)


def padded_zeros(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line, with the last axis rounded up to whole groups."""
    shape = (*shape[:-1], WIDTH * groups_in(shape[-1]))
    size = math.prod(shape)
    if not size:
        return np.zeros(shape)
    spare = np.zeros(size + 2 * WIDTH)
    first = -spare.ctypes.data // 8 % WIDTH
    return spare[first : first + size].reshape(shape)


def padded(values: np.ndarray) -> np.ndarray:
    result = padded_zeros(*values.shape)
    result[..., : values.shape[-1]] = values
    return result


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("bayesmc.Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: Any) -> None:
        super().__init__(manager, lanes_type, _VECTOR)


def _define(instruction: str, *operations: Any) -> None:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=["contract"])

    def typer(context: Any) -> Any:
        return lambda left, right: _lanes if left == right == _lanes else None

    for operation in operations:
        type_callable(operation)(typer)
        lower_builtin(operation, _lanes, _lanes)(generate)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub)
_define("fmul", operator.mul)


def _pointer(builder: Any, address: Any, index: Any, element: Any) -> Any:
    return builder.gep(builder.inttoptr(address, element.as_pointer()), [index])


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), order)
    return builder.shuffle_vector(vector, vector, mask)


@intrinsic
def start(typing_context: Any, array: Any) -> Any:
    """The address of an array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.ptrtoint(data, _WORD)

    return types.int64(array), generate


@intrinsic
def row(typing_context: Any, matrix: Any, index: Any) -> Any:
    """The address of a row of a matrix."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(matrix)(context, builder, arguments[0])
        offset = builder.mul(builder.extract_value(array.strides, 0), arguments[1])
        return builder.add(builder.ptrtoint(array.data, _WORD), offset)

    return types.int64(matrix, types.int64), generate


@intrinsic
def entry(typing_context: Any, address: Any, index: Any) -> Any:
    """One float of a vector."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(builder, arguments[0], arguments[1], ir.DoubleType()))

    return types.float64(types.int64, types.int64), generate


@intrinsic
def load(typing_context: Any, address: Any, group: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(builder, arguments[0], arguments[1], _VECTOR), align=8)

    return _lanes(types.int64, types.int64), generate


@intrinsic
def store(typing_context: Any, address: Any, group: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pointer(builder, arguments[0], arguments[1], _VECTOR), align=8)
        return context.get_dummy_value()

    return types.none(types.int64, types.int64, _lanes), generate


@intrinsic
def spread(typing_context: Any, number: Any) -> Any:
    """A number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[0], ir.IntType(32)(0))
        return _shuffle(builder, first, [0] * WIDTH)

    return _lanes(types.float64), generate


@intrinsic
def total(typing_context: Any, lanes: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = arguments[0]
        for gap in (4, 2, 1):
            sums = builder.fadd(sums, _shuffle(builder, sums, [i ^ gap for i in range(WIDTH)]))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float64(_lanes), generate
