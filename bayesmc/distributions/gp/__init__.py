"""Covariance functions for `bm.GaussianProcess`. They add and multiply."""

from .base import Kernel
from .kernels import ExpQuad, Linear, Matern12, Matern32, Matern52, Periodic

__all__ = ["ExpQuad", "Kernel", "Linear", "Matern12", "Matern32", "Matern52", "Periodic"]
