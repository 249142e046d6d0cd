"""Arcs, warps and refined steps leave the posterior as it is, and are used where they do better."""

import numpy as np
import pytest
from scipy import stats

import bayesmc as bm
from bayesmc.inference.mcmc.nuts.warps import Warps, fit_warps
from bayesmc.inference.mcmc.sampler import Sampler
from bayesmc.results.diagnostics import diagnose
from bayesmc.target import Target
from tests.mcmc import harness
from tests.mcmc.test_nuts_warmup import one_prior, schools, started

SHAPES = np.array([1.5, 4.0])
WARPED = np.array([0, 1]), np.array([[0.3, 0.8, -0.7], [1.0, 0.4, 0.5]])
UNWARPED = np.zeros(0, int), np.zeros((0, 3))


@pytest.mark.parametrize("refines", [False, True])
@pytest.mark.parametrize(
    ("step_size", "arcs", "warps"),
    [
        (0.7, (2, 2, 1), UNWARPED),
        (0.6, (1, 4, 2), UNWARPED),
        (0.6, (3, 3, 1), WARPED),
        (0.6, (0, 0, 0), WARPED),
    ],
    ids=["one length", "several lengths", "warped arcs", "warped trees"],
)
def test_exact_under_a_normal_that_fits_badly(step_size, arcs, warps, refines):
    target, rng = Target.of(one_prior(bm.Gamma(SHAPES, 1))), np.random.default_rng(0)
    sampler = Sampler(target, bm.NUTS(), positions=np.zeros((4, 2)), rng=rng, warmup=0)
    for state in sampler.states[0]:
        state.has_started = state.tree.is_harmonic = True
        state.tree.step_size, state.tree.refines = step_size, refines
        state.arcs.fewest, state.arcs.most, state.arcs.count = arcs
        state.tree.warps.set(*warps)
    logs = sampler.draw(50_000)
    assert sampler.stats["acceptance_rate"].mean() < 0.95
    exact = stats.loggamma(SHAPES)
    np.testing.assert_allclose(sampler.stats["lp"], exact.logpdf(logs).sum(axis=-1), atol=1e-9)
    for level in (0.02, 0.3, 0.7, 0.95):
        for below in np.moveaxis(logs < exact.ppf(level), -1, 0):
            assert harness.z_score(below, level) < harness.LIMIT


@pytest.mark.parametrize("arcs", [(0, 0, 0), (2, 3, 1)], ids=["trees", "arcs"])
def test_refined_steps_are_exact_in_a_funnel_and_seldom_diverge(arcs):
    @bm.model
    def funnel(m):
        m.prior("x", bm.Normal(0, np.exp(m.prior("v", bm.Normal(0, 0.8)))), shape=2)

    def run(refines):
        target, rng = Target.of(funnel()), np.random.default_rng(0)
        sampler = Sampler(target, bm.NUTS(), positions=np.zeros((4, 3)), rng=rng, warmup=0)
        for state in sampler.states[0]:
            state.has_started, state.tree.step_size, state.tree.refines = True, 0.7, refines
            state.arcs.fewest, state.arcs.most, state.arcs.count = arcs
        return sampler.draw(100_000)[..., 0] / 0.8, sampler.stats["diverging"].sum()

    (v, divergences), (_, plain_divergences) = run(True), run(False)
    for level in (0.01, 0.05, 0.5, 0.9):
        assert harness.z_score(v < stats.norm.ppf(level), level) < harness.LIMIT
    assert divergences < plain_divergences / 10


def test_a_jump_in_the_density_is_still_crossed():
    @bm.model
    def stepped(m):
        m.factor("step", np.where(m.prior("x", bm.Normal(0, 1)) > 0, -4.0, 0.0))

    sampler = started(stepped())
    x = sampler.draw(50_000)[..., 0]
    assert sampler.states[0][0].tree.extra_gradients
    assert harness.z_score(x > 0, 1 / (1 + np.exp(4))) < harness.LIMIT


def test_a_warp_keeps_the_mass_and_its_gradient_is_the_slope():
    warps = Warps.none()
    warps.set(WARPED[0][:1], WARPED[1][:1])
    z = np.linspace(-30, 30, 60_001)[:, None]
    x = warps.bent_rows(z)
    points, gradients = x.copy(), -x
    heights = stats.norm.logpdf(x[:, 0]) + warps.straighten_rows(points, gradients)
    np.testing.assert_allclose(points, z, atol=1e-10)
    assert np.exp(heights).sum() * 1e-3 == pytest.approx(1, abs=1e-8)
    np.testing.assert_allclose(np.gradient(heights, 1e-3)[1:-1], gradients[1:-1, 0], atol=1e-5)


def test_only_a_skewed_entry_is_warped_and_it_becomes_less_so():
    rng = np.random.default_rng(0)
    x = np.stack([rng.normal(size=(4, 64)), np.log(rng.exponential(size=(4, 64)))], axis=-1)
    g = np.stack([-x[..., 0], 1 - np.exp(x[..., 1])], axis=-1)
    warps, before = Warps.none(), stats.skew(x[..., 1], axis=None)
    warps.set(*fit_warps(x, g, 8))
    assert warps.entries.tolist() == [1]
    warps.straighten_rows(x, g)
    assert abs(stats.skew(x[..., 1], axis=None)) < abs(before) / 2


@pytest.mark.parametrize("size", [1, 8, 30])
def test_a_correlated_normal_takes_a_step_or_two(size):
    rng = np.random.default_rng(size)
    factor = np.tril(rng.normal(size=(size, size)), -1) * 0.3 + np.diag(rng.lognormal(size=size))
    fit = bm.sample(one_prior(bm.MvNormal(np.full(size, 3.0), factor @ factor.T)), seed=0)
    z = (fit.posterior["x"].to_numpy() - 3) @ np.linalg.inv(factor).T
    assert harness.z_score(z.mean(axis=-1), 0) < harness.LIMIT
    assert harness.z_score((z**2).mean(axis=-1), 1) < harness.LIMIT
    assert harness.z_score((np.abs(z) > 2).mean(axis=-1), 2 * stats.norm.sf(2)) < harness.LIMIT
    assert fit.sample_stats["n_steps"].mean() < 2.5
    assert diagnose(z).ess_tail.min() > 2000


def test_arcs_report_every_statistic_that_trees_do():
    model = one_prior(bm.Normal(0, 1), 5)
    arcs, trees = (bm.sample(model, bm.NUTS(target_accept=rate), seed=0) for rate in (None, 0.8))
    assert arcs.sample_stats["n_steps"].mean() < 2.5 < trees.sample_stats["n_steps"].mean()
    assert arcs.sample_stats.dtypes == trees.sample_stats.dtypes
    found = {name: values.to_numpy() for name, values in arcs.sample_stats.items()}
    assert harness.z_score(found["energy"] + found["lp"], 5 / 2) < harness.LIMIT


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "model", [schools(centred=True), one_prior(bm.Cauchy(0, 1), 10)], ids=["funnel", "Cauchy"]
)
def test_trees_stay_where_the_normal_fits_badly(model, seed):
    sampler = started(model, seed)
    sampler.warm_up()
    assert not any(state.arcs.count for state in sampler.states[0])
