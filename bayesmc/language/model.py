"""A declared model: its variables, and its density on the natural scale."""

from __future__ import annotations

import dataclasses
import pickle
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import graph as g
from ..arguments import Seed, count, generator
from ..doubts import warn
from ..errors import ModelError
from ..graph.packing import Portable, Spare
from ..keywords import naming_our_keywords
from . import display, recognition, simulation
from .declaration import Declaration, Labels
from .dimensions import preview, same_labels
from .simulation import Draws
from .values import by_label
from .variable import Variable

if TYPE_CHECKING:
    import xarray


class Model(Declaration, Portable):
    """What a function under `@bm.model` declared. It is immutable, and owns a copy of its data.

    Print it to see its variables. It is made by calling the model function, and not by its
    constructor.

    Attributes
    ----------
    name : str
        That of the model function.
    unknowns : mapping
        Has the name of each unknown as a key, in the order of declaration.
    coords : mapping
        The labels of each dimension that has them.
    warnings : tuple of str
        What is doubtful about the data.

    Examples
    --------
    >>> @bm.model
    ... def coin(m, heads):
    ...     m.observe("heads", bm.Binomial(10, m.prior("p", bm.Beta(1, 1))), heads)
    >>> model = coin(7)
    >>> model.name, list(model.unknowns)
    ('coin', ['p'])
    """

    #: Where the layers above keep what they have built from this model, for as long as it lives.
    cache: dict[Any, Any]
    _indexed: Labels
    _recode: Callable[[Labels], Model] | None

    def __init__(
        self,
        name: str,
        variables: Mapping[str, Variable],
        coords: Labels,
        indexed: Labels | None = None,
        recode: Callable[[Labels], Model] | None = None,
    ) -> None:
        """`recode` declares the model again, with other labels for the `indexed` dimensions."""
        vars(self).update(
            name=name,
            variables=MappingProxyType(dict(variables)),
            coords=MappingProxyType(dict(coords)),
            cache={},
            _indexed=indexed or {},
            _recode=recode if recode is None or isinstance(recode, Spare) else Spare(recode),
        )

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("a Model cannot change; call the model function again for a new one")

    def __getstate__(self) -> tuple[Any, ...]:
        """The declaration alone. What was compiled or planned from it is made again."""
        return self.name, dict(self.variables), dict(self.coords), self._indexed, self._recode

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        Model.__init__(self, *state)
        for array in [*self.coords.values(), *(v.data for v in self.variables.values())]:
            if array is not None:
                array.flags.writeable = False

    def __copy__(self) -> Model:
        return self

    def __deepcopy__(self, memo: Any) -> Model:
        return self

    __repr__ = display.as_text
    _repr_html_ = display.as_html

    # For users.

    def log_density(self, values: Mapping[str, Any]) -> float:
        """The joint log density of unknowns and data, with every constant and no Jacobian.

        Parameters
        ----------
        values : mapping
            A value for each unknown, by name, on its natural scale.

        Returns
        -------
        float
            The log prior plus the log likelihood; −inf outside the support.

        Examples
        --------
        >>> @bm.model
        ... def waiting(m, y):
        ...     m.observe("y", bm.Exponential(m.prior("rate", bm.Exponential(1))), y)
        >>> waiting([2, 3]).log_density({"rate": 1})
        -6.0
        """
        inputs = self._point(values)
        if self.is_off_support(inputs):
            return -np.inf
        total = 0.0
        # Priors go first, so that a user's function never sees a value that they rule out.
        for terms in map(self._terms_of, (self.unknowns, [*self.observed, *self.factors])):
            total += sum(float(term.sum()) for term in g.evaluate_batch(terms, inputs))
            if not total > -np.inf:
                return -np.inf
        return total

    def grad_log_density(self, values: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """The gradient of `log_density`, on the natural scale.

        Parameters
        ----------
        values : mapping
            A value for each unknown, by name.

        Returns
        -------
        dict
            An array for each continuous unknown, of its shape; NaN outside the support.

        Examples
        --------
        >>> @bm.model
        ... def waiting(m, y):
        ...     m.observe("y", bm.Exponential(m.prior("rate", bm.Exponential(1))), y)
        >>> print(waiting([2, 3]).grad_log_density({"rate": 1})["rate"])  # 2 / rate - 6
        -4.0
        """
        if self.log_density(values) == -np.inf:
            return {name: np.full(node.shape, np.nan) for name, node in self._gradient.items()}
        results = g.evaluate_batch(list(self._gradient.values()), self._point(values))
        return {name: result[0, ...] for name, result in zip(self._gradient, results, strict=True)}

    @naming_our_keywords
    def simulate(self, draws: int = 1000, *, seed: Seed = None) -> xarray.Dataset:
        """Draw every variable from the prior and the prior predictive distribution.

        Parameters
        ----------
        draws : int
            How many independent draws.
        seed : int or numpy.random.Generator, optional
            Fixes the random numbers.

        Returns
        -------
        xarray.Dataset
            Each variable with the axes ``(chain, draw, ...)``, as one chain. Observed data give
            only their shapes.

        Examples
        --------
        >>> @bm.model
        ... def coin(m, heads=None):
        ...     m.observe("heads", bm.Binomial(10, m.prior("p", bm.Beta(1, 1))), heads)
        >>> print(coin().simulate(4000, seed=1)["heads"].values.mean().round())
        5.0
        """
        import xarray

        n = count("draws", draws)
        values = simulation.draw_joint(self, generator(seed), n)
        warn(*simulation.doubts(self, values, n))
        arrays = {
            name: (("chain", "draw", *variable.dims), values[name][None])
            for name, variable in self.variables.items()
        }
        return xarray.Dataset(arrays, {"chain": [0], "draw": np.arange(n), **self.coords})

    # Structure.

    @property
    def fingerprint(self) -> str:
        """A digest of the structure and the data, the same in every process.

        It is never cached: the data that a user's function reads can change under the model.
        """
        return recognition.fingerprint(self)

    def aligned(self, fitted: Mapping[str, Any]) -> Model:
        """This model with its groups coded as in a fit whose coordinates are `fitted`."""
        labels = {dim: np.asarray(fitted[dim]) for dim in self._indexed if dim in fitted}
        model = self
        if self._recode and not all(same_labels(labels[d], self.coords[d]) for d in labels):
            try:
                again = self._recode(self._indexed)
            except pickle.PickleError as error:
                raise ModelError(
                    f"the new data must be coded with the fitted labels of {', '.join(labels)}, "
                    f"but the function {self.name} did not come through pickling ({error}). "
                    "Call it again in this process."
                ) from None
            if again.fingerprint != self.fingerprint:
                raise ModelError(
                    f"the new data must be coded with the fitted labels of {', '.join(labels)}, "
                    f"but something that {self.name} reads has changed since it was called. "
                    "Call it again just before predicting."
                )
            model = self._recode(labels)
        for unknown in model.unknowns.values():
            for dim in unknown.dims if unknown.fills is None else ():
                own = model.coords.get(dim)
                if own is not None and dim in fitted and not same_labels(own, fitted[dim]):
                    raise ModelError(
                        f"{unknown.name!r} was fitted with the labels "
                        f"{preview(np.asarray(fitted[dim]))} along {dim!r}, but the new model "
                        f"has {preview(own)}. Declare the same labels in the same order, or let "
                        "m.index alone declare them, which codes new data as in the fit."
                    )
        return model

    def with_data(self, data: Mapping[str, np.ndarray]) -> Model:
        """This model with other values for some outcomes. Gaps stay where they were."""
        variables = dict(self.variables)
        for name, values in data.items():
            old = self.observed[name]
            if old.data is not None:
                values = np.where(np.isnan(old.data), np.nan, values)
            variables[name] = dataclasses.replace(old, data=g.constant(values).value).with_term()
        return Model(self.name, variables, self.coords)

    def with_fixed(self, values: Mapping[str, np.ndarray]) -> Model:
        """This model with some unknowns turned into data that have no term of their own."""
        variables = dict(self.variables)
        for name, value in values.items():
            fixed: dict[str, Any] = {"kind": "observed", "data": np.array(value), "term": None}
            variables[name] = dataclasses.replace(variables[name], **fixed)
        return Model(self.name, variables, self.coords)

    # For the layers above. Draws map names to arrays with one leading axis.

    draw_prior = simulation.draw_prior
    draw_predictive = simulation.draw_predictive

    def derive(self, draws: Mapping[str, np.ndarray]) -> Draws:
        """The deterministics at each draw."""
        nodes = [variable.node for variable in self.derivable.values()]
        return dict(zip(self.derivable, self.evaluate(nodes, draws), strict=True))

    def pointwise_log_likelihood(self, draws: Mapping[str, np.ndarray]) -> Draws:
        """The term of each outcome that has data, at each draw."""
        names = [name for name in self.observed if name in self.terms]
        # With the data in place, whatever depends on them alone is worked out once.
        terms = g.substitute(self.pointwise_terms(names), self.data_bindings())
        return dict(zip(names, self.evaluate(terms, draws), strict=True))

    def pointwise_terms(self, names: Iterable[str]) -> list[g.Node]:
        terms = (self.variables[name].pointwise_term for name in names)
        return [term for term in terms if term is not None]

    def require_likelihood(self) -> None:
        """Refuse a model whose likelihood cannot be evaluated."""
        for name in self.simulators:
            if self.observed[name].data is not None:
                raise ModelError(
                    f"{name!r} comes from a Simulator, so the model has no likelihood to "
                    "evaluate. Use bm.abc(model)."
                )

    @cached_property
    def _gradient(self) -> dict[str, g.Node]:
        continuous = {name: v.node for name, v in self.unknowns.items() if not v.discrete}
        total = sum((g.reduce_sum(term) for term in self.terms.values()), start=g.as_node(0.0))
        return dict(zip(continuous, g.gradient(total, list(continuous.values())), strict=True))

    def _terms_of(self, names: Iterable[str]) -> list[g.Node]:
        return [self.terms[name] for name in names if name in self.terms]

    def _point(self, values: Mapping[str, Any]) -> dict[g.Node, np.ndarray]:
        self.require_likelihood()
        self.require_data(self.terms.values())
        return self.inputs({name: value[None] for name, value in self.checked(values).items()})

    def checked(self, values: Mapping[str, Any]) -> Draws:
        """A user's value for each unknown, as arrays. Deterministics among them are ignored."""
        expected = f"The unknowns are {preview(np.array(list(self.unknowns))) or 'none'}."
        if not isinstance(values, Mapping):
            raise ModelError(f"values must be a dict from names to arrays. {expected}")
        for name in values:
            if name not in self.unknowns and name not in self.deterministics:
                raise ModelError(f"{name!r} is not an unknown of this model. {expected}")
        arrays = {}
        for name, unknown in self.unknowns.items():
            if name not in values:
                raise ModelError(f"no value was given for {name!r}. {expected}")
            try:
                arrays[name] = g.constant(by_label(values[name], unknown, self.coords)).value
            except ModelError as error:
                raise ModelError(f"in the value of {name!r}: {error}") from None
            if arrays[name].shape != unknown.shape:
                raise ModelError(
                    f"the value of {name!r} has shape {arrays[name].shape}, but it was declared "
                    f"with shape {unknown.shape}"
                )
            if np.isnan(arrays[name]).any():
                raise ModelError(f"the value of {name!r} holds NaN; give it numbers")
        return arrays
