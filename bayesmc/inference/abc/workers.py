"""Batches of simulations are spread as any other work is."""

from ..workers import Workers

__all__ = ["Workers"]
