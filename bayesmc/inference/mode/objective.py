"""A function to maximise, with finite differences for the derivatives it lacks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeVar

import numpy as np

from ...native import Function
from ...parallel import thread_map
from ...target import Target

Batched = Callable[[np.ndarray], np.ndarray]
Result = TypeVar("Result")

_WORTH_THREADS = 3000  # nanoseconds a gradient; four climbs then take longer than starting threads
# Differences span this share of the mode's width, which balances truncation against rounding.
_SPAN = 1e-3


class Native(NamedTuple):
    """A compiled `function` of a position and then `extra`, whose outputs `columns` are a row."""

    function: Function
    columns: np.ndarray
    extra: np.ndarray = np.zeros(0)

    def rows(self, positions: np.ndarray) -> np.ndarray:
        if self.extra.size:
            extras = np.broadcast_to(self.extra, (len(positions), self.extra.size))
            positions = np.hstack([positions, extras])
        return self.function.batch(positions).take(self.columns, axis=1)


@dataclass(frozen=True)
class Objective:
    """A log density of whole positions, of which only the entries `indices` move.

    `evaluate` maps positions ``(B, size)`` to rows that hold the value and then, if
    `has_gradient`, the gradient in the moving entries. `hessian` takes one position. `native`
    is what lies behind `evaluate`, if a climb can call that directly.
    """

    evaluate: Batched
    indices: np.ndarray
    has_gradient: bool = True
    hessian: Batched | None = None
    native: Native | None = None

    @classmethod
    def of(cls, target: Target, names: Sequence[str] | None = None) -> Self:
        """The target's density in the continuous entries of `names`, by default of every name."""
        view = target if names is None else target.block(names)
        indices = np.arange(target.size) if names is None else np.asarray(view.indices)
        indices = indices[indices < target.n_continuous]
        if not view.differentiable:
            return cls(view.density.batch, indices, has_gradient=False)
        return cls.compiled(view.gradient, indices)

    @classmethod
    def compiled(cls, function: Function, indices: np.ndarray, *extra: np.ndarray) -> Self:
        """From a `function` whose outputs begin with the value and the gradient in `indices`."""
        native = Native(function, np.arange(1 + len(indices)), *extra)
        return cls(native.rows, indices, native=native)

    def only(self, entries: np.ndarray) -> "Objective":
        """With these of the moving entries left to move, and no new function to compile."""
        columns = np.append(0, 1 + entries) if self.has_gradient else [0]
        indices = self.indices[entries]
        if self.native is None:
            return Objective(
                lambda rows: self.evaluate(rows)[:, columns], indices, self.has_gradient
            )
        native = self.native._replace(columns=self.native.columns[columns])
        return Objective(native.rows, indices, native=native)

    def map(self, climb: Callable[[np.ndarray], Result], starts: np.ndarray) -> list[Result]:
        """`climb` from each start, on all cores if it runs natively and is long enough to pay."""
        function = self.native and self.native.function
        if not function or function.external_calls or function.cost < _WORTH_THREADS:
            return [*map(climb, starts)]
        return thread_map(climb, starts, function.shared_calls)

    def values(self, positions: np.ndarray) -> np.ndarray:
        """The density at each position, with -inf for anything that is not finite."""
        return _finite_or_lowest(self.evaluate(np.ascontiguousarray(positions))[:, 0])

    def slopes(self, positions: np.ndarray, widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values and gradients. `widths` is the rough width of the mode along each entry."""
        if self.has_gradient:
            rows = self.evaluate(np.ascontiguousarray(positions))
            return _finite_or_lowest(rows[:, 0]), rows[:, 1:]
        values = self.values(positions)
        return values, self._differences(self.values, positions, widths, values)

    def precisions(
        self, positions: np.ndarray, widths: np.ndarray, gradients: np.ndarray
    ) -> np.ndarray:
        """Minus the Hessian at each position, given the gradients there."""
        if self.hessian is not None:
            return -np.stack([self.hessian(position) for position in positions])

        def gradient(shifted: np.ndarray) -> np.ndarray:
            repeated = np.repeat(widths, len(shifted) // len(widths), axis=0)
            values, slopes = self.slopes(shifted, repeated)
            return np.where(np.isfinite(values)[:, None], slopes, np.nan)

        hessians = self._differences(gradient, positions, widths, gradients)
        return -(hessians + hessians.transpose(0, 2, 1)) / 2

    def moved(self, positions: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Copies of `positions`, one for each row of `steps`, with the moving entries shifted."""
        shifted = np.array(np.broadcast_to(positions, (*steps.shape[:-1], positions.shape[-1])))
        shifted[..., self.indices] += steps
        return shifted

    def _differences(
        self, function: Batched, positions: np.ndarray, widths: np.ndarray, centre: np.ndarray
    ) -> np.ndarray:
        """Central differences along each moving entry, one-sided next to a wall."""
        n, k = widths.shape
        magnitude = np.abs(positions[:, self.indices])
        spans = np.maximum(_SPAN * np.minimum(widths, 1 + magnitude), 1e-13 * magnitude)
        spans = (magnitude + spans) - magnitude  # a step that floating point can take exactly
        steps = spans[:, :, None] * np.eye(k)
        shifted = self.moved(positions[:, None], np.concatenate([steps, -steps], axis=1))
        results = function(shifted.reshape(2 * n * k, -1)).reshape(n, 2, k, *centre.shape[1:])
        spans = spans.reshape(n, k, *[1] * (centre.ndim - 1))
        with np.errstate(all="ignore"):
            ahead = (results[:, 0] - centre[:, None]) / spans
            behind = (centre[:, None] - results[:, 1]) / spans
            ahead = np.where(np.isfinite(ahead), ahead, behind)
            return (ahead + np.where(np.isfinite(behind), behind, ahead)) / 2


def _finite_or_lowest(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, -np.inf)
