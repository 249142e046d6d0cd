"""`bm.scan`, whose step may read earlier outputs.

Short lags are carried one value each. For the long ones, steps go in blocks no longer than the
least of them, so all that a block reads is known before it starts. The window of past outputs
then moves once a block, and not once a step.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arguments import count
from ..errors import ModelError
from . import loops
from .node import Node
from .shapes import as_node, concatenate, reshape, typed_like

# Carrying a value costs about as much as moving this many of the window, which goes in vectors.
_CARRIED_COST = 4


def scan(
    step: Callable[..., tuple[Any, Any]],
    init: Any,
    xs: Any,
    *,
    lags: Sequence[int] | None = None,
    history: Any = None,
) -> tuple[Any, Any]:
    """Run the recursion ``carry, y = step(carry, x)`` as one compiled loop.

    The carry, `x` and `y` may be tuples, and the carry and `y` may be None.

    Parameters
    ----------
    step : callable
        It is called on symbolic values, and may use any unknown but declare none.
    init : array_like, tuple or None
        The first carry.
    xs : array_like or tuple
        The `x` of each step, along the first axis.
    lags : sequence of int, optional
        With these, the call is ``step(carry, x, past)``, where ``past[k]`` is the `y` of
        ``lags[k]`` steps before, and `y` is one array.
    history : array_like, optional
        The values of `y` before the first step, oldest first, back to the longest lag.

    Returns
    -------
    carry : symbolic array
        The last carry.
    ys : symbolic array
        The `y` of each step, stacked along a first axis.

    Examples
    --------
    >>> @bm.model
    ... def smoothing(m, y):
    ...     weight = m.prior("weight", bm.Uniform(0, 1))
    ...     def step(level, seen):
    ...         return level + weight * (seen - level), level
    ...     _, forecasts = bm.scan(step, 0.0, y)
    ...     m.observe("y", bm.Normal(forecasts, 1), y)
    >>> print(smoothing(np.array([2.0, 2.0])).grad_log_density({"weight": 0.5})["weight"])
    2.0
    """
    if lags is None and history is None:
        return loops.scan(step, init, xs)
    if lags is None or history is None or not np.size(lags):
        raise ModelError("bm.scan takes lags= and history= together, with at least one lag")
    lags, window = [count("a lag", lag) for lag in np.ravel(lags).tolist()], as_node(history)
    longest = max(lags)
    if not window.ndim or len(window) < longest:
        raise ModelError(
            f"the history of bm.scan has shape {window.shape}, but must hold the {longest} values "
            "before the first step along its first axis"
        )
    length, leaves = loops.length_of(xs), loops.flattened(xs)
    n_carried, block = _plan(lags, length)

    def run(carry: Any, items: Sequence[Node]) -> tuple[Any, Node]:
        own, past = carry
        n, far = len(items[0]), [lag for lag in lags if lag > n_carried]

        def one(carry: Any, item: Any) -> tuple[Any, Node]:
            (own, recent), (x, distant) = carry, item
            known = dict(enumerate(recent, start=1)) | dict(zip(far, distant, strict=True))
            x = loops.like(xs, map(typed_like, x, leaves))
            own, y = _checked(step(own, x, tuple(known[lag] for lag in lags)), window)
            return (own, (y, *recent)[:n_carried]), y

        recent = tuple(past[-lag] for lag in range(1, n_carried + 1))
        reads = tuple(past[longest - lag : longest - lag + n] for lag in far)
        (own, _), ys = loops.scan(one, (own, recent), (tuple(items), reads))
        return (own, concatenate([past[n:], ys[-longest:]])), ys

    carry, sequences, parts = (init, window[-longest:]), list(map(as_node, leaves)), []
    whole = length // block * block if block < length else 0
    if whole:
        blocks = tuple(reshape(x[:whole], (-1, block, *x.shape[1:])) for x in sequences)
        carry, ys = loops.scan(run, carry, blocks)
        parts.append(reshape(ys, (whole, *window.shape[1:])))
    if whole < length or not length:
        carry, ys = run(carry, [x[whole:] for x in sequences])
        parts.append(ys)
    return carry[0], concatenate(parts)


def _plan(lags: list[int], length: int) -> tuple[int, int]:
    """How many recent outputs to carry, and the steps in a block."""
    ordered = sorted(set(lags))
    plans = zip([0, *ordered], [*ordered, max(length, 1)], strict=True)
    return min(plans, key=lambda plan: _CARRIED_COST * plan[0] + ordered[-1] / plan[1])


def _checked(returned: Any, window: Node) -> tuple[Any, Node]:
    is_pair = isinstance(returned, tuple) and len(returned) == 2
    y = as_node(returned[1]) if is_pair and not isinstance(returned[1], tuple | None) else None
    if y is None or y.shape != window.shape[1:]:
        raise ModelError(
            "with lags, the step of bm.scan must return a pair (carry, y), where y is one array "
            f"with the shape of a row of history, {window.shape[1:]}"
        )
    return returned[0], y
