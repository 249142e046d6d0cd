"""The three things done to particles: drawing them, choosing among them, and moving them.

A particle is a row in the layout of `moves`: position, β, log reference, log ratio.
"""

import math

import numpy as np

from ...errors import InferenceError
from ...mc.resampling import resample
from ...mc.weights import Weights
from ...parallel import thread_map
from . import moves
from .path import Path

# Chains are dealt into this many lots, or more, each with its own random stream. The number
# never depends on the machine, and so neither does the result.
_LOTS = 16
_SMALLEST_LOT_WORK = 1e6  # nanoseconds


def draw_particles(path: Path, n: int, rng: np.random.Generator) -> tuple[np.ndarray, int]:
    """Those of `n` reference draws that have a likelihood, and how many had NaN for one."""
    effort, size = path.integrand.effort, path.integrand.target.size
    step = min(effort.slice, max(1, 2**22 // size))
    kept, n_nan = [], 0
    for first in range(0, n, step):
        positions = np.ascontiguousarray(path.draw(rng, min(step, n - first)))
        densities = path.density.batch(positions)
        effort.spend(len(positions))
        n_nan += int(np.sum(np.isfinite(densities[:, 0]) & np.isnan(densities[:, 1])))
        if np.any(np.isfinite(densities[:, 0]) & (densities[:, 1] == np.inf)):
            raise InferenceError(
                "The likelihood is infinite at some draws from the prior, so there is no "
                "posterior. Look for a factor of +inf, or an observation at a pole of its density."
            )
        rows = np.hstack([positions, np.zeros((len(positions), 1)), densities])
        kept.append(rows[np.isfinite(densities).all(axis=1)])
    return np.concatenate(kept), n_nan


def select(
    particles: np.ndarray, increment: float, n: int, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """`n` particles for a β higher by `increment`, and the log of the sum of the weights."""
    weights = Weights(increment * particles[:, -1])
    return particles[resample(weights.normalized, n, seed=rng)], weights.log_sum


def move(
    path: Path, tuning: moves.Tuning, starts: np.ndarray, length: int, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """A chain of `length` states from each start, and the acceptance rate of the local moves."""
    effort = path.integrand.effort
    chains = np.empty((len(starts), length, starts.shape[1]))
    chains[:, 0] = starts
    evaluations = len(starts) * length * evaluations_per_state(tuning)
    n_lots = min(_LOTS, evaluations * effort.cost / _SMALLEST_LOT_WORK)
    n_lots = min(math.ceil(max(n_lots, evaluations / effort.slice)), len(starts))
    lots = zip(np.array_split(chains, n_lots), rng.integers(2**63, size=n_lots), strict=True)
    functions = path.density, path.gradient

    def run(lot: tuple[np.ndarray, int]) -> np.ndarray:
        density, gradient = (function.frame() for function in functions)
        stream = np.random.default_rng(lot[1])
        tally = moves.run_chains(density.handle, gradient.handle, tuning, lot[0], stream)
        if tally[moves.FAILED]:
            density.raise_pending()
            gradient.raise_pending()
        return tally

    # A user's function need not be safe on several threads.
    threads = min(function.shared_calls for function in functions)
    tallies = map(run, lots) if path.density.external_calls else thread_map(run, lots, threads)
    tally = np.sum(list(tallies), axis=0)
    effort.spend(tally[moves.EVALUATIONS])
    return chains, tally[moves.ACCEPTED] / max(tally[moves.PROPOSED], 1)


def evaluations_per_state(tuning: moves.Tuning) -> float:
    n_discrete = len(tuning.ranges)
    local = (len(tuning.widths) > n_discrete) * (
        1 + 0.75 * tuning.leapfrogs + bool(tuning.leapfrogs)
    )
    return tuning.sweeps * (local + n_discrete + moves.JUMP_RATE)
