"""Find out whether each input has an effect that the log can show."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...checks import Array
from ...errors import DataError
from .case import CARE, EXPERIMENT, UNUSABLE, USABLE, Case, Finding
from .fit import Fit
from .responses import Z95, Responses, fit_log

_ROUGH = 0.4  # the half-width of a main effect's interval, over that effect, that calls for care
_FEW_CHANGES = 10  # of an input; so few can coincide with something that was not logged
_SETTLED = 0.05  # of a response; if no more is left after one row, the rows miss its dynamics
_DAYS = (24, 48, 96, 144, 288, 1440)  # rows in a day at the usual sample times
_SCHEDULED = 0.7  # the share of an input's variance that the time of day explains in a schedule
_SHORT_PAST = 4  # a longer past of the outputs could itself stand in for a daily pattern


def check_effects(fit: Fit, comes_later: bool) -> Iterator[Finding]:
    """Look for outputs that nothing moves, and for inputs that move nothing.

    If an effect ``comes_later`` than the horizon, the check of the horizon says so.
    """
    case = fit.case
    steps = fit.steps if fit.law.unstable else None
    responses = Responses(*(x[:steps] for x in fit.responses))
    shown = responses.clear.any(axis=0)
    peaks = np.abs(responses.mean).max(axis=0)
    ranges = np.ptp(case.table[case.inputs].dropna().to_numpy(), axis=0)
    reach = (peaks * shown) @ ranges
    for name in [] if comes_later else np.array(case.outputs)[~shown.any(axis=1)]:
        reason = f"The log shows no clear effect of {' or '.join(case.inputs)} on {name}."
        causes = "Either there is none, or the input moved too little, or only as it was told to."
        advice = f"Check that the columns are the right ones. {EXPERIMENT}"
        yield Finding(UNUSABLE, f"{reason} {causes}", advice, "no effect")
    for i, j in [] if fit.law.unstable else responses.main_effects(fit.law.u_unit):
        name = case.outputs[i]
        mean = responses.mean[:, i, j]
        if len(mean) > 2 and np.ptp(mean[1:]) < _SETTLED * peaks[i, j]:
            reason = f"{name} settles within one row, so the log is sampled too slowly."
            yield Finding(USABLE, f"{reason} To control faster, log 5 times as often.")
        share = Z95 * responses.error[np.abs(mean).argmax(), i, j] / peaks[i, j]
        if reach[i] < fit.law.std[-1, i] / 2:
            reason = f"Within the horizon, the logged inputs move {name} by less than its noise."
            yield Finding(CARE, reason, "Expect little, unless the inputs may move further.")
        elif share > _ROUGH:
            reason = f"The effect of {case.inputs[j]} on {name} is known only to ± {share:.0%}."
            yield Finding(CARE, reason, "Log more, or with larger changes of the inputs.")
    for j, name in enumerate(case.inputs if shown.any() else []):
        if not shown[:, j].any():
            advice = f"Do not rely on the plan for {name}: log it while it varies more."
            yield Finding(CARE, f"The log shows no clear effect of {name} on any output.", advice)
        elif case.changes[j] < _FEW_CHANGES:
            times = "once" if case.changes[j] == 1 else f"{case.changes[j]} times"
            reason = f"{name} changes only {times}, so any other event then counts as its effect."
            yield Finding(CARE, reason, f"Log more changes of {name}.")


def check_schedule(fit: Fit) -> Iterator[Finding]:
    """For an input that repeats each day, fit a rival with a smooth daily pattern of its own."""
    log = fit.case.log
    for j, name in enumerate(fit.case.inputs):
        first = fit.state.first_steps[0][:, j].min()
        phase = _daily_phase(fit.case, log.u[:, j])
        if np.isinf(first) or phase is None:
            continue
        angles = 2 * np.pi * np.outer(phase, [1, 2])
        waves = np.hstack([log.v, np.cos(angles), np.sin(angles)])
        layout = replace(log.layout, disturbances=tuple(map(str, range(waves.shape[1]))))
        t_ini = min(fit.state.lags.t_ini, int(first) + _SHORT_PAST)
        try:
            rival = fit_log(replace(log, layout=layout, v=waves), fit.state.feedthrough, t_ini)
            remains = Responses.of(rival, layout.t_f).clear[:, :, j].any()
        except DataError:
            remains = False
        if remains:
            reason = f"{name} repeats daily, so all else on that schedule counts as its effect."
            yield Finding(CARE, reason, f"Check the gain, or log {name} off its schedule.")
        else:
            reason = f"{name} follows the clock, and a daily pattern explains the outputs as well."
            yield Finding(UNUSABLE, f"{reason} That hides its effect.", EXPERIMENT, "no effect")


def _daily_phase(case: Case, u: Array) -> Array | None:
    """Return each row's time of day, in days, if that explains most of the input."""
    known = np.isfinite(u)
    dated = case.rows_a_day and len(case.table) == len(u)
    for period in [case.rows_a_day] if dated else _DAYS:
        phase = np.arange(len(u)) % period / period
        if dated:
            clocks = [run.index.tz_localize(None) for run in case.runs]
            phase = np.concatenate([(t - t.normalize()).total_seconds() for t in clocks]) / 86400
        slots = (phase[known] * min(period, 96) + 1e-6).astype(int)
        pattern = np.bincount(slots, u[known])[slots] / np.bincount(slots)[slots]
        rest = u[known] - pattern
        dof = len(rest) - slots.max() - 1
        allowed = (1 - _SCHEDULED) * u[known].var() * dof
        if 8 <= period <= len(rest) / 3 and rest @ rest < allowed:
            return phase
    return None
