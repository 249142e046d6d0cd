"""From values of the unknowns to the summaries of simulated data: all that a worker does."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...distributions import Simulator
from ...errors import ModelError
from ...language import Model

Summary = Callable[[Any], Any]
Distance = Callable[[Any, Any], Any]

_PLAIN_BATCH, _VECTORISED_BATCH = 32, 1024
_BATCH_VALUES, _ROUND_VALUES = 2**20, 2**22


class Batch(NamedTuple):
    seed: np.random.SeedSequence
    values: dict[str, np.ndarray]


class Outcomes(NamedTuple):
    """Simulations, one a row. A row that failed is NaN."""

    summaries: np.ndarray
    distances: np.ndarray | None  # by the user's function, if there is one

    @property
    def failures(self) -> int:
        results = self.summaries if self.distances is None else self.distances[:, None]
        return int(np.isnan(results).any(axis=1).sum())

    def distances_to(self, observed: np.ndarray, scale: np.ndarray | None) -> np.ndarray:
        if self.distances is not None:
            return self.distances
        with np.errstate(over="ignore"):
            differences = (self.summaries - observed) / (1 if scale is None else scale)
            return np.sqrt(np.einsum("ij,ij->i", differences, differences))


class Simulation:
    """The observed variables of a model, and how the user compares them.

    A data set is the array of the one observed variable, or a dict of several. Where the
    observed data have a missing value, simulated data get one too.
    """

    def __init__(
        self, model: Model, summary: Summary | None, distance: Distance | None, vectorized: bool
    ) -> None:
        for name, function in (("summary", summary), ("distance", distance)):
            if function is not None and not callable(function):
                raise TypeError(f"{name} must be a function, not {function!r}")
        self._summary, self._distance, self._vectorized = summary, distance, vectorized
        self._model = model
        self.data = {name: v.data for name, v in model.observed.items() if v.data is not None}
        if model.weighted:
            raise ModelError(
                f"ABC compares simulated data, on which the weights of {model.weighted[0]!r} "
                "cannot act. Leave them out, and weight the summary or the distance instead."
            )
        if not self.data:
            raise ModelError(
                "ABC needs data to compare with. Pass them to m.observe, as in "
                "m.observe('x', bm.Simulator(fn, theta), x_observed)."
            )
        self._missing = {name: np.isnan(data) for name, data in self.data.items()}

        as_batch = {name: np.array(data, float)[None] for name, data in self.data.items()}
        rows, as_given = self._summarise(as_batch, lambda row: "the observed data")
        self.observed, self._observed_as_given = rows[0], as_given[0] if as_given else None
        if self.observed.size == 0 or not np.isfinite(self.observed).all():
            raise ModelError(
                f"the summary of the observed data must be finite numbers, but is {self.observed}."
            )

        size = sum(variable.node.size for variable in model.observed.values())
        one_by_one = any(
            isinstance(v.dist, Simulator) and not v.dist.vectorized for v in model.observed.values()
        )
        batch = _PLAIN_BATCH if one_by_one else _VECTORISED_BATCH
        self.default_batch = max(1, min(batch, _BATCH_VALUES // size))
        #: The most simulations in one round.
        self.most_rows = max(1, _ROUND_VALUES // self.observed.size)

    def run(self, batch: Batch) -> Outcomes:
        drawn = self._model.draw_predictive(batch.values, np.random.default_rng(batch.seed))
        data = {name: np.asarray(drawn[name], float) for name in self.data}
        n = len(next(iter(data.values())))
        failed = np.zeros(n, bool)
        for name, array in data.items():
            failed |= (np.isnan(array) & ~self._missing[name]).reshape(n, -1).any(axis=1)
            if self._missing[name].any():
                data[name] = np.where(self._missing[name], np.nan, array)
        good = np.flatnonzero(~failed)  # a summary such as a count would hide the NaN
        summaries = np.full((n, self.observed.size), np.nan)
        distances = None if self._distance is None else np.full(n, np.nan)
        if good.size == 0:
            return Outcomes(summaries, distances)

        def source(row: int) -> str:
            given = (f"{name}={x[good[row]].tolist()}" for name, x in batch.values.items())
            return f"data simulated with {', '.join(given)}"

        rows, as_given = self._summarise({name: x[good] for name, x in data.items()}, source)
        if rows.shape[1] != self.observed.size:
            raise ModelError(_unequal_summaries(rows.shape[1], self.observed.size, source(0)))
        summaries[good] = rows
        if distances is not None:
            distances[good] = self._measure(as_given, len(good), source)
        return Outcomes(summaries, distances)

    def joined(self, parts: Sequence[Outcomes]) -> Outcomes:
        summaries = np.vstack([np.empty((0, self.observed.size)), *(p.summaries for p in parts)])
        distances = [part.distances for part in parts if part.distances is not None]
        return Outcomes(summaries, self._distance and np.concatenate([np.empty(0), *distances]))

    def _summarise(
        self, data: dict[str, np.ndarray], source: Callable[[int], str]
    ) -> tuple[np.ndarray, list[Any]]:
        """The summaries as rows of numbers, and as the distance will get them, call by call."""
        n = len(next(iter(data.values())))
        calls = self._arguments(data, n) if self._summary or self._distance else []
        if self._summary is None:
            present = [x[:, ~self._missing[name]] for name, x in data.items()]
            return np.hstack(present), calls
        results = [self._call(self._summary, i, source, x) for i, x in enumerate(calls)]
        if self._vectorized:
            return _as_rows(results[0], n), results
        rows = [_as_rows(result, None)[0] for result in results]
        for i, row in enumerate(rows):
            if len(row) != len(rows[0]):
                raise ModelError(_unequal_summaries(len(row), len(rows[0]), source(i)))
        return np.array(rows), results

    def _arguments(self, data: dict[str, np.ndarray], n: int) -> list[Any]:
        """What each call of the user's function gets: one data set, or all of them at once."""
        if len(data) == 1:
            (array,) = data.values()
            return [array] if self._vectorized else list(array)
        if self._vectorized:
            return [data]
        return [{name: array[i] for name, array in data.items()} for i in range(n)]

    def _measure(self, summaries: list[Any], n: int, source: Callable[[int], str]) -> np.ndarray:
        assert self._distance is not None
        results = [
            self._call(self._distance, i, source, simulated, self._observed_as_given)
            for i, simulated in enumerate(summaries)
        ]
        distances = np.asarray(results)
        if distances.size != n or distances.dtype.kind not in "biuf":
            raise ModelError(
                f"distance must return one number for each data set, but returned {results[0]!r}."
            )
        distances = distances.astype(float).ravel()
        if (distances < 0).any():
            row = int(np.argmax(distances < 0))
            raise ModelError(
                f"distance returned {distances[row]} for {source(row)}. It must not be negative."
            )
        return distances

    def _call(
        self, function: Callable[..., Any], row: int, source: Callable[[int], str], *args: Any
    ) -> Any:
        try:
            return function(*args)
        except Exception as error:
            batch = "a batch that starts with " if self._vectorized else ""
            error.add_note(f"The function was given {batch}{source(row)}.")
            raise


def _as_rows(summary: Any, n: int | None) -> np.ndarray:
    """Numbers, arrays, or a list, tuple or dict of them, side by side. `n` is None for one set."""
    parts = list(summary.values()) if isinstance(summary, Mapping) else summary
    if isinstance(parts, list | tuple) and not (n is None and all(map(_is_number, parts))):
        return np.hstack([_as_rows(part, n) for part in parts])
    array = np.asarray(parts)
    if array.dtype.kind not in "biuf":
        raise ModelError(f"summary must return numbers, but returned {summary!r}.")
    if n is not None and array.shape[:1] != (n,):
        raise ModelError(
            f"with vectorized=True, summary gets {n} data set(s) along the first axis and must "
            f"return a row for each, but returned the shape {array.shape}."
        )
    return array.reshape(n or 1, -1).astype(float, copy=False)


def _is_number(value: Any) -> bool:
    return isinstance(value, float | int | np.number)


def _unequal_summaries(found: int, expected: int, source: str) -> str:
    return (
        f"summary returned {found} number(s) for {source}, and {expected} for another data set. "
        "It must always return as many."
    )
