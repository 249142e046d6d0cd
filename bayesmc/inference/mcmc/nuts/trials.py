"""Whether arcs should replace the trees, and how long they should be.

Trial trajectories leave from late draws of the warm-up, and move no chain. After each step they
show how often an arc that long would be accepted, and how far each entry would forget its start.
The arcs are made as long as the slowest entry needs, and are used if that is less work than a tree.
"""

import math
from typing import NamedTuple

import numpy as np

from ....native import Function
from .estimation import step_cost
from .settings import WARMUP
from .trajectory import Tree


class Choice(NamedTuple):
    step_size: float
    fewest: int
    most: int
    per_draw: int = 1


class Trials:
    """Trajectories under the metric of `tree`, from `points` with their `gradient`'s `outputs`."""

    def __init__(
        self,
        tree: Tree,
        gradient: Function,
        points: np.ndarray,
        outputs: np.ndarray,
        step_size: float,
        rng: np.random.Generator,
    ) -> None:
        self._gradient, self._step_size = gradient, step_size
        self._times_covariance = tree.covariance.on_rows(points.shape[1])
        noise = rng.standard_normal(points.shape)
        self._warps, self._points, self._outputs = tree.warps, points, outputs
        self._momenta = tree.momentum_root.on_rows(points.shape[1])(noise)
        self._energies = 0.5 * np.einsum("ij,ij->i", noise, noise) - outputs[:, 0]
        self._centre = points.mean(axis=0)
        self._origins = _standardised(points), _standardised(np.abs(points - self._centre))
        #: After each step: the mean chance of acceptance; and the correlation, rejections
        #: included, of each entry with its start, and of its distance from the centre.
        self.rates: list[float] = []
        self.correlations: list[np.ndarray] = []
        self.worst_errors = np.zeros(len(points))

    def extend_to(self, n_steps: int) -> None:
        kick, drift = math.tan(self._step_size / 2), math.sin(self._step_size)
        while len(self.rates) < n_steps:
            self._momenta += kick * self._outputs[:, 1:]
            self._points = self._points + drift * self._times_covariance(self._momenta)
            bent = self._warps.bent_rows(self._points)
            self._outputs = self._gradient.batch(bent)
            self._outputs[:, 0] += self._warps.straighten_rows(bent, self._outputs[:, 1:])
            self._momenta += kick * self._outputs[:, 1:]
            kinetic = np.einsum("ij,ij->i", self._momenta, self._times_covariance(self._momenta))
            errors = 0.5 * kinetic - self._outputs[:, 0] - self._energies
            errors[~np.isfinite(errors)] = np.inf
            self.worst_errors = np.maximum(self.worst_errors, errors)
            self._record(np.exp(-np.maximum(errors, 0)))

    def _record(self, chances: np.ndarray) -> None:
        rate = float(chances.mean())
        offsets = np.where(chances[:, None] > 0, self._points - self._centre, 0)
        ends = offsets, np.abs(offsets)
        pairs = zip(self._origins, ends, strict=True)
        moved = np.array([_correlation(*pair, chances / chances.sum()) for pair in pairs])
        self.rates.append(rate)
        self.correlations.append(1 - rate + rate * np.nan_to_num(moved, nan=1.0))

    def slowest(self, fewest: int, most: int) -> float:
        """The highest autocorrelation of an entry or its tails, under arcs of those lengths."""
        self.extend_to(most)
        of_values, of_distances = np.mean(self.correlations[fewest - 1 : most], axis=0)
        # The leading terms of a tail indicator's expansion, as for a normal pair, rounded up.
        of_tails = 0.3 * of_values + 0.5 * of_distances
        return max(
            _highest(of_values, len(self._points)), _highest(of_tails, 2 * len(self._points))
        )


def choose_arcs(
    tree: Tree,
    step_size: float,
    gradient: Function,
    points: np.ndarray,
    outputs: np.ndarray,
    tree_steps: float,
    least_correlation: float,
    max_depth: int,
    rng: np.random.Generator,
) -> Choice | None:
    """None if trees of about `tree_steps` steps are the better choice."""
    step = step_cost(points.shape[1], gradient.cost)
    overhead = (WARMUP.draw_cost[0] + WARMUP.draw_cost[1] * points.shape[1]) / step  # in steps
    k = math.ceil(WARMUP.arc_angle / (step_size * WARMUP.arc_step_share) - 0.2)
    allowed = min(WARMUP.arc_allowance * tree_steps, (2**max_depth - 1) / 3.5)
    if k > allowed:
        return None
    trials = Trials(tree, gradient, points, outputs, WARMUP.arc_angle / k, rng)
    # On a normal, trees stop at the first doubling that is well past half a turn. Those that often
    # go on have met a direction that is slow over many draws, which a trial of one cannot show.
    usual = 2 ** math.ceil(math.log2(1 + 4 / step_size)) - 1
    needed = WARMUP.arc_saving * tree_steps if tree_steps > 1.5 * usual else 0

    best, best_worth, mean = None, 0.0, float(k)
    # Past the second bound, not even independent draws would be worth much more.
    while mean <= max(k, WARMUP.arc_saving * allowed) and best_worth * (mean + overhead) < 0.85:
        lengths = (k, k) if mean == k else (round(0.6 * mean), round(1.4 * mean))
        slowest = max(trials.slowest(*lengths), least_correlation)
        if np.mean(trials.worst_errors > 10) > WARMUP.arc_near_divergences:
            return None
        for count in range(1, min(int(allowed / mean), WARMUP.most_arcs) + 1):
            if slowest**count < WARMUP.arc_correlation and count * mean >= needed:
                worth = _ess_share(slowest**count) / (count * mean + overhead)
                if worth > best_worth:
                    best, best_worth = (*lengths, count), worth
                break
        mean *= 1.35
    if best is None:
        return None

    (fewest, most, count), steps = best, (best[0] + best[1]) / 2 * best[2]
    refused = 1 - float(np.mean(trials.rates[fewest - 1 : most]))
    if steps == 2 and refused < WARMUP.single_step_refusals and overhead < 1:
        single = Trials(tree, gradient, points, outputs, WARMUP.arc_angle, rng)
        single.extend_to(1)
        if _worth(1 - single.rates[0], 1, overhead) > _worth(refused, 2, overhead):
            return Choice(WARMUP.arc_angle, 1, 1)
    # Refusals fall with the square of the step, which may be worth the extra steps.
    finer = max(
        range(k, max(k, min(2 * k, int(allowed * k / steps))) + 1),
        key=lambda n: _worth(refused * (k / n) ** 2, steps * n / k, overhead),
    )
    return Choice(
        WARMUP.arc_angle / finer, round(fewest * finer / k), round(most * finer / k), count
    )


def _ess_share(correlation: float) -> float:
    return (1 - correlation) / (1 + correlation)


def _worth(refused: float, steps: float, overhead: float) -> float:
    """Tail ESS for the work. Refusals fall on the tails about twice as often as on the bulk."""
    return _ess_share(min(2 * refused, 1)) / (steps + overhead)


def _highest(correlations: np.ndarray, n: int) -> float:
    """The largest, less what the largest of so many owes to chance (Breiman's garrote)."""
    scores = np.arctanh(correlations.clip(-0.999, 0.999))
    middle = float(np.median(scores))
    gap, chance = scores.max() - middle, 2 * math.log(len(scores)) / n
    return math.tanh(middle + (gap - chance / gap if gap**2 > chance else 0))


def _standardised(rows: np.ndarray) -> np.ndarray:
    return (rows - rows.mean(axis=0)) / rows.std(axis=0)


def _correlation(origins: np.ndarray, ends: np.ndarray, weights: np.ndarray) -> np.ndarray:
    ends = ends - weights @ ends
    return weights @ (origins * ends) / np.sqrt((weights @ ends**2) * (weights @ origins**2))
