"""The groups from which ArviZ checks a model: predictions, the prior, and the covariates."""

import numbers
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray

from .. import graph as g
from ..doubts import Doubt
from ..language import simulation
from ..language.model import Model
from ..language.names import is_table, parts
from ..language.processes import drawn_given_others
from .layout import SAMPLE_DIMS
from .pointwise import Observations
from .prediction import Prediction
from .record import Record

MODEST_BYTES = 2**28  # a larger group is made only on request
PRIOR_DRAWS = 1000

Groups = dict[str, xarray.Dataset]


class CheckingGroups:
    """`notes` says what is left out or amiss. What the user should hear of is in `doubts` too."""

    def __init__(self, fit: Record, observations: Observations) -> None:
        self._fit, self._observations = fit, observations
        self.groups: Groups = {}
        self.notes: list[str] = []
        self.doubts: list[Doubt] = []

    def add(self, predictive: bool | None, prior: bool | None) -> None:
        fit = self._fit
        if predictive or prior:
            fit.require_model("a predictive or prior group")
        if fit.model is None:
            self.notes.append(
                "posterior_predictive, prior, prior_predictive, log_prior and constant_data need "
                "the model. Open the file with bm.load(path, model)."
            )
            return
        model, n = fit.model, fit.sampling.size
        typed = {name: model.observed[name].typed(x) for name, x in fit.observed_data.items()}
        self.groups["observed_data"] = self._observations.values(typed, leading=())
        self._try("constant_data", self._constant_data)

        def size(*kinds: Mapping[str, Any]) -> int:
            return sum(v.node.size for variables in kinds for v in variables.values())

        if model.observed and n:
            values = n * size(model.observed)
            self._add("posterior_predictive", "predictive", predictive, values, self._predictive)
        names = "prior and prior_predictive" if model.observed else "prior"
        if prior is None and model.improper:
            improper = ", ".join(map(repr, model.improper))
            why = f"the prior of {improper} is improper. Give it a proper one, or pass prior=False."
            self._leave_out(names, why, model.improper)
        else:
            values = PRIOR_DRAWS * size(model.variables)
            self._add(names, "prior", prior, values, self._prior)
        if n:
            self._add("log_prior", "prior", prior, n * size(model.unknowns), self._log_prior)

    def _add(
        self,
        names: str,
        option: str,
        choice: bool | None,
        values: int,
        make: Callable[[Model], list[Doubt]],
    ) -> None:
        if choice is not None:
            self.doubts += make(self._fit.require_model(names)) if choice else []
        elif 8 * values > MODEST_BYTES:
            why = (
                f"it would take {8 * values / 2**20:,.0f} MiB. Pass {option}=True to have it, or "
                f"{option}=False to do without."
            )
            self._leave_out(names, why)
        else:
            self._try(names, make)

    def _try(self, names: str, make: Callable[[Model], list[Doubt]]) -> None:
        try:
            self.notes += make(self._fit.require_model(names))
        except Exception as error:  # what was not asked for must not cost the rest
            self.notes.append(f"to_arviz left out {names}: {error}")

    def _leave_out(self, names: str, why: str, variables: tuple[str, ...] = ()) -> None:
        self.doubts.append(Doubt("group_left_out", f"to_arviz left out {names}: {why}", variables))
        self.notes.append(self.doubts[-1])

    def _generator(self, stream: int) -> np.random.Generator:
        """Fixed by the fit, and so the same after it is saved."""
        return np.random.default_rng([self._fit.sampling.resampling_seed, stream])

    def _constant_data(self, model: Model) -> list[Doubt]:
        covariates, dims = _covariates(model)
        self.groups["constant_data"] = self._observations.values(covariates, (), dims)
        return []

    def _predictive(self, model: Model) -> list[Doubt]:
        fit, rng = self._fit, self._generator(1)
        prediction = Prediction(fit, model, rng)
        # LOO-PIT needs each point of a process to be predicted without its own value.
        apart = drawn_given_others(model, fit.equal_draws(), rng)
        drawn = prediction.outcomes(name for name in model.observed if name not in apart)
        drawn |= {name: fit.sampling.shaped(values) for name, values in apart.items()}
        self.groups["posterior_predictive"] = self._outcomes(drawn)
        rest = {name: x for name, x in drawn.items() if name not in self._checked(drawn)}
        self.groups["predictions"] = fit.layout.dataset(rest)
        return prediction.doubts

    def _checked(self, drawn: Mapping[str, np.ndarray]) -> list[str]:
        """ArviZ looks for the data of every variable in a predictive group."""
        return list(
            self._fit.observed_data or [n for n in drawn if n in self._fit.layout.term_dims]
        )

    def _outcomes(self, drawn: Mapping[str, np.ndarray]) -> xarray.Dataset:
        return self._observations.values({name: drawn[name] for name in self._checked(drawn)})

    def _prior(self, model: Model) -> list[Doubt]:
        joint = simulation.draw_joint(model, self._generator(2), PRIOR_DRAWS)
        drawn = {name: values[None] for name, values in joint.items()}
        own = {name: drawn[name] for name in self._fit.all_draws if name in drawn}
        self.groups["prior"] = self._fit.layout.dataset(own)
        self.groups["prior_predictive"] = self._outcomes(drawn)
        # A factor belongs to the likelihood, so the prior is right without it.
        doubts = simulation.doubts(model, joint, PRIOR_DRAWS)
        return [doubt for doubt in doubts if doubt.kind != "factor_ignored"]

    def _log_prior(self, model: Model) -> list[Doubt]:
        """The density of an imputed outcome is the likelihood's, and is left out."""
        fit = self._fit
        fit.unknown_draws("log_prior")
        names = [name for name in model.unknowns if name not in model.imputed]
        terms = model.evaluate([model.terms[name] for name in names], fit.equal_draws())
        arrays = dict(zip(names, map(fit.sampling.shaped, terms), strict=True))
        dims = {name: model.unknowns[name].dims[: x.ndim - 2] for name, x in arrays.items()}
        self.groups["log_prior"] = fit.layout.with_dims(dims).dataset(arrays)
        return []


def _covariates(model: Model) -> tuple[dict[str, np.ndarray], dict[str, tuple[str, ...]]]:
    """The model's data but for its outcomes, and for each axis a dimension of the same length."""
    outcomes = [v.data for v in model.observed.values() if v.data is not None]
    found: dict[str, np.ndarray] = {}
    for name, values in _named_arrays(model):
        is_number = values.dtype.kind in "biuf"
        if not (is_number and any(np.array_equal(values, data, True) for data in outcomes)):
            found.setdefault(name, values)
    variables = [*model.observed.values(), *model.unknowns.values()]
    axes = dict.fromkeys(pair for v in variables for pair in zip(v.dims, v.shape, strict=True))
    rows = [dim for v in model.observed.values() for dim in v.dims]
    arrays, dims = {}, {}
    for name, values in found.items():
        while name in SAMPLE_DIMS or name in dict(list(axes)) or name in arrays:
            name += "_data"
        own: list[str] = []
        for axis, length in enumerate(values.shape):
            alike = [dim for dim, n in axes if n == length and dim not in own]
            is_clear = len(alike) == 1 or (alike and alike[0] in rows)
            own.append(alike[0] if is_clear else f"{name}_dim_{axis}")
        arrays[name], dims[name] = values, tuple(own)
    return arrays, dims


def _named_arrays(model: Model) -> Iterator[tuple[str, np.ndarray]]:
    """Copies of the arguments and their columns, then of what the model reads from elsewhere."""
    for argument, whole in model.arguments.items():
        whole = dict(whole.data_vars) if hasattr(type(whole), "data_vars") else whole
        for name, value in parts(argument, whole):
            is_array = hasattr(type(value), "__array__") and not isinstance(value, g.Node)
            is_text = type(value) is list and all(isinstance(item, str) for item in value)
            if isinstance(value, numbers.Real) or is_text or (is_array and not is_table(value)):
                values = np.array(value)
                if np.ma.isMaskedArray(value) and values.dtype.kind in "biuf":
                    values = np.ma.filled(value.astype(float), np.nan)
                if values.dtype.kind in "OTS":
                    values = np.array([str(item) for item in values.flat]).reshape(values.shape)
                if values.dtype.kind in "biufmMU":
                    yield name, values
    for variable in model.variables.values():
        for node, name in variable.data_names.items():
            if name.isidentifier() and name not in model.coords:
                yield name, np.array(node.value)
