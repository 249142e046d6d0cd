import importlib
import time

import bayesmc as bm
from bayesmc.inference.planning import plan
from bayesmc.target import Target
from benchmarks.posteriordb import MODELS

from . import hard


@bm.model
def classifier(m, X, y, prior_sd, link):
    beta = m.prior("beta", bm.Normal(0, prior_sd), shape=X.shape[1])
    m.observe("y", bm.Bernoulli(**{link: X @ beta}), y)


@bm.model
def first(m, y):
    mean = m.prior("mean", bm.Normal(0, 3))
    spread = m.prior("spread", bm.HalfNormal(3))
    m.observe("y", bm.Normal(mean, spread), y)


def prepare(name):
    """The hard suite imports SciPy's statistics and more, which other fits should not pay for."""
    return importlib.import_module(f"{__package__}.hard_bayesmc") if name in hard.FORMS else None


def declare(name, data):
    if hard_suite := prepare(name):
        return hard_suite.declare(name, data)
    if name in MODELS:
        return MODELS[name](data)
    if name == "first":
        return first(data["y"])
    link = "probit" if name == "wells_probit" else "logit"
    return classifier(data["X"], data["y"], data["prior_sd"], link)


def compiled(name, data):
    model = declare(name, data)
    return model, Target.of(model).gradient


def run(name, data, seed, form, **options):
    """Planning counts as sampling, and only the gradient's compiling does not."""
    model = declare(name, data)
    start = time.perf_counter()
    rewritten = plan(model, for_chains=True).model
    planning = time.perf_counter() - start
    assert Target.of(rewritten).gradient
    start = time.perf_counter()
    fit = bm.sample(model, seed=seed, **options)
    posterior = fit.posterior
    seconds = planning + time.perf_counter() - start
    continuous = [key for key, unknown in model.unknowns.items() if not unknown.discrete]
    notes = {"warnings": sorted({doubt.kind for doubt in fit.warnings})}
    if "diverging" in fit.sample_stats:
        notes["divergences"] = int(fit.sample_stats["diverging"].sum())
    return {key: posterior[key].values for key in continuous}, seconds, notes
