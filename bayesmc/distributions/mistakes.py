"""Errors for habits brought from other libraries, and errors that may turn out not to be."""

import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NoReturn

from bayesmc.errors import ModelError

_OF_THE_VARIABLE = {"name", "shape", "size", "dims", "observed", "obs"}

_postponing: ContextVar[dict[Any, str] | None] = ContextVar("postponing", default=None)


@contextmanager
def postponed_checks() -> Iterator[None]:
    """Inside, an array parameter with an invalid entry is refused on use, not on construction.

    Only the declaration that uses it knows whether that entry's row is dropped.
    """
    token = _postponing.set({})
    try:
        yield
    finally:
        _postponing.reset(token)


def is_postponing() -> bool:
    return _postponing.get() is not None


def postponed_faults() -> dict[Any, str]:
    """The errors of densities that were asked for all the same, by the NaN constant in each."""
    faults = _postponing.get()
    return {} if faults is None else faults


def naming_its_arguments(init: Callable[..., None]) -> Callable[..., None]:
    """A constructor that answers the wrong arguments with the right ones."""

    @functools.wraps(init)
    def checked(self: Any, *args: Any, **kwargs: Any) -> None:
        try:
            init(self, *args, **kwargs)
        except TypeError:
            signature = inspect.signature(functools.partial(init, self))
            try:
                signature.bind(*args, **kwargs)
            except TypeError as mismatch:
                raise _wrong_arguments(self.family, signature, mismatch, args, kwargs) from None
            raise

    return checked


def _wrong_arguments(
    family: str, signature: inspect.Signature, mismatch: TypeError, args: tuple, kwargs: dict
) -> ModelError:
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    message = f"{family}: {mismatch}. Write it as {family}{inspect.Signature(bare)}."
    if _OF_THE_VARIABLE & kwargs.keys() or any(isinstance(arg, str) for arg in args):
        message += " The name, shape, dims and data go to m.prior or m.observe."
    return ModelError(message)


def refuse_arithmetic(dist: Any, *_: Any, **__: Any) -> NoReturn:
    raise ModelError(
        f"{dist!r} is a distribution, and has no value to compute with. Declare an unknown by "
        f'x = m.prior("x", bm.{dist.family}(...)), and use x.'
    )
