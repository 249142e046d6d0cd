"""Checks, at posterior draws, of what a model approximates: ODE solutions and bases."""

from collections.abc import Mapping

import numpy as np

from .. import graph as g
from ..distributions.gp.process import GaussianProcess
from ..doubts import Doubt
from ..graph.loops import Solver
from ..graph.ode import solvers_in, with_halved_steps
from ..text import first_few
from .model import Model
from .processes import process_of

Draws = Mapping[str, np.ndarray]

CHECKED_DRAWS = 32
# An error in the log likelihood with this spread over the draws moves a posterior mean by at most
# about as many standard deviations. One that is level moves only the evidence.
_SPREAD_OF_ERROR, _LEVEL_ERROR = 0.1, 0.5
# Shares of a kernel's variance, averaged over the points. They are judgements.
_LOST_TO_SIZE, _LOST_TO_BOUNDARY, _CHECKED_POINTS = 0.02, 0.1, 100
_MOST_WIDENED = 100_000


def solvers(model: Model) -> dict[Solver, list[str]]:
    """Each solver in the model, with the variables whose terms or simulators read it."""
    if Solver not in model.cache:
        found = model.cache[Solver] = {}
        reads = {name: [term] for name, term in model.terms.items()}
        reads |= {name: model.variables[name].parameters for name in model.simulators}
        if any(solvers_in([node for nodes in reads.values() for node in nodes])):
            for name, nodes in reads.items():
                for solver in solvers_in(nodes):
                    found.setdefault(solver, []).append(name)
    return model.cache[Solver]


def _bases(model: Model) -> dict[str, GaussianProcess]:
    processes = {name: process_of(v) for name, v in model.variables.items()}
    return {name: p for name, p in processes.items() if p is not None and p.basis is not None}


def _on_fixed_steps(model: Model) -> list[str]:
    fixed = (names for solver, names in solvers(model).items() if not solver.max_steps)
    return list(dict.fromkeys(name for names in fixed for name in names))


def has_approximations(model: Model) -> bool:
    return bool(_on_fixed_steps(model) or _bases(model))


def approximation_doubts(model: Model, draws: Draws) -> list[Doubt]:
    names = _on_fixed_steps(model)
    doubts = _step_doubts(model, draws, [name for name in names if name in model.terms])
    for name in names:
        doubts += [] if name in model.terms else _simulator_doubts(model, draws, name)
    for name, process in _bases(model).items():
        doubts += _basis_doubts(model, draws, name, process)
    return doubts


def _step_doubts(model: Model, draws: Draws, names: list[str]) -> list[Doubt]:
    if not names:
        return []
    total = sum((g.reduce_sum(model.terms[name]) for name in names), start=g.as_node(0.0))
    (change,) = model.evaluate([with_halved_steps([total])[0] - total], draws)
    with np.errstate(invalid="ignore"):
        if change.std() <= _SPREAD_OF_ERROR and abs(change.mean()) <= _LEVEL_ERROR:
            return []
    by = f"{change.min():.3g} to {change.max():.3g}"
    return [_coarse(f"the log density of {first_few(names, 8)} by {by}", names)]


def _simulator_doubts(model: Model, draws: Draws, name: str) -> list[Doubt]:
    """With no density to move, the error in what it is given is set against their spread."""
    given = [node for node in model.variables[name].parameters if any(solvers_in([node]))]
    both = model.evaluate([*given, *with_halved_steps(given)], draws)
    errors = [
        np.sqrt(np.sum(np.mean((fine - coarse) ** 2, axis=0)) / np.sum(coarse.var(axis=0)))
        for coarse, fine in zip(both, both[len(given) :], strict=False)
        if not np.allclose(coarse, fine, rtol=1e-9, atol=0)
    ]
    if np.max(errors, initial=0) <= _SPREAD_OF_ERROR:
        return []
    by = f"{np.max(errors):.2g} standard deviations"
    return [_coarse(f"what the simulator of {name!r} is given by {by}", [name])]


def _coarse(what: str, names: list[str]) -> Doubt:
    message = (
        f"The steps of bm.odeint are too long: halving them changes {what} at posterior draws, "
        'so the result depends on the error of the solver. Use method="adaptive", or raise '
        "substeps."
    )
    return Doubt("coarse_steps", message, names)


def _basis_doubts(model: Model, draws: Draws, name: str, process: GaussianProcess) -> list[Doubt]:
    assert process.basis is not None
    kernel, basis = process.kernel, process.basis
    # A wider box with as many functions to the unit restores only what the boundary has cost.
    # With many inputs it would be too large, and the basis is then sure to be coarse anyway.
    wider = basis._replace(widening=3 if np.prod(3.0 * basis.sizes) <= _MOST_WIDENED else 1)
    x, held = process.x[:: -(-len(process.x) // _CHECKED_POINTS)], []
    for each in (basis, wider):
        functions, sd = kernel.features(x, each)
        held.append(np.sum(np.sum(functions**2, axis=0) * sd**2) / np.sum(kernel.variances(x)))
    own, widened = (np.median(share) for share in model.evaluate(held, draws))
    if widened - own > _LOST_TO_BOUNDARY:
        cause, cure = "The box of the basis is too narrow", "Raise boundary=, and basis= with it"
    elif 1 - widened > _LOST_TO_SIZE:
        cause, cure = "The basis is too small", "Raise basis="
    else:
        return []
    message = (
        f"{cause} for the fitted length of {name!r}: it leaves out {1 - own:.0%} of the variance "
        f"of the kernel. {cure}, or use the exact process."
    )
    return [Doubt("small_basis", message, [name])]


def failure_counts(model: Model) -> dict[Solver, np.ndarray]:
    return {solver: solver.failures.copy() for solver in solvers(model) if solver.max_steps}


def failure_doubts(model: Model, before: Mapping[Solver, np.ndarray]) -> list[Doubt]:
    """The solves that have failed since the counts were as `before`."""
    return [
        Doubt(
            "solver_failed",
            f"The solver of bm.odeint behind {first_few(solvers(model)[solver], 8)} "
            f"failed at {n:,} points, which were rejected, so part of the posterior may be "
            f"cut off. It {solver.describe(cause)}.",
            solvers(model)[solver],
        )
        for solver, counts in before.items()
        for cause, n in enumerate((solver.failures - counts).tolist())
        if n
    ]
