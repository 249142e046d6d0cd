"""`load`: a fit rebuilt from the record in its file."""

import dataclasses

from ..errors import ModelError
from ..files import PathLike
from ..language.model import Model
from . import storage
from .fit import Fit
from .layout import Layout


def load(path: PathLike, model: Model | None = None) -> Fit:
    """Read a fit that `Fit.save` wrote.

    Parameters
    ----------
    path : path
        The file.
    model : Model, optional
        The model that was fitted, with the same data. A file holds no code, so pass it for what
        needs it: ``predict()`` with no argument, control variates, and a log likelihood that was
        not saved.

    Returns
    -------
    Fit
        The fit, with its draws, statistics and warnings.

    Raises
    ------
    ModelError
        If `model` is not the one that was fitted.

    Examples
    --------
    >>> @bm.model
    ... def readings(m, y):
    ...     m.observe("y", bm.Normal(m.prior("mu", bm.Normal(0, 10)), 1), y)
    >>> model = readings([1.2, 0.7])
    >>> bm.laplace(model, seed=1).save("readings.nc")
    >>> bm.load("readings.nc", model).predict(seed=1)["y"].shape
    (1, 4000, 2)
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
