"""The Python side of the dispatcher: its memory and its helper threads."""

from __future__ import annotations

import ctypes
import threading
import weakref
from contextlib import suppress

import numpy as np

from ...graph.storage import aligned_zeros
from ...machine import after_fork, busy_threads, cores
from ..engine import Module
from . import dispatcher, locks
from .records import Seat, Team


class _Team:
    """It lasts as long as the process. Helpers sleep whenever there is no pass to work on."""

    def __init__(self) -> None:
        self._words = aligned_zeros(len(Team.fields))
        self._module: Module | None = None
        self.dispatcher = 0
        self.disband()

    def disband(self) -> None:
        """Begin again, with no seats and no helpers."""
        self._staffing, self._helpers, self._turns = threading.Lock(), 0, 0
        self._words[:] = 0
        Team.fill(self._words, lock=locks.new_lock(), turns=1)

    def staff(self) -> None:
        """Let as many threads work at once as there are cores."""
        if (turns := cores()) == self._turns:
            return
        with self._staffing:
            if self._module is None:
                addresses = self._words.ctypes.data, ctypes.addressof(busy_threads)
                module = Module(dispatcher.module_text(*addresses), optimise=True)
                self.dispatcher, self._module = module.address("attend"), module
            Team.fill(self._words, turns=turns)
            with suppress(RuntimeError):  # with no threads to be had, riders do all the work
                while self._helpers < turns - 1:
                    threading.Thread(target=self._help, name="bayesmc helper", daemon=True).start()
                    self._helpers += 1
            self._turns = turns

    def _help(self) -> None:
        words = aligned_zeros(len(Seat.fields))
        Seat.fill(words, bell=locks.new_bell(), unfinished=1)
        ctypes.CFUNCTYPE(None, ctypes.c_void_p)(self.dispatcher)(words.ctypes.data)


_team = _Team()
staff = _team.staff
after_fork(_team.disband)


def reserve_seat(words: np.ndarray, owner: object) -> None:
    """Make these words a rider's seat, for as long as `owner` lives."""
    staff()
    bell = locks.new_bell()
    Seat.fill(words, dispatcher=_team.dispatcher, bell=bell)
    # Not at exit, when a thread that Ctrl-C left behind may still be asleep on it.
    weakref.finalize(owner, locks.free_lock, bell).atexit = False
