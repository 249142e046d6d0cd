"""Ordinary data and densities that are easy to misread, to refuse, or to explain badly."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesmc as bm
from bayesmc.inference.mcmc.initial import values_by_chain
from bayesmc.target import Target
from tests.language.declare import declared

TIMES = np.random.default_rng(0).exponential(4, 200)


def at(dist, data):
    """The log likelihood of `data`, observed and as a factor, where the rate is 0.25."""

    def observed(m):
        m.observe("t", dist(m.prior("rate", bm.Flat())), data)

    def factor(m):
        m.factor("t", dist(m.prior("rate", bm.Flat())).log_density(data))

    return [declared(body).log_density({"rate": 0.25}) for body in (observed, factor)]


def widened(values):
    return values.astype(np.float32).astype(float)


@pytest.mark.parametrize("narrow", [np.float32, widened, lambda t: pd.Series(t, dtype="Float32")])
@pytest.mark.parametrize(("low", "high"), [(0.7, 2.3), (0.1, 2.2), (0.3, TIMES[::-1] + 0.4)])
@pytest.mark.parametrize(
    "family",
    [
        lambda rate, **bounds: bm.Censored(bm.Exponential(rate), **bounds),
        lambda rate, **bounds: bm.Truncated(bm.Exponential(rate), **bounds),
        lambda rate, **bounds: bm.Uniform(**bounds),
        lambda rate, **bounds: bm.Hurdle(bm.Truncated(bm.Exponential(rate), **bounds), 0.1),
        lambda rate, **bounds: bm.Mixture(
            [0.5, 0.5], [bm.Censored(bm.Exponential(rate), **bounds)] * 2
        ),
    ],
)
def test_float32_data_at_a_bound_are_at_the_bound(family, low, high, narrow):
    times = np.clip(TIMES, low, high)

    def dist(rate):
        return family(rate, low=low, high=high)

    np.testing.assert_allclose(at(dist, narrow(times)), at(dist, times), rtol=1e-6)


@pytest.mark.parametrize(
    ("data", "high"),
    [
        (np.minimum(TIMES, 2.3), np.float32(2.3)),
        (np.minimum(TIMES, 2.3).astype(np.float16), 2.3),
        (np.minimum(TIMES * 7, 16.1).astype(np.float32) * np.float32(1 / 7), 2.3),
    ],
)
def test_other_roundings_of_a_bound(data, high):
    right = (TIMES < 2.3).sum() * np.log(0.25) - 0.25 * np.minimum(TIMES, 2.3).sum()
    found = at(lambda rate: bm.Censored(bm.Exponential(rate), high=high), data)
    np.testing.assert_allclose(found, right, rtol=1e-4)


@pytest.mark.parametrize(("value", "high"), [(2.3 - 1e-9, 2.3), (5 - 1e-9, 5), (5, 5 + 1e-9)])
def test_a_value_that_is_truly_short_of_a_bound_is_not_censored(value, high):
    found = at(lambda rate: bm.Censored(bm.Exponential(rate), high=high), [value, value])
    np.testing.assert_allclose(found, 2 * stats.expon(scale=4).logpdf(value))


SHARES = np.array([0, 0.15, 0, 0.2, 0.6])


@pytest.mark.parametrize("join", ["where", "logaddexp"])
@pytest.mark.parametrize("stray", [0, -1, np.nan])
@pytest.mark.parametrize(
    ("dist", "reference"),
    [
        (lambda a: bm.Gamma(a, 1), stats.gamma),
        (lambda a: bm.LogNormal(0, a), stats.lognorm),
        (lambda a: bm.Beta(a, 2), lambda a: stats.beta(a, 2)),
        (lambda a: bm.InverseGamma(a, 1), stats.invgamma),
    ],
)
def test_a_density_behind_where_need_hold_only_where_it_is_chosen(dist, reference, stray, join):
    zero = SHARES == 0

    def body(m):
        positive = dist(m.prior("a", bm.Flat())).log_density(np.where(zero, stray, SHARES))
        if join == "where":
            m.factor("y", np.where(zero, -1.0, positive))
        else:
            m.factor(
                "y", np.logaddexp(np.where(zero, -1, -np.inf), np.where(zero, -np.inf, positive))
            )

    def right(a):
        return reference(a).logpdf(SHARES[~zero]).sum() - 2

    model = declared(body)
    assert model.log_density({"a": 2}) == pytest.approx(right(2))
    assert model.log_density({"a": -1}) == -np.inf
    value, slope = Target.of(model).gradient(np.array([2.0]))
    assert (value, slope) == pytest.approx((right(2), (right(2 + 1e-6) - right(2 - 1e-6)) / 2e-6))


@pytest.mark.parametrize("method", ["log_density", "log_survival"])
@pytest.mark.parametrize("stray", [0, np.nan])
def test_a_fixed_parameter_need_be_valid_only_where_it_is_chosen(stray, method):
    def body(m, chosen, declare="factor"):
        dist = bm.Normal(m.prior("mu", bm.Flat()), [1, stray, 2])
        getattr(m, declare)("y", np.where(chosen, getattr(dist, method)([1, 2, 3]), 0))

    right = getattr(stats.norm(0, [1, 2]), "logpdf" if method == "log_density" else "logsf")([1, 3])
    assert declared(body, [1, 0, 1]).log_density({"mu": 0}) == pytest.approx(right.sum())
    for declare in "factor", "deterministic":
        with pytest.raises(bm.ModelError, match=r"in 'y': Normal: scale is .* at position 1"):
            declared(body, [1, 1, 0], declare)


CUTS = np.array([-1.0, 0, 1])
# A distribution function, its law, and a shift at which it rounds to 1.
CDFS = {
    "ndtr": (special.ndtr, stats.norm, 10),
    "erf": (lambda z: 0.5 * (1 + special.erf(z / np.sqrt(2))), stats.norm, 10),
    "erfc": (lambda z: special.erfc(-z / np.sqrt(2)) / 2, stats.norm, 10),
    "log_cdf": (lambda z: np.exp(bm.Normal().log_cdf(z)), stats.norm, 10),
    "expit": (special.expit, stats.logistic, 50),
    "quotient": (lambda z: 1 / (1 + np.exp(-z)), stats.logistic, 50),
    "tanh": (lambda z: (1 + np.tanh(z / 2)) / 2, stats.logistic, 50),
    "cloglog": (lambda z: -np.expm1(-np.exp(z)), stats.gumbel_l, 5),
    "plain cloglog": (lambda z: 1 - np.exp(-np.exp(z)), stats.gumbel_l, 5),
    "loglog": (lambda z: np.exp(-np.exp(-z)), stats.gumbel_r, 50),
}
FORMS = {
    "direct": lambda cdf, eta: cdf(1 - eta) - cdf(-eta),
    "diff": lambda cdf, eta: np.diff(np.concatenate([[0], cdf(CUTS - eta), [1]]))[2],
    "padded": lambda cdf, eta: np.diff(cdf(CUTS - eta), prepend=0, append=1)[2],
    "picked": lambda cdf, eta: ((below := cdf(CUTS - eta))[[2, 2, 1]] - below[[1, 0, 0]])[0],
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", CDFS)
def test_a_difference_of_distribution_functions_keeps_its_digits(name, form):
    cdf, law, far = CDFS[name]
    model = declared(lambda m: m.factor("y", np.log(FORMS[form](cdf, m.prior("eta", bm.Flat())))))
    for eta in (-far, -0.4, 0.0, 0.5, 1.0, 3.0):
        mass = law.sf(-eta) - law.sf(1 - eta) if eta < 0 else law.cdf(1 - eta) - law.cdf(-eta)
        assert model.log_density({"eta": eta}) == pytest.approx(np.log(mass), rel=1e-9)
        slope = (law.pdf(-eta) - law.pdf(1 - eta)) / mass
        assert model.grad_log_density({"eta": eta})["eta"] == pytest.approx(slope, abs=1e-7)


@pytest.mark.parametrize("category", range(4))
@pytest.mark.parametrize("eta", [-10.0, 10.0])
def test_an_ordered_probit_written_out(eta, category):
    def body(m):
        below = special.ndtr(CUTS - m.prior("eta", bm.Flat()))
        m.observe("y", bm.Categorical(np.diff(np.concatenate([[0], below, [1]]))), category)
        m.factor("last", np.log(1 - below[-1]))

    low, high = np.r_[-np.inf, CUTS, np.inf][category : category + 2] - eta
    mass = (
        special.ndtr(high) - special.ndtr(low)
        if eta > 0
        else special.ndtr(-low) - special.ndtr(-high)
    )
    right = np.log(mass) + stats.norm.logsf(1 - eta)
    assert Target.of(declared(body)).density(np.array([eta]))[0] == pytest.approx(right)


@pytest.mark.parametrize("eta", [-60.0, 60.0])
def test_the_log_of_an_interval_does_not_underflow(eta):
    def body(m):
        mean, low, high = m.prior("eta", bm.Flat()), [-np.inf, -1, 1], [-1, 1, np.inf]
        m.factor("y", np.log(special.ndtr(high - mean) - special.ndtr(low - mean)))

    value, slope = Target.of(declared(body)).gradient(np.array([eta]))
    assert value == pytest.approx(stats.norm.logsf([59, 61]).sum())
    assert slope == pytest.approx(-np.sign(eta) * (59 + 1 / 59 + 61 + 1 / 61), rel=1e-6)


@pytest.mark.parametrize(
    ("dist", "message"),
    [
        (lambda L: bm.MvNormal(0, L), "parameter cov of MvNormal.*not symmetric.*chol="),
        (lambda L: bm.MvStudentT(4, 0, L @ L.T + np.eye(3, k=1)), r"symmetric: entry \(0, 1\)"),
        (lambda L: bm.MvNormal(0, chol=L @ L.T), "parameter chol of MvNormal.*cov="),
        (lambda L: bm.MvNormal(0, chol=L.T), "upper triangular"),
        (lambda L: bm.Multinomial(1, 1 + np.abs(L[2])), "parameter p of Multinomial.*sum to"),
    ],
)
def test_a_parameter_that_is_never_valid_is_named(dist, message):
    model = declared(lambda m: m.observe("y", dist(m.prior("L", bm.LKJCholesky(3))), np.eye(3)))
    with pytest.raises(bm.InferenceError, match=message):
        bm.sample(model, seed=1)


@pytest.mark.parametrize("method", [bm.sample, bm.laplace, bm.evidence])
def test_a_parameter_is_named_in_a_model_that_was_rewritten(method):
    def body(m):
        z = m.prior("z", bm.Categorical(m.prior("p", bm.Uniform(0, 0.4), shape=2)), shape=6)
        m.observe("y", bm.Normal(z, 1), np.arange(6))

    with pytest.raises(bm.InferenceError, match=r"In 'z', the parameter p of Categorical.*sum to"):
        method(declared(body), seed=1)


def test_a_fixed_parameter_is_told_its_flaw():
    with pytest.raises(
        bm.ModelError, match=r"entry \(0, 1\) is 0 and entry \(1, 0\) is 0.5.*chol="
    ):
        bm.MvNormal(0, [[1, 0], [0.5, 1]])
    with pytest.raises(bm.ModelError, match=r"weights .* sum to 0\.99"):
        bm.Mixture([0.33] * 3, bm.Normal([1, 2, 3]))


def test_weights_short_of_one_are_named_with_the_divergences():
    def sticks(m):
        share = m.prior("share", bm.Beta(1, m.prior("alpha", bm.Gamma(1, 1))), shape=10)
        weights = share * np.concatenate([[1], np.cumprod(1 - share)[:-1]])
        parts = bm.Normal(m.prior("mu", bm.Normal(0, 3), shape=10), 1)
        m.observe("y", bm.Mixture(weights, parts), np.random.default_rng(0).normal(size=40))

    with pytest.warns(bm.ReliabilityWarning):
        fit = bm.sample(declared(sticks), draws=100, warmup=150, chains=2, seed=1)
    (doubt,) = (doubt for doubt in fit.warnings if doubt.kind == "invalid_parameter")
    assert "parameter weights of Mixture" in doubt and "sum to 0." in doubt


@bm.model
def spreads(m, sites="ab"):
    m.coords(site=list(sites))
    s = m.prior("s", bm.HalfNormal(), dims="site")
    m.deterministic("variance", s**2, dims="site")
    m.observe("y", bm.Normal(0, s), [[1, 2], [-1, 0.5]])


def test_init_takes_an_earlier_draw():
    posterior, target = bm.sample(spreads(), seed=1).posterior, Target.of(spreads("ba"))
    last = posterior.isel(draw=-1)
    for init in last.isel(chain=0), dict(last.isel(chain=0)), {"s": last["s"][0].to_series()}:
        starts = [start["s"] for start in values_by_chain(target, init, 2)]
        np.testing.assert_array_equal(starts, last["s"].values[[0, 0], ::-1])
    starts = [start["s"] for start in values_by_chain(target, last, 4)]
    np.testing.assert_array_equal(starts, last["s"].values[:, ::-1])
    assert bm.sample(spreads(), init=last, seed=1).posterior.sizes["chain"] == 4
    with pytest.raises(bm.ModelError, match="holds many draws"):
        values_by_chain(target, posterior, 4)
    with pytest.raises(bm.ModelError, match="init names 'variance'"):
        values_by_chain(target, {"variance": 1}, 4)


@pytest.mark.parametrize("dist", [bm.ZeroSumNormal(2), bm.ICAR(np.eye(3, k=1) + np.eye(3, k=-1))])
def test_a_zero_sum_density_is_zero_off_its_set(dist):
    model = declared(lambda m: m.factor("f", dist.log_density(m.prior("x", bm.Flat(), shape=3))))
    assert model.log_density({"x": [1, 2, -2]}) == -np.inf
    assert model.log_density({"x": [1, 2, -3]}) == pytest.approx(
        float(dist.log_density([1, 2, -3]))
    )
    prior = declared(lambda m: m.prior("x", dist, shape=3))
    assert prior.log_density({"x": [1, 2, -2]}) == -np.inf
    assert prior.log_density({"x": [1, 2, -3]}) == model.log_density({"x": [1, 2, -3]})
    assert not any(node.op.jumps for node in bm.graph.toposort(Target.of(prior).terms.values()))


@bm.model
def grouped(m, df, **options):
    code = m.index("site", df["site"])
    mu = m.prior("mu", bm.Normal())
    level = m.prior("level", bm.Normal(mu, 1), dims="site")
    m.observe("y", bm.Normal(level[code], 1), df["y"], **options)


ROWS = pd.DataFrame({"site": list("aab"), "y": [1.0, 2, 3]})


@pytest.mark.parametrize(
    ("df", "options"),
    [
        (ROWS[ROWS.y > 9], {}),
        (pd.read_csv(io.StringIO("site,y\n")), {}),
        (ROWS.assign(y=np.nan), {"missing": "drop"}),
        (ROWS.assign(y=np.nan), {"missing": "impute"}),
        (ROWS.assign(y=[np.nan, 1, 2]), {"missing": "drop", "weights": [1, 0, 0]}),
    ],
)
def test_a_fit_to_no_rows_warns(df, options):
    model = grouped(df, **options)
    with pytest.warns(
        bm.ReliabilityWarning, match="data of 'y' have no .* the result is the prior"
    ):
        fit = bm.sample(model, seed=1)
    assert [doubt.kind for doubt in fit.warnings] == ["no_data"]


def test_one_empty_part_of_the_data_is_ordinary():
    def body(m):
        grouped(m, ROWS)
        m.factor("lost", bm.Exponential(m.prior("rate", bm.Gamma(1, 1))).log_survival([]))

    assert not declared(body).warnings


def test_a_dataset_is_an_argument_like_a_table():
    assert grouped(ROWS.to_xarray()).fingerprint == grouped(ROWS).fingerprint
