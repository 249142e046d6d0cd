"""NUTS leaves the posterior as it is, under every metric, and reports what it did."""

import numba
import numpy as np
import pytest
from scipy import stats

import bayesmc as bm
from bayesmc.inference.mcmc.nuts import lanes
from bayesmc.inference.mcmc.nuts.metric import Metric, Operator, apply, identity
from bayesmc.inference.mcmc.sampler import Sampler
from bayesmc.inference.mcmc.structs import view
from bayesmc.target import Target
from tests.mcmc import harness

METRICS = ["auto", "diagonal", "low-rank", "dense"]


@bm.model
def normal(m, size=3):
    m.prior("x", bm.Normal(0, 1), shape=size)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("problem", [harness.regression, harness.constrained])
def test_every_metric_is_exact(metric, problem):
    harness.check(bm.NUTS(metric=metric), problem, draws=10_000)


@pytest.mark.parametrize("problem", [harness.regression, harness.constrained])
def test_the_check_notices_a_wrong_posterior(problem):
    with pytest.raises(AssertionError, match="standard errors"):
        harness.check(bm.NUTS(), problem, draws=10_000, error=0.5)


def test_blocks_are_exact():
    kernel = bm.Gibbs(bm.NUTS("shares", "rate", metric="dense"), bm.NUTS("p"))
    harness.check(kernel, harness.constrained, draws=10_000)
    harness.check(bm.Gibbs(bm.NUTS("x"), bm.NUTS("y")), harness.nested_bounds, draws=10_000)


@pytest.mark.parametrize(
    ("step_size", "min_depth", "max_depth"),
    [(1.3, 0, 10), (0.9, 2, 10), (0.25, 0, 10), (0.6, 4, 5)],
)
def test_trees_are_exact_where_the_energy_is_badly_kept(step_size, min_depth, max_depth):
    """With large errors in energy, any mistake in the weights or the stopping rule shows."""
    shapes = np.array([1.5, 4.0])

    @bm.model
    def skewed(m):
        m.prior("x", bm.Gamma(shapes, 1))

    rng = np.random.default_rng(0)
    kernel = bm.NUTS(max_depth=max_depth)
    sampler = Sampler(Target.of(skewed()), kernel, positions=np.zeros((4, 2)), rng=rng, warmup=0)
    for state in sampler.states[0]:
        state.has_started, state.tree.step_size, state.tree.min_depth = True, step_size, min_depth
    x = np.exp(sampler.draw(51_000)[:, 1000:])
    for i, shape in enumerate(shapes):
        for level in (0.05, 0.3, 0.7, 0.9):
            below = x[..., i] < stats.gamma(shape).ppf(level)
            assert harness.z_score(below, level) < harness.LIMIT


def test_mirrored_momenta_are_exact_and_mix_the_energy():
    rng = np.random.default_rng(0)
    sampler = Sampler(Target.of(normal(20)), bm.NUTS(), positions=np.ones((4, 20)), rng=rng)
    squares = np.sum(sampler.draw(25_000) ** 2, axis=-1)
    energy = sampler.stats["energy"]
    for values in (squares, 2 * (energy + sampler.stats["lp"])):
        for level in (0.01, 0.2, 0.5, 0.8, 0.99):
            assert harness.z_score(values < stats.chi2(20).ppf(level), level) < harness.LIMIT
    assert np.mean(np.diff(energy) ** 2) / energy.var() > 1.5  # fresh momenta give 1


@pytest.mark.parametrize(("size", "rank"), [(1, 0), (5, 5), (8, 1), (17, 17), (70, 3), (70, 9)])
def test_operators_match_the_matrices_they_stand_for(size, rank):
    rng = np.random.default_rng(size + rank)
    directions = np.linalg.qr(rng.normal(size=(size, size)))[0][:, :rank]
    scales, variances = rng.lognormal(size=size), rng.lognormal(size=rank)
    covariance, root = identity(size), identity(size)
    Metric(scales, directions, variances).install([covariance], [root])

    inner = np.eye(size) + directions * (variances - 1) @ directions.T
    expected = scales[:, None] * inner * scales
    np.testing.assert_allclose(as_matrix(covariance, size), expected, atol=1e-10)
    factor = as_matrix(root, size)
    np.testing.assert_allclose(factor @ factor.T @ expected, np.eye(size), atol=1e-8)


def as_matrix(operator, size):
    units, columns = lanes.padded(np.eye(size)), lanes.padded_zeros(size, size)
    apply_to_rows(operator.address, units, columns)
    assert not columns[:, size:].any()
    return columns[:, :size].T


@numba.njit
def apply_to_rows(address, rows, results):
    for i in range(len(rows)):
        apply(view(Operator, address), lanes.row(rows, i), lanes.row(results, i))


def test_statistics_describe_the_draws():
    fit = bm.sample(normal(5), seed=0)
    found = {name: values.to_numpy() for name, values in fit.to_arviz().sample_stats.items()}
    exact = stats.norm.logpdf(fit.posterior["x"]).sum(axis=-1)
    np.testing.assert_allclose(found["lp"], exact, rtol=1e-12)
    kinetic = found["energy"] + found["lp"]
    assert kinetic.min() > 0
    assert harness.z_score(kinetic, 5 / 2) < harness.LIMIT
    assert np.all(2 ** found["tree_depth"] - 1 <= found["n_steps"])
    assert np.all(found["n_steps"] < 2 ** (found["tree_depth"] + 1))
    assert np.all(np.abs(found["energy_error"]) <= np.abs(found["max_energy_error"]))
    assert np.all(found["step_size"] == found["step_size"][:, :1])
    assert found["diverging"].dtype == bool
    assert not found["diverging"].any()


@pytest.mark.parametrize("target", [0.65, 0.8, 0.95])
def test_the_acceptance_rate_is_the_one_asked_for(target):
    fit = bm.sample(normal(20), bm.NUTS(target_accept=target), warmup=1000, seed=0)
    rate = float(fit.to_arviz().sample_stats["acceptance_rate"].mean())
    assert 1 - rate == pytest.approx(1 - target, rel=0.25)


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        *[("target_accept", value) for value in (0, 1, 80, np.nan, "high")],
        *[("max_depth", value) for value in (0, 2.5, 1024, None)],
        *[("metric", value) for value in ("full", None, np.eye(2))],
    ],
)
def test_bad_settings_are_named(setting, value):
    with pytest.raises(ValueError, match=setting):
        bm.NUTS(**{setting: value})


def test_a_huge_dense_metric_is_refused():
    with pytest.raises(bm.ModelError, match="low-rank"):
        bm.sample(normal(2001), bm.NUTS(metric="dense"))


@pytest.mark.filterwarnings("ignore::bayesmc.ReliabilityWarning")
@pytest.mark.parametrize("metric", ["diagonal", "low-rank"])
def test_one_nan_does_not_freeze_a_chain_of_many_entries(metric):
    @bm.model
    def fenced(m):
        x = m.prior("x", bm.Normal(), shape=203)  # not a whole number of vectors
        m.factor("fence", 1e-3 * np.sqrt(2 - x[0]))

    fit = bm.sample(fenced(), bm.NUTS(metric=metric), draws=200, seed=0)
    assert fit.sample_stats["diverging"].any()
    assert (fit.posterior["x"][..., 1].std("draw") > 0.5).all()
