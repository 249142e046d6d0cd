"""NumPy's elementwise mathematics.

Each formula keeps its accuracy, and that of its derivative, near zero and in the tails.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .. import functions as f
from .. import ops
from ..elementwise import elementwise
from ..node import Node
from .differences import subtract
from .logic import isnan, signbit
from .registry import add_ufuncs, implements

_LOG_2 = math.log(2)
# Past this, x² ± 1 rounds to x².
_LARGE = 1e8

sqrt, floor, sin, cos, arctan, maximum, minimum = (
    partial(elementwise, op)
    for op in (ops.SQRT, ops.FLOOR, ops.SIN, ops.COS, ops.ARCTAN, ops.MAXIMUM, ops.MINIMUM)
)


def odd(right_half: Callable[[Node], Node]) -> Callable[[Node], Node]:
    """Extend a function of x ≥ 0. Going through `abs` instead would lose the slope at zero."""

    def function(x: Node) -> Node:
        sign = f.where(x < 0, -1.0, 1.0)
        return sign * right_half(sign * x)

    return function


def is_odd(whole: Node) -> Node:
    return floor(whole / 2) != whole / 2


trunc = odd(floor)


def _rint(x: Node) -> Node:
    below = floor(x)
    return below + f.where(x - below == 0.5, is_odd(below), x - below > 0.5)


def _remainder(a: Node, b: Node, rounded: Callable[[Node], Node] = floor) -> Node:
    return f.where(b == 0, math.nan, a - f.times(b, rounded(a / b)))


def _copysign(x: Any, sign: Node) -> Node:
    return f.where(signbit(sign), -1.0, 1.0) * abs(x)


def _arctan2(y: Node, x: Node) -> Node:
    half_turn = _copysign(math.pi, y)
    shallow = f.where((y == 0) & (x == 0), 0.0, arctan(y / x)) + signbit(x) * half_turn
    return f.where(abs(y) <= abs(x), shallow, half_turn / 2 - arctan(x / y))


def _hypot(a: Node, b: Node) -> Node:
    scale = f.detach(maximum(abs(a), abs(b)))
    scale = f.where((scale > 1e-300) & (scale < math.inf), scale, 1.0)
    return scale * sqrt((a / scale) ** 2 + (b / scale) ** 2)


@odd
def _arcsinh(x: Node) -> Node:
    return f.where(x > _LARGE, f.log(x) + _LOG_2, f.log1p(x + x**2 / (1 + sqrt(1 + x**2))))


def _arccosh(x: Node) -> Node:
    return f.where(x > _LARGE, f.log(x) + _LOG_2, f.log1p(x - 1 + sqrt(x - 1) * sqrt(x + 1)))


def _heaviside(x: Node, at_zero: Node) -> Node:
    return f.where(x == 0, at_zero, maximum(elementwise(ops.SIGN, x), 0.0))


@implements(np.clip)
def _clip(
    a: Node, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None
) -> Node:
    for bound, limit in ((a_min, maximum), (min, maximum), (a_max, minimum), (max, minimum)):
        if bound is not None:
            a = limit(a, bound)
    return a


@implements(np.round, np.around)
def _round(a: Node, decimals: int = 0) -> Node:
    scale = 10.0 ** abs(decimals)
    return _rint(a * scale) / scale if decimals >= 0 else _rint(a / scale) * scale


@implements(np.sinc)
def _sinc(x: Node) -> Node:
    angle = math.pi * x
    series = [(-1) ** k / math.factorial(2 * k + 1) for k in range(6)]
    return f.where(abs(angle) < 0.1, power_series(angle**2, series), sin(angle) / angle)


def power_series(x: Node, coefficients: Any) -> Node:
    """A polynomial by Horner's rule, from the lowest power up."""
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


_PRIMITIVES = (
    *(ops.ADD, ops.MULTIPLY, ops.DIVIDE, ops.POWER, ops.NEGATIVE, ops.SQUARE),
    *(ops.SQRT, ops.EXP, ops.EXPM1, ops.LOG, ops.LOG1P, ops.LOGADDEXP, ops.MAXIMUM, ops.MINIMUM),
    *(ops.SIN, ops.COS, ops.ARCTAN, ops.TANH, ops.FLOOR, ops.SIGN),
)

add_ufuncs(
    __name__,
    {
        **{op.name: partial(elementwise, op) for op in _PRIMITIVES},
        **dict.fromkeys(("absolute", "fabs"), lambda x: elementwise(ops.ABS, x)),
        **dict.fromkeys(("positive", "conjugate"), lambda x: x),
        **dict.fromkeys(("deg2rad", "radians"), lambda x: x * (math.pi / 180)),
        **dict.fromkeys(("rad2deg", "degrees"), lambda x: x * (180 / math.pi)),
        "subtract": subtract,
        "reciprocal": lambda x: 1 / x,
        "float_power": lambda a, b: a**b,
        "cbrt": odd(lambda x: x ** (1 / 3)),
        "hypot": _hypot,
        "exp2": lambda x: 2**x,
        "log2": lambda x: f.log(x) / _LOG_2,
        "log10": lambda x: f.log(x) / math.log(10),
        "logaddexp2": lambda a, b: f.logaddexp(a * _LOG_2, b * _LOG_2) / _LOG_2,
        "tan": lambda x: sin(x) / cos(x),
        "arcsin": lambda x: 2 * arctan(x / (1 + sqrt((1 - x) * (1 + x)))),
        "arccos": lambda x: 2 * arctan(sqrt((1 - x) / (1 + x))),
        "arctan2": _arctan2,
        "sinh": lambda x: (f.expm1(x) - f.expm1(-x)) / 2,
        "cosh": lambda x: 1 + (f.expm1(x) + f.expm1(-x)) / 2,
        "arcsinh": _arcsinh,
        "arccosh": _arccosh,
        "arctanh": lambda x: (f.log1p(x) - f.log1p(-x)) / 2,
        "ceil": lambda x: -floor(-x),
        "trunc": trunc,
        "rint": _rint,
        "floor_divide": lambda a, b: floor(a / b),
        "remainder": _remainder,
        "fmod": lambda a, b: _remainder(a, b, trunc),
        "copysign": _copysign,
        "heaviside": _heaviside,
        "fmax": lambda a, b: f.where((a >= b) | isnan(b), a, b),
        "fmin": lambda a, b: f.where((a <= b) | isnan(b), a, b),
        "clip": _clip,
    },
)
