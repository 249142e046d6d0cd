"""The observed information by the identity of Louis (1982), and what follows from it.

With s the complete-data score and H its Hessian, the marginal log likelihood has gradient E[s] and
information E[−H] − Var[s]: what complete data would tell, less what is missing. EM's step is the
gradient over the first term alone. Where the data hold a share f of it, EM goes a share f of the
way, so a small step says little of how far the maximum is. The information does say.

Every Monte Carlo error here comes from the series of batch means, with their autocorrelation.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...results.diagnostics import mcse_mean

# Information below this in a log or logit, a standard error of 10, leaves its range wide open.
FAINT = 0.01
# Less than this share of the complete information counts as none.
_NO_SHARE = 1e-4


@dataclass(frozen=True)
class Moments:
    """Means over batches of draws, with leading axes (chain, batch)."""

    score: np.ndarray
    #: Of −H − s sᵀ.
    curvature: np.ndarray
    #: Of −H, over all the draws.
    complete: np.ndarray

    @cached_property
    def gradient(self) -> np.ndarray:
        return self.score.mean(axis=(0, 1))

    @cached_property
    def observed(self) -> np.ndarray:
        """Each batch's estimate of the observed information."""
        cross = (self.score - self.gradient / 2)[..., None] * self.gradient
        return self.curvature + cross + np.swapaxes(cross, -1, -2)

    def merged(self, batches: int) -> "Moments":
        """The same draws in fewer and longer batches."""
        score, curvature = (
            array.reshape(len(array), batches, -1, *array.shape[2:]).mean(axis=2)
            for array in (self.score, self.curvature)
        )
        return Moments(score, curvature, self.complete)

    @staticmethod
    def exact(gradient: np.ndarray, information: np.ndarray) -> "Moments":
        """Those of a likelihood that needs no draws: one batch, with nothing missing."""
        curvature = information - np.outer(gradient, gradient)
        return Moments(gradient[None, None], curvature[None, None], information)

    @staticmethod
    def joined(parts: "list[Moments]") -> "Moments":
        """Samples of one size, one after another."""
        return Moments(
            np.concatenate([part.score for part in parts], axis=1),
            np.concatenate([part.curvature for part in parts], axis=1),
            np.mean([part.complete for part in parts], axis=0),
        )


def error_of_mean(series: np.ndarray) -> np.ndarray:
    """The Monte Carlo error of the mean over (chain, batch), which is zero for a constant."""
    if not series.size or series.shape[1] == 1:
        return np.zeros(series.shape[2:])
    return np.nan_to_num(mcse_mean(series))


def deviations(information: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Columns that are uncorrelated and one standard deviation long under `information`.

    Curvature counts by its magnitude, and as at least each entry's `floor`. The root is the
    symmetric one, which keeps an entry that is all but flat out of the other entries' columns.
    """
    diagonal = np.abs(np.diag(information)) + floor
    widths = np.where(diagonal > 1e-200, diagonal, 1.0) ** -0.5
    values, vectors = np.linalg.eigh(information * widths * widths[:, None])
    scaled = (vectors * np.abs(values)) @ vectors.T + np.diag(floor * widths**2 + 1e-8)
    values, vectors = np.linalg.eigh(scaled)
    return widths[:, None] * (vectors / np.sqrt(np.maximum(values, 1e-8))) @ vectors.T


def difference_axes(information: np.ndarray, bounded: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """The `deviations` along which to take differences at `theta`.

    On a plateau they are held to ten times the way back to zero, so differences stay on it.
    """
    return deviations(information, np.where(bounded, 1.0, (10 + 10 * np.abs(theta)) ** -2.0))


class Louis:
    """The marginal likelihood near the θ at which `moments` were taken.

    Attributes:
        edge: The bounded entries so near an edge that the likelihood hardly changes with them.
        directions: Columns that span the other entries, each a complete-data deviation long.
        shares: The observed information along each, with Monte Carlo errors `share_errors`.
        flat: The directions that are known to hold no information.
        curved: Those that are known to hold some. More draws would decide the rest.
    """

    def __init__(self, moments: Moments, bounded: np.ndarray) -> None:
        self.moments = moments
        self.information = moments.observed.mean(axis=(0, 1))
        diagonals = np.diagonal(moments.observed, axis1=2, axis2=3)
        most = np.abs(np.diag(self.information)) + 2 * error_of_mean(diagonals)
        self.edge = bounded & (most < FAINT)

        free = ~self.edge
        root = np.zeros((len(free), free.sum()))
        root[free] = deviations(moments.complete[np.ix_(free, free)], bounded[free] * FAINT / 10)
        self.shares, turn = np.linalg.eigh(root.T @ self.information @ root)
        self.directions = root @ turn
        self._scores = moments.score @ self.directions
        self._observed = self.directions.T @ moments.observed @ self.directions
        self.share_errors = error_of_mean(np.diagonal(self._observed, axis1=2, axis2=3))
        least = _NO_SHARE + FAINT * np.sum(self.directions[bounded] ** 2, axis=0)
        self.flat = np.abs(self.shares) + 2 * self.share_errors < least
        self.curved = ~self.flat & (self.shares > 3 * self.share_errors)

    @property
    def is_resolved(self) -> bool:
        return bool(np.all(self.flat | self.curved))

    @property
    def is_peak(self) -> bool:
        return bool(self.curved.all() and not self.edge.any())

    @cached_property
    def root(self) -> np.ndarray:
        """R with R Rᵀ the covariance of the estimates, over the curved directions."""
        return self.directions[:, self.curved] / np.sqrt(self.shares[self.curved])

    @property
    def newton_step(self) -> np.ndarray:
        return self.root @ (self.moments.gradient @ self.root)

    @property
    def distance(self) -> float:
        """How many standard errors away the maximum is."""
        return float(np.linalg.norm(self.moments.gradient @ self.root))

    @property
    def distance_error(self) -> float:
        """The distance that Monte Carlo error alone would show."""
        return float(np.linalg.norm(error_of_mean(self.moments.score @ self.root)))

    @cached_property
    def optimism(self) -> float:
        """By how much a sample overrates the ascent of a step that was fitted to its own noise."""
        return float(np.sum(error_of_mean(self._scores[..., ~self.flat]) ** 2))

    def errors(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each linear function of θ: its standard error, its Monte Carlo error, and that of
        the standard error."""
        loadings = rows @ self.root
        stderr, response = np.linalg.norm(loadings, axis=1), self.root @ loadings.T
        variances = np.sum(response * (self.moments.observed @ response), axis=2)
        of_stderr = error_of_mean(variances) / np.where(stderr > 0, 2 * stderr, 1)
        return stderr, error_of_mean(self.moments.score @ response), of_stderr

    @cached_property
    def relative_error(self) -> float:
        """The largest Monte Carlo error of an estimate or its standard error, in the latter."""
        if not self.is_resolved:
            return np.inf
        stderr, *errors = self.errors(np.eye(len(self.edge)))
        return float(np.max(np.array(errors) / np.where(stderr > 0, stderr, 1)))

    def extension(self, step: np.ndarray, most: float) -> np.ndarray:
        """What turns EM's `step` into Newton's, stretching no direction more than `most` times.

        It errs on the short side, and stays within two standard errors.
        """
        shares = np.clip(np.abs(self.shares) + self.share_errors, 1 / most, 1)
        free = ~self.edge
        parts = np.linalg.solve(self.directions[free], step[free])
        extra = np.where(self.flat, 0, parts * (1 / shares - 1))
        return self.directions @ extra / max(1, np.sqrt(shares @ extra**2) / 2)
