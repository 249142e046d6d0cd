import importlib
import time
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import bayesmc as bm
from bayesmc.inference.planning import plan
from bayesmc.inference.stand_ins import Learning
from bayesmc.native import Function
from bayesmc.target import Target
from benchmarks.posteriordb import MODELS

from . import hard

SEARCHES = ("first_position", "settle", "is_misleading", "has_other_modes")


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


@contextmanager
def clocked(owner, name):
    """A list of the seconds that each call of this function takes."""
    seconds, function = [], getattr(owner, name)

    def timed(*args, **options):
        start = time.perf_counter()
        try:
            return function(*args, **options)
        finally:
            seconds.append(time.perf_counter() - start)

    with patch.object(owner, name, timed):
        yield seconds


def run(name, data, seed, form, **options):
    """As for the peers, work on the graph and on machine code counts as compiling.

    The numerical search for a change of variables counts as sampling, as a warm-up does.
    """
    model = declare(name, data)
    with ExitStack() as stack:
        searches = [stack.enter_context(clocked(Learning, step)) for step in SEARCHES]
        assert Target.of(plan(model, for_chains=True).model).gradient
        compiling = stack.enter_context(clocked(Function, "__init__"))
        start = time.perf_counter()
        fit = bm.sample(model, seed=seed, **options)
        posterior = fit.posterior
    seconds = time.perf_counter() - start + sum(map(sum, searches)) - sum(compiling)
    continuous = [key for key, unknown in model.unknowns.items() if not unknown.discrete]
    notes = {"warnings": sorted({doubt.kind for doubt in fit.warnings})}
    if "diverging" in fit.sample_stats:
        notes["divergences"] = int(fit.sample_stats["diverging"].sum())
    return {key: posterior[key].values for key in continuous}, seconds, notes
