"""`bm.evidence`: checking the request, running a method, and saying how it ended."""

import math
from dataclasses import replace

import numpy as np

from ...arguments import Seed, count, generator, positive
from ...doubts import Doubt, warn
from ...errors import InferenceError, ModelError
from ...language.approximations import has_approximations
from ...language.model import Model
from ...mc.calls import choice
from ...mc.estimate import Estimate
from ...parallel import single_threaded_blas
from ...progress import progress_bar
from ...results.fit import Fit
from ...target import Target
from ...transform import Plan
from ..effort import Effort
from ..integrand import Integrand
from ..laplace import approximate
from ..modes import MOST_DIMENSIONS
from ..nested import marginal_target
from ..planning import plan
from ..reporting import checked_model, kinds, no_evidence, plan_doubts, with_doubts
from ..survey import Survey
from .bridge import FEWEST_DRAWS, bridge_from_draws, can_bridge
from .methods import SAMPLERS, exact, so_far

METHODS = (*SAMPLERS, "laplace")


def evidence(
    model: Model | Fit,
    *,
    method: str = "auto",
    stderr: float = 0.01,
    max_evaluations: int | None = None,
    transform: bool = True,
    seed: Seed = None,
    progress: bool | None = None,
) -> Estimate:
    """The log evidence (marginal likelihood) of a model, with its Monte Carlo error.

    Every prior must be proper, and the answer depends on their widths however many data there are.

    Parameters
    ----------
    model : Model or Fit
        A model, or a fit from `bm.sample`, whose draws are then used for bridge sampling.
    method : {"auto", "laplace", "importance", "bridge", "smc"}
        "auto" starts with the cheapest and goes on until one passes its checks. "laplace" is an
        approximation, with NaN as its error.
    stderr : float
        The standard error to work towards.
    max_evaluations : int, optional
        The budget, in evaluations of the density; at least 10,000. By default it is smaller the
        larger the model is.
    transform : bool
        False takes the model exactly as written. Otherwise ``details["transforms"]`` says how it
        was rewritten.
    seed : int or numpy.random.Generator, optional
        Fixes the random numbers.
    progress : bool, optional
        Whether to draw a bar. By default, for a slow run in a terminal or a notebook.

    Returns
    -------
    Estimate
        The natural logarithm of the evidence. ``reliable`` is false, and ``warnings`` says why, if
        the error cannot be trusted. ``details["stopped"]`` is "stderr" if the error was reached,
        "budget" if it was not, and "done" if nothing was sampled. After Ctrl-C it is "interrupted",
        and the estimate is the best so far.

    References
    ----------
    Meng and Wong (1996). Simulating ratios of normalizing constants via a simple identity: a
    theoretical exploration. Statistica Sinica 6.

    Dau and Chopin (2022). Waste-free sequential Monte Carlo. Journal of the Royal Statistical
    Society B 84.

    Examples
    --------
    >>> @bm.model
    ... def coin(m):
    ...     m.observe("heads", bm.Binomial(19, m.prior("p", bm.Beta(1, 1))), 12)
    >>> print(round(bm.evidence(coin(), seed=1).value, 1))  # exactly log(1 / 20)
    -3.0
    """
    estimate = quiet_evidence(
        model, method, stderr, max_evaluations, generator(seed), progress, transform
    )
    warn(*estimate.warnings)
    return estimate


def model_with_evidence(subject: Model | Fit, caller: str) -> Model:
    """The model of `subject`, or an error if it has no evidence."""
    if isinstance(subject, Fit) and subject.model is None:
        raise ModelError(f"{caller} needs the model, which a loaded fit does not have: pass that")
    given = subject.model if isinstance(subject, Fit) else subject
    model = checked_model(given, caller, needs_unknowns=False)
    if model.improper:
        raise ModelError(no_evidence(model))
    return model


def quiet_evidence(
    subject: Model | Fit,
    method: str,
    stderr: float,
    max_evaluations: int | None,
    rng: np.random.Generator,
    progress: bool | None,
    transform: bool = True,
) -> Estimate:
    """`evidence`, with the warnings recorded but not raised."""
    choice("method", method, METHODS)
    stderr = positive("stderr", stderr)
    limit = None if max_evaluations is None else count("max_evaluations", max_evaluations, 10_000)
    model = model_with_evidence(subject, "bm.evidence")
    planned = plan(model, transform)
    target = marginal_target(planned) if method == "laplace" else Target.of(planned.model)
    integrand = Integrand(target, Effort.of(target, limit))
    with single_threaded_blas(), progress_bar(progress, None, "Evidence") as advance:
        integrand.effort.advance = advance
        estimate = _run(subject, planned, integrand, method, stderr, rng)
    estimate = with_doubts(estimate, integrand.causes(estimate.warnings))
    estimate = replace(estimate, details={**estimate.details, "transforms": planned.descriptions})
    return _concluded(estimate, integrand.effort, stderr)


def _run(
    subject: Model | Fit,
    planned: Plan,
    integrand: Integrand,
    method: str,
    stderr: float,
    rng: np.random.Generator,
) -> Estimate:
    is_whole = integrand.model is planned.model
    if integrand.dim == 0 and is_whole and (method != "smc" or integrand.target.size == 0):
        return exact(integrand)
    if method == "laplace":
        found = approximate(planned, integrand, rng)
        return with_doubts(found.log_evidence, found.doubts)
    if method == "bridge" and not can_bridge(integrand):
        raise InferenceError(
            f"With no gradient, bridge sampling takes at most {MOST_DIMENSIONS:,} unknown numbers, "
            f'and this model has {integrand.dim:,}. Use method="smc".'
        )
    survey = Survey(integrand, rng, stderr, has_no_funnel=planned.gaussian is not None)
    try:
        return _surveyed(subject, planned, survey, method, stderr)
    except KeyboardInterrupt:
        if (estimate := so_far(survey)) is None:
            raise
        return estimate


def _surveyed(
    subject: Model | Fit, planned: Plan, survey: Survey, method: str, stderr: float
) -> Estimate:
    if isinstance(subject, Fit) and _has_chains(subject, planned, method, survey.integrand):
        estimate = _from_fit(subject, planned, survey, stderr)
        if not estimate.reliable and method == "auto":
            estimate = SAMPLERS[method](survey, stderr)
    else:
        estimate = SAMPLERS[method](survey, stderr)
    is_checked = planned.rewrites or has_approximations(planned.declared)
    if is_checked and (positions := survey.rough_draws(200)) is not None:
        estimate = with_doubts(estimate, plan_doubts(planned, positions))
    return replace(estimate, details={**estimate.details, "modes": survey.n_modes})


def _has_chains(fit: Fit, planned: Plan, method: str, integrand: Integrand) -> bool:
    """Whether the fit's draws are to be bridged. Otherwise only its model is used."""
    usable = (
        fit.design == "chains"
        and all(name in fit.posterior for name in planned.declared.unknowns)
        and fit.posterior.sizes["draw"] >= FEWEST_DRAWS
    )
    if method == "bridge" and not usable:
        raise ValueError(
            f"bridge sampling needs a fit from bm.sample with every unknown and at least "
            f"{FEWEST_DRAWS} draws a chain; pass fit.model to have new chains run"
        )
    return usable and method in ("auto", "bridge") and can_bridge(integrand)


def _from_fit(fit: Fit, planned: Plan, survey: Survey, stderr: float) -> Estimate:
    integrand = survey.integrand
    draws = {name: fit.posterior[name].to_numpy() for name in planned.declared.unknowns}
    positions = integrand.target.unconstrain(planned.enter(draws, fit.shape))
    if not np.isfinite(positions).all():
        raise InferenceError(
            "Some of the fit's draws have been rounded onto the edge of their support, so they "
            "cannot be bridged. Pass fit.model instead."
        )
    estimate = bridge_from_draws(integrand, positions, stderr, survey.rng)
    survey.second_opinion()  # chains that all sit in one mode show nothing wrong
    doubts = [*fit.warnings, *fit.convergence_doubts()]
    return with_doubts(
        estimate, [*doubts, *(survey.contradiction(estimate) or survey.lost_modes(positions))]
    )


def _concluded(estimate: Estimate, effort: Effort, stderr: float) -> Estimate:
    """Record why the work stopped. An honest error that is larger than asked for is reliable."""
    warnings = estimate.warnings
    if "interrupted" in kinds(warnings):
        stopped = "interrupted"
    elif estimate.method == "exact" or math.isnan(estimate.stderr):
        stopped = "done"
    elif estimate.stderr <= stderr:
        stopped = "stderr"
    else:
        stopped = "budget"
        warnings += (
            Doubt(
                "budget",
                f"The budget ran out at a standard error of {estimate.stderr:.3g}, above the "
                f"{stderr:g} asked for, after {effort.spent:,} evaluations. Accept a larger "
                "stderr, or raise max_evaluations (for a fit, also its number of draws).",
            ),
        )
    details = {**estimate.details, "stopped": stopped}
    return replace(estimate, draws=effort.spent, warnings=warnings, details=details)
