import numpy as np
import pytest

import bayesmc as bm
from tests.results.examples import groups_fit, groups_model, normal_chains


@bm.model
def mixed(m, n=1):
    x = m.prior("x", bm.Normal(0, 1), shape=n)
    m.prior("k", bm.Bernoulli(0.5), shape=2)
    m.deterministic("zero", 0 * x[0])


def warnings_of(x, k=None, **options):
    k = np.zeros((*x.shape[:2], 2), int) if k is None else k
    return bm.Fit(mixed(x.shape[2]), {"x": x, "k": k}, "mcmc", **options).convergence_doubts()


def healthy(n=1, seed=0, correlation=0.0):
    return normal_chains(np.random.default_rng(seed), (4, 1000, n), correlation)


def test_constant_integers_and_deterministics_are_no_cause_for_alarm():
    k = np.zeros((4, 1000, 2), int)
    k[2, 17, 0] = 1
    assert warnings_of(healthy(), k) == []


def test_the_largest_r_hat_of_many_healthy_unknowns_is_no_cause_for_alarm():
    x = healthy(600, correlation=0.6)
    fit = bm.Fit(mixed(600), {"x": x, "k": np.zeros((4, 1000, 2), int)}, "mcmc")
    assert fit.summary("x")["r_hat"].max() > 1.01  # so the usual rule would have cried wolf
    assert fit.convergence_doubts() == []


def test_one_unknown_among_many_whose_chains_disagree_is_named():
    x = healthy(300)
    x[0, :, 123] += 0.6
    assert any(m.startswith("R-hat") and "x[123]:" in m for m in warnings_of(x))


@pytest.mark.parametrize("fault", ["drift", "spread"])
def test_other_kinds_of_disagreement_are_caught(fault):
    x = healthy()
    if fault == "drift":
        x += np.linspace(0, 1.5, 1000)[:, None]
    else:
        x[0] *= 2.5
    assert any(message.startswith("R-hat") for message in warnings_of(x))


def test_slow_mixing_is_reported_with_its_label():
    messages = groups_fit(correlation=0.97).convergence_doubts()
    assert any("Low effective sample size" in m and "level[" in m for m in messages)


@pytest.mark.parametrize(("chains", "named"), [([2], "chain 2."), (range(4), "chain 0, 1, 2, 3.")])
def test_a_chain_that_never_moves_is_reported(chains, named):
    x = healthy(2)
    x[list(chains)] = 0.3
    message = warnings_of(x)[0]
    assert message.startswith("A chain never moved: x")
    assert named in message


def test_integers_stuck_at_different_values_are_reported():
    k = np.zeros((4, 1000, 2), int)
    k[1, :, 1] = 1
    assert any("R-hat" in message and "k[1]" in message for message in warnings_of(healthy(), k))


def test_entries_fixed_by_a_constraint_are_not_stuck():
    model = bm.model(lambda m: m.prior("L", bm.LKJCholesky(2, 1.0)))()
    draws = model.draw_prior(np.random.default_rng(0), 2000)["L"].reshape(4, 500, 2, 2)
    assert bm.Fit(model, {"L": draws}, "mcmc").convergence_doubts() == []


@pytest.mark.parametrize("only_value", [bm.Dirichlet([1.0]), bm.LKJCholesky(1, 1.0)])
def test_an_unknown_with_one_possible_value_is_not_stuck(only_value):
    model = bm.model(lambda m: [m.prior("w", only_value), m.prior("x", bm.Normal(0, 1))])()
    assert bm.sample(model, seed=0).warnings == []


def test_divergences_are_reported_once():
    @bm.model
    def walled(m):
        m.factor("undefined past one", np.sqrt(1 - m.prior("x", bm.Normal())))

    with pytest.warns(bm.ReliabilityWarning):
        fit = bm.sample(walled(), draws=300, seed=0)
    count = int(fit.sample_stats["diverging"].sum())
    (message,) = (m for m in fit.warnings if m.startswith("Divergent transitions"))
    assert f"{count:,} of" in message


def test_doubts_are_raised_recorded_and_passed_on_to_estimates():
    fit = bm.Fit(groups_model(), {"level": healthy(3)[:, :2]}, "mcmc")
    with pytest.warns(bm.ReliabilityWarning, match="Too few draws"):
        fit.doubted(*fit.convergence_doubts())
    assert len(fit.warnings) == 1
    estimate = fit.expect(lambda draw: draw["total"])
    assert not estimate.reliable
    assert estimate.stderr == np.inf


@pytest.mark.parametrize(("keep", "named"), [(None, {"tau"}), ("effects", {"effects"})])
def test_exact_conditional_draws_are_checked_only_in_place_of_their_sources(keep, named):
    @bm.model
    def one_way(m, y):
        effects = m.prior("effects", bm.Normal(0, m.prior("tau", bm.HalfNormal(1))), shape=len(y))
        m.observe("y", bm.Normal(effects, 1), y)

    with pytest.warns(bm.ReliabilityWarning):
        fit = bm.sample(one_way(np.linspace(-3, 3, 150)), draws=20, keep=keep, seed=0)
    (doubt,) = (doubt for doubt in fit.warnings if doubt.kind == "low_ess")
    assert set(doubt.variables) == named
