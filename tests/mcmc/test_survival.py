"""Ctrl-C, checkpoints and SIGKILL."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import bayesmc as bm
from bayesmc.inference.mcmc import threads
from bayesmc.inference.mcmc.sampler import Sampler
from bayesmc.results.checkpoint import Checkpoint
from bayesmc.target import Target
from tests.faults import room_for
from tests.mcmc import harness as h

pytestmark = pytest.mark.filterwarnings("ignore::bayesmc.errors.ReliabilityWarning")


@bm.model
def everything(m, y=1.0):
    centres = [m.prior(name, bm.Normal(0, 1), shape=2) for name in "abcdefghij"]
    n = m.prior("n", bm.Poisson(3.0), shape=2)
    k = m.prior("k", bm.Poisson(3.0))
    on = m.prior("on", bm.Bernoulli(0.5))
    m.observe("y", bm.Normal(sum(centres) + n + k + on, 3), [y, 2.0])


def jitter(rng, values):
    return values["h"] + rng.normal(size=2)


def redraw_on(rng, values):
    return rng.integers(2, dtype=np.int32)  # leaves half a word inside the generator


def every_kernel():
    return bm.Gibbs(
        *(bm.NUTS("a", "j"), bm.RandomWalk("b", "n"), bm.AdaptiveMetropolis("c", freeze=False)),
        *(bm.Independent("d"), bm.Langevin("e"), bm.Slice("f", "k"), bm.Conjugate("g")),
        bm.Metropolis("h", proposal=jitter),
        bm.Metropolis("on", proposal=redraw_on),
        bm.Independent("i", proposal=bm.Normal(0, 2)),
        bm.Enumerate("on"),
    )


def assert_same(fit, other):
    assert fit.posterior.equals(other.posterior)
    assert fit.sample_stats.equals(other.sample_stats)


@pytest.mark.parametrize("sweeps", [1, 15, 37, 100, 101, 130])
def test_a_snapshot_at_any_sweep_holds_all_of_every_kernels_state(sweeps):
    target = Target.of(everything())

    def sampler():
        positions, rng = np.ones((2, target.size)), np.random.default_rng(0)
        sampler = Sampler(target, every_kernel(), positions=positions, rng=rng, warmup=100)
        return sampler, sampler.reserve(20, thin=3)

    (first, stop), (second, _) = sampler(), sampler()
    first.run_to(sweeps)
    second.restore({name: array.copy() for name, array in first.snapshot().items()})
    first.run_to(stop)
    second.run_to(stop)
    np.testing.assert_array_equal(first.draws, second.draws)
    np.testing.assert_equal(first.stats, second.stats)


def long_run(path, **settings):
    return bm.sample(h.mixed(0)[0], thin=40, seed=3, transform=False, checkpoint=path, **settings)


def run_until_killed(path):
    """Save at every tick, so that the kill is likely to land in the middle of a write."""
    threads._TICK_SECONDS = 0.002
    Checkpoint.due = lambda self: True
    long_run(path)


def test_a_run_that_is_killed_twice_resumes_to_the_same_draws(tmp_path):
    path = tmp_path / "run.nc"
    script = f"from tests.mcmc.test_survival import *; run_until_killed({str(path)!r})"
    for writes in (1, 3):
        child = subprocess.Popen([sys.executable, "-c", script], cwd=Path(__file__).parents[2])
        seen = set()
        while len(seen) < writes and child.poll() is None:
            if path.exists():
                seen.add(path.stat().st_mtime_ns)
            time.sleep(0.001)
        child.kill()
        assert child.wait() == -signal.SIGKILL
    left = path.read_bytes()
    assert_same(long_run(path), long_run(None))
    assert path.read_bytes() != left


def press_ctrl_c_at(call, then=lambda: None):
    """A proposal that raises SIGINT, as the keyboard would, the `call`th time it is used."""

    def proposal(rng, values):
        nonlocal call
        call -= 1
        if call == 0:
            os.kill(os.getpid(), signal.SIGINT)
            then()
        return values["x"] + rng.normal()

    return proposal


@bm.model
def standard(m):
    m.prior("x", bm.Normal(0, 1))


@pytest.mark.parametrize("seed", [0, None])
def test_ctrl_c_keeps_the_draws_and_the_run_can_go_on(tmp_path, seed):
    def run(call, path):
        kernel = bm.Metropolis(proposal=press_ctrl_c_at(call))
        return bm.sample(
            standard(), kernel, draws=4000, warmup=10, chains=1, seed=seed, checkpoint=path
        )

    with pytest.warns(bm.ReliabilityWarning, match="interrupted after .* resume"):
        cut = run(500, tmp_path / "run.nc")
    n = cut.posterior.sizes["draw"]
    assert cut.interrupted
    assert 490 <= n < 4000
    resumed = run(0, tmp_path / "run.nc")
    assert not resumed.interrupted
    np.testing.assert_array_equal(resumed.posterior["x"][:, :n], cut.posterior["x"])
    if seed is not None:
        assert_same(resumed, run(0, None))


def test_ctrl_c_does_not_wait_for_a_function_that_hangs():
    released = threading.Event()
    kernel = bm.Metropolis(proposal=press_ctrl_c_at(100, then=released.wait))
    try:
        fit = bm.sample(standard(), kernel, warmup=0, chains=1, seed=0)
    finally:
        released.set()
    assert fit.interrupted
    assert fit.posterior.sizes["draw"] == 99


def test_ctrl_c_in_a_compiled_warm_up_gives_a_fit_with_no_draws(monkeypatch):
    wait = threads.Crew._wait

    def interrupted(self, seconds):
        monkeypatch.setattr(threads.Crew, "_wait", wait)
        raise KeyboardInterrupt

    monkeypatch.setattr(threads.Crew, "_wait", interrupted)
    fit = bm.sample(standard(), bm.RandomWalk(), warmup=10**15, seed=0)
    assert fit.interrupted
    assert fit.posterior.sizes["draw"] == 0
    assert "interrupted" in repr(fit)


def test_ctrl_c_during_set_up_gives_a_fit_with_no_draws(tmp_path):
    @bm.model
    def model(m):
        x = m.prior("x", bm.Normal(0, 1), shape=2)
        m.deterministic("twice", 2 * x)
        m.factor("slow", bm.external(lambda x: signal.raise_signal(signal.SIGINT) or 0.0, x))

    bm.sample(model(), seed=0).save(tmp_path / "fit.nc", log_likelihood=False)
    fit = bm.load(tmp_path / "fit.nc")
    assert fit.interrupted
    assert fit.posterior["twice"].shape == (4, 0, 2)
    assert "before it began" in repr(fit)


def test_ctrl_c_during_the_diagnostics_keeps_every_draw(monkeypatch):
    monkeypatch.setattr(
        bm.Fit, "convergence_doubts", lambda fit, exempt: signal.raise_signal(signal.SIGINT)
    )
    fit = bm.sample(standard(), seed=0)
    assert fit.posterior.sizes["draw"] == 1000
    assert "not checked" in fit.warnings[0]


SETTINGS = {"model": everything(), "kernel": bm.Slice(), "draws": 5, "warmup": 5, "seed": 1}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("checkpoints") / "run.nc"
    with pytest.warns(bm.ReliabilityWarning):
        return path, bm.sample(**SETTINGS, checkpoint=path)


def test_a_finished_checkpoint_gives_its_fit_again(finished):
    path, fit = finished
    assert_same(bm.sample(**SETTINGS, checkpoint=path), fit)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"model": everything(1.5)}, "another model or data"),
        ({"model": standard()}, "another model or data"),
        ({"kernel": bm.RandomWalk()}, "kernel was"),
        ({"kernel": None}, "kernel was"),
        ({"draws": 6}, "draws was 5 and is now 6"),
        ({"warmup": 6}, "warmup was"),
        ({"chains": 3}, "chains was"),
        ({"thin": 2}, "thin was"),
        ({"keep": "a"}, "keep was"),
        ({"init": {"k": 1}}, "init was"),
        ({"seed": 2}, "seed was"),
    ],
)
def test_another_runs_checkpoint_is_refused_and_left_alone(finished, change, named):
    path, _ = finished
    before = path.read_bytes()
    with pytest.raises(bm.InferenceError, match=f"run.nc.*{named}"):
        bm.sample(**SETTINGS | change, checkpoint=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b"my notes"])
def test_a_damaged_checkpoint_is_refused_and_left_alone(finished, tmp_path, damage):
    path, content = tmp_path / "damaged.nc", damage(finished[0].read_bytes())
    path.write_bytes(content)
    with pytest.raises(bm.InferenceError, match=r"damaged\.nc"):
        bm.sample(**SETTINGS, checkpoint=path)
    assert path.read_bytes() == content


def test_data_that_change_behind_a_black_box_are_refused(tmp_path):
    data = np.zeros(3)

    @bm.model
    def model(m):
        x = m.prior("x", bm.Normal(0, 1))
        m.factor("fit", bm.external(lambda x: -np.sum((data - x) ** 2), x))

    settings = SETTINGS | {"model": model(), "checkpoint": tmp_path / "run.nc"}
    bm.sample(**settings)
    data[1] = 5.0
    with pytest.raises(bm.InferenceError, match="another model or data"):
        bm.sample(**settings)


def test_kernels_with_other_settings_have_other_identities():
    kernels = [
        *(bm.RandomWalk(cov=np.append(np.ones(2000), last)) for last in (1, 2)),
        *(bm.Independent(proposal=bm.Normal(0, scale)) for scale in (1, 2)),
        *(bm.Gibbs(bm.Conditional("h", draw=draw)) for draw in (jitter, redraw_on)),
    ]
    with np.printoptions(threshold=10**6):
        assert len({repr(kernel.identity()) for kernel in kernels}) == len(kernels)


def test_a_checkpoint_that_cannot_be_written_is_refused_before_any_work(tmp_path, monkeypatch):
    monkeypatch.setattr(Sampler, "__init__", lambda *args, **kwargs: pytest.fail("it began"))
    with pytest.raises(OSError, match=r"run\.nc"), room_for(0):
        bm.sample(standard(), checkpoint=tmp_path / "run.nc")
    assert not list(tmp_path.iterdir())


def test_a_disk_that_fills_during_the_run_gives_one_warning_and_every_draw(tmp_path, monkeypatch):
    whole, path = bm.sample(standard(), draws=5000, seed=0), tmp_path / "run.nc"
    monkeypatch.setattr(Checkpoint, "due", lambda self: True)
    with pytest.warns(bm.ReliabilityWarning) as caught, room_for(1_000_000):
        fit = bm.sample(standard(), draws=5000, seed=0, checkpoint=path)
    assert (
        [w.message.kind for w in caught] == [d.kind for d in fit.warnings] == ["checkpoint_failed"]
    )
    assert_same(fit, whole)
    assert_same(bm.sample(standard(), draws=5000, seed=0, checkpoint=path), whole)


def test_a_finished_checkpoint_gives_its_fit_where_nothing_can_be_written(finished):
    path, fit = finished
    with room_for(0):
        again = bm.sample(**SETTINGS, checkpoint=path)
    assert_same(again, fit)
