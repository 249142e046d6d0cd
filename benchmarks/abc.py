"""ABC-SMC on two moons, beside pyABC: 1,000 particles down to ε = 0.05, on one core.

Both get the same plain Python simulator and the Euclidean distance, and are otherwise on their
defaults. pyABC has no vectorised simulators, so both of our rows are set against its one run.
Its populations go to an in-memory database, its quickest choice. Imports are not timed.
"""

import argparse
import logging
import math
import time

import numpy as np

import bayesmc as bm
from bayesmc.parallel import single_threaded_blas
from benchmarks.report import print_table

OBSERVED = np.array([-0.6396706, 0.16234657])


def moon(rng, first, second):
    angle, radius = rng.uniform(-math.pi / 2, math.pi / 2), rng.normal(0.1, 0.01)
    return (
        radius * math.cos(angle) + 0.25 - abs(first + second) / math.sqrt(2),
        radius * math.sin(angle) + (second - first) / math.sqrt(2),
    )


def moons(rng, first, second):
    angle = rng.uniform(-np.pi / 2, np.pi / 2, len(first))
    radius = rng.normal(0.1, 0.01, len(first))
    return np.column_stack(
        [
            radius * np.cos(angle) + 0.25 - np.abs(first + second) / np.sqrt(2),
            radius * np.sin(angle) + (second - first) / np.sqrt(2),
        ]
    )


@bm.model
def two_moons(m, vectorized):
    first, second = (m.prior(name, bm.Uniform(-1, 1)) for name in ("first", "second"))
    simulator = bm.Simulator(moons if vectorized else moon, first, second, vectorized=vectorized)
    m.observe("x", simulator, OBSERVED)


def run_bayesmc(vectorized, particles, epsilon, seed):
    """Seconds, simulations, the final tolerance, effective size, and the upper moon's weight."""
    started = time.perf_counter()
    fit = bm.abc(two_moons(vectorized), particles=particles, epsilon=epsilon, seed=seed)
    seconds = time.perf_counter() - started
    upper = fit.expect(lambda draw: draw["first"] + draw["second"] > 0).value
    return seconds, fit.n_simulations, fit.epsilon, fit.ess, upper


def run_pyabc(particles, epsilon):
    import pyabc

    class StopAtTheTarget(pyabc.MedianEpsilon):
        """The default schedule would overshoot the target, and pay for a smaller tolerance."""

        def __call__(self, t):
            return max(super().__call__(t), epsilon)

    logging.getLogger("ABC").setLevel(logging.WARNING)
    rng = np.random.default_rng(0)
    started = time.perf_counter()
    run = pyabc.ABCSMC(
        lambda theta: dict(zip("uv", moon(rng, theta["first"], theta["second"]), strict=True)),
        pyabc.Distribution(first=pyabc.RV("uniform", -1, 2), second=pyabc.RV("uniform", -1, 2)),
        pyabc.PNormDistance(p=2),
        population_size=particles,
        eps=StopAtTheTarget(),
        sampler=pyabc.SingleCoreSampler(),
    )
    run.new("sqlite://", dict(zip("uv", OBSERVED, strict=True)))
    history = run.run(minimum_epsilon=epsilon)
    seconds = time.perf_counter() - started
    draws, weights = history.get_distribution()
    upper = weights @ (draws["first"] + draws["second"] > 0)
    reached = history.get_all_populations()["epsilon"].iloc[-1]
    return seconds, history.total_nr_simulations, reached, 1 / (weights @ weights), upper


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small smoke run")
    particles, epsilon = (100, 0.2) if parser.parse_args().quick else (1000, 0.05)
    with single_threaded_blas():
        results = {"pyABC, plain Python": run_pyabc(particles, epsilon)}
        for name, vectorized in (("plain Python", False), ("vectorised", True)):
            runs = sorted(run_bayesmc(vectorized, particles, epsilon, seed) for seed in range(3))
            results[f"bayesmc, {name}"] = runs[1]
    peer = results["pyABC, plain Python"][0]
    print_table(
        f"Two moons by ABC-SMC: {particles:,} particles, one core (bayesmc: median of 3 seeds)",
        ["", "seconds", "times faster", "simulations", "ε", "ESS", "upper moon"],
        [
            [
                name,
                f"{t:.3g}",
                f"{peer / t:.0f}",
                f"{n:,}",
                f"{e:.3g}",
                f"{ess:.0f}",
                f"{upper:.2f}",
            ]
            for name, (t, n, e, ess, upper) in results.items()
        ],
    )


if __name__ == "__main__":
    main()
