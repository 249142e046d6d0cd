"""How often the default `bm.evidence` call's 95% interval holds the known answer.

Exits with an error if coverage is under 90% on any problem, if a result marked reliable is more
than five standard errors out, or if a standard error misses its goal. The reference's own error
is added to each result's in quadrature.
"""

import argparse
import os
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import numpy as np

import bayesmc as bm
from bayesmc.mc.estimate import critical_value
from bayesmc.parallel import cores

from .evidence_problems import PROBLEMS, available
from .report import print_table

HEADER = (
    "problem", "method", "known log Z", "mean error", "largest stderr", "coverage", "reliable",
    "worst reliable z", "CPU seconds a call",
)  # fmt: skip


@cache
def model_of(name):
    return PROBLEMS[name].build()


def run(name, method, seed):
    started = time.process_time()
    with warnings.catch_warnings(action="ignore", category=bm.ReliabilityWarning):
        estimate = bm.evidence(model_of(name), method=method, seed=seed, progress=False)
    return estimate, time.process_time() - started


def judge(problem, runs):
    """The table's cells for one problem, and whether it meets every goal."""
    estimates, seconds = zip(*runs, strict=True)
    errors = np.array([estimate.value for estimate in estimates]) - problem.log_evidence
    stderrs = np.array([estimate.stderr for estimate in estimates])
    z = np.abs(errors) / np.hypot(stderrs, problem.error)
    coverage = np.mean(z <= [critical_value(0.95, estimate.df) for estimate in estimates])
    reliable = np.array([estimate.reliable for estimate in estimates])
    worst = z[reliable].max(initial=0)
    cells = (
        ", ".join(sorted({estimate.method for estimate in estimates})),
        f"{problem.log_evidence:.4f}",
        f"{errors.mean():+.5f}",
        f"{stderrs.max():.5f}",
        f"{coverage:.0%}",
        f"{reliable.sum()}/{len(runs)}",
        f"{worst:.1f}",
        f"{np.median(seconds):.2f}",
    )
    return cells, coverage >= 0.9 and worst <= 5 and stderrs.max() <= problem.goal


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two seeds, and no verdict")
    parser.add_argument("--seeds", type=int, help="by default 200, or 100 for the harder problems")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--only", default="", help="problems whose name contains this")
    options = parser.parse_args()

    rows, failed, processes = [], [], cores()
    os.environ["BAYESMC_THREADS"] = "1"  # the seeds are shared out instead
    with ProcessPoolExecutor(processes) as pool:
        for name, problem in PROBLEMS.items():
            if options.only not in name or not available(name):
                continue
            seeds = 2 if options.quick else options.seeds or (200 if problem.goal <= 0.01 else 100)
            cells, passed = judge(
                problem, list(pool.map(partial(run, name, options.method), range(seeds)))
            )
            rows.append([name, *cells])
            failed += [] if passed else [name]
    print_table("Coverage of the 95% interval", HEADER, rows)
    if failed and not options.quick:
        sys.exit(f"Goals missed: {'; '.join(failed)}")


if __name__ == "__main__":
    main()
