"""Numba compilation for the loops that ship with the package.

They never depend on a model, so they compile once per installation and load from disk after.
"""

import gc
import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event, sigutils
from numba.core.ccallback import CFunc

from .jit_cache import cache_for

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba compiles a function anew for each literal integer that it is passed, unless it is wrapped.
runtime_int: Any = np.int64


def compiled(function: Function) -> Function:
    """Compile on first use, release the interpreter lock, and divide by zero as NumPy does."""
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return _cached(lambda: numba.njit(function, **options), function)


def inlined(function: Function) -> Function:
    """For compiled code with one caller. Compiled apart, it would be optimised twice."""
    return numba.njit(function, inline="always", error_model="numpy")


def compiled_callback(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile now, to a C function with an ``address``."""

    def compile_now(function: Callable[..., Any]) -> Any:
        types, options = sigutils.normalize_signature(signature), {"error_model": "numpy"}
        callback = _cached(lambda: CFunc(function, types, {}, options), function)
        callback.compile()
        return callback

    return compile_now


def _cached(wrap: Callable[[], Any], function: Callable[..., Any]) -> Any:
    # Numba's cache notices changes to a function's own file only, and would keep the old code
    # of what it calls, across an upgrade too. The cache's files are named after this.
    function.__qualname__ += "_" + _digest_of_callees(function.__module__)
    wrapper = wrap()
    wrapper._cache = cache_for(function)
    return wrapper


def _digest_of_callees(name: str) -> str:
    """A hash of the package's other files from which a module gets code to compile."""
    found, unread = {name}, [name]
    while unread:
        for value in list(vars(sys.modules[unread.pop()]).values()):
            home = _home_if_compiled(value)
            if home.startswith("bayesmc.") and home not in found:
                found.add(home)
                unread.append(home)
    return hashlib.sha256(b"".join(map(_source, sorted(found - {name})))).hexdigest()[:8]


def _home_if_compiled(value: object) -> str:
    if isinstance(value, ModuleType):
        uses_jit = any(member is compiled for member in vars(value).values())
        return value.__name__ if uses_jit else ""
    # Numba knows its own functions and intrinsics, and classes with a metaclass of ours.
    kind = type(value).__module__
    if kind.startswith("numba.") or (isinstance(value, type) and kind.startswith("bayesmc.")):
        return getattr(value, "__module__", "")
    return ""


@cache
def _source(module: str) -> bytes:
    return Path(sys.modules[module].__file__ or "").read_bytes()


@compiled
def copy(source: np.ndarray, destination: np.ndarray) -> None:
    """``destination[:] = source``, which Numba runs more slowly and takes seconds to compile."""
    for i in range(source.size):
        destination[i] = source[i]


@cache
def _announce() -> None:
    print("bayesmc: compiling sampler loops; later runs load them from a cache.", file=sys.stderr)


class _FirstRun(event.Listener):
    """Explains the pause and shortens it. The events do not fire when the cache is hit."""

    def __init__(self) -> None:
        self._paused_collection_for: object = None

    def on_start(self, compilation: Any) -> None:
        module = getattr(compilation.data["dispatcher"].py_func, "__module__", None) or ""
        if module.startswith("bayesmc."):
            _announce()
            if gc.isenabled():  # searching Numba's many objects for garbage is slow
                self._paused_collection_for = compilation.data
                gc.disable()

    def on_end(self, compilation: Any) -> None:
        if compilation.data is self._paused_collection_for:
            self._paused_collection_for = None
            gc.enable()


event.register("numba:compile", _FirstRun())
