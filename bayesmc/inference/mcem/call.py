"""`bm.mcem`: checking the request, running a method, and saying how it ended."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...arguments import Seed, count, generator, positive
from ...doubts import Doubt, warn
from ...errors import InferenceError, ModelError
from ...language import Model
from ...language.approximations import CHECKED_DRAWS, failure_doubts
from ...parallel import single_threaded_blas
from ...progress import progress_bar
from ...target.starts import initial_points
from ..mcmc.initial import position_at, values_by_chain
from ..reporting import checked_model, kinds, plan_doubts
from .direct import default_starts, maximise_directly
from .doubts import Findings
from .expectation import CHAINS, Latent, NotFiniteError
from .iteration import FEWEST_DRAWS, Record, Run, Settings, affordable_draws
from .likelihood import fit_of, latent_posterior, log_likelihood, unknown_likelihood
from .methods import METHODS, Stop
from .problem import Problem
from .result import MaximumLikelihood
from .runaways import runaways

_INTERRUPTED = "bm.mcem was interrupted"


def mcem(
    model: Model,
    params: str | Iterable[str],
    *,
    method: str = "mcem",
    init: Mapping[str, Any] | None = None,
    tolerance: float = 0.01,
    max_draws: int | None = None,
    max_iterations: int = 500,
    transform: bool = True,
    seed: Seed = None,
    progress: bool | None = None,
) -> MaximumLikelihood:
    """Maximum marginal likelihood by Monte Carlo EM, with latent unknowns integrated out.

    It fits mixed models, mixtures and empirical Bayes priors, and finds a local maximum. Ctrl-C
    returns the estimates so far.

    Parameters
    ----------
    model : Model
        A model with its data.
    params : str or list of str
        The continuous unknowns to estimate. Their priors are ignored, but for their ranges.
    method : {"mcem", "saem"}
        "mcem" lets its sample grow, and "saem" averages small samples.
    init : dict, optional
        Natural-scale starting values for some or all of the parameters.
    tolerance : float
        The Monte Carlo error to work towards, in each estimate and in its standard error, as a
        fraction of that standard error.
    max_draws : int, optional
        The most draws on which the final estimate may rest. By default it is smaller the larger the
        model is.
    max_iterations : int
        Where the run stops, with a warning, if it has not converged.
    transform : bool
        False takes the model exactly as written; see ``result.transforms``.
    seed : int or numpy.random.Generator, optional
        Fixes the random numbers.
    progress : bool, optional
        Whether to draw a bar. By default, for a slow run in a terminal or a notebook.

    Returns
    -------
    MaximumLikelihood
        The estimates, their standard errors, and the posterior of the latent unknowns.

    References
    ----------
    Wei and Tanner (1990). A Monte Carlo implementation of the EM algorithm and the poor man's data
    augmentation algorithms. Journal of the American Statistical Association 85.

    Delyon, Lavielle and Moulines (1999). Convergence of a stochastic approximation version of the
    EM algorithm. Annals of Statistics 27.

    Examples
    --------
    >>> @bm.model
    ... def accidents(m, y):  # each driver has a risk of their own
    ...     mean = m.prior("mean", bm.HalfFlat())
    ...     risk = m.prior("risk", bm.Gamma(2, 2 / mean), shape=len(y))
    ...     m.observe("y", bm.Poisson(risk), y)
    >>> result = bm.mcem(accidents([0, 1, 1, 2, 2, 3, 4, 3]), "mean", seed=1)
    >>> print(np.round(result.params["mean"], 1))  # exactly the mean of y
    2.0
    """
    model = checked_model(model, "bm.mcem", needs_unknowns=False)
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f"method must be 'mcem' or 'saem', not {method!r}")
    tolerance, rng = positive("tolerance", tolerance), generator(seed)
    max_iterations = count("max_iterations", max_iterations)
    max_draws = None if max_draws is None else count("max_draws", max_draws, FEWEST_DRAWS)
    problem = Problem(model, params, transform)
    given = _checked_init(problem, init)

    with single_threaded_blas(), np.errstate(all="ignore"):
        if problem.latent:
            settings = Settings(tolerance, max_draws or affordable_draws(problem), max_iterations)
            result = _by_monte_carlo(problem, method, settings, given, rng, progress)
        else:
            result = _directly(problem, max_iterations, given, rng)
    warn(*result.warnings)
    return result


def _checked_init(problem: Problem, init: Any) -> dict[str, np.ndarray]:
    if init is None:
        return {}
    if not isinstance(init, Mapping):
        raise TypeError(f"init must be a dict from parameters to values, not {type(init).__name__}")
    for name in init:
        if name not in problem.names:
            raise ModelError(
                f"init names {name!r}, which is not in params: "
                f"{', '.join(map(repr, problem.names))}"
            )
    return values_by_chain(problem.target, init, 1)[0]


def _directly(
    problem: Problem, max_iterations: int, given: dict[str, np.ndarray], rng: np.random.Generator
) -> MaximumLikelihood:
    starts = _starts(problem, given, rng)[:1]
    try:
        starts = starts if given else default_starts(problem, rng)
        findings = maximise_directly(problem, starts, max_iterations)
        if given and findings.warnings and problem.plan.gaussian is not None:
            # A variance that starts near zero is on a plateau, where Newton's method sees no slope.
            starts = np.vstack([starts, default_starts(problem, rng)])
            findings = maximise_directly(problem, starts, max_iterations)
    except KeyboardInterrupt:
        return _cut_short(Findings(problem, "Newton", [Record(starts[0])]), starts[:1, None], rng)
    return _completed(findings, np.tile(findings.theta, (CHAINS, 1)), rng, progress=False)


def _by_monte_carlo(
    problem: Problem,
    method: str,
    settings: Settings,
    given: dict[str, np.ndarray],
    rng: np.random.Generator,
    progress: bool | None,
) -> MaximumLikelihood:
    positions, name = _starts(problem, given, rng), method.upper()
    with progress_bar(progress, None, name) as advance:
        run = Run(Latent(problem, positions, rng, advance), settings)
        try:
            findings = _findings(run, name, METHODS[method](run))
        except NotFiniteError as error:
            findings = Findings(problem, name, run.history)
            findings.discard("not_smooth", error.entries)
        except KeyboardInterrupt:
            draws = run.latent.draws.reshape(CHAINS, -1, problem.target.size)
            return _cut_short(_so_far(run, name), draws, rng)
    return _completed(findings, run.latent.positions, rng, progress)


def _starts(problem: Problem, given: dict[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """A position for each chain. They share θ, and where they can they differ in the rest."""
    target = problem.target
    if given:
        positions = np.array([position_at(target, given, rng) for _ in range(CHAINS)])
    else:
        positions = initial_points(target, rng, CHAINS)
        # Near the middle of each range, but not on it, where symmetry could hold EM at a saddle.
        central = positions[0].copy()
        central[: target.n_continuous] /= 4
        if np.isfinite(target.density(central)[0]):
            positions[0] = central
    positions[:, problem.indices] = positions[0, problem.indices]
    return np.where(np.isfinite(target.density.batch(positions)), positions, positions[0])


def _so_far(run: Run, method: str) -> Findings:
    """The last iterate of a run that did not end, with errors only if all of them are known."""
    findings = Findings(run.problem, method, run.history)
    if run.louis is not None and run.louis.is_peak:
        findings.measure(run.louis)
    return findings


def _findings(run: Run, method: str, stop: Stop) -> Findings:
    louis, latent, settings = run.louis, run.latent, run.settings
    assert louis is not None
    findings, escaping = _so_far(run, method), runaways(latent, louis)
    findings.discard("not_smooth", latent.jumping_parameters())
    if stop == "iterations" and not findings.warnings and not escaping.any():
        findings.unconverged(
            louis.newton_step,
            f"within max_iterations={settings.max_iterations}. Raise it, or go on from here with "
            "init=result.params.",
        )
    if findings.warnings:
        return findings
    findings.measure(louis)
    findings.at_edge(louis.edge)
    findings.discard("no_maximum", escaping)
    findings.unidentified(louis.directions[:, louis.flat])
    findings.unidentified(louis.directions[:, ~louis.flat & ~louis.curved], "unconfirmed_maximum")
    if stop == "draws" and not findings.warnings:
        findings.imprecise(settings.tolerance, settings.max_draws)
    if stop == "draws" and not findings.warnings and louis.distance > run.near:
        findings.unconverged(louis.newton_step, f"within max_draws={settings.max_draws}. Raise it.")
    return findings


def _completed(
    findings: Findings, positions: np.ndarray, rng: np.random.Generator, progress: bool | None
) -> MaximumLikelihood:
    """Add the latent posterior and the likelihood. The estimates outlive a failure of either."""
    problem, converged = findings.problem, not findings.warnings
    params, latent = problem.by_name(findings.estimate), fit_of(problem, positions[:, None], rng)
    likelihood = unknown_likelihood(Doubt("no_likelihood", "The log likelihood was not computed."))
    try:
        latent = latent_posterior(problem, positions, rng)
        findings.warnings += [d.within("In the latent posterior:") for d in latent.warnings]
        likelihood, doubts = log_likelihood(problem, params, latent, rng, progress)
        findings.warnings += doubts
        findings.warnings += _approximation_doubts(findings, positions, converged, rng)
    except InferenceError as error:
        message = f"The log likelihood was not computed: {error}"
        findings.warnings.append(Doubt("no_likelihood", message))
    except KeyboardInterrupt:
        findings.interrupted = True
        message = f"{_INTERRUPTED} with the estimates done, but no log likelihood."
        findings.warnings.append(Doubt("interrupted", message))
    return MaximumLikelihood(findings, likelihood, latent, converged=converged)


def _approximation_doubts(
    findings: Findings, positions: np.ndarray, converged: bool, rng: np.random.Generator
) -> list[Doubt]:
    """Those of the rewrites and the solvers, at values of θ that the data allow."""
    problem, found, said = findings.problem, [], kinds(findings.warnings)
    if problem.plan.has_doubts:
        positions = np.resize(positions, (CHECKED_DRAWS, positions.shape[1]))
        noise = rng.standard_normal((CHECKED_DRAWS, findings.root.shape[1]))
        positions[:, problem.indices] += noise @ findings.root.T if converged else 0
        found = plan_doubts(problem.plan, positions)
    if not converged or "nan_likelihood" in said:
        found += failure_doubts(problem.model, problem.failed_before)
    return [doubt for doubt in found if doubt.kind not in said]


def _cut_short(
    findings: Findings, draws: np.ndarray, rng: np.random.Generator
) -> MaximumLikelihood:
    doubt = Doubt(
        "interrupted",
        f"{_INTERRUPTED} before {', '.join(findings.problem.names)} had converged, and there is no "
        "log likelihood. Go on from here with init=result.params.",
        findings.problem.names,
    )
    findings.warnings.append(doubt)
    likelihood, latent = unknown_likelihood(doubt), fit_of(findings.problem, draws, rng)
    findings.interrupted = latent.interrupted = True
    return MaximumLikelihood(findings, likelihood, latent, converged=False)
