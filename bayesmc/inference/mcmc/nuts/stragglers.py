"""Chains that the warm-up finds frozen, or far below the others.

Moving one chain to another makes them agree, and so blinds R-hat. It is done only if the mass
around the chain is shown to be negligible. That mass is exp(E log p + entropy), and whatever the
shape and the correlations, the entropy is at most that of a normal with the draws' covariance, and
at least that of a normal whose precision is the gradients' second moment (Stam 1959).
"""

from collections.abc import Sequence

import numpy as np

from ....doubts import Doubt
from ....target import Target
from ...mode.basin import NEGLIGIBLE
from .tuning import LARGEST_VARIANCE, Tuning

_ABSURD = 1e15  # a log density whose rounding error spoils every Metropolis test
_WIDEST = np.log(LARGEST_VARIANCE) / 2  # the log of the scale of an entry


def autocorrelation_time(chains: np.ndarray) -> np.ndarray:
    """Of each entry of ``(chain, draw, ...)``, were it an autoregression of order one."""
    jumps = np.square(np.diff(chains, axis=1)).mean(axis=(0, 1))
    return 4 * chains.var(axis=1).mean(axis=0) / jumps - 1


def is_frozen(draws: np.ndarray, log_densities: np.ndarray) -> bool:
    is_still = len(draws) >= 20 and (draws == draws[0]).all(axis=0).any()  # fewer may be by chance
    return bool(is_still or abs(log_densities[-1]) > _ABSURD)


def compare_chains(
    draws: np.ndarray, gradients: np.ndarray, log_densities: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which chains are far behind the best, and which of those have settled where no mass is.

    A wide, low mode and the mouth of a funnel are lower than the rest, but not behind.
    """
    heights, (n_chains, n, size) = log_densities.mean(axis=1), draws.shape
    if not np.ptp(heights) > NEGLIGIBLE:
        return np.zeros(n_chains, bool), np.zeros(n_chains, bool)
    least, most = np.empty((2, n_chains))
    for i, (x, g) in enumerate(zip(draws, gradients, strict=True)):
        effective = n / np.max(autocorrelation_time(x[None]), initial=1)
        spread, slack = _log_volume(x - x.mean(axis=0), effective)
        # A gradient knows nothing of a wall, and draws that have not mixed nothing of the width.
        least[i] = heights[i] + min(-_log_volume(g, effective)[0] - slack, spread)
        most[i] = heights[i] + (spread + slack if effective >= 5 else size * _WIDEST)
    best = int(np.argmax(np.nan_to_num(least, nan=-np.inf)))
    margin, gaps = NEGLIGIBLE + 3 * log_densities[best].std(), heights[best] - heights
    behind = (gaps > margin) & ~(least[best] - least <= margin)
    # One that is still climbing fast may be on its way to a mode of its own.
    rises = log_densities[:, n // 2 :].mean(axis=1) - log_densities[:, : n // 2].mean(axis=1)
    return behind, behind & (least[best] - most > margin) & (rises < gaps / 4)


def _log_volume(rows: np.ndarray, effective: float) -> tuple[float, float]:
    """Half the log determinant of the rows' second moment, and twice the bias due to few rows.

    It is taken in blocks as large as the rows allow, which can only raise it.
    """
    size = rows.shape[1]
    width = int(np.clip(np.nan_to_num(effective) / 5, 1, size))
    whole = size - size % width
    total = 0.0
    for blocks in (rows.T[:whole].reshape(-1, width, len(rows)), rows.T[None, whole:]):
        total += np.linalg.slogdet(blocks @ blocks.mT / len(rows))[1].sum()
    return total / 2, size * (width + 3) / (2 * effective)


def frozen_doubts(target: Target, states: Sequence[Tuning]) -> list[Doubt]:
    """Why a chain is still frozen, or that one was taken from a place that may hold mass."""
    worst = min((state.tree.block for state in states), key=lambda block: block.log_density)
    if abs(worst.log_density) > _ABSURD:
        terms = target.evaluate(list(target.totals.values()), worst.point[None])
        name = list(target.totals)[np.argmax([np.abs(term).max() for term in terms])]
        message = (
            f"A chain is frozen at a log density of {worst.log_density:.2g}, nearly all from the "
            f"term of {name!r}, where rounding defeats every step. Look for an unstable solver, an "
            "overflow or a wrong unit in that term, or give init= values that fit the data."
        )
        return [Doubt("stuck_chain", message, [name])]
    highest = max(state.frozen_at for state in states)
    if highest + target.size * _WIDEST + NEGLIGIBLE < worst.log_density:
        return []
    message = (
        f"A chain froze in the warm-up at a log density of {highest:.4g} and was started again, "
        "so the draws may lack a part of the posterior that is too narrow to move in."
    )
    return [Doubt("restarted_chain", message)]
