"""How tables and fits print."""

import pickle
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bayesmc as bm
from bayesmc.doubts import Doubt
from bayesmc.results.rounding import Rounded
from tests.results.examples import groups, groups_fit


def cells(table, row=0):
    return repr(table).splitlines()[1 + row].split()[1:]


@pytest.mark.parametrize(
    ("values", "printed"),
    [
        ([269.37123, 8.87456, 0.141592, 5195.054717, 1.00031], "269.37 8.87 0.14 5195 1.000"),
        (
            [1e6 + 0.123456, 0.00123456, 2.04e-5, 401.2, 1.0149],
            "1000000.12346 0.00123 0.000020 401 1.015",
        ),
        ([3.14159e-9, 1.23456e-9, 2.04e-11, 9.9, np.nan], "3.14e-09 1.23e-09 2.0e-11 10 NaN"),
        ([3.14159e15, 1.23456e14, 2.04e12, 9.9, np.inf], "3.142e+15 1.23e+14 2.0e+12 10 inf"),
        ([-1e-4, 2.0, 0.0, 1.0, 1.0], "0.00 2.00 0 1 1.000"),
        ([2.5, 0.0, 0.0, np.nan, np.nan], "2.5 0 0 NaN NaN"),
    ],
)
def test_a_row_is_printed_to_the_precision_of_its_spread(values, printed):
    table = Rounded([values], columns=["mean", "sd", "mcse", "ess", "r_hat"])
    assert " ".join(cells(table)) == printed
    assert all(f"<td>{cell}</td>" in table._repr_html_() for cell in printed.split())


def test_probabilities_have_no_exponent():
    table = Rounded({"log_evidence": [-693.12345, -717.0612], "probability": [1 - 4e-11, 4e-11]})
    assert (cells(table), cells(table, 1)) == (["-693.12", "1.000"], ["-717.06", "<0.001"])


def test_the_table_keeps_full_precision_and_the_user_has_the_last_word():
    fit = groups_fit()
    table = pickle.loads(pickle.dumps(fit.summary()))
    assert table.loc["total", "mean"] == pytest.approx(
        fit.posterior["total"].values.mean(), rel=1e-12
    )
    assert "." not in cells(table[["ess"]].sort_values("ess"))[0]
    assert cells(table[["sd"]].round(5), 3) == [f"{table.loc['total', 'sd']:.5f}"]
    with pd.option_context("display.precision", 9):
        assert repr(table) == table.to_string()


def test_a_long_table_shows_both_its_ends():
    table = Rounded({"ess": np.arange(1000) + 0.3})
    assert (cells(table), repr(table).splitlines()[-3].split()) == (["0"], ["999", "999"])


def test_labels_stay_text():
    labels = ["\x1b[31m<b>$1$"]
    fit = bm.Fit(groups(labels), {"level": np.arange(8.0).reshape(1, 8, 1)}, "mcmc")
    assert fit.summary().index[0] == f"level[{labels[0]}]"
    assert "\x1b" not in repr(fit.summary()) + fit.summary()._repr_html_() + fit._repr_html_()
    assert "<b>" not in fit.summary()._repr_html_()
    for table in fit.summary(), fit.summary().T:
        assert "\x1b" not in table.to_string() and "\\x1b[31m" in table.to_string()


def test_a_warning_is_not_repeated_in_the_cell_that_raised_it(monkeypatch):
    shell = SimpleNamespace(execution_count=1)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    with pytest.warns(bm.ReliabilityWarning):
        fit = groups_fit().doubted(Doubt("r_hat", "The chains disagree."))
    for shown in repr(fit), fit._repr_html_():
        assert "disagree" not in shown and "r_hat (the full text" in shown
    shell.execution_count = 2
    assert "disagree" in repr(fit) and "disagree" in fit._repr_html_()
