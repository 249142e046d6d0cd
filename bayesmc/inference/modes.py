"""Looking for every mode of a posterior, by climbing from dispersed starts.

The starts are draws from the prior, and the best of many more such draws. While some mode that
matters has been reached only once, others like it are probably still unseen, and the search goes
on with twice as many starts.
"""

import numpy as np

from ..doubts import Doubt
from ..errors import InferenceError
from ..target.starts import initial_points
from .effort import power_of_two
from .integrand import Integrand
from .mode import Basin, ModeSearch, diagnose, explain
from .mode.basin import NEGLIGIBLE, masses_along
from .mode.search import MATERIAL
from .proposals.mixture import NormalMixture

# Each Newton step takes the cube of the dimension.
MOST_DIMENSIONS = 2000
_CHEAP_EVALUATIONS = 2048  # about what a search in one dimension takes
_MANY_CLIMBS = 512  # by hand
_POOL_WORK = 5e6  # nanoseconds


def most_modes(dim: int) -> int:
    """How many a proposal can hold. Each draw takes a product with the root of every one."""
    return 512 if dim <= 4 else 128


class Modes(ModeSearch):
    """A search of the whole of `integrand`, which began at `starts`."""

    def __init__(self, integrand: Integrand, rng: np.random.Generator) -> None:
        self.integrand, dim = integrand, integrand.target.n_continuous
        # In one dimension differences cost what a gradient does, and a dear one is slow to compile.
        is_dear = integrand.effort.usual(_CHEAP_EVALUATIONS, 0) < _CHEAP_EVALUATIONS
        super().__init__(integrand.objective(by_differences=dim == 1 and is_dear))
        # Some thirty steps, each with a Hessian from differences.
        per_climb = 60 * (dim + 1) * (1 if self.objective.has_gradient else 2 * dim + 1)
        most = min(integrand.affordable(0.1) / per_climb, 2**15 / dim**2)
        usual = integrand.effort.usual(32 * per_climb, min(4 * dim, 8) * per_climb) / per_climb
        n = power_of_two(min(most / 4, usual), 2, 32)
        self.starts = self._dispersed(n, rng)
        self.climb_from(self.starts)
        while min((self.visits[mode] for mode in self.material), default=3) < 3 and 2 * n <= min(
            most, 1024
        ):
            self.climb_from(self._dispersed(n, rng))
            n *= 2

    @property
    def is_listed(self) -> bool:
        """Whether tempering is unlikely to add a mode: there is one, or the search was long."""
        return len(self.material) == 1 or sum(self.visits.values()) >= _MANY_CLIMBS

    def mixture(self) -> NormalMixture:
        """Laplace's approximation at each mode. There must be one."""
        n = min(int(np.sum(self.shares > MATERIAL**2)), most_modes(self.integrand.dim))
        kept = self.found[:n]
        shares = self.shares[: len(kept)] + 0.05 / len(kept)
        means, roots = [mode.position[mode.indices] for mode in kept], [mode.root for mode in kept]
        return NormalMixture(shares / shares.sum(), np.array(means), np.array(roots))

    def hide_mass(self, rng: np.random.Generator, *, has_no_funnel: bool) -> bool:
        """Whether there are signs of mass that the heaviest mode does not account for.

        They are a climb that ended high up on no regular mode, a lighter mode that is not shown
        to be light, and a wider hill under the mode. Along a ray, the mass per doubling of the
        distance rises and then falls for good if the density is log-concave or like a Student t.

        The logarithm of any scale has a shelf far below its mode. Where no funnel can hide under
        it, only a shelf that is not negligible counts, and it is sought along every axis.
        """
        top, dim = self.found[0], self.integrand.dim
        margin, rays = 50 + dim / 2, rng.normal(size=(16, dim))
        if has_no_funnel:
            axes = np.vstack([np.linalg.inv(top.root).T, top.root])  # the rest fixed, and following
            margin, rays = NEGLIGIBLE, np.vstack([rays, axes, -axes])
        if any(end.log_density > self.best.log_density - 20 - dim for end in self.irregular):
            return True
        heights = self.integrand.objective(by_differences=True)  # which spends nothing on gradients
        with np.errstate(all="ignore"):
            main, *others = (Basin(heights, mode, rng) for mode in self.found[:16])
            outward = np.linalg.solve(top.root, (self.starts[:16] - top.position).T).T
            rays = np.vstack([rays, outward]) if dim > 1 else np.array([[1.0], [-1.0]])
            masses = masses_along(heights, top, rays)
            changes = np.diff(masses, axis=1)
            rises_again = np.maximum.accumulate(changes < 0, axis=1) & (changes > 0.1)
            if np.any(rises_again & (masses[:, 1:] > top.log_mass - margin)):
                return True
            return not all(main.outweighs(other, -np.log(MATERIAL)) for other in others)

    def impropriety(self) -> list[Doubt]:
        """Raise if improper priors leave the posterior improper; return a doubt if they may."""
        target = self.integrand.target
        fault = diagnose(self.objective, self.best) if target.model.improper else None
        if fault is None or not fault.involves(target, target.model.improper):
            return []
        if fault.kind in ("runaway", "singular") and self.best.converged:
            raise InferenceError(explain(fault, target))
        doubt = Doubt("improper_posterior", explain(fault, target), fault.names(target))
        return [doubt] if fault.kind == "runaway" else []

    def _dispersed(self, n: int, rng: np.random.Generator) -> np.ndarray:
        integrand = self.integrand
        if integrand.prior_can_be_drawn:
            affordable = _POOL_WORK / integrand.effort.cost
            size = max(16 * n, min(affordable / integrand.n_states, integrand.affordable(0.01)))
            pool = integrand.draw_prior(rng, int(size))
            densities = integrand.log_density(pool)
            possible = np.flatnonzero(densities > -np.inf)
            if len(possible) >= n:
                ordinary, rest = np.split(possible, [n - n // 2])
                return pool[
                    np.concatenate([ordinary, rest[np.argsort(-densities[rest])[: n // 2]]])
                ]
        starts = integrand.points(initial_points(integrand.target, rng, n), rng)
        further = starts.copy()
        spread = 10 ** rng.uniform(0, 2, (n, 1)) * (np.arange(n)[:, None] % 2)
        further[:, self.objective.indices] += spread * rng.normal(
            size=(n, len(self.objective.indices))
        )
        return np.where(np.isfinite(self.objective.values(further))[:, None], further, starts)
