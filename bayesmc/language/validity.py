"""Naming the parameter that the priors allow to be invalid, once a run has gone wrong."""

from collections.abc import Iterator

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


def invalid_parameters(model: Model) -> list[Doubt]:
    """A sentence on each parameter that is invalid at some of a few draws from the priors.

    They speak of the declared model, also if `model` is a rewriting of it.
    """
    model = model.cache.get("declared", model)
    variables = [v for v in model.variables.values() if v.dist is not None and v.dist.has_density]
    nodes = [node for variable in variables for node in variable.parameters]
    work = sum(node.size for node in g.toposort(nodes)) + 1
    n = 2 if g.has_black_box(nodes) else int(np.clip(_MOST_ELEMENTS // work, 2, _MOST_POINTS))
    try:
        with np.errstate(all="ignore"):
            values = _trial_points(model, n)
            faults = (fault for v in variables for fault in _faults(v, values, n))
            return [fault for fault, _ in zip(faults, range(_MOST_NAMED), strict=False)]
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


def _faults(variable: Variable, values: dict[g.Node, np.ndarray], n: int) -> Iterator[Doubt]:
    dist = variable.dist
    for name, node in dist.params.items():
        if node.is_constant or dist._domain(name).contains(node).number == 1:
            continue
        domain, (found,) = dist._domain(name), g.evaluate_batch([node], values)
        # What overflowed or underflowed under a wide prior is no fault of the declaration's, and
        # a NaN may come from a parameter before this one.
        is_finite = np.isfinite(found).all(axis=tuple(range(-domain.event_ndim, 0)))
        wrong = outside(domain, found) & is_finite
        if not domain.event_ndim:
            wrong &= (found != 0) & (found != 1)
        if wrong.any():
            position = first_true(wrong)
            count = int(wrong.reshape(len(wrong), -1).any(axis=1).sum()) * n // len(wrong)
            flaw = domain.flaw(found[position]) or f"it is {show(found[position])}"
            message = (
                f"In {variable.name!r}, the parameter {name} of {dist.family} is invalid at "
                f"{count} of {n} points that the priors allow, and the density is zero there. It "
                f"must be {domain}, but{at(position[1:])} {flaw}."
            )
            yield Doubt("invalid_parameter", message, [variable.name])
