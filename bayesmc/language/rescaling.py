"""Finding centring or scaling that a model function redoes on new rows.

It happens in the user's NumPy code, before the graph sees the result. So the function is called
again with the last row of some columns moved. If that changes the first rows' predictions, and
does so through the data alone, the function computes a statistic of the column. Lags, differences
and running sums never look that far ahead.
"""

import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from .. import graph as g
from ..doubts import Doubt, filter_warnings
from ..text import first_few, printable
from .argument_columns import as_numbers, columns, summaries, with_columns, with_rows_repeated
from .fitted import at_point
from .model import Model
from .processes import process_of

_MOST_CALLS = 60  # of the model function; four settle most models

Move = Callable[[np.ndarray], np.ndarray]
Rows = Callable[[int], slice]
Key = tuple[str, str]  # a variable, and one of its parameters


def rescaling_doubts(
    model: Model,
    fitted: Mapping[str, Mapping[str, float]],
    point: Mapping[str, np.ndarray],
    drawn: Collection[str],
    with_data: bool,
) -> Iterator[Doubt]:
    """`fitted` has the `summaries` of the fit's arguments, and `point` a value for each unknown."""
    now = summaries(model.arguments)
    changed = {name: own for name in now if (own := _changed(now[name], fitted.get(name, {})))}
    if not changed:
        return
    probe = _Probe(model, point, drawn, with_data)
    pooled = probe.culprits(changed, _last_raised)
    pooled += probe.culprits(changed.keys() - pooled, _last_lowered)
    found = [name for name in pooled if probe.matters(name, changed[name] - {"first"})]
    # A shift undoes centring within a group or on the first row, but not a moving or running sum.
    others = changed.keys() - pooled
    moved = [name for name in others if "first" in changed[name]]
    near = probe.culprits([n for n in others if changed[n] - {"first"}], _last_raised, _all_but_two)
    near += probe.culprits(moved, _first_lowered, _last_half)
    found += [name for name in dict.fromkeys(near) if probe.reached([name], _shifted) == set()]
    found = [name for name in found if not probe.is_sorted_inside(name)]
    if found and probe.is_repeatable():
        message = (
            f"Centring or scaling is redone on the new rows: {model.name} computes a statistic of "
            f"{printable(first_few(found, 5))}, such as a mean, a spread or a range, and its value "
            "is not that of the fit. Compute it once from the fitted data, outside the model "
            "function, and use the same number for new data."
        )
        yield Doubt("rescaled_data", message, model.observed)


def _changed(now: Mapping[str, float], before: Mapping[str, float]) -> set[str]:
    tolerance = 1e-9 * now["sd"]
    return {k for k, x in now.items() if not np.isclose(x, before.get(k, np.nan), 1e-13, tolerance)}


def _first_half(n: int) -> slice:
    return slice(n // 2)


def _last_half(n: int) -> slice:
    return slice(n - n // 2, None)


def _all_but_two(n: int) -> slice:
    return slice(n - 2)


class _Probe:
    def __init__(
        self, model: Model, point: Mapping[str, np.ndarray], drawn: Collection[str], with_data: bool
    ) -> None:
        self._point, self._drawn, self._with_data = point, drawn, with_data
        self._model, self._arguments, self._calls = model, dict(model.arguments), 0
        self._base: Model | None = model
        # A row can be seen to reach others only where there are some.
        if all(v.shape[:1] == (1,) for v in model.observed.values()) and (
            repeated := with_rows_repeated(self._arguments, 4)
        ):
            self._arguments |= repeated
            self._base = self._called({})
        self._columns = columns(self._arguments)
        self._nodes = {} if self._base is None else self._results(self._base)
        self._lengths = {n for node in self._nodes.values() for n in node.shape if n > 1}

    def culprits(self, names: Collection[str], move: Move, rows: Rows = _first_half) -> list[str]:
        """Those of the columns whose move reaches other rows. Most are cleared in one call."""
        names = [
            n for n, column in self._columns.items() if n in names and len(column) in self._lengths
        ]
        if not names or (reached := self.reached(names, move, rows)) == set():
            return []
        if len(names) == 1:
            return names if reached else []
        # Integers are often codes, which the function refuses once they are moved.
        first = [name for name in names if self._columns[name].dtype.kind == "f"]
        first = first if 0 < len(first) < len(names) else names[: len(names) // 2]
        rest = [name for name in names if name not in first]
        return self.culprits(first, move, rows) + self.culprits(rest, move, rows)

    def matters(self, name: str, changed: set[str]) -> bool:
        """Not if the statistic is an extreme of the column that is the same as in the fit."""
        if not changed or changed >= {"min", "max"}:
            return bool(changed)
        x = as_numbers(self._columns[name])
        ends = np.nanmin(x), np.nanmax(x)
        is_end = [np.any((x == end).reshape(len(x), -1), axis=1) for end in ends]
        spare = np.flatnonzero(~np.any([each & (each.sum() == 1) for each in is_end], axis=0))
        if not spare.size or (row := int(spare[-1])) < len(x) // 2:
            return True
        return any(
            self.reached([name], partial(_to_end, row=row, side=side, beyond=end in changed))
            for side, end in ((-1, "min"), (1, "max"))
        )

    def is_sorted_inside(self, name: str) -> bool:
        """Then a row moves the others, but to places that do not depend on their order."""
        column = self._columns[name]
        if np.array_equal(column, column[::-1]):  # the lowered first row is in its place already
            stays = self.reached([name], _first_lowered, _last_half) == set()
            return stays and bool(self.reached([name], _last_lowered))
        beside = [other for other, x in self._columns.items() if len(x) == len(column)]
        by_order = self.reached(beside, _reversed)
        return by_order is not None and bool(
            (self.reached([name], _last_lowered) or set()) - by_order
        )

    def is_repeatable(self) -> bool:
        """Whether the function, given the same arguments, declares the same model."""
        again = self._called({})
        return again is not None and not self._changes(again, self._lengths, _first_half)

    def reached(self, names: list[str], move: Move, rows: Rows = _first_half) -> set[Key] | None:
        """The results that change in these `rows`; None if that cannot be told."""
        moved = with_columns(self._arguments, lambda name, c: move(c) if name in names else c)
        if (other := self._called(moved)) is None:
            return None
        return self._changes(other, {len(self._columns[name]) for name in names}, rows)

    def _called(self, changed: Mapping[str, Any]) -> Model | None:
        self._calls += 1
        if self._calls > _MOST_CALLS and changed:
            return None
        with warnings.catch_warnings(), filter_warnings("ignore"), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            try:
                return self._model.called_with(self._arguments | dict(changed))
            except Exception:  # the function owes nothing to made-up data
                return None

    def _results(self, model: Model) -> dict[Key, g.Node]:
        """What decides the predictions. A basis is left out, as it is put in the fitted box."""
        nodes: dict[Key, g.Node] = {}
        bases = {}
        for name, v in model.variables.items():
            if v.process is not None:
                weights = model.unknowns[f"{name}_weights"].node
                own = v.process.combination(weights).core
                bases[own] = g.zeros(own.shape)
            if (process := process_of(v)) is not None:
                nodes |= {(name, key): node for key, node in process.params.items()}
            elif v.kind == "observed" or (v.kind == "prior" and name in self._drawn):
                nodes |= {(name, key): node for key, node in v.dist.params.items()}
            elif v.kind == "deterministic" and not model.observed:
                nodes[name, ""] = v.node
            if v.data is not None and self._with_data:
                nodes[name, ""] = g.constant(v.data)
        results = g.substitute(list(nodes.values()), bases)
        # A covariate of the groups shows in the vector from which the rows pick theirs.
        picked = [node.args[0] for node in g.toposort(results) if node.op is g.ops.GATHER]
        by_group = {("", str(k)): node for k, node in enumerate(picked)}
        return dict(zip(nodes, results, strict=True)) | by_group

    def _changes(self, other: Model, lengths: set[int], rows: Rows) -> set[Key] | None:
        assert self._base is not None
        old, new = self._nodes, self._results(other)
        alike = [key for key in old if key in new and old[key].shape == new[key].shape]
        if any(key[0] and key not in alike for key in old):
            return None

        def part(values: np.ndarray) -> np.ndarray:
            return values[tuple(rows(n) if n in lengths else slice(None) for n in values.shape)]

        def constants(nodes: Mapping[Any, g.Node]) -> set[bytes]:
            """A constant that is the same in every row counts as one number."""
            parts = (part(n.array) for n in g.toposort(nodes.values()) if n.array is not None)
            return {(x.flat[0] if np.ptp(x) == 0 else x).tobytes() for x in parts if x.size}

        with np.errstate(invalid="ignore"):
            if constants(old) == constants(new):
                return set()
        keys = [key for key in alike if lengths & set(old[key].shape)]
        before = at_point([old[key] for key in keys], self._inputs(self._base))
        after = at_point([new[key] for key in keys], self._inputs(other))
        return {
            key
            for key, a, b in zip(keys, before, after, strict=True)
            if a is not None
            and b is not None
            and not np.allclose(part(a), part(b), 1e-10, 1e-12, equal_nan=True)
        }

    def _inputs(self, model: Model) -> dict[g.Node, np.ndarray]:
        values = {
            v.node: np.resize(self._point[name], (1, *v.shape))
            for name, v in model.variables.items()
            if name in self._point
        }
        return values | model.inputs({})


def _span(column: np.ndarray) -> tuple[Any, Any, Any]:
    """The least and greatest values, and a step that leaves them well behind."""
    low, high = np.nanmin(column), np.nanmax(column)
    unit = np.timedelta64(1, "D") if column.dtype.kind in "mM" else 1
    return low, high, high - low + unit


def _to_end(column: np.ndarray, row: int, side: int, beyond: bool) -> np.ndarray:
    """`column` with one row at its least or greatest value, or past it."""
    if column.dtype.kind == "b":
        moved = column.copy()
        moved[row] = side > 0
        return moved
    moved = column.astype(np.int64 if column.dtype.kind in "iu" else column.dtype)
    low, high, step = _span(moved)
    if side > 0:
        # A proportion stays one, as a positive number stays positive.
        is_share = column.dtype.kind == "f" and 0 < low <= high < 1
        moved[row] = high if not beyond else (1 + high) / 2 if is_share else high + step
    elif not beyond:
        moved[row] = low
    else:
        stays_positive = column.dtype.kind in "iuf" and low > (column.dtype.kind != "f")
        moved[row] = low / 2 if stays_positive else low - step
    return moved


def _last_raised(column: np.ndarray) -> np.ndarray:
    return _to_end(column, -1, 1, True)


def _last_lowered(column: np.ndarray) -> np.ndarray:
    return _to_end(column, -1, -1, True)


def _first_lowered(column: np.ndarray) -> np.ndarray:
    return _to_end(column, 0, -1, True)


def _shifted(column: np.ndarray) -> np.ndarray:
    return ~column if column.dtype.kind == "b" else column + _span(column)[2]


def _reversed(column: np.ndarray) -> np.ndarray:
    return column[::-1]
