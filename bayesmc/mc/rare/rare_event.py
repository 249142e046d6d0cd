"""The probability that a score exceeds a threshold: find a proposal, then sample from it.

The draws that built the proposal are not reused, so the estimate is unbiased.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...arguments import Seed, count, generator, positive
from ...doubts import Doubt
from ..calls import choice, finite_number
from ..inputs import as_sampler
from ..points import Points, Random, as_points
from ..weights import Weights
from .cross_entropy import adapt
from .event import Event
from .likely_points import LikelyPoints, find_likely_points
from .mixture import Component, Mixture, rescaled
from .probability import RESERVE, Probability, average_in_log_space

_METHODS = ("cross-entropy", "mode", "plain")
_FEWEST_DRAWS = 1000
# The part of the probability that may lie where rounding blurs the inputs.
_MOST_BLURRED = 0.2


def rare_event(
    score: Callable[..., Any],
    over: Any,
    threshold: float,
    *,
    side: str = "above",
    method: str = "cross-entropy",
    draws: int = 100_000,
    rtol: float | None = None,
    points: str | Points = "random",
    seed: Seed = None,
    progress: bool | None = None,
) -> Probability:
    """Estimate P(score(X) > threshold), however small it is, by importance sampling.

    A small region that no exploratory draw reaches, and that the score does not rise towards, is
    missed without a sign.

    Parameters
    ----------
    score : callable
        A number for each draw, which nears the threshold as the draw nears the event.
    over : distribution
        That of X, as for `expect`. It must be a map from the unit cube.
    threshold : float
        Where the event begins.
    side : {"above", "below"}
        "below" gives P(score(X) < threshold).
    method : {"cross-entropy", "mode", "plain"}
        "mode" centres the proposal on the event's most likely points, and suits a smooth score.
        "cross-entropy" also fits the proposal's shape, and needs no smoothness. "plain" counts
        hits.
    draws : int
        The budget of evaluations of `score`, those that build the proposal included.
    rtol : float, optional
        Stop sooner, once the relative error is this small.
    points : str or Points
        The source of points for the final sample, as for `expect`.
    seed : int or numpy.random.Generator, optional
        Fixes the random numbers.
    progress : bool, optional
        Whether to draw a bar. By default, for a slow run in a terminal or a notebook.

    Returns
    -------
    Probability
        The estimate, or an upper bound if no draw hit the event.

    References
    ----------
    Rubinstein (1997). Optimization of computer simulation models with rare events. European Journal
    of Operational Research 99.

    Examples
    --------
    >>> both_tails = mc.rare_event(np.abs, mc.Gaussian(), 6, seed=1)
    >>> f"{both_tails.value:.0e}"  # exactly 1.97e-09
    '2e-09'
    """
    choice("method", method, _METHODS)
    choice("side", side, ("above", "below"))
    event = Event(score, as_sampler(over), finite_number("threshold", threshold), side)
    draws, rng, source = count("draws", draws, _FEWEST_DRAWS), generator(seed), as_points(points)
    rtol = None if rtol is None else positive("rtol", rtol)
    event.margin(rng.standard_normal((2 + (event.dim == 2), event.dim)))  # check its shape
    proposal, details, doubts = _aim(event, method, draws, rng)
    sampler = proposal or Mixture.standard(event.dim)
    return average_in_log_space(
        lambda z: np.where(event.margin(z) > 0, sampler.log_weight(z), -np.inf),
        sampler,
        draws=draws - event.evaluations - RESERVE,
        rtol=rtol,
        # The bound that follows from no hits holds for independent draws.
        points=source if proposal else Random(),
        rng=rng,
        progress=progress,
        method=method if proposal else "plain",
        weighted=proposal is not None,
        spent=lambda: event.evaluations,
        details=details,
    ).doubted(*doubts)


def _aim(
    event: Event, method: str, draws: int, rng: np.random.Generator
) -> tuple[Mixture | None, dict[str, Any], list[Doubt]]:
    """A proposal that hits the event, or None; what was learnt on the way; and any doubts."""
    if method == "plain":
        return None, {}, []
    fitted: list[Component] = []
    details: dict[str, Any] = {}
    if method == "cross-entropy":
        fitted, details["levels"] = adapt(event, draws // 2, rng)
    # Adaptation can lose one of several separate regions, so it is backed by the same search.
    likely = find_likely_points(event, draws // (5 if fitted else 3), rng)
    components = fitted
    if len(likely.points):
        details["most_likely_point"] = event.inputs(likely.points[0])
        components = rescaled(likely.components(), 0.25) + rescaled(fitted, 0.75)
    if not components:
        return None, details, []
    proposal = Mixture(components)
    z = proposal.draw(rng, min(draws // 20, 2000))
    hits = z[event.margin(z) > 0]
    if len(hits) == 0:
        return None, details, []
    weights, doubts = Weights(proposal.log_weight(hits)), []
    if not (likely.complete or _covers(fitted, likely, weights.log_sum - math.log(len(z)))):
        message = (
            "The search for the event's separate regions stopped after finding "
            f"{len(likely.points)}. There may be more, and then the estimate is too low. Raise "
            "draws, or split the event and add up its parts."
        )
        doubts.append(Doubt("missed_regions", message))
    if weights.normalized @ event.blurred(hits) > _MOST_BLURRED:
        message = (
            "The event lies where a uniform input is within 1e-13 of 0 or 1, and rounding "
            "there biases the estimate. Give that input as a SciPy distribution, or as a "
            "function of mc.Gaussian."
        )
        doubts.append(Doubt("rounding", message))
    return proposal.rebalanced(hits), details, doubts


def _covers(fitted: list[Component], likely: LikelyPoints, log_probability: float) -> bool:
    """Whether the fit reaches many likely points unaided, and so presumably those not found."""
    if not fitted or len(likely.points) < 8:
        return False
    log_weights = Mixture(fitted).log_weight(likely.points)
    return bool(np.all(log_weights < log_probability + math.log(1000)))
