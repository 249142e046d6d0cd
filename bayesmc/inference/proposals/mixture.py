"""Mixtures of normal densities on the unconstrained space."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

_IN_CACHE = 2**15  # numbers


def log_sum_exp(terms: np.ndarray, axis: int = 0, *, rough: bool = False) -> np.ndarray:
    """SciPy's function of this name takes several times as long, and is slow to import.

    With `rough` the result is good to about 1e-7, and the exponentials take a fifth of the time.
    """
    largest = np.max(terms, axis=axis, keepdims=True)
    largest = np.where(np.isfinite(largest), largest, 0)
    with np.errstate(divide="ignore", over="ignore"):
        scaled = np.exp(terms - largest, dtype=np.float32 if rough else None)
        return np.log(scaled.sum(axis=axis, dtype=float)) + largest.squeeze(axis)


@dataclass(frozen=True)
class NormalMixture:
    """Component k has share ``shares[k]``, mean ``means[k]`` and covariance R Rᵀ for its root R."""

    shares: np.ndarray
    means: np.ndarray
    roots: np.ndarray

    @classmethod
    def single(cls, mean: np.ndarray, root: np.ndarray) -> Self:
        return cls(np.ones(1), mean[None], root[None])

    @classmethod
    def blend(cls, parts: Sequence[tuple[float, Self]]) -> Self:
        """A mixture of mixtures, each with its share."""
        shares = np.concatenate([share * part.shares for share, part in parts])
        return cls(
            shares / shares.sum(),
            np.concatenate([part.means for _, part in parts]),
            np.concatenate([part.roots for _, part in parts]),
        )

    def __len__(self) -> int:
        return len(self.shares)

    @property
    def dim(self) -> int:
        return self.means.shape[1]

    @cached_property
    def whiteners(self) -> np.ndarray:
        """The inverse of each root."""
        widths = np.linalg.norm(self.roots, axis=2)
        return np.linalg.inv(self.roots / widths[:, :, None]) / widths[:, None, :]

    @cached_property
    def log_heights(self) -> np.ndarray:
        """Each component's weighted log density at its own mean."""
        log_volumes = np.linalg.slogdet(self.roots)[1] + self.dim * np.log(2 * np.pi) / 2
        return np.log(self.shares) - log_volumes

    def distances(self, points: np.ndarray) -> np.ndarray:
        """Squared Mahalanobis distances, a row per component and a column per point."""
        columns = np.ascontiguousarray(points.T)
        distances = np.empty((len(self), len(points)))
        step = max(_IN_CACHE // max(points.size, 1), 1)
        for first in range(0, len(self), step):
            some = slice(first, first + step)
            whitened = self.whiteners[some] @ (columns - self.means[some, :, None])
            np.einsum("kij,kij->kj", whitened, whitened, out=distances[some])
        return distances

    def coloured(self, k: int, standard: np.ndarray) -> np.ndarray:
        """Points of component k, from rows of standard normal values."""
        return self.means[k] + standard @ self.roots[k].T

    def log_terms(self, points: np.ndarray) -> np.ndarray:
        """Each component's weighted log density, laid out like `distances`."""
        return self.log_heights[:, None] - self.distances(points) / 2

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return log_sum_exp(self.log_terms(points))

    def hull(self) -> Self:
        """The one normal with this mixture's mean and covariance."""
        mean = self.shares @ self.means
        spreads = np.concatenate([self.roots, (self.means - mean)[:, :, None]], axis=2)
        covariance = np.einsum("k,kij,klj->il", self.shares, spreads, spreads)
        return self.single(mean, square_root(covariance))


@dataclass(frozen=True)
class PartlyDiagonal(NormalMixture):
    """A mixture in the leading entries, times independent normals in the many that follow."""

    centre: np.ndarray
    scales: np.ndarray

    @cached_property
    def _leading(self) -> NormalMixture:
        return NormalMixture(self.shares, self.means, self.roots)

    @property
    def dim(self) -> int:
        return self._leading.dim + len(self.scales)

    @cached_property
    def log_heights(self) -> np.ndarray:
        return self._leading.log_heights - np.log(np.sqrt(2 * np.pi) * self.scales).sum()

    def distances(self, points: np.ndarray) -> np.ndarray:
        first, rest = np.hsplit(points, [self._leading.dim])
        return self._leading.distances(first) + np.square((rest - self.centre) / self.scales).sum(1)

    def coloured(self, k: int, standard: np.ndarray) -> np.ndarray:
        first, rest = np.hsplit(standard, [self._leading.dim])
        return np.hstack([self._leading.coloured(k, first), self.centre + self.scales * rest])


def square_root(covariance: np.ndarray) -> np.ndarray:
    """A root of full rank, even of a covariance that is badly scaled or singular."""
    widths = np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 1e-200))
    eigenvalues, vectors = np.linalg.eigh(covariance / widths[..., :, None] / widths[..., None, :])
    return widths[..., :, None] * vectors * np.sqrt(np.maximum(eigenvalues, 1e-13))[..., None, :]
