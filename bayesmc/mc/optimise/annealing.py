"""Simulated annealing: Metropolis chains on exp(-f / T), while T falls geometrically.

While it is hot a chain climbs out of local minima, and as it cools it settles in a deep one
(Kirkpatrick, Gelatt and Vecchi, 1983). Several chains run side by side, so that one call of the
objective serves them all.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arguments import Seed, count, generator, positive
from ...progress import progress_bar
from ..calls import label
from .optimum import Optimum, start_within
from .search import Best, positive_scale, reflect

Proposal = Callable[[np.random.Generator, np.ndarray], np.ndarray]

_TARGET_ACCEPTANCE = 0.3
_WARM_UP_STEPS = 20


def anneal(
    fn: Callable[..., Any],
    start: ArrayLike,
    scale: ArrayLike = 1.0,
    *,
    bounds: Any = None,
    propose: Proposal | None = None,
    steps: int = 5000,
    chains: int = 32,
    temperature: tuple[float, float] | None = None,
    seed: Seed = None,
    progress: bool | None = None,
) -> Optimum:
    """Minimise a function with many local minima, by simulated annealing.

    Parameters
    ----------
    fn : callable
        Takes points along the first axis, and returns a number for each; inf where not allowed.
    start : array_like
        The first point of every chain.
    scale : array_like
        The size of a large move in each coordinate.
    bounds : tuple, optional
        ``(low, high)``. Moves are reflected into them.
    propose : callable, optional
        In place of Gaussian moves, a symmetric ``propose(rng, x)`` that returns a neighbour for
        each row of x. The states may then be anything, such as permutations.
    steps : int
        Steps in each chain, over which the temperature falls geometrically.
    chains : int
        How many chains run side by side.
    temperature : tuple of float, optional
        The first and the last. By default the first is the typical change in `fn` over a large
        move, and the last a millionth of it.
    seed : int or numpy.random.Generator, optional
        Fixes the random numbers.
    progress : bool, optional
        Whether to draw a bar. By default, for a slow run in a terminal or a notebook.

    Returns
    -------
    Optimum
        The best point that any chain tried.

    References
    ----------
    Kirkpatrick, Gelatt and Vecchi (1983). Optimization by simulated annealing. Science 220.

    Examples
    --------
    >>> def bumpy(x):
    ...     return (x - 3) ** 2 - 10 * np.cos(2 * np.pi * x)
    >>> print(mc.anneal(bumpy, start=0, scale=3, steps=1000, seed=1).x.round(2))
    3.0
    """
    rng, best = generator(seed), Best(fn)
    steps, chains = count("steps", steps, minimum=2), count("chains", chains)
    if propose is not None and bounds is not None:
        raise ValueError("bounds apply to the built-in moves; keep to them in propose instead")
    moves = _Walk(start, scale, bounds, chains) if propose is None else _Given(propose, start)
    x = np.repeat(moves.start[None], chains, axis=0)
    values = best.evaluate(x)
    if temperature is None:
        hot = _typical_change(best, moves, x, values, rng)
        temperature = (hot, 1e-6 * hot)
    if np.shape(temperature) != (2,):
        raise ValueError(f"temperature must be a pair (first, last), not {temperature!r}")
    hot, cold = (positive("temperature", t) for t in temperature)
    with progress_bar(progress, steps, "Annealing") as advance:
        for step in range(steps):
            candidates = moves.propose(rng, x)
            proposed = best.evaluate(candidates)
            allowance = (
                hot * (cold / hot) ** (step / (steps - 1)) * rng.standard_exponential(chains)
            )
            accepted = proposed <= values + allowance
            x = np.where(accepted.reshape(-1, *[1] * (x.ndim - 1)), candidates, x)
            values = np.where(accepted, proposed, values)
            moves.learn(accepted)
            advance(1)
    return best.result("simulated annealing")


class _Given:
    """The user's own moves."""

    def __init__(self, function: Proposal, start: ArrayLike) -> None:
        self._function, self.start = function, np.array(start)

    def propose(self, rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
        candidates = np.asarray(self._function(rng, x.copy()))
        if candidates.shape != x.shape:
            raise ValueError(
                f"{label('propose', self._function)} returned shape {candidates.shape} for states "
                f"of shape {x.shape}; it must return a neighbour for each row"
            )
        return candidates

    def learn(self, accepted: np.ndarray) -> None:
        pass


class _Walk:
    """Gaussian moves whose size follows the temperature, mixed with jumps in one coordinate.

    Tuned moves shrink to the width of the present valley. The jumps keep their full size, so
    that a cold chain can still find a deeper one.
    """

    def __init__(self, start: ArrayLike, scale: ArrayLike, bounds: Any, chains: int) -> None:
        self.start, self._low, self._high = start_within(start, bounds)
        self._scale = positive_scale(scale, self.start.shape)
        self._log_size = np.zeros(chains)

    def propose(self, rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
        chains, dim = len(x), self.start.size
        self._jumped = rng.random(chains) < 0.3
        one_coordinate = np.arange(dim) == rng.integers(dim, size=(chains, 1))
        sizes = np.where(self._jumped[:, None], one_coordinate, np.exp(self._log_size)[:, None])
        steps = (sizes * rng.standard_normal((chains, dim))).reshape(x.shape)
        return reflect(x + self._scale * steps, self._low, self._high)

    def learn(self, accepted: np.ndarray) -> None:
        change = np.where(self._jumped, 0, 0.2 * (accepted - _TARGET_ACCEPTANCE))
        self._log_size = np.minimum(self._log_size + change, 2.0)


def _typical_change(
    best: Best, moves: _Given | _Walk, x: np.ndarray, values: np.ndarray, rng: np.random.Generator
) -> float:
    """The median change in the objective along a short walk that accepts every move."""
    walk = [values]
    for _ in range(_WARM_UP_STEPS):
        x = moves.propose(rng, x)
        walk.append(best.evaluate(x))
    with np.errstate(invalid="ignore"):
        changes = np.abs(np.diff(walk, axis=0))
    changes = changes[np.isfinite(changes) & (changes > 0)]
    return float(np.median(changes)) if changes.size else 1.0
