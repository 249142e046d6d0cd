import copy
import pickle
import threading

import numpy as np
import pandas as pd
import pytest

import bayesmc as bm
from bayesmc.results.record import Deferred
from tests.results.examples import groups, groups_fit, groups_model, weighted_fit

Y = np.array([0.3, -0.4, 1.2, 0.8])


def travelled(value):
    return pickle.loads(pickle.dumps(value))


@bm.model
def level(m):
    mu = m.prior("mu", bm.Normal(0, 1))
    m.deterministic("twice", 2 * mu)
    m.observe("y", bm.Normal(mu, m.prior("sd", bm.LogNormal(0, 0.2))), Y)


@bm.model
def simulated(m):
    mu = m.prior("mu", bm.Normal(0, 1))
    m.observe("y", bm.Simulator(lambda rng, mu: rng.normal(mu, 1, 1), mu), Y[:1])


METHODS = {
    "sample": lambda: bm.sample(level(), seed=0),
    "laplace": lambda: bm.laplace(level(), draws=100, seed=0),
    "importance": lambda: bm.importance(level(), seed=0),
    "smc": lambda: bm.smc(level(), particles=400, seed=0),
    "abc": lambda: bm.abc(simulated(), particles=100, epsilon=0.5, seed=0),
    "mcem": lambda: bm.mcem(level(), ["sd"], seed=0).latent,
}


@pytest.mark.filterwarnings("ignore::bayesmc.errors.ReliabilityWarning")
@pytest.mark.parametrize("method", METHODS)
def test_every_method_returns_a_fit_that_pickles(method):
    fit = METHODS[method]()
    again = travelled(fit)
    assert again.posterior.identical(fit.posterior)
    assert again.sample_stats.identical(fit.sample_stats)
    pd.testing.assert_frame_equal(again.summary(), fit.summary())
    assert again.predict(seed=1).identical(fit.predict(seed=1))
    assert (repr(again), repr(again.extras)) == (repr(fit), repr(fit.extras))


def test_a_pickled_fit_codes_new_labels_as_fitted():
    new = groups(["west"])
    assert travelled(groups_fit()).predict(new, seed=1).identical(groups_fit().predict(new, seed=1))


def test_a_loaded_fit_pickles_with_what_was_added(tmp_path):
    weighted_fit().save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    loaded.posterior["square"] = loaded.posterior["x"] ** 2
    assert travelled(loaded).posterior.identical(loaded.posterior)


def test_a_deferred_value_stays_deferred():
    calls = []
    again = travelled(groups_fit(extras={"big": Deferred(lambda: calls.append(1) or 7)}))
    assert not calls
    assert again.big == 7


def test_a_deferred_value_that_cannot_travel_does_not_lose_the_draws():
    lock = threading.Lock()
    fit = groups_fit(extras={"big": Deferred(lambda: lock.locked())})
    again = travelled(fit)
    assert again.posterior.identical(fit.posterior)
    with pytest.raises(bm.InferenceError, match="Read it once before"):
        _ = again.big
    assert fit.big is False
    assert travelled(fit).big is False


def test_copies_share_the_model():
    fit = bm.Fit(groups_model(), groups_fit().recorded, "mcmc")
    shallow, deep = copy.copy(fit), copy.deepcopy(fit)
    assert shallow.model is deep.model is fit.model
    assert shallow.recorded["level"] is fit.recorded["level"]
    assert not np.shares_memory(deep.recorded["level"], fit.recorded["level"])
