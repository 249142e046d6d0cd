"""What a fit says about the solver of its differential equation."""

from functools import partial

import numpy as np
import pytest

import bayesmc as bm

TIMES = np.arange(5.0)


@bm.model
def decay(m, **solver):
    rate = m.prior("rate", bm.Uniform(1, 2.5))
    y = bm.odeint(lambda y, t: -rate * y, 1.0, TIMES, **solver)
    m.observe("y", bm.Normal(y, 0.01), np.exp(-1.5 * TIMES))


def mcem(model, seed):
    return bm.mcem(model, "rate", seed=seed)


def abc(model, seed):
    return bm.abc(model, particles=200, epsilon=0.03, seed=seed)


smc = partial(bm.smc, particles=2048)


@pytest.mark.parametrize(
    "method", [bm.sample, bm.laplace, bm.importance, bm.evidence, smc, mcem, abc]
)
def test_coarse_steps_warn_and_fine_ones_do_not(method):
    with pytest.warns(bm.ReliabilityWarning) as caught:
        method(decay(substeps=1), seed=1)
    assert ("coarse_steps", ("y",)) in [(w.message.kind, w.message.variables) for w in caught]
    assert not method(decay(substeps=8), seed=1).warnings


def test_coarse_steps_behind_a_simulator_warn():
    @bm.model
    def simulated(m, substeps):
        rate = m.prior("rate", bm.Uniform(1, 2.5))
        y = bm.odeint(lambda y, t: -rate * y, 1.0, TIMES, substeps=substeps)
        noisy = bm.Simulator(lambda rng, y: rng.normal(y, 0.01), y)
        m.observe("y", noisy, np.exp(-1.5 * TIMES))

    with pytest.warns(bm.ReliabilityWarning) as caught:
        abc(simulated(1), seed=1)
    assert any("what the simulator of 'y' is given" in str(w.message) for w in caught)
    assert not abc(simulated(8), seed=1).warnings


@bm.model
def explosion(m, z=0.5):
    rate = m.prior("rate", bm.Uniform(0, 1.5))
    y = bm.odeint(lambda y, t: rate * y**2, 1.0, [0, 1], method="adaptive")
    m.observe("z", bm.Normal(1 / y[1], 5), z)


@pytest.mark.parametrize("method", [bm.sample, bm.importance, bm.evidence])
def test_failed_solves_are_rejected_counted_and_named(method):
    with pytest.warns(bm.ReliabilityWarning) as caught:
        result = method(explosion(), seed=1)
    assert method is bm.evidence or result.posterior["rate"].max() < 1.001
    assert any(w.message.kind == "solver_failed" and "blows up" in str(w.message) for w in caught)
    assert not method(decay(method="adaptive"), seed=1).warnings


def test_a_maximum_against_failed_solves_names_them():
    with pytest.warns(bm.ReliabilityWarning) as caught:
        mcem(explosion(-3.0), seed=1)
    assert "solver_failed" in [w.message.kind for w in caught]
