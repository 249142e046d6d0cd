"""A model on new data, joined to a fit: what is taken from the fit, and what is to be drawn.

Given the fitted values, whatever the fit lacks is independent of the fitted data. So its prior
given those values is its posterior too.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from .. import graph as g
from ..distributions.continuation import SEQUENCES
from ..errors import ModelError
from . import matching, processes
from .fitted import Fitted
from .forward import Known
from .matching import Positions
from .model import Model
from .simulation import Draws, draw_given
from .variable import Variable


class Extension:
    """`declared` must be coded as the fit is, and `is_fitted` if it is the fit's own model."""

    def __init__(
        self,
        declared: Model,
        fit: Fitted,
        rng: np.random.Generator,
        *,
        is_fitted: bool,
        extend: bool,
        redraw: Collection[str],
    ) -> None:
        self.declared, self.fit, self.redrawn = declared, fit, redraw
        self._rng, self._is_fitted, self._extend = rng, is_fitted, extend
        #: The unknowns that are drawn, wholly or in part.
        self.drawn: list[str] = []
        self.known: dict[str, Known] = {}
        #: Where each variable that takes values from the fit finds them.
        self.positions: dict[str, Positions] = {}

        self._processes = {
            name: before
            for name, variable in declared.variables.items()
            if processes.process_of(variable) is not None
            and not {name, f"{name}_weights"} & set(redraw)
            and (variable.kind == "observed" or not is_fitted)
            and (before := fit.process(name)) is not None
        }
        model = processes.in_fitted_boxes(declared, self._processes)
        self._inputs = model.inputs({})
        variables = {name: self._joined(variable) for name, variable in model.variables.items()}
        #: The model to draw from, in which each process is conditioned on the fit.
        self.model = Model(model.name, variables, model.coords)

    def draw(self, names: Iterable[str]) -> tuple[Draws, dict[g.Node, np.ndarray]]:
        """Draws of `names` and of the unknowns in `drawn`, and all the model's inputs at those."""
        model, wanted = self.model, dict.fromkeys([*self.drawn, *names])
        draws = draw_given(model, wanted, self._inputs, self._rng, self.fit.size, self.known)
        random = [model.variables[name] for name in draws if name not in model.deterministics]
        inputs = self._inputs | {v.node: draws[v.name] for v in random if v.data is None}
        return {name: draws[name] for name in wanted}, inputs

    def _joined(self, variable: Variable) -> Variable:
        name = variable.name
        if variable.kind == "observed" and name in self.fit.data:
            return self._outcome(variable)
        # The gaps in other data are not those that were fitted.
        is_gap = variable.fills is not None and (name in self.redrawn or not self._is_fitted)
        if variable.kind != "prior" or is_gap:
            return variable
        if name in self.redrawn or (self._extend and name not in self.fit.unknowns):
            self.drawn.append(name)
            return variable
        values, before = self._fitted_draws(variable), self._processes.get(name)
        if before is not None and not processes.is_at_fitted_points(variable.dist, before):
            self.drawn.append(name)
            return self._conditioned(variable, values)
        positions = self._positions(variable, values.shape[1:])
        known = matching.known_part(variable, values, positions)
        if known.mask.all():
            self._inputs[variable.node] = known.values
        elif not (variable.dist.proper or known.members.all()):
            raise ModelError(
                f"{name!r} cannot be extended: its prior is improper, and so says nothing of a new "
                "entry. Give the entries a proper prior, such as a bm.Normal whose mean and scale "
                "are unknowns."
            )
        else:
            self.drawn.append(name)
            self.known[name] = known
        return variable

    def _outcome(self, variable: Variable) -> Variable:
        """A process is conditioned on the fitted data, and a longer series goes on from them."""
        name, shape = variable.name, self.fit.data[variable.name].shape
        is_series = isinstance(variable.dist, SEQUENCES) and len(shape) == len(variable.shape)
        goes_on = self._extend and is_series and self._has_later_times(variable, shape[-1])
        if name not in self._processes and not goes_on:
            return variable
        values = self.fit.outcome(name)
        if not goes_on:
            return self._conditioned(variable, values)
        values = np.broadcast_to(values, (self.fit.size, *shape))
        known = matching.known_part(variable, values, self._positions(variable, shape))
        dropped = np.isnan(known.values[0, ..., 0])
        self.known[name] = replace(known, members=known.members & ~dropped)
        return variable

    def _has_later_times(self, variable: Variable, before: int) -> bool:
        if matching.is_positional(self.declared, self.fit, variable, -1):
            return variable.shape[-1] > before
        dim = variable.dims[-1]
        return bool(
            np.any(matching.positions_among(self.declared.coords[dim], self.fit.coords[dim]) < 0)
        )

    def _conditioned(self, variable: Variable, values: np.ndarray) -> Variable:
        self._require_axes(variable, values)
        members = matching.fitted_positions(
            self.declared, self.fit, variable, values.shape[1:-1], self._extend
        )
        before = self._processes[variable.name]
        variable, inputs = processes.conditioned(
            variable, before, values, members, self._rng, self.fit.size
        )
        self._inputs |= inputs
        return replace(variable, term=None) if variable.kind == "prior" else variable

    def _positions(self, variable: Variable, shape: g.Shape) -> Positions:
        positions = matching.fitted_positions(
            self.declared, self.fit, variable, shape, self._extend
        )
        self.positions[variable.name] = positions
        return positions

    def _fitted_draws(self, variable: Variable) -> np.ndarray:
        name, fit = variable.name, self.fit
        if name not in fit.draws:
            cause = (
                "the fit did not keep it. Sample again with it in keep="
                if name in fit.unknowns
                else f"the fit has only {', '.join(fit.unknowns)}. To draw it from its prior, "
                "pass extend=True"
            )
            raise ModelError(f"prediction needs draws of the unknown {name!r}, but {cause}.")
        self._require_axes(variable, fit.draws[name])
        return fit.draws[name]

    @staticmethod
    def _require_axes(variable: Variable, values: np.ndarray) -> None:
        if values.ndim != 1 + len(variable.shape):
            raise ModelError(
                f"{variable.name!r} was fitted with the shape {values.shape[1:]}, but has the "
                f"shape {variable.shape} in this model. Give it the same axes."
            )


def with_descendants(model: Model, names: str | Iterable[str]) -> list[str]:
    """The unknowns that `redraw` names, and those whose priors read them."""
    if not isinstance(names, Iterable):
        raise TypeError(f"redraw takes the names of unknowns, such as ['effect'], not {names!r}")
    chosen = set()
    for name in [names] if isinstance(names, str) else names:
        if not isinstance(name, str) or name not in model.variables:
            raise ModelError(
                f"redraw names {name!r}, but the unknowns are {', '.join(model.unknowns)}."
            )
        variable = model.variables[name]
        if variable.process is not None:
            variable = model.unknowns[f"{name}_weights"]
        if variable.kind != "prior":
            read = set(g.placeholders(variable.parameters or [variable.node]))
            behind = [other for other, unknown in model.unknowns.items() if unknown.node in read]
            raise ModelError(
                f"redraw names {name!r}, which is not an unknown. Name those behind it that are to "
                f"be drawn afresh; it reads {', '.join(behind) or 'none'}."
            )
        chosen.add(variable.node)
    for unknown in model.unknowns.values() if chosen else ():
        if not chosen.isdisjoint(g.placeholders(unknown.parameters)):
            chosen.add(unknown.node)
    return [name for name, unknown in model.unknowns.items() if unknown.node in chosen]
