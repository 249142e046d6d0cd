"""Errors that answer a keyword of PyMC, Stan, NumPyro, brms or ArviZ with ours."""

import functools
import re
from collections.abc import Callable, Collection
from types import FunctionType
from typing import Any, TypeVar

Call = TypeVar("Call", bound=Callable[..., Any])

# Their keywords, and ours for the same thing. The first that the call has is given.
_SPELLINGS = {
    "tune iter_warmup num_warmup n_warmup nwarmup warmup_steps num_adapts n_adapt n_tune num_tune "
    "burn burnin burn_in n_burnin nburn num_burnin_steps": "warmup",
    "iter_sampling num_samples n_samples nsamples samples n_draws num_draws ndraws num_results "
    "output_samples size": "draws particles",
    "draws num_particles n_particles": "particles",
    "num_chains n_chains nchains": "chains",
    "thinning n_thin num_thin": "thin",
    "random_seed rng_key random_state rng key rng_seed": "seed",
    "progressbar progress_bar show_progress refresh verbose silent quiet show_console": "progress",
    "initvals inits init_params initial_values initial_point start init_strategy": "init",
    "var_names return_sites variables pars": "keep names",
    "step": "kernel",
    "target_accept_prob adapt_delta target_acceptance_rate delta": "target_accept",
    "max_treedepth max_tree_depth maxdepth": "max_depth",
    "hdi_prob ci_prob credible_interval": "prob",
    "allow_new_levels sample_new_levels": "extend",
    "newdata new_data": "model",
    "sample_file output_dir trace": "checkpoint",
}
# Where the call has no such keyword, or more must be said.
_ADVICE = {
    "target_accept target_accept_prob adapt_delta": (
        "Write bm.sample(model, bm.NUTS(target_accept=...))."
    ),
    "max_depth max_treedepth max_tree_depth maxdepth": (
        "Write bm.sample(model, bm.NUTS(max_depth=...))."
    ),
    "dense_mass metric inv_metric inverse_mass_matrix mass_matrix adapt_mass_matrix": (
        'The metric is learnt in the warm-up. Choose its kind by bm.NUTS(metric="dense"), or '
        '"diagonal" or "low-rank".'
    ),
    "control nuts nuts_kwargs nuts_sampler_kwargs": (
        "Settings of NUTS go to the kernel: bm.sample(model, bm.NUTS(target_accept=..., "
        "max_depth=...))."
    ),
    "step_size stepsize step_scale adapt_step_size": (
        "The step size is tuned in the warm-up. For shorter steps, raise "
        "bm.NUTS(target_accept=...)."
    ),
    "cores parallel_chains chain_method n_jobs njobs threads threads_per_chain mp_ctx parallel "
    "num_workers n_workers workers processes pool blas_cores": (
        "All cores are used, or as many as the environment variable BAYESMC_THREADS says. For a "
        "likelihood in Python, bm.sample, bm.compare, bm.calibrate and bm.abc take "
        "executor=ProcessPoolExecutor(4), or a Dask Client."
    ),
    "iter n_iter niter iterations": (
        "The warm-up is counted apart: write draws= for the draws to keep, and warmup=."
    ),
    "nuts_sampler backend algorithm sampler": (
        "The second argument of bm.sample is the kernel, as in bm.sample(model, bm.NUTS())."
    ),
    "return_inferencedata idata_kwargs": "A Fit is returned; fit.to_arviz() converts it.",
    "discard_tuned_samples save_warmup collect_warmup": "The draws of the warm-up are not kept.",
    "compute_convergence_checks": "Convergence is always checked; see bm.filter_warnings.",
    "data observed obs": "The data go to the model function, as in bm.sample(my_model(X, y)).",
    "vars": 'Name the unknowns by position, as in bm.NUTS("a", "b").',
}
_OF_SAMPLE = ("draws", "warmup", "chains", "thin", "init", "seed", "progress", "keep")
_ALGORITHM = re.compile(r"bayesmc\.(inference|mc)\.")


def naming_our_keywords(function: Call, name: str | None = None) -> Call:
    """`function`, with a `TypeError` for an unknown keyword that says what to write instead."""
    name = name or function.__name__

    @functools.wraps(function)
    def checked(*args: Any, **kwargs: Any) -> Any:
        try:
            return function(*args, **kwargs)
        except TypeError as error:
            is_from_the_call = error.__traceback__ and error.__traceback__.tb_next is None
            if not (is_from_the_call and "unexpected keyword" in str(error)):
                raise
        import inspect

        own = inspect.signature(function).parameters
        ours = [key for key, p in own.items() if p.kind != p.VAR_POSITIONAL and key != "self"]
        raise TypeError(_message(name, [key for key in kwargs if key not in ours], ours))

    return checked  # type: ignore[return-value]


def public_calls(find: Callable[[str], Any], namespace: dict[str, Any]) -> Callable[[str], Any]:
    """A package's ``__getattr__``, whose functions come with `naming_our_keywords`."""

    def found(name: str) -> Any:
        value = find(name)
        if isinstance(value, FunctionType) and _ALGORITHM.match(value.__module__):
            value = naming_our_keywords(value)
            value.__module__ = namespace["__name__"]  # where pickle will find it
        namespace[name] = value
        return value

    return found


def _message(name: str, wrong: list[str], ours: list[str]) -> str:
    listed = ", ".join(map(repr, wrong))
    opening = f"{name}() got an unexpected keyword argument {listed}."
    if len(wrong) > 1:
        opening = f"{name}() got unexpected keyword arguments {listed}."
    advice = [_advice(key, ours, is_kernel=name[0].isupper() and "." not in name) for key in wrong]
    if None in advice:
        advice.append(f"It takes {', '.join(ours) or 'no keywords'}.")
    return " ".join([opening, *dict.fromkeys(filter(None, advice))])


def _advice(key: str, ours: Collection[str], *, is_kernel: bool) -> str | None:
    spellings = [word for row in _rows(_SPELLINGS, key) for word in row.split()]
    if same := [word for word in spellings if word in ours]:
        return f"For {key}=, write {same[0]}=."
    if is_kernel and (same := [word for word in (key, *spellings) if word in _OF_SAMPLE]):
        return f"For {key}=, write bm.sample(model, kernel, {same[0]}=...)."
    if advice := _rows(_ADVICE, key):
        return advice[0]
    import difflib

    close = difflib.get_close_matches(key, ours, n=1, cutoff=0.75)
    return f"For {key}=, did you mean {close[0]}=?" if close else None


def _rows(table: dict[str, str], key: str) -> list[str]:
    return [row for keys, row in table.items() if key in keys.split()]
