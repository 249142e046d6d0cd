"""Pickling what holds graphs and users' functions, for another process.

Functions that another process could not import, such as lambdas, closures and those of a script or
a notebook, go by value, through cloudpickle.
"""

import copyreg
import functools
import io
import marshal
import pickle
import sys
from collections.abc import Callable
from importlib import import_module
from types import CodeType, FunctionType, ModuleType
from typing import Any

from .identity import _is_installed, _is_own_module, function_identity
from .node import Node
from .traversal import toposort

_CachedFunction = type(functools.cache(len))


class Portable:
    """Any pickler takes such an object, because it is handed over as the bytes of `pack`."""

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (pack(self),)


class Spare:
    """A function that is seldom called, and so is packed apart from whatever holds it.

    If it cannot be packed or unpacked, only a call of it fails, with a `pickle.PickleError`.
    """

    def __init__(self, content: Callable[..., Any] | bytes | str) -> None:
        self.content = content  # the function, its pickle, or why it has none

    def __call__(self, *args: Any) -> Any:
        if isinstance(self.content, str):
            raise pickle.PicklingError(self.content)
        if isinstance(self.content, bytes):
            try:
                function = pickle.loads(self.content)
            except Exception as error:
                raise pickle.UnpicklingError(str(error)) from error
            return function(*args)
        return self.content(*args)


def pack(value: Any, *, spares_apart: bool = True, own_code: list[Any] | None = None) -> bytes:
    """Bytes that `pickle.loads` turns back into `value`, however deep its graphs are.

    The user's own functions and classes that it meets are added to `own_code`.
    """
    import cloudpickle

    written: set[Node] = set()
    homes: dict[int, tuple[str, str]] = {}

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, item: Any) -> Any:
            if isinstance(item, Node):
                return _reduce_node(item, written)
            if isinstance(item, Portable):
                return copyreg.__newobj__, (type(item),), item.__getstate__()  # type: ignore[attr-defined]
            if isinstance(item, Spare) and spares_apart and callable(item.content):
                return Spare, (_packed_or_why_not(item.content),)
            if own_code is not None and _is_own_code(item):
                own_code.append(item)
            if isinstance(item, CodeType):
                return marshal.loads, (marshal.dumps(_with_origin(item)),)
            if id(item) in homes:
                return _global, homes[id(item)]
            reduced = _reduce_wrapper(item) or super().reducer_override(item)
            if isinstance(item, FunctionType) and reduced is not NotImplemented:
                homes.update(_library_globals(item))
            return reduced

    file = io.BytesIO()
    Pickler(file).dump(value)
    return file.getvalue()


def pack_with_digests(value: Any) -> bytes:
    """The pickle of `value` and a list of the user's functions in it, each with its digest here."""
    own_code: list[Any] = []

    class Digests:  # which is reached when all of `value` has been written
        def __reduce__(self) -> tuple[Any, ...]:
            return list, ([(each, function_identity(each)) for each in own_code],)

    return pack((value, Digests()), own_code=own_code)


def _is_own_code(item: Any) -> bool:
    if isinstance(item, FunctionType):
        return not _is_installed(item.__code__.co_filename)
    return isinstance(item, type) and _is_own_module(item.__module__)


def _with_origin(code: CodeType) -> CodeType:
    """Its file's name, which cloudpickle would drop, serves tracebacks and digests.

    A library's code must count as installed on a machine that keeps libraries elsewhere, too.
    """
    file = code.co_filename
    is_library = _is_installed(file) and not file.startswith("<frozen")
    return code.replace(co_filename=f"<frozen {file}>") if is_library else code


def _library_globals(function: FunctionType) -> dict[int, tuple[str, str]]:
    """The module and the name of each object that a library's function may read, by its id.

    The wrapper that a decorator such as ``np.errstate`` puts on a user's function goes by value
    too. The library's own locks, context variables and sentinels must not be copied with it.
    """
    module = function.__globals__.get("__name__", "__main__")
    if _is_own_module(module):
        return {}
    found = list(vars(sys.modules[module]).items())
    return {
        id(v): (module, k) for k, v in found if not isinstance(v, type | FunctionType | ModuleType)
    }


def _global(module: str, name: str) -> Any:
    return getattr(import_module(module), name)


def _reduce_node(node: Node, written: set[Node]) -> tuple[Any, ...]:
    """Its ancestors go first and in order, so that the pickler need not recurse through them."""
    earlier = []
    if not written.issuperset(node.args):
        earlier = [each for each in toposort(node.args, written) if each not in written]
    written.add(node)
    return (_after, (earlier, *node.__reduce__())) if earlier else node.__reduce__()


def _after(earlier: list[Node], build: Callable[..., Node], parts: tuple[Any, ...]) -> Node:
    return build(*parts)


def _packed_or_why_not(function: Callable[..., Any]) -> bytes | str:
    try:
        return pack(function, spares_apart=False)  # it may read the very object that holds it
    except Exception as error:
        return str(error)


def _reduce_wrapper(item: Any) -> tuple[Any, ...] | None:
    """The standard library's wrappers that cloudpickle refuses, or sends by a name alone."""
    if isinstance(item, functools.cached_property):
        return functools.cached_property, (item.func,), {"attrname": item.attrname}
    if isinstance(item, _CachedFunction):
        cached: Any = item
        if cached.__module__ == "__main__" or "<" in cached.__qualname__:
            return _cached, (cached.__wrapped__, cached.cache_parameters())
    return None


def _cached(function: Callable[..., Any], settings: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**settings)(function)
