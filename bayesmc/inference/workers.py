"""Running the pieces of a job, in this process or on an executor.

A piece brings its own random stream, fixed by the seed and its place in the run. So it gives the
same result wherever it runs, however pieces are grouped into tasks, and however often a lost
worker makes a cluster repeat it.
"""

import itertools
import pickle
import queue
import threading
import time
import traceback
import uuid
from collections.abc import Generator, Iterable, Sequence
from concurrent import futures
from contextlib import closing, suppress
from functools import cached_property
from typing import Any, Protocol

from ..doubts import Doubt, warn
from ..errors import InferenceError
from ..graph import function_identity
from ..graph.packing import pack, pack_with_digests
from ..parallel import after_fork
from ..progress import no_bars
from ..text import first_few

_TASK_SECONDS = 0.05  # quick pieces travel together, so that the sending does not dominate
_FEWEST_TASKS = 8
_TASKS_PER_WORKER, _CLUSTER_TASKS = 4, 2000  # under way at once, so that no worker waits
_UNKNOWN_COUNT = 64  # workers assumed of an executor that does not say
# A job of more bytes is sent only to a worker that says it lacks it, and not with every task.
_ALWAYS_SENT = 2**20
_JOBS_KEPT = 4  # by a worker, with all that it compiled for them


class Job(Protocol):
    """What all the pieces share. Several threads may run pieces of it at once."""

    def run(self, piece: Any, /) -> Any: ...


class WorkersLostError(InferenceError):
    """The executor can do no more. `partial` is the result of what was finished, if any."""

    partial: Any = None

    def keeping(self, partial: Any, what: str) -> "WorkersLostError":
        self.partial, self.args = partial, (f"{self} {what}",)
        return self


def check_executor(executor: Any) -> None:
    is_instance = not isinstance(executor, type) and callable(getattr(executor, "submit", None))
    if executor is not None and not is_instance:
        raise TypeError(
            "executor must be a concurrent.futures executor, such as ProcessPoolExecutor(4), or a "
            f"Dask Client, not {executor!r}"
        )


class Workers:
    """Runs ``job.run(piece)`` on `executor`, or here if that is None."""

    def __init__(self, job: Job, executor: Any) -> None:
        check_executor(executor)
        self._job, self._name, self._executor = _Parcel(job), uuid.uuid4().hex, executor
        self._is_dask = hasattr(executor, "scheduler_info")
        self._pickles = self._is_dask or isinstance(executor, futures.ProcessPoolExecutor)
        self._under_way: dict[int, tuple[Any, _Task, Any]] = {}  # its key, itself and its future
        self._ended: queue.SimpleQueue[int] = queue.SimpleQueue()
        self._serial_numbers, self._has_warned = itertools.count(), False
        self._piece_seconds = _TASK_SECONDS

    @property
    def count(self) -> int:
        """About how many tasks can run at once."""
        if self._is_dask:
            with suppress(Exception):  # a closed client is reported when a task is sent
                return max(sum(self._executor.nthreads().values()), 1)
        return getattr(self._executor, "_max_workers", None) or _UNKNOWN_COUNT

    def run(self, pieces: Sequence[Any]) -> Generator[Any, None, None]:
        """The results, in order. Closing the iterator cancels what has not started."""
        early: dict[int, Any] = {}
        with closing(self.as_finished(pieces, len(pieces))) as finished:
            for place in range(len(pieces)):
                while place not in early:
                    early.update([next(finished)])
                yield early.pop(place)

    def as_finished(
        self, pieces: Iterable[Any], n: int, *, one_by_one: bool = False
    ) -> Generator[tuple[int, Any], None, None]:
        """The place and the result of each of `n` pieces, which are made as they are needed.

        `one_by_one` is for long pieces, which neither share a task nor queue for a worker.
        """
        waiting, sent = itertools.islice(pieces, n), 0
        if self._executor is None:
            yield from enumerate(map(self._job.open().run, waiting))
            return
        # A pool cannot cancel the tasks next in line, and a cluster may grow during the run.
        most = (
            _CLUSTER_TASKS
            if self._is_dask
            else self.count * (1 if one_by_one else _TASKS_PER_WORKER)
        )
        try:
            while sent < n or self._under_way:
                together = min(_TASK_SECONDS / self._piece_seconds, n / _FEWEST_TASKS)
                together = 1 if one_by_one else max(int(together), 1)
                if sent < n and len(self._under_way) < most and self._ended.empty():
                    self.send(sent, list(itertools.islice(waiting, together)))
                    sent += together
                elif received := self.receive(1.0):
                    yield from enumerate(received[1], received[0])
        finally:
            self.cancel()

    def send(self, key: Any, pieces: list[Any]) -> None:
        """Start one task. `receive` gives `key` back with the results."""
        task = _Task(self._name, self._job, _Parcel(pieces))
        if self._pickles:  # here, since an executor would hide why it fails
            _ = task.pieces.packed
            task.job = self._job if len(self._job.packed) <= _ALWAYS_SENT else None
        self._submit(key, task)

    def receive(self, seconds: float) -> tuple[Any, list[Any]] | None:
        """The key and the results of a task that has ended, or None if none does in time."""
        try:
            key, task, future = self._under_way.pop(self._ended.get(timeout=seconds))
        except (queue.Empty, KeyError):  # a cancelled task ends too
            return None
        try:
            outcome = future.result().open()
        except Exception as error:
            raise self._explained(error) from error
        if outcome is None:
            self._submit(key, _Task(self._name, self._job, task.pieces))
            return None
        if isinstance(outcome, BaseException):
            raise outcome
        results, seconds, changed = outcome
        if changed and not self._has_warned:
            self._has_warned = True
            warn(_other_code(changed))
        self._piece_seconds = max(seconds / len(results), 1e-6)
        return key, results

    def cancel(self) -> None:
        """Forget the tasks under way. Those that have started still run to their end."""
        while self._under_way:
            with suppress(Exception):  # the executor may be gone
                self._under_way.popitem()[1][2].cancel()

    def _submit(self, key: Any, task: "_Task") -> None:
        options = {"pure": False} if self._is_dask else {}  # spares Dask hashing each task
        try:
            future = self._executor.submit(perform, task, **options)
        except Exception as error:
            raise self._explained(error) from error
        number, ended = next(self._serial_numbers), self._ended
        self._under_way[number] = key, task, future
        if hasattr(future, "add_done_callback"):
            future.add_done_callback(lambda _: ended.put(number))
        else:
            ended.put(number)

    def _explained(self, error: Exception) -> InferenceError:
        """A task returns its own errors, so any other is the executor's or the parcel's."""
        if isinstance(error, InferenceError):
            return InferenceError(*error.args)
        return WorkersLostError(
            f"the executor stopped working ({type(error).__name__}: {str(error).rstrip('.')}). A "
            "worker may have been killed, run out of memory or crashed in compiled code, or the "
            "executor was shut down. Make a new one."
        )


def _other_code(names: list[str]) -> Doubt:
    message = (
        f"On a worker, {first_few(names, 4)} has other code or reads other values than here, so "
        "the result may be of another model. Workers import a module afresh, or keep the version "
        "that they first imported. Restart them after editing it, and pass data as arguments."
    )
    return Doubt("workers_differ", message)


class _Parcel:
    """Sends a value with its lambdas and functions from ``__main__``, to any worker.

    It is packed once, and only if an executor asks. It is unpacked inside the task, since a
    failure while an executor unpickles it would break the executor.
    """

    def __init__(self, value: Any, packed: bytes | None = None) -> None:
        self._value, self.has_travelled = value, packed is not None
        #: Once it is opened: the user's functions that are not there what they were at home.
        self.changed: list[str] = []
        if packed is not None:
            self.packed = packed

    @cached_property
    def packed(self) -> bytes:
        try:
            return pack_with_digests(self._value)
        except Exception as error:
            raise InferenceError(
                f"a function of the model or of the call cannot be sent to the workers: {error}. "
                "Open files, locks and connections inside the function, not outside it."
            ) from error

    def open(self) -> Any:
        if not self.has_travelled:
            return self._value
        try:
            value, digests = pickle.loads(self.packed)
            self.changed = [f.__name__ for f, digest in digests if function_identity(f) != digest]
            return value
        except Exception as error:
            raise InferenceError(
                f"a worker could not open what it was sent ({type(error).__name__}: {error}). "
                "Workers need the same versions of Python and of the packages, and must be able "
                "to import each module of yours whose functions the model calls."
            ) from error

    def __reduce__(self) -> tuple[Any, ...]:
        return _Parcel, (None, self.packed)


class _Task:
    """Some pieces of the job called `name`, which comes along unless the worker should have it."""

    def __init__(self, name: str, job: _Parcel | None, pieces: _Parcel) -> None:
        self.name, self.job, self.pieces = name, job, pieces


def perform(task: _Task) -> _Parcel:
    """The results, their time and the names of any changed code.

    Or else the error, or None if this worker lacks the job.
    """
    try:
        if (job := _opened.job_of(task)) is None:
            return _Parcel(None)
        pieces, started = task.pieces.open(), time.perf_counter()
        with no_bars():
            results = list(map(job.run, pieces))
        changed = [*(task.job.changed if task.job else ()), *task.pieces.changed]
        return _Parcel((results, time.perf_counter() - started, list(dict.fromkeys(changed))))
    except BaseException as error:
        return _Parcel(_fit_to_travel(error) if task.pieces.has_travelled else error)


def _fit_to_travel(error: BaseException) -> BaseException:
    """The error with its traceback as a note, or its text if it would not survive the way back."""
    where = f"On a worker:\n{''.join(traceback.format_tb(error.__traceback__)[-3:])}".rstrip()
    try:
        pickle.loads(pack(error))
    except Exception:
        error = InferenceError(f"a worker raised {type(error).__name__}: {error}")
    error.add_note(where)
    return error


class _OpenedJobs:
    """A worker unpacks each job once, so that what the job compiles is compiled once there."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._lock = threading.Lock()
        self._jobs: dict[str, Job] = {}

    def job_of(self, task: _Task) -> Job | None:
        if task.job is not None and not task.job.has_travelled:
            return task.job.open()
        with self._lock:
            job = self._jobs.pop(task.name, None)
            if job is None and task.job is not None:
                job = task.job.open()
            if job is not None:
                self._jobs = dict([*self._jobs.items(), (task.name, job)][-_JOBS_KEPT:])
        return job


_opened = _OpenedJobs()
after_fork(_opened.forget)
