"""The stages of the warm-up, and what the chains learn from each other between them.

| share of the warm-up | metric | trees |
| --- | --- | --- |
| to 20% | each chain's own diagonal, or the Laplace fit's | shallow |
| at 30%, 50% and 80% | fitted to all chains' recent draws | deeper each time |
| at the end | unchanged | a step size and a least depth are fixed |

Shallow trees are enough at first, because gradients reveal the shape before the chains mix.
"""

from collections.abc import Sequence

import numpy as np

from ....target.starts import scattered
from ..chain import Chain
from ..kernel import Update
from .estimation import diagonal_scales, estimate
from .metric import Metric
from .settings import WARMUP
from .stragglers import autocorrelation_time, compare_chains, is_frozen
from .trajectory import FEWEST_MIRRORED
from .trials import choose_arcs
from .tuning import RECENT_DRAWS, History, Tuning, stacked
from .warps import Warps, fit_warps


def pauses(warmup: int) -> list[int]:
    stages = WARMUP.stages[1:] if warmup >= WARMUP.shortest_staged else ()
    return [round(share * warmup) for share, _, _ in stages] + [warmup] * (warmup > 0)


def history_stride(warmup: int, size: int) -> int:
    """Every how many iterations to record, so that memory does not grow with the warm-up."""
    rows = min(max(2**18 // size, 100), 1000)
    return max(-(-warmup // rows), 1)


def history_ring(rows: int, size: int) -> int:
    """How many of the latest rows of draws and gradients will still be read."""
    return rows if size <= WARMUP.most_jumping else int((1 - WARMUP.forgotten_share) * rows) + 2


def _install(metric: Metric, states: Sequence[Tuning]) -> None:
    trees = [state.tree for state in states]
    metric.install([tree.covariance for tree in trees], [tree.momentum_root for tree in trees])


def begin(state: Tuning, warmup: int) -> None:
    """Make ready for the first stage, with nothing known."""
    size, (_, depth, gain) = len(state.tree.block.point), WARMUP.stages[0]
    state.has_started = state.has_metric = False
    state.recent = History.empty(RECENT_DRAWS, size)
    state.jumps.count = 0
    state.tree.is_harmonic, state.tree.warps = False, Warps.none()
    state.alone_until, state.most_repeats = round(WARMUP.alone_share * warmup), WARMUP.most_repeats
    state.warmup_depth = min(depth, state.max_depth)
    state.restart(size**-0.25, gain)


def begin_from(metric: Metric, step_size: float, states: Sequence[Tuning]) -> None:
    """Skip the search for a first metric."""
    _install(metric, states)
    for state in states:
        state.has_metric, state.alone_until = True, 0
        state.tree.is_harmonic = state.may_be_harmonic
        state.restart(step_size, WARMUP.stages[2][2])


def begin_stage(
    update: Update, chains: Sequence[Chain], states: Sequence[Tuning], kind: str
) -> None:
    """Fit one metric to all the chains that are not far behind, and restart their step sizes."""
    stage = 1 + pauses(chains[0].warmup).index(chains[0].iteration)
    _, depth, gain = WARMUP.stages[stage]
    rows = chains[0].iteration // states[0].stride
    window = slice(int(WARMUP.forgotten_share * rows), rows)
    for state in states:
        if chains[0].iteration >= state.alone_until:
            state.recent = History.empty(0, 0)
    x = stacked([state.history.draws for state in states], window)
    g = stacked([state.history.gradients for state in states], window)
    log_densities = np.array([state.history.log_densities[window] for state in states])

    behind = lost = np.zeros(len(states), bool)
    if states[0].may_relocate:
        frozen = [
            i for i, pair in enumerate(zip(x, log_densities, strict=True)) if is_frozen(*pair)
        ]
        if frozen and states[0].restarts < WARMUP.most_restarts:
            return _begin_again(update, chains, states, frozen)
        behind, lost = compare_chains(x, g, log_densities)
        lost &= stage > 1
    for i in np.flatnonzero(lost).tolist():
        donor = chains[i].rng.choice(np.flatnonzero(~behind))
        chains[i].position[:] = chains[donor].position
        chains[i].moves += 1
        states[i].history.restore("", states[donor].history.snapshot(""))
        states[i].mean_log_step = states[donor].mean_log_step

    # The longest trajectories so far, which a poorer metric would bring back.
    steps = max(_mean_steps(states), states[0].most_steps)
    warps = np.zeros(0, int), np.zeros((0, 3))
    if update.is_whole and not behind.any() and x.shape[1] >= WARMUP.fewest_to_warp:
        affordable = update.view.gradient.cost / WARMUP.warp_cost
        warps = fit_warps(x, g, max(WARMUP.most_jumping, int(affordable)))
    for state in states:
        state.tree.warps.set(*warps)
    states[0].tree.warps.straighten_rows(x, g)
    # Centring each chain keeps distances between modes out of the fit.
    x -= x.mean(axis=1, keepdims=True)
    g -= g.mean(axis=1, keepdims=True)
    # A chain that stays behind has a metric of its own, with which to explore where it is.
    apart = [(i, i) for i in np.flatnonzero(behind & ~lost)[:, None]]
    for sources, users in [(np.flatnonzero(~behind), np.flatnonzero(~behind | lost)), *apart]:
        group = [states[int(i)] for i in users]
        own_x, own_g = _pooled(x, sources), _pooled(g, sources)
        scales = diagonal_scales(own_x, own_g)
        before = group[0].tree.covariance.diagonal[: len(scales)] ** 0.5
        scales = np.where(np.isnan(scales), before, scales)
        metric, step_size = estimate(own_x, own_g, scales, kind, update.view.gradient.cost, steps)
        _install(metric, group)
        for state in group:
            state.tree.is_harmonic = state.may_be_harmonic
            state.restart(step_size if step_size > 0 else np.exp(state.mean_log_step), gain)
            state.warmup_depth, state.most_steps = min(depth, state.max_depth), steps
    fit_jumps(update, chains, states)


def fit_jumps(update: Update, chains: Sequence[Chain], states: Sequence[Tuning]) -> None:
    """Give jumps to a marginal, and to one hill whose sharp bends shorten the steps."""
    is_few = update.is_whole and len(update.indices) <= WARMUP.most_jumping
    if not is_few or chains[0].warmup < WARMUP.shortest_stretched:
        return
    rows = chains[0].iteration // states[0].stride
    errors = np.array([state.history.energy_errors[rows // 2 : rows] for state in states])
    is_bent = update.has_one_hill and _caution(errors, 1.0) < WARMUP.jumping_caution
    jumps = states[0].jumps
    jumps.count = 0
    if update.is_marginal or is_bent:
        jumps.fit(np.vstack([s.history.draws[rows // 4 : rows] for s in states]), WARMUP.jumps)
    for state in states[1:]:
        state.jumps.restore("", jumps.snapshot(""))


def _pooled(samples: np.ndarray, chains: np.ndarray) -> np.ndarray:
    """The rows of some chains, in time order. Those of all the chains are not copied."""
    chosen = samples if len(chains) == len(samples) else samples[chains]
    return chosen.swapaxes(0, 1).reshape(-1, samples.shape[2])


def _begin_again(
    update: Update, chains: Sequence[Chain], states: Sequence[Tuning], frozen: list[int]
) -> None:
    """Go back to iteration zero. Frozen chains get new points that owe nothing to the rest."""
    for i in frozen:
        states[i].frozen_at = max(states[i].frozen_at, states[i].tree.block.log_density)
        points = scattered(
            update.target, chains[i].rng, WARMUP.restart_candidates, 2, update.may_go_far
        )
        points = np.vstack([points, chains[i].position])
        outputs = update.view.gradient.batch(points)
        heights = np.where(np.isfinite(outputs).all(axis=1), outputs[:, 0], -np.inf)
        chains[i].position[:] = points[
            np.argmax(heights[:-1]) if heights[:-1].max() > -np.inf else -1
        ]
    _install(Metric.diagonal(np.ones(len(update.indices))), states)
    for chain, state in zip(chains, states, strict=True):
        chain.iteration, chain.moves, state.restarts = 0, chain.moves + 1, state.restarts + 1
        begin(state, chain.warmup)


def _mean_steps(states: Sequence[Tuning]) -> float:
    return sum(state.steps / state.count for state in states) / len(states)


def finish(
    update: Update,
    chains: Sequence[Chain],
    states: Sequence[Tuning],
    standard: np.ndarray,
    *,
    cautious: bool,
) -> None:
    """Fix the trajectories. If `cautious`, shorten the steps where they came near to diverging."""
    warmup, is_whole = chains[0].warmup, update.is_whole
    late = slice(warmup // 2 // states[0].stride, len(states[0].history.log_densities))
    stretch = factor = of_density = 1.0
    # In a block, slow mixing may be the doing of the other blocks.
    if is_whole and warmup >= WARMUP.shortest_stretched:
        times = _entry_times([state.history.draws for state in states], late)
        # Standardised entries are alike, so the slowest of many owes this much to chance.
        n = len(states) * (late.stop - late.start)
        times[standard] /= np.exp(np.sqrt(8 * np.log(max(len(standard), 1)) / n))
        heights = np.array([state.history.log_densities[late] for state in states])
        of_density = float(autocorrelation_time(heights))
        stretch = _stretch(np.max(times), of_density)
        stretch = max(stretch, WARMUP.tail_stretch if update.has_long_tail else 1.0)
        # Shorter steps would not get down a funnel. They would only hide that it is there.
        mirrored = len(states[0].tree.block.point) >= FEWEST_MIRRORED  # which halves that time
        cautious = cautious and not of_density > WARMUP.funnel_time * (1 + mirrored)
    if cautious and warmup >= WARMUP.shortest_staged:
        factor = _caution(
            np.array([state.history.energy_errors[late] for state in states]), stretch
        )
    steps = _mean_steps(states) * stretch / factor
    for state in states:
        state.tree.step_size = factor * np.exp(state.mean_log_step)
        state.tree.refines = cautious and is_whole and WARMUP.refines
        if stretch > 1:
            depth = min(round(np.log2(steps)), state.max_depth - 2)
            state.tree.min_depth = max(depth, state.tree.min_depth)
    if cautious and factor >= WARMUP.arc_caution and warmup >= WARMUP.shortest_for_arcs:
        _try_arcs(update, chains[0].rng, states, late, steps, of_density)
    for state in states:
        state.history.draws = state.history.gradients = np.zeros((0, 0))


def _try_arcs(
    update: Update,
    rng: np.random.Generator,
    states: Sequence[Tuning],
    late: slice,
    steps: float,
    density_time: float,
) -> None:
    """Replace the trees by arcs, if the chains share a metric under which those do better."""
    tree = states[0].tree
    diagonals = np.array([state.tree.covariance.diagonal for state in states])
    if not (tree.is_harmonic and (diagonals == diagonals[0]).all()):
        return
    size, available = len(update.indices), len(states) * (late.stop - late.start)
    count = min(available, max(WARMUP.trials[0], min(WARMUP.trials[1], 2**19 // size)))
    if count < WARMUP.trials[0]:
        return
    points, outputs = np.empty((count, size)), np.empty((count, size + 1))
    for i, place in enumerate(np.linspace(0, available - 1, count).astype(int)):
        history, row = states[place % len(states)].history, late.start + place // len(states)
        points[i] = history.draws[row % len(history.draws)]
        outputs[i, 1:] = history.gradients[row % len(history.draws)]
        outputs[i, 0] = history.log_densities[row]
    outputs[:, 0] += tree.warps.straighten_rows(points, outputs[:, 1:])
    # An energy that changes slowly holds every scale back, which one trial cannot show.
    least = 1 - WARMUP.usual_density_time / max(density_time, WARMUP.usual_density_time)
    step_size = float(np.median([state.tree.step_size for state in states]))
    choice = choose_arcs(
        tree,
        step_size,
        update.view.gradient,
        points,
        outputs,
        steps,
        least,
        states[0].max_depth,
        rng,
    )
    if choice is None:
        return
    for state in states:
        state.tree.step_size, state.arcs.fewest, state.arcs.most, state.arcs.count = choice
        state.jumps.count = min(state.jumps.count, 1 if choice.most <= 2 else WARMUP.jumps)


def _entry_times(rings: Sequence[np.ndarray], rows: slice) -> np.ndarray:
    """Autocorrelation times. Entries go a block at a time, to need little memory."""
    blocks = [[ring[:, i : i + 1024] for ring in rings] for i in range(0, rings[0].shape[1], 1024)]
    return np.hstack([autocorrelation_time(stacked(block, rows)) for block in blocks])


def _caution(energy_errors: np.ndarray, stretch: float) -> float:
    """The factor on the step size, given each late trajectory's largest error in energy.

    Divergences that would spoil a run are too rare to be seen in the warm-up. Errors a hundred
    times smaller come from the same sharp bends, and are common enough to count.
    """
    share = stretch * np.mean(energy_errors > 10)
    return float(np.interp(share, *WARMUP.caution))


def _stretch(slowest: float, of_density: float) -> float:
    """By how much trajectories should outlast their first U-turn, given autocorrelation times.

    The fast directions decide when a trajectory turns. An entry that is slower then moves as
    a random walk, and a trajectory twice as long takes it four times as far in variance. That is
    no help if it is the log density that holds the entry back, as in a funnel.
    """
    # The log density is always autocorrelated, and only a time past about five is a bad sign.
    explained = of_density * (1.3 if of_density > 5 else 0.5)
    return min(np.sqrt(slowest), WARMUP.most_stretch) if slowest > max(1.5, explained) else 1.0
