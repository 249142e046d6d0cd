"""At the estimates: the marginal log likelihood, and the posterior of the latent unknowns."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...doubts import Doubt
from ...mc.estimate import Estimate
from ...results.fit import Fit
from ...results.sampling import Design
from ...target import Target
from ..effort import Effort, power_of_two
from ..evidence.call import quiet_evidence
from ..mcmc.sampler import Sampler
from ..reporting import no_evidence
from .expectation import CHAINS
from .groups import evidence_by_group
from .problem import Problem

_STDERR, _LARGE_STDERR = 0.005, 0.25
_SHARE_OF_BUDGET = 0.1  # of what bm.evidence allows itself
_DRAWS, _LATENT_NUMBERS = 1024, 2**22
_PROPOSAL_DRAWS = 128
_METHOD = "MCMC at the estimates"


def unknown_likelihood(reason: Doubt) -> Estimate:
    return Estimate(math.nan, math.nan, reliable=False, warnings=(reason,))


def log_likelihood(
    problem: Problem,
    params: Mapping[str, np.ndarray],
    latent: Fit,
    rng: np.random.Generator,
    progress: bool | None,
) -> tuple[Estimate, list[Doubt]]:
    """The evidence of the model with its parameters fixed, and the doubts to raise about it."""
    model = problem.target.model.with_fixed(params)
    if model.improper:
        return unknown_likelihood(Doubt("improper_prior", no_evidence(model), model.improper)), []
    target = Target.of(model)
    if target.size > 1:
        some = {name: values[:, :_PROPOSAL_DRAWS] for name, values in latent.recorded.items()}
        entered = problem.plan.enter(some, (CHAINS, _PROPOSAL_DRAWS))
        draws = target.unconstrain(entered).reshape(-1, target.size)
        if (by_group := evidence_by_group(target, draws, _STDERR, rng)) is not None:
            return by_group, []
    budget = max(int(_SHARE_OF_BUDGET * Effort.of(target).limit), 200_000)
    transform = problem.transform
    estimate = quiet_evidence(model, "auto", _STDERR, budget, rng, progress, transform)
    if estimate.details["stopped"] == "interrupted":
        raise KeyboardInterrupt
    # A spent budget's doubt asks for settings that bm.mcem has not.
    doubts = [doubt for doubt in estimate.warnings if doubt.kind != "budget"]
    if estimate.stderr > _LARGE_STDERR:
        doubts.append(Doubt("imprecise", f"Its Monte Carlo error is {estimate.stderr:.2g}."))
    estimate = replace(estimate, warnings=tuple(doubts))
    return estimate, [doubt.within("The log likelihood and BIC are in doubt.") for doubt in doubts]


def latent_posterior(problem: Problem, positions: np.ndarray, rng: np.random.Generator) -> Fit:
    """New draws of every latent unknown, starting from `positions` of the problem's target.

    The fit holds the parameters too, as constants, so that it can derive and predict.
    """
    target, names = problem.target, problem.latent
    length = power_of_two(_LATENT_NUMBERS / (CHAINS * Target.of(problem.model).size), 256, _DRAWS)
    if not names:
        shape = (CHAINS, length) if problem.plan.rewrites else (1, 1000)
        return fit_of(problem, np.tile(positions[0], (*shape, 1)), rng)
    sampler = Sampler(target, positions=positions, rng=rng, names=names)
    draws = sampler.draw(length)
    kernels = [(update.label, list(update.names)) for update in sampler.updates]
    fit = fit_of(problem, draws, rng, stats=sampler.stats, extras={"kernels": kernels})
    moving = {name: values for name, values in fit.recorded.items() if name not in problem.names}
    mixing = Fit(problem.model, moving, _METHOD, complete=False)
    fit.warnings += [*mixing.convergence_doubts(), *sampler.doubts()]
    return fit


def fit_of(problem: Problem, draws: np.ndarray, rng: np.random.Generator, **details: Any) -> Fit:
    """The declared unknowns, given positions `draws` of the problem's target."""
    values = problem.plan.recover(problem.target.constrain(draws), draws.shape[:2], rng)
    design: Design = "chains" if problem.latent else "independent"
    transforms = problem.plan.descriptions
    return Fit(problem.model, values, _METHOD, design=design, transforms=transforms, **details)
