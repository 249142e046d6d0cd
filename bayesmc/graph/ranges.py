"""Interval analysis: what a node's elements must lie between.

It lets a guard that cannot fail, such as ``exp(u) > 0``, fold away. The bounds are those of exact
arithmetic, for elements that are not NaN: `exp` counts as positive although it can underflow. It
does not if its argument can be truly infinite, as a masked logit or the logarithm of zero is.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from operator import attrgetter
from typing import TYPE_CHECKING

import numpy as np

from . import ops

if TYPE_CHECKING:
    from .node import Node

Range = tuple[float, float]

ANYTHING = (-math.inf, math.inf)
_TINY = math.ulp(0.0)
_OPEN_UNIT = (_TINY, math.nextafter(1.0, 0.0))
_RANGE, _MAY_BE_INFINITE, _MAY_BE_NAN = map(attrgetter, ("range", "may_be_infinite", "may_be_nan"))


def _sum(a: Range, b: Range) -> Range:
    return a[0] + b[0], a[1] + b[1]


def _negative(a: Range) -> Range:
    return -a[1], -a[0]


def _product(a: Range, b: Range) -> Range:
    corners = [x * y if x and y else 0.0 for x in a for y in b]
    low = min(corners)
    return max(low, _TINY) if a[0] > 0 and b[0] > 0 else low, max(corners)


def _quotient(a: Range, b: Range) -> Range:
    if a[0] < 0 or b[0] <= 0:
        return ANYTHING
    return _TINY if a[0] > 0 else 0.0, math.inf


def _magnitude(a: Range) -> Range:
    return max(a[0], -a[1], 0.0), max(a[1], -a[0])


def _hull(*parts: Range) -> Range:
    return min(part[0] for part in parts), max(part[1] for part in parts)


def _same(a: Range) -> Range:
    return a


def _total(a: Range) -> Range:
    return a[0] if a[0] >= 0 else -math.inf, a[1] if a[1] <= 0 else math.inf


_RULES: dict[ops.Op, Callable[..., Range]] = {
    ops.ADD: _sum,
    ops.SUBTRACT: lambda a, b: _sum(a, _negative(b)),
    ops.NEGATIVE: _negative,
    ops.MULTIPLY: _product,
    ops.TIMES: _product,
    ops.DIVIDE: _quotient,
    ops.ABS: _magnitude,
    ops.SQUARE: lambda a: _product(_magnitude(a), _magnitude(a)),
    ops.SQRT: lambda a: (math.sqrt(a[0]), math.sqrt(a[1])) if a[0] >= 0 else ANYTHING,
    ops.MAXIMUM: lambda a, b: (max(a[0], b[0]), max(a[1], b[1])),
    ops.MINIMUM: lambda a, b: (min(a[0], b[0]), min(a[1], b[1])),
    ops.WHERE: lambda condition, yes, no: _hull(yes, no),
    ops.EXP: lambda a: (_TINY, 1.0 if a[1] <= 0 else math.inf),
    ops.LOG_EXPIT: lambda a: (-math.inf, -_TINY),
    ops.LOG_NDTR: lambda a: (-math.inf, -_TINY),
    ops.EXPIT: lambda a: _OPEN_UNIT,
    ops.NDTR: lambda a: _OPEN_UNIT,
    ops.TANH: lambda a: (-1.0, 1.0),
    ops.SUM: _total,
    ops.CUMSUM: _total,
    **dict.fromkeys((ops.LESS, ops.LESS_EQUAL, ops.EQUAL), lambda a, b: (0.0, 1.0)),
    **dict.fromkeys((ops.BROADCAST, ops.RESHAPE, ops.TRANSPOSE, ops.SLICE, ops.MAX), _same),
}

# The operations that reach, at an infinite argument, a bound that they otherwise only approach.
_WITH_LIMITS: dict[ops.Op, Callable[..., Range]] = {
    ops.DIVIDE: lambda a, b: (min(_quotient(a, b)[0], 0.0), math.inf),
    ops.EXP: lambda a: (0.0, 1.0 if a[1] <= 0 else math.inf),
    **dict.fromkeys((ops.LOG_EXPIT, ops.LOG_NDTR), lambda a: (-math.inf, 0.0)),
    **dict.fromkeys((ops.EXPIT, ops.NDTR), lambda a: (0.0, 1.0)),
}

# Whether finite arguments in these ranges can give an infinite result.
_HAS_POLE: dict[ops.Op, Callable[..., bool]] = {
    ops.DIVIDE: lambda a, b: b[0] <= 0 <= b[1],
    ops.POWER: lambda a, b: a[0] <= 0 and b[0] < 0,
    ops.LOG1P: lambda a: a[0] <= -1,
    ops.NDTRI: lambda a: a[0] <= 0 or a[1] >= 1,
    **dict.fromkeys((ops.LOG, ops.LGAMMA, ops.DIGAMMA, ops.TRIGAMMA), lambda a: a[0] <= 0),
}

# Whether arguments that are not NaN can give NaN.
_LEAVES_DOMAIN: dict[ops.Op, Callable[..., bool]] = {
    **dict.fromkeys((ops.SQRT, ops.LOG), lambda a: a.range[0] < 0),
    ops.LOG1P: lambda a: a.range[0] < -1,
    ops.NDTRI: lambda a: a.range[0] < 0 or a.range[1] > 1,
    ops.POWER: lambda a, b: a.range[0] < 0,
    ops.DIGAMMA: lambda a: a.range[0] < 0,
    ops.DIVIDE: lambda a, b: _may_be_zero(a, b) or (a.may_be_infinite and b.may_be_infinite),
    ops.MULTIPLY: lambda a, b: _zero_times_infinity(a, b) or _zero_times_infinity(b, a),
    **dict.fromkeys((ops.ADD, ops.SUBTRACT), lambda a, b: a.may_be_infinite and b.may_be_infinite),
    **dict.fromkeys((ops.SIN, ops.COS, ops.SUM, ops.CUMSUM), lambda a: a.may_be_infinite),
    **dict.fromkeys((ops.MATVEC, ops.MATMUL), lambda a, b: a.may_be_infinite or b.may_be_infinite),
    **dict.fromkeys((ops.EIGH, ops.SVD, ops.QR), lambda a: a.may_be_infinite),
    ops.GATHER: lambda vector, index: not index.is_constant,
    **dict.fromkeys(
        (ops.CHOLESKY, ops.SOLVE_LOWER, ops.SPARSE_FACTOR, ops.ELIMINATE, ops.SCAN, ops.EXTERNAL),
        lambda *args: True,
    ),
}


def _may_be_zero(*nodes: Node) -> bool:
    return all(node.range[0] <= 0 <= node.range[1] for node in nodes)


def _zero_times_infinity(a: Node, b: Node) -> bool:
    return _may_be_zero(a) and b.may_be_infinite


def reaches_nan(node: Node) -> bool:
    """Whether an element can be NaN when the placeholders are finite and nothing overflows."""
    if node.op is ops.CONSTANT:
        return bool(np.isnan(node.value).any())
    if node.op in (ops.LESS, ops.LESS_EQUAL, ops.EQUAL):
        return False
    if node.op in _LEAVES_DOMAIN and _LEAVES_DOMAIN[node.op](*node.args):
        return True
    return any(map(_MAY_BE_NAN, node.args))


def reaches_infinity(node: Node) -> bool:
    """Whether an element can be infinite when the placeholders are finite and nothing overflows."""
    if node.op is ops.CONSTANT:
        return bool(np.isinf(node.value).any())
    if node.range[0] > -math.inf and node.range[1] < math.inf:
        return False
    if node.op in _HAS_POLE and _HAS_POLE[node.op](*[arg.range for arg in node.args]):
        return True
    values = node.args[1:] if node.op is ops.WHERE else node.args
    return any(map(_MAY_BE_INFINITE, values))


def value_range(node: Node) -> Range:
    """The range of a node, from those of its arguments."""
    if node.op is ops.CONSTANT:
        array = node.value
        if node.number is not None:
            return ANYTHING if math.isnan(node.number) else (node.number, node.number)
        bounds = (float(array.min()), float(array.max())) if array.size else ANYTHING
    elif node.op is ops.GATHER and node.args[1].is_constant:
        bounds = node.args[0].range
    elif node.op is ops.ASSEMBLE and node.attrs[1]:
        bounds = _hull(*(piece.range for piece in node.args))
    elif node.op in _WITH_LIMITS and node.args[-1].may_be_infinite:
        bounds = _WITH_LIMITS[node.op](*[arg.range for arg in node.args])
    elif node.op in _RULES:
        bounds = _RULES[node.op](*map(_RANGE, node.args))
    else:
        return ANYTHING
    return bounds if bounds[0] <= bounds[1] else ANYTHING  # NaN compares false
