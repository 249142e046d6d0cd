"""Running chains on threads while the calling thread stays free for Ctrl-C.

The workers stay in compiled code. At every tick the caller asks them to pause, and each then
takes up the chain that is furthest behind, so that all chains have draws whenever a run is cut
short. A chain's draws depend on its state alone, never on where it was paused.
"""

import threading
from collections.abc import Callable, Sequence

from ...parallel import occupancy
from .sweep import Sweep, advance

_TICK_SECONDS = 0.1
# After Ctrl-C: how long to wait for iterations to end, and again after abandoning them.
_GRACE_SECONDS = 0.2


class Crew:
    """Threads that take every chain to the iteration `stop`."""

    def __init__(self, sweeps: Sequence[Sweep], stop: int, threads: int) -> None:
        self._sweeps, self._stop = sweeps, stop
        self._waiting = [sweep for sweep in sweeps if sweep.chain.iteration < stop]
        self._threads = min(threads, len(self._waiting))
        self._running = 0
        self._dismissed = False
        self._changed = threading.Condition()

    def run(self, tick: Callable[[], bool]) -> None:
        """Return when all are there, one is halted, or `tick`, called now and then, is true."""
        advance(self._sweeps[0].address, self._sweeps[0].chain.address, 0)  # compile here
        work = occupancy.working_on(self)(self._work)
        try:
            for _ in range(self._threads):
                # A daemon, since a user's function may never return.
                threading.Thread(target=work, name="bayesmc chain", daemon=True).start()
            while not self._wait(_TICK_SECONDS):
                self._dismissed |= tick()
                for sweep in self._sweeps:
                    sweep.pause = True
                if any(sweep.chain.halted for sweep in self._sweeps):
                    break
        finally:
            self._dismiss()

    def _work(self) -> None:
        while (sweep := self._take()) is not None:
            advance(sweep.address, sweep.chain.address, self._stop)
            with self._changed:
                self._running -= 1
                if sweep.chain.halted:
                    self._dismissed = True
                elif sweep.chain.iteration < self._stop:
                    self._waiting.append(sweep)
                if self._is_idle():
                    self._changed.notify()

    def _take(self) -> Sweep | None:
        with self._changed:
            if self._dismissed or not self._waiting:
                return None
            sweep = min(self._waiting, key=lambda sweep: sweep.chain.iteration)
            self._waiting.remove(sweep)
            self._running += 1
            sweep.pause = False
            return sweep

    def _is_idle(self) -> bool:
        return self._running == 0 and (self._dismissed or not self._waiting)

    def _wait(self, seconds: float) -> bool:
        with self._changed:
            return self._changed.wait_for(self._is_idle, seconds)

    def _dismiss(self) -> None:
        with self._changed:
            self._dismissed = True
            for sweep in self._sweeps:
                sweep.pause = True
        if not self._wait(_GRACE_SECONDS):
            for sweep in self._sweeps:
                sweep.chain.halted = True
            self._wait(_GRACE_SECONDS)
