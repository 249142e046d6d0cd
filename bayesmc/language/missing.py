"""Outcomes with gaps.

Members of a batch are independent, so dropping one integrates it out exactly, and imputing one
makes it an unknown whose prior is the member's own distribution.

A vector that is only partly seen has no such split. Its gaps get a broad reference density q as
their prior, and its term becomes log p(vector) − log q(gaps). The product is the joint density,
and the prior stays proper, so the evidence is right.
"""

from dataclasses import dataclass

import numpy as np

from .. import graph as g
from ..distributions import Distribution, StudentT, supports
from ..distributions.checks import at, first_true
from ..errors import ModelError

POLICIES = ("error", "drop", "impute")


@dataclass(frozen=True)
class Gaps:
    """Where an outcome is missing: by element, and by member of its batch."""

    elements: np.ndarray
    event_ndim: int

    @property
    def absent(self) -> np.ndarray:
        """The members with nothing seen."""
        return np.asarray(self.elements.all(axis=tuple(range(-self.event_ndim, 0))))

    @property
    def partial(self) -> np.ndarray:
        """The members with some elements seen and some not."""
        return self.elements.any(axis=tuple(range(-self.event_ndim, 0))) & ~self.absent


def find_gaps(dist: Distribution, data: np.ndarray, policy: str) -> Gaps | None:
    """The gaps in `data`, if it has any and `policy` can deal with them."""
    gaps = Gaps(np.isnan(data), len(dist.event_shape))
    if not gaps.elements.any():
        return None
    found = f"the data have a missing value (NaN){at(first_true(gaps.elements))}"
    if not dist.has_density:
        raise ModelError(f"{found}. Leave it out of both the data and the simulator's result.")
    if policy == "error":
        raise ModelError(
            f'{found}, and {gaps.elements.sum()} in all. Pass missing="drop" to leave them out '
            'or missing="impute" to infer them.'
        )
    if gaps.partial.any() and not (policy == "impute" and _is_unconstrained(dist.support)):
        remedy = ', or pass missing="impute"' if _is_unconstrained(dist.support) else ""
        raise ModelError(
            f"the {dist.family} value{at(first_true(gaps.partial))} is only partly missing. "
            f"Mark all of it as missing{remedy}."
        )
    return gaps


def _is_unconstrained(support: supports.Support) -> bool:
    return str(support) == str(supports.real_vector)


def seen_members(dist: Distribution, value: g.Node, gaps: Gaps) -> tuple[Distribution, g.Node]:
    """The flat batch of the members that were seen, and their values."""
    seen = ~gaps.absent
    members = g.reshape(value, (-1, *dist.event_shape))
    return dist.select(seen), g.take(members, np.flatnonzero(seen), 0)


def seen_term(dist: Distribution, value: g.Node, gaps: Gaps) -> g.Node:
    """The log density of each member that was seen."""
    seen_dist, seen_values = seen_members(dist, value, gaps)
    return seen_dist.log_density_inside(seen_values)


def fill(value: g.Node, gaps: Gaps, imputed: g.Node) -> g.Node:
    """`value` with the elements of `imputed` in its gaps, in order."""
    order = np.maximum(np.cumsum(gaps.elements) - 1, 0).reshape(value.shape)
    return g.where(gaps.elements, g.take(imputed, order), value)


def reference_prior(data: np.ndarray, gaps: Gaps) -> Distribution:
    """A heavy-tailed density for each gap, on the scale of what was seen in its column."""
    table = np.ma.masked_invalid(data.reshape(-1, data.shape[-1]))
    centre = table.mean(axis=0).filled(table.mean())
    spread = np.ma.masked_equal(table.std(axis=0), 0).filled(table.std() or 1.0)
    column = np.nonzero(gaps.elements)[-1]
    return StudentT(3, centre[column], spread[column])


def by_member(log_density: g.Node, gaps: Gaps) -> g.Node:
    """Add up one term per gap into one per member."""
    member = np.flatnonzero(gaps.elements) // gaps.elements.shape[-1]
    return g.reshape(g.scatter_add(log_density, member, gaps.absent.size), gaps.absent.shape)
