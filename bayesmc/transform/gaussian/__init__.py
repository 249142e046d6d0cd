"""The pass for latent Gaussian unknowns: effects, coefficients, series and fields.

`selection` finds those that are jointly normal given the others, and `states` writes recursions
in their states. A `block` of them has a sparse precision, summed up by `gram`, and so a `normal`
distribution given the others. `blocks` chooses the blocks that can be afforded. In the `rewrite`
that normal either integrates its block out, or maps standard normal values onto it.
"""

from .blocks import rewrite_gaussians
from .rewrite import Draft, GaussianRewrite, Learner, standard_names
from .selection import random_effects

__all__ = [
    "Draft",
    "GaussianRewrite",
    "Learner",
    "random_effects",
    "rewrite_gaussians",
    "standard_names",
]
