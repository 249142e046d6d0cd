"""Variables that a user adds to ``fit.posterior``."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmc as bm
from tests.results.examples import GROUPS, assert_standard_normal, groups_fit, weighted_fit


def with_added():
    fit = groups_fit()
    level = fit.posterior["level"]
    fit.posterior["square"] = level**2
    fit.posterior["is/high"] = (level.max("group") > 2).transpose("draw", "chain")
    fit.posterior["grid"] = fit.posterior["total"] * xr.DataArray([1, 2], {"dose": [0.5, 5.0]})
    fit.posterior["best"] = level.idxmax("group")
    fit.posterior.coords["region"] = "group", ["up", "down", "up"]
    return fit


def test_they_are_summarised_like_any_other():
    fit = with_added()
    table = fit.summary()
    assert list(table.index[4:]) == [
        *(f"square[{g}]" for g in GROUPS),
        "is/high",
        "grid[0.5]",
        "grid[5.0]",
    ]
    pd.testing.assert_series_equal(table.loc["grid[0.5]"], table.loc["total"], check_names=False)
    assert list(fit.summary(["is/high", "total"]).index) == ["is/high", "total"]


def test_they_are_saved_and_saved_again(tmp_path):
    fit = with_added()
    fit.save(tmp_path / "fit.nc")
    bm.load(tmp_path / "fit.nc").save(tmp_path / "again.nc")
    loaded = bm.load(tmp_path / "again.nc")
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    assert loaded.posterior.equals(fit.posterior.transpose("chain", "draw", ...))
    del loaded.posterior["square"]
    assert "square[north]" not in loaded.summary().index


@pytest.mark.arviz
def test_they_reach_arviz_in_the_order_of_the_labels():
    fit = groups_fit()
    posterior = fit.posterior.sortby("group", ascending=False)
    fit.posterior = posterior.assign(double=2 * posterior["level"], constant=1.5)
    exported = fit.to_arviz().posterior
    np.testing.assert_array_equal(exported["double"], 2 * exported["level"])
    assert exported["constant"].dims == ("chain", "draw")


def test_on_weighted_draws_their_errors_allow_for_the_resampling():
    scores = []
    for seed in range(150):
        fit = weighted_fit(seed, n=1000)
        fit.posterior["square"] = fit.posterior["x"] ** 2
        row = fit.summary("square").iloc[0]
        scores.append((row["mean"] - 1.5) / row["mcse"])
    assert row["mean"] == pytest.approx(fit.posterior["square"].values.mean())
    assert_standard_normal(scores)


def test_a_change_that_cannot_be_carried_over_warns():
    fit = groups_fit()
    before = fit.summary()
    fit.posterior["total"] = fit.posterior["total"] + 1
    with pytest.warns(bm.ReliabilityWarning, match="left out: total.*new name"):
        pd.testing.assert_frame_equal(fit.summary(), before)
    fit.posterior = groups_fit().posterior.isel(draw=slice(9)).assign(one=lambda d: d["total"] * 0)
    with pytest.warns(bm.ReliabilityWarning, match="left out: level, total, one"):
        fit.summary()
