"""Chains on an executor, in short legs.

The caller's sampler keeps every chain's state. A leg takes one of them to a worker, runs it on a
copy of the kernels for a moment, and brings it back with its new draws. A chain's draws depend on
its state alone, so they are those of a run on threads. The warm-up's pauses, checkpoints, progress
and Ctrl-C all stay with the caller, and a lost worker costs one leg.
"""

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ... import graph as g
from ...jit import copy
from ...language import Model
from ...language.approximations import failure_counts
from ...native import Function
from ...target import Target
from ..workers import Workers
from .kernel import Kernel
from .sampler import Sampler, TargetElsewhere

# By hand: a round trip to a Dask worker takes some hundredths of a second, and at each pause the
# workers wait for the last leg. A large state, which is copied about ten times on its way,
# gets a longer leg.
_LEG_SECONDS, _WORK_PER_COPY = 0.5, 200
_LEG_VALUES = 2**22  # the most numbers that a leg records
_TICK_SECONDS = 0.1
_SHARE_SECONDS = 0.01  # a smaller share of a batch is not worth sending


class TargetOnWorkers(TargetElsewhere):
    """A target whose chains, and whose batches of calls of users' functions, go to `executor`."""

    def __init__(self, model: Model, executor: Any, chains: int) -> None:
        super().__init__(model)
        self._pool = _Pool(executor, chains)
        self._relay: _Relay | None = None

    def compile(self, outputs: Sequence[g.Node], extra_inputs: Sequence[g.Node] = ()) -> Function:
        return _SpreadFunction([*self.free.values(), *extra_inputs], list(outputs), self._pool)

    def run_chains(self, sampler: Sampler, stop: int, tick: Callable[[], bool]) -> None:
        if self._relay is None or self._relay.draws is not sampler.draws:
            self._relay = _Relay(sampler, self._pool.executor)
        self._relay.run(sampler, stop, tick)


class _Pool:
    """An executor whose workers load the package while the caller prepares the run."""

    def __init__(self, executor: Any, chains: int) -> None:
        _Loading().run(None)  # so that workers which are forked now need not
        self.executor, self._workers = executor, Workers(_Loading(), executor)
        self.count, self._is_ready = min(self._workers.count, chains), False
        for _ in range(self.count):
            self._workers.send(None, [None])

    @property
    def is_ready(self) -> bool:
        self._is_ready = self._is_ready or self._workers.receive(0) is not None
        return self._is_ready


class _Loading:
    def run(self, piece: None) -> None:
        copy(np.zeros(1), np.zeros(1))  # Numba takes about a second over its first call


@dataclass(frozen=True)
class _Leg:
    """One chain on its way to or from a worker."""

    chain: int
    state: Mapping[str, np.ndarray]
    stop: int
    seconds: float
    #: The sweep at which the first of these rows begins. It may be half made, by thinning.
    first: int
    stats: np.ndarray
    draws: np.ndarray | None = None
    solver_failures: Sequence[np.ndarray] = ()


class _Relay:
    def __init__(self, sampler: Sampler, executor: Any) -> None:
        self.draws = sampler.draws
        self._workers = Workers(_Course.of(sampler), executor)

    def run(self, sampler: Sampler, stop: int, tick: Callable[[], bool]) -> None:
        """Each chain sets out again as soon as it is back, so that all keep about level."""
        chains = sampler.chains
        waiting = [i for i, chain in enumerate(chains) if chain.iteration < stop]
        waiting.sort(key=lambda i: chains[i].iteration)
        away, is_dismissed = 0, False
        try:
            while away or (waiting and not is_dismissed):
                while waiting and not is_dismissed:
                    self._workers.send(None, [self._departure(sampler, waiting.pop(0), stop)])
                    away += 1
                if received := self._workers.receive(_TICK_SECONDS):
                    (leg,), away = received[1], away - 1
                    try:
                        _arrive(sampler, leg)
                    except KeyboardInterrupt:  # or the chain would be left half restored
                        _arrive(sampler, leg)
                        raise
                    waiting += [leg.chain] * (chains[leg.chain].iteration < stop)
                is_dismissed |= tick()
        finally:
            self._workers.cancel()

    def _departure(self, sampler: Sampler, i: int, stop: int) -> _Leg:
        sweep, started = sampler.sweeps[i], time.perf_counter()
        state = _state_of(sampler, i)
        seconds = max(_LEG_SECONDS, _WORK_PER_COPY * (time.perf_counter() - started))
        row = max(sweep.chain.iteration - sweep.first, 0) // sweep.thin
        first = sweep.first + row * sweep.thin
        return _Leg(i, state, stop, seconds, first, sweep.stats[row : row + 1].copy())


def _state_of(sampler: Sampler, i: int) -> dict[str, np.ndarray]:
    parts = (struct.snapshot(name) for name, struct in sampler.structs_of(i).items())
    return {key: array for part in parts for key, array in part.items()}


def _restore(sampler: Sampler, i: int, state: Mapping[str, np.ndarray]) -> None:
    for name, struct in sampler.structs_of(i).items():
        struct.restore(name, state)


def _arrive(sampler: Sampler, leg: _Leg) -> None:
    sweep = sampler.sweeps[leg.chain]
    row = (leg.first - sweep.first) // sweep.thin
    rows = slice(row, row + len(leg.stats))
    sweep.draws[rows], sweep.stats[rows] = leg.draws, leg.stats
    _restore(sampler, leg.chain, leg.state)
    solvers = failure_counts(sampler.target.model)
    for solver, counts in zip(solvers, leg.solver_failures, strict=False):
        solver.failures[:] += counts


class _Course:
    """What a worker needs to run a leg of any chain."""

    def __init__(
        self,
        model: Model,
        kernel: Kernel | None,
        settings: dict[str, Any],
        recording: dict[str, Any],
        is_copy: bool,
    ) -> None:
        self._parts = model, kernel, settings, recording
        self._lock = threading.Lock()
        # A kernel may cache what it computed at a position, so chains do not share one.
        self._samplers: dict[int, Sampler] = {}
        # On the caller's own threads, failed solves are counted where the caller reads them.
        self._reported = failure_counts(model) if is_copy else {}

    @classmethod
    def of(cls, sampler: Sampler) -> "_Course":
        settings = {
            "positions": sampler.positions[:1],
            "names": sampler.names,
            "warmup": sampler.warmup,
            "findings": sampler.findings,
        }
        most_rows = max(_LEG_VALUES // (sampler.draws.shape[2] + 10), 1)
        rows, thin = min(sampler.draws.shape[1], most_rows), sampler.sweeps[0].thin
        recording = {"n": rows, "thin": thin, "recorder": sampler.recorder}
        return cls(sampler.target.model, sampler.kernel, settings, recording, is_copy=False)

    def __reduce__(self) -> tuple[Any, ...]:
        model, *others = self._parts  # which can do without the call that declared it
        return _Course, (Model(model.name, model.variables, model.coords), *others, True)

    def run(self, leg: _Leg) -> _Leg:
        sampler = self._sampler_for(leg.chain)
        (sweep,) = sampler.sweeps
        _restore(sampler, 0, leg.state)
        sweep.first, sweep.stats[: len(leg.stats)] = leg.first, leg.stats
        ends = time.monotonic() + leg.seconds
        stop = min(leg.stop, leg.first + len(sweep.draws) * sweep.thin)
        sampler.run_chains(stop, lambda: time.monotonic() >= ends)
        rows = -(-max(sweep.chain.iteration - leg.first, 0) // sweep.thin)
        draws, stats = sweep.draws[:rows].copy(), sweep.stats[:rows].copy()
        sweep.stats[:rows] = 0
        state, failures = _state_of(sampler, 0), self._new_failures()
        return replace(leg, state=state, draws=draws, stats=stats, solver_failures=failures)

    def _sampler_for(self, chain: int) -> Sampler:
        model, kernel, settings, recording = self._parts
        with self._lock:
            if chain not in self._samplers:
                rng = np.random.default_rng(0)  # the state that arrives has the chain's own
                sampler = Sampler(Target.of(model), kernel, rng=rng, **settings)
                sampler.reserve(**recording)
                self._samplers[chain] = sampler
            return self._samplers[chain]

    def _new_failures(self) -> list[np.ndarray]:
        with self._lock:
            before = self._reported
            self._reported = {solver: solver.failures.copy() for solver in before}
            return [self._reported[solver] - counts for solver, counts in before.items()]


class _SpreadFunction(Function):
    """Shares out a batch that would keep users' functions busy, as a search for modes does."""

    def __init__(self, inputs: list[g.Node], outputs: list[g.Node], pool: _Pool) -> None:
        super().__init__(inputs, outputs)
        self._graph, self._pool = (inputs, outputs), pool
        self._workers: Workers | None = None
        self._row_seconds = 0.0

    def __reduce__(self) -> tuple[Any, ...]:
        return Function, self._graph

    def batch(self, points: Any) -> np.ndarray:
        if not self.external_calls or len(points) < 2:
            return super().batch(points)
        parts: list[np.ndarray] = []
        while len(points):
            # Until the workers are up, or a row has been timed, a few at a time are done here.
            if self._row_seconds and self._pool.is_ready:
                return np.vstack([*parts, self._shared_out(points)])
            n = 1 + int(_SHARE_SECONDS / (self._row_seconds or np.inf))
            parts.append(self._timed(points[:n]))
            points = points[n:]
        return np.vstack(parts)

    def _shared_out(self, points: Any) -> np.ndarray:
        seconds, workers = len(points) * self._row_seconds, self._pool.count
        # Shares of at most a leg's length leave little running after Ctrl-C.
        rounds = 1 + int(seconds / _LEG_SECONDS / workers)
        if (shares := min(int(seconds / _SHARE_SECONDS), len(points), rounds * workers)) < 2:
            return self._timed(points)
        self._workers = self._workers or Workers(_Rows(self), self._pool.executor)
        return np.vstack(list(self._workers.run(np.array_split(points, shares))))

    def _timed(self, points: Any) -> np.ndarray:
        started = time.perf_counter()
        rows = super().batch(points)
        self._row_seconds = (time.perf_counter() - started) / len(points)
        return rows


@dataclass(frozen=True)
class _Rows:
    function: Function

    def run(self, points: np.ndarray) -> np.ndarray:
        return Function.batch(self.function, points)
