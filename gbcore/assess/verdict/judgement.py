"""Run the checks on a user's logs, and put their findings together into one answer."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import pandas as pd

from ... import checks
from ...errors import DataError, DataWarning
from ...onestep.estimator import OneStep
from ...predict.fitting import fit
from ...solvers.threads import one_thread
from ..suggestion import Suggestion, suggest
from .band import HeldOut, check_held_out
from .case import CARE, UNUSABLE, USABLE, Case, Finding
from .effects import EXPERIMENT, check_dither, check_effects, check_schedule, gain_table
from .planning import Goal, make_plan
from .proposal import propose
from .readings import check_readings
from .regressions import fit_whole, past_limit
from .report import Verdict
from .timing import settle_timing
from .variation import check_variation


def judge(
    logs: pd.DataFrame | Sequence[pd.DataFrame],
    inputs: Any,
    outputs: Any,
    disturbances: Any = None,
    *,
    t_f: int = 12,
    t_ini: int | Iterable[int] | None = None,
    feedthrough: bool | None = None,
    holdout: float = 0.25,
    risk: float = 0.1,
    effort: float = 0.1,
    force: bool = False,
    seed: int = 0,
    units: Mapping[str, str] | None = None,
    y_ref: Any = None,
    u_ref: Any = None,
    u_min: Any = None,
    u_max: Any = None,
    du_max: Any = None,
    y_min: Any = None,
    y_max: Any = None,
    forecast: Any = None,
) -> Verdict:
    """Fit a predictor to logs, check it, and make either a plan or the next experiment.

    Parameters
    ----------
    logs : DataFrame or list of them
        From `read_log`, one for each experiment. The plan continues the last.
    inputs, outputs, disturbances
        Columns, named as for `gbcore.logs.select`.
    t_f, t_ini, feedthrough
        As in `suggest`.
    holdout : float in (0, 1)
        The share at the end of each log that validates the predictor and calibrates its band.
    risk : float in (0, 0.5]
        The chance with which an output may break a limit at one step.
    effort : float
        The weight on inputs against that on outputs, each divided by its variance in the logs.
    force : bool
        Make a plan even if the logs are not usable, provided that a predictor can be fitted.
    seed : int
        Seeds the signal of the proposed experiment.
    units : dict, optional
        The units of columns, by name, where the file gives none.
    y_ref, u_ref, u_min, u_max, du_max, y_min, y_max, forecast : array_like or dict, optional
        A number, one for each channel, one row for each step, or a dict by name. By default the
        references and the input limits come from the logs, and the disturbances are held.

    Returns
    -------
    Verdict

    Raises
    ------
    DataError
        For a wrong argument. Logs that support no predictor are no error: they are not usable.
    InfeasibleError
        If ``du_max`` keeps the first input from reaching its limits.
    """
    logs = [logs] if isinstance(logs, pd.DataFrame) else list(logs)
    case = Case.of(logs, (inputs, disturbances, outputs), t_f, holdout, units)
    given = {"y_ref": y_ref, "u_ref": u_ref, "u_min": u_min, "u_max": u_max, "du_max": du_max}
    given |= {"y_min": y_min, "y_max": y_max, "forecast": forecast}
    goal, force = Goal.of(case, given, effort, risk), checks.flag("force", force)
    if feedthrough is not None:
        feedthrough = checks.flag("feedthrough", feedthrough)
    lengths = None
    if t_ini is not None and not (isinstance(t_ini, str) and t_ini == "auto"):
        listed = t_ini if isinstance(t_ini, Iterable) and not isinstance(t_ini, str) else [t_ini]
        lengths = [checks.integer("t_ini", length, 1) for length in listed]
        if not lengths:
            raise DataError("t_ini must hold at least one length to try")
    replace(case.log.layout, t_ini=min(lengths or [1]))  # refuses files and sizes that do not fit

    with warnings.catch_warnings(), one_thread():
        warnings.simplefilter("ignore", DataWarning)  # The findings say it in their own words.
        verdict = _examine(case, lengths, feedthrough)
        closed_loop = bool(verdict.choice and verdict.choice.closed_loop)
        findings = [*check_readings(case, logs, closed_loop)]
        if all(each.topic != "wild" for each in findings):  # else the fit says nothing
            findings += verdict._findings
        verdict = replace(verdict, _findings=findings)
        if verdict._held and (force or verdict.answer != UNUSABLE):
            planned = make_plan(case, goal, verdict._held)
            verdict = replace(verdict, _planned=planned, _findings=findings + planned.findings)
    if verdict.answer == UNUSABLE:
        topics = {each.topic for each in findings if each.answer == UNUSABLE}
        unstable = verdict.predictor is not None and verdict.predictor.law.unstable
        verdict = replace(verdict, _proposal=propose(case, goal, topics, unstable, seed))
    return verdict


def _examine(case: Case, t_ini: list[int] | None, feedthrough: bool | None) -> Verdict:
    """Choose and fit a predictor, and run each check on it."""
    signals, rows = case.signals(case.fitted), ""
    try:
        feedthrough, timing = settle_timing(case, feedthrough)
        if t_ini is None and past_limit(case):
            t_ini = [fit_whole(case, feedthrough).lags.t_ini]
        rows = " without the held-out rows"
        choice = suggest(
            **signals, t_f=case.t_f, t_ini=t_ini, feedthrough=feedthrough, estimator="one-step"
        )
        predictor = fit(**signals, **choice.arguments)
    except DataError as error:
        reason = f"No predictor can be fitted{rows}: {str(error).rstrip('.')}."
        advice = f"{EXPERIMENT} Or lower holdout." if rows else EXPERIMENT
        return Verdict(case, [Finding(UNUSABLE, reason, advice)])

    state, held = cast(OneStep, predictor.estimator), HeldOut.of(case, predictor)
    findings = [timing] if timing else []
    if not (timing and timing.answer == UNUSABLE):  # else the fit may be the wrong one of two
        effects = [*check_dither(case, state)]
        effects = effects or [*check_schedule(case, state), *check_effects(case, state)]
        changes = [*check_variation(case, state)]
        if any(each.answer == UNUSABLE for each in changes):  # Opposite gains cancel in one fit.
            effects = [each for each in effects if each.topic != "no effect"]
        elif any(each.topic == "no effect" for each in effects):  # What follows presumes an effect.
            effects, changes = [each for each in effects if each.topic == "no effect"], []
        findings += [*effects, *changes, *check_held_out(case, held, choice.closed_loop)]
        findings += _check_choice(choice, state, findings)
    return Verdict(case, findings, choice, predictor, gain_table(case, predictor), held)


def _check_choice(choice: Suggestion, state: OneStep, known: list[Finding]) -> Iterator[Finding]:
    """Pass on what `suggest` found, unless a graver finding says it already."""
    topics = {each.topic for each in known}
    if choice.too_short and not topics & {"no effect", "rough"}:
        reason = f"The log settles the predictor only roughly: {choice.too_short}."
        yield Finding(CARE, reason, "Log more, or with larger changes of the inputs.")
    if (late := state.late()) and not topics & {"horizon", "no effect"}:
        reason, _, advice = late.rpartition(". ")
        yield Finding(CARE, f"The horizon is short: {reason}.", f"{advice}.")
    if choice.unstable:
        reason = "The fitted plant is unstable, so errors grow quickly over the horizon."
        yield Finding(CARE, reason, "Never apply more of a plan than its first input.")
    if choice.closed_loop:
        reason = (
            "The inputs seem to react to the outputs. The fit allows for that, provided that the "
            "controller does not act several times within one row."
        )
        yield Finding(USABLE, reason)
