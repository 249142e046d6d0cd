"""Draws from a model's prior, from its prior predictive, and given its unknowns."""

from collections.abc import Collection, Container, Iterator, Mapping
from dataclasses import replace
from types import MappingProxyType

import numpy as np

from .. import graph as g
from ..doubts import Doubt
from ..errors import ModelError
from ..memory import require_memory
from . import forward
from .declaration import Declaration
from .variable import Variable

Draws = dict[str, np.ndarray]

_BLOCK_VALUES = 2**25  # bounds the parameters that are alive together, to 256 MiB


def draw_prior(model: Declaration, rng: np.random.Generator, n: int) -> Draws:
    """`n` draws of the unknowns from their priors."""
    unknowns = list(model.unknowns.values())
    _check_drawable(unknowns, n)
    model.require_data([node for unknown in unknowns for node in unknown.parameters])
    values = forward.run([forward.drawn(unknown, rng, n) for unknown in unknowns], model.inputs({}))
    return {unknown.name: unknown.typed(values[unknown.node]) for unknown in unknowns}


def draw_joint(model: Declaration, rng: np.random.Generator, n: int) -> Draws:
    """Every variable, ignoring the data. A factor's entry is its value at the draws."""
    variables = list(model.variables.values())
    _check_drawable([variable for variable in variables if variable.fills is None], n)
    imputed = {unknown.fills: unknown for unknown in model.unknowns.values()}
    steps, slots = [], {}
    for variable in variables:
        slots[variable] = variable.node
        if variable.dist is None:
            slots[variable] = g.placeholder(variable.shape)
            steps.append(forward.computed(slots[variable], variable.node))
        elif variable.fills is None:
            steps.append(forward.drawn(variable, rng, n))
        if variable.name in imputed and variable.data is not None:
            unknown = imputed[variable.name]
            gaps = g.take(variable.node, np.flatnonzero(np.isnan(variable.data)))
            steps.append(forward.computed(unknown.node, g.reshape(gaps, unknown.shape)))
    values = forward.run(steps, {})
    return {v.name: v.typed(_repeated(values[slot], n)) for v, slot in slots.items()}


def doubts(model: Declaration, joint: Draws, n: int) -> Iterator[Doubt]:
    """What stands against the `n` draws that `draw_joint` made."""
    if model.factors:
        message = (
            f"simulate does not apply the factor {', '.join(map(repr, model.factors))}: a factor "
            "is part of the likelihood. Its value at each draw is in the result, as a log weight; "
            "bm.sample honours it."
        )
        yield Doubt("factor_ignored", message, model.factors)
    drawn = [v.name for v in model.variables.values() if v.dist and v.undefined is None]
    for name in drawn:
        if failed := np.isnan(joint[name]).reshape(n, -1).any(axis=1).sum():
            message = (
                f"{failed} of {n} simulated draws of {name!r} are NaN, because the priors allow "
                "parameters that are invalid or overflow. Narrow the priors."
            )
            yield Doubt("nan_simulation", message, [name])
            return


def draw_predictive(
    model: Declaration, draws: Mapping[str, np.ndarray], rng: np.random.Generator
) -> Draws:
    """For each draw of the unknowns, one of each outcome and of what waits on an outcome.

    An outcome that has data passes the data, not its draws, onwards.
    """
    n = max(map(len, draws.values()), default=1)
    return draw_given(model, predicted_names(model), model.inputs(draws), rng, n)


def predicted_names(model: Declaration) -> list[str]:
    waiting = [name for name in model.deterministics if name not in model.derivable]
    return [*model.observed, *waiting]


def draw_given(
    model: Declaration,
    names: Collection[str],
    inputs: Mapping[g.Node, np.ndarray],
    rng: np.random.Generator,
    n: int,
    known: Mapping[str, forward.Known] = MappingProxyType({}),
) -> Draws:
    """`n` draws of the variables `names`, and of any others behind them that `inputs` lacks."""
    wanted = [model.variables[name] for name in names]
    needed = _ancestors(model, wanted, inputs)
    variables = [
        v
        for v in model.variables.values()
        if v.name in names or (v.dist is not None and v.node in needed and v.node not in inputs)
    ]
    for v in variables:
        if v.kind == "prior" and (v.stand_in or (v.fills is None and v.name not in names)):
            raise ModelError(
                f"prediction needs draws of {v.name!r}, which the fit does not have. "
                "Fit a model that declares it."
            )
    _check_drawable([v for v in variables if v.name not in known], n)
    # A parameter can be far larger than its variable, as a covariance matrix is.
    per_draw = sum(p.size for v in variables for p in v.parameters if not p.is_constant)
    step = max(1, _BLOCK_VALUES // max(per_draw, 1))
    blocks = []
    for start in range(0, max(n, 1), step):
        rows = slice(start, min(start + step, n))
        given = {node: x if len(x) == 1 else x[rows] for node, x in inputs.items()}
        parts = {name: replace(part, values=part.values[rows]) for name, part in known.items()}
        blocks.append(_draw_block(variables, given, parts, rng, rows.stop - start))
    return {
        v.name: v.typed(np.concatenate(each) if len(each) > 1 else each[0])
        for v, *each in zip(variables, *blocks, strict=True)
        if v.name in names or v.kind == "prior"
    }


def _draw_block(
    variables: list[Variable],
    inputs: Mapping[g.Node, np.ndarray],
    known: Mapping[str, forward.Known],
    rng: np.random.Generator,
    n: int,
) -> list[np.ndarray]:
    steps = []
    for v in variables:
        if v.dist is None:
            steps.append(forward.computed(g.placeholder(v.shape), v.node))
        else:
            slot = v.node if v.data is None else g.placeholder(v.shape)
            steps.append(replace(forward.drawn(v, rng, n, known.get(v.name)), node=slot))
    values = forward.run(steps, inputs)
    return [_repeated(values[step.node], n) for step in steps]


def _ancestors(model: Declaration, wanted: list[Variable], given: Container[g.Node]) -> set[g.Node]:
    """The nodes behind `wanted`, including those behind random variables that are not `given`."""
    needed = set(g.toposort(n for v in wanted for n in (v.parameters if v.dist else [v.node])))
    for v in reversed(list(model.variables.values())):
        if v.dist is not None and v.node in needed and v.node not in given:
            needed.update(g.toposort(v.parameters, stop=needed))
    return needed


def _check_drawable(variables: list[Variable], n: int) -> None:
    improper = [v.name for v in variables if v.dist is not None and not v.dist.proper]
    if improper:
        raise ModelError(
            f"an improper prior cannot be drawn from: {', '.join(map(repr, improper))}. "
            "Give each a proper one, such as a wide bm.Normal."
        )
    # A draw, its parameters and its integer copy are alive together.
    sizes = [variable.node.size for variable in variables]
    elements = sum(sizes) + 2 * max(sizes, default=0)
    require_memory(8.0 * n * elements, f"{n:,} draws of the model", "Ask for fewer draws.")


def _repeated(values: np.ndarray, n: int) -> np.ndarray:
    return values if len(values) == n else np.repeat(values, n, axis=0)
