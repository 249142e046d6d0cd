"""The probability of an interval, from a distribution's two tails and its density."""

import numpy as np

from .family import Family
from .special import LOG_2, log_difference
from .supports.base import Expr, is_finite, nowhere


def log_mass_between(dist: Family, low: Expr, high: Expr) -> Expr:
    """log P(low < X ≤ high), taken from the tail in which the difference keeps its digits."""
    if nowhere(is_finite(low)):
        return dist.log_cdf(high)
    if nowhere(is_finite(high)):
        return dist.log_survival(low)
    in_lower_half = dist.log_cdf(low) < -LOG_2
    larger: Expr = np.where(in_lower_half, dist.log_cdf(high), dist.log_survival(low))
    smaller: Expr = np.where(in_lower_half, dist.log_cdf(low), dist.log_survival(high))
    log_mass = log_difference(larger, smaller)
    if dist.support.discrete:
        return log_mass
    # Over a sliver the tails agree to rounding, but the density is flat enough for Simpson's rule.
    middle = dist.log_density((low + high) / 2)
    left, right = (np.expm1(dist.log_density(end) - middle) for end in (low, high))
    sliver = (larger - smaller < 1e-6) & (np.abs(left) + np.abs(right) < 1e-2) & (low < high)
    return np.where(sliver, middle + np.log1p((left + right) / 6) + np.log(high - low), log_mass)
