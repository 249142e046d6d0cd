"""Distributions of angles."""

from typing import Any

import numpy as np

from bayesmc.graph.numpy_api.special import i0e

from . import supports
from .base import Arrays, Distribution, Shape
from .supports.base import Expr


def _wrapped(angles: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        turned = (angles + np.pi) % (2 * np.pi) - np.pi
    return np.where((np.abs(angles) > np.pi) & np.isfinite(angles), turned, angles)


class VonMises(Distribution):
    """Angles in radians, with density exp(kappa cos(x − loc)) / (2π I₀(kappa)).

    Data may be in any range, and are stored between −π and π, as draws are.

    Parameters
    ----------
    loc : array_like
        The mean direction.
    kappa : array_like
        The concentration. At 0 the angle is uniform, and when large its variance is near 1 / kappa.

    Examples
    --------
    >>> along, against = bm.VonMises(loc=0, kappa=2).log_density([0, np.pi]).value
    >>> print((along - against).round(3))
    4.0
    """

    parameters = {"loc": supports.real, "kappa": supports.non_negative}
    support = supports.circle

    def __init__(self, loc: Any, kappa: Any) -> None:
        super().__init__(loc=loc, kappa=kappa)

    def log_density(self, x: Expr) -> Expr:
        versine = 2 * np.square(np.sin((x - self.loc) / 2))
        return -self.kappa * versine - np.log(2 * np.pi * i0e(self.kappa))

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        return _wrapped(params["loc"] + rng.vonmises(0, params["kappa"], shape))

    def _recode(self, values: np.ndarray) -> np.ndarray:
        return _wrapped(values)
