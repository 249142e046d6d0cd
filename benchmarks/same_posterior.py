"""Check that each peer's hard models, in every form, have the posterior of bayesmc's.

At a few random points the peer's gradient must be finite, and its log density must differ by a
constant from that of the model in ``../shared/cases``, after the Jacobian of the form. With
``--draws`` each engine compiles and takes a few short steps instead, which also fills the on-disk
compiler caches.
"""

import argparse
import importlib
import sys
import time
import traceback
import warnings
from functools import partial
from unittest.mock import patch

import numpy as np

import bayesmc as bm
from benchmarks.suite import data, hard, hard_bayesmc
from benchmarks.suite.hard import ADAPTIVE, AUXILIARY, MIXED, NON_CENTRED

POINTS, RADIUS = 3, 0.2  # about the start, on the unconstrained scale
# Of the spread of the differences, as a share of the spread of the log densities.
TOLERANCE, SOLVER_TOLERANCE = 1e-10, 1e-4
BRIEF = {
    "bayesmc": {"draws": 10, "warmup": 30, "chains": 1},
    "nutpie": {"draws": 10, "tune": 60, "chains": 1, "maxdepth": 3},
    "numpyro": {"num_samples": 10, "num_warmup": 60, "num_chains": 1, "max_tree_depth": 3},
}


def log_scales(name, form, v, d):
    """log |∂ centred effects / ∂ standard scores|, over the effects whose form is changed."""
    log = np.log
    match name:
        case "eight_schools_centered":
            return d["J"] * log(v["tau"])
        case "glmm_poisson":
            return d["n"] * log(v["sigma"])
        case "election88_full":
            return sum(v[key].size * log(v[f"sigma_{key}"]) for key in "abcde")
        case "uk_drivers":
            return (d["n"] - 11) * log(v["sigma"][0])
        case "dogs_nonhierarchical":
            return d["n_dogs"] * log(v["sigma_logit_ab"] * np.diag(v["L_logit_ab"])).sum()
        case "mth_discrete":
            return d["M"] * log(v["sigma"])
        case "theophylline":
            return len(v["z"]) * log(v["spread"]).sum()
        case "air_passengers":
            return v["el"].size * log(v["level_sd"] * (1 if form == MIXED else v["slope_sd"]))
        case "volatility":
            return v["z"].size * log(v["s"]) - log(1 - v["phi"] ** 2) / 2
        case "bym2_offset_only":
            return d["N"] * log(v["sigma"] ** 2 * np.sqrt(v["rho"] * (1 - v["rho"])))
        case "ratings":
            return sum(v[f"z_{key}"].size * log(v[f"sd_{key}"]) for key in ("s", "d", "dept"))
        case "logistic_regression_rhs":
            slab = d["slab_scale"] ** 2 * v["caux"]
            return -log((v["tau"] * v["lambda"]) ** -2 + 1 / slab).sum() / 2
        case "accel_gp":
            total = 0
            for tag in "1", "sigma_1":
                sd, length, roots = v[f"sdgp_{tag}"], v[f"lscale_{tag}"], d[f"slambda_{tag}"]
                total += (log(sd) + log(length) / 2 - (length * roots) ** 2 / 4).sum()
            return total


def our_log_density(model, values):
    """Discrete unknowns are independent indicators, all of which may be 1, and are summed out."""
    indicators = [key for key, unknown in model.unknowns.items() if unknown.discrete]
    if not indicators:
        return model.log_density(values)
    (key,) = indicators
    ones = np.ones(model.unknowns[key].shape, dtype=int)
    all_on = model.log_density(values | {key: ones})
    one_off = [
        model.log_density(values | {key: ones - row}) for row in np.eye(len(ones), dtype=int)
    ]
    return all_on + np.logaddexp(0, np.array(one_off) - all_on).sum()


def by_nutpie(name, arrays, form):
    """Points, each with the log density of the free variables on their natural scales."""
    import pytensor

    from benchmarks.suite.with_nutpie import declare

    model = declare(name, arrays, form)
    for key, value in hard.starts(name, arrays).items():
        if key in model:
            model.set_initval(model[key], value)
    variables = model.free_RVs + model.deterministics
    outputs = [model.logp(jacobian=False), model.dlogp(), *model.replace_rvs_by_values(variables)]
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        evaluate, centre = model.compile_fn(outputs, inputs=model.value_vars), model.initial_point()
        rng = np.random.default_rng(1)
        results = [
            evaluate({key: x + rng.uniform(-RADIUS, RADIUS, x.shape) for key, x in centre.items()})
            for _ in range(POINTS)
        ]
    for density, gradient, *values in results:
        yield {v.name: x for v, x in zip(variables, values, strict=True)}, density, [gradient]


def by_numpyro(name, arrays, form):
    import jax
    from numpyro import handlers
    from numpyro.infer import init_to_uniform
    from numpyro.infer.util import log_density

    from benchmarks.suite.with_numpyro import declare

    model, starts = declare(name, arrays, form), hard.starts(name, arrays)

    @jax.jit
    def evaluate(key, stretch):
        started = handlers.substitute(model, {k: stretch * x for k, x in starts.items()})
        spread = handlers.substitute(
            handlers.seed(started, key), substitute_fn=init_to_uniform(radius=RADIUS)
        )
        sites = handlers.trace(spread).get_trace()
        point = {k: site["value"] for k, site in sites.items() if not site.get("is_observed")}
        free = {k: x for k, x in point.items() if sites[k]["type"] == "sample"}
        return point, *jax.value_and_grad(lambda x: log_density(model, (), {}, x)[0])(free)

    for i in range(POINTS):
        point, density, gradient = jax.device_get(evaluate(jax.random.key(i), 1 - i / 10))
        yield point, density, gradient.values()


def by_bayesmc(name, arrays, form):
    """For a model that the benchmark writes with bayesmc's own tools."""
    model = hard_bayesmc.declare(name, arrays)
    for point, _, _ in by_numpyro(name, arrays, hard.FORMS[name][0]):
        values = {key: point[key] for key in model.unknowns}
        yield values, model.log_density(values), model.grad_log_density(values).values()


POINTS_BY = {"bayesmc": by_bayesmc, "nutpie": by_nutpie, "numpyro": by_numpyro}


def require_same_unknowns(model, shapes):
    judged = {key: shape for key, shape in shapes.items() if not key.startswith(AUXILIARY)}
    if judged != {key: u.shape for key, u in model.unknowns.items() if not u.discrete}:
        raise ValueError(f"the unknowns differ: {judged}")


def compare_densities(name, engine, form, arrays):
    other_steps = form == ADAPTIVE or name == "theophylline"
    solver = partial(bm.odeint, method="adaptive", rtol=1e-9) if other_steps else bm.odeint
    with patch.object(bm, "odeint", solver):
        model = hard_bayesmc.as_written(name, arrays)
    ours, theirs = [], []
    for point, density, gradient in POINTS_BY[engine](name, arrays, form):
        require_same_unknowns(model, {key: np.shape(x) for key, x in point.items()})
        if not all(np.isfinite(part).all() for part in gradient):
            raise ValueError("the gradient is not finite")
        values = {key: x for key, x in point.items() if key in model.unknowns}
        density = float(density)
        if len(values) < len(point):
            density += (-1 if form == NON_CENTRED else 1) * log_scales(name, form, values, arrays)
        ours.append(our_log_density(model, values))
        theirs.append(density)
    error = np.ptp(np.subtract(ours, theirs)) / np.ptp(ours)
    if not error < (SOLVER_TOLERANCE if other_steps else TOLERANCE):
        raise ValueError(f"the log densities differ: {ours} and {theirs}")
    return f"the same to {error:.0e}"


def take_draws(name, engine, form, arrays):
    module = importlib.import_module(f"benchmarks.suite.with_{engine}")
    draws = module.run(name, arrays, 1, form, **BRIEF[engine])[0]
    shapes = {key: x.shape[2:] for key, x in draws.items()}
    require_same_unknowns(hard_bayesmc.as_written(name, arrays), shapes)
    if not all(np.isfinite(x).all() and np.ptp(x, axis=1).any() for x in draws.values()):
        raise ValueError("some draws are not finite, or did not move")
    return "it draws"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=hard.FORMS, default=hard.FORMS)
    parser.add_argument("--engines", nargs="+", choices=BRIEF, default=BRIEF)
    parser.add_argument("--likeliest", action="store_true", help="only each model's first form")
    parser.add_argument("--draws", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    check, failed = take_draws if options.draws else compare_densities, False
    for name in options.models:
        arrays = data.with_numbers(data.load(name)[0])
        for engine in options.engines:
            if engine == "bayesmc" and not (options.draws or name in hard_bayesmc.REWRITTEN):
                continue
            for form in hard.forms(name, engine)[: 1 if options.likeliest else None]:
                start = time.process_time()
                try:
                    verdict = check(name, engine, form, arrays)
                except Exception:
                    traceback.print_exc()
                    verdict, failed = "FAILED", True
                seconds = time.process_time() - start
                print(f"{name}, {engine}, {form}: {verdict}, {seconds:.0f} CPU s", flush=True)
    sys.exit(failed)


if __name__ == "__main__":
    main()
