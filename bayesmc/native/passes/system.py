"""Locks and threads for native code: Python's own, which are portable and need no interpreter."""

import ctypes
import sys
from collections.abc import Callable
from typing import Any

from ...codegen.ir import INTEGER, Value, Writer

# A lock is held for far less time than it takes to sleep and wake.
_LOCK_POLLS = 200


def _address(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


_ALLOCATE, _FREE, _ACQUIRE, _RELEASE = (
    _address(ctypes.pythonapi[f"PyThread_{action}_lock"])
    for action in ("allocate", "free", "acquire", "release")
)
if sys.platform == "win32":
    _MAKE_WAY = _address(ctypes.windll.kernel32.SwitchToThread)
else:
    _MAKE_WAY = _address(ctypes.CDLL(None).sched_yield)

free_lock = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(_FREE)
#: Runs a C function on a real thread, even if `threading` is patched. If the system has no more
#: threads, nothing happens.
start_thread = ctypes.PYFUNCTYPE(ctypes.c_ulong, ctypes.c_void_p, ctypes.c_void_p)(
    _address(ctypes.pythonapi.PyThread_start_new_thread)
)


def new_lock() -> int:
    if not (lock := ctypes.PYFUNCTYPE(ctypes.c_void_p)(_ALLOCATE)()):
        raise MemoryError("there is no memory for a lock")
    return lock


def new_semaphore() -> int:
    """A lock that is held, so that whoever asks for it sleeps until someone releases it."""
    semaphore = new_lock()
    ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_int)(_ACQUIRE)(semaphore, 0)
    return semaphore


def acquire(lock: Value, wait: bool = True) -> Value:
    """Returns whether the lock was got."""
    writer = lock.writer
    call = lock.like(_ACQUIRE).call_text([lock, writer.literal(wait, "i32")], "i32")
    return writer.effect(call, "i32").differs(0)


def acquire_briefly_held(lock: Value) -> None:
    with lock.writer.when(~poll(lock.writer, lambda: acquire(lock, wait=False), _LOCK_POLLS)):
        acquire(lock)


def release(lock: Value) -> None:
    lock.like(_RELEASE).run(lock)


def make_way(writer: Writer) -> None:
    """Let any thread that is waiting for this core have it."""
    writer.literal(_MAKE_WAY, INTEGER).run()


def poll(writer: Writer, succeeds: Callable[[], Value], times: int) -> Value:
    """Try until it `succeeds`, at most so many `times`. Returns whether it did."""
    left = writer.variable(writer.literal(times, INTEGER))
    with writer.as_long_as(lambda: left.get() > 0):
        left.set(succeeds().select(-1, left.get() - 1))
    return left.get() < 0
