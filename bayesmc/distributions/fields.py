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
    """Independent `Normal(0, scale)` entries less their mean, along the last axis.

    Each of n entries then has variance scale² (1 − 1/n). The length comes from the variable's
    shape, and `scale` is one number for each vector.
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
    """The intrinsic autoregression, with precision (D − W) / scale².

    W is `adjacency`: dense or SciPy sparse, symmetric, with 1 or a positive weight for neighbours.
    D has its row sums on the diagonal. The values sum to zero on each connected part, so a region
    with no neighbour is always zero.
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
    """The proper conditional autoregression, with mean zero and precision (D − alpha W) / scale².

    W is `adjacency`, as for `ICAR`, but every region needs a neighbour. `alpha` lies between −1
    and 1: given the rest, an entry has `alpha` times the mean of its neighbours as its own mean.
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
