"""Moving work out of a scan, to where it is done for all the steps at once, in vectors.

Only the recurrence must go step by step. What reads no carry can be done before the loop: in the
loop of a gradient that is the whole forward step and its slopes. What no carry reads can be done
after it, from the stacks of the carries: the sums for the gradient of the closure, above all.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence

from .. import graph as g
from ..codegen.engine import vector_width
from ..graph import Node, ops
from ..graph.batching import batched, can_batch
from ..graph.loops import Loop, close_loop
from . import arithmetic
from .schedule import in_registers
from .values import VIEWS

# Estimated nanoseconds. A move must save so many for each number that it sends through memory, and
# so many in all to repay its compiling. By hand, on the recursions of benchmarks/scans.py.
_GAIN_PER_NUMBER, _LEAST_GAIN = 3.0, 800.0
_MOST_NUMBERS = 2**23  # sent in all, which bounds the memory


def lightened(
    loop: Loop, args: Sequence[Node], wanted: Collection[int]
) -> list[Node | None] | None:
    """The `wanted` results of a scan, from a lighter loop. None if little would be gained."""
    has_few_steps = loop.length < 2 * vector_width()
    if has_few_steps or loop.stops or (loop.solver and loop.solver.max_steps):
        return None
    first, sequences, closure = loop.split_arguments(args)
    per_step = dict(enumerate((*loop.emitted, *loop.carry), start=len(first)))
    stacked = {position: node for position, node in per_step.items() if position in wanted}
    order = g.toposort([*loop.next_carry, *stacked.values()])
    pinned = g.dependents(order, (node for node in order if not _can_move(node)))

    added = _increments(loop, order, pinned, stacked.values())
    kept = [position for position in range(len(first)) if position not in added]
    carries = {loop.carry[position]: first[position] for position in kept}
    following = [loop.next_carry[position] for position in kept]
    recurrence = set(g.toposort(following))
    later = {
        k: node for k, node in stacked.items() if node not in recurrence and node not in pinned
    }
    later |= {position: node for position, node in added.items() if position in wanted}
    emitted = {position: node for position, node in stacked.items() if position not in later}

    results = [*following, *emitted.values()]
    remaining = g.toposort(results)
    stepwise = g.dependents(remaining, [*carries, *pinned]) & set(remaining)
    read = [*results, *(arg for node in remaining if node in stepwise for arg in node.args)]
    earlier = [*dict.fromkeys(_source(node) for node in read if node not in stepwise)]
    earlier = [node for node in earlier if node.args and not node.is_constant]
    recorded = [node for node in g.placeholders(later.values()) if node in carries]

    gain = _nanoseconds(node for node in order if node not in stepwise)
    traffic = sum(node.size for node in (*earlier, *recorded))
    pays = gain >= _GAIN_PER_NUMBER * traffic and gain * loop.length >= _LEAST_GAIN
    if not (carries and pays) or traffic * loop.length > _MOST_NUMBERS:
        return None

    items = dict(zip(loop.items, sequences, strict=True))
    inputs = items | {
        inner: outer[None] for inner, outer in zip(loop.closure, closure, strict=True)
    }
    stand_ins = {node: g.placeholder(node.shape) for node in earlier}
    items |= zip(stand_ins.values(), _all_steps(earlier, inputs, loop), strict=True)
    replacements = stand_ins | dict(zip(loop.closure, closure, strict=True))
    body = g.substitute([*results, *recorded], replacements)
    last, stacks = close_loop(
        carries, items, body[: len(kept)], body[len(kept) :], loop.length, loop.reverse
    )
    inputs |= zip(recorded, stacks[len(emitted) :], strict=True)
    found = dict(zip([*kept, *emitted], [*last, *stacks], strict=False))
    for position, stack in zip(later, _all_steps([*later.values()], inputs, loop), strict=True):
        found[position] = first[position] + g.reduce_sum(stack, 0) if position in added else stack
    return [found.get(position) for position in range(len(loop.result_shapes))]


def _can_move(node: Node) -> bool:
    """Longer arrays fill vectors as they are."""
    is_leaf = not node.args or node.is_constant
    return is_leaf or (can_batch(node) and all(in_registers(n, True) for n in (node, *node.args)))


def _increments(
    loop: Loop, order: Sequence[Node], pinned: Collection[Node], stacked: Iterable[Node]
) -> dict[int, Node]:
    """What each step adds to those carries that are mere running sums, by position."""
    reads = [*loop.next_carry, *stacked, *(arg for node in order for arg in node.args)]
    counts = Counter(reads)
    found = {}
    for position, (old, new) in enumerate(zip(loop.carry, loop.next_carry, strict=True)):
        is_sum = new.op in (ops.ADD, ops.SUBTRACT) and counts[old] == counts[new] == 1
        if is_sum and new not in pinned and new.args[0] is old:
            found[position] = new.args[1] if new.op is ops.ADD else -new.args[1]
        elif is_sum and new not in pinned and new.args[1] is old and new.op is ops.ADD:
            found[position] = new.args[0]
    return found


def _source(node: Node) -> Node:
    while node.op in VIEWS:
        node = node.args[0]
    return node


def _all_steps(nodes: Sequence[Node], inputs: dict[Node, Node], loop: Loop) -> list[Node]:
    stacks = batched(nodes, inputs, loop.length)
    assert stacks is not None
    return stacks


def _nanoseconds(nodes: Iterable[Node]) -> float:
    return sum(n.size * arithmetic.nanoseconds(n.op, 1) for n in nodes if n.op.ufunc is not None)
