"""Turning N weights into K equally weighted draws, in O(N + K).

Each scheme decides how many copies every index gets, with mean K times its weight. Counting
the points that fall below each cumulative weight needs neither a sort nor a search. Douc, Cappé and
Moulines (2005) compare the four schemes.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import Seed, count, generator
from .calls import choice


def resample(
    weights: ArrayLike, draws: int | None = None, *, method: str = "systematic", seed: Seed = None
) -> np.ndarray:
    """Turn weights into equally weighted draws, in linear time.

    Parameters
    ----------
    weights : array_like
        Non-negative, in any scale. For log weights pass ``Weights(log).normalized``.
    draws : int, optional
        How many indices; as many as there are weights by default.
    method : {"systematic", "stratified", "residual", "multinomial"}
        The last draws independently, and the others have less variance.
    seed : int or numpy.random.Generator, optional
        Fixes the random numbers.

    Returns
    -------
    numpy.ndarray
        Indices drawn in proportion to `weights`, in increasing order.

    References
    ----------
    Douc, Cappé and Moulines (2005). Comparison of resampling schemes for particle filtering.
    Proceedings of the 4th International Symposium on Image and Signal Processing and Analysis.

    Examples
    --------
    >>> mc.resample([1, 0, 3], 4, seed=1)
    array([0, 2, 2, 2])
    """
    choice("method", method, _SCHEMES)
    array = np.asarray(weights, dtype=float)
    if array.ndim != 1:
        raise ValueError(f"weights must be a vector, not of shape {array.shape}")
    invalid = np.flatnonzero(~(np.isfinite(array) & (array >= 0)))
    if invalid.size:
        raise ValueError(
            f"weights[{invalid[0]}] is {array[invalid[0]]}; weights must be finite and "
            "non-negative. For log weights pass Weights(log_weights).normalized."
        )
    # Leaving out the zeros means that no rounding error can select one.
    alive = np.flatnonzero(array)
    if alive.size == 0:
        raise ValueError("at least one weight must be positive")
    n = array.size if draws is None else count("draws", draws)
    scaled = array[alive] / array.max()
    return np.repeat(alive, _SCHEMES[method](scaled / scaled.sum(), n, generator(seed)))


def _residual(weights: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    # The nudge keeps 0.9999999999999999 copies from counting as none.
    copies = np.floor(n * weights * (1 + 1e-14)).astype(np.int64)
    remaining = n - copies.sum()
    if remaining == 0:
        return copies
    fractions = np.maximum(n * weights - copies, 0)
    return copies + rng.multinomial(remaining, fractions / fractions.sum())


def _copies_at(weights: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Copies of each index when point i lies at (i + offsets[i]) / n."""
    n = offsets.size
    cumulative = np.cumsum(weights)
    edges = cumulative / cumulative[-1] * n
    cell = np.minimum(edges.astype(np.int64), n - 1)
    return np.diff(cell + (offsets[cell] < edges - cell), prepend=0)


_SCHEMES: dict[str, Callable[[np.ndarray, int, np.random.Generator], np.ndarray]] = {
    "systematic": lambda weights, n, rng: _copies_at(weights, np.broadcast_to(rng.random(), n)),
    "stratified": lambda weights, n, rng: _copies_at(weights, rng.random(n)),
    "residual": _residual,
    "multinomial": lambda weights, n, rng: rng.multinomial(n, weights),
}
