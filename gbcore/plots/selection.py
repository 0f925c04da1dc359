"""The pictures of a user's log and of the choice of a predictor for it."""

from typing import TYPE_CHECKING, Any

import matplotlib.dates as dates
import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from .style import BLUE, GREEN, GREY, ORANGE, RED, plain, styled

if TYPE_CHECKING:
    from pandas import DataFrame


def plot_log(
    log: "DataFrame", split: int | None = None, marks: "DataFrame | None" = None
) -> Figure:
    """Draw each column of a log against its clock, shading the rows from ``split`` on.

    ``marks`` has the shape of the log, and is True for each suspect reading.
    """
    clock, units = log.index, log.attrs.get("units", {})
    with styled():
        size = (7.5, 0.8 + 1.35 * log.shape[1])
        figure, axes = plt.subplots(log.shape[1], sharex=True, squeeze=False, figsize=size)
        for ax, (name, values) in zip(axes[:, 0], log.items(), strict=True):
            unit = units.get(name, "")
            ax.plot(clock, values.to_numpy(), color=BLUE, lw=0.9)
            if marks is not None and (rows := marks[name].to_numpy()).any():
                ax.plot(clock[rows], values.to_numpy()[rows], ".", color=RED, ms=4, label="suspect")
            name = name if isinstance(name, str) else f"column {name}"
            title = name if name.endswith((")", "]")) or not unit else f"{name} ({unit})"
            ax.set_title(plain(title), loc="left")  # a long name would not fit along the axis
            if split is not None:
                label = "kept for validation"
                ax.axvspan(clock[split], clock[-1], color=ORANGE, alpha=0.15, lw=0, label=label)
        if clock.dtype.kind == "M":
            locator, zone = ax.xaxis.get_major_locator(), clock.tz
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))
        elif log.attrs.get("clock") is None:
            ax.set_xlabel("sample")
        else:
            unit = log.attrs.get("time_unit")
            ax.set_xlabel(plain(f"time ({unit})" if unit else "time"))
        entries = {
            line.get_label(): line
            for ax in axes[:, 0]
            for line in ax.get_legend_handles_labels()[0]
        }
        if entries:
            figure.legend(handles=list(entries.values()), loc="outside upper right", ncols=2)
    return figure


def plot_suggestion(suggestion: Any) -> Figure:
    """Draw the held-out errors in a suggestion's table, and mark the chosen one."""
    best, t_ini, next_step = suggestion.estimator, suggestion.t_ini, suggestion.unstable
    errors = suggestion.table["next_step" if next_step else "relative_rmse"].dropna()
    lengths = sorted({t_ini, *errors.index.get_level_values("t_ini")})
    looks = {"causal": (BLUE, "o"), "causal with feedthrough": (GREEN, "^")}
    looks["least squares"] = (ORANGE, "s")
    chosen = errors.get((best, t_ini), 0.0)
    with styled():
        figure, ax = plt.subplots()
        for estimator in errors.index.unique("estimator"):
            line, (color, marker) = errors[estimator], looks.get(estimator, (RED, "D"))
            ax.plot(line.index, line.to_numpy(), marker=marker, ms=4, color=color, label=estimator)
        ax.axhline(1, ls=":", color=GREY, label="hold the last value")
        if (best, t_ini) in errors.index:
            ax.plot(t_ini, chosen, "o", ms=13, mfc="none", color="black", label="suggested")
        else:
            ax.set_title(f"Suggested: {best}, t_ini={t_ini}. The log is too short to judge it.")
        label = "relative held-out RMSE" + ", one step ahead" * next_step
        ax.set(xscale="log", xlabel="past window t_ini (steps)", ylabel=label)
        ticks = [n for n in lengths if n == t_ini or not 0.85 < n / t_ini < 1.18]
        ax.set_xticks(ticks, map(str, ticks))
        ax.xaxis.set_minor_locator(NullLocator())
        ax.set_ylim(0, 1.08 * min(max([1, *errors]), max(3, chosen)))
        figure.legend(loc="outside upper center", ncols=3)
    return figure
