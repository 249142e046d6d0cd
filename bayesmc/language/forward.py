"""Running a model forwards: each variable is drawn or computed given those before it."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .. import graph as g
from ..distributions import Distribution
from ..distributions.continuation import continued
from ..errors import ModelError
from .variable import Variable

# Their value is a list of arrays, which cannot be handed to the evaluator as an input.
_SEVERAL_RESULTS = (g.ops.SCAN, g.ops.ELIMINATE)
_BLOCK_VALUES = 2**22  # bounds the parameters that are spread over members at once


@dataclass(frozen=True)
class Step:
    """Gives the placeholder `node` a value, which `produce` makes from the values of `needs`."""

    node: g.Node
    needs: Sequence[g.Node]
    produce: Callable[..., np.ndarray]


@dataclass(frozen=True)
class Known:
    """The part of a variable that is not to be drawn: some `entries` of some `members`."""

    #: For each draw, an array of the variable's shape, which holds anything elsewhere.
    values: np.ndarray
    members: np.ndarray
    entries: np.ndarray

    @property
    def mask(self) -> np.ndarray:
        return np.logical_and.outer(self.members, self.entries)


def computed(node: g.Node, expression: g.Node) -> Step:
    return Step(node, [expression], lambda value: value)


def drawn(variable: Variable, rng: np.random.Generator, n: int, known: Known | None = None) -> Step:
    draw = functools.partial(_draw, variable, rng, n, known)
    return Step(variable.node, variable.parameters, draw)


def _draw(
    variable: Variable, rng: np.random.Generator, n: int, known: Known | None, *values: np.ndarray
) -> np.ndarray:
    dist = variable.dist
    params = dict(zip(dist.params, values, strict=True))
    try:
        if known is not None and known.members.all():
            draws = known.values
        else:
            draws = dist.sample(rng, n, variable.shape, params)
            _draw_valid_members(dist, rng, params, draws)
            draws = draws if known is None else np.where(known.mask, known.values, draws)
    except ModelError as error:
        raise ModelError(f"in {variable.name!r}: {error}") from error
    if known is not None and not known.entries.all():
        draws = continued(dist, rng, params, draws, known.entries)
    if variable.undefined is not None:
        draws[:, variable.undefined] = np.nan
    return draws


def _draw_valid_members(
    dist: Distribution,
    rng: np.random.Generator,
    params: Mapping[str, np.ndarray],
    draws: np.ndarray,
) -> None:
    """Where one member's parameters blanked a whole draw, draw each member by itself."""
    batch = draws.shape[1 : draws.ndim - len(dist.event_shape)]
    if math.prod(dist.batch_shape) < 2 or not draws.size:
        return
    suspects = np.flatnonzero(np.isnan(draws.reshape(len(draws), -1)[:, 0]))
    failed = [i for i in suspects if np.isnan(draws[i]).all()]
    if not failed:
        return
    members = math.prod(batch)
    one = dist.select(np.arange(members).reshape(batch) == 0)
    own = {name for name, node in one.params.items() if node.ndim > dist._event_axes(name)}
    one = one._with(one.params | {name: g.placeholder(one.params[name].shape) for name in own})
    step = max(1, _BLOCK_VALUES // (members * sum(node.size for node in one.params.values())))
    for start in range(0, len(failed), step):
        rows, each = failed[start : start + step], {}
        for name, node in one.params.items():
            values = np.broadcast_to(params[name], (len(draws), *params[name].shape[1:]))[rows]
            by_member = values.reshape(len(rows), -1)[:, dist.elements(name, batch)]
            each[name] = by_member.reshape(-1, *node.shape)
        singly = one.sample(rng, len(rows) * members, (1, *dist.event_shape), each)
        draws[rows] = singly.reshape(len(rows), *draws.shape[1:])


def run(steps: Sequence[Step], known: Mapping[g.Node, np.ndarray]) -> dict[g.Node, np.ndarray]:
    """Take the steps in order. All values have a leading axis of draws, or of length one.

    What several steps share is computed once, so that a recursion costs no more than its length.
    """
    planned = set(known)
    plans = []
    for step in steps:
        order = g.toposort(step.needs, stop=planned)
        reads = [node for node in order if node in planned]
        makes = [node for node in order if node not in planned and _is_kept(node)]
        planned.update([*makes, step.node])
        plans.append((step, reads, makes))
    shared = {node for _, reads, _ in plans for node in reads}
    values = dict(known)
    for step, reads, makes in plans:
        wanted = [node for node in step.needs if not node.is_constant]
        wanted += [node for node in makes if node in shared]
        results = g.evaluate_batch(wanted, {node: values[node] for node in reads})
        found = dict(zip(wanted, results, strict=True))
        values.update({node: value for node, value in found.items() if node in shared})
        needs = [node.value[None] if node.is_constant else found[node] for node in step.needs]
        values[step.node] = step.produce(*needs)
    return values


def _is_kept(node: g.Node) -> bool:
    return not node.is_constant and node.op not in (*_SEVERAL_RESULTS, g.ops.BROADCAST)
