"""Sources of points in the open unit cube.

Every point of every source is uniform on its own, so averages are unbiased. All but `Random`
spread their points more evenly than chance would, which makes the points dependent: their
sample variance says nothing about the error. Those sources are randomised `replicates` times
independently, and the error comes from the spread between the replicates' averages.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import Seed, count, generator

Stream = Callable[[int], np.ndarray]


class Points(ABC):
    """A source of points in the unit cube, for ``points=``. A subclass defines `stream`.

    Parameters
    ----------
    replicates : int
        Independent randomisations, from whose spread the error is estimated.

    Examples
    --------
    >>> class Grid(mc.Points):
    ...     def stream(self, dim, rng):
    ...         return lambda n: (np.arange(n)[:, None] + rng.random(dim)) / n
    >>> round(mc.expect(np.exp, mc.Box(), points=Grid(), seed=1).value, 2)
    1.72
    >>> Grid().sample(8, 1, seed=1).shape
    (8, 1)
    """

    name = "points"
    independent = False
    """Whether the points of one stream are independent of each other."""

    def __init__(self, replicates: int = 16) -> None:
        self.replicates = count("replicates", replicates, minimum=2)

    @abstractmethod
    def stream(self, dim: int, rng: np.random.Generator) -> Stream:
        """Start one randomisation, in which each point must be uniform on its own.

        Parameters
        ----------
        dim : int
            The number of coordinates.
        rng : numpy.random.Generator
            The source of all randomness.

        Returns
        -------
        callable
            From n to the next n points, of shape (n, dim).
        """

    def balanced(self, n: int) -> int:
        """The longest run, of at most `n` points, that is evenly spread."""
        return n

    def sample(self, draws: int, dim: int, *, seed: Seed = None) -> np.ndarray:
        """Take the first points of one randomisation.

        Parameters
        ----------
        draws : int
            How many.
        dim : int
            The number of coordinates.
        seed : int or numpy.random.Generator, optional
            Fixes the random numbers.

        Returns
        -------
        numpy.ndarray
            Of shape (draws, dim), strictly inside the cube.
        """
        return inside(self.stream(count("dim", dim), generator(seed))(count("draws", draws)))

    def __repr__(self) -> str:
        settings = "" if self.independent else f"replicates={self.replicates}"
        return f"{type(self).__name__}({settings})"


class Random(Points):
    """Independent points."""

    name = "plain"
    independent = True

    def __init__(self) -> None:
        self.replicates = 1

    def stream(self, dim: int, rng: np.random.Generator) -> Stream:
        return lambda n: rng.random((n, dim))


class Sobol(Points):
    """Scrambled Sobol points, best in powers of two. The first coordinates are the most even.

    Parameters
    ----------
    replicates : int
        Independent randomisations, from whose spread the error is estimated.

    References
    ----------
    Sobol (1967). On the distribution of points in a cube and the approximate evaluation of
    integrals. USSR Computational Mathematics and Mathematical Physics 7.

    Examples
    --------
    >>> round(mc.expect(np.exp, mc.Box(), points=mc.Sobol(32), seed=1).value, 3)  # e - 1
    1.718
    """

    name = "Sobol"

    def balanced(self, n: int) -> int:
        return 1 << (n.bit_length() - 1)

    def stream(self, dim: int, rng: np.random.Generator) -> Stream:
        from scipy.stats import qmc

        if dim > qmc.Sobol.MAXDIM:
            raise ValueError(
                f"Sobol points have at most {qmc.Sobol.MAXDIM:,} dimensions, not {dim:,}. "
                "Use Latin hypercube or random points."
            )
        engine = qmc.Sobol(dim, rng=rng)
        # SciPy's points lie on a grid of 2⁻³⁰. A shift within one cell makes them uniform.
        within_cell = rng.random(dim) / engine.maxn

        def take(n: int) -> np.ndarray:
            if engine.num_generated == 0 and n & (n - 1):
                # SciPy warns of a first run that is no power of two; ours may be continued.
                return np.vstack([take(1), take(n - 1)])
            return engine.random(n) + within_cell

        return take


class Halton(Points):
    """Scrambled Halton points, which are balanced at any number of draws.

    Parameters
    ----------
    replicates : int
        Independent randomisations, from whose spread the error is estimated.

    References
    ----------
    Halton (1960). On the efficiency of certain quasi-random sequences of points in evaluating
    multi-dimensional integrals. Numerische Mathematik 2.

    Examples
    --------
    >>> round(mc.expect(np.exp, mc.Box(), 10_000, points=mc.Halton(), seed=1).value, 2)  # e - 1
    1.72
    """

    name = "Halton"

    def stream(self, dim: int, rng: np.random.Generator) -> Stream:
        from scipy.stats import qmc

        return qmc.Halton(dim, rng=rng).random


class LatinHypercube(Points):
    """Points stratified along every coordinate, which removes the variance of additive parts.

    Parameters
    ----------
    replicates : int
        Independent randomisations, from whose spread the error is estimated.

    References
    ----------
    McKay, Beckman and Conover (1979). A comparison of three methods for selecting values of input
    variables in the analysis of output from a computer code. Technometrics 21.

    Examples
    --------
    >>> design = mc.LatinHypercube().sample(4, 2, seed=1)
    >>> np.sort(np.floor(4 * design[:, 0]))  # one in each quarter
    array([0., 1., 2., 3.])
    """

    name = "Latin hypercube"

    def stream(self, dim: int, rng: np.random.Generator) -> Stream:
        from scipy.stats import qmc

        return qmc.LatinHypercube(dim, rng=rng).random


class Shifted(Points):
    """Fixed points, such as a lattice, shifted at random modulo one.

    Parameters
    ----------
    points : array_like
        Of shape (n, dim), in the unit cube. A run longer than n goes through the set again with a
        new shift.
    replicates : int
        Independent shifts, from whose spread the error is estimated.

    References
    ----------
    Cranley and Patterson (1976). Randomization of number theoretic methods for multiple
    integration. SIAM Journal on Numerical Analysis 13.

    Examples
    --------
    >>> lattice = mc.Shifted(np.outer(np.arange(987), [1, 610]) / 987 % 1)
    >>> round(mc.expect(np.multiply, (mc.Box(), mc.Box()), points=lattice, seed=1).value, 2)
    0.25
    """

    name = "random shifts"

    def __init__(self, points: ArrayLike, replicates: int = 16) -> None:
        super().__init__(replicates)
        array = np.array(points, dtype=float)
        self.points = array[:, None] if array.ndim == 1 else array
        if self.points.ndim != 2 or array.size == 0 or not np.all((array >= 0) & (array <= 1)):
            raise ValueError("points must be an array of shape (n, dim) with entries in [0, 1]")

    def balanced(self, n: int) -> int:
        return n - n % len(self.points) or n

    def stream(self, dim: int, rng: np.random.Generator) -> Stream:
        size, own_dim = self.points.shape
        if dim != own_dim:
            raise ValueError(f"the points to shift have {own_dim} columns, but {dim} are needed")
        used, shifts = 0, rng.random((1, dim))

        def take(n: int) -> np.ndarray:
            nonlocal used, shifts
            lap, row = np.divmod(used + np.arange(n), size)
            laps, used = divmod(used + n, size)
            shifts = np.vstack([shifts[-1:], rng.random((laps, dim))])
            return (self.points[row] + shifts[lap]) % 1

        return take


_BY_NAME: dict[str, Callable[[], Points]] = {
    "random": Random,
    "sobol": Sobol,
    "halton": Halton,
    "latin": LatinHypercube,
}


def as_points(points: str | Points) -> Points:
    """The source that a `points` argument names."""
    if isinstance(points, Points):
        return points
    if isinstance(points, str) and points.lower() in _BY_NAME:
        return _BY_NAME[points.lower()]()
    raise ValueError(
        f"points must be one of {', '.join(map(repr, _BY_NAME))}, or a source such as "
        f"mc.Sobol(replicates=32), not {points!r}"
    )


def inside(points: np.ndarray) -> np.ndarray:
    """Move points off the faces of the cube, where quantile functions are infinite."""
    return np.clip(points, 2.0**-53, 1 - 2.0**-53)
