"""What stands against a result, and the one way in which it is raised."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, Self

from .errors import ReliabilityWarning
from .notebook import note_raised

_PACKAGE = str(Path(__file__).parent / "_")[:-1]
_filters: ContextVar[tuple[tuple[str, str | None, str | None], ...]] = ContextVar(
    "filters", default=()
)

KINDS = frozenset(
    """
    boundary budget calibration_failed changed_entries changed_posterior checkpoint_failed
    coarse_quadrature coarse_steps constant_output control_mean controls_unused data_not_reproduced
    divergences doubtful_fits edge_of_support factor_ignored failed_fits few_draws few_particles
    frozen_by_constraints funnel group_left_out heads_to_zero heavy_tail heavy_weights
    ill_conditioned imprecise improper_posterior improper_prior interrupted invalid_parameter
    islands_disagree level_mismatch low_bfmi low_ess methods_disagree missed_modes missed_regions
    nan_likelihood nan_simulation no_data no_hits no_likelihood no_log_likelihood no_maximum
    not_adjusted not_conditioned not_saved not_smooth other_columns poor_approximation
    poor_overlap poor_proposal r_hat rescaled_data restarted_chain reused_effects rough_expansion
    rounding row_order several_modes similar_labels skipped_times small_basis solver_failed
    stuck_chain summary_comparison tied_ranking tolerance tree_depth truncation unchecked_file
    unconfirmed_maximum unconverged uneven_weights unidentified unknown unreliable_evidence
    workers_differ
    """.split()  # noqa: SIM905
)


class Doubt(str):
    """A warning's message, with its `kind` and the names of the `variables` that it is about."""

    kind: str
    variables: tuple[str, ...]

    def __new__(cls, kind: str, message: str, variables: Iterable[str] = ()) -> Self:
        doubt = super().__new__(cls, message)
        doubt.kind, doubt.variables = kind, tuple(variables)
        return doubt

    def __reduce__(self) -> tuple[Any, ...]:
        return Doubt, (self.kind, self.message, self.variables)

    @property
    def message(self) -> str:
        return str.__str__(self)

    def about(self, variables: Iterable[str]) -> "Doubt":
        return Doubt(self.kind, self, variables)

    def within(self, context: str) -> "Doubt":
        """The same doubt, with words before it that say where it arose."""
        return Doubt(self.kind, f"{context} {self}", self.variables)


def as_doubts(messages: Iterable[str]) -> tuple[Doubt, ...]:
    """Plain text, from a user or from a file of format 1, gets the kind "unknown"."""
    return tuple(m if isinstance(m, Doubt) else Doubt("unknown", m) for m in messages)


class Doubtful:
    """A result that keeps its `warnings`."""

    warnings: Any

    def doubted(self, *messages: str) -> Self:
        """Raise each message as a `ReliabilityWarning`, and return the result that records them."""
        doubts = as_doubts(messages)
        result = self._recording(doubts) if doubts else self
        warn(*doubts)
        return result

    def _recording(self, doubts: tuple[Doubt, ...]) -> Self:
        """An immutable result returns a copy instead."""
        self.warnings += doubts
        return self


@contextmanager
def filter_warnings(
    action: str, *, kind: str | None = None, variable: str | None = None
) -> Iterator[None]:
    """Within a ``with`` block, ignore some `ReliabilityWarning`s or raise them as errors.

    The innermost block that matches decides. A result's `warnings` keeps those that were ignored.

    Parameters
    ----------
    action : {"ignore", "error"}
        What to do with a warning that matches.
    kind : str, optional
        Match only this kind. The manual's page on warnings lists them.
    variable : str, optional
        Match only warnings about this variable. To be ignored, a warning must be about no other.

    Returns
    -------
    context manager
        The filter holds until its block ends.

    Examples
    --------
    >>> with bm.filter_warnings("ignore", kind="poor_approximation"):
    ...     rough = mc.cramer(stats.expon(), n=100, threshold=105)
    >>> [doubt.kind for doubt in rough.warnings]
    ['poor_approximation']
    """
    if action not in ("ignore", "error"):
        raise ValueError(f"action must be 'ignore' or 'error', not {action!r}")
    if kind is not None and not (isinstance(kind, str) and kind in KINDS):
        raise ValueError(f"no warning has the kind {kind!r}. They are {', '.join(sorted(KINDS))}.")
    if not isinstance(variable, str | None):
        raise TypeError(f"variable must be one name, not {variable!r}")
    token = _filters.set(((action, kind, variable), *_filters.get()))
    try:
        yield
    finally:
        _filters.reset(token)


def _action(warning: ReliabilityWarning) -> str | None:
    about = set(warning.variables)
    for action, kind, variable in _filters.get():
        named = about == {variable} if action == "ignore" else variable in about
        if kind in (None, warning.kind) and (variable is None or named):
            return action
    return None


def warn(*doubts: Doubt) -> None:
    """Raise each as a `ReliabilityWarning` at the user's line, however deep the caller is."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    for doubt in doubts:
        warning = ReliabilityWarning(doubt.message)
        warning.kind, warning.variables = doubt.kind, doubt.variables
        if (action := _action(warning)) == "error":
            raise warning
        if action is None:
            note_raised(doubt.message, doubt.kind)
            warnings.warn(warning, stacklevel=level)
