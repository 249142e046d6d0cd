"""Continuous distributions of vectors and matrices."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesmc import graph as g
from bayesmc.arguments import count
from bayesmc.errors import ModelError

from . import supports
from .base import Arrays, Distribution, Shape
from .checks import as_parameter, one_of
from .precision import Triangle, lower_triangle
from .special import LOG_SQRT_2PI, log_rising_excess
from .supports.arrays import CholeskyFactors, PositiveDefinite, Simplex, Vectors, diagonal
from .supports.base import Expr

_TINY = np.finfo(float).tiny


class Dirichlet(Distribution):
    """Vectors of positive numbers that sum to 1, with density ∝ the product of x^(alpha − 1).

    Parameters
    ----------
    alpha : array_like
        A positive concentration for each category, along the last axis. The mean is
        ``alpha / alpha.sum()``, and all ones give the uniform distribution.

    Examples
    --------
    >>> @bm.model
    ... def poll(m, votes):
    ...     m.observe("votes", bm.Multinomial(97, m.prior("p", bm.Dirichlet([1, 1, 1]))), votes)
    >>> bm.sample(poll([49, 29, 19]), seed=1).summary()["mean"].round(1).tolist()
    [0.5, 0.3, 0.2]
    """

    parameters = {"alpha": Vectors(supports.positive)}
    support = Simplex(closed=False)

    def __init__(self, alpha: Any) -> None:
        super().__init__(alpha=alpha)

    def log_density(self, x: Expr) -> Expr:
        alpha = self.alpha
        log_beta = np.sum(g.lgamma(alpha), axis=-1) - g.lgamma(np.sum(alpha, axis=-1))
        return np.sum((alpha - 1) * np.log(x), axis=-1) - log_beta

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        # Gamma(α) is Gamma(α + 1) U^(1/α). In logarithms, a small α cannot give 0 / 0.
        alpha = params["alpha"]
        logs = np.log(rng.standard_gamma(alpha + 1, shape)) - rng.exponential(1 / alpha, shape)
        weights = np.exp(logs - logs.max(axis=-1, keepdims=True))
        return np.maximum(weights / weights.sum(axis=-1, keepdims=True), _TINY)


class Elliptical(Distribution):
    """A distribution of `loc + L z` for a spherical z, where L Lᵀ is the scale matrix."""

    parameters = {
        "df": supports.positive,
        "loc": supports.real_vector,
        "cov": PositiveDefinite(),
        "chol": CholeskyFactors(),
        "precision": PositiveDefinite(),
    }
    support = supports.real_vector

    def _matched(self, loc: Any, **matrices: Any) -> dict[str, Expr]:
        """The one matrix that was given, and `loc` as vectors of the same size."""
        ((name, given),) = one_of(self.family, **matrices).items()
        loc, matrix = as_parameter(self.family, "loc", loc), as_parameter(self.family, name, given)
        if loc.ndim == 0:
            loc = np.broadcast_to(loc, matrix.shape[-1:] or (1,))
        if matrix.shape[-2:] != loc.shape[-1:] * 2:
            raise ModelError(
                f"{self.family}: loc has shape {loc.shape} and {name} has shape {matrix.shape}; "
                f"for vectors of length {loc.shape[-1]} the last two axes of {name} must be "
                f"{loc.shape[-1:] * 2} (np.diag makes a matrix from a vector)"
            )
        return {"loc": loc, name: matrix}

    def _distance_and_log_volume(self, x: Expr) -> tuple[Expr, Expr]:
        """The squared Mahalanobis distance of each value, and log det L."""
        offset = x - self.loc
        if "precision" in self.params:
            root = g.cholesky(self.precision)
            white = offset @ root if root.ndim == 2 else np.sum(offset[..., None] * root, axis=-2)
            return np.sum(np.square(white), axis=-1), -np.sum(np.log(diagonal(root)), axis=-1)
        root = self.chol if "chol" in self.params else g.cholesky(self.cov)
        distance = np.sum(np.square(g.solve_triangular(root, offset[..., None])), axis=(-2, -1))
        return distance, np.sum(np.log(diagonal(root)), axis=-1)

    def _draw_centred(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        if "precision" in params:
            root = np.linalg.inv(np.linalg.cholesky(params["precision"])).mT
        else:
            root = params["chol"] if "chol" in params else np.linalg.cholesky(params["cov"])
        noise = rng.standard_normal(shape)
        if root.size == shape[-1] ** 2:
            return noise @ root.reshape(root.shape[-2:]).T
        return (root @ noise[..., None])[..., 0]


class MvNormal(Elliptical):
    """The multivariate normal distribution of vectors, along the last axis.

    Give one of `cov`, `chol` and `precision`.

    Parameters
    ----------
    loc : array_like
        The mean: a vector, or one number for all entries.
    cov : array_like, optional
        The covariance matrix, which must be positive definite.
    chol : array_like, optional
        Its lower Cholesky factor; see `LKJCholesky`.
    precision : array_like or sparse matrix, optional
        Its inverse. It may be a SciPy sparse matrix, or an expression in such matrices and
        unknowns.

    Examples
    --------
    >>> pair = bm.MvNormal(0, cov=[[1, 0.5], [0.5, 1]])
    >>> pair.log_density([[1, 1], [1, -1]]).value.round(2)
    array([-2.36, -3.69])
    """

    # For a sparse precision, the parameter is a vector of the entries at these positions.
    _triangle: Triangle | None = None

    def __init__(
        self, loc: Any = 0.0, cov: Any = None, *, chol: Any = None, precision: Any = None
    ) -> None:
        matrices = one_of(self.family, cov=cov, chol=chol, precision=precision)
        if not g.is_sparse(precision):
            super().__init__(**self._matched(loc, **matrices))
            return
        lower = lower_triangle(self.family, "precision", precision)
        loc = self._matched(loc, precision=g.zeros(lower.shape))["loc"]
        self._triangle = Triangle(self.family, lower.shape[0], lower.rows, lower.cols)
        if self._triangle.is_never_definite(lower.values):
            raise ModelError(
                f"{self.family}: precision is singular or has a negative eigenvalue, but must be "
                "positive definite; for the intrinsic model D - W, use bm.ICAR(W)"
            )
        super().__init__(loc=loc, precision=lower.values)

    def _domain(self, name: str) -> supports.Support:
        return super()._domain(name) if self._triangle is None else supports.real_vector

    def conditions(self) -> Mapping[str, Expr]:
        if self._triangle is None:
            return {}
        log_root = self._triangle.log_root_determinant(self.precision)
        return {"a positive-definite precision": np.isfinite(log_root)}

    def _distance_and_log_volume(self, x: Expr) -> tuple[Expr, Expr]:
        if self._triangle is None:
            return super()._distance_and_log_volume(x)
        log_root = self._triangle.log_root_determinant(self.precision)
        distance = self._triangle.quadratic_form(self.precision, x - self.loc)
        return distance, -np.where(np.isfinite(log_root), log_root, 0.0)

    def _draw_centred(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        if self._triangle is None:
            return super()._draw_centred(rng, shape, params)
        return self._triangle.draw(rng, shape, params["precision"])

    def log_density(self, x: Expr) -> Expr:
        distance, log_volume = self._distance_and_log_volume(x)
        return -0.5 * distance - log_volume - x.shape[-1] * LOG_SQRT_2PI

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        return params["loc"] + self._draw_centred(rng, shape, params)


class MvStudentT(Elliptical):
    """The multivariate t: a normal vector over the root of a shared chi-square / df, plus `loc`.

    Give one of `cov` and `chol`.

    Parameters
    ----------
    df : array_like
        The degrees of freedom, positive.
    loc : array_like
        The centre: a vector, or one number for all entries.
    cov : array_like, optional
        The scale matrix, SciPy's ``shape``. The covariance is df / (df − 2) times it.
    chol : array_like, optional
        Its lower Cholesky factor.

    Examples
    --------
    >>> centre, outlier = bm.MvStudentT(4, 0, np.eye(2)).log_density([[0, 0], [0, 6]]).value
    >>> print(np.exp(centre - outlier).round())
    1000.0
    """

    def __init__(self, df: Any, loc: Any = 0.0, cov: Any = None, *, chol: Any = None) -> None:
        super().__init__(df=df, **self._matched(loc, cov=cov, chol=chol))

    def log_density(self, x: Expr) -> Expr:
        distance, log_volume = self._distance_and_log_volume(x)
        df, dim = self.df, x.shape[-1]
        log_peak = log_rising_excess(df / 2, dim / 2) - dim * LOG_SQRT_2PI
        return -0.5 * (df + dim) * np.log1p(distance / df) - log_volume + log_peak

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        precision = np.maximum(rng.chisquare(params["df"], shape[:-1]) / params["df"], _TINY)
        stretch = 1 / np.sqrt(precision[..., None])
        return params["loc"] + stretch * self._draw_centred(rng, shape, params)


class LKJCholesky(Distribution):
    """The lower Cholesky factor L of a correlation matrix whose density is ∝ det(L Lᵀ)^(eta − 1).

    It is Stan's ``lkj_corr_cholesky``. Unlike PyMC's ``LKJCholeskyCov`` it holds no standard
    deviations: ``sd[:, None] * L`` is the factor of a covariance.

    The density is that of the entries below the diagonal. The rows are independent: row i, from 0,
    points in a uniform direction, and its diagonal entry squared is Beta(eta + (dim − 1 − i)/2,
    i/2).

    Parameters
    ----------
    dim : int
        The number of rows.
    eta : array_like
        Positive. 1 is uniform over correlation matrices, and more favours weak correlations.

    References
    ----------
    Lewandowski, Kurowicka and Joe (2009). Generating random correlation matrices based on vines and
    extended onion method. Journal of Multivariate Analysis 100.

    Examples
    --------
    >>> @bm.model
    ... def correlated(m):
    ...     L = m.prior("L", bm.LKJCholesky(2, eta=5))
    ...     m.deterministic("rho", (L @ L.T)[0, 1])
    >>> print(correlated().simulate(seed=1)["rho"].values.std().round(1))  # exactly 1 / √11
    0.3
    """

    parameters = {"eta": supports.positive}
    support = supports.correlation_cholesky

    def __init__(self, dim: int, eta: Any = 1.0) -> None:
        try:
            self.dim = count("dim", dim)
        except ValueError as error:
            raise ModelError(f"{self.family}: {error}") from None
        super().__init__(eta=eta)

    @property
    def event_shape(self) -> Shape:
        return (self.dim, self.dim)

    def _settings(self) -> list[str]:
        return [f"dim={self.dim}"]

    def log_density(self, x: Expr) -> Expr:
        row = np.arange(self.dim)
        beta = self.eta[..., None] + (self.dim - 1 - row) / 2
        log_scale = log_rising_excess(beta, g.as_node(row / 2)) + row / 2 * np.log(beta / np.pi)
        power = 2 * (beta - 1) * (row > 0)
        return np.sum(power * np.log(diagonal(x)), axis=-1) + np.sum(log_scale, axis=-1)

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        row = np.arange(self.dim)
        beta = params["eta"][..., None] + (self.dim - 1 - row) / 2
        rows = np.tril(rng.standard_normal(shape), -1)
        rows[..., row, row] = np.sqrt(np.maximum(rng.chisquare(2 * beta, shape[:-1]), _TINY))
        return rows / np.linalg.norm(rows, axis=-1, keepdims=True)
