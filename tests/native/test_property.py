"""Native code against the NumPy evaluator, on random programs and at awkward values."""

import itertools

import numpy as np
import pytest

from bayesmc import graph as g
from bayesmc import native
from bayesmc.codegen import engine
from bayesmc.graph import ops
from bayesmc.native.passes import plan
from tests.graph.random_programs import assert_close, random_inputs, run_program


@pytest.fixture(params=["host", "four lanes"])
def cpu(request, monkeypatch):
    """The host, and the code path of a CPU without AVX-512."""
    if request.param == "four lanes":
        if not engine.host_has("avx512f"):
            pytest.skip("this is the host's own path")
        monkeypatch.setattr(engine, "_host", lambda: ("haswell", ""))
    engine.vector_width.cache_clear()
    yield request.param
    engine.vector_width.cache_clear()


def flat(arrays):
    return np.concatenate([np.ravel(array) for array in arrays])


def check_program(seed, derivatives, steps=6):
    values = random_inputs(seed)
    inputs = [g.placeholder(value.shape) for value in values]
    outputs = [g.as_node(output) for output in run_program(seed, inputs, steps=steps)]
    scalar, rng = outputs[-1], np.random.default_rng(seed)
    for _ in range(derivatives):
        gradients = g.gradient(scalar, inputs)
        outputs += gradients
        scalar = sum(np.sum(rng.normal(size=each.shape) * each) for each in gradients)

    free = rng.integers(2, 4)  # the last input may be handed over as data instead
    data = dict(zip(inputs[free:], values[free:], strict=True))
    function, point = native.Function(inputs[:free], outputs, data), flat(values[:free])
    # Nothing that a rejected point leaves in the scratch space may reach the next.
    results = function.batch([point, np.full_like(point, np.nan), point])
    np.testing.assert_array_equal(results[0], results[2])
    expected = g.evaluate(outputs, dict(zip(inputs, values, strict=True)))
    assert_close(function.split(results[0]), expected, 1e-9)
    return function


@pytest.mark.parametrize("seed", range(21))
def test_values_gradients_and_hessian_products(cpu, seed):
    check_program(seed if cpu == "host" else 1000 + seed, derivatives=seed % 3)


@pytest.mark.parametrize("first_seed", range(2000, 2012, 4))
def test_loops_compiled_as_passes(cpu, first_seed, monkeypatch):
    monkeypatch.setattr(plan, "_SHORTEST_PASS", 0)
    monkeypatch.setattr(plan, "_SHORTEST_CHUNK", 2)
    monkeypatch.setattr(plan, "_FEWEST_ROWS", 8)
    monkeypatch.setattr(plan, "_PLAIN_BLOCK", 8)
    monkeypatch.setattr(plan, "block_length", lambda matrices, length: 8)
    functions = [check_program(seed, seed % 3) for seed in range(first_seed, first_seed + 4)]
    assert any(function.worker_offset is not None for function in functions)


ELEMENTWISE = [op for op in vars(ops).values() if isinstance(op, ops.Op) and op.ufunc is not None]
ARITY = {ops.WHERE: 3, ops.TIMES: 2}
EDGES = [0.0, 0.3, 1.0, -1.0, -2.5, 40.0, -700.5, 1e-300, 1e300, np.inf, -np.inf, np.nan]


@pytest.mark.parametrize("op", ELEMENTWISE, ids=repr)
def test_each_operation_at_zeros_infinities_and_nan(op):
    arity = ARITY.get(op, getattr(op.ufunc, "nin", 1))
    points = np.array(list(itertools.product(EDGES, repeat=arity)))
    if op is ops.TRIGAMMA:
        points = points[points[:, 0] != -np.inf]  # where it has no limit
    scalars, vectors = ([g.placeholder(s) for _ in range(arity)] for s in ((), (len(points),)))
    with np.errstate(all="ignore"):
        expected = np.asarray(op.ufunc(*points.T), float)
    one_by_one = native.Function(scalars, [g.elementwise(op, *scalars)]).batch(points)[:, 0]
    together = native.Function(vectors, [g.elementwise(op, *vectors)])(points.T.ravel())
    np.testing.assert_allclose(one_by_one, expected, rtol=1e-12)
    np.testing.assert_allclose(together, expected, rtol=1e-12)


@pytest.mark.parametrize("shape", [(1024, 3), (1031, 9), (2050, 70), (70, 2050), (130, 130)])
def test_a_design_matrix_of_several_blocks(cpu, shape):
    rng = np.random.default_rng(0)
    design, beta, point = (
        rng.normal(size=shape),
        g.placeholder(shape[1:]),
        rng.normal(size=shape[1]),
    )
    total = np.sum(g.log_expit(design @ beta / 10))
    function = native.Function([beta], [total, *g.gradient(total, [beta])])
    eta = design @ point / 10
    expected = [-np.logaddexp(0, -eta).sum(), design.T @ (0.1 / (1 + np.exp(eta)))]
    assert_close(function.split(function(point)), expected, 1e-12)


@pytest.mark.parametrize("size", [1, 2, 5, 9])
def test_a_bad_matrix_is_rejected_wherever_its_fault_lies(size):
    matrix = g.placeholder((size, size))
    outputs = [g.cholesky(matrix), g.solve(matrix, np.ones(size)), g.slogdet(matrix)[1]]
    healthy = (np.eye(size) + 0.1).ravel()
    faults = np.eye(size * size, dtype=bool)
    points = np.vstack([np.where(faults, value, healthy) for value in (np.nan, np.inf, -3.0)])
    points = np.vstack([points, np.zeros(size * size)])
    function = native.Function([matrix], outputs)
    expected = g.evaluate_batch(outputs, {matrix: points.reshape(-1, size, size)})
    for got, wanted in zip(function.split(function.batch(points)), expected, strict=True):
        for a, b in zip(got, wanted, strict=True):
            if np.isfinite(b).all():
                assert_close([a], [b], 1e-12)
            else:
                assert not np.isfinite(a).all()
