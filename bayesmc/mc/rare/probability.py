"""An estimate of a probability that may be too small for a float, and the run that makes one."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...doubts import Doubt
from ..calls import Draws
from ..estimate import Estimate, format_with_error
from ..expectation.design import Design
from ..expectation.expect import Goal, run_to_goal
from ..expectation.strata import Strata
from ..expectation.terms import Terms
from ..points import Points
from ..sampler import Sampler

_FIRST_ROUND = 2**12
# Draws that the averaging uses beyond its budget, to check the shape of what it averages.
RESERVE = 5


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Probability(Estimate):
    """An `Estimate` of a probability, which may be too small for a float.

    Its `interval` lies within [0, 1], and is one-sided if no draw hit the event.

    Attributes
    ----------
    log_value : float
        Its logarithm, which is exact where `value` underflows.
    log_stderr : float
        The standard error of `log_value`, which is the relative error.
    upper_bound : float or None
        A 95% upper confidence limit if no draw hit the event.

    Examples
    --------
    >>> tiny = mc.cramer(stats.norm(), n=100, threshold=500)
    >>> tiny.value, round(tiny.log_value)
    (0.0, -1255)
    """

    log_value: float
    log_stderr: float = math.nan
    upper_bound: float | None = None

    @classmethod
    def from_log(cls, log_value: float, log_stderr: float, **fields: Any) -> "Probability":
        value = math.exp(log_value)
        return cls(
            value,
            value * log_stderr if value else log_stderr * 0,
            log_value=float(log_value),
            log_stderr=float(log_stderr),
            **fields,
        )

    @property
    def relative_error(self) -> float:
        return self.log_stderr

    def interval(self, prob: float = 0.95) -> tuple[float, float]:
        """A confidence interval within [0, 1]. With no hits it is one-sided."""
        low, high = super().interval(prob)
        if self.upper_bound is not None:
            return 0.0, 1 - (1 - self.upper_bound) ** (math.log1p(-prob) / math.log(0.05))
        return max(low, 0.0), min(high, 1.0)

    def __str__(self) -> str:
        if self.upper_bound is not None:
            return f"< {self.upper_bound:.2g}"
        if self.value > 1e-290:
            return super().__str__()
        power, fraction = divmod(self.log_value / math.log(10), 1)
        digits = format_with_error(10**fraction, 10**fraction * self.log_stderr)
        return f"({digits})e{power:.0f}" if "±" in digits else f"{digits}e{power:.0f}"


def average_in_log_space(
    log_term: Callable[[Draws], np.ndarray],
    sampler: Sampler,
    *,
    draws: int,
    rtol: float | None,
    points: Points,
    rng: np.random.Generator,
    progress: bool | None,
    method: str,
    weighted: bool,
    spent: Callable[[], int],
    details: dict[str, Any],
) -> Probability:
    """The mean of exp(`log_term`), which is the weight of a hit and zero for a miss.

    Args:
        draws: The budget. With `rtol` the run may stop before it is used.
        weighted: Whether `sampler` is a proposal. If not, misses alone bound the probability.
        spent: Tells how many draws the caller has used in all.
    """
    reference: float | None = None

    def scaled(x: Draws) -> np.ndarray:
        nonlocal reference
        log_values = log_term(x)
        if reference is None and log_values.max() > -np.inf:
            reference = float(log_values.max())
        return np.exp(np.minimum(log_values - (reference or 0.0), 300))

    terms = Terms(scaled, sampler, None, False, None, rng)
    reference = None  # the few draws that checked the shape are a poor guide to the scale
    design = Design(sampler, points, Strata(), False, rng)
    first = draws if rtol is None else min(draws, max(_FIRST_ROUND, design.fewest_draws))
    mean, doubts = run_to_goal(design, terms, first, Goal(None, rtol, draws), rng, progress)
    n = design.draws
    fields: dict[str, Any] = {"method": method, "draws": spent(), "details": details}
    if reference is None:
        bound = 1.0 if weighted else -math.expm1(math.log(0.05) / n)
        result = Probability(
            0.0, bound / 1.96, log_value=-math.inf, log_stderr=math.inf, upper_bound=bound, **fields
        )
        message = (
            f"No draw hit the event, so there is only an upper bound: its probability is below "
            f"{bound:.2g} with 95% confidence. Check that the event can happen, and that the "
            "score rises gradually towards it."
        )
        return result.doubted(Doubt("no_hits", message))
    relative = mean.relative_error
    if math.isinf(relative):
        # Every term was the same: all hit, and one miss would matter this much.
        relative, doubts = 1 / n, []
    log_value = reference + math.log(mean.value)
    # Plain Monte Carlo has relative variance (1 - p) / (p n).
    log_gain = -log_value - math.log(fields["draws"] * max(relative, 1e-150) ** 2)
    gain = max(0.0, -math.expm1(log_value)) * (math.exp(log_gain) if log_gain < 709 else math.inf)
    result = Probability.from_log(
        log_value, relative, df=mean.df, skewness=mean.skewness, variance_reduction=gain, **fields
    )
    return result.doubted(*doubts)
