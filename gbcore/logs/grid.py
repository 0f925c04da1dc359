"""Placing rows on an even grid of time, through jitter and gaps. No value is made up.

Signals come as a Series or a DataFrame whose index holds strictly rising times.
"""

from typing import Any

import numpy as np
import pandas as pd

from ..checks import sample_strides, usual_step
from ..errors import DataError
from . import limits
from .clock import Clock, ticks
from .table import Table

FEW_LEVELS = 10  # a signal with at most so many values is a switch or a set point
JITTER = 0.25  # share of a step by which most steps of a fixed rate may differ
_MOSTLY = 0.75  # share of the steps that keep to that; the rest are gaps
_SHARED = 1.5  # readings for each time; with fewer, the sensors do not share their stamps
_EXACT = 0.02  # share of a step that nine in ten stamps keep within, on a clock with no jitter
_SHORT = 0.85  # steps; any stamp may be so early
_EXTRA_ROWS = 0.02  # if a larger share lies between samples, the signals were logged on change
_FEWEST_ROWS = 5  # fewer do not show which of them is out of step


def period(signal: pd.Series) -> float:
    """Return the time between readings, or 0 if they come on change or at no fixed rate."""
    steps = np.diff(signal.index)
    few_levels = signal.nunique(dropna=False) <= min(FEW_LEVELS, len(steps) / 2)
    switches = few_levels and signal.diff().all()
    if len(steps) < 3 or switches:
        return 0.0
    step = float(np.median(steps))
    regular = abs(steps / step - 1) < JITTER
    return step if regular.mean() >= _MOSTLY else 0.0


def is_even(times: Any, step: float | None = None) -> bool:
    """Tell whether times rise on one grid, with or without gaps."""
    steps = np.diff(times)
    return bool(steps.all() and sample_strides(steps, step or usual_step(steps)).all())


def _off_grid(steps: Any) -> np.ndarray:
    return abs(steps - np.rint(steps))


def without_extra_rows(table: Table, clock: Clock, log: Any, step: float | None) -> Any:
    """Leave out a few rows that lie between the samples of an even log.

    A logger adds such a row when it is started, stopped or read by hand. Of two rows that are too
    close for two samples, the extra one is the one that is out of phase with its other neighbour.
    """
    steps = np.diff(log.index)
    if len(log) < _FEWEST_ROWS or steps.min() > _SHORT * (step or steps.mean()):
        return log
    if len(log.dropna(how="all")) < len(log) / 2:
        return log  # too few rows have values to show which one is out of step
    usual = step or np.median(steps)
    ratio = steps / usual
    off = np.pad(_off_grid(ratio), 1, constant_values=np.inf)
    close = (sample_strides(steps, usual) == 0) & (ratio <= 0.5)
    # At either end no row follows that could make up for a short step.
    close[[0, -1]] |= (ratio[[0, -1]] < _SHORT) & (off[[2, -3]] < (1 - _SHORT) / 2)
    pairs = np.flatnonzero(close)
    extra = np.unique(pairs + (off[pairs + 2] >= off[pairs]))
    across = np.pad(ratio[:-1] + ratio[1:], 1)  # the two neighbours of an extra row are in phase
    extra = log.index[extra[_off_grid(across[extra]) <= JITTER]]
    if not 0 < len(extra) <= 2 + _EXTRA_ROWS * len(log):
        return log
    rest = log.drop(extra)
    rough = np.quantile(_off_grid(np.diff(rest.index) / usual), 0.9) > _EXACT
    if not is_even(rest.index, step) or (rough and is_even(log.index, step)):
        return log  # on a rough clock they pass for samples
    table.drop(np.array([clock.row_at(time) for time in extra]), "a time between two samples")
    return rest


def pivot(table: Table, clock: Clock, signals: list[pd.Series], step: float | None) -> pd.DataFrame:
    """Put signals side by side. Readings share a row if they are a small part of a step apart."""
    quickest = min((period(each) for each in signals if len(each) > 3), default=0.0)
    if step or quickest:
        signals = [without_extra_rows(table, clock, each, step or quickest) for each in signals]
    readings = pd.concat(signals, keys=[each.name for each in signals])
    times = pd.Series(readings.index.levels[1].sort_values())
    starts = times.mask(times.diff() <= quickest * JITTER).ffill()
    shift = (times - starts).max()
    if 0 < shift <= quickest * JITTER:
        readings = readings.rename(dict(zip(times, starts, strict=True)), level=1)
        times = starts.unique()
        table.doubts.append(f"readings up to {clock.spell(shift)} apart were put in one row.")
    one_leads = len(times) in map(len, signals) and ticks(times)
    shared = one_leads or len(readings) >= min(_SHARED, len(signals)) * len(times)
    if not shared or readings.index.has_duplicates:
        raise DataError(
            "the signals do not share their time stamps. Pass resample=, tag= or time=."
        )
    limits.check_cells(len(times) * len(signals))
    return readings.unstack(0).sort_index().reindex(columns=[each.name for each in signals])


def place(table: Table, clock: Clock, log: pd.DataFrame, step: float | None) -> pd.DataFrame:
    """Add a row of NaN for each lost sample."""
    table.notes["sample_time"] = step
    if len(log) < 2:
        return log
    steps = np.diff(log.index)
    usual = step or usual_step(steps)
    strides = sample_strides(steps, usual)

    def cite(i: Any) -> str:
        return table.cite(clock.row_at(log.index[i + 1]), clock.columns[-1])

    if not strides.all():
        raise DataError(
            f"{cite(strides.argmin())} is not evenly spaced at {clock.spell(usual)}. "
            "Pass resample= for signals logged on change, sample_time=, or time=False."
        )
    inserted = (strides - 1).sum()
    if not inserted <= limits.MAX_INSERTED_ROWS:
        raise DataError(
            f"{cite(strides.argmax())} follows a gap of {strides.max() - 1:,.0f} samples. "
            f"The limit is {limits.MAX_INSERTED_ROWS:,}. Correct it, or split the file."
        )
    mean = steps[strides == 1].mean() if 1 in strides else usual
    gaps = np.flatnonzero(strides > 1)
    table.notes.update(sample_time=step or float(f"{mean:.6g}"))
    table.notes.update(gaps=gaps.size, inserted_rows=int(inserted))
    if not inserted:
        return log
    slots = np.append(0, np.cumsum(strides)).astype(int)
    every = np.arange(slots[-1] + 1)
    limits.check_cells(len(every) * len(table.names))
    table.doubts.append(
        f"{gaps.size} gap(s) in time became {inserted:.0f} row(s) of NaN, before {cite(gaps[0])}. "
        "Pass timezone= if summer time began there, or resample= for signals logged on change."
    )
    times = np.interp(every, slots, log.index)
    return log.set_axis(slots).reindex(every).set_axis(times)
