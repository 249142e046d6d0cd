"""What the kernels with a Gaussian-shaped proposal share.

The first shape is Laplace's approximation, and each chain starts near the mode that its own random
start climbs to, so that several modes still show in R-hat. A density with kinks, jumps or a funnel
is measured along each axis instead. The shape is refitted at the end of each window of warm-up.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ...errors import ModelError
from ...target import Target
from ..mode import Basin, ModeSearch, Objective, diagnose
from .chain import Chain
from .kernel import Update
from .shape import refit, triangular

# The shares of warm-up at which the shape is refitted. The first window is only thrown away.
_WINDOW_ENDS = (0.05, 0.15, 0.35, 0.75)
_MOST_DENSE = 200  # entries of a block, past which its covariance is diagonal
_MOST_WITHOUT_GRADIENT = 20  # for Laplace's approximation, whose every step takes 4d² evaluations
_MOST_PROBED = 2000


class Guess(NamedTuple):
    starts: np.ndarray  # whole positions, a row per chain
    centre: np.ndarray
    factor: np.ndarray


class ShapedUpdate(Update):
    """An update whose states have a `shape`. A covariance given by the user is never refitted."""

    efficiency: float  # effective draws per step on a normal target, with the right shape
    keep_volume = True
    findings = ("_guess",)

    def __init__(self, target: Target, names: tuple[str, ...], cov: Any = None) -> None:
        super().__init__(target, names)
        self.size = len(self.indices)
        self._given = None if cov is None else _checked_factor(cov, self)
        self._guess: Guess | None = None

    def better_starts(self, positions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._guessed(positions, rng).starts

    def first_guess(self, chains: Sequence[Chain]) -> tuple[np.ndarray, np.ndarray]:
        """A centre and a factor of the covariance, before any draws."""
        guess = self._guessed(np.array([chain.position for chain in chains]), chains[0].rng)
        return guess.centre, guess.factor if self._given is None else self._given

    def guess_without_mode(self, positions: np.ndarray, rng: np.random.Generator) -> Guess:
        """A diagonal shape, from the first position. The starts stay."""
        widths = np.ones(self.size)
        if self.size <= _MOST_PROBED:
            widths[:] = [self._width(positions[0], index) for index in self.indices]
        factor = np.diag(widths) if self.size <= _MOST_DENSE else widths[:, None]
        return Guess(positions, positions[0, self.indices], factor)

    def pauses(self, warmup: int) -> Sequence[int]:
        return [] if self._given is not None else [int(end * warmup) for end in _WINDOW_ENDS]

    def adapt(self, chains: Sequence[Chain], states: Sequence[Any]) -> None:
        if chains[0].iteration > self.pauses(chains[0].warmup)[0]:
            self.learn(states)
        for state in states:
            state.shape.forget()

    def learn(self, states: Sequence[Any]) -> None:
        """Refit to the window that has just ended."""
        refit([state.shape for state in states], self.efficiency, keep_volume=self.keep_volume)

    def _guessed(self, positions: np.ndarray, rng: np.random.Generator) -> Guess:
        if self._guess is None:
            with np.errstate(all="ignore"):
                laplace = self._guess_at_modes(positions, rng)
            self._guess = laplace or self.guess_without_mode(positions, rng)
        return self._guess

    def _guess_at_modes(self, positions: np.ndarray, rng: np.random.Generator) -> Guess | None:
        objective = Objective.of(self.target, self.names)
        if self.size > (_MOST_DENSE if objective.has_gradient else _MOST_WITHOUT_GRADIENT):
            return None
        search, starts = ModeSearch(objective), positions.copy()
        ends = search.climb_from(positions)
        proper = [mode for mode in search.found if diagnose(objective, mode) is None]
        basins = {mode: Basin(objective, mode, rng) for mode in proper}
        for start, end in zip(starts, ends, strict=True):
            if end in basins:
                start[self.indices] = basins[end].dispersed_start(rng)[self.indices]
        if not proper:
            return None
        return Guess(starts, proper[0].position[self.indices], triangular(proper[0].root))

    def _width(self, position: np.ndarray, index: int) -> float:
        """How far along one axis the log density bends by about a half."""
        points, width = np.tile(position, (3, 1)), 1.0
        for _ in range(12):
            points[:, index] = position[index] + np.array([-width, 0, width])
            left, centre, right = self.view.density.batch(points)[:, 0].tolist()
            bend = abs(centre - (left + right) / 2)
            if 0.1 < bend < 2:
                break
            width *= min(max((2 * bend + 1e-9) ** -0.5, 0.1), 10) if bend < np.inf else 0.1
        return width


def _checked_factor(cov: Any, update: ShapedUpdate) -> np.ndarray:
    cov, size = np.asarray(cov, float), update.size
    where = f"cov of {update.label}"
    if cov.shape not in ((), (size,), (size, size)):
        raise ModelError(
            f"{where} has shape {cov.shape}, but {', '.join(update.names)} take up {size} "
            f"unconstrained entries. Give one variance, {size} of them, or a {size}×{size} matrix."
        )
    if cov.ndim < 2 and np.all((cov > 0) & (cov < np.inf)):
        return np.sqrt(np.broadcast_to(cov, size))[:, None].copy()
    if cov.ndim == 2 and np.isfinite(cov).all() and np.allclose(cov, cov.T):
        with suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(cov)
    raise ModelError(f"{where} must be finite, symmetric and positive definite")
