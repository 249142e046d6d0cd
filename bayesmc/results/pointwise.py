"""Arrays with an entry for each observation, lined up and labelled where outcomes are missing."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..doubts import Doubt
from ..text import first_few
from .layout import SAMPLE_DIMS, Layout, as_text

if TYPE_CHECKING:
    import xarray


class Observations:
    """The outcomes of a model. One with gaps has the dimension ``name_observed`` for the rest."""

    def __init__(
        self,
        layout: Layout,
        data: Mapping[str, Any],
        terms: Mapping[str, np.ndarray],
        *,
        weightless: bool = True,
    ) -> None:
        """With ``weightless=False``, a member whose weight is 0 counts as a gap."""
        self._layout = layout
        #: For each outcome with gaps, which members of its batch were seen.
        self.seen = {
            name: _seen(values, layout.event_ndims.get(name), terms.get(name))
            for name, values in data.items()
            if layout.term_dims.get(name) == (f"{name}_observed",)
        }
        self._kept_terms = {}
        for name, zero in ({} if weightless else layout.weightless).items():
            if name in data and zero.ndim:
                seen = self.seen.get(name)
                self._kept_terms[name] = ~zero if seen is None else ~zero[seen]
                self.seen[name] = ~zero if seen is None else ~zero & seen

    def terms(self, arrays: Mapping[str, np.ndarray]) -> "xarray.Dataset":
        """Of log likelihoods, which exist for the members that were seen only."""
        arrays, dims = dict(arrays), dict(self._layout.term_dims)
        for name in self._kept_terms.keys() & arrays.keys():
            kept = self._kept_terms[name]
            arrays[name] = arrays[name][:, :, kept]
            dims[name] = (f"{name}_observed", *dims[name][kept.ndim :])
        return self._labelled(self._layout.with_dims(dims).dataset(arrays))

    def values(
        self,
        arrays: Mapping[str, np.ndarray],
        leading: tuple[str, ...] = SAMPLE_DIMS,
        dims: Mapping[str, tuple[str, ...]] | None = None,
    ) -> "xarray.Dataset":
        """Of outcomes, or of covariates with these `dims`, less the members that were not seen."""
        arrays, own = dict(arrays), dict(self._layout.dims if dims is None else dims)
        for name in arrays:
            outcome = name if dims is None else self._only_outcome_along(own[name])
            if outcome in self.seen:
                seen = self.seen[outcome]
                arrays[name] = arrays[name][:, :, seen] if leading else arrays[name][seen]
                own[name] = (f"{outcome}_observed", *own[name][seen.ndim :])
        return self._labelled(self._layout.with_dims(own).dataset(arrays, leading))

    def _only_outcome_along(self, dims: tuple[str, ...]) -> str:
        sharing = [n for n in self._layout.term_dims if self._layout.dims[n][:1] == dims[:1]]
        if len(sharing) != 1 or sharing[0] not in self.seen:
            return ""
        batch = self._layout.dims[sharing[0]][: self.seen[sharing[0]].ndim]
        return sharing[0] if dims[: len(batch)] == batch else ""

    def _labelled(self, dataset: "xarray.Dataset") -> "xarray.Dataset":
        layout = self._layout
        present = {name: s for name, s in self.seen.items() if f"{name}_observed" in dataset.dims}
        used = [dim for name, seen in present.items() for dim in layout.dims[name][: seen.ndim]]
        for name, seen in present.items():
            if not seen.ndim:
                continue
            along, dims = f"{name}_observed", layout.dims[name]
            labels = {
                dim: layout.coords[dim][at] if dim in layout.coords else at
                for dim, at in zip(dims, np.nonzero(seen), strict=False)
            }
            index = labels[dims[0]]
            if seen.ndim > 1:
                texts = map(as_text, labels.values())
                index = np.array([", ".join(each) for each in zip(*texts, strict=True)], dtype=str)
            # A name can label only one axis of a dataset.
            free = [dim for dim in labels if used.count(dim) == 1 and dim not in dataset.variables]
            dataset = dataset.assign_coords({along: index} | {d: (along, labels[d]) for d in free})
        return dataset


def _seen(data: np.ndarray, event_ndim: int | None, terms: np.ndarray | None) -> np.ndarray:
    if event_ndim is None:  # a file that does not say; its terms are one for each member
        size = 1 if terms is None else np.sum(~np.isnan(data)) // max(terms.shape[-1], 1)
        sizes = [math.prod(data.shape[data.ndim - k :]) for k in range(data.ndim + 1)]
        event_ndim = sizes.index(size) if size in sizes else 0
    return np.asarray(~np.isnan(data).all(axis=tuple(range(-event_ndim, 0))))


def factor_doubts(factors: Sequence[str]) -> list[Doubt]:
    if not factors:
        return []
    message = (
        f"The pointwise log likelihood leaves out the factor "
        f"{first_few(list(map(repr, factors)), 5)}. If that holds data, LOO and other scores omit "
        "them: declare them with m.observe, using bm.Censored, weights= or a distribution of your "
        "own."
    )
    return [Doubt("factor_ignored", message, factors)]
