"""What the statistics of the trajectories say against the draws."""

from collections.abc import Mapping

import numpy as np

from ....doubts import Doubt
from ....language.validity import invalid_parameters
from ...advice import funnel_advice
from ..kernel import Update
from .trajectory import FEWEST_MIRRORED

_DEEP_SHARE = 0.05
# Mirrored momenta raise the E-BFMI of a funnel too, though they do not get down it.
_LOW_BFMI, _LOW_MIRRORED_BFMI = 0.3, 0.5
_FEWEST_FOR_BFMI, _FEWEST_FOR_NECK = 100, 1000
_NECK_SHARE = 0.02  # of the draws, those with the highest density
# Their acceptance rate as a share of the mean. In a one-way model of 40 groups it was under 0.69
# if the neck held 4% of the mass, and over 0.74 if it held 0.2%.
_NECK_RATE = 0.72


def doubts(
    stats: Mapping[str, np.ndarray], update: Update, max_depth: int, target_accept: float
) -> list[Doubt]:
    model, n, found = update.target.model, stats["diverging"].size, []
    smaller_steps = " Smaller steps, by bm.NUTS(target_accept=0.99), may help."

    def add(kind: str, message: str, *, steps_help: bool) -> None:
        advice, names = funnel_advice(model)
        advice += smaller_steps if steps_help and target_accept < 0.99 else ""
        found.append(Doubt(kind, message + advice, names or update.names))

    if divergences := int(stats["diverging"].sum()):
        message = (
            f"Divergent transitions: {divergences:,} of {n:,}. NUTS could not follow part of the "
            "posterior, so the draws may be biased."
        )
        at_walls = int(np.isinf(stats["max_energy_error"]).sum())
        if at_walls > divergences / 2:
            message += " Most met a density that is zero or NaN: declare any hard limit in a prior."
        add("divergences", message, steps_help=True)
        found += invalid_parameters(model) if at_walls else []
    if (deep := int(stats["reached_max_treedepth"].sum())) > _DEEP_SHARE * n:
        message = (
            f"The maximum tree depth of {max_depth} was reached in {deep:,} of {n:,} draws, so the "
            "chains explore slowly. Remove unknowns that the data cannot tell apart, or raise "
            "bm.NUTS(max_depth=)."
        )
        if model.improper:
            message += (
                f" A flat prior on {', '.join(model.improper)} may leave the posterior improper."
            )
        found.append(Doubt("tree_depth", message, update.names))
    # In a block, the energy also changes with the moves of the other blocks.
    if update.is_whole and stats["energy"].shape[1] >= _FEWEST_FOR_BFMI:
        energy = stats["energy"]
        with np.errstate(all="ignore"):
            lowest = np.min(np.mean(np.diff(energy) ** 2, axis=1) / np.var(energy, axis=1))
        limit = _LOW_MIRRORED_BFMI if len(update.indices) >= FEWEST_MIRRORED else _LOW_BFMI
        if lowest < limit:
            message = (
                f"E-BFMI is {lowest:.2f} in one chain, below {limit}: the energy changes too "
                "slowly for the tails to be explored, as happens when they are heavy."
            )
            add("low_bfmi", message, steps_help=False)
    if update.is_whole and not found and n >= _FEWEST_FOR_NECK and _stops_at_a_neck(stats):
        message = (
            "The posterior narrows like a funnel, and NUTS's steps fail at the narrowest draws, so "
            "the part beyond them may be missing."
        )
        add("funnel", message, steps_help=True)
    return found


def _stops_at_a_neck(stats: Mapping[str, np.ndarray]) -> bool:
    """Whether the chains turn back at the entrance of a funnel, too early to diverge in it.

    Under a mode the log density has a ceiling, so its longer tail is the lower one. In a funnel it
    is the upper one, and trajectories that begin there keep their energy badly.
    """
    heights, rates = stats["lp"][:, :-1].ravel(), stats["acceptance_rate"][:, 1:].ravel()
    if not heights.size:
        return False
    offsets = heights - heights.mean()
    squares = offsets * offsets
    # A skewness has a standard error of √(6 / n).
    if not squares @ offsets > 2.5 * np.sqrt(6 * heights.size) * squares.mean() ** 1.5:
        return False
    highest = heights >= np.quantile(heights, 1 - _NECK_SHARE)
    return bool(rates[highest].mean() < _NECK_RATE * rates.mean())
