"""The picture of a simulation."""

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from .layout import band, finish, panels
from .style import BLUE, GREY, ORANGE, styled


@styled()
def plot_simulation(
    channels: list[tuple[str, str, NDArray]],
    time: NDArray,
    time_unit: str,
    y_ref: NDArray | None,
    limits: NDArray,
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
    return finish(figure, f"time ({time_unit})", columns=5)
