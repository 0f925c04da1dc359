"""What a user sees of any part: summaries, numbers, names with units, and progress bars."""

from functools import cache
from html import escape
from threading import RLock
from typing import Any

_ROUND_OFF = 1e-6  # Relative to the scale of its kind, a solver leaves errors up to this size.


class Summary:
    """Mixin that shows the pairs of label and value that ``_facts`` returns."""

    def _facts(self) -> dict[str, object]:
        raise NotImplementedError

    def __repr__(self) -> str:
        facts = self._facts()
        width = max(map(len, facts))
        lines = [f"  {label:<{width}}  {value}" for label, value in facts.items()]
        return "\n".join([type(self).__name__, *lines])

    def _repr_html_(self) -> str:
        # The two classes keep MathJax 2 and 3 away from dollar signs in channel names.
        left = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {left}>{escape(label)}</th><td {left}>{_text(value)}</td></tr>"
            for label, value in self._facts().items()
        )
        return (
            f'<table class="tex2jax_ignore mathjax_ignore"><thead><tr><th colspan="2" {left}>'
            f"{type(self).__name__}</th></tr></thead><tbody>{rows}</tbody></table>"
        )


def _text(value: object) -> str:
    return escape(str(value)).replace("$", "<span>$</span>")


def brief(value: float, scale: float = 0.0) -> str:
    """Format a number to three or more digits; round-off beside ``scale`` shows as 0."""
    if abs(value) <= _ROUND_OFF * scale or value == 0:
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
