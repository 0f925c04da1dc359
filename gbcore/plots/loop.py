"""The picture of a loop's record."""

from collections.abc import Sequence
from itertools import cycle

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from ..checks import Array
from .style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, plain, styled


def plot_loop(
    steps: Array,
    inputs: Sequence[str],
    outputs: Sequence[str],
    values: Array,
    y_ref: Array,
    limits: Array,
    status: Sequence[str],
    doubted: Sequence[bool] | None = None,
) -> Figure:
    """Draw outputs above inputs, and shade the steps whose status is not "ok".

    `values` is (steps, m + p), `y_ref` is (steps, p), and `limits` is (2, steps, m + p). The
    outputs of `doubted` steps are crosses. They do not set the scale, and stop at its edge.
    """
    m, names = len(inputs), [*inputs, *outputs]
    notes = [text.split(", ") for text in status]
    kinds = sorted({note for step in notes for note in step} - {"ok"})
    colors = [PURPLE, RED, GREEN, SKY, GREY, ORANGE]
    aside = np.zeros(len(steps), bool) if doubted is None else np.array(doubted, bool)
    with styled():
        size = (6.5, 1.0 + 1.4 * len(names))
        figure, axes = plt.subplots(len(names), sharex=True, squeeze=False, figsize=size)
        for ax, i in zip(axes[:, 0], [*range(m, len(names)), *range(m)], strict=True):
            if i < m:
                ax.step(steps, values[:, i], where="post", color=ORANGE, lw=1.2)
            else:
                ax.plot(steps, np.where(aside, np.nan, values[:, i]), color=BLUE, lw=1.2)
                ax.step(steps, y_ref[:, i - m], "--", where="post", c=GREY, label="reference")
            for end in limits[:, :, i]:
                if np.isfinite(end).any():
                    ax.step(steps, end, where="post", color="black", lw=1, label="limit")
            if i >= m and aside.any():
                ax.set_ylim(ax.get_ylim())
                shown = np.clip(values[aside, i], *ax.get_ylim())
                ax.plot(steps[aside], shown, "x", color=BLUE, ms=4, clip_on=False)
            for kind, color in zip(kinds, cycle(colors)):
                edges = np.flatnonzero(np.diff([0, *(kind in step for step in notes), 0]))
                least = len(steps) / 80  # so that a single step can be seen
                spans = [(steps[a], max(b - a, least)) for a, b in edges.reshape(-1, 2)]
                shade = {"color": color, "alpha": 0.25, "lw": 0, "label": kind}
                ax.broken_barh(spans, (0, 1), transform=ax.get_xaxis_transform(), **shade)
            ax.set_ylabel(plain(names[i]))
        ax.set_xlabel("step")
        pairs = [ax.get_legend_handles_labels() for ax in figure.axes]
        entries = {name: handle for pair in pairs for handle, name in zip(*pair, strict=True)}
        figure.legend(list(entries.values()), list(entries), loc="outside upper center", ncols=3)
        figure.align_ylabels()
    return figure
