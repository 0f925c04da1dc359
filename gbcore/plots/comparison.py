"""The picture of a comparison of methods."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from .layout import legend, panels
from .style import BLUE, GREY, RED, plain, styled

WIDE = 5.0  # ratios that span more than this factor get a logarithmic axis


def plot_ratios(table: Any, label: str) -> Figure:
    """Draw a panel for each length of log in a comparison's table, with a row for each method."""
    lengths = table["samples"].unique()
    names = table["method"].unique()
    drawn = np.append(table["ratio"][table["ratio"].between(0, np.inf, "neither")], 1.0)
    with styled():
        titles = [f"{samples} samples" for samples in lengths]
        figure, axes = panels(titles, 0.5 + 0.34 * len(names), titled=True)
        for ax, (_, logs) in zip(axes, table.groupby("samples", sort=False), strict=True):
            ax.axvline(1, color=GREY, linewidth=1)
            for row, (_, ratios) in enumerate(logs.groupby("method", sort=False)["ratio"]):
                _row(ax, row, ratios.to_numpy())
            ax.set(yticks=range(len(names)), yticklabels=map(plain, names), ylim=(row + 0.5, -0.5))
        if drawn.max() > WIDE * drawn.min():
            ax.set_xscale("log")
            ax.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
            if drawn.max() < 100 * drawn.min():
                ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.set_xlabel(plain(label))
        return legend(figure)


def _row(ax: Axes, row: int, ratios: np.ndarray) -> None:
    """Draw one method's ratios. What no axis can show is counted in words at the row's end."""
    shown = np.where(np.isfinite(ratios) & (ratios > 0), ratios, np.nan)
    spread = np.linspace(-0.25, 0.25, len(ratios) + 2)[1:-1]
    ax.plot(shown, row + spread, "o", color=BLUE, alpha=0.5, ms=4, mew=0, label="one log")
    ax.plot(np.median(ratios) or np.nan, row, "k|", ms=16, mew=2, label="median")
    counts = {"failed": np.isinf(ratios).sum(), "at 0": np.sum(ratios == 0)}
    if words := ", ".join(f"{count} {how}" for how, count in counts.items() if count):
        ax.text(1.01, row, words, color=RED, va="center", transform=ax.get_yaxis_transform())
