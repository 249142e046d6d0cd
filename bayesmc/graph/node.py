"""The one symbolic array type.

Nodes are immutable and interned: building the same expression twice gives the same object, so
common subexpressions are shared by construction. Every value is float64.
"""

from __future__ import annotations

import itertools
import math
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from ..errors import ModelError
from . import ops
from .ops import Op
from .ranges import Range, reaches_infinity, reaches_nan, value_range
from .storage import frozen_copy

Shape = tuple[int, ...]

#: The most operations that one declaration may create.
MAX_NODES = 150_000
_FACTS = {"range": value_range, "may_be_infinite": reaches_infinity, "may_be_nan": reaches_nan}


@cache
def _api() -> Any:
    # The NumPy interface is built from the constructors, which are built from this module.
    return import_module(".numpy_api", __package__)


def _operator(ufunc: np.ufunc, reflected: bool = False) -> Callable[[Node, Any], Node]:
    def method(self: Node, other: Any) -> Node:
        operands = (other, self) if reflected else (self, other)
        return _api().call_ufunc(ufunc, "__call__", operands, {})

    return method


class Node:
    """A symbolic array. It takes Python operators, indexing, and NumPy and SciPy calls."""

    __slots__ = (
        *("__weakref__", "op", "args", "shape", "attrs", "array", "ndim", "size"),
        *("is_constant", "number", "range", "may_be_infinite", "may_be_nan"),
    )

    #: The value of a constant whose elements are all the same.
    number: float | None
    #: Bounds on every element, in exact arithmetic.
    range: Range
    #: Whether an element can be infinite without overflow, as a mask or log(0) makes it.
    may_be_infinite: bool
    #: Whether an element can be NaN without overflow, as the root of a negative number is.
    may_be_nan: bool

    # Above pandas' own, so that `column * node` comes here.
    __pandas_priority__ = 5000
    __array_priority__ = 5000
    dtype = np.dtype(np.float64)

    def __init__(
        self,
        op: Op,
        args: tuple[Node, ...],
        shape: Shape,
        attrs: tuple,
        array: np.ndarray | None = None,
    ) -> None:
        self.op, self.args, self.shape, self.attrs, self.array = op, args, shape, attrs, array
        self.ndim, self.size = len(shape), math.prod(shape)
        if array is None:
            is_broadcast = op is ops.BROADCAST
            self.is_constant: bool = is_broadcast and args[0].is_constant
            self.number = args[0].number if is_broadcast else None
            self.range = value_range(self)
            self.may_be_infinite, self.may_be_nan = reaches_infinity(self), reaches_nan(self)
        else:
            self.is_constant, self.number = True, None if shape else float(array)

    @property
    def core(self) -> Node:
        """This node without its broadcast."""
        return self.args[0] if self.op is ops.BROADCAST else self

    @property
    def value(self) -> np.ndarray:
        """The read-only value of a constant."""
        array = self.core.array
        if array is None:
            raise ModelError(f"{self!r} depends on an unknown, so it has no value yet")
        return array if self.op is ops.CONSTANT else self.expand(array)

    def expand(self, core: np.ndarray, leading: Shape = ()) -> np.ndarray:
        """Do to an array what this broadcast does to its argument, behind any `leading` axes."""
        sizes = [size if axis in self.attrs else 1 for axis, size in enumerate(self.shape)]
        return np.broadcast_to(core.reshape((*leading, *sizes)), (*leading, *self.shape))

    def __repr__(self) -> str:
        label = f" {self.attrs[1]!r}" if self.op is ops.PLACEHOLDER and self.attrs[1] else ""
        return f"<symbolic {self.op.name}{label} of shape {self.shape}>"

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _api().call_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return _api().call_function(function, args, options)

    def __getitem__(self, key: Any) -> Node:
        return _api().getitem(self, key)

    def __getattr__(self, name: str) -> Any:
        if name in _FACTS:  # of a constant, which may be too large to read unasked
            setattr(self, name, fact := _FACTS[name](self))
            return fact
        if name.startswith("_"):
            raise AttributeError(name)
        return _api().attribute(self, name)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("len() of a symbolic scalar")
        return self.shape[0]

    def __iter__(self) -> Iterator[Node]:
        return (self[position] for position in range(len(self)))

    def _concrete(self, attempt: str) -> np.ndarray:
        return self.value if self.is_constant else _api().refuse(self, attempt)

    def __bool__(self) -> bool:
        return bool(self._concrete("bool"))

    def __float__(self) -> float:
        return float(self._concrete("number"))

    def __int__(self) -> int:
        return int(self._concrete("number"))

    def __index__(self) -> int:
        value = self._concrete("index")
        if value.ndim or value != np.floor(value):
            raise TypeError("only a whole number can be an index")
        return int(value)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._concrete("array"), dtype=dtype, copy=copy)

    def __setitem__(self, key: Any, value: Any) -> None:
        _api().refuse(self, "assignment")

    def __copy__(self) -> Node:
        return self

    def __deepcopy__(self, memo: Any) -> Node:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        # Rebuilt through the table, so that a graph sent to another process is interned there.
        if self.op is ops.CONSTANT:
            return stored_constant, (self.array,)
        if self.op is ops.PLACEHOLDER:
            return placeholder, (self.shape, self.attrs[1])
        return intern, (self.op, self.args, self.shape, self.attrs)

    def __neg__(self) -> Node:
        return _api().call_ufunc(np.negative, "__call__", (self,), {})

    def __pos__(self) -> Node:
        return self

    def __abs__(self) -> Node:
        return _api().call_ufunc(np.absolute, "__call__", (self,), {})

    def __invert__(self) -> Node:
        return _api().call_ufunc(np.invert, "__call__", (self,), {})

    __add__, __radd__ = _operator(np.add), _operator(np.add, True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, True)
    __floordiv__, __rfloordiv__ = _operator(np.floor_divide), _operator(np.floor_divide, True)
    __mod__, __rmod__ = _operator(np.remainder), _operator(np.remainder, True)
    __pow__, __rpow__ = _operator(np.power), _operator(np.power, True)
    __matmul__, __rmatmul__ = _operator(np.matmul), _operator(np.matmul, True)
    __and__, __rand__ = _operator(np.bitwise_and), _operator(np.bitwise_and, True)
    __or__, __ror__ = _operator(np.bitwise_or), _operator(np.bitwise_or, True)
    __xor__, __rxor__ = _operator(np.bitwise_xor), _operator(np.bitwise_xor, True)
    __lt__, __le__ = _operator(np.less), _operator(np.less_equal)
    __gt__, __ge__ = _operator(np.greater), _operator(np.greater_equal)
    __eq__ = _operator(np.equal)  # type: ignore[assignment]
    __ne__ = _operator(np.not_equal)  # type: ignore[assignment]
    __hash__ = object.__hash__


_interned: weakref.WeakValueDictionary[tuple, Node] = weakref.WeakValueDictionary()
_serial_numbers = itertools.count()
_created: ContextVar[Iterator[int] | None] = ContextVar("created", default=None)


@contextmanager
def size_limit() -> Iterator[None]:
    """Refuse, as soon as it happens, to build more than `MAX_NODES` nodes inside the block."""
    token = _created.set(itertools.count(1))
    try:
        yield
    finally:
        _created.reset(token)


def intern(op: Op, args: tuple[Node, ...], shape: Shape, attrs: tuple = ()) -> Node:
    """The node with exactly these parts. Constructors simplify first; this does not."""
    key = (op, tuple(map(id, args)), shape, attrs)
    node = _interned.get(key)
    if node is None:
        created = _created.get()
        if created is not None and next(created) > MAX_NODES:
            raise ModelError(
                f"the model has more than {MAX_NODES:,} operations. A Python loop adds new ones "
                "on every pass: vectorise it with array operations, or write a recursion "
                "with bm.scan."
            )
        node = _interned[key] = Node(op, args, shape, attrs)
    return node


def placeholder(shape: Shape = (), label: str = "") -> Node:
    """A new input. The label is for messages only."""
    return intern(ops.PLACEHOLDER, (), tuple(map(int, shape)), (next(_serial_numbers), label))


def stored_constant(array: np.ndarray, frozen: bool = False) -> Node:
    """The constant node with this value. A `frozen` array is a view of another constant."""
    # A large array is looked up by a sample, since comparing is cheaper than hashing all of it.
    sample = array if array.size <= 64 else array.flat[:: array.size // 61]
    key = (array.shape, sample.astype(np.float64).tobytes())
    for attempt in itertools.count():
        node = _interned.get((key, attempt))
        if node is None:
            break
        if array.size <= 64 or np.array_equal(node.value, array):
            return node
    stored = array if frozen else frozen_copy(array)
    node = _interned[key, attempt] = Node(ops.CONSTANT, (), array.shape, (), stored)
    return node
