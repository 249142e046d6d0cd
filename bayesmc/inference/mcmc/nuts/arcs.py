"""Trajectories of a set length, which replace the trees where the posterior is near normal.

Under the metric's normal every trajectory is an ellipse, and a little over a quarter of it leads to
a point that is independent of the start. A tree goes half way round or further to find that out,
and then uses one of its points. An *arc* is plain Hamiltonian Monte Carlo (Duane, Kennedy,
Pendleton and Roweth 1987) with harmonic steps: it goes just so far, and its end is accepted or not.

One arc in eight has steps half as long, and a random number of them. These enter bends that are too
sharp for the usual step, and move directions whose period happens to match the usual length.
"""

import math

from ....jit import inlined, runtime_int
from ..chain import Chain
from ..structs import Struct
from .trajectory import DIVERGENCE, FIRST, Tree, launch, leapfrog, settle

_FINE_SHARE = 0.125


class Arcs(Struct):
    """The range of an arc's number of steps. With a `count` of zero, the chain builds trees."""

    fewest: int
    most: int
    count: int  # of arcs to a draw


@inlined
def _arc(chain: Chain, tree: Tree, fewest: int, most: int) -> float:
    """Move the block, and add to the statistics in `tree`. Returns the chance of acceptance,
    or zero if a step had to be refined."""
    rng, step_size, end = chain.rng, tree.step_size, runtime_int(1)
    if rng.random() < _FINE_SHARE:
        fewest, most, step_size = 1, 3 * (fewest + most) // 2, 0.5 * step_size
    here = initial = launch(chain, tree, step_size, end)
    last, error, extra = end, 0.0, tree.extra_gradients
    for n in range(fewest + int((most - fewest + 1) * rng.random())):
        source, last = last, FIRST + (n & 1)
        here = leapfrog(chain, tree, end, source, last, here)
        tree.n_steps += 1
        if math.isnan(here):
            return 0.0
        error = here - initial if abs(here - initial) < math.inf else math.inf
        if abs(error) > abs(tree.max_energy_error):
            tree.max_energy_error = error
        if error > DIVERGENCE:
            tree.diverging = True
            break
    chance = math.exp(-max(error, 0.0))
    if rng.random() < chance:
        tree.kinetic = initial + error + tree.outputs[0]
        tree.energy_error += error
        settle(chain, tree, tree.positions[last], tree.outputs[1:], tree.outputs[0])
    return chance if tree.extra_gradients == extra else 0.0


@inlined
def follow_arcs(chain: Chain, tree: Tree, arcs: Arcs) -> None:
    """Make a draw. Its depth is that of a tree with as many steps."""
    tree.energy_error = tree.max_energy_error = tree.acceptance_rate = 0.0
    tree.n_steps, tree.diverging, tree.reached_max_depth = 0, False, False
    for _ in range(arcs.count):
        tree.acceptance_rate += _arc(chain, tree, arcs.fewest, arcs.most) / arcs.count
    tree.depth = int(math.log2(tree.n_steps + 1))
