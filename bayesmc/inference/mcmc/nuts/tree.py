"""One transition of the No-U-Turn sampler (Hoffman and Gelman 2014; Betancourt 2017).

A trajectory of leapfrog steps is doubled, forwards or backwards in time at random, until it
turns back on itself. The next draw is one of its points, chosen in proportion to exp(-energy) and
with a preference for the half added last. A doubling is thrown away if it diverges, or if any
of its own halves, quarters and so on turns back, which is what makes the transition reversible.

A stretch from a to b has turned if (x_b - x_a) · p is negative at either end. With p the momentum
this is the same in every linear parametrisation, so it holds under any metric. When two stretches
are joined, each is also tested with the nearest point of the other, which catches a trajectory
that has gone all the way round.

There is no recursion, and a step writes its point straight into the slot where later tests look.
Point n of a doubling begins a stretch of 2^k points if n ends in k binary zeros, and ends one if
it ends in k ones. So its last digit and the length of that run name a slot that is not written
again while the point is needed.
"""

import math

from ....jit import compiled, inlined, runtime_int
from ..chain import Chain
from .lanes import WIDTH, load, row, spread, start, store, total
from .trajectory import CHOICES, DIVERGENCE, FIRST, USUAL_MIN_DEPTH, Tree, launch, leapfrog, settle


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
        return FIRST
    digit, run_length = n & 1, 1
    while (n >> run_length) & 1 == digit:
        run_length += 1
    return FIRST + 2 * run_length - digit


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
    rng, initial = chain.rng, launch(chain, tree, tree.step_size, runtime_int(0))
    chosen, candidate = runtime_int(CHOICES), runtime_int(CHOICES + 1)
    energy = candidate_energy = initial
    log_density = candidate_density = math.nan  # until a new point is chosen
    # Weights are exp(reference - energy), which spares a logarithm at each step.
    reference, old_weight = initial, 1.0
    acceptance, worst, n_steps, depth = 0.0, 0.0, 0, 0
    ends = int(rng.random() * 2.0**52)
    diverging = stopped = False
    at_back = at_front = initial

    while depth < max_depth and not stopped:
        end = (ends >> depth) & 1
        first, last = runtime_int(FIRST), end
        new_weight = next_candidate_at = 0.0
        here = at_front if end else at_back
        for n in range(1 << depth):
            source, last, extra = last, _slot(n), tree.extra_gradients
            here = leapfrog(chain, tree, end, source, last, here)
            n_steps += 1
            if math.isnan(here):
                stopped = True
                break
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
            if tree.extra_gradients == extra:  # a refined step has failed at its own length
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
        at_back, at_front = (at_back, here) if end else (here, at_front)
        old_weight += new_weight
        depth += 1
        if depth >= tree.min_depth:
            stopped = _has_turned(tree, end, 1 - end, last)
            if depth > 1 and not stopped:
                stopped = _has_turned(tree, end, 1 - end, first) or _has_turned(
                    tree, end, end, last
                )
        # On a normal, a lengthened trajectory can go round whole times, and never be seen to turn.
        # One that is lengthened as far as it may be goes on, so that the depth limit reports it.
        stopped |= tree.is_harmonic and USUAL_MIN_DEPTH < tree.min_depth < min(depth, max_depth - 2)
        _keep(tree, end, row(tree.positions, last), row(tree.momenta, last))

    if not math.isnan(log_density):
        tree.kinetic = energy + log_density
        settle(chain, tree, tree.positions[chosen], tree.momenta[chosen], log_density)
    tree.energy_error, tree.max_energy_error = energy - initial, worst
    tree.acceptance_rate, tree.n_steps, tree.depth = acceptance / n_steps, n_steps, depth
    tree.diverging, tree.reached_max_depth = diverging, not stopped
