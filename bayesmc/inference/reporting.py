"""What the methods that report an evidence share: checks of the model, and messages."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..doubts import Doubt, warn
from ..errors import ModelError
from ..language.model import Model
from ..mc.estimate import Estimate
from ..mc.weights import Weights
from ..target import Target
from ..transform import Plan


def checked_model(model: Any, caller: str, *, needs_unknowns: bool = True) -> Model:
    if not isinstance(model, Model):
        hint = " Call the declaration with its data first." if callable(model) else ""
        raise TypeError(f"{caller} takes a bm.Model, not a {type(model).__name__}.{hint}")
    if needs_unknowns and not any(unknown.node.size for unknown in model.unknowns.values()):
        raise ModelError(
            f"{caller} has nothing to draw: the model has no unknowns. Declare one with m.prior, "
            "or call bm.evidence for the probability of the data."
        )
    warn(*model.emptiness)
    return model


def no_evidence(model: Model) -> str:
    return (
        f"An improper prior has no evidence: the prior of {', '.join(map(repr, model.improper))} "
        "does not integrate to one, so the evidence would hold an arbitrary constant. Give it a "
        "proper prior, such as bm.Normal(0, 10)."
    )


def evidence_for_fit(model: Model, estimate: Estimate, doubts: Iterable[Doubt]) -> Estimate:
    """What a fit carries as its ``log_evidence``: NaN, with the reason, if there is none."""
    if model.improper:
        doubt = Doubt("improper_prior", no_evidence(model), model.improper)
        return Estimate(math.nan, math.nan, False, estimate.method, warnings=(doubt,))
    return with_doubts(estimate, doubts)


def log_mean_weight(weights: Weights) -> Estimate:
    """The log evidence, with what `interval` needs to allow for few and skewed replicates."""
    mean = weights.log_mean()
    return Estimate(mean.value, mean.stderr, df=mean.df, skewness=mean.skewness)


def lower_bound(log_mean: Estimate) -> float:
    """Five standard errors down, or as far as Markov's inequality requires, if that is less."""
    return log_mean.value + math.log(max(1 - 5 * log_mean.stderr, 1e-3))


def with_doubts(estimate: Estimate, doubts: Iterable[Doubt]) -> Estimate:
    """A copy that records `doubts`. Raising them is left to the public call."""
    warnings = tuple(dict.fromkeys([*estimate.warnings, *doubts]))
    return replace(estimate, reliable=not warnings, warnings=warnings)


def kinds(doubts: Iterable[Doubt]) -> set[str]:
    return {doubt.kind for doubt in doubts}


def below_another(estimate: Estimate, others: Iterable[Estimate]) -> list[Doubt]:
    """A method that fails comes out too low and not too high, so a higher figure tells more."""
    return [
        Doubt(
            "methods_disagree",
            f"The methods disagree: {estimate.method} gives a log evidence of {estimate}, but "
            f"{other.method} gives {other}. Part of the posterior was probably missed.",
        )
        for other in others
        if other.value - estimate.value > 3 * math.hypot(other.stderr, estimate.stderr)
    ]


def nan_doubts(n_nan: int) -> list[Doubt]:
    if not n_nan:
        return []
    message = (
        f"The likelihood was NaN at {n_nan:,} points that the prior allows. They were given "
        "weight zero, as if the data were impossible there. Look for the log or root of a "
        "negative number, an invalid parameter or a failure of bm.odeint, and constrain the "
        "unknown in its prior."
    )
    return [Doubt("nan_likelihood", message)]


def plan_doubts(planned: Plan, positions: np.ndarray) -> list[Doubt]:
    """What stands against the rewriting, given equally weighted posterior `positions`."""
    with np.errstate(all="ignore"):
        return planned.doubts(Target.of(planned.model).constrain(positions), positions.shape[:-1])


def natural_draws(
    planned: Plan, positions: np.ndarray, rows: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """The declared unknowns at `positions`, shaped ``(rows, draw, ...)`` for a `Fit`."""
    shape = rows, math.prod(positions.shape[:-1]) // rows
    with np.errstate(all="ignore"):
        values = Target.of(planned.model).constrain(positions.reshape(*shape, positions.shape[-1]))
        return planned.recover(values, shape, rng)
