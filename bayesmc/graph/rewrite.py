"""Rebuilding a graph with some nodes replaced, simplifying on the way."""

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from . import ops
from .build import make, make_outputs
from .elementwise import elementwise
from .lookup import gather, scatter_add
from .node import Node
from .reductions import reduce_max, reduce_sum
from .shapes import as_node, assemble, cut, reshape, spread, transpose
from .traversal import toposort


def _eliminate(node: Node, a: Node, b: Node) -> list[Node]:
    return make_outputs(node.op, (a, b), [b.shape, (), ()])


def _scan(node: Node, *args: Node) -> list[Node]:
    return make_outputs(node.op, args, node.attrs[0].result_shapes, node.attrs)


_CONSTRUCTORS: dict[ops.Op, Callable[..., Any]] = {
    ops.BROADCAST: lambda node, x: spread(x, node.shape, node.attrs),
    ops.RESHAPE: lambda node, x: reshape(x, node.shape),
    ops.TRANSPOSE: lambda node, x: transpose(x, node.attrs),
    ops.SLICE: lambda node, x: cut(x, node.attrs, node.shape),
    ops.ASSEMBLE: lambda node, *pieces: assemble(node.shape, pieces, *node.attrs),
    ops.GATHER: lambda node, vector, index: gather(vector, index),
    ops.SCATTER_ADD: lambda node, values, index: scatter_add(values, index, node.size),
    ops.SUM: lambda node, x: reduce_sum(x, node.attrs),
    ops.MAX: lambda node, x: reduce_max(x, node.attrs),
    ops.ELIMINATE: _eliminate,
    ops.SCAN: _scan,
    ops.OUTPUT: lambda node, results: results[node.attrs[0]],
}


def rebuild(node: Node, args: Sequence[Any]) -> Any:
    """The operation of `node` on other arguments; a list if it has several results."""
    if all(map(operator.is_, args, node.args)):
        return node
    if node.op.ufunc is not None:
        return elementwise(node.op, *args)
    if node.op in _CONSTRUCTORS:
        return _CONSTRUCTORS[node.op](node, *args)
    return make(node.op, tuple(args), node.shape, node.attrs)


def transform(outputs: Sequence[Node], rule: Callable[[Node, list[Any]], Any]) -> list[Node]:
    """Rebuild from the leaves up. ``rule(node, new_args)`` gives a replacement, or None."""
    new: dict[Node, Any] = {}
    for node in toposort(outputs):
        args = [new[arg] for arg in node.args]
        replacement = rule(node, args)
        new[node] = rebuild(node, args) if replacement is None else replacement
    return [new[output] for output in outputs]


def substitute(
    outputs: Sequence[Node], replacements: Mapping[Node, Any], same_shapes: bool = True
) -> list[Node]:
    """`outputs` with nodes replaced, all at once. Shapes may change under elementwise work only."""
    new: dict[Node, Any] = {}
    for node in toposort(outputs, stop=replacements):
        if node in replacements:
            new[node] = as_node(replacements[node])
            if same_shapes and new[node].shape != node.shape:
                raise ValueError(f"{node!r} cannot be replaced by {new[node]!r}")
        else:
            new[node] = rebuild(node, [new[arg] for arg in node.args])
    return [new[output] for output in outputs]
