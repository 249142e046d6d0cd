"""What all covariance functions share: their inputs, their parameters, and sums and products."""

from __future__ import annotations

import copy
import numbers
import operator
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from bayesmc import graph as g
from bayesmc.errors import ModelError
from bayesmc.graph.helpers import like_arguments

from ..checks import as_parameter, show
from ..supports.base import Expr

_MOST_FUNCTIONS = 10_000


class Basis(NamedTuple):
    """For each input: how many functions, and the middle and half the width of their box."""

    sizes: np.ndarray
    middle: np.ndarray
    reach: np.ndarray
    #: Makes the box so many times as wide, with as many functions to the unit.
    widening: int = 1


class Features(NamedTuple):
    """A process as ``functions @ (sd * z)``, for standard normal z."""

    functions: Expr
    sd: Expr


def as_inputs(owner: str, x: Any) -> Expr:
    """A row for each point and a column for each input."""
    node = as_parameter(owner, "x", x)
    if node.ndim not in (1, 2) or not node.size:
        raise ModelError(
            f"{owner}: x has shape {node.shape}, but must be a vector of points or a matrix with "
            "a row for each"
        )
    return node if node.ndim == 2 else node[:, None]


class Kernel:
    """A covariance function for `GaussianProcess`.

    Kernels add and multiply, and a number or an unknown that multiplies one is a variance.

    References
    ----------
    Rasmussen and Williams (2006). Gaussian Processes for Machine Learning, chapter 4. MIT Press.

    Examples
    --------
    >>> kernel = bm.gp.Linear() + 4 * bm.gp.ExpQuad(length=1)
    >>> kernel([0, 1]).round(2)
    array([[4.  , 2.43],
           [2.43, 5.  ]])
    """

    params: dict[str, Expr]
    __array_ufunc__ = None  # so that a NumPy number on the left steps aside

    def matrix(self, x: Expr, other: Expr) -> Expr:
        raise NotImplementedError

    def variances(self, x: Expr) -> Expr:
        raise NotImplementedError

    def features(self, x: Expr, basis: Basis) -> Features:
        raise NotImplementedError

    def needs_box(self) -> bool:
        """Whether its basis holds only inside the box."""
        return False

    def with_params(self, params: Mapping[str, Expr]) -> Self:
        other = copy.copy(self)
        other.params = {name: params[name] for name in self.params}
        return other

    def describe(self, write: Callable[[Expr], str]) -> str:
        raise NotImplementedError

    def __call__(self, x: Any, other: Any = None) -> Any:
        """Evaluate the covariance between two sets of points.

        Parameters
        ----------
        x : array_like
            A vector of points, or a matrix with a row for each.
        other : array_like, optional
            The second set. By default, `x`.

        Returns
        -------
        array
            A row for each point of `x` and a column for each of `other`.

        Examples
        --------
        >>> bm.gp.ExpQuad(1)(np.zeros((5, 2)), np.ones((3, 2))).shape
        (5, 3)
        """
        name = type(self).__name__
        first, second = as_inputs(name, x), as_inputs(name, x if other is None else other)
        if first.shape[1] != second.shape[1]:
            raise ModelError(f"{name}: inputs of shapes {first.shape} and {second.shape} disagree")
        return like_arguments(self.matrix(first, second), x, other)

    def __add__(self, other: Kernel) -> Kernel:
        return Combined(operator.add, self, other)

    def __mul__(self, other: Any) -> Kernel:
        is_number = isinstance(other, numbers.Real | g.Node)
        return Combined(operator.mul, self, _Constant(variance=other) if is_number else other)

    __radd__, __rmul__ = __add__, __mul__

    def __repr__(self) -> str:
        return self.describe(lambda node: show(node.value) if node.is_constant else repr(node))


class Combined(Kernel):
    """A sum or a product, whose parameters are those of its parts after "0." and "1."."""

    def __init__(self, operation: Callable[[Any, Any], Any], *parts: Kernel) -> None:
        if not all(isinstance(part, Kernel) for part in parts):
            raise ModelError(
                "a kernel can be added to a kernel, and multiplied by a kernel or a variance. "
                "For white noise, pass noise= to bm.GaussianProcess."
            )
        self._operation, self._parts = operation, parts
        self.params = {f"{k}.{n}": v for k, p in enumerate(parts) for n, v in p.params.items()}

    @property
    def parts(self) -> list[Kernel]:
        return [
            part.with_params({name: self.params[f"{k}.{name}"] for name in part.params})
            for k, part in enumerate(self._parts)
        ]

    def matrix(self, x: Expr, other: Expr) -> Expr:
        return self._operation(*(part.matrix(x, other) for part in self.parts))

    def variances(self, x: Expr) -> Expr:
        return self._operation(*(part.variances(x) for part in self.parts))

    def features(self, x: Expr, basis: Basis) -> Features:
        a, b = (part.features(x, basis) for part in self.parts)
        if self._operation is operator.mul:
            return paired(a, b, basis)
        if a.functions is b.functions:
            return Features(a.functions, np.sqrt(a.sd**2 + b.sd**2))
        return Features(*(np.concatenate(pair, axis=-1) for pair in zip(a, b, strict=True)))

    def needs_box(self) -> bool:
        return any(part.needs_box() for part in self._parts)

    def describe(self, write: Callable[[Expr], str]) -> str:
        a, b = (part.describe(write) for part in self.parts)
        return f"({a} + {b})" if self._operation is operator.add else f"{a} * {b}"


def paired(a: Features, b: Features, basis: Basis) -> Features:
    """Every product of one function from each."""
    if basis.widening == 1:
        check_count(a.sd.size * b.sd.size)
    functions = a.functions[:, :, None] * b.functions[:, None, :]
    return Features(functions.reshape(len(functions), -1), (a.sd[:, None] * b.sd).ravel())


def check_count(functions: int) -> None:
    if functions > _MOST_FUNCTIONS:
        raise ModelError(
            f"the basis would have {functions:,} functions, and the limit is {_MOST_FUNCTIONS:,}. "
            "Their numbers multiply across inputs and in products of kernels: lower basis=."
        )


class Elementary(Kernel):
    """A kernel of some `columns` of the inputs, by default all."""

    def __init__(self, columns: Any = None, **params: Any) -> None:
        self.name = type(self).__name__
        self.columns = None if columns is None else np.ravel(columns)
        self.params = {key: as_parameter(self.name, key, value) for key, value in params.items()}
        for key, node in self.params.items():
            if node.ndim > (key not in ("scale", "variance")):
                each = "" if key in ("scale", "variance") else ", or one for each input"
                raise ModelError(
                    f"{self.name}: {key} has shape {node.shape}; give one number{each}"
                )
            if node.is_constant and key != "origin" and not (node.value > 0).all():
                raise ModelError(f"{self.name}: {key} is {show(node.value)}; it must be positive")

    def _chosen(self, x: Expr) -> list[int]:
        width = x.shape[1]
        columns = list(range(width)) if self.columns is None else self.columns.tolist()
        if not columns or not all(type(c) is int and 0 <= c < width for c in columns):
            raise ModelError(f"{self.name}: columns is {columns}, but x has {width}, from 0 on")
        for key, node in self.params.items():
            if node.size not in (1, len(columns)):
                raise ModelError(
                    f"{self.name}: {key} has {node.size} entries, but there are {len(columns)} "
                    "inputs; x needs a row for each point and a column for each input"
                )
        return columns

    def _each(self, x: Expr, *names: str) -> list[tuple[Any, ...]]:
        """Each chosen column's number, with its entries of these parameters."""
        columns = self._chosen(x)
        entries = (np.broadcast_to(self.params[name], (len(columns),)) for name in names)
        return list(zip(columns, *entries, strict=True))

    def variances(self, x: Expr) -> Expr:
        self._chosen(x)
        return np.broadcast_to(self.params["scale"] ** 2, x.shape[:1])

    def describe(self, write: Callable[[Expr], str]) -> str:
        arguments = [f"{name}={write(node)}" for name, node in self.params.items()]
        arguments += [] if self.columns is None else [f"columns={self.columns.tolist()}"]
        return f"{self.name}({', '.join(arguments)})"


class _Constant(Elementary):
    def matrix(self, x: Expr, other: Expr) -> Expr:
        return np.broadcast_to(self.params["variance"], (len(x), len(other)))

    def variances(self, x: Expr) -> Expr:
        return np.broadcast_to(self.params["variance"], x.shape[:1])

    def features(self, x: Expr, basis: Basis) -> Features:
        return Features(g.full((len(x), 1), 1.0), np.sqrt(self.params["variance"])[None])

    def describe(self, write: Callable[[Expr], str]) -> str:
        return write(self.params["variance"])
