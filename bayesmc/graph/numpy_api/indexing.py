"""``x[key]``, by NumPy's rules.

Slices and single positions make a view. Arrays of positions then broadcast together and become
one lookup along their axes merged. Its axes stand where those stood if they were side by side in
the key, and come first otherwise.
"""

import math
from typing import Any

import numpy as np

from ...errors import ModelError
from .. import lookup
from ..node import Node, Shape
from ..reading import current_listener
from ..shapes import as_node, holds_nodes, reshape, sliced, transpose
from .logic import is_binary_constant, is_condition
from .refusals import VARYING_SHAPE, numpy_errors
from .registry import implements


def getitem(x: Node, key: Any) -> Node:
    given = key if isinstance(key, tuple) else (key,)
    parts = [_parsed(part) for part in given]
    if not any(part is Ellipsis for part in parts):
        parts.append(Ellipsis)
    spare = x.ndim - sum(map(_axes_used, parts))
    if spare < 0 or sum(part is Ellipsis for part in parts) > 1:
        raise ModelError(f"too many indices for an array of shape {x.shape}")

    slices: list[slice] = []
    shape: list[int] = []  # of the view
    lookups: dict[int, Node] = {}  # by axis of the view
    starts = {}  # where, in the view, each position or array of the key stands
    for place, part in enumerate(parts):
        sizes = x.shape[len(slices) :]
        if part is None:
            shape.append(1)
        elif part is Ellipsis:
            slices += [slice(None)] * spare
            shape += sizes[:spare]
        elif isinstance(part, slice):
            slices.append(part)
            shape.append(_slice_length(part, sizes[0]))
        elif isinstance(part, int):
            starts[place] = len(shape)
            if not -sizes[0] <= part < sizes[0]:
                lookup.checked_index(part, sizes[0])
            slices.append(slice(part, part + 1 or None))
        else:
            starts[place] = len(shape)
            for index, size in zip(_positions(part, sizes), sizes, strict=False):
                lookups[len(shape)] = index
                slices.append(slice(None))
                shape.append(size)

    view = reshape(sliced(x, slices), shape)
    if not lookups:
        return view
    side_by_side = max(starts) - min(starts) == len(starts) - 1
    result = _look_up(view, lookups, min(starts.values()) if side_by_side else 0)
    if len(lookups) == 1 and (listener := current_listener()):
        (place,) = (p for p in starts if not isinstance(parts[p], int))
        is_plain = isinstance(parts[place], np.ndarray) and not _is_mask(parts[place])
        if is_plain and parts[place].ndim and (side_by_side or not starts[place]):
            listener.looked_up(view, starts[place], given[place], result)
    return result


def _parsed(part: Any) -> Any:
    """One entry of a key as None, an ellipsis, a slice, an int, a node or a NumPy array."""
    if part is None or part is Ellipsis or isinstance(part, slice):
        return part
    if isinstance(part, int | np.integer) and not isinstance(part, bool):
        return int(part)
    if holds_nodes(part):
        return as_node(part)
    with numpy_errors("an index"):
        array = np.asarray(part)
    if array.dtype == object and all(isinstance(item, bool | np.bool_) for item in array.flat):
        array = array.astype(bool)
    if array.dtype == bool and not array.ndim:
        raise ModelError(f"{part} is not an index: use an array of booleans, or int({part})")
    return array


def _is_mask(part: Any) -> bool:
    return isinstance(part, np.ndarray) and part.dtype == bool


def _axes_used(part: Any) -> int:
    if part is None or part is Ellipsis:
        return 0
    return part.ndim if _is_mask(part) else 1


def _slice_length(part: slice, size: int) -> int:
    try:
        return len(range(size)[part])
    except ModelError:
        raise
    except (TypeError, ValueError) as error:
        raise ModelError(f"{part} is not a valid slice: {error}") from None


def _positions(part: Node | np.ndarray, sizes: Shape) -> list[Node]:
    """An array of positions for each axis that `part` indexes. `sizes` starts at the first."""
    covered = sizes[: part.ndim]
    if _is_mask(part):
        if part.shape != covered:
            raise ModelError(
                f"a boolean index of shape {part.shape} does not match axes of lengths {covered}"
            )
        return [as_node(positions) for positions in np.nonzero(part)]
    if isinstance(part, Node):
        # A condition whose outcome is already known has become a constant of zeros and ones.
        decided = part.ndim > 0 and part.shape == covered and is_binary_constant(part)
        if decided or is_condition(part):
            raise ModelError(
                f"a symbolic condition cannot select elements. {VARYING_SHAPE} To use it as the "
                "positions 0 and 1, write condition.astype(int)."
            )
    return [as_node(part)]


def _look_up(view: Node, lookups: dict[int, Node], destination: int) -> Node:
    others = [axis for axis in range(view.ndim) if axis not in lookups]
    before, after = others[:destination], others[destination:]
    merged = reshape(
        transpose(view, [*before, *lookups, *after]),
        [
            *(view.shape[axis] for axis in before),
            math.prod(view.shape[axis] for axis in lookups),
            *(view.shape[axis] for axis in after),
        ],
    )
    if len(lookups) == 1:
        (flat,) = lookups.values()
    else:
        flat = as_node(0)
        for axis, index in lookups.items():
            flat = flat * view.shape[axis] + lookup.checked_index(index, view.shape[axis])
    return lookup.take(merged, flat, destination)


@implements(np.take)
def _take(a: Node, indices: Any, axis: int | None = None) -> Node:
    result = lookup.take(a, indices, axis)
    is_plain = not holds_nodes(indices) and np.ndim(indices) and (axis is not None or a.ndim == 1)
    if is_plain and (listener := current_listener()):
        listener.looked_up(a, (axis or 0) % a.ndim, indices, result)
    return result


@implements(np.take_along_axis)
def _take_along_axis(arr: Node, indices: Node, axis: int | None = -1) -> Node:
    if axis is None:
        return lookup.take(arr, indices)
    return lookup.take_along_axis(arr, indices, axis)
