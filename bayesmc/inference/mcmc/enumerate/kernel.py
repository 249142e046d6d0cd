"""`bm.Enumerate`: deciding what is drawn jointly, and by which update.

The planner sums a discrete unknown out where it can. This is the Gibbs sampler (Geman and Geman,
1984) for the rest, and for a model that is taken as written.
"""

from collections.abc import Sequence

import numpy as np

from ....analysis.change_points import all_densities
from ....analysis.factors import FactorGraph
from ....analysis.groups import components
from ....analysis.integers import EXACT, integer_ranges, limits
from ....distributions import Categorical
from ....distributions.supports.arrays import Counts
from ....errors import ModelError
from ....target import Target
from ..kernel import Kernel, Update, is_discrete
from .holding import HoldingUpdate
from .updates import (
    Constraints,
    Enumeration,
    PairedUpdate,
    SitesUpdate,
    TabulatedUpdate,
    WindowedUpdate,
)

# Past this many ordered values, whole steps of a tuned size get further in the same time.
_WORTH_FOR_SCALARS, _WORTH_FOR_ARRAYS = 2000, 128
# Connected entries are drawn jointly if they have at most this many combinations: when a term
# merely reads them together, when it can rule combinations out, and when it does so by an equation.
FEW_COMBINATIONS, CONSTRAINED_COMBINATIONS, MOST_COMBINATIONS = 64, 4096, 100_000
# The middle limit falls as far as 256 to keep combinations times elements below this.
_CONSTRAINED_WORK = 1_000_000


class Enumerate(Kernel):
    """Draw discrete unknowns from their exact conditional distribution, by trying every value.

    Entries that are independent given the rest, such as a mixture's labels, are tried all at once.
    Those with few combinations, or tied by a hard constraint, are drawn jointly.

    Parameters
    ----------
    *names : str
        The unknowns to update, which must be discrete. By default, all.

    Examples
    --------
    >>> @bm.model
    ... def screening(m):
    ...     ill = m.prior("ill", bm.Bernoulli(0.1))
    ...     m.observe("positive", bm.Bernoulli(np.where(ill, 0.9, 0.1)), 1)
    >>> fit = bm.sample(screening(), bm.Enumerate(), seed=1)
    >>> print(fit.posterior["ill"].values.mean().round(1))  # exactly 1 / 2
    0.5
    """

    def bind(self, target: Target, names: tuple[str, ...]) -> Sequence[Update]:
        for name in names:
            if not is_discrete(target, name):
                raise ModelError(
                    f"Enumerate draws discrete unknowns, and {name!r} is continuous. Name the "
                    f"discrete ones, as in bm.Gibbs(bm.Enumerate(...), bm.NUTS({name!r}))."
                )
        updates = _updates(target, names)
        bounded = {name: found for name in names if (found := target.followers(name))}
        if held := list(dict.fromkeys(other for found in bounded.values() for other in found)):
            omitted, jacobian = target.omitted_priors, target.with_jacobian
            natural = Target(target.model, jacobian=jacobian, omit_priors=omitted, natural=held)
            updates += [HoldingUpdate(target, held, u) for u in _updates(natural, tuple(bounded))]
        return updates


def is_worth_enumerating(target: Target, name: str) -> bool:
    """Whether the default sampler should enumerate this discrete unknown."""
    count, dist = _most_values(target, name), target.model.unknowns[name].dist
    if count > MOST_COMBINATIONS or isinstance(dist.support, Counts):
        return False
    most = _WORTH_FOR_SCALARS if target.free[name].size == 1 else _WORTH_FOR_ARRAYS
    return count <= most or isinstance(dist, Categorical) or _tabulated(target, name) is not None


def _updates(target: Target, names: tuple[str, ...]) -> list[Update]:
    fixed = tuple(name for name in names if _most_values(target, name) <= MOST_COMBINATIONS)
    updates = [_with_moving_limits(target, name) for name in names if name not in fixed]
    for group in _sharing_terms(target, fixed):
        updates += _connected(target, group)
    return updates


def _most_values(target: Target, name: str) -> float:
    ranges = integer_ranges(target.model, [name])
    return np.ptp(ranges, axis=0).max() + 1 if np.abs(ranges).max() < EXACT else np.inf


def _with_moving_limits(target: Target, name: str) -> Update:
    unknown = target.model.unknowns[name]
    ends = target.bind(limits(unknown))
    if any(end.is_constant and np.isinf(end.value).any() for end in ends):
        problem = "has infinitely many values"
    elif all(end.is_constant for end in ends):
        problem = (
            f"runs from {ends[0].value.min():,.0f} to {ends[1].value.max():,.0f}, and the limit is "
            f"{MOST_COMBINATIONS:,} values, all below 2**53"
        )
    elif isinstance(unknown.dist.support, Counts):
        problem = "holds counts whose total has no small limit"
    else:
        return WindowedUpdate(target, name)
    raise ModelError(
        f"Enumerate cannot try every value of {name!r}, which {problem}. Use bm.Slice({name!r})."
    )


def _sharing_terms(target: Target, names: tuple[str, ...]) -> list[tuple[str, ...]]:
    readers: dict[str, list[int]] = {}
    for number, name in enumerate(names):
        for term in target.terms_on([name]):
            readers.setdefault(term, []).append(number)
    return _partition(names, components(len(names), [np.array([r]) for r in readers.values()]))


def _partition(names: tuple[str, ...], labels: np.ndarray) -> list[tuple[str, ...]]:
    return [tuple(names[i] for i in np.flatnonzero(labels == label)) for label in np.unique(labels)]


def _tabulated(target: Target, name: str) -> Enumeration | None:
    low, high = integer_ranges(target.model, [name])[:, 0]
    terms = [term for share in target.shares([name]).values() for term in share]
    values = np.arange(low, high + 1)
    densities = all_densities(terms, target.free[name], values) if high > low else None
    return None if densities is None else TabulatedUpdate(target, name, densities)


def _sites(factors: FactorGraph, counts: np.ndarray) -> np.ndarray:
    """The site of each entry, given how many values each has."""
    sites = np.arange(factors.size)
    if factors.is_separable:
        return sites
    affordable = _CONSTRAINED_WORK // max(node.size for node in factors.reads)
    # Each grouping is at least as coarse as the one before, and overrides it where it fits.
    for groups, most in (
        (factors.equation_groups(), MOST_COMBINATIONS),
        (factors.constrained_groups(), min(max(affordable, 256), CONSTRAINED_COMBINATIONS)),
        (factors.connected_groups(), FEW_COMBINATIONS),
    ):
        fits = np.bincount(groups, np.log(counts))[groups] < np.log(most + 0.5)
        sites = np.where(fits, sites.max() + 1 + groups, sites)
    return np.unique(sites, return_inverse=True)[1]


def _connected(target: Target, names: tuple[str, ...]) -> Sequence[Update]:
    """Updates for unknowns that share terms: one for each set of them that shares sites."""
    counts = np.ptp(integer_ranges(target.model, names), axis=0) + 1
    factors = target.factor_graph(names)
    sites = _sites(factors, counts)
    owner = np.repeat(np.arange(len(names)), [target.free[name].size for name in names])
    a_member = np.unique(sites, return_index=True)[1][sites]
    parts = components(len(names), [np.column_stack([owner, owner[a_member]])])
    at_risk = _split_groups(factors.constrained_groups(), sites)
    equations = _split_groups(factors.equation_groups(), sites)

    updates: list[Enumeration] = []
    for part, own in enumerate(_partition(names, parts)):
        entries = parts[owner] == part
        if entries.sum() == 1 and (quick := _tabulated(target, own[0])):
            updates.append(quick)
        else:
            own_factors = factors if own == names else target.factor_graph(own)
            own_sites = np.unique(sites[entries], return_inverse=True)[1]
            updates.append(SitesUpdate(target, own, own_factors, own_sites))
    equations[counts**2 > MOST_COMBINATIONS] = -1
    equations[np.bincount(equations + 1)[equations + 1] < 2] = -1
    if (equations >= 0).any():
        updates.append(PairedUpdate(target, names, equations))
    if (at_risk >= 0).any():
        labels = {name: at_risk[owner == number] for number, name in enumerate(names)}
        updates[0].constraints = Constraints(labels, updates)
    return updates


def _split_groups(groups: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """The labels of the groups that span several sites, and -1 for the rest."""
    a_member = np.unique(groups, return_index=True)[1][groups]
    return np.where(np.bincount(groups, sites != sites[a_member])[groups] > 0, groups, -1)
