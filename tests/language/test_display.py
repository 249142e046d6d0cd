"""A model's display speaks of the data by the user's names."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest

import bayesmc as bm

rng = np.random.default_rng(0)
COLUMNS = {"site": list("abcab" * 20), "dose": rng.uniform(1, 2, 100), "age": rng.normal(size=100)}
OUTSIDE = rng.normal(size=100)


@pytest.mark.parametrize(
    "table", [pd.DataFrame, pl.DataFrame, dict, lambda c: pd.DataFrame(c).to_xarray()]
)
def test_columns_and_codes(table):
    @bm.model
    def line(m, df):
        code = m.index("site", df["site"])
        level, b = m.prior("level", bm.Normal(), dims="site"), m.prior("b", bm.Normal())
        m.observe("y", bm.Normal(level[code] + b * df["age"], 1), OUTSIDE, weights=df["dose"])

    assert "Normal(loc=level[code] + age * b, scale=1), weighted by dose" in str(
        line(table(COLUMNS))
    )


@pytest.mark.parametrize(
    ("mean", "shown"),
    [
        (lambda b, x, X, data: b[0] * x, "x * b[0]"),
        (lambda b, x, X, data: b[0] * (x - x.mean()) / 2, "f(x) * b[0] / 2"),
        (lambda b, x, X, data: b[0] * np.log(x), "f(x) * b[0]"),
        (lambda b, x, X, data: X @ b, "X @ b"),
        (lambda b, x, X, data: X[:, 1] * b[1], "X[:, 1] * b[1]"),
        (lambda b, x, X, data: np.column_stack([np.ones(100), x]) @ b, "[1, x] @ b"),
        (lambda b, x, X, data: b[0] + data.age, "age + b[0]"),
        (lambda b, x, X, data: b[0] + np.sin(9 * x), "<100 values> + b[0]"),
        (lambda b, x, X, data: np.sort(b[0] * x), "f(b, x)"),
    ],
)
def test_arrays_and_what_is_made_of_them(mean, shown):
    @bm.model
    def line(m, x, X, data):
        m.observe("y", bm.Normal(mean(m.prior("b", bm.Normal(), shape=2), x, X, data), 1), None)

    X = np.random.default_rng(1).normal(size=(100, 2))
    assert f"loc={shown}," in str(line(COLUMNS["dose"], X, SimpleNamespace(**COLUMNS)))


def test_locals_globals_and_awkward_columns():
    @bm.model
    def line(m, df):
        wave = np.sin(9 * OUTSIDE)
        m.observe("y", bm.Normal(m.prior("b", bm.Normal()) * wave + OUTSIDE, df["<b>\x1b"]), None)

    model = line(pd.DataFrame({"<b>\x1b": COLUMNS["dose"]}))
    assert r"Normal(loc=OUTSIDE + wave * b, scale=df['<b>\x1b'])" in str(model)
    assert "<b>" not in model._repr_html_()
