"""Showing a warning once in a notebook's cell: when it is raised, and not again in the result."""

import sys
from collections.abc import Iterable

# For the cell that is running, the kind of each message that it has raised.
_raised: dict[int, dict[str, str]] = {}


def note_raised(message: str, kind: str) -> None:
    _raised_in_this_cell()[message] = kind


def unless_shown(messages: Iterable[str]) -> list[str]:
    """Those that this cell has raised become one line of kinds, in case a filter hid them."""
    raised, messages = _raised_in_this_cell(), list(messages)
    kinds = ", ".join(dict.fromkeys(raised[message] for message in messages if message in raised))
    rest = [message for message in messages if message not in raised]
    return [*rest, f"{kinds} (the full text is in .warnings)"] if kinds else rest


def _raised_in_this_cell() -> dict[str, str]:
    """Outside IPython nothing is remembered."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    if shell is None:
        return {}
    if shell.execution_count not in _raised:
        _raised.clear()
    return _raised.setdefault(shell.execution_count, {})
