"""The picture of a simulation."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from .style import BLUE, GREY, ORANGE, RED, plain, styled


def plot_simulation(
    channels: list[tuple[str, str, NDArray]],
    time: NDArray,
    time_unit: str,
    missed: NDArray,
    y_ref: NDArray | None,
    limits: NDArray,
) -> Figure:
    """Draw one panel for each channel, given as ("y", "u" or "v", label, values).

    `missed` marks the steps whose plan missed a limit.
    """
    with styled():
        figure, grid = plt.subplots(
            len(channels),
            sharex=True,
            squeeze=False,
            figsize=(6.5, 0.8 + 1.4 * len(channels)),
            layout="constrained",
        )
        axes = grid[:, 0]
        for i, (ax, (letter, label, values)) in enumerate(zip(axes, channels, strict=True)):
            color, held = {"y": BLUE, "u": ORANGE, "v": GREY}[letter], letter == "u"
            low, middle, high = np.quantile(np.atleast_2d(values), [0.05, 0.5, 0.95], axis=0)
            (line,) = ax.plot(
                time, middle, color=color, drawstyle="steps-post" if held else "default"
            )
            if values.ndim == 2:
                line.set_label("median")
                band = ax.fill_between(
                    time, low, high, step="post" if held else None, label="5–95 %"
                )
                band.set(color=color, alpha=0.25, linewidth=0)
            if letter == "y":
                if y_ref is not None:
                    ax.step(time, y_ref[:, i], "k--", where="post", lw=1, label="reference")
                for j, level in enumerate(limits):
                    ax.axhline(level, color="black", lw=1, label=None if j else "limit")
                if missed.any():
                    ax.plot(time[missed], middle[missed], "x", c=RED, label="plan missed a limit")
            ax.set_ylabel(plain(label))
        axes[-1].set_xlabel(plain(f"time ({time_unit})"))
        handles, labels = axes[0].get_legend_handles_labels()
        if handles:
            figure.legend(handles, labels, loc="outside upper center", ncols=len(handles))
        figure.align_ylabels()
    return figure
