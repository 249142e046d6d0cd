"""A compiled climb to a nearby peak, by BFGS.

It only proposes peaks, which `starts` then checks, so it is built for speed rather than
precision: on a small model a single Newton step in Python takes longer than this whole climb.
"""

import math

import numpy as np

from ....jit import compiled, inlined, runtime_int
from ..chain import Block, Chain, evaluate, move, refresh
from ..structs import Matrix, Struct, Vector, view

# The gain that the quadratic model predicts. It is too low along directions not yet explored, so
# the climb goes on until rounding stops it, or nearly.
_SMALLEST_GAIN, _SMALL_GAIN = 1e-11, 1e-4


class Climb(Struct):
    chain: Chain
    block: Block
    covariance: Matrix  # the estimate of minus the inverse Hessian
    direction: Vector
    trial: Vector
    change: Vector
    image: Vector
    evaluations_left: int

    @classmethod
    def of(cls, chain: Chain, block: Block) -> "Climb":
        size = len(block.indices)
        vectors = {name: np.zeros(size) for name in ("direction", "trial", "change", "image")}
        return cls(chain=chain, block=block, covariance=np.zeros((size, size)), **vectors)


@compiled
def _multiply(climb: Climb, vector: Vector, offset: int, result: Vector) -> float:
    """Apply the covariance to ``vector[offset:]``, and return the quadratic form."""
    covariance, form = climb.covariance, 0.0
    for i in range(result.size):
        result[i] = 0.0
    for j in range(result.size):
        factor = vector[j + offset]
        for i in range(result.size):
            result[i] += covariance[j, i] * factor
    for i in range(result.size):
        form += result[i] * vector[i + offset]
    return form


@inlined
def _search_line(climb: Climb, slope: float) -> float:
    """A multiple of the direction that meets Wolfe's conditions, just evaluated; or zero."""
    block, direction, trial = climb.block, climb.direction, climb.trial
    longest = 1e10
    for i in range(trial.size):
        longest = min(longest, (1 + abs(block.point[i])) / abs(direction[i]))
    length, may_grow = min(1.0, longest), True
    while climb.evaluations_left > 0 and length * slope > 1e-15 * abs(block.log_density):
        climb.evaluations_left -= 1
        for i in range(trial.size):
            trial[i] = block.point[i] + length * direction[i]
        rise, new_slope = evaluate(climb.chain, block, trial) - block.log_density, 0.0
        for i in range(trial.size):
            new_slope += block.trial_outputs[i + 1] * direction[i]
        if not (rise >= 1e-4 * length * slope and abs(new_slope) < math.inf):
            parabola_top = 0.5 * length * slope / (length * slope - rise)
            length, may_grow = length * min(max(parabola_top, 0.1), 0.5), False
        elif may_grow and new_slope > 0.7 * slope and length < longest:
            length = min(4 * length, longest)
        else:
            return length
    return 0.0


@compiled
def ascend(address: int) -> bool:
    """Climb from the chain's position. Says whether the slope vanished before the budget did."""
    climb = view(Climb, address)
    block, covariance = climb.block, climb.covariance
    direction, change, image = climb.direction, climb.change, climb.image
    size = direction.size
    refresh(climb.chain, block)
    for i in range(size):
        for j in range(size):
            covariance[i, j] = 0.0
        covariance[i, i] = 1 / max(abs(block.outputs[i + 1]), 1e-30)
    while True:
        slope = _multiply(climb, block.outputs, runtime_int(1), direction)
        if not slope > _SMALLEST_GAIN:
            return slope >= 0
        length, curvature = _search_line(climb, slope), 0.0
        if length == 0:
            return slope < _SMALL_GAIN
        for i in range(size):
            direction[i] *= length
            change[i] = block.outputs[i + 1] - block.trial_outputs[i + 1]
            curvature += direction[i] * change[i]
        move(climb.chain, block, climb.trial, block.trial_outputs)
        if curvature > 0:
            stretch = 0.5 + 0.5 * _multiply(climb, change, runtime_int(0), image) / curvature
            for i in range(size):
                image[i] = (stretch * direction[i] - image[i]) / curvature
            for i in range(size):
                along, across = direction[i], image[i]
                for j in range(size):
                    covariance[i, j] += along * image[j] + across * direction[j]
