"""A digest of a user's function: its code, and the values that it reads.

Data often reach a function without being passed to it, as globals, defaults, closed-over variables
or attributes of an object. All of those count, and so do the user's other functions that it calls.
What the code itself writes to, such as a call counter, a log or a cache, is state rather than data
and is left out. Installed libraries count by name, and files that are opened cannot be seen.
"""

import dis
import hashlib
import site
import sys
import sysconfig
from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import date, timedelta
from functools import cache, cached_property, partial
from itertools import chain
from numbers import Number
from pathlib import Path, PurePath
from types import BuiltinMethodType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_DEEPEST = 40
_PLAIN = (type(None), Number, str, bytes, range, slice, date, timedelta, PurePath)
_ATTRIBUTE_LOADS = ("LOAD_ATTR", "LOAD_METHOD")
_MUTATORS = frozenset(
    ("append", "appendleft", "extend", "insert", "update", "setdefault", "pop", "popleft", "clear")
)


def function_identity(function: Any, *arguments: Any) -> str:
    """The digest, with that of any fixed `arguments`. It is the same in every process."""
    written: set[str] = set()
    used = {"__call__"}
    while True:  # a value may be met before the code that uses it or writes to it
        known, walk = len(written) + len(used), _Walk(written, used)
        digest = walk.digest(function) + (walk.digest(arguments) if arguments else "")
        if len(written) + len(used) == known:
            return digest


def array_blocks(array: np.ndarray) -> Iterator[bytes]:
    """The bytes of an array in C order, without copying all of it at once."""
    for block in np.nditer(array, ["external_loop", "buffered", "zerosize_ok"], order="C"):
        yield np.asarray(block).tobytes()


class _Walk:
    def __init__(self, written: set[str], used: set[str]) -> None:
        self.used = used  # the attributes that the user's code asks for
        self.written = written  # variables by name, and attributes as ".name"
        self._seen: dict[int, tuple[Any, str]] = {}  # holding the value keeps its id its own
        self._depth = 0

    def digest(self, value: Any) -> str:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, _PLAIN):
            return repr(value)
        if id(value) not in self._seen:
            if self._depth > _DEEPEST:
                return ""
            self._seen[id(value)] = value, "itself"
            self._depth += 1
            digest = hashlib.sha256()
            for part in self._parts(value):
                digest.update(part if isinstance(part, bytes) else f"{part},".encode())
            self._depth -= 1
            self._seen[id(value)] = value, digest.hexdigest()
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> Iterable[str | bytes]:
        match value:
            case np.ndarray() if not value.dtype.hasobject:
                return chain([f"{value.shape}{value.dtype}"], array_blocks(value))
            case np.ndarray():
                return [self.digest(value.tolist())]
            case list() | tuple():
                return map(self.digest, value)
            case set() | frozenset():
                return sorted(map(self.digest, value))
            case Mapping():
                return sorted(self.digest(item) for item in value.items())
            case CodeType():
                return [value.co_code, *map(self.digest, (value.co_names, value.co_consts))]
            case FunctionType():
                return self._function(value)
            case MethodType():
                return map(self.digest, (value.__func__, value.__self__))
            case BuiltinMethodType() if value.__name__ not in _MUTATORS:  # such as ``X.dot``
                return [value.__name__, self.digest(value.__self__)]
            case partial():
                return map(self.digest, (value.func, value.args, value.keywords))
            case property():
                return [self.digest(value.fget)]
            case cached_property():
                return [self.digest(value.func)]
            case ModuleType():
                return [value.__name__]
            case type():
                return self._class(value)
        return self._instance(value)

    def _function(self, function: FunctionType) -> Iterator[str]:
        code, is_own = function.__code__, not _is_installed(function.__code__.co_filename)
        yield code.co_name
        if is_own or self._depth == 1:
            yield self.digest(code)
        instructions = list(_instructions(code))
        written, written_locals = _written(instructions, code.co_freevars)
        attributes = {i.argval for i in instructions if i.opname in _ATTRIBUTE_LOADS}
        if is_own:
            self.written |= written
            self.used |= attributes

        positional = code.co_varnames[: code.co_argcount]
        defaults = dict(zip(positional[::-1], (function.__defaults__ or ())[::-1], strict=False))
        defaults |= function.__kwdefaults__ or {}
        read = {name: value for name, value in defaults.items() if name not in written_locals}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not assigned yet
                read[name] = cell.cell_contents
        if is_own:
            names = [i.argval for i in instructions if i.opname == "LOAD_GLOBAL"]
            read |= {n: function.__globals__[n] for n in names if n in function.__globals__}
        yield from self._named({n: v for n, v in read.items() if n not in written}, "")

        for module in read.values():
            if isinstance(module, ModuleType) and _is_own_module(module.__name__):
                yield from self._named({n: vars(module).get(n) for n in attributes}, ".")

    def _class(self, kind: type) -> Iterator[str]:
        yield kind.__name__
        for base in kind.__mro__:
            if _is_own_module(base.__module__):
                # A method that is never called, such as a setter, must not count as writing.
                yield from self._named({n: v for n, v in vars(base).items() if n in self.used}, ".")

    def _instance(self, value: Any) -> Iterator[str]:
        kind, attributes = type(value), getattr(value, "__dict__", {})
        # A cached property is stored on first use, so its function stands for it.
        attributes = {
            name: item
            for name, item in attributes.items()
            if not isinstance(getattr(kind, name, None), cached_property)
        }
        inner = attributes.get("py_func") or attributes.get("__wrapped__")
        if isinstance(value, staticmethod | classmethod):
            inner = value.__func__
        if inner is not None:  # under Numba, or a decorator
            self._depth -= 1
            yield self.digest(inner)
            self._depth += 1
            return
        yield self.digest(kind)
        library = kind.__module__.partition(".")[0]
        slots = [name for base in kind.__mro__ for name in vars(base).get("__slots__", ())]
        attributes |= {name: getattr(value, name, None) for name in slots if name[:2] != "__"}
        if _is_own_module(kind.__module__):
            yield from self._named(attributes, ".")
        elif library != "bayesmc" and hasattr(kind, "__array__"):
            with suppress(TypeError, ValueError, RuntimeError):  # as for a tensor on a GPU
                yield self.digest(np.asarray(value))
        elif library in ("scipy", "types", "argparse") or callable(value):
            yield str(getattr(value, "__name__", ""))
            if library == "scipy":
                attributes |= _array_properties(value)
            # A private attribute of a library's object may be a cache.
            yield from self._named({n: v for n, v in attributes.items() if n[0] != "_"}, ".")

    def _named(self, values: Mapping[str, Any], prefix: str) -> Iterator[str]:
        for name in sorted(values):
            if prefix + name not in self.written:
                yield f"{name}={self.digest(values[name])}"


def _array_properties(value: Any) -> dict[str, np.ndarray]:
    """Such as the knots and coefficients of a spline."""
    found = {}
    for name in dir(type(value)):
        if name[0] != "_" and isinstance(getattr(type(value), name, None), property):
            with suppress(Exception):
                found[name] = getattr(value, name)
    return {name: item for name, item in found.items() if isinstance(item, np.ndarray)}


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _written(
    instructions: Iterable[dis.Instruction], closed_over: Container[str]
) -> tuple[set[str], set[str]]:
    """What the code assigns to or changes in place: outside itself, and among its locals."""
    outside: set[str] = set()
    local: set[str] = set()
    # In ``a.b[i] = x`` the store starts at the same place in the source as the loads of a and b.
    loaded: dict[Any, tuple[set[str], str]] = {}
    for step in instructions:
        kind, name = step.opname, step.argval
        place = step.positions and (step.positions.lineno, step.positions.col_offset)
        is_attribute = kind in _ATTRIBUTE_LOADS
        if kind == "STORE_GLOBAL" or (kind == "STORE_DEREF" and name in closed_over):
            outside.add(name)
        elif kind == "STORE_ATTR":
            outside.add(f".{name}")
        elif kind in ("STORE_SUBSCR", "STORE_SLICE") or (is_attribute and name in _MUTATORS):
            if place in loaded:
                loaded[place][0].add(loaded[place][1])
        elif is_attribute:
            loaded[place] = outside, f".{name}"
        elif kind == "LOAD_GLOBAL" or (kind == "LOAD_DEREF" and name in closed_over):
            loaded[place] = outside, name
        elif kind.startswith(("LOAD_FAST", "LOAD_DEREF")):
            loaded[place] = local, name
    return outside, local


def _is_own_module(name: str) -> bool:
    module = sys.modules.get(name)
    file = getattr(module, "__file__", None)
    return name == "__main__" or (not _is_installed(file) if file else module is None)


@cache
def _is_installed(file: str) -> bool:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    folders.append(str(Path(__file__).parents[1]))
    return file.startswith("<frozen") or any(map(Path(file).is_relative_to, folders))
