"""Standard errors on the natural scale, and the warnings, each of which names its parameters."""

from dataclasses import dataclass, field

import numpy as np

from ...text import first_few
from .louis import Louis
from .problem import Problem

_MOST_NAMED = 6


@dataclass
class Findings:
    """What is known about the estimate θ. The arrays are flat and on the natural scale."""

    problem: Problem
    theta: np.ndarray
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.estimate = self.problem.natural(self.theta[None])[0]
        self.jacobian = self.problem.jacobian(self.theta)
        self.stderr = np.full(len(self.estimate), np.nan)
        self.mc_error, self.stderr_error = self.stderr.copy(), self.stderr.copy()
        self.covariance = np.full((len(self.estimate),) * 2, np.nan)

    def measure(self, louis: Louis) -> None:
        """The delta method, which at a maximum gives the natural-scale information exactly."""
        self.stderr, self.mc_error, self.stderr_error = louis.errors(self.jacobian)
        loadings = self.jacobian @ louis.root
        self.covariance = loadings @ loadings.T

    def at_edge(self, entries: np.ndarray) -> None:
        # Far enough out, the slope of the transform is lost in rounding.
        nearer = np.where(entries, np.clip(self.theta, -12, 12), self.theta)
        moved = np.linalg.norm(self.problem.jacobian(nearer)[:, entries], axis=1)
        affected = self._blank(moved > 0.5 * self.stderr)
        towards = -self.jacobian @ (entries * self.problem.inward(self.theta))
        vanishing = affected & (np.abs(towards + self.estimate) <= 0.3 * np.abs(self.estimate))
        if vanishing.any():
            self.warnings.append(
                f"The estimate of {self._named(vanishing)} heads to zero: the likelihood is "
                "highest on that boundary, where there is no standard error. If it is the scale of "
                "group effects, the groups differ no more than chance would make them. Drop the "
                "effect, or keep its uncertainty with a prior and bm.sample."
            )
        if (affected := affected & ~vanishing).any():
            self.warnings.append(
                f"The estimate of {self._named(affected)} heads to the edge of its range, or the "
                "data say nothing about it, so it has no standard error. Simplify the model, or "
                "use a prior and bm.sample."
            )

    def unidentified(self, directions: np.ndarray) -> None:
        if (affected := self._withdraw(directions)).any():
            self.warnings.append(
                f"The data do not identify {self._named(affected)}: the likelihood is flat in some "
                "direction, so other values fit as well and there is no standard error. Look for "
                "collinear columns, or for two parameters that act only through their sum."
            )

    def unresolved(self, directions: np.ndarray) -> None:
        if (affected := self._withdraw(directions)).any():
            self.warnings.append(
                f"No maximum was confirmed in {self._named(affected)}: the observed information is "
                "not clearly positive, so there is no standard error. The data may not identify "
                "it. If they should, raise max_draws or try another init."
            )

    def runaway(self, entries: np.ndarray) -> None:
        if (affected := self._discard(entries)).any():
            self.warnings.append(
                f"The likelihood has no peak in {self._named(affected)}: it levels off or keeps "
                "rising towards infinity, as with separated classes, a group with no events, or "
                "the log of a variance that heads to zero. Use a prior and bm.sample."
            )

    def not_smooth(self, entries: np.ndarray) -> None:
        if (affected := self._discard(entries)).any():
            self.warnings.append(
                f"The density is not smooth in {self._named(affected)}: it jumps, ends or is not "
                "finite nearby, as at a threshold or at a bound on the data. Neither the estimates "
                "nor their standard errors can be trusted. Smooth the threshold, or use bm.sample."
            )

    def unconverged(self, step: np.ndarray, reason: str) -> None:
        """`step` is what was still left to go."""
        left = np.abs(self.jacobian @ step) / self.stderr
        left = np.where(np.isnan(self.stderr), np.inf, np.nan_to_num(left))
        self.warnings.append(
            f"The estimate of {self._named(left >= 0.5 * left.max())} did not converge {reason}"
        )

    def imprecise(self, tolerance: float, draws: int) -> None:
        relative = np.nan_to_num(np.maximum(self.mc_error, self.stderr_error) / self.stderr)
        if (affected := relative > tolerance).any():
            self.warnings.append(
                f"The Monte Carlo error of {self._named(affected)} is up to {relative.max():.2g} "
                f"of a standard error, above the tolerance of {tolerance:g}, at the limit of "
                f"{draws:,} draws. Raise max_draws, or accept a larger tolerance."
            )

    def _withdraw(self, directions: np.ndarray) -> np.ndarray:
        """Give no error for the numbers that `directions` move by a tenth of a standard error."""
        moved = np.linalg.norm(self.jacobian @ directions, axis=1)
        return self._blank(moved > 0.1 * self.stderr)

    def _discard(self, entries: np.ndarray) -> np.ndarray:
        return self._blank(np.abs(self.jacobian) @ entries > 0)

    def _blank(self, affected: np.ndarray) -> np.ndarray:
        for array in (self.stderr, self.mc_error, self.stderr_error, self.covariance):
            array[affected] = np.nan
        self.covariance[:, affected] = np.nan
        return affected

    def _named(self, chosen: np.ndarray) -> str:
        return first_few([self.problem.labels[i] for i in np.flatnonzero(chosen)], _MOST_NAMED)
