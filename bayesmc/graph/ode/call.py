"""`bm.odeint`: its arguments, and the choice of method."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...arguments import count, positive
from ...errors import ModelError
from ..helpers import like_arguments
from ..loops import Solver
from ..node import Node
from ..shapes import as_node, broadcast_to, stack
from . import adaptive, fixed
from .methods import METHODS
from .system import System

#: The most Runge–Kutta steps in one solution with fixed steps, or in one interval with others.
MAX_STEPS = 1_000_000


def odeint(
    func: Callable[..., Any],
    y0: Any,
    t: Any,
    args: Sequence[Any] = (),
    *,
    method: str = "rk4",
    rtol: float = 1e-6,
    atol: Any = 1e-8,
    substeps: int = 4,
    max_step: float | None = None,
    max_steps: int | None = None,
    return_error: bool = False,
) -> Any:
    """Solve the differential equation ``dy/dt = func(y, t, *args)``, with gradients.

    The arguments are in the order of `scipy.integrate.odeint`, but the default method takes fixed
    steps and does not control its error.

    Parameters
    ----------
    func : callable
        Returns the rate of change of each element of `y`.
    y0 : array_like
        The state at ``t[0]``.
    t : array_like
        The times, in order. A matrix has a column for each of several independent subjects, which
        are then the last axis of `y0`.
    args : tuple
        Further arguments of `func`, such as unknowns.
    method : {"rk4", "adaptive", "stiff"}
        "rk4" takes fixed Runge–Kutta steps. "adaptive" (Dormand–Prince) and "stiff" (Rosenbrock)
        choose theirs, and give NaN if they fail, which rejects the point.
    rtol, atol : float
        Those two keep each step's error within ``atol + rtol * abs(y)``. `atol` may be an array
        that broadcasts against `y0`.
    substeps : int
        The equal steps of "rk4" between one time and the next.
    max_step : float, optional
        No step is longer than this.
    max_steps : int, optional
        The most steps that "adaptive" and "stiff" try between one time and the next. By default
        1,000 and 10,000, and more if `rtol` is below 1e-6.
    return_error : bool
        Also return an estimate of each value's error, from a finer solution.

    Returns
    -------
    array
        The state at each time, of shape ``(len(t), *y0.shape)``; with `return_error`, a pair of
        such arrays. It is symbolic if any input is.

    References
    ----------
    Dormand and Prince (1980). A family of embedded Runge–Kutta formulae. Journal of Computational
    and Applied Mathematics 6.

    Hairer and Wanner (1996). Solving Ordinary Differential Equations II, section VI.4. Springer.

    Examples
    --------
    >>> def elimination(y, t, rate):
    ...     return -rate * y
    >>> bm.odeint(elimination, 8.0, [0, 1, 2], args=(np.log(2),), method="adaptive").round(3)
    array([8., 4., 2.])
    """
    if method not in ("rk4", *METHODS):
        raise ModelError(f'method must be "rk4", "adaptive" or "stiff", not {method!r}')
    start, times = _as_state(y0), as_node(t)
    _check_times(times, start)

    def slope(y: Node, time: Node) -> Node:
        rate = _as_state(func(y, time, *args), times.shape[1:])
        if rate.shape != y.shape:
            raise ModelError(
                f"the func of bm.odeint returns shape {rate.shape} for a state of shape {y.shape}. "
                "It is called as func(y, t, *args), and must return one rate for each element of y."
            )
        return rate

    if method == "rk4":
        steps = _steps_per_interval(times, count("substeps", substeps), max_step)
        results = [fixed.solve(slope, start, times, steps)]
        if return_error:  # halving the step leaves a sixteenth of it
            results.append((results[0] - fixed.solve(slope, start, times, 2 * steps)) * (16 / 15))
    else:
        if max_steps is not None and count("max_steps", max_steps) > MAX_STEPS:
            raise ModelError(f"max_steps is {max_steps:,}, and the limit is {MAX_STEPS:,}")
        floors, rtol = as_node(atol), positive("rtol", rtol)
        if not floors.is_constant or not (floors.value > 0).all():
            raise ModelError("atol of bm.odeint must be positive, and cannot depend on an unknown")
        longest = np.inf if max_step is None else positive("max_step", max_step)
        system = System(slope, start.shape, times.shape[1:], method == "stiff")

        def solution(share: float) -> Node:
            absolute = system.split(broadcast_to(share * floors, start.shape))
            tolerance = adaptive.Tolerance(share * rtol, absolute, longest)
            solver = Solver(method, max_steps or METHODS[method].most_steps(share * rtol))
            states, failure = adaptive.solve(system, start, times, solver, tolerance)
            if failure.number:
                raise ModelError(f"bm.odeint {solver.describe(int(failure))}")
            return states

        results = [solution(1.0)]
        if return_error:
            results.append(results[0] - solution(0.01))
    states, *error = (like_arguments(result, y0, t, args) for result in results)
    return (states, *error) if return_error else states


def _as_state(value: Any, batch: tuple[int, ...] = ()) -> Node:
    """In a list, one number may stand for all the subjects."""
    if not isinstance(value, list | tuple):
        return as_node(value)
    parts = [as_node(part) for part in value]
    shape = max((part.shape for part in parts), key=len, default=()) or batch
    if not shape or all(part.shape for part in parts):
        return as_node(value)
    return stack([part if part.shape else broadcast_to(part, shape) for part in parts])


def _check_times(times: Node, start: Node) -> None:
    if not times.size or times.ndim not in (1, 2):
        raise ModelError(f"bm.odeint needs a vector of times, not shape {times.shape}")
    if times.ndim == 2 and start.shape[-1:] != times.shape[1:]:
        raise ModelError(
            f"bm.odeint needs a vector of times, or a column of them for each subject along the "
            f"last axis of y0, but t has shape {times.shape} and y0 has shape {start.shape}"
        )
    if times.is_constant:
        gaps = np.diff(times.value, axis=0)
        if not np.isfinite(times.value).all() or not ((gaps >= 0).all() or (gaps <= 0).all()):
            raise ModelError(
                "the times of bm.odeint must be finite and in order: sort them"
                + ", and fill a shorter column by repeating its last time" * (times.ndim == 2)
            )


def _steps_per_interval(times: Node, substeps: int, max_step: float | None) -> np.ndarray:
    steps = np.full(len(times) - 1, float(substeps))
    if max_step is not None:
        if not times.is_constant:
            raise ModelError(
                "max_step of bm.odeint needs known times: with symbolic ones use substeps"
            )
        gaps = np.abs(np.diff(times.value.reshape(len(times), -1), axis=0)).max(axis=1)
        steps = np.maximum(steps, np.ceil(gaps / positive("max_step", max_step)))
    if steps.sum() > MAX_STEPS:
        raise ModelError(
            f"bm.odeint would take {steps.sum():,.0f} steps, and the limit is {MAX_STEPS:,}. "
            "Lower substeps or raise max_step."
        )
    return steps.astype(int)
