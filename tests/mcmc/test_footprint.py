"""The memory guard counts the warm-up. `benchmarks/memory.py` holds it to the resident peak."""

import tracemalloc

import numpy as np
import pytest

import bayesmc as bm
from bayesmc import memory
from bayesmc.inference.mcmc import footprint, nuts
from bayesmc.inference.mcmc.nuts.tuning import stacked

pytestmark = pytest.mark.filterwarnings("ignore::bayesmc.errors.ReliabilityWarning")


@bm.model
def means(m, n):
    m.observe("y", bm.StudentT(5, m.prior("x", bm.Normal(0, 1), shape=n), 1), np.zeros(n))


@pytest.mark.parametrize(
    ("size", "kernel", "settings"),
    [
        (40_000, None, {}),
        (40_000, bm.Gibbs(bm.NUTS("x")), {}),
        (2000, bm.NUTS(metric="dense"), {}),
        (4000, None, {"chains": 64}),
    ],
)
def test_a_warm_up_that_cannot_fit_is_refused_before_it_begins(monkeypatch, size, kernel, settings):
    monkeypatch.setattr(memory, "total_memory", lambda: 2**28)
    monkeypatch.setattr(nuts.kernel._Update, "start", lambda *_: pytest.fail("it began"))
    with pytest.raises(bm.InferenceError, match=r"Warming up .* GiB"):
        bm.sample(means(size), kernel, draws=5, warmup=100, seed=1, **settings)


@pytest.mark.parametrize("settings", [{"draws": 5}, {"draws": 1000, "chains": 1}])
def test_the_estimate_is_within_twice_what_is_allocated(monkeypatch, settings):
    model, estimates = means(3000), []
    bm.sample(means(3), draws=10, warmup=100, seed=1)  # imports and compiles
    monkeypatch.setattr(footprint, "require_memory", lambda n_bytes, *_: estimates.append(n_bytes))
    tracemalloc.start()
    try:
        bm.sample(model, bm.NUTS(max_depth=2), warmup=100, seed=1, **settings)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 0.5 < max(estimates) / peak < 2


def test_a_ring_gives_its_latest_rows_in_order():
    rows, ring = np.arange(20.0).reshape(10, 2), np.zeros((4, 2))
    for k, row in enumerate(rows):
        ring[k % 4] = row
    np.testing.assert_array_equal(stacked([ring, -ring], slice(7, 10)), [rows[7:], -rows[7:]])
