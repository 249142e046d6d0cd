"""A row of weight k counts as k such rows, in every method."""

import numpy as np
import pytest
from scipy import integrate, stats

import bayesmc as bm

Y = np.array([0.3, 1.9, -0.4, 1.1, 2.5, 0.8])
W = np.array([3, 1, 0, 2, 5, 1])
GROUP = np.array([0, 0, 1, 1, 2, 2])


@bm.model
def level(m, y, w=None, missing="error"):
    mu = m.prior("mu", bm.Normal(0, 2))
    m.observe(
        "y", bm.Normal(mu, np.ones(6 if y is None else len(y))), y, weights=w, missing=missing
    )


@bm.model
def grouped(m, group, y, w=None, counts=False):
    tau, sigma = m.prior("tau", bm.HalfNormal(2)), m.prior("sigma", bm.LogNormal(0, 0.3))
    effect = m.prior("effect", bm.Normal(0, tau), shape=3)[group]
    dist = bm.Poisson(log_rate=effect) if counts else bm.Normal(effect, sigma)
    m.observe("y", dist, y, weights=w)


def assert_mean(fit, name, right):
    row = fit.summary().loc[name]
    assert abs(row["mean"] - right) < 4 * row["mcse"] + 1e-9


@pytest.mark.parametrize("method", [bm.sample, bm.importance, bm.smc])
def test_the_posterior_is_that_of_the_weighted_likelihood(method):
    w = W * 0.7
    assert_mean(method(level(Y, w), seed=1), "mu", w @ Y / (w.sum() + 1 / 4))


def test_the_pointwise_terms_are_weighted_and_predictions_are_not():
    fit = bm.laplace(level(Y, W), seed=1)
    mu = fit.posterior["mu"].values.ravel()
    terms = fit.model.pointwise_log_likelihood({"mu": mu})["y"]
    np.testing.assert_allclose(terms, W * stats.norm.logpdf(Y, mu[:, None]))
    for new in (level(None), level(None, W), level(None, [2, 3])):
        noise = fit.predict(new, seed=2)["y"].values.reshape(-1, 6) - mu[:, None]
        np.testing.assert_allclose(noise.std(axis=0), 1, atol=4 / np.sqrt(2 * len(mu)))


@pytest.mark.parametrize("counts", [False, True])
def test_the_gaussian_pass_honours_them(counts):
    y = np.round(np.exp(Y)) if counts else Y
    models = grouped(GROUP, y, W, counts), grouped(GROUP.repeat(W), y.repeat(W), None, counts)
    weighted, repeated = (bm.evidence(model, seed=1) for model in models)
    assert abs(weighted.value - repeated.value) < 4 * np.hypot(weighted.stderr, repeated.stderr)
    assert bm.sample(models[0], seed=1).transforms


def test_elimination_honours_them():
    @bm.model
    def states(m):
        z = m.prior("z", bm.Bernoulli(0.3), shape=6)
        m.observe("y", bm.Normal(2 * z + m.prior("mu", bm.Normal()), 1), Y, weights=W)

    def joint(mu):
        low, high = stats.norm.pdf(Y, mu) ** W, stats.norm.pdf(Y, mu + 2) ** W
        return stats.norm.pdf(mu) * np.prod(0.7 * low + 0.3 * high)

    found = bm.evidence(states(), seed=1)
    right = np.log(integrate.quad(joint, -8, 8, epsabs=0)[0])
    assert abs(found.value - right) < 4 * found.stderr + 1e-6


def test_a_weight_of_zero_removes_an_impossible_row():
    @bm.model
    def bounded(m):
        m.observe("y", bm.Uniform(0, m.prior("top", bm.HalfNormal(3))), [1, 9], weights=[2, 0])

    right = stats.halfnorm(0, 3).logpdf(2) - 2 * np.log(2)
    assert bounded().log_density({"top": 2}) == pytest.approx(right)
    assert bounded().grad_log_density({"top": 2})["top"] == pytest.approx(-2 / 9 - 1)


@pytest.mark.parametrize("missing", ["drop", "impute"])
def test_a_missing_outcome_needs_no_weight(missing):
    y, w = np.r_[np.nan, Y[1:]], np.r_[np.nan, W[1:]]
    imputed = {"y_missing": [0.5]} if missing == "impute" else {}
    right = stats.norm(0, 2).logpdf(1) + W[1:] @ stats.norm.logpdf(Y[1:], 1)
    right += stats.norm.logpdf(0.5, 1) * len(imputed)
    assert level(y, w, missing).log_density({"mu": 1, **imputed}) == pytest.approx(right)


def test_a_vector_takes_one_weight():
    @bm.model
    def pairs(m, y, w):
        dist = bm.MvNormal(m.prior("mu", bm.Flat(), shape=2), np.eye(2))
        m.observe("y", dist, y, weights=w, missing="impute")

    y = Y.reshape(3, 2).copy()
    right = W[:3] @ stats.norm.logpdf(y).sum(axis=1)
    assert pairs(y, W[:3]).log_density({"mu": [0, 0]}) == pytest.approx(right)
    with pytest.raises(bm.ModelError, match="one for each whole MvNormal value"):
        pairs(y, np.ones((3, 2)))
    y[1, 0] = np.nan
    at_point = pairs(y, W[:3]).log_density({"mu": [0, 0], "y_missing": [Y[2]]})
    assert at_point == pytest.approx(right)
    with pytest.raises(bm.ModelError, match="position 1 is only partly missing"):
        pairs(y, 2)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, 1, -2, 1, 1, 1], "weights hold -2 at position 2"),
        ([1, None, 1, 1, 1, 1], "weights hold NaN at position 1"),
        (np.inf, "weights hold inf;"),
        ([1, 2], r"weights have shape \(2,\), but the terms have shape \(6,\)"),
        (W[:, None], r"weights have shape \(6, 1\)"),
        ("heavy", "in the weights: expected real numbers"),
    ],
)
def test_bad_weights_are_named(weights, message):
    with pytest.raises(bm.ModelError, match=f"in 'y': .*{message}"):
        level(Y, weights)


def test_weights_that_cannot_act_are_refused():
    def observing(m, make, weights=2):
        s = m.prior("s", bm.HalfNormal())
        m.observe("y", make(s), Y, weights=s if weights is None else weights)

    with pytest.raises(bm.ModelError, match="weights depend on an unknown"):
        bm.model(observing)(lambda s: bm.Normal(0, s), None)
    with pytest.raises(bm.ModelError, match="share one term"):
        bm.model(observing)(lambda s: bm.GaussianProcess(bm.gp.ExpQuad(s), Y, noise=1))
    with pytest.raises(bm.ModelError, match="no density for weights"):
        bm.model(observing)(lambda s: bm.Simulator(lambda rng, s: rng.normal(0, s, 6), s))


def test_bic_counts_the_weights():
    assert bm.bic(level(Y, W)) == pytest.approx(bm.bic(level(Y.repeat(W))), abs=1e-6)
    gap = level(np.r_[np.nan, Y[1:]], np.r_[7, W[1:]], "drop")
    assert gap.n_observations == W[1:].sum()


def test_methods_that_simulate_data_say_why_they_cannot():
    with pytest.raises(bm.ModelError, match=r"weights of 'y'.*cannot be calibrated"):
        bm.calibrate(level(None, W))
    with pytest.raises(bm.ModelError, match="weights of 'y' cannot act"):
        bm.abc(level(Y, W))


COUNTS = np.array([1, 0, 2, 1, 1, 0])
SEEN, HITS = W[1:].sum(), W[1:] @ COUNTS[1:]
# A prior, a family, the data, and the posterior mean of the first entry without the first row.
CONJUGATE = {
    "normal": (bm.Normal(0, 2), bm.Normal, COUNTS, HITS / (SEEN + 1 / 4)),
    "gamma": (bm.Gamma(2, 1), bm.Poisson, COUNTS, (2 + HITS) / (1 + SEEN)),
    "beta": (bm.Beta(1, 1), lambda p: bm.Binomial(2, p), COUNTS, (1 + HITS) / (2 + 2 * SEEN)),
    "categorical": (bm.Dirichlet([1, 1, 1]), bm.Categorical, COUNTS, (1 + 2) / (3 + SEEN)),
    "multinomial": (
        bm.Dirichlet([1, 1]),
        lambda p: bm.Multinomial(2, p),
        np.c_[COUNTS, 2 - COUNTS],
        (1 + HITS) / (2 + 2 * SEEN),
    ),
}


@pytest.mark.parametrize("name", CONJUGATE)
def test_conjugate_kernels_honour_them(name):
    prior, family, data, right = CONJUGATE[name]
    data = data.astype(float)
    data[0] = np.nan

    @bm.model
    def model(m):
        m.observe("y", family(m.prior("p", prior)), data, weights=W, missing="drop")

    fit = bm.sample(model(), kernel=bm.Conjugate("p"), seed=1)
    assert_mean(fit, fit.summary().index[0], right)


def test_a_weighted_probit_is_not_conjugate():
    @bm.model
    def probit(m):
        m.observe("y", bm.Bernoulli(probit=m.prior("b", bm.Normal()) * Y), COUNTS > 0, weights=W)

    with pytest.raises(bm.ModelError, match=r"'y' .Bernoulli. has weights"):
        bm.sample(probit(), kernel=bm.Conjugate("b"), seed=1)
