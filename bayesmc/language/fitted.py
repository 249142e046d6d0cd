"""What prediction knows of a fit. None of it needs the fitted model, so a file can hold it all."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import graph as g
from ..distributions.continuation import CORRELATED
from ..errors import ModelError
from .argument_columns import summaries
from .declaration import Declaration, Labels
from .variable import Variable

# So many entries along each axis of a parameter are enough to tell other rows from the same.
_COMPARED = 64


@dataclass(frozen=True, eq=False)
class Fitted:
    dims: Mapping[str, tuple[str, ...]]
    coords: Labels
    unknowns: tuple[str, ...]
    #: Of the unknowns that were kept, along one axis. `reference` was taken at the first draw.
    draws: Mapping[str, np.ndarray]
    size: int
    data: Mapping[str, np.ndarray]
    #: From `reference_of`. It is empty for a file that has none.
    reference: Mapping[str, Any]
    #: For a variable's name, `processes.description` at these draws.
    process: Callable[[str], Mapping[str, Any] | None]

    def outcome(self, name: str) -> np.ndarray:
        """An outcome's values at each draw, or at all of them. A dropped member is NaN."""
        data = self.data[name]
        gaps, imputed = np.isnan(data), self.draws.get(f"{name}_missing")
        if imputed is None and f"{name}_missing" in self.unknowns:
            raise ModelError(
                f"prediction needs draws of the unknown '{name}_missing', but the fit did not keep "
                "it. Sample again with it in keep=."
            )
        if imputed is None or not gaps.any():
            return data[None]
        values = np.repeat(data[None], self.size, axis=0)
        values[:, gaps] = imputed.reshape(self.size, -1)
        return values


def reference_of(model: Declaration, point: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """What a later model is held against. `point` is one draw, behind an axis of length one.

    Saved fits hold this, so what it means must never change.
    """
    inputs = model.inputs(point)
    correlated = [v for v in model.unknowns.values() if isinstance(v.dist, CORRELATED)]
    terms = at_point([model.terms[v.name] for v in correlated], inputs)
    # Only what has an entry for each row, or nearly, is ever compared.
    rows = {n + k for v in model.observed.values() for n in v.shape for k in (-1, 0, 1)}
    by_row = [v for v in model.unknowns.values() if rows.intersection(v.shape)]
    outcomes = [v for v in model.observed.values() if by_row or isinstance(v.dist, CORRELATED)]
    return {
        "columns": dict(model.columns),
        "arguments": summaries(model.arguments),
        "parameters": leading_parameters([*by_row, *outcomes], inputs),
        "terms": {v.name: t for v, t in zip(correlated, terms, strict=True) if t is not None},
    }


def leading_parameters(
    variables: Iterable[Variable], inputs: Mapping[g.Node, np.ndarray]
) -> dict[str, dict[str, np.ndarray]]:
    """For each variable, the first entries of those parameters that are not one number."""
    nodes = {
        (v.name, name): node
        for v in variables
        if v.dist is not None
        for name, node in v.dist.params.items()
        if node.core.size > 1
    }
    found: dict[str, dict[str, np.ndarray]] = {}
    for (variable, name), value in zip(nodes, at_point(list(nodes.values()), inputs), strict=True):
        if value is not None:
            found.setdefault(variable, {})[name] = value[(slice(_COMPARED),) * value.ndim].copy()
    return found


def at_point(nodes: Sequence[g.Node], inputs: Mapping[g.Node, np.ndarray]) -> list[Any]:
    """The value of each node at the first draw of `inputs`; None if they do not determine it."""
    absent = [node for node in g.placeholders(nodes) if node not in inputs]
    undetermined = g.dependents(g.toposort(nodes), absent)
    wanted = [node for node in nodes if node not in undetermined]
    values = g.evaluate_batch(wanted, {node: x[:1] for node, x in inputs.items()})
    found = {node: value[0, ...] for node, value in zip(wanted, values, strict=True)}
    return [found.get(node) for node in nodes]
