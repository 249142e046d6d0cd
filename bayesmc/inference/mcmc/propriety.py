"""Refusing a posterior that flat priors leave improper.

Chains on such a posterior drift off, or worse, linger long enough to look converged. If the
density cannot be integrated over the unknowns with flat priors while the rest are held fixed, the
whole cannot either. So we climb in those unknowns, and from the top look for a ray along which
the density never falls. Only such a ray is grounds for refusal: a kink or a plateau is not.
"""

import numpy as np

from ...doubts import Doubt
from ...errors import InferenceError
from ...target import Target
from ..mode import Fault, Mode, Objective, climb, explain
from .kernel import continuous_among

_MOST_ENTRIES, _MOST_WITHOUT_GRADIENT = 1000, 20
_REACH = 1e4  # times the distance from the origin
_LOG_REACH = 200.0  # for an entry that is a logarithm, and would overflow


def require_proper(target: Target, position: np.ndarray) -> None:
    names = continuous_among(target, target.model.improper)
    parts = [target.indices[target.slices[name]] for name in names]
    most = _MOST_ENTRIES if target.differentiable else _MOST_WITHOUT_GRADIENT
    if not 0 < sum(map(len, parts)) <= most:
        return
    # The whole gradient is compiled already, unlike the block's.
    objective = Objective.of(target).only(np.concatenate(parts))
    is_log = np.repeat([target.values[n] is not target.free[n] for n in names], [*map(len, parts)])
    with np.errstate(all="ignore"):
        top = climb(objective, position[None], max_steps=80)[0]
        fault = _level_ray(objective, top, is_log)
    if fault is not None:
        raise InferenceError(explain(fault, target))


def _level_ray(objective: Objective, top: Mode, is_log: np.ndarray) -> Fault | None:
    here, root = top.position[top.indices], top.root
    flattest = root[:, np.argsort(top.spectrum[1])[:3]].T
    rays = np.vstack([here, root @ (root.T @ top.gradient), flattest, np.eye(len(here))])
    rays *= _REACH * (1 + np.abs(here).max()) / np.abs(rays).max(axis=1, keepdims=True)
    rays /= np.maximum(np.abs(rays * is_log).max(axis=1, keepdims=True) / _LOG_REACH, 1)
    rays = rays[np.isfinite(rays).all(axis=1)]
    if (overflowed := is_log & (np.abs(here) > _LOG_REACH)).any():
        return Fault("runaway", top.indices[overflowed])

    def is_level(steps: np.ndarray) -> np.ndarray:
        heights = [objective.values(objective.moved(top.position, s * steps)) for s in (0.1, 1)]
        return np.min(heights, axis=0) > top.log_density - 0.1

    ahead, behind = is_level(rays), is_level(-rays)
    if not (ahead | behind).any():
        return None
    sizes = np.abs(rays[np.argmax(ahead | behind)])
    entries = top.indices[sizes >= 0.1 * sizes.max()]
    return Fault("runaway" if (ahead != behind).any() else "singular", entries)


def flat_prior_doubt(target: Target) -> Doubt:
    """To go with a failure to converge: what the check above cannot see may be the cause."""
    message = (
        f"The flat prior on {', '.join(target.model.improper)} may leave the posterior improper, "
        "in which case no run is long enough. A proper prior rules that out."
    )
    return Doubt("improper_posterior", message, target.model.improper)
