"""The public names, signatures and defaults that outside programs are written against.

A call may gain optional arguments, but what is written here never changes.
"""

import inspect

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmc as bm
from bayesmc.language.builder import Builder

# A default of ... promises that there is one, whatever its value.
CALLS = """
Builder.prior(self, name, dist, *, shape=None, dims=None)
Builder.observe(self, name, dist, data, *, dims=None, missing="error")
Builder.deterministic(self, name, expr, *, dims=None)
Builder.factor(self, name, log_weight)
Builder.coords(self, **labels)
Builder.index(self, dim, labels)
scan(step, init, xs)
external(fn, *args, shape=(), grad=None)
logsumexp(x)
Normal(loc, scale)
HalfNormal(scale)
LogNormal(mu, sigma)
StudentT(df, loc, scale)
Cauchy(loc, scale)
HalfCauchy(scale)
Laplace(loc, scale)
Logistic(loc, scale)
Uniform(low, high)
Exponential(rate)
Gamma(alpha, rate)
InverseGamma(alpha, scale)
Beta(a, b)
Weibull(k, scale)
Flat()
HalfFlat()
Bernoulli(p=None, *, logit=None, probit=None)
Binomial(n, p=None, *, logit=None, probit=None)
Poisson(rate=None, *, log_rate=None)
NegativeBinomial(mean, dispersion)
Geometric(p)
DiscreteUniform(low, high)
Categorical(p=None, *, logits=None)
Multinomial(n, p)
OrderedLogistic(eta, cutpoints)
Dirichlet(alpha)
MvNormal(loc, cov=None, *, chol=None, precision=None)
MvStudentT(df, loc, cov=None, *, chol=None)
LKJCholesky(dim, eta)
Truncated(dist, low=None, high=None)
Censored(dist, low=None, high=None)
Ordered(dist)
Mixture(weights, components)
Simulator(fn, *params, vectorized=False)
sample(model, kernel=None, *, draws=1000, warmup=None, chains=4, checkpoint=None, LONG)
laplace(model, *, draws=4000, jacobian=True, seed=None)
importance(model, *, draws=..., proposal=None, LONG)
smc(model, *, particles=..., LONG)
abc(model, *, method="smc", particles=1000, epsilon=None, max_simulations=None, LONG)
abc(model, *, summary=None, distance=None, executor=None)
mcem(model, params, *, method="mcem", LONG)
evidence(model, *, method="auto", stderr=0.01, LONG)
bic(model)
compare(models, *, prior=None, LONG)
calibrate(model, *, LONG)
load(path)
NUTS(*names)
RandomWalk(*names)
AdaptiveMetropolis(*names)
Independent(*names)
Langevin(*names)
Metropolis(*names, proposal)
Slice(*names)
Conjugate(*names)
Enumerate(*names)
Conditional(*names, draw)
Gibbs(*kernels)
Fit.summary(self)
Fit.expect(self, fn)
Fit.predict(self, model=None, *, seed=None)
Fit.to_arviz(self, log_likelihood=True)
Fit.save(self, path)
Model.log_density(self, values)
Model.grad_log_density(self, values)
Model.simulate(self, draws, *, seed=None)
Estimate.interval(self, prob)
""".replace("LONG", "seed=None, progress=None")


@pytest.mark.parametrize("call", CALLS.strip().splitlines(), ids=lambda call: call.split("(")[0])
def test_a_call_keeps_its_signature(call):
    path, arguments = call.removesuffix(")").split("(", 1)
    owner, _, method = path.partition(".")
    function = Builder if owner == "Builder" else getattr(bm, owner)
    actual = inspect.signature(getattr(function, method) if method else function).parameters
    promised = inspect.signature(eval(f"lambda {arguments}: None")).parameters
    for position, (name, promise) in enumerate(promised.items()):
        assert actual[name].kind == promise.kind
        if promise.kind != promise.KEYWORD_ONLY:
            assert list(actual).index(name) == position
        if promise.default is ...:
            assert actual[name].default is not promise.empty
        elif promise.default is not promise.empty:
            assert actual[name].default == promise.default
    for added in (actual[name] for name in actual.keys() - promised.keys()):
        is_variadic = added.kind in (added.VAR_POSITIONAL, added.VAR_KEYWORD)
        assert is_variadic or added.default is not added.empty


@bm.model
def classifier(m, X, y=None):
    beta = m.prior("beta", bm.Normal(0, 10), shape=X.shape[1])
    m.observe("y", bm.Bernoulli(probit=X @ beta), y)


rng = np.random.default_rng(0)
X = rng.normal(size=(100, 2))
Y = X @ [0.8, -0.8] + rng.normal(size=100) > 0


@pytest.mark.parametrize(
    ("method", "extras"),
    [
        ("sample", []),
        ("laplace", ["mode", "cov", "log_evidence"]),
        ("importance", ["ess", "pareto_k", "log_weights", "log_evidence"]),
        ("smc", ["log_evidence"]),
    ],
)
def test_every_method_gives_the_same_kind_of_fit(method, extras, tmp_path):
    fit = getattr(bm, method)(classifier(X, Y), seed=np.random.default_rng(1))
    fit.save(tmp_path / "fit.nc")
    for each in (fit, bm.load(tmp_path / "fit.nc")):
        assert isinstance(each, bm.Fit)
        assert all(getattr(each, name) is not None for name in extras)
        assert isinstance(each.posterior, xr.Dataset)
        assert each.posterior["beta"].dims[:2] == ("chain", "draw")
        summary = each.summary()
        assert len(summary) == 2
        assert {"mean", "sd", "mcse", "ess"} <= set(summary.columns)
        assert ("r_hat" in summary.columns) == (method == "sample")
        assert isinstance(each.expect(lambda draw: draw["beta"][0]), bm.Estimate)
        assert each.predict(classifier(X[:7]))["y"].shape[2:] == (7,)
        assert each.warnings == []


def test_a_comparison_is_a_table_with_the_best_model_first():
    table = bm.compare({"small": classifier(X[:, :1], Y), "full": classifier(X, Y)}, seed=1)
    assert isinstance(table, pd.DataFrame)
    assert list(table.index) == ["full", "small"]
    columns = "log_evidence stderr log_bayes_factor probability bic method reliable"
    assert list(table.columns) == columns.split()
    assert type(bm.bic(classifier(X, Y))) is float


def test_abc_reports_its_tolerance_and_its_cost():
    @bm.model
    def count(m):
        rate = m.prior("rate", bm.Gamma(4, 1))
        m.observe("y", bm.Simulator(lambda rng, rate: rng.poisson(rate), rate), 3)

    fit = bm.abc(count(), seed=1)
    assert isinstance(fit, bm.Fit)
    assert fit.epsilon == 0
    assert fit.n_simulations >= 1000


def test_mcem_reports_estimates_and_the_latent_unknowns():
    @bm.model
    def groups(m, y):
        mean = m.prior("mean", bm.Flat())
        m.observe("y", bm.Normal(m.prior("level", bm.Normal(mean, 1), shape=len(y)), 1), y)

    result = bm.mcem(groups(X[:10, 0]), ["mean"], seed=1)
    assert set(result.params) == set(result.stderr) == {"mean"}
    assert np.isfinite(float(result.log_likelihood))
    assert result.converged
    assert len(result.history)
    assert isinstance(result.latent, bm.Fit)


def test_a_model_is_immutable_and_gives_its_density_and_simulations():
    model, point = classifier(X, Y), {"beta": np.zeros(2)}
    assert isinstance(model, bm.Model)
    with pytest.raises(AttributeError):
        model.name = "other"
    prior = -np.log(2 * np.pi * 100)
    assert model.log_density(point) == pytest.approx(100 * np.log(0.5) + prior)
    assert model.grad_log_density(point)["beta"].shape == (2,)
    assert set(model.simulate(3).data_vars) == {"beta", "y"}


def test_an_estimate_reads_as_a_number_with_its_error():
    estimate = bm.Estimate(-257.23261, 0.0001)
    assert str(estimate) == "-257.2326 ± 0.0001"
    assert float(estimate) == estimate.value == -257.23261
    assert estimate.interval(0.95) == pytest.approx((-257.232806, -257.232414), abs=1e-6)
    approximation = bm.evidence(classifier(X, Y), method="laplace", seed=1)
    assert np.isnan(approximation.stderr)
    assert (approximation.method, approximation.reliable) == ("laplace", True)


def test_errors_and_warnings_can_be_caught_by_kind():
    assert issubclass(bm.ModelError, ValueError)
    assert issubclass(bm.InferenceError, Exception)
    assert issubclass(bm.ReliabilityWarning, Warning)


def test_a_notebook_reads_no_label_as_a_formula():
    @bm.model
    def prices(m):
        m.prior("$5 to $10", bm.Normal(0, 1))

    fit = bm.laplace(prices(), seed=1)
    for shown in (prices(), fit, bm.mc.Estimate(1.0, 0.1, method="$5 to $10")):
        page = shown._repr_html_()
        assert "$5 to $10" in page
        assert page.startswith('<div class="tex2jax_ignore mathjax_ignore">')
