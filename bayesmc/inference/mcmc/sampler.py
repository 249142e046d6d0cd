"""Chains that can be warmed up, drawn from, moved and drawn from again.

`bm.sample` is built on this. So are methods that need draws of the position and no `Fit`:

    sampler = Sampler(target, positions=starts, rng=rng, names=latent)
    sampler.warm_up()
    draws = sampler.draw(200)      # (chain, 200, target.size)
    sampler.move_to(positions)     # with other values of the unknowns held fixed
    draws = sampler.draw(400)      # the tuning is kept
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ... import graph as g
from ...doubts import Doubt
from ...errors import InferenceError
from ...language.approximations import failure_counts, failure_doubts
from ...native import Function, blas
from ...parallel import cores
from ...target import Target
from .chain import Chain
from .footprint import require_room_for_chains
from .gibbs import bind
from .kernel import Kernel, Update
from .structs import Struct
from .sweep import Sweep
from .threads import Crew


class TargetElsewhere(Target):
    """A target whose chains do not run on this process's threads."""

    def run_chains(self, sampler: "Sampler", stop: int, tick: Callable[[], bool]) -> None:
        """Return when all have made `stop` sweeps, or `tick`, called now and then, is true."""
        raise NotImplementedError


class Sampler:
    """Chains on `target` that move `names`, by default every unknown, and hold the rest fixed.

    `positions` has a row per chain. With `improve_starts` the kernels may replace them.
    `is_marginal` says that latent Gaussian unknowns have been integrated out of `target`.
    `findings` are those of another sampler with the same kernel, on a copy of the target.
    """

    def __init__(
        self,
        target: Target,
        kernel: Kernel | None = None,
        *,
        positions: np.ndarray,
        rng: np.random.Generator,
        names: Sequence[str] | None = None,
        warmup: int | None = None,
        improve_starts: bool = False,
        is_marginal: bool = False,
        findings: Sequence[Mapping[str, Any]] = (),
    ) -> None:
        self.target, self.kernel, self.names = target, kernel, names
        self.updates = bind(kernel, target, tuple(target.slices if names is None else names))
        for update in self.updates:
            update.is_marginal = is_marginal
        for update, found in zip(self.updates, findings, strict=False):
            vars(update).update(found)
        if improve_starts:
            for update in self.updates:
                positions = update.better_starts(positions, rng)
        self.warmup = max(update.warmup for update in self.updates) if warmup is None else warmup
        require_room_for_chains(self.updates, len(positions), self.warmup)
        streams = np.random.SeedSequence(rng.integers(2**63, size=2)).spawn(len(positions))
        self.chains = [
            Chain(
                position=np.array(row, float), rng=np.random.default_rng(seed), warmup=self.warmup
            )
            for row, seed in zip(positions, streams, strict=True)
        ]
        self.states = [update.start(self.chains) for update in self.updates]
        self.threads = 1 if _runs_python(target, self.updates) else _threads(self.states)
        self._columns = _stat_columns(self.updates)
        self.sweeps = [self._new_sweep(i) for i in range(len(self.chains))]
        self._settled = 0  # the sweep up to which all have run and been adapted
        self._adapting = False
        #: The counts of failed ODE solves as warm-up ended, or as the sampler was made.
        self.solver_failures = failure_counts(target.model)
        self.reserve(0)

    @property
    def positions(self) -> np.ndarray:
        """Where the chains are, a row each."""
        return np.array([chain.position for chain in self.chains])

    @property
    def findings(self) -> list[dict[str, Any]]:
        return [{name: getattr(each, name) for name in each.findings} for each in self.updates]

    def move_to(self, positions: np.ndarray) -> None:
        """Put the chains at `positions`. Call it also after the target's data have changed."""
        for chain, position in zip(self.chains, positions, strict=True):
            chain.position[:] = position
            chain.moves += 1

    def warm_up(self) -> None:
        """Run what is left of the warm-up."""
        self.run_to(self.warmup)

    def draw(self, n: int, *, thin: int = 1) -> np.ndarray:
        """Finish the warm-up, and return the next `n` positions of each chain."""
        self.run_to(self.reserve(n, thin=thin))
        return self.draws

    def reserve(self, n: int, *, thin: int = 1, recorder: Function | None = None) -> int:
        """Make room for `n` draws of the position, or of `recorder` at it; say when they end."""
        width = self.target.size if recorder is None else recorder.output_size
        self.draws = np.zeros((len(self.chains), n, width))
        self._stats = np.zeros((len(self.chains), n, len(self._columns)), np.int64)
        self.recorder = recorder
        self._recorders = [] if recorder is None else [recorder.frame() for _ in self.chains]
        first = max(self.warmup, self.chains[0].iteration)
        for i, sweep in enumerate(self.sweeps):
            sweep.draws, sweep.stats = self.draws[i], self._stats[i]
            sweep.recorder = self._recorders[i].handle if self._recorders else np.zeros(0, int)
            sweep.first, sweep.thin = first, thin
            sweep.keep_alive(*self._recorders[i : i + 1])
        return first + n * thin

    def run_to(self, stop: int, tick: Callable[[], bool] = lambda: False) -> bool:
        """Run until each chain has made `stop` sweeps, or `tick` is true. Says if they have."""
        pauses = [set(update.pauses(self.warmup)) for update in self.updates]
        ends_of_runs = {stop, self.warmup} if self.solver_failures else {stop}
        while self._settled < stop:
            end = min(end for end in ends_of_runs.union(*pauses) if end > self._settled)
            self.run_chains(end, tick)
            if end <= self.warmup:
                self.solver_failures = failure_counts(self.target.model)
            if any(chain.iteration < end for chain in self.chains):
                return False
            self._adapting = True
            for update, states, ends in zip(self.updates, self.states, pauses, strict=True):
                if end in ends and self.chains[0].iteration == end:
                    update.adapt(self.chains, states)
            # An update may have sent the chains back to the start of the warm-up.
            self._settled, self._adapting = self.chains[0].iteration, False
        return True

    def run_chains(self, stop: int, tick: Callable[[], bool]) -> None:
        """As `run_to`, but with no pause for the kernels to adapt."""
        if isinstance(self.target, TargetElsewhere):
            return self.target.run_chains(self, stop, tick)
        with blas.one_thread():
            Crew(self.sweeps, stop, self.threads).run(tick)
        self._raise_failure()

    @property
    def n_draws(self) -> int:
        """How many of the reserved draws every chain has made."""
        sweep = self.sweeps[0]
        return max(0, min(chain.iteration for chain in self.chains) - sweep.first) // sweep.thin

    @property
    def n_values(self) -> int:
        """How many numbers those draws and their statistics hold."""
        return len(self.chains) * self.n_draws * (self.draws.shape[2] + len(self._columns))

    @property
    def stats(self) -> dict[str, np.ndarray]:
        """The statistics of those draws, each of shape (chain, draw)."""
        stats = {name: self._stat(j) for j, (name, _, _) in enumerate(self._columns)}
        flags = [stats[name] for name, _, key in self._columns if key == "diverging"]
        # ArviZ looks for divergences under this one name, however many blocks there are.
        return stats | ({"diverging": np.any(flags, axis=0)} if len(flags) > 1 else {})

    def divergences(self, rows: slice) -> int | None:
        """How many of these draws of all chains diverged. None if no kernel can diverge."""
        columns = [j for j, (_, _, key) in enumerate(self._columns) if key == "diverging"]
        return int(self._stats[:, rows, columns].any(axis=2).sum()) if columns else None

    def rest_of_lp(self) -> g.Node | None:
        """What to add to the kernels' own ``lp``, if any, for the log density of the position.

        None if there is nothing to add, or if it would take a call of a user's function.
        """
        target = self.target
        if any(name == "lp" for name, _, _ in self._columns):
            return target.log_jacobian_node if self.updates[0].in_python else None
        return None if g.has_black_box([target.log_density_node]) else target.log_density_node

    def doubts(self) -> list[Doubt]:
        """What the kernels have to say against those draws."""
        found: list[Doubt] = []
        for i, (update, states) in enumerate(zip(self.updates, self.states, strict=True)):
            own = {key: self._stat(j) for j, (_, k, key) in enumerate(self._columns) if k == i}
            found += update.doubts(own, states)
        return found + failure_doubts(self.target.model, self.solver_failures)

    def snapshot(self) -> dict[str, np.ndarray]:
        """All that `restore` needs to go on exactly as this run would."""
        rows = max(chain.iteration for chain in self.chains) - self.sweeps[0].first
        rows = max(0, rows // self.sweeps[0].thin + 1)
        arrays = {"draws": self.draws[:, :rows], "stats": self._stats[:, :rows]}
        arrays["settled"] = np.array(self._settled)
        for name, struct in self._structs().items():
            arrays.update(struct.snapshot(name))
        return arrays

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        self._restore_draws(arrays)
        self._settled = int(arrays["settled"])
        for name, struct in self._structs().items():
            struct.restore(name, arrays)

    def take_over(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Keep the draws and chains of a snapshot whose kernels had states of another design.

        The kernels are tuned afresh, and each chain then goes on from its own last position.
        """
        names = [f"chain{i}" for i in range(len(self.chains))]
        made = [int(arrays[f"{name}.iteration"]) - self.warmup for name in names]
        if max(made) <= 0:
            return
        if min(made) < self.draws.shape[1] * self.sweeps[0].thin:
            self.move_to(np.array([arrays[f"{name}.position"] for name in names]))
            self.warm_up()
        self._restore_draws(arrays)
        self._settled = self.warmup
        for name, chain in zip(names, self.chains, strict=True):
            moves = chain.moves
            chain.restore(name, arrays)
            chain.moves = moves + 1

    def _restore_draws(self, arrays: Mapping[str, np.ndarray]) -> None:
        rows = arrays["draws"].shape[1]
        self.draws[:, :rows], self._stats[:, :rows] = arrays["draws"], arrays["stats"]

    @property
    def is_resumable(self) -> bool:
        """False if an iteration or an adaptation was left half done."""
        return not self._adapting and not any(chain.halted for chain in self.chains)

    def structs_of(self, i: int) -> dict[str, Struct]:
        """All the state of one chain, by the ends of their names in a snapshot."""
        return {"": self.chains[i]} | {f".update{k}": s[i] for k, s in enumerate(self.states)}

    def _structs(self) -> dict[str, Struct]:
        each = map(self.structs_of, range(len(self.chains)))
        return {f"chain{i}{end}": s for i, structs in enumerate(each) for end, s in structs.items()}

    def _locate(self, chain: int, column: int) -> tuple[int, type]:
        _, k, key = self._columns[column]
        return self.states[k][chain].locate(self.updates[k].stats[key])

    def _stat(self, column: int) -> np.ndarray:
        words = self._stats[:, : self.n_draws, column]
        kind = self._locate(0, column)[1]
        return words.copy().view(float) if kind is float else words.astype(kind)

    def _new_sweep(self, i: int) -> Sweep:
        stats = [self._locate(i, column) for column in range(len(self._columns))]
        sweep = Sweep(
            chain=self.chains[i],
            steps=[update.step.address for update in self.updates],
            states=[states[i].address for states in self.states],
            stat_addresses=[address for address, _ in stats],
            stat_is_flag=[kind is bool for _, kind in stats],
            recorder=[],
            draws=[[]],
            stats=[[]],
        )
        # A thread abandoned in a user's function holds the sweep, and so all it points to.
        sweep.keep_alive(self.updates, self.states)
        return sweep

    def _raise_failure(self) -> None:
        if not any(chain.halted for chain in self.chains):
            return
        for update in self.updates:
            update.raise_pending()
        frames = [f for states in self.states for state in states for f in state.frames()]
        for frame in frames + self._recorders:
            frame.raise_pending()
        raise InferenceError("a compiled kernel failed; its error is printed above")


def _runs_python(target: Target, updates: Sequence[Update]) -> bool:
    """Whether users' code holds the interpreter lock.

    Threads would then only fight over it, and the code may not be safe to share.
    """
    order = g.toposort([target.log_density_node])
    boxes = [node.attrs[0] for node in order if node.op is g.ops.EXTERNAL]
    functions = [function for box in boxes for function in (box.function, box.grad) if function]
    return any(update.in_python for update in updates) or not all(
        getattr(function, "targetoptions", {}).get("nogil") for function in functions
    )


def _threads(states: Sequence[Sequence[Struct]]) -> int:
    """One for each core, or more if the chains spend their time in passes that they can share."""
    frames = [frame for each in states for frame in each[0].frames()]
    dearest = max((frame.cost for frame in frames), default=0)
    return max(cores(), min((f.shared_calls for f in frames if f.cost > dearest / 10), default=1))


def _stat_columns(updates: Sequence[Update]) -> list[tuple[str, int, str]]:
    """Each statistic's name in the fit, the number of its update, and its name there.

    A name that several updates report is followed by the unknowns of each.
    """
    wanted = [
        (k, key)
        for k, update in enumerate(updates)
        for key in update.stats
        if key != "lp" or (len(updates) == 1 and update.is_whole)
    ]
    shared = Counter(key for _, key in wanted)
    columns: list[tuple[str, int, str]] = []
    for k, key in wanted:
        name = key if shared[key] == 1 else "_".join([key, *updates[k].names])
        if any(name == column[0] for column in columns):
            name = f"{name}_{k}"
        columns.append((name, k, key))
    return columns
