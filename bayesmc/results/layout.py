"""The names, dimensions and labels of a fit's variables, which outlive the model."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..analysis.data_in_factors import may_hold_data
from ..language.model import Model

if TYPE_CHECKING:
    import xarray

SAMPLE_DIMS = ("chain", "draw")


@dataclass(frozen=True, eq=False)
class Layout:
    """`dims` names every axis of every variable, and `coords` labels some of those names."""

    dims: dict[str, tuple[str, ...]]
    term_dims: dict[str, tuple[str, ...]]  # of each observed variable's log likelihood
    coords: dict[str, np.ndarray]
    unknowns: tuple[str, ...]
    discrete: tuple[str, ...]
    event_ndims: dict[str, int] = field(default_factory=dict)  # of each observed variable
    factors: tuple[str, ...] = ()  # those that may hold data
    weightless: dict[str, np.ndarray] = field(default_factory=dict)  # members with the weight 0

    @classmethod
    def of(cls, model: Model) -> "Layout":
        variables = model.variables
        unknowns = tuple(model.unknowns)
        return cls(
            dims={name: tuple(variable.dims) for name, variable in variables.items()},
            term_dims={name: tuple(v.term_dims) for name, v in model.observed.items()},
            coords=dict(model.coords),
            unknowns=unknowns,
            discrete=tuple(name for name in unknowns if variables[name].discrete),
            event_ndims={name: len(v.dist.event_shape) for name, v in model.observed.items()},
            factors=tuple(name for name in model.factors if may_hold_data(model, name)),
            weightless={
                name: v.weights == 0
                for name, v in model.observed.items()
                if v.weights is not None and not v.weights.all()
            },
        )

    def dims_of(self, name: str, ndim: int) -> tuple[str, ...]:
        return self.dims.get(name) or tuple(f"{name}_dim_{axis}" for axis in range(ndim))

    def with_dims(self, dims: dict[str, tuple[str, ...]]) -> "Layout":
        """The same labels for other arrays, which may share their names with variables."""
        return replace(self, dims=dims)

    def labels(self, name: str, shape: tuple[int, ...]) -> Iterator[str]:
        """One label for each element, such as ``theta[Choate]``."""
        if not shape:
            return iter([name])
        axes = [
            as_text(self.coords[dim]) if dim in self.coords else map(str, range(length))
            for dim, length in zip(self.dims_of(name, len(shape)), shape, strict=True)
        ]
        return (f"{name}[{', '.join(index)}]" for index in itertools.product(*axes))

    def label(self, name: str, shape: tuple[int, ...], position: int) -> str:
        return next(itertools.islice(self.labels(name, shape), position, None))

    def dataset(
        self, arrays: Mapping[str, np.ndarray], leading: tuple[str, ...] = SAMPLE_DIMS
    ) -> "xarray.Dataset":
        import xarray

        variables: dict[str, Any] = {}
        coords: dict[str, Any] = {}
        for name, array in arrays.items():
            dims = (*leading, *self.dims_of(name, array.ndim - len(leading)))
            variables[name] = (dims, array)
            for dim, length in zip(dims, array.shape, strict=True):
                coords[dim] = (dim, self.coords.get(dim, np.arange(length)))
        return xarray.Dataset(variables, coords)


def as_text(labels: np.ndarray) -> list[str]:
    if labels.dtype.kind == "M":
        return np.datetime_as_string(labels, unit="auto").tolist()
    return [str(label) for label in labels]
