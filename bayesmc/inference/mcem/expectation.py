"""The E step: draws of the latent unknowns at one θ, reduced to their moments as they come.

Only the latest chunk of draws is kept, so memory does not grow with the sample.
"""

from collections.abc import Callable

import numpy as np

from ...errors import InferenceError
from ...results.jumps import density_jumps
from ..effort import power_of_two
from ..mcmc.sampler import Sampler
from ..mode import Objective
from .frame import Frame, can_move, fit_frame, gradients
from .louis import Moments, difference_axes
from .problem import Problem

CHAINS, BATCHES = 4, 32
_CHUNK_NUMBERS = 2**20
_WARMUP = 200
# The kernels are tuned again after θ has moved this many complete-data deviations.
_RETUNE_AFTER = 1.0


class Latent:
    """Chains on the latent unknowns, and the frame in which they follow θ.

    Attributes:
        axes: Columns that are about one complete-data standard deviation of θ long.
        draws: The latest positions, chain after chain.
    """

    def __init__(
        self,
        problem: Problem,
        positions: np.ndarray,
        rng: np.random.Generator,
        advance: Callable[[float], None],
    ) -> None:
        self.problem, self.positions, self.draws = problem, positions, positions
        self._rng, self._advance = rng, advance
        self.frame = Frame.still(problem)
        self.axes = np.diag(1e-2 * (1 + np.abs(self.theta)))
        self._sampler: Sampler | None = None
        self._tuned_at = self.theta
        self._may_move = can_move(problem)
        self._chunk = power_of_two(_CHUNK_NUMBERS / positions.size, BATCHES, 1024)

    @property
    def theta(self) -> np.ndarray:
        return self.positions[0, self.problem.indices]

    def allows(self, delta: np.ndarray) -> bool:
        """Whether every chain would still have a finite density after `move`."""
        moved = self.frame.carried(self.positions, delta)
        return bool(np.isfinite(self.problem.target.density.batch(moved)).all())

    def move(self, delta: np.ndarray) -> None:
        self.positions = self.frame.carried(self.positions, delta)

    def settle(self, size: int) -> None:
        """Let the chains forget the last θ, and fit the frame and the axes to this one.

        These draws are no part of the sample, which the fit therefore cannot bias.
        """
        drift = np.linalg.solve(self.axes, self.theta - self._tuned_at)
        if self._sampler is None or not np.linalg.norm(drift) < _RETUNE_AFTER:
            self._tune()
        pilot = self._draw(power_of_two(min(size / (8 * CHAINS), self._chunk), 64, 256))
        # Draws that are carried over a jump in the density would give a wrong score.
        self._may_move = self._may_move and not self._jumps(pilot, pilot[::-1])
        zero = np.zeros(self.problem.size)
        for _ in range(6):
            if self._may_move:
                self.frame = fit_frame(self.problem, pilot, self.axes)
            else:
                self.frame = Frame.still(self.problem)
            information = self.frame.information(pilot[::2], zero, self.axes)[0]
            if not np.isfinite(information).all():
                self.axes = self.axes / 30
                continue
            old = self.axes
            self.axes = difference_axes(information, self.problem.bounded, self.theta)
            change = np.linalg.svd(np.linalg.solve(old, self.axes), compute_uv=False)
            if np.abs(np.log(change)).max() < np.log(3):
                break

    def moments(self, size: int) -> Moments:
        """Those of `size` new draws, a power of two."""
        k, length = self.problem.size, size // CHAINS
        chunk, batch = min(length, self._chunk), length // BATCHES
        run = min(chunk, batch)
        # A Hessian costs 2k gradients, so with many parameters only some draws get one.
        stride, zero = power_of_two(k / 2, 1, run), np.zeros(k)
        score, complete = np.zeros((CHAINS, BATCHES, k)), np.zeros((k, k))
        curvature = np.zeros((CHAINS, BATCHES, k, k))
        for start in range(0, length, chunk):
            draws, bins = self._draw(chunk), slice(start // batch, -(-(start + chunk) // batch))
            scores = self.frame.scores(draws, zero, self.axes).reshape(CHAINS, -1, run, k)
            groups = CHAINS * chunk // run
            information = self.frame.information(draws[::stride], zero, self.axes, groups)
            squares = np.swapaxes(scores, -1, -2) @ scores / run
            score[:, bins] += scores.mean(axis=2) * run / batch
            curvature[:, bins] += (information.reshape(squares.shape) - squares) * run / batch
            complete += information.mean(axis=0) * chunk / length
        if not np.isfinite(curvature).all():
            raise NotFiniteError(~np.isfinite(score.sum(axis=(0, 1))))
        return Moments(score, curvature, complete)

    def jumping_parameters(self) -> np.ndarray:
        """The entries of θ in which the complete-data density is not continuous."""
        found = np.zeros(self.problem.size, bool)
        objective = Objective.of(self.problem.target, self.problem.names)
        for j, width in enumerate(np.linalg.norm(self.axes, axis=1)):
            ends = self.draws.copy()
            ends[:, self.problem.indices[j]] += 0.1 * width
            found[j] = self._jumps(self.draws, ends, objective)
        return found

    def _jumps(self, starts: np.ndarray, ends: np.ndarray, on: Objective | None = None) -> bool:
        objective = on or Objective.of(self.problem.target)
        chosen = slice(None, None, max(len(starts) // 16, 1))
        return density_jumps(
            lambda line: (objective.values(line), gradients(objective, line)),
            objective.indices,
            zip(starts[chosen], ends[chosen], strict=True),
            floor=objective.values(starts[chosen]).min() - 6,
        )

    def _tune(self) -> None:
        problem, self._tuned_at = self.problem, self.theta
        self._sampler = Sampler(
            problem.target,
            positions=self.positions,
            rng=self._rng,
            names=problem.latent,
            warmup=_WARMUP,
        )

    def _draw(self, length: int) -> np.ndarray:
        assert self._sampler is not None
        self._sampler.move_to(self.positions)
        self.draws = self._sampler.draw(length).reshape(CHAINS * length, -1)
        self.positions = self._sampler.positions
        self._advance(len(self.draws))
        return self.draws


class NotFiniteError(InferenceError):
    """A derivative in the parameters `entries` is infinite or NaN at some draw."""

    def __init__(self, entries: np.ndarray) -> None:
        super().__init__("the derivatives of the complete-data density are not finite")
        self.entries = entries if entries.any() else ~entries
