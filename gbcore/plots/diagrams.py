"""The pictures of the first notebook: the method, a receding horizon, and the controllers."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..checks import Array
from . import teaching
from .style import BLUE, GREEN, GREY, ORANGE, RED

Band = tuple[ArrayLike, ArrayLike]  # A mean and a standard deviation, each (steps,).
_BAND_90 = 1.645  # A Gaussian lies within this many standard deviations with a chance of 90 %.


def _forecast(ax: Axes, start: int, band: Band) -> None:
    mean, std = map(np.ravel, band)
    steps = start + np.arange(len(mean))
    ax.plot(steps, mean, color=BLUE, label="predicted output")
    teaching.band(ax, steps, mean, _BAND_90 * std, label="90 % band")


def _held(ax: Axes, start: int, u: ArrayLike, **style: Any) -> None:
    """Draw inputs that are each held for one step."""
    edges = start + np.arange(np.size(u) + 1)
    ax.stairs(np.ravel(u), edges, baseline=None, color=ORANGE, linewidth=1.5, **style)


def overview(
    log: tuple[Array, Array],
    trial: tuple[Array, Band, Array],
    plan: tuple[Array, Band],
    limit: float,
) -> Figure:
    """Draw a log, a prediction and a plan, for one input and one output.

    ``log`` is inputs and outputs; ``trial`` is inputs, their prediction and the real outputs;
    ``plan`` is inputs and their prediction.
    """
    figure = plt.figure(figsize=(7.0, 5.0))
    rows = figure.add_gridspec(2, height_ratios=[1, 1.6])
    upper, lower = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    y, u = upper.subplots(2, sharex=True, height_ratios=[2, 1])
    y.plot(np.ravel(log[1]), ".", color="black", ms=3)
    _held(u, 0, log[0])
    y.set_title("1. A log of inputs and outputs", loc="left", weight="bold")
    y.set_ylabel("output")
    y.locator_params(axis="y", integer=True)
    u.set(ylabel="input", xlabel="step")

    ys, us = lower.subplots(2, 2, sharex=True, sharey="row", height_ratios=[3, 1])
    titles = "2. A prediction, with its band", "3. A plan that keeps a limit"
    for y, u, title, (inputs, band) in zip(ys, us, titles, [trial[:2], plan], strict=True):
        _forecast(y, 0, band)
        _held(u, 0, inputs[:-1])  # The last input changes no output that is shown.
        y.set_title(title, loc="left", weight="bold")
        u.set_xlabel("steps ahead")
        u.locator_params(axis="x", integer=True)
    ys[0].plot(np.ravel(trial[2]), ".", color="black", ms=5, label="measured output")
    ys[1].axhline(limit, color=RED, lw=1.2, label="limit")
    ys[0].set(ylabel="output", ylim=(-0.15 * limit, 1.3 * limit))
    us[0].set_ylabel("input")
    figure.align_ylabels()
    teaching.legend()
    return figure


def receding_horizon(
    past: tuple[Array, Array], plan: tuple[Array, Band], limit: float, steps: int, u_max: float
) -> Figure:
    """Draw the inputs and outputs so far, and the plan that is made now, on ``steps`` steps."""
    figure, (y, u) = plt.subplots(2, sharex=True, figsize=(6.5, 3.7), height_ratios=[2, 1])
    now = len(past[0])
    for ax in (y, u):
        ax.axvspan(now, now + len(plan[0]) - 1, color=GREY, alpha=0.07, lw=0)
        ax.axvline(now, color=GREY, lw=1)
    y.text(now + 0.3, 1.16 * limit, "now, and the horizon", color=GREY)
    y.plot(np.ravel(past[1]), ".", color="black", ms=6, label="measured output")
    _forecast(y, now, plan[1])
    y.axhline(limit, color=RED, lw=1.2, label="limit")
    _held(u, 0, np.append(past[0], plan[0][0]), label="applied input")
    _held(u, now, plan[0][:-1], linestyle=":", label="planned input")
    y.set(ylabel="output", ylim=(-0.15 * limit, 1.3 * limit), xlim=(-0.5, steps))
    u.set(ylabel="input", xlabel="step", ylim=(-0.1 * u_max, 1.15 * u_max))
    figure.align_ylabels()
    teaching.legend(3)
    return figure


def controllers() -> Figure:
    """Draw which part of the prediction each controller uses, and which are special cases."""
    figure, ax = plt.subplots(figsize=(6.6, 4.6))
    ax.set(xlim=(0, 10), ylim=(0, 9))
    ax.set_axis_off()
    rows = [
        (7.2, 9.0, GREY, "Uses the predicted mean only"),
        (2.5, 7.1, BLUE, "Also uses the\ncovariance\nof the noise"),
        (0.0, 2.4, GREEN, "Also uses the error of the estimates"),
    ]
    for low, high, color, text in rows:
        ax.axhspan(low, high, color=color, alpha=0.1, lw=0)
        ax.text(0.15, high - 0.15, text, va="top", color=color, weight="bold", fontsize=10)
    boxes = {
        "SPC": (6.0, 8.0, "the cost of the mean"),
        "Chance-constrained": (4.0, 5.5, "a margin on each limit"),
        "Feedback policy": (4.0, 3.3, "inputs that react to errors"),
        "Optimistic": (8.2, 5.5, "the best case"),
        "DeePC": (8.2, 3.3, "combines logged windows"),
        "MSM-SMPC": (4.0, 0.9, "the expected cost"),
        "Robust": (8.2, 0.9, "the worst case"),
    }
    frame = {"boxstyle": "round,pad=0.4", "facecolor": "white", "edgecolor": to_rgba(GREY, 0.8)}
    drawn = {}
    for name, (x, y, text) in boxes.items():
        drawn[name] = ax.text(x, y, f"\n{text}", ha="center", va="center", bbox=frame, size=10.5)
        ax.text(x, y, f"{name}\n", ha="center", va="center", weight="bold", size=10.5)
    arrows = [
        ("Chance-constrained", "SPC", "->", "risk = 50 %", (3.3, 6.65)),
        ("Optimistic", "SPC", "->", "λ → ∞", (7.55, 6.65)),
        ("Feedback policy", "Chance-constrained", "->", "gain K = 0", (4.15, 4.4)),
        ("DeePC", "Optimistic", "<->", "same plan", (8.35, 4.4)),
    ]
    for start, end, style, text, place in arrows:
        ends = {"patchA": drawn[start].get_bbox_patch(), "patchB": drawn[end].get_bbox_patch()}
        arrow = {"arrowstyle": style, "linewidth": 1.3, **ends}
        ax.annotate("", boxes[end][:2], boxes[start][:2], arrowprops=arrow)
        ax.text(*place, text, va="center", size=10)
    return figure
