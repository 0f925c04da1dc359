"""The pictures behind the ``plot`` methods of predictors, predictions, plans and reports."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..checks import Array
from .style import BLUE, GREY, ORANGE, RED, plain, styled

Names = tuple[str, ...]
_Z_95 = 1.96  # A Gaussian lies within this many standard deviations with a probability of 95 %.


def _stack(names: tuple[str, ...]) -> tuple[Figure, Any]:
    """Return one panel for each channel, over the steps of the horizon."""
    size = (6.5, 0.9 + 1.7 * len(names))
    figure, axes = plt.subplots(len(names), sharex=True, squeeze=False, figsize=size)
    for ax, name in zip(axes[:, 0], names, strict=True):
        ax.set_ylabel(plain(name))
    _steps_ahead(axes[-1, 0])
    return figure, axes[:, 0]


def _steps_ahead(ax: Axes) -> None:
    ax.set_xlabel("steps ahead")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=6))


def _legend(figure: Figure) -> Figure:
    """Put one legend above all panels."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    figure.legend(list(entries.values()), list(entries), loc="outside upper center", ncols=4)
    return figure


def plot_predictor(
    inputs: Names,
    outputs: Names,
    responses: Array,
    widths: Array | None = None,
    risk: float = 0.05,
) -> Figure:
    """Draw step responses of shape (t_f, p, m), each in a band of these half-widths."""
    steps = np.arange(len(responses))
    with styled():
        figure, axes = _stack(outputs)
        for i, ax in enumerate(axes):
            for j, name in enumerate(inputs):
                mean = responses[:, i, j]
                (line,) = ax.plot(mean, ".-", label=f"unit step in {plain(name)}")
                if widths is not None:
                    ends = (mean - widths[:, i, j], mean + widths[:, i, j])
                    label = None if j else f"{100 * (1 - risk):g} % interval"
                    ax.fill_between(
                        steps, *ends, color=line.get_color(), alpha=0.2, lw=0, label=label
                    )
        return _legend(figure)


def plot_prediction(
    names: Names, mean: Array, interval: tuple[Array, Array], risk: float, outcome: Array | None
) -> Figure:
    """Draw a mean, the ends of its interval and perhaps the outcome, each of shape (t_f, p)."""
    steps, (lower, upper) = np.arange(len(mean)), interval
    with styled():
        figure, axes = _stack(names)
        for i, ax in enumerate(axes):
            ax.plot(steps, mean[:, i], ".-", color=BLUE, label="predicted mean")
            label = f"{100 * (1 - risk):g} % interval"
            ax.fill_between(
                steps, lower[:, i], upper[:, i], color=BLUE, alpha=0.2, lw=0, label=label
            )
            if outcome is not None:
                ax.plot(steps, outcome[:, i], ".", color=ORANGE, label="outcome")
        return _legend(figure)


def plot_plan(
    outputs: Names, inputs: Names, means: Array, stds: Array, y_ref: Array, ends: Array
) -> Figure:
    """Draw a plan. `means` and `stds` are (t_f, p + m), and the limits `ends` (2, t_f, p + m)."""
    steps = np.arange(len(means))
    with styled():
        figure, axes = _stack(outputs + inputs)
        for i, ax in enumerate(axes):
            held = i >= len(outputs)  # an input is held until the next step
            rows = np.append(steps, steps[-1]) if held else steps
            x, style = np.arange(len(rows)), "steps-post" if held else "default"
            mean, width = means[rows, i], _Z_95 * stds[rows, i]
            ax.plot(x, mean, color=BLUE, drawstyle=style, label="plan", zorder=3)
            if width.any():
                band: dict[str, Any] = {"color": BLUE, "alpha": 0.2, "lw": 0, "label": "95 % band"}
                ax.fill_between(
                    x, mean - width, mean + width, step="post" if held else None, **band
                )
            if not held:
                ax.plot(x, y_ref[:, i], "--", color=GREY, label="reference")
            for end in ends[:, rows, i]:
                if np.isfinite(end).any():
                    ax.plot(x, end, color="black", lw=1, drawstyle=style, label="limit")
        return _legend(figure)


def plot_report(
    names: Names, table: dict[str, Array], risk: float, scores: Array, radii: Array, title: str
) -> Figure:
    """Draw a validation: the table's columns, each (p, t_f), and each window's score and radius."""
    steps = np.arange(table["rmse"].shape[1])
    mosaic: Any = [[f"error {i}", f"cover {i}"] for i in range(len(names))]
    if judged := not np.isnan(radii[0]):
        mosaic.append(["radius", "radius"])
    with styled():
        figure, axes = plt.subplot_mosaic(mosaic, figsize=(7.5, 0.6 + 2.2 * len(mosaic)))
        for i, name in enumerate(names):
            ax = axes[f"error {i}"]
            ax.plot(steps, table["rmse"][i], ".-", color=BLUE, label="measured")
            ax.plot(steps, table["predicted_std"][i], "--", color=ORANGE, label="promised")
            ax.plot(steps, table["baseline_rmse"][i], ":", color=GREY, label="hold the last value")
            ax.set(ylabel=f"RMSE of {plain(name)}", ylim=(0, None))
            _steps_ahead(ax)
            ax = axes[f"cover {i}"]
            ax.plot(steps, table["interval_coverage"][i], ".-", color=BLUE)
            ax.axhline(1 - risk, ls="--", color=ORANGE)
            ax.set(ylabel="share inside the interval", ylim=(0, 1.03))
            _steps_ahead(ax)
        if judged:
            ax, windows = axes["radius"], np.arange(len(scores))
            miss = scores > radii
            ax.plot(windows[~miss], scores[~miss], ".", ms=2.5, color=BLUE)
            ax.plot(windows[miss], scores[miss], "x", ms=3.5, color=RED, label="outside")
            ax.plot(windows, radii, "--", color=ORANGE)
            ax.set(xlabel="held-out window", ylabel="squared radius", yscale="log")
            ax.set_title(title)
        return _legend(figure)
