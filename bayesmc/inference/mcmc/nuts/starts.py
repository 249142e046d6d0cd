"""Starting the chains from Laplace's approximation at each mode, where that can be trusted.

Scattered starts are each taken uphill. If they reach different modes, many more are tried. So are
some draws from the prior, since those starts all lie near zero.

Chains are shared among the modes that are not shown to be negligible, so R-hat sees all of them. A
chain whose own climb ended nowhere, or on an unsound mode that may hold mass, stays at its
scattered start. So does every other chain if a mode stands on a slab. Under a flat prior a climb
may run off along a ridge, as when a mixture's component is empty, and the ridge is weighed as an
unsound mode is.

Many standardised entries need no search: they are held at zero, where the density is the nested
Laplace approximation of the rest, and are then drawn from the standard normal. The rest have no
funnel, so chains start from their mode even if it is too skewed to be sound.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from .... import graph as g
from ....target import Target
from ....target.starts import scattered
from ...mode import Basin, ModeSearch, Objective, approach, climb

_CLIMBS, _CLIMBS_IF_RUGGED = 8, 40
_DISTANT_CLIMBS, _DISTANT_RADIUS = 8, 20.0  # the radius stands in for an improper prior
_FEW_ENTRIES = 32
_NOTICEABLE = 7.0  # a mode that may have exp(-this) of the heaviest one's mass gets a chain


@dataclass(frozen=True)
class Starts:
    positions: np.ndarray
    homes: list[Basin | None]  # for each chain, the sound mode that its start was drawn from
    n_modes: int = 0  # that may hold noticeable mass


def laplace_starts(
    target: Target, positions: np.ndarray, rng: np.random.Generator, held: Collection[int] = ()
) -> Starts:
    """A start for each chain, given scattered ones. The entries `held` are standardised."""
    objective, moving, n = Objective.of(target), np.ones(target.size, bool), len(positions)
    moving[list(held)] = False
    if len(held):
        objective = objective.only(np.flatnonzero(moving))
    search = ModeSearch(objective, rough=True)
    reached = search.climb_from(positions * moving)
    # With many entries, climbs that all end nowhere are on their way down a funnel.
    is_worthwhile = bool(search.found) or moving.sum() <= _FEW_ENTRIES
    may_run_off = bool(target.model.improper)
    while is_worthwhile and len(reached) < _CLIMBS_IF_RUGGED:
        is_settled = len({*reached}) == 1 and (search.found or not may_run_off)
        if len(reached) >= _CLIMBS and is_settled:
            break
        reached += search.climb_from((positions + rng.uniform(-2, 2, positions.shape)) * moving)
    # Users' own code may raise, or never return, at the values that a vague prior gives.
    if is_worthwhile and not g.has_black_box([target.log_density_node]):
        distant = scattered(target, rng, _DISTANT_CLIMBS, _DISTANT_RADIUS, from_prior=True)
        search.climb_from(np.where(moving, distant, 0))
    starts = positions.copy()
    homes: list[Basin | None] = [None] * n
    if not search.found:
        return Starts(starts, homes)

    basins = {mode: Basin(search.objective, mode, rng) for mode in search.found}
    best, ends = basins[search.found[0]], [mode and basins[mode] for mode in reached[:n]]
    weighty = [basin for basin in basins.values() if not best.outweighs(basin, _NOTICEABLE)]
    # What is left beside standardised entries has no funnel, so a misfit there is only skew.
    usable = {b for b in basins.values() if b.is_sound or (len(held) and b.misfit < np.inf)}
    moves: dict[int, Basin] = {}
    if best in usable:
        # A light mode that no chain would have met must not trap one, and spoil a good run.
        near = [b for b in basins.values() if b in weighty or b.mode in reached]
        heavy = [basin for basin in near if basin in usable and not best.outweighs(basin)]
        free = [i for i, end in enumerate(ends) if end and (end in usable or best.outweighs(end))]
        if may_run_off:
            lost = [i for i, end in enumerate(ends) if end is None]
            free += [i for i in lost if _runs_off_far_below(best, positions[i] * moving, rng)]
        free = (free or [0])[1::2] if any(basin.is_on_slab for basin in heavy) else free or [0]
        moves = {i: heavy[turn % len(heavy)] for turn, i in enumerate(free)}
    if len(weighty) > 1:  # chains that can be spared go to the modes that none is heading for
        goals = [moves.get(i, end) for i, end in enumerate(ends)]
        spare = [i for i, goal in enumerate(goals) if goal not in weighty or goal in goals[:i]]
        moves |= zip(reversed(spare), (b for b in weighty if b not in goals), strict=False)
    for i, basin in moves.items():
        starts[i] = basin.dispersed_start(rng) if basin in usable else basin.mode.position
        homes[i] = basin if basin in usable else None
        if len(held):
            drawn = np.where(moving, starts[i], rng.standard_normal(target.size))
            starts[i] = drawn if np.isfinite(target.gradient(drawn)).all() else starts[i]
    return Starts(starts, homes, len(weighty))


def _runs_off_far_below(best: Basin, start: np.ndarray, rng: np.random.Generator) -> bool:
    """Whether the climb from `start` levels out where there is no mass to speak of."""
    objective = best.objective
    midway = approach(objective, start, ())[0]
    (end,) = climb(objective, approach(objective, midway, ())[0][None], max_steps=0)
    rise = end.log_density - objective.values(midway[None])[0]
    is_level = rise < (best.mode.log_density - end.log_density) / 20
    return bool(is_level and best.outweighs(Basin(objective, end, rng)))
