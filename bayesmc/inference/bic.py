"""The Bayesian information criterion (Schwarz 1978), k ln n - 2 ln L̂.

Minus half of it is Laplace's approximation to the log evidence with every term that stays
bounded as n grows left out. That holds for k parameters that n observations identify. A random
effect is informed by its own few observations only, so it is integrated out and not counted.
"""

import math
from collections.abc import Iterable

import numpy as np

from .. import graph as g
from ..arguments import Seed, generator
from ..doubts import Doubt, warn
from ..errors import InferenceError, ModelError
from ..language.model import Model
from ..parallel import single_threaded_blas
from ..target import Target
from ..target.starts import initial_points
from ..transform.gaussian import random_effects
from .integrand import Integrand
from .mixed import integrated_effects, laplace_maximum
from .mode import Fault, Mode, Objective, climb, diagnose
from .modes import MOST_DIMENSIONS, Modes
from .reporting import checked_model

_MOST_WITHOUT_DERIVATIVES = 20
_REMEDY = (
    "bm.mcem maximises the likelihood with latent unknowns integrated out, and bm.evidence needs "
    "no count of parameters."
)


def bic(model: Model, *, seed: Seed = 0) -> float:
    """The Bayesian information criterion, from the maximised likelihood. Lower is better.

    Priors only set the range of each unknown. Gaussian random effects are integrated out, as in
    lme4.

    Parameters
    ----------
    model : Model
        A model with its data.
    seed : int or numpy.random.Generator, optional
        Places the starts of the optimiser.

    Returns
    -------
    float
        ``k ln n - 2 ln L̂``, where n counts observations and k free entries, so that a simplex of K
        has K − 1.

    Raises
    ------
    ModelError
        If k or n is ambiguous, as with random effects that are not Gaussian.

    References
    ----------
    Schwarz (1978). Estimating the dimension of a model. Annals of Statistics 6.

    Examples
    --------
    >>> @bm.model
    ... def waiting(m, y):
    ...     m.observe("y", bm.Exponential(m.prior("rate", bm.HalfFlat())), y)
    >>> round(bm.bic(waiting([0.5, 1.0, 1.5])), 2)  # ln 3 + 6
    7.1
    """
    value, doubts = quiet_bic(checked_model(model, "bm.bic", needs_unknowns=False), generator(seed))
    warn(*doubts)
    return value


def quiet_bic(model: Model, rng: np.random.Generator) -> tuple[float, list[Doubt]]:
    """The criterion, and the doubts about it."""
    if (reason := _uncountable(model)) is not None:
        raise _ambiguous(reason)
    with single_threaded_blas(), np.errstate(all="ignore"):
        reason = _hierarchical(model)
        if reason is None and random_effects(model):
            flat = _unidentified(_likelihood(model), rng)
            reason = None if flat is None else _not_identified(flat, Target.of(model))
        if reason is None:
            size, (log_likelihood, doubts) = Target.of(model).size, _maximised(model, rng)
        else:
            size, log_likelihood, doubts = _of_mixed_model(model, reason, rng)
    return size * math.log(model.n_observations) - 2 * log_likelihood, doubts


def _ambiguous(reason: str) -> ModelError:
    return ModelError(f"BIC is ambiguous for this model: {reason}. {_REMEDY}")


def _uncountable(model: Model) -> str | None:
    if model.factors:
        return f"the factor {_quoted(model.factors)} is no countable set of observations"
    if not model.n_observations:
        return "it has no observed data"
    if model.imputed:
        return f"the imputed {_quoted(model.imputed)} are neither parameters nor observations"
    if discrete := [name for name, unknown in model.unknowns.items() if unknown.discrete]:
        return f"the discrete {_quoted(discrete)} has no dimension to count"
    return None


def _hierarchical(model: Model) -> str | None:
    """Why the unknowns cannot all be parameters, if that is plain."""
    terms = [term for name, term in model.terms.items() if name not in model.unknowns]
    used = set(g.placeholders(terms))
    if unused := [name for name, unknown in model.unknowns.items() if unknown.node not in used]:
        return f"the likelihood does not involve {_quoted(unused)}, as in a hierarchical model"
    if Target.of(model).size > min(model.n_observations or math.inf, MOST_DIMENSIONS):
        return (
            f"it has {Target.of(model).size:,} unknown numbers for {model.n_observations:,} "
            "observations, as a hierarchical model may"
        )
    return None


def _of_mixed_model(
    model: Model, reason: str, rng: np.random.Generator
) -> tuple[int, float, list[Doubt]]:
    """The parameters, and the highest log likelihood with the random effects integrated out."""
    if (found := integrated_effects(model)) is None:
        raise _ambiguous(reason)
    marginal, learning = found
    size = Target.of(marginal).size - (len(learning.standard) if learning else 0)
    if (still := _hierarchical(marginal)) is not None and learning is None:
        raise _ambiguous(still)
    if size > min(model.n_observations, MOST_DIMENSIONS):
        raise _ambiguous(reason)
    if learning is None:
        return size, *_maximised(marginal, rng)
    if (top := laplace_maximum(learning)) is None:
        raise _ambiguous(reason)
    if (fault := diagnose(*top)) is None:
        return size, top[1].log_density, []
    if fault.kind == "singular":
        raise _ambiguous(_not_identified(fault, learning.target))
    if not top[1].converged:
        raise _unbounded(fault.labels(learning.target))
    return size, top[1].log_density, [_on_boundary(fault, learning.target)]


def _likelihood(model: Model) -> Target:
    return Target(model, jacobian=False, omit_priors=tuple(model.unknowns))


def _not_identified(fault: Fault, target: Target) -> str:
    labels = fault.labels(target)
    return f"the data do not identify {labels}, as with group effects or collinear columns"


def _maximised(model: Model, rng: np.random.Generator) -> tuple[float, list[Doubt]]:
    if not model.unknowns:
        return float(model.log_density({})), []
    target = _likelihood(model)
    objective = Objective.of(target)
    # The posterior's modes are near the likelihood's, and safer to reach from afar.
    modes = Modes(Integrand(Target.of(model)), rng)
    starts = [mode.position for mode in [modes.best, *modes.material[:16]]]
    ends = climb(objective, np.vstack([starts, modes.starts[:8]]), max_steps=300)
    ends.sort(key=lambda end: -end.log_density)
    faults = {end: diagnose(objective, end) for end in ends}
    # A climb that goes far enough towards a boundary loses all curvature, and cannot say why.
    level = [end for end in ends if end.log_density > ends[0].log_density - 1e-6]
    top = next((end for end in level if (f := faults[end]) and f.kind == "runaway"), ends[0])
    fault, proper = faults[top], next((end for end in ends if faults[end] is None), None)
    if proper is not None:
        # A mixture's likelihood is unbounded as one component shrinks onto one observation. Such
        # spikes are no maximum, and by convention are passed over.
        gap = top.log_density - proper.log_density
        if gap < 1e-6 or (gap > 3 and not top.converged):
            return proper.log_density, []
    assert fault is not None
    # An integral has no term for each observation, so there only the curvature can tell.
    flat = fault if fault.kind == "singular" else None
    if (flat := flat if model.factors else _unidentified(target, rng)) is not None:
        raise _ambiguous(_not_identified(flat, target))
    if fault.kind == "runaway":
        if not top.converged:
            raise _unbounded(fault.labels(target))
        return top.log_density, [_on_boundary(fault, target)]
    if (highest := _without_derivatives(objective, top)) is None:
        raise _unbounded(fault.labels(target))
    return highest, [_on_boundary(fault, target)] if fault.kind == "wall" else []


def _unbounded(labels: str) -> InferenceError:
    return InferenceError(
        f"BIC needs the maximum of the likelihood, and none was found along {labels}: it may be "
        "unbounded, as when a variance can shrink onto the data. Use bm.evidence."
    )


def _on_boundary(fault: Fault, target: Target) -> Doubt:
    message = (
        f"The likelihood is highest on the boundary of {fault.labels(target)}, or at infinity as "
        "with separated classes. BIC assumes a maximum inside the range; prefer bm.evidence."
    )
    return Doubt("boundary", message, fault.names(target))


def _unidentified(target: Target, rng: np.random.Generator) -> Fault | None:
    """The entries of any direction in which no observation's log likelihood changes.

    This is judged at an ordinary point, since at a kink or a boundary curvature says nothing.
    """
    point = initial_points(target, rng, 1)[0]
    steps = np.diag(1e-5 * (1 + np.abs(point)))
    terms = [target.terms[name] for name in target.model.observed if name in target.terms]
    ahead, behind = (
        np.hstack([t.reshape(len(steps), -1) for t in target.evaluate(terms, point + s * steps)])
        for s in (1, -1)
    )
    scores = np.nan_to_num(ahead - behind, posinf=0, neginf=0)
    for axis in (0, 1):  # neither an outlying observation nor a unit should matter
        scores /= np.maximum(np.linalg.norm(scores, axis=axis, keepdims=True), 1e-300)
    directions, strengths, _ = np.linalg.svd(scores, full_matrices=False)
    shares = np.linalg.norm(directions[:, strengths < 1e-7], axis=1)
    return Fault("singular", np.flatnonzero(shares > 0.1 * shares.max())) if shares.any() else None


def _without_derivatives(objective: Objective, start: Mode) -> float | None:
    """The height of a mode with kinks, by simplex searches until one more gains nothing.

    `climb` stalls at a kink, such as a Laplace likelihood has, and BIC needs the very top.
    """
    from scipy.optimize import minimize

    position, value = start.position, start.log_density
    for _ in range(20 if len(position) <= _MOST_WITHOUT_DERIVATIVES else 0):
        result = minimize(
            lambda x: -objective.values(x[None])[0],
            position,
            method="Nelder-Mead",
            options={"adaptive": True, "xatol": 1e-8, "fatol": 1e-8},
        )
        gain, position, value = -result.fun - value, result.x, -float(result.fun)
        if gain < 1e-6:
            return value if value < start.log_density + 10 else None
    return None


def _quoted(names: Iterable[str]) -> str:
    return ", ".join(map(repr, names))
