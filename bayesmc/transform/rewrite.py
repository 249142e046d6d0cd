"""What every pass returns."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType

import numpy as np

from ..doubts import Doubt
from ..language import Model
from ..language.simulation import Draws


class Rewrite(ABC):
    """A model with the evidence of the one it was made from, and the way between their draws.

    Draws map names to natural-scale arrays with one leading axis. An unknown of the old model
    that is a function of the new one's unknowns may stay in `model` as a deterministic.
    """

    model: Model
    #: What was done to which unknowns, in plain words.
    description: str
    #: For each unknown that was brought in, the old ones that it stands for.
    origins: Mapping[str, Sequence[str]] = MappingProxyType({})
    #: Whether `doubts` has anything to check.
    has_doubts = False

    @abstractmethod
    def recover(self, draws: Draws, n: int, rng: np.random.Generator | None) -> Draws:
        """The unknowns that were taken away, from their posterior given each of the `n` draws.

        With no `rng`, their most probable values.
        """

    def enter(self, draws: Draws) -> Draws:
        """The unknowns that were brought in, at draws of the old model's."""
        return {}

    def doubts(self, draws: Draws) -> list[Doubt]:
        """What stands against the rewrite, at these draws of the new model's posterior."""
        return []
