"""Putting signals that have their own times on one grid, by holding their last readings.

Times here count steps from the start of the grid, so that the rows lie at whole numbers.
"""

import numpy as np
import pandas as pd

from ..checks import GAP
from ..errors import DataError
from . import limits
from .clock import DAY, Clock
from .grid import FEW_LEVELS, period
from .names import position, positions
from .table import Table

_LATE = 0.05  # share of a step by which the reading of a slow, regular sensor may miss its row
_SLOW = 0.75  # steps; a sensor with a longer period gives each row one reading at most
_ROUND_OFF = 1e-9  # share of a step, beside the last digits of the times
_REPORT = " {!r} was logged {logged} ({method}): held in {held_rows} rows, NaN in {empty_rows}."
_UNUSUAL = 5  # a silence is a gap if it is this many times longer than nine in ten are


def _in_steps(signal: pd.Series, origin: float, step: float) -> pd.Series:
    """Move each reading to the row that it misses by round-off or by a logger's delay."""
    times = (signal.index - origin) / step
    noise = _ROUND_OFF + 4 * np.spacing(abs(signal.index)) / step
    row = np.floor(times + noise)
    late = _LATE if period(signal) > _SLOW * step else 0
    moved = signal.set_axis(np.where(times - row <= late + noise, row, times))
    return moved[~moved.index.duplicated("last")]


def _longest_usual(times: np.ndarray) -> float:
    """Return the longest silence that is no gap. Readings within one step count as one."""
    silences = np.diff(np.unique(np.floor(times)))
    if not silences.size:
        return _UNUSUAL
    return _UNUSUAL * np.quantile(silences, 0.9, method="lower")


def _held(signal: pd.Series, rate: float, max_gap: float, outages: np.ndarray) -> pd.Series:
    """Return the readings with a NaN added at each time at which a gap begins.

    `rate` is the signal's `period`. `outages` are the times from which the whole file is silent,
    and the last of them is its end.
    """
    times = signal.index.to_numpy()
    silence = np.diff(times, append=outages[-1]) * (1 - _ROUND_OFF)
    if rate:
        gap = silence > (max_gap or max(GAP * rate, 1))
        gap[-1] |= not max_gap
        until = np.where(gap, times + (1 - _LATE) * rate, np.inf)
    elif max_gap:
        until = np.where(silence > max_gap, times + 1, np.inf)
    else:  # A switch or a valve at its stop may rest for days. A sensor that drifts does not.
        rests = signal.nunique() <= FEW_LEVELS or signal.isin([signal.min(), signal.max()])
        next_outage = outages[np.searchsorted(outages, times)]
        until = np.where((silence <= _longest_usual(times)) | rests, next_outage, times) + 1
    if not rate or max_gap:  # nothing is known after the end of the file
        until[-1] = min(until[-1], np.nextafter(outages[-1], np.inf))
    next_reading = np.append(times[1:], np.inf)
    return signal.reindex(signal.index.union(until[until < next_reading]))


def _means(signal: pd.Series, grid: np.ndarray) -> pd.Series:
    """Return the mean of a held signal over each step, NaN where a part of it is not known."""
    knots = np.union1d(signal.index, [*grid, grid[-1] + 1])
    parts = signal.reindex(knots, method="ffill")
    widths = np.diff(knots, append=knots[-1])
    known = (parts.notna() * widths).groupby(knots // 1).sum()
    means = (parts * widths).groupby(knots // 1).sum() / known.where(known >= 1 - 2 * _LATE)
    return means.reindex(grid)


def resample(table: Table, clock: Clock, signals: list[pd.Series]) -> pd.DataFrame:
    """Return the values of each signal on an even grid, which starts from midnight or from zero."""
    options = table.options
    step = clock.length(options.resample, "resample")
    names = [each.name for each in signals]
    averaged = positions(names, options.average)
    gaps = options.max_gap or {}
    if not isinstance(gaps, dict):
        gaps = dict.fromkeys(names, gaps)
    max_gaps = {position(names, name): clock.length(gaps[name], "max_gap") / step for name in gaps}
    first = pd.concat(signals).index.min()
    if np.isnan(first):
        raise DataError("no row has both a time and a value.")
    origin = 0
    if clock.dated:
        wall = clock.index(np.array([first]))[0]
        since_midnight = wall.tz_localize(None).timestamp() % DAY
        origin = round(first - since_midnight)
    moved = [_in_steps(each, origin, step) for each in signals]
    rates = [period(each) / step for each in signals]
    every = np.unique(pd.concat(moved).index)
    count = np.floor(every[-1]) - np.ceil(every[0]) + 1
    most = len(table.cells) + limits.MAX_INSERTED_ROWS
    if not 1 <= count <= most:
        raise DataError(f"resample= gives {count:,.0f} rows, not 1 to {most:,}. Pass another step.")
    limits.check_cells(int(count) * len(signals))
    grid = np.ceil(every[0]) + np.arange(count)
    usual = min([_longest_usual(every), *(_UNUSUAL * max(x, 1) for x in rates if x)])
    outages = every[np.diff(every, append=np.inf) > usual]

    columns = {}
    filled = {}
    report = f"resampled to {clock.spell(step)}, with no interpolation. max_gap= bridges a silence."
    for i, (name, signal, rate) in enumerate(zip(names, moved, rates, strict=True)):
        held = _held(signal, rate, max_gaps.get(i, 0), outages) if len(signal) else signal
        column = _means(held, grid) if i in averaged else held.reindex(grid, method="ffill")
        columns[name] = column
        held_rows = int(column.drop(np.ceil(signal.index), errors="ignore").count())
        method = "held" if held_rows or not rate else "sampled"
        filled[name] = {
            "method": "mean" if i in averaged else method,
            "logged": f"every {clock.spell(rate * step)}" if rate else "on change or irregularly",
            "readings": len(signals[i]),
            "held_rows": held_rows,
            "empty_rows": int(column.isna().sum()),
        }
        report += _REPORT.format(name, **filled[name])
    table.notes.update(sample_time=step, filled=filled)
    table.doubts.append(f"{report} Name an input that switches within a step in average=.")
    return pd.DataFrame(columns).set_axis(origin + step * grid)
