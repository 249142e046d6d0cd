"""The ways to an evidence, and the order in which "auto" tries them.

Each returns an estimate with its doubts recorded but not raised, so that a method that fails
can give way quietly to the next.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ...doubts import Doubt
from ...mc.estimate import Estimate
from ..importance.fit import coverage_doubts, surveyed_proposal
from ..importance.runs import Run, run_doubts, run_to_precision
from ..integrand import Integrand
from ..proposals.mixture import log_sum_exp
from ..reporting import below_another, kinds, nan_doubts, with_doubts
from ..survey import Survey
from .bridge import bridge_by_independence, bridge_by_mcmc, bridge_from_islands

# From here up, NUTS learns a smooth posterior with one mode sooner than tempering does.
_MANY_DIMENSIONS = 30
_FEWEST_PARTICLES = 4096  # with which tempering could improve on that


def exact(integrand: Integrand) -> Estimate:
    """The sum over every state of a model with no continuous unknown."""
    terms = integrand.state_terms(np.zeros(0))
    missing = np.isnan(terms)
    total = float(log_sum_exp(np.where(missing, -np.inf, terms)))
    return with_doubts(Estimate(total, 0.0, method="exact"), nan_doubts(int(missing.sum())))


def by_importance(survey: Survey, stderr: float) -> Estimate:
    surveyed_proposal(survey)
    return _importance(survey, stderr)


def by_bridge(survey: Survey, stderr: float) -> Estimate:
    if not survey.simple and not _suits_nuts(survey):
        survey.explore()
    if survey.run is not None and survey.workable and not _suits_nuts(survey):
        estimate = bridge_by_independence(survey.run.proposal, stderr, survey.rng)
    else:
        estimate = bridge_by_mcmc(survey.integrand, stderr, survey.rng)
    return with_doubts(estimate, survey.contradiction(estimate))


def by_smc(survey: Survey, stderr: float) -> Estimate:
    from ..smc.tempering import evidence_from_islands

    trial = survey.trial_islands()
    survey.second_opinion()
    checks = bridge_from_islands(survey.integrand, trial.particles, survey.rng)
    islands = evidence_from_islands(survey.plan, trial, survey.island_size, stderr, survey.rng)
    details = {"islands": len(islands.log_evidences), "stages": len(survey.plan.stages)}
    estimate = replace(islands.estimate, details=details)
    doubts = islands.doubts(survey.integrand.model) + survey.contradiction(estimate)
    return with_doubts(estimate, doubts + below_another(estimate, checks))


def automatic(survey: Survey, stderr: float) -> Estimate:
    """The first estimate that passes its checks, or else the best that no other contradicts."""
    tried = survey.tried
    for estimate in _escalation(survey, stderr):
        tried.append(estimate)
        estimate = with_doubts(estimate, below_another(estimate, tried))
        # No other method would do better with a likelihood that is NaN.
        if kinds(estimate.warnings) <= {"nan_likelihood"}:
            break
    else:
        estimate = _best(survey, tried)
    return replace(estimate, details={**estimate.details, "tried": [e.method for e in tried]})


def _best(survey: Survey, estimates: list[Estimate]) -> Estimate:
    # The highest is always among these. A small error is no merit in a run that missed mass.
    standing = [e for e in estimates if not below_another(e, estimates)]
    estimate = min(standing, key=lambda e: (bool(survey.contradiction(e)), e.stderr))
    return with_doubts(estimate, survey.contradiction(estimate))


def so_far(survey: Survey) -> Estimate | None:
    """What there is to show after Ctrl-C, trial runs included."""
    trials = [run.estimate for run in (survey.run, survey.islands) if run is not None]
    if not (estimates := [e for e in survey.tried + trials if np.isfinite(e.value)]):
        return None
    message = "The evidence was interrupted. This is the best figure so far, and is unchecked."
    return with_doubts(_best(survey, estimates), [Doubt("interrupted", message)])


def _escalation(survey: Survey, stderr: float) -> Iterator[Estimate]:
    if survey.simple:
        yield _importance(survey, stderr)
    if bridged := _suits_nuts(survey):
        yield by_bridge(survey, stderr)
        if survey.affordable_particles < _FEWEST_PARTICLES:
            return
    if survey.integrand.dim:
        survey.explore()
    if survey.workable and not survey.missed_modes():
        yield _importance(survey, stderr)
    if not bridged and survey.n_modes == 1 and _suits_nuts(survey, fewest=2):
        estimate = bridge_by_mcmc(survey.integrand, stderr, survey.rng)
        yield with_doubts(estimate, survey.contradiction(estimate))
    yield by_smc(survey, stderr)


def _suits_nuts(survey: Survey, fewest: int = _MANY_DIMENSIONS) -> bool:
    target = survey.integrand.target
    smooth = target.differentiable and target.n_continuous == target.size
    return smooth and fewest <= target.size and survey.n_modes <= 1


def _importance(survey: Survey, stderr: float) -> Estimate:
    assert survey.run is not None
    fewest = survey.fewest_draws if survey.workable else 0
    run = run_to_precision(survey.run, stderr, fewest, survey.rng)
    for _ in range(3):
        if not survey.learn_from(run) or survey.run is None:
            break
        run = run_to_precision(survey.run, stderr, fewest, survey.rng)
    doubts = _doubts(survey, run)
    if doubts and survey.is_soon_reached and kinds(doubts) <= {"heavy_weights", "poor_proposal"}:
        # The particles show that little mass is poorly covered, and they judge the new run too.
        survey.cover(run.heaviest)
        run = run_to_precision(survey.run or run, stderr, 2 * run.weights.log.size, survey.rng)
        doubts = _doubts(survey, run)
    return with_doubts(run.estimate, doubts)


def _doubts(survey: Survey, run: Run) -> list[Doubt]:
    doubts = run_doubts(run.weights) + survey.missed_modes() + survey.contradiction(run.estimate)
    return doubts or coverage_doubts(survey, run)


SAMPLERS: dict[str, Callable[[Survey, float], Estimate]] = {
    "auto": automatic,
    "importance": by_importance,
    "bridge": by_bridge,
    "smc": by_smc,
}
