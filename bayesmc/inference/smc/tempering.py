"""Waste-free tempering (Dau and Chopin, 2022), with a pilot and then islands.

At each temperature a few particles are resampled, each starts a Markov chain, and every state of
every chain becomes a particle. The mean weights of the stages multiply to the evidence.

That product is unbiased only if nothing was tuned on the particles that make it. So a pilot run
chooses the temperatures and the moves, and is then set aside. Independent islands follow its
plan; their mean estimates the evidence, and their spread gives the error.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...doubts import Doubt
from ...errors import InferenceError
from ...language.model import Model
from ...mc.estimate import Estimate
from ...mc.weights import Weights
from ...memory import require_memory
from ..advice import funnel_advice
from ..proposals.mixture import square_root
from ..reporting import log_mean_weight, nan_doubts
from .moves import Tuning
from .path import Path
from .population import draw_particles, evaluations_per_state, move, select

CHAIN_LENGTH = 16
MOST_STAGES = 1000
_KEPT_ESS = 0.5
_MOST_SWEEPS = 64
# Higher than is best for one density. The next stage's mass lies where this one is narrowest, and
# steps that suit the bulk never get in there.
_HAMILTONIAN_ACCEPTANCE = 0.9
# Log ratios half a chain apart may be this correlated.
_MOST_CORRELATION = 0.35
_MOST_SPREAD = 0.6  # between the islands' log evidences
_DENSE_UP_TO = 64
_FEWEST_SURVIVORS = 64


@dataclass(frozen=True)
class Plan:
    """What the pilot learnt, and its own last `particles` (positions) and `log_evidence`."""

    path: Path
    stages: list[Tuning]
    survival: float  # the share of reference draws that have a likelihood
    particles: np.ndarray
    log_evidence: float
    n_nan: int
    has_mixed: bool  # at every temperature, within the budget

    def first_draws(self, size: int) -> int:
        """Reference draws for an island of `size` particles."""
        wanted = min(size, _FEWEST_SURVIVORS) / self.survival
        return math.ceil(max(size, min(wanted, self.path.integrand.effort.limit / 64)))

    def evaluations(self, size: int) -> float:
        return self.first_draws(size) + size * sum(map(evaluations_per_state, self.stages))


@dataclass(frozen=True)
class Islands:
    """Each island's log evidence and positions ``(island, particle, entry)``."""

    log_evidences: np.ndarray
    particles: np.ndarray
    n_nan: int

    @property
    def estimate(self) -> Estimate:
        if len(self.log_evidences) == 1:
            return Estimate(self.log_evidences[0], math.inf, method="smc")
        return replace(log_mean_weight(Weights(self.log_evidences)), method="smc")

    @property
    def spread(self) -> float:
        """The standard deviation of the islands' log evidences."""
        alive = np.isfinite(self.log_evidences).all()
        return float(np.std(self.log_evidences, ddof=1)) if alive else math.inf

    def doubts(self, model: Model) -> list[Doubt]:
        """A mean of skewed estimates is usually too low, with an error that is too small."""
        if self.spread <= _MOST_SPREAD:
            return nan_doubts(self.n_nan)
        advice, names = funnel_advice(model)
        message = (
            f"The SMC islands disagree: their log evidences have a standard deviation of "
            f"{self.spread:.2g}, so the estimate and its error are unreliable. Allow more work "
            f"(particles, max_evaluations).{advice}"
        )
        return [Doubt("islands_disagree", message, names), *nan_doubts(self.n_nan)]


def make_plan(path: Path, size: int, rng: np.random.Generator) -> Plan:
    """Run a pilot of about `size` particles."""
    integrand = path.integrand
    n_chains, dim = max(size // CHAIN_LENGTH, 16), max(integrand.target.n_continuous, 1)
    particles, drawn, n_nan = _first_particles(path, n_chains * CHAIN_LENGTH, rng)
    survival, log_evidence = len(particles) / drawn, 0.0
    step = dim**-0.25 if path.hamiltonian else 1.5 * dim**-0.5
    stages: list[Tuning] = []
    beta, sweeps, has_mixed = 0.0, 1, True
    # The pilot may take a tenth of the budget, and has no way to know its length.
    per_stage = integrand.effort.left / 10 / (5 + 3 * math.sqrt(integrand.target.size))
    while beta < 1:
        if len(stages) == MOST_STAGES:
            raise InferenceError(
                f"Tempering reached only β = {beta:.3g} in {MOST_STAGES:,} stages. The likelihood "
                "may be unbounded, the posterior improper, or a prior far too wide."
            )
        previous, beta = beta, _next_beta(particles[:, -1], beta)
        sample, log_sum = select(particles, beta - previous, n_chains * CHAIN_LENGTH, rng)
        log_evidence += log_sum - math.log(drawn)
        tuning = _shaped(path, sample[:, :-3], beta, step, max(1, round(0.75 * sweeps)), rng)
        chains, tuning = _tuned(
            path, tuning, sample[CHAIN_LENGTH // 2 :: CHAIN_LENGTH], per_stage, rng
        )
        particles = chains.reshape(-1, chains.shape[-1])
        stages.append(tuning)
        has_mixed &= _lagged_correlation(chains[..., -1]) < _MOST_CORRELATION
        drawn, step, sweeps = len(particles), tuning.step, tuning.sweeps
    return Plan(path, stages, survival, particles[:, :-3], log_evidence, n_nan, has_mixed)


def run_islands(
    plan: Plan, n_islands: int, size: int, rng: np.random.Generator, *, last_move: bool = True
) -> Islands:
    """Follow the plan. For the evidence alone the `last_move` is not needed."""
    n_chains, width = max(size // CHAIN_LENGTH, 1), plan.particles.shape[1] + 3
    size = n_chains * CHAIN_LENGTH
    require_memory(24 * n_islands * size * width, "The SMC particles", "Ask for fewer particles.")
    drawn = plan.first_draws(size)
    populations, n_nans = zip(
        *(draw_particles(plan.path, drawn, rng) for _ in range(n_islands)), strict=True
    )
    log_evidences = np.array([0.0 if len(population) else -np.inf for population in populations])
    # An island with no survivor counts as zero. It borrows particles, which get no weight.
    living = max(populations, key=len)
    if not len(living):
        raise _no_survivors(drawn * n_islands, sum(n_nans))
    particles = [population if len(population) else living for population in populations]
    betas = [0.0] + [tuning.beta for tuning in plan.stages]
    for tuning, (previous, beta) in zip(plan.stages, pairwise(betas), strict=True):
        starts, log_sums = zip(
            *(select(island, beta - previous, n_chains, rng) for island in particles), strict=True
        )
        log_evidences += np.array(log_sums) - math.log(drawn)
        length = CHAIN_LENGTH if beta < 1 or last_move else 1
        chains, _ = move(plan.path, tuning, np.concatenate(starts), length, rng)
        particles, drawn = list(chains.reshape(n_islands, -1, width)), size
    return Islands(log_evidences, np.array(particles)[..., :-3], sum(n_nans))


def evidence_from_islands(
    plan: Plan, trial: Islands, trial_size: int, stderr: float, rng: np.random.Generator
) -> Islands:
    """Fresh islands, as many and as large as `trial` shows `stderr` to need, within the budget.

    If the trial was optimistic, more are added. That can bias the result by about the square of
    the error, which is negligible since no error above 0.05 is ever the goal.
    """
    effort, stderr = plan.path.integrand.effort, min(stderr, 0.05)
    per_particle = plan.evaluations(trial_size) / trial_size
    needed = 1.5 * trial_size * (min(trial.spread, 3) / stderr) ** 2
    total = min(max(needed, 32 * 256), effort.left / per_particle)
    size = int(np.clip(total / 32, 4 * CHAIN_LENGTH, max(2**18 / plan.particles.shape[1], 256)))
    batch = 16 * size * per_particle
    runs = [run_islands(plan, 16, size, rng, last_move=False)]
    wanted = max(round(total / 16 / size), 2)
    while True:
        while len(runs) < wanted and effort.left > 0.8 * batch:
            runs.append(run_islands(plan, 16, size, rng, last_move=False))
        log_evidences = np.concatenate([run.log_evidences for run in runs])
        pooled = replace(runs[0], log_evidences=log_evidences, n_nan=sum(r.n_nan for r in runs))
        if len(runs) < wanted or pooled.estimate.stderr <= stderr:
            return pooled
        wanted = math.ceil(1.2 * len(runs) * (pooled.estimate.stderr / stderr) ** 2)


def _first_particles(
    path: Path, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, int, int]:
    """Draw until enough have a likelihood, which a hard constraint can make rare."""
    most = size + path.integrand.effort.left / 20
    particles, n_nan = draw_particles(path, drawn := size, rng)
    while len(particles) < min(size, 4 * _FEWEST_SURVIVORS) and 2 * drawn <= most:
        more, more_nan = draw_particles(path, drawn, rng)
        particles, n_nan, drawn = np.vstack([particles, more]), n_nan + more_nan, 2 * drawn
    if len(particles) < 8:
        raise _no_survivors(drawn, n_nan, len(particles))
    return particles, drawn, n_nan


def _no_survivors(drawn: int, n_nan: int, survivors: int = 0) -> InferenceError:
    return InferenceError(
        f"The likelihood is zero at {drawn - survivors:,} of {drawn:,} draws from the prior "
        f"({n_nan:,} of them NaN), so tempering cannot start. If a factor or the data's support "
        "imposes a constraint, state it in the prior."
    )


def _next_beta(log_ratios: np.ndarray, beta: float) -> float:
    """The highest β at which the weights keep their share of the effective sample size."""
    with np.errstate(over="ignore"):
        gaps = log_ratios - log_ratios.max()

    def enough(log_increment: float) -> bool:
        weights = np.exp(math.exp(log_increment) * gaps)
        return weights.sum() ** 2 >= _KEPT_ESS * len(gaps) * (weights @ weights)

    low, high = math.log(max(1e-12 * beta, 1e-308)), math.log(1 - beta)
    if enough(high):
        return 1.0
    while high - low > 0.05:
        middle = (low + high) / 2
        low, high = (middle, high) if enough(middle) else (low, middle)
    return beta + math.exp(low)


def _shaped(
    path: Path, sample: np.ndarray, beta: float, step: float, sweeps: int, rng: np.random.Generator
) -> Tuning:
    """Moves with the scales of `sample`, taken from quantiles because priors have long tails."""
    k = path.integrand.target.n_continuous
    some = sample[rng.permutation(len(sample))[:2048]]
    low, centre, high = np.quantile(some, [0.1, 0.5, 0.9], axis=0)
    widths = np.where(high > low, (high - low) / 2.56, some.std(axis=0))
    widths = np.where(widths > 0, widths, 1e-3 * (1 + np.abs(centre)))
    shape = np.zeros((0, 0))
    if 1 < k <= _DENSE_UP_TO:
        scores = ((some - centre) / widths)[:, :k]
        # Whole rows are shrunk, since clipping single entries would blur a narrow ridge.
        scores /= np.maximum(1, np.abs(scores).max(axis=1, keepdims=True) / 4)
        blur = min(0.5, (8 * k / len(sample)) ** 2) + 1e-10
        shape = square_root((1 - blur) * np.cov(scores, rowvar=False) + blur * np.eye(k))
    archive = np.ascontiguousarray(some[: max(32, min(1024, 2**15 // sample.shape[1]))])
    leapfrogs = _leapfrogs(path, step)
    ranges = np.ascontiguousarray(path.integrand.ranges)
    return Tuning(
        beta, widths, np.ascontiguousarray(shape), archive, ranges, step, leapfrogs, sweeps
    )


def _leapfrogs(path: Path, step: float) -> int:
    """Enough to cross the particles, unless they lie in far-apart modes and the step is tiny."""
    most = np.clip(4 * math.sqrt(path.integrand.target.n_continuous), 6, 48)
    return int(np.clip(1.5 / step, 2, most)) if path.hamiltonian else 0


def _tuned(
    path: Path, tuning: Tuning, starts: np.ndarray, allowance: float, rng: np.random.Generator
) -> tuple[np.ndarray, Tuning]:
    """Run the chains, again if need be, until steps are accepted and the log ratio mixes."""
    wanted = _HAMILTONIAN_ACCEPTANCE if path.hamiltonian else 0.3
    for _ in range(8):
        chains, accepted = move(path, tuning, starts, CHAIN_LENGTH, rng)
        starts = chains[:, -1]
        if path.integrand.target.n_continuous:
            step = min(tuning.step * math.exp(2.5 * (accepted - wanted)), 3.0)
            step = max(step / 3 if accepted < wanted / 8 else step, 1e-12)
            tuning = tuning._replace(step=step, leapfrogs=_leapfrogs(path, step))
            if accepted < wanted / 3:
                continue
        doubled = 2 * len(starts) * CHAIN_LENGTH * evaluations_per_state(tuning)
        if tuning.sweeps >= _MOST_SWEEPS or doubled > allowance:
            break
        if _lagged_correlation(chains[..., -1]) < _MOST_CORRELATION:
            break
        tuning = tuning._replace(sweeps=2 * tuning.sweeps)
    return chains, tuning


def _lagged_correlation(values: np.ndarray) -> float:
    """Between states half a chain apart, with outliers clipped."""
    values = np.clip(values, *np.quantile(values, [0.1, 0.9]))
    if not np.ptp(values) > 0:
        return 0.0
    values = values / np.ptp(values)
    early, late = np.split(values - values.mean(), 2, axis=1)
    return float(np.mean(early * late) / values.var())
