"""`bm.importance`: weighted posterior draws, with the evidence as their mean weight."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...arguments import Seed, count, generator
from ...doubts import Doubt
from ...errors import InferenceError, ModelError
from ...language.model import Model
from ...mc.estimate import Estimate
from ...mc.resampling import resample
from ...mc.weights import Weights
from ...memory import require_memory
from ...parallel import single_threaded_blas
from ...progress import progress_bar
from ...results.fit import Fit
from ...target import Target
from ...transform import Plan
from ..integrand import Integrand
from ..modes import MOST_DIMENSIONS, Modes
from ..nested import marginal_target, standard_entries, weighed
from ..planning import plan
from ..proposals.defensive import Proposal
from ..proposals.user import UserProposal
from ..reporting import checked_model, evidence_for_fit, nan_doubts, natural_draws, plan_doubts
from ..survey import Survey
from .runs import REPLICATES, Run, run_doubts, sobol_run, trial, weighted_evidence


@dataclass
class _Sample:
    values: dict[str, np.ndarray]  # (row, draw, ...), with a row for each Sobol replicate
    weights: Weights
    doubts: list[Doubt] = field(default_factory=list)
    log_evidence: Estimate | None = None  # if better known than the weights say


def importance(
    model: Model,
    *,
    draws: int = 8192,
    proposal: Any = None,
    transform: bool = True,
    seed: Seed = None,
    progress: bool | None = None,
) -> Fit:
    """Draw from the posterior by self-normalised importance sampling.

    Parameters
    ----------
    model : Model
        A model with its data.
    draws : int
        How many weighted draws the fit holds.
    proposal : "prior", dict or distribution, optional
        By default a heavy-tailed density built on Laplace's approximation at each mode, refitted if
        its weights are uneven, and driven by scrambled Sobol points. Otherwise "prior", or a dict
        with a distribution for each unknown as it was declared: bayesmc's, or SciPy's frozen ones.
        With one unknown the dict may be left out.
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
        It also has ``log_weights``, their ``ess`` and ``pareto_k``, ``n_nan`` and ``log_evidence``.
        `Fit.summary` and `Fit.expect` use the weights, and ``posterior`` is resampled by them.

    References
    ----------
    Vehtari, Simpson, Gelman, Yao and Gabry (2024). Pareto smoothed importance sampling. Journal of
    Machine Learning Research 25. It is the source of the diagnostic ``pareto_k``.

    Examples
    --------
    >>> @bm.model
    ... def coin(m):
    ...     m.observe("heads", bm.Binomial(48, m.prior("p", bm.Beta(1, 1))), 29)
    >>> fit = bm.importance(coin(), seed=1)
    >>> print(fit.summary().loc["p", "mean"].round(1))  # exactly 30 / 50
    0.6
    """
    model, draws = checked_model(model, "bm.importance"), count("draws", draws, minimum=2)
    rng, size = generator(seed), Target.of(model).size
    require_memory(32 * draws * (size + 1), f"{draws:,} draws", "Ask for fewer draws.")
    planned = plan(model, transform and proposal is None)
    integrand = Integrand(Target.of(planned.model))
    with single_threaded_blas(), progress_bar(progress, None, "Importance sampling") as advance:
        integrand.effort.advance = advance
        if proposal is not None:
            sample = _from_user(integrand, proposal, draws, rng)
        elif integrand.dim == 0:
            sample = _exact(planned, integrand, draws, rng)
        elif integrand.dim > MOST_DIMENSIONS and len(standard_entries(planned)):
            sample = _nested(planned, draws, rng)
        else:
            sample = _adaptive(planned, integrand, draws, rng)
    weights = sample.weights
    doubts = sample.doubts + run_doubts(weights)
    doubts += integrand.causes(doubts)
    estimate = sample.log_evidence or weighted_evidence(weights)
    rows = len(next(iter(sample.values.values())))
    fit = Fit(
        model,
        sample.values,
        "importance",
        design="replicates" if rows > 1 else "independent",
        log_weights=weights.log,
        extras={
            "ess": weights.ess,
            "pareto_k": weights.pareto_k,
            "n_nan": weights.n_nan,
            "log_evidence": evidence_for_fit(model, estimate, doubts),
        },
        transforms=planned.descriptions,
        seed=rng,
    )
    return fit.doubted(*doubts)


def surveyed_proposal(survey: Survey) -> Proposal:
    """The survey's proposal, after exploring if the posterior is not simple."""
    if survey.integrand.dim > MOST_DIMENSIONS:
        raise _too_many(survey.integrand.dim)
    if not survey.simple:
        survey.explore()
    if survey.run is None:
        raise InferenceError(
            "No importance draw fell where the posterior has mass, as happens when a constraint "
            "ties many discrete unknowns together. Use bm.smc."
        )
    return survey.run.proposal


def coverage_doubts(survey: Survey, run: Run) -> list[Doubt]:
    if (draws := run.weights.log.size) >= survey.fewest_draws:
        return survey.unreached(run)
    return [
        Doubt(
            "poor_proposal",
            "The proposal seldom reaches part of the posterior that tempering found: that takes "
            f"about {survey.fewest_draws:.2g} draws, and there were {draws:,}. Allow more, or use "
            "SMC.",
        )
    ]


def _adaptive(planned: Plan, integrand: Integrand, draws: int, rng: np.random.Generator) -> _Sample:
    survey = Survey(integrand, rng, has_no_funnel=planned.gaussian is not None)
    proposal = surveyed_proposal(survey)
    # Replicates must be equal in size. A count that has no suitable divisor is drawn at random.
    rows = next((r for r in range(min(REPLICATES, draws // 8), 7, -1) if draws % r == 0), 1)

    def draw(proposal: Proposal) -> Run | None:
        if rows == 1:
            return trial(proposal, draws, rng)
        return sobol_run(proposal, rows, draws // rows, rng, keep=True)

    run = draw(proposal)
    if run is not None and survey.learn_from(run):
        run = draw(surveyed_proposal(survey))
    if run is None:
        raise InferenceError(f"none of the {draws:,} draws has any weight. Ask for more draws.")
    # A draw without weight may have overflowed, and is never used.
    points = np.where(run.weights.log[:, None] > -np.inf, run.points, proposal.core.means[0])
    positions = integrand.positions(points, rng)
    values = natural_draws(planned, positions, rows, rng)
    doubts = survey.doubts + survey.missed_modes()
    doubts += survey.contradiction(run.estimate) or coverage_doubts(survey, run)
    doubts += plan_doubts(planned, positions[resample(run.weights.normalized, 200, seed=rng)])
    return _Sample(values, run.weights, doubts)


def _nested(planned: Plan, draws: int, rng: np.random.Generator) -> _Sample:
    """Standardised unknowns, however many, need no proposal but their standard normal."""
    marginal = Integrand(marginal_target(planned))
    modes = Modes(marginal, rng) if 0 < marginal.dim <= MOST_DIMENSIONS else None
    if modes is None and marginal.dim:
        raise _too_many(marginal.dim)
    positions, _, weights = weighed(planned, marginal, modes, draws, rng)
    return _Sample(natural_draws(planned, positions, 1, rng), weights)


def _too_many(dim: int) -> InferenceError:
    return InferenceError(
        f"Importance sampling takes at most {MOST_DIMENSIONS:,} unknown numbers, and this "
        f"model has {dim:,}. Use bm.sample or bm.smc."
    )


def _exact(planned: Plan, integrand: Integrand, draws: int, rng: np.random.Generator) -> _Sample:
    """With every state listed, the posterior itself is the proposal."""
    states = integrand.state_weights()
    values = natural_draws(planned, integrand.positions(np.zeros((draws, 0)), rng), 1, rng)
    weights = Weights(np.full(draws, states.log_sum))
    estimate = Estimate(states.log_sum, 0.0, method="exact")
    return _Sample(values, weights, nan_doubts(states.n_nan), estimate)


def _from_user(integrand: Integrand, given: Any, draws: int, rng: np.random.Generator) -> _Sample:
    model = integrand.model
    if isinstance(given, str):
        if given != "prior":
            raise ValueError(f'the only proposal that has a name is "prior", not {given!r}')
        if model.improper:
            names = ", ".join(map(repr, model.improper))
            raise ModelError(f"the prior of {names} is improper, so it cannot be the proposal")
        positions = integrand.target.sample_prior(rng, draws)
        log_prior, log_likelihood = integrand.target.parts.batch(positions).T
        weights = Weights(np.where(np.isfinite(log_prior), log_likelihood, -np.inf))
        return _Sample(natural_draws(Plan(model), positions, 1, rng), weights)

    proposal = UserProposal(model, given)
    values = proposal.draw(draws, rng)
    weights = Weights(proposal.log_weights(values))
    best = int(np.argmax(weights.log))
    for name, array in values.items():
        array[weights.log == -np.inf] = array[best]
        values[name] = array.astype(int) if model.unknowns[name].dist.support.discrete else array
    doubts = _left_out(integrand, proposal, weights, rng)
    return _Sample({name: array[None] for name, array in values.items()}, weights, doubts)


def _left_out(
    integrand: Integrand, proposal: UserProposal, weights: Weights, rng: np.random.Generator
) -> list[Doubt]:
    """Weights look healthy when a proposal misses a region entirely, so look for one."""
    doubts: list[Doubt] = []
    if integrand.dim == 0:
        points, shares = np.zeros((2048, 0)), np.full(2048, 1 / 2048)
    else:
        survey = Survey(integrand, rng)
        if survey.run is None or not survey.workable:
            return survey.doubts
        doubts, shares = survey.doubts, survey.run.weights.normalized
        points, shares = survey.run.points[shares > 0], shares[shares > 0]
    with np.errstate(all="ignore"):
        values = integrand.target.constrain(integrand.positions(points, rng))
        log_weights = proposal.log_weights(values)
    missed = shares[log_weights > weights.log_sum].sum()
    if missed < max(2 * weights.log_mean().stderr, 0.005):
        return doubts
    return [
        *doubts,
        Doubt(
            "poor_proposal",
            f"The proposal misses part of the posterior: about {missed:.1%} of its mass lies where "
            "the proposal never, or almost never, draws. Use a wider proposal, or the default one.",
        ),
    ]
