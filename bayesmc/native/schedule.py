"""Grouping nodes into fused loops.

Whatever needs no loop runs as soon as it can. When only loops are left, the smallest runs, taking
with it every node of its shape that it makes ready. The loop over the data therefore waits until
it can do the most, and a density and its gradient usually share a single pass.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from ..graph import Node, Shape, ops, toposort

#: Arrays up to this size live in registers, one scalar each, and need no loop.
TINY = 4
_MOST_UNROLLED = TINY**3  # the terms of a product of matrices


def in_registers(node: Node, hot: bool) -> bool:
    """In `hot` code, which a scan repeats, so do matrices whose rows would not fill a vector."""
    return node.size <= TINY or (hot and node.size <= _MOST_UNROLLED and max(node.shape) <= TINY)


@dataclass(frozen=True)
class FusedLoop:
    domain: Shape
    members: list[Node]
    #: The members that something outside the loop reads.
    escaping: set[Node]

    @property
    def matrices(self) -> list[Node]:
        return [node.args[0] for node in self.members if node.op is ops.MATVEC]


def runs_down_columns(product: Node) -> bool:
    """Whether a matrix-vector product is vectorised along its result, as a tall one is."""
    matrix = product.args[0]
    rows, columns = matrix.shape
    if rows != columns:
        return rows > columns
    return matrix.value.strides[0] == 8 if matrix.is_constant else matrix.op is ops.TRANSPOSE


def reduces(node: Node) -> bool:
    """Whether a member's value exists only once its loop has ended."""
    return node.op in (ops.SUM, ops.MAX) or (node.op is ops.MATVEC and not runs_down_columns(node))


def streamed_args(node: Node) -> tuple[Node, ...]:
    """The arguments that a member reads only at the loop's current position."""
    return node.args[len(_whole_args(node)) :]


def _whole_args(node: Node) -> tuple[Node, ...]:
    if node.op is ops.MATVEC:
        return node.args if runs_down_columns(node) else node.args[:1]
    return node.args[:1] if node.op is ops.GATHER else ()


def _domain(node: Node, hot: bool) -> Shape | None:
    if node.op is ops.MATVEC:
        return node.shape if runs_down_columns(node) else node.args[1].shape
    if node.op in (ops.SUM, ops.MAX):
        node = node.args[0]
    elif node.op.ufunc is None and node.op is not ops.GATHER:
        return None
    return None if in_registers(node, hot) else node.shape


def schedule(outputs: Sequence[Node], hot: bool = False) -> list[Node | FusedLoop]:
    order = toposort(outputs)
    position = {node: index for index, node in enumerate(order)}
    domains = {node: _domain(node, hot) for node in order}
    users: dict[Node, list[Node]] = defaultdict(list)
    for node in order:
        for arg in dict.fromkeys(node.args):
            users[arg].append(node)
    unfinished = {node: len(set(node.args)) for node in order}
    wanted = set(outputs)
    immediate = [position[node] for node in order if not node.args]
    waiting: dict[Shape, list[Node]] = defaultdict(list)
    finished: set[Node] = set()
    steps: list[Node | FusedLoop] = []

    def finish(nodes: list[Node]) -> None:
        finished.update(nodes)
        for user in (user for node in nodes for user in users[node]):
            unfinished[user] -= 1
            if unfinished[user] == 0 and user not in finished:
                if (domain := domains[user]) is None:
                    heapq.heappush(immediate, position[user])
                else:
                    waiting[domain].append(user)

    def can_join(node: Node, in_flight: set[Node]) -> bool:
        return finished.issuperset(_whole_args(node)) and all(
            arg in finished or arg in in_flight for arg in streamed_args(node)
        )

    while immediate or waiting:
        if immediate:
            node = order[heapq.heappop(immediate)]
            steps.append(node)
            finish([node])
            continue
        domain = min(waiting, key=math.prod)
        members = waiting.pop(domain)
        joined, in_flight = set(members), set()
        for member in members:  # grows as it is walked
            if not reduces(member):
                in_flight.add(member)
                for user in users[member]:
                    if user not in joined and domains[user] == domain and can_join(user, in_flight):
                        joined.add(user)
                        members.append(user)
        members.sort(key=position.__getitem__)
        escaping = {n for n in members if n in wanted or not joined.issuperset(users[n])}
        steps.append(FusedLoop(domain, members, escaping))
        finish(members)
    return steps
