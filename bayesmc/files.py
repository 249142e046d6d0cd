"""Writing a file so that a crash leaves either the old one or the new one, and nothing else."""

import os
import re
import secrets
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import FileIO
from pathlib import Path

if sys.platform != "win32":
    import fcntl

PathLike = str | os.PathLike[str]

# Without locks, only its age tells a dead writer's file from a live one's. This is by hand.
_ABANDONED_SECONDS = 3600
# Characters of a name that fit in a temporary one of 255 bytes, at four bytes each.
_LONGEST_STEM = 58


@contextmanager
def atomic_file(path: PathLike) -> Iterator[FileIO]:
    """Yield a new file that replaces `path` once the block has finished without error.

    It has the permissions of the file that it replaces. An `OSError` names `path`.
    """
    with _partial_file(path) as (file, final):
        yield file
        os.fsync(file.fileno())
        if sys.platform == "win32":  # elsewhere it stays open, and so locked
            file.close()
        os.replace(file.name, final)


def require_writable(path: PathLike) -> None:
    """Raise the `OSError` that `atomic_file` would meet at its first byte."""
    with _partial_file(path) as (file, _):
        file.write(b"\0")


def write_all(file: FileIO, data: bytes | memoryview) -> None:
    """One call to the system may write only a part."""
    rest = memoryview(data).cast("B")
    while rest:
        rest = rest[file.write(rest) :]


@contextmanager
def _partial_file(path: PathLike) -> Iterator[tuple[FileIO, Path]]:
    final = Path(path).expanduser().resolve()
    if not final.parent.is_dir():
        raise FileNotFoundError(f"cannot write {final}: the folder {final.parent} does not exist")
    if final.is_dir():
        raise IsADirectoryError(f"cannot write {final}: it is a folder; name a file")
    if final.exists() and not final.is_file():
        raise OSError(f"cannot write {final}: it is a device, pipe or socket; name a file")
    stem = final.name if len(os.fsencode(final.name)) <= 4 * _LONGEST_STEM else None
    prefix = f".{stem or final.name[:_LONGEST_STEM]}."
    _remove_abandoned(final.parent, prefix)
    try:
        file = _locked_new_file(final.parent, prefix)
        try:
            with file:
                _copy_permissions(final, file.name)
                yield file, final
        finally:
            with suppress(OSError):
                os.unlink(file.name)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(final)) from error


def _locked_new_file(folder: Path, prefix: str) -> FileIO:
    """The lock says that its writer is alive. It is a shared one, as HDF5's readers take."""
    while True:
        file = FileIO(str(folder / f"{prefix}{secrets.token_hex(4)}.partial"), "x+")
        if sys.platform != "win32":
            with suppress(OSError):
                fcntl.flock(file, fcntl.LOCK_SH)
        if os.path.exists(file.name):  # another writer may have removed it before it was locked
            return file
        file.close()


def _copy_permissions(old: Path, new: str) -> None:
    """As far as the file system and the user's rights allow. Access lists count too."""
    with suppress(OSError):
        status = old.stat()
        if sys.platform != "win32":
            for owner, group in (-1, status.st_gid), (status.st_uid, -1):
                with suppress(OSError):
                    os.chown(new, owner, group)
        shutil.copystat(old, new)
        os.utime(new)


def _remove_abandoned(folder: Path, prefix: str) -> None:
    """Remove what writers that were killed left behind."""
    partial = re.compile(re.escape(prefix) + r"[0-9a-f]{8}\.partial")
    with suppress(OSError):
        for name in filter(partial.fullmatch, os.listdir(folder)):
            with suppress(OSError):
                _remove_unless_in_use(folder / name)


def _remove_unless_in_use(path: Path) -> None:
    if sys.platform == "win32":
        path.unlink()  # which fails if it is open
        return
    with open(path, "rb+" if os.access(path, os.W_OK) else "rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return
        except OSError:
            if time.time() - path.stat().st_mtime < _ABANDONED_SECONDS:
                return
        path.unlink()
