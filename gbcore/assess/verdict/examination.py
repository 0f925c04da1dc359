"""Fit a predictor to a user's logs, and run all checks on it."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from ...errors import DataError
from ...predict.causality.dither import require_dither
from ...predict.causality.feedback import find_feedback
from ...threads import one_thread
from ..holdout import compare, name_of
from ..readings import find_suspects
from ..suggestion import Suggestion, suggest
from ..trust import too_short
from .case import ANSWERS, CARE, EXPERIMENT, UNUSABLE, USABLE, Case, Finding
from .effects import check_effects, check_schedule
from .fit import Fit
from .held_out import check_band, check_errors
from .hindsight import check_hindsight
from .horizon import Need, needed_horizon
from .parts import Parts
from .responses import fit_log
from .rivals import check_slow_parts, check_suspects, check_timing

STAGES = 3  # for a progress bar: the fit, its rivals on the whole log, and all other checks
_OFTEN_HELD = 0.3  # of the rows; more held readings than this slow the fitted response down
_COMPRESSED = 1 / 3  # of the rows; with more on straight lines, the others are no fair sample


class Examination:
    """The findings on logs, and the fit behind them, which is None if the logs support none.

    ``logged`` has the suspect readings, and ``case`` has not. ``lengths`` and ``stated`` are the
    user's ``t_ini`` and ``feedthrough``.
    """

    def __init__(self, logged: Case, lengths: list[int] | None, stated: bool | None) -> None:
        self.logged = logged
        self._lengths = lengths
        self._stated = stated
        self.suspects = find_suspects(logged.log, **logged.signals(logged.runs))[0]
        most = _COMPRESSED * logged.table.count()
        lines = [s for s in self.suspects if s.kind == "lines" and len(s.rows) > most[s.channel]]
        self.case = logged if lines else logged.without(self.suspects)
        reason = "The lines begin to move before their cause, which falsifies the gains."
        advice = "Export the readings without compression, or resample to the rate that they have."
        self.findings = [Finding(UNUSABLE, f"{each}. {reason}", advice) for each in lines]
        self.fit: Fit | None = None

    @property
    def answer(self) -> str:
        """The answer of the worst finding."""
        return max([USABLE, *(each.answer for each in self.findings)], key=ANSWERS.index)

    def run(self, logs: list, free_horizon: bool, banded: bool, advance: Callable) -> None:
        """Fit the rows that are not held out, and check that fit. ``logs`` are the user's own."""
        findings = self.findings
        compressed = bool(findings)
        try:
            fit = self._first_fit()
        except DataError as error:
            reason = f"No predictor can be fitted without the held-out rows: {error}."
            findings.append(Finding(UNUSABLE, reason, f"{EXPERIMENT} Or lower holdout."))
            findings += [Finding(CARE, f"{each}.") for each in self.suspects if not compressed]
            return
        need = needed_horizon(fit)
        if need and free_horizon:
            self.case = case = replace(self.case, t_f=need.within_reach(self.case))
            reason = f"The horizon is {case.duration(case.t_f)}: {need.because}."
            findings.append(Finding(USABLE, reason))
            state = fit_log(case.fitted_log, fit.state.feedthrough, fit.state.lags.t_ini)
            longer = Fit(case, state, fit.feedback)
            if need.slow:  # That is no fault of the log, and the first steps still tell its rivals.
                longer.steps = fit.steps
            need = None if need.slow else needed_horizon(longer)
            fit = longer
        self.fit = fit
        advance()
        if not compressed:
            falsified = [*check_hindsight(fit.case, fit.state, fit.closed_loop)]
            findings += falsified or check_timing(fit, self._stated)
            if self.suspects:
                findings.append(check_suspects(fit, self.suspects, self.logged))
        advance()
        if self.answer != UNUSABLE:  # else this may be the wrong fit
            findings += self._check_responses(fit, need)
            findings += check_slow_parts(fit, banded)
        findings += _check_log(fit, logs)

    def choice(self, fit: Fit) -> Suggestion:
        """Set the fit beside other estimators, on the same held-out rows as the verdict uses."""
        case = fit.case
        state = fit.state
        t_ini = fit.state.lags.t_ini
        runs = case.fitted() + case.held_out(t_ini)
        log = case.log_of([run for run in runs if len(run)])
        split = len(case.fitted_log.u)
        with one_thread():
            errors = compare(log, split, state, self._lengths or [t_ini], self._lengths)
            return Suggestion((name_of("one-step", state), t_ini), errors, state, log, fit.feedback)

    def _first_fit(self) -> Fit:
        """Fit the rows that are not held out. Those rows alone also choose among the lengths."""
        case = self.case
        lengths = self._lengths
        feedback = find_feedback(case.log, self._stated)
        direct = feedback.timing.feedthrough
        t_ini = lengths[0] if lengths else None
        if lengths and len(lengths) > 1:
            options = case.signals(case.fitted())
            options |= {"t_f": case.t_f, "feedthrough": direct}
            t_ini = suggest(t_ini=lengths, estimator="one-step", **options).t_ini
        state = fit_log(case.fitted_log, direct, t_ini)
        require_dither(case.fitted_log, self._stated)
        return Fit(case, state, feedback)

    def _check_responses(self, fit: Fit, need: Need | None) -> Iterator[Finding]:
        """Check the effects of the inputs, in the whole log, in its parts and on held-out rows."""
        parts = Parts(fit)
        differences = [*parts.check()]
        parts.cover_biases(self.suspects)
        effects = [*check_schedule(fit), *check_effects(fit, bool(need and need.unseen))]
        absent = [each for each in effects if each.topic == "no effect"]
        if any(each.answer == UNUSABLE for each in differences):
            # Opposite gains cancel in one fit, which then shows no effect.
            yield from [each for each in effects if each not in absent] + differences
        else:  # All other findings presume an effect.
            yield from absent or effects + differences
            if need and not absent:
                yield need.finding(fit.case)
        if fit.held.enough:
            yield from check_errors(fit.case, fit.held, fit.closed_loop)
            yield from check_band(fit.case, fit.held)
        else:
            reason = f"{len(fit.held.rows)} held-out predictions are too few to check the fit."
            yield Finding(CARE, reason, "Log more, or shorten t_f.")


def _check_log(fit: Fit, logs: list) -> Iterator[Finding]:
    """Report a short log, an unstable plant, and values that the reader had to hold or average."""
    case = fit.case
    rows = len(case.table)
    if missing := case.table.isna().any(axis=1).sum():
        yield Finding(USABLE, f"{missing} of {rows} rows lack a value and are left out.")
    if short := too_short(fit.state, case.log):
        reason = f"The log settles the predictor only roughly: {short}."
        yield Finding(CARE, reason, "Log more, or with larger changes of the inputs.")
    if fit.law.unstable:
        reason = "The fitted plant is unstable, so errors grow quickly over the horizon."
        yield Finding(CARE, reason, "Never apply more of a plan than its first input.")
    for name in case.inputs + case.outputs:
        records = [log.attrs.get("filled", {}).get(name, {}) for log in logs]
        held = sum(record.get("held_rows", 0) for record in records)
        if name in case.outputs and held > _OFTEN_HELD * rows:
            reason = f"{name} was held in {held} of {rows} rows. The fit believes them."
            yield Finding(CARE, reason, f"Resample at the rate at which {name} was logged.")
        if fit.closed_loop and any("mean" in each.get("method", "") for each in records):
            reason = f"{name} is a mean over steps in which a controller may have acted often."
            yield Finding(CARE, reason, "Resample with a shorter step: the gains may be too small.")
