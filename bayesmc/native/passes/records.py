"""The words of memory through which threads share a pass."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from ...codegen.ir import INTEGER, POINTER, Value
from ...graph.storage import LINE
from .plan import MOST_CALLERS

Key = str | tuple[str, Value]


class Record:
    """Named words at an address, in native code. Each use reads them afresh."""

    fields: ClassVar[tuple[str, ...]]

    def __init__(self, address: Value) -> None:
        self.address, self.writer = address, address.writer

    @classmethod
    def fill(cls, words: np.ndarray, **values: int) -> None:
        """Set fields from Python."""
        for name, value in values.items():
            words.view(np.int64)[cls.fields.index(name)] = value

    def _pointer(self, key: Key) -> Value:
        name, index = (key, 0) if isinstance(key, str) else key
        return (self.address + 8 * (index + self.fields.index(name))).cast("inttoptr", POINTER)

    def __getitem__(self, key: Key) -> Value:
        text = f"load atomic i64, {self._pointer(key)} monotonic, align 8"
        return self.writer.effect(text, INTEGER)

    def __setitem__(self, key: Key, value: Value | int) -> None:
        word = self.address.like(value)
        if word.kind == POINTER:
            word = word.cast("ptrtoint", INTEGER)
        self.writer.statement(f"store atomic {word}, {self._pointer(key)} monotonic, align 8")


class Pool(Record):
    """There is one in a process."""

    fields = (
        # Counts the changes that an idle thread polls for, so it has a cache line to itself.
        *("events",) * LINE,
        "lock",
        "first",  # the newest worker
        "cores",
        "working",  # threads that have a turn
        "waking",  # threads that have been woken, and that have yet to run
    )


class Count(Record):
    fields = ("value",)


class Worker(Record):
    """A thread that is in the dispatcher: a caller, or a helper with no pass of its own."""

    fields = (
        "dispatcher",
        "semaphore",
        "next",  # the next older worker
        "asleep",
        "yields_turn",  # leaves a spare turn for the caller who had it and will soon be back
        "group",  # the same for all who share blocks; zero for a helper
        "code",
        "data",
        "scratch",
        "blocks",
        "blocks_per_chunk",
        "chunks",
        "cursor",  # the next chunk to take
        "untaken",
        "unfinished",  # a helper's is never zero
        "unused",  # so that the batch, which only its own thread reads, starts a cache line
        *("batch",) * MOST_CALLERS,  # the callers of the chunk that this thread is doing
    )

    def exists(self) -> Value:
        return self.address.differs(0)

    def otherwise(self, other: Worker) -> Worker:
        return Worker(self.exists().select(self.address, other.address))

    def is_helper(self) -> Value:
        return self["group"].equals(0)

    def is_asleep(self) -> Value:
        return self["asleep"] > 0

    def has_work(self) -> Value:
        return self["untaken"] > 0

    def shares_with(self, other: Worker) -> Value:
        return self["group"].equals(other["group"]) & self.has_work()
