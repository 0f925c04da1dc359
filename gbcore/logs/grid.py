"""Placing rows on an even grid of time, through jitter and gaps. No value is made up."""

from typing import Any

import numpy as np

from ..errors import DataError
from . import limits
from .clock import GAP, Clock, instants, ticks
from .order import AS_THEY_STAND, Channel
from .table import Table

_RESAMPLE = "resample= (such as '15min') if the signals were logged on change or at several rates"
_SURE_GAP = 1.9  # steps; no stamp is so late, so a longer step is a gap whatever follows
_STRETCH, _DRIFT = 20, 0.12  # jitter averages out over so many steps, to less than this share
_SAME_ROW = 0.25  # share of a step within which the readings of several sensors share a row
_SHARED = 1.5  # readings for each time; with fewer, the sensors do not share their stamps
_MANY_GAPS = 0.1  # gaps for each row; with more, the signals were probably logged on change
_FEWEST_FOR_GRID = 5  # rows; fewer do not show which of them is out of step
_EXACT = 0.02  # share of a step that nine in ten stamps keep within, on a clock with no jitter
_LEAST_JITTER = 0.15  # share of a step by which a stamp may always be off
_IN_PHASE = 0.25  # share of a step by which the rows around an extra one may miss the grid
_EXTRA_ROWS = 0.02  # if a larger share lies between samples, the signals were logged on change


def _skips_to_summer(before: np.ndarray, lost: np.ndarray) -> bool:
    """Tell whether some gap is one hour of a Sunday's early morning."""
    start = instants(before)
    return bool(((np.abs(lost - 3600) < 60) & (start.day_of_week == 6) & (start.hour < 3)).any())


def usual_step(times: np.ndarray) -> float:
    """Return the step of a clock that may have jitter and gaps."""
    steps = np.diff(times)
    return float(steps[steps < GAP * np.quantile(steps, 0.5, method="lower")].mean())


def _strides(times: np.ndarray, step: float) -> np.ndarray:
    """Return by how many samples each row follows the last; 0 where it is out of step.

    A late stamp makes one step long and the next short, but leaves the rows around it in phase.
    A lost or an extra sample shifts all later rows.
    """
    ratio = np.diff(times) / step
    strides = np.rint(ratio)
    lag = np.concatenate([[0.0], np.cumsum(ratio - np.where(ratio < _SURE_GAP, 1, strides))])
    for i in np.flatnonzero((strides != 1) & (ratio < _SURE_GAP)):
        shift = lag[i + 1 : i + 4].mean() - lag[max(i - 2, 0) : i + 1].mean()
        if abs(shift) < 0.5:
            strides[i] = 1
    single = np.flatnonzero(strides == 1)
    pace = ratio[single[: len(single) // _STRETCH * _STRETCH]].reshape(-1, _STRETCH).mean(axis=1)
    strides[single[_STRETCH * np.flatnonzero(np.abs(pace - 1) > _DRIFT)]] = 0
    return strides


def is_even(times: np.ndarray, step: float | None = None) -> bool:
    """Tell whether `place` would accept these rising times."""
    return len(times) < 2 or bool(_strides(times, step or usual_step(times)).all())


def on_grid(table: Table, rows: np.ndarray, times: np.ndarray, step: float | None) -> np.ndarray:
    """Return which rows to keep: all but a few that lie between the samples of an even log.

    A logger adds such a row when it is started, stopped or read by hand. Of two rows that are too
    close for two samples, the extra one is the one that is out of phase with its other neighbour.
    """
    keep = np.ones(len(times), bool)
    if len(times) < _FEWEST_FOR_GRID:
        return keep
    usual = step or float(np.median(np.diff(times)))
    ratio = np.diff(times) / usual
    off = np.abs(ratio - np.rint(ratio))
    close = (_strides(times, usual) == 0) & (ratio <= 0.5)
    # At either end no row follows that could make up for a short step.
    close[[0, -1]] |= (ratio[[0, -1]] < 1 - _LEAST_JITTER) & (off[[1, -2]] < _LEAST_JITTER / 2)
    off = np.pad(off, 1, constant_values=np.inf)
    for i in np.flatnonzero(close):
        extra = i + int(off[i + 2] >= off[i])
        across = ratio[extra - 1 : extra + 1].sum() if 0 < extra < len(ratio) else 0.0
        keep[extra] = abs(across - round(across)) > _IN_PHASE
    if keep.all() or (~keep).sum() > 2 + _EXTRA_ROWS * len(keep) or not is_even(times[keep], step):
        return np.ones(len(times), bool)
    rest = np.diff(times[keep]) / usual
    if np.quantile(np.abs(rest - np.rint(rest)), 0.9) > _EXACT and is_even(times, step):
        return np.ones(len(times), bool)  # on so rough a clock, these rows pass for samples
    table.drop(rows[~keep], "a time between two samples")
    return keep


def pivot(
    table: Table, clock: Clock, channels: list[Channel], step: float | None
) -> tuple[np.ndarray, Any]:
    """Return a row of the table for each time, and a DataFrame with a column for each channel.

    Readings share a row if they share their time, or if they are a small part of a step apart.
    """
    import pandas as pd

    periods = [each.period or 0.0 for each in channels if len(each.times) > 3]
    if step := step or min(periods, default=None):
        channels = [each.only(on_grid(table, each.rows, each.times, step)) for each in channels]
    stamps = np.concatenate([each.times for each in channels])
    times, firsts = np.unique(stamps, return_index=True)
    rows = np.concatenate([each.rows for each in channels])[firsts]
    reach = min(periods, default=0.0) * _SAME_ROW
    starts = np.diff(times, prepend=-np.inf) > reach
    shift = (times - times[starts][np.cumsum(starts) - 1]).max()
    if 0 < shift <= reach:
        rows, times = rows[starts], times[starts]
        table.doubts.append(
            f"the sensors have their own time stamps. Readings up to {clock.spell(shift)} apart "
            "were put in one row, at the time of the first."
        )
    slots = [np.searchsorted(times, each.times, "right") - 1 for each in channels]
    leading = ticks(times) and any(len(each.times) == len(times) for each in channels)
    shared = leading or len(stamps) >= min(_SHARED, len(channels)) * len(times)
    if not (shared and all(np.diff(each).all() for each in slots)):
        raise DataError(
            f"the signals {[each.name for each in channels][:10]} do not share their time "
            "stamps. Pass resample= with the step that you want, such as '15min'."
            + " If all rows are one signal, pass tag=False."
            * ("tag" in table.notes)
        )
    limits.check_cells(len(times) * len(channels))
    series = {
        x.name: pd.Series(x.values, times[own]) for x, own in zip(channels, slots, strict=True)
    }
    return rows, pd.DataFrame(series, times)


def place(table: Table, clock: Clock, rows: np.ndarray, log: Any, step: float | None) -> Any:
    """Add a row of NaN for each lost sample to `log`, a DataFrame whose index holds the times."""

    def cite(i: Any) -> str:
        return table.cite(rows[i], clock.columns[-1])

    times = log.index.to_numpy()
    sample_time, strides = step, np.zeros(0)
    if len(times) > 1:
        strides = _strides(times, step := sample_time or usual_step(times))
        single = np.diff(times)[strides == 1]
        if not strides.all():
            step = sample_time or float(np.median(np.diff(times)))
            raise DataError(
                f"{cite(strides.argmin() + 1)}: from here the rows are not evenly spaced at the "
                f"usual step of {clock.spell(step)}. Pass {_RESAMPLE}, sample_time= if the step is "
                f"another, or {AS_THEY_STAND}."
            )
        step = sample_time or float(f"{single.mean() if single.size else step:.6g}")

    inserted = float((strides - 1).sum())
    if not inserted <= limits.MAX_INSERTED_ROWS:
        raise DataError(
            f"{cite(strides.argmax() + 1)} follows a gap of {strides.max() - 1:,.0f} samples, "
            f"and the limit for all gaps is {limits.MAX_INSERTED_ROWS:,}. Correct the stamp, "
            f"split the file there, or pass {AS_THEY_STAND}."
        )
    limits.check_cells(int(len(rows) + inserted) * len(table.names))
    slots = np.concatenate([[0], np.cumsum(strides)]).astype(int)
    gaps = np.flatnonzero(strides > 1)
    if gaps.size:
        table.doubts.append(
            f"{gaps.size} gap(s) in time became {inserted:.0f} row(s) of NaN; the first ends at "
            f"{cite(gaps[0] + 1)}. Nothing is interpolated: fit drops the windows that touch them."
        )
        lost = np.diff(times)[gaps] * (1 - 1 / strides[gaps])
        if clock.naive and _skips_to_summer(times[gaps], lost):
            table.doubts[-1] += " If summer time began there, pass timezone= instead."
        if gaps.size > _MANY_GAPS * len(rows):
            table.doubts[-1] += f" Pass {_RESAMPLE}."
    table.notes |= {"sample_time": step, "gaps": int(gaps.size), "inserted_rows": int(inserted)}
    every = np.arange(slots[-1] + 1)
    return log.set_axis(slots).reindex(every).set_axis(np.interp(every, slots, times))
