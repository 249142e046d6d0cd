"""Drawing the rest of a vector or matrix, given some of its entries.

A series goes on from its last values. A normal vector is conditioned by correcting a draw of the
whole (Matheron's rule), and a Student t vector also rescales what is left.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesmc import graph as g

from .base import Arrays, Distribution, Shape
from .categorical import draw_categories
from .markov import MarkovChain
from .matrices import MatrixNormal, _spectrum
from .multivariate import Elliptical, MvNormal, MvStudentT
from .series import AutoRegressive, GaussianRandomWalk, _during, _shorter_predictors

SEQUENCES = (GaussianRandomWalk, AutoRegressive, MarkovChain)
CORRELATED = (Elliptical, MatrixNormal)

_BLOCK_VALUES = 2**22  # bounds the matrices that are alive together


def continued(
    dist: Distribution,
    rng: np.random.Generator,
    params: Arrays,
    values: np.ndarray,
    seen: np.ndarray,
) -> np.ndarray:
    """`values`, with the entries of each member that were not `seen` drawn given the others.

    `params` and `values` have a leading axis of draws. A draw with invalid parameters gets NaN.
    """
    rule = next(rule for kind, rule in _RULES.items() if isinstance(dist, kind))
    result = np.where(seen, values, np.nan)
    usable = np.flatnonzero(np.broadcast_to(dist._usable_draws(params), len(values)))
    per_draw = values[0].size * (seen.shape[-1] if isinstance(dist, CORRELATED) else 1)
    step = max(1, _BLOCK_VALUES // per_draw)
    for start in range(0, len(usable), step):
        rows = usable[start : start + step]
        chosen = {name: p if len(p) == 1 else p[rows] for name, p in params.items()}
        drawn = rule(dist, rng, _aligned(dist, chosen, values.shape[1:]), values[rows], seen)
        result[rows] = np.where(seen, values[rows], drawn)
    return result


def marginal_log_density(
    dist: Distribution, params: Arrays, value: np.ndarray, seen: np.ndarray
) -> np.ndarray:
    """For one of `CORRELATED` at one draw, the density of the `seen` entries of each member."""
    part: Distribution
    if isinstance(dist, MatrixNormal):
        rows, columns = seen.any(axis=1), seen.any(axis=0)
        covariances = _block(params["rowcov"], rows, rows), _block(params["colcov"], *[columns] * 2)
        part = MatrixNormal(_block(params["loc"], rows, columns), *covariances, params["noise"])
        return part.log_density(g.constant(_block(value, rows, columns))).value
    loc, scale = params["loc"][..., seen], _block(_scale_matrix(dist, params), seen, seen)
    part = MvStudentT(params["df"], loc, scale) if "df" in params else MvNormal(loc, scale)
    return part.log_density(g.constant(value[..., seen])).value


def is_diagonal(dist: Distribution, params: Arrays) -> bool:
    """Whether the entries of one of `CORRELATED` are uncorrelated at these parameters."""
    if getattr(dist, "_triangle", None) is not None:
        return bool(np.all(dist._triangle.rows == dist._triangle.cols))
    matrices = [value for name, value in params.items() if name not in ("df", "loc", "noise")]
    return not any(np.tril(matrix, -1).any() for matrix in matrices)


def _aligned(dist: Distribution, params: Arrays, shape: Shape) -> dict[str, np.ndarray]:
    batch_ndim = len(shape) - len(dist.event_shape)
    return {
        name: params[name].reshape(
            len(params[name]), *[1] * (batch_ndim + dist._event_axes(name) - node.ndim), *node.shape
        )
        for name, node in dist.params.items()
    }


def _walk(dist: Any, rng: Any, params: Arrays, x: np.ndarray, seen: np.ndarray) -> np.ndarray:
    first = int(seen.sum())
    scale, drift = (
        _during(dist._along_time(name, params), slice(first - 1, None))
        for name in ("scale", "drift")
    )
    steps = rng.normal(drift, scale, x[..., first:].shape)
    x[..., first:] = x[..., first - 1 : first] + steps.cumsum(axis=-1)
    return x


def _autoregression(
    dist: Any, rng: Any, params: Arrays, x: np.ndarray, seen: np.ndarray
) -> np.ndarray:
    scale, mean = (dist._along_time(name, params) for name in ("scale", "mean"))
    predictors = [*_shorter_predictors(params["coefficients"])[0], (params["coefficients"], 1)]
    offset = x - mean
    for t in range(int(seen.sum()), x.shape[-1]):
        coefficients, spread = predictors[min(t, dist.order)]
        earlier = offset[..., t - coefficients.shape[-1] : t][..., ::-1]
        shocks = rng.normal(0.0, spread * _during(scale, slice(t, t + 1)), (*x.shape[:-1], 1))
        offset[..., t] = np.vecdot(coefficients, earlier) + shocks[..., 0]
    return offset + mean


def _chain(dist: Any, rng: Any, params: Arrays, x: np.ndarray, seen: np.ndarray) -> np.ndarray:
    batch, matrices = x.shape[:-1], dist._matrices(params["transition"])
    matrices = np.broadcast_to(matrices, (*batch, x.shape[-1] - 1, *matrices.shape[-2:]))
    chains = np.indices(batch, sparse=True)
    for t in range(int(seen.sum()), x.shape[-1]):
        rows = matrices[(*chains, t - 1, x[..., t - 1].astype(np.intp))]
        x[..., t] = draw_categories(rng, rows, batch)
    return x


def _block(matrices: np.ndarray, rows: Any, columns: Any) -> np.ndarray:
    return matrices[..., rows, :][..., columns]


def _scale_matrix(dist: Any, params: Arrays) -> np.ndarray:
    if "cov" in params:
        return params["cov"]
    if "chol" in params:
        return params["chol"] @ params["chol"].mT
    precision, triangle = params["precision"], getattr(dist, "_triangle", None)
    if triangle is not None:
        entries, precision = precision, np.zeros((*precision.shape[:-1], *dist.event_shape * 2))
        precision[..., triangle.rows, triangle.cols] = entries
        precision[..., triangle.cols, triangle.rows] = entries
    inverse = np.linalg.inv(precision)
    return (inverse + inverse.mT) / 2


def _vector(dist: Any, rng: Any, params: Arrays, x: np.ndarray, seen: np.ndarray) -> np.ndarray:
    scale, free = _scale_matrix(dist, params), dist._draw_centred(rng, x.shape, params)
    offsets = np.stack([(x - params["loc"])[..., seen], free[..., seen]], axis=-1)
    pulls = np.linalg.solve(_block(scale, seen, seen), offsets)
    expected, explained = np.moveaxis(scale[..., seen] @ pulls, -1, 0)
    rest = free - explained
    if "df" in params:
        df, distance = params["df"], np.vecdot(offsets[..., 0], pulls[..., 0])
        rest *= np.sqrt((df + distance) / rng.chisquare(df + seen.sum(), distance.shape))[..., None]
    return params["loc"] + expected + rest


def _matrix(dist: Any, rng: Any, params: Arrays, x: np.ndarray, seen: np.ndarray) -> np.ndarray:
    rows, columns, free = seen.any(axis=1), seen.any(axis=0), dist.draw(rng, x.shape, params)
    across, along = params["rowcov"][..., rows], params["colcov"][..., columns]
    fitted = {"rowcov": across[..., rows, :], "colcov": along[..., columns, :]}
    left, right, variances = _spectrum({**params, **fitted})
    pull = left @ (left.mT @ _block(x - free, rows, columns) @ right / variances) @ right.mT
    return free + across @ pull @ along.mT


_RULES: dict[type, Callable[..., np.ndarray]] = {
    GaussianRandomWalk: _walk,
    AutoRegressive: _autoregression,
    MarkovChain: _chain,
    Elliptical: _vector,
    MatrixNormal: _matrix,
}
