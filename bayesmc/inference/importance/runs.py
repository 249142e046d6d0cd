"""Drawing from a proposal, and judging the weights.

Trials use independent points and serve to tune and plan. A result always comes from a fresh run
whose size was fixed beforehand, because stopping when the error looks small favours the runs
that missed the rare large weights, and those are too low.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...doubts import Doubt
from ...mc.estimate import Estimate
from ...mc.points import Random, Sobol, inside
from ...mc.weights import PARETO_K_LIMIT, Weights
from ..effort import power_of_two
from ..proposals.defensive import Proposal
from ..proposals.fitting import refit
from ..proposals.mixture import log_sum_exp
from ..reporting import log_mean_weight, lower_bound, nan_doubts

REPLICATES = 32
FEWEST_EFFECTIVE = 100
MOST_DRAWS = 2**24
_USUAL_DRAWS = 8192
_SAFETY = 1.6


@dataclass(frozen=True)
class Run:
    """Draws from `proposal`. Large runs keep no `points`, but for the `heaviest` few."""

    proposal: Proposal
    points: np.ndarray
    weights: Weights
    heaviest: np.ndarray

    @property
    def efficiency(self) -> float:
        return self.weights.ess / self.weights.log.size

    @property
    def estimate(self) -> Estimate:
        return weighted_evidence(self.weights)

    @property
    def lower_bound(self) -> float:
        """A log evidence that the true one all but surely exceeds, however poor the weights.

        The mean weight is unbiased, and capping the weights can only lower it, while it makes
        their standard error dependable.
        """
        log, bounds = self.weights.log, []
        for n_capped in (8, 64, len(log) // 16):
            cap = np.sort(log)[-min(max(n_capped, 1), len(log))]
            if cap > -np.inf:
                bounds.append(lower_bound(Weights(np.minimum(log, cap)).log_mean()))
        return max(bounds, default=-math.inf)


def weighted_evidence(weights: Weights) -> Estimate:
    details = {"ess": weights.ess, "pareto_k": weights.pareto_k}
    return replace(log_mean_weight(weights), method="importance", details=details)


def weight_doubts(weights: Weights) -> list[Doubt]:
    """Why estimates from these weights, or their errors, cannot be trusted."""
    remedy = "The proposal does not cover the posterior: try bm.smc, or a wider proposal."
    # Pareto k ignores scale, and can be high for weights that hardly differ.
    share_of_variance = weights.normalized.max() ** 2 * weights.ess
    if weights.pareto_k > PARETO_K_LIMIT and share_of_variance > 0.02:
        return [
            Doubt(
                "heavy_weights",
                f"The importance weights have a heavy tail: Pareto k is {weights.pareto_k:.2f}, "
                f"above {PARETO_K_LIMIT}, so estimates and their errors are unreliable. {remedy}",
            )
        ]
    if weights.ess < FEWEST_EFFECTIVE:
        advice = remedy if weights.ess < 0.2 * weights.log.size else "Ask for more draws."
        return [
            Doubt(
                "low_ess",
                f"Few importance draws carry the weight: the effective sample size is "
                f"{weights.ess:.0f} of {weights.log.size:,}. {advice}",
            )
        ]
    return []


def run_doubts(weights: Weights) -> list[Doubt]:
    return weight_doubts(weights) + nan_doubts(weights.n_nan)


def trial(proposal: Proposal, n: int, rng: np.random.Generator) -> Run | None:
    """`n` independent draws, or None if none has any weight."""
    points = proposal.draw(Random().sample(n, proposal.n_uniforms, seed=rng), rng)
    log_weights = proposal.log_weights(points)
    if not (log_weights > -np.inf).any():
        return None
    return Run(proposal, points, Weights(log_weights), points[_outliers(log_weights)])


def _outliers(log_weights: np.ndarray) -> np.ndarray:
    """The positions of the few largest weights, if they are well above the mean."""
    known = np.where(np.isnan(log_weights), -np.inf, log_weights)
    largest = np.argpartition(known, -min(8, len(known)))[-8:]
    return largest[known[largest] > log_sum_exp(known) + math.log(3 / len(known))]


def adapt(proposal: Proposal, n: int, rng: np.random.Generator, rounds: int = 5) -> Run | None:
    """Refit the proposal to its own weighted draws while that helps. Returns the last trial."""
    run = trial(proposal, n, rng)
    for done in range(rounds):
        # A good overall figure can hide a small component that fits badly.
        if run is None or (run.efficiency > 0.6 and (done or len(proposal.core) == 1)):
            break
        # Capping the weights trades a little bias in the fit for a lot of its variance.
        weights = np.minimum(run.weights.normalized, 1 / math.sqrt(n) / 4)
        kept = weights > 1e-8 * weights.max()
        core = refit(run.proposal.core, run.points[kept], weights[kept] / weights[kept].sum())
        previous, run = run, trial(Proposal(proposal.integrand, core), n, rng)
        if run is None or run.efficiency < 0.5 * previous.efficiency:
            return previous
        if run.efficiency < 1.15 * previous.efficiency:
            break
    return run


def sobol_run(
    proposal: Proposal, replicates: int, length: int, rng: np.random.Generator, *, keep: bool
) -> Run:
    """`length` points from each of several independently scrambled Sobol sequences."""
    dim = proposal.core.dim
    streams = [Sobol().stream(proposal.n_uniforms, rng) for _ in range(replicates)]
    block = power_of_two(2**20 / replicates / (dim + len(proposal.core)), 16, 1024)
    log_weights = np.empty((replicates, length))
    points = np.empty((replicates, length if keep else 0, dim))
    heaviest: list[tuple[float, np.ndarray]] = []
    for first in range(0, length, block):
        n = min(block, length - first)
        drawn = proposal.draw(inside(np.concatenate([take(n) for take in streams])), rng)
        found = proposal.log_weights(drawn)
        log_weights[:, first : first + n] = found.reshape(replicates, n)
        heaviest += [(found[i], drawn[i].copy()) for i in _outliers(found)]
        if keep:
            points[:, first : first + n] = drawn.reshape(replicates, n, dim)
    weights = Weights(log_weights.ravel(), replicates=replicates)
    top = [point for _, point in sorted(heaviest, key=lambda pair: pair[0])[-8:]]
    return Run(proposal, points.reshape(-1, dim), weights, np.reshape(top, (-1, dim)))


def run_to_precision(pilot: Run, stderr: float, fewest: float, rng: np.random.Generator) -> Run:
    """A fresh run of at least `fewest` draws, sized to reach `stderr` within the budget."""
    proposal, integrand = pilot.proposal, pilot.proposal.integrand
    usual = integrand.effort.usual
    effective = usual(10 * FEWEST_EFFECTIVE, 5 * FEWEST_EFFECTIVE)
    fewest = max(fewest, usual(_USUAL_DRAWS, 0), effective / pilot.efficiency)
    while True:
        size = pilot.weights.log.size
        needed = max(_SAFETY * size * (pilot.estimate.stderr / stderr) ** 2, fewest)
        affordable = min(integrand.affordable(1), MOST_DRAWS)
        if min(needed, affordable) > max(32 * size, fewest):
            # Sobol points converge faster than a small pilot shows, so go a long way in stages.
            pilot = sobol_run(proposal, 16, _balanced(size / 4), rng, keep=False)
            continue
        if 2 * max(fewest, size) < needed < _USUAL_DRAWS and len(pilot.points):
            # Only a dear density gets here, and is spared most of what independent points need.
            pilot = sobol_run(proposal, 16, _balanced(size / 16), rng, keep=False)
            continue
        # More replicates make the error better known, but each needs length to be evenly spread.
        replicates = REPLICATES * (2 if min(needed, affordable) >= _USUAL_DRAWS else 1)
        length = _balanced(needed / replicates)
        if length * replicates > affordable:
            length = power_of_two(affordable / replicates, 16, MOST_DRAWS)
        pilot = sobol_run(proposal, replicates, length, rng, keep=False)
        exhausted = min(integrand.affordable(1), MOST_DRAWS) < 2 * length * replicates
        if exhausted or pilot.estimate.stderr <= stderr or run_doubts(pilot.weights):
            return pilot


def _balanced(length: float) -> int:
    """Round up to two or three times a power of two, where Sobol points are evenly spread."""
    unit = power_of_two(length / 2, 8, MOST_DRAWS)
    return unit * math.ceil(length / unit)
