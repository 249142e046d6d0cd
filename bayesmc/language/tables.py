"""New data whose columns are in another order than those that were fitted.

A model notes the column names of each table among its arguments, and those that an unknown is
paired with, as `beta` is in ``X @ beta``. To predict, it is declared again in the fitted order.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from ..doubts import Doubt, warn
from ..errors import ModelError
from ..text import first_few
from .declaration import Declaration, Labels
from .names import is_table
from .recognition import fingerprint

Declared = TypeVar("Declared", bound=Declaration)

#: How a key of `Declaration.columns` starts. The name of an argument or of an axis follows.
ARGUMENT, PAIRED = "argument ", "paired with "


def columns_of(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """The column names of an argument, or of the tables in a dict, each under its key."""
    if type(value) is dict:
        for key, item in value.items():
            yield from columns_of(f"{name}[{key!r}]", item)
    for axis, names in _column_axes(value).items():
        yield f"{ARGUMENT}{name}{axis}", np.array(names)


def with_columns(name: str, value: Any, fitted: Labels) -> Any:
    """An argument with the columns that the fit also had in the fitted order."""
    if type(value) is dict:
        items = {key: with_columns(f"{name}[{key!r}]", item, fitted) for key, item in value.items()}
        return value if all(items[key] is value[key] for key in value) else items
    for axis, names in _column_axes(value).items():
        order = _fitted_order(names, fitted.get(f"{ARGUMENT}{name}{axis}", ()))
        if order != sorted(order):
            if axis:
                value = value.isel({axis[1:]: order})
            else:
                value = getattr(value, "iloc", value)[:, order]
    return value


def _column_axes(value: Any) -> dict[str, list[str]]:
    """A table has one, and a labelled array one for each axis but the first, that of its rows."""
    axes = {}
    if is_table(value):
        axes[""] = value.columns
    elif hasattr(type(value), "isel") and hasattr(type(value), "shape"):
        axes = {f".{dim}": value.indexes[dim] for dim in value.dims[1:] if dim in value.indexes}
    names = {axis: [str(label) for label in labels] for axis, labels in axes.items()}
    return {axis: own for axis, own in names.items() if 1 < len(own) == len(set(own))}


def _fitted_order(names: list[str], fitted: Any) -> list[int]:
    """Positions in `names`. Columns that the fit lacks stay where they are."""
    rank = {str(name): position for position, name in enumerate(fitted)}
    shared = [position for position, name in enumerate(names) if name in rank]
    moved = dict(zip(shared, sorted(shared, key=lambda p: rank[names[p]]), strict=True))
    return [moved.get(position, position) for position in range(len(names))]


def in_fitted_order(model: Declared, fitted: Labels) -> Declared:
    """`model` with its columns in the order of `fitted`, the `columns` of a fitted model."""
    orders = [
        _fitted_order(own.tolist(), fitted.get(key, ())) for key, own in model.columns.items()
    ]
    if any(order != sorted(order) for order in orders):
        # Where it cannot be declared again, the doubt says so if the order matters.
        with suppress(ModelError):
            if fingerprint(model.called_with({})) == fingerprint(model):
                ordered = {k: with_columns(k, v, fitted) for k, v in model.arguments.items()}
                coded = model.call.fitted if model.call else {}
                model = model.called_with(ordered, fitted=coded, fitted_columns=fitted)
    warn(*_doubts(model, fitted))
    return model


def _doubts(model: Declaration, fitted: Mapping[str, np.ndarray]) -> Iterator[Doubt]:
    for key, names in model.columns.items():
        own, old = names.tolist(), np.asarray(fitted.get(key, names)).tolist()
        if key.startswith(PAIRED) and own != old and len(own) == len(old):
            axis = key.removeprefix(PAIRED)
            unknowns = [name for name, v in model.unknowns.items() if axis in v.dims]
            message = (
                f"{first_few(unknowns, 4)} was fitted to the columns {first_few(old, 8)}, but is "
                f"paired by position with {first_few(own, 8)}. Give the new data the fitted "
                "columns, in their order."
            )
            yield Doubt("other_columns", message, unknowns)
