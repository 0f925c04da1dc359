"""The pictures behind a verdict: held-out predictions, step responses, the plan, the experiment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from .layout import band, finish, limit_lines, panels
from .style import BLUE, GREEN, GREY, RED, styled


@styled()
def plot_held_out(
    clock: Any, label: str, titles: Sequence[str], measured: NDArray, mean: NDArray, width: NDArray
) -> Figure:
    """Draw predictions that follow each other. The arrays are (predictions, t_f, p).

    ``clock`` is a pandas index with one entry for each step of each prediction.
    """
    count, steps, _ = mean.shape
    figure, axes = panels(titles, 2.3 if len(titles) < 3 else 1.6, titled=True)
    for i, ax in enumerate(axes):
        for k in range(count):
            at = clock[k * steps : (k + 1) * steps]
            middle = mean[k, :, i]
            ends = middle - width[k, :, i], middle + width[k, :, i]
            if steps == 1:
                ax.vlines(at, *ends, color=BLUE, alpha=0.3, label="95 % band")
            else:
                band(ax, at, *ends, label="95 % band")
            ax.plot(at, middle, ".-" if steps < 3 else "-", c=BLUE, lw=1.3, ms=3, label="predicted")
        ax.plot(clock, measured[:, :, i].ravel(), ".", color="black", ms=3, label="measured")
    return finish(figure, label, clock)


@styled()
def plot_responses(titles: Sequence[str], mean: NDArray, width: NDArray, gains: NDArray) -> Figure:
    """Draw step responses (steps, n) and, to their right, gains (n, 3) with their two ends."""
    steps = np.arange(len(mean))  # The input is raised in row 0.
    end = steps[-1] + max(1.0, 0.15 * len(mean))
    figure, axes = panels(titles, 2.2, columns=min(len(titles), 2), titled=True)
    for k, ax in enumerate(axes):
        ax.axhline(0, color=GREY, lw=0.8)
        band(ax, steps, mean[:, k] - width[:, k], mean[:, k] + width[:, k], label="95 % interval")
        ax.plot(steps, mean[:, k], ".-", color=BLUE, label="response to a step of 1")
        if np.isfinite(gains[k]).all():
            bar = np.abs(gains[k, 1:, None] - gains[k, 0])
            ax.errorbar(end, gains[k, 0], bar, fmt="o", color=RED, capsize=4, label="gain")
        ticks = steps[:: max(1, len(steps) // 4)].tolist()
        ax.set_xticks([*ticks, end], [*map(str, ticks), "∞"])
    return finish(figure, "rows since the input was raised")


@styled()
def plot_plan(
    clock: Any, label: str, titles: Sequence[str], past: NDArray, parts: list[dict[str, NDArray]]
) -> Figure:
    """Draw the end of a log (rows, channels) and, for each channel, the parts of its plan.

    A part has the key plan, and may have min, max and reference. That of an output has a band too.
    """
    before, after = clock[: len(past)], clock[len(past) :]
    figure, axes = panels(titles, 1.7, titled=True)
    for ax, logged, part in zip(axes, past.T, parts, strict=True):
        plan = part["plan"]
        style = "default" if "lower 95%" in part else "steps-mid"
        ax.plot(before, logged, color="black", lw=1, drawstyle=style, label="log")
        ax.plot(after, plan, ".-", color=BLUE, drawstyle=style, label="plan", zorder=3)
        if "lower 95%" in part:
            band(ax, after, part["lower 95%"], part["upper 95%"], label="95 % band")
        reference, *limits = (part.get(key, np.nan) for key in ("reference", "min", "max"))
        limit_lines(ax, after, [reference], color=GREEN, ls=":", label="reference")
        limit_lines(ax, after, limits, color=RED, ls="--")
    return finish(figure, label, clock, columns=5)


@styled()
def plot_experiment(titles: Sequence[str], signals: NDArray) -> Figure:
    """Draw test signals, (steps, m)."""
    figure, axes = panels(titles, 1.3, titled=True)
    for ax, signal in zip(axes, signals.T, strict=True):
        ax.plot(signal, color=BLUE, lw=0.9, drawstyle="steps-post")
    return finish(figure, "step")
