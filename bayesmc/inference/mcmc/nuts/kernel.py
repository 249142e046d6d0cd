"""`bm.NUTS`, and how it joins the sampler."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from .... import graph as g
from ....arguments import count
from ....doubts import Doubt
from ....errors import ModelError
from ....parallel import occupancy, single_threaded_blas
from ....target import Target
from ....transform.gaussian import standard_names
from ...mode import Basin, Mode
from ..chain import Chain
from ..kernel import CompiledStep, Kernel, Update, require_gradient
from . import warmup as stages
from .arcs import Arcs
from .doubts import doubts
from .estimation import MAX_DENSE_SIZE, affordable_width, from_precision
from .jumps import Jumps
from .metric import Metric
from .settings import WARMUP
from .starts import laplace_starts
from .stragglers import frozen_doubts
from .trajectory import Tree
from .tuning import History, Tuning, step

_METRICS = ("auto", "diagonal", "low-rank", "dense")
_MAX_DEPTH, _DEEPEST = 10, 30


class NUTS(Kernel):
    """The No-U-Turn sampler, for continuous unknowns with a gradient.

    Where the posterior is near normal, the warm-up replaces its trees by trajectories of a set
    length, which take fewer gradients.

    Parameters
    ----------
    *names : str
        The unknowns to update, inside `Gibbs`. By default, all.
    target_accept : float, optional
        The mean acceptance rate to which the step size is tuned. By default it is 0.8, and steps
        are shortened further if the warm-up comes near to diverging. If you give one, every draw
        is made by a tree.
    max_depth : int
        A trajectory has fewer than ``2 ** max_depth`` steps.
    metric : {"auto", "diagonal", "low-rank", "dense"}
        The form of the inverse mass matrix. "auto" takes whichever promises the most effective
        draws for the work.

    References
    ----------
    Hoffman and Gelman (2014). The No-U-Turn sampler. Journal of Machine Learning Research 15.

    Examples
    --------
    >>> @bm.model
    ... def level(m, y):
    ...     m.observe("y", bm.Normal(m.prior("mu", bm.Normal(0, 10)), 1), y)
    >>> fit = bm.sample(level([2.8, 3.1, 3.4, 2.7]), bm.NUTS(target_accept=0.9), seed=1)
    >>> print(fit.summary().loc["mu", "mean"].round(1))
    3.0
    """

    allows_rewriting = True

    def __init__(
        self,
        *names: str,
        target_accept: float | None = None,
        max_depth: int = _MAX_DEPTH,
        metric: Literal["auto", "diagonal", "low-rank", "dense"] = "auto",
    ) -> None:
        super().__init__(*names)
        if target_accept is not None and not (
            isinstance(target_accept, numbers.Real) and 0 < target_accept < 1
        ):
            raise ValueError(
                f"target_accept must lie strictly between 0 and 1, not {target_accept!r}"
            )
        if count("max_depth", max_depth) > _DEEPEST:
            raise ValueError(
                f"max_depth must be at most {_DEEPEST}, not {max_depth!r}: a trajectory takes up "
                "to 2 ** max_depth steps"
            )
        if not isinstance(metric, str) or metric not in _METRICS:
            raise ValueError(
                f"metric must be one of {', '.join(map(repr, _METRICS))}, not {metric!r}"
            )
        self.target_accept = None if target_accept is None else float(target_accept)
        self.max_depth, self.metric = int(max_depth), metric

    def bind(self, target: Target, names: tuple[str, ...]) -> Sequence[Update]:
        require_gradient(self, target, names)
        update = _Update(target, names, self)
        if self.metric == "dense" and len(update.indices) > MAX_DENSE_SIZE:
            raise ModelError(
                f"a dense metric takes at most {MAX_DENSE_SIZE:,} entries, and these unknowns "
                f"have {len(update.indices):,}. Use metric='low-rank', or leave it out."
            )
        return [update]


class _Update(Update):
    label = "NUTS"
    step = CompiledStep(step)
    stats = {
        "lp": "tree.block.log_density",
        "energy": "tree.energy",
        "energy_error": "tree.energy_error",
        "max_energy_error": "tree.max_energy_error",
        "diverging": "tree.diverging",
        "tree_depth": "tree.depth",
        "reached_max_treedepth": "tree.reached_max_depth",
        "n_steps": "tree.n_steps",
        "step_size": "tree.step_size",
        "acceptance_rate": "tree.acceptance_rate",
    }

    def __init__(self, target: Target, names: tuple[str, ...], settings: NUTS) -> None:
        super().__init__(target, names)
        self.settings, self.warmup = settings, WARMUP.length
        self._may_relocate = self._keeps_metric = False
        self._homes: list[Basin | None] = []
        self._n_modes = 0
        self._standard = target.entries(standard_names(target.model))

    def better_starts(self, positions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        self._may_relocate = self.is_whole
        size = len(self.indices)
        if not (self.is_whole and WARMUP.searches_for_modes):
            return positions
        is_affordable = affordable_width(size, self.view.gradient.cost) == size
        is_small = is_affordable and size < WARMUP.many_entries
        held = self._standard[:0] if is_small else self._standard
        has_few_others = 0 < size - len(held) <= WARMUP.most_hyperparameters
        if not (has_few_others if len(held) else is_affordable):
            return positions
        with single_threaded_blas(), np.errstate(all="ignore"), occupancy.working_on():
            starts = laplace_starts(self.target, positions, rng, held)
        self._homes, self._n_modes = starts.homes, starts.n_modes
        first = self._homes[0]
        if first and all(home is first for home in self._homes):
            is_whole_fit = not (len(held) or self.is_marginal)
            self._keeps_metric = is_whole_fit and first.misfit < WARMUP.normal_misfit
            if is_whole_fit and not self._keeps_metric:
                self.has_long_tail = first.least_fall < WARMUP.least_fall
            if first.misfit < 1 and not self.has_long_tail:
                self.warmup = WARMUP.normal_length if self._keeps_metric else WARMUP.short_length
            is_opaque = g.has_black_box([self.target.log_density_node])
            self.has_one_hill = starts.n_modes == 1 and not is_opaque
        return starts.positions

    def start(self, chains: Sequence[Chain]) -> Sequence[Tuning]:
        states = [self._new_state(chain) for chain in chains]
        for basin in dict.fromkeys(filter(None, self._homes)):
            with single_threaded_blas():
                metric, step_size = self._metric_at(basin.mode)
                there = [states[i] for i, home in enumerate(self._homes) if home is basin]
                stages.begin_from(metric, step_size, there)
        return states

    def _metric_at(self, mode: Mode) -> tuple[Metric, float]:
        """From its precision, with unit scales for any entries that were held."""
        size, cost = len(self.indices), self.view.gradient.cost
        metric, step_size = from_precision(mode.precision, self.settings.metric, cost)
        if len(mode.indices) == size:
            return metric, step_size
        scales, directions = np.ones(size), np.zeros((size, len(metric.variances)))
        scales[mode.indices], directions[mode.indices] = metric.scales, metric.directions
        return Metric(scales, directions, metric.variances), min(step_size, 1.4 * size**-0.25)

    def _new_state(self, chain: Chain) -> Tuning:
        size, settings = len(self.indices), self.settings
        stride = stages.history_stride(chain.warmup, size)
        rows = -(-chain.warmup // stride)
        state = Tuning(
            tree=Tree.of(self.new_block(gradient=True), self.target.size, settings.max_depth),
            jumps=Jumps.idle(),
            arcs=Arcs(),
            max_depth=settings.max_depth,
            target_accept=settings.target_accept or WARMUP.target_accept,
            may_be_harmonic=self.is_whole
            and (settings.target_accept is None or size >= WARMUP.many_entries),
            may_relocate=self._may_relocate,
            frozen_at=-np.inf,
            stride=stride,
            recent=History.empty(0, 0),
            history=History.empty(rows, size, stages.history_ring(rows, size)),
        )
        stages.begin(state, chain.warmup)
        return state

    def pauses(self, warmup: int) -> Sequence[int]:
        # A few draws cannot improve on the Hessian of a posterior that is so near normal.
        is_brief = self._keeps_metric and warmup <= WARMUP.normal_length
        return stages.pauses(warmup)[-1 if is_brief else 0 :]

    def adapt(self, chains: Sequence[Chain], states: Sequence[Tuning]) -> None:
        settings, warmup = self.settings, chains[0].warmup
        with single_threaded_blas(), np.errstate(all="ignore"):
            if chains[0].iteration < warmup:
                stages.begin_stage(self, chains, states, settings.metric)
            else:
                cautious = settings.target_accept is None
                stages.fit_jumps(self, chains, states)
                stages.finish(self, chains, states, self._standard, cautious=cautious)

    def doubts(self, stats: Mapping[str, np.ndarray], states: Sequence[Tuning]) -> list[Doubt]:
        found = doubts(stats, self, self.settings.max_depth, states[0].target_accept)
        found += frozen_doubts(self.target, states) if self.is_whole else []
        if self._n_modes > len(states) == 1:
            found.append(
                Doubt(
                    "several_modes",
                    f"The posterior has at least {self._n_modes} peaks, and a single "
                    "chain cannot show whether it moves between them. Run several chains, or use "
                    "bm.smc.",
                    self.names,
                )
            )
        return found
