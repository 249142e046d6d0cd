"""Counting work, so that a budget gives the same result on any machine."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from ..target import Target

# In the compiler's estimate of nanoseconds, which comes from the operations and not a clock.
_OVERHEAD = 100
_DEFAULT_WORK = 3e10
_SLICE_WORK = 5e7
# What any one step may spend on margin. By hand, on the problems of benchmarks/hierarchies.py.
_SPARE_WORK = 1.5e8
_DEFAULT_EVALUATIONS = (5e5, 1e8)


@dataclass
class Effort:
    """Evaluations of the density, against a `limit`. Each is reported to `advance`."""

    cost: float
    limit: float
    advance: Callable[[float], None] = lambda amount: None
    spent: int = 0

    @classmethod
    def of(cls, target: Target, limit: float | None = None) -> "Effort":
        # Making a point to evaluate can cost more than evaluating a cheap model at it.
        cost = (
            _OVERHEAD + target.parts.cost + 20 * target.size + min(target.n_continuous, 64) ** 2 / 4
        )
        return cls(cost, limit or int(np.clip(_DEFAULT_WORK / cost, *_DEFAULT_EVALUATIONS)))

    def spend(self, evaluations: int) -> None:
        self.spent += int(evaluations)
        self.advance(evaluations)

    @property
    def left(self) -> float:
        return max(self.limit - self.spent, 0)

    @contextmanager
    def within(self, evaluations: float) -> Iterator[None]:
        """Meanwhile, no more than so many are left."""
        limit, self.limit = self.limit, min(self.limit, self.spent + evaluations)
        try:
            yield
        finally:
            self.limit = limit

    def usual(self, cheap: float, dear: float) -> float:
        """Evaluations for a step that needs `dear`, and takes up to `cheap` if they cost little."""
        return min(max(_SPARE_WORK / self.cost, dear), cheap)

    @property
    def slice(self) -> int:
        """Evaluations that take a moment, so that Ctrl-C is heard between one lot and the next."""
        return max(1, int(_SLICE_WORK / self.cost))


def power_of_two(wanted: float, low: int, high: int) -> int:
    """The largest power of two up to `wanted`, kept between `low` and `high`."""
    return 1 << int(np.log2(np.clip(wanted, low, high)))
