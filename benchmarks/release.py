"""This tree beside a released one: ``python -m benchmarks.release [--hard] [MODEL ...]``.

Each runs the plain `bm.sample` in a process of its own, turn about, with the other asleep. The
figures are medians over the seeds. Effective draws per second count the whole call, as a second
call on the same model pays it; a first call also plans and compiles. The model "large_logit" is
that of `benchmarks.scaling` on a million rows.
"""

import argparse
import multiprocessing
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "88e659e"
HARD = (
    *("eight_schools_centered", "glmm_poisson", "election88_full", "bym2_offset_only"),
    *("uk_drivers", "volatility", "ratings"),
)


def enter(tree):
    """Have this process import bayesmc, and the suite's models, from `tree`."""
    for name in [name for name in sys.modules if name.startswith("benchmarks")]:
        del sys.modules[name]
    sys.path[:0] = [str(tree), str(ROOT.parent / "shared" / "cases")]
    warnings.simplefilter("ignore")


def fit(name, data, seed, draws, twice):
    """Seconds from declaration to posterior, ESS per second, the least tail ESS, and warnings."""
    import bayesmc as bm
    from bayesmc.native.function import compile_module
    from bayesmc.results.diagnostics import diagnose
    from benchmarks.suite.with_bayesmc import declare

    if data is None:
        from hard import SUITE

    compile_module.cache_clear()  # or only the first seed would compile
    start = time.perf_counter()
    model = SUITE[name]() if data is None else declare(name, data)
    result = bm.sample(model, draws=draws, seed=seed, progress=False)
    posterior, first = result.posterior, time.perf_counter() - start
    seconds = first
    if twice:
        start = time.perf_counter()
        posterior = bm.sample(model, draws=draws, seed=seed, progress=False).posterior
        seconds = time.perf_counter() - start
    columns = (posterior[name].values.reshape(4, draws, -1) for name in model.unknowns)
    found = [diagnose(values) for values in columns]
    bulk = min(np.nanmin(each.ess_bulk) for each in found)
    tail = min(np.nanmin(each.ess_tail) for each in found)
    return first, bulk / seconds, tail, len(result.warnings)


def data_of(name):
    """None for a model of cases/hard.py, which loads its own."""
    from benchmarks.scaling import simulate
    from benchmarks.suite import data

    if name == "large_logit":
        X, y, _ = simulate(10**6)
        return {"X": X, "y": y, "prior_sd": 5.0}
    return data.load(name)[0] if name in data.NAMES else None


def worker(tree):
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), enter, (tree,))


def main():
    from benchmarks.report import print_table
    from benchmarks.suite import data

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*")
    parser.add_argument("--hard", action="store_true", help="the hierarchies of cases/hard.py")
    parser.add_argument("--seeds", type=int, default=7)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--tree", type=Path, help="the release, if it is unpacked already")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if options.tree is None:
            archive = subprocess.run(["git", "archive", RELEASE], capture_output=True, check=True)
            subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        with worker(options.tree or folder) as old, worker(ROOT) as new:
            for pool in (old, new):
                for name in ("kidiq", "radon"):
                    pool.submit(fit, name, data.load(name)[0], 0, 100, False).result()
            rows = []
            for name in options.models or (HARD if options.hard else data.NAMES):
                arrays, twice = data_of(name), name in data.NAMES
                runs = [
                    pool.submit(fit, name, arrays, seed, options.draws, twice).result()
                    for seed in range(1, options.seeds + 1)
                    for pool in (old, new)
                ]
                before, after = np.median(runs[::2], axis=0), np.median(runs[1::2], axis=0)
                warned = [sum(run[3] > 0 for run in runs[side::2]) for side in (0, 1)]
                times = f"{before[0]:.3g}", f"{after[0]:.3g}", f"{after[0] / before[0]:.2f}"
                rates = f"{before[1]:,.1f}", f"{after[1]:,.1f}", f"{after[1] / before[1]:.2f}"
                tails = f"{before[2]:,.0f} and {after[2]:,.0f}"
                rows.append([name, *times, *rates, tails, f"{warned[0]} and {warned[1]}"])
                print(*rows[-1], file=sys.stderr)
    header = ["model", "release, s", "now, s", "ratio", "release, ESS/s", "now, ESS/s", "ratio"]
    print_table("Beside the release", [*header, "least tail ESS", "runs that warn"], rows)


if __name__ == "__main__":
    main()
