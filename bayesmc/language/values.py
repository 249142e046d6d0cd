"""A user's value for a variable, such as a draw from an earlier fit."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ..errors import ModelError
from .axes import counts_rows, indexes_of
from .labels import as_labels, positions
from .variable import Variable


def by_label(value: Any, variable: Variable, coords: Mapping[str, np.ndarray]) -> Any:
    """`value` in the variable's order, as far as it has the names or labels of its dimensions."""
    if hasattr(type(value), "dims") and set(value.dims) == set(variable.dims):
        value = value.transpose(*variable.dims)
    marks = indexes_of(value) or []
    for axis, (mark, dim) in enumerate(zip(marks[::-1], variable.dims[::-1], strict=False)):
        if mark is None or dim not in coords or counts_rows(mark):
            continue
        with suppress(ModelError):  # a missing label
            order = positions(coords[dim], as_labels(mark.index, dim))
            if (order >= 0).all():
                value = np.take(np.asarray(value), order, -1 - axis)
    return value
