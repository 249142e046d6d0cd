"""Predictive draws and log likelihoods, for the fitted model or for its declaration on new data."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import graph as g
from ..arguments import count
from ..doubts import Doubt
from ..errors import InferenceError, ModelError
from ..language import processes
from ..language.extension import Extension, with_descendants
from ..language.fitted import Fitted
from ..language.matching import coded_as_fitted
from ..language.misreadings import Misreadings
from ..language.model import Model
from ..language.rescaling import rescaling_doubts
from ..language.simulation import Draws, predicted_names
from ..language.tables import in_fitted_order
from ..memory import require_memory
from ..text import first_few, printable
from .layout import Layout
from .pointwise import Observations, factor_doubts
from .record import Record

if TYPE_CHECKING:
    import xarray

Inputs = Mapping[g.Node, np.ndarray]

_PROCESS_BYTES = 2**27


class Prediction:
    """A fit applied to a model. Its `doubts` are complete once a result has been asked for."""

    def __init__(
        self,
        fit: Record,
        model: Model,
        rng: np.random.Generator,
        *,
        extend: bool = False,
        redraw: str | Iterable[str] = (),
        draws: int | None = None,
    ) -> None:
        if not isinstance(model, Model):
            raise TypeError(
                "a model is needed: call the declaration with the new data, as in "
                f"fit.predict(my_model(X_new)). This is a {type(model).__name__}."
            )
        if not isinstance(extend, bool | np.bool_):
            raise TypeError(f"extend must be True or False, not {extend!r}")
        if not fit.sampling.size:
            raise InferenceError("the fit has no draws: its run was interrupted before the first.")
        self._fit, self._is_fitted = fit, fit.is_of(model)
        self._rows = _chosen_rows(fit.sampling.size, draws, rng)
        self.doubts: list[Doubt] = []
        fitted, redraw = self._fitted(), with_descendants(model, redraw)
        if not self._is_fitted:
            model = in_fitted_order(model, fitted.reference.get("columns", {}))
            model = coded_as_fitted(model, fitted, extend, redraw)
        self._model, self._layout = model, Layout.of(model)
        self._extension = Extension(
            model, fitted, rng, is_fitted=self._is_fitted, extend=extend, redraw=redraw
        )

    def outcomes(self, names: Iterable[str]) -> Draws:
        """Draws of these outcomes alone."""
        values = self._draw(names)[0]
        self.doubts += self._invalid_rows(values)
        return self._shaped(values)

    def predictive(self) -> "xarray.Dataset":
        model = self._extension.model
        if not (model.observed or model.deterministics or self._extension.drawn):
            raise ModelError(
                "the model has nothing to predict. Declare the outcome with "
                "m.observe(name, distribution, None)."
            )
        values, inputs = self._draw(predicted_names(model))
        self.doubts += self._invalid_rows(values)
        nodes = {name: v.node for name, v in model.derivable.items()}
        absent = [node for node in g.placeholders(nodes.values()) if node not in inputs]
        undefined = g.dependents(g.toposort(nodes.values()), absent)
        nodes = {name: node for name, node in nodes.items() if node not in undefined}
        values |= self._evaluated(nodes, inputs)
        return self._labelled(self._layout.dataset(self._shaped(values)))

    def log_likelihood(self) -> "xarray.Dataset":
        self._model.require_likelihood()
        # The fit's own points have each other to be conditioned on, and not themselves.
        model = self._model if self._is_fitted else self._extension.model
        names = [name for name in model.observed if name in model.terms]
        if not names:
            raise ModelError(
                "the model has no data to score. Pass the held-out outcomes too, as in "
                "fit.log_likelihood(my_model(X_new, y_new))."
            )
        terms = g.substitute(model.pointwise_terms(names), model.data_bindings())
        model.require_data(terms)
        read = set(g.placeholders(terms))
        gaps = [name for name in model.imputed if model.unknowns[name].node in read]
        if self._is_fitted:
            gaps = [name for name in gaps if name in self._extension.redrawn]
        inputs = self._draw(gaps, with_data=True)[1]
        self.doubts += factor_doubts(self._layout.factors)
        values = self._shaped(self._evaluated(dict(zip(names, terms, strict=True)), inputs))
        data = {name: model.observed[name].data for name in names}
        return self._labelled(Observations(self._layout, data, values).terms(values))

    def _draw(self, names: Iterable[str], with_data: bool = False) -> tuple[Draws, Inputs]:
        extension, model = self._extension, self._extension.model
        values, inputs = extension.draw(names)
        drawn = {model.unknowns[name].node for name in extension.drawn}
        if ignored := [n for n, v in model.factors.items() if drawn & {*g.placeholders([v.node])}]:
            message = (
                f"Prediction does not apply the factor {first_few(list(map(repr, ignored)), 5)} to "
                "what it draws from the prior. If the factor is part of that prior, write it as a "
                "distribution, such as bm.GaussianRandomWalk."
            )
            self.doubts.append(Doubt("factor_ignored", message, ignored))
        if not self._is_fitted:
            self.doubts += Misreadings(extension, inputs).doubts()
            point = {n: inputs[v.node][0] for n, v in model.variables.items() if v.node in inputs}
            summaries = extension.fit.reference.get("arguments", {})
            self.doubts += rescaling_doubts(
                self._model, summaries, point, extension.drawn, with_data
            )
        return values, inputs

    def _invalid_rows(self, values: Draws) -> Iterator[Doubt]:
        for name, draws in values.items():
            variable = self._model.variables[name]
            if variable.dist is None or draws.dtype.kind != "f":
                continue
            failed = np.isnan(draws[0 if self._rows is None else 1 :])
            if variable.undefined is not None:
                failed[:, variable.undefined] = False
            if (shares := failed.mean(axis=0).ravel()).any():
                worst, rows = int(shares.argmax()), np.count_nonzero(shares)
                label = printable(self._layout.label(name, variable.shape, worst))
                others = f", and some of {rows - 1:,} other entries" if rows > 1 else ""
                message = (
                    f"Predictions are NaN where the parameters of {variable.dist.family} are "
                    f"invalid or overflow: {100 * shares[worst]:.3g}% of the draws of {label}"
                    f"{others}. Averages that skip them are biased; other rows are unaffected. Use "
                    "a link that keeps the parameters valid, or predict nearer to the data."
                )
                yield Doubt("nan_simulation", message, [name])

    def _evaluated(self, nodes: Mapping[str, g.Node], inputs: Inputs) -> Draws:
        n = self._extension.fit.size
        size = 8.0 * n * sum(node.size for node in nodes.values())
        require_memory(size, f"The result at {n:,} draws", "Ask for fewer, with draws=.")
        values = g.evaluate_batch(list(nodes.values()), inputs)
        return {
            name: x if len(x) == n else np.repeat(x, n, axis=0)
            for name, x in zip(nodes, values, strict=True)
        }

    def _shaped(self, values: Draws) -> Draws:
        if self._rows is None:
            return {name: self._fit.sampling.shaped(x) for name, x in values.items()}
        return {name: x[None, 1:] for name, x in values.items()}

    def _labelled(self, dataset: "xarray.Dataset") -> "xarray.Dataset":
        if self._rows is None:
            return dataset
        chain, draw = np.unravel_index(self._rows[1:], self._fit.shape)
        return dataset.assign_coords(source_chain=("draw", chain), source_draw=("draw", draw))

    def _fitted(self) -> Fitted:
        fit, layout = self._fit, self._fit.layout
        rows = slice(None) if self._rows is None else self._rows
        draws = fit.equal_draws(rows)

        def process(name: str) -> Mapping[str, Any] | None:
            model = fit.model
            if model is None and name in fit.reference.get("processes", {}):
                before = fit.reference["processes"][name]
                if before is not None:
                    params = {k: x if len(x) == 1 else x[rows] for k, x in before["params"].items()}
                    return before | {"params": params}
            elif model is None and fit.reference:
                return None
            model = fit.require_model(f"prediction with the Gaussian process {name!r}")
            return processes.description(model, name, draws)

        size = fit.sampling.size if self._rows is None else len(self._rows)
        reference = {} if self._is_fitted else fit.reference
        return Fitted(
            layout.dims,
            layout.coords,
            layout.unknowns,
            draws,
            size,
            fit.observed_data,
            reference,
            process,
        )


def reference_to_save(fit: Record) -> dict[str, Any] | None:
    """`Record.reference`, with each Gaussian process at every draw, or None where it is large."""
    model = fit.model
    if model is None or not fit.sampling.size:
        return fit.saved.get("reference")
    found: dict[str, Any] = {}
    try:
        for name, variable in model.variables.items():
            if processes.process_of(variable) is None:
                continue
            found[name] = None
            if 8 * processes.description_size(variable, fit.sampling.size) <= _PROCESS_BYTES:
                with suppress(ModelError):  # an unknown that was not kept
                    if (own := processes.description(model, name, fit.equal_draws())) is None:
                        del found[name]
                    else:
                        found[name] = own
        return fit.reference | {"processes": found}
    except Exception:  # a user's function may have stopped working; the draws must not be lost
        return None


def _chosen_rows(size: int, draws: int | None, rng: np.random.Generator) -> np.ndarray | None:
    """The draw of the fit's reference, then one from each of `draws` equal stretches of all.

    A fixed stride would not do: every other point of a Sobol sequence fills only half the space.
    """
    if draws is None or (draws := count("draws", draws)) >= size:
        return None
    edges = np.arange(draws + 1) * size // draws
    return np.append(0, rng.integers(edges[:-1], edges[1:]))
