"""The state of a run on disk, so that a killed run can go on where it was."""

import hashlib
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..doubts import Doubt, warn
from ..files import PathLike, require_writable
from . import storage
from .encoding import encode
from .storage import StorageError

_MINIMUM_SECONDS = 1.0
_WORK_PER_WRITE = 20  # so that writing takes at most a twentieth of the run


class Checkpoint:
    """One run's file.

    `algorithm` names the call, `fingerprint` is the model's, and `settings` holds everything
    else that decides the draws. A file that differs in any of them is refused and left as it is.
    Settings and states are nested dicts, lists and tuples of numbers, text and arrays; the
    ``bit_generator.state`` of a generator is one.

    A new file's path is tried at once. A write that fails later does not stop the run: it raises
    a warning, the first time, and leaves it in `doubts` for the result to record.
    """

    def __init__(
        self, path: PathLike, algorithm: str, fingerprint: str, settings: Mapping[str, Any]
    ) -> None:
        self.path = Path(path).expanduser().absolute()
        if self.path.is_dir():
            raise IsADirectoryError(f"the checkpoint {path} is a folder; name a file")
        if not self.path.parent.is_dir():
            raise FileNotFoundError(f"the folder of the checkpoint {path} does not exist")
        if not self.path.is_file():  # one that exists has draws to give, even on a read-only disk
            require_writable(self.path)
        self.doubts: list[Doubt] = []
        self._run = {"algorithm": algorithm, "model": fingerprint, "settings": dict(settings)}
        self._next_write = time.monotonic() + _MINIMUM_SECONDS

    def read(self) -> Any:
        """The state last written, or None if there is no file yet."""
        if not self.path.exists():
            return None
        record = storage.read(self.path, "checkpoint")
        if difference := self._difference(record):
            raise StorageError(
                f"the checkpoint {self.path} belongs to {difference}. It was left untouched. "
                "Repeat the original call to resume it, or name another file to start afresh."
            )
        return record["state"]

    def write(self, state: Any) -> None:
        started = time.monotonic()
        try:
            storage.write(self.path, "checkpoint", {**self._run, "state": state})
        except (OSError, MemoryError) as error:
            if not self.doubts:
                self.doubts.append(self._unwritten(error))
                warn(*self.doubts)
        ended = time.monotonic()
        self._next_write = ended + max(_MINIMUM_SECONDS, _WORK_PER_WRITE * (ended - started))

    def due(self) -> bool:
        """Whether enough work has been done since the last write to be worth another."""
        return time.monotonic() >= self._next_write

    def _unwritten(self, error: Exception) -> Doubt:
        cause = getattr(error, "strerror", None) or str(error) or "out of memory"
        message = (
            f"The checkpoint {self.path} could not be written ({cause}). The run goes on and "
            "keeps trying. Until a write succeeds, resuming would repeat the work since the last "
            "one that did, so save the fit elsewhere."
        )
        return Doubt("checkpoint_failed", message)

    def _difference(self, stored: Mapping[str, Any]) -> str | None:
        if stored["algorithm"] != self._run["algorithm"]:
            return f"a run of {stored['algorithm']}, not of {self._run['algorithm']}"
        if stored["model"] != self._run["model"]:
            return "another model or data set (the variables that your functions read count too)"
        theirs: Any = stored["settings"]
        ours: Any = self._run["settings"]
        changes = [
            f"{name} was {_brief(theirs.get(name))} and is now {_brief(ours.get(name))}"
            for name in {**theirs, **ours}
            if encode(theirs.get(name), _array_digest) != encode(ours.get(name), _array_digest)
        ]
        return f"a run with other settings: {'; '.join(changes)}" if changes else None


def _array_digest(array: np.ndarray) -> str:
    return hashlib.sha256(array.tobytes()).hexdigest()


def _brief(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 120 else text[:117] + "..."
