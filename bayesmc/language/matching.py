"""Which entries of a new model's variables are those of a fit: by label, or else by position."""

from collections.abc import Collection

import numpy as np

from .. import graph as g
from ..distributions.continuation import CORRELATED, SEQUENCES
from ..errors import ModelError
from .dimensions import preview, same_labels
from .fitted import Fitted
from .forward import Known
from .labels import positions as positions_among
from .model import Model
from .variable import Variable

#: For each axis, the fitted position of each entry along it, or -1 for a new one.
Positions = tuple[np.ndarray, ...]


def coded_as_fitted(model: Model, fit: Fitted, extend: bool, redraw: Collection[str]) -> Model:
    """`model` with the groups of `m.index` coded as in the fit, and any new ones after them."""
    labels = {dim: fit.coords[dim] for dim in model.indexed if dim in fit.coords}
    grown = {}
    for dim, old in labels.items():
        readers = [name for name, unknown in model.unknowns.items() if dim in unknown.dims]
        new = model.coords[dim][positions_among(model.coords[dim], old) < 0]
        if new.size and (extend or (readers and set(readers) <= set(redraw))):
            grown[dim] = _joined(old, new)
    if not grown:
        return model.aligned(labels)
    # What the user passed for each group is in the order of the labels as they were declared.
    may_stay = _needs_no_codes(model, fit, labels)
    if may_stay and all(len(model.coords[d]) == len(x) for d, x in (labels | grown).items()):
        return model
    try:
        return model.aligned(labels | grown)
    except (ModelError, IndexError, ValueError):  # it has a row for each of its own groups only
        if may_stay:
            return model
        raise


def _joined(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    alike = old.dtype.kind == new.dtype.kind or {old.dtype.kind, new.dtype.kind} == {"i", "f"}
    return np.concatenate([old, new]) if alike else np.array([*old, *new], dtype=object)


def _needs_no_codes(model: Model, fit: Fitted, dims: Collection[str]) -> bool:
    """Whether labels alone say which group is which, as they do not in ``effect[0]``."""
    lengths = {len(model.coords[dim]) for dim in dims}
    counts = {len(fit.coords[dim]) for dim in dims}
    for name, unknown in model.unknowns.items():
        old = fit.draws[name].shape[1:] if name in fit.draws else ()
        for dim, length, before in zip(unknown.dims, unknown.shape, old, strict=False):
            if dim not in model.coords and length != before and counts & {before, before + 1}:
                return False
    grouped = [v.node for v in model.unknowns.values() if set(v.dims) & set(dims)]
    order = g.toposort(n for v in model.variables.values() for n in (v.node, *v.parameters))
    sizes, reached = {node.size for node in grouped}, g.dependents(order, grouped)
    return not any(
        before in lengths and after < before
        for node in reached
        if node.op is g.ops.SLICE and node.args[0].size in sizes
        for before, after in zip(node.args[0].shape, node.shape, strict=True)
    )


def is_positional(model: Model, fit: Fitted, variable: Variable, axis: int) -> bool:
    """Whether nothing but its position says what an entry along `axis` is."""
    dim = variable.dims[axis]
    if dim not in model.coords or dim not in fit.coords:
        return True
    both = model.coords[dim], fit.coords[dim]
    numbered = (x.dtype.kind in "iu" and (x == np.arange(len(x))).all() for x in both)
    return dim not in model.indexed and all(numbered)


def fitted_positions(
    model: Model, fit: Fitted, variable: Variable, shape: g.Shape, extend: bool
) -> Positions:
    """Where `variable` lies in an array of `shape`, which may leave out its last axes."""
    name, found = variable.name, []
    mismatch = (
        f"the unknown {name!r} was fitted with the shape {shape}, but has the shape "
        f"{variable.shape[: len(shape)]} in this model."
    )
    for axis, (dim, length, before) in enumerate(
        zip(variable.dims, variable.shape, shape, strict=False)
    ):
        if not is_positional(model, fit, variable, axis) and len(fit.coords[dim]) == before:
            own, old = model.coords[dim], fit.coords[dim]
            if not (extend or same_labels(own, old)):
                raise ModelError(
                    f"{name!r} was fitted with the labels {preview(old)} along {dim!r}, but the "
                    f"new model has {preview(own)}. Declare the same labels in the same order, or "
                    "let m.index alone declare them, which codes new data as in the fit. To match "
                    "them by label and draw the new ones from their prior, pass extend=True."
                )
            found.append(positions_among(own, old))
        elif length < before:
            raise ModelError(
                f"{mismatch} If it has an entry for each group, code the groups with m.index, "
                f"which reuses the fitted labels. If for each row, pass redraw=[{name!r}]. For a "
                "forecast, declare the fitted times and the later ones, and pass extend=True."
            )
        elif length > before and not extend:
            raise ModelError(
                f"{mismatch} To draw the new entries, which must come last, from their prior, pass "
                f"extend=True. If it has an entry for each row, pass redraw=[{name!r}]."
            )
        else:
            found.append(np.where(np.arange(length) < before, np.arange(length), -1))
    return tuple(found)


def is_unchanged(positions: np.ndarray, before: int) -> bool:
    return np.array_equal(positions, np.arange(before))


def is_continuation(positions: np.ndarray, before: int) -> bool:
    """Whether the fitted entries come first and in order, and are all there if any are new."""
    return is_unchanged(positions[:before], min(before, len(positions)))


def known_part(variable: Variable, values: np.ndarray, positions: Positions) -> Known:
    """The fitted `values` in their places, if the rest of `variable` can be drawn given them."""
    split = len(positions) - len(variable.dist.event_shape)
    for axis in range(split, len(positions)):
        _require_extensible(variable, axis, positions[axis], values.shape[1 + axis])
    if not all(map(is_unchanged, positions, values.shape[1:])):
        values = values[np.ix_(np.arange(len(values)), *positions)].astype(float)
    return Known(values, _are_fitted(positions[:split]), _are_fitted(positions[split:]))


def _are_fitted(positions: Positions) -> np.ndarray:
    mask = np.array(True)
    for along in positions:
        mask = np.logical_and.outer(mask, along >= 0)
    return mask


def _require_extensible(variable: Variable, axis: int, positions: np.ndarray, before: int) -> None:
    name, dist, dim = variable.name, variable.dist, variable.dims[axis]
    if is_unchanged(positions, before):
        return
    if isinstance(dist, SEQUENCES):
        if not is_continuation(positions, before):
            raise out_of_sequence(name, dim)
    elif isinstance(dist, CORRELATED):
        if 0 < (positions < 0).sum() > len(positions) - before:
            raise ModelError(
                f"{name!r} is a {dist.family}, so its new entries along {dim!r} can be drawn only "
                "given all the fitted ones. Declare those too, or use bm.GaussianProcess, which "
                "needs the new inputs alone."
            )
    else:
        raise ModelError(
            f"{name!r} cannot be extended along {dim!r}: a {dist.family} is defined over all its "
            "entries at once, so with other entries it says something else of the fitted ones. "
            "Declare every label before fitting, with m.coords, also those without data; or give "
            "the entries independent priors."
        )


def out_of_sequence(name: str, dim: str) -> ModelError:
    return ModelError(
        f"{name!r} is a sequence along {dim!r}, and can be extended only at its end. Declare all "
        "the fitted times, in their order, and then later ones. A time before or between the "
        "fitted ones must be declared before fitting."
    )
