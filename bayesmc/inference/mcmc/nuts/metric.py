"""The metric: a guess Σ at the posterior's covariance, and the inverse of the mass matrix.

Every metric here is Σ = S (I + U (Λ - I) Uᵀ) S. The diagonal S holds each entry's scale, the
orthonormal columns of U are some directions in the scaled space, and Λ holds the variances along
them. No directions make a diagonal metric, a few a low-rank one, and all of them a dense one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....jit import compiled
from ..structs import Matrix, Struct, Vector
from .lanes import WIDTH, entry, groups_in, load, padded, padded_zeros, row, spread, start, store


class Operator(Struct):
    """The map ``diagonal * x + outer @ inner @ x``. Without `inner`, `outer` applies to x itself.

    A matrix is stored in panels: each row here holds eight of its rows, column after column.
    """

    diagonal: Vector
    inner: Matrix
    outer: Matrix
    between: Vector  # room for ``inner @ x``

    def on_rows(self, size: int) -> Callable[[np.ndarray], np.ndarray]:
        """The same map in NumPy, for rows of `size` entries with no padding."""
        diagonal = self.diagonal[:size]
        if not self.outer.size:
            return lambda rows: rows * diagonal
        outer = _from_panels(self.outer)[:size].T
        if not self.inner.size:
            return lambda rows: rows * diagonal + rows @ outer
        inner = _from_panels(self.inner)[: len(outer)].T
        return lambda rows: rows * diagonal + rows @ inner @ outer


@compiled
def _panel_times(panel: int, columns: int, vector: int) -> Any:
    # Four sums, so that an addition need not wait for the one before.
    a = b = c = d = spread(0.0)
    j = 0
    while j + 4 <= columns:
        a += load(panel, j) * spread(entry(vector, j))
        b += load(panel, j + 1) * spread(entry(vector, j + 1))
        c += load(panel, j + 2) * spread(entry(vector, j + 2))
        d += load(panel, j + 3) * spread(entry(vector, j + 3))
        j += 4
    while j < columns:
        a += load(panel, j) * spread(entry(vector, j))
        j += 1
    return (a + b) + (c + d)


@compiled
def apply(operator: Operator, vector: int, result: int) -> None:
    """Write the operator times one padded vector into another."""
    diagonal, groups = start(operator.diagonal), operator.diagonal.size // WIDTH
    inner, outer = operator.inner, operator.outer
    if outer.shape[1] == 0:
        for i in range(groups):
            store(result, i, load(diagonal, i) * load(vector, i))
        return
    source = start(operator.between) if inner.shape[0] else vector
    for i in range(inner.shape[0]):
        store(source, i, _panel_times(row(inner, i), inner.shape[1] // WIDTH, vector))
    for i in range(groups):
        product = _panel_times(row(outer, i), outer.shape[1] // WIDTH, source)
        store(result, i, load(diagonal, i) * load(vector, i) + product)


def product_cost(size: int, rank: np.ndarray) -> np.ndarray:
    """Roughly the nanoseconds that `rank` directions add to a product with the metric."""
    multiplications = np.minimum(size * groups_in(size), _low_rank_multiplications(size, rank))
    return multiplications * np.where(multiplications < 2**14, 0.6, 2.0)  # in cache, or not


def _low_rank_multiplications(size: int, rank: np.ndarray | int) -> np.ndarray | int:
    return size * -(-rank // WIDTH) + rank * groups_in(size)


@dataclass(frozen=True)
class Metric:
    scales: np.ndarray
    directions: np.ndarray
    variances: np.ndarray

    @classmethod
    def diagonal(cls, scales: np.ndarray) -> "Metric":
        return cls(scales, np.zeros((len(scales), 0)), np.zeros(0))

    def install(self, covariances: list[Operator], roots: list[Operator]) -> None:
        """Make each of `covariances` Σ, and each of `roots` an R with R Rᵀ = Σ⁻¹."""
        scales, directions = self.scales, self.directions
        scaled = scales[:, None] * directions
        _fill(covariances, scales**2, scaled * (self.variances - 1), scaled.T)
        shrunk = directions / scales[:, None] * (self.variances**-0.5 - 1)
        _fill(roots, 1 / scales, shrunk, directions.T)


def identity(size: int) -> Operator:
    nothing = np.zeros((0, 0))
    return Operator(diagonal=padded(np.ones(size)), inner=nothing, outer=nothing, between=[])


def _fill(
    operators: list[Operator], diagonal: np.ndarray, outer: np.ndarray, inner: np.ndarray
) -> None:
    size, rank = outer.shape
    if _low_rank_multiplications(size, rank) >= size * groups_in(size):
        outer, inner = outer @ inner, inner[:0]
    outer, inner = _panels(outer), _panels(inner)
    for operator in operators:
        operator.diagonal[:size] = diagonal
        # Each has its own copy, since a checkpoint is restored in place.
        operator.outer, operator.inner = padded(outer), padded(inner)
        if operator.between.size < rank:
            operator.between = padded_zeros(rank)


def _from_panels(panels: np.ndarray) -> np.ndarray:
    columns = panels.shape[1] // WIDTH
    return panels.reshape(-1, columns, WIDTH).transpose(0, 2, 1).reshape(-1, columns)


def _panels(matrix: np.ndarray) -> np.ndarray:
    if not matrix.size:
        return np.zeros((0, 0))
    columns, groups = matrix.shape[1], groups_in(len(matrix))
    panels = padded(matrix.T).reshape(columns, groups, WIDTH).transpose(1, 0, 2)
    return panels.reshape(groups, columns * WIDTH)
