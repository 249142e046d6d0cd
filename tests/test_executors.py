"""`executor=`: the same result from any workers, and nothing lost that could be kept."""

import contextlib
import multiprocessing
import os
import signal
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import bayesmc as bm
from bayesmc.inference import workers
from bayesmc.inference.mcmc import relay, threads
from tests.mcmc.test_survival import assert_same, every_kernel, everything

pytestmark = pytest.mark.filterwarnings("ignore:(?!On a worker):bayesmc.errors.ReliabilityWarning")
Y = np.array([0.3, 1.2, 0.8, 1.9, 1.1, 0.6])
CENTRE = 1.0


def pull(x):
    return -((x - CENTRE) ** 2)


def boxed(on_call=lambda: None, scale=1.0, with_gradient=False):
    """Made inside a function, so that it travels by value."""

    def log_likelihood(x):
        on_call()
        return -0.5 * np.sum((x - 1) ** 2)

    @bm.model
    def model(m):
        x = m.prior("x", bm.Normal(0, scale), shape=2)
        grad = (lambda x: 1 - x) if with_gradient else None
        m.deterministic("total", x.sum())
        m.factor("data", bm.external(log_likelihood, x, grad=grad))

    return model()


@bm.model
def groups(m, y=Y):
    spread = m.prior("spread", bm.HalfNormal(1))
    effect = m.prior("effect", bm.Normal(0, spread), shape=3)
    m.observe("y", bm.Normal(effect[np.arange(6) // 2], 1), y)


@bm.model
def level(m, scale=1.0):
    m.observe("y", bm.Normal(m.prior("mu", bm.Normal(0, scale)), 1), Y)


def spawned(n):
    return ProcessPoolExecutor(n, multiprocessing.get_context("spawn"))


@pytest.fixture(scope="module")
def pool():
    with spawned(2) as executor:
        yield executor


@pytest.fixture
def short_legs(monkeypatch):
    monkeypatch.setattr(relay, "_LEG_SECONDS", 0.002)
    monkeypatch.setattr(relay, "_WORK_PER_COPY", 0)
    monkeypatch.setattr(relay, "_LEG_VALUES", 200)
    monkeypatch.setattr(relay, "_SHARE_SECONDS", 1e-6)
    monkeypatch.setattr(relay._Pool, "is_ready", True)
    monkeypatch.setattr(threads, "_TICK_SECONDS", 0.002)


class Counting(Executor):
    """Runs each task at once, and fails with `error` from the task numbered `limit`."""

    def __init__(self, limit=None, error=KeyboardInterrupt):
        self.tasks, self.limit, self.error = 0, limit, error

    def submit(self, function, *args):
        self.tasks += 1
        if self.limit is not None and self.tasks > self.limit:
            raise self.error
        future = Future()
        future.set_result(function(*args))
        return future


RUNS = {
    "every kernel": lambda: (everything(), every_kernel(), {"thin": 3}),
    "rewritten": lambda: (groups(), None, {}),
    "black box": lambda: (boxed(), None, {"keep": "total"}),
    "with a gradient": lambda: (boxed(with_gradient=True), None, {"thin": 2}),
    "from given starts": lambda: (boxed(), bm.RandomWalk(), {"init": {"x": [0.0, 2.0]}}),
}


@pytest.mark.parametrize("run", RUNS)
def test_chains_give_the_same_draws_on_any_workers(run, pool, short_legs):
    model, kernel, settings = RUNS[run]()
    settings |= {"draws": 50, "warmup": 100, "chains": 3, "seed": 1}
    alone = bm.sample(model, kernel, **settings)
    with ThreadPoolExecutor(3) as on_threads:
        for executor in (pool, on_threads):
            spread = bm.sample(model, kernel, executor=executor, **settings)
            assert_same(spread, alone)
            assert spread.warnings == alone.warnings


def test_workers_do_the_calls_and_none_twice(pool, tmp_path, monkeypatch):
    def note():
        with open(tmp_path / str(os.getpid()), "a") as file:
            file.write(".")

    monkeypatch.setattr(relay, "_SHARE_SECONDS", 1e-7)
    monkeypatch.setattr(relay._Pool, "is_ready", True)
    mine, settings = tmp_path / str(os.getpid()), {"draws": 40, "warmup": 40, "seed": 1}
    bm.sample(boxed(note), bm.RandomWalk(), **settings)
    alone = mine.stat().st_size
    mine.unlink()
    bm.sample(boxed(note), bm.RandomWalk(), executor=pool, **settings)
    assert sum(file.stat().st_size for file in tmp_path.iterdir()) == alone
    assert mine.stat().st_size < alone / 20


def test_a_large_job_goes_only_to_workers_that_lack_it(pool, short_legs, monkeypatch):
    monkeypatch.setattr(workers, "_ALWAYS_SENT", 0)
    carried, submit = [], pool.submit
    monkeypatch.setattr(pool, "submit", lambda f, task: carried.append(task.job) or submit(f, task))
    assert_same(bm.sample(level(), seed=1, executor=pool), bm.sample(level(), seed=1))
    assert 0 < sum(job is not None for job in carried) < len(carried) / 4


def test_failed_solves_on_workers_are_counted_once(pool, short_legs):
    @bm.model
    def blowing_up(m):
        rate = m.prior("rate", bm.HalfNormal(1))
        path = bm.odeint(lambda y, t: rate * y**2, 1.0, np.array([0, 1.0]), method="adaptive")
        m.observe("y", bm.Normal(1 / path, 3), np.ones(2))

    with ThreadPoolExecutor(2) as on_threads:
        fits = [
            bm.sample(blowing_up(), bm.Slice(), draws=50, warmup=50, seed=1, executor=executor)
            for executor in (None, pool, on_threads)
        ]
    alone, *others = ([d for d in fit.warnings if d.kind == "solver_failed"] for fit in fits)
    assert alone and others == [alone, alone]


def test_comparisons_and_calibrations_are_the_same_on_any_workers(pool):
    known = bm.Estimate(-20.0, 0.01)
    models = {"level": level(), "known": known, "groups": groups(), "wide": level(9.0)}
    table = bm.compare(models, stderr=0.05, seed=1)
    calls = [
        {"model": groups(None)},
        {"model": level(), "method": lambda m, seed: bm.laplace(m, seed=seed)},
    ]
    ranks = [bm.calibrate(**call, simulations=12, draws=9, seed=1).ranks for call in calls]
    with ThreadPoolExecutor(2) as on_threads:
        for executor in (pool, on_threads):
            again = bm.compare(models, stderr=0.05, seed=1, executor=executor)
            pd.testing.assert_frame_equal(again, table, check_exact=True)
            for call, alone in zip(calls, ranks, strict=True):
                spread = bm.calibrate(**call, simulations=12, draws=9, seed=1, executor=executor)
                assert spread.ranks.equals(alone)


def test_a_users_error_comes_back_and_the_pool_lives_on(pool):
    class OddError(Exception):
        def __init__(self, code, text):
            super().__init__(f"{text} ({code})")

    parent = os.getpid()

    def failing(error):
        def on_call():
            if os.getpid() != parent:
                raise error()

        return boxed(on_call)

    with pytest.raises(ZeroDivisionError, match="in log_likelihood"):
        bm.sample(failing(ZeroDivisionError), executor=pool)
    with pytest.raises(bm.InferenceError, match=r"OddError: no luck \(7\)"):
        bm.sample(failing(lambda: OddError(7, "no luck")), executor=pool)
    lock = threading.Lock()
    with pytest.raises(bm.InferenceError, match=r"cannot be sent to the workers.*lock"):
        bm.sample(boxed(lambda: lock), executor=pool)
    assert pool.submit(abs, -1).result() == 1


def test_a_module_that_workers_lack_is_named(pool, tmp_path, monkeypatch):
    pool.submit(abs, 1), pool.submit(abs, 1).result()
    (tmp_path / "only_here.py").write_text("def nothing(): pass")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(bm.InferenceError, match=r"only_here.*able to import"):
        bm.sample(boxed(__import__("only_here").nothing), executor=pool)


def test_a_module_that_workers_see_otherwise_is_a_doubt(pool, monkeypatch):
    model = bm.model(lambda m: m.factor("f", bm.external(pull, m.prior("x", bm.Normal()))))()
    bm.compare({"one": model}, method="laplace", executor=pool)
    monkeypatch.setitem(globals(), "CENTRE", 2.0)
    with pytest.warns(bm.ReliabilityWarning, match="pull has other code or reads other values"):
        bm.sample(model, draws=20, warmup=20, executor=pool)


@pytest.mark.parametrize("executor", [4, "processes", ProcessPoolExecutor])
def test_what_is_no_executor_is_refused(executor):
    for call in (bm.sample, bm.calibrate, lambda model, **more: bm.compare({1: model}, **more)):
        with pytest.raises(TypeError, match=r"executor must be a concurrent\.futures executor"):
            call(level(), executor=executor)


def test_ctrl_c_keeps_the_draws_and_the_checkpoint_goes_on_anywhere(tmp_path, short_legs):
    settings, counting = {"draws": 200, "seed": 1}, Counting()
    whole = bm.sample(level(), executor=counting, **settings)
    settings["checkpoint"] = tmp_path / "run.nc"
    cut = bm.sample(level(), executor=Counting(counting.tasks - 12), **settings)
    assert cut.interrupted and 0 < cut.shape[1] < 200
    assert cut.posterior.equals(whole.posterior.isel(draw=slice(cut.shape[1])))
    assert_same(bm.sample(level(), **settings), whole)


def test_a_broken_pool_is_an_error_that_holds_the_draws_so_far(tmp_path, short_legs):
    parent, calls = os.getpid(), []

    def die():
        calls.append(None)
        if os.getpid() != parent and len(calls) == 4000:
            os.kill(os.getpid(), signal.SIGKILL)

    settings = {"draws": 600, "warmup": 30, "chains": 2, "seed": 1}
    model = boxed(die)
    whole = bm.sample(model, **settings)
    calls.clear()
    settings["checkpoint"] = tmp_path / "run.nc"
    with spawned(1) as doomed:
        with pytest.raises(bm.InferenceError, match=r"killed.*Repeat the call") as caught:
            bm.sample(model, executor=doomed, **settings)
        with pytest.raises(bm.InferenceError, match="executor stopped working"):
            bm.compare({"level": level()}, executor=doomed)
    cut = caught.value.partial
    assert cut.interrupted and cut.shape[1] > 100
    assert cut.posterior.equals(whole.posterior.isel(draw=slice(cut.shape[1])))
    assert_same(bm.sample(model, executor=Counting(), **settings), whole)


def test_finished_models_and_refits_outlive_the_executor():
    models = {scale: level(scale) for scale in (1.0, 2.0, 3.0)}
    with pytest.raises(bm.InferenceError, match=r"stopped working.*finished 3\.0") as caught:
        bm.compare(models, seed=1, executor=Counting(2, RuntimeError))
    whole = bm.compare(models, seed=1)
    assert caught.value.partial["log_evidence"].equals(whole["log_evidence"].drop(3.0))
    settings = {"simulations": 15, "draws": 9, "seed": 1}
    with pytest.raises(bm.InferenceError, match=r"stopped working.*after 12") as caught:
        bm.calibrate(level(), executor=Counting(12, RuntimeError), **settings)
    assert caught.value.partial.ranks.equals(bm.calibrate(level(), **settings).ranks[:12])


@pytest.mark.parametrize("executor", [None, Counting()])
def test_ctrl_c_in_a_comparison_keeps_the_models_that_were_finished(executor):
    def press():
        raise KeyboardInterrupt

    models = {"narrow": boxed(), "wide": boxed(scale=3.0), "cut": boxed(press), "last": boxed()}
    settings = {"method": "laplace", "seed": 1, "executor": executor}
    with pytest.warns(bm.ReliabilityWarning, match="before it had finished 'cut', 'last'"):
        table = bm.compare(models, prior=[1, 2, 3, 4], **settings)
    # Each entry has the evidence √(2π) N(1; 0, 1 + scale²).
    weights = [w * np.exp(-1 / (1 + s**2)) / (1 + s**2) for w, s in [(1, 1), (2, 3)]]
    np.testing.assert_allclose(table["probability"], weights / np.sum(weights), atol=1e-4)
    with pytest.raises(KeyboardInterrupt):
        bm.compare({"cut": boxed(press), "last": boxed()}, **settings)


def test_a_dask_cluster_that_loses_workers_gives_the_same_results(tmp_path):
    distributed = pytest.importorskip("distributed")
    parent, calls = os.getpid(), []

    def dying(name):
        def die_once():
            calls.append(None)
            if os.getpid() != parent and len(calls) % 500 == 0:
                with contextlib.suppress(FileExistsError):
                    open(tmp_path / name, "x").close()
                    os.kill(os.getpid(), signal.SIGKILL)

        return boxed(die_once)

    runs = [
        lambda **on: bm.sample(dying("chain"), draws=60, warmup=60, **on).posterior,
        lambda **on: bm.compare({"a": dying("model"), "b": boxed(scale=2.0)}, stderr=0.1, **on),
        lambda **on: bm.calibrate(level(), simulations=10, draws=9, transform=False, **on).ranks,
    ]
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=2, **local)
    with cluster, distributed.Client(cluster) as client:
        for run in runs:
            assert run(seed=1, executor=client).equals(run(seed=1))
    assert {file.name for file in tmp_path.iterdir()} == {"chain", "model"}
