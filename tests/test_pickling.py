"""Models and results come through the standard pickle, into this process and into others."""

import pickle
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import bayesmc as bm

Y = np.array([0.3, 1.2, 0.8, 1.9, 1.1, 0.6])


def again(value):
    return pickle.loads(pickle.dumps(value))


def black_box(m):
    offset = np.arange(6.0)
    mu = m.prior("mu", bm.Normal())
    mean = bm.external(lambda x: x + offset, mu, shape=6, grad=lambda x: np.ones(6))
    m.observe("y", bm.Normal(mean, 1), Y)


def recursion(m):
    rho = m.prior("rho", bm.Uniform(-1, 1))
    _, means = bm.scan(lambda last, y: (y, rho * last), 0.0, Y)
    m.observe("y", bm.Normal(means, 1), Y)


def decay(m):
    rate = m.prior("rate", bm.LogNormal(0, 0.3))
    path = bm.odeint(lambda y, t: -rate * y, 2.0, np.arange(6.0), method="adaptive")
    m.observe("y", bm.Normal(path, 1), Y)


def sparse_field(m):
    line = sparse.diags_array([np.ones(5), np.ones(5)], offsets=[-1, 1]).tocsr()
    field = m.prior("field", bm.CAR(line, m.prior("alpha", bm.Uniform(0, 0.9))))
    m.observe("y", bm.Normal(line @ field, 1), Y)


def process(m):
    kernel = bm.gp.Matern32(m.prior("length", bm.LogNormal(0, 0.3)))
    m.observe("y", bm.GaussianProcess(kernel, np.arange(6.0), noise=0.3), Y)


def gaps(m):
    y = np.where(Y > 1.5, np.nan, Y)
    m.observe("y", bm.Normal(m.prior("mu", bm.Normal()), 1), y, missing="impute")


def deep(m):
    x = m.prior("x", bm.Normal())
    for _ in range(2 * sys.getrecursionlimit()):
        x = np.sin(x)
    m.observe("y", bm.Normal(x, 1), Y)


def deep_step(m):
    def step(x, _):
        for _ in range(2 * sys.getrecursionlimit()):
            x = np.sin(x)
        return x, None

    last, _ = bm.scan(step, m.prior("x", bm.Normal()), np.arange(2))
    m.observe("y", bm.Normal(last, 1), Y)


@pytest.mark.parametrize(
    "declare", [black_box, recursion, decay, sparse_field, process, gaps, deep, deep_step]
)
def test_a_model_keeps_its_fingerprint_density_and_draws(declare):
    model = bm.model(declare)()
    copy = again(again(model))
    assert copy is not model and copy.fingerprint == model.fingerprint
    draws = model.simulate(2, seed=1)
    assert copy.simulate(2, seed=1).identical(draws)
    point = {name: draws[name].values[0, 0] for name in model.unknowns}
    assert copy.log_density(point) == model.log_density(point) > -np.inf
    assert not copy.observed["y"].data.flags.writeable


def grouped(extra=None):
    @bm.model
    def groups(m, labels, y=None):
        rows = m.index("group", labels) if extra is not False else None
        m.observe("y", bm.Normal(m.prior("a", bm.Normal(0, 9), dims="group")[rows], 0.01), y)

    return groups


def test_a_pickled_model_still_codes_its_labels_as_a_fit_did():
    fit = bm.sample(grouped()(["a", "b", "c"], [1.0, 2.0, 3.0]), draws=500, seed=1)
    predicted = fit.predict(again(again(grouped()(["c", "b"]))), seed=1)["y"]
    np.testing.assert_allclose(predicted.mean(["chain", "draw"]), [3, 2], atol=0.01)


def test_what_only_the_model_function_reads_need_not_pickle():
    model = grouped(threading.Lock())(["c", "b"])
    copy = again(model)
    assert copy.fingerprint == model.fingerprint
    with pytest.raises(bm.ModelError, match=r"did not come through pickling.*lock"):
        copy.aligned({"group": ["a", "b", "c"]})


def test_a_model_function_may_read_the_model_that_it_made():
    made = []
    made.append(grouped(made)(["c", "b"]))
    assert list(again(made[0]).aligned({"group": ["b", "c", "d"]}).coords["group"]) == [*"bcd"]


SCRIPT = """
import functools, pickle, sys
import numba, numpy as np, bayesmc as bm

DATA = np.arange(3.0)

@functools.lru_cache
def weight(power):
    return 2.0**power

@numba.njit
def doubled(x):
    return 2 * x

@np.errstate(divide="ignore")
def logarithm(x):
    return max(np.log(0 * x), -1.0)

class Likelihood:
    @functools.cached_property
    def centre(self):
        return DATA.mean()

    def __call__(self, x):
        return -weight(1) * (x - self.centre) ** 2

class Rayleigh(bm.Distribution):
    parameters = {"scale": bm.supports.positive}
    support = bm.supports.positive

    def __init__(self, scale):
        super().__init__(scale=scale)

    def log_density(self, x):
        return np.log(x / self.scale**2) - 0.5 * (x / self.scale) ** 2

@bm.model
def boxes(m):
    x = m.prior("x", Rayleigh(2.0))
    m.factor("decorated", bm.external(logarithm, x))
    m.factor("own", bm.external(Likelihood(), bm.external(doubled, x)))

@bm.model
def simulated(m):
    x = m.prior("x", bm.Normal())
    m.observe("y", bm.Simulator(lambda rng, x: x + DATA + rng.normal(size=3), x), DATA)

first, second = boxes(), simulated()
sys.stdout.buffer.write(pickle.dumps([
    (first, first.fingerprint, first.log_density({"x": 0.7})),
    (second, second.fingerprint, second.simulate(2, seed=1)),
]))
"""


def test_functions_and_classes_of_a_script_reach_another_process():
    root = Path(bm.__file__).parents[1]
    output = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, cwd=root)
    assert output.returncode == 0, output.stderr.decode()
    (boxes, first, density), (simulated, second, draws) = again(pickle.loads(output.stdout))
    assert boxes.log_density({"x": 0.7}) == density
    assert simulated.simulate(2, seed=1).identical(draws)
    assert (boxes.fingerprint, simulated.fingerprint) == (first, second)


def every_result():
    """Functions made in here travel by value, as those of a notebook do."""

    def results():
        @bm.model
        def line(m, scale=1.0):
            mean = m.prior("mean", bm.Normal(0, scale))
            level = m.prior("level", bm.Normal(mean, 1), shape=6)
            m.observe("y", bm.Normal(level, 1), np.array([0.3, 1.2, 0.8, 1.9, 1.1, 0.6]))

        model = line()
        return {
            "model": model,
            "fit": bm.sample(model, seed=1),
            "laplace": bm.laplace(model, seed=1),
            "estimate": bm.evidence(model, seed=1),
            "comparison": bm.compare({"near": model, "far": line(30.0)}, seed=1),
            "calibration": bm.calibrate(model, simulations=10, draws=9, seed=1),
            "mcem": bm.mcem(model, ["mean"], seed=1),
        }

    return results


def test_every_result_comes_back_from_another_process():
    joblib = pytest.importorskip("joblib")
    work = every_result()
    (there,), here = joblib.Parallel(2)([joblib.delayed(work)()]), work()
    there = again(there)
    assert there["model"].fingerprint == here["model"].fingerprint
    assert there["fit"].predict(seed=1).identical(here["fit"].predict(seed=1))
    np.testing.assert_array_equal(there["laplace"].cov, here["laplace"].cov)
    assert there["estimate"] == here["estimate"]
    assert there["comparison"].equals(here["comparison"])
    assert repr(there["calibration"]) == repr(here["calibration"])
    assert there["mcem"].params == here["mcem"].params
    assert there["mcem"].latent.posterior.equals(here["mcem"].latent.posterior)
