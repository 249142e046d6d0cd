"""Ctrl-C in `bm.smc` keeps the particles that have reached the posterior."""

import signal

import numpy as np
import pytest
from scipy import stats

import bayesmc as bm
from bayesmc.inference.smc import fit as module
from bayesmc.inference.smc import tempering
from tests.results.examples import one_reading

LOG_EVIDENCE = stats.norm(0, np.sqrt(2)).logpdf(2)


@pytest.fixture
def interrupted(monkeypatch, tmp_path):
    def run(owner, name, message):
        original = getattr(owner, name)

        def press(*args, **kwargs):
            monkeypatch.setattr(owner, name, original)
            signal.raise_signal(signal.SIGINT)

        monkeypatch.setattr(owner, name, press)
        with pytest.warns(bm.ReliabilityWarning, match=message):
            fit = bm.smc(one_reading(), particles=4096, transform=False, seed=0)
        assert fit.interrupted and not fit.log_evidence.reliable and "interrupted" in repr(fit)
        fit.save(tmp_path / "fit.nc")
        assert bm.load(tmp_path / "fit.nc").posterior.identical(fit.posterior)
        return fit

    return run


@pytest.mark.parametrize(("owner", "name"), [(module, "plan"), (tempering, "move")])
def test_before_the_pilot_ends_there_are_no_draws(interrupted, owner, name):
    fit = interrupted(owner, name, "no draws")
    assert fit.posterior.sizes["draw"] == 0 and np.isnan(fit.log_evidence.value)


def test_during_the_islands_the_pilot_is_kept_and_claims_no_precision(interrupted):
    fit = interrupted(module, "run_islands", "pilot")
    mean = fit.expect(lambda draw: draw["x"])
    assert mean.stderr == fit.log_evidence.stderr == np.inf
    # At worst, each of the pilot's chains is worth one draw.
    error = np.sqrt(tempering.CHAIN_LENGTH / fit.shape[1])
    assert abs(mean.value - 1) < 4 * np.sqrt(0.5) * error
    assert abs(fit.log_evidence.value - LOG_EVIDENCE) < 4 * error
    assert fit.summary().loc["x", "mean"] == pytest.approx(mean.value)


@pytest.mark.parametrize("name", ["bridge_from_islands", "natural_draws"])
def test_after_the_islands_every_particle_is_kept(interrupted, name):
    fit = interrupted(module, name, "after its islands")
    whole = bm.smc(one_reading(), particles=4096, transform=False, seed=0)
    np.testing.assert_array_equal(fit.recorded["x"], whole.recorded["x"])
    assert fit.log_evidence.value == whole.log_evidence.value
