"""Laplace's approximation (Tierney and Kadane 1986): a normal at the mode, with its curvature.

It is made on the unconstrained scale, so its draws respect every constraint. It has no Monte
Carlo error to report, but importance weights for its own draws show how good it is.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arguments import Seed, count, generator
from ..doubts import Doubt
from ..errors import InferenceError, ModelError
from ..language.approximations import CHECKED_DRAWS, has_approximations
from ..language.model import Model
from ..mc.estimate import Estimate
from ..mc.weights import Weights
from ..memory import require_memory
from ..parallel import single_threaded_blas
from ..results.fit import Fit
from ..results.record import Deferred
from ..target import Target
from ..transform import Plan
from .integrand import MOST_STATES, Integrand
from .mode import Basin, Mode, climb, diagnose, explain
from .modes import MOST_DIMENSIONS, Modes
from .nested import Nested, covariance, error_factor, integrate, marginal_target, widened
from .planning import plan
from .proposals.mixture import NormalMixture
from .reporting import (
    checked_model,
    evidence_for_fit,
    lower_bound,
    nan_doubts,
    natural_draws,
    plan_doubts,
)

_CHECK_DRAWS = 1024
# A log evidence that is further out than this changes a Bayes factor by a third.
_TOLERATED_ERROR = 0.3


@dataclass(frozen=True)
class Approximation:
    mode: Mode
    log_evidence: Estimate
    doubts: list[Doubt]
    nested: Nested | None = None


def laplace(
    model: Model,
    *,
    draws: int = 4000,
    jacobian: bool = True,
    transform: bool = True,
    seed: Seed = None,
) -> Fit:
    """Approximate the posterior by a normal density at its mode, on the unconstrained scale.

    A hierarchy gets the nested approximation, in which the hyperparameters keep their skew.
    Discrete unknowns are summed out. A poor approximation warns.

    Parameters
    ----------
    model : Model
        A model with its data.
    draws : int
        How many independent draws of the approximation the fit holds.
    jacobian : bool
        True finds the mode of the density of the unconstrained unknowns, which gives the better
        approximation. False finds that of the declared ones, the usual maximum a posteriori (MAP).
    transform : bool
        False takes the model exactly as written. Otherwise ``fit.transforms`` says how it was
        rewritten.
    seed : int or numpy.random.Generator, optional
        Fixes the random numbers.

    Returns
    -------
    Fit
        It also has ``mode`` (name to array, natural scale), ``cov`` (of the unconstrained entries
        named in ``cov_labels``) and ``log_evidence``.

    References
    ----------
    Tierney and Kadane (1986). Accurate approximations for posterior moments and marginal densities.
    Journal of the American Statistical Association 81.

    Examples
    --------
    >>> @bm.model
    ... def coin(m):
    ...     m.observe("heads", bm.Binomial(50, m.prior("p", bm.Beta(1, 1))), 32)
    >>> print(bm.laplace(coin(), jacobian=False, seed=1).mode["p"].round(2))  # 32 / 50
    0.64
    """
    model, draws, rng = checked_model(model, "bm.laplace"), count("draws", draws), generator(seed)
    # The usual MAP is that of all the declared unknowns together.
    continuous = [name for name, unknown in model.unknowns.items() if not unknown.discrete]
    keep = () if jacobian else continuous
    planned = plan(model, transform, keep=keep)
    declared = Target.of(model)
    require_memory(32 * draws * declared.size, f"{draws:,} draws", "Ask for fewer draws.")
    with single_threaded_blas():
        integrand = Integrand(marginal_target(planned))
        found = approximate(planned, integrand, rng, jacobian=jacobian)
        mode, doubts = found.mode, found.doubts + integrand.causes(found.doubts)
        if found.nested is None:
            points = mode.position + rng.standard_normal((draws, integrand.dim)) @ mode.root.T
            positions = integrand.positions(points, rng)
        else:
            positions = found.nested.draws(draws, rng)
    state = integrand.states(np.nanargmax(integrand.state_terms(mode.position), keepdims=True))
    centre = widened(planned, integrand.target, np.hstack([mode.position[None], state]))[0]

    def nested_covariance() -> np.ndarray:
        # The plan is asked for again, since a pickled fit cannot hold compiled code.
        again = plan(model, transform, keep=keep)
        return covariance(again, marginal_target(again), mode, centre)

    cov: Any = mode.covariance if found.nested is None else Deferred(nested_covariance)
    extras = {
        "mode": planned.recover(Target.of(planned.model).constrain(centre), (), None),
        "cov": cov.value if found.nested and declared.n_continuous <= MOST_DIMENSIONS else cov,
        "cov_labels": list(declared.labels[: declared.n_continuous]),
        "log_evidence": evidence_for_fit(model, found.log_evidence, doubts),
    }
    return Fit(
        model,
        natural_draws(planned, positions, 1, rng),
        "laplace",
        design="independent",
        extras=extras,
        transforms=planned.descriptions,
        error_factor=1.0 if found.nested is None else error_factor(found.nested, draws),
    ).doubted(*doubts)


def approximate(
    planned: Plan, integrand: Integrand, rng: np.random.Generator, *, jacobian: bool = True
) -> Approximation:
    """The highest mode of the plan's `marginal_target`, or an error that says why there is none."""
    _check_scope(integrand)
    if integrand.dim == 0:
        nothing, states = np.zeros(0), integrand.state_weights()
        mode = Mode(nothing, np.arange(0), states.log_sum, nothing, np.zeros((0, 0)), True, 0)
        if planned.gaussian is not None:
            return _nested(mode, integrate(planned, integrand, None, rng), [])
        exact = Estimate(states.log_sum, 0.0, method="exact")
        return Approximation(mode, exact, nan_doubts(states.n_nan))

    climbed = integrand
    if not jacobian:
        climbed = Integrand(Target(integrand.model, jacobian=False), integrand.effort)
    modes = Modes(climbed, rng)
    doubts = modes.impropriety()
    objective = climbed.objective(exact=True)
    start = modes.found[0] if modes.found and modes.best.regular else modes.best
    mode = climb(objective, start.position[None], max_steps=300)[0]
    if (fault := diagnose(objective, mode)) is not None:
        raise InferenceError(explain(fault, integrand.target))
    if planned.gaussian is not None:
        modes.climb_from(mode.position[None])
        return _nested(mode, integrate(planned, integrand, modes, rng), doubts)

    # Without the Jacobian the mode is another, but volumes still have to be converted.
    log_evidence = mode.log_mass - mode.log_density + integrand.log_density(mode.position[None])[0]
    doubts += _other_modes(modes, rng) or _poor_fit(integrand, mode, log_evidence, rng)
    if has_approximations(planned.declared):
        points = mode.position + rng.standard_normal((CHECKED_DRAWS, integrand.dim)) @ mode.root.T
        doubts += plan_doubts(planned, integrand.positions(points, rng))
    return Approximation(mode, Estimate(log_evidence, method="laplace"), doubts)


def _nested(mode: Mode, nested: Nested, doubts: list[Doubt]) -> Approximation:
    log_evidence = Estimate(nested.weights.log_mean().value, method="laplace")
    return Approximation(mode, log_evidence, doubts + nested.doubts, nested)


def _check_scope(integrand: Integrand) -> None:
    if not integrand.summed:
        unknowns = integrand.model.unknowns
        names = ", ".join(repr(name) for name in unknowns if unknowns[name].dist.support.discrete)
        raise ModelError(
            f"Laplace's approximation cannot sum out the discrete {names}: the limit is "
            f"{MOST_STATES:,} joint states. Use bm.sample, bm.smc or "
            'bm.evidence(model, method="auto").'
        )
    if integrand.dim > MOST_DIMENSIONS:
        raise InferenceError(
            f"Laplace's approximation needs a dense Hessian, and takes at most "
            f"{MOST_DIMENSIONS:,} unknown numbers; this model has {integrand.dim:,}. Use bm.sample."
        )


def _other_modes(modes: Modes, rng: np.random.Generator) -> list[Doubt]:
    """Laplace's approximation can understate a mode, so each of the others must be shown light."""
    if len(modes.found) < 2:
        return []
    with np.errstate(all="ignore"):
        main, *others = (Basin(modes.objective, mode, rng) for mode in modes.found[:16])
        heavy = [other for other in others if not main.outweighs(other, math.log(100))]
    if modes.shares[0] > 0.99 and not heavy:
        return []
    share = f"about {modes.shares[0]:.0%}" if modes.shares[0] <= 0.99 else "an unknown share"
    message = (
        f"The posterior has several modes: {max(len(modes.material), 1 + len(heavy))} were found, "
        f"and the one that Laplace's approximation describes holds {share} of their mass. "
        "Use bm.importance or bm.smc, which weigh them all."
    )
    return [Doubt("several_modes", message)]


def _poor_fit(
    integrand: Integrand, mode: Mode, log_evidence: float, rng: np.random.Generator
) -> list[Doubt]:
    noise = rng.standard_normal((_CHECK_DRAWS, integrand.dim))
    points = mode.position + noise @ mode.root.T
    normal = NormalMixture.single(mode.position, mode.root)
    log_weights = integrand.log_density(points) - normal.log_density(points)
    # Capped, so that one draw far out in a skewed tail does not condemn a fair approximation.
    cap = np.sort(np.nan_to_num(log_weights, nan=-np.inf))[-8]
    weights = Weights(np.minimum(log_weights, cap))
    error = log_evidence - weights.log_mean().value
    if weights.ess > 0.2 * _CHECK_DRAWS and math.fabs(error) < _TOLERATED_ERROR:
        return nan_doubts(weights.n_nan)
    # Draws that miss mass give too low a mean weight, so they bound the evidence from below only.
    shortfall = lower_bound(weights.log_mean()) - log_evidence
    verdict = f"too low by at least {shortfall:.2g}" if shortfall > 0.05 else "of unknown accuracy"
    message = (
        f"The posterior is far from normal: {_CHECK_DRAWS:,} draws of Laplace's approximation "
        f"are worth at most {weights.ess:.0f} of the posterior's, and its log evidence is "
        f"{verdict}. Use bm.sample for the posterior and bm.evidence for the evidence."
    )
    return [Doubt("poor_approximation", message), *nan_doubts(weights.n_nan)]
