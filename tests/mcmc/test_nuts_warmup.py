"""With no tuning, NUTS copes with awkward posteriors, or says that it has not."""

import numpy as np
import pytest
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

import bayesmc as bm
from bayesmc.inference.mcmc.nuts import warmup as stages
from bayesmc.inference.mcmc.nuts.doubts import doubts
from bayesmc.inference.mcmc.sampler import Sampler
from bayesmc.target import Target
from bayesmc.target.starts import initial_points
from tests.mcmc import harness


@bm.model
def one_prior(m, dist, shape=None):
    m.prior("x", dist, shape=shape)


@bm.model
def schools(m, centred):
    mu, tau = m.prior("mu", bm.Normal(0, 5)), m.prior("tau", bm.HalfCauchy(5))
    if centred:
        theta = m.prior("theta", bm.Normal(mu, tau), shape=8)
    else:
        theta = mu + tau * m.prior("z", bm.Normal(0, 1), shape=8)
    errors = [15, 10, 16, 11, 9, 11, 10, 18]
    m.observe("y", bm.Normal(theta, errors), [28, 8, -3, 7, -1, 1, 18, 12])


def started(model, seed=0, positions=None):
    rng = np.random.default_rng(seed)
    if positions is None:
        positions = initial_points(Target.of(model), rng, 4)
    return Sampler(Target.of(model), bm.NUTS(), positions=positions, rng=rng, improve_starts=True)


def doubted(model, kernel=None, **options):
    with pytest.warns(bm.ReliabilityWarning):
        return bm.sample(model, kernel or bm.NUTS(), **{"seed": 0, **options})


def assert_standard_normal(z):
    assert harness.z_score(z.mean(axis=-1), 0) < harness.LIMIT
    assert harness.z_score((z**2).mean(axis=-1), 1) < harness.LIMIT
    assert np.abs(z.std(axis=(0, 1)) - 1).max() < 0.15  # seven standard errors at an ESS of 1,000


def kind_of_metric(sampler):
    operator = sampler.states[0][0].tree.covariance
    return "low-rank" if operator.inner.size else "dense" if operator.outer.size else "diagonal"


def test_the_metric_is_as_rich_as_the_posterior_needs():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(20, 20)))[0]
    factor = rotation * np.logspace(-2, 2, 20)

    @bm.model
    def known_sum(m):
        m.observe("total", bm.Normal(m.prior("x", bm.Normal(0, 1), shape=300).sum(), 0.1), 0)

    cases = {
        "diagonal": one_prior(bm.Normal(0, np.logspace(-2, 2, 300))),
        "low-rank": known_sum(),
        "dense": one_prior(bm.MvNormal(np.zeros(20), factor @ factor.T)),
    }
    for kind, model in cases.items():
        sampler = started(model)
        x = sampler.draw(1000)
        assert kind_of_metric(sampler) == kind
        assert sampler.stats["n_steps"].mean() < 32
        if kind == "low-rank":
            assert harness.z_score(x.sum(axis=-1) ** 2, 1 / (100 + 1 / 300)) < harness.LIMIT
        if kind == "dense":
            assert_standard_normal(x @ np.linalg.inv(factor).T)


@pytest.mark.parametrize("size", [2, 5, 200])
def test_scales_from_tiny_to_huge(size):
    scales = np.logspace(-8, 8, size)
    fit = bm.sample(one_prior(bm.Normal(1 + 100 * scales, scales)), seed=0)
    assert_standard_normal((fit.posterior["x"].to_numpy() - 1) / scales - 100)


def test_a_start_very_far_from_the_bulk():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 100)) * np.logspace(-8, 8, 100)
    y = x @ np.logspace(8, -8, 100) + rng.normal(size=400)

    @bm.model
    def regression(m):
        beta = m.prior("beta", bm.Flat(), shape=100)
        m.observe("y", bm.Normal(x @ beta, m.prior("sigma", bm.HalfFlat())), y)

    basis = np.linalg.qr(x)[0]
    squares = np.sum((y - basis @ (basis.T @ y)) ** 2)
    variance = bm.sample(regression(), seed=0).posterior["sigma"].to_numpy() ** 2
    assert harness.z_score(variance, squares / (400 - 100 - 3)) < harness.LIMIT


def test_thousands_of_dimensions():
    sampler = started(one_prior(bm.Normal(0, 1), 3000))
    assert sampler.states[0][0].history.draws.shape[0] <= 100
    x = sampler.draw(200)
    assert harness.z_score((x**2).mean(axis=-1), 1) < harness.LIMIT
    assert sampler.stats["n_steps"].mean() < 64


@pytest.mark.filterwarnings("ignore:E-BFMI")
@pytest.mark.parametrize("df", [1, 3])
def test_heavy_tails_in_one_dimension(df):
    x = bm.sample(one_prior(bm.StudentT(df, 0, 1)), draws=10_000, seed=0).posterior["x"].to_numpy()
    for level in (0.05, 0.3, 0.7, 0.95):
        assert harness.z_score(x < stats.t(df).ppf(level), level) < harness.LIMIT


@pytest.mark.parametrize(
    ("prior", "factor", "exact"),
    [
        (bm.Normal(0, 1), lambda x: np.where(x > 0.5, 0, -np.inf), stats.truncnorm(0.5, np.inf)),
        (bm.Normal(0, 1e4), lambda x: np.where(abs(x) < 1, 0, -np.inf), stats.uniform(-1, 2)),
        (bm.Normal(0, 1), np.log, stats.rayleigh()),
    ],
    ids=["wall", "box", "nan"],
)
def test_walls_are_exact_and_reported(prior, factor, exact):
    @bm.model
    def walled(m):
        m.factor("wall", factor(m.prior("x", prior, shape=2)))

    fit = doubted(walled(), draws=10_000)
    assert any("divergent" in message.lower() for message in fit.warnings)
    harness.assert_matches(fit, {"x": [exact, exact]})


@pytest.mark.parametrize("slope", [0.0, 1.0])
def test_an_improper_posterior_is_never_quiet(slope):
    @bm.model
    def improper(m):
        x = m.prior("x", bm.Flat(), shape=2)
        m.observe("y", bm.Normal(x[0] + slope * x[1], 1), 0.0)

    sampler = started(improper())
    sampler.draw(200)
    assert any("improper" in message for message in sampler.doubts())


@pytest.mark.parametrize("warmup", [0, 1, 2, 10, 29, 30, 31, 5000])
@pytest.mark.parametrize("init", [None, {"x": [1.0, 10.0]}])
@pytest.mark.filterwarnings("ignore::bayesmc.ReliabilityWarning")
def test_any_length_of_warmup(warmup, init):
    model = one_prior(bm.Normal([0, 5], [1, 3]))
    fit = bm.sample(model, warmup=warmup, init=init, draws=5000, seed=0)
    assert fit.warmup == warmup
    harness.assert_matches(fit, {"x": [stats.norm(0, 1), stats.norm(5, 3)]})


def test_a_laplace_start_is_dispersed_and_shortens_the_warmup():
    model = one_prior(bm.Normal(1000, 0.01), 10)
    samplers = [started(model, seed) for seed in range(10)]
    offsets = (np.array([sampler.positions for sampler in samplers]) - 1000) / 0.01
    assert 1.3 < np.sqrt(np.mean(offsets**2)) < 2.3
    assert samplers[0].warmup < started(schools(centred=False)).warmup


@pytest.mark.parametrize("centred", [True, False])
def test_a_misleading_mode_is_not_a_start(centred):
    positions = np.random.default_rng(0).uniform(-2, 2, (4, 10))
    np.testing.assert_array_equal(started(schools(centred), 0, positions).positions, positions)


def test_the_centred_funnel_warns_and_the_other_seldom_does():
    centred, healthy = schools(centred=True), schools(centred=False)
    funnels = [doubted(centred, transform=False, seed=seed).warnings for seed in range(20)]
    assert sum("divergent" in " ".join(found).lower() for found in funnels) >= 12
    divergent = 0
    for seed in range(20):
        sampler = started(healthy, seed)
        sampler.draw(1000)
        divergent += sampler.stats["diverging"].any()
    assert divergent <= 2  # at a fixed target of 0.8, nine runs in ten diverge


@pytest.mark.filterwarnings("ignore::bayesmc.ReliabilityWarning")
def test_a_funnel_is_reported_when_the_chains_stop_short_of_diverging():
    @bm.model
    def groups(m, y):
        theta = m.prior("theta", bm.Normal(0, m.prior("tau", bm.HalfNormal(2))), shape=len(y))
        m.observe("y", bm.Normal(theta, 1), y)

    # By quadrature, tau < 0.3 has a probability of 4% in one and of under 1e-12 in the other.
    weak, strong = (groups(sd * stats.norm.ppf(np.arange(0.5, 40) / 40)) for sd in (1.3, 2.0))
    found = [" ".join(bm.sample(weak, transform=False, seed=seed).warnings) for seed in range(20)]
    assert sum("narrows like a funnel" in text for text in found) >= 4
    assert found.count("") <= 2
    assert not any(bm.sample(strong, transform=False, seed=seed).warnings for seed in range(10))


def two_modes(weight, size=1, scales=(0.05, 0.05)):
    """Modes at ±1.5 in the first entry. Past 32 cheap entries, no Laplace fit is tried."""

    @bm.model
    def model(m):
        m.prior("x", bm.Mixture([1 - weight, weight], bm.Normal([-1.5, 1.5], scales)))
        m.prior("rest", bm.Normal(0, 1), shape=size)

    positions = np.zeros((4, size + 1))
    positions[:, 0] = [-1.4, 1.4, 1.6, -1.6]
    return model(), positions


@pytest.mark.parametrize("size", [1, 100])
@pytest.mark.parametrize(("weight", "chains_there"), [(1e-30, 0), (1e-3, 2), (0.5, 2)])
def test_only_a_negligible_mode_is_given_up(size, weight, chains_there):
    model, positions = two_modes(weight, size)
    x = started(model, 0, positions).draw(10)[..., 0]
    assert np.sum(x.mean(axis=1) > 0) == chains_there


@pytest.mark.parametrize("extra", [1, 100])
def test_a_low_wide_mode_is_kept(extra):
    """The second mode is exp(-46) as high as the first, and holds half the mass."""

    @bm.model
    def model(m):
        x = m.prior("x", bm.Flat(), shape=10)
        parts = [bm.Normal(*pair).log_density(x).sum() for pair in ((-1.5, 1e-3), (1.5, 0.1))]
        m.factor("modes", np.logaddexp(*parts))
        m.prior("rest", bm.Normal(0, 1), shape=extra)

    positions = np.zeros((4, 10 + extra))
    positions[:, :10] = np.array([-1.501, 1.4, 1.6, -1.499])[:, None]
    x = started(model(), 0, positions).draw(10)[..., 0]
    assert np.sum(x.mean(axis=1) > 0) == 2


def test_modes_of_equal_mass_raise_r_hat():
    assert doubted(two_modes(0.5)[0]).warnings[0].startswith("R-hat")


def test_chains_that_the_user_placed_are_not_moved():
    fit = doubted(two_modes(1e-30)[0], init=[{"x": x} for x in (-1.5, 1.5, -1.5, -1.5)])
    assert fit.posterior["x"].mean("draw").round(1).to_numpy().tolist() == [-1.5, 1.5, -1.5, -1.5]


def test_shallow_trees_are_reported():
    fit = doubted(one_prior(bm.Normal(0, 1), 50), bm.NUTS(target_accept=0.9, max_depth=2))
    assert any("maximum tree depth of 2" in message for message in fit.warnings)


def test_slowly_changing_energy_is_reported():
    noise = np.random.default_rng(0).normal(size=(4, 1000))
    flags = {"diverging": noise > 9, "reached_max_treedepth": noise > 9}
    flags |= {"lp": -(noise**2), "acceptance_rate": np.full_like(noise, 0.8)}
    (update,) = started(one_prior(bm.Normal(0, 1), 5)).updates
    assert doubts({**flags, "energy": noise}, update, 10, 0.8) == []
    (message,) = doubts({**flags, "energy": noise.cumsum(axis=1)}, update, 10, 0.8)
    assert message.startswith("E-BFMI")


def test_advice_fits_the_model_and_the_settings():
    def divergences(model, **settings):
        fit = doubted(model, bm.NUTS(**settings), transform=False)
        return next(doubt for doubt in fit.warnings if doubt.startswith("Divergent"))

    centred = divergences(schools(centred=True), target_accept=0.6)
    assert "non-centred" in centred and "target_accept" in centred
    assert centred.variables == ("tau", "theta")
    assert "centred" not in divergences(schools(centred=False), target_accept=0.3)

    @bm.model
    def walled(m):
        m.factor("wall", np.where(m.prior("x", bm.Normal(0, 1)) > 0, 0, -np.inf))

    wall = divergences(walled(), target_accept=0.99)
    assert "hard limit" in wall and "target_accept" not in wall and "funnel" not in wall


def test_the_choice_of_metric_does_not_depend_on_threads(monkeypatch):
    covariance = 0.9 ** np.abs(np.subtract.outer(np.arange(60), np.arange(60)))
    model, draws = one_prior(bm.MvNormal(np.zeros(60), covariance)), []
    for threads in "13":
        monkeypatch.setenv("BAYESMC_THREADS", threads)
        draws.append(started(model).draw(20))
    np.testing.assert_array_equal(*draws)


def test_blas_has_one_thread_while_the_metric_is_fitted_and_gets_its_own_back(monkeypatch):
    def blas_threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    def watched(*arguments):
        seen.update(blas_threads())
        return estimate(*arguments)

    seen, estimate = set(), stages.estimate
    monkeypatch.setattr(stages, "estimate", watched)
    with threadpool_limits(2, "blas"):
        if blas_threads() != {2}:
            pytest.skip("this BLAS has no threads to limit")
        started(one_prior(bm.Gamma(2, 1), 3)).warm_up()
        assert (seen, blas_threads()) == ({1}, {2})
