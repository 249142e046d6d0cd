"""The constructor of elementwise operations, with its local simplifications.

A rule is either exact in floating point or replaces a formula by a more accurate one.
"""

import math
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from . import ops
from .build import full, make
from .node import Node
from .ops import Op
from .reading import current_listener
from .shapes import as_node, common_shape, split_broadcast, spread

_SHAPE, _IS_CONSTANT = attrgetter("shape"), attrgetter("is_constant")


def elementwise(op: Op, *operands: Any) -> Node:
    """Apply `op` with NumPy's broadcasting, on the smallest shape that gives the same result."""
    nodes = [*map(as_node, operands)]
    shape = common_shape(*map(_SHAPE, nodes))
    if not shape:
        return _simplified(op, nodes)
    if 1 not in shape and any(node.shape == shape and node.core is node for node in nodes):
        # One operand spans every axis, which is by far the commonest case.
        spanned: Sequence[int] = range(len(shape))
        args = [spread(node, shape, spanned[len(shape) - node.ndim :]) for node in nodes]
    else:
        parts = []
        for node in nodes:
            core, axes = split_broadcast(node)
            parts.append((core, [axis + len(shape) - node.ndim for axis in axes]))
        spanned = sorted({axis for _, axes in parts for axis in axes})
        small = tuple(shape[axis] for axis in spanned)
        args = [spread(core, small, [*map(spanned.index, axes)]) for core, axes in parts]
    result = spread(_simplified(op, args), shape, spanned)
    if result.is_constant and result.core.shape and (listener := current_listener()):
        listener.folded([node for node in nodes if node.is_constant], result)
    return result


def _simplified(op: Op, args: list[Node]) -> Node:
    rule = _RULES.get(op)
    if rule is not None and not all(map(_IS_CONSTANT, args)):
        simpler = rule(*args)
        if simpler is not None:
            return simpler
    return make(op, tuple(args), args[0].shape)


def _plus_one(x: Node) -> Node | None:
    """`y`, if `x` is ``1 + y``."""
    if x.op is ops.ADD and x.args[0].number == 1:
        return x.args[1]
    if x.op is ops.SUBTRACT and x.args[0].number == 1:
        return -x.args[1]
    return None


def _scaled(x: Node) -> tuple[float, Node]:
    """`x` as a number times the rest."""
    if x.op is ops.NEGATIVE:
        return -1.0, x.args[0]
    if x.op is ops.MULTIPLY and (factor := x.args[0].number) is not None:
        return factor, x.args[1]
    return 1.0, x


def _add(a: Node, b: Node) -> Node | None:
    if b.is_constant:
        return b + a
    if a.number == 0:
        return b
    return a - b.args[0] if b.op is ops.NEGATIVE else None


def _subtract(a: Node, b: Node) -> Node | None:
    if b.number == 0:
        return a
    if a.number == 0:
        return -b
    if a.number == 1 and b.op in (ops.EXPIT, ops.NDTR):
        return elementwise(b.op, -b.args[0])
    return a + b.args[0] if b.op is ops.NEGATIVE else None


def _negative(x: Node) -> Node | None:
    factor, rest = _scaled(x)
    return None if rest is x else -factor * rest


def _multiply(a: Node, b: Node) -> Node | None:
    if b.is_constant:
        return b * a
    if a is b:
        return elementwise(ops.SQUARE, a)
    if a.number is None:
        return None
    factor, rest = _scaled(b)
    exact = 0.5 in (abs(math.frexp(a.number)[0]), abs(math.frexp(factor)[0]))
    if rest is not b and exact and 1e-300 < abs(a.number * factor) < 1e300:
        return (a.number * factor) * rest
    if abs(a.number) == 1:
        return b if a.number == 1 else -b
    return None


def _is_ordinary(x: Node) -> bool:
    """Whether `x` is a constant with no zero, infinity or NaN."""
    return x.is_constant and bool(np.isfinite(x.core.value).all() and x.core.value.all())


def _times(a: Node, b: Node) -> Node | None:
    if a.number == 0 or b.number == 0:
        return full(a.shape, 0.0)
    return a * b if _is_ordinary(a) or _is_ordinary(b) else None


def _divide(a: Node, b: Node) -> Node | None:
    if b.number == 1:
        return a
    rest = _plus_one(b)
    if rest is not None and rest.op is ops.EXP:
        if a.number == 1:
            return elementwise(ops.EXPIT, -rest.args[0])
        if a is rest:
            return elementwise(ops.EXPIT, rest.args[0])
    return None


def _power(base: Node, exponent: Node) -> Node | None:
    power = exponent.number
    if power == 0:
        return full(base.shape, 1.0)
    if power == 1:
        return base
    if power == 0.5:
        return elementwise(ops.SQRT, base)
    if power in (-0.5, -1, -2, -3, -4):
        return 1 / base**-power
    if power is not None and power in range(2, 17):
        even = elementwise(ops.SQUARE, base ** (power // 2))
        return even * base if power % 2 else even
    return None


_LOGS = {ops.EXPIT: ops.LOG_EXPIT, ops.NDTR: ops.LOG_NDTR}


def _log_between(high: Node, low: Node) -> Node:
    """``log(F(b) - F(a))`` from the logarithms of the two, which do not underflow."""
    top, bottom = (elementwise(_LOGS[high.op], node.args[0]) for node in (high, low))
    gap = elementwise(ops.WHERE, bottom == -math.inf, -math.inf, bottom - top)
    return top + elementwise(ops.LOG, -elementwise(ops.EXPM1, gap))


def _log(x: Node) -> Node | None:
    if x.op is ops.EXP:
        return x.args[0]
    if x.op in _LOGS:
        return elementwise(_LOGS[x.op], x.args[0])
    if x.op is ops.SUBTRACT and x.args[0].op in _LOGS and x.args[0].op is x.args[1].op:
        return _log_between(*x.args)
    rest = _plus_one(x)
    return None if rest is None else elementwise(ops.LOG1P, rest)


def _log1p(x: Node) -> Node | None:
    if x.op is ops.EXP:
        return -elementwise(ops.LOG_EXPIT, -x.args[0])
    if x.op is ops.NEGATIVE and x.args[0].op in (ops.EXPIT, ops.NDTR):
        return elementwise(ops.LOG, 1 - x.args[0])
    return None


def _where(condition: Node, yes: Node, no: Node) -> Node | None:
    if condition.number is not None:
        return yes if condition.number else no
    return yes if yes is no else None


def _decided(a: Node, b: Node, always: bool, never: bool) -> Node | None:
    """A comparison that the ranges settle. With NaN on either side, any is false."""
    always = always and not (a.may_be_nan or b.may_be_nan)
    return full(a.shape, float(always)) if always or never else None


def _less(a: Node, b: Node) -> Node | None:
    return _decided(a, b, a.range[1] < b.range[0], a.range[0] >= b.range[1])


def _less_equal(a: Node, b: Node) -> Node | None:
    # An infinite bound says nothing, and in particular does not rule out NaN.
    return _decided(a, b, -math.inf < a.range[1] <= b.range[0] < math.inf, a.range[0] > b.range[1])


def _equal(a: Node, b: Node) -> Node | None:
    return _decided(a, b, False, a.range[1] < b.range[0] or a.range[0] > b.range[1])


_RULES: dict[Op, Callable[..., Node | None]] = {
    ops.ADD: _add,
    ops.SUBTRACT: _subtract,
    ops.NEGATIVE: _negative,
    ops.MULTIPLY: _multiply,
    ops.TIMES: _times,
    ops.DIVIDE: _divide,
    ops.POWER: _power,
    ops.LOG: _log,
    ops.LOG1P: _log1p,
    ops.WHERE: _where,
    ops.LESS: _less,
    ops.LESS_EQUAL: _less_equal,
    ops.EQUAL: _equal,
    ops.ABS: lambda x: x if x.range[0] >= 0 else None,
}
