"""A number, or an array of them, with its Monte Carlo error."""

import math
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Self

import numpy as np

from ..doubts import Doubt, Doubtful, as_doubts
from ..text import notebook_block, tagged, warning_paragraphs

_ELEMENTWISE = ("value", "stderr", "skewness", "variance_reduction")


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Doubtful):
    """An estimate and its standard error.

    ``float(estimate)`` gives the value, and indexing one that holds an array gives an `Estimate`.
    Each parameter is also an attribute.

    Parameters
    ----------
    value : float or array_like
        The estimate.
    stderr : float or array_like
        The standard error, shaped like `value`. NaN for a deterministic approximation.
    reliable : bool
        False when a check on the run failed. `warnings` says which.
    method : str
        How the value was computed.
    df : float
        Degrees of freedom of `stderr`. Few replicates make `interval` wider.
    skewness : float or array_like, optional
        Of the estimate over repeated runs, if known. It makes `interval` lopsided.
    draws : int, optional
        How many draws it took.
    variance_reduction : float or array_like, optional
        The variance of plain Monte Carlo with as many draws, over this one's.
    warnings : tuple of str
        What is doubtful about the estimate.
    details : dict
        Whatever else the method has to report, by name.

    Examples
    --------
    >>> estimate = bm.Estimate(-257.23261, 0.012)
    >>> estimate, float(estimate)
    (-257.233 ± 0.012, -257.23261)
    """

    value: Any
    stderr: Any = math.nan
    reliable: bool = True
    method: str = ""
    _: KW_ONLY
    df: float = math.inf
    skewness: Any = None
    draws: int | None = None
    variance_reduction: Any = None
    warnings: tuple[Doubt, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        shape = np.shape(self.value)
        if np.shape(self.stderr) not in ((), shape):
            raise ValueError(f"stderr has shape {np.shape(self.stderr)}, but value has {shape}")
        if np.any(np.less(self.stderr, 0)):
            raise ValueError(f"stderr cannot be negative, and is {self.stderr}")
        for name in _ELEMENTWISE:
            if (given := getattr(self, name)) is not None:
                array = np.broadcast_to(np.array(given, dtype=float), shape)
                object.__setattr__(self, name, array if shape else float(array))
        object.__setattr__(self, "reliable", bool(self.reliable))
        object.__setattr__(self, "warnings", as_doubts(self.warnings))

    @property
    def relative_error(self) -> Any:
        """The standard error as a fraction of the value."""
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.divide(self.stderr, np.abs(self.value))
        return ratio if ratio.ndim else float(ratio)

    def interval(self, prob: float = 0.95) -> tuple[Any, Any]:
        """A confidence interval for the Monte Carlo error: Student's t, lengthened by any skew.

        Parameters
        ----------
        prob : float
            Its coverage.

        Returns
        -------
        tuple
            Its lower and upper ends, each shaped like `value`.

        References
        ----------
        Hall (1992). On the removal of skewness by transformation. Journal of the Royal Statistical
        Society B 54.

        Examples
        --------
        >>> np.round(bm.Estimate(10, 1).interval(0.95), 2)
        array([ 8.04, 11.96])
        """
        t = critical_value(prob, self.df)
        skewness = 0.0 if self.skewness is None else self.skewness
        low = self.value - _reach(t, -skewness) * self.stderr
        high = self.value + _reach(t, skewness) * self.stderr
        return (low, high) if np.ndim(low) else (float(low), float(high))

    def _recording(self, doubts: tuple[Doubt, ...]) -> Self:
        return replace(self, reliable=False, warnings=self.warnings + doubts)

    def __float__(self) -> float:
        if np.size(self.value) != 1:
            raise TypeError(
                f"this estimate has shape {np.shape(self.value)}; index it, or use its .value"
            )
        return float(np.ravel(self.value)[0])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.value, dtype=dtype)

    def __getitem__(self, index: Any) -> Self:
        if np.ndim(self.value) == 0:
            raise TypeError("a scalar estimate cannot be indexed; use .value and .stderr")
        arrays = {name: getattr(self, name) for name in _ELEMENTWISE}
        return replace(self, **{name: a[index] for name, a in arrays.items() if a is not None})

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Estimate):
            return NotImplemented
        return (self.method, self.reliable) == (other.method, other.reliable) and np.array_equal(
            [self.value, self.stderr], [other.value, other.stderr], equal_nan=True
        )

    def __str__(self) -> str:
        if np.ndim(self.value) == 0:
            return format_with_error(self.value, self.stderr)
        values, errors = self.value.ravel(), self.stderr.ravel()
        # Printing the positions lets NumPy lay out, and abridge, an array of any shape.
        return np.array2string(
            np.arange(values.size).reshape(self.value.shape),
            separator=", ",
            formatter={"int": lambda i: format_with_error(values[i], errors[i])},
        )

    def __repr__(self) -> str:
        return str(self) if self.reliable else f"{self} (unreliable)"

    def __format__(self, spec: str) -> str:
        if not spec or np.ndim(self.value):
            return format(str(self), spec)
        if math.isnan(self.stderr):
            return format(self.value, spec)
        return f"{self.value:{spec}} ± {self.stderr:{spec}}"

    def _repr_html_(self) -> str:
        notes = [self.method] if self.method else []
        if self.draws is not None:
            notes.append(f"{self.draws:,} draws")
        if self.variance_reduction is not None and np.size(self.variance_reduction):
            notes.append(f"variance reduction {np.min(self.variance_reduction):.3g}")
        lines = [tagged("pre", repr(self)), tagged("small", "; ".join(notes))]
        return notebook_block(lines + warning_paragraphs(self.warnings))


def critical_value(prob: float, df: float = math.inf) -> float:
    """How many standard errors either side of an estimate hold probability `prob`."""
    from scipy.special import ndtri, stdtrit

    if not 0 < prob < 1:
        raise ValueError(f"prob must lie between 0 and 1, as 0.95 does, not {prob!r}")
    level = (1 + prob) / 2
    return float(ndtri(level) if math.isinf(df) else stdtrit(df, level))


def _reach(t: float, skewness: Any) -> Any:
    """How many standard errors an interval extends upwards, if `t` would do without skewness.

    Hall's (1992) cubic transformation removes the skewness of a studentised mean. It would also
    shorten the other side, but a sample that has missed the tail can have the wrong sign of
    skewness, so neither side is ever shorter than `t`.
    """
    g = np.maximum(skewness, 0)
    root = np.cbrt(1 - g * (t + g / 6))
    return np.maximum(3 * (t + g / 6) / (1 + root + root**2), t)  # 3 (1 - root) / g, safe at 0


def skewness_of_mean(values: np.ndarray) -> np.ndarray:
    """The skewness of the mean of independent `values`, which lie along the first axis."""
    n = len(values)
    with np.errstate(all="ignore"):
        centred = values - values.mean(axis=0)
        centred /= np.abs(centred).max(axis=0)
        squares = centred**2
        ratio = np.sum(squares * centred, axis=0) / squares.sum(axis=0) ** 1.5
    return np.nan_to_num(ratio) * math.sqrt(n * (n - 1)) / max(n - 2, 1)


def format_with_error(value: float, stderr: float) -> str:
    """``value ± stderr``, both rounded where the error's leading digit falls.

    An error that starts with 1 or 2 keeps a second digit unless that is a zero, since rounding
    it away would change the error by up to half.
    """
    if math.isnan(stderr):
        return f"{value:.8g}"
    if stderr == 0 or math.isinf(stderr) or not math.isfinite(value):
        return f"{value:.8g} ± {stderr:.2g}"
    digits, _, power = f"{stderr:.1e}".partition("e")
    last = int(power) - (digits < "3" and not digits.endswith("0"))
    first = int(f"{max(abs(value), stderr):e}".partition("e")[2])
    if first - last > 15:  # the error is below the value's own rounding
        return f"{value:.15g} ± {stderr:.1g}"
    if -4 <= first < 7:
        decimals = max(-last, 0)
        return f"{value:z.{decimals}f} ± {stderr:.{decimals}f}"
    # Two factors, because a power of ten beyond 1e308 is not a float.
    half = -first // 2
    value, stderr = (x * 10.0**half * 10.0 ** (-first - half) for x in (value, stderr))
    return f"({value:z.{first - last}f} ± {stderr:.{first - last}f})e{first:+03d}"
