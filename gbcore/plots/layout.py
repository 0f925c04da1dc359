"""What the figures share: panels, one legend, bands, limits and an axis of time."""

from collections.abc import Sequence
from typing import Any

import matplotlib.dates as dates
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from .style import BLUE, plain

_ROUND_OFF = 1e-8  # of a signal's size; a solver's answers at one limit differ by up to this
_ZERO = 1e-12  # what they differ by at a limit of 0, which gives no size
_BAND: dict[str, Any] = {"color": BLUE, "alpha": 0.2, "lw": 0}
_LIMIT: dict[str, Any] = {"color": "black", "lw": 1, "drawstyle": "steps-post", "label": "limit"}


def panels(
    names: Sequence[str], height: float = 1.5, columns: int = 1, titled: bool = False
) -> tuple[Figure, list[Axes]]:
    """Start a figure with a panel for each name, all over the same horizontal axis.

    Parameters
    ----------
    names : sequence of str
        Plain text, which labels the vertical axes.
    height : float
        Of a row of panels, in inches.
    columns : int
        The panels in a row.
    titled : bool
        Put each name above its panel, where a long one fits, and make the figure wider.
    """
    rows = -(-len(names) // columns)
    size = (7.5 if titled else 6.5, 0.9 + height * rows)
    figure, grid = plt.subplots(rows, columns, sharex=True, squeeze=False, figsize=size)
    for ax, name in zip(grid.flat, names, strict=False):
        if titled:
            ax.set_title(plain(name), loc="left", wrap=True)
        else:
            ax.set_ylabel(plain(name))
    for ax in grid.flat[len(names) :]:
        ax.remove()
    figure.align_ylabels()
    return figure, figure.axes


def legend(figure: Figure, columns: int = 4, place: Any = "outside upper center") -> Figure:
    """Give all panels one legend outside them, in which each label stands once.

    Matplotlib hides a label that begins with "_". Put a space before a user's name to keep it.
    """
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    if entries:
        drawn = figure.legend(entries.values(), entries, loc=place, ncols=columns)
        for text in drawn.get_texts():
            text.set_text(text.get_text().strip())
    return figure


def band(ax: Axes, x: Any, low: ArrayLike, high: ArrayLike, **style: Any) -> None:
    """Shade between two curves, in pale blue unless `style` says otherwise."""
    ax.fill_between(x, low, high, **_BAND | style)


def limit_lines(ax: Axes, x: Any, ends: Any, **style: Any) -> None:
    """Draw each of the limits or references `ends` that is finite at some step."""
    for end in ends:
        if np.isfinite(end).any():
            ax.plot(x, end, **_LIMIT | style)


def finish(figure: Figure, label: str, clock: Any = None, columns: int = 4) -> Figure:
    """Label the shared axis of `panels`, and add the `legend`.

    If the pandas index `clock` holds dates, they take the place of the label. A signal that is
    constant but for round-off is shown as a level line, and not magnified.
    """
    for ax in figure.axes:
        low, high = ax.get_ylim()
        if high - low < max(_ROUND_OFF * abs(high), _ZERO):
            room = 0.05 * (abs(high) if abs(high) > _ZERO else 1.0)
            ax.set_ylim(low - room, high + room)
    if clock is not None and clock.dtype.kind == "M":
        axis = figure.axes[-1].xaxis
        locator = dates.AutoDateLocator(tz=clock.tz)
        axis.set_major_locator(locator)
        axis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=clock.tz))
    else:
        for ax in figure.axes[-figure.axes[0].get_gridspec().ncols :]:  # type: ignore[union-attr]
            ax.set_xlabel(plain(label))
            ax.tick_params(labelbottom=True)  # It may stand above an empty place in the last row.
    return legend(figure, columns)
