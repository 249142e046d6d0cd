import numpy as np
import pytest
from scipy import special

import bayesmc as bm
from bayesmc import ModelError
from bayesmc import graph as g


def at(node, x, value):
    return g.evaluate([node], {x: value})[0]


def test_equal_expressions_and_equal_data_are_one_node():
    x, data = g.placeholder((500,)), np.arange(500.0)
    assert np.exp(x * data) is np.exp(x * data.copy())
    data[7] = -1  # not among the elements that the lookup samples
    assert g.constant(data) is not g.constant(np.arange(500.0))


def test_a_constant_is_a_private_read_only_copy():
    data = np.arange(12.0).reshape(6, 2)
    node = g.constant(data)
    data[0, 0] = 99
    assert node.value[0, 0] == 0
    assert not node.value.flags.writeable


@pytest.mark.parametrize(
    ("naive", "point", "exact"),
    [
        (lambda x: np.log(1 / (1 + np.exp(-x))), -800.0, -800.0),
        (lambda x: np.log(1 - np.exp(x) / (1 + np.exp(x))), 800.0, -800.0),
        (lambda x: np.log(1 + np.exp(x)), 800.0, 800.0),
        (lambda x: np.log(1 - g.ndtr(x)), 40.0, -804.6084420137538),
        (lambda x: np.log(1 + x), 1e-20, 1e-20),
    ],
)
def test_formulas_that_would_lose_their_tails_keep_them(naive, point, exact):
    x = g.placeholder(())
    assert at(naive(x), x, point) == pytest.approx(exact, rel=1e-14, abs=0)


def test_only_guards_that_cannot_fail_fold():
    x = g.placeholder((3,))
    assert (np.exp(x) > 0).number == 1
    assert (10 * g.expit(x) <= 10).number == 1
    assert at(np.sqrt(x) >= 0, x, [-1, 0, 1]).tolist() == [0, 1, 1]
    assert at(x**2 > 0, x, [-1, 0, 1]).tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    "undefined",
    [
        np.sqrt,
        np.log,
        lambda x: np.log1p(2 * x),
        lambda x: x**0.3,
        lambda x: x / abs(x),
        lambda x: x * np.log(abs(x)),
        lambda x: np.log(abs(x)) - np.log(x * x),
        lambda x: np.sin(1 / x),
        lambda x: x + np.array([np.nan, 0, 0]),
    ],
)
def test_a_comparison_with_nan_is_false_whatever_the_range(undefined):
    x, values = g.placeholder((3,)), np.array([-1.0, 0.0, 1.0])
    for test in (lambda v: np.tanh(v) < 2, lambda v: np.isfinite(np.tanh(v))):
        with np.errstate(all="ignore"):
            expected = test(undefined(values))
        assert not expected.all()
        assert at(test(undefined(x)), x, values).tolist() == expected.tolist()


def test_the_probit_curvature_is_accurate_far_in_the_tail():
    x = g.placeholder(())
    (curvature,) = g.gradient(*g.gradient(g.log_ndtr(x), [x]), [x])
    assert at(curvature, x, -1e6) == pytest.approx(-1 + 1e-12, rel=1e-15)


def test_the_fingerprint_follows_the_data_and_the_structure():
    def digest(data, function=np.exp):
        last, _ = g.scan(lambda c, x: (function(c) + x, None), g.placeholder((), "a"), data)
        return g.fingerprint([last])

    data = np.arange(100.0)
    assert digest(data) == digest(data.copy())
    assert len({digest(data), digest(data[::-1]), digest(data, np.tanh)}) == 3


@pytest.mark.parametrize(
    ("step", "xs", "message"),
    [
        (lambda c, x: (c + x, None), np.ones((4, 2)), r"starts as shape \(\).*shape \(2,\)"),
        (lambda c, x: c + x, np.ones(4), "must return a pair"),
        (lambda c, x: (c, None), (np.ones(4), np.ones(5)), "one length"),
        (lambda c, x: (c, None), None, "np.arange"),
    ],
)
def test_a_malformed_scan_is_explained(step, xs, message):
    with pytest.raises(ModelError, match=message):
        g.scan(step, 0.0, xs)


def test_boolean_data_do_not_pass_for_positions():
    flags = np.array([[True, False, True], [False, False, True]])
    x = g.placeholder((3,))
    with pytest.raises(ModelError, match="symbolic condition"):
        g.scan(lambda total, row: (total + x[row].sum(), None), 0.0, flags)
    total, _ = g.scan(lambda total, row: (total + np.sum(x * ~row), None), 0.0, flags)
    assert at(total, x, [1, 10, 100]) == 21

    @bm.model
    def masked(m):
        p = m.prior("p", bm.Beta(1, 1), shape=3)
        m.deterministic("chosen", p[m.observe("y", bm.Bernoulli(p), flags[0])])

    with pytest.raises(ModelError, match="symbolic condition"):
        masked()


@pytest.mark.parametrize(
    "test",
    [
        lambda x, f: f.softmax(np.where([True, False, True], x, -np.inf)) > 0,
        lambda x, f: f.expit(np.exp(x) * np.log([0.0, 1.0, 2.0])) == 0,
        lambda x, f: np.exp(2 * np.log(x)) > 0,
        lambda x, f: np.exp(-1 / x**2) > 0,
        lambda x, f: f.ndtr(1 / x) < 1,
        lambda x, f: f.log_expit(-np.log(x)) < 0,
        lambda x, f: 1 / (np.exp(x) + np.array([1, np.inf, 2])) > 0,
    ],
)
def test_a_limit_is_reached_where_the_argument_is_infinite(test):
    x, point = g.placeholder((3,)), np.arange(3.0)
    with np.errstate(divide="ignore"):
        assert at(test(x, g), x, point).tolist() == test(point, special).tolist()
