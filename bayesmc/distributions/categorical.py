"""Distributions over K categories, which are numbered from 0."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesmc import graph as g

from . import supports
from .base import Arrays, Distribution, Shape
from .bounded import TwoTailed
from .checks import one_of
from .incomplete import Tails
from .links import logits_of
from .special import HUGE, log_difference, log_poisson_term
from .supports.arrays import Counts, Increasing, Vectors
from .supports.base import Expr
from .supports.scalars import Extended


def pick(table: Expr, index: Expr) -> Expr:
    """`table[..., index]`, with the leading axes of `table` broadcast against those of `index`."""
    index = np.floor(np.clip(index, 0, table.shape[-1] - 1))  # the support's guard does the rest
    if table.ndim == 1:
        return g.take(table, index, 0)
    shape = np.broadcast_shapes(table.shape[:-1], index.shape)
    table = np.broadcast_to(table, (*shape, table.shape[-1]))
    return g.take_along_axis(table, np.broadcast_to(index, shape)[..., None], -1)[..., 0]


def draw_categories(rng: np.random.Generator, weights: np.ndarray, shape: Shape) -> np.ndarray:
    """Indices into the last axis of `weights`, in proportion to them."""
    cumulative = np.cumsum(weights, axis=-1)
    level = rng.random(shape) * cumulative[..., -1]
    if cumulative.size == cumulative.shape[-1]:
        return np.searchsorted(cumulative.ravel()[:-1], level, side="right")
    index = np.zeros(shape, dtype=np.intp)
    for k in range(weights.shape[-1] - 1):
        index += cumulative[..., k] <= level
    return index


def _pad(x: Expr, before: float, after: float) -> Expr:
    edge = np.ones((*x.shape[:-1], 1))
    return np.concatenate([before * edge, x, after * edge], axis=-1)


class Categorical(TwoTailed):
    """One of K categories, numbered 0 … K − 1. Stan numbers them from 1.

    Give one of `p` and `logits`. The categories run along its last axis.

    Parameters
    ----------
    p : array_like, optional
        The probabilities, which must sum to 1.
    logits : array_like, optional
        Their logarithms, up to a constant. −inf rules a category out.

    Examples
    --------
    >>> np.exp(bm.Categorical(logits=np.log([1, 2, 5])).log_density([0, 2]).value)
    array([0.125, 0.625])
    """

    parameters = {"p": supports.simplex, "logits": Vectors(Extended(below_only=True))}

    def __init__(self, p: Any = None, *, logits: Any = None) -> None:
        super().__init__(**one_of(self.family, p=p, logits=logits))

    @property
    def support(self) -> supports.Integers:
        (table,) = self.params.values()
        return supports.Integers(0, table.shape[-1] - 1)

    def _logits(self) -> Expr | None:
        return self.logits if "logits" in self.params else logits_of(self.p)

    def _requirements(self) -> list[Expr]:
        # A softmax needs no check, and logits that are all −inf give NaN by themselves.
        return super()._requirements() if self._logits() is None else []

    def conditions(self) -> Mapping[str, Expr]:
        if "p" in self.params:
            return {}
        return {"a finite logit in every row": np.max(self.logits, axis=-1) > -np.inf}

    def log_density(self, x: Expr) -> Expr:
        if (logits := self._logits()) is not None:
            return pick(logits, x) - g.logsumexp(logits, axis=-1)
        # Take whichever is fewer: the logarithms of the table, or of the entries picked from it.
        return pick(np.log(self.p), x) if self.p.size < x.size else np.log(pick(self.p, x))

    def _log_tails(self, x: Expr) -> Tails:
        logits = self._logits()
        log_p = np.log(self.p) if logits is None else g.log_softmax(logits, axis=-1)
        reached = np.arange(log_p.shape[-1]) <= x[..., None]
        return (
            g.logsumexp(np.where(reached, log_p, -np.inf), axis=-1),
            g.logsumexp(np.where(reached, -np.inf, log_p), axis=-1),
        )

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        if "p" in params:
            return draw_categories(rng, params["p"], shape)
        logits = params["logits"]
        return draw_categories(rng, np.exp(logits - logits.max(axis=-1, keepdims=True)), shape)


class Ordinal(TwoTailed):
    """How many of the increasing `cutpoints` lie below `eta` plus some noise."""

    parameters = {"eta": supports.real, "cutpoints": Increasing()}

    def __init__(self, eta: Any, cutpoints: Any) -> None:
        super().__init__(eta=eta, cutpoints=cutpoints)

    @property
    def support(self) -> supports.Integers:
        return supports.Integers(0, self.cutpoints.shape[-1])


class OrderedLogistic(Ordinal):
    """Ordinal outcomes 0 … K under proportional odds: P(x ≤ k) = expit(cutpoints[k] − eta).

    The outcome is how many cutpoints lie below `eta` plus standard logistic noise. Stan numbers it
    from 1.

    Parameters
    ----------
    eta : array_like
        The linear predictor. Leave out its intercept, for which the cutpoints stand.
    cutpoints : array_like
        K increasing numbers along the last axis. Give them an `Ordered` prior.

    References
    ----------
    McCullagh (1980). Regression models for ordinal data. Journal of the Royal Statistical Society B
    42.

    Examples
    --------
    >>> rating = bm.OrderedLogistic(eta=0, cutpoints=[0, np.log(4)])
    >>> np.exp(rating.log_density([0, 1, 2]).value)
    array([0.5, 0.3, 0.2])
    """

    def log_density(self, x: Expr) -> Expr:
        # expit(b) − expit(a) = expit(b) expit(−a) (1 − e^(a − b)), a product with no cancellation.
        cuts = self.cutpoints
        edges = _pad(cuts, -np.inf, np.inf)
        result = g.log_expit(pick(edges, x + 1) - self.eta) + g.log_expit(self.eta - pick(edges, x))
        if cuts.shape[-1] == 1:
            return result
        return result + pick(_pad(g.log1mexp(cuts[..., :-1] - cuts[..., 1:]), 0, 0), x)

    def _log_tails(self, x: Expr) -> Tails:
        margin = pick(self.cutpoints, x) - self.eta
        return g.log_expit(margin), g.log_expit(-margin)

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        latent = rng.logistic(params["eta"], 1, shape)
        return np.sum(params["cutpoints"] < latent[..., None], axis=-1)


class OrderedProbit(Ordinal):
    """Ordinal outcomes 0 … K, with P(x ≤ k) = Φ(cutpoints[k] − eta).

    The outcome is how many cutpoints lie below `eta` plus standard normal noise. Stan numbers it
    from 1.

    Parameters
    ----------
    eta : array_like
        The linear predictor. Leave out its intercept, for which the cutpoints stand.
    cutpoints : array_like
        K increasing numbers along the last axis. Give them an `Ordered` prior.

    Examples
    --------
    >>> np.exp(bm.OrderedProbit(eta=0, cutpoints=[-1, 1]).log_density([0, 1, 2]).value).round(2)
    array([0.16, 0.68, 0.16])
    """

    def log_density(self, x: Expr) -> Expr:
        edges = _pad(self.cutpoints, -np.inf, np.inf)
        low, high = pick(edges, x) - self.eta, pick(edges, x + 1) - self.eta
        # An interval above zero is mirrored, to where the CDF keeps its digits.
        near, far = np.minimum(high, -low), np.where(high <= -low, low, -high)
        return log_difference(g.log_ndtr(near), g.log_ndtr(far))

    def _log_tails(self, x: Expr) -> Tails:
        margin = pick(self.cutpoints, x) - self.eta
        return g.log_ndtr(margin), g.log_ndtr(-margin)

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        latent = rng.normal(params["eta"], 1, shape)
        return np.sum(params["cutpoints"] < latent[..., None], axis=-1)


class Multinomial(Distribution):
    """The count in each category after `n` independent draws: vectors that sum to `n`.

    Parameters
    ----------
    n : array_like
        The number of draws.
    p : array_like
        The probabilities, along the last axis, which must sum to 1.

    Examples
    --------
    >>> print(np.exp(bm.Multinomial(3, [0.5, 0.3, 0.2]).log_density([1, 1, 1]).value).round(3))
    0.18
    """

    parameters = {"n": supports.counts, "p": supports.simplex}

    def __init__(self, n: Any, p: Any) -> None:
        super().__init__(n=n, p=p)

    @property
    def support(self) -> Counts:
        return Counts(self.n)

    def log_density(self, x: Expr) -> Expr:
        n, log_p = self.n, np.log(self.p)
        log_ways = g.lgamma(n + 1) - np.sum(g.lgamma(x + 1), axis=-1)
        plain = np.sum(g.times(x, log_p), axis=-1) + log_ways
        # For huge n: independent Poisson counts, given their total.
        total = n[..., None]
        cells = log_poisson_term(x, total * self.p, np.log(total) + log_p)
        careful = np.sum(cells, axis=-1) - log_poisson_term(n, n, np.log(n))
        return np.where(n > HUGE, careful, plain)

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        p = params["p"] / params["p"].sum(axis=-1, keepdims=True)
        return rng.multinomial(params["n"].astype(np.int64), p, shape[:-1])
