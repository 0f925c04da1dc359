"""Putting rows in the order of time: newest first, summer time and repeated stamps."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from .clock import Clock
from .dates import seconds
from .table import Table

_HOUR = 3600
_JITTER = 120  # seconds by which the stamps of an hourly log may miss their hour


def _oldest_first(clock: Clock, rows: Any) -> Any:
    mostly_falls = np.sign(np.diff(clock.values[rows])).sum() < 0
    return rows[::-1] if mostly_falls else rows


def _in_winter(table: Table, clock: Clock, rows: np.ndarray, run: np.ndarray) -> Any:
    """Return 1 where a `run` of places in `rows` is in the second of two equal hours, else 0.

    The clock was set back where the stamps stop rising. If they rise throughout, it was set back in
    the longest silence, which may lie before or after the log. The result is NaN if nothing tells.
    (pandas' ``ambiguous="infer"`` refuses such a log, and one with a stamp written twice.)
    """
    around = np.diff(clock.values[rows], prepend=-np.inf, append=np.inf)[run[0] : run[-1] + 2]
    turns = np.flatnonzero(around < 0 if around.min() < 0 else around == 0)
    if len(turns) > 1 or len(around) > len(run) + 1 or min(around[[0, -1]]) <= 0:
        table.drop(rows[run], "a time in the repeated hour of autumn, in no clear order,")
        return np.nan
    hourly = len(turns) and np.allclose(around[[0, -1]], _HOUR, atol=_JITTER)
    if not hourly and around.min() >= 0:
        doubt = "is in autumn's repeated hour, but the stamps do not go back: it may be 1 h off."
        table.doubts.append(f"{table.cite(rows[run[0]], clock.columns[-1])} {doubt}")
    return np.arange(len(run)) >= min(turns, default=len(run) - around[::-1].argmax())


def localise(table: Table, clock: Clock, signals: Any) -> None:
    """Turn the times of a wall clock into instants, by the argument `timezone`.

    If the stamps of the file go back once in each pass through the repeated hour, that holds for
    all signals. Otherwise each of `signals`, which are arrays of rows, must show it alone.
    """
    zone = table.options.timezone
    if zone and not clock.dated:
        raise DataError("timezone= needs a clock with dates.")
    if zone and not clock.zone:
        wall = clock.index(clock.values)
        everywhere = np.ones(len(wall), bool)
        as_summer = wall.tz_localize(zone, ambiguous=everywhere, nonexistent="NaT")
        as_winter = wall.tz_localize(zone, ambiguous=~everywhere, nonexistent="NaT")
        early, late = np.sort([seconds(as_summer), seconds(as_winter)], axis=0)
        if (skipped := np.isnan(early) & wall.notna()).any():
            problem = f"lies in the hour that {zone} skips. Leave out timezone=."
            raise table.error(skipped.argmax(), clock.columns[-1], problem)
        twice = late > early
        rows = _oldest_first(clock, clock.rows)
        passes = pd.Series(np.cumsum(~twice[rows]), rows)[twice[rows]]
        steps = pd.Series(early[passes.index], passes.index).groupby(passes).diff()
        turns = (steps < 0).groupby(passes)
        winter = np.zeros(len(wall))
        winter[passes.index] = turns.cumsum()
        for own in signals if (turns.sum() != 1).any() else []:
            rows = _oldest_first(clock, own)
            for year in wall[rows][twice[rows]].year.unique():
                run = np.flatnonzero(twice[rows] & (wall.year[rows] == year))
                winter[rows[run]] = _in_winter(table, clock, rows, run)
        clock.values = early + winter * (late - early)
    clock.zone = zone or clock.zone


def in_order(table: Table, clock: Clock, readings: Any, sort: bool = False) -> Any:
    """Return a Series or DataFrame whose index holds rows of the table, on the times of those.

    The result is oldest first, with one row for each time. In a Series, readings that have the same
    time and the same value count as one.
    """
    rows = readings.index[~np.isnan(clock.values[readings.index])]
    ordered = _oldest_first(clock, rows)
    table.notes["reversed"] |= ordered is not rows
    if sort or table.options.sort:
        ordered = ordered[np.argsort(clock.values[ordered], kind="stable")]
    log = readings.reindex(ordered).set_axis(clock.values[ordered])
    steps = np.diff(log.index, prepend=-np.inf)
    repeats = (steps == 0) & (not table.options.duplicates)
    if log.ndim == 1:
        repeats &= log != log.shift()
    if (wrong := (steps < 0) | repeats).any():
        problem = (
            "repeats the time before it, or is earlier. Pass duplicates='first' or 'last', "
            "sort=True, timezone= if summer time ends there, or tag= if a column names the sensor. "
            "If the clock started again, split the file."
        )
        raise table.error(ordered[wrong.argmax()], clock.columns[-1], problem)
    if steps.all():
        return log
    return log[~log.index.duplicated(table.options.duplicates or "last")]
