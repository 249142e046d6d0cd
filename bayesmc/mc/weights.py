"""Importance weights: normalising them, averaging with them, and judging them.

Weights arrive as logarithms and are shifted by the largest before they are exponentiated.
An importance estimate has a finite variance only if the weights do, and a sample variance
cannot show that they do not. The shape k of a generalised Pareto distribution fitted to the
largest weights can: moments exist up to order 1/k, and past k = 0.7 no practical number of
draws gives a trustworthy error (Vehtari, Simpson, Gelman, Yao and Gabry, 2024).
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import count
from ..errors import InferenceError
from .estimate import Estimate, skewness_of_mean

PARETO_K_LIMIT = 0.7


class Weights:
    """The importance weights of a sample, from their logarithms.

    Its estimates have ``reliable`` false if `pareto_k` is above 0.7, but raise no warning.

    Parameters
    ----------
    log_weights : array_like
        A vector, up to a constant. A NaN counts as weight zero.
    replicates : int, optional
        The draws are this many independent blocks of equal size laid end to end, as randomised
        quasi-Monte Carlo points are, and errors come from the spread between blocks. By default the
        draws are taken to be independent.

    Attributes
    ----------
    normalized : numpy.ndarray
        The weights, summing to one.
    ess : float
        Kish's effective sample size, (Σw)² / Σw².
    pareto_k : float
        The shape of their tail. Above 0.7, estimates from them cannot be trusted.
    log : numpy.ndarray
        The log weights, with −inf for each NaN.
    n_nan : int
        How many were NaN.
    log_sum : float
        The logarithm of their sum before normalising.

    References
    ----------
    Vehtari, Simpson, Gelman, Yao and Gabry (2024). Pareto smoothed importance sampling. Journal of
    Machine Learning Research 25. It gives the diagnostic; these weights are not smoothed.

    Examples
    --------
    >>> weights = mc.Weights(np.log([1, 1, 2, 4]))
    >>> weights.normalized, round(weights.ess, 2)
    (array([0.125, 0.125, 0.25 , 0.5  ]), 2.91)
    """

    def __init__(self, log_weights: ArrayLike, *, replicates: int | None = None) -> None:
        log = np.array(log_weights, dtype=float)
        if log.ndim != 1 or log.size == 0:
            raise ValueError(f"log weights must be a non-empty vector, not of shape {log.shape}")
        missing = np.isnan(log)
        log[missing] = -np.inf
        self.log, self.n_nan = log, int(missing.sum())
        largest = log.max()
        if largest == np.inf:
            raise InferenceError(
                f"log weight {log.argmax()} is +inf: the target density is infinite at that "
                "draw, or the proposal density is zero there."
            )
        if largest == -np.inf:
            raise InferenceError(
                f"all {log.size:,} weights are zero ({self.n_nan:,} of them NaN): no draw fell "
                "where the target has mass. Use a proposal that covers the target."
            )
        scaled = np.exp(log - largest)
        self.normalized = scaled / scaled.sum()
        self.log_sum = float(largest + np.log(scaled.sum()))
        self._units = log.size if replicates is None else count("replicates", replicates)
        if log.size % self._units:
            raise ValueError(f"{log.size} weights do not split into {replicates} equal replicates")

    @cached_property
    def ess(self) -> float:
        """Kish's effective sample size, (Σw)² / Σw²."""
        return float(1 / (self.normalized @ self.normalized))

    @cached_property
    def pareto_k(self) -> float:
        """The tail shape of the weights. Above 0.7, estimates from them cannot be trusted."""
        return pareto_k(self.normalized)

    def log_mean(self) -> Estimate:
        """Estimate the log normalising constant.

        Returns
        -------
        Estimate
            The logarithm of the mean weight.

        Examples
        --------
        >>> round(weights.log_mean().value, 3)  # log 2
        0.693
        """
        return self._estimate(self.log_sum - math.log(self.log.size), self.normalized)

    def mean(self, values: ArrayLike) -> Estimate:
        """Estimate an expectation under the target.

        Parameters
        ----------
        values : array_like
            A number or an array for each weight, along the first axis.

        Returns
        -------
        Estimate
            The self-normalised mean, with its delta-method error.

        Examples
        --------
        >>> round(weights.mean([0, 0, 4, 8]).value, 3)
        5.0
        """
        array = np.asarray(values, dtype=float)
        if array.shape[:1] != self.log.shape:
            raise ValueError(
                f"values of shape {array.shape} do not have a row for each of the "
                f"{self.log.size} weights"
            )
        weights = self.normalized.reshape(-1, *[1] * (array.ndim - 1))
        array = np.where(weights > 0, array, 0)  # a draw without weight may hold anything
        value = np.tensordot(self.normalized, array, axes=1)
        return self._estimate(value, weights * (array - value))

    def _estimate(self, value: ArrayLike, terms: np.ndarray) -> Estimate:
        """`value`, whose error is that of the sum of `terms`."""
        units = self._units
        sums = terms.reshape(units, len(terms) // units, *terms.shape[1:]).sum(axis=1)
        return Estimate(
            value,
            np.sqrt(units * sums.var(axis=0, ddof=1)) if units > 1 else np.inf,
            reliable=self.pareto_k <= PARETO_K_LIMIT and bool(np.isfinite(value).all()),
            method="importance sampling",
            df=max(units - 1, 1),
            skewness=skewness_of_mean(sums),
            draws=self.log.size,
            details={"ess": self.ess, "pareto_k": self.pareto_k},
        )


def tail_length(n: int) -> int:
    """How many of `n` values count as the tail."""
    return math.ceil(min(n / 5, 3 * math.sqrt(n)))


def pareto_k(values: np.ndarray, n: int | None = None) -> float:
    """The generalised Pareto shape of the upper tail of non-negative `values` (not their logs).

    `values` may be only the largest of a sample of size `n`. The result is +inf when there are
    too few to judge, and -inf when the largest are all but equal, so that there is no tail.
    """
    length = min(tail_length(values.size if n is None else n), values.size - 1)
    if length < 5:
        return math.inf
    largest = np.sort(np.partition(values, -length - 1)[-length - 1 :])
    threshold, top = largest[0], largest[-1]
    excess = largest[largest > threshold * (1 + 1e-9)] - threshold  # ties, up to rounding
    if excess.size < 5:
        return -math.inf if top < 10 * threshold else math.inf
    return _generalised_pareto_shape(np.maximum(excess / excess[-1], 1e-300))


def _generalised_pareto_shape(excess: np.ndarray) -> float:
    """Zhang and Stephens's (2009) estimate from sorted exceedances, shrunk a little to 1/2.

    With θ = -k/σ the likelihood can be maximised over k in closed form. θ is then averaged over
    a grid of quantiles of its prior, weighted by that profile likelihood.
    """
    n = excess.size
    nodes = 30 + math.isqrt(n)
    quartile = excess[int(n / 4 + 0.5) - 1]
    theta = 1 / excess[-1] + (1 - np.sqrt(nodes / (np.arange(nodes) + 0.5))) / (3 * quartile)
    theta = theta[theta != 0]
    shapes = np.log1p(-np.outer(theta, excess)).mean(axis=1)
    profile = n * (np.log(-theta / shapes) - shapes)
    posterior = np.exp(profile - profile.max())
    shape = np.log1p(-(posterior @ theta / posterior.sum()) * excess).mean()
    return float((n * shape + 10 * 0.5) / (n + 10))
