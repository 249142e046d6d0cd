"""Gradients of recursions, with and without moving work out of their loops."""

import time
from unittest.mock import patch

import numpy as np

import bayesmc as bm
from bayesmc.codegen.engine import compile_module
from bayesmc.native import prepare
from bayesmc.target import Target
from benchmarks.report import print_table, seconds_per_call

Y = np.random.default_rng(0).normal(size=400)


@bm.model
def smoothing(m):
    """Holt's linear trend."""
    a, b = m.prior("a", bm.Beta(2, 2)), m.prior("b", bm.Beta(2, 2))

    def step(state, y):
        level, trend = state
        error = y - level - trend
        return (level + trend + a * error, trend + a * b * error), error

    m.factor("y", bm.Normal(0, 1).log_density(bm.scan(step, (0.0, 0.0), Y)[1]))


@bm.model
def exponential_garch(m):
    w, a, b = m.prior("w", bm.Normal()), m.prior("a", bm.Normal()), m.prior("b", bm.Beta(2, 2))

    def step(log_variance, y):
        return w + a * np.abs(y) * np.exp(-log_variance / 2) + b * log_variance, log_variance

    m.observe("y", bm.Normal(0, np.exp(bm.scan(step, 0.0, Y)[1] / 2)), Y)


@bm.model
def forward_algorithm(m, k):
    rows = np.log(m.prior("rows", bm.Dirichlet(np.ones(k)), shape=(k, k)))
    emissions = bm.Normal(m.prior("mu", bm.Normal(), shape=k), 1).log_density(Y[:, None])

    def step(ahead, emission):
        return bm.logsumexp(ahead[:, None] + rows, axis=0) + emission, None

    m.factor("y", bm.logsumexp(bm.scan(step, np.zeros(k), emissions)[0]))


@bm.model
def kalman_filter(m, k):
    move = 0.5 * np.eye(k) + np.diag(m.prior("a", bm.Normal(0, 0.1), shape=k - 1), 1)
    noise = np.diag(m.prior("q", bm.HalfNormal(1), shape=k))

    def step(state, y):
        mean, cov = move @ state[0], move @ state[1] @ move.T + noise
        gain, error = cov[0] / (cov[0, 0] + 1), y - mean[0]
        term = bm.Normal(0, np.sqrt(cov[0, 0] + 1)).log_density(error)
        return (mean + gain * error, cov - np.outer(gain, cov[0])), term

    m.factor("y", bm.scan(step, (np.zeros(k), np.eye(k)), Y)[1])


@bm.model
def forced_epidemic(m):
    rate, swing, cure = m.prior("rates", bm.LogNormal(-1, 0.3), shape=3)

    def slope(y, t):
        new = rate * np.exp(swing * np.sin(t + swing)) * y[0] * y[1]
        return [-new, new - cure * y[1]]

    infected = bm.odeint(slope, [0.99, 0.01], np.arange(40.0))[:, 1]
    m.observe("y", bm.Normal(infected, 1), Y[:40])


MODELS = {
    "exponential smoothing": smoothing,
    "exponential GARCH": exponential_garch,
    **{f"forward algorithm, {k} states": lambda k=k: forward_algorithm(k) for k in (2, 3, 4)},
    **{f"Kalman filter, {k} states": lambda k=k: kalman_filter(k) for k in (2, 3, 4)},
    "epidemic with seasons": forced_epidemic,
}


def measure(declare):
    """Microseconds for a gradient, and milliseconds to compile it."""
    compile_module.cache_clear()
    start = time.perf_counter()
    gradient = Target.of(declare()).gradient
    compiling, points = time.perf_counter() - start, np.full((20, gradient.input_size), 0.1)
    return 1e6 * seconds_per_call(lambda: gradient.batch(points)) / 20, 1e3 * compiling


if __name__ == "__main__":
    measure(smoothing)  # which loads the compiler
    rows = []
    for name, declare in MODELS.items():
        with patch.object(prepare, "lightened", return_value=None):
            before = measure(declare)
        after = measure(declare)
        figures = before[0], after[0], before[0] / after[0], before[1], after[1]
        rows.append([name, *(f"{figure:.1f}" for figure in figures)])
    header = ["recursion", "in the loop, µs", "moved out, µs", "times faster"]
    print_table("A gradient", [*header, "compiling, ms: in the loop", "moved out"], rows)
