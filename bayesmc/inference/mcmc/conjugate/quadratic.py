"""Normal conditionals: unknowns in which the log density is a polynomial of degree two.

The graph's own derivatives then give the conditional exactly. Its precision Q is minus the
Hessian, and its mean is one Newton step from anywhere. Entries that no square mixes fall into
separate blocks of Q, so group means cost O(N) however many groups there are.

A probit outcome is not quadratic, but becomes so given a latent normal that is drawn first, and
whose sign is the outcome (Albert and Chib, 1993).
"""

from functools import cached_property

import numpy as np

from .... import graph as g
from ....analysis.degree import PRODUCTS, degrees
from ....analysis.groups import components
from ....analysis.picks import picks
from ....analysis.reads import numbered, reads
from ....distributions import Bernoulli
from ....distributions.links import binary_link
from ....graph import ops
from ....target import Target
from ....target.view import total
from .children import NotConjugateError, described, members

# A block of n entries takes n passes over the model and a factorisation of cost n³.
LARGEST_BLOCK = 500


class Quadratic:
    """The proof that some unknowns are jointly normal given the rest, or an error."""

    def __init__(self, target: Target, names: tuple[str, ...]) -> None:
        self.target, self.names = target, names
        self.inputs = [target.free[name] for name in names]
        #: For each probit outcome, its linear predictor signed so that the latent is positive.
        self.margins: list[g.Node] = []
        self._normal_terms: dict[str, list[g.Node]] = {}
        terms = target.shares(names)
        self._degrees = self._degrees_of([node for share in terms.values() for node in share])
        for other, share in terms.items():
            if all(self._degrees[node] <= 2 for node in share):
                self._normal_terms[other] = share
            else:
                self.margins.append(self._margin(other))
        if (largest := np.bincount(self.blocks).max()) > LARGEST_BLOCK:
            raise NotConjugateError(
                names[0],
                f"{largest:,} of its entries may be correlated, and the limit is {LARGEST_BLOCK}",
            )

    def _degrees_of(self, outputs: list[g.Node]) -> dict[g.Node, float]:
        return degrees(outputs, dict.fromkeys(self.inputs, 1))

    def _margin(self, name: str) -> g.Node:
        dist, value = members(self.target, name) or (None, None)
        link = binary_link(dist.params) if type(dist) is Bernoulli else None
        if link is not None and value is not None and link[0] is g.log_ndtr:
            if name in self.target.model.weighted:
                raise NotConjugateError(
                    self.names[0],
                    f"{described(self.target, name)} has weights, which a probit's latent normals "
                    "cannot take",
                )
            (margin,) = self.target.bind([(2 * value - 1) * link[1]])
            if self._degrees_of([margin])[margin] <= 1:
                return margin
        raise NotConjugateError(
            self.names[0],
            f"{described(self.target, name)} is neither quadratic in it, as a normal is when only "
            "its mean depends on it and linearly, nor a Bernoulli whose probit is linear in it",
        )

    @cached_property
    def density(self) -> g.Node:
        """The quadratic terms, without the probit outcomes."""
        return total(self.target.totals[name] for name in self._normal_terms)

    @cached_property
    def blocks(self) -> np.ndarray:
        """For each entry, the number of its block of the precision."""
        numbers = numbered(self.inputs)
        size = sum(node.size for node in self.inputs)
        terms = [node for share in self._normal_terms.values() for node in share]
        # Two entries meet in the Hessian only where degree one becomes degree two.
        meetings = self.margins + [
            node
            for node in g.toposort(terms)
            if self._degrees[node] == 2
            and (node.op is ops.SCAN or max(self._degrees[arg] for arg in node.args) == 1)
            and node.op in (ops.SQUARE, ops.SCAN, *PRODUCTS)
        ]
        single = picks(meetings, numbers)
        mixing = [node for node in meetings if node in single and single[node] is None]
        tables = reads(mixing, numbers)
        return components(size, [tables[node] for node in mixing])
