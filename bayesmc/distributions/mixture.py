"""Finite mixtures, with the choice of component summed out."""

import copy
import functools
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from bayesmc import graph as g
from bayesmc.errors import ModelError

from . import supports
from .base import Arrays, Distribution, Shape
from .categorical import draw_categories
from .checks import as_parameter, at, common_shape, first_true, show
from .composite import Composite, params_of, same_throughout
from .inversion import flatten
from .supports.arrays import Counts, Increasing, StartingIn, Vectors
from .supports.base import Expr, Support, is_finite, nowhere
from .supports.scalars import Clamped, Integers, Interval, Range
from .supports.zero_sum import ZeroSum
from .truncated import Censored

# Chained logaddexp is the fastest sum of this many terms. Past that, one logsumexp is.
_CHAINED = 2


class Mixture(Composite):
    """A finite mixture, with the choice of component summed out.

    Its density is the weighted sum of theirs. `Fit.probabilities` gives the chance that each
    observation came from each component.

    Parameters
    ----------
    weights : array_like or list
        The probabilities of the components, along the last axis. Or a list that holds, for each
        component, a weight for each row, as in ``[p, 1 - p]``.
    components : list of Distribution, or Distribution
        All continuous or all discrete. Or one distribution whose last batch axis runs over the
        components.

    Examples
    --------
    >>> with_outliers = bm.Mixture([0.9, 0.1], [bm.Normal(0, 1), bm.Normal(0, 10)])
    >>> print(np.exp(with_outliers.log_survival(5).value).round(3))
    0.031
    """

    parameters = {"weights": supports.simplex}

    def __init__(self, weights: Any, components: Distribution | Sequence[Distribution]) -> None:
        self._batched = not isinstance(components, list | tuple)
        if isinstance(components, list | tuple):
            parts: dict[str, Any] = {f"components[{k}]": part for k, part in enumerate(components)}
        else:
            parts = {"components": components}
        if isinstance(components, list | tuple):
            weights = _along_last_axis(weights, len(components))
        elif isinstance(components, Distribution) and components.batch_shape:
            weights = _along_last_axis(weights, components.batch_shape[-1])
        super().__init__(parts, weights=weights)

    def _check_parts(self) -> None:
        parts, size = list(self.parts.values()), self.weights.shape[-1]
        if self._batched and parts[0].batch_shape[-1:] != (size,):
            raise ModelError(
                f"Mixture has {size} weights, but its components have batch shape "
                f"{parts[0].batch_shape}; give their parameters a last axis of length {size}"
            )
        if not self._batched and len(parts) != size:
            raise ModelError(
                f"Mixture has {size} weights and {len(parts)} components; give one weight for each"
                + (", along the last axis: np.stack([p, 1 - p], axis=-1)" * (self.weights.ndim > 1))
            )
        if not self.proper:
            raise ModelError("the components of a Mixture must be proper, for weights to apply")
        first = parts[0]
        if self._batched and not all(
            same_throughout(first.params[name], first._event_axes(name)) for name in _atoms(first)
        ):
            raise ModelError(
                "the components of a Mixture must be censored at the same bounds, or a probability "
                "would be added to a density; censor the mixture as a whole"
            )
        for part in parts[1:]:
            if _measure(part) != _measure(parts[0]):
                raise ModelError(
                    f"Mixture cannot mix {parts[0].family} (shape {parts[0].event_shape}) with "
                    f"{part.family} (shape {part.event_shape}); components must be all discrete "
                    "or all continuous, with values of one kind and shape. Censor the mixture as "
                    "a whole, and model a point mass among continuous values with a Bernoulli"
                )

    def _axes_taken(self) -> int:
        return int(self._batched)

    @property
    def event_shape(self) -> Shape:
        return next(iter(self.parts.values())).event_shape

    @property
    def support(self) -> Support:
        return _hull([part.support for part in self.parts.values()], self._batched)

    def describe(self, write: Callable[[Expr], str]) -> str:
        listing = ", ".join(part.describe(write) for part in self.parts.values())
        components = listing if self._batched else f"[{listing}]"
        return f"Mixture(weights={write(self.weights)}, components={components})"

    def _component(self, k: int) -> Distribution:
        if not self._batched:
            return self.parts[f"components[{k}]"]
        batch, params = self.parts["components"], {}
        for name, node in batch.params.items():
            event = (slice(None),) * batch._event_axes(name)
            if node.ndim > len(event):
                node = node[(..., min(k, node.shape[-len(event) - 1] - 1), *event)]
            params[name] = node
        return batch._with(params)

    def _mix(self, method: str, *points: Expr) -> Expr:
        """log Σ weight · exp(component.method(*points))."""
        log_weights, size = np.log(self.weights), self.weights.shape[-1]
        shape = np.broadcast_shapes(*map(self._result_shape, points))
        if self._batched and size > _CHAINED:
            event = self.event_shape
            copies = [
                np.broadcast_to(np.expand_dims(x, -len(event) - 1), (*shape, size, *event))
                for x in points
            ]
            values = getattr(self.parts["components"], method)(*copies)
            return g.logsumexp(log_weights + values, axis=-1)
        terms = [
            log_weights[..., k] + getattr(self._component(k), method)(*points) for k in range(size)
        ]
        if size <= _CHAINED:
            return functools.reduce(g.logaddexp, terms)
        return g.logsumexp(np.stack([np.broadcast_to(term, shape) for term in terms]), axis=0)

    def log_density(self, x: Expr) -> Expr:
        return self._mix("log_density", x)

    def log_cdf(self, x: Expr) -> Expr:
        return self._mix("log_cdf", x)

    def log_survival(self, x: Expr) -> Expr:
        return self._mix("log_survival", x)

    def _log_mass_between(self, low: Expr, high: Expr) -> Expr:
        # Between distant components the mixture's own CDF is flat to rounding error.
        return self._mix("_log_mass_between", low, high)

    def for_shape(self, shape: Shape) -> Self:
        other = copy.copy(self)
        other.parts = {label: part.for_shape(shape) for label, part in self.parts.items()}
        return other

    def check_data(self, values: np.ndarray) -> np.ndarray:
        values = super().check_data(values)
        data, covered = g.constant(values), np.array(False)
        for k in range(self.weights.shape[-1]):
            covered = covered | (self._component(k).support.known_part().contains(data).value != 0)
            if covered.all():
                return values
        wrong = ~covered & ~np.isnan(values).any(axis=tuple(range(-len(self.event_shape), 0)))
        if wrong.any():
            position = first_true(wrong)
            value = np.broadcast_to(values, wrong.shape + self.event_shape)[position]
            raise ModelError(
                f"the value {show(value)}{at(position)} is outside the support of every component "
                "of the Mixture; correct the data or add a component that covers it"
            )
        return values

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        batch = shape[: len(shape) - len(self.event_shape)]
        choices = draw_categories(rng, params["weights"], batch).ravel()
        out = np.empty((choices.size, *self.event_shape))
        for k in np.unique(choices):
            chosen = np.flatnonzero(choices == k)
            label = "components" if self._batched else f"components[{k}]"
            part, own = self.parts[label], params_of(label, params)
            if self._batched:
                size = self.weights.shape[-1]
                rows = flatten(part, (*batch, size), own, chosen * size + k)
            else:
                rows = flatten(part, batch, own, chosen)
            out[chosen] = part.draw(rng, (chosen.size, *self.event_shape), rows)
        return out.reshape(shape)


def _along_last_axis(weights: Any, size: int) -> Any:
    """A list with an array for each component, stacked. Arrays of `size` weights are rows."""
    if not isinstance(weights, list | tuple) or len(weights) != size:
        return weights
    nodes = [as_parameter("Mixture", "weights", weight) for weight in weights]
    shapes = {f"weights[{k}]": node.shape for k, node in enumerate(nodes)}
    if all(shape[-1:] == (size,) for shape in shapes.values()):
        return weights
    shape = common_shape("Mixture", shapes)
    return g.stack([g.broadcast_to(node, shape) for node in nodes], axis=-1)


def _measure(dist: Distribution) -> tuple[Any, ...]:
    """What a density is relative to. Densities can be added only if this is the same."""
    support = dist.support
    kind = Vectors if isinstance(support, Increasing | StartingIn) else type(support)
    parts = support.parts if isinstance(support, ZeroSum) else None
    atoms = {name.rpartition(".")[2]: id(dist.params[name]) for name in _atoms(dist)}
    return kind, support.discrete, dist.event_shape, atoms, None if parts is None else list(parts)


def _atoms(dist: Distribution) -> list[str]:
    """The parameters at which a continuous distribution has a probability instead of a density."""
    if isinstance(dist, Mixture):
        label, part = next(iter(dist.parts.items()))
        return [f"{label}.{name}" for name in _atoms(part)]
    if isinstance(dist, Censored) and not dist.support.discrete:
        return [name for name in ("low", "high") if name in dist.params]
    return []


def _hull(sets: list[Any], batched: bool, event_ndim: int = 0) -> Any:
    """The smallest support of one piece that holds all of `sets`."""
    first = sets[0]
    if isinstance(first, Range):
        low = functools.reduce(
            np.minimum, [_outer(np.min, s.low, batched, event_ndim) for s in sets]
        )
        high = functools.reduce(
            np.maximum, [_outer(np.max, s.high, batched, event_ndim) for s in sets]
        )
        # An infinite bound of one component settles the matter, whatever the others depend on.
        low = g.as_node(-np.inf) if any(nowhere(is_finite(s.low)) for s in sets) else low
        high = g.as_node(np.inf) if any(nowhere(is_finite(s.high)) for s in sets) else high
        kind = Integers if first.discrete else Clamped if isinstance(first, Clamped) else Interval
        return kind(low, high)
    if any(isinstance(s, StartingIn) for s in sets):
        return supports.real_vector
    if isinstance(first, Vectors | Increasing):
        element = _hull([s.element for s in sets], batched, 1)
        return (Increasing if all(isinstance(s, Increasing) for s in sets) else Vectors)(element)
    return Counts(None) if isinstance(first, Counts) else first


def _outer(extreme: Any, bound: Expr, batched: bool, event_ndim: int) -> Expr:
    """The most extreme of a bound over the axis of components, if it has that axis."""
    return extreme(bound, axis=-1 - event_ndim) if batched and bound.ndim > event_ndim else bound
