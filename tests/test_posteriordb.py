"""The plain call on eleven real models, against 10,000 draws of Stan for each that has them."""

import warnings

import numpy as np
import pytest
from scipy import stats

import bayesmc as bm
from bayesmc.results.diagnostics import mcse_mean
from benchmarks.posteriordb import MODELS
from tests.reference import posteriordb

REFERENCE_DRAWS = 10_000  # thinned until they were close to independent
# Correct draws exceed this in one of the 200 or so comparisons for one seed in a few hundred.
LIMIT = 4.4


def sampled(name, **settings):
    data, reference = posteriordb(name)
    with warnings.catch_warnings():
        # Stan, too, has the odd divergence on some of these. Any other warning is a failure.
        warnings.filterwarnings("ignore", ".*diverge", bm.ReliabilityWarning)
        fit = bm.sample(MODELS[name](data), seed=1, **settings)
    assert fit.sample_stats["diverging"].mean() < 0.005
    return fit, data, reference


def draws_of(fit, label):
    name, _, index = label.rstrip("]").partition("[")
    values = fit.posterior[name].values
    return values[..., int(index) - 1] if index else values


def standard_errors_from(draws, truth, reference_draws=np.inf):
    error = np.sqrt(mcse_mean(draws) ** 2 + draws.var() / reference_draws)
    return abs(draws.mean() - truth) / error


@pytest.mark.parametrize("name", [name for name in MODELS if name not in ("radon", "irt")])
def test_moments_agree_with_stan(name):
    fit, _, reference = sampled(name)
    for label, known in reference.items():
        draws = draws_of(fit, label)
        assert standard_errors_from(draws, known["mean"], REFERENCE_DRAWS) < LIMIT, label
        squares = (draws - draws.mean()) ** 2
        assert standard_errors_from(squares, known["sd"] ** 2, REFERENCE_DRAWS) < LIMIT, label


def test_radon_agrees_with_integration_by_hand():
    """Given the two scales all else is normal, which leaves a grid in two dimensions."""
    fit, data, _ = sampled("radon")
    y, county = data["log_radon"], np.unique(data["county_idx"], return_inverse=True)[1]
    columns = np.column_stack([np.ones(len(y)), data["log_uppm"], data["floor_measure"], y])
    sizes = np.bincount(county)
    sums = np.array([np.bincount(county, column) for column in columns.T]).T
    # The draws only place the grid; its edges are checked to hold no mass.
    grid = {
        name: draws_of(fit, name).mean() + draws_of(fit, name).std() * np.linspace(-7, 7, 31)
        for name in ("sa", "s")
    }
    rows = []
    for sa in grid["sa"]:
        for s in grid["s"]:
            # The Gram matrix under the inverse covariance of y, by the Woodbury identity.
            shrink = sa**2 / (s**2 + sizes * sa**2)
            gram = (columns.T @ columns - sums.T @ (shrink[:, None] * sums)) / s**2
            precision = gram[:3, :3] + np.eye(3) / 100
            mean = np.linalg.solve(precision, gram[:3, 3])
            log_det = 2 * len(y) * np.log(s) + np.log1p(sizes * sa**2 / s**2).sum()
            misfit = gram[3, 3] - mean @ gram[:3, 3] + sa**2 + s**2
            rows.append([-(misfit + log_det + np.linalg.slogdet(precision)[1]) / 2, sa, s, *mean])
    log_weights, *values = np.array(rows).T
    weights = np.exp(log_weights - log_weights.max()).reshape(31, 31)
    assert max(weights[[0, -1]].max(), weights[:, [0, -1]].max()) < 1e-4
    for label, value in zip(["sa", "s", "mu", "b[1]", "b[2]"], values, strict=True):
        truth = np.average(value, weights=weights.ravel())
        assert standard_errors_from(draws_of(fit, label), truth) < LIMIT, label


def test_irt_has_scores_that_average_to_zero():
    """Under the true posterior, each derivative of the log density has mean zero."""
    try:
        fit, data, _ = sampled("irt")
    except bm.ReliabilityWarning:
        # Effects that multiply stay as written, and in a fifth of the runs a chain lingers in the
        # funnel of sa. Then the warning's advice must mend it.
        fit, data, _ = sampled("irt", kernel=bm.NUTS(target_accept=0.99), draws=5000)
    draws = {name: values.values for name, values in fit.posterior.items()}
    theta, a, b = draws["theta"][..., None, :], draws["a"][..., None], draws["b"][..., None]
    residual = (data["y"] - stats.logistic.cdf(a * (theta - b))) * a
    st, sa, sb, mb = (draws[name][..., None] for name in ("st", "sa", "sb", "mb"))
    scores = [
        residual.sum(axis=2) - draws["theta"] / st**2,
        -residual.sum(axis=3) - (draws["b"] - mb) / sb**2,
        (residual * (theta - b)).sum(axis=3) - np.log(draws["a"]) / sa**2,
        (draws["b"] - mb).sum(axis=-1, keepdims=True) / sb**2 - mb / 25,
    ]
    for scale, effects in [(st, draws["theta"]), (sa, np.log(draws["a"])), (sb, draws["b"] - mb)]:
        likelihood = ((effects / scale) ** 2 - 1).sum(axis=-1, keepdims=True)
        scores.append(likelihood + 1 - 2 * scale**2 / (4 + scale**2))
    scores = np.concatenate(scores, axis=-1)
    assert (np.abs(scores.mean(axis=(0, 1))) / mcse_mean(scores)).max() < LIMIT
