"""The `m` of a model function, which checks each declaration as it is made."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import graph as g
from ..distributions import (
    AutoRegressive,
    Distribution,
    GaussianProcess,
    GaussianRandomWalk,
    MarkovChain,
    Normal,
)
from ..distributions.borrowing import mended
from ..distributions.supports import Interval
from ..doubts import Doubt
from ..errors import ModelError
from ..graph.reading import listening
from . import missing as gaps_in
from .alignment import Alignment, Placed
from .axes import Marks
from .calls import Labels
from .data import broadcasts, check_fits, in_declared_order, placed_parameters, read_data
from .dimensions import Dimensions, Dims, as_dims, as_shape, check_name
from .display import MOST_ROWS
from .names import DataNames
from .screening import Screening, Sources
from .variable import Kind, Variable, weighted
from .weights import batch_of, checked_weights, read_weights

MAX_VARIABLES = 10_000
_SEQUENCES = (AutoRegressive, GaussianRandomWalk, MarkovChain)
_MOST_DOUBTS = 5  # about labels; a loop could raise one on every pass


class Builder:
    """The `m` of a model function, which collects its declarations and checks each one.

    Examples
    --------
    >>> @bm.model
    ... def coin(m, heads):
    ...     p = m.prior("p", bm.Beta(1, 1))
    ...     m.deterministic("odds", p / (1 - p))
    ...     m.observe("heads", bm.Binomial(10, p), heads)
    >>> list(coin(7).variables)
    ['p', 'odds', 'heads']
    """

    def __init__(self, sources: Sources, dimensions: Dimensions, fitted_columns: Labels) -> None:
        self._variables: dict[str, Variable] = {}
        self._dimensions = dimensions
        self._screening = Screening(sources)
        self._names = DataNames()
        self._alignment = Alignment(dimensions, fitted_columns)
        self._open = True

    def prior(
        self, name: str, dist: Distribution, *, shape: Any = None, dims: Dims = None
    ) -> g.Node:
        """Declare an unknown: a parameter, a random effect or a latent variable.

        Parameters
        ----------
        name : str
            Its name in the results.
        dist : Distribution
            Its prior, whose parameters may depend on earlier unknowns.
        shape : int or tuple of int, optional
            Its whole shape, against which `dist` broadcasts. By default that of `dims`, or else
            that of `dist`.
        dims : str or tuple of str, optional
            A name for each axis; see `coords` and `index`.

        Returns
        -------
        symbolic array
            The unknown, on its natural scale, for use in NumPy expressions.

        Examples
        --------
        >>> @bm.model
        ... def effects(m):
        ...     tau = m.prior("tau", bm.HalfNormal(1))
        ...     m.prior("u", bm.Normal(0, tau), shape=8)
        >>> effects().simulate(100, seed=1)["u"].shape
        (1, 100, 8)
        """
        with self._declaring(name):
            _check_distribution(dist)
            dist.require_valid()
            if not dist.has_density:
                raise ModelError(f"a {dist.family} has no density, so it can only be observed")
            full = self._shape(dist, dims) if shape is None else as_shape(shape)
            dist = dist.for_shape(full)
            check_fits(dist, full, "the unknown has shape")
            dist, _, top = self._aligned(name, dist, dims, g.zeros(full))
            dist = self._screening.screened(dist)[0]
            if isinstance(dist, GaussianProcess) and dist.is_singular:
                weights = (*full[:-1], dist.features().sd.size)
                value = dist.combination(self.prior(f"{name}_weights", Normal(), shape=weights))
                variable = self._add(name, "deterministic", dist.mean + value, dims, process=dist)
            else:
                variable = self._unknown(name, dist, full, dims)
            return self._carrying(name, variable.node, top)

    def observe(
        self,
        name: str,
        dist: Distribution,
        data: Any,
        *,
        dims: Dims = None,
        missing: str = "error",
        weights: Any = None,
    ) -> g.Node:
        """Declare that `data` follow `dist`, which adds their terms to the log likelihood.

        Parameters
        ----------
        name : str
            The outcome's name in the results.
        dist : Distribution
            Its distribution, which broadcasts against the data.
        data : array_like or None
            The observations. None leaves the outcome to be predicted.
        dims : str or tuple of str, optional
            A name for each axis.
        missing : {"error", "drop", "impute"}
            What to do with missing data: NaN, None, pd.NA and masked entries. "impute" makes them
            an unknown called ``name + "_missing"``.
        weights : array_like, optional
            They multiply the terms of the log likelihood, so that a row of weight 2 counts as two
            such rows. Predictions do not depend on them.

        Returns
        -------
        symbolic array
            The outcome's values, with any that are imputed in place.

        Examples
        --------
        >>> @bm.model
        ... def readings(m, y):
        ...     mu = m.prior("mu", bm.Normal(0, 10))
        ...     m.observe("y", bm.Normal(mu, 1), y, missing="impute")
        >>> list(readings([1.2, np.nan, 0.7]).unknowns)
        ['mu', 'y_missing']
        """
        with self._declaring(name):
            _check_distribution(dist)
            if not isinstance(missing, str) or missing not in gaps_in.POLICIES:
                raise ModelError(f'missing must be "error", "drop" or "impute", not {missing!r}')
            if data is None:
                return self._to_predict(name, dist, dims, weights)
            given = read_data(in_declared_order(data, dims, self._alignment))
            dist = dist.for_shape(given.shape)
            check_fits(dist, given.shape, "the data have shape")
            weights = read_weights(weights, dist, given.shape)
            dist, (ordered, weights), top = self._aligned(name, dist, dims, given, weights)
            if ordered is not given:
                dims = self._named_by_labels(dims, top)
            values = ordered.value
            gaps = gaps_in.find_gaps(dist, values, missing)
            weights = checked_weights(weights, dist, values.shape, gaps)
            if gaps is not None:
                result = self._observe_with_gaps(name, dist, values, dims, gaps, missing, weights)
            else:
                values = _checked_data(dist, values)
                dist, node = self._screening.screened(dist)[0], self._input(name, values.shape)
                self._add(name, "observed", node, dims, dist=dist, data=values, weights=weights)
                result = g.typed_like(node, data)
            return self._carrying(name, result, top)

    def deterministic(self, name: str, expr: Any, *, dims: Dims = None) -> g.Node:
        """Keep a derived quantity in the results.

        Parameters
        ----------
        name : str
            Its name in the results.
        expr : array_like
            An expression in unknowns and data.
        dims : str or tuple of str, optional
            A name for each axis.

        Returns
        -------
        symbolic array
            The same expression.

        Examples
        --------
        >>> @bm.model
        ... def decay(m):
        ...     rate = m.prior("rate", bm.Gamma(2, 1))
        ...     m.deterministic("half_life", np.log(2) / rate)
        >>> list(decay().simulate(seed=1))
        ['rate', 'half_life']
        """
        with self._declaring(name):
            node, top = self._expression(name, expr, dims)
            self._add(name, "deterministic", node, dims)
            return self._carrying(name, node, top)

    def factor(self, name: str, log_weight: Any) -> None:
        """Add a term to the log likelihood, as Stan's ``target +=`` or PyMC's ``Potential`` does.

        `Model.simulate` does not apply it, and warns.

        Parameters
        ----------
        name : str
            The term's name.
        log_weight : array_like
            An expression, which is summed over its elements. −inf rules a point out.

        Examples
        --------
        >>> @bm.model
        ... def lamp(m):  # still burning after 3 years
        ...     rate = m.prior("rate", bm.HalfFlat())
        ...     m.factor("survived", bm.Exponential(rate).log_survival(3))
        >>> lamp().log_density({"rate": 0.5})
        -1.5
        """
        with self._declaring(name):
            node = self._screening.log_weight(self._expression(name, log_weight, None)[0])
            self._add(name, "factor", node, None, term=node)

    def coords(self, **labels: Any) -> None:
        """Label the positions along dimensions, for use in ``dims=`` and in the results.

        Parameters
        ----------
        **labels : array_like
            The distinct labels of each dimension, by its name.

        Examples
        --------
        >>> @bm.model
        ... def schools(m):
        ...     m.coords(school=["Alder", "Birch"])
        ...     m.prior("effect", bm.Normal(0, 1), dims="school")
        >>> schools().simulate(100, seed=1)["effect"].sel(school="Birch").shape
        (1, 100)
        """
        for dim, positions in labels.items():
            self._check_dimension(dim)
            self._dimensions.declare(dim, positions)
            self._alignment.labelled_by(dim, positions)

    def index(self, dim: str, labels: Any) -> np.ndarray:
        """Code a column of group labels as integers, and label a dimension with the groups.

        The order is that of an earlier `coords`, or of a categorical column, or else sorted. In a
        prediction, new data are coded as the fitted data were.

        Parameters
        ----------
        dim : str
            The name of the dimension.
        labels : array_like
            The group of each row.

        Returns
        -------
        numpy.ndarray
            The position along `dim` of each row's group, from 0.

        Examples
        --------
        >>> @bm.model
        ... def radon(m, county, y):
        ...     group = m.index("county", county)
        ...     level = m.prior("level", bm.Normal(0, 1), dims="county")
        ...     m.observe("y", bm.Normal(level[group], 1), y)
        >>> radon(["Cook", "Anoka", "Cook"], [0.3, 1.1, 0.6]).coords["county"].tolist()
        ['Anoka', 'Cook']
        """
        self._check_dimension(dim)
        codes = self._dimensions.index(dim, labels)
        self._names.remember(dim, codes)
        self._alignment.axes.coded(dim, labels, codes)
        return codes

    if not TYPE_CHECKING:  # or a type checker would accept any attribute

        def __getattr__(self, name: str) -> Any:
            raise AttributeError(
                f"the builder m has no {name!r}. It has prior, observe, deterministic, factor, "
                "coords and index, as in m.prior('mu', bm.Normal(0, 1))."
            )

    def _finish(self) -> dict[str, Variable]:
        """Write the densities. Leaving them to the end lets a runaway loop be refused sooner."""
        finished = {}
        for name, variable in self._variables.items():
            with _naming(name), g.size_limit():
                finished[name] = variable.with_term()
                if variable.kind == "prior" and type(variable.dist.support) is not Interval:
                    # A support that cannot hold an unknown says so now, not when sampling starts.
                    support = variable.dist.support
                    support.constrain(g.placeholder(support.free_shape(variable.shape)))
        return finished

    def _to_predict(self, name: str, dist: Distribution, dims: Dims, weights: Any) -> g.Node:
        dist.require_valid()
        shape = self._shape(dist, dims)
        dist = dist.for_shape(shape)
        check_fits(dist, shape, "dims give the shape")
        # Weights of the fitted rows say nothing about new ones, and need not fit them.
        fits = broadcasts(np.shape(weights), batch_of(dist, shape))
        weights = checked_weights(read_weights(weights if fits else None, dist, shape), dist, shape)
        dist, _, top = self._aligned(name, dist, dims, g.zeros(shape))
        dist, node = self._screening.screened(dist)[0], self._input(name, shape)
        self._add(name, "observed", node, dims, dist=dist, weights=weights)
        return self._carrying(name, node, top)

    def _aligned(
        self, name: str, dist: Distribution, dims: Dims, value: g.Node, *by_member: g.Node
    ) -> tuple[Distribution, list[g.Node], list[Marks]]:
        """A variable's distribution, and its value and weights, with labelled data in order."""
        names = _given_dims(dims, value.ndim)
        if self._alignment.is_idle(value.ndim):
            return dist, [value, *by_member], self._alignment.settle(name, [], names)[1]
        params, split = placed_parameters(dist, value.shape), len(batch_of(dist, value.shape))
        placed: list[Placed] = [*params.values(), (value, range(value.ndim))]
        placed += [(node, range(split - node.ndim, split)) for node in by_member]
        nodes, top = self._alignment.settle(name, placed, names)
        new = {old: node for (old, _), node in zip(placed, nodes, strict=True)}
        if any(new[node] is not node for node, _ in params.values()):
            arrays = {key: new[node] for key, node in dist.fixed_arrays.items()}
            dist = dist.with_fixed_arrays(arrays).with_params(new.__getitem__)
        return dist, nodes[len(params) :], top

    def _named_by_labels(self, dims: Dims, top: list[Marks]) -> Dims:
        """Data that were put in the order of a dimension lie along it, and results must say so."""
        names = list(_given_dims(dims, len(top)))
        if dims is not None and len(as_dims(dims)) != len(top):
            return dims
        for axis, marks in enumerate(top):
            if names[axis] is None and (dim := self._alignment.dim_along(marks)) not in names:
                names[axis] = dim
        return names

    def _carrying(self, name: str, node: g.Node, top: list[Marks]) -> g.Node:
        variable = self._variables[name]
        if node.shape:
            self._alignment.declared(node, variable.dims, top, variable.kind)
        return node

    def _observe_with_gaps(
        self,
        name: str,
        dist: Distribution,
        data: np.ndarray,
        dims: Dims,
        gaps: gaps_in.Gaps,
        policy: str,
        weights: np.ndarray | None,
    ) -> g.Node:
        dropped = gaps.absent & (policy == "drop")
        dist, invalid = mended(dist, dropped)
        data = _checked_data(dist, data)
        dist, undefined = self._screening.screened(dist, ~dropped if policy == "drop" else None)
        undefined = undefined | invalid
        node = self._input(name, data.shape)
        if policy == "drop":
            values, term = g.where(gaps.elements, np.nan, node), gaps_in.seen_term(dist, node, gaps)
        else:
            values, term = self._impute(name, dist, node, data, gaps)
        if weights is not None:
            term = weighted(term, weights if gaps.partial.any() else weights[~gaps.absent])
        fields = {"dist": dist, "term": term, "data": data, "weights": weights}
        if undefined.any():
            fields["undefined"] = undefined
        if not gaps.partial.any():
            fields["term_dims"] = self._name_axes(name, term.shape, f"{name}_observed")
        self._add(name, "observed", node, dims, **fields)
        return values

    def _impute(
        self, outcome: str, dist: Distribution, node: g.Node, data: np.ndarray, gaps: gaps_in.Gaps
    ) -> tuple[g.Node, g.Node]:
        """Declare the gaps as an unknown. Returns the completed outcome and its term."""
        name = f"{outcome}_missing"
        self._check_unused(name)
        members = gaps.elements if gaps.partial.any() else gaps.absent
        positions = [", ".join(map(str, position)) for position in np.argwhere(members)]
        dim = f"{name}_at"
        self.coords(**{dim: np.flatnonzero(members) if members.ndim == 1 else positions})
        if not gaps.partial.any():
            shape = (len(positions), *dist.event_shape)
            dims = (dim, *[None] * len(dist.event_shape))
            unknown = self._unknown(name, dist.select(members), shape, dims, fills=outcome)
            return gaps_in.fill(node, gaps, unknown.node), gaps_in.seen_term(dist, node, gaps)
        prior = gaps_in.reference_prior(data, gaps)
        unknown = self._unknown(name, prior, (len(positions),), dim, fills=outcome, stand_in=True)
        values = gaps_in.fill(node, gaps, unknown.node)
        reference = gaps_in.by_member(prior.log_density(unknown.node), gaps)
        return values, dist.log_density(values) - reference

    def _unknown(
        self, name: str, dist: Distribution, shape: g.Shape, dims: Dims, **fields: Any
    ) -> Variable:
        node = self._input(name, shape)
        return self._add(name, "prior", node, dims, dist=dist, **fields)

    def _add(self, name: str, kind: Kind, node: g.Node, dims: Dims, **fields: Any) -> Variable:
        names = self._name_axes(name, node.shape, dims)
        if fields.get("term") is not None:
            fields.setdefault("term_dims", names[: fields["term"].ndim])
        if isinstance(fields.get("dist"), _SEQUENCES):
            self._dimensions.sequences.setdefault(names[-1], name)
        if len(self._variables) < MOST_ROWS:
            read = list(fields["dist"].params.values()) if "dist" in fields else [node]
            read += [] if fields.get("weights") is None else [g.constant(fields["weights"])]
            fields["data_names"] = self._names.under(read)
        self._variables[name] = Variable(name, kind, node, names, **fields)
        return self._variables[name]

    def _input(self, name: str, shape: g.Shape) -> g.Node:
        node = g.placeholder(shape, name)
        self._screening.admit(node)
        return node

    def _shape(self, dist: Distribution, dims: Dims) -> g.Shape:
        return dist.shape if dims is None else self._dimensions.shape_of(dims, dist.shape)

    def _name_axes(self, name: str, shape: g.Shape, dims: Dims) -> tuple[str, ...]:
        names = self._dimensions.name_axes(name, shape, dims)
        for dim in names:
            if dim == name:
                raise ModelError(_clash(dim))
            self._check_dimension(dim)
        return names

    def _expression(self, name: str, value: Any, dims: Dims) -> tuple[g.Node, list[Marks]]:
        if value is None or isinstance(value, Distribution):
            raise ModelError(f"expected a number, an array or an expression, not {value!r}")
        node = g.as_node(value)
        names = _given_dims(dims, node.ndim)
        (node,), top = self._alignment.settle(name, [(node, range(node.ndim))], names)
        self._screening.check(node)
        return node, top

    def _declaring(self, name: str) -> AbstractContextManager[None]:
        self._check_open()
        self._check_unused(check_name(name, "variable"))
        if g.is_inside_step():
            raise ModelError(
                f"{name!r} is declared inside the step of a bm.scan, which is traced once, so it "
                "would be one variable for all steps. Declare an array before the scan and pass "
                "it in xs; return from the step whatever is to be observed or kept."
            )
        if len(self._variables) >= MAX_VARIABLES:
            raise ModelError(
                f"the model has more than {MAX_VARIABLES:,} variables. A Python loop declares new "
                "ones on every pass: vectorise it into one array, or write a recursion with "
                "bm.scan."
            )
        return _naming(name)

    def _check_open(self) -> None:
        if not self._open:
            raise ModelError(
                "this model is finished and cannot change. Make every declaration inside the "
                "model function."
            )

    def _check_unused(self, name: str) -> None:
        if name in self._variables:
            raise ModelError(
                f"the name {name!r} is declared twice. Give each variable its own name; in a "
                f'loop, number them as in f"{name}_{{i}}", or declare one array with shape=.'
            )
        if name in self._dimensions.lengths:
            raise ModelError(_clash(name))

    def _check_dimension(self, dim: str) -> None:
        self._check_open()
        if check_name(dim, "dimension") in self._variables:
            raise ModelError(_clash(dim))


class Collected(NamedTuple):
    variables: dict[str, Variable]
    columns: dict[str, np.ndarray]
    doubts: tuple[Doubt, ...]


def collect(
    declare: Callable[[Builder], Any], builder: Builder, arguments: Mapping[str, Any]
) -> Collected:
    """What `declare` declares on a new builder, which then takes no more."""
    try:
        alignment = builder._alignment
        alignment.axes.given(list(arguments.values()))
        with listening(alignment.axes):
            declare(builder)
        alignment.check_late_labels()
        doubts = (*builder._dimensions.doubts(), *list(alignment.doubts.values())[:_MOST_DOUBTS])
        return Collected(builder._finish(), alignment.columns, doubts)
    finally:
        builder._open = False


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        add_name(error, repr(name))
        raise


def add_name(error: ModelError, name: str) -> None:
    """Start the message with the variable's name, once."""
    if not hasattr(error, "variable"):
        error.args = (f"in {name}: {error}",)
        vars(error)["variable"] = name


def _given_dims(dims: Dims, ndim: int) -> tuple[str | None, ...]:
    """A wrong number of them is refused when the axes are named."""
    names = () if dims is None else as_dims(dims)
    return names if len(names) == ndim else (None,) * ndim


def _checked_data(dist: Distribution, data: np.ndarray) -> np.ndarray:
    dist.require_valid()
    return g.constant(dist.check_data(data)).value


def _clash(name: str) -> str:
    return f"{name!r} names both a variable and a dimension. Rename one of them."


def _check_distribution(dist: Any) -> None:
    if isinstance(dist, type) and issubclass(dist, Distribution):
        raise ModelError(f"{dist.__name__} needs its parameters: write {dist.__name__}(...)")
    if not isinstance(dist, Distribution):
        raise ModelError(
            f"expected a distribution such as bm.Normal(0, 1), but got {type(dist).__name__}. "
            "The order is the name, the distribution, then any data; to add a distribution, "
            "subclass bm.Distribution."
        )
