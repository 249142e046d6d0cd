"""Quantiles and draws of any distribution that has a CDF.

A quantile is found from whichever tail is the smaller, in logarithms, so that the search works
where the probabilities themselves underflow. Newton's method does most of it. Whenever that
stalls, the bracket is halved in the ordering of floating-point numbers, which takes at most 64
steps whatever the scale.
"""

import math

import numpy as np

from bayesmc import graph as g

from .family import Arrays, Family
from .supports.base import Expr, Shape

_LARGEST_WHOLE = 2.0**53
_MAGNITUDE = np.int64(2**63 - 1)


class Rows:
    """A distribution of single numbers with a row of numeric parameters for each element."""

    def __init__(self, dist: Family, params: Arrays) -> None:
        self.params = params
        self._inputs = {name: g.placeholder(values.shape[1:]) for name, values in params.items()}
        self.dist = dist._with(self._inputs)
        self._x = g.placeholder(())
        self._tails = [self.dist.log_cdf(self._x), self.dist.log_survival(self._x)]

    def _evaluate(self, outputs: list[Expr], x: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
        inputs = {node: self.params[name][rows] for name, node in self._inputs.items()}
        return g.evaluate_batch(outputs, inputs | {self._x: x})

    def log_tails(self, x: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
        """log P(X ≤ x) and log P(X > x) under the given rows."""
        return self._evaluate(self._tails, x, rows)

    def bounds(self, rows: np.ndarray) -> list[np.ndarray]:
        """For each row, a point with no mass up to it and a point with none beyond it."""
        support = self.dist.support
        ends = self._evaluate([support.low, support.high], np.zeros(len(rows)), rows)
        low, high = (np.broadcast_to(end, len(rows)) for end in ends)
        return [low - support.discrete, high.copy()]

    def quantiles(self, rows: np.ndarray, logits: np.ndarray) -> np.ndarray:
        """For each of the rows, the least x with P(X ≤ x) ≥ expit(logit)."""
        discrete = self.dist.support.discrete
        outputs = [*self._tails, self.dist.log_density(self._x)]
        from_below, level = logits < 0, -np.logaddexp(0, np.abs(logits))
        low, high = self.bounds(rows)
        if discrete:
            low, high = np.maximum(low, -_LARGEST_WHOLE), np.minimum(high, _LARGEST_WHOLE)
        least_miss, newton = np.full(len(rows), np.inf), np.full(len(rows), np.nan)
        todo = np.arange(len(rows))
        with np.errstate(all="ignore"):
            while True:
                middle = (_middle_whole if discrete else _middle_float)(low[todo], high[todo])
                open_still = (low[todo] < middle) & (middle < high[todo])
                todo, middle = todo[open_still], middle[open_still]
                if not todo.size:
                    return high
                guess = newton[todo]
                x = np.where((low[todo] < guess) & (guess < high[todo]), guess, middle)
                log_cdf, log_survival, log_density = self._evaluate(outputs, x, rows[todo])
                log_tail = np.where(from_below[todo], log_cdf, log_survival)
                miss = np.where(from_below[todo], 1, -1) * (log_tail - level[todo])
                # A formula overflows only far out, on the side that the sign of x shows.
                beyond = np.where(np.isnan(miss), x > 0, miss >= 0)
                high[todo[beyond]], low[todo[~beyond]] = x[beyond], x[~beyond]
                if discrete:
                    continue
                improved = np.abs(miss) < 0.5 * least_miss[todo]
                least_miss[todo[improved]] = np.abs(miss[improved])
                newton[todo] = np.where(improved, x - miss * np.exp(log_tail - log_density), np.nan)
                found = np.abs(miss) < 1e-10 * np.abs(level[todo])
                high[todo[found]] = x[found]
                todo = todo[~found]


def _middle_float(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    def reorder(bits: np.ndarray) -> np.ndarray:  # its own inverse
        return np.where(bits < 0, bits ^ _MAGNITUDE, bits)

    a, b = reorder(low.view(np.int64)), reorder(high.view(np.int64))
    middle = reorder((a >> 1) + (b >> 1) + (a & b & 1)).view(float)
    return np.where((low < 0) & (high > 0), 0.0, middle)


def _middle_whole(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    geometric = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2)
    middle = np.where(high - low < np.abs(low), low + (high - low) / 2, geometric)
    return np.clip(np.floor(middle), low + 1, high)


def flatten(dist: Family, shape: Shape, params: Arrays, chosen: np.ndarray) -> Arrays:
    """One row of each parameter for each of the `chosen` flat positions in an array of `shape`."""
    position = np.unravel_index(chosen, shape)
    rows = {}
    for name, values in params.items():
        event = values.shape[max(values.ndim - dist._event_axes(name), 0) :]
        event = (1,) * (dist._event_axes(name) - len(event)) + event
        rows[name] = np.broadcast_to(values, shape + event)[position]
    return rows


def draw_by_inversion(
    dist: Family, rng: np.random.Generator, shape: Shape, params: Arrays
) -> np.ndarray:
    """Draws as the quantiles of uniform levels, which are drawn as logits to reach both tails."""
    rows = np.arange(math.prod(shape))
    table = Rows(dist, flatten(dist, shape, params, rows))
    return table.quantiles(rows, rng.logistic(size=len(rows))).reshape(shape)
