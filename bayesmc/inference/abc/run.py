"""The loop that every ABC method shares: propose, simulate, absorb.

All randomness in a round comes from streams named by the seed and the round's number, and a
state is replaced, never changed. So a checkpoint needs only the state at the start of the round
and the batches finished since, and Ctrl-C can never leave a state half updated.
"""

from collections.abc import Callable
from contextlib import closing
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...results.checkpoint import Checkpoint
from ..workers import Workers
from .simulation import Batch, Outcomes, Simulation
from .space import Space


class Algorithm(Protocol):
    """Its state is a named tuple whose `ended` is None until the run is over."""

    def propose(self, state: Any, rng: np.random.Generator, spent: int, most: int) -> Any:
        """Something with at most `most` `positions` to simulate at, given `spent` so far."""

    def absorb(
        self, state: Any, proposals: Any, outcomes: Outcomes, rng: np.random.Generator, spent: int
    ) -> Any:
        """The next state."""

    def restore(self, stored: Any) -> Any:
        """A state from the plain tuples that a checkpoint returns."""


class Progress(NamedTuple):
    """Where a run stands. `states` has one entry for each algorithm that has started."""

    entropy: int
    states: tuple[Any, ...] = ()
    rounds: int = 0
    simulations: int = 0
    failures: int = 0


class Run:
    def __init__(
        self,
        space: Space,
        simulation: Simulation,
        workers: Workers,
        batch: int,
        entropy: int,
        checkpoint: Checkpoint | None,
        advance: Callable[[float], None],
    ) -> None:
        self._space, self._simulation, self._workers = space, simulation, workers
        self._batch, self._checkpoint, self._advance = batch, checkpoint, advance
        self._progress = Progress(entropy)
        self._finished: tuple[int, list[Outcomes]] = (0, [])  # a round, and its batches so far
        self.interrupted = False
        if checkpoint is not None:
            if (stored := checkpoint.read()) is None:
                self._save()  # a file that cannot be written should fail now, not in an hour
            else:
                self._progress = Progress(*stored["progress"])
                self._finished = self._progress.rounds, [Outcomes(*stored["finished"])]
                advance(self.simulations)

    @property
    def simulations(self) -> int:
        return self._progress.simulations + sum(len(o.summaries) for o in self._this_round())

    @property
    def failures(self) -> int:
        return self._progress.failures + sum(o.failures for o in self._this_round())

    def stream(self, *key: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self._progress.entropy, spawn_key=key)

    def complete(self, stage: int, algorithm: Algorithm, start: Callable[[], Any]) -> Any:
        """Run one algorithm to its end, or to Ctrl-C, and return its state."""
        states = list(self._progress.states)
        states[stage : stage + 1] = [
            algorithm.restore(states[stage]) if states[stage:] else start()
        ]
        self._progress = self._progress._replace(states=tuple(states))
        try:
            while self._progress.states[stage].ended is None:
                self._round(algorithm)
                self._save_if_due()
        except KeyboardInterrupt:
            self.interrupted = True
        finally:
            self._save()  # also after a simulator's exception: what came before it is good
        return self._progress.states[stage]

    def _round(self, algorithm: Algorithm) -> None:
        entropy, (*earlier, state), rounds, spent, failures = self._progress
        rng = np.random.default_rng(self.stream(0, rounds))
        proposals = algorithm.propose(state, rng, spent, self._simulation.most_rows)
        outcomes = self._simulate(proposals.positions)
        spent += len(proposals.positions)
        state = algorithm.absorb(state, proposals, outcomes, rng, spent)
        self._progress = Progress(
            entropy, (*earlier, state), rounds + 1, spent, failures + outcomes.failures
        )

    def _simulate(self, positions: np.ndarray) -> Outcomes:
        rounds, size = self._progress.rounds, self._batch
        finished = self._this_round()
        self._finished = rounds, finished
        values = self._space.values(positions)
        batches = [
            Batch(self.stream(1, rounds, row), {k: v[row : row + size] for k, v in values.items()})
            for row in range(sum(len(o.summaries) for o in finished), len(positions), size)
        ]
        with closing(self._workers.run(batches)) as results:
            for outcomes in results:
                finished.append(outcomes)
                self._advance(len(outcomes.summaries))
                self._save_if_due()
        return self._simulation.joined(finished)

    def _this_round(self) -> list[Outcomes]:
        return self._finished[1] if self._finished[0] == self._progress.rounds else []

    def _save_if_due(self) -> None:
        if self._checkpoint is not None and self._checkpoint.due():
            self._save()

    def _save(self) -> None:
        if self._checkpoint is not None:
            # One array for all the batches: a file with hundreds of them is slow to write.
            finished = self._simulation.joined(self._this_round())
            self._checkpoint.write({"progress": self._progress, "finished": finished})
