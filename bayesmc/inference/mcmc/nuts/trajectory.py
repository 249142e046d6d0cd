"""What trees and arcs are made of: a launch, leapfrog steps, and a move to one of the points.

Only a new momentum changes the energy, and in hierarchical models that is what limits mixing. So
after the warm-up most momenta get a new direction but not a new length: the last draw's kinetic
energy is mirrored about its median. This leaves its distribution as it is, and gives the change
in energy twice the variance that a fresh draw would.

Once the metric is fitted, the leapfrog's own error on a normal is what keeps steps short. A
*harmonic* step solves the dynamics of the metric's normal exactly, and kicks with the rest (Casas,
Sanz-Serna and Shaw 2022). With those kicks weighted to suit any mean of that normal, it is a
leapfrog step of length h whose kicks last tan(h/2) and whose drift lasts sin h.

A step that changes the energy by much has met a bend that is too sharp for it. It is *refined*:
taken again as two, four or eight shorter ones, whichever first keeps the energy. That is reversible
only if the way back would be refined as far, and the trajectory stops if it would not (WALNUTS:
Bou-Rabee, Carpenter, Kleppe and Liu 2025).
"""

import math

import numpy as np

from ....jit import compiled, inlined, runtime_int
from ..chain import Block, Chain, move, refresh, run
from ..structs import Matrix, Struct, Vector
from .lanes import WIDTH, entry, load, padded_zeros, row, spread, start, store, total
from .metric import Operator, apply, identity
from .warps import Warps, bend, convert, straighten

DIVERGENCE = 1000.0  # the rise in energy at which a trajectory is abandoned
# In fewer dimensions the tails are reached by rare large momenta, which mirroring makes rarer.
FEWEST_MIRRORED = 20
_MIRRORED_SHARE = 0.9
# In few dimensions a single step often turns, by chance and long before it should.
USUAL_MIN_DEPTH = 2
LONGEST_HARMONIC_STEP = 1.1  # three steps then make just over half a turn
# The change in energy past which a step is refined, and how often it is halved at most. By hand:
# such a point has next to no weight, and the search is wasted on a wall or a jump in the density.
_LARGEST_CHANGE, _MOST_HALVINGS = 3.0, 3

# Slots, each a row of `positions` and of `momenta`. The first two are the trajectory's ends.
CHOICES = 2  # the draw so far and the candidate to replace it; their `momenta` hold gradients
FIRST = 4  # the first point of a doubling; the other points follow, and a spare one is last


class Tree(Struct):
    block: Block
    covariance: Operator
    momentum_root: Operator
    warps: Warps
    step_size: float
    min_depth: int  # stretches of fewer than 2 ** min_depth points are not tested for a turn
    is_harmonic: bool
    refines: bool
    extra_gradients: int  # that refining has taken so far
    length: float  # of a step in this trajectory; how long each half of its kick lasts; its drift
    kick: float
    drift: float

    positions: Matrix
    momenta: Matrix
    # For each end of the trajectory, half a step further out.
    half_momenta: Matrix
    half_velocities: Matrix
    scratch: Vector
    outputs: Vector  # the log density, and then the gradient as a padded vector
    whole: Vector  # the whole position, unless the block is all of it

    kinetic: float  # at the last draw
    energy: float
    energy_error: float
    max_energy_error: float
    acceptance_rate: float
    depth: int
    n_steps: int
    diverging: bool
    reached_max_depth: bool

    unsaved = (
        *("positions", "momenta", "half_momenta", "half_velocities"),
        *("scratch", "outputs", "whole"),
    )

    @classmethod
    def of(cls, block: Block, position_size: int, max_depth: int) -> "Tree":
        size, slots = len(block.indices), FIRST + 2 * max_depth + 3
        is_whole = np.array_equal(block.indices, np.arange(position_size))
        return cls(
            block=block,
            warps=Warps.none(),
            min_depth=USUAL_MIN_DEPTH,
            covariance=identity(size),
            momentum_root=identity(size),
            positions=padded_zeros(slots, size),
            momenta=padded_zeros(slots, size),
            half_momenta=padded_zeros(2, size),
            half_velocities=padded_zeros(2, size),
            scratch=padded_zeros(size),
            outputs=padded_zeros(WIDTH + size)[WIDTH - 1 : WIDTH + size],
            whole=np.zeros(0 if is_whole else position_size),
        )


@inlined
def _mirror(kinetic: float, size: int, uniform: float) -> float:
    """A kinetic energy as far to the other side of its median, by a Metropolis step.

    It has a gamma distribution, whose cube root is so nearly symmetric that the step is seldom
    refused.
    """
    power, root = 1.5 * size - 1, kinetic ** (1 / 3)
    image = 2 * (0.5 * size - 0.3) ** (1 / 3) - root
    if image > 0 and uniform < math.exp(power * math.log(image / root) + kinetic - image**3):
        return image**3
    return kinetic


@inlined
def _durations(tree: Tree, length: float) -> tuple[float, float]:
    """Of each kick and of the drift."""
    return (math.tan(length / 2), math.sin(length)) if tree.is_harmonic else (length / 2, length)


@compiled
def launch(chain: Chain, tree: Tree, step_size: float, first_end: int) -> float:
    """Draw a momentum and put the ends from `first_end` at the chain's point.

    Returns the energy. From here to `settle`, points, densities and gradients are straightened.
    """
    tree.length = step_size
    tree.kick, tree.drift = _durations(tree, step_size)
    block, positions, momenta, noise = tree.block, tree.positions, tree.momenta, tree.scratch
    rng, point, outputs, whole = chain.rng, block.point, block.outputs, tree.whole
    log_density = refresh(chain, block)
    for i in range(whole.size):
        whole[i] = chain.position[i]
    kinetic = 0.0
    for i in range(point.size):
        noise[i] = rng.standard_normal()
        kinetic += 0.5 * noise[i] * noise[i]
        positions[CHOICES, i], momenta[CHOICES, i] = point[i], outputs[i + 1]
    if tree.warps.entries.size:
        straighten(tree.warps, point)
        log_density += convert(tree.warps, positions[CHOICES], momenta[CHOICES], first_end >= 0)
    may_mirror = point.size >= FEWEST_MIRRORED and chain.iteration > chain.warmup
    if may_mirror and tree.kinetic > 0 and rng.random() < _MIRRORED_SHARE:
        mirrored = _mirror(tree.kinetic, point.size, rng.random())
        stretch, kinetic = spread(math.sqrt(mirrored / kinetic)), mirrored
        for i in range(noise.size // WIDTH):
            store(start(noise), i, stretch * load(start(noise), i))
    apply(tree.momentum_root, start(noise), row(momenta, 0))
    for end in range(first_end, 2):
        for i in range(noise.size // WIDTH):
            store(row(positions, end), i, load(row(positions, CHOICES), i))
            store(row(momenta, end), i, load(row(momenta, 0), i))
        _look_ahead(tree, end, end, row(momenta, CHOICES))
    tree.kinetic = kinetic
    return kinetic - log_density


@compiled
def _look_ahead(tree: Tree, end: int, slot: int, gradient: int) -> None:
    """Make ready for a step outwards from `slot`."""
    half_step = spread((2 * end - 1) * tree.kick)
    for i in range(tree.scratch.size // WIDTH):
        momentum = load(row(tree.momenta, slot), i) + half_step * load(gradient, i)
        store(row(tree.half_momenta, end), i, momentum)
    apply(tree.covariance, row(tree.half_momenta, end), row(tree.half_velocities, end))


@compiled
def _evaluate(chain: Chain, tree: Tree, slot: int) -> None:
    inputs, position = tree.positions[slot], row(tree.positions, slot)
    if tree.whole.size:
        inputs, indices = tree.whole, tree.block.indices
        for i in range(indices.size):
            inputs[indices[i]] = entry(position, i)
    if tree.warps.entries.size:  # which only a block of the whole position has
        bend(tree.warps, inputs)
    run(chain, tree.block.function, inputs, tree.outputs)
    if tree.warps.entries.size:
        tree.outputs[0] += convert(tree.warps, inputs, tree.outputs[1:], slot >= 0)


@compiled
def _cross(chain: Chain, tree: Tree, source: int, slot: int, length: float, halvings: int) -> float:
    """Go the `length` of one step in shorter ones. Returns the energy at the end."""
    kick, drift = _durations(tree, length / (1 << halvings))
    position, momentum, velocity = tree.positions[slot], tree.momenta[slot], tree.scratch
    size, outputs = tree.block.point.size, tree.outputs
    for i in range(position.size):
        position[i], momentum[i] = tree.positions[source, i], tree.momenta[source, i]
    for n in range((1 << halvings) + 1):
        _evaluate(chain, tree, slot)
        tree.extra_gradients += 1
        is_last = n == 1 << halvings
        if not abs(outputs[0]) < math.inf:
            return math.inf
        for i in range(size):
            momentum[i] += (kick if n == 0 or is_last else 2 * kick) * outputs[i + 1]
        apply(tree.covariance, start(momentum), start(velocity))
        for i in range(0 if is_last else size):
            position[i] += drift * velocity[i]
    energy = -outputs[0]
    for i in range(size):
        energy += 0.5 * momentum[i] * velocity[i]
    return energy if abs(energy) < math.inf else math.inf


@compiled
def _refine(chain: Chain, tree: Tree, end: int, source: int, slot: int, before: float) -> float:
    """Take a step again. If no shorter steps keep the energy, the long one stands."""
    length, halvings, after = (2 * end - 1) * tree.length, runtime_int(0), math.inf
    for attempt in range(1, _MOST_HALVINGS + 2):
        halvings = attempt % (_MOST_HALVINGS + 1)
        after = _cross(chain, tree, source, slot, length, halvings)
        if abs(after - before) <= _LARGEST_CHANGE:
            break
    if after - before > 2 * DIVERGENCE:
        return after
    spare = tree.positions.shape[0] - 1
    for other in range(0 if halvings else 1, halvings if halvings else _MOST_HALVINGS + 1):
        if abs(_cross(chain, tree, slot, spare, -length, other) - after) <= _LARGEST_CHANGE:
            return math.nan
    _evaluate(chain, tree, slot)
    tree.extra_gradients += 1
    _look_ahead(tree, end, slot, start(tree.outputs) + 8)
    return after


@inlined
def leapfrog(chain: Chain, tree: Tree, end: int, source: int, slot: int, before: float) -> float:
    """Extend an end by a step from the slot `source`, where the energy is `before`, into `slot`.

    Returns the energy there: infinite if it is not finite, and NaN if the step is not reversible.
    The velocity Σp is carried along with p, so that a step takes one product with the metric.
    """
    groups, sign = tree.scratch.size // WIDTH, 2 * end - 1
    step, half_step = spread(sign * tree.drift), spread(sign * tree.kick)
    half_momentum, half_velocity = row(tree.half_momenta, end), row(tree.half_velocities, end)
    origin, position = row(tree.positions, source), row(tree.positions, slot)
    for i in range(groups):
        store(position, i, load(origin, i) + step * load(half_velocity, i))
    _evaluate(chain, tree, slot)

    gradient, acceleration = start(tree.outputs) + 8, start(tree.scratch)
    apply(tree.covariance, gradient, acceleration)
    momentum, kinetic = row(tree.momenta, slot), spread(0.0)
    for i in range(groups):
        push, speedup = half_step * load(gradient, i), half_step * load(acceleration, i)
        p, v = load(half_momentum, i) + push, load(half_velocity, i) + speedup
        kinetic += p * v
        store(momentum, i, p)
        store(half_momentum, i, p + push)
        store(half_velocity, i, v + speedup)
    energy = 0.5 * total(kinetic) - tree.outputs[0]
    if tree.refines and not abs(energy - before) <= _LARGEST_CHANGE:
        return _refine(chain, tree, end, source, slot, before)
    return energy if abs(energy) < math.inf else math.inf


@compiled
def settle(chain: Chain, tree: Tree, point: Vector, gradient: Vector, log_density: float) -> None:
    """Move the block to a point of the trajectory."""
    block = tree.block
    if tree.warps.entries.size:
        bend(tree.warps, point)
        log_density -= convert(tree.warps, point, gradient, point.size < 0)
    block.outputs[0] = log_density
    for i in range(block.point.size):
        block.point[i], block.outputs[i + 1] = point[i], gradient[i]
    move(chain, block, block.point, block.outputs)
