"""The nested Laplace approximation of a hierarchy (Rue, Martino and Chopin 2009).

Given the hyperparameters, the latent Gaussian unknowns are taken as normal, which they are exactly
if they were integrated out. The hyperparameters are few and skewed, so they get no normal of their
own: their marginal density is integrated by importance sampling (Berild and others 2022).
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..doubts import Doubt
from ..errors import InferenceError
from ..mc.resampling import resample
from ..mc.weights import Weights
from ..target import Target
from ..transform import Plan
from ..transform.gaussian import standard_names
from .effort import power_of_two
from .importance.runs import adapt, run_doubts, trial
from .integrand import Integrand
from .mode import Mode
from .modes import Modes
from .proposals.defensive import Proposal
from .reporting import plan_doubts

# The draws that weigh the hyperparameters: as many as take this many nanoseconds, within limits.
_WORK, _FEWEST, _MOST = 2e8, 1024, 8192
# The evidence should be good to a tenth, so three standard errors must lie within that.
_LARGEST_ERROR = 0.1 / 3


@dataclass(frozen=True)
class Nested:
    """Weighted `positions` of the planned model."""

    positions: np.ndarray
    weights: Weights
    doubts: list[Doubt]

    def draws(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return self.positions[rng.permutation(resample(self.weights.normalized, n, seed=rng))]


def marginal_target(planned: Plan) -> Target:
    """The density of the hyperparameters: the planned model's, with every standard value zero."""
    model, names = planned.model, standard_names(planned.model)
    zeros = {name: np.zeros(model.unknowns[name].shape) for name in names}
    return Target.of(model.with_fixed(zeros) if names else model)


def widened(planned: Plan, marginal: Target, positions: np.ndarray) -> np.ndarray:
    """Positions of `marginal` as positions of the planned model."""
    target = Target.of(planned.model)
    whole = np.zeros((len(positions), target.size))
    for name, entries in marginal.slices.items():
        whole[:, target.slices[name]] = positions[:, entries]
    return whole


def standard_entries(planned: Plan) -> np.ndarray:
    return Target.of(planned.model).entries(standard_names(planned.model))


def weighed(
    planned: Plan, marginal: Integrand, modes: Modes | None, n: int, rng: np.random.Generator
) -> tuple[np.ndarray, Weights, Weights]:
    """`n` draws around the hyperparameters' `modes`, with marginal and joint weights."""
    if modes is None:
        points, weights = np.zeros((n, 0)), Weights(np.full(n, marginal.state_weights().log_sum))
    else:
        pilot = power_of_two(_WORK / 4 / marginal.effort.cost, _FEWEST, _MOST)
        run = adapt(Proposal(marginal, modes.mixture()), pilot, rng) if modes.found else None
        if run is None or (run := trial(run.proposal, n, rng)) is None:
            raise InferenceError("the hyperparameters have no mode to draw around. Use bm.sample.")
        weights = run.weights
        points = np.where(weights.log[:, None] > -np.inf, run.points, modes.found[0].position)
    positions = widened(planned, marginal.target, marginal.positions(points, rng))
    if not len(standard := standard_entries(planned)):
        return positions, weights, weights
    # Student's t with as many degrees as entries has heavier tails, and loses little for them.
    density, size, df = Target.of(planned.model).density, len(standard), max(len(standard), 6)
    noise = rng.standard_normal((n, size)) / np.sqrt(rng.chisquare(df, (n, 1)) / df)
    log_height = math.lgamma((df + size) / 2) - math.lgamma(df / 2) - size / 2 * math.log(df / 2)
    log_proposal = log_height - (df + size) / 2 * np.log1p(np.square(noise).sum(axis=1) / df)
    at_means = density.batch(positions)[:, 0]
    positions[:, standard] = noise
    with np.errstate(invalid="ignore"):
        errors = density.batch(positions)[:, 0] - at_means - log_proposal
        joint = Weights(np.where(weights.log > -np.inf, weights.log + errors, -np.inf))
    return positions, weights, joint


def integrate(
    planned: Plan, marginal: Integrand, modes: Modes | None, rng: np.random.Generator
) -> Nested:
    """The joint weights correct the latent unknowns' normal, if they are even enough to."""
    n = power_of_two(_WORK / marginal.effort.cost / marginal.n_states, _FEWEST, _MOST)
    positions, weights, joint = weighed(planned, marginal, modes, n, rng)
    effects = [name for name in planned.declared.unknowns if name not in marginal.model.unknowns]
    doubts = _doubts(weights, list(marginal.model.unknowns), "hyperparameters")
    doubts = doubts or _doubts(joint, effects, "latent unknowns")
    if doubts:
        standard = standard_entries(planned)
        positions[:, standard] = rng.standard_normal((n, len(standard)))
    nested = Nested(positions, weights if doubts else joint, doubts)
    return replace(nested, doubts=doubts + plan_doubts(planned, nested.draws(200, rng)))


def _doubts(weights: Weights, names: list[str], role: str) -> list[Doubt]:
    found = run_doubts(weights)
    undefined = [doubt for doubt in found if doubt.kind == "nan_likelihood"]
    if len(found) == len(undefined) and weights.log_mean().stderr <= _LARGEST_ERROR:
        return undefined
    message = (
        f"The posterior is far from normal in the {role}: {weights.log.size:,} draws of the nested "
        f"approximation are worth at most {weights.ess:.0f} of the posterior's, and its log "
        "evidence is of unknown accuracy. Use bm.sample for the posterior and bm.evidence for the "
        "evidence."
    )
    return [Doubt("poor_approximation", message, names), *undefined]


def covariance(planned: Plan, marginal: Target, mode: Mode, centre: np.ndarray) -> np.ndarray:
    """Of the declared continuous entries, with the way back taken as linear about `centre`."""
    rewrite, step = planned.gaussian, 1e-4
    assert rewrite is not None
    target, declared = Target.of(planned.model), Target.of(rewrite.source)
    moves = np.zeros((declared.n_continuous, target.size))
    padded = np.pad(mode.root.T, ((0, 0), (0, marginal.size - len(mode.root))))
    standard = standard_entries(planned)
    moves[: len(padded)] = widened(planned, marginal, padded)
    moves[len(padded) + np.arange(len(standard)), standard] = 1
    noise = np.eye(len(moves), len(moves) - target.n_continuous, -target.n_continuous)

    def free(sign: float) -> np.ndarray:
        values = target.constrain(centre + sign * step * moves)
        values |= rewrite.values(values, sign * step * noise)
        return declared.unconstrain(values)[:, : declared.n_continuous]

    slopes = (free(1) - free(-1)) / (2 * step)
    return slopes.T @ slopes


def error_factor(nested: Nested, draws: int) -> float:
    """Resampled draws share the error of the weighted ones."""
    return math.sqrt(1 + draws / nested.weights.ess)
