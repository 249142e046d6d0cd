"""Limited-memory BFGS (Liu and Nocedal 1989), for getting near a mode without a Hessian.

The last few steps, and the changes of gradient over them, stand for the curvature. They correct
a diagonal guess made from the same pairs, which absorbs most differences of scale.

The loop is compiled for a model's native gradient, where a whole climb takes less time than one
step of Newton's method in Python. The same loop runs uncompiled for any other objective.
"""

import math
from typing import Any

import numpy as np
from numba.extending import overload, register_jitable

from ...jit import compiled
from ...native.calling import call
from .objective import Objective

_MEMORY = 32
# The gain that the quadratic model predicts. It is too low along directions not yet explored, so
# the climb goes on until rounding stops it, or nearly.
_SMALLEST_GAIN, _SMALL_GAIN = 1e-10, 1e-4


def ascent(
    objective: Objective, start: np.ndarray, budget: int, enough: float = math.inf
) -> tuple[np.ndarray, np.ndarray | None]:
    """Where `budget` evaluations lead, and rough widths if the slope vanished or the height is
    `enough`."""
    origin, size = start[objective.indices], len(objective.indices)
    point, pairs, work = origin.copy(), np.zeros((2, _MEMORY, size)), np.ones((7, size + 1))

    def slopes(trial: np.ndarray) -> np.ndarray:
        position = objective.moved(start, trial - origin)
        return np.append(*objective.slopes(position[None], np.full((1, size), 1e-2)))

    if objective.native is None:
        with np.errstate(all="ignore"):
            arrived = _climb.py_func(slopes, point, pairs, work, budget, enough)  # type: ignore[attr-defined]
    else:
        function, columns, extra = objective.native
        frame, inputs = function.frame(), np.concatenate([start, extra], dtype=float)
        indices, results = np.array(objective.indices), np.empty(function.output_size)
        wiring = frame.handle, inputs, indices, results, columns
        arrived = _climb(wiring, point, pairs, work, budget, enough)
        frame.raise_pending()
    position = np.array(start, dtype=float)
    position[objective.indices] = point
    return position, np.sqrt(work[0, :size]) if arrived else None


def _evaluate(function: Any, point: np.ndarray, outputs: np.ndarray) -> int:
    outputs[:] = function(point)
    return 0


@overload(_evaluate)
def _evaluate_natively(function, point, outputs):  # type: ignore[no-untyped-def]
    def evaluate(function, point, outputs):  # type: ignore[no-untyped-def]
        handle, inputs, indices, results, columns = function
        for i in range(indices.size):
            inputs[indices[i]] = point[i]
        failed = call(handle, inputs, results)
        for i in range(columns.size):
            outputs[i] = results[columns[i]]
        return failed

    return evaluate


@register_jitable(fastmath={"reassoc", "contract"})
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@compiled
def _add(result: np.ndarray, a: np.ndarray, factor: float, b: np.ndarray) -> None:
    for i in range(result.size):
        result[i] = a[i] + factor * b[i]


@compiled
def _aim(pairs: np.ndarray, n: int, point: np.ndarray, work: np.ndarray) -> float:
    """Set the direction from `n` pairs, and return the longest multiple of it to be tried."""
    size, steps, changes = point.size, pairs[0], pairs[1]
    diagonal, direction, gradient = work[0, :size], work[1, :size], work[2, 1:]
    last, kept, shares = (n - 1) % _MEMORY, min(n, _MEMORY), np.empty(_MEMORY)
    _add(direction, gradient, 0.0, gradient)
    for back in range(kept):
        k = (last - back) % _MEMORY
        shares[k] = _dot(steps[k], direction)
        _add(direction, direction, -shares[k], changes[k])
    curvature = 0.0
    for i in range(size):
        diagonal[i] = math.sqrt(work[5, i] / work[6, i]) if n else 1 / max(abs(gradient[i]), 1e-30)
        curvature += diagonal[i] * changes[last, i] ** 2
    for i in range(size):
        diagonal[i] /= curvature if n else 1.0
        direction[i] *= diagonal[i]
    for back in range(kept - 1, -1, -1):
        k = (last - back) % _MEMORY
        _add(direction, direction, shares[k] - _dot(changes[k], direction), steps[k])
    longest = 1e10
    for i in range(size):
        longest = min(longest, (1 + abs(point[i])) / abs(direction[i]))
    return longest


@compiled
def _remember(pairs: np.ndarray, n: int, work: np.ndarray, length: float) -> bool:
    """Store the step just made and its change of gradient, scaled to a product of one."""
    size = pairs.shape[2]
    direction, before, after = work[1, :size], work[2, 1:], work[3, 1:]
    curvature = length * (_dot(direction, before) - _dot(direction, after))
    if not curvature > 0:
        return False
    scale, fading = curvature**-0.5, 0.9 if n else 1e-60
    for i in range(size):
        step, change = scale * length * direction[i], scale * (before[i] - after[i])
        pairs[0, n % _MEMORY, i], pairs[1, n % _MEMORY, i] = step, change
        work[5, i], work[6, i] = fading * work[5, i] + step**2, fading * work[6, i] + change**2
    return True


@compiled
def _climb(
    function: Any,
    point: np.ndarray,
    pairs: np.ndarray,
    work: np.ndarray,
    budget: int,
    enough: float,
) -> bool:
    """Move `point` uphill by steps that meet Wolfe's conditions. Says if the slope vanished.

    The rows of `work` are the diagonal, the direction, the outputs here and at the trial, the
    trial, and fading sums of the squared steps and of the squared changes.
    """
    direction, here, there, trial = work[1, : point.size], work[2], work[3], work[4, : point.size]
    n, failed = np.int64(0), _evaluate(function, point, here)
    while not failed:
        longest = _aim(pairs, n, point, work)  # type: ignore[arg-type]
        slope, length, may_grow = _dot(direction, here[1:]), min(1.0, longest), True
        if here[0] >= enough or not slope > _SMALLEST_GAIN:
            return slope >= 0
        while True:
            if failed or budget <= 0 or not length * slope > 1e-15 * abs(here[0]):
                return slope < _SMALL_GAIN
            _add(trial, point, length, direction)
            budget, failed = budget - 1, _evaluate(function, trial, there)
            rise, new_slope = there[0] - here[0], _dot(direction, there[1:])
            if not (1e-4 * length * slope <= rise < math.inf and abs(new_slope) < math.inf):
                top = 0.5 * length * slope / (length * slope - rise)  # of the parabola
                length, may_grow = length * (min(top, 0.5) if top > 0.1 else 0.1), False
            elif may_grow and new_slope > 0.7 * slope and length < longest:
                length = min(4 * length, longest)
            else:
                break
        n += _remember(pairs, n, work, length)  # type: ignore[arg-type]
        _add(point, trial, 0.0, trial)
        _add(here, there, 0.0, there)
    return False
