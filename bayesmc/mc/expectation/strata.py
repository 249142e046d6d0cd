"""Stratified sampling: fixing how many draws fall in each part of the cube.

That removes the variance between strata. What is left, Σ pₛ² σₛ² / nₛ, is least when nₛ is
proportional to pₛ σₛ (the allocation of Neyman, 1934).
"""

import math
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arguments import count
from ..calls import choice, finite_array, require

MAX_STRATA = 1_000_000


class Strata:
    """A grid on the leading coordinates of the unit cube, for stratified sampling in `expect`.

    Parameters
    ----------
    *cuts : int or array_like
        For each coordinate in turn, a number of equal strata, or edges that rise from 0 to 1. Edges
        are probabilities: to cut a variable at x, give its cdf at x.
    allocation : str or array_like
        "proportional" to probability, "optimal" from a pilot run, or the relative number of draws
        for each stratum.

    References
    ----------
    Neyman (1934). On the two different aspects of the representative method. Journal of the Royal
    Statistical Society 97.

    Examples
    --------
    >>> strata = mc.Strata([0, 0.97, 1], allocation="optimal")
    >>> round(mc.expect(lambda z: z > 2, mc.Gaussian(), strata=strata, seed=1).value, 2)
    0.02
    """

    def __init__(self, *cuts: int | ArrayLike, allocation: str | ArrayLike = "proportional"):
        self.edges = [_edges(cut) for cut in cuts]
        self.shape = tuple(len(edges) - 1 for edges in self.edges)
        _require_few(math.prod(self.shape))
        widths = [np.diff(edges) for edges in self.edges]
        self.probabilities = reduce(np.multiply.outer, widths, np.ones(1)).ravel()
        self.optimal = isinstance(allocation, str) and allocation == "optimal"
        if isinstance(allocation, str):
            choice("allocation", allocation, ("proportional", "optimal"))
            self.shares = self.probabilities
        else:
            shares = finite_array("allocation", allocation).ravel()
            if len(shares) != len(self):
                raise ValueError(f"allocation has {len(shares)} entries for {len(self)} strata")
            require("allocation", shares, shares > 0, "every stratum needs draws")
            self.shares = shares / shares.sum()

    def __len__(self) -> int:
        return len(self.probabilities)

    def place(self, u: np.ndarray, strata: np.ndarray) -> np.ndarray:
        """Points of the whole cube, each squeezed into its stratum."""
        if not self.edges:
            return u
        u = u.copy()
        for axis, cell in enumerate(np.unravel_index(strata, self.shape)):
            edges = self.edges[axis]
            u[:, axis] = edges[cell] + (edges[cell + 1] - edges[cell]) * u[:, axis]
        return u


def as_strata(given: Any) -> Strata:
    if isinstance(given, Strata):
        return given
    return Strata() if given is None else Strata(given)


def apportion(n: int, shares: np.ndarray, minimum: int) -> np.ndarray:
    """Whole numbers that sum to `n`, at least `minimum` each, and close to `shares` of it."""
    spare = n - minimum * len(shares)
    wanted = np.cumsum(np.maximum(n * shares - minimum, 1e-300))
    return minimum + np.diff(np.rint(wanted / wanted[-1] * spare), prepend=0).astype(np.int64)


def _edges(cut: Any) -> np.ndarray:
    if np.ndim(cut) == 0:
        n = count("the number of strata", cut)
        _require_few(n)
        return np.linspace(0, 1, n + 1)
    edges = finite_array("edges", cut)
    if edges.ndim != 1 or len(edges) < 2 or edges[0] != 0 or edges[-1] != 1:
        raise ValueError(
            f"the edges of strata are probabilities that run from 0 to 1, not {cut!r}. For equal "
            "strata in several coordinates write mc.Strata(4, 4)."
        )
    require("edges", edges, np.diff(edges, prepend=-1) > 0, "edges must increase")
    return edges


def _require_few(n: int) -> None:
    if n > MAX_STRATA:
        raise ValueError(
            f"{n:,} strata are more than the limit of {MAX_STRATA:,}; use Sobol points"
        )
