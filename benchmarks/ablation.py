"""What each heuristic of the NUTS warm-up is worth: ``python -m benchmarks.ablation [seeds]``.

Each is switched off in turn. The figures are counts, so a busy machine does not disturb them: the
least bulk and tail ESS per gradient of the chains, warm-up included, as ratios to the default's;
divergences; and runs that warn. The climbs to the modes are not among the gradients counted.
"""

import sys
from unittest import mock

import numpy as np

import bayesmc as bm
from bayesmc.inference.mcmc.nuts.settings import WARMUP
from bayesmc.inference.mcmc.sampler import Sampler
from bayesmc.results.diagnostics import diagnose
from bayesmc.target import Target
from bayesmc.target.starts import initial_points
from benchmarks.suite import data
from benchmarks.suite.with_bayesmc import declare

HARD = ("eight_schools_centered", "glmm_poisson")
LEFT_OUT = ("wells_probit", "irt")  # the twin of another, and the dearest
WITHOUT = {
    "nothing": {"length": WARMUP.length},
    "search for modes": {"searches_for_modes": False},
    "short warm-up": {"short_length": WARMUP.length, "normal_length": WARMUP.length},
    "keeping the Laplace metric": {"normal_misfit": 0.0},
    "arcs": {"shortest_for_arcs": sys.maxsize},
    "warps": {"fewest_to_warp": sys.maxsize},
    "depth limits": {"stages": tuple((share, 64, gain) for share, _, gain in WARMUP.stages)},
    "own diagonals": {"alone_share": 0.0},
    "repeats": {"most_repeats": 1},
    "refining": {"refines": False},
    "caution": {"caution": ((0, 1), (1, 1))},
    "stretch": {"most_stretch": 1.0},
}


@bm.model
def far_start(m):
    """A regression in awkward units, with too many unknowns for a search for modes."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 100)) * np.logspace(-4, 4, 100)
    y = x @ np.logspace(6, -2, 100) + rng.normal(size=400)
    mean = x @ m.prior("beta", bm.Flat(), shape=100)
    m.observe("y", bm.Normal(mean, m.prior("sigma", bm.HalfFlat())), y)


def models():
    sys.path.append(str(data.SHARED_DATA.parent / "cases"))
    from hard import SUITE

    suite = {name: declare(name, data.load(name)[0]) for name in data.NAMES if name not in LEFT_OUT}
    return suite | {name: SUITE[name]() for name in HARD} | {"far_start": far_start()}


def run(model, seed, known):
    """The logs of the least bulk and tail ESS per gradient, the divergences, and if it warned."""
    target, rng = Target.of(model), np.random.default_rng(seed)
    starts = initial_points(target, rng, 4)
    sampler = Sampler(target, bm.NUTS(), positions=starts, rng=rng, improve_starts=True)
    sampler.warm_up()
    trees = [
        (s.tree.step_size, s.tree.min_depth, s.arcs.most, s.tree.refines) for s in sampler.states[0]
    ]
    key = sampler.positions.tobytes(), *trees  # the same if the change made no difference
    if key not in known:
        known[key] = measure(model, sampler)
    return known[key]


def measure(model, sampler):
    draws = sampler.draw(1000)
    gradients = sampler.stats["n_steps"].sum() + sum(
        s.n_gradients + s.tree.extra_gradients for s in sampler.states[0]
    )
    found = diagnose(draws)
    least = np.array([found.ess_bulk.min(), found.ess_tail.min()])
    warned = bool(
        sampler.doubts() or bm.Fit(model, sampler.target.constrain(draws), "").convergence_doubts()
    )
    return *np.log(least / gradients), sampler.stats["diverging"].sum(), warned


def main(seeds=3):
    declared, default, known = models(), None, {}
    print("| without | bulk | tail | worst bulk | best bulk | runs that diverge | that warn |")
    print("| --- " * 7 + "|")
    for name, changes in WITHOUT.items():
        with mock.patch.multiple(WARMUP, **changes):
            rows = np.array(
                [[run(m, seed, known) for seed in range(seeds)] for m in declared.values()]
            )
        default = rows if default is None else default
        gains = (rows - default)[..., :2].mean(axis=1)
        cells = [f"{ratio:.2f}" for ratio in np.exp(gains.mean(axis=0))]
        for i in gains[:, 0].argmin(), gains[:, 0].argmax():
            cells.append(f"{np.exp(gains[i, 0]):.2f} ({list(declared)[i]})")
        counts = np.count_nonzero(rows[..., 2:], axis=(0, 1))
        print("|", " | ".join([name, *cells, *map(str, counts)]), "|", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
