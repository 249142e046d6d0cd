"""The model in which each block is integrated out, or is a function of standard normal values.

With x = m(θ) + L(θ)⁻ᵀu the density of (θ, u) is exact, however poor the stand-ins behind m and L
are; the better they are, the nearer u is to standard normal and independent of θ. This is the
partial non-centring of Papaspiliopoulos, Roberts and Sköld (2007), with the weights of Tan (2021,
"Use of model reparametrization to improve variational Bayes"). If every term is quadratic in x, u
is standard normal exactly, so its integral is known and it is drawn afterwards.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ... import graph as g
from ...distributions import Normal
from ...distributions.special import LOG_SQRT_2PI
from ...doubts import Doubt
from ...language import Model, Variable
from ...language.simulation import Draws
from ...native import Function
from ...text import first_few
from ..rewrite import Rewrite
from .block import Block
from .selection import Latent

# Past this many numbers, recovery in NumPy takes longer than compiling it.
_WORTH_COMPILING = 200_000
_USUAL_DRAWS = 4000
# With a pivot this small, three digits of it are left. The check looks at so many draws.
_LEAST_PIVOT, _CHECKED_DRAWS, _TOLERATED_SHARE = 1e-13, 200, 0.02


class _Standard(Normal):
    """Marks an unknown that a map has brought in."""


def standard_names(model: Model) -> list[str]:
    """The unknowns whose posterior a rewrite has made about standard normal."""
    return [name for name, unknown in model.unknowns.items() if type(unknown.dist) is _Standard]


class GaussianRewrite(Rewrite):
    """`blocks` of `latent`, with the `statistics` of each one's stand-ins.

    Attributes:
        standard: The names of the standard normal unknowns that were brought in.
        integrated: The names of the unknowns that were integrated out.
        coordinates: Each coordinate in the new unknowns; if integrated out, its conditional mean.
    """

    def __init__(
        self,
        source: Model,
        latent: Latent,
        blocks: list[Block],
        statistics: list[g.Node],
        integrate: bool = True,
    ) -> None:
        self.source, self.latent, self.blocks = source, latent, blocks
        self._statistics = statistics
        self.normals = [b.normal(known) for b, known in zip(blocks, statistics, strict=True)]
        self.origins = {}
        self.coordinates: dict[g.Node, g.Node] = {}
        self._drawn: dict[g.Node, g.Node] = {}
        self._noise = g.placeholder((0,))
        added: dict[str, Variable] = {}
        share, pivots, notes = g.as_node(0.0), [], []
        self.integrated: list[str] = []
        for block, normal in zip(blocks, self.normals, strict=True):
            names = list(dict.fromkeys(latent.owners[node] for node in block.coordinates))
            names.sort(key=list(source.unknowns).index)
            standard = g.placeholder((block.size,))
            parts = [*block.mapped(normal, standard), normal.factor.least_pivot]
            value, log_jacobian, pivot = g.substitute(parts, self.coordinates)
            # A scale so extreme that the precision overflows is a point of no mass.
            is_finite = np.abs(log_jacobian) < np.inf
            share = share + g.where(is_finite, log_jacobian, -np.inf) + block.size * LOG_SQRT_2PI
            # Each coordinate is guarded apart, so that they are never laid end to end in memory.
            values = {c: g.where(is_finite, part, 0.0) for c, part in block.split(value).items()}
            if integrate and block.is_integrable:
                self._noise, self._drawn, self.integrated = standard, values, names
                means = g.substitute([*values.values()], {standard: g.zeros(standard.shape)})
                # The density is level in x at its mean, so its gradient need not pass through.
                means = means if g.has_second_derivatives(means) else [*map(g.detach, means)]
                values = dict(zip(values, means, strict=True))
                notes.append(f"integrated out {first_few(names, 8)}")
                pivots.append(pivot)
            else:
                name = _unused(f"standardised {first_few(names, 3)}", source)
                added[name] = Variable(name, "prior", standard, (name,), _Standard()).with_term()
                self.origins[name] = names
                share = share + 0.5 * g.reduce_sum(standard**2)
                notes.append(f"standardised {first_few(names, 8)}")
            self.coordinates |= values
        self.standard, self.description = list(added), "; ".join(notes)
        self.has_doubts = bool(self.integrated)
        self.least_pivot = pivots[0] if pivots else g.as_node(1.0)
        self.model = self._model(added, share)

    def _model(self, added: dict[str, Variable], share: g.Node) -> Model:
        source, latent = self.source, self.latent
        *terms, log_jacobian = g.substitute(
            [*latent.terms.values(), latent.log_jacobian], self.coordinates
        )
        factors = dict(zip(latent.terms, terms, strict=True))
        factors[_unused("the Jacobian", source)] = share + log_jacobian

        # What is a function of the new unknowns stays within reach, under its own name.
        values = {source.unknowns[name].node: value for name, value in latent.values.items()}
        named = [*(source.unknowns[name] for name in latent.values), *source.derivable.values()]
        nodes = g.substitute([v.node for v in named], values)
        random = g.dependents(g.toposort(nodes), self._drawn)
        derived = {
            v.name: Variable(v.name, "deterministic", new, v.dims)
            for v, old, new in zip(named, nodes, g.substitute(nodes, self.coordinates), strict=True)
            if old not in random
        }
        variables = {}
        for name, variable in source.variables.items():
            if (
                name not in factors
                and name not in latent.values
                and variable.kind != "deterministic"
            ):
                variables[name] = variable
            elif variable.kind == "observed":  # other terms may read its data
                variables[_unused(f"{name}'s data", source)] = replace(variable, term=None)
        variables |= added | derived
        for name, term in factors.items():
            name = _unused(f"{name}'s prior", source) if name in derived else name
            variables[name] = Variable(name, "factor", term, (), term=term)
        return Model(source.name, variables, source.coords)

    def standardised(self) -> "GaussianRewrite":
        """The same with no block integrated out."""
        return GaussianRewrite(self.source, self.latent, self.blocks, self._statistics, False)

    @property
    def statistics(self) -> np.ndarray:
        """What `Draft.finished` makes this from."""
        return np.concatenate([part.value for part in self._statistics])

    def recover(self, draws: Draws, n: int, rng: np.random.Generator | None) -> Draws:
        shape = (n, self._noise.size)
        return self.values(draws, np.zeros(shape) if rng is None else rng.standard_normal(shape))

    def values(self, draws: Draws, noise: np.ndarray) -> Draws:
        """The old unknowns, given a row of standard values for those that were integrated out."""
        n = len(noise)
        if n * sum(block.size for block in self.blocks) < _WORTH_COMPILING:
            inputs = self.model.inputs(draws) | {self._noise: noise}
            results = g.evaluate_batch(self._recovered, inputs)
        else:
            parts = [np.reshape(draws[name], (n, -1)) for name in self.model.unknowns]
            results = self._compiled.split(self._compiled.batch(np.hstack([*parts, noise])))
        return dict(zip(self.latent.values, results, strict=True))

    @cached_property
    def _recovered(self) -> list[g.Node]:
        return g.substitute(list(self.latent.values.values()), self.coordinates | self._drawn)

    @cached_property
    def _compiled(self) -> Function:
        inputs = [*(v.node for v in self.model.unknowns.values()), self._noise]
        outputs = g.substitute(self._recovered, self.model.data_bindings())
        return Function(inputs, outputs, calls=_USUAL_DRAWS)

    def enter(self, draws: Draws) -> Draws:
        pairs = list(zip(self.blocks, self.normals, strict=True))[: len(self.standard)]
        nodes = g.substitute([b.standardised(normal) for b, normal in pairs], self.latent.inverses)
        return dict(zip(self.standard, self.source.evaluate(nodes, draws), strict=True))

    def doubts(self, draws: Draws) -> list[Doubt]:
        if not self.has_doubts:
            return []
        step = max(max(map(len, draws.values()), default=1) // _CHECKED_DRAWS, 1)
        some = {name: values[::step] for name, values in draws.items()}
        (pivots,) = self.model.evaluate([self.least_pivot], some)
        if np.mean(pivots < _LEAST_PIVOT) <= _TOLERATED_SHARE:
            return []
        message = (
            f"Rounding spoils the integral over {first_few(self.integrated, 8)}: some scales are "
            "over a million times smaller than others. Give those scales priors that keep them "
            "further from zero, rescale the data, or pass transform=False."
        )
        return [Doubt("ill_conditioned", message, self.integrated)]


class Draft:
    """A rewrite whose stand-ins are yet to be learnt.

    Attributes:
        statistics: The placeholder for all that `trial` needs to know of them.
        predictors, slopes: Every predictor, and the slope in it of the terms that it stands in
            for, end to end, as expressions of the unknowns of `trial`'s model.
    """

    def __init__(self, source: Model, latent: Latent, blocks: list[Block]) -> None:
        self._parts = source, latent, blocks
        self._ends = np.cumsum([0, *(block.n_statistics for block in blocks)]).tolist()
        self.statistics = g.placeholder((self._ends[-1],))
        self.trial = self._rewrite(self.statistics)
        self.log_jacobians = [normal.log_jacobian for normal in self.trial.normals]

    @cached_property
    def predictors(self) -> g.Node:
        parts = []
        for block in self.trial.blocks:
            nodes = block.quadratic.predictors
            if block.alone:
                rest = g.substitute(nodes, {c: g.zeros(c.shape) for c in block.coordinates})
                nodes = [node - others for node, others in zip(nodes, rest, strict=True)]
            parts += nodes
        return self._joined(parts)

    @cached_property
    def slopes(self) -> g.Node:
        parts = []
        for block in self.trial.blocks:
            inputs = {node: g.placeholder(node.shape) for node in block.quadratic.predictors}
            (remainder,) = g.substitute([block.quadratic.remainder], inputs)
            slopes = g.gradient(remainder, list(inputs.values()))
            parts += g.substitute(slopes, {new: old for old, new in inputs.items()})
        return self._joined(parts)

    @cached_property
    def origin(self) -> g.Node:
        """The standard values at which their blocks' coordinates are all zero."""
        normals = self.trial.normals[: len(self.trial.standard)]
        parts = [normal.standardised(g.zeros((normal.factor.pattern.size,))) for normal in normals]
        zeros = {node: g.zeros(node.shape) for node in self.trial.latent.owners}
        return g.substitute([g.concatenate(parts)], zeros)[0]

    def reduced(self, curvatures: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """The statistics of the stand-ins exp(slopes η − ½ curvatures η²)."""
        blocks = self.trial.blocks
        ends = np.cumsum([sum(p.size for p in block.quadratic.predictors) for block in blocks])
        parts = zip(blocks, np.split(curvatures, ends), np.split(slopes, ends), strict=False)
        return np.concatenate([block.statistics(w, b) for block, w, b in parts])

    def finished(self, statistics: np.ndarray) -> GaussianRewrite:
        return self._rewrite(g.constant(statistics)) if statistics.size else self.trial

    def _rewrite(self, statistics: g.Node) -> GaussianRewrite:
        spans = zip(self._ends, self._ends[1:], strict=False)
        return GaussianRewrite(*self._parts, [statistics[start:end] for start, end in spans])

    def _joined(self, parts: list[g.Node]) -> g.Node:
        joined = g.concatenate([g.zeros((0,)), *(g.reshape(part, (-1,)) for part in parts)])
        return g.substitute([joined], self.trial.coordinates)[0]


#: Chooses the stand-ins, or declines to.
Learner = Callable[[Draft], GaussianRewrite | None]


def _unused(name: str, model: Model) -> str:
    while name in model.variables:
        name += "'"
    return name
