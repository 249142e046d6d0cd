"""What is drawn: a map from the unit cube to the random input of a problem.

Writing a distribution as such a map is what lets the pieces combine. Antithetic pairs, strata
and Sobol points all act on the cube, and so work for a Brownian path as for a single normal.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from ..arguments import Seed, count, generator
from ..memory import require_memory
from .calls import Draws, rows
from .points import Points, as_points, inside

Shape = int | tuple[int, ...]

MAX_QUADRATURE_NODES = 100_000


class Sampler:
    """A distribution to draw from, and the base class of your own.

    A subclass sets `dim` and defines `transform`, with the coordinates that matter most first. If a
    draw takes no fixed number of uniforms, it leaves `dim` None and defines `draw`.

    Examples
    --------
    >>> class Triangle(mc.Sampler):
    ...     dim = 1
    ...     def transform(self, u):
    ...         return np.sqrt(u[:, 0])
    >>> round(mc.expect(np.square, Triangle(), seed=1).value, 1)
    0.5
    """

    dim: int | None = None
    """How many uniform coordinates make one draw."""
    density_is_normalized = True
    """Whether `log_density` has its constant."""

    def sample(
        self, draws: int | None = None, *, points: str | Points = "random", seed: Seed = None
    ) -> Draws:
        """Draw from the distribution.

        Parameters
        ----------
        draws : int, optional
            How many. By default a single one, without an axis for draws.
        points : str or Points
            "random", "sobol", "halton", "latin", or a `Points`.
        seed : int or numpy.random.Generator, optional
            Fixes the random numbers.

        Returns
        -------
        numpy.ndarray
            The draws, along the first axis.

        Examples
        --------
        >>> mc.Sphere(3).sample(100, seed=1).shape, mc.Sphere(3).sample(seed=1).shape
        ((100, 3), (3,))
        """
        n = 1 if draws is None else count("draws", draws)
        source, rng = as_points(points), generator(seed)
        require_memory(
            24.0 * n * (self.dim or 1), f"{n:,} draws", "Take fewer, or average with mc.expect."
        )
        if source.independent:
            result = self.draw(rng, n)
        else:
            dim = self.require_dim(f"{source.name} points")
            result = self.transform(source.sample(n, dim, seed=rng))
        return rows(result, 0) if draws is None else result

    def transform(self, u: np.ndarray) -> Draws:
        """Map points of the unit cube to draws.

        Parameters
        ----------
        u : numpy.ndarray
            The points, of shape (n, dim).

        Returns
        -------
        numpy.ndarray
            A draw for each, along the first axis.

        Examples
        --------
        >>> mc.Box(0, 10).transform(np.array([[0.1], [0.5]]))
        array([1., 5.])
        """
        raise NotImplementedError(f"{type(self).__name__} does not define transform(u)")

    def from_normal(self, z: np.ndarray) -> Draws:
        """`transform` in standard normal coordinates, which reach further into the tails."""
        return self.transform(inside(ndtr(z)))

    def rounded_coordinates(self) -> np.ndarray:
        """The coordinates in which `from_normal` goes through a uniform, and so loses far tails."""
        through_cube = type(self).from_normal is Sampler.from_normal
        return np.full(self.dim or 0, through_cube)

    def draw(self, rng: np.random.Generator, n: int) -> Draws:
        """Make independent draws; by default, by `transform` of uniform points.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of all randomness.
        n : int
            How many.

        Returns
        -------
        numpy.ndarray
            The draws, along the first axis.

        Examples
        --------
        >>> mc.Box(shape=2).draw(np.random.default_rng(), 5).shape
        (5, 2)
        """
        return self.transform(inside(rng.random((n, self.require_dim("the default draw")))))

    def log_density(self, x: Draws) -> np.ndarray:
        """The log density, for importance sampling and accept–reject. Not every sampler has one.

        Parameters
        ----------
        x : numpy.ndarray
            Draws, along the first axis.

        Returns
        -------
        numpy.ndarray
            A number for each.

        Examples
        --------
        >>> np.exp(mc.Box(0, 4).log_density(np.array([1, 5])))
        array([0.25, 0.  ])
        """
        raise ValueError(
            f"{self!r} has no density, and one is needed to weight the draws. Use a SciPy "
            "distribution, mc.Gaussian or mc.Box, or subclass mc.Sampler with log_density."
        )

    def rule(self, nodes: int) -> tuple[Draws, np.ndarray]:
        """A quadrature rule with `nodes` nodes in each coordinate, and its weights."""
        x, weights = np.polynomial.legendre.leggauss(nodes)
        u, weights = product_rule((x + 1) / 2, weights, self.require_dim("quadrature"))
        return self.transform(u), weights

    def require_dim(self, purpose: str) -> int:
        if self.dim is None:
            raise ValueError(
                f"{self!r} can only be drawn at random, and {purpose} cannot be used without a "
                "map from the unit cube. Use a sampler such as mc.Gaussian, mc.Inversion or a "
                "univariate SciPy distribution."
            )
        return self.dim

    def __repr__(self) -> str:
        return f"mc.{type(self).__name__}"


class FromNormals(Sampler):
    """A sampler that is most simply written as a function of standard normals."""

    dim: int

    def from_normal(self, z: np.ndarray) -> Draws:
        raise NotImplementedError

    def transform(self, u: np.ndarray) -> Draws:
        return self.from_normal(ndtri(u))

    def draw(self, rng: np.random.Generator, n: int) -> Draws:
        return self.from_normal(rng.standard_normal((n, self.dim)))

    def rule(self, nodes: int) -> tuple[Draws, np.ndarray]:
        from scipy.special import roots_hermitenorm

        x, weights = roots_hermitenorm(nodes)
        z, weights = product_rule(x, weights, self.dim)
        return self.from_normal(z), weights


def product_rule(x: np.ndarray, weights: np.ndarray, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """A rule for one coordinate applied to each of `dim`, with weights that sum to one."""
    require_few_nodes(len(x) ** dim)
    index = np.indices([len(x)] * dim).reshape(dim, -1).T
    return x[index], (weights / weights.sum())[index].prod(axis=1)


def require_few_nodes(total: int) -> None:
    if total > MAX_QUADRATURE_NODES:
        raise ValueError(
            f"the quadrature rule would have more than {MAX_QUADRATURE_NODES:,} nodes. Use fewer "
            "nodes, or integrate fewer coordinates by quadrature."
        )


def draw_shape(shape: Shape | None, *parameters: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of one draw: `shape` if it is given, or else that of the parameters."""
    given = () if shape is None else tuple(count("shape", n) for n in np.ravel(shape).tolist())
    try:
        full = np.broadcast_shapes(given, *parameters)
    except ValueError:
        full = None
    if full is None or (shape is not None and full != given) or 0 in full:
        wanted = "one another" if shape is None else f"shape={shape}"
        raise ValueError(f"parameters of shapes {list(parameters)} do not fit {wanted}")
    return full


def per_draw(terms: np.ndarray) -> np.ndarray:
    """Elementwise log densities, summed within each draw."""
    return terms.reshape(len(terms), -1).sum(axis=1)


def shaped(x: Draws, shape: tuple[int, ...], sampler: Sampler) -> np.ndarray:
    """`x` as draws of `shape`. Broadcasting other shapes would give a wrong density quietly."""
    if isinstance(x, tuple) or np.shape(x)[1:] != shape or np.ndim(x) == 0:
        found = "several arrays" if isinstance(x, tuple) else f"shape {np.shape(x)[1:]}"
        raise ValueError(
            f"a draw of {sampler!r} has shape {shape}, but its density was asked for at draws "
            f"of {found}. A proposal must have the shape of its target."
        )
    return np.asarray(x)
