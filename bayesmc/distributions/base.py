"""The base class of distributions.

A subclass states its formulas for valid parameters and values inside its support. This class
does the rest: it converts and checks parameters, works out shapes, and wraps each formula in
guards. The guard on the value is a `where`, which disappears when the value is data or a
transformed unknown. The guards on parameters are added terms, 0 or −inf, of the parameter's own
shape, so that a sum over observations can still be split into its parts.
"""

import copy
import functools
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import numpy as np

from bayesmc import graph as g
from bayesmc.errors import ModelError

from . import supports
from .checks import as_parameter, at, common_shape, first_outside, first_true, outside, show
from .family import Arrays as Arrays
from .guards import GUARDS
from .intervals import log_mass_between
from .inversion import draw_by_inversion
from .mistakes import is_postponing, refuse_arithmetic
from .rounding import at_bound
from .supports.arrays import Matrices
from .supports.base import Expr, Shape, Support, everywhere, given_inside
from .supports.scalars import Range


class Distribution:
    """A probability distribution. Subclass it to add your own.

    Write its formulas in NumPy calls, for valid parameters and values only: the checks, the
    transform and the gradient are added for you. Only `log_density` is required.

    Parameters may be numbers, arrays or expressions in unknowns, and they broadcast. The methods
    return symbolic arrays, whose ``.value`` holds the numbers when everything is fixed.

    Parameters
    ----------
    *args, **kwargs : array_like
        The values of `parameters`, by position or by name. Each is then an attribute.

    Attributes
    ----------
    parameters : dict
        The constructor's arguments in order, each with the values that it may take, from
        `bm.supports`.
    support : Support
        The values of the variable; by default, the real line. A property, if it depends on the
        parameters.
    proper : bool
        False if the density does not integrate to 1, so that it gives no evidence.

    Examples
    --------
    >>> class Rayleigh(bm.Distribution):
    ...     parameters = {"scale": bm.supports.positive}
    ...     support = bm.supports.positive
    ...     def log_density(self, x):
    ...         return np.log(x / self.scale**2) - (x / self.scale) ** 2 / 2
    >>> Rayleigh(scale=1).log_density([1, -1]).value
    array([-0.5, -inf])
    """

    parameters: ClassVar[Mapping[str, Support]] = {}
    support: Any = supports.real  # a Support; Any lets a subclass make it a property
    proper: bool = True  # false if the density does not integrate to 1
    has_density: bool = True

    params: dict[str, g.Node]
    batch_shape: Shape
    _fault: str | None = None  # a postponed error in a fixed parameter

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __neg__ = refuse_arithmetic
    __truediv__ = __rtruediv__ = __pow__ = __rpow__ = __matmul__ = __rmatmul__ = refuse_arithmetic
    __array_ufunc__ = refuse_arithmetic

    def __init_subclass__(cls) -> None:
        if not isinstance(cls.parameters, Mapping):
            raise ModelError(
                f"{cls.__name__}.parameters must be a dict from each name to the values it may "
                'take, such as {"scale": bm.supports.positive}'
            )
        if not isinstance(cls.support, Support | property):
            raise ModelError(
                f"{cls.__name__}.support must be one of bm.supports, such as "
                f"bm.supports.positive, or a property that returns one, not {cls.support!r}"
            )
        for name, domain in cls.parameters.items():
            if name in ("params", "batch_shape") or hasattr(Distribution, name):
                raise ModelError(f"{cls.__name__}: {name!r} is taken; rename that parameter")
            if not isinstance(domain, Support):
                raise ModelError(
                    f"{cls.__name__}: parameters[{name!r}] must be one of bm.supports, such as "
                    f"bm.supports.positive, not {domain!r}"
                )
        for method, guard in GUARDS.items():
            if method in vars(cls):
                setattr(cls, method, guard(vars(cls)[method]))

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        given = dict(zip(self.parameters, args, strict=False)) | kwargs
        wrong_names = self.parameters and not given.keys() <= self.parameters.keys()
        incomplete = type(self).__init__ is Distribution.__init__ and (
            given.keys() != self.parameters.keys()
        )
        if wrong_names or incomplete or len(given) != len(args) + len(kwargs):
            raise ModelError(
                f"{self.family} takes the parameters ({', '.join(self.parameters)}), each once; "
                f"got {len(args)} by position and {list(kwargs)} by name"
            )
        self.params = {key: as_parameter(self.family, key, value) for key, value in given.items()}
        self._check_parameters()
        self.batch_shape = common_shape(self.family, self._batch_shapes())
        self._check_conditions()

    def __getattr__(self, name: str) -> Expr:
        if name in vars(self).get("params", ()):
            return self.params[name]
        if name in ("params", "batch_shape"):
            raise ModelError(
                f"{self.family}.__init__ must pass its parameters by name to super().__init__"
            )
        return object.__getattribute__(self, name)  # raises the error that led here

    # What a subclass writes.

    def log_density(self, x: Expr) -> Expr:
        """The log density, or log mass, with all of its constants.

        Parameters
        ----------
        x : array_like
            Values, which broadcast against the parameters.

        Returns
        -------
        symbolic array
            A term for each value, of which a vector or a matrix may be one; −inf outside the
            support.

        Examples
        --------
        >>> bm.Exponential(1).log_density([2, -1]).value
        array([ -2., -inf])
        """
        raise ModelError(f"{self.family} has no density; give it a log_density(self, x) method")

    def log_cdf(self, x: Expr) -> Expr:
        """log P(X ≤ x), which `Truncated` and `Censored` need.

        Parameters
        ----------
        x : array_like
            Values of a distribution of single numbers.

        Returns
        -------
        symbolic array
            The log probability for each.

        Examples
        --------
        >>> print(np.exp(bm.Normal().log_cdf(1.96).value).round(3))
        0.975
        """
        raise ModelError(f"{self.family} has no CDF; give it a log_cdf(self, x) method")

    def log_survival(self, x: Expr) -> Expr:
        """log P(X > x), by default from `log_cdf`.

        A subclass writes it out to stay accurate where the probability is below about 1e-300.

        Parameters
        ----------
        x : array_like
            Values of a distribution of single numbers.

        Returns
        -------
        symbolic array
            The log probability for each.

        Examples
        --------
        >>> print(bm.Exponential(2).log_survival(1000).value)
        -2000.0
        """
        return g.log1mexp(self.log_cdf(x))

    def draw(self, rng: np.random.Generator, shape: Shape, params: Arrays) -> np.ndarray:
        """Make random values, for simulation and prediction. By default it inverts `log_cdf`.

        A subclass defines it and the package calls it; `Model.simulate` is the way to get draws.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of all randomness.
        shape : tuple of int
            The shape of the result.
        params : dict
            A NumPy array for each parameter, which broadcasts against `shape`.

        Returns
        -------
        numpy.ndarray
            Independent values.

        Examples
        --------
        >>> class Rayleigh(bm.Distribution):
        ...     parameters = {"scale": bm.supports.positive}
        ...     def draw(self, rng, shape, params):
        ...         return rng.rayleigh(params["scale"], shape)
        >>> Rayleigh(2).draw(np.random.default_rng(), (5,), {"scale": np.array(2.0)}).shape
        (5,)
        """
        return draw_by_inversion(self, rng, shape, params)

    def conditions(self) -> Mapping[str, Expr]:
        """State the requirements that involve several parameters. By default there are none.

        Returns
        -------
        dict
            From each requirement in words to whether it holds. One that fails is an error if the
            parameters are fixed, and otherwise gives zero density.

        Examples
        --------
        >>> class Window(bm.Distribution):
        ...     parameters = {"start": bm.supports.real, "end": bm.supports.real}
        ...     def conditions(self):
        ...         return {"start < end": self.start < self.end}
        >>> Window(3, 1)
        Traceback (most recent call last):
        bayesmc.errors.ModelError: Window needs start < end, but has start = 3, end = 1
        """
        return {}

    @property
    def event_shape(self) -> Shape:
        """The shape of one value; by default, that of the first parameter of the same rank."""
        ndim = self.support.event_ndim
        for name, node in self.params.items():
            if ndim and self._event_axes(name) == ndim:
                return node.shape[-ndim:]
        return ()

    # What the rest of the package uses.

    @property
    def family(self) -> str:
        return type(self).__name__

    @property
    def shape(self) -> Shape:
        return self.batch_shape + self.event_shape

    @property
    def has_cdf(self) -> bool:
        return type(self).log_cdf is not Distribution.log_cdf

    @property
    def can_draw(self) -> bool:
        return self.proper and (type(self).draw is not Distribution.draw or self.has_cdf)

    def for_shape(self, shape: Shape) -> Self:
        """This distribution as that of a variable of `shape`, which may fix its event shape."""
        return self

    def with_params(self, replace: Callable[[Expr], Expr]) -> Self:
        """This distribution with `replace` applied to each parameter, keeping its shape."""
        return self._with({name: replace(node) for name, node in self.params.items()})

    @property
    def fixed_arrays(self) -> dict[str, g.Node]:
        """Data that are no parameters, whose every axis runs along one value."""
        return {}

    def with_fixed_arrays(self, arrays: Mapping[str, g.Node]) -> Self:
        return self

    def elements(self, name: str, batch: Shape) -> np.ndarray:
        """For each member of a variable's batch, its flat positions in the parameter `name`."""
        node = self.params[name]
        event = node.shape[max(node.ndim - self._event_axes(name), 0) :]
        return np.broadcast_to(np.arange(node.size).reshape(node.shape), (*batch, *event))

    def select(self, keep: np.ndarray) -> Self:
        """The flat batch of the members where `keep`, a mask over a variable's batch, is true."""
        batched = {
            name: g.take(node, self.elements(name, keep.shape)[keep])
            for name, node in self.params.items()
            if node.ndim > self._event_axes(name)
        }
        return self._with(self.params | batched)

    def require_valid(self) -> None:
        """Raise the error in a fixed parameter, if `postponed_checks` held one back."""
        if self._fault is not None:
            raise ModelError(self._fault)

    def mended(self, params: Mapping[str, Expr]) -> Self:
        """This distribution with some parameters replaced, and checked with nothing held back."""
        other = self._with({**self.params, **params})
        other._check_again()
        return other

    def invalid_entries(self, name: str) -> np.ndarray:
        """A mask over the parameter `name`, true where it is fixed and outside its domain."""
        node, domain = self.params[name], self._domain(name)
        wrong = outside(domain, node.value) if node.is_constant else np.array(False)
        return np.broadcast_to(wrong[(..., *[None] * domain.event_ndim)], node.shape)

    def log_density_inside(self, x: Expr) -> Expr:
        """`log_density` of a variable's own value, which its transform or a check keeps inside."""
        with given_inside(self.support):
            return self.log_density(x)

    def check_data(self, values: np.ndarray) -> np.ndarray:
        """Observed values as the density expects them, or an error. NaN counts as missing."""
        values = self._on_bounds(self._recode(values))
        if found := first_outside(self.support, values, skip_nan=True):
            position, value = found
            raise ModelError(
                f"the value {show(value)}{at(position)} is outside the support of {self.family}: "
                f"it must be {self.support}; correct the data or choose another distribution"
            )
        return values

    def sample(self, rng: np.random.Generator, n: int, shape: Shape, params: Arrays) -> np.ndarray:
        """`n` draws of a variable of `shape`, as an array (n, *shape).

        `params[name]` holds the values of `self.params[name]` behind a leading axis of length
        `n` or 1. A draw whose parameters are invalid is NaN.
        """
        if not self.can_draw:
            raise ModelError(
                f"{self.family} cannot be drawn from; "
                + ("give it a draw or log_cdf method" if self.proper else "use a proper prior")
            )
        usable = np.broadcast_to(self._usable_draws(params), n)
        batch_ndim = len(shape) - len(self.event_shape)
        aligned = {}
        for name, node in self.params.items():
            values = np.asarray(params[name], dtype=float)
            if len(values) == n and not usable.all():
                values = values[usable]
            padding = (1,) * (batch_ndim + self._event_axes(name) - node.ndim)
            aligned[name] = values.reshape(len(values), *padding, *node.shape)
        out = np.full((n, *shape), np.nan)
        if usable.any():
            wanted = (int(usable.sum()), *shape)
            with np.errstate(divide="ignore", over="ignore", under="ignore"):
                drawn = self.draw(rng, wanted, aligned)
            if np.shape(drawn) != wanted:
                raise ModelError(
                    f"{self.family}.draw returned shape {np.shape(drawn)}, not {wanted}; "
                    "pass its `shape` argument on to the generator"
                )
            out[usable] = drawn
        return out

    def __repr__(self) -> str:
        return self.describe(lambda node: show(node.value) if node.is_constant else repr(node))

    def describe(self, write: Callable[[Expr], str]) -> str:
        """The call that makes this distribution, with each parameter written by `write`."""
        arguments = [f"{name}={write(node)}" for name, node in self.params.items()]
        return f"{self.family}({', '.join(self._settings() + arguments)})"

    def _settings(self) -> list[str]:
        """The constructor's arguments that are not parameters, as text."""
        return []

    def _recode(self, values: np.ndarray) -> np.ndarray:
        """Data in any accepted coding, put in that of the support."""
        return values

    def _sharp_bounds(self) -> list[tuple[Expr, np.ufunc]]:
        """Where the density jumps, each with the test for a value on the wrong side."""
        support = self.support
        if not isinstance(support, Range) or support.discrete or not support.closed:
            return []
        return [(support.low, np.less), (support.high, np.greater)]

    def _on_bounds(self, values: np.ndarray) -> np.ndarray:
        """`values` with those put on a bound that rounding took off it, where that matters."""
        result = values
        for bound, is_off in () if self.event_shape else self._sharp_bounds():
            if bound.is_constant and bound.number not in (0, np.inf, -np.inf):
                off = is_off(values, bound.value)
                if off.any() and (off := off & at_bound(values, bound.value)).any():
                    result = np.where(off, bound.value, result)
        return result

    def _log_mass_between(self, low: Expr, high: Expr) -> Expr:
        return log_mass_between(self, low, high)

    # Parameters.

    def _with(self, params: Mapping[str, Expr]) -> Self:
        """An unchecked copy with other nodes as its parameters."""
        other = copy.copy(self)
        other.params = dict(params)
        other.batch_shape = np.broadcast_shapes(*other._batch_shapes().values())
        return other

    def _domain(self, name: str) -> Support:
        return self.parameters.get(name, supports.real)

    def _event_axes(self, name: str) -> int:
        """How many trailing axes of a parameter are not batch axes."""
        return self._domain(name).event_ndim

    def _batch_shapes(self) -> dict[str, Shape]:
        return {
            name: node.shape[: max(node.ndim - self._event_axes(name), 0)]
            for name, node in self.params.items()
        }

    def _requirements(self) -> list[Expr]:
        """Everything that the parameters must satisfy and that was not settled at construction."""
        domains = [
            self._domain(name).contains(node)
            for name, node in self.params.items()
            if not node.is_constant
        ]
        return domains + [g.as_node(holds) for holds in self.conditions().values()]

    def _usable_draws(self, params: Arrays) -> np.ndarray:
        varying = {
            name: g.placeholder(node.shape)
            for name, node in self.params.items()
            if not node.is_constant
        }
        if not varying:
            return np.ones(1, dtype=bool)
        holds: list[Expr] = self._with(self.params | varying)._requirements()
        holds += [self._domain(name).representable(node) for name, node in varying.items()]
        verdict: Expr = functools.reduce(np.logical_and, map(np.all, holds))
        inputs = {node: params[name] for name, node in varying.items()}
        return g.evaluate_batch([verdict], inputs)[0] != 0

    def _check_parameters(self) -> None:
        for name, node in self.params.items():
            domain = self._domain(name)
            event = node.shape[node.ndim - domain.event_ndim :]
            is_oblong = len(set(event)) > 1 and type(domain) is not Matrices
            if node.ndim < domain.event_ndim or is_oblong or 0 in event:
                raise ModelError(
                    f"{self.family}: {name} has shape {node.shape}, but must be {domain}"
                    + (" (square, in the last two axes)" if domain.event_ndim == 2 else "")
                )
            try:
                if node.is_constant:
                    self._check_constant(name, node.value)
            except ModelError as error:
                if node.ndim == domain.event_ndim or not is_postponing():
                    raise
                self._fault = self._fault or str(error)

    def _check_again(self) -> None:
        self._fault = None
        for name, node in self.params.items():
            if node.is_constant:
                self._check_constant(name, node.value)
        self._check_conditions()

    def _check_constant(self, name: str, values: np.ndarray) -> None:
        if found := first_outside(self._domain(name), values):
            position, value = found
            raise ModelError(
                f"{self.family}: {name} is {show(value)}{at(position)}; "
                f"it must be {self._domain(name)}"
                + (f", but {flaw}" if (flaw := self._domain(name).flaw(value)) else "")
            )

    def _check_conditions(self) -> None:
        if self._fault is not None:
            return
        for text, holds in self.conditions().items():
            holds = g.as_node(holds)
            if holds.is_constant and not everywhere(holds):
                fails = np.broadcast_to(holds.value == 0, self.batch_shape)
                position = first_true(fails)
                found = ", ".join(
                    f"{name} = {show(np.broadcast_to(node.value, fails.shape)[position])}"
                    for name, node in self.params.items()
                    if node.is_constant and not self._event_axes(name)
                )
                outcome = f"has {found}" if found else "this fails"
                raise ModelError(f"{self.family} needs {text}, but {outcome}{at(position)}")

    # Guards.

    def _result_shape(self, x: Expr) -> Shape:
        self.require_valid()
        ndim = self.support.event_ndim
        if x.ndim < ndim or (self.event_shape and x.shape[-ndim:] != self.event_shape):
            raise ModelError(
                f"{self.family}: the value has shape {x.shape}, but its last axes must be "
                f"{self.event_shape or 'those of one value'}"
            )
        shapes = {"the value": x.shape[: x.ndim - ndim], "the distribution": self.batch_shape}
        return common_shape(self.family, shapes)

    def _guard_parameters(self, result: Expr, shape: Shape) -> Expr:
        for holds in self._requirements():
            if not everywhere(holds):
                result = result + np.where(holds, 0.0, -np.inf)
        return np.broadcast_to(result, shape)


class AnyLength(Distribution):
    """A distribution of vectors whose length may be left to the variable."""

    _size: Shape = ()

    @property
    def event_shape(self) -> Shape:
        return self._size

    def for_shape(self, shape: Shape) -> Self:
        if not shape or not shape[-1] or self._size not in ((), tuple(shape[-1:])):
            length = f" of length {self._size[0]}" if self._size else ""
            raise ModelError(
                f"{self.family} describes vectors{length}, but the shape is {tuple(shape)}; "
                "give their length with shape= or dims="
            )
        other = copy.copy(self)
        other._size = tuple(shape[-1:])
        return other
