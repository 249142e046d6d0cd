"""One declared quantity of a model."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np

from ..graph import Node, Shape, times

Kind = Literal["prior", "observed", "deterministic", "factor"]


@dataclass(frozen=True, eq=False)
class Variable:
    """An unknown, an outcome, a derived quantity or a factor."""

    name: str
    kind: Kind
    #: A placeholder for the value of an unknown or an outcome; otherwise the expression.
    node: Node
    dims: tuple[str, ...]
    #: A `Distribution`; None for a deterministic or a factor.
    dist: Any = None
    #: The pointwise log density, in the placeholders of this variable and earlier ones.
    term: Node | None = None
    term_dims: tuple[str, ...] = ()
    #: An outcome's values, with NaN where they are missing; None if it is only to be predicted.
    data: np.ndarray | None = None
    #: The members of an outcome's batch whose covariates are missing, which have no prediction.
    undefined: np.ndarray | None = None
    #: For an imputed unknown, the outcome whose gaps it fills.
    fills: str | None = None
    #: Its prior is only a reference density, which the outcome's term divides out again.
    stand_in: bool = False
    #: For a deterministic, the `GaussianProcess` in a basis that it was declared to follow.
    process: Any = None
    #: What multiplies the term of each member of an outcome's batch; None if that is 1 throughout.
    weights: np.ndarray | None = None
    #: The user's names for the arrays that it is the first to read, for display.
    data_names: Mapping[Node, str] = field(default_factory=dict)

    @property
    def shape(self) -> Shape:
        return self.node.shape

    @property
    def discrete(self) -> bool:
        return self.dist is not None and self.dist.support.discrete

    @property
    def parameters(self) -> list[Node]:
        return [] if self.dist is None else list(self.dist.params.values())

    @property
    def term_weights(self) -> np.ndarray | None:
        """The weights of the members that have a term, where those are whole or wholly missing."""
        if self.weights is None or self.data is None or not np.isnan(self.data).any():
            return self.weights
        return self.weights[~np.isnan(self.data).reshape(*self.weights.shape, -1).all(axis=-1)]

    @property
    def pointwise_term(self) -> Node | None:
        """The term, or for a process each point's given the others."""
        if self.term is None or not hasattr(self.dist, "log_density_given_others"):
            return self.term
        is_whole = self.data is not None and not np.isnan(self.data).any()
        return self.dist.log_density_given_others(self.node) if is_whole else self.term

    def with_term(self) -> Self:
        """This variable with its log density, if it has one and that is not written yet."""
        has_value = self.kind == "prior" or self.data is not None
        if self.term is not None or not has_value or not self.dist.has_density:
            return self
        term = weighted(self.dist.log_density_inside(self.node), self.weights)
        by_point = hasattr(self.dist, "log_density_given_others")
        return replace(self, term=term, term_dims=self.dims[: term.ndim + by_point])

    def labels(self, coords: Mapping[str, np.ndarray], shape: Shape | None = None) -> list[str]:
        """A name for each element; by number, if they are laid out in another `shape`."""
        if shape is None or shape == self.shape:
            axes = [coords.get(dim, range(n)) for dim, n in zip(self.dims, self.shape, strict=True)]
        else:
            axes = [range(n) for n in shape]
        entries = (", ".join(map(str, entry)) for entry in itertools.product(*axes))
        return [f"{self.name}[{entry}]" if axes else self.name for entry in entries]

    def typed(self, values: np.ndarray) -> np.ndarray:
        """Values as users receive them: integers if discrete, unless some have no such form."""
        if self.discrete and (np.abs(values) < 2**63).all():
            return values.astype(np.int64)
        return values


def weighted(term: Node, weights: np.ndarray | None) -> Node:
    """A weight of zero removes a term, even one that is −inf."""
    return term if weights is None else times(weights, term)
