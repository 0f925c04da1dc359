"""Find readings that a sensor or a logger has falsified, before they reach a fit.

The values alone only name candidates, since an input may pulse and a coarse sensor repeats itself.
A short linear fit then tells whether the rest of the log confirms them.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg.lapack import dtbtrs

from ..checks import Array, Index
from ..errors import DataWarning
from ..predict.causality.regressions import lagged, regress, rows_with_a_past, thinned
from ..predict.signals import new_log
from ..predict.windows import Log
from ..threads import one_thread

_ROUND_OFF = 1e-14  # a variance below this, on signals of variance 1, is no evidence
_LEVELS = 20  # with so many distinct values, those give a signal's range even if it mostly rests
_LONE = 5  # times the usual distance of a value from its neighbours
_SMALL = 0.25  # of the range; a lone value that is nearer to its neighbours does a fit no harm
_APART = 0.5  # ranges between a value and the nearest other; a distribution's tail has no such gap
_ABSURD = 20  # ranges away from the other values, as only an error code is
_WORSE = 40  # twice the log-likelihood that false values must cost the fit
_SPELL = 6  # equal readings in a row, or in all at one end of the range
_LONG_SPELL = 20  # so many cannot be equal if the output is noisy, whatever its prediction
_DEPARTS = 4  # standard deviations by which the prediction must leave a repeated reading
_COUNTS = 2.5  # steps of the sensor's resolution that rounding and flicker can explain
_AUDIBLE = 0.01  # of a signal's spread; with more noise than this, readings cannot repeat by chance
_KINK = 8  # times the rounding, by which a signal must bend where it is not straight
_UNFORESEEN = 0.07  # of a typical bend; a fit foresees a plant's own bends better than this
_BY_CHANCE = 1e-3  # the expected number of straight stretches in a sound log
_WORDS = {
    "spike": "is far from its neighbouring values",
    "rail": "stays at an end of its range, as a saturated sensor does,",
    "stuck": "is stuck at one value",
    "lines": "lies on straight lines, as after interpolation or a historian's compression,",
}
Found = Iterator[tuple[int, str, Index]]  # the column, the kind of fault, and the rows


@dataclass(frozen=True, eq=False)
class Suspect:
    """Readings of one channel that are probably false. ``str`` describes them in a sentence.

    Attributes
    ----------
    channel : str
    kind : {"spike", "rail", "stuck", "lines"}
        A few values far from the others; many readings at the highest or the lowest value; one
        reading for six rows or more; or straight lines between sharp bends.
    rows : ndarray of int
        Their positions, counted from 0 through all experiments.
    """

    channel: str
    kind: str
    rows: Index

    def __str__(self) -> str:
        places = [f"{s[0]} to {s[-1]}" if len(s) > 1 else f"{s[0]}" for s in _stretches(self.rows)]
        listed = ", ".join(places[:3]) + (" and others" if places[3:] else "")
        where = f"{len(self.rows)} rows ({listed})" if len(self.rows) > 1 else f"row {listed}"
        return f"{self.channel} {_WORDS[self.kind]} in {where}"


def check_readings(u: ArrayLike, y: ArrayLike, v: ArrayLike | None = None) -> list[Suspect]:
    """Find readings that are probably false, and warn of them.

    Any channel can have a spike. An output can also be at a rail, be stuck, or lie on straight
    lines. An input at its limit, an on-off input and a coarse sensor are not faults. Nor are a
    real pulse and a servo at constant speed, since a short fit must confirm each finding. Set the
    rows that are found to NaN, and `fit` leaves them out.

    Parameters
    ----------
    u, y, v : array_like
        As in `fit`.

    Returns
    -------
    list of Suspect
        Empty if all readings look sound.

    Warns
    -----
    DataWarning
        For each entry of that list.
    """
    with one_thread():
        suspects = find_suspects(new_log(u, y, v, None, 1, 1), u, y, v)[0]
    warn_of(suspects)
    return suspects


def warn_of(suspects: list[Suspect]) -> None:
    """Tell the caller of a public function about suspect readings."""
    advice = "Set those values to NaN before you fit; check_readings returns the rows"
    for each in suspects:
        warnings.warn(f"{each}. {advice}", DataWarning, stacklevel=3)


def find_suspects(
    log: Log, u: Any = None, y: Any = None, v: Any = None
) -> tuple[list[Suspect], Log]:
    """Return the suspect readings, and the log with NaN in their place.

    The rows are counted as in the user's own signals u, y and v.
    """
    names = (*log.layout.inputs, *log.layout.disturbances, *log.layout.outputs)
    signals = np.hstack([log.u, log.v, log.y])
    suspects = []
    for check in (_spikes, _repeats, _lines):  # a spike could hide a rail
        for column, kind, rows in list(check(_with(log, signals), signals)):
            suspects.append(Suspect(names[column], kind, _as_given(rows, log, u, y, v)))
            signals[rows, column] = np.nan
    return suspects, _with(log, signals)


def _as_given(rows: Index, log: Log, u: Any, y: Any, v: Any) -> Index:
    """Count rows as the user does. A log has one more for each jump in a pandas clock."""
    for given, values in ((y, log.y), (u, log.u), (v, log.v)):
        parts = given if isinstance(given, list | tuple) else [given]
        if all(hasattr(part, "notna") for part in parts):
            known = [part.notna().to_numpy().reshape(len(part), -1).any(axis=1) for part in parts]
            ours = np.flatnonzero(np.isfinite(values).any(axis=1))
            added = np.r_[0, ours - np.flatnonzero(np.concatenate(known))]
            return rows - added[np.searchsorted(ours, rows, "right")]
    return rows


def _spikes(log: Log, signals: Array) -> Found:
    """Find isolated values that a fit explains worse than it does their neighbours."""
    candidates = []
    mended = signals.copy()
    times, lags = rows_with_a_past(log)
    for column, values in enumerate(mended.T):
        known = np.flatnonzero(np.isfinite(values))
        if len(known) <= _LEVELS:
            continue
        for rule in (_far, _lone):
            marks = rule(values[known])
            if marks.any() and not marks.all():
                rows = known[marks]
                rest = known[~marks]
                # The fit cannot judge rows that lack a past, but a start-up is no spike.
                unseen = rule is _far and rows[0] > 1 and not np.isin(rows, times).any()
                absurd = unseen or _far(values[known], _ABSURD)[marks].all()
                candidates.append((column, rows, absurd))
                values[rows] = np.interp(rows, rest, values[rest])
    if not (candidates and len(times)):
        return
    marked = np.concatenate([rows for _, rows, _ in candidates])
    near = marked[:, None] + np.arange(lags + 1)
    times = np.union1d(thinned(times), np.intersect1d(times, near))
    p = log.y.shape[1]
    middle = mended[times].mean(axis=0)
    spread = mended[times].std(axis=0) + 1e-150

    def misfits(values: Array) -> Array:
        """Fit without and with the causes of the same row, whose link may be a controller's."""
        windows = lagged((values - middle) / spread, times, lags)
        now = windows[:, :, 0]
        past = windows[:, :, 1:]
        errors = [regress(now[:, -p:], past, now[:, :causes])[1] for causes in (0, -p)]
        return len(times) * np.log(np.var(errors, axis=1) + _ROUND_OFF).sum(axis=1)

    least = misfits(mended)
    in_outputs = candidates[-1][0] >= signals.shape[1] - p
    if in_outputs and (misfits(signals) < least + _WORSE).all():
        return  # An output has a candidate too, so these are real pulses and their responses.
    for column, rows, absurd in candidates:
        restored = mended.copy()
        restored[rows, column] = signals[rows, column]
        costs = misfits(restored) - least
        if costs.min() > -_WORSE and (absurd or costs.max() > _WORSE):
            yield column, "spike", rows


def _far(values: Array, ranges: float = _APART) -> NDArray:
    """Mark the values beyond a gap that is so many times as wide as the range of most values."""
    levels = np.unique(values)
    if len(levels) >= _LEVELS:
        low, high = np.quantile(levels, [0.1, 0.9])
    else:
        low, high = np.quantile(values, [0.025, 0.975])
    gaps = (np.diff(levels) > ranges * (high - low) * (1 + 1e-9)) & (high > low)
    below = levels[:-1][gaps & (levels[:-1] < low)].max(initial=-np.inf)
    above = levels[1:][gaps & (levels[1:] > high)].min(initial=np.inf)
    return (values <= below) | (values >= above)


def _lone(values: Array) -> NDArray:
    """Mark the values that are far from the median of their neighbours."""
    # SciPy's median filter would do, but it can crash the process before version 1.15.3.
    neighbours = np.lib.stride_tricks.sliding_window_view(np.pad(values, 2, "reflect"), 5)
    smooth = np.median(neighbours, axis=1)
    distance = np.abs(values - smooth)
    flicker = _COUNTS * _resolution(values) if len(np.unique(smooth)) > 2 else 0
    return distance > max(_LONE * np.quantile(distance, 0.95), _SMALL * np.ptp(smooth), flicker)


def _repeats(log: Log, signals: Array) -> Found:
    """Find outputs that repeat a value while their noise or their prediction says otherwise."""
    for column, y in enumerate(log.y.T, -log.y.shape[1]):
        levels = np.unique(y[np.isfinite(y)])
        if len(levels) < 3:
            continue
        ends = [np.flatnonzero(y == end) for end in levels[[0, -1]]]
        rails = [rows for rows in ends if len(rows) >= _SPELL]
        spell = np.cumsum(np.r_[True, y[1:] != y[:-1]]) - 1
        lengths = np.bincount(spell)
        long = lengths >= max(_SPELL, 3 * np.quantile(lengths, 0.9))  # a coarse sensor has many
        inside = (levels[0] < y) & (y < levels[-1])
        spells = _stretches(np.flatnonzero(long[spell] & inside))
        if not (rails or spells):
            continue
        if not (fit := _short_fit(log, signals, column)):
            continue
        # A quiet plant rests at its ends too. Its other rows may be too few to tell where it does.
        audible = _AUDIBLE * np.nanstd(y)
        resolution = _resolution(y)
        if fit[2] > min(resolution, audible):
            sound = signals.copy()
            sound[np.concatenate(rails + spells), column] = np.nan
            fit = _short_fit(log, sound, column) or fit
        rounding = _COUNTS * resolution
        for kind, found in (("rail", rails), ("stuck", spells)):
            if false := [rows for rows in found if _is_frozen(rows, fit, rounding, audible)]:
                yield column, kind, np.sort(np.concatenate(false))


def _is_frozen(rows: Index, fit: tuple, rounding: float, audible: float) -> bool:
    """Tell whether the noise, or a prediction without these readings, had to move the output."""
    errors, poles, noise = fit
    if len(rows) >= _LONG_SPELL and noise > max(rounding, audible):
        return True
    for part in _stretches(rows[np.isfinite(errors[rows])]):
        # To solve these banded equations is to filter the errors, and a pulse, through the plant.
        equations = np.outer(poles, np.ones(len(part)))
        pushes = np.c_[errors[part], part == part[0]]
        departure, impulse = dtbtrs(equations, pushes, "L")[0].T
        with np.errstate(over="ignore", invalid="ignore"):  # the plant may be unstable
            allowed = _DEPARTS * noise * np.sqrt(np.cumsum(impulse**2)) + rounding
        if (np.abs(departure) > np.maximum(allowed, audible)).any():
            return True
    return False


def _lines(log: Log, signals: Array) -> Found:
    """Find outputs that are straight between sharp bends which a fit does not foresee.

    An integrator or a servo at constant speed is straight too, but its inputs explain its bends.
    """
    for column, y in enumerate(log.y.T, -log.y.shape[1]):
        # Values may have been rounded to a few digits, or stored in single precision.
        largest = np.fmax.reduce(np.abs(y), initial=0)
        rounding = max(1.5 * _resolution(y), 4e-7 * largest)
        bend = np.abs(np.diff(y, 2))
        slope = np.abs(y[2:] - y[:-2])
        straight = (bend <= rounding) & (slope > 2 * rounding)
        bent = bend > rounding
        usual_bend = np.median(bend[bent]) if bent.any() else 0
        if usual_bend <= _KINK * rounding:
            continue
        chance = rounding / usual_bend  # that noise leaves three readings on a line
        rows = np.flatnonzero(straight) + 1
        long = [part for part in _stretches(rows) if len(y) * chance ** len(part) <= _BY_CHANCE]
        if long and (fit := _short_fit(log, signals, column)):
            errors = np.abs(fit[0][2:][bent])
            foreseen = max(_COUNTS * rounding, _UNFORESEEN * usual_bend)
            if np.sum(errors > foreseen) > np.sum(errors <= foreseen):
                widespread = straight.mean() > _KINK * chance
                yield column, "lines", rows if widespread else np.concatenate(long)


def _short_fit(log: Log, sound: Array, column: int) -> tuple[Array, Array, float] | None:
    """Fit one output to the past, and to the causes in its own row, where the signals are sound.

    Return the errors in all rows of the log, which are NaN where a row has no past, the polynomial
    of the output's own past, and the noise. There is no fit if too few rows are complete, or if an
    input rests in them.
    """
    rows, lags = rows_with_a_past(_with(log, sound))
    if not len(rows) or not np.ptp(log.u[rows], axis=0).all():
        return None
    signals = np.hstack([log.u, log.v, log.y]) - sound[rows].mean(axis=0)
    windows = lagged(signals, thinned(rows), lags)
    used = np.ones(windows.shape[1:], bool)
    used[-log.y.shape[1] :, 0] = False
    coefficients, rest = regress(windows[:, column, 0], windows[:, used])
    filters = np.zeros(used.shape)
    filters[used] = -coefficients[1:]
    filters[column, 0] = 1
    rows = log.one_step(lags).starts()[0] + lags
    errors = np.full(len(signals), np.nan)
    filtered = np.sum([*map(np.convolve, signals.T, filters)], axis=0)
    errors[rows] = filtered[rows] - coefficients[0]
    return errors, filters[column], float(rest.std())


def _with(log: Log, signals: Array) -> Log:
    """Return the log with other values, given as its inputs, disturbances and outputs."""
    ends = np.cumsum([log.u.shape[1], log.v.shape[1]])
    u, v, y = np.split(signals, ends, axis=1)
    return replace(log, u=u.copy(), v=v.copy(), y=y.copy())


def _resolution(values: Array) -> float:
    """Return the smallest difference between two values."""
    steps = np.diff(np.unique(values[np.isfinite(values)]))
    return float(steps.min()) if len(steps) else 0.0


def _stretches(rows: Index) -> list[Index]:
    """Split rows into runs of consecutive ones."""
    breaks = np.flatnonzero(np.diff(rows) > 1) + 1
    return np.split(rows, breaks) if len(rows) else []
