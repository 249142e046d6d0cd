"""Vectors that sum to zero."""

import numpy as np

from bayesmc import graph as g

from .arrays import TOLERANCE
from .base import Expr, Shape, Support, is_given


class ZeroSum(Support):
    """Vectors that sum to zero, or whose entries do so in each of the parts numbered by `parts`.

    The map is the Householder reflection that takes the last axis of a part to its constant
    direction. It keeps lengths, so a density on the set is one of the coordinates too.
    """

    event_ndim = 1

    def __init__(self, parts: np.ndarray | None = None) -> None:
        self.parts = None if parts is None or not parts.any() else parts
        self.n_parts = 1 if parts is None else int(parts.max()) + 1

    def _sums(self, x: Expr, positions: np.ndarray | slice = slice(None)) -> Expr:
        if self.parts is None:
            return np.sum(x, axis=-1, keepdims=True)
        return g.sum_by_group(x, self.parts[positions], self.n_parts)

    def layout(self, length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each entry: its part, the last entry of that part, and the size of that part."""
        parts = np.zeros(length, dtype=int) if self.parts is None else self.parts
        last = np.zeros(self.n_parts, dtype=int)
        np.maximum.at(last, parts, np.arange(length))
        return parts, last[parts], np.bincount(parts)[parts]

    def contains(self, value: Expr) -> Expr:
        return np.all(np.abs(self._sums(value)) <= TOLERANCE * self._sums(np.abs(value)), axis=-1)

    def guard(self, value: Expr) -> Expr:
        # On a variable's own value, a test would cost time and hide that the density is normal.
        return g.as_node(True) if is_given(ZeroSum) else self.contains(value)

    def flaw(self, value: np.ndarray) -> str | None:
        return f"it sums to {value.sum():.6g}" if self.parts is None else None

    def free_shape(self, shape: Shape) -> Shape:
        return (*shape[:-1], shape[-1] - self.n_parts)

    def constrain(self, free: Expr) -> tuple[Expr, Expr]:
        length = free.shape[-1] + self.n_parts
        parts, last, sizes = self.layout(length)
        is_free = last != np.arange(length)
        weights = 1 / (np.sqrt(sizes) + sizes * is_free)
        sums = self._sums(free, is_free)
        if self.parts is None:
            padded: Expr = np.concatenate([free, np.zeros(sums.shape)], axis=-1)
        else:
            padded, sums = g.sum_by_group(free, np.flatnonzero(is_free), length), sums[..., parts]
        return padded - weights * sums, g.as_node(0.0)

    def unconstrain(self, value: Expr) -> Expr:
        _, last, sizes = self.layout(value.shape[-1])
        kept = np.flatnonzero(last != np.arange(len(last)))
        return value[..., kept] - value[..., last[kept]] / (np.sqrt(sizes[kept]) + 1)

    def centre(self, values: np.ndarray) -> np.ndarray:
        """The nearest vectors in the set."""
        parts, _, sizes = self.layout(values.shape[-1])
        vector = g.placeholder(parts.shape)
        centred = vector - self._sums(vector)[parts] / sizes
        rows = values.reshape(-1, len(parts))
        return g.evaluate_batch([centred], {vector: rows})[0].reshape(values.shape)

    def __str__(self) -> str:
        return "a vector that sums to zero" + " on each connected part" * (self.parts is not None)
