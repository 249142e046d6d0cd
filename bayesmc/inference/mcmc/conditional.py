"""A Gibbs step that draws from a full conditional which the user has worked out."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...errors import InferenceError
from ...target import Target
from .chain import Chain
from .kernel import Kernel, Update
from .natural import NaturalUpdate, Values, move_to, user_function
from .structs import Struct

Draw = Callable[[np.random.Generator, Values], Any]


class Conditional(Kernel):
    """Draw the named unknowns from a full conditional distribution that you have worked out.

    Parameters
    ----------
    *names : str
        The unknowns to update. By default, all.
    draw : callable
        ``draw(rng, values)`` gets every unknown on its natural scale, by name. It returns the new
        value, or for several names a dict or tuple of them. Take all randomness from `rng`. A draw
        that is possible is accepted, so the formula must be right: `calibrate` tests it.

    Examples
    --------
    >>> kernel = bm.Conditional("p", draw=lambda rng, values: rng.beta(1 + 29, 1 + 19))
    >>> @bm.model
    ... def coin(m):
    ...     m.observe("heads", bm.Binomial(48, m.prior("p", bm.Beta(1, 1))), 29)
    >>> fit = bm.sample(coin(), kernel, seed=1)
    >>> print(fit.posterior["p"].values.mean().round(1))  # exactly 30 / 50
    0.6
    """

    def __init__(self, *names: str, draw: Draw) -> None:
        super().__init__(*names)
        self.draw = user_function("Conditional", "draw", draw, "draw(rng, values)")

    def bind(self, target: Target, names: tuple[str, ...]) -> Sequence[Update]:
        return [_Update(target, names, self.draw)]


class _State(Struct):
    log_density: float
    jump_size: float


class _Update(NaturalUpdate):
    label = "Conditional"
    warmup = 400
    stats = {"lp": "log_density", "jump_size": "jump_size"}

    def __init__(self, target: Target, names: tuple[str, ...], draw: Draw) -> None:
        super().__init__(target, names)
        self.draw = draw

    def new_state(self) -> _State:
        return _State()

    def transition(self, chain: Chain, state: _State) -> None:
        drawn = self.draw(chain.rng, self.values(chain.position))
        position = self.relocated(chain.position, self.flatten(drawn, "Conditional's draw"))
        if position is None or (density := self.log_density(position)) == -np.inf:
            raise InferenceError(
                f"Conditional drew {drawn!r} for {', '.join(map(repr, self.names))}, where the "
                "posterior density is zero. A full conditional must keep to the support, and to "
                "the bounds that other unknowns and the data imply. Check its formula."
            )
        state.log_density = density
        state.jump_size = float(np.linalg.norm(position - chain.position))
        move_to(chain, position)
