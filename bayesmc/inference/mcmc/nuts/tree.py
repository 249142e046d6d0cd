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

In many dimensions the leapfrog's own error on a normal is what keeps steps short. Given a centre,
each step solves the dynamics of the normal that the metric describes exactly, and kicks with the
rest (Casas, Sanz-Serna and Shaw 2022). That is a leapfrog step of length h whose drift lasts sin h,
and whose force gains (1 - tan(h/2) / (h/2)) Σ⁻¹(x - centre).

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
from .lanes import WIDTH, entry, load, padded, padded_zeros, row, spread, start, store, total
from .metric import Operator, apply, identity

DIVERGENCE = 1000.0  # the rise in energy at which a trajectory is abandoned
# In fewer dimensions the tails are reached by rare large momenta, which mirroring makes rarer.
FEWEST_MIRRORED = 20
_MIRRORED_SHARE = 0.9
# In few dimensions a single step often turns, by chance and long before it should.
_USUAL_MIN_DEPTH = 2
LONGEST_SPLIT_STEP = 1.1  # three steps then make just over half a turn

# Slots, each a row of `positions` and of `momenta`. The first two are the trajectory's ends.
_CHOICES = 2  # the draw so far and the candidate to replace it; their `momenta` hold gradients
_FIRST = 4  # the first point of a doubling; the other points follow


class Tree(Struct):
    block: Block
    covariance: Operator
    momentum_root: Operator
    step_size: float
    min_depth: int  # stretches of fewer than 2 ** min_depth points are not tested for a turn
    centre: Vector  # empty for plain leapfrog steps

    positions: Matrix
    momenta: Matrix
    # For each end of the trajectory, half a step further out.
    half_momenta: Matrix
    half_velocities: Matrix
    pulls: Matrix  # Σ⁻¹(x - centre) at each end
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
        *("pulls", "scratch", "outputs", "whole"),
    )

    @classmethod
    def of(cls, block: Block, position_size: int, max_depth: int) -> "Tree":
        size, slots = len(block.indices), _FIRST + 2 * max_depth + 2
        is_whole = np.array_equal(block.indices, np.arange(position_size))
        return cls(
            block=block,
            min_depth=_USUAL_MIN_DEPTH,
            covariance=identity(size),
            momentum_root=identity(size),
            positions=padded_zeros(slots, size),
            momenta=padded_zeros(slots, size),
            half_momenta=padded_zeros(2, size),
            half_velocities=padded_zeros(2, size),
            centre=np.zeros(0),
            pulls=padded_zeros(2, size),
            scratch=padded_zeros(size),
            outputs=padded_zeros(WIDTH + size)[WIDTH - 1 : WIDTH + size],
            whole=np.zeros(0 if is_whole else position_size),
        )

    def split_about(self, centre: np.ndarray) -> None:
        self.centre = padded(centre) if np.isfinite(centre).all() else np.zeros(0)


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
def _first_pulls(tree: Tree) -> None:
    """Σ⁻¹ is R Rᵀ for the momentum's root R, and Rᵀ is S R S⁻¹ for the metric's scales S."""
    inverse_scales, pulls = tree.momentum_root.diagonal, tree.pulls
    for i in range(tree.block.point.size, tree.scratch.size):
        pulls[1, i] = 0.0  # or a NaN from one divergence would stay in the padding for good
    for i in range(tree.block.point.size):
        pulls[1, i] = (tree.block.point[i] - tree.centre[i]) * inverse_scales[i]
    apply(tree.momentum_root, row(pulls, 1), row(pulls, 0))
    for i in range(tree.block.point.size):
        pulls[1, i] = pulls[0, i] / inverse_scales[i]
    apply(tree.momentum_root, row(pulls, 1), row(pulls, 0))
    for i in range(tree.block.point.size):
        pulls[1, i] = pulls[0, i]


@compiled
def _kick_by_centre(tree: Tree, end: int, position: int, drift: float) -> None:
    """Add half a step of the force that splitting brings, once the end has drifted so long."""
    half = (end - 0.5) * min(tree.step_size, LONGEST_SPLIT_STEP)
    strength, pulls = spread(half - math.tan(half)), row(tree.pulls, end)
    momentum, velocity = row(tree.half_momenta, end), row(tree.half_velocities, end)
    for i in range(tree.scratch.size // WIDTH):
        pull = load(pulls, i) + spread(drift) * load(momentum, i)
        offset = load(position, i) - load(start(tree.centre), i)
        store(pulls, i, pull)
        store(momentum, i, load(momentum, i) + strength * pull)
        store(velocity, i, load(velocity, i) + strength * offset)


@inlined
def _launch(chain: Chain, tree: Tree) -> float:
    """Draw a momentum and put both ends at the chain's point. Returns the kinetic energy."""
    block, positions, momenta, noise = tree.block, tree.positions, tree.momenta, tree.scratch
    rng, point, outputs, whole = chain.rng, block.point, block.outputs, tree.whole
    for i in range(whole.size):
        whole[i] = chain.position[i]
    kinetic = 0.0
    for i in range(point.size):
        noise[i] = rng.standard_normal()
        kinetic += 0.5 * noise[i] * noise[i]
        positions[_CHOICES, i], momenta[_CHOICES, i] = point[i], outputs[i + 1]
    may_mirror = point.size >= FEWEST_MIRRORED and chain.iteration > chain.warmup
    if may_mirror and tree.kinetic > 0 and rng.random() < _MIRRORED_SHARE:
        mirrored = _mirror(tree.kinetic, point.size, rng.random())
        stretch, kinetic = spread(math.sqrt(mirrored / kinetic)), mirrored
        for i in range(noise.size // WIDTH):
            store(start(noise), i, stretch * load(start(noise), i))
    apply(tree.momentum_root, start(noise), row(momenta, 0))
    if tree.centre.size:
        _first_pulls(tree)
    for end in range(2):
        half_step = spread((end - 0.5) * tree.step_size)
        for i in range(noise.size // WIDTH):
            momentum, gradient = load(row(momenta, 0), i), load(row(momenta, _CHOICES), i)
            store(row(positions, end), i, load(row(positions, _CHOICES), i))
            store(row(momenta, end), i, momentum)
            store(row(tree.half_momenta, end), i, momentum + half_step * gradient)
        apply(tree.covariance, row(tree.half_momenta, end), row(tree.half_velocities, end))
        if tree.centre.size:
            _kick_by_centre(tree, end, row(positions, end), 0.0)
    return kinetic


@inlined
def _leapfrog(chain: Chain, tree: Tree, end: int, source: int, slot: int) -> float:
    """Extend an end by a step from the slot `source` into `slot`. Returns the energy there.

    The velocity Σp is carried along with p, so that a step takes one product with the metric.
    """
    groups, signed_step = tree.scratch.size // WIDTH, (2 * end - 1) * tree.step_size
    drift = math.sin(signed_step) if tree.centre.size else signed_step
    step, half_step = spread(drift), spread(0.5 * signed_step)
    half_momentum, half_velocity = row(tree.half_momenta, end), row(tree.half_velocities, end)
    before, position = row(tree.positions, source), row(tree.positions, slot)
    for i in range(groups):
        store(position, i, load(before, i) + step * load(half_velocity, i))
    if tree.centre.size:
        _kick_by_centre(tree, end, position, drift)

    inputs = tree.positions[slot]
    if tree.whole.size:
        inputs, indices = tree.whole, tree.block.indices
        for i in range(indices.size):
            inputs[indices[i]] = entry(position, i)
    run(chain, tree.block.function, inputs, tree.outputs)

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
    if tree.centre.size:
        _kick_by_centre(tree, end, position, 0.0)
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
def transition(chain: Chain, tree: Tree, max_depth: int) -> None:
    """Move the block, and leave the statistics of the move in `tree`."""
    block, rng = tree.block, chain.rng
    log_density = refresh(chain, block)
    initial = _launch(chain, tree) - log_density
    chosen, candidate = runtime_int(_CHOICES), runtime_int(_CHOICES + 1)
    energy, candidate_energy, candidate_density = initial, initial, log_density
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
            here = _leapfrog(chain, tree, end, source, last)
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
        stopped |= tree.centre.size > 0 and depth > tree.min_depth > _USUAL_MIN_DEPTH
        _keep(tree, end, row(tree.positions, last), row(tree.momenta, last))

    point, outputs = block.point, block.outputs
    outputs[0] = log_density
    for i in range(point.size):
        point[i], outputs[i + 1] = tree.positions[chosen, i], tree.momenta[chosen, i]
    move(chain, block, point, outputs)
    tree.energy, tree.energy_error, tree.max_energy_error = energy, energy - initial, worst
    tree.acceptance_rate, tree.n_steps, tree.depth = acceptance / n_steps, n_steps, depth
    tree.kinetic = energy + log_density
    tree.diverging, tree.reached_max_depth = diverging, not stopped
