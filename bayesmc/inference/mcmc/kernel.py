"""How a kernel is written.

A kernel has three parts, all in one module:

- a `Kernel`, which the user builds. It holds names and settings, and knows no model;
- an `Update`, which is that kernel bound to a block of one target. It runs in Python, makes
  each chain's state, and may refit those states at set points of the warm-up;
- a `CompiledStep`, which makes one transition given the addresses of a `Chain` and a state.

All steps have one C signature, so one compiled loop sweeps over any mix of them, and Numba
compiles nothing per model. All that changes during a run must live in the states: they are what
a checkpoint holds, and what goes to a worker.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ... import graph as g
from ...distributions import Distribution
from ...doubts import Doubt
from ...errors import ModelError
from ...jit import compiled_callback
from ...keywords import naming_our_keywords
from ...target import Target, View
from .chain import Block, Chain


class Kernel:
    """A way to update the named unknowns, or all of them if none is named."""

    #: Whether it means the same on a rewritten model, as one with no model-specific setting may.
    allows_rewriting = False

    def __init_subclass__(cls) -> None:
        if "__init__" in vars(cls):
            cls.__init__ = naming_our_keywords(cls.__init__, cls.__name__)  # type: ignore[method-assign]

    def __init__(self, *names: str) -> None:
        for name in names:
            if not isinstance(name, str):
                raise TypeError(
                    f"{type(self).__name__} takes the names of unknowns, one by one, and its "
                    f"settings by keyword; got {name!r}"
                )
        if len(set(names)) < len(names):
            raise ValueError(f"{type(self).__name__} was given a name twice: {names}")
        self.names = names

    def bind(self, target: Target, names: tuple[str, ...]) -> Sequence["Update"]:
        """The updates, usually one, that move `names`; or a `ModelError` saying why none can."""
        raise NotImplementedError

    def identity(self) -> object:
        """Nested text and numbers that differ between kernels that give different draws."""
        return [type(self).__name__, _identity(vars(self))]

    def __repr__(self) -> str:
        settings = [
            f"{name}={getattr(value, '__name__', None) or repr(value)}"
            for name, value in vars(self).items()
            if name != "names" and value is not None
        ]
        return f"{type(self).__name__}({', '.join([*map(repr, self.names), *settings])})"


def _identity(setting: Any) -> object:
    if isinstance(setting, Kernel):
        return setting.identity()
    if isinstance(setting, Mapping):
        return {str(name): _identity(value) for name, value in setting.items()}
    if isinstance(setting, tuple | list):
        return [_identity(value) for value in setting]
    if setting is None or isinstance(setting, str | int | float):
        return setting
    if isinstance(setting, Distribution):
        return [setting.family, g.fingerprint(list(setting.params.values()))]
    if hasattr(setting, "rvs"):  # a frozen SciPy distribution is known by what it draws
        return np.asarray(setting.rvs(size=4, random_state=np.random.default_rng(0)), float)
    if callable(setting):
        return g.function_identity(setting)
    return np.asarray(setting, float)


class CompiledStep:
    """Decorates ``step(chain_address, state_address) -> True``, and compiles it on first use.

    Numba turns an exception in a C callback into a return value of zero, so a step that does not
    return true has failed.
    """

    def __init__(self, function: Callable[[int, int], bool]) -> None:
        self.function = function

    @cached_property
    def _callback(self) -> Any:
        return compiled_callback("int64(int64, int64)")(self.function)

    @property
    def address(self) -> int:
        return self._callback.address


class Update:
    """A kernel bound to a block of a target."""

    label: str  # what the fit shows, such as "NUTS"
    step: Any  # anything with the `address` of a step
    warmup = 1000  # the sweeps it wants, if the user does not say
    is_marginal = False  # whether latent Gaussian unknowns were integrated out of the target
    has_one_hill = False  # whether a search found one sound mode, in a density safe to probe
    has_long_tail = False  # whether that mode's density falls much more slowly than a normal's
    in_python = False  # whether the step holds the interpreter lock
    # The attributes that spare `start` a search. A worker's copy of the update is given them.
    findings: tuple[str, ...] = ()

    # ArviZ's name for a statistic -> the number in the state that holds it after each step.
    # A bool is true for a draw if it was true at any sweep since the last draw kept.
    # "lp" is dropped unless the update is the only one.
    stats: Mapping[str, str] = {}

    def __init__(self, target: Target, names: tuple[str, ...]) -> None:
        self.target, self.names = target, names
        self.is_whole = sum(target.free[name].size for name in names) == target.size

    @cached_property
    def view(self) -> View:
        """What has the block's ``density`` and ``gradient``."""
        return self.target if self.is_whole else self.target.block(self.names)

    @cached_property
    def indices(self) -> np.ndarray:
        """The block's entries in the position, in the order of its gradient."""
        return self.view.indices

    @cached_property
    def may_go_far(self) -> bool:
        """Whether to try points far from the posterior, where a user's function might fail."""
        return not g.has_black_box([self.view.log_density_node])

    def new_block(self, *, gradient: bool = False) -> Block:
        """The block for one chain's state."""
        return Block.of(self.view.gradient if gradient else self.view.density, self.indices)

    def better_starts(self, positions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Starts, a row per chain, to use in place of these. Not asked if the user gave some."""
        return positions

    def start(self, chains: Sequence[Chain]) -> Sequence[Any]:
        """A state for each chain, whose `position`, `rng` and `warmup` are set."""
        raise NotImplementedError

    def pauses(self, warmup: int) -> Sequence[int]:
        """After how many sweeps, from 1 to `warmup`, all chains stop for `adapt`."""
        return ()

    def adapt(self, chains: Sequence[Chain], states: Sequence[Any]) -> None:
        """Refit the states, at one of the `pauses`."""

    def raise_pending(self) -> None:
        """Raise the error for which the step halted a chain, if it did."""

    def doubts(self, stats: Mapping[str, np.ndarray], states: Sequence[Any]) -> list[Doubt]:
        """Warnings, given this update's statistics as arrays of shape (chain, draw)."""
        return []


def is_discrete(target: Target, name: str) -> bool:
    return target.model.variables[name].discrete


def require_continuous(kernel: Kernel, target: Target, names: Sequence[str]) -> None:
    for name in names:
        if is_discrete(target, name):
            raise ModelError(
                f"{type(kernel).__name__} moves continuous unknowns, and {name!r} is discrete. "
                f"Give it a kernel of its own, as in bm.Gibbs(bm.Enumerate({name!r}), ...), or "
                "leave the kernel out and let bm.sample choose."
            )


def require_gradient(kernel: Kernel, target: Target, names: Sequence[str]) -> None:
    require_continuous(kernel, target, names)
    for name in names:
        if not has_gradient(target, name):
            raise ModelError(
                f"{type(kernel).__name__} needs the gradient in {name!r}, which passes through "
                "bm.external. Give that call grad=, or use bm.Slice or bm.AdaptiveMetropolis."
            )


def has_gradient(target: Target, name: str) -> bool:
    return target.differentiable or target.block([name]).differentiable


def continuous_among(target: Target, names: Sequence[str]) -> tuple[str, ...]:
    return tuple(name for name in names if not is_discrete(target, name))
