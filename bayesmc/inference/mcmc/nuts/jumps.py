"""Independent proposals between trajectories, for a posterior with few unknowns.

These are often scales, whose logarithms have a long tail or a plateau on one side and a wall on
the other. Steps short enough for the wall cross the tail slowly. A jump proposes correlated
logistic scores, and takes each to the quantile that the warm-up's draws have at that score. It is
an independence sampler (Tierney 1994), so a poor fit wastes a jump and biases nothing.
"""

import math

import numpy as np

from ....jit import compiled, inlined
from ..chain import Block, Chain, accept_or_reject, evaluate
from ..structs import Matrix, Struct, Vector

# Quantiles are kept at the whole scores up to this, where a few hundred draws still show them.
_REACH = 4
# One proposal in four has an entry five times as wide, to find a plateau that the warm-up missed.
_WIDE_SHARE, _WIDENING = 0.25, 5.0


class Jumps(Struct):
    count: int  # after each trajectory
    quantiles: Matrix  # a row for each entry
    root: Matrix  # the lower Cholesky factor of the scores' correlations
    noise: Vector
    proposal: Vector

    @classmethod
    def idle(cls) -> "Jumps":
        return cls(count=0, quantiles=[[]], root=[[]], noise=[], proposal=[])

    def fit(self, draws: np.ndarray, count: int) -> None:
        """Make `count` jumps from now on, unless an entry of `draws` has stood still."""
        n, size = draws.shape
        order = draws.argsort(axis=0)
        places = (n - 1) / (1 + np.exp(-np.arange(-_REACH, _REACH + 1.0)))
        columns = np.take_along_axis(draws, order, axis=0).T
        quantiles = np.array([np.interp(places, np.arange(n), column) for column in columns])
        self.count = count if (np.diff(quantiles) > 0).all() else 0
        if self.count:
            scores = np.log((np.arange(n) + 0.5) / (n - 0.5 - np.arange(n)))[order.argsort(axis=0)]
            products = scores.T @ scores
            correlations = products / products[0, 0]
            self.root = np.linalg.cholesky(0.98 * correlations + 0.02 * np.eye(size))
            self.quantiles = quantiles
            self.noise, self.proposal = np.zeros(size), np.zeros(size)


@compiled
def _log_density(jumps: Jumps, point: Vector) -> float:
    """Of the proposal, up to a constant."""
    noise, root, quantiles, total = jumps.noise, jumps.root, jumps.quantiles, 0.0
    wide = _WIDE_SHARE / point.size
    for i in range(point.size):
        k = 0
        while k < 2 * _REACH - 1 and point[i] > quantiles[i, k + 1]:
            k += 1
        slope = quantiles[i, k + 1] - quantiles[i, k]
        score = k - _REACH + (point[i] - quantiles[i, k]) / slope
        for j in range(i):
            score -= root[i, j] * noise[j]
        noise[i] = score / root[i, i]
        near, far = math.exp(-abs(noise[i])), math.exp(-abs(noise[i]) / _WIDENING)
        density = (1 - wide) * near / (1 + near) ** 2 + wide * far / (1 + far) ** 2 / _WIDENING
        total += math.log(density / slope)
    return total


@inlined
def jump(chain: Chain, block: Block, jumps: Jumps) -> None:
    noise, root, quantiles, proposal = jumps.noise, jumps.root, jumps.quantiles, jumps.proposal
    for _ in range(jumps.count):
        for i in range(proposal.size):
            uniform, score = chain.rng.random(), 0.0
            noise[i] = math.log(uniform / (1 - uniform))
            noise[i] *= _WIDENING if chain.rng.random() * proposal.size < _WIDE_SHARE else 1.0
            for j in range(i + 1):
                score += root[i, j] * noise[j]
            k = int(min(max(score + _REACH, 0.0), 2.0 * _REACH - 1))
            slope = quantiles[i, k + 1] - quantiles[i, k]
            proposal[i] = quantiles[i, k] + (score + _REACH - k) * slope
        log_ratio = evaluate(chain, block, proposal) - block.log_density
        log_ratio += _log_density(jumps, block.point) - _log_density(jumps, proposal)
        accept_or_reject(chain, block, proposal, log_ratio)
