"""Which loops become passes, and how they are cut up. Nothing here depends on the cores."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ...graph import Node, ops
from ..products import block_length
from ..schedule import FusedLoop, streamed_args
from ..unit import Unit
from ..values import VIEWS

#: Past this many, a further caller saves next to no reading.
MOST_CALLERS = 8

# Estimated nanoseconds: what repays waking a thread, and taking a chunk.
_SHORTEST_PASS, _SHORTEST_CHUNK = 1e5, 2e4
# Each chunk has its own sums, which the caller must add up alone.
_MOST_CHUNKS, _FEWEST_ROWS = 128, 256
_PLAIN_BLOCK = 512

# Sharing blocks pays if the data overflow a core's own cache, and reading them at a typical speed
# takes at least this share of the time spent computing.
_LEAST_SHARED_BYTES, _BYTES_PER_NANOSECOND, _LEAST_READING = 6e6, 20, 0.75
# The share of a call that must go on such passes before it is worth more threads than cores.
_LEAST_SHARED_COST = 0.75


@dataclass(frozen=True)
class Plan:
    rows: int  # in a block
    blocks: int
    blocks_per_chunk: int
    shared_bytes: int  # zero if callers go each on their own

    @property
    def chunks(self) -> int:
        return math.ceil(self.blocks / self.blocks_per_chunk)

    @classmethod
    def of(cls, loop: FusedLoop, computing: float) -> Plan | None:
        """None if a loop with so many nanoseconds of `computing` is better left in line."""
        data, length = _data_bytes(loop), max(loop.domain)
        reading = data / _BYTES_PER_NANOSECOND if data >= _LEAST_SHARED_BYTES else 0
        nanoseconds = max(computing, reading)
        rows = block_length(loop.matrices, length) if loop.matrices else _PLAIN_BLOCK
        if nanoseconds < _SHORTEST_PASS or rows >= length:
            return None
        blocks, chunks = math.ceil(length / rows), min(nanoseconds / _SHORTEST_CHUNK, _MOST_CHUNKS)
        per_chunk = math.ceil(max(blocks / chunks, _FEWEST_ROWS / rows))
        return cls(rows, blocks, per_chunk, data if reading > _LEAST_READING * computing else 0)


def _data_bytes(loop: FusedLoop) -> int:
    read = [*loop.matrices, *(arg for node in loop.members for arg in streamed_args(node))]
    # A constant and its transpose are two nodes over one piece of memory.
    sizes = {
        node if node.array is None else node.array.ctypes.data: node.size
        for node in map(_viewed, read)
        if node.op in (ops.CONSTANT, ops.PLACEHOLDER)
    }
    return 8 * sum(sizes.values())


def _viewed(node: Node) -> Node:
    while node.op in VIEWS:
        node = node.args[0]
    return node


def calls_worth_sharing(unit: Unit) -> int:
    """How many calls at once would gain by sharing, and need less memory than the data."""
    # What a user's function costs is not known.
    if unit.external_calls or unit.shared_cost < _LEAST_SHARED_COST * unit.cost:
        return 1
    return max(1, min(unit.shared_bytes // (8 * unit.scratch_size), MOST_CALLERS))
