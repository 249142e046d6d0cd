"""Whether a factor is a piece of likelihood, or only a constraint or a penalty."""

import numpy as np

from .. import graph as g
from ..language.declaration import Declaration

# What a Jacobian, a quadratic penalty or a hard constraint is written with.
_PLAIN_NUMBERS = (0, 0.5, 1, 2, np.inf)
_COMPARISONS = (g.ops.LESS, g.ops.LESS_EQUAL, g.ops.EQUAL)


def may_hold_data(model: Declaration, factor: str) -> bool:
    """False only if a factor has no number that could be a datum or a count of them."""
    node, outcomes = model.factors[factor].node, {v.node for v in model.observed.values()}
    order = g.toposort([node])
    if node.size > max((each.size for each in g.placeholders([node])), default=1):
        return True
    for user in order:
        if user in outcomes or user.op is g.ops.EXTERNAL:
            return True
        for arg in user.args[:1] if user.op is g.ops.GATHER else user.args:
            is_limit = user.op in (*_COMPARISONS, g.ops.BROADCAST) and arg.number is not None
            if arg.is_constant and not is_limit and abs(arg.number or 0) not in _PLAIN_NUMBERS:
                return True
            if arg.is_constant and arg.number is None:
                return True
    return any(each.op is g.ops.SCAN for each in order)
