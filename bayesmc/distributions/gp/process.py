"""Gaussian processes at a finite set of points: exact, or in a basis."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayesmc import graph as g
from bayesmc.arguments import count, positive
from bayesmc.errors import ModelError

from .. import supports
from ..base import Arrays, Distribution, Shape
from ..checks import as_parameter
from ..composite import params_of
from ..special import LOG_SQRT_2PI
from ..supports.arrays import Matrices, Vectors, diagonal
from ..supports.base import Expr
from .base import Basis, Features, Kernel, as_inputs

# Of the mean variance, added where there is no noise. Rounding in a factorisation is about 1e-16
# times the number of points, and a precision this large still leaves eight digits.
_JITTER = 1e-8

Noise = Callable[[Shape], Expr]


def _whitened(root: Expr, vectors: Expr) -> Expr:
    return g.solve_triangular(root, vectors[..., None])[..., 0]


def _coloured(root: Expr, white: Expr) -> Expr:
    return g.solve_triangular(root.T, white[..., None], lower=False)[..., 0]


class GaussianProcess(Distribution):
    """The values at the points `x` of a random function, plus independent normal noise.

    Observe it for regression with the function integrated out, or make it the prior of a latent
    function. `Fit.predict` at other points conditions on the fitted ones.

    Parameters
    ----------
    kernel : Kernel
        The function's covariance, from `bm.gp`.
    x : array_like
        A vector of points, or a matrix with a row for each point and a column for each input.
    mean : array_like
        One number, or one for each point.
    noise : array_like
        A standard deviation, or one for each point.
    basis : int or sequence of int, optional
        The number of functions for each input in the Hilbert-space approximation, whose cost is
        linear in the points. By default the process is exact.
    boundary : float
        The width of the basis's box, as a multiple of the range of `x`. Above 1.

    References
    ----------
    Rasmussen and Williams (2006). Gaussian Processes for Machine Learning. MIT Press.

    Solin and Särkkä (2020). Hilbert space methods for reduced-rank Gaussian process regression.
    Statistics and Computing 30.

    Examples
    --------
    >>> @bm.model
    ... def curve(m, x, y=None):
    ...     kernel = bm.gp.ExpQuad(length=m.prior("length", bm.LogNormal(0, 0.5)))
    ...     m.observe("y", bm.GaussianProcess(kernel, x, noise=0.05), y)
    >>> x = np.linspace(0, 6, 15)
    >>> fit = bm.sample(curve(x, np.sin(x)), seed=1)
    >>> print(fit.predict(curve([np.pi / 2]), seed=1)["y"].values.mean().round(1))
    1.0
    """

    support = supports.real_vector

    def __init__(
        self,
        kernel: Kernel,
        x: Any,
        mean: Any = 0.0,
        noise: Any = 0.0,
        basis: Any = None,
        *,
        boundary: float = 1.5,
    ) -> None:
        if not isinstance(kernel, Kernel):
            raise ModelError(
                f"{self.family} takes a kernel first, such as bm.gp.ExpQuad(length), not {kernel!r}"
            )
        self._kernel, x = kernel, as_inputs(self.family, x)
        own = {"mean": self._by_point("mean", mean, x), "noise": self._by_point("noise", noise, x)}
        if own["noise"].ndim > 1:
            raise ModelError(f"{self.family}: noise must be one number, or one for each point")
        super().__init__(x=x, **own, **{f"kernel.{k}": v for k, v in kernel.params.items()})
        kernel.variances(x)  # which checks that it fits the inputs
        self.basis = None if basis is None else self._box(basis, boundary)

    def _by_point(self, name: str, value: Any, x: Expr) -> Expr:
        node = as_parameter(self.family, name, value)
        if node.shape[-1:] not in ((), (1,), (len(x),)):
            raise ModelError(
                f"{self.family}: {name} has shape {node.shape}, but x has {len(x)} points"
            )
        return np.broadcast_to(node, (*node.shape[:-1], len(x)))

    def _box(self, basis: Any, boundary: float) -> Basis:
        sizes = [count("basis", size) for size in np.ravel(basis).tolist()]
        if len(sizes) not in (1, self.x.shape[1]):
            raise ModelError(f"{self.family}: basis must be one number, or one for each input")
        if not self.x.is_constant or positive("boundary", boundary) <= 1:
            raise ModelError(f"{self.family}: a basis needs known x, and a boundary above 1")
        low, high = self.x.value.min(axis=0), self.x.value.max(axis=0)
        reach = boundary * np.where(high > low, high - low, 1.0) / 2
        return Basis(np.broadcast_to(sizes, low.shape), (low + high) / 2, reach)

    @property
    def kernel(self) -> Kernel:
        return self._kernel.with_params(params_of("kernel", self.params))

    @property
    def event_shape(self) -> Shape:
        return self.x.shape[:1]

    @property
    def is_singular(self) -> bool:
        """Whether its values lie in the span of a basis, so that they have no density."""
        return self.basis is not None and self.noise.number == 0

    def _domain(self, name: str) -> supports.Support:
        own = name.rpartition(".")[2]
        if own == "x":
            return Matrices()
        signed = {"mean": supports.real, "origin": supports.real, "noise": supports.non_negative}
        element = signed.get(own, supports.positive)
        return Vectors(element) if self.params[name].ndim else element

    def describe(self, write: Callable[[Expr], str]) -> str:
        own = [f"{name}={write(self.params[name])}" for name in ("x", "mean", "noise")]
        own += [] if self.basis is None else [f"basis={self.basis.sizes.tolist()}"]
        return f"{self.family}({', '.join([self.kernel.describe(write), *own])})"

    def features(self, basis: Basis | None = None) -> Features:
        basis = basis or self.basis
        assert basis is not None
        return self.kernel.features(self.x, basis)

    def combination(self, weights: Expr) -> Expr:
        """The function, less its mean, for these standard normal weights of the basis."""
        functions, sd = self.features()
        return (sd * weights) @ functions.T

    def _covariance(self) -> Expr:
        extra = self.noise**2
        if self.noise.number == 0:
            extra = _JITTER * np.mean(self.kernel.variances(self.x))
        return self.kernel.matrix(self.x, self.x) + g.times(np.eye(len(self.x)), extra)

    def _weights_given(self, value: Expr) -> tuple[Expr, Expr]:
        """The mean of the basis's weights, and the Cholesky factor of their precision."""
        if self.is_singular:
            raise ModelError(f"with a basis, an observed {self.family} needs noise above zero")
        (functions, sd), precision = self.features(), self.noise**-2
        if precision.core.ndim:
            gram = functions.T @ (precision[:, None] * functions)
        else:  # so that the sum over the points is done once, from the data
            gram = precision.core * (functions.T @ functions)
        root = g.cholesky(np.eye(sd.size) + sd[:, None] * gram * sd)
        pull = sd * ((precision * (value - self.mean)) @ functions)
        return _coloured(root, _whitened(root, pull)), root

    def log_density(self, x: Expr) -> Expr:
        if self.basis is None:
            root = g.cholesky(self._covariance())
            white = g.solve_triangular(root, (x - self.mean)[..., None])
            distance, log_volume = np.sum(np.square(white), axis=(-2, -1)), 0.0
        else:
            weights, root = self._weights_given(x)
            misfit = (x - self.mean - self.combination(weights)) / self.noise
            distance = np.sum(np.square(misfit), axis=-1) + np.sum(np.square(weights), axis=-1)
            log_volume = np.sum(np.log(self.noise))
        log_volume = log_volume + np.sum(np.log(diagonal(root)))
        total = -0.5 * distance - log_volume - x.shape[-1] * LOG_SQRT_2PI
        return total + np.where(np.all(diagonal(root) > 0), 0.0, -np.inf)

    def log_density_given_others(self, x: Expr) -> Expr:
        """Of each point (Sundararajan and Keerthi 2001)."""
        x = g.as_node(x)
        if self.basis is None:
            root = g.cholesky(self._covariance())
            pull = _coloured(root, _whitened(root, x - self.mean))
            precision = np.sum(np.square(g.solve_triangular(root, np.eye(len(root)))), axis=0)
        else:
            (weights, root), (functions, sd) = self._weights_given(x), self.features()
            pull = (x - self.mean - self.combination(weights)) / self.noise**2
            doubt = np.sum(np.square(g.solve_triangular(root, (functions * sd).T)), axis=0)
            precision = (1 - doubt / self.noise**2) / self.noise**2
        return 0.5 * (np.log(precision) - np.square(pull) / precision) - LOG_SQRT_2PI

    def _drawn(self, noise: Noise) -> Expr:
        """A draw, from standard normal arrays whose last axes have the shapes that it asks for."""
        if self.basis is None:
            return self.mean + noise(self.event_shape) @ g.cholesky(self._covariance()).T
        return self._with_noise(noise(self.features().sd.shape), noise)

    def _with_noise(self, weights: Expr, noise: Noise) -> Expr:
        return self.mean + self.combination(weights) + self.noise * noise(self.event_shape)

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        inputs, nodes = {}, dict(self.params)
        for name, node in self.params.items():
            if not node.is_constant:
                event = node.shape[node.ndim - self._event_axes(name) :]
                batch = shape[1:-1] if name.endswith(("mean", "value")) else ()
                values = params[name]
                if batch:
                    values = np.broadcast_to(values, (len(values), *batch, *event))
                nodes[name] = g.placeholder((*batch, *event))
                inputs[nodes[name]] = values.reshape(len(values), *batch, *event)

        def noise(event: Shape) -> Expr:
            node = g.placeholder((*shape[1:-1], *event))
            inputs[node] = rng.standard_normal((shape[0], *node.shape))
            return node

        return g.evaluate_batch([self._with(nodes)._drawn(noise)], inputs)[0]

    def in_box_of(self, fitted: GaussianProcess) -> GaussianProcess:
        """This process in the basis, if any, of another at other points."""
        other, basis = copy.copy(self), fitted.basis
        other.basis = basis
        if self.x.shape[1] != fitted.x.shape[1] or self.params.keys() != fitted.params.keys():
            raise ModelError("the process has other inputs or another kernel than the fitted one")
        if basis is not None and self._kernel.needs_box():
            x = self.x.value
            if (outside := np.abs(x - basis.middle) >= basis.reach).any():
                row, k = np.argwhere(outside)[0]
                low, high = (basis.middle[k] + sign * basis.reach[k] for sign in (-1, 1))
                raise ModelError(
                    f"the input {x[row, k]:g} is outside the box of the fitted basis, from "
                    f"{low:g} to {high:g}. Fit again with a larger boundary=, or with no basis."
                )
        return other


class ConditionedProcess(GaussianProcess):
    """`process`, given that the same function with other noise took `value` as `fitted`.

    It can only be drawn from.
    """

    has_density = False

    def __init__(self, process: GaussianProcess, fitted: GaussianProcess, value: Expr) -> None:
        vars(self).update(vars(process.in_box_of(fitted)))
        self._fitted = fitted
        known: Mapping[str, Expr] = fitted.params | {"value": value}
        self.params = process.params | {f"fitted.{name}": node for name, node in known.items()}

    def _domain(self, name: str) -> supports.Support:
        return supports.real_vector if name == "fitted.value" else super()._domain(name)

    def _drawn(self, noise: Noise) -> Expr:
        known = params_of("fitted", self.params)
        value, fitted = known.pop("value"), self._fitted._with(known)
        if self.basis is not None:
            weights, root = fitted._weights_given(value)
            return self._with_noise(weights + _coloured(root, noise(root.shape[:1])), noise)
        root = g.cholesky(fitted._covariance())
        shared = g.solve_triangular(root, self.kernel.matrix(fitted.x, self.x))
        spread = g.cholesky(self._covariance() - shared.T @ shared)
        expected = self.mean + _whitened(root, value - fitted.mean) @ shared
        return expected + noise(self.event_shape) @ spread.T
