"""Fit the whole log in another way that it also allows, and let the difference decide.

If a rival agrees with the fit, there is nothing to say. If it differs moderately, the log is usable
with care and the intervals cover both. If a plan made on one would go wrong on the other, the log
is not usable until a question or an experiment settles it.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from ...checks import Array
from ...display import brief
from ...errors import DataError
from ...predict.causality.regressions import past_limit
from ...predict.onestep.estimator import OneStep
from ...predict.statespace import step_response
from ...predict.windows import Log
from ..readings import Suspect
from .case import CARE, EXPERIMENT, UNUSABLE, USABLE, Case, Finding
from .fit import Fit
from .responses import Z95, Responses, fit_log

# The gap between two responses is their difference over the larger one.
AGREE = 0.1  # feedback hardly notices a smaller gap
_ASK = 0.4  # a larger gap is worth a question to the user
_MINOR = 0.5  # a gap is measured against at least this share of the output's main effect
_GAPS = 10  # so many straight stretches may be gaps that someone filled; more are a compression
_LONG_PAST = 96  # a day of a building's usual steps
_LONGER = 4  # times the fit's own past, where a test signal has moved the slow parts too
_MOST_TERMS = 500  # a bound on the time of a long past
_ROWS_A_LAG = 6  # with fewer, such a fit follows the noise
_HELD = 0.6  # of the slow movement that the inputs alone would give an output
_VAGUE = 3  # between the ends of a gain's interval
_FASTER = "Log at least as often as the controller acts, or run the experiment without it."
_SETTLE = (
    "Pass feedthrough=True if each row holds means over its interval, or if the input acts at once."
    " Pass feedthrough=False if it holds one instant's readings, and the input set after them."
)


class Rival:
    """A fit, the words that set it apart from others, and its step responses (steps, p, m)."""

    def __init__(self, label: str, state: OneStep, steps: int) -> None:
        self.label = label
        self.state = state
        self.mean = step_response(state.equation.terms, state.lags.m, steps)

    @cached_property
    def error(self) -> Array:
        """The standard errors. They take most of the time, and only a gap needs them."""
        return Responses.of(self.state, len(self.mean)).error


def gaps_between(fit: Fit, one: Rival, other: Rival) -> tuple[Array, Array]:
    """Return the gaps (steps, p, m) between two fits, and the sizes that they are shares of."""
    larger = np.abs([one.mean, other.mean]).max(axis=0)
    peak = np.maximum.accumulate(larger)  # up to each step
    main = (peak * fit.law.u_unit).max(axis=2, keepdims=True)
    scale = np.maximum(peak, _MINOR * main / fit.law.u_unit) + 1e-150
    return np.abs(one.mean - other.mean) / scale, scale


def in_words(fit: Fit, rivals: tuple[Rival, Rival], at: tuple) -> str:
    """Give two responses ``at`` one step, output and input."""
    cause = fit.case.inputs[at[2]]
    output = fit.case.outputs[at[1]]
    values = [f"{brief(x.mean[at])} ± {brief(Z95 * x.error[at])} {x.label}" for x in rivals]
    effect = f"After {fit.case.duration(at[0])} the effect of {cause} on {output}"
    return f"{effect} is {', and '.join(values)} ({fit.gains['unit'][output, cause]})."


def check_timing(fit: Fit, stated: bool | None) -> Iterator[Finding]:
    """Compare with the other timing, unless the log or the user has settled it."""
    timing = fit.feedback.timing
    if not timing.link:
        return
    chosen = timing.feedthrough
    together = f"{' and '.join(timing.link)} move together within one row."
    if timing.is_both or (chosen and timing.may_be_both and (timing.shown or stated)):
        reason = "A controller seems to act several times within one row, which hides the gains."
        if timing.is_both and stated is None:
            advice = f"{_FASTER} If no controller does that, pass feedthrough=True."
            yield Finding(UNUSABLE, f"{together} {reason}", advice)
        else:
            yield Finding(CARE, f"{together} {reason}", _FASTER)
    if timing.is_both or (timing.shown is None and stated is not None):
        return
    if timing.shown == chosen:
        yield Finding(USABLE, f"{together} This is feedthrough={chosen}, because {timing.because}.")
        return
    labels = f"with feedthrough={chosen}", f"with feedthrough={not chosen}"
    gap, values = _against(fit, fit.case.fitted_log, not chosen, labels, stated is None)
    if gap < AGREE:
        return
    if stated is None:
        reason = f"{together} The log cannot tell whether the plant or a controller does that."
        yield Finding(CARE if gap <= _ASK else UNUSABLE, f"{reason} {values}", _SETTLE)
    else:
        reason = f"The log speaks against feedthrough={stated}, because {timing.because}. {values}"
        yield Finding(CARE, reason, f"Pass feedthrough={not stated}, unless you are sure.")


def check_suspects(fit: Fit, suspects: list[Suspect], logged: Case) -> Finding:
    """Name the suspect readings, and compare with a fit on the ``logged`` rows."""
    # A historian keeps the rows in which something happened, so neither fit is above doubt.
    lines = any(s.kind == "lines" and np.sum(np.diff(s.rows) > 1) > _GAPS for s in suspects)
    labels = "without the suspect rows", "with them"
    gap, values = _against(fit, logged.fitted_log, fit.state.feedthrough, labels, lines)
    answer = CARE if gap >= AGREE else USABLE
    if lines and gap > _ASK:
        answer = UNUSABLE
    reason = f"{'. '.join(map(str, suspects))}. Those readings are left out. {values}"
    return Finding(answer, reason, "Check the sensor and the logger at the rows that are named.")


def check_slow_parts(fit: Fit, banded: bool) -> Iterator[Finding]:
    """Cover the gains of a fit with a long past, and tell whether feedback hides a slow part.

    A slow part of the plant that hardly moved in the log leaves those gains uncertain. Under
    feedback that is the rule, since the controller holds the outputs. If the long past then finds
    a drift or a vague gain, nothing bounds the slow part, so the interval has no end.
    """
    log = fit.case.fitted_log
    rival = fit.state
    lags = fit.state.lags
    held = fit.closed_loop or _outputs_were_held(fit)
    most = min(_MOST_TERMS // lags.q, len(log.u) // _ROWS_A_LAG, past_limit(log) or _LONG_PAST)
    t_ini = min(_LONG_PAST if held else _LONGER * lags.t_ini, _LONG_PAST, most)
    if _MOST_TERMS // lags.q >= _LONG_PAST // 2 and t_ini > lags.t_ini:
        with suppress(DataError):  # Gaps can leave too few windows of this length.
            rival = fit_log(log, rival.feedthrough, t_ini)
            fit.widen(*rival.gains()[["gain_low", "gain_high"]].to_numpy().T)
    gain, low, high = fit.gains[["gain", "gain_low", "gain_high"]].to_numpy().T
    sure = (low >= high / _VAGUE) | (high <= low / _VAGUE)
    hidden = held & fit.shown.ravel() & ~np.isnan(gain) & (rival.drift | ~sure)
    if hidden.any():
        open_end = np.where(hidden, np.copysign(np.inf, gain), np.nan)
        fit.widen(open_end, open_end)
        reason = "The outputs were held, so the log shows no slow part in which to store energy."
        yield Finding(CARE if banded else USABLE, reason, EXPERIMENT, "slow part" if banded else "")


def _outputs_were_held(fit: Fit) -> Any:
    """Tell whether each output's slow mean moves far less than its inputs would make it.

    That also shows a thermostat on a schedule, which hardly reacts to single readings.
    """
    slow = fit.case.table.rolling(_LONG_PAST, _LONG_PAST // 2).mean().std()
    effects = np.abs(Rival("", fit.state, _LONG_PAST // 2).mean[-1]) * fit.shown
    driven = (effects * slow[fit.case.inputs].to_numpy()).max(axis=1)
    return (slow[fit.case.outputs] < _HELD * driven).all()


def _against(
    fit: Fit, log: Log, feedthrough: bool, labels: tuple, cover: bool
) -> tuple[float, str]:
    """Fit a rival, and return its largest gap at the last step, and words for it; NaN if none."""
    try:
        state = fit_log(log, feedthrough)
    except DataError:
        return np.nan, f"There is no fit {labels[1]}."
    if cover:
        fit.cover(state)
    rivals = Rival(labels[0], fit.state, fit.steps), Rival(labels[1], state, fit.steps)
    gaps = gaps_between(fit, *rivals)[0][-1]
    at = fit.steps - 1, *np.unravel_index(gaps.argmax(), gaps.shape)
    return gaps.max(), in_words(fit, rivals, at)
