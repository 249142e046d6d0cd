"""One transition of the No-U-Turn sampler (Hoffman and Gelman 2014; Betancourt 2017).

A trajectory of leapfrog steps is doubled, forwards or backwards in time at random, until it
turns back on itself. The next draw is one of its points, chosen in proportion to exp(-energy) and
with a preference for the half added last. A doubling is thrown away if it diverges, or if any
of its own halves, quarters and so on turns back, which is what makes the transition reversible.

A stretch from a to b has turned if (x_b - x_a) · p is negative at either end. With p the momentum
this is the same in every linear parametrisation, so it holds under any metric. When two stretches
are joined, each is also tested with the nearest point of the other, which catches a trajectory
that has gone all the way round.

Only a new momentum changes the energy, and in hierarchical models that is what limits mixing. So
after the warm-up most momenta get a new direction but not a new length: the last draw's kinetic
energy is mirrored about its median. This leaves its distribution as it is, and gives the change
in energy twice the variance that a fresh draw would.

Once the metric is fitted, the leapfrog's own error on a normal is what keeps steps short. A
*harmonic* step solves the dynamics of the metric's normal exactly, and kicks with the rest (Casas,
Sanz-Serna and Shaw 2022). With those kicks weighted to suit any mean of that normal, it is a
leapfrog step of length h whose kicks last tan(h/2) and whose drift lasts sin h.

There is no recursion, and a step writes its point straight into the slot where later tests look.
Point n of a doubling begins a stretch of 2^k points if n ends in k binary zeros, and ends one if
it ends in k ones. So its last digit and the length of that run name a slot that is not written
again while the point is needed.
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
_USUAL_MIN_DEPTH = 2
LONGEST_HARMONIC_STEP = 1.1  # three steps then make just over half a turn

# Slots, each a row of `positions` and of `momenta`. The first two are the trajectory's ends.
_CHOICES = 2  # the draw so far and the candidate to replace it; their `momenta` hold gradients
_FIRST = 4  # the first point of a doubling; the other points follow


class Tree(Struct):
    block: Block
    covariance: Operator
    momentum_root: Operator
    warps: Warps
    step_size: float
    min_depth: int  # stretches of fewer than 2 ** min_depth points are not tested for a turn
    is_harmonic: bool
    kick: float  # how long each half of a step's kick lasts in this trajectory, and its drift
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
        size, slots = len(block.indices), _FIRST + 2 * max_depth + 2
        is_whole = np.array_equal(block.indices, np.arange(position_size))
        return cls(
            block=block,
            warps=Warps.none(),
            min_depth=_USUAL_MIN_DEPTH,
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


@compiled
def launch(chain: Chain, tree: Tree, step_size: float, first_end: int) -> float:
    """Draw a momentum and put the ends from `first_end` at the chain's point.

    Returns the energy. From here to `settle`, points, densities and gradients are straightened.
    """
    tree.kick = math.tan(0.5 * step_size) if tree.is_harmonic else 0.5 * step_size
    tree.drift = math.sin(step_size) if tree.is_harmonic else step_size
    block, positions, momenta, noise = tree.block, tree.positions, tree.momenta, tree.scratch
    rng, point, outputs, whole = chain.rng, block.point, block.outputs, tree.whole
    log_density = refresh(chain, block)
    for i in range(whole.size):
        whole[i] = chain.position[i]
    kinetic = 0.0
    for i in range(point.size):
        noise[i] = rng.standard_normal()
        kinetic += 0.5 * noise[i] * noise[i]
        positions[_CHOICES, i], momenta[_CHOICES, i] = point[i], outputs[i + 1]
    if tree.warps.entries.size:
        straighten(tree.warps, point)
        log_density += convert(tree.warps, positions[_CHOICES], momenta[_CHOICES], first_end >= 0)
    may_mirror = point.size >= FEWEST_MIRRORED and chain.iteration > chain.warmup
    if may_mirror and tree.kinetic > 0 and rng.random() < _MIRRORED_SHARE:
        mirrored = _mirror(tree.kinetic, point.size, rng.random())
        stretch, kinetic = spread(math.sqrt(mirrored / kinetic)), mirrored
        for i in range(noise.size // WIDTH):
            store(start(noise), i, stretch * load(start(noise), i))
    apply(tree.momentum_root, start(noise), row(momenta, 0))
    for end in range(first_end, 2):
        half_step = spread((2 * end - 1) * tree.kick)
        for i in range(noise.size // WIDTH):
            momentum, gradient = load(row(momenta, 0), i), load(row(momenta, _CHOICES), i)
            store(row(positions, end), i, load(row(positions, _CHOICES), i))
            store(row(momenta, end), i, momentum)
            store(row(tree.half_momenta, end), i, momentum + half_step * gradient)
        apply(tree.covariance, row(tree.half_momenta, end), row(tree.half_velocities, end))
    tree.kinetic = kinetic
    return kinetic - log_density


@inlined
def leapfrog(chain: Chain, tree: Tree, end: int, source: int, slot: int) -> float:
    """Extend an end by a step from the slot `source` into `slot`. Returns the energy there.

    The velocity Σp is carried along with p, so that a step takes one product with the metric.
    """
    groups, sign = tree.scratch.size // WIDTH, 2 * end - 1
    step, half_step = spread(sign * tree.drift), spread(sign * tree.kick)
    half_momentum, half_velocity = row(tree.half_momenta, end), row(tree.half_velocities, end)
    before, position = row(tree.positions, source), row(tree.positions, slot)
    for i in range(groups):
        store(position, i, load(before, i) + step * load(half_velocity, i))

    inputs = tree.positions[slot]
    if tree.whole.size:
        inputs, indices = tree.whole, tree.block.indices
        for i in range(indices.size):
            inputs[indices[i]] = entry(position, i)
    if tree.warps.entries.size:  # which only a block of the whole position has
        bend(tree.warps, inputs)
    run(chain, tree.block.function, inputs, tree.outputs)
    if tree.warps.entries.size:
        tree.outputs[0] += convert(tree.warps, inputs, tree.outputs[1:], end >= 0)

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
    return 0.5 * total(kinetic) - tree.outputs[0]


@compiled
def _has_turned(tree: Tree, end: int, inner: int, outer: int) -> bool:
    """Whether the stretch between two slots has turned. `outer` is the nearer to `end`."""
    positions, momenta = tree.positions, tree.momenta
    at_inner = at_outer = spread(0.0)
    for i in range(tree.scratch.size // WIDTH):
        span = load(row(positions, outer), i) - load(row(positions, inner), i)
        at_inner += span * load(row(momenta, inner), i)
        at_outer += span * load(row(momenta, outer), i)
    sign = 2.0 * end - 1.0
    return min(sign * total(at_inner), sign * total(at_outer)) <= 0


@compiled
def _slot(n: int) -> int:
    """Where point `n` of a doubling is kept."""
    if n == 0:
        return _FIRST
    digit, run_length = n & 1, 1
    while (n >> run_length) & 1 == digit:
        run_length += 1
    return _FIRST + 2 * run_length - digit


@inlined
def _closes_a_turn(tree: Tree, end: int, n: int, last: int) -> bool:
    """Whether any stretch that ends at point `n` of a doubling, in slot `last`, has turned."""
    half = 1 << max(tree.min_depth - 1, 0)
    if (n + 1) & (half - 1):
        return False
    while n & half:
        first = _slot(n + 1 - 2 * half)
        if _has_turned(tree, end, first, last):
            return True
        if half > 1 and (
            _has_turned(tree, end, first, _slot(n + 1 - half))
            or _has_turned(tree, end, _slot(n - half), last)
        ):
            return True
        half *= 2
    return False


@compiled
def _keep(tree: Tree, slot: int, position: int, momentum: int) -> None:
    for i in range(tree.scratch.size // WIDTH):
        store(row(tree.positions, slot), i, load(position, i))
        store(row(tree.momenta, slot), i, load(momentum, i))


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


@compiled
def transition(chain: Chain, tree: Tree, max_depth: int) -> None:
    """Move the block, and leave the statistics of the move in `tree`."""
    rng, initial = chain.rng, launch(chain, tree, tree.step_size, runtime_int(0))
    chosen, candidate = runtime_int(_CHOICES), runtime_int(_CHOICES + 1)
    energy = candidate_energy = initial
    log_density = candidate_density = math.nan  # until a new point is chosen
    # Weights are exp(reference - energy), which spares a logarithm at each step.
    reference, old_weight = initial, 1.0
    acceptance, worst, n_steps, depth = 0.0, 0.0, 0, 0
    ends = int(rng.random() * 2.0**52)
    diverging = stopped = False

    while depth < max_depth and not stopped:
        end = (ends >> depth) & 1
        first, last = runtime_int(_FIRST), end
        new_weight = next_candidate_at = 0.0
        for n in range(1 << depth):
            source, last = last, _slot(n)
            here = leapfrog(chain, tree, end, source, last)
            n_steps += 1
            error = here - initial if abs(here - initial) < math.inf else math.inf
            worst = error if abs(error) > abs(worst) else worst
            diverging = error > DIVERGENCE
            if diverging:
                stopped = True
                break
            if reference - here > 300:  # far from the bulk, where the weights would overflow
                shrink, reference = math.exp(here - reference), here
                old_weight *= shrink
                new_weight *= shrink
                next_candidate_at *= shrink
            weight = math.exp(reference - here)
            acceptance += min(1.0, weight if reference == initial else math.exp(-error))
            stopped = _closes_a_turn(tree, end, n, last)
            if stopped:
                break
            # A candidate taken at a total weight w outlasts the total W with probability w / W.
            new_weight += weight
            if new_weight > next_candidate_at:
                next_candidate_at = new_weight / rng.random()
                candidate_energy, candidate_density = here, tree.outputs[0]
                _keep(tree, candidate, row(tree.positions, last), start(tree.outputs) + 8)
        if stopped:
            break

        if new_weight >= old_weight or rng.random() * old_weight < new_weight:
            chosen, candidate = candidate, chosen
            energy, log_density = candidate_energy, candidate_density
        old_weight += new_weight
        depth += 1
        if depth >= tree.min_depth:
            stopped = _has_turned(tree, end, 1 - end, last)
            if depth > 1 and not stopped:
                stopped = _has_turned(tree, end, 1 - end, first) or _has_turned(
                    tree, end, end, last
                )
        # On a normal, a lengthened trajectory can go round whole times, and never be seen to turn.
        stopped |= tree.is_harmonic and depth > tree.min_depth > _USUAL_MIN_DEPTH
        _keep(tree, end, row(tree.positions, last), row(tree.momenta, last))

    if not math.isnan(log_density):
        tree.kinetic = energy + log_density
        settle(chain, tree, tree.positions[chosen], tree.momenta[chosen], log_density)
    tree.energy_error, tree.max_energy_error = energy - initial, worst
    tree.acceptance_rate, tree.n_steps, tree.depth = acceptance / n_steps, n_steps, depth
    tree.diverging, tree.reached_max_depth = diverging, not stopped
