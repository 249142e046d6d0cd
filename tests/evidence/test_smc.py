from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayesmc as bm
from bayesmc.inference.integrand import Integrand
from bayesmc.inference.smc.moves import Tuning
from bayesmc.inference.smc.path import path_for
from bayesmc.inference.smc.population import move
from bayesmc.inference.smc.tempering import run_islands
from bayesmc.target import Target
from benchmarks import evidence_problems as known
from tests.evidence import hard_models as hard
from tests.evidence.checks import assert_close


@pytest.mark.parametrize(("dim", "dense"), [(1, False), (5, True), (5, False)])
def test_moves_keep_a_tempered_density(dim, dense):
    """Exact draws stay exact, under random walks, trajectories, hops and jumps, and they move."""

    def body(m):
        m.observe("y", bm.Normal(m.prior("x", bm.Normal(0, 1), shape=dim), 0.5), np.ones(dim))
        m.factor("tilt", 2 * m.prior("k", bm.Poisson(3)) + 2 * m.prior("b", bm.Bernoulli(0.5)))

    path, rng, n = (
        path_for(Integrand(Target.of(hard.declared(body))), None),
        np.random.default_rng(0),
        4000,
    )
    x, k, b = (
        stats.norm(2 / 3, 3**-0.5),
        stats.poisson(3 * np.e),
        stats.bernoulli(1 / (1 + 1 / np.e)),
    )
    exact = np.column_stack(
        [x.rvs((n, dim), rng), k.rvs(n, random_state=rng), b.rvs(n, random_state=rng)]
    )
    starts = np.hstack([exact, np.zeros((n, 1)), path.density.batch(exact)])
    shape = np.eye(dim) + 0.2 * np.tri(dim, k=-1) if dense else np.zeros((0, 0))
    ranges, leapfrogs = path.integrand.ranges, 4 * path.hamiltonian
    tuning = Tuning(0.5, exact.std(axis=0), shape, exact[:64].copy(), ranges, 0.6, leapfrogs, 2)
    ends = move(path, tuning, starts, 12, rng)[0][:, -1, :-3]

    assert stats.kstest(ends[:, :dim].ravel(), x.cdf).pvalue > 1e-3
    for column, law in ((dim, k), (dim + 1, b)):
        assert ends[:, column].mean() == pytest.approx(law.mean(), abs=4 * law.std() / n**0.5)
    assert np.all(np.abs(np.diag(np.corrcoef(ends.T, exact.T), dim + 2)) < 0.3)


def test_unequal_modes_get_their_weights():
    def body(m):
        x = m.prior("x", bm.Uniform(-20, 20), shape=2)
        left, right = (np.sum(bm.Normal(c, s).log_density(x)) for c, s in ((-10, 0.3), (10, 1)))
        m.factor("modes", np.logaddexp(np.log(0.3) + left, np.log(0.7) + right))

    fit = bm.smc(hard.declared(body), particles=16384, seed=0)
    assert_close(fit.log_evidence, -2 * np.log(40))
    assert_close(fit.expect(lambda draw: draw["x"][0] > 0), 0.7)
    assert fit.posterior["x"].shape == (16, 1024, 2)
    assert fit.temperatures[0] == 0 and fit.temperatures[-1] == 1


@pytest.mark.parametrize(
    "problem", [hard.twelve_dice, hard.small_ball, hard.vague_priors, hard.occupancy]
)
def test_evidence_of_awkward_priors(problem):
    model, truth = problem()
    assert_close(bm.smc(model, particles=16384, seed=0).log_evidence, truth)


def test_a_flat_prior_has_a_posterior_but_no_evidence():
    fit = bm.smc(known.pima("probit", None), particles=16384, seed=0)
    assert_close(fit.expect(lambda d: d["beta"]), [-0.5822, 0.3324, 0.6609, 0.3399, 0.2343], 3e-5)
    assert np.isnan(fit.log_evidence.value)


@pytest.mark.parametrize("method", [bm.smc, bm.importance])
def test_a_flat_prior_beside_an_unbounded_integer(method):
    def body(m):
        m.observe("y", bm.Normal(m.prior("x", bm.Flat()) + m.prior("k", bm.Poisson(3)), 1), 1.5)

    fit = method(hard.declared(body), seed=0)
    assert_close(fit.expect(lambda draw: [draw["x"], draw["k"]]), [-1.5, 3])


def test_a_spike_that_tempering_passes_by_is_noticed():
    with pytest.warns(bm.ReliabilityWarning, match="methods disagree"):
        assert not bm.smc(hard.spike_on_a_hill()[0], seed=0).log_evidence.reliable


def test_islands_that_are_all_too_low_are_noticed(monkeypatch):
    """As when tempering is slow to enter a narrow region, which their spread cannot show."""

    def lagging(*args):
        islands = run_islands(*args)
        return replace(islands, log_evidences=islands.log_evidences - 0.5)

    monkeypatch.setattr("bayesmc.inference.smc.fit.run_islands", lagging)
    monkeypatch.setattr("bayesmc.inference.survey.Survey.contradiction", lambda *args: [])
    with pytest.warns(bm.ReliabilityWarning, match="methods disagree.*bridge"):
        assert not bm.smc(hard.normal_pair()[0], particles=4096, seed=0).log_evidence.reliable


def test_a_mode_that_every_island_lost_is_noticed(monkeypatch):
    @bm.model
    def model(m):
        x = m.prior("x", bm.Normal(0, 3))
        m.factor("modes", bm.Mixture([0.97, 0.03], bm.Normal([-2, 2], 0.05)).log_density(x))

    def emptied(*args):
        islands = run_islands(*args)
        return replace(islands, particles=-np.abs(islands.particles))

    assert not bm.smc(model(), particles=4096, seed=0).warnings
    monkeypatch.setattr("bayesmc.inference.smc.fit.run_islands", emptied)
    with pytest.warns(bm.ReliabilityWarning, match="miss modes that hold about 3%"):
        bm.smc(model(), particles=4096, seed=0)


def test_too_few_particles_warn():
    with pytest.warns(bm.ReliabilityWarning):
        assert not bm.smc(known.pima(), particles=10, seed=0).log_evidence.reliable


def test_an_impossible_constraint_is_an_error():
    def body(m):
        m.factor("never", np.where(m.prior("n", bm.Poisson(3)) > 500, 0, -np.inf))

    with pytest.raises(bm.InferenceError, match="likelihood is zero"):
        bm.evidence(hard.declared(body), max_evaluations=100_000, seed=0)


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_an_exception_in_a_black_box_ends_the_moves_at_once(error):
    calls = []

    def likelihood(n):
        calls.append(n)
        if len(calls) == 1500:  # past the first draws, which are 1,024 at most
            raise error
        return -((n - 5) ** 2)

    model = hard.declared(
        lambda m: m.factor("f", bm.external(likelihood, m.prior("n", bm.Poisson(3))))
    )
    is_ctrl_c = error is KeyboardInterrupt
    with pytest.warns(match="interrupted") if is_ctrl_c else pytest.raises(error):
        bm.smc(model, seed=0)
    assert len(calls) == 1500


def test_too_many_particles_are_refused():
    with pytest.raises(bm.InferenceError, match="memory"):
        bm.smc(known.blood_pressure(), particles=10**13)
