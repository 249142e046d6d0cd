"""The one search for modes: climbs from many starts, and the distinct places where they end."""

import numpy as np

from ..proposals.mixture import log_sum_exp
from .newton import Mode, approach, climb, rough_mode
from .objective import Objective

# A mode with less than this share of the mass is no cause for concern.
MATERIAL = 1e-4


class ModeSearch:
    """The ends of the climbs so far. With `rough` they are located well enough to start from.

    Attributes:
        found: Distinct regular modes, the most massive first.
        irregular: The other ends, on ridges, at kinks or at walls.
        visits: How many climbs reached each of `found`.
    """

    def __init__(self, objective: Objective, *, rough: bool = False) -> None:
        self.objective, self._rough = objective, rough and objective.has_gradient
        self.found: list[Mode] = []
        self.irregular: list[Mode] = []
        self.visits: dict[Mode, int] = {}

    def climb_from(self, starts: np.ndarray) -> list[Mode | None]:
        """The regular mode that each start leads to, if any."""
        if self._rough:
            objective, known = self.objective, [*self.found]
            ends = objective.map(lambda start: approach(objective, start, known), starts)
            reached = [self._add(rough_mode(objective, *end, self.found)) for end in ends]
        else:
            reached = [self._add(end) for end in climb(self.objective, starts, max_steps=80)]
        self.found.sort(key=lambda mode: -mode.log_mass)
        return reached

    @property
    def best(self) -> Mode:
        """The highest end of all, regular or not."""
        highest = max(self.found + self.irregular, key=lambda mode: mode.log_density)
        level = [mode for mode in self.found if mode.log_density > highest.log_density - 1e-6]
        return level[0] if level else highest

    @property
    def shares(self) -> np.ndarray:
        """Of the mass, by Laplace's approximation."""
        masses = np.array([mode.log_mass for mode in self.found])
        return np.exp(masses - log_sum_exp(masses)) if self.found else masses

    @property
    def material(self) -> list[Mode]:
        return self.found[: np.count_nonzero(self.shares > MATERIAL)]

    def _add(self, end: Mode | None) -> Mode | None:
        if end is None:
            return None
        level = (mode for mode in self.found if abs(mode.log_density - end.log_density) < 0.1)
        mode = next((mode for mode in level if mode.distance(end.position) < 0.1), end)
        if not (end.converged and mode.regular):
            self.irregular.append(end)
            return None
        self.found += [] if mode in self.visits else [mode]
        self.visits[mode] = self.visits.get(mode, 0) + 1
        return mode
