import numpy as np
import pytest

import bayesmc as bm
from bayesmc.native import function

# Each of these tests would fail a correct sampler for one seed in a thousand.
LEVEL = 0.001


@bm.model
def hierarchical(m, group, y=None, missing="error"):
    codes = m.index("group", group)
    mu = m.prior("mu", bm.Normal(0, 1))
    tau = m.prior("tau", bm.HalfNormal(1))
    z = m.prior("z", bm.Normal(0, 1), dims="group")
    theta = m.deterministic("theta", mu + tau * z, dims="group")
    m.observe("y", bm.Normal(theta[codes], 1), y, missing=missing)


@bm.model
def normal_sample(m):
    mu = m.prior("mu", bm.Normal(0, 1))
    variance = m.prior("variance", bm.InverseGamma(4, 3))
    m.observe("y", bm.Normal(mu * np.ones(5), np.sqrt(variance)), None)


@bm.model
def labels_and_count(m):
    p = m.prior("p", bm.Beta(2, 2))
    z = m.prior("z", bm.Bernoulli(p), shape=3)
    n = m.prior("n", bm.Poisson(6))
    m.observe("y", bm.Normal(2 * z, 1), None)
    m.observe("k", bm.Binomial(n, p), None)


@bm.model
def probit(m):
    X = np.column_stack([np.ones(8), np.linspace(-1, 1, 8)])
    m.observe("y", bm.Bernoulli(probit=X @ m.prior("beta", bm.Normal(0, 1), shape=2)), None)


def test_a_correct_hierarchical_model_as_written_passes_and_is_compiled_once(monkeypatch):
    lowered, lower = [], function.lower
    monkeypatch.setattr(function, "lower", lambda *args: lowered.append(1) or lower(*args))
    model = hierarchical(list("aabbccd"))
    result = bm.calibrate(model, simulations=150, level=LEVEL, seed=0, transform=False)
    assert result.passed and not result.warnings and "passed" in repr(result)
    assert result.ranks.shape == (150, 11) and "theta[d]" in result.ranks
    assert 0 < len(lowered) <= 4


def test_a_centred_model_passes_and_its_rewrites_share_their_machine_code(monkeypatch):
    @bm.model
    def centred(m):
        mu, tau = m.prior("mu", bm.Normal(0, 5)), m.prior("tau", bm.HalfNormal(5))
        m.observe("y", bm.Normal(m.prior("theta", bm.Normal(mu, tau), shape=8), 10), None)

    texts, compile_module = [], function.compile_module
    monkeypatch.setattr(
        function, "compile_module", lambda text, o: texts.append(text) or compile_module(text, o)
    )
    assert bm.calibrate(centred(), simulations=30, level=LEVEL, seed=0).passed
    assert 0 < len(set(texts)) <= 2


KERNELS = {
    "RandomWalk": lambda: (normal_sample(), bm.RandomWalk()),
    "AdaptiveMetropolis": lambda: (normal_sample(), bm.AdaptiveMetropolis()),
    "Independent": lambda: (normal_sample(), bm.Independent()),
    "Langevin": lambda: (normal_sample(), bm.Langevin()),
    "Slice": lambda: (normal_sample(), bm.Slice()),
    "Conjugate": lambda: (normal_sample(), bm.Conjugate()),
    "Albert-Chib": lambda: (probit(), bm.Conjugate()),
    "Gibbs": lambda: (normal_sample(), bm.Gibbs(bm.NUTS("mu"), bm.RandomWalk("variance"))),
    "Enumerate and the integer walk": lambda: (labels_and_count(), None),
    "imputation": lambda: (hierarchical(list("aabb"), [1, None, 2, 0], "impute"), None),
}


@pytest.mark.parametrize("case", KERNELS)
def test_our_kernels_pass(case):
    assert bm.calibrate(*KERNELS[case](), simulations=60, draws=29, level=LEVEL, seed=1).passed


@bm.model
def rate(m):
    m.observe("y", bm.Poisson(m.prior("rate", bm.Gamma(1, 1))), None)


def scale_move(rng, values):
    return values["rate"] * np.exp(rng.normal())


def hastings(new, old):
    return -np.log(new["rate"]) - np.log(new["rate"] / old["rate"]) ** 2 / 2


def test_a_forgotten_hastings_correction_is_flagged():
    settings = {"simulations": 40, "draws": 9, "warmup": 20, "level": LEVEL, "seed": 2}
    model = bm.model(lambda m: m.prior("rate", bm.Gamma(2, 1)))()
    assert bm.calibrate(
        model, bm.Metropolis(proposal=scale_move, log_density=hastings), **settings
    ).passed
    with pytest.warns(bm.ReliabilityWarning, match=r"Calibration failed.*rate \(posterior too low"):
        assert not bm.calibrate(model, bm.Metropolis(proposal=scale_move), **settings).passed


def test_only_the_likelihood_shows_a_sampler_that_ignores_the_data():
    from_prior = bm.Conditional(draw=lambda rng, values: rng.normal())
    model = bm.model(lambda m: m.observe("y", bm.Normal(m.prior("x", bm.Normal()), 0.3), None))()
    with pytest.warns(bm.ReliabilityWarning, match="Calibration failed"):
        result = bm.calibrate(model, from_prior, simulations=40, warmup=0, level=LEVEL, seed=3)
    assert list(result.summary()["adjusted"] < LEVEL) == [True, False]
    assert result.summary().index[0] == "(log likelihood)"


def test_a_distribution_whose_draws_disagree_with_its_density_is_flagged():
    class Mistaken(bm.Normal):
        def draw(self, rng, shape, params):
            return rng.normal(params["loc"], params["scale"] ** 2, shape)

    model = bm.model(lambda m: m.observe("y", Mistaken(m.prior("x", bm.Normal()), 0.3), None))()
    with pytest.warns(bm.ReliabilityWarning, match=r"x \(posterior too wide"):
        bm.calibrate(model, simulations=60, level=LEVEL, seed=4)


def test_other_methods_and_reproducibility():
    model = bm.model(lambda m: m.observe("y", bm.Normal(m.prior("x", bm.Normal()), 1), None))()
    first, second = (
        bm.calibrate(model, method=bm.laplace, simulations=30, level=LEVEL, seed=5) for _ in "12"
    )
    assert first.passed and first.ranks.equals(second.ranks)


def test_fits_that_fail_are_counted_and_an_interrupt_keeps_the_ranks():
    calls = []

    def method(model, seed):
        calls.append(model)
        if len(calls) == 14:
            raise KeyboardInterrupt
        if len(calls) == 3:
            raise bm.InferenceError("it diverged")
        return bm.importance(model, draws=1024, seed=seed)

    with pytest.warns(bm.ReliabilityWarning):
        result = bm.calibrate(rate(), method=method, level=LEVEL, seed=6)
    assert len(result.ranks) == 12
    assert "interrupted after 12" in result.warnings[0]
    assert "left out 1" in result.warnings[1] and "it diverged" in result.warnings[1]


@pytest.mark.parametrize(
    ("body", "error", "message"),
    [
        (lambda m: m.prior("x", bm.Flat()), bm.ModelError, "improper.*'x'"),
        (lambda m: m.factor("f", m.prior("x", bm.Normal())), bm.ModelError, "factor 'f'"),
        (lambda m: m.observe("y", bm.Normal(), 1), bm.ModelError, "no unknowns"),
        (
            lambda m: m.observe("y", bm.Normal(0, m.prior("x", bm.Normal(-9, 1))), 1),
            bm.InferenceError,
            "only 0 of 20.*not finite",
        ),
    ],
)
def test_models_that_cannot_be_calibrated(body, error, message):
    with pytest.raises(error, match=message):
        bm.calibrate(bm.model(body)(), seed=0)


@pytest.mark.parametrize(
    "options", [{"simulations": 3}, {"level": 1}, {"names": "y"}, {"method": print, "warmup": 5}]
)
def test_settings_are_checked(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        bm.calibrate(rate(), **options)
