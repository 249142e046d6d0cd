"""Sharing out the cores."""

import ctypes
import os
import sys
import threading
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def cores() -> int:
    """The threads to use: ``BAYESMC_THREADS``, or else every core this process may run on."""
    setting = os.environ.get("BAYESMC_THREADS")
    if setting:
        if not setting.isdecimal() or int(setting) < 1:
            raise ValueError(f"BAYESMC_THREADS must be a positive integer, not {setting!r}")
        return int(setting)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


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


def single_threaded_blas() -> AbstractContextManager[Any]:
    """Keep BLAS from starting threads on top of ours."""
    return _blas_libraries("scipy.linalg" in sys.modules).limit(limits=1)


@cache
def _blas_libraries(scipy_is_loaded: bool) -> Any:
    """Finding them takes milliseconds, so it is repeated only once SciPy has loaded its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
