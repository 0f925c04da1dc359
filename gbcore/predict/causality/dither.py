"""Refuse an input that is a linear law of the readings, up to rounding or a useless dither.

Such a log holds the inverse of the controller, and little of the plant. A dither, a limit that is
reached, a thermostat and a moving set point each break the law, and so make the log usable.
"""

import numpy as np

from ...checks import Array, Index
from ...errors import DataError
from ..windows import Log
from .moments import Moments
from .regressions import TINY, unforeseen
from .switching import Switching
from .timing import Timing, timing_of

_CUT = 0.87  # the readings must leave less than this share of what the inputs' own past leaves
# A dither that is a share s of an input's news tells the poles of the plant from those of the loop
# with an error of about 1 / (s √n). With s²n under 40, the step response is anybody's guess.
_USEFUL = 40
_FAINT = 0.25  # a larger share is a fair dither, however short the log is
_PLAIN_EFFECT = 1e-12  # the p-value of an effect that is known well, as on a plant without noise
_PROMPT = 2  # rows, within which a controller answers a reading most
_TYPICAL, _LARGEST = 2.0, 8.0  # errors of a law, over the standard deviation that rounding gives
_UNDAMPED = 0.96  # the modes that only average the errors of rounding stay below this radius
_FLAT = 0.2  # the value and slope at z = 1 of the terms on the input; a PI controller has 1 or more
_SUMMED = 30  # rows, over which the errors of rounding cancel and a set point does not
_COARSE = 7  # values; with so few, an input that is merely rounded often rests at its ends too
_DIGITS = 1e-6  # of a channel's largest value: files keep about six digits
# The steps of a switch or a test signal are no rounding. A switch has fewer values than the first
# number. A test signal has fewer than the second, and its ends are about as common as other values.
_SWITCH_LEVELS = 5
_TEST_LEVELS = 20
_AT_ITS_ENDS = 0.65  # times an average value's share; a rounded signal seldom reaches its ends


def require_dither(log: Log, feedthrough: bool | None) -> None:
    """Call `refuse_a_law` on a log, where ``feedthrough`` is what the user has stated."""
    moments = Moments(log)
    refuse_a_law(moments, timing_of(moments, feedthrough), feedthrough)


def refuse_a_law(moments: Moments, timing: Timing, stated: bool | None, faint: bool = True) -> None:
    """Raise a `DataError` if an input follows from the readings.

    Feedthrough also ties an input to the reading of its row. So that reading is left out if
    feedthrough is ``stated``, or if the log shows it. A log that shows such a tie and nothing else
    is refused too, because either reading of it could be wrong. With ``faint``, so is a log whose
    dither is too faint to show the plant.
    """
    channel = earlier = _follower(moments, same_row=False, faint=faint)
    if earlier is None and not (stated or timing.robust):
        channel = _follower(moments, same_row=True, faint=faint and timing.against)
        if timing.link and timing.only_a_link:
            channel = moments.log.layout.inputs.index(timing.link[0])
    if channel is None:
        return
    message = (
        f"{moments.log.layout.input_label(channel)} lacks excitation: the readings "
        "determine it, as under feedback with no dither or too faint a one. Such a log shows the "
        "controller, and not the plant. Add a random signal to the input, or move the set point"
    )
    if earlier is None:
        message += ". If no controller ran, and the input acts in its row, pass feedthrough=True"
    raise DataError(message)


def _follower(moments: Moments, same_row: bool, faint: bool) -> int | None:
    """Return the first input that earlier inputs and the readings determine.

    With ``faint``, a dither that is too small to show the plant counts as rounding.
    """
    log = moments.log
    rows = moments.sample
    now = moments.u[:, 0]
    left = np.sqrt(moments.given_row if same_row else moments.given_past)
    if not len(rows) or all(left > _CUT * np.sqrt(moments.given_own_past)):
        return None
    news = unforeseen(log, rows, moments.values[now]).std(axis=1)
    signals = np.hstack([log.u, log.v, log.y])
    steps = [_rounding(x, is_input=k < len(now)) for k, x in enumerate(signals[rows].T)]
    readings = moments.y if same_row else moments.y[:, 1:]
    laws = moments.law(now, moments.own_past, readings.ravel()) / moments.spread
    for j in np.flatnonzero(left < _CUT * news).tolist():
        law = laws[j].reshape(len(steps), -1)
        errors = np.divide(steps, np.sqrt(12))  # the standard deviations of the rounding
        if faint and _too_faint(moments, j, law, left[j] / news[j]):
            errors[j] = max(errors[j], left[j] / np.linalg.norm(law[j]))
        is_law = _holds(signals, moments.rows, law, errors) and not _foretells(law[j] / law[j, 0])
        # What a limit cuts off can be as small as the rounding of a coarse sensor.
        is_fine = len(np.unique(signals[rows, j])) > _COARSE
        if is_law and not (is_fine and Switching(log, rows, j, 0).limited):
            return j
    return None


def _too_faint(moments: Moments, j: int, law: Array, share: float) -> bool:
    """Tell whether input j follows a controller's ``law``, but for a dither that shows nothing.

    The dither is this ``share`` of the input's news. A column that was logged late follows the
    readings too, but later, or in steps.
    """
    u = moments.u[j]
    y = moments.y[:, 0]
    useful = min(_FAINT, np.sqrt(_USEFUL / moments.n))
    delay = np.abs(law[-len(y) :]).sum(axis=0).argmax()
    changes = np.diff(moments.log.u[moments.sample, j])
    if share > useful or delay > _PROMPT or np.mean(changes == 0) > 0.5:
        return False
    left = moments.left(y, np.setdiff1d(moments.past, u), u[1:])
    no_effect = moments.chance(left[-len(u)], left[-1], moments.lags)
    return bool(no_effect.min() > _PLAIN_EFFECT)


def _holds(signals: Array, rows: Index, law: Array, errors: Array) -> bool:
    """Tell whether rounding explains the misses of a law: in every row, and summed over many.

    One step of the set point shows in its row. A set point that moves smoothly shows in the sums.
    A coarse sensor keeps its value, and so its error, for several rows. That makes larger sums.
    """
    misses = np.sum([*map(np.convolve, signals.T, law)], axis=0)[rows]
    misses -= misses.mean()
    changes = (signals[rows] != signals[rows - 1]).mean(axis=0)
    for ones in (np.ones(1), np.ones(_SUMMED)):
        dwell = 1 / np.maximum(changes, 1 / len(ones))
        passed_on = law * (np.sqrt(dwell) * errors)[:, None]
        size = np.linalg.norm([np.convolve(terms, ones) for terms in passed_on])
        sums = np.convolve(misses, ones, "valid")
        if sums.std() > _TYPICAL * size or np.abs(sums).max() > _LARGEST * size:
            return False
    return True


def _foretells(own: Array) -> bool:
    """Tell whether a law's terms on the input itself would continue a ramp or a wave.

    A controller integrates once at most. A second integration, or an undamped pair of modes, stands
    in for a set point that moves.
    """
    twice = abs(own.sum()) + abs(own @ np.arange(len(own))) < _FLAT
    undamped = np.abs(np.roots(own)) > _UNDAMPED
    return bool(twice or undamped.sum() > 1)


def _rounding(values: Array, is_input: bool) -> float:
    """Return the step to which a channel may have been rounded: the least gap between values.

    Rounding that matters makes some values equal. Without those, the gaps are only chance.
    """
    levels, counts = np.unique(values, return_counts=True)
    floor = _DIGITS * np.abs(levels).max() + TINY
    is_test = counts[[0, -1]].mean() > _AT_ITS_ENDS * counts.mean()
    fewest = _TEST_LEVELS if is_test else _SWITCH_LEVELS
    if len(levels) < (fewest if is_input else 2) or counts.max() == 1:
        return float(floor)
    return float(max(floor, np.diff(levels).min()))
