"""The terms that depend on an unknown, each as a distribution and the values that follow it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .... import graph as g
from ....analysis.parents import parents
from ....distributions import Distribution, Poisson
from ....errors import ModelError
from ....language import Variable
from ....language.missing import Gaps, seen_members
from ....target import Target
from .masks import as_choices


class NotConjugateError(ModelError):
    def __init__(self, name: str, reason: str) -> None:
        super().__init__(
            f"Conjugate cannot draw {name!r}: {reason}. Give it another kernel, such as "
            f"bm.NUTS({name!r}), or let bm.Gibbs() choose."
        )


@dataclass(frozen=True, eq=False)
class Child:
    """A variable that depends on the unknown through one parameter, in the model's own nodes."""

    name: str
    dist: Any
    value: g.Node
    parameter: str
    row: Any  # of the table
    weights: np.ndarray | None  # one for each member

    @property
    def node(self) -> g.Node:
        return self.dist.params[self.parameter]

    def weighted(self, amounts: Any, event_ndim: int = 0) -> Any:
        """What the members add to a conditional's parameters, each counted by its weight."""
        if self.weights is None:
            return amounts
        return g.times(self.weights[(..., *[None] * event_ndim)], amounts)

    def __str__(self) -> str:
        return f"the {self.parameter} of {self.name!r} ({self.dist.family})"


def described(target: Target, name: str) -> str:
    dist = target.model.variables[name].dist
    return f"the factor {name!r}" if dist is None else f"the term {name!r} ({dist.family})"


def members(target: Target, name: str) -> tuple[Distribution, g.Node] | None:
    """The distribution and the values behind this variable's term, before any weights."""
    variable = target.model.variables[name]
    dist, value = variable.dist, variable.node
    if dist is None:
        return None
    if variable.data is not None and (missing := np.isnan(variable.data)).any():
        gaps = Gaps(missing, len(dist.event_shape))
        return None if gaps.partial.any() else seen_members(dist, value, gaps)
    return dist, value


def _readers(nodes: Mapping[str, g.Node], unknown: Variable) -> list[str]:
    return [key for key, found in parents(nodes, {unknown.name: unknown.node}).items() if found]


def children(target: Target, name: str, table: Mapping[tuple[type, str], Any]) -> Iterator[Child]:
    """Every term that reads the unknown, with its row of `table`; an error if one has none."""
    unknown = target.model.unknowns[name]
    terms = {other: target.model.terms[other] for other in target.terms_on([name]) if other != name}
    for other in _readers(terms, unknown):
        if (found := members(target, other)) is None:
            how = "is only partly seen" if other in target.model.observed else "depends on it"
            raise NotConjugateError(name, f"{described(target, other)} {how}")
        (dist, value), weights = found, target.model.variables[other].term_weights
        if type(dist) is Poisson and "log_rate" in dist.params:
            dist = Poisson(np.exp(dist.log_rate))
        dist = dist.with_params(lambda node: as_choices(node, target, unknown.node))
        used = _readers(dist.params, unknown)
        if len(used) != 1 or (type(dist), used[0]) not in table:
            pairs = ", ".join(f"{family.__name__} {parameter}" for family, parameter in table)
            raise NotConjugateError(
                name,
                f"{described(target, other)} reads it through {' and '.join(used)}, and a "
                f"{unknown.dist.family} prior is conjugate only to one of: {pairs}",
            )
        yield Child(other, dist, value, used[0], table[type(dist), used[0]], weights)
