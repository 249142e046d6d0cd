"""A fit as the groups of ArviZ's schema, for `Fit.to_arviz` and for saved files."""

import math
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray

from ..doubts import Doubt, filter_warnings, warn
from ..mc.estimate import Estimate
from ..memory import require_memory
from .additions import additions, own_posterior, with_additions
from .checking_groups import CheckingGroups
from .display import describe_kernels
from .pointwise import Observations, factor_doubts
from .prediction import reference_to_save
from .record import Record

Groups = dict[str, xarray.Dataset]


class TreeWithGaps(xarray.DataTree):
    """Predictions of every row that are attached to it are cut to the rows that were observed."""

    def __setitem__(self, key: str, value: Any) -> None:
        is_predictive = key in ("posterior_predictive", "prior_predictive")
        if is_predictive and isinstance(value, xarray.Dataset) and "observed_data" in self.children:
            observed = self.children["observed_data"].dataset
            value = xarray.Dataset(
                {name: _lined_up(x, observed.get(name)) for name, x in value.data_vars.items()},
                attrs=value.attrs,
            )
        super().__setitem__(key, value)


def _lined_up(predicted: xarray.DataArray, observed: Any) -> xarray.DataArray:
    along = f"{predicted.name}_observed"
    if observed is None or along not in observed.dims or along in predicted.dims:
        return predicted
    dims = [dim for dim in predicted.dims if dim in observed.coords and dim not in observed.dims]
    try:
        return predicted.sel({dim: observed[dim] for dim in dims})
    except KeyError:  # they are predictions of other rows
        return predicted


def to_arviz(
    fit: Record, with_log_likelihood: bool, predictive: bool | None, prior: bool | None
) -> Any:
    for name, choice in (("predictive", predictive), ("prior", prior)):
        if not isinstance(choice, bool | np.bool_ | None):
            raise TypeError(f"{name} must be True, False or None, not {choice!r}")
    pointwise = log_likelihood(fit) if with_log_likelihood else {}
    if with_log_likelihood and fit.model is None and fit.saved["log_likelihood_left_out"]:
        message = (
            "The log likelihood was not saved with this fit. Open it with bm.load(path, "
            "model), or pass log_likelihood=False."
        )
        warn(Doubt("no_log_likelihood", message))
    warn(*factor_doubts(fit.layout.factors if pointwise else ()))
    # ArviZ 1.x refuses a term that is the same at every draw, as one of weight 0 is.
    observations = Observations(fit.layout, fit.observed_data, pointwise, weightless=False)
    checks = CheckingGroups(fit, observations)
    checks.add(predictive, prior)
    warn(*checks.doubts)
    notes = {"notes": "\n".join(checks.notes)} if checks.notes else {}
    found = _own_groups(fit, pointwise, observations) | checks.groups
    datasets = _described(fit, found, notes)
    if version("arviz").startswith("0."):
        import arviz

        return arviz.InferenceData(**datasets)  # type: ignore[arg-type]
    tree = TreeWithGaps if observations.seen else xarray.DataTree
    return tree.from_dict(with_path_safe_names(datasets)[0])


def groups(fit: Record, pointwise: dict[str, np.ndarray]) -> Groups:
    """Those of a saved file."""
    observations = Observations(fit.layout, fit.observed_data, pointwise)
    return _described(fit, _own_groups(fit, pointwise, observations), {})


def _own_groups(
    fit: Record, pointwise: dict[str, np.ndarray], observations: Observations
) -> Groups:
    """Made anew, so that no change to ``fit.posterior`` passes for the fit's own draws."""
    return {
        "posterior": with_additions(own_posterior(fit), additions(fit)),
        "sample_stats": fit.layout.with_dims({}).dataset(fit.equally_weighted(fit.stats)),
        "log_likelihood": observations.terms(pointwise),
        "observed_data": observations.values(fit.observed_data, leading=()),
    }


def _described(fit: Record, found: Groups, notes: dict[str, str]) -> Groups:
    attributes = _attributes(fit) | notes
    return {name: group.assign_attrs(attributes) for name, group in found.items() if group}


def later_needs(fit: Record) -> dict[str, Any]:
    """The entries of a saved record for the user's variables, and for prediction."""
    with filter_warnings("ignore"):  # `groups` raises what there is to say
        return {"added": additions(fit), "reference": reference_to_save(fit)}


def log_likelihood_bytes(fit: Record) -> int:
    assert fit.model is not None
    terms = [v.pointwise_term for v in fit.model.observed.values() if v.data is not None]
    return 8 * fit.sampling.size * sum(math.prod(t.shape) for t in terms if t is not None)


def log_likelihood(fit: Record) -> dict[str, np.ndarray]:
    """Pointwise, at the draws of ``fit.posterior``. Empty for a simulator, which has none."""
    if fit.model is None:
        return fit.saved["log_likelihood"]
    if fit.model.simulators or not fit.observed_data:
        return {}
    require_memory(
        2 * log_likelihood_bytes(fit), "The pointwise log likelihood", "Pass log_likelihood=False."
    )
    sampling = fit.sampling
    unknowns = fit.unknown_draws("the log likelihood (log_likelihood=False leaves it out)")
    equal = {name: sampling.resampled(draws) for name, draws in unknowns.items()}
    pointwise = fit.model.pointwise_log_likelihood(equal)
    return {name: sampling.shaped(values) for name, values in pointwise.items()}


def with_path_safe_names(datasets: Groups) -> tuple[Groups, dict[str, str]]:
    """Rename what a tree or a file would read as a path, and return the new name of each."""
    names = {str(name) for group in datasets.values() for name in (*group.variables, *group.dims)}
    renamed = {}
    for name in sorted(names):
        if "/" in name or name in (".", ".."):
            safe = name.replace("/", "\N{DIVISION SLASH}")
            while safe in names:
                safe += "_"
            names.add(safe)
            renamed[name] = safe
    return {
        key: group.rename({old: new for old, new in renamed.items() if old in group.variables})
        for key, group in datasets.items()
    }, renamed


def _attributes(fit: Record) -> dict[str, Any]:
    """Whatever of the fit is a number or a line of text."""
    attributes: dict[str, Any] = {
        "inference_library": "bayesmc",
        "inference_library_version": version("bayesmc"),
        "method": fit.method,
        "interrupted": int(fit.interrupted),
    }
    if fit.warnings:
        attributes["warnings"] = "\n".join(fit.warnings)
    if "kernels" in fit.extras:
        attributes["kernels"] = describe_kernels(fit.extras["kernels"])
    for name, value in fit.extras.items():
        if isinstance(value, Estimate) and np.ndim(value.value) == 0:
            attributes |= {name: value.value, f"{name}_stderr": value.stderr}
        elif isinstance(value, int | float) and not isinstance(value, bool):
            attributes[name] = value
    return attributes
