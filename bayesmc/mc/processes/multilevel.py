"""Multilevel Monte Carlo (Giles, 2008).

E[P_L] = E[P_0] + Σ E[P_l - P_(l-1)]. When both terms of a difference come from the same random
numbers its variance V_l is small, so the costly fine levels need few draws. For a given total
variance the cost is least with N_l ∝ √(V_l / C_l). Levels are added until the bias, extrapolated
from the last differences, is small too. For Euler's scheme an error ε then costs about ε⁻²,
where a single level costs ε⁻³.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...arguments import Seed, count, generator, positive
from ...doubts import Doubt
from ...progress import progress_bar
from ..calls import batch_size, label, real_array
from ..estimate import Estimate
from ..expectation.moments import Moments
from ..expectation.tails import Tails

Coupled = Callable[[np.random.Generator, int, int], tuple[Any, Any]]

# The part of the mean square error that is left for the squared bias.
_BIAS_SHARE = 0.25
_FIRST_LEVELS = 3
_FEWEST_DRAWS = 100


def multilevel(
    levels: Coupled,
    rmse: float,
    *,
    cost: Callable[[int], float] | None = None,
    pilot: int = 1000,
    max_level: int = 14,
    max_cost: float = 1e10,
    seed: Seed = None,
    progress: bool | None = None,
) -> Estimate:
    """Multilevel Monte Carlo: the limit of ever finer approximations, to a stated error.

    Parameters
    ----------
    levels : callable
        ``diffusion.levels(payoff)``, or a function ``(rng, level, n)`` that returns n fine values
        and the n coarse ones made from the same random numbers. At level 0 the coarse values are
        ignored.
    rmse : float
        The root mean square error to reach.
    cost : callable, optional
        The cost of one draw at a level; ``2**level`` unless `levels` knows better.
    pilot : int
        Draws on each of the first three levels, to learn their variances.
    max_level : int
        The finest level. The run stops there with a warning if the bias is still too large.
    max_cost : float
        Likewise for the total cost.
    seed : int or numpy.random.Generator, optional
        Fixes the random numbers.
    progress : bool, optional
        Whether to draw a bar. By default, for a slow run in a terminal or a notebook.

    Returns
    -------
    Estimate
        Its ``stderr`` is a root mean square error: it holds the estimated bias as well as the
        noise. ``details`` has ``bias`` and ``level_draws``.

    References
    ----------
    Giles (2008). Multilevel Monte Carlo path simulation. Operations Research 56.

    Examples
    --------
    >>> share = mc.Diffusion(lambda t, s: 0.05 * s, lambda t, s: 0.2 * s, start=100, times=1)
    >>> round(mc.multilevel(share.levels(lambda s: s), 0.05, seed=1).value)  # 100 exp(0.05)
    105
    """
    rmse, max_cost = positive("rmse", rmse), positive("max_cost", max_cost)
    max_level = count("max_level", max_level, minimum=_FIRST_LEVELS - 1)
    cost = cost or getattr(levels, "cost", lambda level: 2.0**level)
    rng, doubts = generator(seed), []
    ladder = [_Level(levels, i, cost) for i in range(_FIRST_LEVELS)]
    wanted = np.full(_FIRST_LEVELS, float(count("pilot", pilot, minimum=_FEWEST_DRAWS)))
    with progress_bar(progress, None, "Multilevel") as advance:
        while True:
            for level, n in zip(ladder, wanted, strict=True):
                level.extend(rng, int(n), advance)
            draws, costs = np.array([(level.draws, level.cost) for level in ladder]).T
            variances, bias = _variances(ladder), _bias(ladder)
            wanted = np.maximum(_allocation(variances, costs, rmse), draws)
            if np.sum(variances / draws) <= (1 - _BIAS_SHARE) * rmse**2:
                if bias <= math.sqrt(_BIAS_SHARE) * rmse:
                    break
                if len(ladder) > max_level:
                    doubts.append(_short_of_goal(f"the bias at level {max_level}", "max_level"))
                    break
                ladder.append(_Level(levels, len(ladder), cost))
                wanted, costs = np.append(draws, _FEWEST_DRAWS), np.append(costs, ladder[-1].cost)
            if wanted @ costs > max_cost:
                doubts.append(_short_of_goal(f"a cost of {wanted @ costs:.2g}", "max_cost"))
                break
    ladder = ladder[: len(draws)]
    return _estimate(ladder, variances, bias).doubted(*doubts, *_doubts(ladder))


class _Level:
    """The running moments of one level: of the difference, the fine value and the coarse one."""

    def __init__(self, coupled: Coupled, index: int, cost: Callable[[int], float]) -> None:
        self._coupled, self.index, self.draws = coupled, index, 0
        self.cost = positive(f"the cost of level {index}", cost(index))
        self._moments = Moments(1, np.ones(1), outputs=3, auxiliaries=0)
        self.tails = Tails(1)
        # Long paths are solved step by step, so a batch must stay wide to hide Python.
        self._batch = batch_size(max(self.cost, 2**index) / 16)

    def extend(
        self, rng: np.random.Generator, total: int, advance: Callable[[float], None]
    ) -> None:
        while (n := min(total - self.draws, self._batch)) > 0:
            pair = self._coupled(rng, self.index, n)
            if not isinstance(pair, tuple) or len(pair) != 2:
                raise ValueError(f"{label('levels', self._coupled)} must return (fine, coarse)")
            fine = self._checked(pair[0], n)
            coarse = self._checked(pair[1], n) if self.index else np.zeros(n)
            terms = np.array([fine - coarse, fine, coarse])
            self._moments.add(np.zeros(n, dtype=int), terms, terms**2)
            self.tails.add(terms[:1], np.ones(1))
            self.draws += n
            advance(n * self.cost)
        means = self._moments.means()
        self.mean, self.fine, self.coarse = means.mean
        self.variance, self.fine_variance, self.coarse_variance = means.variance * self.draws

    def _checked(self, result: Any, n: int) -> np.ndarray:
        what = f"{label('levels', self._coupled)}, at level {self.index},"
        values = real_array(result, what)
        if values.shape != (n,):
            raise ValueError(f"{what} returned shape {values.shape} when asked for {n} values")
        if not np.isfinite(values).all():
            found = "NaN" if np.isnan(values).any() else "an infinite value"
            raise ValueError(f"{what} returned {found}")
        return values


def _variances(ladder: list[_Level]) -> np.ndarray:
    """Each level's variance. Few draws can miss it, so it may not fall faster than h³."""
    variances = np.array([level.variance for level in ladder])
    for i in range(2, len(ladder)):
        variances[i] = max(variances[i], variances[i - 1] / 8)
    return variances


def _allocation(variances: np.ndarray, costs: np.ndarray, rmse: float) -> np.ndarray:
    scale = np.sum(np.sqrt(variances * costs)) / ((1 - _BIAS_SHARE) * rmse**2)
    return np.ceil(1.02 * scale * np.sqrt(variances / costs))  # the margin saves a round


def _bias(ladder: list[_Level]) -> float:
    """The differences still to come, summed as a geometric series.

    The rate is fitted only to differences that stand clear of their noise, and is kept between
    h^½ and h, the weak orders that are met in practice.
    """
    upper = ladder[1:]
    sizes = np.array([abs(level.mean) for level in upper])
    noise = np.array([math.sqrt(level.variance / level.draws) for level in upper])
    clear = np.flatnonzero(sizes > 3 * noise)[-4:]
    ratio = 0.5
    if len(clear) > 1:
        ratio = float(np.clip(2 ** np.polyfit(clear, np.log2(sizes[clear]), 1)[0], 0.5, 0.5**0.5))
    # The last difference may be small by luck, so the one before it is extrapolated too.
    return max(sizes[-1], sizes[-2] * ratio) * ratio / (1 - ratio)


def _estimate(ladder: list[_Level], variances: np.ndarray, bias: float) -> Estimate:
    draws, costs, means = np.array([(x.draws, x.cost, x.mean) for x in ladder]).T
    variance, total_cost = float(np.sum(variances / draws)), float(draws @ costs)
    # The finest level alone, at the same cost, is the plain Monte Carlo to compare with.
    fine_cost = costs[-1] ** 2 / (costs[-1] + costs[-2])  # its part of the cost of a pair
    plain_variance = ladder[-1].fine_variance * fine_cost / total_cost
    return Estimate(
        means.sum(),
        math.sqrt(variance + bias**2) if any(x.fine_variance for x in ladder) else math.inf,
        method="multilevel",
        draws=int(draws.sum()),
        variance_reduction=plain_variance / variance if variance else math.nan,
        details={
            "bias": float(bias),
            "sampling_error": math.sqrt(variance),
            "cost": total_cost,
            "level_draws": draws.astype(int),
            "level_means": means,
            "level_variances": variances,
            "level_costs": costs,
        },
    )


def _short_of_goal(obstacle: str, setting: str) -> Doubt:
    return Doubt(
        "budget",
        f"The requested error was not reached: {obstacle} is too large. Raise {setting}, or ask "
        "for less accuracy.",
    )


def _doubts(ladder: list[_Level]) -> Iterator[Doubt]:
    if not any(level.fine_variance for level in ladder):
        yield Doubt(
            "constant_output",
            "Every draw gave the same value, so the error is unknown. Raise pilot, or for a "
            "rare event use mc.rare_event.",
        )
    elif (found := ladder[0].tails.dominated()) is not None:
        yield Doubt(
            "heavy_tail",
            f"A few draws dominate level 0 ({found[1]}), and the standard error cannot be "
            "trusted. Raise pilot.",
        )
    for below, level in itertools.pairwise(ladder):
        # Both estimate the mean of the lower level. If they differ the sum does not telescope.
        spread = max(below.fine_variance, level.coarse_variance)
        noise = math.sqrt(spread / below.draws + spread / level.draws)
        if abs(below.fine - level.coarse) > 6 * noise + 1e-12 * abs(below.fine):
            yield Doubt(
                "level_mismatch",
                f"The levels do not match: the coarse values of level {level.index} average "
                f"{level.coarse:.6g}, but the fine values of level {below.index} average "
                f"{below.fine:.6g}. They must have the same distribution.",
            )
            break
