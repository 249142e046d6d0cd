"""Rewrites that suit the hardware, made just before scheduling."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from .. import graph as g
from ..graph import Node, ops
from . import dense
from .loop_motion import lightened
from .schedule import in_registers


def prepare(outputs: Sequence[Node], exact_division: bool, hot: bool = False) -> list[Node]:
    """Lighten scans, expand small matrix products, and trade divisions for multiplications."""
    order = g.toposort(outputs)
    if any(node.op is ops.SCAN for node in order):
        order = g.toposort(outputs := _with_light_scans(outputs, order))
    exact = set(order) if exact_division else _before_a_jump(order)
    inverted = {n.args[1] for n in order if n.op is ops.DIVIDE and n.args[0].number == 1}

    def rule(node: Node, args: list[Node]) -> Node | None:
        if node.op is ops.MATMUL and not dense.suits(node):
            return _product(*args)
        if node.op is ops.CHOLESKY_INVERSE and not dense.suits(node):
            root = g.solve_triangular(args[0], np.eye(len(node)))
            return g.where(np.tri(len(node)), _product(g.transpose(root), root), 0.0)
        if node.op is ops.MATVEC and in_registers(node.args[0], hot):
            return g.reduce_sum(args[0] * args[1], 1)
        if node.op is ops.POWER and _shares_its_logarithm(args[0]):
            return g.elementwise(ops.EXP, g.times(args[1], g.elementwise(ops.LOG, args[0])))
        if node.op is ops.DIVIDE and node not in exact and node.args[0].number != 1:
            divisor = node.args[1]
            if divisor.op is ops.BROADCAST or divisor.is_constant or divisor in inverted:
                return args[0] * (1 / args[1])
        return None

    return g.transform(outputs, rule)


def _with_light_scans(outputs: Sequence[Node], order: Sequence[Node]) -> list[Node]:
    wanted: dict[Node, set[int]] = defaultdict(set)
    for node in order:
        if node.op is ops.OUTPUT:
            wanted[node.args[0]].add(node.attrs[0])

    def rule(node: Node, args: list[Node]) -> list[Node | None] | None:
        return lightened(node.attrs[0], args, wanted[node]) if node.op is ops.SCAN else None

    return g.transform(outputs, rule)


def _shares_its_logarithm(base: Node) -> bool:
    """Whether a base is repeated, and is an exponential or the like: positive, and never a whole
    number whose powers would have to be exact."""
    return base.op is ops.BROADCAST and not base.is_constant and 0 < base.range[0] < 1e-300


def _product(a: Node, b: Node) -> Node:
    return g.reduce_sum(a[..., None] * b[..., None, :, :], -2)


def _before_a_jump(order: Sequence[Node]) -> set[Node]:
    """Nodes whose last bit may matter: 49 / 49 is 1, but the floor of 49 * (1 / 49) is 0."""
    exact: set[Node] = set()
    for node in reversed(order):
        if node in exact or node.op.jumps or node.op in (ops.SCAN, ops.EXTERNAL):
            exact.update(node.args)
        elif node.op in (ops.GATHER, ops.SCATTER_ADD):
            exact.add(node.args[1])
        elif node.op is ops.WHERE:
            exact.add(node.args[0])
    return exact
