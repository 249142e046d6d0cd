"""A model's variables and what follows from them alone: enough to show, digest or simulate it."""

import pickle
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from .. import graph as g
from ..distributions.supports.zero_sum import ZeroSum
from ..doubts import Doubt
from ..errors import ModelError
from ..memory import require_memory
from ..text import first_few
from .calls import Call
from .calls import Labels as Labels
from .variable import Kind, Variable


class Declaration:
    name: str
    #: Every variable, in the order of declaration.
    variables: Mapping[str, Variable]
    coords: Labels
    _indexed: Labels
    _recode: Any

    @cached_property
    def call(self) -> Call | None:
        """The call that declared it; None if there was none, or it did not survive pickling."""
        content = self._recode and self._recode.content
        try:
            content = pickle.loads(content) if isinstance(content, bytes) else content
        except Exception:  # whatever the user's own objects raise
            return None
        return content if isinstance(content, Call) else None

    @property
    def arguments(self) -> Mapping[str, Any]:
        return {} if self.call is None else self.call.arguments

    @property
    def indexed(self) -> tuple[str, ...]:
        """The dimensions that `m.index` declared."""
        return tuple(self._indexed)

    @property
    def columns(self) -> Labels:
        """The column names of its tables, by which those of new data are put in order."""
        return {} if self.call is None else self.call.columns

    def called_with(self, changed: Mapping[str, Any], **fixed: Labels) -> Self:
        """The model that other arguments give, with its groups coded as in this one."""
        if self.call is None:
            raise ModelError(f"the function {self.name} is not at hand. Call it in this process.")
        return self.call.with_arguments(changed).again(**{"fitted": self._indexed, **fixed})

    @property
    def warnings(self) -> tuple[Doubt, ...]:
        """What is doubtful about the data."""
        return (*(self.call.doubts if self.call else ()), *self.emptiness)

    @property
    def emptiness(self) -> tuple[Doubt, ...]:
        """The doubt, for whatever fits the model, that its likelihood has no term."""
        given = [v for v in self.observed.values() if v.data is not None]
        sizes = [v.node.size for v in self.factors.values()]
        if not (given or sizes) or any(sizes) or any(map(_has_a_say, given)):
            return ()
        names = [*(v.name for v in given), *self.factors]
        cause = "no rows"
        if any(v.node.size for v in given):
            cause = "no observations, since all rows are missing or have the weight 0"
        message = (
            f"The data of {first_few(list(map(repr, names)), 4)} have {cause}, so the result is "
            "the prior. Check the filter or join that made them; to draw from the prior on "
            "purpose, pass None as the data."
        )
        return (Doubt("no_data", message, names),)

    @cached_property
    def unknowns(self) -> Mapping[str, Variable]:
        return self._of_kind("prior")

    @cached_property
    def observed(self) -> Mapping[str, Variable]:
        return self._of_kind("observed")

    @cached_property
    def deterministics(self) -> Mapping[str, Variable]:
        return self._of_kind("deterministic")

    @cached_property
    def factors(self) -> Mapping[str, Variable]:
        return self._of_kind("factor")

    @cached_property
    def terms(self) -> Mapping[str, g.Node]:
        """The pointwise log density of each unknown, each outcome with data, and each factor."""
        terms = {name: v.term for name, v in self.variables.items() if v.term is not None}
        return MappingProxyType(terms)

    @cached_property
    def derivable(self) -> Mapping[str, Variable]:
        """The deterministics that do not wait on an outcome to be predicted."""
        order = g.toposort(variable.node for variable in self.deterministics.values())
        waiting = g.dependents(order, self._without_data)
        return {name: v for name, v in self.deterministics.items() if v.node not in waiting}

    @property
    def improper(self) -> tuple[str, ...]:
        return tuple(name for name, v in self.unknowns.items() if not v.dist.proper)

    @property
    def imputed(self) -> tuple[str, ...]:
        return tuple(name for name, v in self.unknowns.items() if v.fills is not None)

    @property
    def simulators(self) -> tuple[str, ...]:
        return tuple(name for name, v in self.observed.items() if not v.dist.has_density)

    @property
    def weighted(self) -> tuple[str, ...]:
        return tuple(name for name, v in self.observed.items() if v.weights is not None)

    @property
    def n_observations(self) -> float:
        """The terms that the data contribute, each counted by its weight. A vector counts once."""
        total = 0.0
        for v in self.observed.values():
            if v.term is not None:
                # Members that are missing have no term, and are kept with the weight 1.
                total += v.term.size + (0 if v.weights is None else float(np.sum(v.weights - 1)))
        return int(total) if total.is_integer() else total

    def evaluate(
        self, nodes: Sequence[g.Node], draws: Mapping[str, np.ndarray]
    ) -> list[np.ndarray]:
        """Expressions of this model at each draw, given its data."""
        n = max(map(len, draws.values()), default=1)
        size = 8.0 * n * sum(node.size for node in nodes)
        require_memory(size, f"{n:,} draws of the derived quantities", "Ask for fewer draws.")
        return g.evaluate_batch(nodes, self.inputs(draws))

    def is_off_support(self, inputs: Mapping[g.Node, np.ndarray]) -> bool:
        """Whether a user's point leaves a set that the terms take for granted: a zero sum."""
        unknowns = [v for v in self.unknowns.values() if isinstance(v.dist.support, ZeroSum)]
        inside = g.evaluate_batch([v.dist.support.contains(v.node) for v in unknowns], inputs)
        return not all(each.all() for each in inside)

    def inputs(self, draws: Mapping[str, np.ndarray]) -> dict[g.Node, np.ndarray]:
        """Batched values for the placeholders of the data, and of the unknowns in `draws`."""
        inputs = {v.node: v.data[None] for v in self.observed.values() if v.data is not None}
        for name, unknown in self.unknowns.items():
            if name in draws:
                inputs[unknown.node] = np.asarray(draws[name], dtype=np.float64)
        return inputs

    def data_bindings(self) -> dict[g.Node, g.Node]:
        """The constant to put in place of each outcome that has data."""
        return {v.node: g.constant(v.data) for v in self.observed.values() if v.data is not None}

    def require_data(self, nodes: Iterable[g.Node]) -> None:
        """Refuse expressions that depend on an outcome that has no data."""
        for node in g.placeholders(nodes) if self._without_data else ():
            if node in self._without_data:
                raise ModelError(
                    f"{self._without_data[node]!r} has no data, but the density of another "
                    "variable depends on it. Pass its data, or declare it with m.prior."
                )

    @cached_property
    def _without_data(self) -> dict[g.Node, str]:
        return {v.node: name for name, v in self.observed.items() if v.data is None}

    def _of_kind(self, kind: Kind) -> Mapping[str, Variable]:
        return MappingProxyType({name: v for name, v in self.variables.items() if v.kind == kind})


def _has_a_say(outcome: Variable) -> bool:
    if (weights := outcome.term_weights) is not None:
        return bool(weights.any())
    return outcome.data is not None and not np.isnan(outcome.data).all()
