"""Covariance functions (Rasmussen and Williams 2006, chapter 4), and their expansions in a basis.

A stationary kernel is expanded in sines that vanish on the sides of a box, each weighted by the
spectral density at its frequency (Solin and Särkkä 2020).
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from bayesmc import graph as g

from ..supports.base import Expr
from .base import Basis, Elementary, Features, check_count, paired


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
        check_count(math.prod(int(basis.sizes[k]) for k, _ in inputs))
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
            check_count(2 * len(order))
            angles = np.linspace(0, 2 * np.pi, 8 * len(order), endpoint=False)
            waves = np.cos(np.outer(order, angles)) * np.where(order, 2, 1)[:, None] / len(angles)
            # The high ones are rounding error, which may be negative.
            sd = np.sqrt(waves @ np.exp((np.cos(angles) - 1) / length**2) + 1e-14)
            phases = x[:, k, None] * order * (2 * np.pi / period)
            functions = np.concatenate([np.cos(phases), np.sin(phases[:, 1:])], axis=1)
            found = paired(found, Features(functions, np.concatenate([sd, sd[1:]])), basis)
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
