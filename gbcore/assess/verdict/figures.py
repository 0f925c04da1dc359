"""Choose what each picture of a verdict shows, and write its caption."""

from collections.abc import Iterator
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from ...display import brief, with_unit
from ...plots.selection import plot_log
from ...plots.verdict import plot_experiment, plot_held_out, plot_plan, plot_responses
from .case import Case
from .fit import Fit
from .planning import Planned

# More files, channels of one role, step responses or rows would be slow to draw, and hard to read.
_MOST = 6
_MOST_PAIRS = 12
_MOST_ROWS = 300


class Picture:
    """A ``figure``, a ``caption`` that says what to notice in it, and an ``alt`` text."""

    def __init__(self, figure: Any, caption: str, alt: str) -> None:
        plt.close(figure)  # or a notebook would show all pictures at once
        self.figure = figure
        self.caption = caption
        self.alt = alt


def of_logs(case: Case, suspects: list) -> Iterator[tuple[str, Picture]]:
    """Draw each of the first files, with the first channels and those with suspect readings."""
    names = case.inputs[:_MOST] + case.disturbances[:_MOST] + case.outputs[:_MOST]
    names = list(dict.fromkeys(names + [each.channel for each in suspects[:_MOST]]))
    for k, marks in enumerate(case.marks(suspects)[:_MOST]):
        clock = _axis(case, case.runs[k].index)[0]
        run = case.runs[k][names].set_axis(clock)
        split = case.splits[k]
        run.attrs = {"units": case.units, "time_unit": case.time_unit}
        run.attrs["clock"] = case.sample_time
        caption = "The predictor is fitted on the rows that are not shaded."
        if marks.any():
            caption += f" The red dots mark suspect readings, {marks.sum()} in all."
        if len(names) < case.table.shape[1]:
            caption += f" The pictures show {_MOST} channels of each role."
        marked = pd.DataFrame(marks, columns=case.table.columns)
        figure = plot_log(run, split if split < len(run) else None, marked)
        alt = f"The inputs, disturbances and outputs of file {k + 1} against time."
        yield f"log_{k + 1}" if k else "log", Picture(figure, caption, alt)


def of_choice(choice: Any) -> Picture:
    """Draw the errors of several estimators on the verdict's held-out rows."""
    errors = choice.table["next_step" if choice.unstable else "relative_rmse"]
    ours = brief(errors[choice.estimator, choice.t_ini])
    caption = (
        f"The circle marks the fit in use. Its relative error is {ours}, and the lowest is "
        f"{brief(errors.min())}. The verdict keeps the one-step fit, whose gains have error bars."
    )
    alt = "The prediction error of several estimators against the length of the past window."
    return Picture(choice.plot(), caption, alt)


def of_held_out(fit: Fit) -> Picture:
    """Draw the latest held-out predictions that do not overlap."""
    case = fit.case
    held = fit.held
    steps = 1 if fit.law.unstable else case.t_f
    count = _MOST_ROWS // 3 if steps == 1 else max(_MOST_ROWS // steps, 3)
    latest_first = np.arange(len(held.rows))[::-steps]
    chosen = latest_first[:count][::-1]
    rows = (held.rows[chosen, None] + np.arange(steps)).ravel()
    clock, label = pd.Index(rows), "held-out row, counted through all files"
    if len(case.runs) == 1:
        clock, label = _axis(case, case.held_out(fit.predictor.t_ini)[0].index[rows])
    arrays = held.measured, held.errors, held.factors() * held.spread
    measured, errors, width = (x[chosen, :steps, :_MOST] for x in arrays)
    titles = [*map(case.title, case.outputs[:_MOST])]
    figure = plot_held_out(clock, label, titles, measured, measured - errors, width)
    caption = f"Each blue piece predicts {case.duration(steps)} of rows that the fit has not seen."
    caption += f" The band holds {100 * np.mean(np.abs(errors) <= width):.0f} % of those shown."
    return Picture(figure, caption, "Measured outputs as dots, and short predictions in a band.")


def of_gains(fit: Fit) -> Picture:
    """Draw the step responses, or the largest of them if there are many."""
    peaks = np.abs(fit.responses.mean).max(axis=0)
    sizes = peaks * fit.law.u_unit / fit.law.y_unit[:, None]
    drawn = np.sort(np.argsort(-sizes.ravel())[:_MOST_PAIRS])
    table = fit.gains.iloc[drawn]
    clear = fit.shown.ravel()[drawn]
    titles = []
    for sure, ((output, cause), unit) in zip(clear, table["unit"].items(), strict=True):
        unit = f"\n({unit})" if fit.case.units else ""
        titles.append(f"{cause} to {output}{unit}" + ("" if sure else "\nThis may be chance."))
    mean = fit.responses.mean.reshape(-1, sizes.size)[:, drawn]
    width = fit.width.reshape(-1, sizes.size)[:, drawn]
    ends = np.where(clear[:, None], table[["gain", "gain_low", "gain_high"]], np.nan)
    caption = f"These are the largest {len(drawn)} responses. " if len(drawn) < sizes.size else ""
    caption += "One input is raised by 1 and held there. Check the sign and the size of the result."
    caption += " The intervals cover the rival fits. A red bar marks where it settles, if known."
    alt = "Step responses over the horizon with their intervals, and gains with error bars."
    return Picture(plot_responses(titles, mean, width, ends), caption, alt)


def of_plan(planned: Planned) -> Picture:
    """Draw the plan after the rows that lead up to it."""
    case = planned.fit.case
    details = planned.details()
    names = case.outputs[:_MOST] + case.inputs[:_MOST]
    plans = [*planned.y.T[:_MOST], *planned.u.T[:_MOST]]
    parts = [details[name] | {"plan": plan} for name, plan in zip(names, plans, strict=True)]
    past = planned.past[names].tail(max(2 * case.t_f, 12))
    clock, label = _axis(case, past.index.append(planned.times()))
    figure = plot_plan(clock, label, [*map(case.title, names)], past.to_numpy(), parts)
    caption = "The plan continues the log. The band holds if the plan is never corrected."
    return Picture(figure, caption, "The end of the log, and then the planned outputs and inputs.")


def of_rehearsal(case: Case, rehearsal: Any) -> Picture:
    """Draw the runs of the loop."""
    units = {name: case.units.get(name, "") for name in case.inputs + case.outputs}
    caption = f"A load arrives at step {rehearsal.y.shape[1] // 2}. {rehearsal.sentences[0]}"
    return Picture(rehearsal.plot(units=units), caption, "Fans of many simulated runs of the loop.")


def of_experiment(case: Case, signals: np.ndarray) -> Picture:
    """Draw the proposed test signals."""
    figure = plot_experiment([*map(case.title, case.inputs[:_MOST])], signals[:, :_MOST])
    caption = "The proposed experiment. Each input switches at random between two values."
    return Picture(figure, caption, "A random signal with two levels for each input.")


def _axis(case: Case, clock: pd.Index) -> tuple[pd.Index, str]:
    """Return times that Matplotlib can draw, and the label of their axis."""
    label = with_unit("time", case.time_unit) if case.sample_time else "row"
    return clock.total_seconds() if clock.dtype.kind == "m" else clock, label
