"""Learning where a posterior's mass is, with no more work than it takes.

1. Climb from dispersed starts, and try Laplace's approximation at the modes as a proposal. If
   there is one mode, the weights are even, and nothing hints at more, the posterior is `simple`.
2. Otherwise `explore` by tempering, which needs neither modes nor gradients, and fit a mixture
   to the particles and the modes together.
3. Test that mixture on particles from other SMC islands. Importance weights cannot reveal mass
   that the proposal never visits, but a particle there does: its weight would be enormous.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..doubts import Doubt
from ..mc.estimate import Estimate
from ..mc.resampling import resample
from .effort import power_of_two
from .importance.runs import FEWEST_EFFECTIVE, Run, adapt, trial
from .integrand import Integrand
from .modes import MOST_DIMENSIONS, Modes, most_modes
from .proposals.defensive import Proposal
from .proposals.fitting import fit_mixture
from .proposals.mixture import NormalMixture, square_root
from .reporting import lower_bound

if TYPE_CHECKING:
    from .smc.tempering import Islands, Plan

N_ISLANDS = 16
# The share of held-out particles that a proposal may fail to reach.
_UNCOVERED = 1e-3
_HEAVY = 4  # times the mean weight; by hand, as is the tenth that such particles are then given
_MOST_FITTED = 8192
# A budget for each particle that allows some four sweeps of a random walk at every temperature.
_BRIEF = 1000
# Up to this dimension a sweep or two of a random walk mixes, for far less than gradients cost.
_MOST_TO_WALK = 4
_SOON_REACHED = 2**15  # draws: an eighth of what islands may ask for, as fewer particles are seen
_MOST_TO_CROSS_CHECK = 30  # dimensions


class Survey:
    """What is known of the posterior so far.

    Attributes:
        run: The last trial of the best proposal, if there is one.
        islands: The last SMC run, once explored.
        fewest_draws: How many draws of the proposal it takes to reach the held-out particles.
        tried: The estimates that have been made from it.
        doubts: What stands against any result for this model.
    """

    def __init__(
        self,
        integrand: Integrand,
        rng: np.random.Generator,
        stderr: float = 0.0,
        *,
        has_no_funnel: bool = False,
    ) -> None:
        self.integrand, self.rng, self._has_no_funnel = integrand, rng, has_no_funnel
        # A rough answer can bear to miss more of the mass, so fewer particles do.
        self._economy = 4 if stderr >= 0.1 else 1
        self.modes: Modes | None = None
        self.run: Run | None = None
        self.islands: Islands | None = None
        self.fewest_draws = 0.0
        self.doubts: list[Doubt] = []
        self.tried: list[Estimate] = []
        self._fitted = False
        self._floor = -math.inf  # the highest lower bound on the log evidence from any trial
        self._held_out: np.ndarray | None = None  # points of the last particles tested
        climbable = 0 < integrand.target.n_continuous <= MOST_DIMENSIONS
        # With discrete entries held fixed a mode is only conditional, which is enough to show
        # an improper posterior and to place a reference for tempering.
        if climbable and (integrand.summed or not integrand.prior_can_be_drawn):
            self.modes = Modes(integrand, rng)
            self.doubts = self.modes.impropriety()
        if self.modes and self.modes.found and integrand.summed:
            self._adapt(self.modes.mixture())
            if self.run is not None:
                self.learn_from(self.run)

    @property
    def n_modes(self) -> int:
        return len(self.modes.material) if self.modes and self.integrand.summed else 0

    @property
    def simple(self) -> bool:
        return self.n_modes == 1 and self._is_even and not self._hidden_mass

    @property
    def _is_even(self) -> bool:
        if self.run is None:
            return False
        weights = self.run.weights
        return self.run.efficiency > 0.5 and weights.normalized.max() * weights.log.size < 20

    @cached_property
    def _hidden_mass(self) -> bool:
        is_plain = self._has_no_funnel and self.integrand.dim <= _MOST_TO_CROSS_CHECK
        return self.modes is not None and self.modes.hide_mass(self.rng, has_no_funnel=is_plain)

    @property
    def workable(self) -> bool:
        """Whether importance sampling from the proposal stands a chance."""
        if self.run is None or self.fewest_draws > min(self.integrand.affordable(0.5), 2**21):
            return False
        return self.run.weights.ess >= FEWEST_EFFECTIVE / 4

    @property
    def is_soon_reached(self) -> bool:
        """Whether tempering has found nothing that a modest run of the proposal would miss."""
        return 0 < self.fewest_draws <= _SOON_REACHED

    @property
    def affordable_particles(self) -> float:
        """Roughly how many the rest of the budget could take through every temperature."""
        target = self.integrand.target
        per_stage = 2 + 3 * math.sqrt(target.n_continuous) + target.size - target.n_continuous
        return self.integrand.effort.left / (per_stage * (5 + 3 * math.sqrt(target.size)))

    @cached_property
    def plan(self) -> Plan:
        # Imported here, since a simple posterior need not wait for Numba.
        from .smc.path import path_for
        from .smc.tempering import make_plan

        wanted = max(1e6 / self.integrand.effort.cost, 16 * self.integrand.target.size, 1024)
        pilot_size = power_of_two(
            min(wanted, self.affordable_particles / 10), 256, 4096 // self._economy
        )
        return make_plan(path_for(self.integrand, self.modes), pilot_size, self.rng)

    @cached_property
    def island_size(self) -> int:
        affordable = 0.1 * self.integrand.effort.left / (self.plan.evaluations(1024) / 1024)
        wanted = max(64 * len(self.plan.stages), 512)  # each stage adds to an island's variance
        return power_of_two(min(affordable / N_ISLANDS, wanted), 64, 1024 // self._economy)

    def new_islands(self) -> Islands:
        from .smc.tempering import run_islands

        self.islands = run_islands(self.plan, N_ISLANDS, self.island_size, self.rng)
        return self.islands

    def trial_islands(self) -> Islands:
        """A run of the present `plan`."""
        return self.islands or self.new_islands()

    def second_opinion(self) -> None:
        """Fit a proposal to the pilot and the modes, for `contradiction` to draw on."""
        if not (self._fitted or self.simple) and 0 < self.integrand.dim <= _MOST_TO_CROSS_CHECK:
            self._adapt(self._mixture_for(self.plan.particles, self.plan.log_evidence))

    def explore(self) -> None:
        """Find a proposal that covers what tempering finds, or show that there is none."""
        if self._passes_brief_check():
            return
        known = self.plan.particles
        for _ in range(3):
            particles = self.new_islands().particles.reshape(-1, self.integrand.target.size)
            if self.integrand.dim > MOST_DIMENSIONS:
                return
            fitted, held_out = np.array_split(particles, 2)
            known = np.vstack([known, fitted])
            self._adapt(self._mixture_for(known, self.plan.log_evidence))
            if self.run is None or self.run.weights.ess < FEWEST_EFFECTIVE / 4:
                return
            if self._reach(self.run, held_out) <= 2**18:
                return
            known = np.vstack([known, held_out])

    def _passes_brief_check(self) -> bool:
        """Whether one small population shows that a proposal built on the climbs will do.

        Islands are for finding modes and their shares. If the climbs have listed the modes, all
        that is left to find is how far each one spreads.
        """
        modes, run = self.modes, self.run
        if modes is None or run is None or self._fitted or not (modes.is_listed and self.workable):
            return False
        self._fitted, pilot = True, self._brief_tempering()
        if self.n_modes == 1 and not pilot.has_mixed:
            return False
        if self.n_modes == 1 and self._is_even and self._reach(run, pilot.particles) <= 10 * _HEAVY:
            return True
        fitted, held_out = np.array_split(pilot.particles, 2)
        if self.n_modes == 1:
            known = np.vstack([fitted, self._resampled(run, 2048)])
            self._adapt(self._mixture_for(known, pilot.log_evidence))
        self.cover(np.vstack([self.integrand.points(fitted, self.rng), run.heaviest]))
        if self.run is None or self._reach(self.run, held_out) > _SOON_REACHED or not self.workable:
            self.fewest_draws, self._held_out = 0.0, None
            return False
        if not pilot.has_mixed:
            self._held_out = None  # the particles show where mass is, but not how much
        return True

    def _brief_tempering(self) -> Plan:
        from .smc.path import path_for
        from .smc.tempering import make_plan

        integrand = self.integrand
        size = min(integrand.effort.usual(2**16, 2**14) / 16, self.affordable_particles / 10)
        size = power_of_two(size, 256, 4096 // self._economy)
        path = replace(path_for(integrand, self.modes), walks=integrand.dim <= _MOST_TO_WALK)
        with integrand.effort.within(_BRIEF * size):
            return make_plan(path, size, self.rng)

    def cover(self, points: np.ndarray) -> None:
        """Give a component to those `points` that are seldom drawn, which a fit overlooks."""
        if (run := self.run) is None:
            return
        heavy = points[run.proposal.log_weights(points) > run.estimate.value + math.log(_HEAVY)]
        if len(heavy) >= 2:
            core, centre = run.proposal.core, heavy.mean(axis=0)
            offsets = (heavy - centre).T / math.sqrt(len(heavy))
            spread = np.hstack([core.hull().roots[0] / 2, offsets])
            shelf = NormalMixture.single(centre, square_root(spread @ spread.T))
            blend = Proposal(self.integrand, NormalMixture.blend([(1, core), (0.1, shelf)]))
            self.run = trial(blend, min(run.weights.log.size, 2048), self.rng) or run

    def _reach(self, run: Run, particles: np.ndarray) -> float:
        """Hold out these particles, and find how many draws it takes to reach them.

        A region whose weights are w times the mean is drawn too rarely in under 10 w draws.
        """
        integrand = self.integrand
        most = max(int(min(integrand.affordable(0.02), 2**18 / integrand.n_states)), 256)
        self._held_out = integrand.points(particles[:: math.ceil(len(particles) / most)], self.rng)
        log_weights = run.proposal.log_weights(self._held_out)
        largest = np.nanquantile(log_weights, 1 - _UNCOVERED, method="higher")
        self.fewest_draws = 10 * math.exp(min(largest - run.estimate.value, 100))
        return self.fewest_draws

    def learn_from(self, run: Run) -> bool:
        """Climb from the draws with far too much weight, which may be on the slope of a new mode.

        Says whether there was one, in which case the proposal now has it.
        """
        modes, integrand = self.modes, self.integrand
        if modes is None or not integrand.summed or integrand.dim > 50 or not len(run.heaviest):
            return False
        known = set(modes.found)
        modes.climb_from(run.heaviest)
        if known.issuperset(modes.material):
            return False
        self._adapt(self._with_modes(run.proposal.core, run.estimate.value))
        return True

    def rough_draws(self, n: int) -> np.ndarray | None:
        """About `n` positions from the posterior, if any work so far has given some."""
        if self.islands is not None:
            particles = self.islands.particles.reshape(-1, self.integrand.target.size)
            return particles[:: math.ceil(len(particles) / n)]
        return None if self.run is None else self._resampled(self.run, n)

    def _resampled(self, run: Run, n: int) -> np.ndarray:
        chosen = resample(run.weights.normalized, n, seed=self.rng)
        return self.integrand.positions(run.points[chosen], self.rng)

    def unreached(self, run: Run) -> list[Doubt]:
        """The doubt that more of the posterior lies beyond every draw than the error allows for.

        Particles with more weight than any draw stand for mass that the run left out, as in the
        neck of a funnel, and of which its own spread knows nothing.
        """
        if self._held_out is None:
            return []
        share = np.mean(run.proposal.log_weights(self._held_out) > run.weights.log.max())
        if share <= max(run.estimate.stderr, _UNCOVERED):
            return []
        message = (
            "The proposal seldom reaches part of the posterior that tempering found: no draw "
            f"fell in about {share:.1%} of its mass. Allow more draws, or use SMC."
        )
        return [Doubt("poor_proposal", message)]

    def missed_modes(self) -> list[Doubt]:
        """The doubt that remains when the modes are too many to be listed."""
        if self.n_modes <= most_modes(self.integrand.dim):
            return []
        message = (
            f"The posterior has at least {self.n_modes} modes, more than a proposal can hold. "
            'Use method="smc". If they are relabellings of one mode, bm.Ordered removes them.'
        )
        return [Doubt("several_modes", message)]

    def lost_modes(self, positions: np.ndarray) -> list[Doubt]:
        """The doubt that draws all but lack a mode that importance sampling shows to hold mass.

        Resampling can empty a mode on every island, and the islands then agree.
        """
        if self.modes is None or self.run is None or self.n_modes < 2 or not self.workable:
            return []
        mixture, weights = self.modes.mixture(), self.run.weights.normalized
        flat = positions.reshape(-1, positions.shape[-1])
        points = self.integrand.points(flat[:: math.ceil(len(flat) / _MOST_FITTED)], self.rng)
        with np.errstate(all="ignore"):
            drawn, weighed = (mixture.log_terms(x).argmax(0) for x in (points, self.run.points))
        seen = np.bincount(drawn, minlength=len(mixture)) / len(drawn)
        due = np.bincount(weighed, weights, len(mixture))
        error = np.sqrt(np.bincount(weighed, weights**2, len(mixture)))
        if (lost := due[due - 3 * error > 10 * seen].sum()) < 0.01:
            return []
        message = (
            f"The draws all but miss modes that hold about {lost:.0%} of the posterior's mass. "
            "Use bm.importance, which draws from each mode."
        )
        return [Doubt("missed_modes", message)]

    def contradiction(self, estimate: Estimate) -> list[Doubt]:
        """Mass can be missed but not invented, so a clearly higher figure refutes `estimate`."""
        bounds = [(self._floor, "importance sampling")]
        if self.islands is not None and estimate.method != "smc":
            bounds.append((lower_bound(self.islands.estimate), "SMC"))
        bound, source = max(bounds)
        if bound <= estimate.value + 3 * estimate.stderr + 1e-9:
            return []
        message = (
            f"The methods disagree: {estimate.method} gives a log evidence of {estimate}, but "
            f"{source} shows it to be above {bound:.3f}. Part of the posterior, such as "
            "another mode, was missed."
        )
        return [Doubt("methods_disagree", message)]

    def _adapt(self, core: NormalMixture) -> None:
        needed = 256 * max(core.dim, 2 * len(core) - 1)
        wanted = max(needed, self.integrand.effort.usual(2048, 0))
        size = power_of_two(
            min(self.integrand.affordable(0.01), wanted), 256, 8192 // self._economy
        )
        self.run = adapt(Proposal(self.integrand, core), size, self.rng)
        if self.run is not None:
            self._floor = max(self._floor, self.run.lower_bound)

    def _mixture_for(self, positions: np.ndarray, log_evidence: float) -> NormalMixture:
        self._fitted = True
        thinned = positions[:: math.ceil(len(positions) * self._economy / _MOST_FITTED)]
        points = self.integrand.points(thinned, self.rng)
        guess = self.modes.mixture() if self.modes and self.n_modes > 1 else None
        return self._with_modes(fit_mixture(points, self.rng, guess=guess), log_evidence)

    def _with_modes(self, mixture: NormalMixture, log_evidence: float) -> NormalMixture:
        """Add the modes that `mixture` passes by, as tempering does one that is tall and narrow."""
        if not self.n_modes or self.modes is None:
            return mixture
        laplace = self.modes.mixture()
        heights = self.integrand.log_density(laplace.means)
        surplus = heights - log_evidence - mixture.log_density(laplace.means)
        if not (missed := surplus > 1).any():
            return mixture
        extra = NormalMixture(laplace.shares[missed], laplace.means[missed], laplace.roots[missed])
        return NormalMixture.blend([(1, mixture), (0.5, extra)])
