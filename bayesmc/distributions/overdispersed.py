"""Binomial and multinomial counts whose probabilities vary from one observation to the next."""

from typing import Any

import numpy as np

from bayesmc import graph as g
from bayesmc.errors import ModelError

from . import supports
from .base import Arrays, Distribution, Shape
from .bounded import TwoTailed
from .incomplete import Tails
from .multivariate import Dirichlet
from .special import log_rising_excess
from .supports.arrays import Counts, Vectors
from .supports.base import Expr

# The tails add up every term.
_MOST_TRIALS = 100_000


def _log_term(count: Expr, alpha: Expr, total: Expr) -> Expr:
    """log(Γ(alpha + count) / (Γ(alpha) count! total^count)), accurate however large alpha is."""
    return log_rising_excess(alpha, count) + count * np.log(alpha / total) - g.lgamma(count + 1)


class BetaBinomial(TwoTailed):
    """Overdispersed successes, 0 … n, in trials that share a probability from ``Beta(a, b)``.

    Parameters
    ----------
    n : array_like
        The number of trials.
    a, b : array_like
        Positive. The mean is n a / (a + b), and two trials have correlation 1 / (a + b + 1).

    Examples
    --------
    >>> np.exp(bm.BetaBinomial(3, 1, 1).log_density([0, 1, 2, 3]).value)
    array([0.25, 0.25, 0.25, 0.25])
    """

    parameters = {"n": supports.counts, "a": supports.positive, "b": supports.positive}

    def __init__(self, n: Any, a: Any, b: Any) -> None:
        super().__init__(n=n, a=a, b=b)

    @property
    def support(self) -> supports.Integers:
        return supports.Integers(0, self.n)

    def log_density(self, x: Expr) -> Expr:
        total = self.a + self.b
        sides = _log_term(x, self.a, total) + _log_term(self.n - x, self.b, total)
        return sides + g.lgamma(self.n + 1) - log_rising_excess(total, self.n)

    def _log_tails(self, x: Expr) -> Tails:
        if not self.n.range[1] <= _MOST_TRIALS:
            raise ModelError(
                f"the CDF of {self.family} needs a fixed n of at most {_MOST_TRIALS:,}"
            )
        shape = (1,) * (x.ndim - len(self.batch_shape)) + self.batch_shape
        counts = np.add.outer(np.arange(self.n.range[1] + 1), np.zeros(shape))
        terms = self.log_density(counts)
        lower, upper = (np.where(side, terms, -np.inf) for side in (counts <= x, counts > x))
        return g.logsumexp(lower, axis=0), g.logsumexp(upper, axis=0)

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        return rng.binomial(params["n"].astype(np.int64), rng.beta(params["a"], params["b"], shape))


class DirichletMultinomial(Distribution):
    """Overdispersed counts in categories: a `Multinomial` with probabilities from a `Dirichlet`.

    Parameters
    ----------
    n : array_like
        The total, to which each vector sums.
    alpha : array_like
        A positive concentration for each category, along the last axis. The larger their sum, the
        nearer it is to a multinomial.

    Examples
    --------
    >>> np.exp(bm.DirichletMultinomial(3, [1, 1, 1]).log_density([[3, 0, 0], [1, 1, 1]]).value)
    array([0.1, 0.1])
    """

    parameters = {"n": supports.counts, "alpha": Vectors(supports.positive)}

    def __init__(self, n: Any, alpha: Any) -> None:
        super().__init__(n=n, alpha=alpha)

    @property
    def support(self) -> Counts:
        return Counts(self.n)

    def log_density(self, x: Expr) -> Expr:
        total = np.sum(self.alpha, axis=-1)
        cells = np.sum(_log_term(x, self.alpha, total[..., None]), axis=-1)
        return cells + g.lgamma(self.n + 1) - log_rising_excess(total, self.n)

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        p = Dirichlet(np.ones(shape[-1])).draw(rng, shape, params)
        return rng.multinomial(params["n"].astype(np.int64), p, shape[:-1])
