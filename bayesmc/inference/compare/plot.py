"""A picture of the table that `bm.compare` returns."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...text import printable
from .averaging import require_columns

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes


def plot_compare(table: pandas.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Plot each model's log Bayes factor with two standard errors, and its probability.

    An unreliable estimate has a hollow marker.

    Parameters
    ----------
    table : pandas.DataFrame
        What `compare` or `abc_compare` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> table = bm.compare({"line": bm.Estimate(-41.2, 0.1), "curve": bm.Estimate(-38.9, 0.1)})
    >>> [label.get_text() for label in bm.plot_compare(table).get_yticklabels()]
    ['curve', 'line']
    """
    require_columns(table, "log_bayes_factor", "stderr", "probability", "reliable")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7, 1.2 + 0.35 * len(table)), layout="constrained")[1]
    rows, factors = np.arange(len(table)), table["log_bayes_factor"].to_numpy(float)
    errors = 2 * np.nan_to_num(table["stderr"].to_numpy(float))
    reliable = table["reliable"].to_numpy(bool)
    ax.axvline(0, color="0.7", linewidth=1)
    for chosen, face, label in ((reliable, "C0", None), (~reliable, "white", "unreliable")):
        if (shown := chosen & np.isfinite(factors)).any():
            ax.errorbar(
                factors[shown], rows[shown], xerr=errors[shown], fmt="oC0", mfc=face, label=label
            )
    if (~reliable & np.isfinite(factors)).any():
        ax.legend()
    # A name such as "$5 or $10" is not mathematics.
    ax.set_yticks(rows, [printable(name) for name in table.index], parse_math=False, usetex=False)
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.set_xlabel("log Bayes factor against the best model")
    right = ax.secondary_yaxis("right")
    right.set_yticks(rows, [f"{p:.3g}" for p in table["probability"]])
    right.set_ylabel("probability")
    return ax
