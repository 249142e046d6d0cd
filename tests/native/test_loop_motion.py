"""Scans with work moved out of their loops, against the NumPy evaluator."""

import numpy as np
import pytest

import bayesmc as bm
from bayesmc import graph as g
from bayesmc.native import Function, loop_motion, prepare
from tests.graph.random_programs import assert_close

LENGTH = 37  # which fills no whole number of vectors


def forward_algorithm(a, xs):
    def step(ahead, x):
        return bm.logsumexp(ahead[:, None] + a, axis=0) + np.sin(x), None

    return g.scan(step, a[0], xs)[:1]


def matrix_recursion(a, xs):
    def step(state, x):
        cov = np.tanh(a @ state[1] @ a.T) + np.outer(x, x)
        return (np.tanh(a @ state[0] + x), cov), (np.log1p(cov[0] ** 2), state[0])

    (mean, cov), emitted = g.scan(step, (a[1], a), xs)
    return [mean, cov, *emitted]


def running_sums(a, xs):
    """One sum is only read at the end, one is emitted, and one feeds the recurrence."""

    def step(state, x):
        level, plain, emitted, read = state
        level = np.tanh(level * a[0, 0] + np.exp(x[0] * a[0, 1]) + 0.01 * read)
        return (level, plain - np.exp(level * x[1]), level + emitted, read + x[2]), emitted

    last, stack = g.scan(step, (a[2, 2], a[1, 1], 0.0, 0.0), xs)
    return [*last, stack]


def long_and_factorised(a, xs):
    """Neither a long array nor a factorisation can move, nor can what reads them."""

    def step(level, x):
        wide = np.sum(np.cos(x[0] * np.arange(20.0) * a[0, 0]))
        root = np.linalg.cholesky(np.outer(x, x) + np.eye(3) * np.exp(a[1, 1]))
        return np.tanh(level + np.exp(0.1 * wide) + root[2, 1] + np.exp(x[1] * a[2, 0])), wide

    return g.scan(step, 0.0, xs)


def guarded(a, xs):
    """The branch that is not chosen is NaN, and must spoil no gradient."""

    def step(level, x):
        return np.where(x[0] > 0, np.tanh(level + np.log(x[0]) * a[0, 0]), level), None

    return g.scan(step, a[1, 0], xs)[:1]


def nested(a, xs):
    def step(level, x):
        def inner(value, k):
            return np.tanh(value + np.exp(-k * x[0] ** 2) * a[0, 0]), None

        return g.scan(inner, level, np.linspace(0, 1, 19))[0] * np.cos(x[1]), level

    return g.scan(step, a[0, 1], xs)


def equation(a, xs):
    def slope(y, t):
        return [np.exp(-(a[0, 0] ** 2) * t) - y[0] * y[1], a[0, 1] * np.sin(t + xs[0, 0]) - y[1]]

    return [bm.odeint(slope, a[1, :2], np.linspace(0, 2, 9))]


@pytest.mark.parametrize("derivatives", [0, 1, 2])
@pytest.mark.parametrize(
    "program",
    [
        forward_algorithm,
        matrix_recursion,
        running_sums,
        long_and_factorised,
        guarded,
        nested,
        equation,
    ],
)
def test_a_lightened_scan_gives_the_same_results(program, derivatives, monkeypatch):
    moved = []

    def recorded(*args):
        moved.append(loop_motion.lightened(*args))
        return moved[-1]

    monkeypatch.setattr(loop_motion, "_LEAST_GAIN", 0)
    monkeypatch.setattr(loop_motion, "_GAIN_PER_NUMBER", 0)
    monkeypatch.setattr(prepare, "lightened", recorded)
    rng = np.random.default_rng(0)
    values = [rng.normal(0, 0.5, (3, 3)), rng.normal(size=(LENGTH, 3))]
    inputs = [g.placeholder(value.shape) for value in values]
    outputs = latest = list(program(*inputs))
    for _ in range(derivatives):
        latest = g.gradient(sum(np.sum(rng.normal(size=x.shape) * x) for x in latest), inputs)
        outputs = [*outputs, *latest]

    function = Function(inputs, outputs)
    assert any(moved)
    expected = g.evaluate(outputs, dict(zip(inputs, values, strict=True)))
    assert all(np.isfinite(each).all() for each in expected)
    found = function(np.concatenate([value.ravel() for value in values]))
    assert_close(function.split(found), expected, 1e-9)


def test_a_plain_recursion_is_left_whole():
    rate, xs = g.placeholder(), g.placeholder((1000,))
    last, _ = g.scan(lambda level, x: (rate * level + x, None), 0.0, xs)
    scan = last.args[0]
    assert loop_motion.lightened(scan.attrs[0], scan.args, {0}) is None
