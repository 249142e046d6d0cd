"""Naming the parameter that the priors allow to be invalid, once a run has gone wrong."""

import itertools

import numpy as np

from .. import graph as g
from ..distributions.checks import at, first_true, outside, show
from ..doubts import Doubt
from ..errors import ModelError
from . import forward
from .model import Model
from .variable import Variable

# The points that are tried, as far as so many elements in all allow.
_MOST_POINTS, _MOST_ELEMENTS = 64, 4_000_000
_MOST_NAMED = 3


def invalid_parameters(model: Model, *, malformed_only: bool = False) -> list[Doubt]:
    """A sentence on each parameter that is invalid at some of a few draws from the priors.

    They speak of the declared model, also if `model` is a rewriting of it. A vector or matrix
    is malformed if it misses an equality, such as a sum or a symmetry, which no one intends.
    """
    model = model.cache.get("declared", model)
    variables = [v for v in model.variables.values() if v.dist is not None and v.dist.has_density]
    suspects = [(v, name) for v in variables for name in v.dist.params if _may_fail(v, name)]
    if malformed_only:
        suspects = [(v, name) for v, name in suspects if v.dist._domain(name).event_ndim]
    if not suspects:
        return []
    nodes = [node for variable in variables for node in variable.parameters]
    work = sum(node.size for node in g.toposort(nodes)) + 1
    n = 2 if g.has_black_box(nodes) else int(np.clip(_MOST_ELEMENTS // work, 2, _MOST_POINTS))
    try:
        with np.errstate(all="ignore"):
            values = _trial_points(model, n)
            faults = (_fault(v, name, values, n, malformed_only) for v, name in suspects)
            return list(itertools.islice(filter(None, faults), _MOST_NAMED))
    except (ModelError, ArithmeticError, ValueError):  # a user's function may refuse such points
        return []


def _trial_points(model: Model, n: int) -> dict[g.Node, np.ndarray]:
    rng, steps, known = np.random.default_rng(0), [], model.inputs({})
    for v in model.variables.values():
        if v.kind == "prior" and not v.dist.can_draw:
            free = g.placeholder(v.dist.support.free_shape(v.shape))
            known[free] = rng.uniform(-2, 2, (n, *free.shape))
            value = np.floor(np.abs(free)) if v.discrete else v.dist.support.constrain(free)[0]
            steps.append(forward.computed(v.node, g.as_node(value)))
        elif v.kind == "prior" or (v.kind == "observed" and v.data is None and v.dist.can_draw):
            steps.append(forward.drawn(v, rng, n))
    values = forward.run(steps, known)
    return {node: value for node, value in values.items() if node.op is g.ops.PLACEHOLDER}


def _may_fail(variable: Variable, name: str) -> bool:
    node = variable.dist.params[name]
    return not node.is_constant and variable.dist._domain(name).contains(node).number != 1


def _fault(
    variable: Variable, name: str, values: dict[g.Node, np.ndarray], n: int, malformed_only: bool
) -> Doubt | None:
    dist = variable.dist
    domain, (found,) = dist._domain(name), g.evaluate_batch([dist.params[name]], values)
    # What overflowed, or was rounded to an end of its range, is the doing of a wide prior.
    event_axes = tuple(range(-domain.event_ndim, 0))
    is_ordinary = np.isfinite(found).all(axis=event_axes) & (found != 0).any(axis=event_axes)
    wrong = outside(domain, found) & is_ordinary & (bool(event_axes) or found != 1)
    if not wrong.any():
        return None
    position = first_true(wrong)
    if (flaw := domain.flaw(found[position])) is None and malformed_only:
        return None
    count = int(wrong.reshape(len(wrong), -1).any(axis=1).sum()) * n // len(wrong)
    message = (
        f"In {variable.name!r}, the parameter {name} of {dist.family} is invalid at {count} of {n} "
        f"points that the priors allow, and the density is zero there. It must be {domain}, "
        f"but{at(position[1:])} {flaw or f'it is {show(found[position])}'}."
    )
    return Doubt("invalid_parameter", message, [variable.name])
