"""Labels: reading them from any container, and knowing one again in another type.

Results hold labels as numbers, as NumPy's dates, or else as text. So the day that is a
`datetime64` in one column is the text "2024-01-01" if it came as a `date`, and the 1 of a mixed
column is "1". Such spellings share a key.
"""

import ast
import numbers
import re
import unicodedata
import warnings
from collections.abc import Hashable, Iterable
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np

from ..errors import ModelError
from ..text import printable
from .names import is_table

_NUMPY_SCALAR = re.compile(r"np\.(?:str_|u?int\d+|float\d+)\(([^()]*)\)")
_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?([-+]\d\d:\d\d|Z)?)?")
_DURATION = re.compile(r"(?:(-?\d+) days?,? )?\+?(\d+):(\d\d):(\d\d)(?:\.(\d{1,9}))?")
_WRITTEN_DATE = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d\d?)[-/.](\d\d?)[-/.](\d{4})")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\xad"))


def as_labels(labels: Any, dim: str, *, whole_tuples: bool = True) -> np.ndarray:
    """A fresh array of labels. The tuples of a list are labels, or else the rows of a table."""
    if isinstance(labels, set | frozenset):
        raise ModelError(f"the labels of {dim!r} are a set, which has no order. Pass sorted(...).")
    if labels is None:
        raise ModelError(
            f"the labels of {dim!r} are None. If they are an outcome left to be predicted, declare "
            f"them by m.coords({dim}=...) and call m.index only when there are data."
        )
    array = _as_array(labels, whole_tuples)
    items = array.ravel().tolist() if array.dtype.kind == "O" else []
    try:
        distinct = dict.fromkeys(items)
    except TypeError:  # lists, for instance
        items = [item if isinstance(item, Hashable) else str(item) for item in items]
        distinct = dict.fromkeys(items)
    absent = np.ma.getmaskarray(labels).ravel() if np.ma.isMaskedArray(labels) else np.array(False)
    if array.dtype.kind != "O":
        absent = absent | (array != array).ravel()
    elif any(map(_is_missing, distinct)):
        absent = absent | np.array([_is_missing(item) for item in items])
    if absent.any():
        raise ModelError(
            f"the labels of {dim!r} have a missing value at position {int(np.argmax(absent))}. "
            "Drop that row or give it a label."
        )
    if array.dtype.kind != "O":
        return array
    number = {item: position for position, item in enumerate(distinct)}
    stored = _stored(list(distinct), dim)
    return stored[np.fromiter(map(number.get, items), int, len(items))].reshape(array.shape)


def are_tuples(labels: Any) -> bool:
    is_list = isinstance(labels, list | tuple) and len(labels) > 0
    return is_list and all(isinstance(item, tuple) for item in labels)


def _as_array(labels: Any, whole_tuples: bool) -> np.ndarray:
    if is_table(labels) and len(set(labels.dtypes)) > 1:
        # A common type would round wide integers.
        by_position = getattr(labels, "iloc", labels)
        columns = [by_position[:, j].to_list() for j in range(len(labels.columns))]
        return np.array(columns, dtype=object).T
    if hasattr(labels, "__array__") or isinstance(labels, str) or not isinstance(labels, Iterable):
        array = np.array(labels)
        return array.astype(object) if array.dtype.kind == "T" else array
    items = list(labels)
    if whole_tuples and are_tuples(items):
        return np.fromiter(items, object, len(items))
    return np.array(items, dtype=object)


def _is_missing(label: Any) -> bool:
    return label is None or type(label).__name__ == "NAType" or bool(label != label)


def _stored(distinct: list[Any], dim: str) -> np.ndarray:
    """Different Python objects as an array of numbers, of dates or of text."""
    if all(isinstance(item, numbers.Real | np.bool_ | np.datetime64) for item in distinct):
        return exact_array(distinct)
    spelled: dict[str, Any] = {}
    first: dict[Hashable, str] = {}
    texts = []
    for item in distinct:
        text = item if type(item) is str else _NUMPY_SCALAR.sub(r"\1", str(item))
        other = spelled.setdefault(text, item)
        is_text = isinstance(other, str) or isinstance(item, str)
        if other is not item and (is_text or _key(text) == text):
            raise ModelError(
                f"the labels of {dim!r} hold both {other!r} and {item!r}, which results could not "
                "tell apart. Convert the column to one type."
            )
        texts.append(text if isinstance(item, str) else first.setdefault(_key(text), text))
    return np.array(texts)


def exact_array(values: Any) -> np.ndarray:
    """`numpy.array`, but it rounds no whole number to make the types agree."""
    array = np.array(values)
    if array.dtype.kind != "f" or not (np.abs(array) >= 2**53).any():
        return array
    items = np.array(values, dtype=object)
    whole = [int(item) for item in items.flat if isinstance(item, int | np.integer)]
    if all(float(number) == number for number in whole):
        return array
    is_unsigned = len(whole) == items.size and min(whole) >= 0
    return np.array(whole, dtype=np.uint64).reshape(items.shape) if is_unsigned else items


def categories_of(column: Any) -> Any:
    """The levels of a pandas categorical or a polars enum, or of all of a table's columns."""
    dtypes = list(column.dtypes) if is_table(column) else [getattr(column, "dtype", None)]
    found: list[Any] = [getattr(dtype, "categories", None) for dtype in dtypes]
    if not found or not all(hasattr(levels, "__array__") for levels in found):
        return None
    return found[0] if all(list(levels) == list(found[0]) for levels in found[1:]) else None


def label_keys(labels: np.ndarray) -> list[Hashable]:
    """Hashable labels, equal for one label in any type."""
    if labels.dtype.kind == "M":
        return [("time", text) for text in np.datetime_as_string(labels, unit="auto").tolist()]
    if labels.dtype.kind == "m":
        return [("duration", n) for n in labels.astype("m8[ns]").astype(np.int64).tolist()]
    if labels.dtype.kind == "f" and labels.dtype.itemsize < 8:
        return [float(str(label)) for label in labels]
    items = np.char.decode(labels, errors="replace") if labels.dtype.kind == "S" else labels
    return [_key(item) if isinstance(item, str) else item for item in items.tolist()]


def _key(text: str) -> Hashable:
    """What `text` spells, if it is the very way in which Python or pandas would print that."""
    if text in ("True", "False"):
        return text == "True"
    if not text or text[0] not in "0123456789-(":
        return text
    with suppress(ValueError, SyntaxError, TypeError):
        if text[0] == "(":
            text = _NUMPY_SCALAR.sub(r"\1", text)
            hash(value := ast.literal_eval(text))
            return value if repr(value) == text else text
        if _DATE.fullmatch(text):
            if (moment := datetime.fromisoformat(text)).tzinfo is not None:
                return "instant", moment.astimezone(UTC)
            return "time", str(np.datetime_as_string(np.datetime64(text), unit="auto"))
        if found := _DURATION.fullmatch(text):
            days, hours, minutes, seconds = (int(part or 0) for part in found.groups()[:4])
            whole = ((days * 24 + hours) * 60 + minutes) * 60 + seconds
            return "duration", whole * 10**9 + int((found[5] or "").ljust(9, "0"))
        number = int(text) if text.lstrip("-").isdigit() else float(text)
        return number if str(number) == text else text
    return text


def positions(wanted: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Where each label stands among others, or −1. One of the same type and spelling wins."""
    found = np.full(len(wanted), -1)
    if wanted.dtype.kind not in "mM" and among.dtype.kind not in "mM":
        place = {label: position for position, label in enumerate(among.tolist())}
        found[:] = [place.get(label, -1) for label in wanted.tolist()]
    if (rest := found < 0).any():
        places: dict[Hashable, int] = {}
        for position, key in enumerate(label_keys(among)):
            places[key] = -1 if key in places else position
        found[rest] = [places.get(key, -1) for key in label_keys(wanted[rest])]
    return found


def same_labels(first: Any, second: Any) -> bool:
    first, second = np.asarray(first), np.asarray(second)
    if first.shape != second.shape:
        return False
    if first.dtype == second.dtype and np.array_equal(first, second):
        return True
    return np.array_equal(positions(first, second), np.arange(len(first)))


def similar_groups(labels: np.ndarray) -> list[list[str]]:
    """Different labels that look like one: but for case, spaces, Unicode form or a date's style."""
    groups: dict[Hashable, list[str]] = {}
    if labels.dtype.kind in "US":
        texts = np.char.decode(labels, errors="replace") if labels.dtype.kind == "S" else labels
        for text in filter(None, texts.tolist()):
            plain = text if text.isascii() else _without_forms(text)
            key = _key(_padded_date(" ".join(plain.split())))
            groups.setdefault(key.casefold() if isinstance(key, str) else key, []).append(text)
    return [group for group in groups.values() if len(group) > 1]


def _padded_date(text: str) -> str:
    found = _WRITTEN_DATE.fullmatch(text)
    return "-".join(part.zfill(2) for part in found.groups() if part) if found else text


def misordered(labels: np.ndarray) -> tuple[str, str] | None:
    """Two neighbours among texts that are out of order if read as dates, or by their numbers."""
    import pandas

    texts = labels.tolist()
    readings: list[list[Any]] = []
    for day_first in (False, True) if re.search(r"\d{4}|\d[-/.]\d+[-/.]\d", texts[0]) else ():
        with suppress(ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
            day_first = day_first and not texts[0][:4].isdigit()
            readings.append(list(pandas.to_datetime(texts, dayfirst=day_first)))
    if not readings and all(text[:3].lower() in _MONTHS for text in texts):
        readings = [[_MONTHS.index(text[:3].lower()) for text in texts]]
    if not readings and len({re.sub(r"\d+", "0", text) for text in texts}) == 1:
        readings = [[list(map(int, re.findall(r"\d+", text))) for text in texts]]
    steps = (i for read in readings for i in range(1, len(read)) if read[i] < read[i - 1])
    return next(((texts[i - 1], texts[i]) for i in steps), None)


def _without_forms(text: str) -> str:
    return unicodedata.normalize("NFKC", text.casefold().translate(_INVISIBLE))


def preview(labels: np.ndarray) -> str:
    shown = [printable(label) for label in labels[:6]]
    return ", ".join(shown if len(labels) <= 6 else [*shown[:5], f"... ({len(labels)} in all)"])
