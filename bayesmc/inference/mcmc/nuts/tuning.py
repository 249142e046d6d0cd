"""What one chain adapts by itself, after each transition of the warm-up.

The step size follows dual averaging (Hoffman and Gelman 2014): its logarithm is moved from an
anchor in proportion to the accumulated excess of the acceptance rate over its target. Early on,
when chains are far apart and the geometry changes at every move, each also keeps a diagonal
metric of its own, √(Var x / Var ∇log p) over its last few draws, as nutpie does. A chain that is
still climbing towards the bulk then makes several transitions to an iteration, so a distant start
does not use up the warm-up.
"""

import math
from collections.abc import Sequence

import numpy as np

from ....jit import compiled, inlined, runtime_int
from ..chain import Chain, refresh
from ..structs import Matrix, Struct, Vector, view
from .arcs import Arcs, follow_arcs
from .jumps import Jumps, jump
from .trajectory import LONGEST_HARMONIC_STEP, Tree
from .tree import transition

# Variances stay within these, so that products of them cannot overflow.
SMALLEST_VARIANCE, LARGEST_VARIANCE = 1e-60, 1e60
_LOG_STEP_RANGE = (-200.0, 10.0)
RECENT_DRAWS = 16


class History(Struct):
    """A row for each of some transitions. Of the draws and gradients, a ring holds the latest."""

    draws: Matrix
    gradients: Matrix
    log_densities: Vector
    energy_errors: Vector  # the largest along the trajectory

    @classmethod
    def empty(cls, rows: int, size: int, ring: int | None = None) -> "History":
        return cls(
            draws=np.zeros((ring or rows, size)),
            gradients=np.zeros((ring or rows, size)),
            log_densities=np.zeros(rows),
            energy_errors=np.zeros(rows),
        )


def stacked(rings: Sequence[np.ndarray], rows: slice) -> np.ndarray:
    """A copy of some rows of each chain's ring, ``(chain, row, entry)``, laid out in time order."""
    places = np.arange(rows.start, rows.stop)
    stack = np.empty((len(places), len(rings), rings[0].shape[1]))
    for chain, ring in enumerate(rings):
        assert len(places) <= len(ring), "the first of these rows have been overwritten"
        stack[:, chain] = ring[places % len(ring)]
    return stack.swapaxes(0, 1)


class Tuning(Struct):
    """A chain's whole state."""

    tree: Tree
    jumps: Jumps
    arcs: Arcs
    max_depth: int
    target_accept: float
    has_started: bool
    has_metric: bool  # false if the first is to be guessed from the gradient
    may_be_harmonic: bool  # once a metric has been fitted
    may_relocate: bool  # false if the user chose the start
    alone_until: int  # the iteration until which the chain fits its own diagonal
    most_repeats: int
    restarts: int
    frozen_at: float  # the highest log density from which it was started again
    n_gradients: int
    warmup_depth: int  # the limit on depth in this stage of the warm-up

    anchor: float
    gain: float
    excess: float
    count: int
    mean_log_step: float
    steps: int  # leapfrog steps in those `count` iterations
    most_steps: float  # their highest mean in any stage

    recent: History  # a ring of the latest transitions, while it adapts alone
    history: History  # the warm-up so far, a row for every `stride` iterations
    stride: int

    def restart(self, step_size: float, gain: float) -> None:
        """Begin dual averaging again. A higher `gain` moves faster and settles less."""
        # Even on a standard normal, plain steps must shrink as the dimension grows.
        plain = 1.4 * len(self.tree.block.point) ** -0.25
        step_size = min(step_size, LONGEST_HARMONIC_STEP if self.tree.is_harmonic else plain)
        self.tree.step_size, self.gain = step_size, gain
        self.excess = self.count = self.steps = 0
        self.anchor = self.mean_log_step = math.log(step_size)


@inlined
def _average_step_size(tuning: Tuning) -> None:
    tuning.count += 1
    tuning.steps += tuning.tree.n_steps
    tuning.n_gradients += tuning.tree.n_steps
    tuning.excess += tuning.tree.acceptance_rate - tuning.target_accept
    shift = tuning.gain * tuning.excess * math.sqrt(tuning.count) / (tuning.count + 10)
    log_step = min(max(tuning.anchor + shift, _LOG_STEP_RANGE[0]), _LOG_STEP_RANGE[1])
    if tuning.tree.is_harmonic:
        log_step = min(log_step, math.log(LONGEST_HARMONIC_STEP))
    tuning.mean_log_step += (log_step - tuning.mean_log_step) * 2 / (tuning.count + 1)
    tuning.tree.step_size = math.exp(log_step)


@compiled
def _set_variance(tree: Tree, i: int, variance: float) -> None:
    if 0 < variance < math.inf:
        variance = min(max(variance, SMALLEST_VARIANCE), LARGEST_VARIANCE)
        tree.covariance.diagonal[i] = variance
        tree.momentum_root.diagonal[i] = 1 / math.sqrt(variance)


@compiled
def _record(tree: Tree, history: History, k: int) -> None:
    draws, gradients, block = history.draws, history.gradients, tree.block
    point, outputs = block.point, block.outputs
    place = k % draws.shape[0]
    for i in range(point.size):
        draws[place, i], gradients[place, i] = point[i], outputs[i + 1]
    history.log_densities[k] = block.log_density
    history.energy_errors[k] = tree.max_energy_error


@inlined
def _adapt_alone(tuning: Tuning) -> bool:
    """Fit the diagonal to the latest draws. Says whether the chain is still climbing."""
    recent, seen = tuning.recent, tuning.count
    draws, gradients, now = recent.draws, recent.gradients, seen % RECENT_DRAWS
    _record(tuning.tree, recent, now)
    n = min(seen // 2 + 2, RECENT_DRAWS)
    if seen >= 3 and (seen < RECENT_DRAWS or seen % 4 == 0):
        for i in range(draws.shape[1]):
            # Sums of differences from the latest draw, which do not cancel as plain sums would.
            x = xx = g = gg = 0.0
            for back in range(1, n):
                k = (seen - back) % RECENT_DRAWS
                dx, dg = draws[k, i] - draws[now, i], gradients[k, i] - gradients[now, i]
                x, xx, g, gg = x + dx, xx + dx * dx, g + dg, gg + dg * dg
            _set_variance(tuning.tree, i, math.sqrt((xx - x * x / n) / (gg - g * g / n)))
    rise = recent.log_densities[now] - recent.log_densities[(seen + 1) % RECENT_DRAWS]
    # In the bulk, two draws' log densities differ by about the root of the dimension.
    return seen > RECENT_DRAWS and rise > 5 + 3 * math.sqrt(draws.shape[1])


@inlined
def _begin(chain: Chain, tuning: Tuning) -> None:
    """Guess a metric, and halve the step size until a single step is likely to be accepted."""
    tree = tuning.tree
    if not tuning.has_metric:
        refresh(chain, tree.block)
        for i in range(tree.block.point.size):
            _set_variance(tree, i, 1 / abs(tree.block.outputs[i + 1]))
    for _ in range(100):
        transition(chain, tree, runtime_int(1))
        if tree.acceptance_rate > 0.5:
            break
        tree.step_size /= 2
    tuning.anchor = tuning.mean_log_step = math.log(tree.step_size)
    tuning.has_started = True


@inlined
def _thaw(chain: Chain, tuning: Tuning) -> None:
    """Halve the final step size while the chain cannot move with it, as in a funnel's neck."""
    for attempt in range(1, 50):
        transition(chain, tuning.tree, tuning.max_depth)
        if tuning.tree.acceptance_rate > 0.2:
            break
        if attempt % 5 == 0:
            tuning.tree.step_size /= 2


def step(chain_address: int, state_address: int) -> bool:
    chain, tuning = view(Chain, chain_address), view(Tuning, state_address)
    tree = tuning.tree
    if not tuning.has_started:
        _begin(chain, tuning)
    if chain.iteration == chain.warmup > 0 and not tuning.arcs.count:
        _thaw(chain, tuning)
    is_tuning = chain.iteration < chain.warmup
    for _ in range(tuning.most_repeats if is_tuning else 1):
        if tuning.arcs.count:
            follow_arcs(chain, tree, tuning.arcs)
        else:
            transition(chain, tree, tuning.warmup_depth if is_tuning else tuning.max_depth)
        if is_tuning:
            _average_step_size(tuning)
        if not (chain.iteration < tuning.alone_until and _adapt_alone(tuning)):
            break
    if tuning.jumps.count:
        jump(chain, tree.block, tuning.jumps)
    tree.energy = tree.kinetic - tree.block.log_density
    if is_tuning:
        _record(tree, tuning.history, chain.iteration // tuning.stride)
    return True
