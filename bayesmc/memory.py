"""Refusing what cannot fit in memory."""

from . import cgroups
from .errors import InferenceError


def total_memory() -> int:
    """Bytes of memory in this machine, or in this process's container or job if that has less."""
    import psutil

    return int(min(psutil.virtual_memory().total, cgroups.memory_limit()))


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse a request that cannot fit, before anything is allocated."""
    if n_bytes > 2**27 and n_bytes > (total := total_memory()):
        raise InferenceError(
            f"{what} would need {n_bytes / 2**30:,.1f} GiB of memory, and this machine has "
            f"{total / 2**30:,.1f} GiB for this process. {remedy}"
        )
