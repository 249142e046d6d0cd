"""The slice sampler (Neal, 2003).

A sweep takes each column of the shape's factor in turn, so that on a roughly normal target the
lines are independent.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...target import Target
from .chain import Chain, refresh
from .integer_walk import integer_updates
from .kernel import CompiledStep, Kernel, Update, continuous_among
from .shape import Shape, observe
from .shaped import ShapedUpdate
from .stepping_out import Lines, line_fields, slide
from .structs import view


class Slice(Kernel):
    """Slice sampling. It needs no gradient, and copes with jumps and hard limits.

    Parameters
    ----------
    *names : str
        The unknowns to update. By default, all.

    References
    ----------
    Neal (2003). Slice sampling. Annals of Statistics 31.

    Examples
    --------
    >>> @bm.model
    ... def coin(m):
    ...     m.observe("heads", bm.Binomial(48, m.prior("p", bm.Beta(1, 1))), 29)
    >>> fit = bm.sample(coin(), bm.Slice(), seed=1)
    >>> print(fit.posterior["p"].values.mean().round(1))  # exactly 30 / 50
    0.6
    """

    def bind(self, target: Target, names: tuple[str, ...]) -> Sequence[Update]:
        block = continuous_among(target, names)
        slices = [_Update(target, block)] if block else []
        return [*slices, *integer_updates(target, names, slice_scalars=True)]


class _Continuous(Lines):
    shape: Shape


@CompiledStep
def _continuous_step(chain_address: int, state_address: int) -> bool:
    chain, state = view(Chain, chain_address), view(_Continuous, state_address)
    factor, direction = state.shape.factor, state.direction
    refresh(chain, state.block)
    state.n_evaluations = 0
    for axis in range(direction.size):
        for i in range(direction.size):
            if factor.shape[1] > 1:
                direction[i] = factor[i, axis]
            else:
                direction[i] = factor[i, 0] if i == axis else 0.0
        slide(chain, state, axis)
        if chain.halted:
            break
    if chain.iteration < chain.warmup:
        observe(state.shape, state.block.point)
    return True


class _Update(ShapedUpdate):
    label = "Slice"
    step = _continuous_step
    stats = {"lp": "block.log_density", "n_evaluations": "n_evaluations"}
    efficiency = 0.5
    warmup = 400

    def start(self, chains: Sequence[Chain]) -> Sequence[Any]:
        _, factor = self.first_guess(chains)
        return [
            _Continuous(
                **line_fields(self), shape=Shape.of(factor), nearest=-np.inf, furthest=np.inf
            )
            for _ in chains
        ]
