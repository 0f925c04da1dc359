"""Make a plan with calibrated margins, and say what was assumed for it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ... import checks
from ...checks import Array
from ...control import SPC, Limits
from ...control.limits import require_order
from ...display import brief
from ...errors import DataError
from ...logs import select
from .band import BAND_RISK, HeldOut, spread_of
from .case import CARE, Case, Finding

_ROUNDS = 4  # of planning, after which the margins no longer move
_TOLERATED = 0.05  # the share of a margin that the last round may leave unmet
_BEYOND = 0.25  # of the logged range; further outside it, a linear fit is a guess
_DEFAULTS = {
    "y_ref": "the median in the log",
    "u_ref": "the mean in the log",
    "u_min": "the lowest in the log",
    "u_max": "the highest in the log",
    "forecast": "held at the last measured value",
}


@dataclass(frozen=True)
class Goal:
    """References, limits and the forecast, each (t_f, channels), and the weights."""

    values: dict[str, Array]
    given: dict[str, Array]  # the same, with NaN where the user gave nothing
    effort: float
    risk: float
    forecast: Any  # as it was given, with its clock

    @classmethod
    def of(cls, case: Case, given: Mapping[str, Any], effort: float, risk: float) -> "Goal":
        """Fill in what the user left out. The forecast is left to the plan."""
        u, y = case.table[case.inputs], case.table[case.outputs]
        defaults = {"y_ref": y.median(), "u_ref": u.mean(), "u_min": u.min(), "u_max": u.max()}
        defaults |= {"du_max": np.inf, "y_min": -np.inf, "y_max": np.inf, "forecast": np.nan}
        roles = {"y": case.outputs, "u": case.inputs, "d": case.inputs, "f": case.disturbances}
        checks.require_room(2 * len(defaults) * case.t_f * case.table.shape[1], t_f=case.t_f)
        stated, values = {}, {}
        for name, default in defaults.items():
            channels, value = roles[name[0]], given.get(name)
            stated[name] = np.full((case.t_f, len(channels)), np.nan)
            if value is not None and not channels:
                raise DataError("forecast was given, but no disturbances")
            if isinstance(value, Mapping):  # names are matched as loosely as those of the columns
                columns = case.runs[0][channels]
                value = {select(columns, [key]).columns[0]: part for key, part in value.items()}
            if name == "forecast" and value is not None:
                step = case.log.layout.sample_time
                value = checks.by_lead(name, value, case.t_f, channels, step)
            if value is not None:
                flat = checks.schedule(name, value, case.t_f, channels, np.nan)
                stated[name] = flat.reshape(case.t_f, -1)
            values[name] = np.where(np.isnan(stated[name]), np.asarray(default), stated[name])
        # A limit that was given outranks one that is taken from the log.
        low, high = values["u_min"], values["u_max"]
        values["u_min"] = np.where(np.isnan(stated["u_min"]), np.minimum(low, high), low)
        values["u_max"] = np.where(np.isnan(stated["u_max"]), np.maximum(low, high), high)
        for signal in "uy":
            require_order(signal, values[f"{signal}_min"], values[f"{signal}_max"])
        effort = checks.number("effort", effort, ends="[)")
        risk = checks.number("risk", risk, 0, 0.5, "(]")
        return cls(values, stated, effort, risk, given.get("forecast"))


@dataclass(frozen=True)
class Planned:
    """A plan as a table and as arrays, and its conditions."""

    table: pd.DataFrame
    u: Array  # (t_f, m)
    y: Array  # (t_f, p)
    width: Array  # (t_f, p), from the middle of the band to its edge
    values: dict[str, Array]  # as in `Goal`, with the forecast
    past: pd.DataFrame  # the rows before the plan
    assumptions: list[str]
    findings: list[Finding]


def make_plan(case: Case, goal: Goal, held: HeldOut) -> Planned:
    """Plan from the last complete past window of the last log."""
    predictor = held.predictor
    run, t_ini = case.runs[-1], predictor.t_ini
    whole = np.flatnonzero(run.notna().all(axis=1).rolling(t_ini).sum() == t_ini)
    if not len(whole):
        raise DataError(
            f"the last file has no {t_ini} complete rows in a row for a plan to start from; "
            "name another file last, or pass a shorter t_ini="
        )
    now = int(whole[-1]) + 1
    past = run.iloc[now - t_ini : now]
    _require_forecast_after(past, goal.forecast, predictor.law.layout.sample_time)
    u_ini, y_ini, v_ini = (
        past[k].to_numpy() for k in (case.inputs, case.outputs, case.disturbances)
    )
    values = dict(goal.values)
    values["forecast"] = np.where(np.isnan(values["forecast"]), v_ini[-1], values["forecast"])
    if np.isnan(goal.given["forecast"]).any():
        held = HeldOut.of(case, predictor, hold_forecast=True)
    v = (v_ini, values["forecast"]) if case.disturbances else (None, None)

    Q, R = 1 / case.table[case.outputs].var(), goal.effort / case.table[case.inputs].var()
    layout, factors = predictor.law.layout, held.factors(goal.risk, sides=1)
    w = np.empty(layout.free)
    layout.fill(w, u_ini, y_ini, *v)
    spread = predictor.law.std
    limited = np.isfinite([values["y_min"], values["y_max"]]).any()
    # The fit's own error depends on the inputs, so the margins are found by planning again.
    for _ in range(_ROUNDS if limited else 1):
        margin = np.minimum(factors * spread, (values["y_max"] - values["y_min"]) / 2.000001)
        ends = (
            values["u_min"],
            values["u_max"],
            values["y_min"] + margin,
            values["y_max"] - margin,
        )
        moves = values["du_max"] if np.isfinite(values["du_max"]).any() else None
        controller = SPC(predictor, Q.to_numpy(), R.to_numpy(), Limits(*ends, moves, soft=True))
        plan = controller.plan(u_ini, y_ini, values["y_ref"], values["u_ref"], *v)
        w[layout.known :] = plan.u.ravel()
        spread = spread_of(predictor, w[None])[0]
    margin, width = factors * spread, held.factors(BAND_RISK) * spread
    miss = np.maximum(plan.y + margin - values["y_max"], values["y_min"] - plan.y + margin)

    miss[miss < _TOLERATED * margin + 1e-5 * predictor.law.y_unit] = 0.0
    findings = _doubts(case, plan.u, plan.y, miss)
    if now < len(run):
        reason = (
            f"The end of the log has missing or suspect values, so the plan starts "
            f"{len(run) - now} rows earlier, after {run.index[now - 1]}."
        )
        findings.append(Finding(CARE, reason, "Plan again once the latest rows are complete."))
    table = _table(case, run.index[:now], plan.u, plan.y, width, values)
    assumed = _assumptions(case, goal, values)
    return Planned(table, plan.u, plan.y, width, values, run.iloc[:now], assumed, findings)


def _require_forecast_after(past: pd.DataFrame, forecast: Any, step: float | None) -> None:
    """Refuse a forecast whose dates do not begin at the plan's first step."""
    for part in forecast.values() if isinstance(forecast, Mapping) else [forecast]:
        if isinstance(getattr(part, "index", None), pd.DatetimeIndex) and len(part) > 1:
            ahead, before = (
                checks.shared_clock(x) for x in ({"forecast": part}, {"the log": past})
            )
            if ahead and before:
                ahead.require_after(before, step)


def _doubts(case: Case, u: Array, y: Array, miss: Array) -> list[Finding]:
    """Report missed limits, and a plan that goes where the log never went."""
    findings = []
    for name, by in zip(case.outputs, miss.T, strict=True):
        if by.any():
            reason = (
                f"The plan misses a limit on {name}, safety margin included, at "
                f"{np.count_nonzero(by)} of {len(by)} steps, by up to "
                f"{case.amount(name, by.max())}."
            )
            findings.append(Finding(CARE, reason, "Check the limits, and those on the inputs."))
    for name, planned in zip([*case.inputs, *case.outputs], np.hstack([u, y]).T, strict=True):
        low, high = case.table[name].min(), case.table[name].max()
        beyond = np.maximum(planned - high, low - planned)
        if beyond.max() > _BEYOND * (high - low):
            reason = (
                f"The plan takes {name} to {case.amount(name, planned[beyond.argmax()])}, but the "
                f"log covers only {brief(low)} to {case.amount(name, high)}."
            )
            findings.append(Finding(CARE, reason, "Go there in small steps, and log them."))
    return findings


def _assumptions(case: Case, goal: Goal, values: dict[str, Array]) -> list[str]:
    lines = []
    roles = {"y": case.outputs, "u": case.inputs, "d": case.inputs, "f": case.disturbances}
    for name, table in values.items():
        parts = []
        for channel, column, given in zip(roles[name[0]], table.T, goal.given[name].T, strict=True):
            source = _DEFAULTS.get(name) if np.isnan(given).all() else "as given"
            if source:
                amount = case.amount(channel, column[0]) if all(column == column[0]) else "by step"
                parts.append(f"{channel} {amount} ({source})")
        if parts:
            lines.append(f"{name}: {'; '.join(parts)}.")
    if case.disturbances:
        counted = np.isnan(goal.given["forecast"]).any()
        lines.append(
            "The band includes the error of holding the forecast."
            if counted
            else "The band takes your forecast as exact."
        )
    if np.isfinite([values["y_min"], values["y_max"]]).any():
        lines.append(
            f"Each output limit may be broken with a chance of {goal.risk:g} at each step."
        )
    else:
        lines.append("The outputs have no limits.")
    lines.append(
        f"Weights: 1 on each output and effort={goal.effort:g} on each input, each divided by "
        "that signal's variance in the log."
    )
    return lines


def _table(
    case: Case, clock: pd.Index, u: Array, y: Array, width: Array, values: dict[str, Array]
) -> pd.DataFrame:
    """Return the plan with its times, its band, its limits and its units."""
    columns: list[tuple[str, Any]] = [
        *zip([*case.inputs, *case.outputs], np.hstack([u, y]).T, strict=True)
    ]
    if case.log.layout.sample_time is not None:
        columns.append(("time", case.times_after(clock)))
        if case.time_unit and clock.dtype.kind not in "mM":
            columns.append(("time unit", case.time_unit))
    details = {"lower 95%": y - width, "upper 95%": y + width, "reference": values["y_ref"]}
    for names, parts in (
        (case.outputs, details | {"min": values["y_min"], "max": values["y_max"]}),
        (case.inputs, {"min": values["u_min"], "max": values["u_max"]}),
        (case.disturbances, {"forecast": values["forecast"]}),
    ):
        for k, name in enumerate(names):
            kept = {key: part[:, k] for key, part in parts.items() if np.isfinite(part[:, k]).any()}
            columns += [(f"{name} {key}", part) for key, part in kept.items()]
            columns += [(f"{name} unit", case.units.get(name))] * (name in case.units)
    index = pd.RangeIndex(case.t_f, name="step")
    return pd.concat([pd.Series(part, index, name=name) for name, part in columns], axis=1)
