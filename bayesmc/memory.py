"""Refusing what cannot fit in memory."""

import os
from pathlib import Path

from .errors import InferenceError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def total_memory() -> int:
    """Bytes of memory in this machine, or in this container if it has less."""
    import psutil

    limits = [psutil.virtual_memory().total]
    for path in map(Path, _CONTAINER_LIMITS):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdecimal():
            limits.append(int(text))
    return min(limits)


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse a request that cannot fit, before anything is allocated."""
    if n_bytes > 2**27 and n_bytes > (total := total_memory()):
        raise InferenceError(
            f"{what} would need {n_bytes / 2**30:,.1f} GiB of memory, and this machine has "
            f"{total / 2**30:,.1f} GiB. {remedy}"
        )
