"""What random expressions do not reach: large designs, the calling convention, the code."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import special

from bayesmc import graph as g
from bayesmc.errors import InferenceError
from bayesmc.native import Function
from bayesmc.native.prepare import prepare
from bayesmc.native.schedule import FusedLoop, schedule


def logit_outputs(X, signs, beta):
    density = np.sum(g.log_expit(signs * (X @ beta)))
    return [density, *g.gradient(density, [beta])]


def problem(rows, columns, seed=0):
    rng = np.random.default_rng(seed)
    X, signs = rng.normal(size=(rows, columns)), rng.choice([-1.0, 1.0], rows)
    return X, signs, rng.normal(size=columns) / np.sqrt(columns)


@pytest.mark.parametrize("shape", [(3021, 5), (1024, 25), (700, 301), (40, 1999), (20_003, 8)])
def test_blocked_products_match_numpy(shape):
    X, signs, value = problem(*shape)
    beta = g.placeholder(value.shape)
    result = Function([beta], logit_outputs(X, signs, beta))(value)
    margin = signs * (X @ value)
    expected = [special.log_expit(margin).sum(), *(signs * special.expit(-margin)) @ X]
    np.testing.assert_allclose(result, expected, rtol=1e-11, atol=1e-11)


def test_density_and_gradient_share_one_pass_over_the_rows():
    X, signs, value = problem(500, 7)
    steps = schedule(prepare(logit_outputs(X, signs, g.placeholder(value.shape)), False))
    (loop,) = [step for step in steps if isinstance(step, FusedLoop) and step.domain == (500,)]
    assert not any(node.size == 500 for node in loop.escaping)


def test_data_stay_out_of_the_code():
    beta = g.placeholder((5,), "a name")
    first, second = (
        Function([beta], [scale * np.sum(np.exp(problem(100, 5, seed)[0] @ beta))])
        for seed, scale in ((1, 3.3), (2, 4.4))
    )
    assert first.module is second.module
    assert first(np.ones(5)) != second(np.ones(5))


# Work is moved out of the loop, for some more code, only between the outer pair of lengths.
@pytest.mark.parametrize("lengths", [(400, 8000), (50, 5_000_000)])
def test_the_code_of_a_scan_does_not_grow_with_its_length(monkeypatch, lengths):
    texts = []
    monkeypatch.setattr(
        "bayesmc.native.function.compile_module", lambda text, _: texts.append(text) or 1 / 0
    )
    for length in lengths:
        rate = g.placeholder(())
        last, _ = g.scan(lambda c, x, r=rate: (np.tanh(r * c + x), None), 0.0, np.arange(length))
        with pytest.raises(ZeroDivisionError):
            Function([rate], [last, *g.gradient(last, [rate])])
    assert texts[0].count("\n") == texts[1].count("\n")


@pytest.mark.parametrize("ordered", [True, False])
@pytest.mark.parametrize("groups", [3, 40, 400])
def test_group_sums(groups, ordered):
    rng = np.random.default_rng(groups)
    index = rng.integers(0, groups - 1, 1000)
    index = np.sort(index) if ordered else index
    x, values = g.placeholder((1000,)), rng.normal(size=1000)
    result = Function([x], [g.scatter_add(x, index, groups)])(values)
    np.testing.assert_allclose(result, np.bincount(index, values, groups), atol=1e-12)


@pytest.mark.parametrize("count", [1, 9])
@pytest.mark.parametrize("bad", [-1e18, 1e18, 6, -7, 0.5, np.nan, np.inf])
def test_a_symbolic_index_out_of_range_is_nan_and_touches_no_memory(bad, count):
    table, index = g.placeholder((6,)), g.placeholder((count,))
    total = np.sum(table[index])
    function = Function([table, index], [total, *g.gradient(total, [table])])
    result = function([*range(6), bad, *[2] * (count - 1)])
    assert np.isnan(result[0])
    assert result[1:].tolist() == [0, 0, count - 1, 0, 0, 0]


def test_division_stays_exact_where_the_last_bit_matters():
    x = g.placeholder((9,))
    result = Function([x], [np.floor(x / 49)])(49.0 * np.arange(9))
    assert result.tolist() == list(range(9))


def test_threads_share_a_function():
    X, signs, value = problem(2000, 5)
    beta = g.placeholder(value.shape)
    function = Function([beta], logit_outputs(X, signs, beta))
    points = np.random.default_rng(0).normal(size=(600, 5))
    with ThreadPoolExecutor(4) as pool:
        one_by_one = list(pool.map(function, points))
    np.testing.assert_array_equal(function.batch(points), one_by_one)


def test_data_can_be_swapped_without_compiling():
    x, y = g.placeholder(()), g.placeholder((3, 7))
    data = np.arange(21.0).reshape(3, 7)
    first = Function([x], [x * y], data={y: data})
    second = first.with_data({y: -data})
    assert first.module is second.module
    np.testing.assert_array_equal(
        [first([2.0]), second([2.0])], [2 * data.ravel(), -2 * data.ravel()]
    )


def test_an_exception_in_a_black_box_arrives_and_the_function_still_works():
    def fragile(x):
        if x[0] < 0:
            raise LookupError("negative")
        return x.sum()

    x = g.placeholder((2,))
    function = Function([x], [2 * g.external(fragile, x)])
    with pytest.raises(LookupError, match="negative") as caught:
        function.batch([[1, 2], [-1, 2]])
    assert caught.traceback[-1].name == "fragile"
    assert function([1, 2]) == 6


def test_intermediates_beyond_memory_are_refused():
    x = g.placeholder((2_000_000,))
    pairs = np.exp(x[:, None] * x)
    with pytest.raises(InferenceError, match="GiB"):
        Function([x], [np.sum(np.log(pairs + np.sum(pairs)))])
