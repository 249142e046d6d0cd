"""Distributions of covariance matrices, and of tables with correlated rows and columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesmc import graph as g
from bayesmc.errors import ModelError

from . import supports
from .base import Arrays, Distribution, Shape
from .checks import as_parameter
from .special import LOG_2, LOG_SQRT_2PI
from .supports.arrays import Matrices, SymmetricMatrices, diagonal
from .supports.base import Expr


def _log_root_determinant(root: Expr) -> Expr:
    return np.sum(np.log(diagonal(root)), axis=-1)


def _total_square(matrices: Expr) -> Expr:
    return np.sum(np.square(matrices), axis=(-2, -1))


class OfCovariances(Distribution):
    """What the Wishart distribution shares with its inverse."""

    parameters = {"df": supports.positive, "scale": supports.positive_definite}
    support = supports.positive_definite

    def __init__(self, df: Any, scale: Any) -> None:
        super().__init__(df=df, scale=scale)

    def conditions(self) -> Mapping[str, Expr]:
        least = self.scale.shape[-1] - 1
        return {f"df > {least}, one less than the rows of scale": self.df > least}

    def _log_density(self, x: Expr, is_inverse: bool) -> Expr:
        size, of_x, of_scale = x.shape[-1], g.cholesky(x), g.cholesky(self.scale)
        top, bottom = (of_scale, of_x) if is_inverse else (of_x, of_scale)
        log_gamma = np.sum(g.lgamma((self.df[..., None] - np.arange(size)) / 2), axis=-1)
        return (
            self.df
            * (_log_root_determinant(top) - _log_root_determinant(bottom) - size * LOG_2 / 2)
            - (size + 1) * _log_root_determinant(of_x)
            - 0.5 * _total_square(g.solve_triangular(bottom, top))
            - (log_gamma + size * (size - 1) / 4 * np.log(np.pi))
        )

    def _standard_root(self, rng: np.random.Generator, shape: Shape, df: np.ndarray) -> np.ndarray:
        """Bartlett's factor of a Wishart matrix whose scale is the identity."""
        row, root = np.arange(shape[-1]), np.tril(rng.standard_normal(shape), -1)
        squares = rng.chisquare(df[..., None] - row, shape[:-1])
        root[..., row, row] = np.sqrt(np.maximum(squares, np.finfo(float).tiny))
        return root


class Wishart(OfCovariances):
    """Positive-definite matrices with mean ``df * scale``: a conjugate prior for a precision.

    For a whole `df` it is the sum of that many outer products of ``MvNormal(0, scale)`` vectors.

    Parameters
    ----------
    df : array_like
        The degrees of freedom, above the number of rows less one.
    scale : array_like
        A positive-definite matrix, as in SciPy and Stan. BUGS and JAGS take its inverse.

    Examples
    --------
    >>> @bm.model
    ... def spread(m):
    ...     m.prior("precision", bm.Wishart(4, np.eye(2) / 4))
    >>> np.diag(spread().simulate(seed=1)["precision"].mean(("chain", "draw"))).round()
    array([1., 1.])
    """

    def log_density(self, x: Expr) -> Expr:
        return self._log_density(x, is_inverse=False)

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        root = np.linalg.cholesky(params["scale"]) @ self._standard_root(rng, shape, params["df"])
        return root @ root.mT


class InverseWishart(OfCovariances):
    """The inverse of a ``Wishart(df, inv(scale))``: a conjugate prior for a covariance matrix.

    Parameters
    ----------
    df : array_like
        The degrees of freedom, above p − 1 for matrices of p rows.
    scale : array_like
        A positive-definite matrix. The mean is scale / (df − p − 1), for `df` above p + 1.

    Examples
    --------
    >>> @bm.model
    ... def spread(m):
    ...     m.prior("cov", bm.InverseWishart(13, np.diag([10, 20])))
    >>> np.diag(spread().simulate(seed=1)["cov"].mean(("chain", "draw"))).round()
    array([1., 2.])
    """

    def log_density(self, x: Expr) -> Expr:
        return self._log_density(x, is_inverse=True)

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        inverse = np.linalg.inv(self._standard_root(rng, shape, params["df"]))
        root = np.linalg.cholesky(params["scale"]) @ inverse.mT
        return root @ root.mT


class MatrixNormal(Distribution):
    """Matrices whose entries, row by row, have covariance ``kron(rowcov, colcov) + noise² I``.

    Only the two small matrices are factorised, which makes a Gaussian process on a grid cheap.

    Parameters
    ----------
    loc : array_like
        The mean, which broadcasts against the matrix.
    rowcov : array_like
        The covariance between rows.
    colcov : array_like
        The covariance between columns.
    noise : array_like
        The standard deviation of independent noise added to each entry; one number a matrix.

    References
    ----------
    Dawid (1981). Some matrix-variate distribution theory: notational considerations and a Bayesian
    application. Biometrika 68.

    Examples
    --------
    >>> times, sites = bm.gp.ExpQuad(2)(np.arange(4)), bm.gp.Matern32(1)(np.arange(3))
    >>> table = bm.MatrixNormal(0, times, sites, noise=0.5).log_density(np.ones((4, 3)))
    >>> flat = bm.MvNormal(0, np.kron(times, sites) + 0.25 * np.eye(12)).log_density(np.ones(12))
    >>> np.allclose(table.value, flat.value)
    True
    """

    parameters = {
        "loc": Matrices(),
        "rowcov": SymmetricMatrices(),
        "colcov": SymmetricMatrices(),
        "noise": supports.non_negative,
    }
    support = Matrices()

    def __init__(self, loc: Any, rowcov: Any, colcov: Any, noise: Any = 0.0) -> None:
        given = {"loc": loc, "rowcov": rowcov, "colcov": colcov}
        loc, rowcov, colcov = (as_parameter(self.family, *item) for item in given.items())
        table = (*rowcov.shape[-1:], *colcov.shape[-1:])
        if any(n not in (1, m) for n, m in zip(loc.shape[::-1], table[::-1], strict=False)):
            raise ModelError(
                f"{self.family}: loc has shape {loc.shape}, but rowcov and colcov are those of a "
                f"matrix of shape {table}"
            )
        loc = np.broadcast_to(loc, (*loc.shape[:-2], *table))
        super().__init__(loc=loc, rowcov=rowcov, colcov=colcov, noise=noise)

    def _domain(self, name: str) -> supports.Support:
        is_factorised = name.endswith("cov") and self.noise.number == 0
        return supports.positive_definite if is_factorised else super()._domain(name)

    def conditions(self) -> Mapping[str, Expr]:
        if self.noise.number == 0:
            return {}
        variances = _spectrum(self.params)[-1]
        return {"a positive-definite covariance": np.all(variances > 0, axis=(-2, -1))}

    def log_density(self, x: Expr) -> Expr:
        offset, (height, width) = x - self.loc, self.event_shape
        if self.noise.number == 0:
            rows, columns = g.cholesky(self.rowcov), g.cholesky(self.colcov)
            white = g.solve_triangular(columns, g.solve_triangular(rows, offset).mT)
            volume = width * _log_root_determinant(rows) + height * _log_root_determinant(columns)
        else:
            rows, columns, variances = _spectrum(self.params)
            white = rows.mT @ offset @ columns / np.sqrt(variances)
            volume = 0.5 * np.sum(np.log(variances), axis=(-2, -1))
        return -0.5 * _total_square(white) - volume - height * width * LOG_SQRT_2PI

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        rows, columns, variances = _spectrum(params)
        white = np.sqrt(np.maximum(variances, 0)) * rng.standard_normal(shape)
        return params["loc"] + rows @ white @ columns.mT


def _spectrum(params: Mapping[str, Any]) -> tuple[Any, Any, Any]:
    """The eigenvectors of the two covariances, and the variance along each pair of them."""
    (a, rows), (b, columns) = np.linalg.eigh(params["rowcov"]), np.linalg.eigh(params["colcov"])
    return rows, columns, a[..., None] * b[..., None, :] + params["noise"][..., None, None] ** 2
