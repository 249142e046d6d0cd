"""`Fit.save`.

The file has ArviZ's groups, for anyone to read, and a record from which the fit is rebuilt
exactly. An array that belongs to both is stored once.
"""

import dataclasses
from typing import Any

import numpy as np

from ..doubts import Doubt, warn
from ..files import PathLike
from ..language.recognition import imprint
from . import storage
from .record import Deferred, Record

LOG_LIKELIHOOD_BYTES = 2**28  # a larger one is saved only on request
_DEFERRED_BYTES = 2**28  # a larger matrix is saved only if it has been asked for
_IMPRINT_POINTS = 4


def save(fit: Record, path: PathLike, with_log_likelihood: bool | None) -> None:
    from xarray.backends import H5NetCDFStore

    from . import export

    if with_log_likelihood is None:
        with_log_likelihood = fit.model is None or (
            all(name in fit.recorded for name in fit.layout.unknowns)
            and export.log_likelihood_bytes(fit) <= LOG_LIKELIHOOD_BYTES
        )
    left_out = not with_log_likelihood or (
        fit.model is None and fit.saved["log_likelihood_left_out"]
    )
    pointwise = export.log_likelihood(fit) if with_log_likelihood else {}
    extras, doubts = _extras(fit)
    record = {
        "method": fit.method,
        "design": fit.sampling.design,
        "draws": fit.all_draws,
        "stats": fit.stats,
        "log_weights": fit.log_weights,
        "resampling_seed": fit.sampling.resampling_seed,
        "error_factor": fit.sampling.error_factor,
        "extras": extras,
        "warnings": [*fit.warnings, *doubts],
        "transforms": fit.transforms,
        "interrupted": fit.interrupted,
        "layout": dataclasses.asdict(fit.layout),
        "fingerprint": fit.model_fingerprint,
        "imprint": _imprint(fit),
        "observed_data": fit.observed_data,
        "log_likelihood": pointwise,
        "log_likelihood_left_out": left_out,
        **export.later_needs(fit),
    }
    shared = {"log_likelihood": pointwise}
    if fit.log_weights is None:
        shared |= {"posterior": fit.all_draws, "sample_stats": fit.stats}

    def write_groups(file: Any) -> dict[int, str]:
        groups, renamed = export.with_path_safe_names(export.groups(fit, pointwise))
        for name, dataset in groups.items():
            _writable(dataset).dump_to_store(H5NetCDFStore(file.create_group(name), mode="w"))
        return {
            id(array): f"/{group}/{renamed.get(name, name)}"
            for group, arrays in shared.items()
            for name, array in arrays.items()
        }

    storage.write(path, "fit", record, write_groups)
    warn(*doubts)


def _writable(dataset: Any) -> Any:
    """With text for labels that netCDF has no type for. The record keeps the exact ones."""
    objects = {name: x for name, x in dataset.coords.items() if x.dtype == object}
    text = np.frompyfunc(str, 1, 1)
    return dataset.assign_coords({name: (x.dims, text(x.values)) for name, x in objects.items()})


def _extras(fit: Record) -> tuple[dict[str, Any], list[Doubt]]:
    """Those that are to be saved, and a doubt for each that is not."""
    extras, doubts = {}, []
    for name, extra in fit.extras.items():
        if not isinstance(extra, Deferred):
            extras[name] = extra
            continue
        n_bytes = 8 * len(fit.extras[f"{name}_labels"]) ** 2  # it has a label for each row
        if n_bytes <= _DEFERRED_BYTES or "value" in vars(extra):
            extras[name] = extra.value
        else:
            message = (
                f"fit.{name} was left out of the saved file: it would take {n_bytes / 2**30:,.1f} "
                f"GiB, and has not been computed. To include it, read fit.{name} before saving."
            )
            doubts.append(Doubt("not_saved", message))
    return extras, doubts


def _imprint(fit: Record) -> dict[str, Any] | None:
    """What the model computes at a few of the draws with the most weight."""
    sampling = fit.sampling
    if fit.model is None or not sampling.size:
        return fit.saved.get("imprint")
    heaviest = np.argsort(-sampling.weights.normalized, kind="stable")[: sampling.size // 2 + 1]
    chosen = np.unravel_index(heaviest[:: -(-len(heaviest) // _IMPRINT_POINTS)], sampling.shape)
    points = {
        name: fit.recorded[name][chosen] for name in fit.model.unknowns if name in fit.recorded
    }
    try:
        return imprint(fit.model, points)
    except Exception:  # a user's function may have stopped working; the draws must not be lost
        return None
