"""`bm.smc`: posterior draws and the evidence from islands of tempered particles."""

import math

import numpy as np

from ...arguments import Seed, count, generator
from ...doubts import Doubt
from ...language.model import Model
from ...mc.estimate import Estimate
from ...memory import require_memory
from ...parallel import single_threaded_blas
from ...progress import progress_bar
from ...results.fit import Fit
from ...target import Target
from ...transform import Plan
from ..evidence.bridge import bridge_from_islands
from ..integrand import Integrand
from ..planning import plan
from ..reporting import (
    below_another,
    checked_model,
    evidence_for_fit,
    nan_doubts,
    natural_draws,
    plan_doubts,
)
from ..survey import N_ISLANDS, Survey
from .tempering import CHAIN_LENGTH, Islands, run_islands

_UNIT = N_ISLANDS * CHAIN_LENGTH


def smc(
    model: Model,
    *,
    particles: int = 32768,
    transform: bool = True,
    seed: Seed = None,
    progress: bool | None = None,
) -> Fit:
    """Sequential Monte Carlo with adaptive tempering, for posteriors with several modes or jumps.

    Ctrl-C returns the particles that have reached the posterior: the islands', or else the pilot
    run's.

    Parameters
    ----------
    model : Model
        A model with its data.
    particles : int
        How many in all, rounded up to a multiple of 256. They are divided between 16 independent
        islands, which are the fit's chains and give every result its error.
    transform : bool
        False takes the model exactly as written. Otherwise ``fit.transforms`` says how it was
        rewritten.
    seed : int or numpy.random.Generator, optional
        Fixes the random numbers.
    progress : bool, optional
        Whether to draw a bar. By default, for a slow run in a terminal or a notebook.

    Returns
    -------
    Fit
        It also has ``log_evidence``, ``temperatures`` and ``n_evaluations``.

    References
    ----------
    Dau and Chopin (2022). Waste-free sequential Monte Carlo. Journal of the Royal Statistical
    Society B 84.

    Examples
    --------
    >>> @bm.model
    ... def root(m):  # a mode at each of -2 and 2
    ...     m.observe("y", bm.Normal(m.prior("x", bm.Normal(0, 3)) ** 2, 0.5), 4)
    >>> fit = bm.smc(root(), seed=1)
    >>> print(np.mean(fit.posterior["x"].values > 0).round(1))
    0.5
    """
    model, rng = checked_model(model, "bm.smc"), generator(seed)
    size = CHAIN_LENGTH * math.ceil(count("particles", particles) / _UNIT)
    n_bytes = 32 * N_ISLANDS * size * (Target.of(model).size + 3)
    require_memory(n_bytes, f"{N_ISLANDS * size:,} particles", "Ask for fewer particles.")
    run = _Run(model, rng)
    try:
        run.temper(transform, size, progress)
        fit = run.fit(interrupted=False)
    except KeyboardInterrupt:
        run.doubts = [run.interruption(), *run.doubts]
        fit = run.fit(interrupted=True)
    return fit.doubted(*run.doubts)


class _Run:
    """Holds, at every moment, the best particles so far and what is known to stand against them."""

    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        self.model, self.rng, self.planned = model, rng, Plan(model)
        self.integrand: Integrand | None = None
        self.islands: Islands | None = None
        self.temperatures = np.zeros(0)
        self.doubts: list[Doubt] = []

    def temper(self, transform: bool, size: int, progress: bool | None) -> None:
        planned, rng = plan(self.model, transform), self.rng
        if Target.of(planned.model).size:  # or nothing would be left to temper
            self.planned = planned
        self.integrand = integrand = Integrand(Target.of(self.planned.model))
        with single_threaded_blas(), progress_bar(progress, None, "Tempering") as advance:
            integrand.effort.advance = advance
            survey = Survey(integrand, rng)
            pilot = survey.plan
            self.temperatures = np.array([0.0] + [stage.beta for stage in pilot.stages])
            self.islands = Islands(np.array([pilot.log_evidence]), pilot.particles[None], 0)
            self.doubts = survey.doubts + nan_doubts(pilot.n_nan)
            self.islands = islands = run_islands(pilot, N_ISLANDS, size, rng)
            self.doubts = survey.doubts + islands.doubts(self.planned.model)
            survey.second_opinion()
            checks = bridge_from_islands(integrand, islands.particles, rng)
        self.doubts += survey.contradiction(islands.estimate)
        self.doubts += below_another(islands.estimate, checks)
        self.doubts += survey.lost_modes(islands.particles)
        self.doubts += plan_doubts(self.planned, islands.particles[:, :: max(size // 16, 1)])
        self.doubts += integrand.causes(self.doubts)

    def interruption(self) -> Doubt:
        if self.islands is None:
            kept = "before any particle reached the posterior, so the fit has no draws."
        elif len(self.islands.particles) == 1:
            kept = (
                "before its islands finished. The fit holds the particles and the evidence of the "
                "pilot run, whose errors are unknown."
            )
        else:
            kept = "after its islands finished. They were not checked for modes that they missed."
        return Doubt("interrupted", f"SMC was interrupted {kept}")

    def fit(self, *, interrupted: bool) -> Fit:
        islands, estimate = self.islands, Estimate(math.nan, math.nan, method="smc")
        if islands is None:
            unknowns = self.model.unknowns.items()
            draws = {name: v.typed(np.empty((N_ISLANDS, 0, *v.shape))) for name, v in unknowns}
            log_weights = None
        else:
            n_islands, size, _ = islands.particles.shape
            draws = natural_draws(self.planned, islands.particles, n_islands, self.rng)
            log_weights, estimate = np.repeat(islands.log_evidences, size), islands.estimate
        return Fit(
            self.model,
            draws,
            "smc",
            design="replicates",
            log_weights=log_weights,
            extras={
                "log_evidence": evidence_for_fit(self.model, estimate, self.doubts),
                "temperatures": self.temperatures,
                "n_evaluations": 0 if self.integrand is None else self.integrand.effort.spent,
            },
            transforms=self.planned.descriptions,
            interrupted=interrupted,
            seed=self.rng,
        )
