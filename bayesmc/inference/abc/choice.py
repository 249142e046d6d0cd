"""Model choice by ABC.

The probability that a model's prior predictive data fall within ε of the observed is, up to the
volume of that ball, its evidence for the summaries. The volume cancels between models that share
the summaries, their scale and ε. So each model is run alone, and each final population is cut
down to the smallest tolerance that any of them reached.

This is the Bayes factor of the summaries, not of the data. Summaries that are sufficient within
each model are seldom sufficient for choosing between them, and then the two can differ without
limit, however large the sample (Robert, Cornuet, Marin and Pillai, 2011).
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...arguments import Seed, generator
from ...doubts import Doubt, warn
from ...errors import ModelError
from ...language import Model
from ..compare.same_data import require_same_data
from ..compare.table import compare, log_prior_weights
from ..reporting import checked_model
from . import doubts
from .population import Population
from .posterior import Approximation, approximate, checked_scale
from .simulation import Distance, Simulation, Summary

if TYPE_CHECKING:
    import pandas

_ENOUGH_PARTICLES = 20  # within the shared tolerance, for an estimate to be trusted
_NEGLIGIBLE = 0.01  # a model's probability, beside the best one's


def abc_compare(
    models: Mapping[Any, Model],
    *,
    prior: Mapping[Any, float] | Sequence[float] | None = None,
    particles: int = 1000,
    epsilon: float | None = None,
    max_simulations: int | None = None,
    summary: Summary | None = None,
    distance: Distance | None = None,
    executor: Any = None,
    scale: bool | ArrayLike | None = None,
    vectorized: bool = False,
    batch: int | None = None,
    seed: Seed = None,
    progress: bool | None = None,
) -> "pandas.DataFrame":
    """Rank models of the same data by how often they simulate something close to it.

    With a `summary` this is the Bayes factor of the summary, which can be far from that of the
    data, so it always warns.

    Parameters
    ----------
    models : dict
        Name to model.
    prior : dict or list, optional
        A weight for each model, in any scale. Equal by default.
    particles, max_simulations, batch : int, optional
        As for `abc`, in each model's run.
    epsilon : float, optional
        As for `abc`. All are compared at the least tolerance that any of them reached.
    summary, distance : callable, optional
        As for `abc`.
    executor : Executor or Client, optional
        As for `abc`.
    scale : bool or array_like, optional
        As for `abc`. Scaling, if any, is by the first model's prior predictive.
    vectorized : bool
        As for `abc`.
    seed : int or numpy.random.Generator, optional
        Fixes the random numbers.
    progress : bool, optional
        Whether to draw a bar. By default, for a slow run in a terminal or a notebook.

    Returns
    -------
    pandas.DataFrame
        The table of `compare`, best first, with ``epsilon`` and ``n_simulations`` and no ``bic``.
        Its ``log_evidence`` is right up to a constant that all rows share.

    References
    ----------
    Robert, Cornuet, Marin and Pillai (2011). Lack of confidence in approximate Bayesian computation
    model choice. Proceedings of the National Academy of Sciences 108.

    Examples
    --------
    >>> @bm.model
    ... def coin(m, a, b):
    ...     m.observe("heads", bm.Binomial(20, m.prior("p", bm.Beta(a, b))), 7)
    >>> table = bm.abc_compare({"loaded": coin(9, 3), "any": coin(1, 1)}, epsilon=0, seed=1)
    >>> list(table.index)
    ['any', 'loaded']
    """
    if not isinstance(models, Mapping) or not models:
        raise ValueError('abc_compare takes a dict of models, as in {"a": first, "b": second}')
    log_prior, rng = log_prior_weights(prior, list(models)), generator(seed)
    divisors = checked_scale(scale, _summaries(models, summary, vectorized), epsilon, distance)

    runs: dict[Any, Approximation] = {}
    for name, model in models.items():
        runs[name] = run = approximate(
            model,
            method="smc",
            particles=particles,
            epsilon=epsilon,
            max_simulations=max_simulations,
            summary=summary,
            distance=distance,
            executor=executor,
            scale=False if distance else True if divisors is None else divisors,
            vectorized=vectorized,
            batch=batch,
            seed=rng,
            progress=progress,
            rescale=False,
        )
        if run.fit.interrupted:
            raise KeyboardInterrupt
        divisors = run.population.scale

    reached = min(run.population.epsilon for run in runs.values())
    if math.isinf(reached) or (epsilon is not None and reached > epsilon):
        message = (
            f"No model came within the tolerance: they are compared at epsilon {reached:.4g}. "
            "Raise max_simulations or epsilon."
        )
        warn(Doubt("tolerance", message))
    estimates = {name: run.population.log_acceptance(reached) for name, run in runs.items()}
    best = max(e.value + weight for e, weight in zip(estimates.values(), log_prior, strict=True))
    for (name, run), weight in zip(runs.items(), log_prior, strict=True):
        found = [*_too_few(run.population, reached, best - weight), *run.about_the_population]
        found += doubts.about_failures(run.fit.n_failed, run.fit.n_simulations)
        if found:
            estimates[name] = replace(estimates[name], reliable=False, warnings=tuple(found))
    if summary is not None:
        message = (
            "Models were compared on summaries: the Bayes factor for the full data can be very "
            "different. Check on data simulated from each model that the right one wins."
        )
        warn(Doubt("summary_comparison", message))
    table = compare(estimates, prior=prior).drop(columns="bic")
    return table.assign(
        epsilon=reached, n_simulations=[runs[name].fit.n_simulations for name in table.index]
    )


def _summaries(models: Mapping[Any, Model], summary: Summary | None, vectorized: bool) -> int:
    """How many summaries there are, once it is certain that the models share them."""
    for model in models.values():
        checked_model(model, "bm.abc_compare", needs_unknowns=False)
    require_same_data(models)
    first, *others = (Simulation(m, summary, None, vectorized).observed for m in models.values())
    if not all(first.shape == other.shape and np.allclose(first, other) for other in others):
        raise ModelError(
            "the models give different summaries of the data. Declare the observed variables in "
            "the same order and shapes in each."
        )
    return first.size


def _too_few(population: Population, epsilon: float, log_rival: float) -> Iterator[Doubt]:
    """A model may have almost no particles that close. That matters unless it has plainly lost."""
    within = np.count_nonzero(population.distances <= epsilon)
    if within >= min(_ENOUGH_PARTICLES, population.size):
        return
    at_most = population.log_acceptance(population.epsilon).value
    at_most += math.log((2 * within + 3) / population.size)
    if within == 0 and epsilon > 0:  # a ball's probability falls at least as fast as its radius
        at_most += math.log(epsilon / population.distances.min())
    if at_most >= log_rival + math.log(_NEGLIGIBLE):
        yield Doubt(
            "few_particles",
            f"Too few particles at the shared tolerance: {within}, so this model's probability is "
            "uncertain. Use more particles, or give an epsilon that every model reaches.",
        )
