"""Simulation-based calibration (Talts and others 2018).

Draw the unknowns from the prior and data given them. The unknowns are then one draw from the
posterior of those data, so their rank among other independent draws from it is uniform. A method
that gets the posterior wrong shows in ranks that are not. The log likelihood is ranked too,
since it catches what the unknowns one by one cannot, such as a method that ignores the data
(Modrák and others 2023).
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from typing import Any

import numpy as np

from ...arguments import Seed, count, generator, positive
from ...doubts import Doubt
from ...errors import InferenceError, ModelError
from ...language import Model
from ...language.simulation import draw_joint
from ...memory import require_memory
from ...progress import progress_bar
from ..mcmc.gibbs import checked_kernel
from ..mcmc.kernel import Kernel
from ..workers import Workers, WorkersLostError
from .refits import Outcome, Quantities, Refits, Simulated
from .report import Calibration

_FEWEST_SIMULATIONS = 10
_SIMULATED_AT_ONCE = 50


def calibrate(
    model: Model,
    kernel: Kernel | None = None,
    *,
    method: Callable[..., Any] | None = None,
    simulations: int = 200,
    draws: int = 99,
    warmup: int | None = None,
    names: str | Iterable[str] | None = None,
    level: float = 0.01,
    transform: bool = True,
    executor: Any = None,
    seed: Seed = None,
    progress: bool | None = None,
) -> Calibration:
    """Simulation-based calibration: check a sampler on data simulated from the model's prior.

    If the sampler is right, the rank of each true value among the posterior draws is uniform. This
    says nothing of whether the model suits real data.

    Parameters
    ----------
    model : Model
        Its priors must be proper. Its outcomes give only their shapes and gaps, and may be None.
    kernel : kernel, optional
        The MCMC kernel to check. By default, the one that `sample` chooses.
    method : callable, optional
        Another method to check, called as ``method(model, seed=rng)`` for a `Fit`.
    simulations : int
        How many data sets to simulate and fit; at least 10.
    draws : int
        How many posterior draws each true value is ranked among, after thinning.
    warmup : int, optional
        As for `sample`.
    names : str or list of str, optional
        The unknowns and deterministics to rank. By default, all.
    level : float
        The chance that a correct sampler fails, over all quantities together.
    transform : bool
        As for `sample`, whose rewriting of the model is checked too.
    executor : Executor or Client, optional
        A `concurrent.futures` executor or a Dask client on which to run the refits. The ranks are
        the same with any, and with none.
    seed : int or numpy.random.Generator, optional
        Fixes the random numbers.
    progress : bool, optional
        Whether to draw a bar. By default, for a slow run in a terminal or a notebook.

    Returns
    -------
    Calibration
        The ranks and their test. A failure also warns.

    References
    ----------
    Talts, Betancourt, Simpson, Vehtari and Gelman (2018). Validating Bayesian inference algorithms
    with simulation-based calibration. arXiv:1804.06788.

    Examples
    --------
    >>> @bm.model
    ... def coin(m):
    ...     m.observe("heads", bm.Binomial(20, m.prior("p", bm.Beta(2, 2))), None)
    >>> bm.calibrate(coin(), simulations=30, level=1e-4, seed=1).passed
    True
    """
    _check_request(model, kernel, method, warmup)
    simulations = count("simulations", simulations, _FEWEST_SIMULATIONS)
    draws = count("draws", draws, 4)
    warmup = None if warmup is None else count("warmup", warmup, 0)
    if positive("level", level) >= 1:
        raise ValueError(f"level must be a probability between 0 and 1, not {level!r}")
    rng, quantities = generator(seed), Quantities(model, names)
    cells = (simulations + 20 * draws) * len(quantities.labels) + 5 * simulations * draws
    require_memory(8.0 * cells, "the ranks", "Ask for fewer simulations, draws or names.")

    refits = Refits(model, quantities, draws, kernel, warmup, transform, method)
    outcomes: dict[int, Outcome] = {}
    ending = _refit(Workers(refits, executor), model, simulations, rng, outcomes, progress)
    in_order = [outcomes[place] for place in sorted(outcomes)]
    failures = [outcome for outcome in in_order if isinstance(outcome, str)]
    fitted = [outcome for outcome in in_order if not isinstance(outcome, str)]
    ranks, doubtful = [row for row, _ in fitted], sum(not is_sound for _, is_sound in fitted)
    if len(ranks) < _FEWEST_SIMULATIONS:
        raise ending or _too_few(len(ranks), failures)

    doubts = []
    if ending is not None:
        doubts.append(
            Doubt("interrupted", f"Calibration was interrupted after {len(ranks):,} simulations.")
        )
    if failures:
        doubts.append(
            Doubt(
                "failed_fits",
                f"Calibration left out {len(failures):,} simulations that could not be fitted; the "
                f"first because {failures[0].rstrip('.')}. Narrow the priors to plausible values.",
            )
        )
    if doubtful > 0.05 * len(ranks):
        doubts.append(
            Doubt(
                "doubtful_fits",
                f"Calibration had {doubtful:,} of {len(ranks):,} fits that mixed too slowly or "
                "were doubtful, which can itself make ranks uneven. Fit one simulated data set to "
                "see why.",
            )
        )
    result = Calibration(np.array(ranks), quantities.labels, draws, level).doubted(*doubts)
    if isinstance(ending, WorkersLostError):
        raise ending.keeping(result, f"{doubts[0]} This error's .partial holds their ranks.")
    return result


def _refit(
    workers: Workers,
    model: Model,
    simulations: int,
    rng: np.random.Generator,
    outcomes: dict[int, Outcome],
    progress: bool | None,
) -> BaseException | None:
    """Fill `outcomes`, by each simulation's place. Returns what cut that short, if anything."""
    pieces = _simulations(model, np.random.SeedSequence(rng.integers(2**63, size=2)))
    # Of an unbroken run from the first, so that workers give up where one process does.
    fitted = 0
    failures: list[str] = []
    try:
        with (
            progress_bar(progress, simulations, "Calibrating") as advance,
            closing(workers.as_finished(pieces, simulations)) as finished,
        ):
            for place, outcome in finished:
                outcomes[place] = outcome
                advance(1)
                while (following := outcomes.get(fitted + len(failures))) is not None:
                    fitted += not isinstance(following, str)
                    failures += [following] if isinstance(following, str) else []
                    if fitted < _FEWEST_SIMULATIONS <= len(failures) / 2:
                        raise _too_few(fitted, failures)
    except (KeyboardInterrupt, WorkersLostError) as ending:
        return ending
    return None


def _check_request(model: Any, kernel: Any, method: Any, warmup: int | None) -> None:
    if not isinstance(model, Model):
        raise TypeError(
            "bm.calibrate takes a model, as in bm.calibrate(my_model(X)); "
            f"got {type(model).__name__}"
        )
    if kernel is not None:
        checked_kernel(kernel)
    if method is not None and not callable(method):
        raise TypeError(f"method must be a function such as bm.laplace, not {method!r}")
    if method is not None and (kernel is not None or warmup is not None):
        raise ValueError("kernel and warmup are for MCMC; with method=, put its settings inside it")
    if model.factors:
        raise ModelError(
            f"data cannot be simulated from the factor {', '.join(map(repr, model.factors))}, so "
            "the model cannot be calibrated. Declare it with m.observe and a distribution that "
            "can be drawn from."
        )
    if model.weighted:
        raise ModelError(
            f"data cannot be simulated with the weights of {', '.join(map(repr, model.weighted))}, "
            "so the model cannot be calibrated. Leave the weights out."
        )
    if not any(unknown.node.size for unknown in model.unknowns.values()):
        raise ModelError("the model has no unknowns to calibrate; declare them with m.prior")


def _too_few(fitted: int, failures: list[str]) -> InferenceError:
    return InferenceError(
        f"only {fitted} of {fitted + len(failures)} simulated data sets could be fitted; the first "
        f"failed because {failures[0].rstrip('.')}. Narrow the priors to plausible values."
    )


def _simulations(model: Model, streams: np.random.SeedSequence) -> Iterator[Simulated]:
    rng = np.random.default_rng(streams.spawn(1)[0])
    while True:
        joint = draw_joint(model, rng, _SIMULATED_AT_ONCE)
        for i, stream in enumerate(streams.spawn(_SIMULATED_AT_ONCE)):
            truth = {name: joint[name][i : i + 1] for name in model.unknowns}
            yield Simulated(truth, {name: joint[name][i] for name in model.observed}, stream)
