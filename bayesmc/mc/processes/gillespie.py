"""Exact simulation in continuous time (the direct method of Gillespie, 1977).

The wait for the next event is exponential with the total rate, and the event is chosen in
proportion to its own rate. Nothing is discretised, so the only limit is the number of events,
which is capped: a population that explodes would otherwise run for ever.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...arguments import Seed, count, generator
from ...errors import InferenceError
from ...jit import compiled
from ...memory import require_memory
from ..calls import choice, require
from ..direct import cumulative
from ..sampler import Sampler
from .markov import pick, square_matrix, start_probabilities, stationary
from .times import recording_times

DEFAULT_MAX_EVENTS = 10_000_000
# Compiled loops return between paths after this many events, so that Ctrl-C is heard.
EVENTS_PER_CALL = 5_000_000


class Trajectory(NamedTuple):
    """Every event of one path: it is in ``states[i]`` from ``times[i]`` until the next time."""

    times: np.ndarray
    states: np.ndarray


class EventProcess(Sampler):
    """What the exact simulators share: the recording times, the cap, and the calling loop."""

    state_shape: tuple[int, ...] = ()

    def __init__(self, times: ArrayLike, max_events: int, on_cap: str) -> None:
        self.times, self._time_axes = recording_times(times)
        self.max_events = count("max_events", max_events)
        choice("on_cap", on_cap, ("raise", "nan"))
        self._on_cap = on_cap

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return self._simulate(rng, n, 0)[0]

    def count_events(self, draws: int, *, seed: Seed = None) -> np.ndarray:
        """Count the events of each of many paths, up to the last recording time.

        Parameters
        ----------
        draws : int
            How many paths.
        seed : int or numpy.random.Generator, optional
            Fixes the random numbers.

        Returns
        -------
        numpy.ndarray
            A count for each.

        Examples
        --------
        >>> decay = mc.Reactions({"A ->": 1}, start={"A": 3}, times=100)
        >>> decay.count_events(2, seed=1)
        array([3, 3])
        """
        return self._simulate(generator(seed), count("draws", draws), 0)[1]

    def trajectory(self, *, seed: Seed = None) -> Trajectory:
        """Draw one path with all its events, up to the last recording time or the cap.

        Parameters
        ----------
        seed : int or numpy.random.Generator, optional
            Fixes the random numbers.

        Returns
        -------
        named tuple
            ``times`` and ``states``: it is in ``states[i]`` from ``times[i]`` until the next time.

        Examples
        --------
        >>> decay = mc.Reactions({"A ->": 1}, start={"A": 3}, times=100)
        >>> decay.trajectory(seed=1).states[:, 0]
        array([3, 2, 1, 0])
        """
        require_memory(16.0 * self.max_events, "The events of one path", "Lower max_events.")
        _, events, log = self._simulate(generator(seed), 1, self.max_events + 1)
        times, entries = (array[: events[0] + 1].copy() for array in log)
        return Trajectory(times, self._states(entries))

    def _simulate(
        self, rng: np.random.Generator, n: int, log_size: int
    ) -> tuple[np.ndarray, np.ndarray, tuple[np.ndarray, np.ndarray]]:
        shape = (n, len(self.times), *self.state_shape)
        require_memory(16.0 * np.prod(shape, dtype=float), f"{n:,} paths", "Take fewer paths.")
        paths, events = np.full(shape, -1, dtype=np.int64), np.zeros(n, dtype=np.int64)
        log = np.zeros(log_size), np.zeros(log_size, dtype=np.int64)
        done = 0
        while done < n:
            first, done = done, self._advance(rng, done, paths, events, *log)
            if self._on_cap == "raise" and paths[first:done, -1].min() < 0:
                raise InferenceError(
                    f"a path reached the cap of {self.max_events:,} events before time "
                    f"{self.times[-1]:g}; the process may explode. Raise max_events, or pass "
                    'on_cap="nan" to mark the rest of such paths NaN.'
                )
        result = np.where(paths < 0, np.nan, paths) if self._on_cap == "nan" else paths
        return result.reshape(n, *self._time_axes, *self.state_shape), events, log

    def _advance(self, rng: np.random.Generator, first: int, *results: np.ndarray) -> int:
        """Fill in paths from `first` on, leaving -1 past the cap, and say how many are done."""
        raise NotImplementedError

    def _states(self, log: np.ndarray) -> np.ndarray:
        """The states that a log of events passes through."""
        return log


class JumpProcess(EventProcess):
    """Exact paths of a Markov process in continuous time, on the states 0 … K − 1.

    Parameters
    ----------
    rates : array_like
        Entry (i, j) is the rate of jumps from i to j. The diagonal is either zero or minus the rest
        of its row.
    start : int or array_like
        The state at time zero, or a probability for each.
    times : array_like
        The increasing times at which it is recorded. A single number gives no axis for time.
    max_events : int
        The cap on jumps in one path.
    on_cap : {"raise", "nan"}
        Raise an error at the cap, or mark the rest of that path NaN.

    References
    ----------
    Gillespie (1977). Exact stochastic simulation of coupled chemical reactions. Journal of Physical
    Chemistry 81.

    Examples
    --------
    >>> machine = mc.JumpProcess([[0, 1], [4, 0]], start=0, times=[1, 10])  # up or down
    >>> machine.sample(100, seed=1).shape
    (100, 2)
    """

    def __init__(
        self,
        rates: ArrayLike,
        start: Any,
        times: ArrayLike,
        *,
        max_events: int = DEFAULT_MAX_EVENTS,
        on_cap: str = "raise",
    ) -> None:
        super().__init__(times, max_events, on_cap)
        given = square_matrix("rates", rates)
        jumps = given - np.diag(np.diag(given))
        require("rates", given, jumps >= 0, "a rate between two states cannot be negative")
        self._leaving = jumps.sum(axis=1)
        if np.diag(given).any():
            sums = given.sum(axis=1)
            rule = "each row must sum to 0, unless the whole diagonal is 0"
            require("the sum of rates", sums, abs(sums) <= 1e-6 * self._leaving, rule)
        self.rates = jumps - np.diag(self._leaving)
        self.start = start_probabilities(start, len(given))
        self._first = cumulative(self.start)
        self._next = cumulative(jumps + np.diag(self._leaving == 0))

    def marginals(self) -> np.ndarray:
        """The exact probability of each state at each time, by the matrix exponential.

        Returns
        -------
        numpy.ndarray
            A row for each time and a column for each state.

        Examples
        --------
        >>> machine.marginals()[0].round(3)
        array([0.801, 0.199])
        """
        from scipy.linalg import expm

        table = [self.start @ expm(self.rates * time) for time in self.times]
        return np.reshape(table, (*self._time_axes, -1))

    def stationary(self) -> np.ndarray:
        """The stationary distribution, if there is only one.

        Returns
        -------
        numpy.ndarray
            A probability for each state.

        Examples
        --------
        >>> machine.stationary()
        array([0.8, 0.2])
        """
        return stationary(self.rates)

    def _advance(self, rng: np.random.Generator, first: int, *results: np.ndarray) -> int:
        process = (self._first, self._next, self._leaving, self.times, self.max_events)
        return _jump(rng, first, *process, *results)


@compiled
def _jump(
    rng: np.random.Generator,
    first: int,
    start: np.ndarray,
    following: np.ndarray,
    leaving: np.ndarray,
    times: np.ndarray,
    max_events: int,
    paths: np.ndarray,
    events: np.ndarray,
    log_times: np.ndarray,
    log_states: np.ndarray,
) -> int:
    work = 0
    for path in range(first, len(paths)):
        state = pick(start, rng.random())
        now, recorded, jumps = 0.0, 0, 0
        while True:
            if len(log_times):
                log_times[jumps], log_states[jumps] = now, state
            now += rng.standard_exponential() / leaving[state] if leaving[state] > 0 else np.inf
            while recorded < len(times) and times[recorded] < now:
                paths[path, recorded] = state
                recorded += 1
            if recorded == len(times) or jumps == max_events:
                break
            state = pick(following[state], rng.random())
            jumps += 1
        events[path] = jumps
        work += jumps + 1
        if work > EVENTS_PER_CALL:
            return path + 1
    return len(paths)
