"""Covariance functions (Rasmussen and Williams 2006, chapter 4), and their expansions in a basis.

A stationary kernel is expanded in sines that vanish on the sides of a box, each weighted by the
spectral density at its frequency (Solin and Särkkä 2020).
"""

from __future__ import annotations

import copy
import functools
import math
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
            return _paired(a, b, basis)
        if a.functions is b.functions:
            return Features(a.functions, np.sqrt(a.sd**2 + b.sd**2))
        return Features(*(np.concatenate(pair, axis=-1) for pair in zip(a, b, strict=True)))

    def needs_box(self) -> bool:
        return any(part.needs_box() for part in self._parts)

    def describe(self, write: Callable[[Expr], str]) -> str:
        a, b = (part.describe(write) for part in self.parts)
        return f"({a} + {b})" if self._operation is operator.add else f"{a} * {b}"


def _paired(a: Features, b: Features, basis: Basis) -> Features:
    """Every product of one function from each."""
    if basis.widening == 1:
        _check_count(a.sd.size * b.sd.size)
    functions = a.functions[:, :, None] * b.functions[:, None, :]
    return Features(functions.reshape(len(functions), -1), (a.sd[:, None] * b.sd).ravel())


def _check_count(functions: int) -> None:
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


class Stationary(Elementary):
    """scale² times a function of r, the distance in units of `length`."""

    def __init__(self, length: Any, scale: Any = 1.0, *, columns: Any = None) -> None:
        super().__init__(columns, length=length, scale=scale)

    def needs_box(self) -> bool:
        return True

    def _correlation(self, squares: Expr, length: Expr) -> Expr:
        """At r² = squares / length²."""
        raise NotImplementedError

    def _log_spectrum(self, squares: Expr, n_inputs: int) -> Expr:
        """For a unit length, at these squared frequencies."""
        raise NotImplementedError

    def matrix(self, x: Expr, other: Expr) -> Expr:
        length, total = self.params["length"], g.as_node(0.0)
        is_shared = length.size == 1  # then the distances are worked out once, from the data
        for k, own in self._each(x, "length"):
            squares = np.square(x[:, k, None] - other[:, k])
            total = total + (squares if is_shared else squares * own**-2)
        unit = length.reshape(()) if is_shared else 1.0
        return self.params["scale"] ** 2 * self._correlation(total, unit)

    def features(self, x: Expr, basis: Basis) -> Features:
        inputs = self._each(x, "length")
        _check_count(math.prod(int(basis.sizes[k]) for k, _ in inputs))
        sizes = [basis.widening * basis.sizes[k] for k, _ in inputs]
        orders = np.indices(sizes).reshape(len(inputs), -1) + 1
        functions, squares, log_volume = (g.as_node(start) for start in (1.0, 0.0, 0.0))
        for (k, length), order in zip(inputs, orders, strict=True):
            reach = basis.widening * basis.reach[k]
            frequency = np.pi / 2 * order / reach
            waves = np.sin((x[:, k, None] - basis.middle[k] + reach) * frequency)
            functions = functions * (waves / np.sqrt(reach))
            squares, log_volume = squares + frequency**2 * length**2, log_volume + np.log(length)
        log_density = log_volume + self._log_spectrum(squares, len(inputs))
        return Features(functions, self.params["scale"] * np.exp(log_density / 2))


class ExpQuad(Stationary):
    """The squared exponential (RBF) kernel, scale² exp(−r²/2), for very smooth functions.

    Parameters
    ----------
    length : array_like
        The unit of the distance r: one number, or one for each input.
    scale : float
        The standard deviation of the function.
    columns : int or sequence of int, optional
        The columns of the inputs that it reads. By default, all.

    Examples
    --------
    >>> bm.gp.ExpQuad(length=10)([0], [0, 10, 20]).round(2)
    array([[1.  , 0.61, 0.14]])
    """

    def _correlation(self, squares: Expr, length: Expr) -> Expr:
        return np.exp(squares * (-0.5 / length**2))

    def _log_spectrum(self, squares: Expr, n_inputs: int) -> Expr:
        return (n_inputs * np.log(2 * np.pi) - squares) / 2


class Matern(Stationary):
    """A polynomial in s = √(2ν) r, times exp(−s), where ν is the `smoothness`."""

    smoothness: float
    polynomial: tuple[float, ...]

    def _correlation(self, squares: Expr, length: Expr) -> Expr:
        s = np.sqrt(squares) * (math.sqrt(2 * self.smoothness) / length)
        return functools.reduce(lambda total, c: total * s + c, self.polynomial) * np.exp(-s)

    def _log_spectrum(self, squares: Expr, n_inputs: int) -> Expr:
        nu, power = self.smoothness, self.smoothness + n_inputs / 2
        log_peak = math.lgamma(power) - math.lgamma(nu) + n_inputs / 2 * math.log(2 * math.pi / nu)
        return log_peak - power * np.log1p(squares / (2 * nu))


class Matern12(Matern):
    """The exponential kernel, scale² exp(−r), for functions that are continuous but rough.

    Parameters
    ----------
    length : array_like
        The unit of the distance r: one number, or one for each input.
    scale : float
        The standard deviation of the function.
    columns : int or sequence of int, optional
        The columns of the inputs that it reads. By default, all.

    Examples
    --------
    >>> bm.gp.Matern12(length=10)([0], [0, 10, 20]).round(2)
    array([[1.  , 0.37, 0.14]])
    """

    smoothness, polynomial = 0.5, (1,)


class Matern32(Matern):
    """The Matérn kernel scale² (1 + √3 r) exp(−√3 r), for functions with one derivative.

    Parameters
    ----------
    length : array_like
        The unit of the distance r: one number, or one for each input.
    scale : float
        The standard deviation of the function.
    columns : int or sequence of int, optional
        The columns of the inputs that it reads. By default, all.

    Examples
    --------
    >>> bm.gp.Matern32(length=10)([0], [0, 10, 20]).round(2)
    array([[1.  , 0.48, 0.14]])
    """

    smoothness, polynomial = 1.5, (1, 1)


class Matern52(Matern):
    """The Matérn kernel scale² (1 + √5 r + 5r²/3) exp(−√5 r), for functions with two derivatives.

    Parameters
    ----------
    length : array_like
        The unit of the distance r: one number, or one for each input.
    scale : float
        The standard deviation of the function.
    columns : int or sequence of int, optional
        The columns of the inputs that it reads. By default, all.

    Examples
    --------
    >>> bm.gp.Matern52(length=10)([0], [0, 10, 20]).round(2)
    array([[1.  , 0.52, 0.14]])
    """

    smoothness, polynomial = 2.5, (1 / 3, 1, 1)


class Periodic(Elementary):
    """scale² exp(−2 sin²(π d / period) / length²) at a distance d, multiplied over the inputs.

    Parameters
    ----------
    period : array_like
        The distance after which the function repeats: one number, or one for each input.
    length : array_like
        Has no units; a smaller one allows more detail within a period. It is that of Stan and
        scikit-learn, and twice PyMC's.
    scale : float
        The standard deviation of the function.
    columns : int or sequence of int, optional
        The columns of the inputs that it reads. By default, all.

    Examples
    --------
    >>> bm.gp.Periodic(period=12, length=1)([0], [6, 12, 24]).round(2)
    array([[0.14, 1.  , 1.  ]])
    """

    def __init__(self, period: Any, length: Any, scale: Any = 1.0, *, columns: Any = None) -> None:
        super().__init__(columns, period=period, length=length, scale=scale)

    def matrix(self, x: Expr, other: Expr) -> Expr:
        exponents = [
            np.sin((x[:, k, None] - other[:, k]) * (np.pi / period)) ** 2 * (-2 / length**2)
            for k, period, length in self._each(x, "period", "length")
        ]
        return self.params["scale"] ** 2 * np.exp(sum(exponents))

    def features(self, x: Expr, basis: Basis) -> Features:
        """Its Fourier series, whose coefficients the trapezoid rule finds over one period."""
        found = Features(g.full((len(x), 1), 1.0), self.params["scale"][None])
        for k, period, length in self._each(x, "period", "length"):
            order = np.arange(basis.sizes[k] // 2 + 1)
            _check_count(2 * len(order))
            angles = np.linspace(0, 2 * np.pi, 8 * len(order), endpoint=False)
            waves = np.cos(np.outer(order, angles)) * np.where(order, 2, 1)[:, None] / len(angles)
            # The high ones are rounding error, which may be negative.
            sd = np.sqrt(waves @ np.exp((np.cos(angles) - 1) / length**2) + 1e-14)
            phases = x[:, k, None] * order * (2 * np.pi / period)
            functions = np.concatenate([np.cos(phases), np.sin(phases[:, 1:])], axis=1)
            found = _paired(found, Features(functions, np.concatenate([sd, sd[1:]])), basis)
        return found


class Linear(Elementary):
    """scale² (x − origin)·(x′ − origin): a plane whose slopes are ``Normal(0, scale)``.

    Parameters
    ----------
    scale : float
        The standard deviation of each slope.
    origin : array_like
        Where the function is zero: one number, or one for each input.
    columns : int or sequence of int, optional
        The columns of the inputs that it reads. By default, all.

    Examples
    --------
    >>> bm.gp.Linear(origin=2000)([2000, 2003])
    array([[0., 0.],
           [0., 9.]])
    """

    def __init__(self, scale: Any = 1.0, origin: Any = 0.0, *, columns: Any = None) -> None:
        super().__init__(columns, scale=scale, origin=origin)

    def _centred(self, x: Expr) -> Expr:
        return x[:, self._chosen(x)] - self.params["origin"]

    def matrix(self, x: Expr, other: Expr) -> Expr:
        return self.params["scale"] ** 2 * (self._centred(x) @ self._centred(other).T)

    def variances(self, x: Expr) -> Expr:
        return self.params["scale"] ** 2 * np.sum(self._centred(x) ** 2, axis=1)

    def features(self, x: Expr, basis: Basis) -> Features:
        centred = self._centred(x)
        return Features(centred, np.broadcast_to(self.params["scale"], centred.shape[1:]))
