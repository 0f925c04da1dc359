"""The pictures of a user's log and of the choice of a predictor for it."""

from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from ..display import with_unit
from .layout import finish, legend, panels
from .style import BLUE, GREY, ORANGE, RED, styled


@styled()
def plot_log(log: Any, split: int | None = None, marks: Any = None) -> Figure:
    """Draw each column of the data frame `log` against its clock, shading from row `split` on.

    `marks` has the shape of the log, and is True for each suspect reading.
    """
    clock = log.index
    units = log.attrs.get("units", {})
    names = [with_unit(c if isinstance(c, str) else f"column {c}", units.get(c)) for c in log]
    figure, axes = panels(names, 1.35, titled=True)
    for ax, (name, values) in zip(axes, log.items(), strict=True):
        ax.plot(clock, values.to_numpy(), color=BLUE, lw=0.9)
        if marks is not None and (rows := marks[name].to_numpy()).any():
            ax.plot(clock[rows], values.to_numpy()[rows], ".", color=RED, ms=4, label="suspect")
        if split is not None:
            label = "kept for validation"
            ax.axvspan(clock[split], clock[-1], color=ORANGE, alpha=0.15, lw=0, label=label)
    time = with_unit("time", log.attrs.get("time_unit"))
    return finish(figure, "sample" if log.attrs.get("clock") is None else time, clock)


@styled()
def plot_suggestion(suggestion: Any) -> Figure:
    """Draw the held-out errors in a suggestion's table, and mark the chosen one."""
    best, t_ini = suggestion.estimator, suggestion.t_ini
    column, label = "relative_rmse", "relative held-out RMSE"
    if suggestion.unstable:
        column, label = "next_step", f"{label}, one step ahead"
    errors = suggestion.table[column].dropna()
    lengths = sorted({t_ini, *errors.index.get_level_values("t_ini")})
    chosen = errors.get((best, t_ini), 0.0)
    figure, ax = plt.subplots()
    for estimator, marker in zip(errors.index.unique("estimator"), cycle("os^D")):
        ax.plot(errors[estimator], marker=marker, ms=4, label=estimator)
    ax.axhline(1, ls=":", color=GREY, label="hold the last value")
    if (best, t_ini) in errors.index:
        ax.plot(t_ini, chosen, "o", ms=13, mfc="none", color="black", label="suggested")
    else:
        ax.set_title(f"Suggested: {best}, t_ini={t_ini}. The log is too short to judge it.")
    ax.set(xscale="log", xlabel="past window t_ini (steps)", ylabel=label)
    ticks = [n for n in lengths if n == t_ini or not 0.85 < n / t_ini < 1.18]  # or they overlap
    ax.set_xticks(ticks, map(str, ticks))
    ax.minorticks_off()
    ax.set_ylim(0, 1.08 * min(max([1, *errors]), max(3, chosen)))
    return legend(figure, 3)
