"""The picture of a comparison of methods."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import NDArray

from .style import BLUE, GREY, RED, plain, styled

WIDE = 5.0  # ratios that span more than this factor get a logarithmic axis


def plot_ratios(ratios: Mapping[int, Mapping[str, NDArray]], label: str) -> Figure:
    """Draw a panel for each length of log, with a row of ratios for each method."""
    values = np.concatenate([[1.0], *(row for panel in ratios.values() for row in panel.values())])
    drawn = values[np.isfinite(values) & (values > 0)]
    height = sum(0.6 + 0.34 * len(panel) for panel in ratios.values())
    with styled():
        figure, axes = plt.subplots(
            len(ratios), sharex=True, squeeze=False, figsize=(6.5, 0.7 + height)
        )
        for ax, (samples, panel) in zip(axes[:, 0], ratios.items(), strict=True):
            _panel(ax, panel)
            ax.set_title(f"{samples} samples")
        if drawn.max() > WIDE * drawn.min():
            ax.set_xscale("log")
            if drawn.max() < 100 * drawn.min():
                ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
            ax.xaxis.set_minor_formatter(NullFormatter())
        ax.set_xlabel(plain(label))
        figure.legend(ax.lines[1:3], ["one log", "median"], loc="outside upper center", ncols=2)
    return figure


def _panel(ax: Axes, ratios: Mapping[str, NDArray]) -> None:
    """Draw each method's row. What no axis can show is counted in words at its end."""
    ax.axvline(1, color=GREY, linewidth=1)
    for row, values in enumerate(ratios.values()):
        shown = np.where(np.isfinite(values) & (values > 0), values, np.nan)
        spread = np.linspace(-0.25, 0.25, len(values) + 2)[1:-1]
        ax.plot(shown, row + spread, "o", color=BLUE, alpha=0.5, markersize=4, mew=0)
        ax.plot(np.median(values) or np.nan, row, "|", color="black", markersize=16, mew=2)
        counts = {"failed": np.isinf(values).sum(), "at 0": np.sum(values == 0)}
        if words := ", ".join(f"{count} {how}" for how, count in counts.items() if count):
            ax.text(1.01, row, words, color=RED, va="center", transform=ax.get_yaxis_transform())
    ax.set_yticks(range(len(ratios)), [plain(name) for name in ratios])
    ax.set_ylim(len(ratios) - 0.5, -0.5)
    ax.grid(False, axis="y")
