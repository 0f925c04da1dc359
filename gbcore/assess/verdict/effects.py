"""Find out whether each input has an effect that the log can show, and how large it is."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...checks import Array
from ...onestep.estimator import OneStep
from ...onestep.lags import Lags
from ...predict.predictor import Predictor
from .case import CARE, UNUSABLE, USABLE, Case, Finding
from .regressions import Responses, partial_regression, steps_that_matter, unexplained, windows_of

EXPERIMENT = "Run the proposed experiment, and judge its log."
_DAYS = (24, 48, 96, 144, 288, 1440)  # rows in a day at the usual sample times


def gain_table(case: Case, predictor: Predictor) -> pd.DataFrame:
    """Return `Predictor.gains`, with the response at the end of the horizon and the unit."""
    gains = predictor.gains()
    mean, width = (each[-1].ravel() for each in predictor.law.step_responses(0.05))
    ends = {"response": mean, "response_low": mean - width, "response_high": mean + width}
    return gains.assign(**ends, unit=[case.per(*pair) for pair in gains.index])


def check_effects(case: Case, state: OneStep) -> Iterator[Finding]:
    """Look for outputs that nothing moves, and for inputs that move nothing."""
    first, law = state.first_steps[0], state.estimate()
    shown = np.isfinite(first)
    responses = Responses.of(state.equation, steps_that_matter(state))
    reach = np.abs(responses.mean).max(axis=0)
    reach = (reach * shown) @ np.ptp(case.table[case.inputs].dropna().to_numpy(), axis=0)
    for i, name in enumerate(case.outputs):
        if not shown[i].any():
            causes = " or ".join(case.inputs)
            others = f" Or leave {name} out of outputs." * bool(shown.any())
            yield Finding(
                UNUSABLE,
                f"The log shows no effect of {causes} on {name}. Either there is none, or the "
                "input moved too little, or only as a controller told it to.",
                f"Check that the columns are the right ones. {EXPERIMENT}{others}",
                "no effect",
            )
        elif first[i].min() >= case.t_f:
            yield Finding(
                UNUSABLE,
                f"{name} first responds after {case.duration(int(first[i].min()))}, which is "
                f"beyond the horizon t_f={case.t_f}, so no plan can move it.",
                f"Run again with t_f={int(1.5 * first[i].min()) + 5} or more.",
                "horizon",
            )
        elif reach[i] < 0.5 * law.std[-1, i] and not law.unstable:
            yield Finding(
                CARE,
                f"Over their whole logged range the inputs move {name} by "
                f"{case.amount(name, reach[i])} within the horizon, which is less than the noise.",
                "Expect little from control, unless the inputs may move further or t_f is longer.",
            )
        elif not law.unstable:
            j = int(np.argmax(np.abs(responses.mean[:, i]).max(axis=0) * shown[i] * law.u_unit))
            k = int(np.argmax(np.abs(responses.mean[:, i, j])))
            if (share := 1.96 * responses.error[k, i, j] / abs(responses.mean[k, i, j])) > 0.4:
                yield Finding(
                    CARE,
                    f"The effect of {case.inputs[j]} on {name} is known only to within "
                    f"± {100 * share:.0f} %.",
                    "Log more, or with larger changes of the inputs.",
                    "rough",
                )
    for j, name in enumerate(case.inputs):
        changes = sum(int((run[name].dropna().diff().abs() > 0).sum()) for run in case.runs)
        if shown.any() and not shown[:, j].any():
            yield Finding(
                CARE,
                f"The log shows no effect of {name} on any output.",
                f"Do not rely on the plan for {name}: log it while it varies more.",
            )
        elif shown.any() and changes < 10:
            yield Finding(
                CARE,
                f"{name} changes only {changes} time{'s' * (changes != 1)}, so anything else that "
                "happened at the same time is taken for its effect.",
                f"Log more changes of {name}.",
            )
    if shown.any(axis=1).all():
        yield Finding(USABLE, "The log shows a clear effect of the inputs on each output.")


def check_dither(case: Case, state: OneStep) -> Iterator[Finding]:
    """Look for an input that a linear controller determines, but for rounding.

    A fit then finds any mixture of the plant and the inverse of the controller equally good.
    """
    lags = Lags(4, state.lags.m, state.lags.n_v, state.lags.p)
    windows = windows_of(case, lags.t_ini)[0]
    readings = lags.is_output & (lags.lag >= int(state.feedthrough))
    if len(windows) < 5 * lags.size:
        return
    for j, name in enumerate(case.inputs):
        u = windows[:, (lags.channel == j) & (lags.lag == 0)][:, 0]
        causes = ~lags.is_output & (lags.lag >= lags.is_input)
        news, rest = (unexplained(u, windows[:, by]).var() for by in (causes, causes | readings))
        if rest < 0.02 * news and news > 1e-4 * u.var():
            yield Finding(
                UNUSABLE,
                f"{name} is almost exactly a linear function of the outputs, as under a controller "
                "with a fixed set point. So the log cannot show its effect.",
                EXPERIMENT,
                "no effect",
            )


def check_schedule(case: Case, state: OneStep) -> Iterator[Finding]:
    """Ask whether an input that repeats each day can be told from all else that does."""
    lags, theta = state.lags, state.equation.theta
    for j, name in enumerate(case.inputs):
        affected = np.flatnonzero(np.isfinite(state.first_steps[0][:, j]))
        if not len(affected) or (phase := _daily_phase(case, case.log.u[:, j])) is None:
            continue
        windows, rows = windows_of(case, lags.t_ini)
        x, own = windows[:, : lags.free], lags.channel[: lags.free] == j
        angles = 2 * np.pi * np.outer(phase[rows], [1, 2])
        # A long past of the outputs could itself stand in for a daily pattern, so it is cut short.
        near = ~own & (lags.lag[: lags.free] <= 4) & theta.any(axis=0)
        others = np.hstack([x[:, near], np.cos(angles), np.sin(angles)])
        scores = []
        for i in affected:
            size, variance = partial_regression(
                windows[:, lags.free + i], x[:, own] @ theta[i, own], others
            )
            scores.append(size[0] / np.sqrt(variance[0, 0]))
        if max(scores) < 3.5:
            yield Finding(
                UNUSABLE,
                f"{name} follows the time of day, and a smooth daily pattern explains the outputs "
                "as well as it does. So the log cannot show its effect.",
                EXPERIMENT,
                "no effect",
            )
        else:
            yield Finding(
                CARE,
                f"{name} repeats from day to day. Anything unlogged that follows the same "
                "schedule, such as people or machines, is taken for its effect.",
                f"Compare the gain with what you know, or log {name} off its schedule.",
            )


def _daily_phase(case: Case, u: Array) -> Array | None:
    """Return each row's time of day, in days, if that explains most of the input."""
    step, known = case.log.layout.sample_time, np.isfinite(u)
    dated = case.dated and step and len(case.table) == len(u)
    for period in [86400 / step] if dated and step else _DAYS:
        if not 8 <= period <= known.sum() / 3:
            continue
        phase = np.arange(len(u)) % period / period
        if dated:
            clocks = [run.index.tz_localize(None) for run in case.runs]
            phase = np.concatenate([(t - t.normalize()).total_seconds() for t in clocks]) / 86400
        slots = (phase[known] * min(period, 96) + 1e-6).astype(int)
        counts = np.bincount(slots)
        rest = u[known] - (np.bincount(slots, u[known]) / np.maximum(counts, 1))[slots]
        if rest @ rest / (len(rest) - len(counts)) < 0.3 * u[known].var():
            return phase
    return None
