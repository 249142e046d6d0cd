"""What the optimisers return, and the arguments they share."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ...doubts import Doubt, Doubtful
from ..calls import finite_array, require
from ..estimate import Estimate


@dataclass(frozen=True, eq=False)
class Optimum(Doubtful):
    """The result of a minimisation.

    Attributes
    ----------
    x : float or numpy.ndarray
        The best point.
    value : float, Estimate or None
        The objective there: an `Estimate` if it is an expectation, and None if only its gradient
        was given.
    method : str
        How it was found.
    evaluations : int
        How many points or draws were evaluated.
    history : numpy.ndarray or None
        The best value after each round, or for `robbins_monro` the iterates.
    solution : Estimate or None
        For a noisy objective, `x` as an estimate of the true minimiser.
    gap : Estimate or None
        For `sample_average`, a bound on how far `value` is above the least.
    reliable : bool
        Whether there is no warning. It is no proof that the minimum is global.
    warnings : tuple of str
        What is doubtful about the result.

    Examples
    --------
    >>> best = mc.cross_entropy(lambda x: np.cosh(x - 2), start=0, seed=1)
    >>> print(np.round(best.x, 2), round(best.value, 2), best.reliable)
    2.0 1.0 True
    """

    x: Any
    value: Any
    method: str
    evaluations: int
    history: np.ndarray | None = field(default=None, repr=False)
    solution: Estimate | None = None
    gap: Estimate | None = None
    warnings: tuple[Doubt, ...] = ()

    @property
    def reliable(self) -> bool:
        return not self.warnings

    def _recording(self, doubts: tuple[Doubt, ...]) -> Self:
        solution = self.solution and replace(self.solution, reliable=False)
        return replace(self, solution=solution, warnings=(*self.warnings, *doubts))


def start_within(start: ArrayLike, bounds: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The start, and the lower and upper bound of each of its entries."""
    x = finite_array("start", start)
    try:
        low, high = (None, None) if bounds is None else bounds
        low = np.broadcast_to(np.array(-np.inf if low is None else low, dtype=float), x.shape)
        high = np.broadcast_to(np.array(np.inf if high is None else high, dtype=float), x.shape)
    except (TypeError, ValueError):
        raise ValueError(
            f"bounds must be a pair (low, high), each None, a number or an array of shape "
            f"{x.shape}, not {bounds!r}"
        ) from None
    require("the upper bound", high, low < high, "it must exceed the lower bound")
    require("start", x, (low <= x) & (x <= high), "it must lie within the bounds")
    return x, low, high
