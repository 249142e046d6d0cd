"""Public functions for the calls that NumPy and SciPy do not hand over to symbolic arrays.

Given plain numbers they return plain NumPy, so one function can serve a model and its analysis.
"""

from typing import Any

import numpy as np

from ..errors import ModelError
from . import decompositions, functions, linalg, lookup
from .node import Node
from .reductions import Axes
from .shapes import as_node, concatenate, holds_nodes


def like_arguments(result: Node, *arguments: Any) -> Any:
    """`result`, as NumPy unless something symbolic went into it."""
    return np.array(result)[()] if result.is_constant and not holds_nodes(arguments) else result


def array(values: Any) -> Any:
    """`numpy.array` for nested lists that hold symbolic values.

    Parameters
    ----------
    values : nested list
        Numbers, arrays and expressions in unknowns.

    Returns
    -------
    array
        The values, stacked into one array.

    Examples
    --------
    >>> @bm.model
    ... def regimes(m):
    ...     stay = m.prior("stay", bm.Beta(9, 1))
    ...     m.deterministic("transition", bm.array([[stay, 1 - stay], [0.5, 0.5]]))
    >>> regimes().simulate(10, seed=1)["transition"].shape
    (1, 10, 2, 2)
    """
    return like_arguments(as_node(values), values)


def take(a: Any, index: Any, axis: int = 0) -> Any:
    """``a[index]`` along an axis, where `a` may be plain data and `index` a discrete unknown.

    Parameters
    ----------
    a : array_like
        The values to pick from.
    index : array_like
        Positions, from 0.
    axis : int
        The axis to pick along. The default is the first, where `numpy.take` flattens.

    Returns
    -------
    array
        `a`, with the axes of `index` in place of `axis`.

    Examples
    --------
    >>> @bm.model
    ... def dosing(m):
    ...     arm = m.prior("arm", bm.Categorical([0.5, 0.5]))
    ...     m.deterministic("dose", bm.take([10, 40], arm))
    >>> np.unique(dosing().simulate(seed=1)["dose"])
    array([10., 40.])
    """
    return like_arguments(lookup.take(a, index, axis), a, index)


def logsumexp(x: Any, axis: Axes = None, *, keepdims: bool = False) -> Any:
    """``log(sum(exp(x)))`` without overflow.

    Parameters
    ----------
    x : array_like
        Logarithms of the terms.
    axis : int or tuple of int, optional
        The axes to sum over. By default, all.
    keepdims : bool
        Leave those axes in place, with length 1.

    Returns
    -------
    array
        The logarithm of the sum.

    Examples
    --------
    >>> print(bm.logsumexp([1000, 1000]).round(3))
    1000.693
    """
    return like_arguments(functions.logsumexp(x, axis, keepdims), x)


def softmax(x: Any, axis: Axes = -1) -> Any:
    """Turn logits into probabilities: ``exp(x)``, scaled to sum to one.

    Parameters
    ----------
    x : array_like
        The logits.
    axis : int or tuple of int
        The axis of the categories. The default is the last, where SciPy's is all axes.

    Returns
    -------
    array
        The probabilities, in the shape of `x`.

    Examples
    --------
    >>> bm.softmax([0, np.log(3)])
    array([0.25, 0.75])
    """
    return like_arguments(functions.softmax(x, axis), x)


def log_softmax(x: Any, axis: Axes = -1) -> Any:
    """The logarithm of `softmax`, accurate where that underflows.

    Parameters
    ----------
    x : array_like
        The logits.
    axis : int or tuple of int
        The axis of the categories.

    Returns
    -------
    array
        The log probabilities, in the shape of `x`.

    Examples
    --------
    >>> bm.log_softmax([0, -1000])
    array([    0., -1000.])
    """
    return like_arguments(functions.log_softmax(x, axis), x)


def softplus(x: Any) -> Any:
    """``log(1 + exp(x))`` without overflow: a smooth, positive form of ``max(x, 0)``.

    Parameters
    ----------
    x : array_like
        Any real numbers.

    Returns
    -------
    array
        The function of each element.

    Examples
    --------
    >>> bm.softplus([0, 1000]).round(3).tolist()
    [0.693, 1000.0]
    """
    return like_arguments(functions.softplus(x), x)


def solve_triangular(a: Any, b: Any, *, lower: bool) -> Any:
    """Solve ``a @ x = b`` for a triangular matrix.

    Parameters
    ----------
    a : array_like
        A square matrix, of which only one triangle is read.
    b : array_like
        A vector, or a matrix of right-hand sides.
    lower : bool
        Whether that is the lower triangle. Unlike SciPy's, it has no default.

    Returns
    -------
    array
        The solution `x`.

    Examples
    --------
    >>> bm.solve_triangular([[2, 0], [1, 1]], [2, 3], lower=True)
    array([1., 2.])
    """
    return like_arguments(linalg.solve_triangular(a, b, lower), a, b)


def cho_solve(c_and_lower: tuple[Any, bool], b: Any) -> Any:
    """Solve ``a @ x = b``, given a Cholesky factor of `a`, as `scipy.linalg.cho_solve` does.

    Parameters
    ----------
    c_and_lower : tuple
        The factor, and whether it is the lower one.
    b : array_like
        A vector, or a matrix of right-hand sides.

    Returns
    -------
    array
        The solution `x`.

    Examples
    --------
    >>> bm.cho_solve((np.linalg.cholesky([[4, 2], [2, 2]]), True), [8, 6])
    array([1., 2.])
    """
    if not isinstance(c_and_lower, tuple) or len(c_and_lower) != 2:
        raise ModelError("bm.cho_solve takes a pair first, as SciPy's does: ((factor, True), b)")
    factor, right = linalg.square(c_and_lower[0], "bm.cho_solve"), as_node(b)
    lower = factor if c_and_lower[1] else factor.mT
    white = linalg.solve_triangular(lower, right[:, None] if right.ndim == 1 else right)
    solved = linalg.solve_triangular(lower.mT, white, lower=False)
    return like_arguments(solved[..., 0] if right.ndim == 1 else solved, c_and_lower[0], b)


def expm(a: Any) -> Any:
    """The matrix exponential, as for the transition probabilities of a process in continuous time.

    Parameters
    ----------
    a : array_like
        A square matrix, or a stack of them.

    Returns
    -------
    array
        The exponential of each.

    Examples
    --------
    >>> rates = np.array([[-1, 1], [0, 0]])  # from alive to dead
    >>> bm.expm(rates * np.log(2))[0]
    array([0.5, 0.5])
    """
    return like_arguments(decompositions.expm(a), a)


def toeplitz(c: Any, r: Any = None) -> Any:
    """The matrix with constant diagonals, as the covariance of a stationary series is.

    Parameters
    ----------
    c : array_like
        Its first column.
    r : array_like, optional
        Its first row, whose first entry is ignored. By default, `c`.

    Returns
    -------
    array
        The matrix, of shape ``(len(c), len(r))``.

    Examples
    --------
    >>> bm.toeplitz(0.5 ** np.arange(3))
    array([[1.  , 0.5 , 0.25],
           [0.5 , 1.  , 0.5 ],
           [0.25, 0.5 , 1.  ]])
    """
    column, row = as_node(c), as_node(c if r is None else r)
    if column.ndim != 1 or row.ndim != 1:
        raise ModelError(f"bm.toeplitz needs vectors, not shapes {column.shape} and {row.shape}")
    lags = np.subtract.outer(np.arange(column.size), np.arange(row.size))
    return like_arguments(concatenate([row[:0:-1], column])[lags + row.size - 1], c, r)
