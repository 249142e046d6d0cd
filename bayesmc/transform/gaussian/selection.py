"""Which unknowns are jointly Gaussian given the others, and whether that is worth using.

It is worth using if some of them are *effects*: their spread is itself unknown, or they are tied
together as the steps of a series or the regions of a map are. Plain coefficients alone are not.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ... import graph as g
from ...analysis.affine import affine_nodes
from ...analysis.degree import PRODUCTS, degrees, is_linear
from ...analysis.parents import parents
from ...graph import ops
from ...language import Model, Variable
from ...language.data import broadcasts
from .walls import uniform_range

# With fewer effects a scale cannot pinch them much, and with fewer steps a series is no burden.
_FEWEST_EFFECTS, _FEWEST_STEPS = 3, 8
# So few numbers are cheap to leave to the sampler, if that makes the rest exactly Gaussian.
_FEW = 10
_SCALINGS = (*PRODUCTS, ops.DIVIDE, ops.SOLVE_LOWER, ops.ELIMINATE)


@dataclass(frozen=True)
class Latent:
    """The chosen unknowns, written in unconstrained coordinates.

    Attributes:
        owners: For each coordinate's placeholder, the unknown that it stands for.
        values: Each chosen unknown, as an expression of the coordinates.
        inverses: Each coordinate, as an expression of the declared unknowns.
        terms: The terms that read the coordinates, by variable.
        log_jacobian: Of the map from the coordinates to the values.
        effects: The chosen unknowns that make the model a hierarchy.
        multipliers: Those that must be given before the others enter linearly.
        walls: The range of each coordinate whose prior is uniform.
    """

    owners: dict[g.Node, str]
    values: dict[str, g.Node]
    inverses: dict[g.Node, g.Node]
    terms: dict[str, g.Node]
    log_jacobian: g.Node
    effects: frozenset[str]
    multipliers: frozenset[str]
    walls: dict[g.Node, np.ndarray]

    def substituted(self, replacements: Mapping[g.Node, g.Node]) -> "Latent":
        """With these replacements in the values, the terms and the Jacobian."""
        nodes = [*self.values.values(), *self.terms.values(), self.log_jacobian]
        new = iter(g.substitute(nodes, replacements))
        values, terms = ({name: next(new) for name in each} for each in (self.values, self.terms))
        return replace(self, values=values, terms=terms, log_jacobian=next(new))


def select(model: Model, excluded: Collection[str]) -> Latent | None:
    unknowns = model.unknowns
    forms = {
        name: form
        for name, v in unknowns.items()
        if name not in excluded
        and (form := _gaussian_form(v) or _walled_form(v, model)) is not None
    }
    if sum(free.size for free, _, _ in forms.values()) < _FEWEST_EFFECTS:
        return None
    inherited = parents_of(model)
    while forms := _closed(model, forms, inherited):
        values = {name: value for name, (_, value, _) in forms.items()}
        owners = {free: name for name, (free, _, _) in forms.items()}
        bindings = {unknowns[name].node: value for name, value in values.items()}
        terms = dict(zip(model.terms, g.substitute([*model.terms.values()], bindings), strict=True))
        roles = _Roles(model, owners, terms, inherited)
        if not (obstacles := roles.names(roles.obstacles)):
            if roles.size(roles.effects) < _FEWEST_EFFECTS:
                return None
            terms = {name: term for name, term in terms.items() if term in roles.reads}
            bound = g.substitute(list(terms.values()), model.data_bindings())
            walls = {
                f: w
                for f, name in owners.items()
                if (w := uniform_range(unknowns[name])) is not None
            }
            inverses = {
                free: free
                if free in walls
                else unknowns[name].dist.support.unconstrain(unknowns[name].node)
                for free, name in owners.items()
            }
            log_jacobian = sum((part for _, _, part in forms.values()), start=g.as_node(0.0))
            kinds = (frozenset(roles.names(bits)) for bits in (roles.effects, roles.multipliers))
            effects, multipliers = kinds
            terms = dict(zip(terms, bound, strict=True))
            return Latent(
                owners, values, inverses, terms, log_jacobian, effects, multipliers, walls
            )
        forms = {name: form for name, form in forms.items() if name not in obstacles}
    return None


def about_means(model: Model, latent: Latent) -> Latent:
    """`latent` with effects measured from their prior's mean, which saves digits at small scales.

    Any shift by other unknowns would be valid, so a parameter's name is guide enough.
    """
    inherited, unknowns = parents_of(model), model.unknowns
    for free, name in reversed(latent.owners.items()):
        params = unknowns[name].dist.params
        mean = params.get("loc", params.get("mu"))
        if mean is None or mean.number == 0 or not inherited[name]:
            continue
        if not broadcasts(mean.shape, free.shape):
            continue
        inside = {unknowns[p].node: latent.values[p] for p in inherited[name] if p in latent.values}
        # Measured from one another, as the steps of a walk would be, they would lose sparsity.
        if 2 * sum(node.size for node in inside) <= free.size == unknowns[name].node.size:
            (shift,) = g.substitute([mean], {**inside, **model.data_bindings()})
            if affine_nodes(g.toposort([shift]), latent.owners).get(shift, True):
                inverses = latent.inverses | {free: latent.inverses[free] - mean}
                latent = replace(latent.substituted({free: free + shift}), inverses=inverses)
    return latent


def random_effects(model: Model) -> set[str]:
    """The Gaussian unknowns whose distribution has parameters. The others are fixed effects."""
    if (latent := select(model, ())) is None:
        return set()
    inherited = parents_of(model)
    outcomes = {name: term for name, term in latent.terms.items() if name not in model.unknowns}
    roles = _Roles(model, latent.owners, outcomes, inherited)
    return {
        name
        for name in roles.names(roles.effects)
        if inherited[name] or model.unknowns[name].node.size >= _FEWEST_EFFECTS
    }


def parents_of(model: Model) -> dict[str, list[str]]:
    """For each unknown, the others that its prior reads, in the order of declaration."""
    sources = {name: v.node for name, v in model.unknowns.items()}
    priors = {(n, i): p for n, v in model.unknowns.items() for i, p in enumerate(v.parameters)}
    found: dict[str, set[str]] = {name: set() for name in sources}
    for (name, _), read in parents(priors, sources).items():
        found[name] |= read
    ranks = {name: rank for rank, name in enumerate(sources)}
    return {name: sorted(read, key=ranks.__getitem__) for name, read in found.items()}


_Form = tuple[g.Node, g.Node, g.Node]  # a free coordinate, the value, and the log Jacobian


def _gaussian_form(unknown: Variable) -> _Form | None:
    """The unknown in coordinates in which its own prior is normal or flat, if it has such."""
    if unknown.discrete or unknown.term is None:
        return None
    support = unknown.dist.support
    free = g.placeholder(support.free_shape(unknown.shape), unknown.name)
    value, log_jacobian = support.constrain(free)
    if not free.size or g.placeholders([value]) != [free]:
        return None
    if value is free:  # its own placeholder serves, and saves rebuilding the graph
        free = value = unknown.node
    (term,) = g.substitute([unknown.term], {unknown.node: value})
    found = degrees([term, log_jacobian, value], {free: 1})
    is_gaussian = found[term] == 2 or (found[term] == 0 and found[value] == 1)
    return (free, value, log_jacobian) if is_gaussian and found[log_jacobian] <= 1 else None


def _walled_form(unknown: Variable, model: Model) -> _Form | None:
    """A uniform prior on a series or a field counts as flat, if factors make that Gaussian."""
    if uniform_range(unknown) is not None and _is_tied(unknown.node, _factor_terms(model)):
        return unknown.node, unknown.node, g.as_node(0.0)
    return None


def _factor_terms(model: Model) -> list[g.Node]:
    return [term for name, term in model.terms.items() if name in model.factors]


def _closed(
    model: Model, forms: dict[str, _Form], inherited: dict[str, list[str]]
) -> dict[str, _Form]:
    """Without the unknowns that a prior reads other than as the mean of a chosen one."""
    forms = dict(forms)
    for name in reversed(list(model.unknowns)):
        inside = [parent for parent in inherited[name] if parent in forms]
        if inside and not (name in forms and _is_quadratic(model, name, inside, forms)):
            kept: list[str] = []
            for parent in sorted(inside, key=lambda parent: -forms[parent][0].size):
                if name in forms and _is_quadratic(model, name, [*kept, parent], forms):
                    kept.append(parent)
                else:
                    del forms[parent]
    return forms


def _is_quadratic(model: Model, name: str, inherited: list[str], forms: dict[str, _Form]) -> bool:
    together = [name, *inherited]
    bindings = {model.unknowns[each].node: forms[each][1] for each in together}
    (term,) = g.substitute([model.terms[name]], bindings)
    return degrees([term], {forms[each][0]: 1 for each in together})[term] <= 2


class _Roles:
    """What the chosen unknowns do in the terms. A set of them is an integer, with a bit for each.

    Attributes:
        reads: The set that each node reads, if it reads any.
        effects: Those that are scaled by another unknown, or tied together.
        obstacles: A few that alone keep the terms from being quadratic, or the predictors linear.
        multipliers: Those, too many to be obstacles, that multiply still more of the others.
    """

    def __init__(
        self,
        model: Model,
        owners: dict[g.Node, str],
        terms: dict[str, g.Node],
        inherited: dict[str, list[str]],
    ) -> None:
        self._owners = list(owners.items())
        self.reads = {free: 1 << rank for rank, free in enumerate(owners)}
        self.effects = self.obstacles = self.multipliers = self._bent = 0
        order = g.toposort(terms.values())
        self._unknown = g.dependents(order, (v.node for v in model.unknowns.values()))
        self._affine, self._homogeneous = set(owners), set(owners)
        for node in order:
            if varying := [arg for arg in node.args if arg in self.reads]:
                self._visit(node, varying)
        for free, name in owners.items():
            unknown = model.unknowns[name]
            is_level = not unknown.dist.proper or uniform_range(unknown) is not None
            ties = _factor_terms(model) if is_level else [model.terms[name]]
            if unknown.fills is None and (inherited[name] or _is_tied(unknown.node, ties)):
                self.effects |= self.reads[free]
        if not self._bent & self.effects and self.size(self._bent) <= _FEW:
            self.obstacles |= self._bent

    def _visit(self, node: g.Node, varying: list[g.Node]) -> None:
        reads = 0
        for arg in varying:
            reads |= self.reads[arg]
        self.reads[node] = reads
        affine = [arg for arg in varying if arg in self._affine]
        is_series = (
            node.op in (ops.CUMSUM, ops.SCAN) and max(a.size for a in varying) >= _FEWEST_STEPS
        )
        if is_linear(node, self.reads):
            if len(affine) == len(varying):
                self._note_affine(node, varying)
                self.effects |= reads if is_series else 0
        elif node.op in _SCALINGS and len(varying) == 2:
            # In exp(v) * z, v is a scale, however Gaussian its prior.
            lesser, other = sorted(
                varying, key=lambda a: (self.size(self.reads[a]), a in self._affine)
            )
            few, many = self.reads[lesser], self.reads[other]
            if few != many and self.size(few) <= _FEW:
                self.obstacles |= few
            elif not few & many:
                self.multipliers |= few
                self.effects |= many if self._is_scalable(other) else 0
        elif node.op is not ops.SQUARE and not node.op.jumps:
            for arg in affine:
                self._bent |= self.reads[arg]

    def _note_affine(self, node: g.Node, varying: list[g.Node]) -> None:
        self._affine.add(node)
        fixed = [arg for arg in node.args if arg not in self.reads]
        if node.op in _SCALINGS and self._is_scalable(varying[0]) and fixed[0] in self._unknown:
            self.effects |= self.reads[node]
        is_shifted = bool(fixed) and node.op in (ops.ADD, ops.SUBTRACT)
        if not is_shifted and self._homogeneous.issuperset(varying):
            self._homogeneous.add(node)

    def _is_scalable(self, node: g.Node) -> bool:
        """Whether a factor on `node` scales unknowns, and not their distance from the data."""
        return node in self._homogeneous and node.core.size >= _FEWEST_EFFECTS

    def _members(self, bits: int) -> Iterable[tuple[g.Node, str]]:
        return (pair for rank, pair in enumerate(self._owners) if bits >> rank & 1)

    def names(self, bits: int) -> list[str]:
        return [name for _, name in self._members(bits)]

    def size(self, bits: int) -> int:
        return sum(free.size for free, _ in self._members(bits))


def _is_tied(free: g.Node, terms: list[g.Node]) -> bool:
    """Whether a Gaussian term combines different entries of a long unknown."""
    if free.size < _FEWEST_STEPS:
        return False
    found = degrees(terms, {free: 1})
    return any(
        node.op in (ops.SLICE, ops.GATHER) and found[node] == 1
        for node in g.toposort(term for term in terms if found[term] == 2)
    )
