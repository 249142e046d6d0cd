"""Everything that may stand for a distribution, turned into a `Sampler`."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .calls import Draws, arguments, call, checked, label, rows
from .inversion import Inversion, Univariate
from .sampler import Sampler, require_few_nodes


def as_sampler(given: Any, name: str = "over") -> Sampler:
    """A sampler, a SciPy distribution, a function ``draw(rng, n)``, or a tuple of those."""
    if isinstance(given, Sampler):
        return given
    if isinstance(given, tuple | list) and given:
        return Joint([as_sampler(part, f"{name}[{i}]") for i, part in enumerate(given)])
    if Univariate.accepts(given):
        return Inversion(given)
    if hasattr(given, "rvs"):
        return _Multivariate(given)
    if callable(given) and not isinstance(given, type):
        return _Drawn(given)
    raise TypeError(
        f"{name} must be a sampler such as mc.Gaussian(), a SciPy distribution, a function "
        f"draw(rng, n), or a tuple of those, not {given!r}. Distributions such as bm.Normal "
        "belong in models."
    )


class Density(Sampler):
    """A target for `expect` that is known only by its log density, up to a constant.

    It needs a proposal, and is taken to be zero wherever that is.

    Parameters
    ----------
    log_density : callable
        Takes draws along the first axis, and returns a number for each.

    Examples
    --------
    >>> target = mc.Density(lambda x: -np.abs(x))
    >>> round(mc.expect(np.square, target, proposal=stats.t(3), seed=1).value)
    2
    """

    density_is_normalized = False

    def __init__(self, log_density: Callable[..., np.ndarray]) -> None:
        self._function = log_density

    def log_density(self, x: Draws) -> np.ndarray:
        return call(self._function, x, "the log density", allow=(-np.inf, np.nan))

    def require_dim(self, purpose: str) -> int:
        raise ValueError(
            "mc.Density cannot be drawn from. Give mc.expect a proposal=, or use mc.AcceptReject."
        )


class Joint(Sampler):
    """Independent samplers side by side. A function of them takes an argument for each."""

    def __init__(self, parts: Sequence[Sampler]) -> None:
        self.parts = parts
        dims = [part.dim or 0 for part in parts]
        self.dim = sum(dims) if all(part.dim is not None for part in parts) else None
        self.density_is_normalized = all(part.density_is_normalized for part in parts)
        self._columns = [slice(end - d, end) for d, end in zip(dims, np.cumsum(dims), strict=True)]

    def transform(self, u: np.ndarray) -> Draws:
        pairs = zip(self.parts, self._columns, strict=True)
        return _flatten([part.transform(u[:, columns]) for part, columns in pairs])

    def from_normal(self, z: np.ndarray) -> Draws:
        pairs = zip(self.parts, self._columns, strict=True)
        return _flatten([part.from_normal(z[:, columns]) for part, columns in pairs])

    def rounded_coordinates(self) -> np.ndarray:
        return np.concatenate([part.rounded_coordinates() for part in self.parts])

    def draw(self, rng: np.random.Generator, n: int) -> Draws:
        return _flatten([part.draw(rng, n) for part in self.parts])

    def log_density(self, x: Draws) -> np.ndarray:
        if len(arguments(x)) != len(self.parts):
            raise ValueError(
                f"{self!r} has {len(self.parts)} parts, but its density was asked for at draws "
                f"of {len(arguments(x))}. A proposal must have the parts of its target."
            )
        pairs = zip(self.parts, arguments(x), strict=True)
        return np.sum([part.log_density(values) for part, values in pairs], axis=0)

    def rule(self, nodes: int) -> tuple[Draws, np.ndarray]:
        points: tuple[np.ndarray, ...] = ()
        weights = np.ones(1)
        for part in self.parts:
            new_points, new_weights = part.rule(nodes)
            require_few_nodes(len(weights) * len(new_weights))
            old, new = np.indices((len(weights), len(new_weights))).reshape(2, -1)
            points = rows(points, old) + arguments(rows(new_points, new))
            weights = weights[old] * new_weights[new]
        return points, weights

    def __repr__(self) -> str:
        return repr(tuple(self.parts))


def _flatten(parts: list[Draws]) -> tuple[np.ndarray, ...]:
    return tuple(array for part in parts for array in arguments(part))


class _Drawn(Sampler):
    def __init__(self, function: Callable[[np.random.Generator, int], Draws]) -> None:
        self._function = function

    def draw(self, rng: np.random.Generator, n: int) -> Draws:
        result = self._function(rng, n)
        parts = tuple(np.asarray(part) for part in arguments(result))
        for part in parts:
            if part.shape[:1] != (n,):
                raise ValueError(
                    f"{self!r} returned shape {part.shape} when asked for {n} draws. It is "
                    "called as draw(rng, n) and must return n rows."
                )
            if part.dtype.kind == "f" and np.isnan(part).any():
                raise ValueError(f"{self!r} returned NaN in draw {np.argwhere(part != part)[0, 0]}")
        return parts if isinstance(result, tuple) else parts[0]

    def __repr__(self) -> str:
        return label("the sampling function", self._function)


class _Multivariate(Sampler):
    """A frozen multivariate SciPy distribution."""

    def __init__(self, distribution: Any) -> None:
        self._distribution = distribution

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        # SciPy drops the first axis of a single draw.
        return self._distribution.rvs(size=max(n, 2), random_state=rng)[:n]

    def log_density(self, x: np.ndarray) -> np.ndarray:
        method = getattr(self._distribution, "logpdf", None) or self._distribution.logpmf
        draws_last = repr(self).endswith(("dirichlet", "wishart"))  # unlike their own rvs
        values = np.ravel(method(np.moveaxis(x, 0, -1) if draws_last else x))
        return checked(values, x, f"the density of {self!r}", allow=(-np.inf,))

    def __repr__(self) -> str:
        return f"scipy.stats.{type(self._distribution).__name__.removesuffix('_frozen')}"
