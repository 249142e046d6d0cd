"""Stochastic approximation (Robbins and Monro, 1951): noisy gradients, and steps that shrink.

The average of the later iterates is as accurate as the best tuned step size would be (Polyak
and Juditsky, 1992). Independent runs give its error. What they share, a start that has not yet been
forgotten, shows as a gradient that does not average to zero.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arguments import Seed, count, generator, positive
from ...doubts import Doubt
from ...errors import InferenceError
from ...memory import require_memory
from ...progress import progress_bar
from ..calls import arguments, call, checked, label, real_array
from ..estimate import Estimate, critical_value
from .optimum import Optimum, start_within

Gradient = Callable[[np.random.Generator, Any], ArrayLike]


def robbins_monro(
    gradient: Gradient,
    start: ArrayLike,
    *,
    step: float = 0.5,
    decay: float = 0.7,
    steps: int = 2000,
    runs: int = 8,
    bounds: Any = None,
    seed: Seed = None,
    progress: bool | None = None,
) -> Optimum:
    """Stochastic approximation: move against a noisy gradient to where its mean is zero.

    Parameters
    ----------
    gradient : callable
        ``gradient(rng, θ)`` is an unbiased estimate of the gradient, such as `score_gradient`
        makes.
    start : array_like
        The first θ.
    step, decay : float
        Step k, counted from 1, is ``step / k**decay`` times the gradient. `decay` is above 1/2 and
        at most 1.
    steps : int
        Steps in each run. The last half are averaged.
    runs : int
        Independent runs, whose spread gives the error.
    bounds : tuple, optional
        ``(low, high)``. Iterates are projected onto them.
    seed : int or numpy.random.Generator, optional
        Fixes the random numbers.
    progress : bool, optional
        Whether to draw a bar. By default, for a slow run in a terminal or a notebook.

    Returns
    -------
    Optimum
        With ``solution``, and None as its ``value``.

    References
    ----------
    Robbins and Monro (1951). A stochastic approximation method. Annals of Mathematical Statistics
    22.

    Polyak and Juditsky (1992). Acceleration of stochastic approximation by averaging. SIAM Journal
    on Control and Optimization 30.

    Examples
    --------
    >>> def gradient(rng, theta):  # of the squared error, for one observation
    ...     return theta - rng.normal(3, 1)
    >>> round(mc.robbins_monro(gradient, start=0, steps=500, seed=1).solution.value)
    3
    """
    first, low, high = start_within(start, bounds)
    if not 0.5 < decay <= 1:
        raise ValueError(f"decay must be above 0.5 and at most 1, not {decay!r}")
    steps, runs, rng = count("steps", steps, 10), count("runs", runs, 2), generator(seed)
    require_memory(24.0 * steps * runs * first.size, "The iterates", "Take fewer steps.")
    sizes = positive("step", step) / np.arange(1, steps + 1) ** decay
    what = label("the gradient", gradient)
    iterates = np.empty((steps + 1, runs, *first.shape))
    iterates[0] = first
    with progress_bar(progress, steps, "Robbins–Monro") as advance:
        for k, size in enumerate(sizes):
            theta = iterates[k]
            slopes = [real_array(gradient(rng, point), what) for point in theta.copy()]
            if any(slope.shape != first.shape for slope in slopes):
                raise ValueError(
                    f"{what} returned shape {slopes[0].shape}, but θ has shape {first.shape}"
                )
            moved = theta - size * checked(slopes, theta, what, shape=first.shape)
            iterates[k + 1] = np.clip(moved, low, high)
            if np.abs(iterates[k + 1]).max() > 1e50:
                raise InferenceError(
                    f"the iterates diverged at step {k + 1}. Lower step, or give bounds."
                )
            advance(1)
    later = iterates[steps // 2 :]
    solution = _over_runs(later.mean(axis=0))
    result = Optimum(
        solution.value, None, solution.method, steps * runs, iterates.mean(axis=1), solution
    )
    # The net move is the weighted sum of the gradients, less what the bounds took away.
    drift = _over_runs(later[-1] - later[0])
    limit = critical_value(1 - 1e-3 / first.size, runs - 1) * drift.stderr
    if np.any(np.abs(drift.value) > limit + 1e-10 * np.abs(solution.value)):
        message = (
            "The iterates were still drifting at the end, so they have not reached the "
            "minimum. Raise step or steps, or start nearer."
        )
        return result.doubted(Doubt("unconverged", message))
    return result


def _over_runs(values: np.ndarray) -> Estimate:
    stderr = values.std(axis=0, ddof=1) / math.sqrt(len(values))
    return Estimate(values.mean(axis=0), stderr, method="Robbins–Monro", df=len(values) - 1)


def score_gradient(
    loss: Callable[..., Any],
    draw: Callable[[np.random.Generator, Any, int], Any],
    score: Callable[..., Any],
    *,
    draws: int = 32,
) -> Gradient:
    """Estimate the gradient of an expected loss, where the distribution of X depends on θ.

    It is the covariance of the loss with ∇ log p(X; θ), so the loss need not be smooth. The score
    has mean zero, which makes the mean loss a free control variate.

    Parameters
    ----------
    loss : callable
        ``loss(x)`` gives a loss for each draw.
    draw : callable
        ``draw(rng, θ, n)`` gives n draws.
    score : callable
        ``score(θ, x)`` gives ∇ log p for each draw, of shape ``(n, *θ.shape)``.
    draws : int
        Draws in each estimate.

    Returns
    -------
    callable
        An unbiased ``gradient(rng, θ)``, for `robbins_monro`.

    References
    ----------
    Glynn (1990). Likelihood ratio gradient estimation for stochastic systems. Communications of the
    ACM 33.

    Examples
    --------
    >>> gradient = mc.score_gradient(
    ...     loss=lambda x: np.abs(x - 2),
    ...     draw=lambda rng, theta, n: rng.normal(theta, 1, n),
    ...     score=lambda theta, x: x - theta,
    ... )
    >>> round(mc.robbins_monro(gradient, start=0, step=1, steps=200, seed=1).solution.value)
    2
    """
    n = count("draws", draws, minimum=2)

    def gradient(rng: np.random.Generator, theta: Any) -> np.ndarray:
        x = draw(rng, theta, n)
        if any(np.shape(part)[:1] != (n,) for part in arguments(x)):
            raise ValueError(f"{label('draw', draw)} must return {n} rows when asked for {n} draws")
        losses = call(loss, x, "the loss")
        what = label("the score", score)
        scores = checked(score(theta, *arguments(x)), x, what, shape=np.shape(theta))
        return ((losses - losses.mean()) @ scores.reshape(n, -1) / (n - 1)).reshape(
            scores.shape[1:]
        )

    return gradient
