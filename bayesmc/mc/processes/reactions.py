"""Reaction networks with mass-action kinetics, simulated exactly.

A reaction fires at its rate constant times the number of ways to choose its reactants:
``"A + B -> C"`` at k·a·b, and ``"2 A -> B"`` at k·a·(a - 1)/2.
"""

import math
import re
from collections import Counter
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..calls import finite_array, require
from .gillespie import DEFAULT_MAX_EVENTS, EventProcess
from .reaction_loops import FEWEST_SIDE_BY_SIDE, one_by_one, side_by_side

MAX_ORDER = 20
# Counts are held as floats, which are exact up to 2⁵³.
MAX_COUNT = 1e15

_TERM = re.compile(r"(\d{0,6})\s*\*?\s*([^\W\d]\w*)")


class Reactions(EventProcess):
    """Exact paths of a reaction network with mass-action kinetics: the count of each species.

    A reaction fires at its rate constant times the number of ways to choose its reactants, so
    ``"2 A -> B"`` fires at k a (a − 1) / 2. A rate or a count may be a vector with an entry for
    each path, as a vectorised simulator needs.

    Parameters
    ----------
    reactions : dict
        The rate constant of each reaction. An empty side, or ``0``, stands for nothing.
    start : dict
        The count of each species at time zero. The last axis of a path has them in this order.
    times : array_like
        The increasing times at which it is recorded. A single number gives no axis for time.
    max_events : int
        The cap on reactions in one path.
    on_cap : {"raise", "nan"}
        Raise an error at the cap, or mark the rest of that path NaN.

    References
    ----------
    Gillespie (1977). Exact stochastic simulation of coupled chemical reactions. Journal of Physical
    Chemistry 81.

    Examples
    --------
    >>> reactions = {"S + I -> 2 I": 0.006, "I ->": 0.5}
    >>> epidemic = mc.Reactions(reactions, start={"S": 200, "I": 5}, times=[2, 4, 6])
    >>> epidemic.sample(10, seed=1).shape  # path, time, species
    (10, 3, 2)
    """

    def __init__(
        self,
        reactions: Mapping[str, ArrayLike],
        start: Mapping[str, ArrayLike],
        times: ArrayLike,
        *,
        max_events: int = DEFAULT_MAX_EVENTS,
        on_cap: str = "raise",
    ) -> None:
        super().__init__(times, max_events, on_cap)
        for name, given in (("reactions", reactions), ("start", start)):
            if not isinstance(given, Mapping) or not given:
                raise TypeError(f"{name} must be a dict with at least one entry, not {given!r}")
        self.species = tuple(start)
        self.state_shape = (len(start),)
        self._network = _parse(tuple(reactions), self.species)
        self._rates = _table("the rate", reactions, whole=False) / self._network.orderings
        self._start = _table("the starting count", start, whole=True)

    def _advance(self, rng: np.random.Generator, first: int, *results: np.ndarray) -> int:
        for table in (self._rates, self._start):
            if len(table) not in (1, len(results[0])):
                raise ValueError(
                    f"the network has rates or counts for {len(table)} paths, but "
                    f"{len(results[0])} were asked for"
                )
        network = self._network
        tables = (self._rates, self._start, network.reactants, network.taken, network.changes)
        settings: tuple[Any, ...] = (rng, first, *tables, self.times, self.max_events)
        if len(results[0]) - first < FEWEST_SIDE_BY_SIDE:
            return one_by_one(*settings, *results)
        return side_by_side(*settings, *results[:2])

    def _states(self, log: np.ndarray) -> np.ndarray:
        steps = np.vstack([self._start[:1], self._network.changes[log[1:]]])
        return np.cumsum(steps, axis=0).astype(np.int64)


class _Network(NamedTuple):
    """Reaction r has propensity k·Πᵢ (x[reactants[r, i]] - taken[r, i]) / orderings[r].

    Short rows are padded with an extra species whose count is always one.
    """

    reactants: np.ndarray
    taken: np.ndarray
    orderings: np.ndarray
    changes: np.ndarray


@lru_cache(maxsize=64)  # a simulator builds the same network for every parameter value
def _parse(equations: tuple[str, ...], species: tuple[str, ...]) -> _Network:
    sides = [_sides(equation, species) for equation in equations]
    order = max(2, *(left.total() for left, _ in sides))
    reactants = np.full((len(sides), order), len(species), dtype=np.uint32)
    taken = np.zeros((len(sides), order))
    for r, (left, _) in enumerate(sides):
        factors = [(species.index(name), i) for name, n in left.items() for i in range(n)]
        for slot, factor in enumerate(factors):
            reactants[r, slot], taken[r, slot] = factor
    orderings = [math.prod(map(math.factorial, left.values())) for left, _ in sides]
    changes = [[right[name] - left[name] for name in species] for left, right in sides]
    return _Network(reactants, taken, np.array(orderings, float), np.array(changes, float))


def _sides(equation: str, species: tuple[str, ...]) -> tuple[Counter[str], Counter[str]]:
    texts = str(equation).replace("→", "->").split("->")
    if len(texts) != 2 or "<" in texts[0]:
        raise ValueError(f'the reaction {equation!r} needs one arrow, as in "A + B -> 2 C"')
    left, right = Counter[str](), Counter[str]()
    for side, text in zip((left, right), texts, strict=True):
        for term in [] if text.strip() in ("", "0", "∅") else text.split("+"):
            match = _TERM.fullmatch(term.strip())
            if match is None:
                raise ValueError(f"cannot read {term.strip()!r} in the reaction {equation!r}")
            if match[2] not in species:
                raise ValueError(
                    f"the reaction {equation!r} names {match[2]!r}, which has no count in start"
                )
            side[match[2]] += int(match[1] or 1)
    if left.total() > MAX_ORDER:
        raise ValueError(f"the reaction {equation!r} has more than {MAX_ORDER} reactants")
    return left, right


def _table(what: str, entries: Mapping[str, ArrayLike], whole: bool) -> np.ndarray:
    """The entries as columns, with one row or a row for each path."""
    columns = []
    for key, value in entries.items():
        name = f"{what} of {key!r}"
        column = finite_array(name, value)
        require(name, column, column >= 0, "it cannot be negative")
        if whole:
            valid = (column == np.floor(column)) & (column <= MAX_COUNT)
            require(name, column, valid, f"it must be a whole number, at most {MAX_COUNT:g}")
        columns.append(column)
    shapes = {column.shape for column in columns} - {(), (1,)}
    if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
        raise ValueError(
            f"{what} must be a number, or a vector with an entry for each path; the shapes "
            f"given are {sorted(shapes)}"
        )
    table = np.empty((shapes.pop()[0] if shapes else 1, len(columns)))
    for j, column in enumerate(columns):
        table[:, j] = column
    return table
