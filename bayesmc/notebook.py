"""Showing a warning once in a notebook's cell: when it is raised, and not again in the result."""

import os
import sys
from collections.abc import Sequence

from .doubts import as_doubts

Cell = tuple[int, int]


def current_cell() -> Cell | None:
    """The process and the number of the cell that IPython is running, if it is."""
    ipython = sys.modules.get("IPython")
    shell = ipython and ipython.get_ipython()
    return (os.getpid(), shell.execution_count) if shell else None


def unless_shown(warnings: Sequence[str], raised_in: Cell | None) -> Sequence[str]:
    """In the cell that raised them, one line of their kinds, in case a filter hid them."""
    if not warnings or raised_in is None or raised_in != current_cell():
        return warnings
    kinds = ", ".join(dict.fromkeys(doubt.kind for doubt in as_doubts(warnings)))
    return [f"{kinds} (the full text is in its attribute warnings)"]
