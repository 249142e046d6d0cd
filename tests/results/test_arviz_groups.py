"""What `to_arviz` holds for checking a model, and ArviZ's own checks run on it."""

import warnings

import matplotlib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmc as bm
from bayesmc.results import checking_groups
from tests.results.closed_forms import assert_moments, exact_fit
from tests.results.examples import weighted_fit

pytestmark = pytest.mark.arviz

RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(2, 12))
WHO = list("abcdefghijkl")
GROUPS = {
    *("posterior", "log_likelihood", "observed_data", "constant_data"),
    *("posterior_predictive", "prior", "prior_predictive", "log_prior"),
}


@pytest.fixture
def az():
    matplotlib.use("Agg")
    import arviz
    import matplotlib.pyplot as plt

    yield arviz
    plt.close("all")


@bm.model
def line(m, x, y, missing="error", weights=None):
    m.coords(who=WHO)
    b = m.prior("b", bm.Normal(0, 2))
    m.deterministic("twice", 2 * b)
    m.observe("y", bm.Normal(b * x, 1), y, dims="who", missing=missing, weights=weights)


def groups_of(data):
    return set(data.children if hasattr(data, "children") else data.groups())


def loo_pit(az, data):
    return np.asarray(az.loo_pit(data, y="y") if az.__version__ < "1" else az.loo_pit(data)["y"])


def exact_loo_pit(cov, y):
    precision = np.linalg.inv(cov)
    return stats.norm.cdf(precision @ y / np.sqrt(np.diag(precision)))


def test_the_groups_hold_what_they_say():
    fit = exact_fit(line(X, Y))
    data = fit.to_arviz()
    assert groups_of(data) == GROUPS
    assert (
        list(data.posterior_predictive.data_vars) == list(data.prior_predictive.data_vars) == ["y"]
    )
    b = data.posterior["b"].values
    assert_moments(
        data.posterior_predictive["y"].values - b[..., None] * X, np.zeros(12), np.eye(12)
    )
    assert_moments(data.prior_predictive["y"], np.zeros(12), 4 * np.outer(X, X) + np.eye(12))
    np.testing.assert_array_equal(data.prior["twice"], 2 * data.prior["b"])
    np.testing.assert_allclose(data.log_prior["b"], stats.norm.logpdf(b, 0, 2))
    assert list(data.constant_data.data_vars) == ["x"]
    assert data.constant_data["x"].sel(who="b") == X[1]


def test_they_are_the_same_on_each_call_and_after_saving(tmp_path):
    fit = weighted_fit()
    fit.save(tmp_path / "fit.nc")
    first = fit.to_arviz()
    for again in fit.to_arviz(), bm.load(tmp_path / "fit.nc", fit.model).to_arviz():
        for group in "posterior_predictive", "prior_predictive":
            np.testing.assert_array_equal(again[group]["y"], first[group]["y"])
    np.testing.assert_allclose(first.log_prior["x"], stats.norm.logpdf(first.posterior["x"]))
    loaded = bm.load(tmp_path / "fit.nc")
    assert "bm.load(path, model)" in loaded.to_arviz().posterior.attrs["notes"]
    with pytest.raises(bm.InferenceError, match="needs the model"):
        loaded.to_arviz(predictive=True)


def test_arviz_draws_its_checks(az):
    data = exact_fit(line(X, Y)).to_arviz()
    if az.__version__ < "1":
        az.plot_ppc(data, num_pp_samples=5)
        az.plot_ppc(data, num_pp_samples=5, group="prior")
        drawn = az.plot_dist_comparison(data)
    else:
        az.plot_ppc_dist(data, num_samples=5)
        az.plot_ppc_dist(data, num_samples=5, group="prior_predictive")
        drawn = az.plot_prior_posterior(data).viz["plot"].data_vars
    assert len(drawn) == 2


def test_prior_sensitivity_finds_a_prior_in_conflict_with_the_data(az):
    def sensitivity(y):
        data = exact_fit(line(X / 4, y)).to_arviz()
        return float((az.psens if az.__version__ < "1" else az.psense)(data)["b"])

    assert sensitivity(10 * X) > 5 * sensitivity(0 * X) > 0


@pytest.mark.parametrize("missing", ["drop", "impute"])
def test_groups_line_up_and_keep_their_labels_when_outcomes_are_missing(az, missing, opened):
    seen = np.arange(12) % 5 != 0
    fit = exact_fit(line(X, np.where(seen, Y, np.nan), missing))
    data = fit.to_arviz()
    for group in GROUPS - {"posterior", "prior", "log_prior"}:
        assert (
            list(data[group]["y_observed"].values)
            == list(data[group]["who"].values)
            == list("bcdeghijl")
        )
    np.testing.assert_array_equal(data.constant_data["x"], X[seen])
    exact = exact_loo_pit(4 * np.outer(X[seen], X[seen]) + np.eye(9), Y[seen])
    np.testing.assert_allclose(loo_pit(az, data), exact, atol=4 * 0.5 / np.sqrt(3000))
    if az.__version__ >= "1":
        data["posterior_predictive"] = fit.predict(seed=1)[["y"]]
        np.testing.assert_allclose(loo_pit(az, data), exact, atol=4 * 0.5 / np.sqrt(3000))
    assert fit.log_likelihood()["y"].equals(data.log_likelihood["y"])
    loaded = opened(fit).to_arviz(log_likelihood=False)
    assert loaded.observed_data["y"].equals(data.observed_data["y"])


@pytest.mark.parametrize("vectors", [False, True])
def test_gaps_in_a_table(vectors, tmp_path):
    @bm.model
    def table(m, y):
        m.coords(site=["n", "s", "w"], year=[2020, 2021])
        mu = m.prior("mu", bm.Normal())
        dist = bm.MvNormal(mu, np.eye(2)) if vectors else bm.Normal(mu, 1)
        m.observe("y", dist, y, dims=("site", "year"), missing="drop")

    fit = exact_fit(table([[1, 2], [None, None], [3, 4]]))
    fit.save(tmp_path / "fit.nc")
    expected = ["n", "w"] if vectors else ["n, 2020", "n, 2021", "w, 2020", "w, 2021"]
    for data in fit.to_arviz(), bm.load(tmp_path / "fit.nc").to_arviz():
        assert list(data.log_likelihood["y_observed"].values) == expected
        assert data.observed_data["y"].values.ravel().tolist() == [1, 2, 3, 4]
    assert fit.to_arviz().posterior_predictive["y"].shape[2:] == ((2, 2) if vectors else (4,))


def test_loo_pit_of_an_observed_process_is_exact(az):
    @bm.model
    def curve(m):
        mean = m.prior("mu", bm.Normal())
        m.observe("y", bm.GaussianProcess(bm.gp.Matern12(1), X, mean, noise=0.7), Y)

    exact = exact_loo_pit(1 + np.exp(-np.abs(X[:, None] - X)) + 0.49 * np.eye(12), Y)
    np.testing.assert_allclose(
        loo_pit(az, exact_fit(curve()).to_arviz()), exact, atol=2 / 3000**0.5
    )


def test_weights_keep_prediction_and_loo(az):
    weights = np.arange(12) % 3 + 1.0
    fit = exact_fit(line(X, Y, weights=weights))
    data, b = fit.to_arviz(), fit.posterior["b"].values[..., None]
    np.testing.assert_allclose(data.log_likelihood["y"], weights * stats.norm.logpdf(Y, b * X))
    assert_moments(data.posterior_predictive["y"].values - b * X, np.zeros(12), np.eye(12))
    assert len(az.loo(data, pointwise=True).pareto_k) == 12


@pytest.mark.parametrize("gap", [False, True])
def test_rows_of_weight_zero_are_no_observations(az, gap, opened):
    y, weights = np.append(np.nan if gap else Y[0], Y[1:]), np.arange(12) % 4 != 1
    fit, kept = exact_fit(line(X, y, "drop", weights)), weights & ~np.isnan(y)
    exact = exact_loo_pit(4 * np.outer(X[kept], X[kept]) + np.eye(kept.sum()), Y[kept])
    np.testing.assert_allclose(loo_pit(az, fit.to_arviz()), exact, atol=2 / np.sqrt(3000))
    assert list(opened(fit).to_arviz(False).observed_data["who"].values) == list(
        np.array(WHO)[kept]
    )
    assert fit.log_likelihood()["y"].shape[2] == 12 - gap


def test_a_large_group_is_left_out_and_named(monkeypatch):
    monkeypatch.setattr(checking_groups, "MODEST_BYTES", 8 * 6000 * 11)
    fit = exact_fit(line(X, Y))
    with pytest.warns(bm.ReliabilityWarning, match="posterior_predictive.*predictive=True"):
        assert groups_of(fit.to_arviz()) == GROUPS - {"posterior_predictive"}
    assert groups_of(fit.to_arviz(predictive=True)) == GROUPS
    few = fit.to_arviz(False, predictive=False, prior=False)
    assert groups_of(few) == {"posterior", "observed_data", "constant_data"}


def test_an_improper_prior_is_left_out_and_named():
    fit = exact_fit(bm.model(lambda m: m.observe("y", bm.Normal(m.prior("mu", bm.Flat()), 1), Y))())
    with pytest.warns(
        bm.ReliabilityWarning, match="prior_predictive.*'mu' is improper.*proper one"
    ):
        data = fit.to_arviz()
    assert {"posterior_predictive", "log_prior"} <= groups_of(data) and "prior" not in groups_of(
        data
    )
    with pytest.raises(bm.ModelError, match="improper"):
        fit.to_arviz(prior=True)


def test_a_group_that_cannot_be_made_does_not_cost_the_rest():
    class Undrawable(bm.Distribution):
        parameters = {"loc": bm.supports.real}  # noqa: RUF012

        def log_density(self, x):
            return -((x - self.loc) ** 2)

    fit = exact_fit(bm.model(lambda m: m.observe("y", Undrawable(m.prior("mu", bm.Normal())), Y))())
    assert "Undrawable cannot be drawn from" in fit.to_arviz().posterior.attrs["notes"]


def test_constant_data_has_the_columns_of_a_table_and_what_is_read_from_outside():
    @bm.model
    def table(m, df, scale):
        level = m.prior("level", bm.Normal(), shape=2, dims="site")[m.index("site", df["site"])]
        m.observe("count", bm.Poisson(log_rate=level + scale * X), df["count"], dims="row")

    df = pd.DataFrame({"site": list("ns") * 6, "count": range(12), "row": Y})
    data = bm.Fit(table(df, 0.5), {"level": np.zeros((1, 9, 2))}, "mcmc").to_arviz()
    assert {name: x.dims for name, x in data.constant_data.data_vars.items()} == {
        **dict.fromkeys(["site_data", "row_data"], ("row",)),
        "scale": (),
    }
    assert data.observed_data["count"].dtype == data.posterior_predictive["count"].dtype == int
    outside = bm.model(lambda m: m.observe("y", bm.Normal(m.prior("b", bm.Normal()) * X, 1), Y))
    np.testing.assert_array_equal(exact_fit(outside()).to_arviz().constant_data["X"], X)


@pytest.mark.parametrize(
    ("factor", "warns"),
    [
        (lambda mu: bm.Normal(mu, 1).log_survival(np.full(7, 5.0)), True),
        (lambda mu: bm.Normal(mu, 1).log_density(X).sum(), True),
        (lambda mu: 7 * np.log(np.abs(mu)), True),
        (lambda mu: np.where(mu < 30, 0, -np.inf), False),
        (lambda mu: -0.5 * mu**2 + np.log(np.abs(mu)), False),
    ],
)
def test_data_in_a_factor_are_missing_from_loo_with_a_warning(factor, warns, tmp_path):
    @bm.model
    def partly(m):
        mu = m.prior("mu", bm.Normal())
        m.observe("y", bm.Normal(mu, 1), Y)
        m.factor("lost", factor(mu))

    fit = bm.Fit(partly(), {"mu": np.ones((1, 9))}, "mcmc")
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    for call in fit.to_arviz, fit.log_likelihood, loaded.to_arviz, loaded.log_likelihood:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            call()
        assert sum("leaves out the factor 'lost'" in str(w.message) for w in caught) == warns
    fit.to_arviz(log_likelihood=False)
