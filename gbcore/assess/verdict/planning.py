"""Make a plan with calibrated margins, and say what was assumed for it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ... import checks
from ...control import SPC, Limits
from ...display import brief
from ...errors import DataError
from .case import CARE, Finding, by_step
from .fit import Fit
from .goal import Goal
from .held_out import HeldOut

_ROUNDS = 4  # of planning, after which the margins no longer move
_TOLERATED = 0.05  # the share of a margin that the last round may leave unmet
_BEYOND = 0.25  # of the logged range; further outside it, a linear fit is a guess
_DEFAULTS = {
    "y_ref": "the median in the log",
    "u_ref": "the mean in the log",
    "u_min": "the lowest in the log",
    "u_max": "the highest in the log",
    "forecast": "held at the last measured value; the band includes the error of that",
}


class Planned:
    """A plan from the last complete past window of the last log.

    Attributes
    ----------
    past : DataFrame
        The rows before the plan.
    start : tuple
        Their u_ini, y_ini and v_ini.
    values : dict
        Those of `Goal.values`, with the forecast.
    u, y, width : ndarray
        The planned inputs and outputs, and the distance from those to the edge of their band.
    margin : ndarray, shape (t_f, p)
        The calibrated margin for the risk, on inputs like the logged ones.
    """

    def __init__(self, fit: Fit, goal: Goal) -> None:
        self.fit = fit
        self.goal = goal
        case = fit.case
        t_ini = fit.predictor.t_ini
        complete = case.runs[-1].notna().all(axis=1)
        whole = np.flatnonzero(complete.rolling(t_ini).sum() == t_ini)
        if not len(whole):
            raise DataError(f"the last file has no {t_ini} complete rows in a row to start a plan")
        self.past = case.runs[-1].iloc[: whole[-1] + 1]
        window = self.past.tail(t_ini)
        for part in goal.forecast.values() if isinstance(goal.forecast, dict) else [goal.forecast]:
            # One row holds for all steps, or gives them by lead. More must follow the log.
            if isinstance(getattr(part, "index", None), pd.DatetimeIndex) and len(part) > 1:
                before = {"the log": (window.tail(1), ())}
                checks.require_in_step(before, {"forecast": (part, ())}, case.sample_time)
        u_ini = window[case.inputs].to_numpy()
        y_ini = window[case.outputs].to_numpy()
        v_ini: Any = window[case.disturbances].to_numpy() if case.disturbances else None
        self.start = u_ini, y_ini, v_ini
        self.values = values = goal.values(case)
        held = fit.held
        not_given = np.isnan(values["forecast"])
        if not_given.any():
            values["forecast"] = np.where(not_given, v_ini[-1], values["forecast"])
            held = HeldOut(case, fit.law, hold_forecast=True)
        self._solve(held)

    def _solve(self, held: HeldOut) -> None:
        """Find the inputs, with margins and a band that these held-out errors calibrate."""
        case = self.fit.case
        law = self.fit.law
        goal = self.goal
        values = self.values
        u_ini, y_ini, v_ini = self.start
        v = v_ini, values["forecast"] if case.disturbances else None
        references = np.nan_to_num(values["y_ref"]), values["u_ref"]
        Q, R = (1 / case.table[names].var().to_numpy() for names in (case.outputs, case.inputs))
        cost = {"R": goal.effort * R}
        if goal.banded.all():  # Without a set point, the inputs move as little as they can.
            cost = {"R": 0.0, "S": R}
        w = np.empty(law.layout.free)
        law.layout.fill(w, u_ini, y_ini, *v)
        factors = held.factors(goal.risk, sides=1)
        spread = law.std
        u_range = values["u_min"], values["u_max"]
        low = values["y_min"]
        high = values["y_max"]
        moves = values["du_max"] if np.isfinite(values["du_max"]).any() else None
        # The fit's own error depends on the inputs, so the margins are found by planning again.
        for _ in range(_ROUNDS if goal.limited.any() else 1):
            margin = np.minimum(factors * spread, (high - low) / 2.000001)
            limits = Limits(*u_range, low + margin, high - margin, moves, soft=True)
            controller = SPC(self.fit.predictor, Q * ~goal.banded, limits=limits, **cost)
            plan = controller.plan(u_ini, y_ini, *references, *v)
            w[law.layout.known :] = plan.u.ravel()
            of_fit = law.fit_variance(w[None]).reshape(law.std.shape)
            spread = np.sqrt(law.std**2 + of_fit)
        self.u = plan.u
        self.y = plan.y
        self.width = held.factors() * spread
        self.margin = factors * (np.sqrt(held.variance.mean(axis=0)) if held.enough else spread)
        miss = np.maximum(plan.y - high, low - plan.y) + factors * spread
        self._miss = np.where(miss < _TOLERATED * factors * spread + 1e-5 * law.y_unit, 0, miss)

    def times(self) -> pd.Index:
        """Return the times, or the row numbers, of the plan's steps."""
        clock = self.past.index
        ahead = np.arange(1, len(self.u) + 1) * (self.fit.case.sample_time or 1)
        if clock.dtype.kind in "mM":
            return clock[-1] + pd.to_timedelta(ahead, "s").round("us")
        return pd.Index(np.round(clock[-1] + ahead, 9))

    def details(self) -> dict[str, dict[str, Any]]:
        """Return, for each channel, its band, reference, limits and forecast, if any."""
        case = self.fit.case
        values = self.values
        band = {"lower 95%": self.y - self.width, "upper 95%": self.y + self.width}
        aims = {"reference": values["y_ref"], "min": values["y_min"], "max": values["y_max"]}
        details = {}
        for names, parts in (
            (case.outputs, band | aims),
            (case.inputs, {"min": values["u_min"], "max": values["u_max"]}),
            (case.disturbances, {"forecast": values["forecast"]}),
        ):
            for k, name in enumerate(names):
                own = {key: x[:, k] for key, x in parts.items()}
                details[name] = {key: x for key, x in own.items() if np.isfinite(x).any()}
        return details

    def table(self) -> pd.DataFrame:
        """Return the plan with its times, its details and its units."""
        case = self.fit.case
        columns = [*zip(case.inputs + case.outputs, [*self.u.T, *self.y.T], strict=True)]
        if case.sample_time:
            columns.append(("time", self.times()))
            if case.time_unit and self.past.index.dtype.kind not in "mM":
                columns.append(("time unit", case.time_unit))
        for name, parts in self.details().items():
            unit = {"unit": case.units[name]} if name in case.units else {}
            columns += [(f"{name} {key}", part) for key, part in (parts | unit).items()]
        return by_step(columns, case.t_f)

    def findings(self) -> Iterator[Finding]:
        """Report set points and limits that are out of reach, and a plan that leaves the log."""
        case = self.fit.case
        yield from self._check_set_points()
        for name, miss in zip(case.outputs, self._miss.max(axis=0), strict=True):
            if miss:
                size = case.amount(name, miss)
                reason = f"The plan misses a limit on {name} or its margin, by up to {size}."
                yield Finding(CARE, reason, "Check the limits, and those on the inputs.")
        for name, planned in zip(case.inputs + case.outputs, [*self.u.T, *self.y.T], strict=True):
            low, high = case.table[name].min(), case.table[name].max()
            beyond = np.maximum(planned - high, low - planned)
            if beyond.max() > _BEYOND * (high - low):
                reason = f"The plan takes {name} to {case.amount(name, planned[beyond.argmax()])}"
                reason += f", but the log covers only {brief(low)} to {case.amount(name, high)}."
                yield Finding(CARE, reason, "Go there in small steps, and log them.")
        if skipped := len(case.runs[-1]) - len(self.past):
            last = self.past.index[-1]
            end = f"{last:.12g}" if isinstance(last, float) else last
            reason = f"Values are missing or suspect, so the plan starts {skipped} rows earlier"
            yield Finding(CARE, f"{reason}, after {end}.", "Plan again with complete rows.")

    def _check_set_points(self) -> Iterator[Finding]:
        """Report a set point beyond an output's limits, or beyond what the inputs can hold."""
        case = self.fit.case
        equation = self.fit.state.equation
        last = {name: x[-1] for name, x in self.values.items()}
        sums = equation.terms.sum(axis=0)
        B, E, A = np.hsplit(sums, [len(case.inputs), -len(case.outputs)])
        usual = case.table[case.disturbances].mean().to_numpy(float)
        constant = equation.theta[:, 0] + E @ usual
        # A tiny leak gives an integrator a steady state too, which is huge unless it is in balance.
        leak = (1 + 1e-9) * np.eye(len(A)) - A
        steady = np.linalg.solve(leak, np.c_[constant, B])
        gains = steady[:, 1:]
        with np.errstate(invalid="ignore"):  # An infinite limit on an idle input gives NaN.
            ends = np.sort([gains * last["u_min"], gains * last["u_max"]], axis=0)
            within_reach = steady[:, 0] + ends.sum(axis=2)
        wanted = self.goal.given["y_ref"][-1]
        for limits, (low, high) in (
            ("its own limits", (last["y_min"], last["y_max"])),
            ("what the fit can hold within the limits on the inputs", within_reach),
        ):
            for i in np.flatnonzero((wanted < low) | (wanted > high)):
                name = case.outputs[i]
                end = case.amount(name, np.clip(wanted, low, high)[i])
                reason = f"The set point of {name} is beyond {limits}: {end}."
                yield Finding(CARE, reason, "Check the set point and the limits.")

    def assumptions(self) -> Iterator[str]:
        """Say where each reference, limit and forecast comes from, and what the plan weighs."""
        case = self.fit.case
        goal = self.goal
        for name, table in self.values.items():
            parts = []
            for k, channel in enumerate(case.channels(name)):
                x = table[:, k]
                left_out = np.isnan(goal.given[name][:, k]).all()
                source = _DEFAULTS.get(name) if left_out else "as given"
                if source and not np.isnan(x).all():
                    amount = case.amount(channel, x[0]) if all(x == x[0]) else "by step"
                    parts.append(f"{channel} {amount} ({source})")
            if parts:
                yield f"{name}: {'; '.join(parts)}."
        if goal.limited.any():
            yield f"Each output limit may be broken with a chance of {goal.risk:g} at each step."
        if not goal.banded.all():
            yield f"Over its variance, each error weighs 1, and each input effort={goal.effort:g}."
