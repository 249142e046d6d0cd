"""Standard errors on the natural scale, and the warnings, each of which names its parameters."""

from dataclasses import dataclass, field

import numpy as np

from ...doubts import Doubt
from ...text import first_few, printable
from .iteration import Record
from .louis import Louis
from .problem import Problem

_MOST_NAMED = 6
_MESSAGES = {
    "heads_to_zero": "The estimate of {} heads to zero: the likelihood is highest on that "
    "boundary, where there is no standard error. If it is the scale of group effects, the groups "
    "differ no more than chance would make them. Drop the effect, or keep its uncertainty with a "
    "prior and bm.sample.",
    "boundary": "The estimate of {} heads to the edge of its range, or the data say nothing about "
    "it, so it has no standard error. Simplify the model, or use a prior and bm.sample.",
    "unidentified": "The data do not identify {}: the likelihood is flat in some direction, so "
    "other values fit as well and there is no standard error. Look for collinear columns, or for "
    "two parameters that act only through their sum.",
    "unconfirmed_maximum": "No maximum was confirmed in {}: the observed information is not "
    "clearly positive, so there is no standard error. The data may not identify it. If they "
    "should, raise max_draws or try another init.",
    "no_maximum": "The likelihood has no peak in {}: it levels off or keeps rising towards "
    "infinity, as with separated classes, a group with no events, or the log of a variance that "
    "heads to zero. Use a prior and bm.sample.",
    "not_smooth": "The density is not smooth in {}: it jumps, ends or is not finite nearby, as at "
    "a threshold or at a bound on the data. Neither the estimates nor their standard errors can be "
    "trusted. Smooth the threshold, or use bm.sample.",
    "unconverged": "The estimate of {} did not converge {}",
    "imprecise": "The Monte Carlo error of {} is up to {:.2g} of a standard error, above the "
    "tolerance of {:g}, at the limit of {:,} draws. Raise max_draws, or accept a larger tolerance.",
}


@dataclass
class Findings:
    """What is known about the estimate θ. The arrays are flat and on the natural scale."""

    problem: Problem
    method: str
    records: list[Record]  # the last has θ
    warnings: list[Doubt] = field(default_factory=list)
    interrupted: bool = False

    def __post_init__(self) -> None:
        self.theta = self.records[-1].theta
        self.estimate = self.problem.natural(self.theta[None])[0]
        self.jacobian = self.problem.jacobian(self.theta)
        self.stderr = np.full(len(self.estimate), np.nan)
        self.mc_error, self.stderr_error = self.stderr.copy(), self.stderr.copy()
        self.covariance = np.full((len(self.estimate),) * 2, np.nan)
        self.root = np.zeros((self.problem.size, 0))  # of the covariance of θ

    def measure(self, louis: Louis) -> None:
        """The delta method, which at a maximum gives the natural-scale information exactly."""
        self.stderr, self.mc_error, self.stderr_error = louis.errors(self.jacobian)
        self.root, loadings = louis.root, self.jacobian @ louis.root
        self.covariance = loadings @ loadings.T

    def at_edge(self, entries: np.ndarray) -> None:
        # Far enough out, the slope of the transform is lost in rounding.
        nearer = np.where(entries, np.clip(self.theta, -12, 12), self.theta)
        moved = np.linalg.norm(self.problem.jacobian(nearer)[:, entries], axis=1)
        affected = self._blank(moved > 0.5 * self.stderr)
        towards = -self.jacobian @ (entries * self.problem.inward(self.theta))
        vanishing = affected & (np.abs(towards + self.estimate) <= 0.3 * np.abs(self.estimate))
        self._doubt("heads_to_zero", vanishing)
        self._doubt("boundary", affected & ~vanishing)

    def unidentified(self, directions: np.ndarray, kind: str = "unidentified") -> None:
        """Give no error for the numbers that `directions` move by a tenth of a standard error."""
        moved = np.linalg.norm(self.jacobian @ directions, axis=1)
        self._doubt(kind, self._blank(moved > 0.1 * self.stderr))

    def discard(self, kind: str, entries: np.ndarray) -> None:
        """Give no error for the numbers that these entries of θ move."""
        self._doubt(kind, self._blank(np.abs(self.jacobian) @ entries > 0))

    def unconverged(self, step: np.ndarray, reason: str) -> None:
        """`step` is what was still left to go."""
        left = np.abs(self.jacobian @ step) / self.stderr
        left = np.where(np.isnan(self.stderr), np.inf, np.nan_to_num(left))
        self._doubt("unconverged", left >= 0.5 * left.max(), reason)

    def imprecise(self, tolerance: float, draws: int) -> None:
        relative = np.nan_to_num(np.maximum(self.mc_error, self.stderr_error) / self.stderr)
        self._doubt("imprecise", relative > tolerance, relative.max(), tolerance, draws)

    def _blank(self, affected: np.ndarray) -> np.ndarray:
        for array in (self.stderr, self.mc_error, self.stderr_error, self.covariance):
            array[affected] = np.nan
        self.covariance[:, affected] = np.nan
        return affected

    def _doubt(self, kind: str, affected: np.ndarray, *details: object) -> None:
        if labels := [self.problem.labels[i] for i in np.flatnonzero(affected)]:
            message = _MESSAGES[kind].format(printable(first_few(labels, _MOST_NAMED)), *details)
            names = [name for name, part in self.problem.by_name(affected).items() if part.any()]
            self.warnings.append(Doubt(kind, message, names))
