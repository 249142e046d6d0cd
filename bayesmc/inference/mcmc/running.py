"""Taking a sampler to its end, while showing how far it is and saving it now and then."""

from typing import Any

from ...progress import Bar
from ...results.checkpoint import Checkpoint
from ..workers import WorkersLostError
from .sampler import Sampler, TargetElsewhere

# Ctrl-C must not wait on work that grows with the draws, so more values are not saved once more.
_QUICKLY_SAVED = 4_000_000


def run_sampler(
    sampler: Sampler, stop: int, file: Checkpoint | None, header: dict[str, Any], bar: Bar
) -> BaseException | None:
    """Take the chains to `stop`. Returns what cut that short: Ctrl-C, or the loss of workers."""
    report = _Report(sampler, stop, bar)

    def save() -> None:
        if file is not None and sampler.is_resumable:
            file.write({**header, "sampler": sampler.snapshot()})

    def tick() -> bool:
        report.update()
        is_due = file is not None and file.due()
        if is_due and isinstance(sampler.target, TargetElsewhere):
            save()  # the states here stand still, so the workers need not
            return False
        return is_due

    try:
        finished = False
        while not finished:
            report.update()
            try:
                finished = sampler.run_to(stop, tick)
            except Exception:
                save()
                raise
            save()
        report.update()
    except KeyboardInterrupt as interrupt:
        if sampler.n_values <= _QUICKLY_SAVED:
            save()
        return interrupt
    except WorkersLostError as error:
        return error
    return None


class _Report:
    """Tells a bar the phase, the sweeps made, and the divergences among the draws."""

    def __init__(self, sampler: Sampler, stop: int, bar: Bar) -> None:
        self._sampler, self._bar = sampler, bar
        self._rows = self._divergences = 0
        bar.begin(stop * len(sampler.chains))

    def update(self) -> None:
        sampler, bar = self._sampler, self._bar
        if not bar.is_watched:
            return
        sweeps = [chain.iteration for chain in sampler.chains]
        bar.done = sum(sweeps)
        if min(sweeps) < sampler.warmup:
            bar.phase = "Warming up"
            return
        bar.phase, rows = "Sampling", slice(self._rows, sampler.n_draws)
        if (new := sampler.divergences(rows)) is not None:
            self._rows, self._divergences = rows.stop, self._divergences + new
            bar.note = f"{self._divergences:,} divergence{'s' * (self._divergences != 1)}"
