"""Independent numbers, given that they come out in increasing order.

The density is the product of theirs, divided by the chance of that order. The chance is 1/n! for
identically distributed numbers, has a closed form for two normals, and is found by quadrature for
any others with fixed parameters.
"""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from bayesmc import graph as g
from bayesmc.errors import ModelError

from .base import AnyLength, Arrays, Distribution, Shape
from .composite import Composite, params_of, same_throughout
from .continuous import Normal
from .inversion import flatten
from .ordering import Ordering
from .supports.arrays import Increasing
from .supports.base import Expr
from .supports.scalars import Interval
from .truncated import Truncated


class Ordered(AnyLength, Composite):
    """Vectors of independent entries, conditioned to increase along the last axis.

    It suits cutpoints, and the means of a mixture, whose labels it stops from switching.

    Parameters
    ----------
    dist : Distribution
        Continuous, of single numbers. The length is that of its parameters' last axis, or else
        comes from the variable's shape.
    normalize : bool
        False restricts the density to increasing vectors without rescaling it, as an ordered
        parameter does in Stan; it then counts as improper. That is needed where the entries'
        parameters differ and depend on unknowns, except for two normals.

    Examples
    --------
    >>> @bm.model
    ... def thresholds(m):
    ...     m.prior("cuts", bm.Ordered(bm.Uniform(0, 4)), shape=3)
    >>> thresholds().simulate(seed=1)["cuts"].mean(("chain", "draw")).values.round()
    array([1., 2., 3.])
    """

    def __init__(self, dist: Distribution, *, normalize: bool = True) -> None:
        self.normalize = normalize
        self._orderings: dict[bytes, Ordering] = {}
        super().__init__({"dist": dist})
        self.proper = self.proper and normalize
        self._identical = all(
            same_throughout(node, dist._event_axes(name)) for name, node in dist.params.items()
        )
        self._size = dist.batch_shape[-1:] if dist.batch_shape[-1:] != (1,) else ()
        self._fixed_log_chance = self._integrate() if self._needs_quadrature() else None

    @property
    def dist(self) -> Distribution:
        return self.parts["dist"]

    def _check_parts(self) -> None:
        self.require_valid()  # the chance of the order is worked out at once
        if not isinstance(self.dist.support, Interval):
            raise ModelError(
                f"Ordered needs a continuous distribution of single numbers, not {self.dist.family}"
            )

    def _axes_taken(self) -> int:
        return 1

    def _settings(self) -> list[str]:
        return [] if self.normalize else ["normalize=False"]

    @property
    def support(self) -> Increasing:
        return Increasing(self.dist.support)

    def _with(self, params: Mapping[str, Expr]) -> Self:
        other = super()._with(params)
        if self._fixed_log_chance is not None and all(n.is_constant for n in params.values()):
            other._fixed_log_chance = other._integrate()
        return other

    def _is_normal_pair(self) -> bool:
        return type(self.dist) is Normal and self._size == (2,)

    def _needs_quadrature(self) -> bool:
        return self.proper and not self._identical and not self._is_normal_pair()

    def _integrate(self) -> np.ndarray:
        """The log chance of increasing order for each vector in the batch."""
        unknown = [name for name, node in self.dist.params.items() if not node.is_constant]
        if unknown or not self.dist.has_cdf:
            cause = f"{unknown[0]} depends on unknowns" if unknown else "it has no log_cdf"
            raise ModelError(
                f"Ordered cannot normalise entries with different {self.dist.family} "
                f"distributions, because {cause}; give all entries the same parameters, or pass "
                "normalize=False to restrict the density without rescaling it, as Stan does"
            )
        params = {name: node.value for name, node in self.dist.params.items()}
        shape = self.batch_shape or (1,)
        found = [self._ordering(shape, params, i).log_probability for i in range(math.prod(shape))]
        if min(found) == -np.inf:
            raise ModelError(
                f"the entries of {self!r} can never be in increasing order; widen their supports"
            )
        return np.reshape(found, self.batch_shape)

    def _ordering(self, batch: Shape, params: Arrays, index: int) -> Ordering:
        (size,) = self._size
        rows = flatten(self.dist, (*batch, size), params, index * size + np.arange(size))
        key = b"".join(values.tobytes() for values in rows.values())
        if key not in self._orderings:
            self._orderings[key] = Ordering(self.dist, rows, size)
        return self._orderings[key]

    def _log_chance(self, size: int) -> Any:
        if not self.proper:
            return 0.0
        if self._identical:
            return -math.lgamma(size + 1)
        if self._is_normal_pair():
            loc, scale = (np.broadcast_to(p, self.dist.shape) for p in self.dist.params.values())
            spread = np.sqrt(np.sum(np.square(scale), axis=-1))
            return g.log_ndtr((loc[..., 1] - loc[..., 0]) / spread)
        return self._fixed_log_chance

    def log_density(self, x: Expr) -> Expr:
        x = np.broadcast_to(x, (*self._result_shape(x), x.shape[-1]))
        return np.sum(self.dist.log_density(x), axis=-1) - self._log_chance(x.shape[-1])

    def sample(self, rng: np.random.Generator, n: int, shape: Shape, params: Arrays) -> np.ndarray:
        return Composite.sample(self.for_shape(shape), rng, n, shape, params)

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        params = params_of("dist", params)
        if self._identical:
            return np.sort(self.dist.draw(rng, shape, params), axis=-1)
        if self._is_normal_pair():
            return _draw_normal_pair(rng, shape, params)
        # The parameters are fixed, so the draws fall into a few groups that share them.
        count = math.prod(shape[:-1])
        rows = flatten(self.dist, shape, params, np.arange(math.prod(shape)))
        keys = np.hstack([values.reshape(count, -1) for values in rows.values()])
        out, todo = np.empty((count, shape[-1])), np.arange(count)
        while todo.size:
            alike = np.all(keys[todo] == keys[todo[0]], axis=1)
            out[todo[alike]] = self._ordering(shape[:-1], params, todo[0]).draw(rng, alike.sum())
            todo = todo[~alike]
        return out.reshape(shape)


def _draw_normal_pair(rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
    """The gap from a truncated normal, and then the first entry given the gap."""
    (loc, next_loc), (scale, next_scale) = (
        np.moveaxis(np.broadcast_to(params[name], shape), -1, 0) for name in ("loc", "scale")
    )
    mean_gap, spread = next_loc - loc, np.hypot(scale, next_scale)
    positive = {"dist.loc": mean_gap, "dist.scale": spread, "low": np.zeros(())}
    gap = Truncated(Normal(), low=0).draw(rng, shape[:-1], positive)
    first = rng.normal(loc - (scale / spread) ** 2 * (gap - mean_gap), scale * next_scale / spread)
    return np.stack([first, first + gap], axis=-1)
