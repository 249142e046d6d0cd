"""Numba's cache of compiled code, in a form that cannot stop a run.

Numba trusts its files. After a power cut it raises on an empty one, and runs whatever machine code
a damaged one holds. Here each file has a checksum, and one that fails it counts as absent, so its
function is compiled again. So is a function that the disk has no room for.
"""

import hashlib
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize

from .files import atomic_file, write_all

_CHECKSUM_BYTES = 32


def cache_for(function: Callable[..., Any]) -> Any:
    """In the package's folder, or else the user's. With neither writable, nothing is kept."""
    try:
        return _Cache(function)
    except RuntimeError as error:
        if "cannot cache" not in str(error):
            raise
        return caching.NullCache()


@contextmanager
def remembered(owner: Callable[..., Any], key: str) -> Iterator[bytearray]:
    """The bytes that `owner` keeps under `key`. If there are none, those put in are kept."""
    cache = cache_for(owner)
    files = cache._cache_file if isinstance(cache, _Cache) else None
    known = files and files.load(key)
    yield (content := bytearray(known or b""))
    if files and not known:
        with suppress(OSError):
            files.save(key, bytes(content))


class _Cache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)


class _Files(caching.IndexDataCacheFile):
    """A function's index, and a data file for each signature in it."""

    # Two processes that compile at once may pick one name for different signatures' files.
    def save(self, key: Any, data: Any) -> None:
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        found = super().load(key)
        return found[1] if found is not None and found[0] == key else None

    def _load_index(self) -> Any:
        return self._read(self._index_path) or {}

    def _save_index(self, overloads: Any) -> None:
        self._write(self._index_path, overloads)

    def _load_data(self, name: str) -> Any:
        return self._read(self._data_path(name))

    def _save_data(self, name: str, data: Any) -> None:
        self._write(self._data_path(name), data)

    def _checksum(self, content: bytes) -> bytes:
        """It also fails for another version of Numba, or of the function's source."""
        origin = numba.__version__, self._source_stamp, self._index_name
        return hashlib.sha256(repr(origin).encode() + content).digest()

    def _read(self, path: str) -> Any:
        with suppress(OSError):
            whole = Path(path).read_bytes()
            content, checksum = whole[:-_CHECKSUM_BYTES], whole[-_CHECKSUM_BYTES:]
            if checksum == self._checksum(content):
                return pickle.loads(content)
        return None

    def _write(self, path: str, value: Any) -> None:
        content = serialize.dumps(value)
        with atomic_file(path) as file:
            write_all(file, content + self._checksum(content))
