"""Choose what each picture of a verdict shows, and write its caption."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...display import brief
from ...predict.predictor import Predictor
from ...tuning.rehearsal import Rehearsal
from ..readings import Suspect
from ..suggestion import Suggestion
from .band import BAND_RISK, HeldOut
from .case import Case
from .planning import Planned
from .proposal import Proposal
from .responses import Covered

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_FILES, _MOST_PAIRS, _MOST_ROWS = 6, 12, 300  # more would be too small to read


@dataclass(frozen=True)
class Picture:
    """A figure, what to notice in it, and what it shows."""

    figure: "Figure"
    caption: str
    alt: str


def of_logs(case: Case, suspects: list[Suspect]) -> Iterator[tuple[str, Picture]]:
    """Draw the columns in use, for each of the first files, and mark suspect readings."""
    from ...plots.selection import plot_log

    for k, (run, split) in enumerate(zip(case.runs[:_MOST_FILES], case.splits, strict=False)):
        run, shaded = run.copy(), split if split < len(run) else None
        clock = None if case.log.layout.sample_time is None else True
        run.attrs = {"units": case.units, "time_unit": case.time_unit, "clock": clock}
        which = f"File {k + 1} of {len(case.runs)}. " * (len(case.runs) > 1)
        caption = f"{which}The predictor is fitted on the rows that are not shaded."
        first, marks = sum(map(len, case.runs[:k])), pd.DataFrame(False, run.index, run.columns)
        for each in suspects:
            rows = each.rows[(first <= each.rows) & (each.rows < first + len(run))] - first
            marks.iloc[rows, marks.columns.get_loc(each.channel)] = True
        if count := marks.to_numpy().sum():
            caption += f" The red dots mark suspect readings, {count} in all."
        alt = "Each input, disturbance and output of the log against time."
        yield f"log_{k + 1}" if k else "log", Picture(plot_log(run, shaded, marks), caption, alt)


def of_choice(choice: Suggestion) -> Picture:
    """Draw the errors of several estimators on the verdict's held-out rows."""
    errors = choice.table["next_step" if choice.unstable else "relative_rmse"]
    ours, (best, t_ini) = errors[choice.estimator, choice.t_ini], errors.idxmin()
    caption = (
        f"The circle marks the predictor in use. Its error on the held-out rows is {brief(ours)} "
        f"times that of holding the last value{', one step ahead' * choice.unstable}."
    )
    if errors.min() < ours:
        caption += (
            f" The lowest is {brief(errors.min())} ({best}, t_ini={t_ini}). The verdict keeps to "
            "the one-step fit, because its checks need that fit's gains and error bars."
        )
    alt = "The prediction error of several estimators against the length of the past window."
    return Picture(choice.plot(), caption, alt)


def of_held_out(case: Case, held: HeldOut) -> Picture:
    """Draw the latest held-out predictions that do not overlap."""
    from ...plots.verdict import plot_held_out

    steps, parts = case.t_f, case.held_out(held.predictor.t_ini)
    if held.predictor.law.unstable:
        steps = 1
    chosen = [len(held.rows) - 1]
    while len(chosen) * steps < max(_MOST_ROWS // (1 + 2 * (steps == 1)), 3 * steps):
        earlier = int(np.searchsorted(held.rows, held.rows[chosen[0]] - steps, "right")) - 1
        if earlier < 0:
            break
        chosen.insert(0, earlier)
    rows = (held.rows[chosen][:, None] + np.arange(steps)).ravel()
    clock, label = pd.Index(rows), "held-out row, counted through all files"
    if len(parts) == 1:
        clock, label = _axis(case, parts[0].index[rows])
    width = held.factors(BAND_RISK) * held.spread
    arrays = [each[chosen, :steps] for each in (held.measured, held.predicted, width)]
    inside = np.mean(np.abs(arrays[0] - arrays[1]) <= arrays[2])
    titles = [case.title(name) for name in case.outputs]
    return Picture(
        plot_held_out(clock, label, titles, *arrays),
        f"Each blue piece is one prediction over {case.duration(steps)}, from the logged inputs"
        f"{' and disturbances' * bool(case.disturbances)}. The fit has not seen these rows. The "
        f"band is {'calibrated' if held.enough else 'not calibrated'}, and {100 * inside:.0f} % of "
        "the measurements shown lie inside it.",
        "Measured outputs as dots, and predictions of them as short curves inside a band.",
    )


def of_gains(case: Case, predictor: Predictor, responses: Covered, gains: pd.DataFrame) -> Picture:
    """Draw the step responses, or the largest of them if there are many."""
    from ...plots.verdict import plot_responses

    law = predictor.law
    sizes = np.abs(responses.mean).max(axis=0) * (law.u_unit / law.y_unit[:, None]).ravel()
    shown = np.sort(np.argsort(-sizes)[:_MOST_PAIRS])
    table = gains.iloc[shown]
    titles = [
        f"{cause} to {output}"
        + f"\n({unit})" * (cause in case.units or output in case.units)
        + "\nThis effect may be chance." * (not responses.shown[k])
        for k, ((output, cause), unit) in zip(shown, table["unit"].items(), strict=True)
    ]
    ends = table[["gain", "gain_low", "gain_high"]].to_numpy()
    ends = np.where(responses.shown[shown, None], ends, np.nan)
    return Picture(
        plot_responses(titles, responses.mean[:, shown], responses.width[:, shown], ends),
        "One input is raised by 1 and held there. Check the sign and the size of each response "
        "against what you know of the plant. The intervals also cover the rival fits. A red bar "
        "marks where a response settles, if the log shows that."
        + f" These are the {len(shown)} largest responses."
        * (len(shown) < len(gains)),
        "Step responses over the horizon with their intervals, and gains with error bars.",
    )


def of_plan(case: Case, planned: Planned) -> Picture:
    """Draw the plan after the rows that lead up to it."""
    from ...plots.verdict import plot_plan

    names, values = [*case.outputs, *case.inputs], planned.values
    past = planned.past.iloc[-max(2 * case.t_f, 12) :]
    outputs = {"plan": planned.y, "width": planned.width, "reference": values["y_ref"]}
    outputs |= {"min": values["y_min"], "max": values["y_max"]}
    inputs = {"plan": planned.u, "min": values["u_min"], "max": values["u_max"]}
    parts = [
        {key: part[:, k] for key, part in role.items()}
        for role in (outputs, inputs)
        for k in range(role["plan"].shape[1])
    ]
    clock, label = _axis(case, past.index.append(case.times_after(past.index)))
    return Picture(
        plot_plan(clock, label, [*map(case.title, names)], past[names].to_numpy(), parts),
        "The plan continues the log. The band shows where the outputs will lie if the whole plan "
        "is applied and never corrected.",
        "The last rows of the log, followed by the planned outputs with a band and the inputs.",
    )


def of_rehearsal(case: Case, rehearsal: Rehearsal) -> Picture:
    """Draw the runs of the tuned loop."""
    draws, steps, _ = rehearsal.y.shape
    units = {name: case.units.get(name, "") for name in (*case.inputs, *case.outputs)}
    return Picture(
        rehearsal.plot(units=units),
        f"The tuned loop on {draws} plants that the log allows. It first goes to the reference, "
        f"and a load arrives at step {steps // 2}. {rehearsal.sentences[0]}",
        "Fans of the outputs and inputs of many simulated runs of the loop, against the step.",
    )


def of_experiment(case: Case, proposal: Proposal) -> Picture:
    """Draw the proposed test signals."""
    from ...plots.verdict import plot_experiment

    return Picture(
        plot_experiment([*map(case.title, case.inputs)], proposal.signals),
        "The proposed experiment. Each input switches at random between two values.",
        "A random signal with two levels for each input, against the step.",
    )


def _axis(case: Case, clock: pd.Index) -> tuple[pd.Index, str]:
    """Return times that Matplotlib can draw, and the label of their axis."""
    if clock.dtype.kind == "m":
        return clock.total_seconds(), "time (s)"
    if case.log.layout.sample_time is None:
        return clock, "row"
    return clock, f"time ({case.time_unit})" if case.time_unit else "time"
