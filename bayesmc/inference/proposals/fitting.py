"""Fitting normal mixtures to posterior draws.

EM on weighted draws minimises the Kullback-Leibler divergence from the posterior, which
punishes a proposal for leaving mass uncovered (Cappé, Douc, Guillin, Marin and Robert, 2008).
The number of components is chosen on draws that were held out.
"""

import numpy as np

from ...mc.resampling import resample
from .mixture import NormalMixture, PartlyDiagonal, square_root

_LEADING = 32  # more than most models have hyperparameters
_SIZES = (4, 12, 32)
_MOST_ENTRIES = 2**14  # in all the covariances, which every draw is multiplied by
# A further level of detail must gain this much log density a draw to be worth evaluating.
_WORTHWHILE = 0.05


def refit(mixture: NormalMixture, points: np.ndarray, weights: np.ndarray) -> NormalMixture:
    """One EM step. A component that few draws support keeps its place, shape and some share."""
    terms = mixture.log_terms(points)
    claims = np.exp(terms - terms.max(axis=0))
    claims *= weights / claims.sum(axis=0)
    totals = claims.sum(axis=1)
    means, roots = mixture.means.copy(), mixture.roots.copy()
    for k in np.flatnonzero(totals > 1e-100):
        own = np.flatnonzero(claims[k] > 1e-6 * claims[k].max())
        share = claims[k, own] / claims[k, own].sum()
        support = min(1 / (share @ share), totals[k] / (weights @ weights))
        trust = support / (support + 2 * mixture.dim)
        offsets = points[own] - means[k]
        shift = trust * (share @ offsets)
        scatter = (offsets.T * share) @ offsets
        means[k] += shift
        roots[k] = square_root(
            trust * scatter + (1 - trust) * roots[k] @ roots[k].T - np.outer(shift, shift)
        )
    shares = totals / totals.sum() + 0.02 / len(mixture)
    return NormalMixture(shares / shares.sum(), means, roots)


def fit_mixture(
    points: np.ndarray,
    rng: np.random.Generator,
    *,
    guess: NormalMixture | None = None,
    gradients: np.ndarray | None = None,
) -> NormalMixture:
    """A mixture for equally weighted draws, of which neighbouring rows may be correlated."""
    n, dim = points.shape
    held_out = (np.arange(n) * 32 // n) % 4 == 3
    training, testing = points[~held_out], points[held_out]
    candidates = [_from_labels(training, np.zeros(len(training), int))]
    if gradients is not None and len(training) > 2 * dim:
        candidates.append(match_gradients(training, gradients[~held_out]))
    if guess is not None:
        candidates.append(_settled(guess, training))
    sizes = [k for k in _SIZES if 12 * k * dim <= len(training) and k * dim**2 <= _MOST_ENTRIES]

    def score(candidate: NormalMixture) -> float:
        # The defensive part of a proposal catches stray draws, so none may dominate the score.
        densities = candidate.log_density(testing)
        return np.maximum(densities, np.median(densities) - 10 - dim).mean()

    scores = [score(candidate) for candidate in candidates]
    for size in sizes:
        candidates.append(_clustered(training, size, rng))
        scores.append(score(candidates[-1]))
        # The largest size costs most, and is no use if a mixture has already stopped improving.
        if size > _SIZES[0] and scores[-1] < scores[-2] + _WORTHWHILE / 2:
            break
    best, best_score = candidates[0], -np.inf
    for candidate, value in zip(candidates, scores, strict=True):
        if value > best_score + _WORTHWHILE:
            best, best_score = candidate, value
    return best if len(best) == 1 else refit(best, points, np.full(n, 1 / n))


def fit_partly_diagonal(points: np.ndarray, gradients: np.ndarray) -> NormalMixture:
    """A normal for too many entries to correlate, but for the first, where hyperparameters are."""
    first = match_gradients(points[:, :_LEADING], gradients[:, :_LEADING])
    x, g = points[:, _LEADING:], gradients[:, _LEADING:]
    variances = np.sqrt(x.var(axis=0) / g.var(axis=0))
    centre = x.mean(axis=0) + variances * g.mean(axis=0)
    return PartlyDiagonal(first.shares, first.means, first.roots, centre, np.sqrt(variances))


def match_gradients(points: np.ndarray, gradients: np.ndarray) -> NormalMixture:
    """The normal whose covariance Σ solves Σ Cov(∇) Σ = Cov(x), as nutpie's metric does.

    For a normal posterior this is exact with any number of draws above the dimension, while the
    sample covariance needs about the square of the dimension.
    """
    root = square_root(np.atleast_2d(np.cov(points, rowvar=False)))
    eigenvalues, vectors = np.linalg.eigh(np.atleast_2d(np.cov(gradients @ root, rowvar=False)))
    root = root @ vectors * np.clip(eigenvalues, 1e-2, 1e12) ** -0.25
    return NormalMixture.single(points.mean(axis=0) + root @ (gradients.mean(axis=0) @ root), root)


def _clustered(points: np.ndarray, size: int, rng: np.random.Generator) -> NormalMixture:
    """k-means++ seeds, a few rounds of k-means, then EM."""
    centred = points - np.median(points, axis=0)
    scaled = centred / np.maximum(np.quantile(np.abs(centred), 0.9, axis=0), 1e-100)
    scaled = np.arcsinh(scaled)  # or outliers would take every seed
    seeds: list[np.ndarray] = []
    nearest = np.full(len(points), 1e100)
    while len(seeds) < size and nearest.any():
        seeds.append(scaled[resample(nearest, 1, seed=rng)[0]])
        nearest = np.minimum(nearest, np.square(scaled - seeds[-1]).sum(axis=1))
    centres = np.array(seeds)
    for _ in range(4):
        labels = np.argmax(scaled @ centres.T - np.square(centres).sum(axis=1) / 2, axis=1)
        members = labels == np.unique(labels)[:, None]
        centres = members @ scaled / members.sum(axis=1, keepdims=True)
    return _settled(_from_labels(points, labels), points)


def _settled(mixture: NormalMixture, points: np.ndarray) -> NormalMixture:
    for _ in range(4):
        mixture = refit(mixture, points, np.full(len(points), 1 / len(points)))
    return mixture


def _from_labels(points: np.ndarray, labels: np.ndarray) -> NormalMixture:
    dim = points.shape[1]
    groups = [points[labels == label] for label in np.unique(labels)]
    floor = np.maximum(1e-6 * points.var(axis=0), 1e-20 * np.square(points).mean(axis=0))
    covariances = []
    for group in groups:
        covariance = np.atleast_2d(np.cov(group, rowvar=False, bias=True))
        shrinkage = dim / (dim + len(group)) / 10
        diagonal = shrinkage * np.diag(covariance) + floor / len(group)
        covariances.append((1 - shrinkage) * covariance + np.diag(diagonal))
    return NormalMixture(
        np.array([len(group) / len(points) for group in groups]),
        np.array([group.mean(axis=0) for group in groups]),
        square_root(np.array(covariances)),
    )
