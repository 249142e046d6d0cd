"""`external`: the user's own function as a node."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ModelError
from . import ops
from .build import make
from .node import Node, Shape
from .shapes import as_node, holds_nodes


@dataclass(frozen=True, eq=False)
class BlackBox:
    """A Python function of the node's arguments and of some `fixed` ones."""

    function: Callable[..., Any]
    grad: Callable[..., Any] | None
    shape: Shape
    #: Every argument of the user's call, with None at the `symbolic` positions.
    fixed: tuple[Any, ...]
    symbolic: tuple[int, ...]

    @property
    def name(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    def arguments(self, values: Sequence[np.ndarray]) -> list[Any]:
        """The user's argument list. Arrays are copies, which the function may keep or change."""
        arguments = list(self.fixed)
        for position, value in zip(self.symbolic, values, strict=True):
            arguments[position] = np.array(value, order="C") if np.ndim(value) else float(value)
        return arguments

    def __call__(self, *values: np.ndarray) -> np.ndarray:
        result = self.function(*self.arguments(values))
        return _checked(result, self.shape, f"the external function {self.name}", "shape=")


@dataclass(frozen=True, eq=False)
class Jacobians(BlackBox):
    """The user's derivatives of a black box whose result has shape `of`, laid end to end."""

    of: Shape

    def __call__(self, *values: np.ndarray) -> np.ndarray:
        result = self.function(*self.arguments(values))
        source = f"the grad function {self.name}"
        several = isinstance(result, tuple) or (isinstance(result, list) and len(values) > 1)
        parts = list(result) if several else [result]
        if len(parts) == len(self.fixed):
            parts = [parts[position] for position in self.symbolic]
        if len(parts) != len(values):
            raise ModelError(
                f"{source} returned {len(parts)} derivative(s) for {len(values)} symbolic "
                "argument(s). Return a tuple with one for each."
            )
        rule = "the result's shape followed by the argument's"
        flat = [
            _checked(part, (*self.of, *np.shape(value)), source, rule).ravel()
            for part, value in zip(parts, values, strict=True)
        ]
        return np.concatenate(flat)


def _checked(result: Any, shape: Shape, source: str, rule: str) -> np.ndarray:
    array = np.asarray(result)
    if array.dtype.kind not in "biuf":
        raise ModelError(f"{source} must return real numbers, but returned {result!r}")
    if array.shape != shape:
        raise ModelError(f"{source} returned shape {array.shape}, but {rule} is {shape}")
    return array.astype(np.float64, copy=False)


def external(
    fn: Callable[..., Any],
    *args: Any,
    shape: int | Sequence[int] = (),
    grad: Callable[..., Any] | None = None,
) -> Node:
    """Call a plain Python or Numba function from a model, which cannot see inside it.

    Parameters
    ----------
    fn : callable
        Called as ``fn(*args)`` at each evaluation of the density.
    *args : object
        Symbolic arguments arrive as floats or float64 arrays, and the others as they were given.
    shape : int or tuple of int
        The shape of the result.
    grad : callable, optional
        ``grad(*args)`` returns the derivative for each symbolic argument, as a tuple if there are
        several, each of shape ``shape + argument.shape``. NUTS needs it.

    Returns
    -------
    symbolic array
        The result of `fn`.

    Examples
    --------
    >>> import math
    >>> @bm.model
    ... def tilted(m):
    ...     x = m.prior("x", bm.Flat())
    ...     m.factor("tilt", bm.external(math.sin, x, grad=math.cos))
    >>> print(tilted().grad_log_density({"x": 0})["x"])
    1.0
    """
    if not callable(fn) or not (grad is None or callable(grad)):
        raise ModelError("bm.external takes a function first, and grad= must be a function too")
    result_shape = tuple(map(int, np.atleast_1d(shape)))
    symbolic = tuple(position for position, arg in enumerate(args) if holds_nodes(arg))
    fixed = tuple(None if i in symbolic else _snapshot(arg) for i, arg in enumerate(args))
    box = BlackBox(fn, grad, result_shape, fixed, symbolic)
    if not symbolic:
        return as_node(box())
    return make(ops.EXTERNAL, tuple(as_node(args[i]) for i in symbolic), result_shape, (box,))


def _snapshot(argument: Any) -> Any:
    return argument.copy() if isinstance(argument, np.ndarray | list | dict) else argument


def jacobians(node: Node) -> list[Node]:
    """For each argument of an external node, its Jacobian as a matrix."""
    box = node.attrs[0]
    sizes = [node.size * arg.size for arg in node.args]
    derivative = Jacobians(box.grad, None, (sum(sizes),), box.fixed, box.symbolic, box.shape)
    flat = make(ops.EXTERNAL, node.args, derivative.shape, (derivative,))
    ends = np.cumsum(sizes)
    return [
        flat[end - size : end].reshape(math.prod(box.shape), arg.size)
        for arg, size, end in zip(node.args, sizes, ends, strict=True)
    ]
