"""The pictures of a rehearsal and of a tuning."""

from collections.abc import Mapping, Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from numpy.typing import NDArray

from ..checks import Array
from .style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, plain, styled

_ROOM = 3.0  # the fan may widen an axis by this many spans of the median; a runaway leaves it
_WORST_SHOWN = 30.0  # times the chosen error; the slowest candidates are a thousand times worse

_OUTCOMES = {  # colour, marker and area, in the order of drawing
    "peak too high": ("#BBBBBB", ".", 14),
    "too noisy": (ORANGE, ".", 18),
    "slower": (BLUE, ".", 18),
    "fails on the draws": (PURPLE, "x", 14),
    "chosen": ("black", "*", 130),
}


def plot_fan(
    inputs: Sequence[str],
    outputs: Sequence[str],
    values: Array,
    y_ref: Array,
    limits: Array,
    others: Mapping[str, Array],
) -> Figure:
    """Draw the quantiles of many runs, outputs above inputs, with single runs over them.

    `values` is (runs, steps, m + p), `y_ref` is (steps, p), `limits` is (2, steps, m + p), and
    each of `others` is (steps, m + p).
    """
    m, names, steps = len(inputs), [*inputs, *outputs], np.arange(len(y_ref))
    with styled():
        size = (6.5, 1.0 + 1.5 * len(names))
        figure, axes = plt.subplots(len(names), sharex=True, squeeze=False, figsize=size)
        for ax, i in zip(axes[:, 0], [*range(m, len(names)), *range(m)], strict=True):
            inner = draw_fan(ax, values[:, :, i])
            shown = [run[:, i] for run in others.values()]
            for k, (name, run) in enumerate(zip(others, shown, strict=True)):
                color = ("black", RED, GREEN, PURPLE)[k % 4]
                ax.plot(steps, run, color=color, lw=1, label=f" {plain(name)}")  # "_" would hide it
            if i >= m:
                shown.append(y_ref[:, i - m])
                ax.step(steps, shown[-1], "--", where="post", c=GREY, lw=1, label="reference")
            low, high = np.nanmin([inner, *shown]), np.nanmax([inner, *shown])
            room, (bottom, top) = _ROOM * (high - low), ax.get_ylim()
            for end in limits[:, :, i]:
                if np.isfinite(end).any():
                    ax.step(steps, end, ":", where="post", color="black", lw=1, label="limit")
            if room and (bottom < low - room or top > high + room):
                ax.set_ylim(max(bottom, low - room), min(top, high + room))
            ax.set_ylabel(plain(names[i]))
        ax.set_xlabel("step")
        pairs = [ax.get_legend_handles_labels() for ax in figure.axes]
        entries = {name: handle for pair in pairs for handle, name in zip(*pair, strict=True)}
        legend = figure.legend([*entries.values()], [*entries], loc="outside upper center", ncols=4)
        for text in legend.get_texts():
            text.set_text(text.get_text().strip())
        figure.align_ylabels()
    return figure


def draw_fan(ax: Axes, runs: Array) -> Array:
    """Draw the fan of one signal's runs, (runs, steps), and return their median."""
    steps, bands = np.arange(runs.shape[1]), np.quantile(runs, [0.05, 0.25, 0.5, 0.75, 0.95], 0)
    ax.fill_between(steps, bands[0], bands[4], color=BLUE, alpha=0.2, lw=0, label="5 % to 95 %")
    ax.fill_between(steps, bands[1], bands[3], color=BLUE, alpha=0.35, lw=0, label="middle half")
    ax.plot(steps, bands[2], color=BLUE, lw=1, label="median")
    return bands[2]


def plot_trade_off(
    errors: Array, peaks: Array, noises: Array, outcomes: NDArray, bounds: tuple[float, float]
) -> Figure:
    """Draw the candidates' errors after a load against their peaks, and against their noise."""
    with styled():
        figure, axes = plt.subplots(1, 2, sharey=True, figsize=(6.5, 3.3))
        near = errors < _WORST_SHOWN
        for ax, x, bound in zip(
            axes, (peaks, 100 * noises), (bounds[0], 100 * bounds[1]), strict=True
        ):
            for outcome, (color, marker, area) in _OUTCOMES.items():
                if (these := near & (outcomes == outcome)).any():
                    ax.scatter(
                        x[these], errors[these], area, color, marker=marker, lw=0.8, label=outcome
                    )
            ax.axvline(bound, color="black", ls=":", lw=1, label="bound")
            ax.set(xscale="log", yscale="log")
        axes[0].set_xlim(1, 2.5 * max(bounds[0], peaks[near].min()))
        axes[0].xaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 4, 6)))
        for axis in (axes[0].xaxis, axes[1].xaxis, axes[0].yaxis):
            axis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axis.set_minor_formatter(NullFormatter())
        axes[0].set(xlabel="peak sensitivity on the fit", ylabel="error after a load (choice = 1)")
        axes[1].set_xlabel("noise at the input (% of its range)")
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
