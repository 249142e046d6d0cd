"""The one kind of file that bayesmc writes, for fits and checkpoints alike.

It is netCDF-4. The group ``bayesmc`` holds a record: JSON text and the arrays it refers to.
Other groups may stand beside it for other programs to read. After the netCDF content comes a
seal, the SHA-256 of all that precedes it. It is checked before HDF5 sees a byte, because HDF5
reads some damaged files without complaint and crashes on others.

A program that opens the file for writing removes the seal. So the text and each array have a
checksum too, by which such a file is judged.
"""

import hashlib
import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..doubts import Doubt, warn
from ..errors import InferenceError
from ..files import PathLike, atomic_file, write_all
from . import hdf5
from .encoding import decode, encode

FORMAT_VERSION = 2

_GROUP = "bayesmc"
_RECORD, _CHECKSUMS = f"/{_GROUP}/record", f"/{_GROUP}/checksums"
_SEAL_MARK = b"\nbayesmc sha256 "
_SEAL_BYTES = len(_SEAL_MARK) + 64

# Writes groups to an open `h5netcdf.File`, and returns where each array went, keyed by its id.
GroupWriter = Callable[[Any], Mapping[int, str]]


class StorageError(InferenceError, ValueError):
    """A file is damaged, or is not the one that was expected. It is never changed."""


def write(path: PathLike, kind: str, record: Any, groups: GroupWriter | None = None) -> None:
    """Replace `path`, all at once, with a file that holds `record`."""
    import h5netcdf

    with atomic_file(path) as raw:
        with hdf5.unfailing(raw) as stream, h5netcdf.File(stream, "w") as file:
            file.attrs.update(bayesmc_format_version=FORMAT_VERSION, bayesmc_content=kind)
            _write_record(file, record, groups(file) if groups else {})
        write_all(raw, _SEAL_MARK + _digest(raw, raw.seek(0, os.SEEK_END)))


def _write_record(file: Any, record: Any, written: Mapping[int, str]) -> None:
    group = file.create_group(_GROUP)
    checksums: dict[str, str] = {}

    def store(array: np.ndarray, place: str | None = None) -> str:
        if id(array) in written:
            place = written[id(array)]
        else:
            place = place or f"/{_GROUP}/array_{len(checksums)}"
            name, flat = place.rpartition("/")[2], array.ravel()
            group.dimensions[f"{name}_index"] = flat.size
            data = flat.view(np.uint8) if flat.dtype == bool else flat
            group.create_variable(name, (f"{name}_index",), data=data)
        checksums[place] = _checksum(array)
        return place

    def as_text(data: Any) -> np.ndarray:
        return np.frombuffer(json.dumps(data, allow_nan=False).encode(), np.uint8)

    store(as_text(encode(record, store)), _RECORD)
    store(as_text(checksums), _CHECKSUMS)


def read(path: PathLike, kind: str) -> Any:
    """The record in a file of this `kind`, or a `StorageError` that says why not."""
    # One open file serves the check and the reading, even if the path is replaced meanwhile.
    with open(Path(path).expanduser(), "rb") as stream:
        if (problem := _fault_of_seal(stream, kind)) is None:
            return _read_record(stream, path, kind, is_sealed=True)
        if not hdf5.was_opened_for_writing(stream):
            raise _refusal(path, problem)
        if hdf5.is_fatal_to_read(stream.name):
            raise _refusal(path, "is damaged: HDF5 cannot read it")
        try:
            return _read_record(stream, path, kind, is_sealed=False)
        except (StorageError, Warning):
            raise
        except Exception as error:  # HDF5 has many ways to report damage
            problem = f"is not a bayesmc {kind}, or is damaged: {error}"
            raise _refusal(path, problem) from error


def _read_record(stream: IO[bytes], path: PathLike, kind: str, *, is_sealed: bool) -> Any:
    import h5py

    with h5py.File(stream, "r") as file:
        _check_format(file.attrs, path, kind)
        checksums = None
        if not is_sealed and _CHECKSUMS in file:
            checksums = json.loads(file[_CHECKSUMS][...].tobytes())

        def fetch(place: str) -> np.ndarray:
            array = file[place][...]
            if checksums is not None and checksums[place] != _checksum(array):
                raise _refusal(path, f"is damaged, or was edited: {place} is not what was saved")
            return array

        record = decode(json.loads(fetch(_RECORD).tobytes()), fetch)
    if not is_sealed and checksums is None:
        message = (
            f"Another program has opened {path} for writing, which removed its only checksum. "
            "It reads without error, but a change to its numbers would not show."
        )
        warn(Doubt("unchecked_file", message))
    return record


def _check_format(attributes: Mapping[str, Any], path: PathLike, kind: str) -> None:
    if "bayesmc_format_version" not in attributes:
        raise _refusal(path, f"is not a bayesmc {kind}, or is damaged: it has no format version")
    version = int(np.squeeze(attributes["bayesmc_format_version"]))
    if version > FORMAT_VERSION:
        raise StorageError(
            f"{path} has format version {version}, and this bayesmc reads versions up to "
            f"{FORMAT_VERSION}. Upgrade bayesmc to open it."
        )
    found = attributes["bayesmc_content"]
    found = found.decode() if isinstance(found, bytes) else found
    if found != kind:
        raise StorageError(f"{path} holds a {found}, not a {kind}. Name another file.")


def _fault_of_seal(stream: IO[bytes], kind: str) -> str | None:
    length = max(0, stream.seek(0, os.SEEK_END) - _SEAL_BYTES)
    stream.seek(length)
    found = stream.read()
    if not found.startswith(_SEAL_MARK):
        return f"is not a bayesmc {kind}, or is damaged: it does not end in a checksum"
    if found != _SEAL_MARK + _digest(stream, length):
        return "is damaged: its checksum does not match its content"
    return None


def _refusal(path: PathLike, problem: str) -> StorageError:
    return StorageError(
        f"{path} {problem}. It was left untouched. Restore it from a copy, or name another file."
    )


def _digest(stream: IO[bytes], length: int) -> bytes:
    stream.seek(0)
    digest = hashlib.sha256()
    for start in range(0, length, 2**20):
        digest.update(stream.read(min(2**20, length - start)))
    return digest.hexdigest().encode()


def _checksum(array: np.ndarray) -> str:
    """Of the elements in C order, little-endian, after "f" for floats and "i" for any others."""
    digest = hashlib.sha256(b"f" if array.dtype.kind == "f" else b"i")
    flags: Any = ["external_loop", "buffered", "zerosize_ok"]
    dtype = array.dtype.newbyteorder("<")
    for block in np.nditer(array, flags, op_dtypes=[dtype], order="C", buffersize=2**16):
        digest.update(block.tobytes())  # type: ignore[attr-defined]
    return digest.hexdigest()
