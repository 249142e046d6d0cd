"""Integrands that average over part of the randomness exactly (Rao, 1945; Blackwell, 1947).

Replacing f by its conditional mean g = E[f | X] keeps the expectation and, by the law of total
variance, removes E[Var(f | X)]. An integrand that also knows that conditional variance lets
`expect` report the whole gain over sampling f itself.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...arguments import count
from ..calls import Draws, arguments, batch_size, call, require, rows
from ..inputs import as_sampler

Function = Callable[..., Any]

MAX_NODES = 1000


class RaoBlackwell:
    """An integrand for `expect` that is the conditional mean of a noisier one, in closed form.

    Parameters
    ----------
    mean : callable
        The conditional mean, as a function of what is still drawn.
    variance : callable, optional
        The conditional variance. It serves only to report the variance reduction.

    References
    ----------
    Blackwell (1947). Conditional expectation and unbiased sequential estimation. Annals of
    Mathematical Statistics 18.

    Examples
    --------
    >>> no_claim = mc.RaoBlackwell(lambda rate: np.exp(-rate))  # of a Poisson count, given its rate
    >>> round(mc.expect(no_claim, stats.expon(), seed=1).value, 1)
    0.5
    """

    name = "Rao–Blackwellised"

    def __init__(self, mean: Function, variance: Function | None = None) -> None:
        self._mean, self._variance = mean, variance

    def __call__(self, *x: np.ndarray) -> np.ndarray:
        return self.moments(x, None)[0]

    def moments(self, x: Draws, shape: tuple[int, ...] | None) -> tuple[np.ndarray, Any]:
        """The conditional mean and variance at each draw."""
        mean = call(self._mean, x, "the integrand", shape=shape)
        if self._variance is None:
            return mean, 0.0
        variance = call(self._variance, x, "the conditional variance", shape=mean.shape[1:])
        require("the conditional variance", variance, variance >= 0, "it cannot be negative")
        return mean, variance


class Quadrature(RaoBlackwell):
    """An integrand ``fn(*x, y)`` for `expect`, with y integrated out by quadrature.

    The rule is Gauss–Hermite for samplers built on normals, the exact sum for `Discrete`, and
    otherwise Gauss–Legendre on the unit cube. `expect` compares it with a finer rule, and warns if
    the difference matters beside the Monte Carlo error.

    Parameters
    ----------
    fn : callable
        Takes the draws x and then y, each along a first axis.
    over : distribution
        That of y, or a tuple of them for several arguments.
    nodes : int
        Nodes in each coordinate of y; at most 1,000.

    Examples
    --------
    >>> inner = mc.Quadrature(lambda x, y: (x + y) ** 2, mc.Gaussian())
    >>> round(mc.expect(inner, mc.Box(), seed=1).value, 1)  # exactly 4 / 3
    1.3
    """

    name = "partial quadrature"

    def __init__(self, fn: Function, over: Any, nodes: int = 16) -> None:
        sampler, nodes = as_sampler(over), count("nodes", nodes)
        if nodes > MAX_NODES:
            raise ValueError(f"nodes must be at most {MAX_NODES:,}, not {nodes:,}")
        self._fn = fn
        self._rule = sampler.rule(nodes)
        # About twice as many nodes in all, however many coordinates there are.
        finer = max(round(nodes * 2 ** (1 / (sampler.dim or 1))), nodes + 1)
        self._finer_rule = sampler.rule(finer)

    def moments(self, x: Draws, shape: tuple[int, ...] | None) -> tuple[np.ndarray, Any]:
        return self._integrate(x, shape, *self._rule)

    def errors(self, x: Draws) -> np.ndarray:
        """The rule's result at each draw, less that of a finer rule."""
        return self.moments(x, None)[0] - self._integrate(x, None, *self._finer_rule)[0]

    def _integrate(
        self, x: Draws, shape: tuple[int, ...] | None, nodes: Draws, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        n, means, variances = len(arguments(x)[0]), [], []
        width = sum(np.size(part) for part in arguments(x)) / n + np.prod(shape or 1)
        size = batch_size(width * len(weights))
        for start in range(0, n, size):
            draw, node = np.indices((min(size, n - start), len(weights))).reshape(2, -1)
            grid = arguments(rows(x, start + draw)) + arguments(rows(nodes, node))
            values = call(self._fn, grid, "the integrand", shape=shape)
            values = values.reshape(-1, len(weights), *values.shape[1:])
            means.append(np.tensordot(values, weights, axes=(1, 0)))
            squares = (values - means[-1][:, None]) ** 2
            variances.append(np.tensordot(squares, weights, axes=(1, 0)))
        return np.concatenate(means), np.concatenate(variances)
