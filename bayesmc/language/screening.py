"""The checks on the expressions that a declaration is given."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .. import graph as g
from ..distributions import Distribution
from ..errors import ModelError
from .covariates import is_deliberate, is_finite_constant, require_unreached, screen

#: Gives the named inputs of the model function, among which to look for the cause of an error.
Sources = Callable[[], Iterable[tuple[str, Any]]]


class Screening:
    """Each node is inspected once, so that a long recursion costs no more than its length."""

    def __init__(self, sources: Sources) -> None:
        self._sources = sources
        self._inspected: set[g.Node] = set()
        self._irregular: set[g.Node] = set()

    def admit(self, placeholder: g.Node) -> None:
        self._inspected.add(placeholder)

    def check(self, node: g.Node) -> None:
        self._inspect([node])
        if node in self._irregular:
            require_unreached(node)

    def log_weight(self, node: g.Node) -> g.Node:
        """That of a factor, once checked, with its covariates screened."""
        if node not in self._irregular:
            return node
        return screen("log_weight", node, np.array(True), self._sources())[0]

    def _inspect(self, nodes: Iterable[g.Node]) -> None:
        """Refuse foreign symbols, and note the nodes that have NaN or infinity beneath them."""
        for node in g.toposort(nodes, stop=self._inspected):
            if node in self._inspected:
                continue
            if node.op is g.ops.PLACEHOLDER:
                raise ModelError(
                    f"it uses the symbolic value {node.attrs[1]!r}, which belongs to another "
                    "model or to the step of a bm.scan. Declare it in this model, and let a step "
                    "hand values out only by returning them."
                )
            if not is_finite_constant(node) or any(
                arg in self._irregular and not is_deliberate(arg, node) for arg in node.args
            ):
                self._irregular.add(node)
            self._inspected.add(node)

    def screened(
        self, dist: Distribution, seen: np.ndarray | None = None
    ) -> tuple[Distribution, np.ndarray]:
        """`dist` with its covariates checked, and the members that those leave undefined."""
        self._inspect(dist.params.values())
        repaired, undefined = {}, np.array(False)
        for name, node in dist.params.items():
            if node in self._irregular and not node.is_constant:
                require_unreached(node)
                used = np.ones(node.shape, dtype=bool)
                if seen is not None:
                    elements = dist.elements(name, seen.shape)
                    used = np.isin(np.arange(node.size), elements[seen]).reshape(node.shape)
                repaired[node], reached = screen(name, node, used, self._sources())
                if seen is not None:
                    by_member = reached.ravel()[elements].reshape(*seen.shape, -1)
                    undefined = undefined | by_member.any(axis=-1)
        if repaired:
            dist = dist.with_params(lambda node: repaired.get(node, node))
        return dist, undefined
