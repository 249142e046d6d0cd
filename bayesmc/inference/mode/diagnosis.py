"""Why the end of a climb is not a proper mode, and which entries are to blame."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...target import Target
from ...text import first_few
from ..advice import funnel_advice
from .newton import SINGULAR, Mode
from .objective import Objective

# How far from the mode the quadratic model is tested, in standard deviations.
_PROBE = 0.02


@dataclass(frozen=True)
class Fault:
    """What is wrong with a mode, in the `entries` of the position.

    wall: the density is highest where it drops to zero. runaway: it levels off or keeps rising
    towards infinity. singular: it is flat in some direction. unconverged: none of these.
    """

    kind: Literal["wall", "runaway", "singular", "unconverged"]
    entries: np.ndarray

    def names(self, target: Target) -> list[str]:
        """The unknowns that the entries belong to."""
        parts = target.slices.items()
        return [name for name, part in parts if np.isin(self.entries, target.indices[part]).any()]

    def involves(self, target: Target, names: Iterable[str]) -> bool:
        return not set(names).isdisjoint(self.names(target))

    def labels(self, target: Target, most: int = 6) -> str:
        """The entries by name for a message, or the unknowns if the entries are many."""
        labels = [target.labels[entry] for entry in self.entries]
        return first_few(self.names(target) if len(labels) > most else labels, most)


def explain(fault: Fault, target: Target) -> str:
    """The fault, its usual causes and their remedies, in words."""
    labels, flat_prior = fault.labels(target), fault.involves(target, target.model.improper)
    advice, hierarchy = funnel_advice(target.model)
    advice = advice if fault.involves(target, hierarchy) else ""
    if fault.kind == "runaway" and flat_prior:
        return (
            f"The density has no maximum: it does not fall along {labels}, out to infinity "
            "or a boundary, so under the flat prior the posterior may be improper. Perfectly "
            "separated classes do this, as does a group with no events. Use a proper prior, such "
            "as bm.Normal(0, 10)."
        )
    if fault.kind in ("runaway", "wall"):
        return (
            f"The mode is on the boundary of the values allowed for {labels}, where no normal "
            "approximation holds. If a factor imposes that boundary, state it in the prior. "
            f"bm.smc needs no mode.{advice}"
        )
    if fault.kind == "singular":
        outcome = "the posterior is improper" if flat_prior else "there is no normal approximation"
        return (
            f"The Hessian is singular at the mode: the density is flat along {labels}, so "
            f"{outcome}. Look for collinear columns or an unknown that the data do not identify, "
            "and remove it or give it an informative prior."
        )
    return (
        f"The optimiser did not converge: the density still slopes along {labels}. It may have a "
        f"kink there, or rise without limit. bm.sample and bm.smc need no mode.{advice}"
    )


def diagnose(objective: Objective, mode: Mode) -> Fault | None:
    """None for a mode that is quadratic close to its top."""
    if not len(mode.indices):
        return None
    with np.errstate(all="ignore"):
        for check in (_wall, _runaway, _unconverged, _singular):
            if (fault := check(objective, mode)) is not None:
                return fault
    return None


def _falls(objective: Objective, mode: Mode, steps: np.ndarray) -> np.ndarray:
    return mode.log_density - objective.values(objective.moved(mode.position, steps))


def _leading(mode: Mode, sizes: np.ndarray) -> np.ndarray:
    sizes = np.nan_to_num(np.abs(sizes), nan=np.inf)
    return mode.indices[sizes >= 0.1 * sizes.max()]


def _wall(objective: Objective, mode: Mode) -> Fault | None:
    if mode.converged:
        return None
    reach = np.minimum(mode.spectrum[0], 1 + np.abs(mode.position[mode.indices]))
    uphill = np.diag(1e-4 * reach * np.sign(np.nan_to_num(mode.gradient)))
    blocked = np.isinf(_falls(objective, mode, uphill)) & (_falls(objective, mode, -uphill) < 1)
    return Fault("wall", mode.indices[blocked]) if blocked.any() else None


def _runaway(objective: Objective, mode: Mode) -> Fault | None:
    """Look for a line along which the density falls on one side only."""
    here, root = mode.position[mode.indices], mode.root
    whitened = root.T @ mode.gradient
    newton = root @ whitened / np.linalg.norm(whitened)
    outward = newton * (1 + np.abs(here).max()) / np.abs(newton).max()  # as far again as it came
    if mode.regular:
        # Where the curvature has all but vanished, the probe alone would overflow.
        steps = min(_PROBE * newton, outward, key=np.linalg.norm)[None]
    else:
        steps = np.vstack([here, np.diag(here), outward])  # the curvature says nothing of how far
    level = 0.05 * _PROBE**2 + 1e-13 * abs(mode.log_density)
    ahead, behind = _falls(objective, mode, steps), _falls(objective, mode, -steps)
    one_sided = (ahead < level) & (behind > 100 * level)
    if not one_sided.any():
        return None
    entries = np.concatenate([_leading(mode, step) for step in steps[one_sided]])
    return Fault("runaway", np.unique(entries))


def _unconverged(objective: Objective, mode: Mode) -> Fault | None:
    if mode.converged:
        return None
    # Down a funnel the curvature overflows in every entry but the one that is running away.
    finite = np.isfinite(np.diag(mode.precision))
    sizes = np.where(finite | ~finite.any(), mode.gradient * mode.spectrum[0], 0)
    return Fault("unconverged", _leading(mode, sizes))


def _singular(objective: Objective, mode: Mode) -> Fault | None:
    """Along each axis the fall must be near what the Hessian predicts.

    On a curved ridge, or at a quartic mode, rounding leaves a small positive eigenvalue. The
    probe then goes far out, and finds a fall of quite another size.
    """
    _, eigenvalues, vectors = mode.spectrum
    steps = _PROBE * mode.root.T
    ratio = (_falls(objective, mode, steps) + _falls(objective, mode, -steps)) / _PROBE**2
    noise = 1e-13 * abs(mode.log_density) / _PROBE**2
    misjudged = np.isfinite(ratio) & ((ratio < 0.2 - noise) | (ratio > 5 + noise))
    flat = (eigenvalues <= SINGULAR) | misjudged | (np.isinf(ratio) & (eigenvalues < 1e-6))
    if not flat.any():
        return None
    return Fault("singular", _leading(mode, np.linalg.norm(vectors[:, flat], axis=1)))
