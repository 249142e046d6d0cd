"""Accept–reject sampling (von Neumann, 1951).

If f ≤ M·q everywhere, a draw x from q that is kept with probability f(x) / (M·q(x)) is an exact
draw from f. A bound that fails anywhere gives draws from the wrong distribution and no other
sign of it, so every proposal is checked against the bound.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arguments import count
from ..errors import InferenceError
from .calls import Draws, arguments, batch_size, call, finite_number, rows, show
from .estimate import Estimate
from .inputs import as_sampler
from .sampler import Sampler


class AcceptReject(Sampler):
    """Exact draws, by rejection sampling, from a density f that is known up to a constant.

    Every proposal is checked against the bound, and a violation is an `InferenceError`.

    Parameters
    ----------
    log_density : callable
        The log of f, for draws along the first axis.
    proposal : distribution
        The distribution q, which must have a density and cover f.
    log_bound : float
        The log of M, at least the largest value of log f − log q.
    patience : int
        How many rejections in a row end the run with an error.

    Attributes
    ----------
    acceptance : Estimate
        The share of proposals accepted so far. Times M, it estimates the integral of f.

    References
    ----------
    von Neumann (1951). Various techniques used in connection with random digits. National Bureau of
    Standards Applied Mathematics Series 12.

    Examples
    --------
    >>> beta = mc.AcceptReject(lambda x: np.log(x * (1 - x)), mc.Box(), np.log(0.25))
    >>> print(beta.sample(20_000, seed=1).mean().round(1), round(beta.acceptance.value, 1))
    0.5 0.7
    """

    def __init__(
        self,
        log_density: Callable[..., np.ndarray],
        proposal: Any,
        log_bound: float,
        *,
        patience: int = 10_000_000,
    ) -> None:
        self._log_density = log_density
        self._proposal = as_sampler(proposal, "proposal")
        self._log_bound = finite_number("log_bound", log_bound)
        self._patience = count("patience", patience)
        self._proposed = self._accepted = 0

    @property
    def acceptance(self) -> Estimate:
        """The share of proposals accepted so far. Times M, it estimates the integral of f."""
        if not self._proposed:
            raise ValueError("nothing has been proposed yet: call sample first")
        rate = self._accepted / self._proposed
        stderr = math.sqrt(rate * (1 - rate) / self._proposed)
        return Estimate(rate, stderr, method="accept–reject", draws=self._proposed)

    def draw(self, rng: np.random.Generator, n: int) -> Draws:
        kept = []
        accepted = proposed = since_last = 0
        largest_batch = batch_size(self._proposal.dim or 64)
        while accepted < n:
            # Batches depend on this call alone, so that a seed gives the same draws every time.
            expected = (n - accepted) * (proposed + 1) / (accepted + 1)
            size = min(int(1.2 * expected) + 32, largest_batch)
            x = self._proposal.draw(rng, size)
            keep = self._log_ratio(x) > -rng.standard_exponential(size)
            kept.append(arguments(rows(x, keep)))
            accepted, proposed = accepted + int(keep.sum()), proposed + size
            since_last = 0 if keep.any() else since_last + size
            if since_last >= self._patience:
                raise InferenceError(
                    f"accept–reject rejected {since_last:,} proposals in a row. Lower log_bound, "
                    "or use a proposal closer to the target."
                )
        self._proposed, self._accepted = self._proposed + proposed, self._accepted + accepted
        parts = tuple(np.concatenate(pieces)[:n] for pieces in zip(*kept, strict=True))
        return parts if isinstance(x, tuple) else parts[0]

    def _log_ratio(self, x: Draws) -> np.ndarray:
        log_f = call(self._log_density, x, "the log density", allow=(-np.inf,))
        log_ratio = log_f - self._proposal.log_density(x)
        worst = int(np.argmax(log_ratio))
        if log_ratio[worst] > self._log_bound + 1e-12 * max(1, abs(self._log_bound)):
            raise InferenceError(
                f"the accept–reject bound is violated at {show(x, worst)}: log f - log q is "
                f"{log_ratio[worst]:.10g} there, above log_bound={self._log_bound:.10g}. Raise the "
                "bound, or use a proposal with heavier tails."
            )
        return log_ratio - self._log_bound
