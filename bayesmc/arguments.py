"""Checks on the settings that many public calls share."""

import numbers

import numpy as np

Seed = int | np.random.Generator | None


def generator(seed: Seed) -> np.random.Generator:
    """The generator for a `seed` argument. A generator is used as it is, and so advances."""
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or seed < 0:
        raise ValueError(
            f"seed must be a non-negative integer or a numpy.random.Generator, not {seed!r}"
        )
    return np.random.default_rng(int(seed))


def count(name: str, value: object, minimum: int = 1) -> int:
    """`value` as an int, or an error that names the setting. 1e6 is accepted."""
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if number.is_integer() and number >= minimum:
            return int(number)
    raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}")


def positive(name: str, value: object) -> float:
    """`value` as a positive finite float, or an error that names the setting."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if 0 < number < np.inf:
            return number
    raise ValueError(f"{name} must be a positive number, not {value!r}")
