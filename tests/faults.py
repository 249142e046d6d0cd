"""Faults of the machine, made for a test."""

from contextlib import contextmanager

import pytest


@contextmanager
def room_for(n_bytes):
    """No file can grow past this size, as on a full disk."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
