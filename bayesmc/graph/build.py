"""What all constructors share: constants, and folding of operations on them."""

import struct
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..errors import ModelError
from . import ops
from .evaluator import apply
from .node import Node, Shape, intern, stored_constant
from .ops import Op
from .reading import announced, as_numbers

# A Python loop meets the same few numbers, and the same arithmetic on them, on every pass.
_REMEMBERED = 4096
_BITS = struct.Struct("d")


@lru_cache(maxsize=_REMEMBERED)
def _scalar(bits: bytes) -> Node:
    return stored_constant(np.frombuffer(bits).reshape(()))


def full(shape: Shape, number: float) -> Node:
    scalar = _scalar(_BITS.pack(number))
    return intern(ops.BROADCAST, (scalar,), shape) if shape else scalar


def zeros(shape: Shape) -> Node:
    return full(shape, 0.0)


def constant(value: Any) -> Node:
    """A private copy of numbers. Axes of length one and uniform arrays become broadcasts."""
    if isinstance(value, float):
        return full((), value)
    return announced(value, _stored(_numeric(value)))


def _stored(array: np.ndarray) -> Node:
    if array.size == 0:
        return zeros(array.shape)
    first = array.flat[0]
    if array.size == 1 or (first == array.flat[-1] and array.min() == array.max()):
        return full(array.shape, first)
    core = stored_constant(array.squeeze())
    if core.shape == array.shape:
        return core
    axes = tuple(axis for axis, size in enumerate(array.shape) if size != 1)
    return intern(ops.BROADCAST, (core,), array.shape, axes)


def is_sparse(value: Any) -> bool:
    """Whether it is a sparse matrix, SciPy's or symbolic. This does not import SciPy."""
    return hasattr(type(value), "tocoo")


def _numeric(value: Any) -> np.ndarray:
    if is_sparse(value):
        raise ModelError(
            "a sparse matrix can be an operand of @, the precision= of MvNormal, or an adjacency. "
            "Anywhere else, convert it with .toarray()."
        )
    return as_numbers(value)


def _fold(op: Op, args: tuple[Node, ...], shape: Shape, attrs: tuple) -> Any:
    with np.errstate(all="ignore"):
        return apply(Node(op, args, shape, attrs), [arg.value[None] for arg in args])


@lru_cache(maxsize=_REMEMBERED)
def _fold_scalars(op: Op, *bits: bytes) -> Node:
    return constant(_fold(op, tuple(map(_scalar, bits)), (), ())[0])


def make(op: Op, args: tuple[Node, ...], shape: Shape, attrs: tuple = ()) -> Node:
    """The node for an operation, or its value if the arguments are constants."""
    if 0 in shape:
        return zeros(shape)
    for arg in args:
        if not arg.is_constant:
            return intern(op, args, shape, attrs)
    if op.ufunc is not None and not shape:
        return _fold_scalars(op, *[arg.value.tobytes() for arg in args])
    return constant(_fold(op, args, shape, attrs)[0])


def make_outputs(
    op: Op, args: tuple[Node, ...], shapes: Sequence[Shape], attrs: tuple = ()
) -> list[Node]:
    """Like `make`, for an operation with several results."""
    if all(arg.is_constant for arg in args):
        return [constant(result[0]) for result in _fold(op, args, (), attrs)]
    source = intern(op, args, (), attrs)
    return [make(ops.OUTPUT, (source,), shape, (i,)) for i, shape in enumerate(shapes)]
