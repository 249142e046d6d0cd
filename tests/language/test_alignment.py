"""Labels that settle the meaning are followed, and those that only raise a doubt give a warning.

Any warning that a test does not expect fails it, so each of the others shows a model to be quiet.
"""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from scipy import stats

import bayesmc as bm
from bayesmc.language.tables import in_fitted_order
from tests.language.declare import declared

SHOPS = ["b", "d", "a", "c", "e"]
LEVEL = np.array([0.3, -1.2, 2.0, 0.7, 1.1])
# In the order of SHOPS, as all arrays are here.
TABLE = pd.DataFrame(
    {"x": [1.5, 0.2, -0.7, 2.2, 0.9], "y": [2.0, 4, 1, 3, 7], "se": [0.5, 1, 2, 1.5, 0.8]}, SHOPS
)
X, Y, SE = TABLE.to_numpy().T
SORTED = TABLE.sort_index()


def shops(m, labels=SHOPS):
    m.coords(shop=labels)
    return m.prior("level", bm.Flat(), dims="shop")


def density(body, *args, **point):
    return declared(body, *args).log_density({"level": LEVEL, **point})


def normal(y, mean, sd=1.0):
    return pytest.approx(stats.norm.logpdf(y, mean, sd).sum())


def doubted(match="."):
    return pytest.warns(bm.ReliabilityWarning, match=match)


CONTAINERS = {
    "Series": lambda column: column,
    "xarray": lambda column: column.rename_axis("shop").to_xarray(),
    "xarray under another name": lambda column: column.rename_axis("store").to_xarray(),
    "categorical": lambda column: column.set_axis(pd.CategoricalIndex(column.index)),
}


@pytest.mark.parametrize("dims", ["shop", None])
@pytest.mark.parametrize("kind", CONTAINERS)
def test_outcomes_covariates_parameters_and_weights_follow_the_dimension(kind, dims):
    def body(m):
        x, y, se = (CONTAINERS[kind](SORTED[name]) for name in ("x", "y", "se"))
        x = x[::-1]
        m.observe("y", bm.Normal(shops(m) * x + np.exp(x), se), y, dims=dims, weights=y)

    right = Y @ stats.norm.logpdf(Y, LEVEL * X + np.exp(X), SE)
    assert density(body) == pytest.approx(right)
    assert declared(body).observed["y"].dims == ("shop",)


@pytest.mark.parametrize(
    ("labels", "index"),
    [
        ([20, 40, 10, 30, 50], pd.Index([20, 40, 10, 30, 50])),
        ([1, 3, 0, 2, 4], pd.Index([1, 3, 0, 2, 4], name="id")),
        (days := pd.to_datetime([f"2024-01-0{i}" for i in (2, 4, 1, 3, 5)]), days),
        (days.date, days),
        (
            pairs := list(zip("abaac", [2, 1, 1, 3, 1], strict=True)),
            pd.MultiIndex.from_tuples(pairs),
        ),
    ],
)
def test_labels_of_any_type_are_followed(labels, index):
    def body(m):
        m.observe(
            "y", bm.Normal(shops(m, labels), 1), pd.Series(Y, index).sort_index(), dims="shop"
        )

    assert density(body) == normal(Y, LEVEL)


def test_priors_deterministics_and_factors_follow_too():
    def body(m):
        level = shops(m)
        between = m.prior("between", bm.Normal(level, 1))
        m.prior("own", bm.Normal(SORTED.x, SORTED.se), dims="shop")
        mean = m.deterministic("mean", between + SORTED.x)
        m.factor("y", bm.Poisson(log_rate=mean).log_density(SORTED.y))

    right = stats.norm.logpdf([Y, LEVEL], [LEVEL, X], [np.ones(5), SE]).sum()
    right += stats.poisson.logpmf(Y, np.exp(Y + X)).sum()
    assert density(body, between=Y, own=LEVEL) == pytest.approx(right)


def test_a_covariate_of_groups_follows_the_codes():
    rows = pd.DataFrame({"shop": list("abcdeab"), "y": np.arange(7.0)}).sample(7, random_state=0)

    def body(m):
        m.coords(shop=SHOPS)
        code = m.index("shop", rows.shop)
        effect = m.prior("level", bm.Flat(), shape=5) + SORTED.x
        m.observe("y", bm.Normal(effect[code], 1), rows.y)

    assert density(body) == normal(rows.y, (LEVEL + X)[[SHOPS.index(s) for s in rows.shop]])


@pytest.mark.parametrize("years", [[2021, 2019, 2020], [2021, 2019, 2020, 2018, 2022]])
@pytest.mark.parametrize("form", ["table", "transposed", "xarray"])
def test_a_pivot_table_follows_both_dimensions(years, form):
    values = np.random.default_rng(0).normal(size=(5, len(years)))
    table = pd.DataFrame(values, SHOPS, years).sort_index().sort_index(axis=1)
    data = {
        "table": table,
        "transposed": table.T,
        "xarray": xr.DataArray(table.T, dims=("year", "shop")),
    }

    def body(m):
        m.coords(year=years)
        mean = shops(m)[:, None] * (data[form] if len(years) == 5 else table) + np.zeros(len(years))
        m.observe("y", bm.Normal(mean, 1), data[form], dims=("shop", "year"))

    assert density(body) == normal(values, LEVEL[:, None] * values)


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("product", [lambda X, b: X @ b, lambda X, b: (X * b).sum(axis=1)])
def test_columns_follow_the_dimension_of_their_coefficients(table, product):
    design = np.random.default_rng(0).normal(size=(7, 5))
    columns = table({name: design[:, SHOPS.index(name)] for name in sorted(SHOPS)})

    def body(m):
        m.observe("y", bm.Normal(product(columns, shops(m)), 1), np.arange(7.0))

    assert density(body) == normal(np.arange(7.0), design @ LEVEL)


def test_a_covariance_and_a_map_follow_on_both_axes():
    cov = np.diag(SE) + np.outer(X, X)
    path = np.eye(5, k=1) + np.eye(5, k=-1)

    def body(m, table):
        m.observe("y", bm.MvNormal(shops(m), table(cov)), SORTED.y, dims="shop")
        m.prior("field", bm.CAR(table(path), 0.5), dims="shop")

    right = stats.multivariate_normal(LEVEL, cov).logpdf(Y)
    right += stats.multivariate_normal(cov=np.linalg.inv(np.diag(path.sum(0)) - path / 2)).logpdf(X)

    def in_sorted_order(matrix):
        return pd.DataFrame(matrix, SHOPS, SHOPS).sort_index().sort_index(axis=1)

    assert density(body, in_sorted_order, field=X) == pytest.approx(right)


def test_gaps_move_with_their_labels():
    def body(m):
        m.observe("y", bm.Normal(shops(m), 1), SORTED.y.where(SORTED.y != 4), missing="drop")

    assert density(body) == normal(Y[Y != 4], LEVEL[Y != 4])


@pytest.mark.parametrize("order", [list("cadbe"), list("edcba"), list("abcde")])
def test_one_row_for_each_group_stays_in_its_own_order(order):
    rows = TABLE.loc[order]

    def body(m):
        code = m.index("shop", rows.index)
        level = m.prior("level", bm.Flat(), dims="shop")
        m.observe("y", bm.Normal(level[code] + rows.x, rows.se.to_numpy()), rows.y)

    assert density(body) == normal(rows.y, LEVEL[np.argsort(np.argsort(order))] + rows.x, rows.se)


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("source", ["column", "index", "range"])
def test_row_numbers_are_no_labels(source, shuffled):
    rows = pd.DataFrame(
        {"id": [1, 3, 0, 2, 4], "x": X, "y": Y}, [4, 2, 3, 0, 1] if shuffled else None
    )

    def body(m):
        m.coords(row={"column": rows.id, "index": rows.index, "range": range(5)}[source])
        level = m.prior("level", bm.Flat(), shape=5)
        m.observe("y", bm.Normal(level + rows.x.to_numpy(), 1), rows.y, dims="row")

    assert density(body) == normal(Y, LEVEL + X)


def test_a_lag_and_a_renumbered_subset_are_quiet():
    series = pd.Series(np.r_[X, 3.0], pd.date_range("2024-01-01", periods=6))
    kept = pd.Series(X, [0, 2, 3, 4, 7])

    def body(m):
        level = shops(m, series.index[1:])
        m.observe("y", bm.Normal(level * series.iloc[:-1], 1), series.iloc[1:], dims="shop")
        m.observe("z", bm.Normal(level[0] * kept, 1), pd.Series(Y))

    assert density(body) == normal([series.iloc[1:], Y], [LEVEL * X, LEVEL[0] * X])


def test_an_array_without_labels_keeps_all_in_place_with_a_warning():
    def body(m):
        m.observe("y", bm.Normal(shops(m), SORTED.se.to_numpy()), SORTED.y, dims="shop")

    with doubted("column 'y' has the labels of 'shop' in another order"):
        assert density(body) == normal(SORTED.y, LEVEL, SORTED.se)


@pytest.mark.parametrize(
    ("labels", "index", "message"),
    [
        (SHOPS, list("bdacz"), "lacks its labels e"),
        (SHOPS, pd.Index(list("BDACE"), name="shop"), "lacks its labels b, d"),
        (range(5), [4, 2, 3, 0, 1], "may be mere row numbers"),
    ],
)
def test_labels_that_only_raise_a_doubt_stay_in_place(labels, index, message):
    def body(m):
        m.observe("y", bm.Normal(shops(m, labels), 1), pd.Series(Y, index), dims="shop")

    with doubted(message):
        assert density(body) == normal(Y, LEVEL)


ROWS = TABLE.reset_index(names="shop")
MIXED = ROWS.iloc[[3, 1, 4, 0, 2]]


@pytest.mark.parametrize(
    "observe",
    [
        lambda m, b, other: m.observe("y", bm.Normal(b[0] * ROWS.x, 1), other.y),
        lambda m, b, other: m.observe("y", bm.Normal(ROWS[["x", "se"]] @ b[:2], 1), other.y),
        lambda m, b, other: m.observe("y", bm.Normal(b[0] * ROWS.x + b[1] * other.se, 1), Y),
        lambda m, b, other: m.observe("y", bm.Normal(b[0], ROWS.se), other.y),
        lambda m, b, other: m.observe("y", bm.Normal(b[0], 1), ROWS.y, weights=other.se),
        lambda m, b, other: m.observe("y", bm.Normal(b[m.index("g", ROWS.shop)], 1), other.y),
        lambda m, b, other: m.observe("y", bm.Normal(b[ROWS.y.astype(int) % 5], 1), other.y),
        lambda m, b, other: m.observe("y", bm.Normal(b[0] * ROWS.x.to_xarray(), 1), other.y),
        lambda m, b, other: m.factor("y", bm.Normal(b[0] * ROWS.x, 1).log_density(other.y)),
        lambda m, b, other: m.observe(
            "y", bm.Normal(b[0] * m.observe("x", bm.Normal(), ROWS.x), 1), other.y
        ),
    ],
)
def test_one_index_in_two_orders_warns_and_pairs_by_position(observe):
    def body(m, other):
        observe(m, m.prior("level", bm.Flat(), shape=5), other)

    by_position = density(body, MIXED.reset_index(drop=True))
    with doubted("In 'y', .* have the same index in different orders") as caught:
        assert density(body, MIXED) == by_position
    assert [(w.message.kind, w.message.variables) for w in caught] == [("row_order", ("y",))]


@pytest.mark.parametrize("read", [np.asarray, lambda table: table[["x", "se"]]])
def test_arguments_in_two_orders_warn_also_if_the_model_drops_their_index(read):
    def body(m, X, y, in_order=False):
        mean = read(X) @ m.prior("b", bm.Normal(), shape=2)
        m.observe("y", bm.Normal(mean, 1), (y.loc[X.index] if in_order else y).to_numpy())

    with doubted("same index in different orders"):
        declared(body, ROWS[["x", "se"]], MIXED.y)
    declared(body, ROWS[["x", "se"]], MIXED.y, in_order=True)
    declared(body, ROWS[["x", "se"]], pd.Series(MIXED.y.to_numpy()))


def test_values_of_groups_picked_by_position_warn():
    rows = pd.Series(list("abcdeab"))

    def body(m, size):
        level, code = shops(m), m.index("shop", rows)
        m.observe("y", bm.Normal(np.take(level, code) + size.iloc[code], 1), None)

    declared(body, TABLE.x)
    with doubted("'x' has the value of 'a' in the rows of 'b'"):
        declared(body, SORTED.x)


def test_labels_that_come_too_late_warn():
    def body(m):
        m.observe("y", bm.Normal(), SORTED.y, dims="shop")
        m.coords(shop=SHOPS)

    with doubted("declared later"):
        declared(body)


def test_an_index_with_repeats_is_compared_too():
    def body(m):
        x, y = pd.Series(X, list("aabbc")), pd.Series(Y, list("abcab"))
        m.observe("y", bm.Normal(m.prior("b", bm.Normal()) * x, 1), y)

    with doubted("same index in different orders"):
        declared(body)


def test_two_outcomes_may_each_have_their_own_order():
    def body(m):
        b = m.prior("level", bm.Flat(), shape=5)[0]
        for name, rows in {"first": ROWS, "second": MIXED}.items():
            m.observe(name, bm.Normal(b * rows.x, 1), rows.y)

    assert density(body) == normal([Y, Y], LEVEL[0] * X)


def mean_of(model, fitted, beta):
    model = in_fitted_order(model, fitted.columns)
    return model.derive({"beta": np.array([beta])})["mean"][0]


@pytest.mark.parametrize(
    "table",
    [pd.DataFrame, pl.DataFrame, lambda c: xr.DataArray(pd.DataFrame(c), dims=("row", "term"))],
)
@pytest.mark.parametrize("read", [lambda X: X, lambda X: 1.0 * X.to_numpy()])
def test_new_columns_take_the_fitted_order(table, read):
    @bm.model
    def regression(m, X):
        m.deterministic("mean", read(X) @ m.prior("beta", bm.Normal(), shape=3))

    fitted = regression(table({"age": X, "dose": Y, "sex": SE}))
    for n in (1, 2):
        new = regression(table({"dose": [10.0] * n, "sex": [100.0] * n, "age": [1.0] * n}))
        np.testing.assert_allclose(mean_of(new, fitted, [1, 2, 3]), [321] * n)


def test_columns_made_inside_the_model_take_the_fitted_order():
    @bm.model
    def dummies(m, kind):
        design = pd.get_dummies(kind, dtype=float)
        m.deterministic("mean", design @ m.prior("beta", bm.Normal(), shape=3))

    def with_levels(levels):
        return dummies(pd.Series(pd.Categorical([levels[0], "b"], list(levels))))

    np.testing.assert_allclose(mean_of(with_levels("cab"), with_levels("abc"), [1, 2, 3]), [3, 2])
    with doubted("beta was fitted to the columns a, b, c, but is paired by position with z, a, b"):
        mean_of(with_levels("zab"), with_levels("abc"), [1, 2, 3])


def test_other_columns_of_a_table_read_by_name_do_not_matter():
    @bm.model
    def line(m, df):
        m.deterministic("mean", df[["x", "se"]] @ m.prior("beta", bm.Normal(), shape=2))

    new = line(TABLE[["se", "x"]].assign(note="new"))
    np.testing.assert_allclose(mean_of(new, line(TABLE), [1, 2]), X + 2 * SE)


@pytest.mark.parametrize("columns", [None, SHOPS, pd.Index(SHOPS, name="neighbour")])
def test_a_matrix_from_shops_to_shops_is_not_transposed(columns):
    spill = np.random.default_rng(0).normal(size=(5, 5))

    def body(m):
        table = pd.DataFrame(spill, pd.Index(SHOPS, name="shop"), columns)
        m.observe("y", bm.Normal(table @ shops(m), 1), Y, dims="shop")

    assert density(body) == normal(Y, spill @ LEVEL)


def test_names_tell_two_axes_with_the_same_labels_apart():
    flows = np.random.default_rng(0).normal(size=(5, 5))
    table = pd.DataFrame(flows.T, pd.Index(SHOPS, name="to"), pd.Index(SHOPS, name="shop"))

    def body(m):
        m.coords(to=SHOPS)
        m.observe("y", bm.Normal(shops(m)[:, None] * table, 1), table, dims=("shop", "to"))

    assert density(body) == normal(flows, LEVEL[:, None] * flows)


def test_a_loaded_fit_orders_new_columns(tmp_path):
    @bm.model
    def regression(m, X):
        m.deterministic("mean", X @ m.prior("beta", bm.Normal(), shape=2))

    fit = bm.Fit(regression(TABLE[["x", "se"]]), {"beta": np.full((2, 4, 2), [3.0, -1])}, "mcmc")
    fit.save(tmp_path / "fit.nc")
    for source in fit, bm.load(tmp_path / "fit.nc"):
        assert source.predict(regression(pd.DataFrame({"se": [0], "x": [1]})))["mean"].mean() == 3
