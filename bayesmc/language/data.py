"""Observed data: reading it from any container, and matching it with its distribution."""

from typing import Any

import numpy as np

from .. import graph as g
from ..distributions import Distribution
from ..distributions.checks import at, first_true
from ..errors import ModelError
from .alignment import Alignment, Placed, Unmoved
from .axes import indexes_of
from .dimensions import Dims, as_dims

# Past this, float64 cannot tell neighbouring integers apart.
_LARGEST_EXACT = 2**53


def read_data(data: Any) -> g.Node:
    """A private float64 copy, with NaN for None, pd.NA, nulls and masked entries."""
    node = g.as_node(data)
    if not node.is_constant:
        raise ModelError(
            "the data are a symbolic expression, but must be plain numbers. Move the unknowns "
            "into the distribution, or use m.factor(name, dist.log_density(value))."
        )
    values = node.value
    if np.isinf(values).any():
        position = first_true(np.isinf(values))
        raise ModelError(
            f"the data hold {values[position]}{at(position)}. Correct the value, or use "
            "bm.Censored if it only says that a limit was passed."
        )
    for position in map(tuple, np.argwhere(np.abs(values) >= _LARGEST_EXACT).tolist()):
        given = np.asarray(data)[position]
        if isinstance(given, int | np.integer) and int(given) != int(values[position]):
            raise ModelError(
                f"the integer {given}{at(position)} is too large for float64 to hold exactly. "
                "Subtract an origin, or convert the data to floats to accept the rounding."
            )
    return node


def in_declared_order(data: Any, dims: Dims, alignment: Alignment) -> Any:
    """A table or an xarray object with its axes in the order of `dims`."""
    names, marks = () if dims is None else as_dims(dims), indexes_of(data)
    if marks is None or len(marks) != len(names):
        return data
    if not hasattr(type(data), "dims"):
        straight, crossed = (sum(map(alignment.fit, own, names)) for own in (marks, marks[::-1]))
        return data.T if crossed > straight else data
    for mark in filter(None, marks):
        if mark.name in names and mark.name in data.indexes and alignment.contradicts(mark):
            raise ModelError(
                f"the data's labels along {mark.name!r} differ from the model's. Select them "
                f"first, with data.sel({mark.name}=...)."
            )
    return data.transpose(*names) if set(names) == set(data.dims) else data


def placed_parameters(dist: Distribution, shape: g.Shape) -> dict[str, Placed]:
    """Each parameter, with the axis of a variable of `shape` that each of its own lies along."""
    split = len(shape) - len(dist.event_shape)
    arrays = dist.params | dist.fixed_arrays
    placed: dict[str, Placed] = {}
    for name, node in arrays.items():
        own = min(dist._event_axes(name), node.ndim) if name in dist.params else node.ndim
        # Reordering would spoil a triangular factor, and a simulator's use of its inputs is unseen.
        is_fixed = name.endswith("chol") or not dist.has_density
        keys: list[Any] = list(range(split - node.ndim + own, split))
        for length in node.shape[node.ndim - own :]:
            # Any other axis, such as that of a mixture's components, is shared by its length.
            key = len(shape) - 1 if length in dist.event_shape[-1:] else f"of length {length}"
            keys.append(Unmoved(key) if is_fixed else key)
        placed[name] = node, keys
    return placed


def check_fits(dist: Distribution, shape: g.Shape, what: str) -> None:
    """Refuse a distribution that would spread a variable of `shape` over a larger one."""
    split = len(shape) - len(dist.event_shape)
    batch, event = shape[: max(split, 0)], shape[max(split, 0) :]
    if event == dist.event_shape and broadcasts(dist.batch_shape, batch):
        return
    raise ModelError(
        f"{what} {shape} but the {dist.family} distribution has shape {dist.shape}. "
        + _shape_remedy(dist, shape)
    )


def broadcasts(own: g.Shape, shape: g.Shape) -> bool:
    pairs = zip(reversed(own), reversed(shape), strict=False)
    return len(own) <= len(shape) and all(length in (1, wanted) for length, wanted in pairs)


def _shape_remedy(dist: Distribution, shape: g.Shape) -> str:
    if shape != dist.shape and _squeezed(shape) == _squeezed(dist.shape):
        return (
            "They differ by an axis of length 1, which would pair every value with every "
            "parameter: drop that axis with [:, 0] or .ravel()."
        )
    n = max(shape, default=0)
    if n > 1 and dist.shape[-2:] == (n, n):
        return (
            f"Most likely a column of shape {(n, 1)} met an array of shape {(n,)} in one of its "
            "parameters, which pairs every row with every other: drop the column's last axis "
            "with [:, 0] or .ravel()."
        )
    return "Give the parameters one entry per value, or index them by group, as in mu[group]."


def _squeezed(shape: g.Shape) -> g.Shape:
    return tuple(length for length in shape if length != 1)
