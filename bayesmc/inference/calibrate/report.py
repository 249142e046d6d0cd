"""The ranks of a calibration run, their test and their plot."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas

from ...doubts import Doubt, Doubtful
from ...text import printable, tagged
from .uniformity import Uniformity, holm

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SHOWN = 12
_SHORT = "{:.3g}".format


class Calibration(Doubtful):
    """What `calibrate` found.

    Attributes
    ----------
    passed : bool
        Whether `p_value` is at least `level`.
    p_value : float
        For the hypothesis that the ranks of every quantity are uniform.
    ranks : pandas.DataFrame
        A row per simulation and a column per quantity: how many of the `draws` posterior draws lay
        below the true value.
    draws : int
        The largest possible rank.
    level : float
        The chance that a correct sampler fails, over all quantities together.
    warnings : list of str
        A failed test, and whatever else is doubtful about the run.

    References
    ----------
    Säilynoja, Bürkner and Vehtari (2022). Graphical test for discrete uniformity and its
    applications in goodness-of-fit evaluation and multiple sample comparison. Statistics and
    Computing 32.

    Examples
    --------
    >>> @bm.model
    ... def coin(m):
    ...     m.observe("heads", bm.Binomial(20, m.prior("p", bm.Beta(2, 2))), None)
    >>> result = bm.calibrate(coin(), bm.Conjugate(), simulations=30, level=1e-4, seed=1)
    >>> result.ranks.shape  # of p and of the log likelihood
    (30, 2)
    >>> list(result.summary().columns)
    ['mean_rank', 'p_value', 'adjusted', 'fault']
    >>> figure = result.plot("p")
    """

    def __init__(self, ranks: np.ndarray, labels: Sequence[str], draws: int, level: float) -> None:
        self.ranks = pandas.DataFrame(ranks, columns=list(labels)).rename_axis("simulation")
        self.draws, self.level = draws, level
        self.warnings: list[Doubt] = []
        self._test = Uniformity(len(ranks), draws + 1)

    @property
    def p_value(self) -> float:
        """For the hypothesis that the ranks of every quantity are uniform."""
        return float(self._table["adjusted"].min())

    @property
    def passed(self) -> bool:
        return self.p_value >= self.level

    def summary(self) -> pandas.DataFrame:
        """Tabulate the test of each quantity.

        Returns
        -------
        pandas.DataFrame
            A row per quantity, the least uniform first, with ``mean_rank`` (0.5 is ideal),
            ``p_value``, that ``adjusted`` by Holm's method, and the ``fault`` if it failed.
        """
        return self._table.copy()

    def plot(self, quantities: str | Iterable[str] | None = None) -> "Figure":
        """Plot the share of ranks up to each value, less what is expected, within its band.

        Parameters
        ----------
        quantities : str or list of str, optional
            Columns of `ranks`. By default, the twelve least uniform.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each quantity.
        """
        import matplotlib.pyplot as plt

        if quantities is None:
            quantities = self._table.index[:_MOST_SHOWN]
        labels = [quantities] if isinstance(quantities, str) else list(quantities)
        if not labels or not set(labels) <= set(self.ranks):
            raise ValueError(f"quantities must be among {list(self.ranks)[:20]}, not {labels}")
        n, shares = len(self.ranks), self._test.shares
        low, high = self._test.band(self.level / self.ranks.shape[1])
        columns = min(len(labels), 4)
        rows = math.ceil(len(labels) / columns)
        figure = plt.figure(figsize=(0.6 + 2.8 * columns, 0.5 + 2.3 * rows), layout="constrained")
        for number, label in enumerate(labels, start=1):
            axes = figure.add_subplot(rows, columns, number)
            counts = self._test.running_counts(self.ranks[label].to_numpy())
            colour = "C3" if self._table.loc[label, "adjusted"] < self.level else "C0"
            axes.fill_between(shares, low / n - shares, high / n - shares, color="0.88")
            axes.axhline(0, color="0.6", linewidth=0.8)
            axes.plot(shares, counts / n - shares, color=colour)
            axes.set_title(label, parse_math=False)
        figure.supxlabel("fractional rank of the true value")
        figure.supylabel("ECDF − uniform")
        return figure

    def __repr__(self) -> str:
        table = self._table.head(_MOST_SHOWN).rename(index=printable)
        return f"{self._heading()}\n{table.to_string(float_format=_SHORT)}"

    def _repr_html_(self) -> str:
        table = self._table.head(_MOST_SHOWN).to_html(float_format=_SHORT)
        return tagged("p", self._heading()) + table

    def _heading(self) -> str:
        n, quantities = self.ranks.shape
        verdict = "passed" if self.passed else "FAILED"
        return (
            f"Calibration {verdict}: p = {self.p_value:.2g} over {quantities:,} "
            f"quantit{'y' if quantities == 1 else 'ies'} and {n:,} simulations"
        )

    def doubted(self, *doubts: str) -> Self:
        """Raise and record a failed test, if it failed, and then each of `doubts`."""
        if not self.passed:
            failed = self._table[self._table["adjusted"] < self.level]
            faults = failed["fault"][:5].items()
            found = "; ".join(f"{printable(label)} ({fault})" for label, fault in faults)
            message = (
                f"Calibration failed (p = {self.p_value:.2g}): the ranks are not uniform for "
                f"{found}{' and others' * (len(failed) > 5)}. The method does not draw from this "
                "model's posterior, or a distribution's draws and density disagree. See .plot()."
            )
            names = dict.fromkeys(label.partition("[")[0] for label in failed.index)
            doubts = (Doubt("calibration_failed", message, names), *doubts)
        return super().doubted(*doubts)

    @cached_property
    def _table(self) -> pandas.DataFrame:
        ranks = self.ranks.to_numpy().T
        p_values = np.array([self._test.p_value(row) for row in ranks])
        adjusted = holm(p_values)
        faults = [
            _fault(row, self.draws) if p < self.level else ""
            for row, p in zip(ranks, adjusted, strict=True)
        ]
        columns = {
            "mean_rank": ranks.mean(axis=1) / self.draws,
            "p_value": p_values,
            "adjusted": adjusted,
            "fault": faults,
        }
        return pandas.DataFrame(columns, self.ranks.columns).sort_values("p_value", kind="stable")


def _fault(ranks: np.ndarray, draws: int) -> str:
    """Whichever departs more from uniform ranks: their mean, or their spread."""
    centred = (ranks + 0.5) / (draws + 1) - 0.5
    shift = centred.mean() * math.sqrt(12)
    spread = (np.mean(centred**2) - 1 / 12) * math.sqrt(180)
    if abs(shift) > abs(spread):
        return "posterior too low" if shift > 0 else "posterior too high"
    return "posterior too narrow" if spread > 0 else "posterior too wide"
