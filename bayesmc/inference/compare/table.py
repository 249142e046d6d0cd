"""`bm.compare`: posterior probabilities of models, from their evidences."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arguments import Seed, generator
from ...doubts import Doubt, warn
from ...errors import InferenceError, ModelError
from ...language.model import Model
from ...mc.estimate import Estimate
from ...mc.weights import Weights
from ...progress import progress_bar
from ...results.fit import Fit
from ...text import first_few
from ..bic import quiet_bic
from ..evidence.call import model_with_evidence, quiet_evidence
from ..workers import Workers, WorkersLostError
from .same_data import require_same_data

if TYPE_CHECKING:
    import pandas

Row = tuple[Estimate, float]  # a log evidence and a BIC


def compare(
    models: Mapping[Any, Model | Fit | Estimate],
    *,
    prior: Mapping[Any, float] | Sequence[float] | None = None,
    method: str = "auto",
    stderr: float = 0.01,
    max_evaluations: int | None = None,
    transform: bool = True,
    executor: Any = None,
    seed: Seed = None,
    progress: bool | None = None,
) -> pandas.DataFrame:
    """Rank models of the same data by their evidence, with Bayes factors and probabilities.

    Ctrl-C returns the table of the models that were finished.

    Parameters
    ----------
    models : dict
        Name to a model, a fit, or a log evidence already computed. The data behind an `Estimate`
        cannot be checked.
    prior : dict or list, optional
        A weight for each model, in any scale. Equal by default.
    method : str
        As for `evidence`.
    stderr : float
        The standard error to work towards in each log evidence.
    max_evaluations : int, optional
        As for `evidence`, for each model.
    transform : bool
        As for `evidence`.
    executor : Executor or Client, optional
        A `concurrent.futures` executor or a Dask client on which to run the models. The table is
        the same with any, and with none.
    seed : int or numpy.random.Generator, optional
        Fixes the random numbers.
    progress : bool, optional
        Whether to draw a bar. By default, for a slow run in a terminal or a notebook.

    Returns
    -------
    pandas.DataFrame
        A row per model, best first, with ``log_evidence``, its ``stderr``, ``log_bayes_factor``
        against the first row, ``probability``, ``bic`` (NaN where ambiguous), ``method`` and
        ``reliable``.

    References
    ----------
    Kass and Raftery (1995). Bayes factors. Journal of the American Statistical Association 90.

    Examples
    --------
    >>> @bm.model
    ... def coin(m, is_fair):
    ...     p = 0.5 if is_fair else m.prior("p", bm.Beta(1, 1))
    ...     m.observe("heads", bm.Binomial(7, p), 6)
    >>> table = bm.compare({"fair": coin(True), "bent": coin(False)}, seed=1)
    >>> table["probability"].round(1).to_dict()  # the evidences are 1/8 and 7/128
    {'bent': 0.7, 'fair': 0.3}
    """
    if not isinstance(models, Mapping) or not models:
        raise ValueError('compare takes a dict of models, as in {"small": small, "full": full}')
    log_prior, rng = log_prior_weights(prior, list(models)), generator(seed)
    declared = {}
    for name, subject in models.items():
        if not isinstance(subject, Estimate):
            with _naming(repr(name)):
                declared[name] = model_with_evidence(subject, "bm.compare")
    require_same_data(declared)

    found = {name: _row(name, models[name]) for name in models if name not in declared}
    streams = np.random.SeedSequence(rng.integers(2**63, size=2)).spawn(len(models))
    pieces = [
        (repr(name), subject, stream)
        for (name, subject), stream in zip(models.items(), streams, strict=True)
        if name in declared
    ]
    workers = Workers(_Assessment(method, stderr, max_evaluations, transform), executor)
    ending = _assess(workers, pieces, list(declared), found, progress)

    weights = {name: w for name, w in zip(models, log_prior, strict=True) if name in found}
    if ending is not None and not any(found[n][0].value + w > -np.inf for n, w in weights.items()):
        raise ending
    table = _ranked({name: found[name] for name in weights}, np.array(list(weights.values())))
    if left := [repr(name) for name in models if name not in found]:
        message = (
            f"The comparison was interrupted before it had finished {first_few(left, 8)}. The "
            "table holds the other models, and its probabilities are among those alone."
        )
        if isinstance(ending, WorkersLostError):
            raise ending.keeping(table, f"{message} It is this error's .partial.")
        warn(Doubt("interrupted", message))
    return table


@dataclass(frozen=True)
class _Assessment:
    """The evidence and the BIC of one model, from a random stream of its own."""

    method: str
    stderr: float
    max_evaluations: int | None
    transform: bool

    def run(self, piece: tuple[str, Model | Fit, np.random.SeedSequence]) -> tuple[Row, bool]:
        """Also says whether Ctrl-C came when only the BIC was left."""
        shown, subject, stream = piece
        rng = np.random.default_rng(stream)
        with _naming(shown):
            estimate = quiet_evidence(
                subject, self.method, self.stderr, self.max_evaluations, rng, False, self.transform
            )
        if estimate.details.get("stopped") == "interrupted":
            raise KeyboardInterrupt
        try:
            return (estimate, _bic_or_nan(model_with_evidence(subject, "bm.compare"), rng)), False
        except KeyboardInterrupt:
            return (estimate, math.nan), True


def _assess(
    workers: Workers,
    pieces: list[Any],
    names: list[Any],
    found: dict[Any, Row],
    progress: bool | None,
) -> BaseException | None:
    """Add each model to `found` as it is finished. Returns what cut that short, if anything."""
    try:
        with (
            progress_bar(progress, len(pieces), "Comparing") as bar,
            closing(workers.as_finished(pieces, len(pieces), one_by_one=True)) as finished,
        ):
            bar.note = f"0 of {len(pieces)} models"
            for place, (row, is_interrupted) in finished:
                found[names[place]] = _row(names[place], *row)
                bar(1)
                bar.note = f"{bar.done:.0f} of {len(pieces)} models"
                if is_interrupted:
                    raise KeyboardInterrupt
    except (KeyboardInterrupt, WorkersLostError) as ending:
        return ending
    return None


def _row(name: Any, estimate: Any, bic: float = math.nan) -> Row:
    if np.ndim(estimate.value) or not estimate.value < math.inf:
        with _naming(repr(name)):
            raise ModelError(" ".join([f"{estimate} is no log evidence.", *estimate.warnings]))
    return estimate, bic


def _ranked(rows: Mapping[Any, Row], log_prior: np.ndarray) -> pandas.DataFrame:
    import pandas as pd

    from ...results.rounding import Rounded

    estimates, criteria = zip(*rows.values(), strict=True)
    for name, estimate in zip(rows, estimates, strict=True):
        warn(*(doubt.within(f"Model {name!r}:") for doubt in estimate.warnings))
    values = np.array([estimate.value for estimate in estimates])
    scores = values + log_prior
    if not (scores > -np.inf).any():
        raise InferenceError("the data are impossible under every model that has prior weight")
    order = np.argsort(-scores, kind="stable")
    table = Rounded(
        {
            "log_evidence": values,
            "stderr": [estimate.stderr for estimate in estimates],
            "log_bayes_factor": values - values[order[0]],
            "probability": Weights(scores).normalized,
            "bic": criteria,
            "method": [estimate.method for estimate in estimates],
            "reliable": [estimate.reliable for estimate in estimates],
        },
        index=pd.Index(list(rows), name="model", tupleize_cols=False),
    ).iloc[order]
    _warn_of_ties(list(table.index), scores[order].tolist(), table["stderr"].tolist())
    return table


@contextmanager
def _naming(shown: str) -> Iterator[None]:
    """Say which model an error of ours is about."""
    try:
        yield
    except (ModelError, InferenceError) as error:
        error.args = (f"Model {shown}: {error}",)
        raise


def log_prior_weights(prior: Any, names: list[Any]) -> np.ndarray:
    if prior is None:
        return np.zeros(len(names))
    if hasattr(prior, "keys"):  # a dict or a pandas Series
        if set(prior.keys()) != set(names):
            raise ValueError(
                f"prior must have a weight for each of {names}, not {list(prior.keys())}"
            )
        prior = [prior[name] for name in names]
    weights = np.asarray(prior)
    is_vector = weights.shape == (len(names),) and weights.dtype.kind in "biuf"
    if not (is_vector and np.isfinite(weights).all() and weights.min() >= 0 and weights.any()):
        raise ValueError(
            f"prior must give each of the {len(names)} models a finite, non-negative weight, and "
            f"not all zero; it is {prior!r}"
        )
    with np.errstate(divide="ignore"):
        return np.log(weights.astype(float))


def _bic_or_nan(model: Model | None, rng: np.random.Generator) -> float:
    """A criterion that `bm.bic` would refuse or doubt is left out."""
    if model is None:
        return math.nan
    try:
        value, doubts = quiet_bic(model, rng)
    except (ModelError, InferenceError):
        return math.nan
    return math.nan if doubts else value


def _warn_of_ties(names: list[Any], scores: list[float], errors: list[float]) -> None:
    close = [
        f"{a!r} leads {b!r} by {high - low:.2g} ± {math.hypot(error_a, error_b):.2g}"
        for (a, high, error_a), (b, low, error_b) in pairwise(
            zip(names, scores, errors, strict=True)
        )
        if high - low < 3 * math.hypot(error_a, error_b)
    ]
    if close:
        message = (
            "The ranking lies within Monte Carlo error: in log probability, "
            f"{'; '.join(close)}. Treat them as tied, or ask for a smaller stderr."
        )
        warn(Doubt("tied_ranking", message))
