"""Markov chains on the states 0, ..., K - 1, in discrete time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arguments import count
from ...jit import compiled
from ..calls import finite_array, probabilities
from ..direct import cumulative
from ..sampler import Sampler


class MarkovChain(Sampler):
    """Paths of a finite Markov chain: the start, then the state after each step.

    For a chain inside a model, see `bm.MarkovChain`.

    Parameters
    ----------
    transition : array_like
        Row i holds the probabilities of the next state from state i. States count from 0.
    start : int or array_like
        A state, or a probability for each.
    steps : int
        The number of steps, one less than the length of a path.

    Examples
    --------
    >>> weather = mc.MarkovChain([[0.9, 0.1], [0.4, 0.6]], start=0, steps=2)
    >>> weather.sample(100, seed=1).shape
    (100, 3)
    """

    def __init__(self, transition: ArrayLike, start: Any, steps: int) -> None:
        self.transition = probabilities("transition", square_matrix("transition", transition))
        self.start = start_probabilities(start, len(self.transition))
        self.steps = count("steps", steps, minimum=0)
        self.dim = self.steps + 1
        self._first, self._next = cumulative(self.start), cumulative(self.transition)

    def transform(self, u: np.ndarray) -> np.ndarray:
        return _walk(self._first, self._next, np.ascontiguousarray(u))

    def marginals(self) -> np.ndarray:
        """The exact probability of each state at each step.

        Returns
        -------
        numpy.ndarray
            Of shape (steps + 1, K), for K states.

        Examples
        --------
        >>> weather.marginals()[-1]
        array([0.85, 0.15])
        """
        table = [self.start]
        for _ in range(self.steps):
            table.append(table[-1] @ self.transition)
        return np.array(table)

    def stationary(self) -> np.ndarray:
        """The stationary distribution, if there is only one.

        Returns
        -------
        numpy.ndarray
            A probability for each state.

        References
        ----------
        Grassmann, Taksar and Heyman (1985). Regenerative analysis and steady state distributions
        for Markov chains. Operations Research 33.

        Examples
        --------
        >>> weather.stationary()
        array([0.8, 0.2])
        """
        return stationary(self.transition)


@compiled
def _walk(first: np.ndarray, following: np.ndarray, u: np.ndarray) -> np.ndarray:
    states = np.empty(u.shape, dtype=np.int64)
    for path in range(u.shape[0]):
        row = first
        for step in range(u.shape[1]):
            state = pick(row, u[path, step])
            states[path, step] = state
            row = following[state]
    return states


@compiled
def pick(sums: np.ndarray, u: float) -> int:
    """The first index whose running sum exceeds `u`, or the last."""
    low, high = 0, len(sums) - 1
    while low < high:
        middle = (low + high) // 2
        if sums[middle] > u:
            high = middle
        else:
            low = middle + 1
    return low


def square_matrix(name: str, value: ArrayLike) -> np.ndarray:
    matrix = finite_array(name, value)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise ValueError(f"{name} must be a square matrix, not of shape {matrix.shape}")
    return matrix


def start_probabilities(start: Any, states: int) -> np.ndarray:
    if np.ndim(start) == 0:
        state = count("start", start, minimum=0)
        if state >= states:
            raise ValueError(f"start is {state}, but the states are 0 to {states - 1}")
        return (np.arange(states) == state).astype(float)
    p = probabilities("start", start)
    if p.shape != (states,):
        raise ValueError(f"start has shape {p.shape}, but there are {states} states")
    return p


def stationary(flows: np.ndarray) -> np.ndarray:
    """The stationary distribution for the off-diagonal probabilities, or rates, in `flows`.

    States are eliminated one by one (Grassmann, Taksar and Heyman, 1985). Nothing is subtracted,
    so tiny probabilities keep their relative accuracy.
    """
    from scipy.sparse.csgraph import connected_components

    n_classes, classes = connected_components(flows > 0, connection="strong")
    source, destination = np.nonzero(flows > 0)
    leaky = classes[source[classes[source] != classes[destination]]]
    closed = np.setdiff1d(np.arange(n_classes), leaky)
    if len(closed) > 1:
        a, b = (int(np.argmax(classes == c)) for c in closed[:2])
        raise ValueError(
            f"the stationary distribution is not unique: states {a} and {b} cannot reach each other"
        )
    recurrent = np.flatnonzero(classes == closed[0])
    reduced = flows[np.ix_(recurrent, recurrent)]
    for last in range(len(reduced) - 1, 0, -1):
        reduced[:last, last] /= reduced[last, :last].sum()
        reduced[:last, :last] += np.outer(reduced[:last, last], reduced[last, :last])
    mass = np.ones(len(reduced))
    for state in range(1, len(reduced)):
        mass[state] = mass[:state] @ reduced[:state, state]
        mass[: state + 1] /= mass[: state + 1].sum()
    result = np.zeros(len(flows))
    result[recurrent] = mass
    return result
