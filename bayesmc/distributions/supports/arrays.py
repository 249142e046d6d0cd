"""Supports of vectors and matrices, which occupy the last axes of an array."""

from typing import Any

import numpy as np

from bayesmc import graph as g

from .base import Expr, Shape, Support, everywhere, is_finite, nowhere
from .scalars import Integers, Interval

# Identities such as "sums to 1" hold to this accuracy, which single-precision data can meet.
TOLERANCE = 1e-6


def _reverse_cumsum(x: Expr) -> Expr:
    return np.cumsum(x[..., ::-1], axis=-1)[..., ::-1]


def _zero_column(x: Expr) -> np.ndarray:
    return np.zeros((*x.shape[:-1], 1))


class Vectors(Support):
    """Vectors, along the last axis, whose entries each lie in one set.

    Parameters
    ----------
    element : Support
        The set of each entry.

    Examples
    --------
    >>> class Waits(bm.Distribution):
    ...     support = bm.supports.Vectors(bm.supports.positive)
    ...     def log_density(self, x):
    ...         return -np.sum(x, axis=-1)
    >>> Waits().log_density([[1, 2], [1, -2]]).value
    array([ -3., -inf])
    """

    event_ndim = 1

    def __init__(self, element: Support) -> None:
        self.element = element
        self.discrete = element.discrete

    def contains(self, value: Expr) -> Expr:
        inside = self.element.contains(value)
        return np.all(inside, axis=-1) if inside.ndim else inside

    def representable(self, value: Any) -> Any:
        return self.element.representable(value)

    def known_part(self) -> "Vectors":
        return Vectors(self.element.known_part())

    def constrain(self, free: Expr) -> tuple[Expr, Expr]:
        return self.element.constrain(free)

    def unconstrain(self, value: Expr) -> Expr:
        return self.element.unconstrain(value)

    def __str__(self) -> str:
        return f"a vector in which each entry is {self.element}"


class StartingIn(Support):
    """Vectors whose first `count` entries lie in an interval."""

    event_ndim = 1

    def __init__(self, element: Interval, count: int) -> None:
        self.element, self.count = element, count

    def contains(self, value: Expr) -> Expr:
        return Vectors(self.element).contains(value[..., : self.count])

    def known_part(self) -> "StartingIn":
        return StartingIn(self.element.known_part(), self.count)

    def constrain(self, free: Expr) -> tuple[Expr, Expr]:
        start, log_jacobian = self.element.constrain(free[..., : self.count])
        return np.concatenate([start, free[..., self.count :]], axis=-1), log_jacobian

    def unconstrain(self, value: Expr) -> Expr:
        start = self.element.unconstrain(value[..., : self.count])
        return np.concatenate([start, value[..., self.count :]], axis=-1)

    def __str__(self) -> str:
        first = "first entry is" if self.count == 1 else f"first {self.count} entries are each"
        return f"a vector whose {first} {self.element}"


class Counts(Support):
    """Vectors of counts that add up to `total`, or to anything if that is None."""

    discrete = True
    event_ndim = 1

    def __init__(self, total: Expr | None) -> None:
        self.total = total

    def contains(self, value: Expr) -> Expr:
        inside = np.all(Integers(0).contains(value), axis=-1)
        return inside if self.total is None else inside & (np.sum(value, axis=-1) == self.total)

    def known_part(self) -> "Counts":
        return self if self.total is None or self.total.is_constant else Counts(None)

    def __str__(self) -> str:
        return "a vector of whole numbers, none negative, that add up to n"


class Simplex(Support):
    """Probability vectors: the softmax of K − 1 coordinates in an orthonormal (Helmert) basis of
    the vectors that sum to zero, so that no entry is treated differently from the others."""

    event_ndim = 1

    def __init__(self, *, closed: bool = True) -> None:
        self.closed = closed

    def contains(self, value: Expr) -> Expr:
        signs = Interval(0, closed=self.closed).contains(value)
        return np.all(signs, axis=-1) & (np.abs(np.sum(value, axis=-1) - 1) <= TOLERANCE)

    def flaw(self, value: np.ndarray) -> str | None:
        if not abs(value.sum() - 1) > TOLERANCE:
            return None
        return (
            f"its entries sum to {value.sum():.7g}. To make them sum to 1, divide them by their "
            "sum, or let the last be 1 minus the others"
        )

    def free_shape(self, shape: Shape) -> Shape:
        return (*shape[:-1], shape[-1] - 1)

    def constrain(self, free: Expr) -> tuple[Expr, Expr]:
        size, zero = free.shape[-1] + 1, _zero_column(free)
        if size == 1:
            return g.as_node(zero + 1), g.as_node(0.0)
        j = np.arange(1.0, size)
        step = free / np.sqrt(j * (j + 1))
        rises = np.concatenate([_reverse_cumsum(step), zero], axis=-1)
        falls = np.concatenate([zero, j * step], axis=-1)
        log_value = g.log_softmax(rises - falls, axis=-1)
        # As exp(log p), so that a density's log(p) cancels and survives underflow.
        return np.exp(log_value), np.sum(log_value) + 0.5 * np.log(size) * zero.size

    def unconstrain(self, value: Expr) -> Expr:
        j, logs = np.arange(1.0, value.shape[-1]), np.log(value)
        return (np.cumsum(logs, axis=-1)[..., :-1] - j * logs[..., 1:]) / np.sqrt(j * (j + 1))

    def __str__(self) -> str:
        entries = "non-negative" if self.closed else "positive"
        return f"a vector of {entries} numbers that sum to 1"


class Increasing(Support):
    """Increasing vectors with entries in an interval.

    With bounds that the entries share, the unconstrained coordinates are the log gaps between
    neighbours, or the simplex of gaps if both bounds are finite. Otherwise each entry in turn is
    placed between its predecessor and the lowest upper bound still to come.
    """

    event_ndim = 1

    def __init__(self, element: Interval | None = None) -> None:
        self.element = element or Interval()

    def contains(self, value: Expr) -> Expr:
        inside = Vectors(self.element).contains(value)
        if value.shape[-1] < 2:
            return inside
        return inside & np.all(value[..., 1:] >= value[..., :-1], axis=-1)

    def known_part(self) -> "Increasing":
        return Increasing(self.element.known_part())

    def constrain(self, free: Expr) -> tuple[Expr, Expr]:
        low, high = self.element.low, self.element.high
        match self._shared_bounds() if free.shape[-1] > 1 else None:
            case (False, False):
                steps = np.concatenate([free[..., :1], np.exp(free[..., 1:])], axis=-1)
                return np.cumsum(steps, axis=-1), np.sum(free[..., 1:])
            case (True, False):
                return low + np.cumsum(np.exp(free), axis=-1), np.sum(free)
            case (False, True):
                return high - _reverse_cumsum(np.exp(free)), np.sum(free)
            case (True, True):
                gaps, log_jacobian = Simplex().constrain(free)
                width = np.broadcast_to(high - low, free.shape)
                value = low + width * np.cumsum(gaps[..., :-1], axis=-1)
                return np.minimum(value, high), log_jacobian + np.sum(np.log(width))
        entries: list[Any] = [-np.inf]
        log_jacobian = g.as_node(0.0)
        for k in range(free.shape[-1]):
            entry, term = self._room(free.shape, k, entries[-1]).constrain(free[..., k])
            entries.append(entry)
            log_jacobian = log_jacobian + term
        return np.stack(entries[1:], axis=-1), log_jacobian

    def unconstrain(self, value: Expr) -> Expr:
        first, last = value[..., :1], value[..., -1:]
        gaps = value[..., 1:] - value[..., :-1]
        low, high = self.element.low, self.element.high
        match self._shared_bounds() if value.shape[-1] > 1 else None:
            case (False, False):
                return np.concatenate([first, np.log(gaps)], axis=-1)
            case (True, False):
                return np.log(np.concatenate([first - low, gaps], axis=-1))
            case (False, True):
                return np.log(np.concatenate([gaps, high - last], axis=-1))
            case (True, True):
                return Simplex().unconstrain(
                    np.concatenate([first - low, gaps, high - last], axis=-1)
                )
        rooms = [
            self._room(value.shape, k, value[..., k - 1] if k else -np.inf)
            for k in range(value.shape[-1])
        ]
        return np.stack([room.unconstrain(value[..., k]) for k, room in enumerate(rooms)], axis=-1)

    def _shared_bounds(self) -> tuple[bool, ...] | None:
        """Which of the two bounds are finite, if that and their values are the same throughout."""
        present = []
        for bound in (self.element.low, self.element.high):
            finite = is_finite(bound)
            if bound.shape[-1:] not in ((), (1,)) or not (everywhere(finite) or nowhere(finite)):
                return None
            present.append(everywhere(finite))
        return tuple(present)

    def _room(self, shape: Shape, k: int, previous: Any) -> Interval:
        low = np.broadcast_to(self.element.low, shape)[..., k]
        high = np.broadcast_to(self.element.high, shape)[..., k:]
        return Interval(np.maximum(low, previous), np.min(high, axis=-1))

    def __str__(self) -> str:
        return f"an increasing vector in which each entry is {self.element}"


class CorrelationCholesky(Support):
    """Cholesky factors of correlation matrices.

    Each coordinate is the inverse tanh of a partial correlation, which takes its share of what
    the earlier entries of its row have left of the row's unit length.
    """

    event_ndim = 2

    def contains(self, value: Expr) -> Expr:
        unit_rows = np.abs(np.sum(np.square(value), axis=-1) - 1) <= TOLERANCE
        return CholeskyFactors().contains(value) & np.all(unit_rows, axis=-1)

    def free_shape(self, shape: Shape) -> Shape:
        return (*shape[:-2], shape[-1] * (shape[-1] - 1) // 2)

    def constrain(self, free: Expr) -> tuple[Expr, Expr]:
        count, zero = free.shape[-1], _zero_column(free)
        dim = round((1 + np.sqrt(1 + 8 * count)) / 2)
        if dim == 1:
            return g.as_node(zero[..., None] + 1), g.as_node(0.0)
        position = np.full((dim, dim), count)
        position[np.tril_indices(dim, -1)] = np.arange(count)

        def lower_triangle(x: Expr) -> Expr:
            return np.concatenate([x, zero], axis=-1)[..., position]

        log_slope = np.log(4) + g.log_expit(2 * free) + g.log_expit(-2 * free)  # log(1 − tanh²)
        used = lower_triangle(log_slope)
        log_left = 0.5 * (np.cumsum(used, axis=-1) - used)
        value = (lower_triangle(np.tanh(free)) + np.eye(dim)) * np.exp(log_left)
        return value, np.sum(log_slope) + np.sum(log_left * np.tri(dim, k=-1))

    def unconstrain(self, value: Expr) -> Expr:
        rows, columns = np.tril_indices(value.shape[-1], -1)
        left = _reverse_cumsum(np.square(value))
        return np.arcsinh(value[..., rows, columns] / np.sqrt(left[..., rows, columns + 1]))

    def __str__(self) -> str:
        return "a lower-triangular matrix with a positive diagonal and rows of length 1"


def diagonal(matrices: Expr) -> Expr:
    """The diagonal of each matrix in a stack."""
    index = np.arange(matrices.shape[-1])
    return matrices[..., index, index]


class Matrices(Support):
    """Matrices of finite numbers."""

    event_ndim = 2

    def __str__(self) -> str:
        return "a matrix of finite numbers"


class SquareMatrices(Matrices):
    """Square matrices. Those without a map from unconstrained space are for parameters only."""


class SymmetricMatrices(SquareMatrices):
    def contains(self, value: Expr) -> Expr:
        spread = np.sqrt(diagonal(value))
        asymmetry = np.abs(value - np.swapaxes(value, -1, -2))
        symmetric = asymmetry <= TOLERANCE * spread[..., :, None] * spread[..., None, :]
        return np.all(symmetric, axis=(-2, -1))

    def flaw(self, value: np.ndarray) -> str | None:
        spread = np.sqrt(np.abs(np.diagonal(value)))
        uneven = np.abs(value - value.T) > TOLERANCE * np.outer(spread, spread)
        if not uneven.any():
            return None
        i, j = np.argwhere(uneven)[0].tolist()
        is_factor = not (np.triu(value, 1).any() and np.tril(value, -1).any())
        return (
            f"it is not symmetric: entry ({i}, {j}) is {value[i, j]:.6g} and entry ({j}, {i}) is "
            f"{value[j, i]:.6g}" + ". A lower Cholesky factor goes in chol=" * is_factor
        )

    def __str__(self) -> str:
        return "a symmetric matrix with no negative diagonal entry"


class CholeskyFactors(SquareMatrices):
    """Lower-triangular matrices with a positive diagonal."""

    def contains(self, value: Expr) -> Expr:
        inside = np.all(diagonal(value) > 0, axis=-1)
        if value.shape[-1] < 2:
            return inside
        rows, columns = np.triu_indices(value.shape[-1], 1)
        return inside & np.all(value[..., rows, columns] == 0, axis=-1)

    def flaw(self, value: np.ndarray) -> str | None:
        if not np.triu(value, 1).any():
            return None
        if not np.tril(value, -1).any():
            return "it is upper triangular. Transpose it"
        is_whole = np.allclose(value, value.T)
        return "it has entries above the diagonal" + ". A covariance goes in cov=" * is_whole

    def __str__(self) -> str:
        return "a lower-triangular matrix with a positive diagonal, as np.linalg.cholesky gives"


class PositiveDefinite(SymmetricMatrices):
    """Symmetric positive-definite matrices, by the Cholesky factor with its diagonal logged."""

    def contains(self, value: Expr) -> Expr:
        # The factor is the node that the density uses too, so it is computed once.
        definite = diagonal(g.cholesky(value)) > 0
        return super().contains(value) & np.all(definite, axis=-1)

    def free_shape(self, shape: Shape) -> Shape:
        return (*shape[:-2], shape[-1] * (shape[-1] + 1) // 2)

    def constrain(self, free: Expr) -> tuple[Expr, Expr]:
        dim = round((np.sqrt(1 + 8 * free.shape[-1]) - 1) / 2)
        position = np.zeros((dim, dim), int)
        position[np.tril_indices(dim)] = np.arange(free.shape[-1])
        logs = free[..., np.diag(position)]
        # Each row is in units of its diagonal entry, so that the coordinates have no units.
        unit = np.where(np.tri(dim, k=-1), free[..., position], np.eye(dim))
        root = np.exp(logs)[..., None] * unit
        return root @ root.mT, np.sum((dim + 1) * logs + np.log(2))

    def unconstrain(self, value: Expr) -> Expr:
        root, (rows, columns) = g.cholesky(value), np.tril_indices(value.shape[-1])
        scales = root[..., rows, rows]
        return np.where(rows == columns, np.log(scales), root[..., rows, columns] / scales)

    def __str__(self) -> str:
        return "a symmetric positive-definite matrix"
