"""A likelihood that can be simulated from but not evaluated."""

import copy
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from bayesmc import graph as g
from bayesmc.errors import ModelError

from .base import Arrays, Distribution, Shape
from .checks import as_parameter, show
from .supports.base import Expr


class Simulator(Distribution):
    """A likelihood that can be simulated from but not evaluated, for `abc`.

    Parameters
    ----------
    fn : callable
        ``fn(rng, *params)`` returns one data set, in the shape of the observed data. Take all
        randomness from `rng`.
    *params : array_like
        Those that depend on unknowns reach `fn` as floats or float arrays, and fixed ones as they
        were given.
    vectorized : bool
        The former get a leading axis with an entry for each simulation, and `fn` returns that many
        data sets.

    Examples
    --------
    >>> def longest_waits(rng, mean):
    ...     return rng.exponential(mean, size=(3, 20)).max(axis=1)
    >>> @bm.model
    ... def queue(m, y):
    ...     m.observe("y", bm.Simulator(longest_waits, m.prior("mean", bm.Gamma(2, 1))), y)
    >>> queue([6.1, 4.8, 9.0]).simulate(100, seed=1)["y"].shape
    (1, 100, 3)
    """

    has_density = False

    def __init__(self, fn: Callable[..., Any], *params: Any, vectorized: bool = False) -> None:
        if not callable(fn):
            raise ModelError(f"Simulator takes a function fn(rng, *params) first, not {fn!r}")
        self.fn, self.vectorized = fn, vectorized
        self._data_shape: Shape = ()
        given = {f"params[{i}]": value for i, value in enumerate(params)}
        self.params = {key: as_parameter(self.family, key, value) for key, value in given.items()}
        self.batch_shape = ()
        # An integer must stay one, to serve as a size or an index.
        self._fixed = {
            key: self.params[key].value if isinstance(value, g.Node) else copy.deepcopy(value)
            for key, value in given.items()
            if self.params[key].is_constant
        }

    @property
    def event_shape(self) -> Shape:
        return self._data_shape

    @property
    def can_draw(self) -> bool:
        return True

    def for_shape(self, shape: Shape) -> Self:
        other = copy.copy(self)
        other._data_shape = tuple(shape)
        return other

    def _event_axes(self, name: str) -> int:
        return self.params[name].ndim  # each reaches `fn` whole

    def _settings(self) -> list[str]:
        return [getattr(self.fn, "__name__", type(self.fn).__name__)]

    def log_density(self, x: Expr) -> Expr:
        raise ModelError("a Simulator has no density; fit a model that holds one with bm.abc")

    def sample(self, rng: np.random.Generator, n: int, shape: Shape, params: Arrays) -> np.ndarray:
        varying = {
            name: np.array(np.broadcast_to(params[name], (n, *node.shape)), dtype=float)
            for name, node in self.params.items()
            if name not in self._fixed
        }
        if self.vectorized:
            return self._run(rng, varying, (n, *shape))
        out = np.empty((n, *shape))
        for i in range(n):
            out[i] = self._run(rng, {name: values[i] for name, values in varying.items()}, shape)
        return out

    def _run(self, rng: np.random.Generator, varying: Arrays, shape: Shape) -> np.ndarray:
        arguments = [varying[key] if key in varying else self._fixed[key] for key in self.params]
        try:
            result = np.asarray(self.fn(rng, *arguments), dtype=float)
        except Exception as error:
            error.add_note(f"The simulator was given {', '.join(map(show, arguments))}.")
            raise
        if result.ndim == 0 and np.isnan(result):  # a bare NaN stands for a failed data set
            return np.full(shape, np.nan)
        if result.shape != shape and not self._fits_one_number(result.shape, shape):
            advice = "one data set for each row of its parameters" if self.vectorized else "them"
            raise ModelError(
                f"the simulator returned shape {result.shape} where {shape} was needed; give the "
                f"observed data, and make it return {advice} in the same shape"
            )
        return result.reshape(shape)

    def _fits_one_number(self, found: Shape, wanted: Shape) -> bool:
        """Whether the shapes differ only in how a data set of a single number is wrapped."""
        lead = int(self.vectorized)
        return found[:lead] == wanted[:lead] and {*found[lead:], *wanted[lead:]} == {1}
