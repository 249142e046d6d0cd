"""A progress bar for long runs, in a terminal, a notebook or a log.

The run only counts. A thread draws, so the clock moves while the run is in one long step.
"""

import html
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import NamedTuple

from .text import notebook_block, printable

# A run that ends sooner shows nothing, and never pays for importing rich.
_DELAY_SECONDS = 0.5
_PREPARING_DELAYS = 8  # the first fit of a process takes a second or two to load its kernels
_FRAME_SECONDS = 0.2
_LOG_SECONDS = 30  # between the lines of one phase, where a line cannot be drawn again

PREPARING = "Preparing"

_is_hidden = ContextVar("is_hidden", default=False)
# Held across a fork, so that a worker inherits no half-done import or write.
_drawing = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lambda: _drawing.acquire(),
        after_in_parent=lambda: _drawing.release(),
        after_in_child=lambda: globals().update(_drawing=threading.RLock()),
    )


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _in_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def someone_is_watching() -> bool:
    """Whether output goes to a terminal or a notebook."""
    return _in_notebook() or _in_terminal()


@contextmanager
def no_bars() -> Iterator[None]:
    """Inside, no run draws a bar: it is part of one that may have its own."""
    token = _is_hidden.set(True)
    try:
        yield
    finally:
        _is_hidden.reset(token)


class Frame(NamedTuple):
    phase: str
    share: float | None  # of the work that is done, if that is known
    details: str

    def __str__(self) -> str:
        share = "" if self.share is None else f"{int(100 * self.share)}%"
        return "  ".join(filter(None, (self.phase, share, self.details)))


class Bar:
    """How far a run is. Call it with each amount of work that is done, or set `done`."""

    def __init__(self, phase: str, total: float | None) -> None:
        self.phase, self.total, self.done = phase, total, 0.0
        #: Words to show after the times.
        self.note = ""
        #: False if it will never be drawn, so that no note need be worked out.
        self.is_watched = False
        self.has_ended = False  # without an exception
        self._began = time.monotonic()
        self.shown_from = self._began + _DELAY_SECONDS * (
            _PREPARING_DELAYS if phase == PREPARING else 1
        )
        self._history: list[tuple[float, float]] = []  # when `done` was seen to change, to what

    def __call__(self, amount: float) -> None:
        self.done += amount

    def begin(self, total: float) -> None:
        """End the phase `PREPARING`."""
        self.total, self.shown_from = total, min(self.shown_from, time.monotonic() + _DELAY_SECONDS)

    def frame(self, now: float, *, is_last: bool = False) -> Frame:
        done, total = self.done, self.total
        details = [f"{_clock(now - self._began)} elapsed"]
        if total and not is_last and (left := self._seconds_left(now, done, total)):
            details.append(f"{_clock(left + 0.99)} left")
        share = min(done / total, 1.0) if total else 1.0 if self.has_ended else None
        return Frame(printable(self.phase), share, ", ".join(filter(None, [*details, self.note])))

    def _seconds_left(self, now: float, done: float, total: float) -> float | None:
        """At the pace of the later half of the run, since its start is seldom typical."""
        history = self._history
        if history and done < history[-1][1]:  # the run has begun again
            history.clear()
        if not history or done > history[-1][1]:
            history.append((now, done))
        while len(history) > 2 and history[1][0] < (self._began + now) / 2:
            del history[0]
        if len(history) > 100:
            del history[1:-1:2]
        (start, first), (end, last) = history[0], history[-1]
        if done >= total or last == first:
            return None
        return max((total - done) * (end - start) / (last - first) - (now - end), 1.0)


def _clock(seconds: float) -> str:
    hours, rest = divmod(int(seconds), 3600)
    return f"{hours}:{rest // 60:02}:{rest % 60:02}" if hours else f"{rest // 60}:{rest % 60:02}"


@contextmanager
def progress_bar(progress: bool | None, total: float | None, description: str) -> Iterator[Bar]:
    """Yield a `Bar` in the phase `description`, for one thread to change.

    `progress` true always draws it and leaves its last state, false never does, and None draws it
    while a slow run that someone is watching lasts.
    """
    bar = Bar(description, total)
    if _is_hidden.get() or not (someone_is_watching() if progress is None else progress):
        yield bar
        return
    bar.is_watched = True
    painter = _Painter(bar, stays=bool(progress))
    try:
        painter.start()
        with no_bars():
            yield bar
        bar.has_ended = True
    finally:
        painter.stop()


class _Painter:
    def __init__(self, bar: Bar, *, stays: bool) -> None:
        self._bar, self._stays = bar, stays
        self._kind = _Notebook if _in_notebook() else _Terminal if _in_terminal() else _Log
        self._display: _Notebook | _Terminal | _Log | None = None
        self._stopped = threading.Event()

    def start(self) -> None:
        self._paint()
        threading.Thread(target=self._run, name="bayesmc bar", daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()
        with _drawing, suppress(OSError, ValueError):
            if self._display is not None:
                self._display.close(self._bar.frame(time.monotonic(), is_last=True))

    def _run(self) -> None:
        while not self._stopped.wait(_FRAME_SECONDS):
            self._paint()

    def _paint(self) -> None:
        if not self._stays and time.monotonic() < self._bar.shown_from:
            return
        with _drawing, suppress(OSError, ValueError):  # a closed stream must not end the run
            if not self._stopped.is_set():
                self._display = self._display or self._kind(self._stays)
                self._display.show(self._bar.frame(time.monotonic()))


class _Terminal:
    def __init__(self, stays: bool) -> None:
        from rich import progress
        from rich.console import Console
        from rich.table import Column

        def text(template: str) -> progress.TextColumn:
            return progress.TextColumn(template, markup=False, table_column=Column(no_wrap=True))

        self._lines = progress.Progress(
            text("{task.description}"),
            progress.BarColumn(bar_width=20),
            text("{task.fields[rest]}"),
            console=Console(stderr=True),
            auto_refresh=False,
            transient=not stays,
            # Prints go above the bar, unless they are bound for a file.
            redirect_stdout=sys.stdout is not None and sys.stdout.isatty(),
        )
        self._task = self._lines.add_task("", total=None, rest="")
        self._lines.start()

    def show(self, frame: Frame) -> None:
        total, rest = None if frame.share is None else 1, str(frame._replace(phase=""))
        self._lines.update(self._task, description=frame.phase, completed=frame.share, rest=rest)
        self._lines.tasks[0].total = total  # `update` takes None to mean no change
        self._lines.refresh()

    def close(self, frame: Frame) -> None:
        try:
            self.show(frame)
        finally:
            self._lines.stop()


class _Notebook:
    """Plain HTML that is replaced in place, which every front end shows with no extension."""

    def __init__(self, stays: bool) -> None:
        from IPython.display import DisplayHandle

        self._handle, self._stays = DisplayHandle(), stays
        self._shown: str | None = None

    def show(self, frame: Frame) -> None:
        if (text := str(frame)) == self._shown:
            return
        value = "" if frame.share is None else f' value="{frame.share:.3f}"'
        bar = f'<progress{value} style="width: 14em; margin: 0 0.8em"></progress>'
        parts = [html.escape(frame.phase), bar, html.escape(str(frame._replace(phase="")))]
        publish = self._handle.display if self._shown is None else self._handle.update
        publish({"text/plain": text, "text/html": notebook_block(parts)}, raw=True)
        self._shown = text

    def close(self, frame: Frame) -> None:
        if self._stays:
            self.show(frame)
        else:
            self._handle.update({"text/plain": "", "text/html": ""}, raw=True)


class _Log:
    """A line for each phase, now and then within one, and at the end."""

    def __init__(self, stays: bool) -> None:
        self._phase, self._next_line = "", 0.0

    def show(self, frame: Frame) -> None:
        if frame.phase != self._phase or time.monotonic() >= self._next_line:
            self._phase, self._next_line = frame.phase, time.monotonic() + _LOG_SECONDS
            self.close(frame)

    def close(self, frame: Frame) -> None:
        if sys.stderr is not None:
            print(frame, file=sys.stderr, flush=True)
