"""Fitting one simulated data set, and ranking the truth among the draws."""

import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ... import graph as g
from ...doubts import filter_warnings
from ...errors import InferenceError, ModelError
from ...language import Model
from ...language.simulation import Draws
from ...results.diagnostics import diagnose
from ...target.swapping import SwappableTarget
from ...transform import Plan
from ..mcmc.kernel import Kernel
from ..mcmc.preparation import plan_for_chains, sampler_for

_CHAINS = 4
# Chains grow until they hold as many effective draws as are ranked, or are this many times longer.
_LONGEST_GROWTH = 256
# Values this close are tied: equal inputs in different rows of a batch may round differently.
_TIE = 1e-14

#: The ranks and whether the fit was sound; or why there is no fit.
Outcome = tuple[np.ndarray, bool] | str


class Simulated(NamedTuple):
    truth: Draws  # the unknowns, as one draw
    data: Draws
    stream: np.random.SeedSequence  # for the fit


class Quantities:
    """The scalars that are ranked."""

    def __init__(self, model: Model, names: str | Iterable[str] | None) -> None:
        allowed = {**model.unknowns, **model.deterministics}
        listed = allowed if names is None else [names] if isinstance(names, str) else names
        self.names = list(dict.fromkeys(listed))
        if not self.names or not set(self.names) <= set(allowed):
            raise ModelError(f"names must be among {list(allowed)[:20]}, not {self.names}")
        self.labels = [label for name in self.names for label in allowed[name].labels(model.coords)]
        self.with_likelihood = bool(model.observed) and not model.simulators
        if self.with_likelihood:
            self.labels.append("(log likelihood)")

    def at(self, model: Model, draws: Mapping[str, np.ndarray]) -> np.ndarray:
        """A row for each draw."""
        nodes = [model.variables[name].node for name in self.names]
        if self.with_likelihood:
            nodes.append(g.as_node(sum(model.terms[name].sum() for name in model.observed)))
        return np.hstack([part.reshape(len(part), -1) for part in model.evaluate(nodes, draws)])


@dataclass
class Refits:
    """What all the fits of one calibration share."""

    model: Model
    quantities: Quantities
    draws: int
    kernel: Kernel | None
    warmup: int | None
    transform: bool
    method: Callable[..., Any] | None
    # Each thread's latest target, which hands its compiled code on to the next.
    _targets: dict[int, SwappableTarget] = field(default_factory=dict)

    def run(self, simulated: Simulated) -> Outcome:
        """Leaving out a simulation for the sake of its data alone keeps the other ranks uniform."""
        truth, data, stream = simulated
        if not all(_is_complete(data[name], v.data) for name, v in self.model.observed.items()):
            return "the simulated data were not finite"
        rng, quantities, draws = np.random.default_rng(stream), self.quantities, self.draws
        refit = self._with_data(data)
        try:
            if self.method is None:
                planned = plan_for_chains(refit, self.kernel, self.transform)
                values, is_sound = _by_mcmc(
                    planned, self.kernel, self.warmup, quantities, draws, rng
                )
            else:
                values, is_sound = _by_method(refit, self.method, quantities, draws, rng)
        except InferenceError as error:
            return str(error)
        return _ranks(quantities.at(refit, truth)[0], values, rng), bool(is_sound)

    def _with_data(self, data: Draws) -> Model:
        last = self._targets.get(threading.get_ident())
        target = last.with_data(data) if last else SwappableTarget(self.model.with_data(data))
        self._targets[threading.get_ident()] = target
        return target.model


def _is_complete(simulated: np.ndarray, given: np.ndarray | None) -> bool:
    return bool((np.isfinite(simulated) | (given is not None and np.isnan(given))).all())


def _by_mcmc(
    planned: Plan,
    kernel: Kernel | None,
    warmup: int | None,
    quantities: Quantities,
    draws: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, bool]:
    """Nearly independent draws of the quantities, and whether the chains mixed well enough."""
    sampler = sampler_for(planned, kernel, _CHAINS, warmup, rng)
    length, thin = max(draws, 100), 1
    while True:
        positions = sampler.draw(length, thin=thin).reshape(_CHAINS * length, -1)
        drawn = planned.recover(sampler.target.constrain(positions), (len(positions),), rng)
        values = quantities.at(planned.declared, drawn)
        diagnostics = diagnose(values.reshape(_CHAINS, length, -1))
        # A quantity that never varies has no ESS. If it should have varied, its ranks will say so.
        ess = np.fmin.reduce([*diagnostics.ess_bulk, *diagnostics.ess_tail, np.inf])
        if ess >= draws or thin >= _LONGEST_GROWTH:
            return _evenly(values, draws), ess >= draws
        thin = min(_LONGEST_GROWTH, thin * int(np.clip(2 * draws / max(ess, 1), 2, 16)))


def _by_method(
    model: Model,
    method: Callable[..., Any],
    quantities: Quantities,
    draws: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, bool]:
    with filter_warnings("ignore"):
        fit = method(model, seed=rng)
    if not hasattr(fit, "posterior"):
        raise TypeError(f"method must return a Fit, but returned {type(fit).__name__}")
    if fit.interrupted:
        raise KeyboardInterrupt
    total = fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"]
    if total < draws:
        raise ValueError(f"method returned {total} draws, but draws={draws} are to be ranked")
    # Not evenly spaced: quasi-random points have a pattern that a fixed stride can fall in with.
    edges = np.linspace(0, total, draws + 1).astype(int)
    rows = rng.integers(edges[:-1], edges[1:])
    chosen = {
        name: fit.posterior[name].to_numpy().reshape(total, *unknown.shape)[rows]
        for name, unknown in model.unknowns.items()
    }
    return quantities.at(model, chosen), not fit.warnings


def _evenly(values: np.ndarray, n: int) -> np.ndarray:
    return values[np.linspace(0, len(values) - 1, n).astype(int)]


def _ranks(truth: np.ndarray, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """How many values lie below the truth, with ties put in a random order. NaN counts as last."""
    truth, values = (np.where(np.isnan(x), np.inf, x) for x in (truth, values))
    tied = np.isclose(values, truth, rtol=_TIE, atol=0)
    return ((values < truth) & ~tied).sum(axis=0) + rng.integers(tied.sum(axis=0) + 1)
