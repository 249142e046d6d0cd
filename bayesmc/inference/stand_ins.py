"""Learning the Gaussian stand-ins for terms that are not quadratic in the latent unknowns.

Two steps alternate, as in the nested Laplace approximation. With the stand-ins fixed, climb to the
mode of the rewritten density, which has no funnel. There, give each stand-in the slope and the
curvature of its term. No seed is taken: a model is always rewritten in the same way.
"""

import numpy as np

from .. import graph as g
from ..errors import InferenceError
from ..native import Function
from ..parallel import single_threaded_blas
from ..target import Target
from ..target.starts import initial_points, scattered
from ..transform.gaussian import Draft, GaussianRewrite
from .mode import Objective
from .mode.basin import NEGLIGIBLE
from .mode.objective import Native

_MOST_ROUNDS, _BUDGET = 8, 150
_USUAL_CALLS = 1500  # of the density, in all the climbs
# Stand-ins have settled when their curvatures move by this share, or the mode by this many standard
# deviations. NUTS does not feel a finer match.
_SETTLED, _STILL = 0.2, 0.5
# Predictors that interact add noise to each other's regressions, which more probes average out.
_PROBES, _MOST_PROBES, _NEAR = 8, 48, 1e-4
# The mean square of what the slopes in u have beyond a normal's. At 10, a two-parameter
# item response model took four times the steps that it takes as written.
_WORST_MISFIT = 4.0
_OTHER_STARTS, _PATH_POINTS = 3, 32
_APART = 0.1  # in standard values, in which climbs to one mode agree to about a hundredth


class Learning:
    """A `target` of the trial model of a `draft`, under stand-ins that can be changed."""

    def __init__(self, draft: Draft, target: Target) -> None:
        self.draft, self.target, self._rng = draft, target, np.random.default_rng(0)
        #: Whether the last match explained all of the slopes' change.
        self.is_diagonal = False
        self.standard = target.entries(draft.trial.standard)
        local = target.bind([draft.predictors, draft.slopes])
        local = [g.where(np.abs(local[0]) < np.inf, each, 0.0) for each in local]
        inputs = [*target.free.values(), draft.statistics]
        outputs = [target.log_density_node, *target.gradient_nodes, *local]
        self._function = Function(inputs, outputs, calls=_USUAL_CALLS)
        self.curvatures = np.ones(draft.predictors.size)
        self.statistics = draft.reduced(self.curvatures, np.zeros_like(self.curvatures))

    def _at(self, positions: np.ndarray) -> np.ndarray:
        every_output = np.arange(self._function.output_size)
        return Native(self._function, every_output, self.statistics).rows(positions)

    def objective(self, entries: np.ndarray | None = None) -> Objective:
        """The density in these entries; by default, in all that are continuous."""
        whole = Objective.compiled(
            self._function, np.arange(self.target.n_continuous), self.statistics
        )
        return whole.only(whole.indices if entries is None else entries)

    def _local(self, position: np.ndarray) -> np.ndarray:
        """The predictors, and the slopes in them."""
        return self._at(position[None])[0, 1 + self.target.n_continuous :].reshape(2, -1)

    def match(self, position: np.ndarray) -> float:
        """Fit the stand-ins at `position`. Returns the share by which their curvatures moved.

        Each slope is regressed on its predictor, over small moves of the shape that the posterior
        has. If a term has one predictor, that gives its second derivative.
        """
        centre, slopes = here = self._local(position)
        products, squares, changes = np.zeros((3, len(centre)))
        rng = np.random.default_rng(0)  # the same moves each time, so that the error is smooth
        for number in range(_MOST_PROBES):
            explained = np.divide(products**2, squares, where=products > 0, out=0 * products).sum()
            self.is_diagonal = explained >= (1 - _NEAR) * changes.sum()
            if number >= _PROBES / 2 and self.is_diagonal:
                break
            moved = position.copy()
            moved[self.standard] += _NEAR * rng.standard_normal(len(self.standard))
            shift, change = self._local(moved) - here
            products, squares, changes = (
                products - shift * change,
                squares + shift**2,
                changes + change**2,
            )
        curvatures = np.where(products > 0, products / squares, 0)
        movement = np.abs(curvatures - self.curvatures) @ squares / (curvatures @ squares)
        self.curvatures = curvatures
        self.statistics = self.draft.reduced(curvatures, slopes + curvatures * centre)
        return float(movement)

    def settle(self, position: np.ndarray) -> np.ndarray | None:
        """The mode once the stand-ins match there, at which u is zero; None if they never do."""
        for number in range(_MOST_ROUNDS):
            # Until there are stand-ins to speak of, the map would mislead the other unknowns.
            objective = self.objective(None if number else self.standard)
            position = _ascend(objective, position)
            movement = self.match(position)
            is_still = number > 1 and np.abs(position[self.standard]).max() < _STILL
            position[self.standard] = 0
            if not np.isfinite(self._at(position[None])).all():
                return None
            if is_still or (number and not movement > _SETTLED):
                return position
        return None

    def first_position(self) -> np.ndarray | None:
        """One of finite density, with the latent unknowns at zero or else at their means."""
        target, draft = self.target, self.draft
        positions = scattered(target, self._rng, 8, 1.0, from_prior=False)
        positions[0, : target.n_continuous] = 0
        origin = g.substitute([draft.origin], {draft.statistics: g.constant(self.statistics)})
        at_means = positions.copy()
        positions[:, self.standard] = target.evaluate(target.bind(origin), positions)[0]
        at_means[:, self.standard] = 0
        positions = np.vstack([positions, at_means] if len(self.curvatures) else [at_means])
        return next((row for row in positions if np.isfinite(self._at(row[None])).all()), None)

    def is_misleading(self, mode: np.ndarray) -> bool:
        """Whether typical standard values are impossible, or have slopes far from a normal's."""
        typical, misfits = mode.copy(), []
        for _ in range(_PROBES):
            typical[self.standard] = noise = self._rng.standard_normal(len(self.standard))
            row = self.objective(self.standard).evaluate(typical[None])[0]
            if not np.isfinite(row).all():
                return True
            misfits.append(np.mean((row[1:] + noise) ** 2))
        return np.median(misfits) > _WORST_MISFIT

    def has_other_modes(self, rewrite: GaussianRewrite, mode: np.ndarray) -> bool:
        """Whether climbs from starts that are dispersed in the declared unknowns end elsewhere."""
        declared, objective = Target.of(rewrite.source), self.objective()
        values = declared.constrain(scattered(declared, self._rng, _OTHER_STARTS, 2, False))
        values = {name: np.asarray(array, float) for name, array in values.items()}
        starts = self.target.unconstrain(values | rewrite.enter(values))
        starts[:, self.target.n_continuous :] = mode[self.target.n_continuous :]
        mode = _ascend(objective, mode)
        top = objective.values(mode[None])[0]
        # A climb from far below stalls on the curvatures that it remembers, so it restarts.
        ends = objective.map(
            lambda start: _ascend(objective, _ascend(objective, start, 4 * _BUDGET)),
            starts[np.isfinite(objective.values(starts))],
        )
        for end in ends:
            rises = objective.values(np.linspace(end, mode, _PATH_POINTS)) - top
            # A climb may also stall on a long slope, from which no valley parts the mode.
            is_apart = np.abs(end - mode)[self.standard].max() > _APART and rises.min() < rises[0]
            if rises[0] > 1 or (is_apart and rises[0] > -NEGLIGIBLE - self.target.size):
                return True
        return False


def _ascend(objective: Objective, start: np.ndarray, budget: int = _BUDGET) -> np.ndarray:
    from .mode.quasi_newton import ascent  # which loads Numba

    return ascent(objective, start, budget)[0]


def _hides_impropriety(draft: Draft) -> bool:
    """Standard values look proper, so a flat prior is checked in the model as written."""
    source = draft.trial.source
    if draft.trial.latent.values.keys().isdisjoint(source.improper):
        return False
    from .mcmc.propriety import require_proper  # which loads Numba

    try:
        target = Target.of(source)
        require_proper(target, initial_points(target, np.random.default_rng(0), 1)[0])
    except InferenceError:
        return True
    return False


def learn(draft: Draft) -> GaussianRewrite | None:
    """The rewrite with its stand-ins learnt, or None if the model is safer as it is written.

    A map that is built around one mode would start every chain there, and so hide any other.
    """
    if g.has_black_box(draft.trial.model.terms.values()) or _hides_impropriety(draft):
        return None
    with single_threaded_blas(), np.errstate(all="ignore"):
        learning = Learning(draft, Target(draft.trial.model))
        if (start := learning.first_position()) is None or (mode := learning.settle(start)) is None:
            return None
        rewrite = draft.finished(learning.statistics)
        return (
            None
            if learning.is_misleading(mode) or learning.has_other_modes(rewrite, mode)
            else rewrite
        )
