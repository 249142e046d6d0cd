"""The one place that decides which model a method runs."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from ..doubts import Doubt
from ..language import Model
from ..language.approximations import CHECKED_DRAWS, approximation_doubts, has_approximations
from ..language.simulation import Draws
from .elimination import MOST_FOR_CHAINS, Pilot, eliminate_discrete, sum_out_subsets
from .gaussian import GaussianRewrite, Learner, rewrite_gaussians
from .rewrite import Rewrite

_VALUES_AT_ONCE = 2**20  # in recovery, which bounds its memory


@dataclass(frozen=True, eq=False)
class Plan:
    """The model as `declared`, and the rewrites that lead to the `model` that is run."""

    declared: Model
    rewrites: tuple[Rewrite, ...] = ()

    @property
    def model(self) -> Model:
        return self.rewrites[-1].model if self.rewrites else self.declared

    @property
    def descriptions(self) -> list[str]:
        return [rewrite.description for rewrite in self.rewrites]

    @property
    def gaussian(self) -> GaussianRewrite | None:
        return next((r for r in self.rewrites if isinstance(r, GaussianRewrite)), None)

    @property
    def has_doubts(self) -> bool:
        """Whether `doubts` has anything to check."""
        return any(r.has_doubts for r in self.rewrites) or has_approximations(self.declared)

    def declared_names(self, names: Iterable[str]) -> list[str]:
        """The declared unknowns for which these unknowns of `model` stand."""
        for rewrite in reversed(self.rewrites):
            names = [old for name in names for old in rewrite.origins.get(name, [name])]
        return list(names)

    def as_declared(self, doubt: Doubt) -> Doubt:
        return doubt.about(self.declared_names(doubt.variables))

    def doubts(self, draws: Mapping[str, np.ndarray], shape: tuple[int, ...]) -> list[Doubt]:
        """What stands against the rewrites and the model's own approximations, given posterior
        draws of `model`'s unknowns."""
        if not draws.keys() >= self.model.unknowns.keys():  # only a selection was recorded
            return []
        values, found = _flat(draws, shape), []
        if has_approximations(self.declared):
            rows = np.linspace(0, math.prod(shape) - 1, CHECKED_DRAWS).astype(int)
            some = {name: values[name][rows] for name in self.model.unknowns}
            declared = self.recover(some, rows.shape, np.random.default_rng(0))
            found += approximation_doubts(self.declared, declared)
        for place, rewrite in reversed(list(enumerate(self.rewrites))):
            found += rewrite.doubts(values)
            if not any(earlier.has_doubts for earlier in self.rewrites[:place]):
                break
            values |= rewrite.recover(values, math.prod(shape), np.random.default_rng(0))
        return found

    def recover(
        self,
        draws: Mapping[str, np.ndarray],
        shape: tuple[int, ...],
        rng: np.random.Generator | None,
        names: Iterable[str] | None = None,
    ) -> Draws:
        """Declared variables, by default the unknowns, given draws with leading axes `shape`."""
        declared, n = self.declared, math.prod(shape)
        variables = [declared.variables[name] for name in names or declared.unknowns]
        if all(v.name in draws for v in variables):
            return {v.name: draws[v.name] for v in variables}
        flat = _flat(draws, shape)
        found = {v.name: np.empty((n, *v.shape)) for v in variables}
        width = sum(v.node.size for v in declared.unknowns.values())
        step = max(_VALUES_AT_ONCE // max(width, 1), 1)
        for first in range(0, n, step):
            rows = slice(first, min(first + step, n))
            values = {name: array[rows] for name, array in flat.items()}
            for rewrite in reversed(self.rewrites):
                values |= rewrite.recover(values, rows.stop - first, rng)
            results = declared.evaluate([v.node for v in variables], values)
            for array, result in zip(found.values(), results, strict=True):
                array[rows] = result
        return {v.name: v.typed(found[v.name].reshape(shape + v.shape)) for v in variables}

    def enter(self, draws: Mapping[str, np.ndarray], shape: tuple[int, ...]) -> Draws:
        """The unknowns of `model`, given draws of the declared ones with leading axes `shape`."""
        values = _flat(draws, shape)
        for rewrite in self.rewrites:
            values |= rewrite.enter(values)
        unknowns = self.model.unknowns
        return {name: values[name].reshape(shape + v.shape) for name, v in unknowns.items()}


def plan(
    model: Model,
    transform: bool = True,
    *,
    keep: Collection[str] = (),
    learn: Learner | None = None,
    pilot: Pilot | None = None,
    most_subsets: int = MOST_FOR_CHAINS,
) -> Plan:
    """Apply every pass that helps, unless `transform` is false. The unknowns in `keep` stay."""
    if not isinstance(transform, bool | np.bool_):
        raise TypeError(f"transform must be True or False, not {transform!r}")
    found = Plan(model)
    if transform and (subsets := sum_out_subsets(model, keep, most_subsets)) is not None:
        found = Plan(model, (subsets,))
    while transform and (rewrite := eliminate_discrete(found.model, keep, pilot)) is not None:
        found = Plan(model, (*found.rewrites, rewrite))
    if transform and (gaussian := rewrite_gaussians(found.model, keep, learn)) is not None:
        found = Plan(model, (*found.rewrites, gaussian))
    if found.rewrites:
        found.model.cache["declared"] = model  # for messages about its parameters
    return found


def _flat(draws: Mapping[str, np.ndarray], shape: tuple[int, ...]) -> Draws:
    n = math.prod(shape)
    return {name: array.reshape(n, *array.shape[len(shape) :]) for name, array in draws.items()}
