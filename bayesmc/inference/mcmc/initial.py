"""Starting positions from the values that the user gives."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ... import graph as g
from ...errors import InferenceError, ModelError
from ...language.values import by_label
from ...target import Target
from ...target.starts import initial_points

Init = Mapping[str, Any] | Sequence[Mapping[str, Any]]

_COMPLETIONS = 16  # random values tried for the unknowns that the user leaves out


def values_by_chain(target: Target, init: Init, chains: int) -> list[dict[str, np.ndarray]]:
    """`init`, checked, as natural-scale arrays for each chain."""
    dataset: Any = init
    if isinstance(init, Mapping) and any("chain" in _dims(value) for value in init.values()):
        count = max(value.sizes["chain"] for value in dataset.values() if "chain" in _dims(value))
        init = [{k: _of_chain(v, c) for k, v in dataset.items()} for c in range(count)]
        init = init[0] if count == 1 else init
    if isinstance(init, Mapping):
        return [_checked(target, init)] * chains
    if not isinstance(init, Sequence) or not all(isinstance(values, Mapping) for values in init):
        raise TypeError(
            f"init must be a dict from unknowns to values, or a list of one such dict for each "
            f"chain, not {type(init).__name__}"
        )
    if len(init) != chains:
        raise ValueError(f"init has values for {len(init)} chains, but chains is {chains}")
    return [_checked(target, values) for values in init]


def _dims(value: Any) -> tuple[str, ...]:
    return tuple(value.dims) if hasattr(type(value), "isel") else ()


def _of_chain(value: Any, chain: int) -> Any:
    return value.isel(chain=chain) if "chain" in _dims(value) else value


def position_at(
    target: Target, given: Mapping[str, np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    """A position with these values, and random ones for the other unknowns."""
    model = target.model
    rows = np.zeros((1, target.size)) if len(given) == len(model.unknowns) else _random(target, rng)
    with np.errstate(all="ignore"):
        for name, value in given.items():  # as declared, since bounds depend on earlier unknowns
            unknown, entries = model.unknowns[name], target.slices[name]
            values = {**target.constrain(rows), name: value[None]}
            rows[:, entries] = target.unconstrain(values)[:, entries]
            contained = g.as_node(np.all(unknown.dist.support.contains(unknown.node)))
            (inside,) = model.evaluate([contained], values)
            rows = rows[(inside == 1) & np.isfinite(rows).all(axis=1)]
            if not len(rows):
                raise ModelError(
                    f"init puts {name!r} at {value}, which is outside its support or on its "
                    f"edge: it must be {unknown.dist.support}"
                )
    densities = target.density.batch(rows)[:, 0]
    if np.isfinite(densities).any():
        return rows[np.argmax(np.isfinite(densities))]
    terms = zip(target.terms, target.evaluate(list(target.terms.values()), rows[:1]), strict=True)
    faults = ", ".join(repr(name) for name, term in terms if not np.isfinite(term).all())
    raise InferenceError(
        f"the density at init is not finite, because of the term of {faults or 'every variable'}. "
        "Give values that the model and the data allow, or leave init out."
    )


def _random(target: Target, rng: np.random.Generator) -> np.ndarray:
    try:
        return initial_points(target, rng, _COMPLETIONS)
    except InferenceError:  # which is perhaps why the user gave values
        rows = rng.uniform(-2, 2, (_COMPLETIONS, target.size))
        rows[:, target.n_continuous :] = np.floor(np.abs(rows[:, target.n_continuous :]))
        return rows


def _checked(target: Target, values: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """A draw also holds what follows from the unknowns, which is passed over."""
    model, unknowns = target.model, target.model.unknowns
    for name in values:
        if name not in unknowns and (name not in model.variables or not unknowns.keys() & values):
            raise ModelError(
                f"init names {name!r}, which is not one of the unknowns: "
                f"{', '.join(map(repr, unknowns))}"
            )
    arrays = {}
    for name, unknown in unknowns.items():
        if name in values:
            if "draw" in _dims(values[name]):
                raise ModelError(
                    f"init for {name!r} holds many draws. Pick one for each chain, as with "
                    "fit.posterior.isel(draw=-1)."
                )
            try:
                value = np.asarray(by_label(values[name], unknown, model.coords), float)
                arrays[name] = np.broadcast_to(value, unknown.shape).copy()
            except (TypeError, ValueError):
                raise ModelError(
                    f"init for {name!r} must be numbers of shape {unknown.shape}, "
                    f"not {values[name]!r}"
                ) from None
    return arrays
