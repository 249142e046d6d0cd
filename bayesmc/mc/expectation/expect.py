"""The expectation of a function, with an error that is right for how it was sampled."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...arguments import Seed, count, generator, positive
from ...doubts import Doubt
from ...progress import progress_bar
from ..estimate import Estimate
from ..inputs import as_sampler
from ..points import Points, Random, as_points
from .design import Design
from .run import Run
from .strata import as_strata
from .terms import Terms

DEFAULT_DRAWS = 2**14
DEFAULT_MAX_DRAWS = 2**26
_FEWEST_TO_STOP = 1000


def expect(
    fn: Callable[..., Any],
    over: Any,
    draws: int | None = None,
    *,
    points: str | Points = "random",
    antithetic: bool = False,
    strata: Any = None,
    controls: Any = None,
    proposal: Any = None,
    normalize: bool = False,
    stderr: float | None = None,
    rtol: float | None = None,
    max_draws: int = DEFAULT_MAX_DRAWS,
    seed: Seed = None,
    progress: bool | None = None,
) -> Estimate:
    """Estimate the expectation of ``fn(X)``, with an error that is right for how it was sampled.

    All the options combine, and memory does not grow with the draws.

    Parameters
    ----------
    fn : callable
        Takes draws along the first axis and returns a number, or an array, for each. It may be a
        `RaoBlackwell` or a `Quadrature`.
    over : distribution
        That of X: a `Sampler`, a SciPy distribution, a function ``draw(rng, n)``, a `Density`, or a
        tuple, which gives `fn` several arguments.
    draws : int, optional
        The budget, by default 16,384 or what the design needs, rounded down to what it fills
        evenly. With `stderr` or `rtol` it is the size of the first round, at least 1,000 for random
        points.
    points : str or Points
        "random", or for quasi-Monte Carlo "sobol", "halton", "latin" or a `Points`.
    antithetic : bool
        Pair each point u with 1 − u.
    strata : int, array_like or Strata, optional
        A number of equal strata or their edges, in the first coordinate; or a `Strata`.
    controls : tuple or list, optional
        Control variates: a pair ``(function, known mean)``, or a list of them.
    proposal : distribution, optional
        Importance sampling: draw from this instead, and weight by the ratio of the densities.
    normalize : bool
        Divide by the sum of the weights. Always done for a `Density`.
    stderr, rtol : float, optional
        Go on until every output's standard error is at most `stderr`, or at most `rtol` times its
        size.
    max_draws : int
        Where such a run stops, with a warning, if it has not got there.
    seed : int or numpy.random.Generator, optional
        Fixes the random numbers.
    progress : bool, optional
        Whether to draw a bar. By default, for a slow run in a terminal or a notebook.

    Returns
    -------
    Estimate
        The expectation, in the shape of one result of `fn`.

    Examples
    --------
    >>> estimate = mc.expect(np.cos, mc.Gaussian(), points="sobol", seed=1)
    >>> round(estimate.value, 2)  # exactly exp(-1/2)
    0.61
    """
    rng = generator(seed)
    target = as_sampler(over)
    proposal = None if proposal is None else as_sampler(proposal, "proposal")
    goal = Goal(stderr, rtol, max_draws)
    terms = Terms(fn, target, proposal, normalize, controls, rng)
    design = Design(terms.sampler, as_points(points), as_strata(strata), antithetic, rng)
    if draws is None:
        draws = max(DEFAULT_DRAWS, 8 * design.fewest_draws)
    estimate, doubts = run_to_goal(design, terms, count("draws", draws), goal, rng, progress)
    return estimate.doubted(*doubts)


class Goal:
    """When a run may stop."""

    def __init__(self, stderr: float | None, rtol: float | None, max_draws: int) -> None:
        self.stderr = 0.0 if stderr is None else positive("stderr", stderr)
        self.rtol = 0.0 if rtol is None else positive("rtol", rtol)
        self.max_draws = count("max_draws", max_draws)
        self.active = bool(self.stderr or self.rtol)

    def shortfall(self, estimate: Estimate) -> float:
        """The largest ratio of an error to the error wanted."""
        if not self.active:
            return 0.0
        wanted = np.maximum(self.stderr, self.rtol * np.abs(estimate.value))
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            return float(
                np.max(np.where(estimate.stderr == 0, 0, np.divide(estimate.stderr, wanted)))
            )


def run_to_goal(
    design: Design,
    terms: Terms,
    draws: int,
    goal: Goal,
    rng: np.random.Generator,
    progress: bool | None,
) -> tuple[Estimate, list[Doubt]]:
    """The estimate, and the doubts about it, which the caller is to raise."""
    if goal.active:
        # A short run that has missed the tail has a small error too, and would stop there.
        draws = max(draws, _FEWEST_TO_STOP) if design.points.independent else draws
        draws = min(draws, goal.max_draws)
    stopped = "error reached" if goal.active else "draws used"
    with progress_bar(progress, None if goal.active else draws, "Sampling") as advance:
        spent = _allocate(design, terms, draws, rng, advance) if design.strata.optimal else 0
        run = Run(design, terms, spent)
        run.extend(draws, advance)
        estimate = run.estimate()
        shortfall, before = goal.shortfall(estimate), math.inf
        while not _arrived(design, shortfall, before):
            # Other points converge at an unknown rate, and stay balanced when doubled.
            wanted = 2 * design.draws
            if design.points.independent:
                wanted = int(1.1 * min(shortfall, 3) ** 2 * design.draws) + design.fewest_draws
            if not run.extend(min(spent + wanted, goal.max_draws), advance):
                stopped = "max_draws" if shortfall > 1 else stopped
                break
            estimate = run.estimate()
            shortfall, before = goal.shortfall(estimate), shortfall
    doubts = list(run.doubts(estimate, rng))
    if stopped == "max_draws":
        message = (
            f"The requested error was not reached: after {run.draws:,} draws it is "
            f"{shortfall:.3g} times too large. Raise max_draws, or reduce the variance."
        )
        doubts.append(Doubt("budget", message))
    return replace(estimate, details={**estimate.details, "stopped": stopped}), doubts


def _arrived(design: Design, shortfall: float, before: float) -> bool:
    """Whether the error is small enough, now and in the round `before`.

    An error from a few replicates is noisy, and stopping the first time it is small would pick
    out the runs that understate it. So it must be met twice, or by a wide margin.
    """
    return shortfall <= 1 and (design.points.independent or before <= 1 or shortfall <= 0.25)


def _allocate(
    design: Design,
    terms: Terms,
    draws: int,
    rng: np.random.Generator,
    advance: Callable[[float], None],
) -> int:
    """Set Neyman's shares from a pilot run, and return its cost.

    The pilot is discarded, since counts that depend on the values averaged would bias the mean.
    """
    strata = design.strata
    pilot = Run(Design(design.sampler, Random(), strata, design.antithetic, rng), terms)
    pilot.design.shares = np.full(len(strata), 1 / len(strata))
    budget = max(draws // 10, 2 * pilot.design.fewest_draws)
    if draws < budget + design.fewest_draws:
        raise ValueError(
            f"{draws:,} draws are too few for optimal allocation among {len(strata):,} strata. "
            "Take more draws, or use fewer strata."
        )
    pilot.extend(budget, advance)
    spread = strata.probabilities * pilot.moments.deviations()
    if spread.any():
        # A pilot can miss all of a stratum's variance. Mixing in the proportional shares keeps the
        # variance within about twice that of the better allocation, whatever the pilot saw.
        design.shares = 0.5 * spread / spread.sum() + 0.45 * strata.shares + 0.05 / len(strata)
    return pilot.draws
