"""The choice of starts must not hide from R-hat what the search or scattered starts would see."""

import numpy as np
import pytest

import bayesmc as bm
from bayesmc.inference.mcmc.nuts.starts import laplace_starts
from bayesmc.target import Target

pytestmark = pytest.mark.filterwarnings("ignore::bayesmc.ReliabilityWarning")


@bm.model
def two_normals(m, size, weight, locs, scales):
    """The modes are in a factor, so that the prior says nothing of where they are."""
    x = m.prior("x", bm.Flat(), shape=size)
    first, second = (bm.Normal(*p).log_density(x).sum() for p in zip(locs, scales, strict=True))
    m.factor("modes", np.logaddexp(np.log1p(-weight) + first, np.log(weight) + second))


@pytest.mark.parametrize(("size", "weight"), [(10, 0.001), (10, 0.5), (3, 0.1)])
def test_a_spike_does_not_hide_the_slab_under_it(size, weight):
    model = two_normals(size, weight, locs=(0, 0), scales=(1, 0.003))
    for seed in range(5):
        fit = bm.sample(model, seed=seed)
        in_spike = (np.abs(fit.posterior["x"].to_numpy()) < 0.02).all(axis=-1).mean()
        assert in_spike < 0.9
        assert fit.warnings or in_spike == pytest.approx(weight, abs=0.1)


def test_a_single_chain_reports_the_peaks_that_the_search_found():
    equal, lopsided = (
        two_normals(1, w, locs=(-0.5, 0.5), scales=(0.02, 0.02)) for w in (0.5, 1e-6)
    )
    fit = bm.sample(equal, chains=1, seed=0)
    assert any(message.startswith("The posterior has at least 2 peaks") for message in fit.warnings)
    assert not bm.sample(lopsided, chains=1, seed=0).warnings


def test_a_peak_that_is_far_from_normal_gets_a_chain_too():
    @bm.model
    def model(m):
        x = m.prior("x", bm.Flat())
        steep = -0.5 * (x - 2) ** 2 - (5 * (x - 2)) ** 4
        m.factor("modes", np.logaddexp(-0.5 * ((x + 1) / 0.2) ** 2, steep))

    target, rng = Target.of(model()), np.random.default_rng(0)
    with np.errstate(all="ignore"):
        runs = [laplace_starts(target, np.full((4, 1), 0.8), rng) for _ in range(20)]
    # The chains' own climbs go left. The further ones find the other peak in most runs.
    assert np.median([np.sum(starts.positions > 1.5) for starts in runs]) == 1


def test_a_mode_far_from_zero_is_found_from_the_prior():
    @bm.model
    def squared(m):
        m.observe("y", bm.Normal((m.prior("x", bm.Normal(100, 100)) - 100) ** 2, 30), 900.0)

    model = squared()  # modes of equal mass at 70 and 130, which 8 draws miss once in 256
    fits = [bm.sample(model, draws=200, seed=seed) for seed in range(10)]
    assert sum(any(w.startswith("R-hat") for w in fit.warnings) for fit in fits) >= 9


def test_a_light_mode_far_away_traps_no_chain():
    fit = bm.sample(two_normals(1, 1e-5, locs=(0, 12), scales=(0.5, 0.5)), seed=0)
    assert not fit.warnings
    assert fit.posterior["x"].max() < 6


def test_a_low_spike_is_not_given_up_for_the_slab_that_it_stands_on():
    """Laplace's approximation gives the second mode exp(-25) of the mass. It holds half."""

    @bm.model
    def model(m):
        x = m.prior("x", bm.Flat(), shape=10)
        parts = [(0.0, -1.0, 1e-3), (-25.0, 1.0, 3e-3), (0.0, 1.0, 0.2)]
        terms = [log + bm.Normal(loc, scale).log_density(x).sum() for log, loc, scale in parts]
        m.factor("modes", bm.logsumexp(np.stack(terms)))

    positions = np.repeat([[-1.001], [1.001], [1.002], [-1.002]], 10, axis=1)
    with np.errstate(all="ignore"):
        starts = laplace_starts(Target.of(model()), positions, np.random.default_rng(0))
    assert starts.n_modes == 2
    assert 0 < np.sum(starts.positions.mean(axis=1) > 0) < 4


def test_climbs_that_run_off_with_an_empty_state_strand_no_chain():
    rng = np.random.default_rng(0)
    y = rng.normal(np.repeat([20.0, 40.0], 150), 2)

    @bm.model
    def model(m):
        loc = m.prior("loc", bm.Ordered(bm.Flat(), normalize=False), shape=2)
        scale, share = m.prior("scale", bm.HalfNormal(10)), m.prior("share", bm.Beta(1, 1))
        m.observe("y", bm.Mixture([share, 1 - share], bm.Normal(loc, scale)), y)

    target = Target.of(model())
    positions = target.unconstrain(
        {
            "loc": np.array([[19, 41.0], [-90, 30]] * 2),
            "scale": np.full(4, 3.0),
            "share": np.full(4, 0.5),
        }
    )
    with np.errstate(all="ignore"):
        starts = laplace_starts(target, positions, rng)
    np.testing.assert_allclose(target.constrain(starts.positions)["loc"], [[20, 40]] * 4, atol=2)


@pytest.mark.parametrize("seed", range(5))
def test_skewed_hyperparameters_start_at_their_mode(seed):
    """The normal fits the logarithm of such a rate badly, though it has no funnel."""

    @bm.model
    def model(m):
        m.prior("rate", bm.Gamma(0.4, 1e4))
        m.prior("standard", bm.Normal(), shape=5)

    target = Target.of(model())
    with np.errstate(all="ignore"):
        rng = np.random.default_rng(seed)
        starts = laplace_starts(target, np.zeros((4, 6)), rng, held=range(1, 6))
    assert all(starts.homes) and (starts.positions[:, 0] < -5).all()


def test_a_long_tail_gets_the_whole_warm_up():
    @bm.model
    def rate(m, events):
        m.prior("x", bm.Gamma(events, 1))

    long, short = (
        [bm.sample(rate(n), draws=10, seed=s).warmup for s in range(5)] for n in (1.5, 30)
    )
    assert np.median(long) == 400 and max(short) <= 150
