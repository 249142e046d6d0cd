"""Two worker processes against one, for a Python likelihood that computes for 5 ms a call.

The time is that of the whole call, on a new pool of spawned processes: it includes starting them,
their imports and compiling, and the search for starts. "Serial" is the CPU time of the calling
process, which more workers do not shorten. With the argument "fork", the workers are forked
instead, and so inherit what the calling process has loaded.
"""

import math
import multiprocessing
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import bayesmc as bm
from benchmarks.report import print_table

CALL_SECONDS = 0.005
Y = np.random.default_rng(0).normal(1, 2, 50)
# Each makes about 15,000 calls, which is under half of what a default fit makes.
RUNS = {
    "Slice, no gradient": (False, {"warmup": 100, "draws": 250}),
    "NUTS, with a gradient": (True, {"warmup": 200, "draws": 750}),
}


def root_of_two_pi(points):
    """By the midpoint rule, in plain Python."""
    width = 20 / points
    return width * sum(math.exp(-0.5 * ((i + 0.5) * width - 10) ** 2) for i in range(points))


def points_for(seconds):
    times = []
    for _ in range(20):
        started = time.process_time()
        root_of_two_pi(50_000)
        times.append(time.process_time() - started)
    return round(50_000 * seconds / np.median(times))


@np.errstate(all="ignore")
def log_likelihood(theta, points):
    z = (Y - theta[0]) / np.exp(theta[1])
    return -0.5 * z @ z - len(Y) * (theta[1] + math.log(root_of_two_pi(points)))


@np.errstate(all="ignore")
def gradient(theta, points):
    z = (Y - theta[0]) / np.exp(theta[1])
    return np.array([z.sum() / np.exp(theta[1]), z @ z - len(Y)])


@bm.model
def slow(m, points, has_gradient):
    theta = m.prior("theta", bm.Normal(0, 3), shape=2)
    grad = gradient if has_gradient else None
    m.factor("data", bm.external(log_likelihood, theta, points, grad=grad))


def timed(model, workers, settings):
    context = multiprocessing.get_context("fork" if "fork" in sys.argv[1:] else "spawn")
    with ProcessPoolExecutor(workers, context) as pool:
        started, own = time.perf_counter(), time.process_time()
        fit = bm.sample(model, executor=pool, seed=1, progress=False, **settings)
        return fit, time.perf_counter() - started, time.process_time() - own


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.ReliabilityWarning)  # of the few draws
    points, rows = points_for(CALL_SECONDS), []
    for name, (has_gradient, settings) in RUNS.items():
        bm.sample(slow(100, has_gradient), seed=1, **settings)  # neither pays for the first run
        first, one, _ = timed(slow(points, has_gradient), 1, settings)
        second, two, serial = timed(slow(points, has_gradient), 2, settings)
        assert first.posterior.equals(second.posterior)
        rows.append([name, f"{one:.1f}", f"{two:.1f}", f"{serial:.1f}", f"{one / two:.2f}"])
        print(*rows[-1], file=sys.stderr, flush=True)
    headings = ["kernel", "one worker", "two workers", "serial", "times faster"]
    print_table("A likelihood of 5 ms a call, seconds", headings, rows)
