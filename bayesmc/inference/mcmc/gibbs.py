"""Gibbs sampling (Geman and Geman, 1984): a sweep of kernels that each keep the posterior."""

from collections.abc import Sequence

from ...errors import ModelError
from ...target import Target
from .choice import choose
from .kernel import Kernel, Update


class Gibbs(Kernel):
    """Apply the kernels in turn, each to its own unknowns given the rest.

    Parameters
    ----------
    *kernels : kernel
        Every unknown needs one, and may have several. ``Gibbs()`` chooses for itself: exact
        conditional draws wherever the model has them, and a tuned kernel for the rest.

    References
    ----------
    Geman and Geman (1984). Stochastic relaxation, Gibbs distributions, and the Bayesian restoration
    of images. IEEE Transactions on Pattern Analysis and Machine Intelligence 6.

    Examples
    --------
    >>> @bm.model
    ... def readings(m, y):
    ...     mu, sigma = m.prior("mu", bm.Normal(0, 10)), m.prior("sigma", bm.HalfNormal(1))
    ...     m.observe("y", bm.Normal(mu, sigma), y)
    >>> kernel = bm.Gibbs(bm.Conjugate("mu"), bm.Slice("sigma"))
    >>> fit = bm.sample(readings(np.linspace(1, 3, 30)), kernel, seed=1)
    >>> print(fit.posterior["mu"].values.mean().round(1))
    2.0
    """

    def __init__(self, *kernels: Kernel) -> None:
        super().__init__()
        self.kernels = tuple(checked_kernel(kernel) for kernel in kernels)

    def bind(self, target: Target, names: tuple[str, ...]) -> Sequence[Update]:
        if not self.kernels:
            return choose(target, names, prefer_conjugate=True)
        return [update for kernel in self.kernels for update in _bind(kernel, target, names)]

    def __repr__(self) -> str:
        return f"Gibbs({', '.join(map(repr, self.kernels))})"


def bind(kernel: Kernel | None, target: Target, names: tuple[str, ...]) -> Sequence[Update]:
    """The sweep that moves all of `names`, by `kernel` or else by the default choice."""
    names = _with_entries(target, names)
    if kernel is None:
        return choose(target, names, prefer_conjugate=False)
    updates = _bind(checked_kernel(kernel), target, names)
    covered = {name for update in updates for name in update.names}
    if left := ", ".join(repr(name) for name in names if name not in covered):
        raise ModelError(
            f"no kernel updates {left}. Add one inside bm.Gibbs(...), such as bm.Slice({left}), "
            "or leave the kernel out and let bm.sample choose."
        )
    return updates


def _bind(kernel: Kernel, target: Target, names: tuple[str, ...]) -> Sequence[Update]:
    for name in kernel.names:
        if name not in names and (name not in target.free or target.free[name].size):
            raise ModelError(
                f"{type(kernel).__name__} was asked to update {name!r}, which is not one of the "
                f"unknowns: {', '.join(map(repr, names))}"
            )
    own = _with_entries(target, kernel.names or names)
    return kernel.bind(target, own) if own else []


def _with_entries(target: Target, names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name for name in names if target.free[name].size)


def checked_kernel(kernel: object) -> Kernel:
    if isinstance(kernel, Kernel):
        return kernel
    if isinstance(kernel, type) and issubclass(kernel, Kernel):
        raise TypeError(f"call the kernel to make one: bm.{kernel.__name__}()")
    raise TypeError(
        f"expected a kernel, such as bm.NUTS() or bm.Gibbs(bm.Slice('a'), bm.NUTS('b')); got "
        f"{kernel!r}. Settings such as draws= go by keyword."
    )
