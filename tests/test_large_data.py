"""Models with enough rows that cores and chains share the passes over them."""

import signal

import numba
import numpy as np
import pytest
from scipy import special, stats

import bayesmc as bm
from bayesmc.inference.mcmc.sampler import Sampler
from bayesmc.parallel import thread_map
from bayesmc.target import Target

ROWS, COLUMNS = 40_003, 20
rng = np.random.default_rng(0)
X = rng.normal(size=(ROWS, COLUMNS))
Y = (rng.logistic(size=ROWS) < X @ rng.normal(size=COLUMNS) / 4).astype(float)
GROUPS, CLASSES = rng.integers(30, size=ROWS), rng.integers(3, size=ROWS)


@bm.model
def regression(m, shape, likelihood, y):
    m.observe("y", likelihood(m.prior("beta", bm.Normal(0, 5), shape=shape)), y)


def logit(design=X, y=Y):
    return regression(design.shape[1], lambda beta: bm.Bernoulli(logit=design @ beta), y)


def logit_by_numpy(eta, design, y=Y):
    return np.sum(y * eta - np.logaddexp(0, eta)), design.T @ (y - special.expit(eta))


def tall():
    return logit(), lambda beta: logit_by_numpy(X @ beta, X)


def wide():
    design = X[:40_000].reshape(400, 2000)
    return logit(design, Y[:400]), lambda beta: logit_by_numpy(design @ beta, design, Y[:400])


def grouped():
    design = np.hstack([X, np.eye(30)[GROUPS]])
    model = regression(50, lambda beta: bm.Bernoulli(logit=X @ beta[:20] + beta[20:][GROUPS]), Y)
    return model, lambda beta: logit_by_numpy(design @ beta, design)


def softmax():
    def by_numpy(beta):
        log_p = special.log_softmax(X @ beta, axis=1)
        return log_p[np.arange(ROWS), CLASSES].sum(), X.T @ (np.eye(3)[CLASSES] - np.exp(log_p))

    return regression((COLUMNS, 3), lambda beta: bm.Categorical(logits=X @ beta), CLASSES), by_numpy


def no_matrix():
    y = X.ravel()

    def by_numpy(beta):
        return stats.t.logpdf(y, 4, beta).sum(), np.sum(5 * (y - beta) / (4 + (y - beta) ** 2))

    return regression((), lambda beta: bm.StudentT(4, beta, 1), y), by_numpy


@pytest.mark.parametrize("case", [tall, wide, grouped, softmax, no_matrix])
def test_gradients_are_right_and_do_not_depend_on_threads_or_company(case, monkeypatch):
    model, by_numpy = case()
    function, shape = Target.of(model).gradient, model.unknowns["beta"].shape
    assert function.worker_offset is not None
    points = np.random.default_rng(1).normal(size=(20, function.input_size)) / 10
    points[3], points[4] = np.nan, 1e300  # which must not reach the calls that share their blocks
    monkeypatch.setenv("BAYESMC_THREADS", "1")
    alone = np.array([function(point) for point in points])
    for threads in "125":
        monkeypatch.setenv("BAYESMC_THREADS", threads)
        np.testing.assert_array_equal(function.batch(points), alone)
        np.testing.assert_array_equal(function(points[0]), alone[0])
    beta = points[-1].reshape(shape)
    log_likelihood, slope = by_numpy(beta)
    expected = [log_likelihood + stats.norm.logpdf(beta, 0, 5).sum(), *np.ravel(slope - beta / 25)]
    np.testing.assert_allclose(alone[-1], expected, rtol=1e-10, atol=1e-9)


def test_models_of_one_shape_may_ride_together_and_keep_their_own_data():
    functions = [Target.of(logit(X, y)).gradient for y in (Y, 1 - Y)] * 2
    assert functions[0].module is functions[1].module and functions[0].shared_calls > 1
    points = np.random.default_rng(2).normal(size=(30, COLUMNS))
    alone = [[function(point) for point in points] for function in functions]
    together = thread_map(lambda function: [function(point) for point in points], functions, 4)
    np.testing.assert_array_equal(together, alone)


def with_black_box():
    scale = numba.njit(lambda beta: 1.0, nogil=True)
    return regression(COLUMNS, lambda b: bm.Bernoulli(logit=X @ b * bm.external(scale, b)), Y)


@pytest.mark.parametrize(
    ("make", "threads"),
    [
        pytest.param(logit, 8, id="bound by memory"),
        pytest.param(lambda: logit(X[:3000], Y[:3000]), 2, id="small"),
        pytest.param(lambda: no_matrix()[0], 2, id="bound by arithmetic"),
        pytest.param(with_black_box, 2, id="of unknown cost"),
    ],
)
def test_chains_outnumber_the_cores_only_to_share_reading(make, threads, monkeypatch):
    monkeypatch.setenv("BAYESMC_THREADS", "2")
    target = Target.of(make())
    positions = np.zeros((4, target.size))
    assert Sampler(target, positions=positions, rng=np.random.default_rng(0)).threads == threads


@pytest.fixture(scope="module")
def fit():
    return bm.sample(logit(), draws=300, seed=1)


def test_the_posterior_is_the_normal_of_large_samples(fit):
    beta = np.zeros(COLUMNS)
    for _ in range(8):
        p = special.expit(X @ beta)
        covariance = np.linalg.inv(X.T * (p * (1 - p)) @ X + np.eye(COLUMNS) / 25)
        beta += covariance @ (X.T @ (Y - p) - beta / 25)
    # The mean lies off the mode by the third derivatives, to first order.
    leverage = np.sum(X @ covariance * X, axis=1)
    mean = beta - covariance @ X.T @ (p * (1 - p) * (1 - 2 * p) * leverage) / 2
    summary = fit.summary()
    assert np.all(np.abs(summary["mean"] - mean) < 4 * summary["mcse"])
    squares = fit.expect(lambda draw: (d := draw["beta"] - mean) @ np.linalg.solve(covariance, d))
    assert abs(squares.value - COLUMNS) < 4 * squares.stderr


def test_an_interrupted_run_resumes_on_other_threads_to_the_same_draws(fit, tmp_path, monkeypatch):
    run_to = Sampler.run_to

    def interrupted(sampler, stop, tick):
        def press_ctrl_c_once_there_are_draws():
            if sampler.n_draws:
                signal.raise_signal(signal.SIGINT)
            return tick()

        return run_to(sampler, stop, press_ctrl_c_once_there_are_draws)

    settings = {"draws": 300, "seed": 1, "checkpoint": tmp_path / "run"}
    with monkeypatch.context() as patch, pytest.warns(bm.ReliabilityWarning):
        patch.setenv("BAYESMC_THREADS", "1")
        patch.setattr("bayesmc.inference.mcmc.threads._TICK_SECONDS", 0.005)
        patch.setattr("bayesmc.inference.mcmc.threads._GRACE_SECONDS", 60)
        patch.setattr(Sampler, "run_to", interrupted)
        assert bm.sample(logit(), **settings).interrupted
    monkeypatch.setenv("BAYESMC_THREADS", "6")
    began_at = []

    def watched(sampler, stop, tick):
        began_at.append(sampler.n_draws)
        return run_to(sampler, stop, tick)

    monkeypatch.setattr(Sampler, "run_to", watched)
    resumed = bm.sample(logit(), **settings)
    assert 0 < began_at[0] < 300
    np.testing.assert_array_equal(resumed.posterior["beta"], fit.posterior["beta"])
