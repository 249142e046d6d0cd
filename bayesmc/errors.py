"""The errors and the warning that bayesmc raises."""


class ModelError(ValueError):
    """A declaration or its data is wrong. It is a `ValueError`, and its message names the cause.

    Examples
    --------
    >>> bm.Normal(0, -1)
    Traceback (most recent call last):
    bayesmc.errors.ModelError: Normal: scale is -1; it must be ...
    """


class InferenceError(RuntimeError):
    """A run cannot go on. It is a `RuntimeError`, and its message says what to try.

    Examples
    --------
    >>> mc.Weights([-np.inf, -np.inf])
    Traceback (most recent call last):
    bayesmc.errors.InferenceError: all 2 weights are zero ...
    """


class ReliabilityWarning(UserWarning):
    """A result was returned, but there is reason to doubt it. See `filter_warnings`.

    Attributes
    ----------
    kind : str
        A fixed name for the fault, such as "divergences" or "r_hat".
    variables : tuple of str
        The variables that it is about, if any.

    Examples
    --------
    >>> try:
    ...     with bm.filter_warnings("error"):
    ...         mc.cramer(stats.expon(), n=100, threshold=105)
    ... except bm.ReliabilityWarning as warning:
    ...     print(warning.kind)
    poor_approximation
    """

    kind: str = ""
    variables: tuple[str, ...] = ()


class HeldError:
    """Where a callback leaves its exception, which cannot cross compiled code."""

    error: BaseException | None = None

    def release(self) -> None:
        """Raise it, if there is one, with its traceback."""
        error, self.error = self.error, None
        if error is not None:
            raise error
