"""Tables that hold full precision and print only the digits that mean something.

This imports pandas, so import it only where a table is made.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..text import notebook_block, printable

_DECIMALS = {
    "r_hat": 3,
    "log_evidence": 2,
    "log_bayes_factor": 2,
    "bic": 2,
    "ess": 0,
    "ess_tail": 0,
}
_ERRORS = ("mcse", "stderr", "mc_error")
_MOST_DECIMALS, _MOST_WHOLE_DIGITS, _MOST_COLUMNS = 6, 9, 12


class Rounded(pd.DataFrame):
    """A DataFrame that prints rounded. `round`, `to_string` and pandas' options overrule that."""

    @property
    def _constructor(self) -> Callable[..., "Rounded"]:
        return Rounded

    def round(self, *args: Any, **kwargs: Any) -> Any:
        return pd.DataFrame(self).round(*args, **kwargs)

    def to_string(self, *args: Any, **kwargs: Any) -> Any:
        return _with_printable_labels(self).to_string(*args, **kwargs)

    def __repr__(self) -> str:
        shown = as_shown(self, pd.get_option("display.max_rows"))
        if self.shape[1] > _MOST_COLUMNS:
            return repr(shown)
        # Or pandas would hide the quantiles to save a few characters.
        with pd.option_context("display.max_columns", None, "display.expand_frame_repr", False):
            return repr(shown)

    def _repr_html_(self) -> str | None:
        html = as_shown(self, pd.get_option("display.max_rows"))._repr_html_()  # type: ignore[operator]
        return html and notebook_block([html])


def as_shown(table: pd.DataFrame, most_rows: int | None = None) -> pd.DataFrame:
    """With numbers as text. Of a long table, only the `most_rows` at each end are written."""
    shown = _with_printable_labels(table)
    if pd.get_option("display.float_format") or pd.get_option("display.precision") != 6:
        return shown
    rows = np.arange(len(table))
    rows = rows[np.minimum(rows, rows[::-1]) < most_rows] if most_rows else rows
    numbers = {
        position: table.iloc[rows, position].to_numpy(float, na_value=np.nan)
        for position, dtype in enumerate(table.dtypes)
        if dtype.kind == "f"
    }
    named = {table.columns[position]: values for position, values in numbers.items()}
    spreads = named.get("sd", named.get("stderr", np.full(len(rows), np.nan)))
    for position, values in numbers.items():
        texts, column = np.full(len(table), "", dtype=object), str(table.columns[position])
        texts[rows] = [_cell(column, *pair) for pair in zip(values, spreads, strict=True)]
        shown.isetitem(position, texts)
    return shown


def _with_printable_labels(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(table).rename(index=_label, columns=_label)


def _label(label: Any) -> Any:
    return printable(label) if isinstance(label, str) else label


def _cell(column: str, value: float, spread: float) -> str:
    if not math.isfinite(value):
        return "NaN" if math.isnan(value) else str(value)
    if column == "probability":
        return "<0.001" if 0 < value < 0.001 else f"{value:.3f}"
    if column in _DECIMALS:
        return _to_place(value, _DECIMALS[column])
    if column in _ERRORS:
        return _to_place(value, 1 - _exponent(value)) if value else "0"
    is_location = column in ("mean", "sd", "estimate") or column.endswith("%")
    if is_location and 0 < spread < math.inf:
        # Three digits of the spread, unless a heavy tail has made that far larger than the value.
        decimals, own = 2 - _exponent(spread), 1 - _exponent(value or spread)
        return _to_place(value, own if own > decimals + 3 and spread > 1e3 else decimals)
    return f"{value:.0f}" if 1e4 <= abs(value) < 10**_MOST_WHOLE_DIGITS else f"{value:.4g}"


def _exponent(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def _to_place(value: float, decimals: int) -> str:
    """Rounded at that decimal place, with an exponent if it would be mostly zeros."""
    exponent = _exponent(value) if value else 0
    if value and (exponent >= _MOST_WHOLE_DIGITS or (decimals > _MOST_DECIMALS and exponent < -3)):
        return f"{value:.{min(max(exponent + decimals, 1), 9)}e}"
    return f"{value:z.{min(max(decimals, 0), 9) if value or decimals <= _MOST_DECIMALS else 0}f}"
