"""Members of a batch whose fixed parameters are invalid, and which may turn out not to count."""

from typing import Any

import numpy as np

from bayesmc import graph as g

from .checks import first_true


def mended(dist: Any, dropped: np.ndarray) -> tuple[Any, np.ndarray]:
    """`dist` with valid fixed parameters in its `dropped` members, and the members that had none.

    They borrow those of a sound member. Their terms are left out, so any will do.
    """
    invalid = np.zeros(dropped.shape, dtype=bool)
    for name in dist.params:
        if (entries := dist.invalid_entries(name)).any():
            by_member = entries.ravel()[dist.elements(name, dropped.shape)]
            invalid |= by_member.reshape(*dropped.shape, -1).any(axis=-1)
    if not invalid.any():
        return dist, invalid
    if invalid.all():
        dist.require_valid()
    params, sound = {}, first_true(~invalid)
    for name, node in dist.params.items():
        positions = dist.elements(name, dropped.shape).copy()
        if node.is_constant and node.ndim > positions.ndim - dropped.ndim:
            positions[invalid & dropped] = positions[sound]
            params[name] = g.take(node, positions)
    return dist.mended(params), invalid & dropped
