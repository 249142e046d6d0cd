"""The ascent rule, seeds, Ctrl-C, memory, and how a result shows."""

import tracemalloc

import numpy as np
import pytest

import bayesmc as bm
from bayesmc.inference.mcem import call
from bayesmc.inference.mcem.expectation import Latent
from bayesmc.inference.mcem.louis import Louis
from bayesmc.inference.mcem.problem import Problem
from tests.mcem import problems
from tests.mcem.problems import flat, logit_data, mixed_logit, normal_groups, one_way

PARAMS = ["beta", "sigma"]


def settled(model, params, theta):
    problem = Problem(model, params, transform=False)
    positions = np.zeros((4, problem.target.size))
    positions[:, problem.indices] = theta
    latent = Latent(problem, positions, np.random.default_rng(0), lambda draws: None)
    latent.settle(512)
    return latent


def test_the_sample_only_grows_and_each_accepted_step_ascends():
    data = logit_data()
    history = bm.mcem(mixed_logit(*data), PARAMS, tolerance=0.002, seed=1).history
    draws = history["draws"][1:]
    assert draws.is_monotonic_increasing and draws.iloc[-1] > draws.iloc[0]
    heights = [problems.logit_by_quadrature(*data)(row) for row in history.to_numpy()[:, :3]]
    assert (np.diff(heights) > -1e-3).all()
    assert history["ascent"].iloc[-1] + history["ascent_stderr"].iloc[-1] < 1e-4


@pytest.mark.parametrize("centred", [True, False])
def test_away_from_the_maximum_the_score_and_information_are_those_of_quadrature(centred):
    data, theta = logit_data(), np.array([0.5, 0.7, -0.3])
    marginal = problems.logit_by_quadrature(*data)

    def slopes(at):
        pairs = [(at + step, at - step) for step in 1e-4 * np.eye(3)]
        heights = [[marginal(np.append(x[:2], np.exp(x[2]))) for x in pair] for pair in pairs]
        return -np.diff(heights)[:, 0] / 2e-4

    hessian = [(slopes(theta + step) - slopes(theta - step)) / 2e-3 for step in 1e-3 * np.eye(3)]
    latent = settled(mixed_logit(*data, centred), PARAMS, theta)
    louis = Louis(latent.moments(8192), latent.problem.bounded)
    for series, truth in ((louis.moments.score, slopes(theta)), (-louis.moments.observed, hessian)):
        error = series.std(axis=(0, 1)) / np.sqrt(128)
        assert (np.abs(series.mean(axis=(0, 1)) - truth) < 5 * error + 0.01).all()
    assert louis.shares.min() > 0.8  # the frame leaves little missing


def test_memory_does_not_grow_with_the_sample():
    latent, peaks = settled(one_way(normal_groups(20, 3, 1)), ["mu", "tau", "sigma"], [3, 0, 0]), []
    for size in (2**13, 2**15):
        tracemalloc.start()
        latent.moments(size)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


@pytest.mark.parametrize("method", ["mcem", "saem"])
def test_a_seed_gives_one_result_on_any_number_of_threads(method, monkeypatch):
    model, results = mixed_logit(*logit_data()), []
    for threads in ("1", "3"):
        monkeypatch.setenv("BAYESMC_THREADS", threads)
        results.append(bm.mcem(model, PARAMS, method=method, seed=2))
    first, second = results
    assert first.history.equals(second.history) and first.summary().equals(second.summary())
    assert first.log_likelihood == second.log_likelihood
    assert first.latent.posterior.equals(second.latent.posterior)


@pytest.mark.parametrize("calls", [0, 6])
def test_ctrl_c_returns_what_there_is(calls, monkeypatch):
    draw, left = Latent._draw, iter(range(calls))

    def interrupted(self, length):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return draw(self, length)

    monkeypatch.setattr(Latent, "_draw", interrupted)
    with pytest.warns(bm.ReliabilityWarning, match="interrupted before beta, sigma"):
        result = bm.mcem(mixed_logit(*logit_data()), PARAMS, seed=3)
    assert result.interrupted and not result.converged and np.isnan(result.bic)
    assert flat(result.params).tolist() == result.history.iloc[-1, :3].tolist()
    assert np.isfinite(flat(result.stderr)).all() == (calls > 0)
    assert result.latent.posterior["u"].shape[::2] == (4, 15)
    assert "interrupted" in repr(result)


def test_ctrl_c_during_the_likelihood_keeps_the_estimates(monkeypatch):
    def interrupted(*args):
        raise KeyboardInterrupt

    monkeypatch.setattr(call, "log_likelihood", interrupted)
    with pytest.warns(bm.ReliabilityWarning, match="estimates done"):
        result = bm.mcem(mixed_logit(*logit_data()), PARAMS, seed=3)
    assert result.converged and result.interrupted and np.isfinite(flat(result.stderr)).all()


def test_an_error_in_a_black_box_reaches_the_user():
    def fussy(z):
        if z > 2.5:
            raise ZeroDivisionError("too large")
        return z

    @bm.model
    def opaque(m):
        z = m.prior("z", bm.Normal(m.prior("mu", bm.Flat()), 1))
        m.observe("y", bm.Normal(bm.external(fussy, z), 1), 3.0)

    with pytest.raises(ZeroDivisionError, match="too large"):
        bm.mcem(opaque(), "mu", seed=4)


def test_labels_stay_text_and_long_tables_are_cut():
    @bm.model
    def means(m, y):
        m.coords(kind=["<script>", *map(str, range(24))])
        m.observe("y", bm.Normal(m.prior("mean", bm.Flat(), dims="kind"), 2), y)

    result = bm.mcem(means(np.arange(25.0)), "mean", seed=5)
    assert "mean[<script>]" in repr(result) and "5 more rows" in repr(result)
    assert "<script>" not in result._repr_html_() and "&lt;script&gt;" in result._repr_html_()
    row = result.summary().loc["mean[2]"]
    assert row.index.tolist() == ["estimate", "stderr", "2.5%", "97.5%", "mc_error"]
    assert row.tolist() == pytest.approx([3, 2, 3 - 3.92, 3 + 3.92, 0], abs=1e-3)
