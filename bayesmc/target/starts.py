"""Finding positions from which an algorithm can start.

Random unconstrained points nearly always do. Failing that, candidates come from the prior and from
smaller and larger boxes. Hard constraints on many elements defeat all of those, so the last resort
is a local search that lowers the number of non-finite terms one move at a time.
"""

import numpy as np

from .. import graph as g
from ..distributions.checks import at, first_true, show
from ..errors import InferenceError
from ..language import forward
from ..language.validity import invalid_parameters
from .target import Target

_USUAL = 2
# The half-width of the box, and whether the priors that can be drawn from replace it.
_SOURCES = [
    (_USUAL, False),
    (_USUAL, False),
    (0.5, False),
    (_USUAL, True),
    (0.05, False),
    (8, False),
    (50, False),
]
# Limits on the effort, in elements of terms evaluated and in rounds of moves.
_SOURCE_ELEMENTS = 2e6
_SEARCH_ELEMENTS = 3e8
_SEARCH_ROUNDS = 300
_MOVES_PER_ROUND = 64
_NEAR = 8
_MANY = 32


def initial_points(target: Target, rng: np.random.Generator, n: int) -> np.ndarray:
    """`n` dispersed positions with a finite density and gradient."""
    target.model.require_likelihood()
    found = np.empty((0, target.size))
    failed = []
    for attempt, (radius, from_prior) in enumerate(_SOURCES):
        candidates = scattered(target, rng, _tries(target, attempt, n), radius, from_prior)
        usable = _usable(target, candidates)
        found = np.vstack([found, candidates[usable]])
        failed.append(candidates[~usable][:_MANY])
        if len(found) >= n:
            return found[:n]
    if not len(found):
        best = _search(target, rng, np.vstack(failed))
        if not _usable(target, best)[0]:
            raise InferenceError(_diagnosis(target, best))
        found = best
    return np.vstack([found, _wander(target, rng, found[rng.integers(len(found), size=n)])])[:n]


def _tries(target: Target, attempt: int, n: int) -> int:
    """How many candidates to make: more after each failure, as far as they are cheap."""
    if not attempt:
        return n
    return max(n, _MANY, min(8**attempt, int(_SOURCE_ELEMENTS // _elements(target))))


def _elements(target: Target) -> int:
    """A measure of the work in one evaluation."""
    calls = 1000 * g.has_black_box(target.terms.values())
    return 10 + calls + sum(node.size for node in g.toposort(target.terms.values()))


def _usable(target: Target, positions: np.ndarray) -> np.ndarray:
    usable = np.isfinite(positions).all(axis=1)
    function = target.gradient if target.n_continuous and target.differentiable else target.density
    if usable.any():
        usable[usable] = np.isfinite(function.batch(positions[usable])).all(axis=1)
    return usable


def scattered(
    target: Target, rng: np.random.Generator, n: int, radius: float, from_prior: bool
) -> np.ndarray:
    """Points in a box, with discrete unknowns, or else all of them, drawn from their priors."""
    positions = rng.uniform(-radius, radius, (n, target.size))
    if radius != _USUAL:  # on a retry: order is a common constraint, which chance rarely meets
        positions[-8:-4] = np.sort(positions[-8:-4])
        positions[-4:] = -np.sort(positions[-4:])
    if target.n_continuous == target.size and not from_prior:
        return positions
    steps, redrawn = [], []
    for name, unknown in target.model.unknowns.items():
        support, free = unknown.dist.support, target.free[name]
        if unknown.dist.can_draw and (from_prior or unknown.discrete):
            steps.append(forward.drawn(unknown, rng, n))
        elif unknown.discrete:
            low, high = getattr(support, "low", -np.inf), getattr(support, "high", np.inf)
            inside = g.as_node(np.clip(np.floor(free), low, high))
            steps.append(forward.computed(unknown.node, inside))
        else:
            steps.append(forward.computed(unknown.node, support.constrain(free)[0]))
            continue
        redrawn.append(name)
    values = forward.run(steps, {**target.model.inputs({}), **target.split(positions)})
    drawn = target.unconstrain({name: values[v.node] for name, v in target.model.unknowns.items()})
    for name in redrawn:
        positions[:, target.slices[name]] = drawn[:, target.slices[name]]
    return positions


def _moved(target: Target, rng: np.random.Generator, positions: np.ndarray) -> np.ndarray:
    """Change one entry, a few, or a whole unknown, by a step of any scale."""
    n = len(positions)
    owner = np.repeat(np.arange(len(target.free)), [free.size for free in target.free.values()])
    entry = rng.integers(target.size, size=(n, 1))
    style = rng.integers(4, size=(n, 1))
    chosen = target.indices == entry
    chosen |= (style == 1) & (rng.random(positions.shape) < 3 / target.size)
    chosen |= (style == 2) & (owner == owner[entry])
    steps = np.where(style == 2, rng.normal(size=(n, 1)), rng.normal(size=positions.shape))
    steps *= 10 ** rng.uniform(-3, rng.choice([1, 4], size=(n, 1)))
    discrete = steps[:, target.n_continuous :]
    discrete[:] = np.sign(discrete) * np.ceil(np.abs(discrete))
    return positions + chosen * steps


def _search(target: Target, rng: np.random.Generator, candidates: np.ndarray) -> np.ndarray:
    """The position, as one row, with the fewest non-finite terms that the search can reach."""
    if not target.size:
        return candidates[:1]
    terms = list(target.terms.values())
    counts = [g.reduce_sum(1 - (np.abs(term) < np.inf)) for term in terms]
    faults = target.compile([sum(counts, start=g.as_node(0.0))])
    candidates = candidates[np.isfinite(candidates).all(axis=1)]
    if not len(candidates):
        candidates = np.zeros((1, target.size))
    scores = faults.batch(candidates)[:, 0]
    best, score = candidates[[scores.argmin()]], scores.min()
    work = _MOVES_PER_ROUND * _elements(target)
    rounds = min(_SEARCH_ROUNDS + 10 * target.size, max(_SEARCH_ELEMENTS // work, 3))
    for _ in range(int(rounds)):
        trials = _moved(target, rng, np.repeat(best, _MOVES_PER_ROUND, axis=0))
        scores = faults.batch(trials)[:, 0]
        if (scores == 0).any() and (usable := _usable(target, trials[scores == 0])).any():
            return trials[scores == 0][usable][:1]
        if scores.min() < score:
            closest = np.lexsort([np.abs(trials - best).sum(axis=1), scores])[0]
            best, score = trials[[closest]], scores[closest]
        else:
            # Level moves get past a dead end, but must not let entries drift ever further out.
            near = (np.abs(trials) <= np.maximum(np.abs(best), _NEAR)).all(axis=1)
            level = trials[near & (scores == score)]
            best = level[:1] if len(level) else best
    return best


def _wander(target: Target, rng: np.random.Generator, positions: np.ndarray) -> np.ndarray:
    """Spread copies of a few usable positions by a short Metropolis walk."""
    density = target.density.batch(positions)[:, 0]
    for _ in range(50 if target.size else 0):
        trials = _moved(target, rng, positions)
        proposed = target.density.batch(trials)[:, 0]
        taken = _usable(target, trials) & (proposed > density - rng.exponential(size=len(trials)))
        positions[taken], density[taken] = trials[taken], proposed[taken]
    return positions


def _diagnosis(target: Target, position: np.ndarray) -> str:
    """Name the term that is not finite, or whose gradient is not, at the best position found."""
    start = "no starting point with a finite density was found"
    values = target.evaluate(list(target.terms.values()), position)
    for name, (term,) in zip(target.terms, values, strict=True):
        if not np.isfinite(term).all():
            where = first_true(~np.isfinite(term))
            causes = "".join(f" {doubt}" for doubt in invalid_parameters(target.model))
            return (
                f"{start}: the term of {name!r} is {term[where]}{at(where)} even at the best "
                f"point tried{_parameters(target, name, position)}. Check that the data are "
                "possible under the model, that parameters stay valid (a scale needs a positive "
                f"prior, a probability a link), and that constraints can all hold at once.{causes}"
            )
    free = [target.free[name] for name, v in target.model.unknowns.items() if not v.discrete]
    for name, share in target.totals.items():
        nodes = [share, *(g.gradient(share, free) if target.differentiable else [])]
        if not all(np.isfinite(value).all() for value in target.evaluate(nodes, position)):
            return (
                f"{start}: the term of {name!r} or its slope is not finite at any "
                "point tried. Look for a square root, a power or a norm of an exact zero."
            )
    return f"{start}: each term is finite, but their sum overflows. Rescale the data."


def _parameters(target: Target, name: str, position: np.ndarray) -> str:
    dist = target.model.variables[name].dist
    if dist is None:
        return ""
    values = target.evaluate(target.bind(list(dist.params.values())), position)
    shown = dict(zip(dist.params.values(), values, strict=True))
    return f", where it is {dist.describe(lambda node: show(shown[node][0]))}"
