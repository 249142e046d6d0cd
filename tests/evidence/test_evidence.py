import re

import numpy as np
import pytest
from scipy import stats

import bayesmc as bm
from bayesmc.doubts import Doubt
from bayesmc.inference.evidence import methods
from bayesmc.inference.evidence.bridge import bridge
from bayesmc.inference.evidence.call import quiet_evidence
from benchmarks import evidence_problems as known
from tests.evidence import hard_models as hard
from tests.evidence.checks import assert_close
from tests.evidence.hard_models import declared


@pytest.mark.parametrize("name", known.PROBLEMS)
def test_the_default_call_meets_every_known_answer(name):
    if not known.available(name):
        pytest.skip("the reference file ../shared/data/radiata_pine.csv is absent")
    problem = known.PROBLEMS[name]
    estimate = bm.evidence(problem.build(), seed=0)
    assert_close(estimate, problem.log_evidence, problem.error, errors=3)
    assert estimate.stderr <= 0.01 and estimate.details["stopped"] == "stderr"


@pytest.mark.parametrize(
    "problem",
    [
        hard.population_size,
        hard.labelled_mixture,
        hard.occupancy,
        hard.uniform_endpoint,
        hard.narrow_beside_broad,
        hard.spike_on_a_hill,
        hard.hierarchy,
        hard.many_groups,
        hard.vague_priors,
        hard.cauchy_tails,
        hard.black_box,
        hard.kinked,
    ],
)
def test_hard_models(problem):
    model, truth = problem()
    assert_close(bm.evidence(model, stderr=0.02, seed=0), truth)


@pytest.mark.parametrize("problem", [hard.funnel, hard.markov_labels])
def test_models_that_need_tempering(problem):
    model, truth = problem()
    assert_close(bm.evidence(model, stderr=0.1, transform=False, seed=0), truth)


@pytest.mark.parametrize("method", ["importance", "bridge", "smc"])
@pytest.mark.parametrize("name", ["Pima logit, N(0, 10), M1", "shells, D = 2"])
def test_each_method(method, name):
    problem = known.PROBLEMS[name]
    estimate = bm.evidence(problem.build(), method=method, stderr=0.1, seed=0)
    assert_close(estimate, problem.log_evidence, problem.error)
    assert estimate.method == method


def test_errors_are_calibrated():
    """Errors over their standard errors must be neither too large nor too small."""
    model, truth = hard.two_in_ten()
    estimates = [bm.evidence(model, seed=seed) for seed in range(60)]
    scores = np.array([(estimate.value - truth) / estimate.stderr for estimate in estimates])
    assert abs(scores.mean()) < 4 / np.sqrt(60)
    assert 0.6 < scores.std() < 1.4


@pytest.mark.parametrize("method", [bm.laplace, bm.importance, bm.smc])
def test_every_method_honours_two_dice(method):
    model, truth = hard.two_dice()
    fit = method(model, seed=0)
    assert (fit.posterior["a"] + fit.posterior["b"] == 4).all()
    assert_close(fit.expect(lambda draw: draw["a"] == 1), 1 / 3)
    assert_close(fit.log_evidence, truth)


def test_exact_answers():
    estimate = bm.evidence(hard.two_dice()[0])
    assert (estimate.value, estimate.stderr) == (pytest.approx(np.log(1 / 12)), 0)
    fair = declared(lambda m: m.observe("k", bm.Binomial(10, 0.5), 2))
    for method in ("auto", "laplace", "smc"):
        assert bm.evidence(fair, method=method).value == pytest.approx(np.log(45 / 1024))
    with pytest.raises(bm.ModelError, match="no unknowns"):
        bm.importance(fair)


def test_a_bound_set_by_another_unknown_is_summed_exactly():
    def body(m):
        k = m.prior("k", bm.Binomial(m.prior("n", bm.DiscreteUniform(1, 20)), 0.5))
        m.observe("y", bm.Normal(k, 1), 3.0)

    n, k = np.ogrid[1:21, :21]
    expected = np.log(np.sum(stats.binom.pmf(k, n, 0.5) * stats.norm.pdf(3 - k)) / 20)
    assert bm.evidence(declared(body)).value == pytest.approx(expected, abs=1e-10)


def test_it_works_to_the_error_asked_for():
    estimate = bm.evidence(known.pima(), stderr=3e-4, seed=0)
    assert_close(estimate, -257.2326, 3e-5)
    assert estimate.stderr <= 3e-4


@pytest.mark.parametrize("method", ["auto", "bridge", "smc"])
def test_it_says_when_the_budget_ran_out(method):
    model, truth = hard.two_in_ten()
    with pytest.warns(bm.ReliabilityWarning, match="budget ran out"):
        estimate = bm.evidence(model, method=method, stderr=1e-7, max_evaluations=100_000, seed=0)
    assert estimate.details["stopped"] == "budget" and estimate.draws <= 110_000
    assert_close(estimate, truth)


@pytest.mark.parametrize("method", ["auto", "smc"])
def test_nan_is_weight_zero_and_warned_of(method):
    model = declared(lambda m: m.factor("f", np.log(m.prior("x", bm.Normal(0, 1)))))
    with pytest.warns(bm.ReliabilityWarning, match=r"NaN at [\d,]+ points"):
        estimate = bm.evidence(model, method=method, seed=0)
    assert not estimate.reliable
    assert estimate.value == pytest.approx(stats.norm.logpdf(0), abs=4 * estimate.stderr)


@pytest.mark.parametrize("method", ["auto", "laplace", "importance", "bridge", "smc"])
def test_an_improper_prior_is_refused_by_name(method):
    with pytest.raises(bm.ModelError, match=r"improper.*'beta'"):
        bm.evidence(known.pima("probit", None), method=method)


def test_bridge_from_a_fit():
    estimate = bm.evidence(bm.sample(known.pima(), seed=0), seed=0)
    assert estimate.method == "bridge"
    assert_close(estimate, -257.2326, 3e-5)


def test_bridge_from_chains_in_one_mode_is_not_trusted():
    def body(m):
        m.observe("y", bm.Normal(m.prior("x", bm.Normal(0, 10)) ** 2, 1), 100.0)

    draws = {"x": np.random.default_rng(0).normal(10, 0.05, (4, 1000))}
    fit = bm.Fit(declared(body), draws, "one mode")
    with pytest.warns(bm.ReliabilityWarning, match="methods disagree"):
        stuck = bm.evidence(fit, method="bridge", seed=0)
    whole = bm.evidence(fit, seed=0)
    assert whole.reliable and not stuck.reliable
    assert whole.value - stuck.value == pytest.approx(np.log(2), abs=0.03)


def test_a_bridge_over_a_funnel_is_not_trusted():
    with pytest.warns(bm.ReliabilityWarning):
        estimate = bm.evidence(
            hard.hierarchy(30, True, 0.3)[0], method="bridge", stderr=0.1, transform=False, seed=0
        )
    assert not estimate.reliable


def test_importance_draws_that_miss_a_funnels_neck_are_not_trusted():
    model, truth = hard.funnel()
    for seed in range(3):
        estimate = quiet_evidence(
            model, "importance", 0.05, None, np.random.default_rng(seed), False, transform=False
        )
        assert not estimate.reliable or abs(estimate.value - truth) < 4 * estimate.stderr


def test_a_small_smooth_model_is_bridged_before_it_is_tempered(monkeypatch):
    monkeypatch.setattr("bayesmc.inference.survey.Survey.workable", False)
    model, truth = hard.well_measured_groups()
    estimate = bm.evidence(model, stderr=0.1, transform=False, seed=0)
    assert estimate.details["tried"] == ["bridge"]
    assert_close(estimate, truth)


def test_the_bridges_error_allows_for_autocorrelation():
    """N(0, 1) against a proposal N(1, 1), from chains that repeat each draw twenty times."""
    rng, scores = np.random.default_rng(0), []
    for _ in range(60):
        chains = np.repeat(rng.normal(size=(4, 100)), 20, axis=1)
        estimate = bridge(0.5 - chains, 0.5 - rng.normal(1, 1, 1000))
        scores.append(estimate.value / estimate.stderr)
    assert abs(np.mean(scores)) < 4 / np.sqrt(60)
    assert 0.65 < np.std(scores) < 1.35


def test_a_seed_gives_one_result_on_any_number_of_threads(monkeypatch):
    model, results = known.shells(2), []
    for threads in ("1", "3"):
        monkeypatch.setenv("BAYESMC_THREADS", threads)
        results.append((bm.evidence(model, seed=5), bm.smc(model, seed=5).log_evidence))
    assert results[0] == results[1]


@pytest.mark.parametrize(
    "options", [{"method": "nested"}, {"stderr": 0}, {"stderr": np.nan}, {"max_evaluations": 5}]
)
def test_bad_settings_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        bm.evidence(known.blood_pressure(), **options)


def test_a_declaration_is_not_a_model():
    with pytest.raises(TypeError, match="with its data"):
        bm.evidence(known.blood_pressure)


def test_when_every_method_fails_a_contradicted_estimate_is_not_returned(monkeypatch):
    doubts = (Doubt("low_ess", "Too few."),)
    precise = bm.Estimate(-1.0, 0.01, False, "importance", warnings=doubts)
    higher = bm.Estimate(5.0, 0.5, False, "smc", warnings=doubts)
    monkeypatch.setattr(methods, "_escalation", lambda survey, stderr: [precise, higher])
    with pytest.warns(bm.ReliabilityWarning):
        assert bm.evidence(hard.normal_pair()[0], seed=0).method == "smc"


def test_a_fit_that_lacks_a_light_mode_is_doubted():
    @bm.model
    def model(m):
        x = m.prior("x", bm.Normal(0, 3))
        m.factor("modes", bm.Mixture([0.95, 0.05], bm.Normal([-2, 2], 0.05)).log_density(x))

    fit = bm.sample(model(), init={"x": -2.0}, seed=0)
    with pytest.warns(bm.ReliabilityWarning):
        estimate = bm.evidence(fit, method="bridge", seed=0)
    assert not estimate.reliable


def test_laplace_claims_no_more_of_its_error_than_is_true():
    model, truth = hard.hierarchy(30, False, 0.3)
    with pytest.warns(bm.ReliabilityWarning, match="far from normal"):
        estimate = bm.evidence(model, method="laplace", transform=False, seed=0)
    claim = re.search(r"too low by at least (\S+)\. ", estimate.warnings[0])
    assert float(claim[1]) <= truth - estimate.value if claim else "unknown" in estimate.warnings[0]


def test_ctrl_c_keeps_the_best_estimate_so_far(monkeypatch):
    def interrupt(*args):
        raise KeyboardInterrupt

    @bm.model
    def mean(m):
        m.observe("y", bm.Normal(m.prior("mu", bm.Normal(0, 3)), 4), 0.0)

    monkeypatch.setattr("bayesmc.inference.evidence.methods.run_to_precision", interrupt)
    with pytest.warns(bm.ReliabilityWarning, match="interrupted"):
        estimate = bm.evidence(mean(), seed=0)
    assert estimate.details["stopped"] == "interrupted" and not estimate.reliable
    assert abs(estimate.value + np.log(5 * np.sqrt(2 * np.pi))) < 4 * estimate.stderr
