"""The densities that tempering passes through: reference × ratio^β, for β from 0 to 1.

The reference is the prior and the ratio is the likelihood. A prior that cannot be drawn from,
such as a flat one, is replaced as the reference by wide Cauchy densities around the modes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ... import graph as g
from ...native import Function
from ..integrand import Integrand
from ..modes import Modes


@dataclass
class Path:
    """`density` gives the log reference and log ratio at a position; `draw` draws the reference."""

    integrand: Integrand
    log_reference: g.Node
    log_ratio: g.Node
    density: Function
    draw: Callable[[np.random.Generator, int], np.ndarray]
    walks: bool = False  # whether to move by a random walk even if there is a gradient

    @property
    def hamiltonian(self) -> bool:
        target = self.integrand.target
        return target.differentiable and target.n_continuous > 1 and not self.walks

    @cached_property
    def gradient(self) -> Function:
        """Of position and β: the outputs of `density`, then the gradient of the tempered one."""
        if not self.hamiltonian:
            return self.density
        target, beta = self.integrand.target, g.placeholder(())
        names = sorted(target.slices, key=lambda name: target.slices[name].start)
        free = [target.free[n] for n in names if target.slices[n].start < target.n_continuous]
        slopes = g.gradient(self.log_reference + beta * self.log_ratio, free)
        return target.compile([self.log_reference, self.log_ratio, *slopes], [beta])


def path_for(integrand: Integrand, modes: Modes | None) -> Path:
    target = integrand.target
    if integrand.prior_can_be_drawn:
        nodes = target.log_prior_node, target.log_likelihood_node
        return Path(integrand, *nodes, target.parts, target.sample_prior)

    k = target.n_continuous
    centre, widths = np.zeros(target.size), np.full(target.size, 2.0)
    if modes is not None and modes.found:
        hull = modes.mixture().hull()
        centre[:k] = hull.means[0]
        centre[k:] = modes.found[0].position[k:] if not integrand.summed else 0
        widths[:k] = np.maximum(2 * np.linalg.norm(hull.roots[0], axis=1), 1)
    low, high = integrand.ranges.T
    bounded = np.isfinite(high - low)
    low, span = np.where(bounded, low, 0), np.where(bounded, high - low + 1, 1)
    centre[k:] = np.rint(np.clip(centre[k:], *integrand.ranges.T))
    decay = 1 - 1 / (10 + np.abs(centre[k:]))  # of a two-sided geometric, for the unbounded

    def draw(rng: np.random.Generator, n: int) -> np.ndarray:
        continuous = centre[:k] + widths[:k] * rng.standard_cauchy((n, k))
        up, down = rng.geometric(1 - decay, (2, n, len(decay)))
        uniform = low + np.floor(span * rng.random((n, len(decay))))
        return np.hstack([continuous, np.where(bounded, uniform, centre[k:] + up - down)])

    log_reference = g.as_node(0.0)
    for name, free in target.free.items():
        part = target.slices[name]
        offset = np.reshape(free, -1) - centre[part]
        if part.start < k:
            terms = -np.log1p((offset / widths[part]) ** 2) - np.log(np.pi * widths[part])
        else:
            own = slice(part.start - k, part.stop - k)
            geometric = np.log((1 - decay) / (1 + decay))[own] + np.abs(offset) * np.log(decay[own])
            terms = np.where(bounded[own], -np.log(span[own]), geometric)
        log_reference = log_reference + np.sum(terms)
    log_prior = target.log_prior_node
    log_joint = g.where(log_prior > -np.inf, log_prior + target.log_likelihood_node, -np.inf)
    log_ratio = log_joint - log_reference
    return Path(
        integrand, log_reference, log_ratio, target.compile([log_reference, log_ratio]), draw
    )
