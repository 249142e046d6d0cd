"""The flat, unconstrained view of a model, which is all that most algorithms see.

A position is one float64 vector: the continuous unknowns, each mapped to the whole real line, and
then the discrete ones as whole numbers. Its log density includes the Jacobian of that map.
"""

from __future__ import annotations

import itertools
from collections.abc import Container, Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import graph as g
from ..analysis.factors import FactorGraph
from ..analysis.parents import parents
from ..distributions.supports.base import Support
from ..errors import ModelError
from ..language import Model
from ..memory import require_memory
from ..text import printable
from .view import View, total

if TYPE_CHECKING:
    from ..native import Function

# A draw can round onto the edge of its support. This far out, exp is still finite and not zero.
EDGE = 700.0
# No algorithm gets by with fewer vectors of the position's length.
_VECTORS = 20


class Target(View):
    """A model's log density as a function of a position.

    With ``jacobian=False`` it is the natural-scale density. The priors of the unknowns in
    `omit_priors` are left out, along with their Jacobians. The unknowns in `natural` are not
    transformed: their entries in the position are their own values.
    """

    def __init__(
        self,
        model: Model,
        *,
        jacobian: bool = True,
        omit_priors: Iterable[str] = (),
        natural: Container[str] = (),
    ) -> None:
        model.require_data(model.terms.values())
        self.model = model
        self.with_jacobian = jacobian
        self.omitted_priors = frozenset(self._known(omit_priors))
        self._blocks: dict[tuple[str, ...], Block] = {}

        ordered = sorted(model.unknowns.values(), key=lambda unknown: unknown.discrete)
        #: The placeholder for each unknown's part of the position, in the position's order.
        self.free = {
            v.name: g.placeholder(v.dist.support.free_shape(v.shape), v.name) for v in ordered
        }
        ends = itertools.accumulate(free.size for free in self.free.values())
        self.slices = {
            name: slice(end - free.size, end)
            for (name, free), end in zip(self.free.items(), ends, strict=True)
        }
        self.names = tuple(self.free)
        self.size = sum(free.size for free in self.free.values())
        require_memory(
            8.0 * _VECTORS * self.size, f"{self.size:,} unknowns", "Check the priors' shapes."
        )
        self.indices = np.arange(self.size)
        self._continuous = [self.free[v.name] for v in ordered if not v.discrete]
        self.n_continuous = sum(free.size for free in self._continuous)

        self._bindings = self._data_bindings()
        #: Each unknown on its natural scale, and the log Jacobian of its transform.
        self.values: dict[str, g.Node] = {}
        self.jacobians: dict[str, g.Node] = {}
        for name, unknown in self.model.unknowns.items():
            # Bounds may depend on earlier unknowns, which are bound by now.
            support = Support() if name in natural else unknown.dist.support
            transform = support.constrain(self.free[name])
            self.values[name], self.jacobians[name] = self.bind(transform)
            self._bindings[unknown.node] = self.values[name]

    @staticmethod
    def of(model: Model) -> Target:
        """The model's own target, which is built and compiled once."""
        if Target not in model.cache:
            model.cache[Target] = Target(model)
        return model.cache[Target]

    def _data_bindings(self) -> dict[g.Node, g.Node]:
        return self.model.data_bindings()

    # Expressions of the position.

    def bind(self, nodes: Sequence[g.Node]) -> list[g.Node]:
        """Expressions of the model as expressions of the position, with the data in place."""
        return g.substitute(nodes, self._bindings)

    @cached_property
    def terms(self) -> dict[str, g.Node]:
        """The pointwise log density of each variable."""
        terms = {
            name: term for name, term in self.model.terms.items() if name not in self.omitted_priors
        }
        return dict(zip(terms, self.bind(list(terms.values())), strict=True))

    @cached_property
    def totals(self) -> dict[str, g.Node]:
        """Each variable's share of the log density, its Jacobian included."""
        sums = g.compress([g.reduce_sum(term) for term in self.terms.values()])
        jacobians = self.jacobians if self.with_jacobian else {}
        return {
            name: share + jacobians[name] if name in jacobians else share
            for name, share in zip(self.terms, sums, strict=True)
        }

    @cached_property
    def log_prior_node(self) -> g.Node:
        return total(share for name, share in self.totals.items() if name in self.free)

    @cached_property
    def log_jacobian_node(self) -> g.Node:
        return total(
            node for name, node in self.jacobians.items() if name not in self.omitted_priors
        )

    @cached_property
    def log_likelihood_node(self) -> g.Node:
        self.model.require_likelihood()
        return total(share for name, share in self.totals.items() if name not in self.free)

    @cached_property
    def log_density_node(self) -> g.Node:  # type: ignore[override]
        return self.log_prior_node + self.log_likelihood_node

    # Compiled functions.

    def compile(self, outputs: Sequence[g.Node], extra_inputs: Sequence[g.Node] = ()) -> Function:
        """A native function of the position, followed by any extra inputs."""
        from ..native import Function

        return Function([*self.free.values(), *extra_inputs], list(outputs))

    @cached_property
    def parts(self) -> Function:
        """position → [log prior, log likelihood]"""
        return self.compile([self.log_prior_node, self.log_likelihood_node])

    def block(self, names: Iterable[str]) -> View:
        """The density of some unknowns given the rest, up to a constant."""
        chosen = tuple(filter(set(self._known(names)).__contains__, self.names))
        if len(chosen) == len(self.names):
            return self
        if chosen not in self._blocks:
            self._blocks[chosen] = Block(self, chosen)
        return self._blocks[chosen]

    def terms_on(self, names: Iterable[str]) -> list[str]:
        """The variables whose share of the log density depends on any of these unknowns."""
        wanted = set(self._known(names))
        return [name for name, found in self._parents.items() if not wanted.isdisjoint(found)]

    def shares(self, names: Iterable[str]) -> dict[str, list[g.Node]]:
        """For each variable that depends on these unknowns, its pointwise term and any Jacobian."""
        jacobians = self.jacobians if self.with_jacobian else {}
        return {
            name: [self.terms[name], *([jacobians[name]] if name in jacobians else [])]
            for name in self.terms_on(names)
        }

    def factor_graph(self, names: Sequence[str]) -> FactorGraph:
        """How the log density depends on the entries of these unknowns, laid end to end."""
        terms = [term for share in self.shares(names).values() for term in share]
        return FactorGraph(terms, [self.free[name] for name in names])

    def followers(self, name: str) -> list[str]:
        """The unknowns whose value changes when this one's entries in the position do."""
        return [other for other, found in self._movers.items() if name in found and other != name]

    @cached_property
    def _parents(self) -> dict[str, set[str]]:
        return parents(self.totals, self.free)

    @cached_property
    def _movers(self) -> dict[str, set[str]]:
        return parents(self.values, self.free)

    def _known(self, names: Iterable[str]) -> list[str]:
        listed = [names] if isinstance(names, str) else list(names)
        for name in listed:
            if name not in self.model.unknowns:
                raise ModelError(
                    f"{name!r} is not an unknown of this model; the unknowns are "
                    f"{', '.join(itertools.islice(self.model.unknowns, 20))}"
                )
        return listed

    # Between positions and natural-scale values.

    @cached_property
    def labels(self) -> list[str]:
        """A name for each entry of the position."""
        unknowns, coords = self.model.unknowns, self.model.coords
        named = (unknowns[name].labels(coords, free.shape) for name, free in self.free.items())
        return [*map(printable, itertools.chain.from_iterable(named))]

    def entries(self, names: Iterable[str]) -> np.ndarray:
        """Where these unknowns lie in the position, in the order given."""
        return np.concatenate([self.indices[:0], *(self.indices[self.slices[n]] for n in names)])

    def split(self, positions: np.ndarray) -> dict[g.Node, np.ndarray]:
        """The rows of `positions` as batched values of the placeholders in `free`."""
        return {
            free: positions[:, self.slices[name]].reshape(len(positions), *free.shape)
            for name, free in self.free.items()
        }

    def evaluate(self, nodes: Sequence[g.Node], positions: np.ndarray) -> list[np.ndarray]:
        """Expressions of the position at each row, without compiling."""
        return g.evaluate_batch(nodes, self.split(positions))

    def constrain(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        """The unknowns on their natural scale. Leading axes are kept."""
        positions = np.asarray(positions, dtype=np.float64)
        leading = positions.shape[:-1]
        rows = positions.reshape(int(np.prod(leading)), self.size)
        results = self.evaluate(list(self.values.values()), rows)
        return {
            name: unknown.typed(values.reshape((*leading, *unknown.shape)))
            for (name, unknown), values in zip(self.model.unknowns.items(), results, strict=True)
        }

    def unconstrain(self, values: Mapping[str, Any]) -> np.ndarray:
        """The inverse of `constrain`. A value outside its support gives NaN."""
        unknowns = self.model.unknowns
        for name in unknowns.keys() - values.keys():
            raise ModelError(f"no value was given for the unknown {name!r}")
        arrays = {name: np.asarray(values[name], dtype=np.float64) for name in unknowns}
        fronts = []
        for name, array in arrays.items():
            split = array.ndim - len(unknowns[name].shape)
            if split < 0 or array.shape[split:] != unknowns[name].shape:
                raise ModelError(
                    f"the value of {name!r} has shape {array.shape}, but it was declared with "
                    f"shape {unknowns[name].shape}"
                )
            fronts.append(array.shape[:split])
        leading = np.broadcast_shapes(*set(fronts))
        n = int(np.prod(leading))
        draws = {
            name: np.broadcast_to(arrays[name], (*leading, *v.shape)).reshape(n, *v.shape)
            for name, v in unknowns.items()
        }
        positions = np.empty((n, self.size))
        for name, part in zip(self.free, self.model.evaluate(self._inverses, draws), strict=True):
            positions[:, self.slices[name]] = part.reshape(n, self.free[name].size)
        return positions.reshape((*leading, self.size))

    @cached_property
    def _inverses(self) -> list[g.Node]:
        unknowns = [self.model.unknowns[name] for name in self.free]
        return [unknown.dist.support.unconstrain(unknown.node) for unknown in unknowns]

    def sample_prior(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """`n` positions drawn from the prior."""
        positions = np.broadcast_to(self.unconstrain(self.model.draw_prior(rng, n)), (n, self.size))
        return np.nan_to_num(positions, nan=np.nan, posinf=EDGE, neginf=-EDGE)


class Block(View):
    """Some of a target's unknowns, and only the terms that depend on them."""

    def __init__(self, target: Target, names: tuple[str, ...]) -> None:
        target.model.require_likelihood()
        self.names, self.indices = names, target.entries(names)
        unknowns = target.model.unknowns
        self._continuous = [target.free[name] for name in names if not unknowns[name].discrete]
        self.n_continuous = sum(free.size for free in self._continuous)
        self.log_density_node = total(target.totals[name] for name in target.terms_on(names))
        self.compile = target.compile
