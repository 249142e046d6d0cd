"""Turning the diagnostics of Markov chains into warnings.

A warning that healthy fits also raise is soon ignored. So only unknowns are judged, an integer
unknown may stay at one value, and R-hat is held to a limit that allows for the number of
unknowns: among hundreds, some exceed 1.01 by chance. R-hat, ESS and the limits of 1.01 and 400
are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
"""

from collections.abc import Callable, Mapping

import numpy as np

from ..doubts import Doubt
from ..text import first_few, printable
from .diagnostics import MINIMUM_DRAWS, diagnose, ess_within
from .layout import Layout

R_HAT_LIMITS = (1.01, 1.05)  # below the first is always accepted, and above the second never
ENOUGH_ESS_PER_CHAIN = 100
ENOUGH_ESS = 400
_FALSE_ALARM_RATE = 0.01
# An ESS within half-chains is noisy and runs high, and R-hat is the larger of two statistics.
# The allowance is a round number, checked on healthy and faulty chains in the tests.
_ESS_ALLOWANCE = 1.5


def convergence_warnings(draws: Mapping[str, np.ndarray], layout: Layout) -> list[Doubt]:
    """What is wrong with chains ``(chain, draw, ...)``, most telling first."""
    judged = {name: draws[name] for name in layout.unknowns if name in draws} or draws
    judged = {name: values for name, values in judged.items() if values.size}
    if not judged:
        return []
    chains, length = next(iter(judged.values())).shape[:2]
    if length < MINIMUM_DRAWS:
        message = f"Too few draws to check convergence: {length} a chain. Ask for more draws."
        return [Doubt("few_draws", message, judged)]
    return _stuck(judged, layout) + _poor_mixing(judged, layout, chains)


def _stuck(draws: Mapping[str, np.ndarray], layout: Layout) -> list[Doubt]:
    stuck: dict[str, np.ndarray] = {}
    anything_moves = False
    for name, values in draws.items():
        values = values.reshape(*values.shape[:2], -1)
        still = (values == values[:, :1]).all(axis=1)
        anything_moves |= not still.all()
        # An entry fixed by its constraint, as in a Cholesky factor, is the same in every chain.
        fixed = still.all(axis=0) & (values[:, 0] == values[0, 0]).all(axis=0)
        if name not in layout.discrete:
            chains = (still if fixed.all() else still & ~fixed).any(axis=1)
            if chains.any():
                stuck[name] = chains
    if not anything_moves:
        stuck = {name: np.ones(len(values), bool) for name, values in draws.items()}
    if not stuck:
        return []
    which = [str(chain) for chain in np.flatnonzero(np.any(list(stuck.values()), axis=0))]
    message = (
        f"A chain never moved: {first_few(list(stuck), 5)} kept one value in chain "
        f"{first_few(which, 5)}. Such draws say nothing of the posterior. "
        "Use smaller proposals or another kernel, and look for a constraint that blocks every move."
    )
    return [Doubt("stuck_chain", message, stuck)]


def _poor_mixing(draws: Mapping[str, np.ndarray], layout: Layout, chains: int) -> list[Doubt]:
    # Scalars are judged together, since each call costs more than one scalar's arithmetic.
    # Large variables go alone, so that they are never copied.
    small = [name for name, values in draws.items() if values.size <= 2**16]
    names = small + [name for name in draws if name not in set(small)]
    columns = [draws[name].reshape(*draws[name].shape[:2], -1) for name in names]
    groups = [np.concatenate(columns[: len(small)], axis=2)] if small else []
    groups += columns[len(small) :]
    count = sum(group.shape[2] for group in groups)
    r_hat, bulk, tail, limit = np.concatenate([_measured(group, count) for group in groups], 1)
    starts = np.cumsum([0, *(column.shape[2] for column in columns)])

    def describe(failed: np.ndarray, badness: np.ndarray, figure: Callable[[int], str]) -> str:
        worst = int(np.argmax(np.where(failed, badness, -np.inf)))
        variable = int(np.searchsorted(starts, worst, side="right")) - 1
        name = names[variable]
        label = layout.label(name, draws[name].shape[2:], worst - starts[variable])
        others = f", the worst of {failed.sum():,} such values" if failed.sum() > 1 else ""
        return f"{figure(worst)} for {printable(label)}{others}"

    def variables(failed: np.ndarray) -> list[str]:
        return [names[i] for i in np.flatnonzero(np.logical_or.reduceat(failed, starts[:-1]))]

    doubts = []
    enough = min(ENOUGH_ESS_PER_CHAIN * chains, ENOUGH_ESS)
    ess = np.minimum(bulk, tail)
    scarce = ess < enough
    disagree = r_hat > np.where(scarce, R_HAT_LIMITS[0], limit)
    if disagree.any():
        message = (
            f"R-hat is {describe(disagree, r_hat, lambda i: _r_hat_text(r_hat[i]))}: the chains "
            "disagree, so they have not converged. Run longer (draws, warmup). If it stays high "
            "the posterior may have several modes, which bm.smc can weigh, or be improper."
        )
        doubts.append(Doubt("r_hat", message, variables(disagree)))
    if scarce.any():
        figures = describe(
            scarce, -ess, lambda i: f"bulk ESS {bulk[i]:.0f}, tail ESS {tail[i]:.0f}"
        )
        message = (
            f"Low effective sample size: {figures}. Under {enough}, estimates and their errors "
            "are unreliable. Ask for more draws."
        )
        doubts.append(Doubt("low_ess", message, variables(scarce)))
    return doubts


def _measured(draws: np.ndarray, count: int) -> np.ndarray:
    """R-hat, bulk ESS, tail ESS and the limit on R-hat, for some of a fit's `count` scalars."""
    found = diagnose(draws)
    limit = np.full(draws.shape[2], R_HAT_LIMITS[0])
    high = found.r_hat > limit
    # Disagreement lowers the bulk and tail ESS, so a limit drawn from those would excuse it.
    limit[high] = _r_hat_limit(ess_within(draws[..., high]) / _ESS_ALLOWANCE, len(draws), count)
    return np.stack([*found, limit])


def _r_hat_limit(ess: np.ndarray, chains: int, count: int) -> np.ndarray:
    """The R-hat that converged chains with these ESS exceed, anywhere, in one fit of a hundred.

    For m half-chains that agree, R² - 1 is about (m / ESS) χ²(m - 1) / (m - 1).
    """
    from statistics import NormalDist

    halves = 2 * chains
    z = -NormalDist().inv_cdf(_FALSE_ALARM_RATE / count)
    spread = 2 / (9 * (halves - 1))
    chi_square_ratio = (1 - spread + z * spread**0.5) ** 3  # Wilson and Hilferty's quantile
    return np.clip(np.sqrt(1 + halves / ess * chi_square_ratio), *R_HAT_LIMITS)


def _r_hat_text(r_hat: float) -> str:
    """Chains stuck at different values have no spread to divide by but rounding error."""
    return f"{r_hat:.3f}" if r_hat < 1000 else "over 1,000"
