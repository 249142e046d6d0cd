"""Subtraction, written so that a difference of distribution functions keeps its digits.

Far in the upper tail F(b) and F(a) both round to 1. So each is split into a whole part, 0 or 1,
and the nearer tail with its sign, and the two kinds of part are subtracted separately. The split
passes through sums, constant factors and whatever only moves elements, such as `np.diff` of a
concatenation.
"""

from collections.abc import Callable
from typing import NamedTuple

from .. import functions as f
from .. import ops
from ..build import zeros
from ..elementwise import elementwise
from ..node import Node
from ..rewrite import rebuild

_SYMMETRIC = (ops.NDTR, ops.EXPIT)
_MOVES = (ops.BROADCAST, ops.RESHAPE, ops.TRANSPOSE, ops.SLICE, ops.GATHER)
# The last step in the logarithm of a tail, which is exact where that is nearly zero.
_LOG_TAILS = (ops.LOG_NDTR, ops.LOG_EXPIT, ops.LOG1P)
_DEEPEST = 12  # twice what a CDF written with erf, joined and sliced, needs


class Split(NamedTuple):
    whole: Node
    rest: Node
    is_cdf: bool = True


def subtract(a: Node, b: Node) -> Node:
    if a.number == 1 and (complement := _complement(b, _DEEPEST)) is not None:
        return complement + zeros(a.shape)
    if a.core.op is b.core.op and a.core.op in _SYMMETRIC:
        x, y = (_moved(node, node.core.args[0]) for node in (a, b))
        # An interval above zero is mirrored, at no cost in evaluations.
        above = x > -y
        a, b = (elementwise(a.core.op, f.where(above, -v, u)) for u, v in ((x, y), (y, x)))
    elif not (a.is_constant or b.is_constant):
        known: dict[Node, Split | None] = {}
        first = _split(a, _DEEPEST, known)
        if first and first.is_cdf and (second := _split(b, _DEEPEST, known)) and second.is_cdf:
            return _minus(first.whole, second.whole) + _minus(first.rest, second.rest)
    return _minus(a, b)


def _minus(a: Node, b: Node) -> Node:
    return elementwise(ops.SUBTRACT, a, b)


def _moved(node: Node, core: Node) -> Node:
    return core if node.core is node else rebuild(node, [core])


def _complement(node: Node, depth: int) -> Node | None:
    """``1 - node``, for elements picked from a symmetric distribution function."""
    if node.op in _SYMMETRIC:
        return elementwise(node.op, -node.args[0])
    inner = _complement(node.args[0], depth - 1) if depth and node.op in _MOVES else None
    return None if inner is None else rebuild(node, [inner, *node.args[1:]])


def _split(node: Node, depth: int, known: dict[Node, Split | None]) -> Split | None:
    if node.is_constant:
        return Split(node, zeros(node.shape), False)
    if node not in known and depth:
        known[node] = _of_cdf(node) or _of_parts(node, lambda arg: _split(arg, depth - 1, known))
    return known.get(node)


def _of_cdf(node: Node) -> Split | None:
    if not node.args:
        return None
    x = node.args[0]
    if node.op in _SYMMETRIC:
        return _of_symmetric(node.op, x)
    if node.op is ops.TANH:
        whole, rest, _ = _of_symmetric(ops.EXPIT, 2 * x)
        return Split(2 * whole - 1, 2 * rest)
    if node.op is ops.EXPM1:
        return Split(f.where(x < -1, -1.0, 0.0), f.where(x < -1, f.exp(x), node))
    if node.op is ops.EXP and _is_log_tail(x, _DEEPEST // 2):
        return Split(f.where(x > -1, 1.0, 0.0), f.where(x > -1, f.expm1(x), node))
    if node.op is ops.SUBTRACT and x.number == 1 and node.args[1].op is ops.EXP:
        return Split(x, -node.args[1])
    return None


def _of_symmetric(op: ops.Op, x: Node) -> Split:
    below = x < 0
    tail = elementwise(op, f.where(below, x, -x))
    return Split(f.where(below, 0.0, 1.0), f.where(below, tail, -tail))


def _is_log_tail(node: Node, depth: int) -> bool:
    if node.op in _LOG_TAILS or (node.op is ops.NEGATIVE and node.args[0].op is ops.EXP):
        return True
    # These are what a distribution's guards put around its formula.
    is_guard = node.op is ops.ADD and node.args[1].core.op is ops.WHERE
    if not (depth and (is_guard or node.op in (ops.WHERE, ops.BROADCAST))):
        return False
    return any(_is_log_tail(arg, depth - 1) for arg in node.args)


def _is_stepwise(node: Node) -> bool:
    """Whether it is a constant, or a choice between two, as a sign is."""
    return all(part.is_constant for part in (node.args[1:] if node.op is ops.WHERE else [node]))


def _of_parts(node: Node, split: Callable[[Node], Split | None]) -> Split | None:
    """Of an operation that is linear in some of its arguments."""
    args, linear = node.args, range(len(node.args))
    if node.op in _MOVES or (node.op is ops.DIVIDE and args[1].is_constant):
        linear = range(1)
    elif node.op is ops.WHERE or (node.op is ops.MULTIPLY and _is_stepwise(args[0])):
        linear = range(1, len(args))
    elif node.op not in (ops.ADD, ops.SUBTRACT, ops.NEGATIVE, ops.ASSEMBLE):
        return None
    parts = {}
    for place in linear:
        # A branch may be a series for small values, which has nothing to split off.
        small = Split(zeros(node.shape), args[place], False) if node.op is ops.WHERE else None
        if (part := split(args[place]) or small) is None:
            return None
        parts[place] = part
    is_cdf = any(part.is_cdf for part in parts.values())
    if not is_cdf:
        return None
    whole, rest = (
        rebuild(node, [parts[i][side] if i in parts else arg for i, arg in enumerate(args)])
        for side in (0, 1)
    )
    return Split(whole, rest)
