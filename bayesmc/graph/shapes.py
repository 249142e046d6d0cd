"""Constructors that move elements without changing them.

They keep one normal form: axes of length one, like repeated axes, belong to an outermost
broadcast. Arithmetic is then done on the smallest array that holds the information.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import ModelError
from . import ops
from .build import constant, full, make, zeros
from .evaluator import Region
from .node import Node, Shape, intern, stored_constant


def as_node(value: Any) -> Node:
    """A node for a number, an array, or nested lists that may hold nodes."""
    if isinstance(value, Node):
        return value
    if type(value) in (float, int) and abs(value) < 2**53:
        return full((), value)
    if holds_nodes(value):
        if isinstance(value, np.ndarray) and value.ndim == 0:
            return value.item()
        return stack([as_node(item) for item in value])
    return constant(value)


def holds_nodes(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(isinstance(item, Node) for item in value.flat)
    if isinstance(value, list | tuple):
        return any(not isinstance(item, float | int) and holds_nodes(item) for item in value)
    return isinstance(value, Node)


def typed_like(value: Node, original: Any) -> Node:
    """`value`, as a condition if it stands for booleans, so that it cannot pass for positions."""
    is_boolean = not holds_nodes(original) and np.asarray(original).dtype == bool
    return value == 1 if is_boolean else value


def normalize_axis(axis: int, ndim: int) -> int:
    if not -ndim <= axis < ndim:
        raise ModelError(f"axis {axis} is out of range for an array with {ndim} dimension(s)")
    return int(axis) % ndim


def long_axes(shape: Shape) -> tuple[int, ...]:
    return tuple(axis for axis, size in enumerate(shape) if size != 1)


def split_broadcast(x: Node) -> tuple[Node, tuple[int, ...]]:
    """An array with no broadcast or unit axis, and the axes of `x` that it spans."""
    if x.op is ops.BROADCAST:
        return x.args[0], x.attrs
    if 1 not in x.shape:
        return x, tuple(range(len(x.shape)))
    axes = long_axes(x.shape)
    return intern(ops.RESHAPE, (x,), tuple(x.shape[axis] for axis in axes)), axes


def spread(x: Node, shape: Shape, axes: Sequence[int]) -> Node:
    """Broadcast `x` to `shape`, where its own axes become the ascending `axes`."""
    if x.shape == shape:
        return x
    if 0 in shape:
        return zeros(shape)
    core, inner = split_broadcast(x)
    if core.shape == shape:
        return core
    return intern(ops.BROADCAST, (core,), shape, tuple(axes[axis] for axis in inner))


def broadcast_to(x: Any, shape: Sequence[int]) -> Node:
    x, shape = as_node(x), tuple(map(int, shape))
    extra = len(shape) - x.ndim
    if extra < 0 or any(n not in (1, m) for n, m in zip(x.shape, shape[extra:], strict=True)):
        raise ModelError(f"shape {x.shape} cannot be broadcast to shape {shape}")
    return spread(x, shape, range(extra, len(shape)))


def common_shape(*shapes: Shape) -> Shape:
    distinct = {shape for shape in shapes if shape}
    if len(distinct) <= 1:
        return distinct.pop() if distinct else ()
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        listed = " and ".join(str(shape) for shape in shapes)
        raise ModelError(
            f"shapes {listed} do not match. Compared from the last axis, lengths must be equal "
            "or 1: check the lengths of the data, or add an axis with [:, None]."
        ) from None


def reshape(x: Any, shape: Sequence[int]) -> Node:
    """Reshape in C order. One length may be -1."""
    x, wanted = as_node(x), tuple(map(int, shape))
    shape = wanted
    if wanted.count(-1) == 1 and (rest := -math.prod(wanted)) > 0:
        shape = tuple(x.size // rest if size == -1 else size for size in wanted)
    if math.prod(shape) != x.size or min(shape, default=0) < 0:
        raise ModelError(f"an array of shape {x.shape} cannot be reshaped to {wanted}")
    if shape == x.shape:
        return x
    old, new = long_axes(x.shape), long_axes(shape)
    core, axes = split_broadcast(x)
    squeezed = tuple(shape[axis] for axis in new)
    if not axes or squeezed == tuple(x.shape[axis] for axis in old):
        return spread(core, shape, [new[old.index(axis)] for axis in axes])
    source = core if core.size == x.size else x
    if source.op is ops.RESHAPE:
        source = source.args[0]
    if source.shape != squeezed:
        source = make(ops.RESHAPE, (source,), squeezed)
    return spread(source, shape, new)


def transpose(x: Any, order: Sequence[int] | None = None) -> Node:
    x = as_node(x)
    order = range(x.ndim)[::-1] if order is None else [normalize_axis(a, x.ndim) for a in order]
    if sorted(order) != list(range(x.ndim)):
        raise ModelError(f"{tuple(order)} does not list each axis of shape {x.shape} once")
    core, axes = split_broadcast(x)
    inner = tuple(axes.index(axis) for axis in order if axis in axes)
    if core.op is ops.TRANSPOSE:
        core, inner = core.args[0], tuple(core.attrs[axis] for axis in inner)
    if inner != tuple(range(core.ndim)):
        if core.array is not None:
            core = stored_constant(core.array.transpose(inner), frozen=True)
        else:
            core = intern(ops.TRANSPOSE, (core,), tuple(core.shape[a] for a in inner), inner)
    kept = [position for position, axis in enumerate(order) if axis in axes]
    return spread(core, tuple(x.shape[axis] for axis in order), kept)


def move_axis(x: Node, source: int, destination: int) -> Node:
    order = list(range(x.ndim))
    moved = order.pop(normalize_axis(source, x.ndim))
    order.insert(normalize_axis(destination, x.ndim), moved)
    return transpose(x, order)


def whole(ndim: int) -> Region:
    return ((0, 1),) * ndim


def cut(x: Node, region: Region, shape: Shape) -> Node:
    """The part of `x` that has this `shape` and lies in `region`."""
    region = tuple((a, b if size > 1 else 1) for (a, b), size in zip(region, shape, strict=True))
    if shape == x.shape and region == whole(x.ndim):
        return x
    if x.op is ops.BROADCAST:
        inner = cut(x.core, tuple(region[a] for a in x.attrs), tuple(shape[a] for a in x.attrs))
        return spread(inner, shape, x.attrs)
    if x.op is ops.SLICE:
        pairs = zip(x.attrs, region, strict=True)
        return cut(x.args[0], tuple((a + b * c, b * d) for (a, b), (c, d) in pairs), shape)
    if x.op is ops.ASSEMBLE and x.attrs[1] and region in x.attrs[0]:
        piece = x.args[x.attrs[0].index(region)]
        if piece.shape == shape:
            return piece
    return make(ops.SLICE, (x,), shape, region)


def sliced(x: Node, slices: Sequence[slice]) -> Node:
    """``x[slices]``, with whole axes implied at the end."""
    slices = [*slices, *[slice(None)] * (x.ndim - len(slices))]
    spans = [range(size)[part] for size, part in zip(x.shape, slices, strict=True)]
    shape = tuple(map(len, spans))
    if 0 in shape:
        return zeros(shape)
    return cut(x, tuple((span.start, span.step) for span in spans), shape)


def assemble(
    shape: Shape, pieces: Sequence[Node], regions: Sequence[Region], tiles: bool = False
) -> Node:
    """Zeros, with each piece added into its region. `tiles` promises an exact cover."""
    kept = [i for i, piece in enumerate(pieces) if piece.size and (tiles or piece.number != 0)]
    if not kept:
        return zeros(shape)
    if [(pieces[i].shape, regions[i]) for i in kept] == [(shape, whole(len(shape)))]:
        return pieces[kept[0]]
    attrs = (tuple(regions[i] for i in kept), tiles)
    return make(ops.ASSEMBLE, tuple(pieces[i] for i in kept), shape, attrs)


def concatenate(arrays: Sequence[Any], axis: int = 0) -> Node:
    pieces = [as_node(array) for array in arrays]
    if not pieces:
        raise ModelError("there are no arrays to join")
    first = pieces[0].shape
    axis = normalize_axis(axis, len(first))
    before, after = first[:axis], first[axis + 1 :]
    regions, length = [], 0
    for piece in pieces:
        if piece.ndim != len(first) or piece.shape != (*before, piece.shape[axis], *after):
            raise ModelError(f"shapes {first} and {piece.shape} cannot be joined on axis {axis}")
        regions.append((*whole(axis), (length, 1), *whole(len(after))))
        length += piece.shape[axis]
    return assemble((*before, length, *after), pieces, regions, tiles=True)


def stack(arrays: Sequence[Any], axis: int = 0) -> Node:
    pieces = [as_node(array) for array in arrays]
    if len(shapes := {piece.shape for piece in pieces}) != 1:
        raise ModelError(f"arrays to stack need one shape, but have {sorted(shapes)}")
    (shape,) = shapes
    axis = normalize_axis(axis, len(shape) + 1)
    return concatenate([reshape(p, (*shape[:axis], 1, *shape[axis:])) for p in pieces], axis)
