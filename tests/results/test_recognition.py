"""A saved fit knows its model again, even when the formulas behind that model have changed."""

from pathlib import Path

import numpy as np
import pytest

import bayesmc as bm

X, Y = np.linspace(-1, 1, 8), np.array([0.1, -0.4, np.nan, 0.3, 0.9, 0.2, 1.4, 1.1])


def line(slope, x):
    return slope * x


def line_by_another_formula(slope, x):
    return (slope + 3) * x - 3 * x


@bm.model
def regression(m, x=X, y=Y, prior_sd=2.0, mean=line, power=2):
    slope = m.prior("slope", bm.Normal(0, prior_sd))
    scale = m.prior("scale", bm.Gamma(3, 4))
    m.deterministic("variance", scale**power)
    m.observe("y", bm.StudentT(5, mean(slope, x), scale), y, missing="impute", dims="row")
    m.observe("count", bm.Poisson(log_rate=slope), [2, 0, 3])


def made_up_fit(model):
    rng = np.random.default_rng(0)
    draws = {name: rng.uniform(0.5, 1, (2, 5, *v.shape)) for name, v in model.unknowns.items()}
    return bm.Fit(model, draws, "mcmc")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Saved twice over: a fit that has no model must pass its imprint on."""
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    made_up_fit(regression()).save(path, log_likelihood=False)
    bm.load(path).save(path)
    return path


def test_other_formulas_for_the_same_density_are_the_same_model(saved):
    same = regression(mean=line_by_another_formula)
    assert same.fingerprint != regression().fingerprint
    expected = made_up_fit(regression()).predict(seed=1)["y"]
    np.testing.assert_allclose(bm.load(saved, same).predict(seed=1)["y"], expected, atol=1e-12)
    np.testing.assert_allclose(bm.load(saved).predict(same, seed=1)["y"], expected, atol=1e-12)


@pytest.mark.parametrize(
    "change",
    [
        {"x": X + 1e-6 * (X == 1)},
        {"x": X[::-1]},
        {"y": np.where(X == 1, np.nextafter(1.1, 2), Y)},
        {"x": X[:-1], "y": Y[:-1]},
        {"prior_sd": 2.000001},
        {"mean": lambda slope, x: np.tanh(slope * x)},
        {"power": 3},
    ],
    ids=lambda change: ",".join(change),
)
def test_any_real_change_is_another_model(saved, change):
    with pytest.raises(bm.ModelError, match="another model or data set"):
        bm.load(saved, regression(**change))


def test_a_fit_that_kept_some_unknowns_is_checked_on_those(tmp_path):
    draws = {"slope": np.linspace(0, 1, 10).reshape(2, 5)}
    bm.Fit(regression(), draws, "mcmc", complete=False).save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc", regression(mean=line_by_another_formula)).model
    with pytest.raises(bm.ModelError, match="another model or data set"):
        bm.load(tmp_path / "fit.nc", regression(prior_sd=3.0))


def test_a_black_box_that_has_stopped_working_does_not_stop_the_save(tmp_path):
    @bm.model
    def broken(m):
        m.factor("term", bm.external(lambda x: 1 // 0, m.prior("x", bm.Normal(0, 1))))

    fit = made_up_fit(broken())
    fit.save(tmp_path / "fit.nc", log_likelihood=False)
    assert bm.load(tmp_path / "fit.nc", broken()).posterior.identical(fit.posterior)


def test_a_fit_that_users_already_have_finds_its_model():
    """Never write this file again. It holds ``made_up_fit(regression())``."""
    model = regression(mean=line_by_another_formula)
    assert bm.load(Path(__file__).with_name("format_1_imprint.nc"), model).model is model
