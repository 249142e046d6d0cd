"""One label is the same in any type or container, and labels that only look alike are named."""

import datetime as dt
import io

import numpy as np
import pandas as pd
import polars as pl
import pytest

import bayesmc as bm
from bayesmc.text import printable
from tests.language.declare import declared


@bm.model
def levels(m, label):
    code = m.index("group", label)
    m.deterministic("own", m.prior("level", bm.Normal(), dims="group")[code])


def fit_of(model):
    """A fit in which each level is its own position."""
    n = len(model.coords["group"])
    return bm.Fit(model, {"level": np.broadcast_to(np.arange(float(n)), (2, 4, n))}, "mcmc")


DAYS = pd.date_range("2024-01-01", periods=3)
HOURS = pd.date_range("2024-01-01 01:30", periods=3, freq="h")
AWARE = HOURS.tz_localize("Europe/Oslo")
SPANS = pd.to_timedelta([1, 2, 3], "D")
PAIRS = [("a", 1), ("a", 2), ("b", 1)]
WIDE = [5, 2**63 + 1, 2**63 + 2]
# Each row holds the same three labels, in their order.
SPELLINGS = {
    "days": [
        pd.Series(DAYS),
        list(DAYS),
        list(DAYS.date),
        DAYS.to_numpy().astype("M8[D]"),
        pl.Series(DAYS.date.tolist()),
        list(DAYS.strftime("%Y-%m-%d")),
        pd.Categorical(DAYS),
        [dt.date(2024, 1, 1), DAYS[1], np.datetime64("2024-01-03")],
    ],
    "hours": [HOURS, list(HOURS), list(HOURS.to_pydatetime()), HOURS.as_unit("s").to_numpy()],
    "zones": [pd.Series(AWARE), list(AWARE.tz_convert("UTC")), list(AWARE.to_pydatetime())],
    "spans": [SPANS, list(SPANS), list(SPANS.to_pytimedelta())],
    "tuples": [
        PAIRS,
        tuple(PAIRS),
        pd.Series(PAIRS),
        pd.MultiIndex.from_tuples(PAIRS),
        list(zip(np.array(list("aab")), np.array([1, 2, 1]), strict=True)),
    ],
    "number tuples": [[(1, 1), (1, 2), (2, 1)], pd.Series([(1, 1), (1, 2), (2, 1)])],
    "numbers": [[1, 2, 3], [1.0, 2.0, 3.0], ["1", "2", "3"], pd.Series([1, 2, 3], dtype="Int8")],
    "fractions": [[0.1, 0.2, 0.3], np.array([0.1, 0.2, 0.3], np.float32)],
    "wide": [WIDE, np.array(WIDE, np.uint64), pd.Series(WIDE), tuple(WIDE)],
    "wider": [[-1, 2**63 + 1, 2**63 + 2], pd.Series([-1, 2**63 + 1, 2**63 + 2])],
    "text": [
        list("abc"),
        np.array(list("abc"), "T"),
        np.array(list("abc"), "S"),
        pl.Series(list("abc")),
    ],
}


@pytest.mark.parametrize("kind", SPELLINGS)
def test_a_label_is_the_same_in_any_type_saved_and_loaded_too(kind, tmp_path):
    @bm.model
    def observed(m, label, n):
        levels(m, label)
        m.observe("y", bm.Normal(m._variables["own"].node, 1), np.zeros(n))

    for fitted in SPELLINGS[kind]:
        model = observed(fitted, 3)
        assert model.coords["group"].shape == (3,)
        fit_of(model).save(tmp_path / "fit.nc")
        loaded = bm.load(tmp_path / "fit.nc", observed(fitted, 3))
        assert (
            loaded.posterior["group"].values.tolist()
            == fit_of(model).posterior["group"].values.tolist()
        )
        for new in SPELLINGS[kind]:
            last = new.iloc[2:] if isinstance(new, pd.Series) else new[2:]
            assert loaded.predict(observed(last, 1))["own"].mean() == 2


def test_a_number_of_a_mixed_column_is_known_alone():
    fit = fit_of(levels([1, "a", 2.5, 1.0]))
    assert fit.model.coords["group"].tolist() == ["1", "2.5", "a"]
    assert fit.predict(levels([2.5, 1]))["own"][0, 0].values.tolist() == [1, 0]


def test_a_date_and_its_timestamp_in_one_column_are_one_label():
    assert len(levels([dt.date(2024, 1, 1), DAYS[0], DAYS[1]]).coords["group"]) == 2


@pytest.mark.parametrize("new", [["1.10"], ["01"], list(AWARE[:1])])
def test_other_labels_are_not_taken_for_them(new):
    with pytest.raises(bm.ModelError, match="not among those"):
        fit_of(levels(["1.1", "1", str(HOURS[0])])).predict(levels(new))


@pytest.mark.parametrize(
    "games",
    [[("a", "b"), ("b", "c"), ("c", "a")], [("a", "b"), ("a", "c"), ("d", "c")], [(1, 2), (2, 3)]],
)
def test_pairs_of_teams_are_still_a_table(games):
    def body(m):
        home, away = m.index("team", games).T
        skill = m.prior("skill", bm.Normal(), dims="team")
        m.observe("y", bm.Normal(skill[home] - skill[away], 1), np.zeros(len(games)))

    assert declared(body).coords["team"].tolist() == sorted(
        {team for game in games for team in game}
    )


def test_a_table_keeps_its_levels_and_its_wide_integers():
    order = ["low", "mid", "high"]
    columns = {"first": ["high", "low"], "second": ["low", "mid"]}
    for table in (
        pd.DataFrame(columns, dtype=pd.CategoricalDtype(order)),
        pl.DataFrame(columns).cast(pl.Enum(order)),
    ):
        assert levels(table).coords["group"].tolist() == order
    ids = pd.DataFrame({"from": [5, 5], "to": np.array(WIDE[1:], np.uint64)})
    assert levels(ids).coords["group"].tolist() == WIDE


@pytest.mark.parametrize(
    "twin",
    ["café ", " café", "CAFÉ", "cafe\u0301", "café\xa0", "\ufeffcafé", "ｃａｆé"],
)
@pytest.mark.parametrize("container", [list, pd.Series, pd.Categorical, pl.Series])
def test_labels_that_look_alike_are_named(twin, container):
    with pytest.warns(bm.ReliabilityWarning, match="labels of 'group' differ only in") as caught:
        model = levels(container(["café", twin, "bar"]))
    assert len(model.coords["group"]) == 3 and len(caught) == 1
    assert repr(twin) in str(caught[0].message) and "'bar'" not in str(caught[0].message)
    assert [doubt.kind for doubt in model.warnings] == ["similar_labels"]


def test_a_new_label_that_looks_like_a_fitted_one_is_pointed_out():
    with pytest.raises(bm.ModelError, match="If 'north' is meant, spell 'North ' so"):
        fit_of(levels(["north", "south"])).predict(levels(["North "]))


def test_control_characters_are_written_out():
    assert printable("a\x1b[2J\r\n\x9b\u202eé") == r"a\x1b[2J\r\n\x9b\u202eé"
    with pytest.raises(bm.ModelError) as caught:
        fit_of(levels(["\x1b[2J", "b"])).predict(levels(["\x07"]))
    assert str(caught.value).isprintable()


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("<5", "found '<5' at position 2.*Correct that cell"),
        ('"3,5"', "found '3,5' at position 2.*decimal="),
        (" ", "found ' ' at position 2"),
    ],
)
@pytest.mark.parametrize(
    "read",
    [
        lambda df: df["dose"],
        lambda df: df["dose"].to_numpy(),
        lambda df: df["dose"].astype("category"),
        lambda df: df[["y", "dose"]],
        lambda df: pl.Series("dose", df["dose"].tolist()),
        lambda df: df["dose"].to_xarray(),
    ],
)
def test_a_text_cell_is_named_with_its_column(read, cell, message):
    def body(m, df):
        m.observe("y", bm.Normal(m.prior("b", bm.Normal()) * read(df), 1), df["y"])

    with pytest.raises(bm.ModelError, match=message) as caught:
        declared(body, pd.read_csv(io.StringIO(f"dose,y\n1.5,1\n2.5,2\n{cell},3\n")))
    assert "dose" in str(caught.value)


@bm.model
def walk(m, day):
    m.index("day", day)
    m.prior("level", bm.GaussianRandomWalk(1, bm.Normal()), dims="day")


@pytest.mark.parametrize(
    "days",
    [
        ["1/5/2024", "1/6/2024", "1/13/2024"],
        ["30.01.2024", "31.01.2024", "01.02.2024"],
        ["5 Jan 2024", "13 Jan 2024"],
        ["January", "February"],
        ["week 9", "week 10"],
    ],
)
def test_steps_through_text_that_sorts_out_of_order_warn(days):
    levels(days)
    walk(pd.Categorical(days, days))
    with pytest.warns(bm.ReliabilityWarning, match="In 'level'.*sorted as such"):
        assert walk(days).coords["day"].tolist() == sorted(days)


@pytest.mark.parametrize(
    "days", [["2024-01-12", "2024-02-01"], ["t01", "t10"], ["a", "b"], ["2023Q4", "2024Q1"]]
)
def test_steps_through_text_in_order_are_quiet(days):
    assert not walk(days).warnings


@pytest.mark.parametrize("pair", [["2024-01-05", "2024/1/5"], ["5.1.2024", "05/01/2024"]])
def test_one_date_in_two_spellings_is_named(pair):
    with pytest.warns(bm.ReliabilityWarning, match="a date's spelling"):
        levels(pair)
