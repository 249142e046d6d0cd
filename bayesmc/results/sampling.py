"""How a sample was drawn, which decides the error of every average taken over it.

- "chains": each row is a Markov chain, and the error comes from the autocorrelation.
- "independent": the error comes from the spread of the draws and of their weights.
- "replicates": each row is an independent run of dependent draws, such as a scrambled Sobol
  sequence or an SMC island, and the error comes from the spread between rows.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from ..mc.estimate import Estimate
from ..mc.resampling import resample
from ..mc.weights import Weights
from .diagnostics import MINIMUM_DRAWS, mcse_mean

Design = Literal["chains", "independent", "replicates"]


@dataclass(frozen=True, eq=False)
class Sampling:
    """The design and weights that all of a fit's arrays ``(chain, draw, ...)`` share."""

    design: Design
    shape: tuple[int, int]
    log_weights: np.ndarray | None
    resampling_seed: int
    error_factor: float = 1.0  # for an error that all draws share, and so cannot show

    def __post_init__(self) -> None:
        if self.design not in get_args(Design):
            raise ValueError(f"design must be one of {get_args(Design)}, not {self.design!r}")
        if self.log_weights is not None and self.design == "chains":
            raise ValueError('weighted draws need the design "independent" or "replicates"')

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def weights(self) -> Weights:
        """Of the draws laid end to end; all equal if none were given."""
        log = np.zeros(self.size) if self.log_weights is None else self.log_weights
        return Weights(log, replicates=self.shape[0] if self.design == "replicates" else None)

    @cached_property
    def _resampled(self) -> np.ndarray:
        # Copies of a draw stay side by side, so ArviZ's ESS does not count them as new.
        return resample(self.weights.normalized, seed=self.resampling_seed)

    def flat(self, values: np.ndarray) -> np.ndarray:
        """With one axis of draws in place of two."""
        return values.reshape(self.size, *values.shape[2:])

    def shaped(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `flat`."""
        return values.reshape(*self.shape, *values.shape[1:])

    def resampled(self, flat: np.ndarray) -> np.ndarray:
        return flat if self.log_weights is None else flat[self._resampled]

    def of_resampled(self, values: np.ndarray) -> tuple["Sampling", np.ndarray]:
        """Equally weighted `values` as weighted ones, in which a draw's copies count together."""
        if self.log_weights is None:
            return self, values
        flat = np.zeros_like(self.flat(values))
        flat[self._resampled] = self.flat(values)
        with np.errstate(divide="ignore"):
            log_counts = np.log(np.bincount(self._resampled, minlength=self.size))
        return replace(self, log_weights=log_counts), self.shaped(flat)

    def mean(self, values: np.ndarray) -> Estimate:
        """The posterior mean of `values`, with the standard error that suits the design."""
        origin = self._origin(values)
        deviations = values - origin
        if self.design != "chains":
            mean = self.weights.mean(self.flat(deviations))
            stderr, value = self.error_factor * mean.stderr, origin + mean.value
            return Estimate(value, stderr, df=mean.df, skewness=mean.skewness, draws=self.size)
        stderr = np.full(origin.shape, np.inf)
        if self.shape[1] >= MINIMUM_DRAWS:
            stderr = np.where(
                deviations.any(axis=(0, 1)), self.error_factor * mcse_mean(deviations), 0
            )
        return Estimate(origin + deviations.mean(axis=(0, 1)), stderr, draws=self.size)

    def sd(self, values: np.ndarray) -> np.ndarray:
        flat, weights = self._with_weight(values - self._origin(values))
        variance = np.tensordot(weights, (flat - np.tensordot(weights, flat, 1)) ** 2, 1)
        return np.sqrt(variance / (1 - weights @ weights))

    def quantiles(self, values: np.ndarray, levels: list[float]) -> np.ndarray:
        if self.log_weights is None:
            return np.quantile(self.flat(values), levels, axis=0)
        flat, weights = self._with_weight(values)
        return np.quantile(flat, levels, axis=0, weights=weights, method="inverted_cdf")

    def _with_weight(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A draw without weight may hold anything, so it is left out."""
        used = self.weights.normalized > 0
        return self.flat(values)[used], self.weights.normalized[used]

    def _origin(self, values: np.ndarray) -> np.ndarray:
        """A typical draw. Measured from it, a constant has an exact mean and no error at all."""
        typical = values[np.unravel_index(self.weights.normalized.argmax(), self.shape)]
        return np.where(np.isfinite(typical), typical, 0.0)
