"""Keeping HDF5 from what makes it crash the interpreter: a failed write, and a damaged file."""

import io
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

from ..files import PathLike, write_all

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# By the superblock's version: where it flags an open writer, and where it gives the file's length.
_SUPERBLOCK_FIELDS = {0: (20, 40), 1: (20, 44), 2: (11, 28), 3: (11, 28)}
# HDF5 may read back its own structures, which are smaller than this, but never an array.
_LARGEST_STRUCTURE = 2**20
# The slowest disk and start of Python that are not taken for an endless loop. These are by hand.
_SLOWEST_BYTES_PER_SECOND, _SLOWEST_START = 2**20, 60

_TRIAL_READING = """
import sys, h5py
print("reading", flush=True)
try:
    with open(sys.argv[1], "rb") as stream, h5py.File(stream, "r") as file:
        def read(name, item):
            if isinstance(item, h5py.Dataset) and item.dtype.kind in "biuf":
                item[...]
        dict(file.attrs)
        file.visititems(read)
except Exception:
    pass
print("survived", flush=True)
"""


class _UnfailingStream(io.RawIOBase):
    """A file whose writes seem to succeed. After a `failure` they go to memory, or nowhere."""

    def __init__(self, file: io.FileIO) -> None:
        self._file, self._position, self._length = file, 0, 0
        self._unwritten: list[tuple[int, bytes]] = []
        self.failure: BaseException | None = None

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._length)[whence]
        return self._position

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        with self._noting_failure():
            if self.failure is None:
                self._file.seek(self._position)
                write_all(self._file, view)
        if self.failure is not None and len(view) <= _LARGEST_STRUCTURE:
            self._unwritten.append((self._position, bytes(view)))
        self._length = max(self._length, self.seek(len(view), os.SEEK_CUR))
        return len(view)

    def readinto(self, buffer: Any) -> int:
        view, start = memoryview(buffer).cast("B"), self._position
        view[:] = bytes(len(view))
        with self._noting_failure():
            self._file.seek(start)
            self._file.readinto(view)
        for at, data in self._unwritten:
            low, high = max(at, start), min(at + len(data), start + len(view))
            if low < high:
                view[low - start : high - start] = data[low - at : high - at]
        self._position += len(view)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        self._length = self._position if size is None else size
        with self._noting_failure():
            self._file.truncate(self._length)
        return self._length

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error


@contextmanager
def unfailing(file: io.FileIO) -> Iterator[Any]:
    """A stream for HDF5 to write `file` through. What went wrong is raised after the block.

    That includes what a signal's handler raises, as at Ctrl-C, since the stream is Python code.
    """
    stream = _UnfailingStream(file)
    handlers: dict[int, Any] = {}

    def handle(number: int, frame: Any) -> None:
        try:
            handlers[number](number, frame)
        except BaseException as error:
            stream.failure = error

    if threading.current_thread() is threading.main_thread():
        handlers = {n: h for n in signal.valid_signals() if callable(h := signal.getsignal(n))}
    try:
        for number in handlers:
            signal.signal(number, handle)
        yield stream
    finally:
        for number, handler in handlers.items():
            if signal.getsignal(number) is handle:
                signal.signal(number, handler)
        if stream.failure is not None:
            raise stream.failure


def was_opened_for_writing(stream: IO[bytes]) -> bool:
    """Whether HDF5 is writing to the file, or has done so and cut off what followed its content."""
    length = stream.seek(0, os.SEEK_END)
    stream.seek(0)
    superblock = stream.read(64)
    if length < 64 or not superblock.startswith(_SIGNATURE):
        return False
    if (fields := _SUPERBLOCK_FIELDS.get(superblock[len(_SIGNATURE)])) is None:
        return False
    flag, end = fields
    return superblock[flag] != 0 or int.from_bytes(superblock[end : end + 8], "little") == length


def is_fatal_to_read(path: PathLike) -> bool:
    """Whether another process crashes or hangs on the file. False if none can be started."""
    patience = _SLOWEST_START + os.path.getsize(path) / _SLOWEST_BYTES_PER_SECOND
    command = [sys.executable, "-P", "-c", _TRIAL_READING, os.fspath(path)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path)))}
    said = b""
    if sys.executable and not getattr(sys, "frozen", False):
        with suppress(OSError):
            try:
                done = subprocess.run(
                    command, env=environment, capture_output=True, timeout=patience
                )
                said = done.stdout
            except subprocess.TimeoutExpired as expired:
                said = expired.stdout or b""
    return b"reading" in said and b"survived" not in said
