"""The layers that the notebooks on control add to those of `teaching`: risks, runs and costs."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .style import BLUE, GREY, ORANGE, RED, plain


def tail(ax: Axes, mean: float, std: float, limit: float) -> None:
    """Draw a Gaussian density, and shade the part of it below a lower limit."""
    x = np.union1d(mean + std * np.linspace(-4, 4, 201), [limit])
    density = np.exp(-(((x - mean) / std) ** 2) / 2) / (std * np.sqrt(2 * np.pi))
    ax.plot(x, density, color=BLUE, label="outcomes")
    below = x <= limit
    ax.fill_between(x[below], density[below], color=RED, alpha=0.5, lw=0, label="violations")
    ax.axvline(limit, color="black", lw=1, label="limit")
    ax.set_ylim(bottom=0)


def fan(ax: Axes, runs: ArrayLike, mean: ArrayLike, std: ArrayLike, limit: float) -> None:
    """Draw the first 30 of `runs`, (n, steps), over a plan's mean ± 2 std and a limit."""
    middle, half = np.ravel(mean), 2 * np.ravel(std)
    steps = np.arange(len(middle))
    lines = ax.plot(steps, np.reshape(runs, (-1, len(steps)))[:30].T, color=ORANGE, lw=0.5)
    lines[0].set_label("runs on the true plant")
    ax.fill_between(steps, middle - half, middle + half, color=BLUE, alpha=0.2, lw=0, label="±2σ")
    ax.plot(steps, middle, color=BLUE, label="planned mean")
    ax.axhline(limit, color="black", lw=1, label="limit")


def strips(ax: Axes, samples: Mapping[str, ArrayLike]) -> None:
    """Draw each named sample as a row of dots with a bar at its median, the first on top."""
    for row, sample in enumerate(samples.values()):
        values = np.ravel(sample)
        heights = row + np.linspace(-0.25, 0.25, len(values))
        ax.scatter(values, heights, s=9, color=GREY, alpha=0.5, lw=0, label="one data set")
        ax.plot([np.median(values)] * 2, [row - 0.35, row + 0.35], color=BLUE, lw=2, label="median")
    ax.set_yticks(range(len(samples)), [plain(name) for name in samples])
    ax.set_ylim(len(samples) - 0.5, -0.5)
    ax.grid(False, axis="y")
