"""Stochastic differential equations, dX = a(t, X) dt + b(t, X) dW, by Euler–Maruyama.

Steps of length h (Maruyama, 1955) bias an expectation by O(h), which no standard error shows.
`multilevel` measures that bias and removes it to a requested accuracy.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arguments import count
from ...memory import require_memory
from ..calls import call, checked, finite_array, label, real_array
from ..sampler import FromNormals
from .brownian import Brownian
from .times import recording_times

Coefficient = Callable[[float, np.ndarray], Any]


class Diffusion(FromNormals):
    """Paths of the Itô equation dX = drift dt + volatility dW, by Euler–Maruyama steps.

    The steps leave a bias that no standard error shows; `multilevel` measures and removes it.

    Parameters
    ----------
    drift : callable
        ``drift(t, x)``, where x has a row for each path. Shaped like x.
    volatility : callable
        ``volatility(t, x)``. Shaped like x, so that each coordinate has its own noise; or, if
        `noises` is given, like x with a last axis of that length.
    start : array_like
        The state at time zero, a number or a vector.
    times : array_like
        The increasing times at which it is recorded. A single number gives no axis for time.
    steps : int
        Euler steps from each recording time to the next.
    noises : int, optional
        The number of Brownian motions that the coordinates share.
    construction : str
        That of the driving `Brownian` path.

    References
    ----------
    Maruyama (1955). Continuous Markov processes and stochastic equations. Rendiconti del Circolo
    Matematico di Palermo 4.

    Examples
    --------
    >>> share = mc.Diffusion(lambda t, s: 0.05 * s, lambda t, s: 0.2 * s, 100, [1, 2], steps=20)
    >>> share.sample(500, seed=1).shape
    (500, 2)
    """

    def __init__(
        self,
        drift: Coefficient,
        volatility: Coefficient,
        start: ArrayLike,
        times: ArrayLike,
        *,
        steps: int = 1,
        noises: int | None = None,
        construction: str = "bridge",
    ) -> None:
        self.drift, self.volatility = drift, volatility
        self.start = finite_array("start", start)
        if self.start.ndim > 1 or self.start.size == 0:
            raise ValueError(f"start must be a number or a vector, not of shape {self.start.shape}")
        self.times, self._time_axes = recording_times(times)
        self.steps = count("steps", steps)
        self._shared = () if noises is None else (count("noises", noises),)
        self._noises = math.prod(self._shared or self.start.shape)
        self._grid = self._times(self.steps)
        self._brownian = Brownian(self._grid, components=self._noises, construction=construction)
        self.dim = self._brownian.dim

    def _times(self, steps: int) -> np.ndarray:
        """Zero and the recording times, with each gap cut into `steps`."""
        require_memory(64.0 * steps * len(self.times), "The time grid", "Take fewer steps.")
        knots = np.union1d([0], self.times)
        inner = knots[:-1, None] + np.diff(knots)[:, None] * (np.arange(steps) / steps)
        return np.append(inner, knots[-1])

    def from_normal(self, z: np.ndarray) -> np.ndarray:
        increments = np.diff(self._brownian.from_normal(z).swapaxes(0, 1), axis=0)
        return self._solve(self._grid, increments, self.steps)

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return self._solve(self._grid, self._increments(rng, self._grid, n), self.steps)

    def _increments(self, rng: np.random.Generator, grid: np.ndarray, n: int) -> np.ndarray:
        """Independent Brownian increments over `grid`, of shape (steps, n, noises)."""
        z = rng.standard_normal((len(grid) - 1, n, self._noises))
        return z * np.sqrt(np.diff(grid))[:, None, None]

    def _solve(self, grid: np.ndarray, increments: np.ndarray, steps: int | None) -> np.ndarray:
        """The paths at the recording times, `steps` apart on `grid`; or on all of it for None."""
        n = increments.shape[1]
        x = np.broadcast_to(self.start, (n, *self.start.shape))
        kept = [x]
        for i, (t, h, dw) in enumerate(zip(grid, np.diff(grid), increments, strict=False), 1):
            drift = _coefficient(self.drift, "the drift", t, x, x.shape)
            spread = _coefficient(self.volatility, "the volatility", t, x, x.shape + self._shared)
            if self._shared:
                noise = (spread * dw.reshape(n, *[1] * self.start.ndim, -1)).sum(axis=-1)
            else:
                noise = spread * dw.reshape(x.shape)
            previous, x = x, x + drift * h + noise
            if not np.isfinite(x).all():
                raise self._failure(t, previous, drift, spread)
            x.flags.writeable = False
            if i % (steps or 1) == 0:
                kept.append(x)
        if steps is None:
            return np.stack(kept, axis=1)
        paths = np.stack(kept[-len(self.times) :], axis=1)
        return paths.reshape(n, *self._time_axes, *self.start.shape)

    def _failure(self, t: float, x: np.ndarray, drift: Any, spread: Any) -> ValueError:
        advice = (
            "Euler steps can overshoot: take more steps, or guard the function, as in "
            "np.sqrt(np.maximum(x, 0))."
        )
        try:
            for what, values, shape in (
                (label("the drift", self.drift), drift, x.shape),
                (label("the volatility", self.volatility), spread, x.shape + self._shared),
            ):
                checked(np.broadcast_to(values, shape), x, f"at time {t:g} {what}", shape=None)
        except ValueError as error:
            return ValueError(f"{error} {advice}")
        return ValueError(f"a path overflowed at time {t:g}. {advice}")

    def levels(self, payoff: Callable[..., Any], *, whole_path: bool = False) -> "EulerLevels":
        """Make the levels for `multilevel`, each with steps half as long as the last.

        Parameters
        ----------
        payoff : callable
            A function of the paths at the recording times, with a number for each path.
        whole_path : bool
            Call ``payoff(t, paths)`` on the level's own grid `t` instead.

        Returns
        -------
        callable
            The first argument of `multilevel`.

        Examples
        --------
        >>> peak = share.levels(lambda s: s.max(axis=1))
        >>> mc.multilevel(peak, rmse=0.5, seed=1).stderr <= 0.5
        True
        """
        return EulerLevels(self, payoff, whole_path)


class EulerLevels:
    """A fine and a coarse Euler path driven by one Brownian motion, so that they stay close."""

    def __init__(self, diffusion: Diffusion, payoff: Callable[..., Any], whole_path: bool) -> None:
        self._diffusion, self._payoff, self._whole_path = diffusion, payoff, whole_path

    def cost(self, level: int) -> float:
        """Euler steps in one pair of paths."""
        fine = np.count_nonzero(self._diffusion.times) * self._diffusion.steps * 2**level
        return fine * (1.5 if level else 1.0)

    def __call__(self, rng: np.random.Generator, level: int, n: int) -> tuple[Any, Any]:
        steps = self._diffusion.steps * 2**level
        grid = self._diffusion._times(steps)
        increments = self._diffusion._increments(rng, grid, n)
        fine = self._value(grid, increments, steps)
        if level == 0:
            return fine, None
        return fine, self._value(grid[::2], increments[::2] + increments[1::2], steps // 2)

    def _value(self, grid: np.ndarray, increments: np.ndarray, steps: int) -> np.ndarray:
        if not self._whole_path:
            return call(self._payoff, self._diffusion._solve(grid, increments, steps), "the payoff")
        paths = self._diffusion._solve(grid, increments, None)
        return checked(self._payoff(grid.copy(), paths), paths, label("the payoff", self._payoff))


def _coefficient(
    function: Coefficient, role: str, t: float, x: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    values = real_array(function(t, x), role)
    # One value, or one row, may serve every path.
    if values.shape not in (shape, shape[1:], ()):
        raise ValueError(
            f"{label(role, function)} returned shape {values.shape} for states of shape "
            f"{x.shape}, where {shape} was expected"
        )
    return values
