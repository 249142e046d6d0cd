"""The user's own names for the data in a model, for its display.

Data reach the graph as bare numbers, so they are recognised by value among the variables of the
model function and the columns of its tables.
"""

import itertools
import sys
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import is_dataclass
from pathlib import Path
from types import FrameType, SimpleNamespace
from typing import Any

import numpy as np

from .. import graph as g

_PACKAGE = str(Path(__file__).parents[1] / "_")[:-1]
# These bound the time that naming takes.
_MOST_PARTS, _MOST_STACKED, _SAMPLED = 200, 6, 64
_USUAL_FUNCTIONS = (np.positive, np.log, np.log1p, np.sqrt, np.square)

Named = list[tuple[str, np.ndarray]]


class DataNames:
    """Finds names during one call of a model function."""

    def __init__(self) -> None:
        self._remembered: Named = []
        self._visited: set[g.Node] = set()
        self._arrays: dict[tuple[str, int], tuple[Any, Named]] = {}

    def remember(self, name: str, values: np.ndarray) -> None:
        """A name to fall back on, for an array that may be in no variable of the user's."""
        self._remembered += _numeric([(name, values)])

    def under(self, nodes: Iterable[g.Node]) -> dict[g.Node, str]:
        """Names for the arrays beneath `nodes` that were not met before."""
        new = [node for node in g.toposort(nodes, stop=self._visited) if node not in self._visited]
        self._visited.update(new)
        arrays = [n for n in new if n.array is not None and not is_short(n)][:_MOST_PARTS]
        known = self._in_scope() if arrays else []
        found = {node: _name_of(node.value, known) for node in arrays}
        return {node: name for node, name in found.items() if name}

    def _in_scope(self) -> Named:
        known: Named = []
        frames = list(_callers())
        scope = [item for frame in frames for item in _variables(frame)]
        # Of a wide table, only the columns that the code mentions are worth taking out.
        codes = [frame.f_code for frame in frames]
        words = [word for code in codes for word in (*code.co_names, *code.co_consts)]
        words += [value for _, value in scope]
        words += [w for each in words if type(each) in (list, tuple) for w in each[:_MOST_PARTS]]
        mentioned = {word for word in words if isinstance(word, str)}
        for name, value in scope:
            if (key := (name, id(value))) not in self._arrays:
                self._arrays[key] = value, list(_numeric(parts(name, value, mentioned)))
            known += self._arrays[key][1]
        return known + self._remembered


def is_short(constant: g.Node) -> bool:
    """Whether its values say more than a name would."""
    return constant.ndim <= 1 and constant.size <= 4


def parts(name: str, value: Any, wanted: Container[Any] | None = None) -> Iterator[tuple[str, Any]]:
    """An object under its name, and then the columns or fields that it holds under theirs."""
    yield name, value
    if isinstance(value, SimpleNamespace) or (is_dataclass(value) and hasattr(value, "__dict__")):
        value = vars(value)
    elif isinstance(value, tuple) and hasattr(value, "_asdict"):
        value = value._asdict()
    keys: Iterable[Any] = ()
    if isinstance(value, Mapping):
        keys = value
    elif is_table(value):
        keys = list(value.columns)
        if wanted is not None and len(value.columns) > _MOST_STACKED:
            keys = [key for key in keys if key in wanted]
    for key in itertools.islice(keys, _MOST_PARTS):
        yield key if isinstance(key, str) and key.isidentifier() else f"{name}[{key!r}]", value[key]


def is_table(value: Any) -> bool:
    return hasattr(type(value), "columns") and hasattr(type(value), "__array__")


def _callers() -> Iterator[FrameType]:
    """The user's functions, from the innermost out to the model function."""
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
    while frame is not None and not frame.f_code.co_filename.startswith(_PACKAGE):
        yield frame
        frame = frame.f_back


def _variables(frame: FrameType) -> list[tuple[str, Any]]:
    outside = {n: frame.f_globals[n] for n in frame.f_code.co_names if n in frame.f_globals}
    return [*frame.f_locals.items(), *outside.items()]


def _numeric(named: Iterable[tuple[str, Any]]) -> Iterator[tuple[str, np.ndarray]]:
    """The arrays of numbers among named objects, as views where that is possible."""
    for name, value in named:
        if type(value).__module__.partition(".")[0] in ("numpy", "pandas", "polars", "xarray"):
            if is_table(value) and len(value.columns) == 1:
                continue  # its column has the better name
            dtypes = value.dtypes if is_table(value) else [getattr(value, "dtype", None)]
            if not all(map(_is_numeric, dtypes)):
                continue
        elif type(value) is not list or not all(isinstance(item, int | float) for item in value):
            continue
        if (array := np.squeeze(np.asarray(value))).ndim and array.dtype.kind in "biuf":
            yield name, array
            if array.ndim == 2 and array.shape[1] <= _MOST_STACKED and not is_table(value):
                yield from ((f"{name}[:, {j}]", column) for j, column in enumerate(array.T))


def _is_numeric(dtype: Any) -> bool:
    if hasattr(dtype, "is_numeric"):  # of polars
        return dtype.is_numeric() or str(dtype) == "Boolean"
    return getattr(dtype, "kind", "O") in "biuf"


def _sample(array: np.ndarray) -> np.ndarray:
    return array.flat[:: array.size // _SAMPLED + 1].astype(float)


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    """Entries that are not finite may have been replaced in the graph's copy, the second."""
    if first.shape != second.shape:
        return False
    pairs = (_sample(first), _sample(second)), (first, second)
    matches = (((a == b) | ~np.isfinite(a)).all() for a, b in pairs)
    return all(matches) and bool(np.isfinite(first).any())


def _name_of(values: np.ndarray, known: Named) -> str | None:
    for name, array in known:
        if _same(array, values):
            return name
        if _same(array.T, values):
            return f"{name}.T"
    if values.ndim == 2 and values.shape[1] <= _MOST_STACKED < len(values):
        columns = [f"{c[0]:g}" if c.min() == c.max() else _name_of(c, known) for c in values.T]
        if all(columns):
            return f"[{', '.join(map(str, columns))}]"
    alike = ((name, array) for name, array in known if array.shape == values.shape)
    return next((f"f({name})" for name, array in alike if _follows_from(array, values)), None)


def _follows_from(source: np.ndarray, values: np.ndarray) -> bool:
    """Whether `values` are a usual function of `source`, shifted and scaled."""
    x, y = _sample(source), _sample(values)
    with np.errstate(all="ignore"):
        u = np.array([function(x) for function in _USUAL_FUNCTIONS])
        u, y = u - u.mean(axis=1, keepdims=True), y - y.mean()
        explained = np.square(u @ y) > (1 - 1e-10) * np.square(u).sum(axis=1) * (y @ y)
    return len(y) > 4 and bool(explained.any())
