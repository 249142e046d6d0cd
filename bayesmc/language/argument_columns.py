"""The columns of numbers and dates in the arguments of a model function, to read or to replace."""

import copy
import dataclasses
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from .names import is_table

_MOST_COLUMNS = 50  # a wider array counts as one

Change = Callable[[str, np.ndarray], np.ndarray]


def columns(arguments: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Each under a name such as ``x``, ``X[:, 2]`` or ``df['age']``."""
    found: dict[str, np.ndarray] = {}
    with_columns(arguments, lambda name, column: found.setdefault(name, column))
    return found


def summaries(arguments: Mapping[str, Any]) -> dict[str, dict[str, float]]:
    found = {}
    for name, column in columns(arguments).items():
        x = as_numbers(column)
        if (x := x[np.isfinite(x)]).size:
            figures = {"first": x[0], "min": x.min(), "max": x.max(), "mean": x.mean()}
            found[name] = {key: float(value) for key, value in (figures | {"sd": x.std()}).items()}
    return found


def as_numbers(column: np.ndarray) -> np.ndarray:
    """Dates and durations are in seconds."""
    if column.dtype.kind not in "mM":
        return column.astype(float, copy=False)
    times = column.astype(f"{column.dtype.kind}8[us]")
    return np.where(np.isnat(times), np.nan, times.astype(np.int64) / 1e6)


def with_columns(arguments: Mapping[str, Any], change: Change) -> dict[str, Any]:
    """Copies of the arguments in which `change` replaces a column. It may return its argument."""

    def changed(name: str, value: Any) -> Any:
        library = type(value).__module__.partition(".")[0]
        is_array = hasattr(type(value), "__array__") and len(getattr(value, "shape", ())) > 0
        if library not in ("numpy", "pandas", "polars", "xarray") or not is_array:
            return value
        old = np.asarray(value)
        if old.dtype.kind not in "biufmM" or not old.size:
            return value
        if old.ndim == 2 and old.shape[1] <= _MOST_COLUMNS:
            before = list(old.T)
            after = [change(f"{name}[:, {j}]", column) for j, column in enumerate(before)]
            same = all(a is b for a, b in zip(before, after, strict=True))
            new = old if same else np.column_stack(after)
        else:
            new = change(name, old)
        return value if new is old else _like(value, new, library)

    return _replaced(arguments, lambda name, value: _walk(name, value, changed))


def with_rows_repeated(arguments: Mapping[str, Any], times: int) -> dict[str, Any]:
    """Copies of the arguments that have a single row, with several."""

    def repeated(name: str, value: Any) -> Any:
        if type(value) is list:
            return value * times if len(value) == 1 else value
        if tuple(getattr(value, "shape", ()))[:1] != (1,):
            return value
        if hasattr(type(value), "iloc"):
            return value.iloc[[0] * times].reset_index(drop=True)
        return value[[0] * times]

    return _replaced(arguments, lambda name, value: _walk(name, value, repeated, into_tables=False))


def _replaced(items: Mapping[Any, Any], change: Callable[[Any, Any], Any]) -> dict[Any, Any]:
    return {key: new for key, old in items.items() if (new := change(key, old)) is not old}


def _walk(name: str, value: Any, leaf: Callable[[str, Any], Any], into_tables: bool = True) -> Any:
    def inside(items: Mapping[Any, Any]) -> dict[Any, Any]:
        return _replaced(items, lambda key, x: _walk(f"{name}[{key!r}]", x, leaf, into_tables))

    if hasattr(type(value), "data_vars"):
        return value.assign(new) if into_tables and (new := inside(value.data_vars)) else value
    if type(value) is dict:
        return value | new if (new := inside(value)) else value
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return value._replace(**new) if (new := inside(value._asdict())) else value  # type: ignore[attr-defined]
    is_record = isinstance(value, SimpleNamespace) or dataclasses.is_dataclass(type(value))
    if is_record and hasattr(value, "__dict__"):
        if new := inside(vars(value)):
            value = copy.copy(value)
            vars(value).update(new)
        return value
    if not (into_tables and is_table(value)):
        return leaf(name, value)
    keys = list(value.columns)
    if len(set(keys)) < len(keys) or not (new := inside({key: value[key] for key in keys})):
        return value
    if hasattr(type(value), "with_columns"):  # of polars
        return value.with_columns(list(new.values()))
    value = value.copy()
    for key, column in new.items():
        value[key] = column
    return value


def _like(old: Any, values: np.ndarray, library: str) -> Any:
    if library == "xarray":
        return old.copy(data=values)
    if library == "polars":
        return type(old)(old.name, values)
    if library == "pandas":
        is_series = hasattr(type(old), "iloc")
        return type(old)(values, old.index, name=old.name) if is_series else type(old)(values)
    return values
