"""A sequence of states, each of which depends on the one before."""

from typing import Any, Self

import numpy as np

from bayesmc import graph as g
from bayesmc.errors import ModelError

from . import supports
from .base import AnyLength, Arrays, Shape
from .categorical import draw_categories, pick
from .supports.arrays import Vectors
from .supports.base import Expr


class MarkovChain(AnyLength):
    """Sequences of states 0 … K − 1, each depending on the last, as in a hidden Markov model.

    Time is the last axis. Give its length T with ``shape=`` or ``dims=``.

    Parameters
    ----------
    transition : array_like
        ``transition[..., i, j]`` is the probability of going from state i to state j. With two more
        axes than the variable it changes with time, and its third axis from the end has a matrix
        for each of the T − 1 steps. Any axes before that run over chains.
    init : array_like, optional
        The probabilities of the first state. By default, the stationary distribution of the first
        matrix.

    Examples
    --------
    >>> @bm.model
    ... def regimes(m, y):
    ...     state = m.prior("state", bm.MarkovChain([[0.9, 0.1], [0.2, 0.8]]), shape=len(y))
    ...     m.observe("y", bm.Normal(2 * state, 1), y)
    >>> fit = bm.sample(regimes([0.2, -0.4, 2.6, 2.3]), seed=1)
    >>> fit.posterior["state"].median(("chain", "draw")).values
    array([0., 0., 1., 1.])
    """

    parameters = {"transition": supports.simplex, "init": supports.simplex}
    _varies = False

    def __init__(self, transition: Any, init: Any = None) -> None:
        super().__init__(transition=transition, **({} if init is None else {"init": init}))

    def _check_parameters(self) -> None:
        shape = self.transition.shape
        if len(shape) < 2 or shape[-1] != shape[-2]:
            raise ModelError(
                f"MarkovChain: transition has shape {shape}, but must be square in its last two "
                "axes, with a row of probabilities for each state that is left"
            )
        if "init" in self.params and self.init.shape[-1:] != shape[-1:]:
            raise ModelError(
                f"MarkovChain: init has shape {self.init.shape}, but must hold a probability for "
                f"each of the {shape[-1]} states along its last axis"
            )
        super()._check_parameters()

    def _event_axes(self, name: str) -> int:
        if name == "init":
            return 1
        # Until the variable's shape is known, any leading axis may turn out to be time.
        return 2 + self._varies if self._size else self.transition.ndim

    @property
    def support(self) -> Vectors:
        return Vectors(supports.Integers(0, self.transition.shape[-1] - 1))

    def for_shape(self, shape: Shape) -> Self:
        other = super().for_shape(shape)
        other._varies = self._varies or self.transition.ndim >= len(shape) + 2
        if other._varies and self.transition.shape[-3] not in (1, shape[-1] - 1):
            raise ModelError(
                f"MarkovChain: transition has shape {self.transition.shape} and the variable has "
                f"shape {tuple(shape)}; give one matrix for each chain, or one for each of the "
                f"{shape[-1] - 1} steps"
            )
        other = other.mended({})
        first = other._first(other.params)
        if first.is_constant and np.isnan(first.value).any() and "init" not in self.params:
            raise ModelError(
                "MarkovChain: the chain has no single stationary distribution, as some states "
                "never lead to others; give the probabilities of the first state with init="
            )
        return other

    def _matrices(self, transition: Any) -> Any:
        """With an axis for time."""
        return transition if self._varies else transition[..., None, :, :]

    def _first(self, params: Any) -> Expr:
        if "init" in params:
            return g.as_node(params["init"])
        return stationary(g.as_node(self._matrices(params["transition"])[..., 0, :, :]))

    def _requirements(self) -> list[Expr]:
        # Each row is checked by itself, and a chain needs all of its own to pass.
        return [
            np.all(self._domain(name).contains(node), axis=tuple(range(1 - axes, 0)))
            for name, node in self.params.items()
            if not node.is_constant
            for axes in [self._event_axes(name)]
        ]

    def log_density(self, x: Expr) -> Expr:
        total = pick(np.log(self._first(self.params)), x[..., 0])
        if x.shape[-1] == 1:
            return total
        logs, size = np.log(self._matrices(self.transition)), self.transition.shape[-1]
        flat = logs.reshape(*logs.shape[:-2], size * size)
        flat = flat.reshape(-1) if flat.size == size * size else flat
        return total + np.sum(pick(flat, size * x[..., :-1] + x[..., 1:]), axis=-1)

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        batch, matrices = shape[:-1], self._matrices(params["transition"])
        matrices = np.broadcast_to(matrices, (*batch, max(shape[-1] - 1, 1), *matrices.shape[-2:]))
        states, chains = np.empty(shape, np.intp), np.indices(batch, sparse=True)
        states[..., 0] = draw_categories(rng, self._first(params).value, batch)
        for time in range(1, shape[-1]):
            rows = matrices[(*chains, time - 1, states[..., time - 1])]
            states[..., time] = draw_categories(rng, rows, batch)
        return states


def stationary(transition: Expr) -> Expr:
    """The stationary distribution of each matrix, or NaN if it has several.

    The states are removed one by one, with no subtraction, so that a chain which hardly ever moves
    loses no digits (Grassmann, Taksar and Heyman, 1985). A state that leads to none before it, as
    an absorbing one does, takes all the probability that they have.
    """
    removed = []
    for last in range(transition.shape[-1] - 1, 0, -1):
        into, out_of = transition[..., :last, last], transition[..., last, :last]
        leaving = np.sum(out_of, axis=-1, keepdims=True)
        onward = out_of / np.where(leaving > 0, leaving, 1.0)
        transition = transition[..., :last, :last] + into[..., None] * onward[..., None, :]
        removed.append((into, leaving))
    shares = g.as_node(np.ones((*transition.shape[:-2], 1)))
    for into, leaving in reversed(removed):
        arriving = np.sum(shares * into, axis=-1, keepdims=True)
        shares = np.concatenate([shares * leaving, arriving], axis=-1) / (leaving + arriving)
    return shares
