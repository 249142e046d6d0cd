"""`load`: a fit rebuilt from the record in its file."""

import dataclasses

from ..errors import ModelError
from ..files import PathLike
from ..language.model import Model
from . import storage
from .fit import Fit
from .layout import Layout


def load(path: PathLike, model: Model | None = None) -> Fit:
    """The fit that `Fit.save` wrote.

    A file holds no code, so the fit comes back without its model. Pass the same `model` again
    for what needs it: ``predict()`` with no argument, control variates, and a log likelihood
    that was not saved.
    """
    record = storage.read(path, "fit")
    arguments = ("design", "stats", "log_weights", "extras", "warnings", "interrupted")
    fit = Fit(
        None,
        record["draws"],
        record["method"],
        transforms=record.get("transforms", ()),
        complete=False,
        error_factor=record.get("error_factor", 1.0),
        **{name: record[name] for name in arguments},
    )
    fit.sampling = dataclasses.replace(fit.sampling, resampling_seed=record["resampling_seed"])
    fit.layout = Layout(**record["layout"])
    fit.saved = record
    if model is not None and not (isinstance(model, Model) and fit.is_of(model)):
        raise ModelError(
            f"{path} was fitted to another model or data set. To predict for new data, use "
            "bm.load(path).predict(model)."
        )
    fit.model = model
    return fit
