"""Walking a graph without recursion, so that depth is no limit."""

from collections.abc import Container, Iterable, Iterator
from typing import Any

from . import ops
from .node import Node


def toposort(outputs: Iterable[Node], stop: Container[Node] = ()) -> list[Node]:
    """Every node under `outputs`, arguments first. Nodes in `stop` are listed but not entered."""
    order: list[Node] = []
    seen: set[Node] = set()
    stack: list[tuple[Any, Iterator[Node]]] = [(None, iter(outputs))]
    while stack:
        for node in stack[-1][1]:
            if node not in seen:
                seen.add(node)
                if node.args and node not in stop:
                    stack.append((node, iter(node.args)))
                    break
                order.append(node)
        else:
            order.append(stack.pop()[0])
    order.pop()  # which stood for the outputs
    return order


def placeholders(outputs: Iterable[Node]) -> list[Node]:
    """The inputs that `outputs` depend on."""
    return [node for node in toposort(outputs) if node.op is ops.PLACEHOLDER]


def dependents(order: Iterable[Node], sources: Iterable[Node]) -> set[Node]:
    """`sources`, and the nodes of a topological `order` that depend on any of them."""
    reached = set(sources)
    for node in order:
        if not reached.isdisjoint(node.args):
            reached.add(node)
    return reached
