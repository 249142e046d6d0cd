"""A normal mixture made safe to use as an importance proposal.

Weights have a finite variance only if the proposal's tails are at least as heavy as the
posterior's. So part of every component is a Student t, one wide component spans the gaps
between the others, and a few draws come from the prior, which bounds every weight by a multiple
of the largest likelihood (Hesterberg, 1995). Each draw is weighted by the density of the whole.
"""

import math

import numpy as np

from ...mc.direct import cumulative
from ..integrand import Integrand
from .mixture import NormalMixture, log_sum_exp

# Powers of two, so that Sobol points divide exactly between the parts.
_PRIOR_SHARE = 1 / 16
_TAIL_SHARE = 1 / 4
_HULL_SHARE = 1 / 16
_TAIL_DF = 4
_IN_CACHE = 2**15  # distances from points to components


class Proposal:
    """Draws around `core`, with their importance weights for `integrand`."""

    def __init__(self, integrand: Integrand, core: NormalMixture) -> None:
        self.integrand, self.core = integrand, core
        self._prior_share = _PRIOR_SHARE if integrand.prior_can_be_drawn else 0.0
        self._normal_share = 1 - self._prior_share - _TAIL_SHARE
        # In few dimensions a wider t costs little, and reaches further along a skewed tail.
        self._tail_variance = 1 + 4 / max(core.dim, 2)
        self._mixture = core
        if len(core) > 1:
            self._mixture = core.blend([(1 - _HULL_SHARE, core), (_HULL_SHARE, core.hull())])

    @property
    def n_uniforms(self) -> int:
        """The coordinates that one draw consumes: its part, its radius, and its direction."""
        return self.core.dim + 2

    def draw(self, uniforms: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A point for each row of `uniforms`."""
        from scipy.special import gammaincinv, ndtri

        mixture, size = self._mixture, len(self._mixture)
        shares = np.concatenate([self._normal_share * mixture.shares, _TAIL_SHARE * mixture.shares])
        parts = np.searchsorted(cumulative(np.append(shares, self._prior_share)), uniforms[:, 0])
        points = ndtri(uniforms[:, 2:])
        tail = np.flatnonzero(parts // size == 1)
        precisions = gammaincinv(_TAIL_DF / 2, uniforms[tail, 1:2]) / (_TAIL_DF / 2)
        points[tail] *= np.sqrt(self._tail_variance / precisions)
        components = parts % size
        for k in range(size):
            rows = np.flatnonzero(components == k)
            points[rows] = mixture.coloured(k, points[rows])
        if len(rows := np.flatnonzero(parts == 2 * size)):
            points[rows] = self.integrand.draw_prior(rng, len(rows))
        return points

    def log_weights(self, points: np.ndarray) -> np.ndarray:
        """The log of the integrand over the proposal's density; NaN where the likelihood is."""
        log_prior, log_joint = self.integrand.parts(points)
        with np.errstate(all="ignore"):
            step = max(_IN_CACHE // len(self._mixture), 256)
            blocks = np.split(points, range(step, len(points), step))
            log_density = np.concatenate([self._log_density(block) for block in blocks])
            if self._prior_share:
                log_density = np.logaddexp(log_density, math.log(self._prior_share) + log_prior)
            return np.where(log_joint == -np.inf, -np.inf, log_joint - log_density)

    def _log_density(self, points: np.ndarray) -> np.ndarray:
        mixture, half_df, half_dim = self._mixture, _TAIL_DF / 2, self.core.dim / 2
        distances = mixture.distances(points)
        t_over_normal = math.lgamma(half_df + half_dim) - math.lgamma(half_df)
        t_over_normal -= half_dim * math.log(half_df * self._tail_variance)
        heights = mixture.log_heights[:, None]
        falls = (half_df + half_dim) * np.log(1 + distances / (_TAIL_DF * self._tail_variance))
        normal = log_sum_exp(heights - distances / 2, rough=True)
        tail = log_sum_exp(heights - falls, rough=True)
        return np.logaddexp(
            math.log(self._normal_share) + normal, math.log(_TAIL_SHARE) + t_over_normal + tail
        )
