"""NaN and infinity among covariates.

Such a value is an error only if it spoils a term. It may instead sit in a row that was dropped,
be masked by `np.where`, or be an infinite bound. So it is followed through the graph, element by
element. If it cannot reach a parameter it is replaced, since 0 × NaN would still poison the
gradient. If it can, a NaN or a multiplied infinity is refused. Other infinities, and values that
the model itself may deal with, are judged by whether they spoil the parameter at a trial point.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .. import graph as g
from ..distributions.checks import at, first_true
from ..distributions.mistakes import postponed_faults
from ..errors import ModelError
from ..graph import ops
from ..graph.evaluator import apply
from .origins import origin

_COMPARISONS = (ops.LESS, ops.LESS_EQUAL, ops.EQUAL)
_CHOICES = (ops.WHERE, ops.MAXIMUM, ops.MINIMUM, *_COMPARISONS)
_OPAQUE = (ops.SCAN, ops.EXTERNAL)
_PRODUCTS = (ops.MULTIPLY, ops.TIMES, ops.DIVIDE, ops.MATVEC, ops.MATMUL)
_REARRANGEMENTS = (
    *(ops.BROADCAST, ops.RESHAPE, ops.TRANSPOSE, ops.SLICE, ops.ASSEMBLE),
    *(ops.SUM, ops.MAX, ops.CUMSUM, ops.MATVEC, ops.MATMUL),
)
# Parameters for which an infinity has a meaning: no bound, or the log of zero.
_BOUNDS = ("low", "high")
_LOG_SCALE = ("log_rate", "logit", "logits", "probit", "log_weight")


def is_finite_constant(node: g.Node) -> bool:
    """True also for a node that is no constant. Extremes need no temporary array."""
    array = node.array
    return array is None or bool(np.isfinite(array.min()) and np.isfinite(array.max()))


def is_deliberate(arg: g.Node, user: g.Node) -> bool:
    """Whether a single NaN or infinity was written as a limit, or as a branch to reject with."""
    if user.op is ops.WHERE and user.args[0].is_constant:
        return False
    return arg.number is not None and user.op in _CHOICES


class Covariates:
    """The non-finite constants under one parameter of a distribution, or under a factor."""

    def __init__(self, name: str, parameter: g.Node) -> None:
        self.parameter = parameter
        self.order = g.toposort([parameter])
        uses = [(arg.core, node) for node in self.order for arg in node.args]
        uses = [(arg, node) for arg, node in uses if node.op is not ops.BROADCAST]
        irregular = {node for node in self.order if not is_finite_constant(node)}
        self.suspects = {a for a, node in uses if a in irregular and not is_deliberate(a, node)}
        self.suspects |= irregular & {parameter.core}
        self.role = name.rpartition(".")[2]
        factors = {arg for arg, node in uses if arg in self.suspects and node.op in _PRODUCTS}
        #: The elements that rest on a product with an infinity, which is no bound or log of zero.
        self.scaled_infinities = self.reach(np.isinf, () if self.role in _BOUNDS else factors)

    @property
    def may_be_handled(self) -> bool:
        """Whether the values meet a test for them, or code that cannot be seen into."""
        reached = g.dependents(self.order, self.suspects)
        return any(node.op in _OPAQUE or _tests_finiteness(node) for node in reached)

    def reach(self, is_bad: np.ufunc, among: Iterable[g.Node] | None = None) -> np.ndarray:
        """The elements of the parameter that the values picked by `is_bad` might affect."""
        reached = {node: is_bad(node.value) for node in (self.suspects if among is None else among)}
        reached = {node: mask for node, mask in reached.items() if mask.any()}
        for node in self.order:
            # One node, such as −inf, can be a stray value in one place and meant in another.
            bad = [arg in reached and not is_deliberate(arg, node) for arg in node.args]
            if any(bad):
                masks = [
                    reached[arg] if is_own else np.broadcast_to(False, arg.shape)
                    for arg, is_own in zip(node.args, bad, strict=True)
                ]
                reached[node] = np.broadcast_to(_spread(node, masks), node.shape)
        return reached.get(self.parameter, np.zeros(self.parameter.shape, dtype=bool))

    def replaced(self, is_bad: Any) -> g.Node:
        """The parameter, with an ordinary number in place of the values picked by `is_bad`."""
        repairs = {}
        for node in self.suspects:
            values = node.value
            stand_in = values[first_true(np.isfinite(values))] if np.isfinite(values).any() else 1.0
            repairs[node] = g.constant(np.where(is_bad(values), stand_in, values))

        def rule(node: g.Node, args: list[Any]) -> g.Node | None:
            pairs = zip(node.args, args, strict=True)
            args[:] = [old if is_deliberate(old, node) else new for old, new in pairs]
            return repairs.get(node)

        return g.transform([self.parameter], rule)[0]

    def spoiled(self) -> np.ndarray:
        """The elements that these values make meaningless at a trial point."""
        inputs = [node for node in self.order if node.op is ops.PLACEHOLDER]
        spoiled = np.zeros(self.parameter.shape, dtype=bool)
        nodes = [self.parameter, self.replaced(lambda values: ~np.isfinite(values))]
        # Whole numbers serve as indices; fractions serve as probabilities.
        for trial in (0.5, 1.0):
            given, repaired = g.evaluate(nodes, {n: np.full(n.shape, trial) for n in inputs})
            spoiled |= np.isfinite(repaired) & ~self._meaningful(given)
        return spoiled

    def _meaningful(self, values: np.ndarray) -> np.ndarray:
        if self.role in _BOUNDS:
            return ~np.isnan(values)
        if self.role in _LOG_SCALE:
            return np.where(self.scaled_infinities, np.isfinite(values), values < np.inf)
        return np.isfinite(values)


def _tests_finiteness(node: g.Node) -> bool:
    """Whether this is what `np.isnan`, `np.isinf` or `np.isfinite` comes down to."""
    if node.op not in _COMPARISONS:
        return False
    left, right = node.args
    return left is right or any(arg.number in (np.inf, -np.inf) for arg in node.args)


def _spread(node: g.Node, masks: list[np.ndarray]) -> np.ndarray:
    """The elements of `node` that depend on the masked elements of its arguments."""
    if node.op is ops.WHERE and node.args[0].is_constant:
        return masks[0] | np.where(node.args[0].value != 0, masks[1], masks[2])
    if node.op.ufunc is not None:
        return np.logical_or.reduce(masks)
    marked = [np.where(mask, np.nan, 1.0)[None] for mask in masks]
    if node.op in (ops.GATHER, ops.SCATTER_ADD) and node.args[1].is_constant:
        return np.isnan(apply(node, [marked[0], node.args[1].value[None]])[0])
    return np.isnan(apply(node, marked)[0]) if node.op in _REARRANGEMENTS else np.array(True)


def require_unreached(node: g.Node) -> None:
    """Raise the error of an invalid fixed parameter, if its member's density counts in `node`."""
    if faults := postponed_faults():
        covariates = Covariates("", node)
        for marker in [each for each in covariates.order if each in faults]:
            if covariates.reach(np.isnan, [marker]).any():
                raise ModelError(faults[marker])


def screen(
    name: str, parameter: g.Node, used: np.ndarray, sources: Iterable[tuple[str, Any]]
) -> tuple[g.Node, np.ndarray]:
    """Refuse values that spoil the `used` elements of a parameter; replace those that cannot.

    Returns the parameter and the elements that the replaced values had reached.
    """
    covariates = Covariates(name, parameter)
    reach = {is_bad: covariates.reach(is_bad) for is_bad in (np.isnan, np.isinf)}
    if any((mask & used).any() for mask in reach.values()):
        spoiled = covariates.spoiled()
        if not (spoiled & used).any() and not covariates.may_be_handled:
            spoiled = reach[np.isnan] | covariates.scaled_infinities
        if (spoiled & used).any():
            position = first_true(spoiled & used)
            found = origin(sources, spoiled, position)
            raise ModelError(
                f"{name}{at(position)} rests on a value that is NaN or infinite{found and ': '}"
                f"{found}. Drop those rows from all of the data, or fill the values in."
            )
    undefined = np.zeros(parameter.shape, dtype=bool)
    for is_bad, mask in reach.items():
        present = any(is_bad(node.value).any() for node in covariates.suspects)
        if present and not (mask & used).any() and not parameter.is_constant:
            parameter = Covariates(name, parameter).replaced(is_bad)
            undefined |= mask
    return parameter, undefined
