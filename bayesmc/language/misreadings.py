"""Ways in which a model on new data reads a fit's values as something that they were not.

Each is looked for at one draw, that of the fit's reference.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from .. import graph as g
from ..distributions.continuation import CORRELATED, SEQUENCES, is_diagonal, marginal_log_density
from ..doubts import Doubt
from ..errors import ModelError
from ..graph import ops
from ..text import first_few, printable
from .argument_columns import as_numbers, columns
from .extension import Extension
from .fitted import at_point, leading_parameters
from .matching import is_continuation, is_positional, is_unchanged, out_of_sequence
from .processes import process_of
from .variable import Variable

Inputs = Mapping[g.Node, np.ndarray]

# Of the spread of a parameter over the rows. A process at its fitted points moves by about 1e-4.
_SAME_ROWS = 0.01
_SAME_DENSITY = 1e-4  # a covariance with jitter loses half the digits
_VIEWS = (ops.BROADCAST, ops.RESHAPE, ops.TRANSPOSE)


class Misreadings:
    def __init__(self, extension: Extension, inputs: Inputs) -> None:
        self._extension, self._model, self._fit = extension, extension.model, extension.fit
        self._inputs = {node: values[:1] for node, values in inputs.items()}
        for name in extension.redrawn:  # what is drawn afresh does not make the rows other ones
            unknown, old = self._model.unknowns[name], self._fit.draws.get(name)
            if old is not None and old.shape[1:] == unknown.shape:
                self._inputs[unknown.node] = old[:1]
        results = self._model.observed or self._model.deterministics
        self._results = [n for v in results.values() for n in v.parameters or [v.node]]

    def doubts(self) -> Iterator[Doubt]:
        """Raises what is certainly wrong."""
        reused = []
        for name, positions in self._extension.positions.items():
            variable = self._model.variables[name]
            fitted = self._fit.draws[name][0] if variable.kind == "prior" else self._fit.data[name]
            if name in self._extension.known and isinstance(variable.dist, CORRELATED):
                yield from self._changed_marginal(variable)
            for axis, (along, before) in enumerate(zip(positions, fitted.shape, strict=True)):
                if not is_unchanged(along, before):
                    yield from self._out_of_sequence(variable, axis, along, before)
                if (along < 0).any() and variable.kind == "prior":
                    yield from self._mixed_entries(variable, axis, before)
                if variable.kind == "prior" and self._is_reused(variable, axis, before):
                    reused.append(name)
        if reused := list(dict.fromkeys(reused)):
            message = (
                f"The effects of the fitted rows are reused: {first_few(reused, 5)} has an entry "
                "for each row, and these rows are not the fitted ones. For new rows pass "
                f"redraw={reused}. For a forecast, declare the fitted rows and then the later "
                "ones, with extend=True. If they are the fitted units under other conditions, "
                "label them with m.index."
            )
            yield Doubt("reused_effects", message, reused)
        for outcome in self._model.observed.values():
            yield from self._unconditioned(outcome)

    def _changed_marginal(self, variable: Variable) -> Iterator[Doubt]:
        """The fitted entries of a longer vector must have the prior that they were fitted with."""
        name, known = variable.name, self._extension.known[variable.name]
        if known.entries.all() or not known.members.any():
            return
        before = self._fit.reference.get("terms", {}).get(name)
        if before is None:
            message = (
                f"The fit cannot show whether the first entries of {name!r} are the fitted ones, "
                "with the same covariance. Open its file with bm.load(path, model) to check that."
            )
            yield Doubt("changed_entries", message, [name])
            return
        value, members = self._inputs[variable.node][0], self._extension.positions[name]
        try:
            now = marginal_log_density(variable.dist, self._params(variable), value, known.entries)
        except (ModelError, np.linalg.LinAlgError):
            return  # the draws are NaN, and warned of
        before = before[np.ix_(*members[: known.members.ndim])]
        if not np.allclose(now[known.members], before[known.members], _SAME_DENSITY, 1e-3):
            raise ModelError(
                f"{name!r} cannot be extended: the entries that it shares with the fit have "
                "another mean or covariance in this model. Give the fitted inputs first, "
                "unchanged, and then the new ones; or use bm.GaussianProcess, which needs the new "
                "ones alone."
            )

    def _params(self, variable: Variable) -> dict[str, Any]:
        values = at_point(variable.parameters, self._inputs)
        return dict(zip(variable.dist.params, values, strict=True))

    def _out_of_sequence(
        self, variable: Variable, axis: int, positions: np.ndarray, before: int
    ) -> Iterator[Doubt]:
        dim, steps = variable.dims[axis], np.ones(0)
        if (
            dim in self._extension.declared.indexed
            and self._model.coords[dim].dtype.kind in "iufmM"
        ):
            steps = np.diff(as_numbers(self._model.coords[dim]))
        old, new = steps[: before - 1], steps[before - 1 :]
        is_sorted = old.size > 0 and (old > 0).all()
        is_wrong = not is_continuation(positions, before) or (is_sorted and (new < 0).any())
        # Months differ in length, but not by half.
        skips = is_sorted and (new > 1.5 * old.max()).any()
        if not ((is_wrong or skips) and self._runs_along(variable, axis)):
            return
        if is_wrong:
            raise out_of_sequence(variable.name, dim)
        label = self._model.coords[dim][before + int(np.argmax(new > 1.5 * old.max()))]
        message = (
            f"Times are skipped: {variable.name!r} takes one step for each label of {dim!r}, so "
            f"{printable(label)} counts as the step after the label before it. Give the new data "
            "a row for each time in between."
        )
        yield Doubt("skipped_times", message, [variable.name])

    def _runs_along(self, variable: Variable, axis: int) -> bool:
        """Whether entries along `axis` are the steps of a series, a cumulative sum or a scan."""
        if isinstance(variable.dist, SEQUENCES) and axis == len(variable.shape) - 1:
            return True
        sequences = []
        for node in g.toposort([*self._results, *(v.node for v in self._model.derivable.values())]):
            if node.op is ops.CUMSUM:
                sequences.append((node.args[0], -1))
            elif node.op is ops.SCAN and node.attrs[0].carry:
                sequences += [(each, 0) for each in node.attrs[0].split_arguments(node.args)[1]]
        length = variable.shape[axis]
        sequences = [(n, time) for n, time in sequences if abs(n.shape[time] - length) <= 2]
        if not sequences:
            return False
        changes = self._changes([n for n, _ in sequences], variable, axis, length // 2)
        return any(
            len(_along(changed, time)) == 1
            for changed, (_, time) in zip(changes, sequences, strict=True)
        )

    def _changes(
        self, nodes: list[g.Node], variable: Variable, axis: int, position: int
    ) -> list[np.ndarray]:
        """For each node, which elements change with an unknown's entries at one position."""
        if variable.node not in self._inputs:
            return [np.zeros(node.shape, bool) for node in nodes]
        values = self._inputs[variable.node].astype(float)
        entries = np.moveaxis(values, 1 + axis, 0)[position]
        entries[...] = np.abs(entries - 1) if variable.discrete else 0.9 * entries + 0.0123
        both = (
            at_point(nodes, self._inputs),
            at_point(nodes, self._inputs | {variable.node: values}),
        )
        return [
            np.zeros(node.shape, bool) if a is None else ~np.isclose(a, b, 1e-12, 0, equal_nan=True)
            for node, a, b in zip(nodes, *both, strict=True)
        ]

    def _mixed_entries(self, variable: Variable, axis: int, before: int) -> Iterator[Doubt]:
        """New entries must leave the meaning of the fitted ones alone."""
        length, order = variable.shape[axis], g.toposort(self._results)
        own, pools, cause = {variable.node}, set(), ""
        has_labels = not is_positional(self._extension.declared, self._fit, variable, axis)
        for node in order:
            if own.isdisjoint(node.args):
                continue
            first = node.args[0]
            if node.op in (ops.SUM, ops.MAX) and length in [first.shape[k] for k in node.attrs]:
                pools.add(node)
            elif node.op is ops.RESHAPE and first.shape == (length,) and node.ndim > 1:
                if before % (length // node.shape[0]) and node.shape[0] > 1:
                    cause = "it is reshaped, which moves them. Declare it with the axes it needs"
            elif node.op is ops.MATVEC and first.is_constant and not has_labels:
                mixes = first.value[:, :before].any(axis=1) & first.value[:, before:].any(axis=1)
                if mixes.any() and not np.array_equal(first.value, np.tril(first.value)):
                    cause = "a matrix with more columns multiplies it. Keep the fitted columns"
            if (node.op.ufunc or node.op in _VIEWS) and node.size == variable.node.size:
                own.add(node)
        if pools and variable.node in g.toposort(self._results, stop=pools):
            cause = (
                "it is centred or normalised over all its entries. Declare every label before "
                "fitting, with m.coords, or leave the centring out"
            )
        if cause:
            message = f"The new entries of {variable.name!r} change what the fitted ones mean: "
            yield Doubt("changed_entries", f"{message}{cause}.", [variable.name])

    def _is_reused(self, variable: Variable, axis: int, before: int) -> bool:
        """Whether it has an unlabelled entry for each member of an outcome, and the rows differ."""
        declared, length = self._extension.declared, variable.shape[axis]
        if before < 2 or process_of(variable) is not None:
            return False
        if not is_positional(declared, self._fit, variable, axis):
            return False
        width = self._fit.draws[variable.name][0].size // before
        for name, outcome in self._model.observed.items():
            shape = self._fit.data[name].shape if name in self._fit.data else ()
            batch = shape[: len(shape) - len(outcome.dist.event_shape)]
            rows = {
                new
                for k, (old, new) in enumerate(zip(shape, outcome.shape, strict=False))
                # The steps of a series may be one fewer than its times.
                if before - old == length - new in (-1, 0, 1)
                and math.prod(batch[:k] + batch[k + 1 :]) <= width
            }
            if not rows or not (
                any(self._differs(v, before - 1) for v in (outcome, variable))
                or self._starts_elsewhere(rows)
            ):
                continue
            for last in (length - 1, length - 2):
                changes = self._changes(outcome.parameters, variable, axis, last)
                if any(changed.any() for changed in changes):
                    break
            if any(
                n in rows and _along(changed, k).tolist() == [n - 1]
                for changed in changes
                for k, n in enumerate(changed.shape)
            ):
                return True
        return False

    def _starts_elsewhere(self, rows: set[int]) -> bool:
        """Later times leave a stationary covariance as it was, and show in the arguments only."""
        fitted = self._fit.reference.get("arguments", {})
        for name, column in columns(self._extension.declared.arguments).items():
            if name in fitted and len(column) in rows and column.ndim == 1:
                x = as_numbers(column)
                if (np.diff(x) > 0).all() and x[0] != fitted[name]["first"]:
                    return True
        return False

    def _differs(self, variable: Variable, rows: int, only: Collection[str] = ()) -> bool:
        """Whether its first `rows` have other parameters or data than in the fit."""
        name, reference = variable.name, self._fit.reference.get("parameters")
        if reference is None:
            return False
        old = reference.get(name, {})
        new = leading_parameters([variable], self._inputs).get(name, {})
        pairs = [
            (old.get(key), new.get(key))
            for key in only or variable.dist.params
            # The precision of a part is no part of the precision of the whole.
            if key != "precision" or name not in self._extension.known
        ]
        pairs += [] if only or variable.data is None else [(self._fit.data[name], variable.data)]
        return any(_are_unlike(before, now, rows) for before, now in pairs)

    def _unconditioned(self, outcome: Variable) -> Iterator[Doubt]:
        """Outcomes that are correlated with the fitted ones, and drawn as if they were not."""
        name, dist, data = outcome.name, outcome.dist, self._fit.data.get(outcome.name)
        if data is None or name in self._extension.known:
            return
        event = data.shape[data.ndim - len(dist.event_shape) :]
        if isinstance(dist, SEQUENCES) and event < dist.event_shape:
            remedy = "To go on from the fitted series, pass extend=True."
        elif isinstance(dist, CORRELATED):
            matrices = ("cov", "chol", "precision", "rowcov", "colcov")
            shared = not any(dist.params[key].ndim > 2 for key in matrices if key in dist.params)
            # Many vectors with the fitted covariance are independent rows, like any others.
            is_rows = data.size > math.prod(event) and event == dist.event_shape
            if is_rows and not (shared and self._differs(outcome, max(event), matrices)):
                return
            params = self._params(outcome)
            if all(value is not None for value in params.values()) and is_diagonal(dist, params):
                return
            remedy = (
                "If they are correlated, as points on one curve are, observe a "
                "bm.GaussianProcess, which conditions on the data."
            )
        else:
            return
        message = (
            f"The prediction is not conditioned on the fitted outcomes: {name!r} is a new "
            f"{dist.family}, which knows of them only through the unknowns. {remedy}"
        )
        yield Doubt("not_conditioned", message, [name])


def _along(changed: np.ndarray, axis: int) -> np.ndarray:
    """The positions along an axis at which anything is true."""
    return np.unique(np.nonzero(changed)[axis])


def _are_unlike(old: np.ndarray | None, new: np.ndarray | None, rows: int) -> bool:
    """None stands for one number. That it differs from another says nothing about the rows."""
    if old is None or new is None:
        other = new if old is None else old
        return other is not None and np.ptp(other[(slice(rows),) * other.ndim]) > 0
    if old.ndim != new.ndim:
        return False
    shared = tuple(slice(min(pair)) for pair in zip(old.shape, new.shape, strict=True))
    old, new = old[shared], new[shared]
    both = np.isfinite(old) & np.isfinite(new)
    spread = old[both].std() if both.any() else 0.0
    return not np.allclose(new[both], old[both], rtol=1e-9, atol=_SAME_ROWS * spread)
