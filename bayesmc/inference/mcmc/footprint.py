"""How much memory a run of chains will need, so that one that cannot fit is refused at once.

Sizes are counted in numbers of eight bytes. The counts of large arrays follow the code that makes
them, and the small allowances are by hand. `benchmarks/memory.py` holds the sum to measured peaks.
"""

from collections.abc import Iterable, Sequence
from typing import Any

from ...language import Model
from ...memory import require_memory
from ...target import Target
from .kernel import Update
from .nuts import warmup as stages
from .nuts.estimation import search_width
from .nuts.settings import WARMUP
from .nuts.tuning import RECENT_DRAWS

# For each chain: its objects, and the vectors of its start and of a kernel other than NUTS.
_OBJECTS, _VECTORS = 2500, 12
_COMPILING = 2**20  # the model's code, and the compiler's own memory
_STATISTICS = 10  # for each draw
_USUAL_DEPTH, _USUAL_RANK = 10, 8  # memory that is never written takes no room
_DIAGNOSTIC_COPIES = 12  # of one entry's draws, which are ranked and transformed


def require_room_for_chains(updates: Sequence[Update], chains: int, warmup: int) -> None:
    """Before the kernels' states are made."""
    size = updates[0].target.size
    require_memory(
        8 * sum(_working(updates, chains, warmup)),
        f"Warming up {chains:,} chains of {size:,} unknown numbers",
        "Run fewer chains.",
    )


def require_room_for_run(
    model: Model,
    stored: Sequence[str],
    chains: int,
    draws: int,
    updates: Sequence[Update] = (),
    warmup: int = 0,
    recorded: Sequence[str] = (),
    has_checkpoint: bool = False,
) -> None:
    """Without `updates`, only what a run needs however the model is rewritten and sampled.

    `recorded` names what the chains write, if the `stored` variables are drawn from that later.
    """
    width = written = _width(model, stored)
    lasting, passing = float(chains * (_OBJECTS + _VECTORS * Target.of(model).size)), 0.0
    if updates:
        lasting, passing = _working(updates, chains, warmup)
        written = _width(updates[0].target.model, recorded)
    recovered = width if updates and list(recorded) != list(stored) else 0
    copies = 2 if has_checkpoint else 1  # a snapshot is a copy
    afterwards = recovered + _STATISTICS + _DIAGNOSTIC_COPIES
    per_draw = written + _STATISTICS + max(afterwards, (copies - 1) * written)
    require_memory(
        8 * (copies * lasting + max(passing * (1 + copies) / 2, chains * draws * per_draw)),
        f"{chains:,} chains of {draws:,} draws of {width:,} values",
        "Ask for fewer draws, with thin= to run just as long, store less with keep=, or run fewer "
        "chains.",
    )


def _width(model: Model, names: Iterable[str]) -> int:
    return sum(model.variables[name].node.size for name in names)


def _working(updates: Sequence[Update], chains: int, warmup: int) -> tuple[float, float]:
    """What the chains hold throughout, and what more at the height of the warm-up."""
    lasting, passing = _COMPILING + chains * (_OBJECTS + _VECTORS * updates[0].target.size), 0.0
    for update in updates:
        if update.label == "NUTS":
            lasting += _lasting_for_nuts(update, chains)
            passing += _passing_for_nuts(update, chains, warmup)
    return lasting, passing


def _lasting_for_nuts(update: Any, chains: int) -> int:
    size, gradient, settings = len(update.indices), update.view.gradient, update.settings
    tree = 4 * min(settings.max_depth, _USUAL_DEPTH) + 10
    metric = {"dense": 2 * size, "low-rank": 4 * _USUAL_RANK}.get(settings.metric, 0)
    return chains * (size * (tree + metric) + gradient.scratch_size)


def _passing_for_nuts(update: Any, chains: int, warmup: int) -> float:
    """The chains' histories, and the arrays of the last and largest fit of the metric."""
    size, kind = len(update.indices), update.settings.metric
    rows = -(-warmup // stages.history_stride(warmup, size))
    history = 2 * chains * min(stages.history_ring(rows, size), rows)
    if warmup < WARMUP.shortest_staged:
        return size * (history + 2 * chains * min(RECENT_DRAWS, WARMUP.alone_share * warmup))
    pooled = int(chains * rows * WARMUP.stages[-1][0] * (1 - WARMUP.forgotten_share))
    # A factorisation holds several copies of the directions among which it looks.
    width = search_width(size, update.view.gradient.cost, 0, pooled)
    directions = {"diagonal": 0, "dense": 10 * size}.get(kind, 4 * width)
    return size * (history + 2 * pooled + directions)
