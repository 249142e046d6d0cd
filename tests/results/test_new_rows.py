"""New rows that a model would misread, and ordinary ones of which nothing is to be said."""

import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from scipy import stats

import bayesmc as bm
from tests.results.closed_forms import assert_moments, conditional, exact_fit

X = np.arange(1.0, 21)
Y = np.random.default_rng(0).normal(size=20)
LATER = np.array([25.0, 31, 28, 40, 33, 47])


def line_in(change):
    @bm.model
    def line(m, x, y=None):
        a, b = m.prior("a", bm.Normal()), m.prior("b", bm.Normal())
        m.observe("y", bm.Normal(a + b * change(x), 1), y)

    return line


def kinds(call, *args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*args, **options)
    return [getattr(each.message, "kind", each.message) for each in caught]


STATISTICS = {
    "mean": lambda x: x - x.mean(),
    "z-score": stats.zscore,
    "spread": lambda x: x / x.std(),
    "greatest": lambda x: x / x.max(),
    "least": lambda x: x - x.min(),
    "range": lambda x: (x - x.min()) / np.ptp(x),
    "first": lambda x: x - x[0],
    "median": lambda x: x > np.median(x),
    "log": lambda x: np.log(x) - np.log(x).mean(),
    "knot": lambda x: np.maximum(np.quantile(x, 0.7) - x, 0),
    "rank": lambda x: stats.rankdata(x) / len(x),
    "within groups": lambda x: x - np.repeat([own.mean() for own in np.split(x, 2)], len(x) // 2),
    "total": lambda x: x / x.sum(),
}
ROW_BY_ROW = {
    "plain": lambda x: x,
    "fixed centre": lambda x: (x - X.mean()) / X.std(),
    "threshold": lambda x: x > 30,
    "log": np.log,
    "lag": lambda x: np.append(0, x[:-1]),
    "difference": lambda x: np.diff(x, prepend=0),
    "lead": lambda x: np.diff(x, append=0),
    "running sum": np.cumsum,
    "smoothed": lambda x: np.convolve(x, [0.5, 0.3, 0.2])[: len(x)],
    "sorted": np.sort,
    "random": lambda x: x + np.random.default_rng().normal(size=len(x)),
}


@pytest.mark.parametrize("name", STATISTICS)
def test_a_statistic_redone_on_new_rows_warns(name, opened):
    line = line_in(STATISTICS[name])
    fit = opened(exact_fit(line(X, Y)))
    with pytest.warns(bm.ReliabilityWarning, match="redone on the new rows.* x,.*Compute it once"):
        fit.predict(line(LATER))
    assert kinds(fit.predict, line(X)) == []


@pytest.mark.parametrize("name", ROW_BY_ROW)
@pytest.mark.parametrize("rows", [1, 3, 6])
def test_what_is_computed_row_by_row_or_from_neighbours_does_not(name, rows):
    line = line_in(ROW_BY_ROW[name])
    assert kinds(exact_fit(line(X, Y)).predict, line(LATER[:rows])) == []


@pytest.mark.parametrize("name", ["mean", "least", "first", "greatest"])
@pytest.mark.parametrize("rows", [1, 2])
def test_one_or_two_new_rows_are_enough(name, rows):
    line = line_in(STATISTICS[name])
    assert kinds(exact_fit(line(X, Y)).predict, line(LATER[:rows])) == ["rescaled_data"]


@pytest.mark.parametrize(
    ("name", "new"),
    [
        ("least", np.arange(1.0, 31)),
        ("first", np.arange(1.0, 31)),
        ("greatest", np.linspace(5, 20, 9)),
        ("range", np.linspace(1, 20, 50)),
        ("mean", np.tile(X, 2)),
        ("z-score", X[::-1]),
    ],
)
def test_a_statistic_that_comes_out_as_fitted_does_not_warn(name, new):
    line = line_in(STATISTICS[name])
    assert kinds(exact_fit(line(X, Y)).predict, line(new)) == []


CONTAINERS = {
    "pandas": lambda columns: pd.DataFrame(columns),
    "polars": lambda columns: pl.DataFrame(columns),
    "xarray": lambda columns: xr.Dataset({name: ("row", x) for name, x in columns.items()}),
    "dict": dict,
    "namespace": lambda columns: SimpleNamespace(**columns),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_the_column_is_named_and_one_that_is_unchanged_is_not(container):
    @bm.model
    def trial(m, df, y=None):
        df = vars(df) if isinstance(df, SimpleNamespace) else df
        age, dose, site = (np.asarray(df[name]) for name in ("age", "dose", "site"))
        b = m.prior("b", bm.Normal(), shape=4)
        m.observe("y", bm.Normal(b[site] + b[2] * dose + b[3] * (age - age.mean()), 1), y)

    columns, make = (
        {"site": np.arange(20) % 2, "dose": Y, "age": np.arange(20, 40)},
        CONTAINERS[container],
    )
    fit = exact_fit(trial(make(columns), Y))
    assert kinds(fit.predict, trial(make(columns | {"dose": np.zeros(20)}))) == []
    with pytest.warns(bm.ReliabilityWarning, match=r"statistic of df\['age'\], such"):
        fit.predict(trial(make({name: x[:5] for name, x in columns.items()})))


def test_columns_of_a_matrix_dates_and_a_scaled_outcome():
    matrix = line_in(lambda x: (x - x.mean(axis=0)) @ [1, 2])
    fit = exact_fit(matrix(np.column_stack([X, Y]), Y))
    assert kinds(fit.predict, matrix(np.column_stack([LATER, LATER]))) == ["rescaled_data"]

    dated, days = (
        line_in(lambda t: (t - t.min()).dt.days),
        pd.Series(pd.date_range("2024", periods=30)),
    )
    fit = exact_fit(dated(days[:20], Y))
    assert (kinds(fit.predict, dated(days[20:])), kinds(fit.predict, dated(days))) == (
        ["rescaled_data"],
        [],
    )

    scaled = bm.model(
        lambda m, y: m.observe("y", bm.Normal(m.prior("a", bm.Normal()), 1), y / y.std())
    )
    assert kinds(exact_fit(scaled(Y)).log_likelihood, scaled(LATER)) == ["rescaled_data"]


def test_centring_within_small_groups_and_of_a_covariate_of_groups():
    within = line_in(lambda x: x - np.repeat(x.reshape(-1, 4).mean(axis=1), 4))
    assert kinds(exact_fit(within(X, Y)).predict, within(X**2)) == ["rescaled_data"]

    @bm.model
    def radon(m, county, uranium):
        codes = m.index("county", county)
        a = m.prior("b", bm.Normal()) * (uranium - uranium.mean())
        m.observe("y", bm.Normal((a + m.prior("z", bm.Normal(), dims="county"))[codes], 1), None)

    fit = exact_fit(radon(list("aabbcc"), X[:3]))
    assert kinds(fit.predict, radon(list("aabbccdd"), X[:4]), extend=True) == ["rescaled_data"]


def test_a_process_at_the_distinct_inputs_does_not_warn():
    @bm.model
    def curve(m, x):
        points, codes = np.unique(x, return_inverse=True)
        f = m.prior("f", bm.GaussianProcess(bm.gp.Matern12(9), points))
        m.observe("y", bm.Normal(f[codes], 1), None)

    assert kinds(exact_fit(curve(X)).predict, curve(LATER)) == []


def test_a_normal_vector_at_later_times_with_the_same_covariance_warns():
    @bm.model
    def by_hand(m, t, y=None):
        f = m.prior("f", bm.MvNormal(0, np.exp(-np.abs(t[:, None] - t))))
        m.observe("y", bm.Normal(f, 1), y)

    assert kinds(exact_fit(by_hand(X, Y)).predict, by_hand(X + 20)) == ["reused_effects"]


def test_rows_that_compete_through_the_unknowns_do_not_warn():
    @bm.model
    def shares(m, x):
        weights = np.exp(m.prior("b", bm.Normal(0, 0.01)) * x)
        m.observe("y", bm.Normal(weights / weights.sum(), 1), None)

    assert kinds(exact_fit(shares(X)).predict, shares(LATER)) == []


@bm.model
def extra(m, x, y=None, form="added"):
    mean = m.prior("b", bm.Normal()) * x
    if form == "numbered":
        m.coords(row=range(len(x)))
    elif form == "named":
        m.index("row", np.arange(len(x)))
    if form == "centred":
        mean = m.prior("e", bm.Normal(mean, 1))
    else:
        mean = mean + m.prior("e", bm.Normal(), shape=len(x), dims="row")
    m.observe("y", bm.Normal(mean, 0.5), y)


@pytest.mark.parametrize("form", ["added", "centred", "numbered"])
def test_effects_of_the_fitted_rows_on_other_rows_warn(form, opened):
    fit = opened(exact_fit(extra(X, Y, form)))
    for new in np.zeros(20), X[::-1]:
        with pytest.warns(bm.ReliabilityWarning, match=r"rows are reused.*redraw=\['e'\]"):
            fit.predict(extra(new, form=form))
    assert kinds(fit.predict, extra(np.arange(5.0, 30), form=form), extend=True) == [
        "reused_effects"
    ]
    assert kinds(fit.log_likelihood, extra(X, -Y, form)) == ["reused_effects"]
    assert kinds(fit.predict, extra(X, form=form)) == []
    assert kinds(fit.predict, extra(np.append(X, LATER), form=form), extend=True) == []

    both = np.append(X, LATER)
    predicted = fit.predict(extra(LATER, form=form), redraw=["e"], seed=1)
    assert_moments(predicted["y"], *conditional(np.outer(both, both) + 1.25 * np.eye(26), Y))


def test_rows_that_were_alike_in_the_fit_and_differ_in_the_prediction_warn():
    fit = exact_fit(extra(np.ones(20), Y, "centred"))
    assert kinds(fit.predict, extra(X, form="centred")) == ["reused_effects"]


def test_labelled_rows_are_the_same_units():
    assert kinds(exact_fit(extra(X, Y, "named")).predict, extra(np.zeros(20), form="named")) == []


def test_as_many_coefficients_or_groups_as_rows_are_no_effects_of_rows():
    square = np.random.default_rng(1).normal(size=(2, 4, 4))
    codes = np.array([[0, 1, 2, 3], [3, 3, 0, 1]])
    for use, (old, new) in (np.matmul, square), (lambda codes, b: b[codes], codes):

        @bm.model
        def four(m, x, y=None, use=use):
            m.observe("y", bm.Normal(use(x, m.prior("b", bm.Normal(), shape=4)), 1), y)

        assert kinds(exact_fit(four(old, Y[:4])).predict, four(new)) == []


def test_an_effect_for_each_line_of_a_table_is_no_effect_of_a_row():
    @bm.model
    def growth(m, age, y=None):
        level = m.prior("level", bm.Normal(), shape=4)
        m.observe("y", bm.Normal(level[:, None] + m.prior("b", bm.Normal()) * age, 1), y)

    assert kinds(exact_fit(growth(X[:5], Y.reshape(4, 5))).predict, growth(LATER[:5])) == []


FAMILIES = {
    "count": lambda r: bm.Poisson(r),
    "scale": lambda r: bm.Normal(r, r),
    "bounds": lambda r: bm.Uniform(np.zeros(2), 2 * r),
    "censored": lambda r: bm.Censored(bm.Exponential(1 / r), high=np.array([np.inf, 50])),
    "mixture": lambda r: bm.Mixture([0.5, 0.5], bm.Poisson(r[:, None] * [0.5, 1.5])),
    "vector": lambda r: bm.MvNormal(r[:, None] * np.ones(2), r[:, None, None] * np.eye(2)),
    "overflow": lambda r: bm.Poisson(np.where(r < 0, np.exp(-1e4 * r), r)),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_an_invalid_row_alone_is_nan(family):
    @bm.model
    def falling(m, x):
        m.observe("y", FAMILIES[family](m.prior("a", bm.Normal()) - x), None)

    a = np.tile([2.0, 6.0], (2, 1000))
    fit = bm.Fit(falling(np.zeros(2)), {"a": a}, "mcmc")
    with pytest.warns(bm.ReliabilityWarning, match=r"NaN where.*50% of the draws of y\[1"):
        y = fit.predict(falling(np.array([0.0, 3])), seed=1)["y"].values.reshape(4000, 2, -1)[
            ..., 0
        ]
    np.testing.assert_array_equal(np.isnan(y), np.column_stack([a.ravel() < 0, a.ravel() < 3]))
    assert abs(y[:, 0].mean() - 4) < 4 * y[:, 0].std() / np.sqrt(4000)
    assert abs(np.nanmean(y[:, 1]) - 3) < 4 * np.nanstd(y[:, 1]) / np.sqrt(2000)


def test_columns_in_another_order_are_aligned_on_any_fit(opened):
    @bm.model
    def regression(m, X, y=None):
        m.observe("y", bm.Normal(X @ m.prior("beta", bm.Normal(0, 9), shape=2), 0.01), y)

    table = pd.DataFrame({"age": X, "dose": Y})
    fit = opened(exact_fit(regression(table, table @ [3.0, -1])))
    predicted = fit.predict(regression(pd.DataFrame({"dose": [0.0], "age": [1.0]})), seed=1)
    assert predicted["y"].values.mean() == pytest.approx(3, abs=0.01)
