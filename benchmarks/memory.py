"""The memory guard's estimate for `bm.sample`, against the peak that a run really reaches.

    python -m benchmarks.memory [NAME ...]

Each run has a process of its own. Its peak is the growth of resident memory during the call, after
a small run has loaded the libraries. It reads ``/proc``, and so needs Linux.
"""

import os
import re
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import bayesmc as bm
from benchmarks.report import print_table

ROOT = str(Path(__file__).resolve().parents[1])


@bm.model
def means(m, n):
    x = m.prior("x", bm.Normal(0, 1), shape=n)
    m.observe("y", bm.StudentT(5, x, 1), np.zeros(n))


@bm.model
def rates(m, n):
    m.observe("y", bm.Poisson(m.prior("x", bm.LogNormal(0, 1), shape=n)), np.arange(n) % 5)


@bm.model
def effects(m, n):
    x = m.prior("x", bm.Normal(0, m.prior("s", bm.HalfNormal(1))), shape=n)
    m.observe("y", bm.Normal(x, 1), 2 * np.random.default_rng(0).normal(size=n))


@bm.model
def grouped_counts(m, n):
    x = m.prior("x", bm.Normal(0, m.prior("s", bm.HalfNormal(1))), shape=n)
    m.observe("y", bm.Poisson(np.exp(x)), np.arange(n) % 5)


@bm.model
def logistic(m, rows, columns):
    X = np.random.default_rng(0).normal(size=(rows, columns))
    beta = m.prior("x", bm.Normal(0, 1), shape=columns)
    m.observe("y", bm.Bernoulli(logit=X @ beta), np.arange(rows) % 2)


def shallow(depth=2, **settings):
    return bm.NUTS(max_depth=depth, **settings)


BRIEF = {"draws": 5, "warmup": 100}
RUNS = {
    "wide": lambda n: (means(20_000 // n), shallow(), BRIEF),
    "wide, one chain": lambda n: (means(40_000 // n), shallow(), BRIEF | {"chains": 1}),
    "wide, default": lambda n: (means(8000 // n), None, {"draws": 20}),
    "many draws": lambda n: (rates(2000 // n), shallow(), {"draws": 1500 // n, "warmup": 100}),
    "long": lambda n: (means(2), shallow(1), {"draws": 150_000 // n}),
    "checkpoint": lambda n: (means(12_000 // n), shallow(), BRIEF | {"checkpoint": f"{n}.nc"}),
    "dense": lambda n: (means(700 // n), shallow(metric="dense"), BRIEF),
    "integrated out": lambda n: (effects(3000 // n), None, {}),
    "hierarchy": lambda n: (grouped_counts(3000 // n), shallow(3), {"draws": 500}),
    "many rows": lambda n: (logistic(500_000 // n, 20), shallow(1), BRIEF | {"warmup": 30}),
    "random walk": lambda n: (means(200_000 // n), bm.RandomWalk(), BRIEF),
}
_SMALLER = 100  # the run that loads the libraries


def resident(field):
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def measure(name):
    """The estimate and the peak, in bytes."""
    from bayesmc import memory

    warnings.simplefilter("ignore")
    model, kernel, settings = RUNS[name](_SMALLER)
    bm.sample(model, kernel, seed=1, **settings)
    model, kernel, settings = RUNS[name](1)
    estimates, require = [0], memory.require_memory
    for module in list(sys.modules.values()):
        if vars(module).get("require_memory") is require:
            module.require_memory = lambda n_bytes, *words: estimates.append(n_bytes)
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before = resident("VmRSS")
    bm.sample(model, kernel, seed=1, **settings)
    return max(estimates), resident("VmHWM") - before


def main(names):
    rows, ratios = [], []
    for name in names:
        program = f"from benchmarks.memory import measure; print(*measure({name!r}))"
        with tempfile.TemporaryDirectory() as folder:
            output = subprocess.check_output(
                [sys.executable, "-c", program], cwd=folder, env=os.environ | {"PYTHONPATH": ROOT}
            )
        estimate, peak = (float(number) / 2**20 for number in output.split())
        ratios.append(estimate / peak)
        rows.append([name, f"{estimate:,.0f}", f"{peak:,.0f}", f"{ratios[-1]:.2f}"])
        print(*rows[-1], sep=", ", file=sys.stderr)
    print_table("Memory", ["run", "estimate, MiB", "peak, MiB", "ratio"], rows)
    if not 0.5 <= min(ratios) <= max(ratios) <= 2:
        sys.exit("an estimate is out by more than a factor of two")


if __name__ == "__main__":
    main(sys.argv[1:] or RUNS)
