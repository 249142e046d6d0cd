"""How a fit shows at the prompt and in a notebook."""

import math
from collections.abc import Iterable
from typing import Any

from ..mc.estimate import Estimate
from ..notebook import unless_shown
from ..text import notebook_block, printable, tagged, warning_paragraphs
from .record import Record
from .summary import summarise

_MOST_ROWS = 20
_ROWS_OF_A_LARGE_VARIABLE = 4


def as_text(fit: Record) -> str:
    lines = [_headline(fit), *(f"  {name}: {text}" for name, text in _facts(fit))]
    lines += [f"  warning: {message}" for message in unless_shown(fit.warnings)]
    return "\n".join(map(printable, lines))


def as_html(fit: Record) -> str:
    from .rounding import as_shown

    facts = tagged("li", *(f"{name}: {text}" for name, text in _facts(fit)))
    parts = [f"<p>{tagged('strong', _headline(fit))}</p><ul>{facts}</ul>"]
    parts += warning_paragraphs(fit.warnings)

    sizes = {name: math.prod(values.shape[2:]) for name, values in fit.all_draws.items()}
    total = sum(sizes.values())
    most = _MOST_ROWS if total <= _MOST_ROWS else _ROWS_OF_A_LARGE_VARIABLE
    shown = {name: fit.all_draws[name] for name in list(sizes)[:_MOST_ROWS]}
    table = summarise(shown, fit.sampling, fit.layout, prob=0.9, most_rows=most)
    parts.append(as_shown(table).to_html(escape=True))
    if len(table) < total:
        parts.append(f"<p>{len(table)} of {total:,} rows; fit.summary() has them all.</p>")
    return notebook_block(parts)


def describe_kernels(kernels: Iterable[tuple[str, Iterable[str]]]) -> str:
    return "; ".join(f"{label} for {', '.join(names)}" for label, names in kernels)


def _headline(fit: Record) -> str:
    sampling = fit.sampling
    rows, length = sampling.shape
    draws = f"{sampling.size:,} {'draws' if fit.log_weights is None else 'weighted draws'}"
    if sampling.design == "chains":
        draws = f"{rows} {'chain' if rows == 1 else 'chains'} of {length:,} draws"
    return f"Fit by {fit.method}: {draws}{' (interrupted)' if fit.interrupted else ''}"


def _facts(fit: Record) -> list[tuple[str, str]]:
    shapes = {name: values.shape[2:] for name, values in fit.recorded.items()}
    if fit.model is not None and fit.complete:
        shapes |= {name: variable.shape for name, variable in fit.model.derivable.items()}
    variables = [f"{name}{list(shape) or ''}" for name, shape in shapes.items()]
    if len(variables) > _MOST_ROWS:
        variables[_MOST_ROWS:] = [f"and {len(variables) - _MOST_ROWS:,} more"]
    facts = [("variables", ", ".join(variables))]
    if fit.transforms:
        facts.append(("transforms", "; ".join(fit.transforms)))
    if "kernels" in fit.extras:
        facts.append(("kernels", describe_kernels(fit.extras["kernels"])))
    for name, value in fit.extras.items():
        if text := _scalar(value):
            facts.append((name, f"{text} s" if name == "sampling_time" else text))
    return facts


def _scalar(value: Any) -> str | None:
    match value:
        case Estimate():
            return repr(value)
        case bool() | str():
            return str(value)
        case int():
            return f"{value:,}"
        case float():
            return f"{value:.4g}" if abs(value) < 1000 else f"{value:,.0f}"
    return None
