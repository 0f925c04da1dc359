"""The pictures of a rehearsal and of a tuning."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from ..checks import Array
from .layout import band, finish, legend, limit_lines, panels
from .style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, plain, styled

_ROOM = 3.0  # the fan may widen an axis by this many spans of the median; a runaway leaves it
_MOST_PANELS = 6  # for the outputs, and for the inputs; more are too slow to draw and to read
_WORST_SHOWN = 30.0  # times the chosen error; the slowest candidates are a thousand times worse

_OUTCOMES = {  # colour, marker and area, in the order of drawing
    "peak too high": ("#BBBBBB", ".", 14),
    "too noisy": (ORANGE, ".", 18),
    "slower": (BLUE, ".", 18),
    "fails on the draws": (PURPLE, "x", 14),
    "chosen": ("black", "*", 130),
}


@styled()
def plot_fan(
    names: Sequence[str], values: Array, y_ref: Array, limits: Array, others: Mapping[str, Array]
) -> Figure:
    """Draw the quantiles of many runs, outputs above inputs, with single runs over them.

    `names` are those of the inputs and the outputs. `values` is (runs, steps, m + p), `y_ref` is
    (steps, p), `limits` is (2, steps, m + p), and each of `others` is (steps, m + p).
    """
    m = len(names) - y_ref.shape[1]
    steps = np.arange(len(y_ref))
    shown = [*range(m, len(names))[:_MOST_PANELS], *range(m)[:_MOST_PANELS]]
    figure, axes = panels([names[i] for i in shown])
    for ax, i in zip(axes, shown, strict=True):
        draw_fan(ax, values[:, :, i])
        for (name, run), color in zip(others.items(), cycle(["black", RED, GREEN, PURPLE])):
            ax.plot(run[:, i], color=color, lw=1, label=f" {plain(name)}")
        if i >= m:
            limit_lines(ax, steps, [y_ref[:, i - m]], color=GREY, ls="--", label="reference")
        lines = np.array([line.get_ydata() for line in ax.lines])
        low, high = np.nanmin(lines), np.nanmax(lines)
        room = _ROOM * (high - low)
        bottom, top = ax.get_ylim()
        limit_lines(ax, steps, limits[:, :, i], ls=":")
        # A median that rests at a limit has no span but its round-off, and sets no scale.
        if not np.isclose(low, high) and (bottom < low - room or top > high + room):
            ax.set_ylim(max(bottom, low - room), min(top, high + room))
    return finish(figure, "step")


def draw_fan(ax: Axes, runs: Array) -> None:
    """Draw the fan of one signal's runs, (runs, steps)."""
    steps = np.arange(runs.shape[1])
    ends = np.quantile(runs, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    band(ax, steps, ends[0], ends[4], label="5 % to 95 %")
    band(ax, steps, ends[1], ends[3], alpha=0.35, label="middle half")
    ax.plot(steps, ends[2], color=BLUE, lw=1, label="median")


@styled()
def plot_trade_off(candidates: Any, peak: float, noise: float) -> Figure:
    """Draw a tuning's table: the errors after a load against the peaks, and against the noise."""
    figure, (left, right) = plt.subplots(1, 2, sharey=True, figsize=(6.5, 3.3))
    near = candidates[candidates["load_error"] < _WORST_SHOWN]
    for ax, x, bound in [(left, near["peak"], peak), (right, 100 * near["noise"], 100 * noise)]:
        for name, (color, marker, area) in _OUTCOMES.items():
            if (these := near["outcome"] == name).any():
                errors = near["load_error"][these]
                ax.scatter(x[these], errors, area, color, marker=marker, lw=0.8, label=name)
        ax.axvline(bound, color="black", ls=":", lw=1, label="bound")
        ax.set(xscale="log", yscale="log")
    left.set_xlim(1, 2.5 * max(peak, near["peak"].min()))
    left.xaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 4, 6)))
    for axis in (left.xaxis, right.xaxis, left.yaxis):
        axis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    left.set(xlabel="peak sensitivity on the fit", ylabel="error after a load (choice = 1)")
    right.set_xlabel("noise at the input (% of its range)")
    return legend(figure, 3)
