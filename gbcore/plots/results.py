"""The pictures behind the ``plot`` methods of predictors, plans, reports and simulations."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from ..checks import Array
from .layout import band, finish, legend, limit_lines, panels
from .style import BLUE, GREY, ORANGE, RED, plain, styled

Names = tuple[str, ...]
_Z_95 = 1.96  # A Gaussian lies within this many standard deviations with a probability of 95 %.


def _over_the_horizon(figure: Figure) -> Figure:
    figure.axes[-1].locator_params("x", integer=True, nbins=6)
    return finish(figure, "steps ahead")


@styled()
def plot_predictor(
    inputs: Names, outputs: Names, responses: Array, widths: Array | None = None, risk: float = 0.05
) -> Figure:
    """Draw step responses of shape (t_f, p, m), each in a band of these half-widths."""
    figure, axes = panels(outputs, 1.7)
    for i, j in np.ndindex(len(outputs), len(inputs)):
        mean = responses[:, i, j]
        (line,) = axes[i].plot(mean, ".-", label=f"unit step in {plain(inputs[j])}")
        if widths is not None:
            ends = mean - widths[:, i, j], mean + widths[:, i, j]
            band(axes[i], range(len(mean)), *ends, color=line.get_color(), label=_interval(risk))
    return _over_the_horizon(figure)


@styled()
def plot_prediction(
    names: Names, mean: Array, interval: tuple[Array, Array], risk: float, outcome: Array | None
) -> Figure:
    """Draw a mean, the ends of its interval and perhaps the outcome, each of shape (t_f, p)."""
    figure, axes = panels(names, 1.7)
    for i, ax in enumerate(axes):
        ax.plot(mean[:, i], ".-", color=BLUE, label="predicted mean")
        band(ax, range(len(mean)), interval[0][:, i], interval[1][:, i], label=_interval(risk))
        if outcome is not None:
            ax.plot(outcome[:, i], ".", color=ORANGE, label="outcome")
    return _over_the_horizon(figure)


def _interval(risk: float) -> str:
    return f"{100 * (1 - risk):g} % interval"


@styled()
def plot_plan(
    outputs: Names, inputs: Names, means: Array, stds: Array, y_ref: Array, ends: Array
) -> Figure:
    """Draw a plan. `means` and `stds` are (t_f, p + m), and the limits `ends` (2, t_f, p + m)."""
    figure, axes = panels(outputs + inputs, 1.7)
    for i, ax in enumerate(axes):
        held = i >= len(outputs)  # An input is held until the next step, and so is the last one.
        x = np.arange(len(means) + held)
        rows = x.clip(max=len(means) - 1)
        style = "steps-post" if held else "default"
        mean = means[rows, i]
        half = _Z_95 * stds[rows, i]
        ax.plot(x, mean, color=BLUE, drawstyle=style, label="plan", zorder=3)
        if half.any():
            band(ax, x, mean - half, mean + half, step="post" if held else None, label="95 % band")
        if not held:
            ax.plot(x, y_ref[:, i], "--", color=GREY, label="reference")
        limit_lines(ax, x, ends[:, rows, i], drawstyle=style)
    return _over_the_horizon(figure)


@styled()
def plot_report(
    names: Names, table: dict[str, Array], risk: float, scores: Array, radii: Array, title: str
) -> Figure:
    """Draw a validation: the table's columns, each (p, t_f), and each window's score and radius."""
    mosaic: Any = [[f"error {i}", f"cover {i}"] for i in range(len(names))]
    if judged := not np.isnan(radii[0]):
        mosaic.append(["radius", "radius"])
    figure, axes = plt.subplot_mosaic(mosaic, figsize=(7.5, 0.6 + 2.2 * len(mosaic)))
    for i, name in enumerate(names):
        error, cover = axes[f"error {i}"], axes[f"cover {i}"]
        error.plot(table["rmse"][i], ".-", color=BLUE, label="measured")
        error.plot(table["predicted_std"][i], "--", color=ORANGE, label="promised")
        error.plot(table["baseline_rmse"][i], ":", color=GREY, label="hold the last value")
        error.set(xlabel="steps ahead", ylabel=f"RMSE of {plain(name)}", ylim=(0, None))
        cover.plot(table["interval_coverage"][i], ".-", color=BLUE)
        cover.axhline(1 - risk, ls="--", color=ORANGE)
        cover.set(xlabel="steps ahead", ylabel="share inside the interval", ylim=(0, 1.03))
        for ax in (error, cover):
            ax.locator_params("x", integer=True, nbins=6)
    if judged:
        ax = axes["radius"]
        miss = scores > radii
        ax.plot(np.flatnonzero(~miss), scores[~miss], ".", ms=2.5, color=BLUE)
        ax.plot(np.flatnonzero(miss), scores[miss], "x", ms=3.5, color=RED, label="outside")
        ax.plot(radii, "--", color=ORANGE)
        ax.set(title=title, xlabel="held-out window", ylabel="squared radius", yscale="log")
    return legend(figure)


@styled()
def plot_simulation(
    channels: list[tuple], time: Array, unit: str, y_ref: Array | None, limits: Array
) -> Figure:
    """Draw one panel for each channel, given as ("y", "u" or "v", label, values)."""
    figure, axes = panels([label for _, label, _ in channels], 1.4)
    for i, (ax, (letter, _, values)) in enumerate(zip(axes, channels, strict=True)):
        color = {"y": BLUE, "u": ORANGE, "v": GREY}[letter]
        held = letter == "u"
        low, middle, high = np.quantile(np.atleast_2d(values), [0.05, 0.5, 0.95], axis=0)
        (line,) = ax.plot(time, middle, color=color, drawstyle="steps-post" if held else "default")
        if values.ndim == 2:
            line.set_label("median")
            band(ax, time, low, high, color=color, step="post" if held else None, label="5–95 %")
        if letter == "y":
            if y_ref is not None:
                ax.step(time, y_ref[:, i], "k--", where="post", lw=1, label="reference")
            for level in limits:
                ax.axhline(level, color="black", lw=1, label="limit")
    return finish(figure, f"time ({unit})", columns=5)
