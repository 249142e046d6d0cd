"""Normal effects that sum to zero, and those that resemble their neighbours on a map.

The conditional autoregression is from Besag (1974), and its intrinsic limit from Besag, York and
Mollié (1991).
"""

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from bayesmc import graph as g
from bayesmc.errors import ModelError

from . import supports
from .base import AnyLength, Arrays, Distribution, Shape
from .neighbours import read_adjacency
from .special import LOG_SQRT_2PI
from .supports.base import Expr
from .supports.zero_sum import ZeroSum


def _log_normal(squares: Expr, rank: int, scale: Expr) -> Expr:
    return -0.5 * squares / np.square(scale) - rank * (np.log(scale) + LOG_SQRT_2PI)


class ZeroSumNormal(AnyLength):
    """Vectors that sum to zero: independent ``Normal(0, scale)`` entries less their mean.

    It suits the effects of a factor beside an intercept. The length n of the last axis comes from
    the variable's shape.

    Parameters
    ----------
    scale : array_like
        One number for each vector. Each entry has variance scale² (1 − 1/n).

    Examples
    --------
    >>> @bm.model
    ... def week(m):
    ...     m.prior("weekday", bm.ZeroSumNormal(1), shape=7)
    >>> np.allclose(week().simulate(seed=1)["weekday"].values.sum(axis=-1), 0)
    True
    """

    parameters = {"scale": supports.positive}
    support = ZeroSum()

    def __init__(self, scale: Any = 1.0) -> None:
        super().__init__(scale=scale)

    def log_density(self, x: Expr) -> Expr:
        return _log_normal(np.sum(np.square(x), axis=-1), x.shape[-1] - 1, self.scale)

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        return params["scale"][..., None] * self.support.centre(rng.standard_normal(shape))


class OnMap(Distribution):
    """A vector with an entry for each region of an adjacency matrix."""

    def __init__(self, adjacency: Any, **params: Any) -> None:
        self.neighbours = read_adjacency(self.family, adjacency)
        # A table's rows and columns may have to be put in the order of the regions' labels.
        is_labelled = hasattr(type(adjacency), "columns") or hasattr(type(adjacency), "dims")
        self._order = g.as_node(adjacency if is_labelled else np.arange(self.neighbours.size))
        super().__init__(**params)

    @property
    def fixed_arrays(self) -> dict[str, g.Node]:
        return {"adjacency": self._order}

    def with_fixed_arrays(self, arrays: Mapping[str, g.Node]) -> Self:
        other = copy.copy(self)
        if arrays["adjacency"] is not self._order:
            other._order = arrays["adjacency"]
            other.neighbours = read_adjacency(self.family, other._order.value)
        return other

    @property
    def event_shape(self) -> Shape:
        return (self.neighbours.size,)

    def _settings(self) -> list[str]:
        return [f"adjacency={self.neighbours!r}"]


class ICAR(OnMap):
    """The intrinsic conditional autoregression: spatial effects with precision (D − W) / scale².

    W is `adjacency`, and D has its row sums on the diagonal. The values sum to exactly zero on each
    connected part of the map, so a region with no neighbour is always zero.

    Parameters
    ----------
    adjacency : array_like or sparse matrix
        Symmetric, with 1 or a positive weight for neighbours and 0 elsewhere.
    scale : array_like
        Positive. It sets the size of differences between neighbours, and is not the standard
        deviation of an effect.

    References
    ----------
    Besag, York and Mollié (1991). Bayesian image restoration, with two applications in spatial
    statistics. Annals of the Institute of Statistical Mathematics 43.

    Examples
    --------
    >>> @bm.model
    ... def disease_map(m, W, expected, cases=None):
    ...     field = m.prior("field", bm.ICAR(W, m.prior("scale", bm.HalfNormal(1))))
    ...     m.observe("cases", bm.Poisson(expected * np.exp(field)), cases)
    >>> W = np.eye(5, k=1) + np.eye(5, k=-1)  # five regions in a row
    >>> disease_map(W, expected=8).simulate(100, seed=1)["cases"].shape
    (1, 100, 5)
    """

    parameters = {"scale": supports.positive}

    def __init__(self, adjacency: Any, scale: Any = 1.0) -> None:
        super().__init__(adjacency, scale=scale)

    @property
    def support(self) -> ZeroSum:
        return self.neighbours.zero_sums

    def log_density(self, x: Expr) -> Expr:
        graph = self.neighbours
        rank = graph.size - self.support.n_parts
        return _log_normal(graph.roughness(x), rank, self.scale) + graph.log_root_pseudo_determinant

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        pinned = self.neighbours.triangle.draw(rng, shape, self.neighbours.pinned_entries)
        return params["scale"][..., None] * self.support.centre(pinned)


class CAR(OnMap):
    """The proper conditional autoregression: mean zero, and precision (D − alpha W) / scale².

    W is `adjacency`, and D has its row sums on the diagonal.

    Parameters
    ----------
    adjacency : array_like or sparse matrix
        As for `ICAR`, but every region needs a neighbour.
    alpha : array_like
        Strictly between −1 and 1. Given the rest, an entry has `alpha` times the mean of its
        neighbours as its own mean.
    scale : array_like
        Given the rest, an entry has variance scale² over its row sum. The ``tau`` of PyMC is 1 /
        scale².

    References
    ----------
    Besag (1974). Spatial interaction and the statistical analysis of lattice systems. Journal of
    the Royal Statistical Society B 36.

    Examples
    --------
    >>> pair = bm.CAR([[0, 1], [1, 0]], alpha=0.9)
    >>> alike, unlike = pair.log_density([[1, 1], [1, -1]]).value
    >>> print((alike - unlike).round(3))
    1.8
    """

    parameters = {"alpha": supports.Interval(-1, 1, closed=False), "scale": supports.positive}
    support = supports.real_vector

    def __init__(self, adjacency: Any, alpha: Any, scale: Any = 1.0) -> None:
        super().__init__(adjacency, alpha=alpha, scale=scale)
        if len(islands := np.flatnonzero(self.neighbours.degrees == 0)):
            raise ModelError(
                f"CAR: region {islands[0]} has no neighbour ({len(islands)} in all), so its "
                "variance would be infinite; join it to the nearest region, or leave it out and "
                "give it a Normal of its own"
            )

    def log_density(self, x: Expr) -> Expr:
        graph, alpha = self.neighbours, self.alpha
        own = np.sum(graph.degrees * np.square(x), axis=-1)
        squares = (1 - alpha) * own + alpha * graph.roughness(x)
        log_determinant = graph.log_determinant(np.where(np.abs(alpha) < 1, alpha, 0.0))
        return _log_normal(squares, graph.size, self.scale) + log_determinant / 2

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        graph, alpha = self.neighbours, params["alpha"][..., None]
        return params["scale"][..., None] * graph.triangle.draw(rng, shape, alpha, graph.entries)
