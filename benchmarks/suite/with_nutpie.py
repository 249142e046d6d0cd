import time

import numpy as np
import nutpie
import pymc as pm

from . import hard, hard_pymc


def classifier(data, link=None):
    beta = pm.Normal("beta", 0, float(data["prior_sd"]), shape=data["X"].shape[1])
    eta = pm.math.dot(data["X"], beta)
    pm.Bernoulli("y", **({"p": link(eta)} if link else {"logit_p": eta}), observed=data["y"])


def first(data):
    pm.Normal("y", pm.Normal("mean", 0, 3), pm.HalfNormal("spread", 3), observed=data["y"])


def eight_schools(data):
    mu, tau = pm.Normal("mu", 0, 5), pm.HalfCauchy("tau", 5)
    z = pm.Normal("z", 0, 1, shape=8)
    pm.Normal("y", pm.Deterministic("theta", mu + tau * z), data["sigma"], observed=data["y"])


def kidiq(data):
    school, iq = data["mom_hs"], data["mom_iq"]
    X = np.column_stack([np.ones(len(iq)), school, iq, school * iq])
    mean = pm.math.dot(X, pm.Flat("beta", shape=4))
    pm.Normal("kid_score", mean, pm.HalfCauchy("sigma", 2.5), observed=data["kid_score"])


def diamonds(data):
    centred = data["X"][:, 1:] - data["X"][:, 1:].mean(axis=0)
    b = pm.Normal("b", 0, 1, shape=centred.shape[1])
    intercept = pm.StudentT("Intercept", nu=3, mu=8, sigma=10)
    sigma = pm.HalfStudentT("sigma", nu=3, sigma=10)
    pm.Normal("Y", intercept + pm.math.dot(centred, b), sigma, observed=data["Y"])


def radon(data):
    mu, b = pm.Normal("mu", 0, 10), pm.Normal("b", 0, 10, shape=2)
    sa, s = pm.HalfNormal("sa", 1), pm.HalfNormal("s", 1)
    alpha = pm.Deterministic("alpha", mu + sa * pm.Normal("z", 0, 1, shape=int(data["J"])))
    mean = alpha[data["county_idx"] - 1] + b[0] * data["log_uppm"] + b[1] * data["floor_measure"]
    pm.Normal("log_radon", mean, s, observed=data["log_radon"])


def irt(data):
    items, people = data["y"].shape
    st, sa, sb = (pm.HalfCauchy(name, 2) for name in ("st", "sa", "sb"))
    theta = pm.Normal("theta", 0, st, shape=people)
    a = pm.LogNormal("a", 0, sa, shape=items)
    b = pm.Normal("b", pm.Normal("mb", 0, 5), sb, shape=items)
    pm.Bernoulli("y", logit_p=a[:, None] * (theta - b[:, None]), observed=data["y"])


def gauss_mix(data):
    ordered = pm.distributions.transforms.ordered
    mu = pm.Normal("mu", 0, 2, shape=2, transform=ordered, initval=np.array([-1.0, 1.0]))
    sigma, theta = pm.HalfNormal("sigma", 2, shape=2), pm.Beta("theta", 5, 5)
    weights = pm.math.stack([theta, 1 - theta])
    pm.NormalMixture("y", weights, mu, sigma=sigma, observed=data["y"])


def garch(data):
    mu, alpha0, alpha1 = pm.Flat("mu"), pm.HalfFlat("alpha0"), pm.Beta("alpha1", 1, 2)
    beta1 = pm.Uniform("beta1", 0, 1 - alpha1)
    shocks = pm.GARCH11.dist(alpha0, alpha1, beta1, float(data["sigma1"]), shape=len(data["y"]))
    pm.Potential("y", pm.logp(shocks, data["y"] - mu))


MODELS = {
    **{
        f.__name__: f for f in (first, eight_schools, kidiq, diamonds, radon, irt, gauss_mix, garch)
    },
    **dict.fromkeys(("wells_logit", "german", "sonar"), classifier),
    "wells_probit": lambda data: classifier(data, pm.math.invprobit),
}


def declare(name, data, form):
    with pm.Model() as model:
        if name in hard.FORMS:
            getattr(hard_pymc, name)(data, form)
        else:
            MODELS[name](data)
    return model


def compiled(name, data, form=hard.PLAIN):
    model = declare(name, data, form)
    starts = {key: value for key, value in hard.starts(name, data).items() if key in model}
    return model, nutpie.compile_pymc_model(model, initial_points=starts or None)


def run(name, data, seed, form, **options):
    model, code = compiled(name, data, form)
    options = {"draws": 1000, "chains": 4, **options}
    start = time.perf_counter()
    trace = nutpie.sample(code, seed=seed, progress_bar=False, **options)
    seconds = time.perf_counter() - start
    variables = model.free_RVs + (model.deterministics if name in hard.FORMS else [])
    draws = {variable.name: trace.posterior[variable.name].values for variable in variables}
    return draws, seconds, {"divergences": int(trace.sample_stats["diverging"].sum())}
