"""Fits made of exact draws from normal posteriors, and a check of draws against a normal."""

import numpy as np

import bayesmc as bm

SHAPE = (4, 1500)


def conditional(cov, y, mean=0.0):
    """The mean and covariance of the last entries of a normal vector, given the first."""
    k, mean = len(y), np.broadcast_to(mean, len(cov))
    gain = np.linalg.solve(cov[:k, :k], cov[:k, k:]).T
    return mean[k:] + gain @ (y - mean[:k]), cov[k:, k:] - gain @ cov[:k, k:]


def exact_fit(model, seed=0):
    """For a model whose log density is quadratic in all its unknowns."""
    shapes = {name: unknown.shape for name, unknown in model.unknowns.items()}
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()])

    def split(x):
        pieces = np.split(x, ends[:-1], axis=-1)
        return {
            n: p.reshape(x.shape[:-1] + s) for (n, s), p in zip(shapes.items(), pieces, strict=True)
        }

    def slope(x):
        return np.concatenate([each.ravel() for each in model.grad_log_density(split(x)).values()])

    origin = slope(np.zeros(ends[-1]))
    cov = np.linalg.inv([origin - slope(unit) for unit in np.eye(ends[-1])])
    root, noise = (
        np.linalg.cholesky(cov),
        np.random.default_rng(seed).normal(size=(*SHAPE, ends[-1])),
    )
    return bm.Fit(model, split(cov @ origin + noise @ root.T), "exact", design="independent")


def assert_moments(draws, mean, cov, kurtosis=1.0):
    """To 4.5 standard errors, which a hundred entries all meet 999 times in 1,000."""
    x = np.reshape(np.asarray(draws, float), (-1, len(mean)))
    variances = np.diag(cov)
    assert (np.abs(x.mean(axis=0) - mean) < 4.5 * np.sqrt(variances / len(x))).all()
    error = np.sqrt(kurtosis * (np.outer(variances, variances) + cov**2) / len(x))
    assert (np.abs(np.cov(x.T) - cov) < 4.5 * error).all()


def same(labels):
    labels = np.asarray(labels)
    return (labels[:, None] == labels).astype(float)
