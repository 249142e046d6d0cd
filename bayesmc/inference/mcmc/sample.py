"""`bm.sample`: from a model to a fit by Markov chain Monte Carlo."""

import os
import time
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...arguments import Seed, count, generator
from ...doubts import Doubt, warn
from ...errors import ModelError
from ...language import Model
from ...native import Function
from ...progress import PREPARING, progress_bar
from ...results.checkpoint import Checkpoint
from ...results.fit import Fit
from ...target import Target
from ...transform import Plan
from ..reporting import kinds
from ..workers import WorkersLostError, check_executor
from .footprint import require_room_for_run
from .gibbs import checked_kernel
from .initial import Init, values_by_chain
from .kernel import Kernel
from .preparation import outline, plan_for_chains, replanned, sampler_for
from .propriety import flat_prior_doubt
from .running import run_sampler
from .sampler import Sampler

Arrays = dict[str, np.ndarray]

# Raise it whenever a kernel's state or its use of random numbers changes. A checkpoint with
# another, or none, keeps its draws and has its kernels tuned again.
_KERNEL_VERSION = 3
# Ctrl-C must not wait on work that grows with the draws. Past these numbers of values they are put
# on the natural scale as they are made, and left unchecked.
_QUICKLY_CONSTRAINED, _QUICKLY_CHECKED = 2_000_000, 500_000
_ALWAYS_CHECKED = 100  # entries of an unknown, which take under ten milliseconds
_UNCHECKED = "Convergence was not checked: see fit.summary()."


def sample(
    model: Model,
    kernel: Kernel | None = None,
    *,
    draws: int = 1000,
    warmup: int | None = None,
    chains: int = 4,
    thin: int = 1,
    keep: str | Iterable[str] | None = None,
    init: Init | None = None,
    transform: bool = True,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: Any = None,
    seed: Seed = None,
    progress: bool | None = None,
) -> Fit:
    """Draw from the posterior by Markov chain Monte Carlo, and check that the chains converged.

    Ctrl-C returns the draws so far.

    Parameters
    ----------
    model : Model
        A model with its data.
    kernel : kernel, optional
        By default, NUTS for continuous unknowns and a suitable move for each other one.
    draws : int
        How many to keep from each chain.
    warmup : int, optional
        Sweeps for tuning (burn-in), which are thrown away. By default, what the kernels need.
    chains : int
        How many chains to run.
    thin : int
        Make this many sweeps for each draw that is kept.
    keep : str or list of str, optional
        The unknowns and deterministics to store. By default, all.
    init : dict or list of dict, optional
        Natural-scale starting values for some or all unknowns: a dict, or one per chain.
    transform : bool
        False takes the model exactly as written, as does any kernel but one NUTS for all unknowns.
        Otherwise ``fit.transforms`` says how it was rewritten.
    checkpoint : path, optional
        A file to which the run is saved as it goes. Repeating the call resumes it, and gives the
        draws of an unbroken run.
    executor : Executor or Client, optional
        A `concurrent.futures` executor or a Dask client on which to run the chains, as a likelihood
        in Python needs. The draws are the same with any, and with none.
    seed : int or numpy.random.Generator, optional
        Fixes the random numbers.
    progress : bool, optional
        Whether to draw a bar. By default, for a slow run in a terminal or a notebook.

    Returns
    -------
    Fit
        It also has ``kernels``, which says what updated what, ``warmup``, ``thin`` and
        ``sampling_time``.

    Examples
    --------
    >>> @bm.model
    ... def coin(m, tosses, heads):
    ...     m.observe("heads", bm.Binomial(tosses, m.prior("p", bm.Beta(1, 1))), heads)
    >>> fit = bm.sample(coin(48, 29), seed=1)
    >>> fit.posterior["p"].shape
    (4, 1000)
    >>> print(fit.summary().loc["p", "mean"].round(1))  # exactly 30 / 50
    0.6
    """
    if not isinstance(model, Model):
        raise TypeError(
            "bm.sample takes a model with its data, as in bm.sample(my_model(y)); "
            f"got {type(model).__name__}"
        )
    kernel = None if kernel is None else checked_kernel(kernel)
    draws, chains, thin = count("draws", draws), count("chains", chains), count("thin", thin)
    warmup = None if warmup is None else count("warmup", warmup, minimum=0)
    if (warmup or 0) + draws * thin >= 2**62:
        raise ValueError("warmup + draws × thin is more sweeps than could ever be made")
    check_executor(executor)
    rng, kept = generator(seed), _kept_names(model, keep)
    stored = kept or list(model.unknowns)
    warn(*model.emptiness)
    began = None
    try:
        with progress_bar(progress, None, PREPARING) as bar:
            if not Target.of(model).size:
                raise ModelError("the model has no unknowns to sample; declare them with m.prior")
            require_room_for_run(model, stored, chains, draws)
            given = None if init is None else values_by_chain(Target.of(model), init, chains)

            saved = file = None
            if checkpoint is not None:
                settings = {
                    "kernel": kernel and kernel.identity(),
                    "draws": draws,
                    "warmup": warmup,
                    "chains": chains,
                    "thin": thin,
                    "keep": kept,
                    "init": given,
                    "transform": None if transform else False,
                    "state version": 1,  # of the draws and chains, which every release reads
                    "seed": rng.bit_generator.state
                    if isinstance(seed, np.random.Generator)
                    else seed,
                }
                file = Checkpoint(checkpoint, "bm.sample", model.fingerprint, settings)
                if (saved := file.read()) is not None:
                    # Setting up draws random numbers too, and must go as it did, even with no seed.
                    rng.bit_generator.state = saved["origin"]
                    warmup = int(saved["sampler"]["chain0.warmup"])
            origin = rng.bit_generator.state

            planned = (
                replanned(model, saved) if saved else plan_for_chains(model, kernel, transform)
            )
            sampler = sampler_for(planned, kernel, chains, warmup, rng, given, executor)
            is_large = chains * draws * sampler.target.size > _QUICKLY_CONSTRAINED
            recorded = _to_record(planned, stored)
            require_room_for_run(
                model, stored, chains, draws, sampler.updates, sampler.warmup, recorded, bool(file)
            )
            recorder = _recorder(sampler, recorded, always=kept is not None or is_large)
            stop = sampler.reserve(draws, thin=thin, recorder=recorder)
            if saved is not None and saved.get("kernel version") == _KERNEL_VERSION:
                sampler.restore(saved["sampler"])
            elif saved is not None:
                sampler.take_over(saved["sampler"])

            header = {"origin": origin, "kernel version": _KERNEL_VERSION, **outline(planned)}
            began = time.perf_counter()
            ending = run_sampler(sampler, stop, file, header, bar)
    except KeyboardInterrupt as interrupt:
        if began is None:
            return _without_draws(model, stored, chains, thin, complete=kept is None)
        ending = interrupt

    extras = {
        "kernels": [
            (update.label, planned.declared_names(update.names)) for update in sampler.updates
        ],
        "warmup": sampler.warmup,
        "thin": thin,
        "sampling_time": time.perf_counter() - began,
    }
    recovery_seed = rng.integers(2**63, size=2)

    def collected() -> tuple[Arrays, Arrays, Arrays]:
        values, stats = _collected(sampler, recorded, recorder)
        shape, recovery = (chains, sampler.n_draws), np.random.default_rng(recovery_seed)
        return values, planned.recover(values, shape, recovery, stored), stats

    try:
        rewritten, values, stats = collected()
    except KeyboardInterrupt:  # it is quick, and the draws would be lost
        rewritten, values, stats = collected()
    fit = Fit(
        model,
        values,
        "MCMC",
        stats=stats,
        extras=extras,
        warnings=file.doubts if file else (),  # which were raised during the run
        transforms=planned.descriptions,
        interrupted=ending is not None,
        complete=kept is None,
    )
    if isinstance(ending, WorkersLostError):
        fit.warnings += (doubts := _cut_short(fit, sampler, file))
        raise ending.keeping(fit, f"{doubts[0]} This error's .partial is the fit so far.")
    if ending is not None:
        return fit.doubted(*_cut_short(fit, sampler, file))
    doubts = _doubts(fit, sampler, planned) + planned.doubts(rewritten, fit.shape)
    return fit.doubted(*map(planned.as_declared, doubts))


def _to_record(planned: Plan, stored: list[str]) -> list[str]:
    """The stored variables if the chains can compute them, and else what they are drawn from."""
    model = planned.model
    is_at_hand = all(name in model.unknowns or name in model.derivable for name in stored)
    return stored if is_at_hand and not planned.has_doubts else list(model.unknowns)


def _recorder(sampler: Sampler, stored: list[str], *, always: bool) -> Function | None:
    """From a position to the stored values, then any rest of ``lp``. None to store the position."""
    target, rest_of_lp = sampler.target, sampler.rest_of_lp()
    if rest_of_lp is None and not always:
        return None
    nodes = target.bind([target.model.variables[name].node for name in stored])
    return target.compile(nodes if rest_of_lp is None else [*nodes, rest_of_lp])


def _collected(
    sampler: Sampler, stored: list[str], recorder: Function | None
) -> tuple[Arrays, Arrays]:
    """The draws so far on the natural scale, and their statistics."""
    target, rows, stats = sampler.target, sampler.draws[:, : sampler.n_draws], sampler.stats
    if recorder is None:
        return target.constrain(rows), stats
    parts = recorder.split(rows)
    if len(parts) > len(stored):
        stats["lp"] = stats.get("lp", 0) + parts.pop()
    pairs = zip(stored, parts, strict=True)
    return {name: target.model.variables[name].typed(part) for name, part in pairs}, stats


def _without_draws(
    model: Model, stored: list[str], chains: int, thin: int, *, complete: bool
) -> Fit:
    variables = [model.variables[name] for name in stored]
    values = {v.name: v.typed(np.empty((chains, 0, *v.shape))) for v in variables}
    extras = {"kernels": [], "warmup": 0, "thin": thin, "sampling_time": 0.0}
    fit = Fit(model, values, "MCMC", extras=extras, interrupted=True, complete=complete)
    return fit.doubted(
        Doubt("interrupted", "Sampling was interrupted before it began. No checkpoint was changed.")
    )


def _exempt(planned: Plan, fit: Fit) -> list[str]:
    """Long unknowns drawn afresh from their exact conditional, given others that are checked."""
    sampled = set(planned.declared_names(planned.model.unknowns))
    if not sampled <= fit.recorded.keys():
        return []
    unknowns = planned.declared.unknowns.items()
    return [name for name, v in unknowns if name not in sampled and v.node.size > _ALWAYS_CHECKED]


def _doubts(fit: Fit, sampler: Sampler, planned: Plan) -> list[Doubt]:
    if sampler.target.size == 1 and sampler.updates[0].label == "Enumerate":
        return []  # the draws are exact and independent, even if they are all the same
    try:
        doubts = [*fit.convergence_doubts(exempt=_exempt(planned, fit)), *sampler.doubts()]
        if sampler.target.n_continuous < sampler.target.size - 1:
            from .frozen import frozen_doubts

            found = frozen_doubts(
                sampler.target, sampler.updates, fit.recorded, sampler.positions[0]
            )
            doubts += [message for message in found if message not in doubts]
    except KeyboardInterrupt:  # the draws are worth more than their diagnostics
        fit.interrupted = True
        return [Doubt("interrupted", f"Sampling was interrupted after its last draw. {_UNCHECKED}")]
    if sampler.target.model.improper and "r_hat" in kinds(doubts):
        doubts.append(flat_prior_doubt(Target.of(fit.require_model("sampling"))))
    return doubts


def _cut_short(fit: Fit, sampler: Sampler, file: Checkpoint | None) -> list[Doubt]:
    n, wanted = sampler.n_draws, sampler.draws.shape[1]
    message = f"Sampling was interrupted after {n:,} of {wanted:,} draws a chain."
    checkable = 0 < sampler.n_values <= _QUICKLY_CHECKED
    if n and not checkable:
        message += f" {_UNCHECKED}"
    if file is not None and file.path.exists():
        message += f" Repeat the call to resume from {file.path}."
    return [Doubt("interrupted", message), *(fit.convergence_doubts() if checkable else [])]


def _kept_names(model: Model, keep: Any) -> list[str] | None:
    if keep is None:
        return None
    wanted = [keep] if isinstance(keep, str) else list(keep)
    allowed = [*model.unknowns, *model.derivable]
    if not wanted or not set(wanted) <= set(allowed):
        wrong = next(
            (f"{name!r} is neither" for name in wanted if name not in allowed), "it is empty"
        )
        raise ModelError(
            f"keep must name unknowns or deterministics, and {wrong}. "
            f"Choose from {', '.join(map(repr, allowed))}."
        )
    return [name for name in allowed if name in wanted]
