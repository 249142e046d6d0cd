import operator
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from scipy import special, stats

import bayesmc as bm
from bayesmc.target import Target
from bayesmc.target.starts import initial_points
from tests.language.declare import declared

X = np.array([[1, 2], [0, 5], [3, 1], [2, 2]])
Y = np.array([1, 0, 1, 0])
BETA = np.array([0.3, -0.2])
TRUTH = stats.norm.logpdf(BETA).sum() + stats.bernoulli(special.expit(X @ BETA)).logpmf(Y).sum()


@bm.model
def classifier(m, X, y=None, missing="error"):
    beta = m.prior("beta", bm.Normal(0, 1), shape=X.shape[1])
    m.observe("y", bm.Bernoulli(logit=X @ beta), y, missing=missing)


def pandas(array, dtype=None):
    return (pd.Series if array.ndim == 1 else pd.DataFrame)(array, dtype=dtype)


CONTAINERS = {
    "list": lambda a: a.tolist(),
    **{t: lambda a, t=t: a.astype(t) for t in ["i1", "u8", "f2", "f4", ">f8", "longdouble", "O"]},
    "rows": list,
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a[::-1], 2, axis=0)[::-2],
    "masked": np.ma.array,
    "pandas": pandas,
    **{t: lambda a, t=t: pandas(a, t) for t in ["Int64", "Float64", "object", "category"]},
    "polars": lambda a: pl.Series(a) if a.ndim == 1 else pl.DataFrame(a),
    "xarray": xr.DataArray,
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_containers_agree(kind):
    model = classifier(CONTAINERS[kind](X), CONTAINERS[kind](Y))
    assert model.log_density({"beta": BETA}) == pytest.approx(TRUTH, rel=1e-13)
    assert model.fingerprint == classifier(X, Y).fingerprint


@pytest.mark.parametrize("y", [Y == 1, 2 * Y - 1, pd.Series(Y == 1, dtype="boolean"), tuple(Y)])
def test_binary_codings_agree(y):
    assert classifier(X, y).log_density({"beta": BETA}) == pytest.approx(TRUTH)


OPERATIONS = "add sub mul truediv floordiv mod pow lt le gt ge eq ne matmul iadd imul"


@pytest.mark.parametrize("container", [pd.Series, pd.Index, pl.Series, xr.DataArray, list])
def test_a_column_may_stand_on_either_side(container):
    x, b = np.array([1.0, 2.0, 4.0]), np.array([0.5, 2.0, 3.0])
    operations = [getattr(operator, name) for name in OPERATIONS.split()]
    operations = operations[:-2] if container is list else operations
    operations += [np.multiply, np.maximum, np.dot, special.xlogy]

    def body(m):
        unknown = m.prior("b", bm.Flat(), shape=3)
        for i, operation in enumerate(operations):
            m.deterministic(f"left{i}", operation(container(x.copy()), unknown))
            m.deterministic(f"right{i}", operation(unknown, container(x.copy())))

    found = declared(body).derive({"b": b[None]})
    for i, operation in enumerate(operations):
        np.testing.assert_allclose(found[f"left{i}"][0], operation(x.copy(), b))
        np.testing.assert_allclose(found[f"right{i}"][0], operation(b.copy(), x))


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, dict])
def test_tables_stay_tables_and_are_left_as_they_were(table):
    before = [dict(vars(cls)) for cls in (pd.Series, pl.Series, xr.DataArray)]

    def body(m, df):
        assert isinstance(df, table)
        beta = m.prior("beta", bm.Normal(0, 1), shape=2)
        logit = df["u"] * beta[0] + (2 * df["v"] - df["v"]) * beta[1]
        m.observe("y", bm.Bernoulli(logit=logit), df["y"])

    df = table({"u": X[:, 0].tolist(), "v": X[:, 1].tolist(), "y": Y.tolist(), "id": list("abcd")})
    assert declared(body, df).log_density({"beta": BETA}) == pytest.approx(TRUTH)
    assert before == [dict(vars(cls)) for cls in (pd.Series, pl.Series, xr.DataArray)]


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([1, np.nan, 2], r"missing value \(NaN\) at position 1"),
        ([1, 2, np.inf], "inf at position 2"),
        ([1, "two", 3], "'two' at position 1"),
        (pd.Series([1, 2, "n/a"]), "'n/a' at position 2"),
        (pl.Series(["1", "2"]), "'1' at position 0"),
        (np.array([1, 2j]), "real numbers"),
        (pd.Series(pd.to_datetime(["2020-01-01"])), "real numbers"),
        (np.array([3], dtype="m8[s]"), "real numbers"),
        ([1, 10**400], "at position 1"),
        ([1, 2**53 + 1], "at position 1 is too large"),
        ([[1, 2], [3]], "differ in length"),
        ([1, 2.5], "2.5 at position 1"),
        ([1, -2], "-2 at position 1"),
    ],
)
def test_bad_data_are_refused(y, message):
    with pytest.raises(bm.ModelError, match=f"in 'y'.*{message}"):
        declared(lambda m, y: m.observe("y", bm.Poisson(2), y), y)


@pytest.mark.parametrize(
    ("mean", "shape", "message"),
    [
        (lambda b, x: b * x, (4, 1), r"\(4, 1\).*\(4,\).*axis of length 1"),
        (lambda b, x: b * x[:, None], (4,), r"\(4,\).*\(4, 1\).*axis of length 1"),
        (lambda b, x: b * x[:, None] + x, (4,), r"\(4, 4\).*\(4, 1\) met an array of shape \(4,\)"),
        (lambda b, x: b * x[:, None] + x, (4, 1), r"\(4, 1\) met an array of shape \(4,\)"),
        (lambda b, x: b * x, (3,), r"\(3,\).*\(4,\)"),
        (lambda b, x: b * x, (), r"\(\).*\(4,\)"),
        (lambda b, x: b * x, (1,), r"\(1,\).*\(4,\)"),
    ],
)
def test_shapes_that_disagree(mean, shape, message):
    def body(m):
        b = m.prior("b", bm.Normal(0, 1))
        m.observe("y", bm.Normal(mean(b, np.arange(4.0)), 1), np.ones(shape))

    with pytest.raises(bm.ModelError, match=f"in 'y'.*{message}"):
        declared(body)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("y", [Y, None])
def test_a_bad_covariate_is_named(bad, y):
    spoiled = X.astype(float)
    spoiled[2, 1] = bad
    with pytest.raises(
        bm.ModelError,
        match=r"in 'y': logit at position 2 .*: X is (NaN|-?inf) at position \(2, 1\)",
    ):
        classifier(spoiled, y)
    with pytest.raises(bm.ModelError, match=r"X\['v'\] is (NaN|-?inf) at position 2"):
        classifier(pd.DataFrame(spoiled, columns=["u", "v"]), y)


@pytest.mark.parametrize(
    "mean",
    [
        lambda b, x: b * x,
        lambda b, x: b + x,
        lambda b, x: np.where(x > b, 1, 0),
        lambda b, x: np.log(b - 2) * x,
        lambda b, x: b * (x - np.mean(np.asarray(x))),
        lambda b, x: [b * value for value in x],
        lambda b, x: bm.scan(lambda level, value: (b * level + value,) * 2, 0.0, x)[1],
    ],
)
def test_the_column_at_fault_is_found_however_it_is_used(mean):
    df = pd.DataFrame({"unused": [np.nan, 1, 1, 1], "x": [1, 2, np.nan, 4]})

    def body(m):  # the table is no argument here
        m.observe("y", bm.Normal(mean(m.prior("b", bm.Normal(0, 1)), df["x"]), 1), Y)

    with pytest.raises(bm.ModelError, match=r"df\['x'\] is NaN at position 2"):
        declared(body)


def test_text_in_a_list_of_rows_is_named():
    with pytest.raises(bm.ModelError, match=r"in 'y'.*'b' at position 1, 1"):
        classifier([[1, 2], [3, "b"]], [0, 1])


def test_infinities_and_nans_that_mean_something_are_kept():
    limits, x = np.array([1.0, np.inf]), np.array([np.nan, 2.0])

    def body(m):
        b = m.prior("b", bm.Normal(0, 1))
        m.observe("bounded", bm.Truncated(bm.Normal(b, 1), high=limits * b / 1.2 + b), [0.5, 0.5])
        m.observe("capped", bm.Normal(np.minimum(b, limits), 1), [0.5, 0.5])
        m.observe("masked", bm.Normal(np.where(np.isnan(x), 0, x * b), 1), [0.5, 0.5])
        m.observe("skipped", bm.Normal(np.nansum(x * b), 1), 2.4)
        m.observe("unexposed", bm.Poisson(log_rate=b + np.array([-np.inf, 0])), [0, 1])
        m.factor("constraint", np.where(b > 1, 0, -np.inf))

    b = 1.2
    truth = stats.norm([0, b, b, 1, b, 0, 2 * b]).logpdf([b, *[0.5] * 6]).sum()
    truth += stats.poisson(np.exp(b)).logpmf(1) - stats.norm.logcdf(1) + stats.norm.logpdf(0)
    value, slope = Target.of(declared(body)).gradient([b])
    assert value == pytest.approx(truth) and np.isfinite(slope)


def test_xarray_data_follow_their_dimension_names():
    data = xr.DataArray([[1.0, 2], [3, 4]], {"u": ["a", "b"]}, dims=("u", "v"))

    def body(m, labels):
        m.coords(u=labels)
        m.observe("y", bm.Normal(0, 1), data, dims=("v", "u"))

    np.testing.assert_array_equal(declared(body, ["a", "b"]).observed["y"].data, data.T)
    with pytest.raises(bm.ModelError, match="labels along 'u' differ"):
        declared(body, ["b", "c"])


def test_a_design_matrix_is_copied_once():
    rng = np.random.default_rng(0)
    design, y = rng.normal(size=(100_000, 20)), rng.random(100_000) < 0.5
    initial_points(Target.of(classifier(design[:50], y[:50])), rng, 1)
    tracemalloc.start()
    try:
        initial_points(Target.of(classifier(design, y)), rng, 1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert design.nbytes < peak < 1.6 * design.nbytes
