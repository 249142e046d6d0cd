"""Hierarchies against exact answers: ``python -m benchmarks.hierarchies [PROBLEM ...]``.

The problems are those of ../shared/cases/exact.py, each fitted by the plain calls.
``--scaling`` shows instead how a gradient's time and memory grow with the latent size.
"""

import argparse
import sys
import time
import tracemalloc
import warnings

import numpy as np

import bayesmc as bm
from bayesmc.inference.planning import plan
from bayesmc.results.diagnostics import diagnose, ess_mean
from bayesmc.target import Target
from benchmarks.report import print_table, seconds_per_call
from benchmarks.suite.data import SHARED_DATA


def entry(dataset, key):
    """The values of an unknown, or of one entry of it, such as "mu[0]"."""
    name, _, index = key.rstrip("]").partition("[")
    return dataset[name].values[:, :, int(index)] if index else dataset[name].values


def errors(values, truth):
    """Of the mean and of the shares below the 5% and 95% quantiles, in Monte Carlo errors."""
    found = [(values.mean() - truth["mean"]) / truth["sd"] * np.sqrt(ess_mean(values))]
    for share, key in ((0.05, "q05"), (0.95, "q95")) if values.dtype.kind == "f" else ():
        below = (values < truth[key]).astype(float)
        ess = ess_mean(below) if below.std() else values.size
        found.append((below.mean() - share) * np.sqrt(ess / (0.05 * 0.95)))
    return found


def timed(call, *args, **options):
    start = time.process_time()
    return call(*args, **options), time.process_time() - start


def study(name, problem, seeds):
    model, log_evidence, truth = problem()
    quiet, least, worst, scores, stderrs, reliable, times = 0, [], [0.0], [], [], 0, []
    inclusion = []
    for seed in range(seeds):
        fit, sampling = timed(bm.sample, model, seed=seed, progress=False)
        draws = {key: entry(fit.posterior, key) for key in truth}
        least.append(min(diagnose(values[..., None]).ess_bulk[0] for values in draws.values()))
        if not fit.warnings:
            quiet += 1
            worst += [abs(z) for key in truth for z in errors(draws[key], truth[key])]
        if "g[0]" in truth:
            exact = [truth[key]["mean"] for key in truth if key.startswith("g[")]
            inclusion.append(np.abs(fit.probabilities("g").values[:, 1] - exact).max())
        estimate, seconds = timed(bm.evidence, model, seed=seed, progress=False)
        scores.append((estimate.value - log_evidence) / estimate.stderr)
        low, high = estimate.interval(0.95)
        stderrs.append((estimate.stderr, low <= log_evidence <= high))
        reliable += estimate.reliable
        times.append((sampling, seconds))
    laplace = bm.laplace(model, draws=100, seed=0)
    row = [name, quiet, f"{min(least):,.0f}", f"{max(worst):.1f}", reliable]
    row += [f"{max(stderrs)[0]:.4f}", f"{np.abs(scores).max():.1f}"]
    row += [f"{seconds:.2f}" for seconds in np.median(times, axis=0)]
    row += [f"{laplace.log_evidence.value - log_evidence:+.2f}{', warns' * bool(laplace.warnings)}"]
    row += [f"{max(inclusion):.3f}" if inclusion else ""]
    print(*row, sum(covered for _, covered in stderrs), file=sys.stderr, flush=True)
    return row, [covered for _, covered in stderrs]


@bm.model
def groups(m, n, counts):
    y = np.random.default_rng(0).poisson(3, (n, 5))
    a = m.prior(
        "a", bm.Normal(m.prior("mu", bm.Normal()), m.prior("tau", bm.HalfNormal(1))), shape=n
    )
    a = a[np.repeat(np.arange(n), 5)]
    noise = None if counts else m.prior("sigma", bm.HalfNormal(1))
    m.observe("y", bm.Poisson(log_rate=a) if counts else bm.Normal(a, noise), y.ravel())


@bm.model
def steps(m, n, counts):
    y = np.random.default_rng(0).poisson(3, n)
    level = np.cumsum(m.prior("e", bm.Normal(0, m.prior("q", bm.HalfNormal(1))), shape=n))
    noise = None if counts else m.prior("sigma", bm.HalfNormal(1))
    m.observe("y", bm.Poisson(log_rate=level) if counts else bm.Normal(level, noise), y)


def cost(model):
    """The seconds of a gradient, and the most bytes in use while planning and compiling."""
    tracemalloc.start()
    target = Target.of(plan(model).model)
    function, position = target.gradient, np.full(target.size, -0.3)
    function(position)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds_per_call(lambda: function(position), repeats=3), peak


def scaling():
    rows = []
    for declare in (groups, steps):
        for counts in (False, True):
            cost(declare(300, counts))
            figures = np.array([cost(declare(n, counts)) for n in (10**3, 10**4, 10**5)])
            growth = figures[1:] / figures[:-1]
            name = f"{declare.__name__}, {'Poisson' if counts else 'normal'}"
            rows.append([name, f"{1e3 * figures[-1, 0]:.1f}", *(f"{x:.1f}" for x in growth.T.flat)])
    header = [
        "model",
        "a gradient at 10⁵, ms",
        "time, to 10⁴",
        "to 10⁵",
        "memory, to 10⁴",
        "to 10⁵",
    ]
    print_table("Ten times the size", header, rows)


def main():
    sys.path.append(str(SHARED_DATA.parent / "cases"))
    from exact import PROBLEMS

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--scaling", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", bm.ReliabilityWarning)
    if options.scaling:
        return scaling()
    results = [study(name, PROBLEMS[name], options.seeds) for name in options.problems]
    header = ["problem", "quiet fits", "least ESS", "largest error", "reliable evidences"]
    header += ["largest stderr", "largest error", "sample, s", "evidence, s", "Laplace's error"]
    header += ["largest error of inclusion"]
    print_table(f"{options.seeds} seeds", header, [row for row, _ in results])
    print(f"\n95% intervals held the evidence in {np.mean([c for _, c in results]):.1%} of runs.")


if __name__ == "__main__":
    main()
