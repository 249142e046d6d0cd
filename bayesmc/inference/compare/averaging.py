"""Prediction that does not commit to one model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arguments import Seed, count, generator
from ...doubts import Doubt, warn
from ...errors import ModelError
from ...language.model import Model
from ...mc.resampling import resample
from ...results.fit import Fit

if TYPE_CHECKING:
    import pandas
    import xarray

# A model less probable than this needs no fit.
_NEGLIGIBLE = 1e-4


def predict_averaged(
    table: pandas.DataFrame,
    fits: Mapping[Any, Fit],
    models: Mapping[Any, Model] | None = None,
    *,
    draws: int = 4000,
    extend: bool = False,
    seed: Seed = None,
) -> xarray.Dataset:
    """Bayesian model averaging: predict from each model in proportion to its probability.

    Parameters
    ----------
    table : pandas.DataFrame
        What `compare` returned.
    fits : dict
        Name to the fit of that model. One whose probability is under 0.0001 may be left out.
    models : dict, optional
        Name to its declaration on new data. By default the fitted data are predicted.
    draws : int
        How many draws in all.
    extend : bool
        As for `Fit.predict`: draw new groups and later times.
    seed : int or numpy.random.Generator, optional
        Fixes the random numbers.

    Returns
    -------
    xarray.Dataset
        The variables that all the models predict, as one chain. The coordinate ``source_model``
        says where each draw came from.

    References
    ----------
    Hoeting, Madigan, Raftery and Volinsky (1999). Bayesian model averaging: a tutorial. Statistical
    Science 14.

    Examples
    --------
    >>> @bm.model
    ... def shift(m, width):
    ...     m.observe("y", bm.Normal(m.prior("mu", bm.Normal(0, width)), 1), [0.8, 1.9, 1.2])
    >>> fits = {"small": bm.laplace(shift(0.5), seed=1), "large": bm.laplace(shift(5), seed=1)}
    >>> bm.predict_averaged(bm.compare(fits, seed=1), fits, seed=1)["y"].shape
    (1, 4000, 3)
    """
    import xarray as xr

    require_columns(table, "probability", "reliable")
    draws, rng = count("draws", draws), generator(seed)
    table = table[table["probability"] >= _NEGLIGIBLE * table["probability"].sum()]
    for label, given, kind in (("fits", fits, Fit), ("models", models, Model)):
        absent = [
            n for n in table.index if given is not None and not isinstance(given.get(n), kind)
        ]
        if absent:
            raise ValueError(f"{label} must have a bm.{kind.__name__} for each of {absent}")
    if doubtful := list(table.index[~table["reliable"]]):
        message = f"The models' weights are doubtful: the evidence of {doubtful} is unreliable."
        warn(Doubt("unreliable_evidence", message))

    counts = np.bincount(resample(table["probability"], draws, seed=rng), minlength=len(table))
    parts = []
    for name, n in zip(table.index, counts, strict=True):
        model = None if models is None else models[name]
        predicted = fits[name].predict(model, extend=extend, seed=rng)
        parts.append(_some_draws(predicted, n, rng))
    shared = [name for name in parts[0].data_vars if all(_alike(name, parts[0], p) for p in parts)]
    if not shared:
        raise ModelError(
            "the models predict no variable in common: give the outcome the same name, shape and "
            "labels in each"
        )
    joined = xr.concat([part[shared] for part in parts], "draw")
    sources = np.repeat([str(name) for name in table.index], counts)
    shuffled = joined.assign_coords(source_model=("draw", sources)).isel(
        draw=rng.permutation(draws)
    )
    return shuffled.assign_coords(draw=np.arange(draws)).expand_dims(chain=[0])


def require_columns(table: Any, *names: str) -> None:
    if not set(names) <= set(getattr(table, "columns", ())):
        raise TypeError(f"expected the table that bm.compare returns, with the columns {names}")


def _some_draws(predicted: xarray.Dataset, n: int, rng: np.random.Generator) -> xarray.Dataset:
    """`n` draws along one dimension, with no repeats unless there are too few."""
    import xarray as xr

    shape = predicted.sizes["chain"], predicted.sizes["draw"]
    chosen = np.unravel_index(np.resize(rng.permutation(shape[0] * shape[1]), n), shape)
    chain, draw = (xr.DataArray(index, dims="draw") for index in chosen)
    return predicted.drop_vars(["chain", "draw"]).isel(chain=chain, draw=draw)


def _alike(name: Any, first: xarray.Dataset, other: xarray.Dataset) -> bool:
    if name not in other or first[name].dims != other[name].dims:
        return False
    return all(first[dim].equals(other[dim]) for dim in first[name].dims if dim != "draw")
