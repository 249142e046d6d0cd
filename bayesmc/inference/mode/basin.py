"""How well Laplace's approximation describes the hill under a mode, and what mass it may hold."""

from functools import cached_property

import numpy as np

from ..proposals.mixture import log_sum_exp
from .newton import Mode
from .objective import Objective

# A mode with less than exp(-this) of another's mass has no bearing on any answer.
NEGLIGIBLE = 20.0
_PROBES, _RAYS = 32, 8
_WIDTHS = 2.0 ** np.arange(0, 20, 0.5)  # as multiples of the approximation's
_DISPERSION = 2.0


def masses_along(objective: Objective, mode: Mode, rays: np.ndarray) -> np.ndarray:
    """For each ray and width, the log mass of a normal that wide with the density found there.

    The rays are in the mode's whitened coordinates, so correlation is allowed for.
    """
    size = len(mode.indices)
    steps = rays * np.sqrt(size) / np.linalg.norm(rays, axis=1, keepdims=True) @ mode.root.T
    points = objective.moved(mode.position, steps[:, None] * _WIDTHS[:, None])
    heights = objective.values(points.reshape(-1, len(mode.position))).reshape(len(rays), -1)
    return mode.log_mass + heights - mode.log_density + size * (0.5 + np.log(_WIDTHS))


class Basin:
    """The surroundings of a regular `mode`, probed with draws from its normal approximation.

    Attributes:
        misfit: How far the log density strays from the approximation's, as a root mean square.
        least_log_mass: From the draws' mean importance weight, which seldom overstates it.
    """

    def __init__(self, objective: Objective, mode: Mode, rng: np.random.Generator) -> None:
        self.objective, self.mode, self._size = objective, mode, len(mode.indices)
        self._noise = rng.standard_normal((_PROBES, self._size))
        drops = self._drops(self._noise)
        errors = np.sum(self._noise**2, axis=1) / 2 - drops
        is_spike = drops.mean() < self._size / 8  # a quarter of the fall that is due
        self.misfit = np.inf if is_spike else np.sqrt(np.mean(errors**2))
        self.least_log_mass = mode.log_mass + min(log_sum_exp(errors) - np.log(_PROBES), 0)

    @property
    def is_sound(self) -> bool:
        """False at the tip of a funnel, for one."""
        return self.misfit < 3 + self._size / 4

    @cached_property
    def least_fall(self) -> float:
        """Three standard deviations out in any entry, the drop as a share of a normal's."""
        units = self.mode.root / np.linalg.norm(self.mode.root, axis=1, keepdims=True)
        return float(self._drops(3 * np.vstack([units, -units])).min() / 4.5)

    @cached_property
    def is_on_slab(self) -> bool:
        """Whether a much wider hill, with no summit of its own, holds as much."""
        masses = masses_along(self.objective, self.mode, self._noise[:1])
        return masses[:, _WIDTHS >= 8].max() > self.mode.log_mass - 1

    @cached_property
    def most_log_mass(self) -> float:
        """The mass if every ray were like the heaviest, each followed until the density rises."""
        masses = masses_along(self.objective, self.mode, self._noise[:_RAYS])
        rises = np.diff(masses - self._size * np.log(_WIDTHS), prepend=np.inf) > 0
        return masses[~np.maximum.accumulate(rises, axis=1)].max(initial=self.mode.log_mass)

    def outweighs(self, other: "Basin", margin: float = NEGLIGIBLE) -> bool:
        """Whether `other` can be ignored. A few rays may miss the wide part of an unsound one."""
        is_known = other.is_sound or self.mode.log_density - other.mode.log_density > margin
        return other is not self and is_known and self.least_log_mass - other.most_log_mass > margin

    def dispersed_start(self, rng: np.random.Generator) -> np.ndarray:
        """A wide draw, drawn in where the density falls much faster than it should."""
        offsets = np.outer(
            _DISPERSION * np.array([1, 0.7, 0.5, 0.25, 0]), rng.normal(size=self._size)
        )
        chosen = offsets[np.argmax(self._drops(offsets) < 10 + np.sum(offsets**2, axis=1))]
        return self.objective.moved(self.mode.position, self.mode.root @ chosen)

    def _drops(self, whitened: np.ndarray) -> np.ndarray:
        points = self.objective.moved(self.mode.position, whitened @ self.mode.root.T)
        return self.mode.log_density - self.objective.values(points)
