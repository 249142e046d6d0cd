"""Metropolis-Hastings with the user's proposal (Metropolis and others, 1953; Hastings, 1970).

A move from x to x' is accepted with probability π(x') q(x | x') / (π(x) q(x' | x)), or 1 if that
is more. Both π and q are densities of the unknowns as they were declared.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...errors import InferenceError
from ...target import Target
from .chain import Chain
from .kernel import Kernel, Update
from .natural import NaturalUpdate, Values, move_to, user_function
from .structs import Struct


class Metropolis(Kernel):
    """Metropolis-Hastings with your own proposal, on the natural scale.

    Parameters
    ----------
    *names : str
        The unknowns to update. By default, all.
    proposal : callable
        ``proposal(rng, values)`` gets every unknown by name. It returns the proposed value, or for
        several names a dict or tuple of them. Take all randomness from `rng`. A value outside the
        support is rejected.
    log_density : callable, optional
        ``log_density(new, old)`` is the log density of proposing `new` from `old`, both dicts of
        every unknown; an array is summed. Leave it out only if the proposal is symmetric.

    References
    ----------
    Hastings (1970). Monte Carlo sampling methods using Markov chains and their applications.
    Biometrika 57.

    Examples
    --------
    >>> kernel = bm.Metropolis("p", proposal=lambda rng, values: rng.normal(values["p"], 0.15))
    >>> @bm.model
    ... def coin(m):
    ...     m.observe("heads", bm.Binomial(48, m.prior("p", bm.Beta(1, 1))), 29)
    >>> fit = bm.sample(coin(), kernel, draws=2500, seed=1)
    >>> print(fit.posterior["p"].values.mean().round(1))  # exactly 30 / 50
    0.6
    """

    def __init__(
        self,
        *names: str,
        proposal: Callable[[np.random.Generator, Values], Any],
        log_density: Callable[[Values, Values], Any] | None = None,
    ) -> None:
        super().__init__(*names)
        self.proposal = user_function("Metropolis", "proposal", proposal, "proposal(rng, values)")
        self.log_density = log_density
        if log_density is not None:
            user_function("Metropolis", "log_density", log_density, "log_density(new, old)")

    def bind(self, target: Target, names: tuple[str, ...]) -> Sequence[Update]:
        return [_Update(target, names, self)]


class HastingsState(Struct):
    log_density: float
    moves: int  # the chain's count of moves when that was last right
    acceptance_rate: float


class HastingsUpdate(NaturalUpdate):
    """The acceptance rule, for steps written in Python."""

    stats = {"lp": "log_density", "acceptance_rate": "acceptance_rate"}

    def decide(
        self, chain: Chain, state: Any, position: np.ndarray, there: float, correction: float
    ) -> bool:
        """Perhaps move to `position`, whose log density is `there`, and say if so."""
        log_ratio = there - state.log_density + correction
        state.acceptance_rate = 0.0 if math.isnan(log_ratio) else math.exp(min(log_ratio, 0.0))
        if accepted := chain.rng.random() < state.acceptance_rate:
            move_to(chain, position)
            state.log_density, state.moves = there, chain.moves
        return accepted

    def score(self, chain: Chain, state: Any, new: np.ndarray) -> tuple[np.ndarray, float]:
        """The position with the block at `new`, and its log density. Refreshes the state's."""
        if state.moves != chain.moves:
            state.log_density, state.moves = self.log_density(chain.position), chain.moves
        position = self.relocated(chain.position, new)
        if position is None:
            return chain.position, -np.inf
        return position, self.log_density(position)


class _Update(HastingsUpdate):
    label = "Metropolis"

    def __init__(self, target: Target, names: tuple[str, ...], kernel: Metropolis) -> None:
        super().__init__(target, names)
        self.kernel = kernel

    def new_state(self) -> HastingsState:
        return HastingsState(moves=-1)

    def transition(self, chain: Chain, state: HastingsState) -> None:
        proposed = self.kernel.proposal(chain.rng, self.values(chain.position))
        flat = self.flatten(proposed, "Metropolis's proposal")
        position, there = self.score(chain, state, flat)
        correction = self._correction(chain.position, position) if there > -np.inf else 0.0
        self.decide(chain, state, position, there, correction)

    def _correction(self, here: np.ndarray, there: np.ndarray) -> float:
        if (log_q := self.kernel.log_density) is None:
            return 0.0
        old, new = self.values(here), self.values(there)
        forth, back = float(np.sum(log_q(new, old))), float(np.sum(log_q(old, new)))
        if not forth > -np.inf or math.isnan(back):
            raise InferenceError(
                f"Metropolis's log_density is {forth} for a move that its proposal made, and "
                f"{back} for the way back, from {_block(old, self.names)} to "
                f"{_block(new, self.names)}. It takes (new, old), in that order."
            )
        return back - forth


def _block(values: Values, names: Sequence[str]) -> Values:
    return {name: values[name] for name in names}
