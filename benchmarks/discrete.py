"""Discrete unknowns summed out by the planner, beside the same sums written by hand.

    python -m benchmarks.discrete [growth] [jax] [capture]

Times are of the CPU, and each ratio compares two runs in this process. "jax" needs JAX; it and
"capture" read posteriordb's data from ../shared/data.
"""

import json
import os
import sys
import time
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.special import expit, logit

import bayesmc as bm
from bayesmc.target import Target
from bayesmc.transform import plan
from benchmarks.report import print_table

SHARED = Path(__file__).resolve().parents[2] / "shared"


def posteriordb(name):
    data = json.loads((SHARED / "data" / "posteriordb" / f"{name}.json").read_text())["data"]
    return {key: np.array(value) for key, value in data.items()}


def timed(call):
    start = time.process_time()
    return call(), time.process_time() - start


def least_seconds(call, repeats):
    call()
    return min(timed(lambda: [call() for _ in range(repeats)])[1] for _ in range(7)) / repeats


@bm.model
def hidden(m, y, k=3):
    first = m.prior("first", bm.Dirichlet(np.ones(k)))
    rows = m.prior("rows", bm.Dirichlet(np.ones(k)), shape=(k, k))
    mu = m.prior("mu", bm.Ordered(bm.Normal(y.mean(), 2 * y.std())), shape=k)
    sigma = m.prior("sigma", bm.HalfNormal(y.std()), shape=k)
    z = m.prior("z", bm.MarkovChain(rows, first), shape=len(y))
    m.observe("y", bm.Normal(mu[z], sigma[z]), y)


@bm.model
def capture(m, y, by_hand):
    omega = m.prior("omega", bm.Uniform(0, 1))
    eta = logit(m.prior("mean_p", bm.Uniform(0, 1), shape=y.shape[1]))
    effects = m.prior("eps_raw", bm.Normal(0, 1), shape=len(y))
    eta = eta + m.prior("sigma", bm.Uniform(0, 5)) * effects[:, None]
    if by_hand:
        present = np.log(omega) + bm.Bernoulli(logit=eta).log_density(y).sum(axis=1)
        m.factor("y", np.where(y.any(axis=1), present, np.logaddexp(present, np.log1p(-omega))))
    else:
        z = m.prior("z", bm.Bernoulli(omega), shape=len(y))
        m.observe("y", bm.Bernoulli(z[:, None] * expit(eta)), y)


@patch.dict(os.environ, BAYESMC_THREADS="1")  # the waits of helper threads are not work
def growth():
    rows, last = [], None
    for n in (100, 1000, 10_000, 100_000):
        model = hidden(np.random.default_rng(0).normal(size=n))
        gradient, setup = timed(lambda model=model: Target.of(plan(model).model).gradient)
        point = np.full(gradient.input_size, 0.1)
        seconds = least_seconds(lambda f=gradient, x=point: f(x), max(20_000 // n, 1))
        rows.append(
            [
                f"{n:,}",
                f"{setup:.2f}",
                f"{1e6 * seconds:.0f}",
                f"{seconds / last:.1f}" if last else "",
            ]
        )
        last = seconds
    header = ["steps", "plan and compile, s", "gradient, µs", "over the row above"]
    print_table("A chain of three states", header, rows)


def against_jax():
    import jax
    from jax import numpy as jnp

    jax.config.update("jax_enable_x64", True)
    y = posteriordb("hmm_gaussian")["y"]

    def in_logs(first, rows, emissions):
        def step(ahead, emission):
            return jax.nn.logsumexp(ahead[:, None] + jnp.log(rows), axis=0) + emission, None

        return jax.nn.logsumexp(jax.lax.scan(step, jnp.log(first) + emissions[0], emissions[1:])[0])

    def scaled(first, rows, emissions):
        def step(ahead, emission):
            now = ahead * emission
            return (now / now.sum()) @ rows, now.sum()

        peaks = emissions.max(axis=1, keepdims=True)
        return jnp.log(jax.lax.scan(step, first, jnp.exp(emissions - peaks))[1]).sum() + peaks.sum()

    model = hidden(y)
    gradient = Target.of(plan(model).model).gradient
    point = np.full(gradient.input_size, 0.1)
    values = Target.of(plan(model).model).constrain(point)
    rows = []
    for forward in (in_logs, scaled):

        def likelihood(v, forward=forward):
            emissions = jax.scipy.stats.norm.logpdf(y[:, None], v["mu"], v["sigma"])
            return forward(v["first"], v["rows"], emissions)

        peer, inputs = jax.jit(jax.value_and_grad(likelihood)), jax.device_put(values)
        own = plan(model).model.evaluate(
            [plan(model).model.terms["z"]], {k: v[None] for k, v in values.items()}
        )
        assert np.isclose(peer(inputs)[0], own[0][0])
        theirs = least_seconds(lambda f=peer, x=inputs: jax.block_until_ready(f(x)), 100)
        ours = least_seconds(lambda: gradient(point), 100)
        rows.append(
            [forward.__name__, f"{1e6 * theirs:.0f}", f"{1e6 * ours:.0f}", f"{theirs / ours:.1f}"]
        )
    print_table(
        "The gradient of hmm_gaussian", ["JAX's form", "JAX, µs", "bayesmc, µs", "ratio"], rows
    )
    print("Warnings of its fit:", bm.sample(model, seed=0).warnings)


def against_hand(seeds=3):
    y, rates, rows = posteriordb("capture")["y"], {False: [], True: []}, []
    bm.sample(capture(y, False), draws=10, warmup=10, seed=0)  # which loads the sampler
    for seed in range(seeds):
        for by_hand in rates:
            fit, seconds = timed(lambda h=by_hand, s=seed: bm.sample(capture(y, h), seed=s))
            ess = fit.summary(["omega", "mean_p", "sigma"])["ess"].min()
            rates[by_hand].append(ess / seconds)
            rows.append([seed, by_hand, f"{ess:.0f}", f"{seconds:.1f}", len(fit.warnings)])
    print_table("Capture and recapture", ["seed", "by hand", "least ESS", "s", "warnings"], rows)
    print(f"ESS per second, over that by hand: {np.mean(rates[False]) / np.mean(rates[True]):.2f}")


PARTS = {"growth": growth, "jax": against_jax, "capture": against_hand}

if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.ReliabilityWarning)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
