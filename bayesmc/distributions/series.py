"""Normal time series along the last axis."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from bayesmc.errors import ModelError

from . import supports
from .base import AnyLength, Arrays, Distribution, Shape
from .checks import as_parameter, common_shape, show
from .composite import Composite, params_of
from .special import LOG_SQRT_2PI
from .supports.arrays import StartingIn, Vectors
from .supports.base import Expr, Support, is_finite, nowhere
from .supports.scalars import Interval


class Series(AnyLength, Composite):
    """A series whose first `order` values may have a distribution of their own, `init`.

    A parameter in `_may_vary` runs along time if it has as many axes as the variable, and is
    otherwise one number for each series. So its meaning waits for `for_shape`.
    """

    order = 1
    _may_vary: tuple[str, ...] = ()
    _varying: tuple[str, ...] = ()
    _times_without_parameters = 0

    @property
    def init(self) -> Distribution:
        return self.parts["init"]

    def _check_parts(self) -> None:
        if not self.parts:
            return
        own = self.init.support
        element = own.element if type(own) is Vectors else own
        if type(element) is not Interval:
            raise ModelError(
                f"{self.family}: init must be a continuous distribution such as bm.Normal(0, 1), "
                f"not {self.init!r}"
            )
        if own.event_ndim and not self.init.event_shape:
            self.parts["init"] = self.init.for_shape((*self.init.batch_shape, self.order))
        along = self.init.shape[-1:] if own.event_ndim or self.order > 1 else ()
        if along not in ((), (self.order,)) and (own.event_ndim or along != (1,)):
            raise ModelError(
                f"{self.family}: init describes the first {self.order} value(s), but its last "
                f"axis has length {along[0]}"
            )

    def _axes_taken(self) -> int:
        return int(self.order > 1 and not self.init.support.event_ndim)

    @property
    def _init_has_time_axis(self) -> bool:
        return self.order > 1 or bool(self.init.support.event_ndim)

    @property
    def support(self) -> Support:
        if not self.parts:
            return supports.real_vector
        element = getattr(self.init.support, "element", self.init.support)
        low, high = element.low, element.high
        if nowhere(is_finite(low)) and nowhere(is_finite(high)):
            return supports.real_vector
        if not self._init_has_time_axis:
            element = element.between(low[..., None], high[..., None])
        return StartingIn(element, self.order)

    def for_shape(self, shape: Shape) -> Self:
        other = super().for_shape(shape)
        if self._size:
            return other
        if self.parts and shape[-1] < self.order:
            raise ModelError(
                f"{self.family}: init describes the first {self.order} values, but the series has "
                f"only {shape[-1]}"
            )
        other._varying = tuple(n for n in self._may_vary if self.params[n].ndim >= len(shape))
        times = shape[-1] - self._times_without_parameters
        for name in other._varying:
            if self.params[name].shape[-1] not in (1, times):
                raise ModelError(
                    f"{self.family}: {name} has shape {self.params[name].shape} and the variable "
                    f"has shape {tuple(shape)}; give one {name} for each series, or {times} along "
                    "the last axis if it changes with time"
                )
        other.batch_shape = common_shape(self.family, other._batch_shapes())
        return other

    def _domain(self, name: str) -> Support:
        domain = super()._domain(name)
        return Vectors(domain) if name in self._varying else domain

    def _batch_shapes(self) -> dict[str, Shape]:
        unsettled = () if self._size else self._may_vary
        return {k: shape for k, shape in super()._batch_shapes().items() if k not in unsettled}

    def _along_time(self, name: str, params: Mapping[str, Any]) -> Any:
        return params[name] if name in self._varying else params[name][..., None]

    def _log_start(self, x: Expr) -> Expr:
        if not self._init_has_time_axis:
            return self.init.log_density(x[..., 0])
        terms = self.init.log_density(x[..., : self.order])
        return np.sum(terms, axis=-1) if self._axes_taken() else terms

    def _draw_start(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        start = (*shape[:-1], self.order)
        wanted = start if self._init_has_time_axis else shape[:-1]
        return self.init.draw(rng, wanted, params_of("init", params)).reshape(start)


def _log_shocks(shocks: Expr, scale: Expr) -> Expr:
    squares = np.square(shocks / scale)
    constants = np.broadcast_to(np.log(scale) + LOG_SQRT_2PI, squares.shape)
    return -0.5 * np.sum(squares, axis=-1) - np.sum(constants, axis=-1)


class GaussianRandomWalk(Series):
    """A time series that starts from `init` and takes ``Normal(drift, scale)`` steps.

    Time is the last axis, and its length n comes from the variable's shape. `scale` and `drift` are
    one number for each series or, with as many axes as the variable, one for each of the n − 1
    steps.

    Parameters
    ----------
    scale : array_like
        The standard deviation of a step.
    init : Distribution
        That of the first value, which is one of the n.
    drift : array_like
        The mean of a step.

    Examples
    --------
    >>> @bm.model
    ... def trend(m):
    ...     m.prior("level", bm.GaussianRandomWalk(0.5, bm.Normal(10, 1), drift=2), shape=4)
    >>> trend().simulate(seed=1)["level"].mean(("chain", "draw")).values.round()
    array([10., 12., 14., 16.])
    """

    parameters = {"scale": supports.positive, "drift": supports.real}
    _may_vary = ("scale", "drift")
    _times_without_parameters = 1

    def __init__(self, scale: Any, init: Distribution, drift: Any = 0.0) -> None:
        super().__init__({"init": init}, scale=scale, drift=drift)

    def log_density(self, x: Expr) -> Expr:
        scale, drift = (self._along_time(name, self.params) for name in self._may_vary)
        return self._log_start(x) + _log_shocks(x[..., 1:] - x[..., :-1] - drift, scale)

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        scale, drift = (self._along_time(name, params) for name in self._may_vary)
        steps = rng.normal(drift, scale, (*shape[:-1], shape[-1] - 1))
        return np.concatenate([self._draw_start(rng, shape, params), steps], -1).cumsum(axis=-1)


def _shorter_predictors(coefficients: Any) -> tuple[list[tuple[Any, Any]], Any]:
    """The Levinson–Durbin recursion, backwards (Durbin 1960), on arrays or nodes.

    Entry t has the coefficients that predict a stationary series from t earlier values, and the
    error's standard deviation in units of the shocks'. Also returns whether it is stationary.
    """
    predictors = []
    variance: Any = 1.0
    stationary: Any = True
    for _ in range(coefficients.shape[-1]):
        partial, rest = coefficients[..., -1:], coefficients[..., :-1]
        stationary = stationary & (np.abs(partial) < 1)
        left = np.where(np.abs(partial) < 1, (1 - partial) * (1 + partial), 1.0)
        coefficients, variance = (rest + partial * rest[..., ::-1]) / left, variance / left
        predictors.append((coefficients, np.sqrt(variance)))
    return predictors[::-1], stationary[..., 0]


def _during(parameter: Any, times: slice) -> Any:
    return parameter if parameter.shape[-1] == 1 else parameter[..., times]


class AutoRegressive(Series):
    """An AR(p) time series: each value is a regression on the p before it, plus a normal shock.

    That is, ``x[t] - mean`` is the sum over lags k of ``coefficients[k - 1] * (x[t - k] - mean)``,
    plus a ``Normal(0, scale)``. Time is the last axis. `scale` and `mean` are one number for each
    series or, with as many axes as the variable, one for each time.

    Parameters
    ----------
    coefficients : array_like
        One number, or p of them along the last axis, nearest lag first.
    scale : array_like
        The standard deviation of the shocks.
    mean : array_like
        The level to which the series reverts. It is not the intercept of that regression.
    init : Distribution, optional
        That of the first p values: of each, or of their vector. By default the series starts in its
        stationary distribution, and coefficients that have none have zero density.

    Examples
    --------
    >>> @bm.model
    ... def anomalies(m):
    ...     m.prior("x", bm.AutoRegressive(0.8, scale=0.6), shape=100)
    >>> print(anomalies().simulate(seed=1)["x"].values.std().round(1))  # 0.6 / √(1 - 0.8²)
    1.0
    """

    parameters = {
        "coefficients": supports.real_vector,
        "scale": supports.positive,
        "mean": supports.real,
    }
    _may_vary = ("scale", "mean")

    def __init__(
        self, coefficients: Any, scale: Any, mean: Any = 0.0, init: Distribution | None = None
    ) -> None:
        lags: Expr = np.atleast_1d(as_parameter(self.family, "coefficients", coefficients))
        self.order = lags.shape[-1]
        parts = {} if init is None else {"init": init}
        super().__init__(parts, coefficients=lags, scale=scale, mean=mean)

    def conditions(self) -> Mapping[str, Expr]:
        return {} if self.parts else {"stationarity": _shorter_predictors(self.coefficients)[1]}

    def _check_conditions(self) -> None:
        for holds in self.conditions().values():
            if self._fault is None and holds.is_constant and not holds.value.all():
                raise ModelError(
                    f"{self.family}: the coefficients "
                    f"{show(self.coefficients.value[holds.value == 0][0])} are not stationary, so "
                    "there is no stationary start; give the first values a distribution with init="
                )

    def log_density(self, x: Expr) -> Expr:
        scale, mean = (self._along_time(name, self.params) for name in self._may_vary)
        offset, length = x - mean, x.shape[-1]

        def log_run(start: int, stop: int, coefficients: Expr, spread: Expr) -> Expr:
            shocks = offset[..., start:stop]
            for lag in range(1, coefficients.shape[-1] + 1):
                earlier = offset[..., start - lag : stop - lag]
                shocks = shocks - coefficients[..., lag - 1 : lag] * earlier
            return _log_shocks(shocks, spread * _during(scale, slice(start, stop)))

        total = log_run(self.order, length, self.coefficients, 1.0) if length > self.order else 0.0
        if self.parts:
            return total + self._log_start(x)
        predictors = _shorter_predictors(self.coefficients)[0][:length]
        return sum((log_run(t, t + 1, *each) for t, each in enumerate(predictors)), start=total)

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        scale, mean = (self._along_time(name, params) for name in self._may_vary)
        offset, first = rng.normal(0.0, scale, shape), 0
        predictors = [*_shorter_predictors(params["coefficients"])[0], (params["coefficients"], 1)]
        if self.parts:
            first, start = self.order, self._draw_start(rng, shape, params)
            offset[..., :first] = start - _during(mean, slice(first))
        for t in range(first, shape[-1]):
            coefficients, spread = predictors[min(t, self.order)]
            earlier = offset[..., t - coefficients.shape[-1] : t][..., ::-1]
            offset[..., t : t + 1] *= spread
            offset[..., t] += np.vecdot(coefficients, earlier)
        return offset + mean
