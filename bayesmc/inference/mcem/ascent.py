"""The M step, and the ascent that Caffo, Jank and Jones (2005) judge it by.

Q(δ) is the mean rise of the complete-data log density over the sample. The marginal log likelihood
rises by at least its expectation. Only the latest draws are at hand, so Q is their mean, tilted to
have the whole sample's slope at zero. The rest differ from them only in second order.
"""

from dataclasses import dataclass

import numpy as np

from .expectation import CHAINS, Latent
from .louis import FAINT, Louis, deviations, error_of_mean

# A log or logit moves at most this far, lest one poor sample send a variance to zero for good.
LONGEST_STEP = 2.0
_MOST_STEPS, _DRAWS_FOR_CURVATURE = 30, 64
# The normal quantiles of the lower bound (80%) and of the upper bound (95%).
_LOWER, _UPPER = 0.84, 1.64


@dataclass(frozen=True)
class Ascent:
    """EM's step, and the estimated rise of Q that it brings."""

    step: np.ndarray
    value: float
    stderr: float

    @property
    def lower(self) -> float:
        return self.value - _LOWER * self.stderr

    @property
    def upper(self) -> float:
        return self.value + _UPPER * self.stderr


class Surrogate:
    """Q, for a sample whose mean score is `gradient`."""

    def __init__(self, latent: Latent, gradient: np.ndarray) -> None:
        self.frame, self.draws, zero = latent.frame, latent.draws, np.zeros(len(gradient))
        self.axes = latent.axes
        self._base = self.frame.values(self.draws, zero)
        self._tilt = gradient - self.frame.scores(self.draws, zero, self.axes).mean(axis=0)

    def rises(self, delta: np.ndarray) -> np.ndarray:
        return self.frame.values(self.draws, delta) - self._base + self._tilt @ delta

    def slope(self, delta: np.ndarray) -> np.ndarray:
        return self.frame.scores(self.draws, delta, self.axes).mean(axis=0) + self._tilt


def maximise(latent: Latent, louis: Louis, size: int) -> Ascent:
    """Climb Q by Newton's method, for a sample of `size` draws. Entries at an edge stay there."""
    moments, bounded = louis.moments, latent.problem.bounded
    surrogate = Surrogate(latent, moments.gradient)
    few = latent.draws[:: max(len(latent.draws) // _DRAWS_FOR_CURVATURE, 1)]
    limit = np.where(bounded, LONGEST_STEP, np.inf)
    delta, rises = np.zeros(len(bounded)), np.zeros(len(latent.draws))
    slope, information = moments.gradient, moments.complete
    for _ in range(_MOST_STEPS):
        free = ~louis.edge & ~((np.abs(delta) >= limit) & (slope * delta > 0))
        root = deviations(information[np.ix_(free, free)], bounded[free] * FAINT / 10)
        step = np.zeros(len(delta))
        step[free] = root @ (slope[free] @ root)
        if not slope @ step > 1e-3 * rises.mean() + 1e-12:
            break
        reach = np.where(bounded, 2 * limit, 10 * (1 + np.abs(latent.theta + delta)))
        step /= max(1, np.max(np.abs(step) / reach))
        for _ in range(15):
            trial = np.clip(delta + step, -limit, limit)
            if (higher := surrogate.rises(trial)).mean() > rises.mean():
                break
            step /= 3
        else:
            break
        delta, rises, slope = trial, higher, surrogate.slope(trial)
        if np.linalg.norm(np.linalg.solve(latent.axes, delta)) > 0.5:
            information = latent.frame.information(few, delta, latent.axes)[0]
        if not (np.isfinite(information).all() and np.isfinite(slope).all()):
            break
    # Batches of the whole sample show long memory that the latest draws may not.
    of_latest = error_of_mean(rises.reshape(CHAINS, -1)) * np.sqrt(len(rises) / size)
    stderr = max(float(of_latest), float(error_of_mean(moments.score @ delta)))
    return Ascent(delta, float(rises.mean()) - louis.optimism, stderr)
