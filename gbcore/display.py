"""What a user sees of any part: results as text and HTML, numbers, names, and progress bars.

A result is shown as a list of blocks. Every string that goes into a block is plain text, and stays
text in a page: it is never read as HTML or as mathematics.
"""

from collections.abc import Iterable, Sequence
from functools import cache
from html import escape
from threading import RLock
from typing import Any, NamedTuple

ROUND_OFF = 1e-6  # Relative to the scale of its kind, a solver leaves errors up to this size.
NO_MATH = "tex2jax_ignore mathjax_ignore"  # The classes that keep MathJax 2 and 3 away.
PATIENCE = 2.0  # A bar that nobody asked for appears after so many seconds.


class Block(NamedTuple):
    """A piece of a display, for a terminal and for a page."""

    text: str
    html: str


class Summary:
    """Mixin that shows the blocks of ``_blocks``: by default, a table of ``_facts``."""

    def _facts(self) -> dict[str, object]:
        raise NotImplementedError

    def _blocks(self) -> list[Block]:
        return [section(type(self).__name__, table(self._facts().items(), indent=2))]

    def __repr__(self) -> str:
        return "\n".join(block.text for block in self._blocks() if block.text)

    def _repr_html_(self) -> str:
        body = "".join(block.html for block in self._blocks())
        return f'<div class="{NO_MATH}" style="overflow-wrap: break-word">{body}</div>'


def as_html(text: object) -> str:
    """Escape text. A span around each dollar sign keeps JupyterLab from pairing two of them."""
    return escape(str(text)).replace("$", "<span>$</span>")


def paragraph(text: str, code: bool = False) -> Block:
    """Return running text, or else code, which keeps its lines. Empty text shows nothing."""
    tag = "pre" if code else "p"
    return Block(text, f"<{tag}>{as_html(text)}</{tag}>" if text else "")


def bullets(sentences: Sequence[str]) -> Block:
    """Return a list of sentences."""
    items = "".join(f"<li>{as_html(sentence)}</li>" for sentence in sentences)
    return Block("\n".join(f"- {sentence}" for sentence in sentences), f"<ul>{items}</ul>")


def table(rows: Iterable[Iterable[object]], head: Sequence[str] = (), indent: int = 0) -> Block:
    """Return rows of equal length, perhaps below the heads of their columns."""
    cells = [list(map(str, row)) for row in ([head, *rows] if head else rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [" " * indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    html = ""
    for i, row in enumerate(cells):
        tag = "th" if head and i == 0 else "td"
        parts = [f'<{tag} style="text-align: left">{as_html(cell)}</{tag}>' for cell in row]
        html += f"<tr>{''.join(parts)}</tr>"
    return Block("\n".join(lines), f"<table>{html}</table>")


def section(title: str, *blocks: Block, folded: bool = False, color: str = "") -> Block:
    """Return blocks below a bold title, with a bar of `color` at their side if one is given.

    In a page, a `folded` section opens with a click on its title. As text it is always open.
    """
    outer, inner = ("details", "summary") if folded else ("div", "p")
    bar = f' style="border-left: 6px solid {escape(color)}; padding-left: 1em"' if color else ""
    heading = f"<{inner}><strong>{as_html(title)}</strong></{inner}>"
    body = "".join(block.html for block in blocks)
    text = "\n".join([title, *(block.text for block in blocks if block.text)])
    return Block(text, f"<{outer}{bar}>{heading}{body}</{outer}>")


def brief(value: float, scale: float = 0.0) -> str:
    """Format a number to three or more digits; round-off beside ``scale`` shows as 0."""
    if abs(value) <= ROUND_OFF * scale or value == 0:
        return "0"
    return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:.3g}"


def with_unit(name: str, unit: object) -> str:
    """Write the name of a channel with its unit, unless it ends with that unit in brackets."""
    if not unit or name.endswith(tuple(f"{unit}{bracket}" for bracket in ")]）")):
        return name
    return f"{name} ({unit})"


def progress_bar(*arguments: Any, **options: Any) -> Any:
    """Return a bar of tqdm, with its arguments."""
    return _bar_class()(*arguments, **options)


def with_progress(items: Iterable[Any], label: str, large: bool) -> Iterable[Any]:
    """Return the items, with a bar if the work is ``large`` and also takes long.

    The time alone must not decide, or the output of a notebook would depend on the machine.
    """
    return progress_bar(items, desc=label, leave=False, delay=PATIENCE) if large else items


@cache
def _bar_class() -> Any:
    """Return tqdm with a lock for threads only.

    Its own lock is for processes too. That fixes how the user's program starts them, and on macOS
    and from Python 3.14 on it starts a helper process, which keeps a kernel from ending cleanly.
    """
    from tqdm import tqdm

    bar: Any = type("Bar", (tqdm,), {})
    bar.set_lock(RLock())
    return bar
