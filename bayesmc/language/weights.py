"""Weights on an outcome: each multiplies the log density of one member."""

from typing import Any

import numpy as np

from .. import graph as g
from ..distributions import Distribution
from ..distributions.checks import at, first_true
from ..errors import ModelError
from .data import broadcasts
from .missing import Gaps


def read_weights(weights: Any, dist: Distribution, shape: g.Shape) -> g.Node:
    """Numbers that broadcast against the terms of an outcome of `shape`."""
    try:
        node = g.as_node(1.0 if weights is None else weights)
    except ModelError as error:
        error.args = (f"in the weights: {error}",)
        raise
    if not node.is_constant:
        raise ModelError(
            "the weights depend on an unknown, but must be plain numbers. For a power that is to "
            "be inferred, write m.factor(name, weights * dist.log_density(data))."
        )
    batch = batch_of(dist, shape)
    if not broadcasts(node.shape, batch):
        vectors = f", one for each whole {dist.family} value" if dist.event_shape else ""
        rows = " For a weight on each row, pass weights[:, None]." * (node.shape == batch[:1])
        raise ModelError(
            f"the weights have shape {node.shape}, but the terms have shape {batch}{vectors}. "
            f"Give one weight for each term, or one number for all.{rows}"
        )
    return node


def checked_weights(
    node: g.Node, dist: Distribution, shape: g.Shape, gaps: Gaps | None = None
) -> np.ndarray | None:
    """One weight for each member of the outcome, or None if they change nothing.

    A member that is missing has no term, so its weight may be missing too. It is kept as 1.
    """
    if node.number == 1:
        return None
    batch = batch_of(dist, shape)
    values = np.where(
        False if gaps is None else gaps.absent, 1.0, np.broadcast_to(node.value, batch)
    )
    if (wrong := ~((values >= 0) & (values < np.inf))).any():
        position = first_true(wrong)
        found = "NaN" if np.isnan(values[position]) else f"{values[position]:g}"
        raise ModelError(
            f"the weights hold {found}{at(position if node.shape else ())}; each must be a finite "
            "number, 0 or more."
        )
    if (values == 1).all():
        return None
    _require_separate_terms(dist, values, gaps)
    return g.constant(values).value


def batch_of(dist: Distribution, shape: g.Shape) -> g.Shape:
    return shape[: len(shape) - len(dist.event_shape)]


def _require_separate_terms(dist: Distribution, weights: np.ndarray, gaps: Gaps | None) -> None:
    if not dist.has_density:
        raise ModelError(
            f"a {dist.family} has no density for weights to multiply. Weight the summary or the "
            "distance of bm.abc instead."
        )
    if hasattr(dist, "log_density_given_others"):
        raise ModelError(
            f"the points of a {dist.family} share one term, so they cannot take weights. Give "
            "each point its own noise= instead."
        )
    if gaps is not None and (partial := gaps.partial & (weights != 1)).any():
        raise ModelError(
            f"the {dist.family} value{at(first_true(partial))} is only partly missing, so its "
            "weight would also act on the imputed entries. Give it the weight 1, or mark all of "
            "it as missing."
        )
