"""The split of a model's unknowns into parameters and latent unknowns.

Both are taken on the unconstrained scale. The latent unknowns keep their Jacobian, so the range
of integration is the same at every value of the parameters even if a bound is one of them. EM
needs that: it could never move a bound past the draws.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from ... import graph as g
from ...errors import ModelError
from ...language import Model
from ...language.approximations import failure_counts
from ...target import Target
from ...transform import plan

MOST_PARAMETERS = 300


class Problem:
    """The complete-data log density of `model`, to be maximised over the unknowns `params`.

    Attributes:
        target: The density without the parameters' priors, and with what the plan sums out gone.
        indices: The entries of a position that are parameters. These make up θ.
        latent: The names of the unknowns that are left to integrate by Monte Carlo.
        smooth: Their continuous entries.
    """

    def __init__(self, model: Model, params: Any, transform: bool = True) -> None:
        model.require_likelihood()
        self.model, self.names = model, _checked_names(model, params)
        self.transform, self.plan = transform, plan(model, transform, keep=self.names)
        self.target = target = Target(self.plan.model, omit_priors=self.names)
        self.latent = tuple(n for n in target.names if n not in self.names and target.free[n].size)
        self.indices = target.entries(self.names)
        self.smooth = np.setdiff1d(np.arange(target.n_continuous), self.indices)
        self.size, self.failed_before = len(self.indices), failure_counts(model)
        if not 0 < self.size <= MOST_PARAMETERS:
            raise ModelError(
                f"bm.mcem maximises over 1 to {MOST_PARAMETERS} free numbers, and params has "
                f"{self.size:,}. Leave group effects out of params, to have them integrated out."
            )
        self._require_parameters()

    def _require_parameters(self) -> None:
        target = self.target
        for name in self.names:
            if bounding := [other for other in self.latent if name in target.followers(other)]:
                raise ModelError(
                    f"the range of the parameter {name!r} depends on {bounding[0]!r}, which is "
                    f"integrated out. Give {name!r} fixed bounds, or add {bounding[0]!r} to params."
                )
            if not target.terms_on([name]):
                raise ModelError(
                    f"the likelihood does not involve {name!r}, so it cannot be estimated: the "
                    "priors of the unknowns in params are ignored. Remove it from params, or leave "
                    "out the unknowns that it governs, to have them integrated out."
                )
            view = target.block([name])
            if view.differentiable and view.gradient_nodes[0].number == 0:
                raise ModelError(
                    f"the likelihood has no slope in {name!r}, which enters only through a "
                    "comparison or a rounding, so it cannot be climbed. Smooth the threshold with "
                    f"expit, or leave {name!r} out of params to have it integrated out."
                )

    @cached_property
    def labels(self) -> list[str]:
        """A name for each natural-scale number."""
        unknowns, coords = self.model.unknowns, self.model.coords
        return [label for name in self.names for label in unknowns[name].labels(coords)]

    def natural(self, thetas: np.ndarray) -> np.ndarray:
        """For each row of θ, the parameters on their natural scale, laid end to end."""
        return self._at([self.target.values[name] for name in self.names], thetas)

    def by_name(self, numbers: np.ndarray) -> dict[str, np.ndarray]:
        """One row like those of `natural`, in the shapes that were declared."""
        variables = [self.model.unknowns[name] for name in self.names]
        parts = np.split(numbers, np.cumsum([v.node.size for v in variables])[:-1])
        return {v.name: part.reshape(v.shape)[()] for v, part in zip(variables, parts, strict=True)}

    def jacobian(self, theta: np.ndarray) -> np.ndarray:
        """The derivative of each natural-scale number (rows) in each entry of θ."""
        spans = 1e-4 * np.where(self.bounded, 1, 1 + np.abs(theta))
        ahead, behind = (self.natural(theta + sign * np.diag(spans)) for sign in (1, -1))
        return (ahead - behind).T / (2 * spans)

    def inward(self, theta: np.ndarray) -> np.ndarray:
        """For each entry, the sign that leads away from the nearer edge of its range, or 0.

        The transform squeezes its steps towards an edge, so this is where its Jacobian grows.
        """
        return np.sign(self._at(self._jacobian_slopes, theta[None])[0])

    @cached_property
    def bounded(self) -> np.ndarray:
        """Which entries of θ are the log or logit of something."""
        return self.inward(np.full(self.size, np.pi)) != 0

    @cached_property
    def _jacobian_slopes(self) -> list[g.Node]:
        target = self.target
        return [g.gradient(target.jacobians[name], [target.free[name]])[0] for name in self.names]

    def _at(self, nodes: list[g.Node], thetas: np.ndarray) -> np.ndarray:
        positions = np.zeros((len(thetas), self.target.size))
        positions[:, self.indices] = thetas
        results = self.target.evaluate(nodes, positions)
        return np.hstack([result.reshape(len(thetas), -1) for result in results])


def _checked_names(model: Model, params: Any) -> tuple[str, ...]:
    choices = [name for name, v in model.unknowns.items() if not v.discrete and v.fills is None]
    choose = f"Choose from {', '.join(map(repr, choices[:20])) or 'nothing: declare one first'}."
    if isinstance(params, str):
        params = [params]
    if isinstance(params, dict) or not isinstance(params, Iterable):
        raise TypeError(
            f"params must be a list of names, not {type(params).__name__}; starting values go in "
            f"init=. {choose}"
        )
    names = list(params)
    if not names:
        raise ModelError(f"params is empty: name the unknowns to maximise over. {choose}")
    for name in names:
        if not isinstance(name, str) or name not in model.unknowns:
            raise ModelError(f"params names {name!r}, which is not an unknown. {choose}")
        if model.unknowns[name].discrete:
            raise ModelError(
                f"params names {name!r}, which is discrete, and bm.mcem maximises over continuous "
                "unknowns only. Leave it out to have it summed over, or fit a model for each value."
            )
        if model.unknowns[name].fills is not None:
            raise ModelError(
                f"params names {name!r}, which is missing data and is always integrated out. "
                + choose
            )
    return tuple(name for name in model.unknowns if name in names)
