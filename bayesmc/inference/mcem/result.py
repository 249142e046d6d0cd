"""`MaximumLikelihood`: what `bm.mcem` returns."""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...mc.estimate import Estimate, critical_value
from ...notebook import unless_shown
from ...results.fit import Fit
from ...text import notebook_block, printable, tagged, warning_paragraphs
from .doubts import Findings

if TYPE_CHECKING:
    import pandas

_MOST_ROWS = 20
_COLUMNS = ("estimate", "stderr", "mc_error")


class MaximumLikelihood:
    """What `mcem` returns: estimates that maximise the marginal likelihood.

    Attributes
    ----------
    params : dict
        Name to estimate, on the natural scale.
    stderr : dict
        Name to standard error, from the observed information. NaN where there is none.
    mc_error : dict
        Name to the Monte Carlo error of the estimate: how much another seed would matter.
    cov : pandas.DataFrame
        The covariance of the estimates, on the natural scale.
    log_likelihood : Estimate
        The marginal log likelihood at `params`, with every constant.
    bic : float
        ``k ln n - 2 ln L``, for k free parameters and n observations.
    converged : bool
        Whether a proper maximum was found to within the tolerance.
    latent : Fit
        The posterior of the other unknowns given `params`, which it holds as constants.
    history : pandas.DataFrame
        A row for the start and for each iteration, with the estimates at which it ended.
    method : str
        "MCEM", "SAEM", or "Newton" if nothing had to be integrated by Monte Carlo.
    interrupted : bool
        Whether Ctrl-C ended the run early.
    transforms : sequence of str
        What was done to the model before it was run, in plain words.
    warnings : sequence of str
        What is doubtful about the result.

    References
    ----------
    Louis (1982). Finding the observed information matrix when using the EM algorithm. Journal of
    the Royal Statistical Society B 44.

    Examples
    --------
    >>> @bm.model
    ... def readings(m, y):
    ...     m.observe("y", bm.Normal(m.prior("mu", bm.Flat()), 1), y)
    >>> result = bm.mcem(readings([1, 2, 4, 5]), "mu", seed=1)
    >>> result.summary().loc["mu"].round(2).to_dict()
    {'estimate': 3.0, 'stderr': 0.5, '2.5%': 2.02, '97.5%': 3.98, 'mc_error': 0.0}
    """

    def __init__(
        self, findings: Findings, log_likelihood: Estimate, latent: Fit, *, converged: bool
    ) -> None:
        problem, records = findings.problem, findings.records
        self.params = problem.by_name(findings.estimate)
        self.stderr = problem.by_name(findings.stderr)
        self.mc_error = problem.by_name(findings.mc_error)
        self.log_likelihood, self.latent, self.method = log_likelihood, latent, findings.method
        self.converged, self.interrupted = converged, findings.interrupted
        self.transforms, self.warnings = problem.plan.descriptions, findings.warnings
        n = problem.model.n_observations
        self.bic = problem.size * math.log(n) - 2 * log_likelihood.value if n else math.nan
        self._labels, self._covariance = problem.labels, findings.covariance
        self._table = np.column_stack([findings.estimate, findings.stderr, findings.mc_error])
        self._records = records
        self._path = problem.natural(np.array([record.theta for record in records]))

    def summary(self, *, prob: float = 0.95) -> "pandas.DataFrame":
        """Tabulate the estimates, with Wald intervals, which can cross zero for a scale.

        Parameters
        ----------
        prob : float
            The coverage of each interval.

        Returns
        -------
        pandas.DataFrame
            A row for each scalar: ``estimate``, ``stderr``, the two ends and ``mc_error``.
        """
        import pandas

        from ...results.rounding import Rounded

        table = pandas.DataFrame(self._table, self._labels, _COLUMNS, copy=True)
        half_width = critical_value(prob) * table["stderr"]
        table.insert(2, f"{50 * (1 - prob):.4g}%", table["estimate"] - half_width)
        table.insert(3, f"{50 * (1 + prob):.4g}%", table["estimate"] + half_width)
        return Rounded(table)

    @cached_property
    def cov(self) -> "pandas.DataFrame":
        """The covariance of the estimates, on the natural scale."""
        import pandas

        return pandas.DataFrame(self._covariance, self._labels, self._labels)

    @cached_property
    def history(self) -> "pandas.DataFrame":
        """A row for the start and for each iteration, with the estimates at which it ended."""
        import pandas

        fields = ("draws", "ascent", "ascent_stderr", "distance")
        run = {name: [getattr(record, name) for record in self._records] for name in fields}
        parts = [pandas.DataFrame(self._path, columns=self._labels), pandas.DataFrame(run)]
        return pandas.concat(parts, axis=1).rename_axis("iteration")

    def __repr__(self) -> str:
        rows = [("", *_COLUMNS), *self._rows()]
        width = max(len(row[0]) for row in rows)
        table = [row[0].ljust(width) + "".join(f"{cell:>13}" for cell in row[1:]) for row in rows]
        warnings = [f"warning: {message}" for message in unless_shown(self.warnings)]
        return "\n  ".join([self._headline(), *table, *self._notes(), *warnings])

    def _repr_html_(self) -> str:
        rows = [tagged("th", label) + tagged("td", *cells) for label, *cells in self._rows()]
        table = "".join(f"<tr>{row}</tr>" for row in [tagged("th", "", *_COLUMNS), *rows])
        parts = [
            f"<p>{tagged('strong', self._headline())}</p><table>{table}</table>",
            tagged("p", *self._notes()),
            *warning_paragraphs(self.warnings),
        ]
        return notebook_block(parts)

    def _headline(self) -> str:
        state = "converged" if self.converged else "not converged"
        state = "interrupted" if self.interrupted else state
        iterations = len(self._records) - 1
        after = f" after {iterations} iteration{'s' * (iterations > 1)}" if iterations else ""
        return f"Maximum likelihood by {self.method}: {state}{after}"

    def _rows(self) -> list[tuple[str, ...]]:
        shown = zip(self._labels[:_MOST_ROWS], self._table, strict=False)
        return [
            (printable(label), f"{a:.5g}", f"{b:.4g}", f"{c:.2g}") for label, (a, b, c) in shown
        ]

    def _notes(self) -> list[str]:
        hidden = len(self._labels) - _MOST_ROWS
        more = [f"and {hidden:,} more rows in summary()"] if hidden > 0 else []
        return [
            *more,
            *self.transforms,
            f"log likelihood {self.log_likelihood!r}, BIC {self.bic:.2f}",
        ]
