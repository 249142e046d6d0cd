"""Values that differ from a bound only because one of the two was stored with fewer digits.

In float32, 2.3 is 2.29999995. That is told by the value, since the type is often gone by the time
that data arrive. A number counts as rounded if the narrow type holds it exactly and yet prints it
as another; so 5.0 never does, and a value just short of a bound of 5 stays where it is.
"""

import numpy as np

# Arithmetic in the narrow type, such as a change of units, can leave a bound a few steps off.
_MOST_STEPS = 4


def at_bound(values: np.ndarray, bound: np.ndarray) -> np.ndarray:
    """Which values stand for `bound` without being equal to it."""
    with np.errstate(all="ignore"):
        gap = np.abs(values - bound)
        near = (gap > 0) & (gap < 5e-3 * np.abs(bound))
        if not near.any():
            return near
        x, b = (np.broadcast_to(array, near.shape)[near] for array in (values, bound))
        found = np.zeros(len(x), dtype=bool)
        for narrow in (np.float32, np.float16):
            if _all_fit(values, narrow):
                found |= _rounded_from(x, b, narrow)
            if _all_fit(bound, narrow) and narrow is np.float32:
                hit = np.flatnonzero(x.astype(narrow) == b)
                found[hit] |= _is_rounded(b[hit], narrow)
    near = np.array(near)
    near[near.copy()] = found
    return near


def _rounded_from(x: np.ndarray, bound: np.ndarray, narrow: type) -> np.ndarray:
    steps = np.abs(x - bound.astype(narrow)) / np.spacing(np.abs(bound).astype(narrow))
    found = steps == 0
    if narrow is np.float32 and not found.any():
        # Continuous data do not tie by chance.
        _, inverse, counts = np.unique(x, return_inverse=True, return_counts=True)
        found = (steps <= _MOST_STEPS) & (counts[inverse] > 1)
    found[found] = _is_rounded(x[found], narrow)
    return found


def _all_fit(values: np.ndarray, narrow: type) -> bool:
    return bool(((values.astype(narrow) == values) | np.isnan(values)).all())


def _is_rounded(values: np.ndarray, narrow: type) -> np.ndarray:
    distinct, inverse = np.unique(values, return_inverse=True)
    return (distinct.astype(narrow).astype(str).astype(float) != distinct)[inverse]
