"""Predicting with Gaussian processes: each is conditioned on what the fit knows of it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .. import graph as g
from ..distributions.composite import params_of
from ..distributions.gp.base import Basis
from ..distributions.gp.process import ConditionedProcess, GaussianProcess
from ..distributions.special import LOG_SQRT_2PI
from ..errors import ModelError
from .declaration import Declaration
from .model import Model
from .variable import Variable


def process_of(variable: Variable) -> GaussianProcess | None:
    return variable.dist if isinstance(variable.dist, GaussianProcess) else variable.process


def description(
    model: Declaration, name: str, draws: Mapping[str, np.ndarray]
) -> dict[str, Any] | None:
    """The process called `name`, as arrays: its basis, and its parameters at each draw.

    An axis along which a parameter does not change, that of the draws too, has length one.
    """
    variable = model.variables.get(name)
    process = None if variable is None else process_of(variable)
    if variable is None or process is None:
        return None
    if variable.kind == "observed" and variable.data is None:
        return None
    params = {}
    for key, node in _described(variable).items():
        absent = [n for n in g.placeholders([node]) if n not in model.inputs(draws)]
        if absent:
            raise ModelError(
                f"prediction with the process {name!r} needs draws of {absent[0].attrs[1]!r}, but "
                "the fit did not keep it. Sample again with it in keep=."
            )
        (core,) = model.evaluate([node.core], {} if node.is_constant else draws)
        sizes = [n if node is node.core or k in node.attrs else 1 for k, n in enumerate(node.shape)]
        params[key] = core.reshape(len(core), *sizes)
    return {
        "params": params,
        "shapes": {key: node.shape for key, node in process.params.items()},
        "basis": process.basis and tuple(process.basis),
        "has_weights": variable.process is not None,
    }


def description_size(variable: Variable, n: int) -> int:
    return sum(
        node.core.size * (1 if node.is_constant else n) for node in _described(variable).values()
    )


def _described(variable: Variable) -> dict[str, g.Node]:
    """A process with weights of its own passes on nothing but its box."""
    return dict(variable.dist.params) if isinstance(variable.dist, GaussianProcess) else {}


def is_at_fitted_points(process: GaussianProcess, before: Mapping[str, Any]) -> bool:
    shape, x = tuple(before["shapes"]["x"]), before["params"]["x"]
    return process.x.is_constant and shape == process.x.shape and bool((x == process.x.value).all())


def conditioned(
    variable: Variable,
    before: Mapping[str, Any],
    values: np.ndarray,
    members: tuple[np.ndarray, ...],
    rng: np.random.Generator,
    n: int,
) -> tuple[Variable, dict[g.Node, np.ndarray]]:
    """`variable` given the fitted `values` of its process, and the inputs that it then reads.

    `members` has, for each axis of its batch, the fitted position of each, or -1 for a new one.
    """
    process, params = variable.dist, dict(before["params"])
    _require_alike(variable, before)
    residuals = values - _with_ndim(params.pop("mean"), values.ndim)
    inputs: dict[g.Node, np.ndarray] = {}

    def node_for(array: np.ndarray, shape: g.Shape) -> g.Node:
        node = g.constant(array[0]) if len(array) == 1 else g.placeholder(array.shape[1:])
        inputs.update({} if node.is_constant else {node: array})
        return g.broadcast_to(node, tuple(shape))

    nodes = {key: node_for(array, before["shapes"][key]) for key, array in params.items()}
    fitted = process.mended(nodes | {"mean": g.zeros(values.shape[-1:])})
    fitted.basis = before["basis"] and Basis(*before["basis"])
    residuals = residuals[(slice(None), *np.ix_(*members))]
    is_new = np.asarray(np.isnan(residuals[0]).all(axis=-1))
    for positions in np.ix_(*members):
        is_new |= positions < 0
    if is_new.any():  # to be given a draw from its prior is to be given nothing
        own = g.evaluate_batch(list(fitted.params.values()), inputs)
        free = fitted.sample(
            rng, n, residuals.shape[1:], dict(zip(fitted.params, own, strict=True))
        )
        residuals = np.where(is_new[..., None], free, residuals)
    value = node_for(residuals, residuals.shape[1:])
    return replace(variable, dist=_Conditioned(process, fitted, value)), inputs


def in_fitted_boxes(model: Model, before: Mapping[str, Mapping[str, Any]]) -> Model:
    """`model` with each process that has weights written in the basis that they were fitted in."""
    moved = {}
    for name, old in before.items():
        _require_alike(model.variables[name], old)
        if (process := model.variables[name].process) is not None:
            fitted = process.mended({})
            fitted.basis = Basis(*old["basis"])
            weights = model.unknowns[f"{name}_weights"].node
            own = process.combination(weights).core
            moved[own] = g.reshape(process.in_box_of(fitted).combination(weights), own.shape)
    if not moved:
        return model

    def in_box(node: g.Node) -> g.Node:
        return g.substitute([node], moved)[0]

    variables = {
        name: replace(
            v,
            node=in_box(v.node),
            dist=v.dist and v.dist.with_params(in_box),
            term=None if v.term is None else in_box(v.term),
        )
        for name, v in model.variables.items()
    }
    return Model(model.name, variables, model.coords)


def _require_alike(variable: Variable, before: Mapping[str, Any]) -> None:
    process, shapes = process_of(variable), before["shapes"]
    assert process is not None
    if (variable.process is not None) != before["has_weights"]:
        raise ModelError(f"in {variable.name!r}: give the process the basis= and noise= of the fit")
    if process.params.keys() != shapes.keys() or process.x.shape[1] != shapes["x"][1]:
        raise ModelError(
            f"in {variable.name!r}: the process has other inputs or another kernel than the "
            "fitted one"
        )


def _with_ndim(values: np.ndarray, ndim: int) -> np.ndarray:
    return values.reshape(len(values), *[1] * (ndim - values.ndim), *values.shape[1:])


class _Conditioned(ConditionedProcess):
    def log_density_given_others(self, x: g.Node) -> g.Node:
        """Of each point given the fitted ones, which are the others that count here."""
        known = params_of("fitted", self.params)
        value, fitted = known.pop("value"), self._fitted._with(known)
        if self.basis is None:
            root = g.cholesky(fitted._covariance())
            shared = g.solve_triangular(root, self.kernel.matrix(fitted.x, self.x))
            variance = np.diagonal(self._covariance()) - np.sum(np.square(shared), axis=0)
        else:
            root, (functions, sd) = fitted._weights_given(value)[1], self.features()
            doubt = g.solve_triangular(root, (functions * sd).T)
            variance = self.noise**2 + np.sum(np.square(doubt), axis=0)
        misfit = x - self._drawn(g.zeros)
        return -0.5 * (np.square(misfit) / variance + np.log(variance)) - LOG_SQRT_2PI


def drawn_given_others(
    model: Declaration, draws: Mapping[str, np.ndarray], rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """For each observed process and each draw, every point given the data at all the others."""
    found = {}
    for name, v in model.observed.items():
        if isinstance(v.dist, GaussianProcess) and v.data is not None and np.isfinite(v.data).all():
            # At the mean, all that is left of a point's density is its precision.
            log_peak = v.dist.log_density_given_others(np.broadcast_to(v.dist.mean, v.shape))
            (slope,) = g.gradient(g.reduce_sum(v.dist.log_density(v.node)), [v.node])
            sd = np.exp(-log_peak - LOG_SQRT_2PI)
            found[name] = rng.normal(*model.evaluate([v.node + slope * sd**2, sd], draws))
    return found
