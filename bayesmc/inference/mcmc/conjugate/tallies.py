"""Gamma, beta and Dirichlet conditionals, whose parameters are the prior's plus sums over terms.

All three come down to independent gamma variables: a beta or a Dirichlet variable is their shares
of their sum. They are drawn as logarithms, which stay finite however small the shape is.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .... import graph as g
from ....analysis.picks import keeps_rows, picks, power
from ....analysis.reads import numbered
from ....distributions import Uniform
from ....graph import ops
from ....target import EDGE, Target
from . import table
from .children import Child, NotConjugateError, children
from .masks import is_switch


@dataclass(frozen=True, eq=False)
class Gammas:
    """Gamma variables, in the model's own nodes, and how their logs give the unknown's entries."""

    label: str
    shapes: g.Node
    rates: g.Node
    to_free: Callable[[g.Node], Any]


def _kept(logs: Any) -> Any:
    return np.clip(logs, -EDGE, EDGE)


def _flat(value: Any, shape: g.Shape) -> g.Node:
    return g.reshape(g.broadcast_to(value, shape), (-1,))


def _tally(amounts: Any, entries: g.Node, shape: g.Shape, size: int) -> g.Node:
    """For each of `size` entries, the sum of the amounts that count for it."""
    amounts, entries = g.broadcast_to(amounts, shape), g.broadcast_to(entries, shape)
    if size > 2:
        return g.scatter_add(_flat(amounts, shape), _flat(entries, shape), size)
    # Plain sums are faster, and collapse to sufficient statistics.
    return g.stack([g.reduce_sum(g.where(entries == k, amounts, 0.0)) for k in range(size)])


def _label(prior: str, found: list[Child]) -> str:
    families = dict.fromkeys(child.dist.family for child in found)
    return f"{prior}-{'/'.join(families)}" if families else prior


def gamma(target: Target, name: str) -> Gammas:
    unknown = target.model.unknowns[name]
    prior, source = table.GAMMA_PRIORS[type(unknown.dist)], unknown.node
    found, wanted = list(children(target, name, table.GAMMA_CHILDREN)), prior.power
    shapes = rates = g.zeros((source.size,))
    ones = {source: g.full(source.shape, 1)}  # which leave only a parameter's coefficient
    for child in found:
        entries = _entry_of_each_member(child, source)
        exponent = None if entries is None else power(child.node, source)
        if entries is None or not exponent:
            raise NotConjugateError(name, f"{child} is not a multiple of a power of one entry")
        wanted = wanted or exponent * child.row.power
        if exponent * child.row.power != wanted:
            raise NotConjugateError(
                name,
                f"{child} goes as its power {exponent:g}, and under a {unknown.dist.family} prior "
                f"that would have to be {wanted / child.row.power:g}",
            )
        at_one = child.dist.with_params(lambda node: g.substitute([node], ones)[0])
        shape, rate = map(child.weighted, child.row.shape_and_rate(at_one, child.value))
        batch = child.value.shape[: child.value.ndim - len(child.dist.event_shape)]
        shapes = shapes + _tally(shape, entries, batch, source.size)
        rates = rates + _tally(rate, entries, batch, source.size)
    raised = wanted or 1
    shape, rate = (_flat(p, source.shape) for p in prior.shape_and_rate(unknown.dist, raised))
    return Gammas(
        _label(prior.label, found), shape + shapes, rate + rates, lambda logs: _kept(logs / raised)
    )


def _entry_of_each_member(child: Child, source: g.Node) -> g.Node | None:
    entries = picks([child.node], numbered([source]))[child.node]
    if entries is None or not child.dist.event_shape:
        return entries
    # The whole of each matrix must scale with one entry.
    if entries.is_constant and (entries.value == entries.value[..., :1, :1]).all():
        return entries[..., 0, 0]
    is_level = entries.op is ops.BROADCAST and all(a < entries.ndim - 2 for a in entries.attrs)
    return entries[..., 0, 0] if is_level else None


def beta(target: Target, name: str) -> Gammas:
    unknown = target.model.unknowns[name]
    dist, source, size = unknown.dist, unknown.node, unknown.node.size
    if type(dist) is Uniform and (dist.low.number, dist.high.number) != (0, 1):
        raise NotConjugateError(name, "its Uniform prior does not run from 0 to 1")

    # The entries of p are numbered first, and those of 1 − p after them.
    def opposite(entries: g.Node) -> g.Node:
        return g.where(entries < 0, -1.0, g.where(entries < size, entries + size, entries - size))

    def rule(node: g.Node, numbers: list[g.Node]) -> g.Node | None:
        if node.op is ops.SUBTRACT and node.args[0].number == 1:
            return opposite(numbers[0])
        if node.op is ops.MULTIPLY and len(numbers) == 1:
            for switch in node.args:
                if is_switch(target, switch, source):
                    return g.where(switch, numbers[0], -1.0)
        return None

    found = list(children(target, name, table.BETA_CHILDREN))
    shapes = g.concatenate([_flat(p, source.shape) for p in table.BETA_PRIORS[type(dist)](dist)])
    for child in found:
        entries = picks([child.node], numbered([source]), rule)[child.node]
        if entries is None:
            raise NotConjugateError(name, f"{child} is not an entry of it, or 1 minus one, or 0")
        counts = map(child.weighted, child.row(child.dist, child.value))
        for amounts, side in zip(counts, (entries, opposite(entries)), strict=True):
            shapes = shapes + _tally(amounts, side, child.value.shape, 2 * size)
    return Gammas(
        _label("beta", found), shapes, g.full(shapes.shape, 1), lambda x: _kept(x[:size] - x[size:])
    )


def dirichlet(target: Target, name: str) -> Gammas:
    unknown = target.model.unknowns[name]
    dist, source = unknown.dist, unknown.node
    found = list(children(target, name, table.DIRICHLET_CHILDREN))
    shapes = _flat(table.DIRICHLET_PRIORS[type(dist)](dist), source.shape)
    for child in found:
        entries = picks([child.node], numbered([source]))[child.node]
        if entries is None or not keeps_rows(child.node, source):
            raise NotConjugateError(name, f"{child} is not made of whole rows of it")
        counted, amounts = child.row(entries, child.value)
        amounts = child.weighted(amounts, len(child.dist.event_shape))
        shapes = shapes + _tally(amounts, counted, child.value.shape, source.size)

    def to_free(logs: g.Node) -> Any:
        # The map takes logarithms, which cancel the exponential, and ignores the scale of a row.
        rows = g.reshape(logs, source.shape)
        return dist.support.unconstrain(np.exp(_kept(rows - g.reduce_max(rows, -1, keepdims=True))))

    return Gammas(_label("Dirichlet", found), shapes, g.full(shapes.shape, 1), to_free)
