"""From a declared model to chains that are ready to run, on the form of it that suits them."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import InferenceError
from ...language import Model
from ...target import Target
from ...target.starts import initial_points
from ...transform import Plan
from ..planning import plan
from .initial import position_at
from .kernel import Kernel
from .propriety import require_proper
from .sampler import Sampler


def plan_for_chains(model: Model, kernel: Kernel | None, transform: bool) -> Plan:
    """A kernel for particular unknowns needs them to stay as they were declared."""
    is_free = kernel is None or (
        kernel.allows_rewriting and set(kernel.names or model.unknowns) == set(model.unknowns)
    )
    return _movable(plan(model, transform if is_free else False, for_chains=True))


def _movable(planned: Plan) -> Plan:
    """Chains need something to move, so not everything may be taken away."""
    if Target.of(planned.model).size:
        return planned
    if (last := planned.gaussian) is not None and last is planned.rewrites[-1]:
        return Plan(planned.declared, (*planned.rewrites[:-1], last.standardised()))
    return Plan(planned.declared)


def outline(planned: Plan) -> dict[str, Any]:
    """What a checkpoint must hold for `replanned` to give positions the same meaning."""
    learnt = None if planned.gaussian is None else planned.gaussian.statistics
    return {"transforms": planned.descriptions, "stand-ins": learnt}


def replanned(model: Model, saved: Mapping[str, Any]) -> Plan:
    """The plan of a run that is resumed. One that recorded none ran the model as written."""
    learnt, descriptions = saved.get("stand-ins"), saved.get("transforms", [])
    planned = plan(
        model,
        bool(descriptions),
        for_chains=True,
        learn=lambda draft: None if learnt is None else draft.finished(learnt),
    )
    if (planned := _movable(planned)).descriptions != descriptions:
        raise InferenceError(
            f"the checkpoint's run {'; '.join(descriptions)}, which is not how this model is "
            "rewritten. It was left untouched; name another file to start afresh."
        )
    return planned


def sampler_for(
    planned: Plan,
    kernel: Kernel | None,
    chains: int,
    warmup: int | None,
    rng: np.random.Generator,
    given: list[dict[str, np.ndarray]] | None = None,
    executor: Any = None,
) -> Sampler:
    """Chains on the planned model, from the declared values `given` or else from afar."""
    target, declared = Target.of(planned.model), Target.of(planned.declared)
    if executor is not None:
        from .relay import TargetOnWorkers

        target = TargetOnWorkers(planned.model, executor, chains)
    if given is None:
        starts = initial_points(target, rng, chains)
    else:
        starts = np.array([position_at(declared, values, rng) for values in given])
        if planned.rewrites:
            starts = target.unconstrain(planned.enter(declared.constrain(starts), (chains,)))
    if target.model.improper:
        require_proper(target, starts[0])
    if kernel is not None and planned.rewrites:
        kernel = copy.copy(kernel)
        kernel.names = ()
    return Sampler(
        target,
        kernel,
        positions=starts,
        rng=rng,
        warmup=warmup,
        improve_starts=given is None,
        is_marginal=planned.gaussian is not None and not planned.gaussian.standard,
    )
