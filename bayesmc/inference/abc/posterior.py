"""`abc`: from its settings to a finished run."""

import math
import numbers
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import graph as g
from ...arguments import Seed, count, generator
from ...doubts import Doubt
from ...errors import InferenceError, ModelError
from ...language import Model
from ...language.approximations import CHECKED_DRAWS, approximation_doubts, has_approximations
from ...mc.calls import choice
from ...mc.weights import Weights
from ...memory import require_memory
from ...progress import progress_bar
from ...results.checkpoint import Checkpoint
from ...results.fit import Fit
from ...results.storage import PathLike
from ..reporting import checked_model
from ..workers import Workers
from . import doubts
from .chains import Chains, MarkovChains
from .draws import Draws, particles_to_adjust
from .population import Generation, Population, Populations
from .run import Run
from .simulation import Distance, Simulation, Summary
from .space import MOST_UNKNOWNS, Space

METHODS = ("smc", "rejection", "mcmc")
_PILOT_PARTICLES = 200


def abc(
    model: Model,
    *,
    method: str = "smc",
    particles: int = 1000,
    epsilon: float | None = None,
    max_simulations: int | None = None,
    summary: Summary | None = None,
    distance: Distance | None = None,
    executor: Any = None,
    scale: bool | ArrayLike | None = None,
    adjust: bool = False,
    vectorized: bool = False,
    batch: int | None = None,
    checkpoint: PathLike | None = None,
    seed: Seed = None,
    progress: bool | None = None,
) -> Fit:
    """Approximate Bayesian computation: simulate data, and keep the values that come close.

    The fit's errors are Monte Carlo errors, which leave out what the tolerance and the summaries
    lose.

    Parameters
    ----------
    model : Model
        One with a `Simulator`, or any other. Its priors must be proper.
    method : {"smc", "rejection", "mcmc"}
        How values are proposed: from the last generation, from the prior, or by a chain.
    particles : int
        How many draws to return.
    epsilon : float, optional
        The largest distance to accept. Without it, SMC lowers the tolerance until under 2% of
        simulations are accepted, and rejection keeps the nearest 1%.
    max_simulations : int, optional
        A cap that is never exceeded.
    summary : callable, optional
        Takes one data set and returns the numbers to compare. By default, the data.
    distance : callable, optional
        ``distance(simulated, observed)`` between two summaries; Euclidean by default.
    executor : Executor or Client, optional
        A `concurrent.futures` executor or a Dask client to simulate on.
    scale : bool or array_like, optional
        Whether to divide each summary by its robust spread, or the divisors themselves. By default
        true, unless `epsilon` or `distance` is given.
    adjust : bool
        Correct the draws by linear regression on the summaries.
    vectorized : bool
        `summary` and `distance` take many data sets at once, along a first axis.
    batch : int, optional
        The fewest simulations in one task, and the rows a vectorised simulator gets.
    checkpoint : path, optional
        A file that the run keeps its state in, and resumes from if it exists.
    seed : int or numpy.random.Generator, optional
        Fixes the random numbers.
    progress : bool, optional
        Whether to draw a bar. By default, for a slow run in a terminal or a notebook.

    Returns
    -------
    Fit
        It also has ``epsilon``, ``n_simulations``, ``n_failed``, ``scale`` and ``history``.

    References
    ----------
    Beaumont, Cornuet, Marin and Robert (2009). Adaptive approximate Bayesian computation.
    Biometrika 96.

    Marjoram, Molitor, Plagnol and Tavaré (2003). Markov chain Monte Carlo without likelihoods.
    Proceedings of the National Academy of Sciences 100.

    Beaumont, Zhang and Balding (2002). Approximate Bayesian computation in population genetics.
    Genetics 162.

    Examples
    --------
    >>> @bm.model
    ... def coin(m, heads):
    ...     p = m.prior("p", bm.Beta(1, 1))
    ...     m.observe("heads", bm.Simulator(lambda rng, p: rng.binomial(8, p), p), heads)
    >>> fit = bm.abc(coin(5), epsilon=0, seed=1)
    >>> print(fit.summary().loc["p", "mean"].round(1))  # exactly 6 / 10
    0.6
    """
    result = approximate(**locals())
    return result.fit.doubted(*result.doubts)


class Approximation(NamedTuple):
    fit: Fit
    population: Population  # the pilot's, for MCMC
    doubts: list[Doubt]  # not yet raised
    about_the_population: list[Doubt]  # those of them that bear on its evidence too


def approximate(
    model: Model,
    *,
    method: str,
    particles: int,
    epsilon: float | None,
    max_simulations: int | None,
    summary: Summary | None,
    distance: Distance | None,
    executor: Any,
    scale: bool | ArrayLike | None,
    vectorized: bool,
    batch: int | None,
    seed: Seed,
    progress: bool | None,
    adjust: bool = False,
    checkpoint: PathLike | None = None,
    rescale: bool = True,
) -> Approximation:
    """`abc`, with the population that model choice needs."""
    checked_model(model, "bm.abc", needs_unknowns=False)
    choice("method", method, METHODS)
    particles = count("particles", particles, minimum=1 if method == "rejection" else 10)
    epsilon = _checked_epsilon(epsilon)
    cap = math.inf if max_simulations is None else count("max_simulations", max_simulations)
    if cap < particles:
        raise ValueError(
            f"max_simulations={cap:,} cannot give {particles:,} particles. Raise it, or ask for "
            "fewer particles."
        )
    space, simulation = Space(model), Simulation(model, summary, distance, vectorized)
    observed = simulation.observed
    divisors = checked_scale(scale, observed.size, epsilon, distance)
    batch = simulation.default_batch if batch is None else count("batch", batch)
    _check_size(space, observed.size, method, particles, adjust)

    entropy = int.from_bytes(generator(seed).bytes(16))
    file = None
    if checkpoint is not None:
        settings = {
            "method": method,
            "particles": particles,
            "epsilon": epsilon,
            "max_simulations": max_simulations and cap,
            "summary": summary and g.function_identity(summary),
            "distance": distance and g.function_identity(distance),
            "the summary of the data": observed,
            "scale": divisors,
            "batch": batch,
            "seed": seed if seed is None or isinstance(seed, numbers.Integral) else entropy,
        }
        file = Checkpoint(checkpoint, "bm.abc", model.fingerprint, settings)

    if method == "mcmc":  # the populations are only its pilot
        particles_first = min(particles, max(_PILOT_PARTICLES, 20 * space.size))
        cap_first = max(cap // 2, particles_first) if cap < math.inf else cap
    else:
        particles_first, cap_first = particles, cap
    rescale &= divisors is None and epsilon is None and method != "rejection"
    first = Populations(
        space, observed, method, particles_first, epsilon, cap_first, divisors, rescale
    )
    with progress_bar(progress, max_simulations, "Simulating") as advance:
        run = Run(space, simulation, Workers(simulation, executor), batch, entropy, file, advance)
        generation = run.complete(0, first, first.start)
        if run.interrupted and method == "rejection":
            generation = first.closed(generation, None)
        population = _final_population(generation, run)
        chains = None
        if method == "mcmc" and not run.interrupted:
            chains = _run_chains(run, MarkovChains(space, observed, cap), generation, particles)

    draws = Draws.of(population, chains, space.size)
    found = list(doubts.about_the_run(run, generation, chains, epsilon, particles))
    coverage = list(doubts.about_the_edges(space, generation))
    if draws.log_weights is not None:
        coverage += doubts.about_the_weights(Weights(draws.log_weights), space.size)
    found += coverage
    if distance is None:
        found += doubts.about_the_match(draws.summaries, observed)
    if adjust and len(draws.positions) < particles_to_adjust(observed.size):
        found.append(doubts.NOT_ADJUSTED)
    elif adjust:
        draws = draws.adjusted(space, observed)
    extras = {
        "epsilon": population.epsilon,
        "n_simulations": run.simulations,
        "n_failed": run.failures,
        "scale": None if distance else population.scale,
        "history": list(generation.history),
    }
    fit = draws.as_fit(model, space, method, extras, run)
    fit.warnings += file.doubts if file else []  # which were raised during the run
    if has_approximations(model):
        rows = np.linspace(0, len(draws.positions) - 1, CHECKED_DRAWS).astype(int)
        errors = approximation_doubts(model, space.values(draws.positions[rows]))
        found, coverage = found + errors, coverage + errors
    return Approximation(fit, population, found + fit.convergence_doubts(), coverage)


def checked_scale(
    scale: bool | ArrayLike | None, size: int, epsilon: float | None, distance: Distance | None
) -> np.ndarray | None:
    """What to divide the summaries by; None if that is to be estimated."""
    if scale is None:
        scale = epsilon is None and distance is None
    if scale is False:
        return np.ones(size)
    if distance is not None:
        raise ValueError("scale applies to the Euclidean distance. Scale inside your own distance.")
    if scale is True:
        return None
    divisors = np.asarray(scale, float).ravel()
    if divisors.size not in (1, size) or not (np.isfinite(divisors) & (divisors > 0)).all():
        raise ValueError(
            f"scale must be True, False, or a positive number for each of the {size} summaries, "
            f"not {scale!r}"
        )
    return divisors * np.ones(size)


def _checked_epsilon(epsilon: object) -> float | None:
    if epsilon is None:
        return None
    is_number = isinstance(epsilon, numbers.Real) and not isinstance(epsilon, bool)
    if not (is_number and 0 <= float(epsilon) < math.inf):  # type: ignore[arg-type]
        raise ValueError(f"epsilon must be a finite number, zero or more, not {epsilon!r}")
    return float(epsilon)  # type: ignore[arg-type]


def _check_size(space: Space, summaries: int, method: str, particles: int, adjust: bool) -> None:
    if method != "rejection" and space.size > MOST_UNKNOWNS:
        raise ModelError(
            f"ABC by {method} takes at most {MOST_UNKNOWNS} scalar unknowns, and the model has "
            f"{space.size:,}. Draw the latent ones inside the simulator, or use "
            "method='rejection'."
        )
    if adjust and particles < particles_to_adjust(summaries):
        raise ValueError(
            f"adjust=True regresses on {summaries:,} summaries, which needs at least "
            f"{particles_to_adjust(summaries):,} particles. Use fewer summaries."
        )
    require_memory(
        40 * particles * (space.size + summaries),
        f"{particles:,} particles with {summaries:,} summaries each",
        "Ask for fewer particles, or pass a summary that returns fewer numbers.",
    )


def _final_population(generation: Generation, run: Run) -> Population:
    if generation.last is not None:
        return generation.last
    if run.interrupted:
        raise KeyboardInterrupt  # there is nothing to return yet
    if run.simulations == 0:
        raise InferenceError(
            "no draw of the prior satisfies the model's factors, so nothing could be simulated. "
            "Build the constraint into the prior."
        )
    raise InferenceError(
        f"none of {run.simulations:,} simulations gave a finite distance ({run.failures:,} were "
        "NaN). Check the simulator and the summary on a draw of the prior."
    )


def _run_chains(run: Run, algorithm: MarkovChains, pilot: Generation, draws: int) -> Chains:
    def start() -> Chains:
        assert pilot.last is not None
        rng, rate = np.random.default_rng(run.stream(3)), pilot.history[-1]["acceptance"]
        return algorithm.start(pilot.last, rate, draws, rng, run.simulations)

    return run.complete(1, algorithm, start)
