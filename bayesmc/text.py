"""Pieces that messages and notebook displays share."""

import html
import re
from collections.abc import Iterable, Sequence

from .notebook import unless_shown

# Control characters, the separators of lines and paragraphs, marks that reverse the direction of
# what follows, and halves of surrogate pairs, which cannot be encoded.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """A user's text with whatever would act on a terminal written out, as `repr` writes it."""
    return _UNPRINTABLE.sub(lambda found: repr(found[0])[1:-1], str(text))


def first_few(names: Sequence[str], most: int) -> str:
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(printable, names[:most])) + rest


def tagged(tag: str, *texts: str) -> str:
    """Each text, escaped, in an HTML element of its own."""
    return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)


def warning_paragraphs(messages: Iterable[str]) -> list[str]:
    return [
        f"<p><strong>Warning:</strong> {html.escape(message)}</p>"
        for message in unless_shown(messages)
    ]


def notebook_block(parts: Iterable[str]) -> str:
    # The classes keep MathJax from reading a label such as "$5 to $10" as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
