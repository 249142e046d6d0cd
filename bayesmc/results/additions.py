"""What a user has added to ``fit.posterior``, as plain arrays that can be summarised and saved."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np

from ..doubts import Doubt, warn
from ..language.labels import positions
from ..text import first_few, printable
from .layout import SAMPLE_DIMS, Layout
from .record import Record

if TYPE_CHECKING:
    import xarray


class Addition(TypedDict):
    """A variable, whose axes start with those of the draws, or else a coordinate."""

    dims: tuple[str, ...]
    values: np.ndarray
    labels: dict[str, np.ndarray]
    is_coordinate: bool


def own_posterior(fit: Record) -> "xarray.Dataset":
    return fit.layout.dataset(fit.equally_weighted(fit.all_draws))


def additions(fit: Record) -> dict[str, Addition]:
    """It warns of changes that cannot be carried over."""
    shown = fit.posterior_in_use
    if shown is None:
        return fit.saved.get("added", {})
    own, found, lost = own_posterior(fit), {}, []
    for key in [*shown.data_vars, *(key for key in shown.coords if key not in shown.dims)]:
        array, is_coordinate = _in_order_of(own, shown[key]), key not in shown.data_vars
        if array is None or key in own.variables:
            if not is_coordinate and (array is None or not _is_same(array, own[key])):
                lost.append(str(key))
            continue
        if not is_coordinate:
            absent = {dim: own[dim].to_numpy() for dim in SAMPLE_DIMS if dim not in array.dims}
            array = array.expand_dims(absent).transpose(*SAMPLE_DIMS, ...)
        labelled = [dim for dim in array.dims if dim in array.coords and dim not in own.dims]
        found[str(key)] = Addition(
            dims=tuple(map(str, array.dims)),
            values=_plain(array),
            labels={str(dim): _plain(array[dim]) for dim in labelled},
            is_coordinate=is_coordinate,
        )
    if lost:
        message = (
            f"Changes to fit.posterior are left out: {printable(first_few(lost, 5))}. A fit keeps "
            "its own draws as they were made, and takes on new variables only, with a value for "
            "each of its draws. Give a changed variable a new name."
        )
        warn(Doubt("changed_posterior", message, lost))
    return found


def with_additions(posterior: "xarray.Dataset", added: Mapping[str, Addition]) -> "xarray.Dataset":
    for name, each in added.items():
        new = {name: (each["dims"], each["values"])}
        posterior = posterior.assign_coords(new) if each["is_coordinate"] else posterior.assign(new)
        posterior = posterior.assign_coords(each["labels"])
    return posterior


def layout_of(fit: Record, added: Mapping[str, Addition]) -> Layout:
    labels = {dim: x for each in added.values() for dim, x in each["labels"].items()}
    dims = {name: each["dims"][len(SAMPLE_DIMS) :] for name, each in added.items()}
    return replace(fit.layout, dims=dims, coords=fit.layout.coords | labels)


def _in_order_of(own: "xarray.Dataset", array: "xarray.DataArray") -> "xarray.DataArray | None":
    """Sorting is undone by label. None if some draws or labels were dropped."""
    if "chain" in array.coords and "chain" not in array.dims:
        return None
    for dim in set(array.dims) & set(own.dims):
        if array.sizes[dim] != own.sizes[dim]:
            return None
        if not np.array_equal(labels := _plain(array[dim]), wanted := _plain(own[dim])):
            order = positions(wanted, labels)
            array = array.isel({dim: order}) if (order >= 0).all() else array
    return array


def _is_same(array: "xarray.DataArray", own: "xarray.DataArray") -> bool:
    values = (array.transpose(*own.dims) if set(array.dims) == set(own.dims) else array).data
    return values is own.data or np.array_equal(values, own.data, values.dtype.kind == "f")


def _plain(array: Any) -> np.ndarray:
    values = array.to_numpy()
    return values.astype(str) if values.dtype.kind == "O" else values
