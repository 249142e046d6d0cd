"""The Python side of the dispatcher: its memory and its helper threads."""

from __future__ import annotations

import ctypes
import threading
import weakref

import numpy as np

from ...codegen.engine import Module
from ...graph.storage import aligned_zeros
from ...parallel import after_fork, cores, occupancy
from . import dispatcher, system
from .records import Pool, Worker

# More would spend their time queueing for the dispatcher's lock.
_MOST_HELPERS = 15


class _Pool:
    """Helpers sleep whenever there is no pass to work on."""

    def __init__(self) -> None:
        self._words, self._occupied = aligned_zeros(len(Pool.fields)), occupancy.count
        self._module: Module | None = None
        self.dispatcher = 0
        self.reset()
        # Never freed, since helpers use all this while the interpreter shuts down.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(self))

    def reset(self) -> None:
        """Begin again, with no workers and no helpers."""
        self._starting, self._cores = threading.Lock(), 0
        self._helpers: list[np.ndarray] = []
        self._words[:] = 0
        Pool.fill(self._words, lock=system.new_lock(), cores=1)

    def start_helpers(self) -> None:
        """Let as many threads work at once as there are cores."""
        if (n := cores()) == self._cores:
            return
        with self._starting:
            if self._module is None:
                addresses = self._words.ctypes.data, ctypes.addressof(self._occupied)
                module = Module(dispatcher.module_text(*addresses), optimise=True)
                self.dispatcher, self._module = module.address("dispatch"), module
            Pool.fill(self._words, cores=n)
            for _ in range(len(self._helpers), min(n - 1, _MOST_HELPERS)):
                worker = aligned_zeros(len(Worker.fields))
                Worker.fill(worker, semaphore=system.new_semaphore(), unfinished=1)
                self._helpers.append(worker)
                system.start_thread(self.dispatcher, worker.ctypes.data)
            self._cores = n


_pool = _Pool()
start_helpers = _pool.start_helpers
after_fork(_pool.reset)


def register_caller(words: np.ndarray, owner: object) -> None:
    """Make these words a caller's record as a worker, for as long as `owner` lives."""
    start_helpers()
    semaphore = system.new_semaphore()
    Worker.fill(words, dispatcher=_pool.dispatcher, semaphore=semaphore)
    # Not at exit, when a thread that Ctrl-C left behind may still be asleep on it.
    weakref.finalize(owner, system.free_lock, semaphore).atexit = False
