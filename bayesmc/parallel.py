"""Sharing out the cores."""

import ctypes
import math
import os
import sys
import threading
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, TypeVar

from . import cgroups

Item = TypeVar("Item")
Result = TypeVar("Result")


def cores() -> int:
    """The threads to use: ``BAYESMC_THREADS``, or else every core this process may keep busy."""
    setting = os.environ.get("BAYESMC_THREADS")
    if setting:
        if not setting.isdecimal() or int(setting) < 1:
            raise ValueError(f"BAYESMC_THREADS must be a positive integer, not {setting!r}")
        return int(setting)
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(allowed or 1, _cpu_quota()))


# Reading it takes longer than a small model's gradient.
_cpu_quota = cache(cgroups.cpu_quota)


def after_fork(reset: Callable[[], None]) -> None:
    """Call `reset` in a forked process, which has none of its parent's other threads."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=reset)


class _Occupancy:
    """How many cores the jobs under way are entitled to. Native code reads `count`."""

    def __init__(self) -> None:
        self.count = ctypes.c_int64()
        self.forget()

    def forget(self) -> None:
        self._lock, self.count.value = threading.Lock(), 0
        self._jobs: dict[int, tuple[Hashable, int]] = {}

    def _recount(self) -> None:
        with self._lock:
            threads = Counter(list(self._jobs.values()))
            self.count.value = sum(min(n, most) for (_, most), n in threads.items())

    def working_on(self, job: Hashable = None) -> Any:
        """A context or decorator that counts a thread, unless it is counted already.

        However many threads a job has, it counts for no more than all the cores.
        """
        return self._counted(job, cores())

    @contextmanager
    def _counted(self, job: Hashable, most: int) -> Iterator[None]:
        me = threading.get_ident()
        if me in self._jobs:
            yield
            return
        try:
            self._jobs[me] = me if job is None else job, most
            self._recount()
            yield
        finally:
            self._jobs.pop(me, None)
            self._recount()


occupancy = _Occupancy()
after_fork(occupancy.forget)


def thread_map(
    function: Callable[[Item], Result], items: Iterable[Item], least_threads: int = 1
) -> list[Result]:
    """`map` on all cores, for work that releases the interpreter lock."""
    tasks = list(items)
    threads = min(max(cores(), least_threads), len(tasks))
    if threads <= 1:
        return [function(task) for task in tasks]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(occupancy.working_on(pool)(function), tasks))


class _BlasLimit:
    """Where a library has one setting for the whole process, the last holder restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders: set[tuple[int, object]] = set()  # a thread, and which of its blocks
        self._before: dict[Any, int] = {}  # each library's threads

    @contextmanager
    def held(self) -> Iterator[None]:
        holder, own_before = (threading.get_ident(), object()), {}  # type: ignore[var-annotated]
        try:
            with self._lock:
                self._holders.add(holder)
                for library in _blas_libraries("scipy.linalg" in sys.modules):
                    if (threads := library.num_threads or 1) > 1 and _set_threads(library, 1):
                        before = self._before if _limit_is_shared(library) else own_before
                        before.setdefault(library, threads)
            yield
        finally:
            _restore(own_before)
            self._release({holder})

    def forget_other_threads(self) -> None:
        self._lock = threading.Lock()
        self._release({holder for holder in self._holders if holder[0] != threading.get_ident()})

    def _release(self, holders: set[tuple[int, object]]) -> None:
        with self._lock:
            self._holders -= holders
            if not self._holders:
                _restore(self._before)


def _restore(before: dict[Any, int]) -> None:
    while before:
        _set_threads(*before.popitem())


def _set_threads(library: Any, threads: int) -> bool:
    """Says whether the library obeyed."""
    library.set_num_threads(threads)
    # From version 3.8, threadpoolctl ignores all other threads until this one lets go.
    getattr(library, "clear_controlling_thread", lambda: None)()
    return bool(library.num_threads == threads)


@cache
def _limit_is_shared(library: Any) -> bool:
    """Whether a limit of one, just set, holds for other threads too. Under OpenMP it does not."""
    try:
        with ThreadPoolExecutor(1) as pool:
            return bool(pool.submit(library.get_num_threads).result() == 1)
    except RuntimeError:  # no thread can be started, so none is likely to overlap with this one
        return False


_blas_limit = _BlasLimit()
after_fork(_blas_limit.forget_other_threads)


def single_threaded_blas() -> AbstractContextManager[None]:
    """Keep BLAS from starting threads on top of ours. Blocks may nest, and overlap in any order."""
    return _blas_limit.held()


@cache
def _blas_libraries(scipy_is_loaded: bool) -> Any:
    """Finding them takes milliseconds, so it is repeated only once SciPy has loaded its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers
