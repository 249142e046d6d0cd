"""What a fit holds. The modules that summarise, export or save a fit work on this."""

import copy
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from pickle import PickleError
from typing import Any, Self

import numpy as np

from ..arguments import Seed, generator
from ..doubts import as_doubts
from ..errors import InferenceError
from ..graph.packing import Portable, Spare
from ..language.fitted import reference_of
from ..language.model import Model
from ..language.recognition import fits_imprint
from .layout import Layout
from .sampling import Design, Sampling


class Deferred:
    """An extra that is too large to build until it is asked for, or to save."""

    def __init__(self, build: Callable[[], Any]) -> None:
        self._build = Spare(build)

    def __deepcopy__(self, memo: Any) -> Self:
        return copy.copy(self)

    @cached_property
    def value(self) -> Any:
        try:
            return self._build()
        except PickleError as error:
            raise InferenceError(
                f"this part of the fit is built on request, by a function that did not come "
                f"through pickling ({error}). Read it once before the fit is pickled."
            ) from None


class Record(Portable):
    """The draws, how they were made, and the model or what was saved of it.

    Args:
        draws: Name to natural-scale array ``(chain, draw, ...)``, for the unknowns. The model's
            deterministics are added when they are first needed.
        design: "chains", "independent" or "replicates"; see `bayesmc.results.sampling`.
        stats: Name to array ``(chain, draw, ...)``, under ArviZ's ``sample_stats`` names.
        extras: Name to value, for the method's own attributes.
        log_weights: One for each draw, up to a constant that all rows share.
        complete: False if `draws` is a selection, to which no deterministic is to be added.
        seed: For the resampling that makes weighted draws equal.
        error_factor: Multiplies every Monte Carlo error, if the draws share an error of their own.
    """

    def __init__(
        self,
        model: Model | None,
        draws: Mapping[str, np.ndarray],
        method: str,
        *,
        design: Design = "chains",
        stats: Mapping[str, np.ndarray] | None = None,
        log_weights: np.ndarray | None = None,
        extras: Mapping[str, Any] | None = None,
        warnings: Iterable[str] = (),
        transforms: Iterable[str] = (),
        interrupted: bool = False,
        complete: bool = True,
        seed: Seed = 0,
        error_factor: float = 1.0,
    ) -> None:
        self.model = model
        self.method = method
        self.extras = dict(extras or {})
        self.warnings = list(
            as_doubts(dict.fromkeys([*(model.warnings if model else ()), *warnings]))
        )
        self.transforms = list(transforms)
        self.interrupted = interrupted
        self.recorded = {name: np.asarray(values) for name, values in draws.items()}
        self.stats = {name: np.asarray(values) for name, values in (stats or {}).items()}
        self.complete = complete
        self.saved: dict[str, Any] = {}  # what a loaded fit has in place of its model

        shapes = {array.shape[:2] for array in (*self.recorded.values(), *self.stats.values())}
        if len(shapes) != 1 or len(shape := shapes.pop()) != 2:
            raise ValueError("draws and stats must all have the same leading axes (chain, draw)")
        if log_weights is not None:
            log_weights = np.asarray(log_weights, float).reshape(shape).ravel()
        resampling_seed = int(generator(seed).integers(2**63))
        self.sampling = Sampling(design, shape, log_weights, resampling_seed, error_factor)

    def __getstate__(self) -> dict[str, Any]:
        """Deterministics go too if they were computed, since a user's function may be slow."""
        return vars(self)

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Not by pickling, which would copy the model and could fail on what it calls."""
        other = memo[id(self)] = object.__new__(type(self))
        vars(other).update(copy.deepcopy(vars(self), memo))
        return other

    @property
    def design(self) -> Design:
        return self.sampling.design

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of chains, and of draws in each."""
        return self.sampling.shape

    @property
    def log_weights(self) -> np.ndarray | None:
        """One for each of the weighted draws, laid end to end; None if they are all equal."""
        return self.sampling.log_weights

    @property
    def model_fingerprint(self) -> str:
        return self.saved["fingerprint"] if self.model is None else self.model.fingerprint

    def is_of(self, model: Model) -> bool:
        """Whether this is the fitted model, with the same data."""
        if model is self.model or model.fingerprint == self.model_fingerprint:
            return True
        imprint = self.saved.get("imprint")
        return imprint is not None and fits_imprint(model, imprint)

    @cached_property
    def layout(self) -> Layout:
        assert self.model is not None
        return Layout.of(self.model)

    @cached_property
    def all_draws(self) -> dict[str, np.ndarray]:
        """The draws as they were made, with the deterministics."""
        model = self.model
        if model is None or not self.complete:
            return self.recorded
        missing = [name for name in model.derivable if name not in self.recorded]
        if not missing:
            return self.recorded
        derived = model.derive(self.unknown_draws("the deterministics"))
        return self.recorded | {name: self.sampling.shaped(derived[name]) for name in missing}

    @property
    def observed_data(self) -> dict[str, np.ndarray]:
        if self.model is None:
            return self.saved.get("observed_data", {})
        return {name: v.data for name, v in self.model.observed.items() if v.data is not None}

    @property
    def posterior_in_use(self) -> Any:
        """The dataset that the user was given and may have changed, if there is one."""
        return vars(self).get("posterior")

    @cached_property
    def reference(self) -> dict[str, Any]:
        """What a model on new data is held against; see `bayesmc.language.fitted`."""
        if self.model is None:
            return self.saved.get("reference") or {}
        return reference_of(self.model, self.equal_draws(slice(1)))

    def equal_draws(self, rows: slice | np.ndarray = slice(None)) -> dict[str, np.ndarray]:
        """Those `rows` of the equally weighted draws, along one axis, of each unknown kept."""
        sampling = self.sampling
        if sampling.log_weights is not None:
            rows = sampling.resampled(np.arange(sampling.size))[rows]
        kept = [name for name in self.layout.unknowns if name in self.recorded]
        return {name: sampling.flat(self.recorded[name])[rows] for name in kept}

    def draws_of(self, name: str) -> np.ndarray:
        draws = self.recorded if name in self.recorded else self.all_draws
        if name not in draws:
            raise KeyError(f"the fit has no variable {name!r}; it has {', '.join(draws)}")
        return draws[name]

    def unknown_draws(self, purpose: str) -> dict[str, np.ndarray]:
        """The draws of every unknown, along one axis."""
        if absent := [name for name in self.layout.unknowns if name not in self.recorded]:
            raise InferenceError(
                f"every unknown is needed for {purpose}, but the fit did not keep "
                f"{', '.join(map(repr, absent))}. Sample again with that in keep=."
            )
        return {name: self.sampling.flat(self.recorded[name]) for name in self.layout.unknowns}

    def require_model(self, purpose: str) -> Model:
        if self.model is None:
            raise InferenceError(
                f"{purpose} needs the model, which a saved file does not hold. Declare it again "
                "and open the file with bm.load(path, model)."
            )
        return self.model

    def equally_weighted(self, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        sampling = self.sampling
        if sampling.log_weights is None:
            return dict(arrays)
        return {n: sampling.shaped(sampling.resampled(sampling.flat(x))) for n, x in arrays.items()}


# What a `Fit` leaves out of its listing, as being for the package alone.
INTERNAL = {"extras", "stats", "complete", "saved", "sampling", *vars(Record)}
INTERNAL -= {"design", "shape", "log_weights", *dir(object)}
