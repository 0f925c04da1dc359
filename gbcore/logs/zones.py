"""From the readings of a wall clock to instants, through both changes of summer time."""

from dataclasses import replace

import numpy as np

from ..errors import DataError
from .clock import Clock, instants
from .table import Table

_JITTER = 120  # seconds by which the stamps of an hourly log may miss their hour


def runs_backwards(times: np.ndarray) -> bool:
    """Tell whether the newest row comes first."""
    return bool(np.sign(np.diff(times)).sum() < 0)


def _candidates(table: Table, clock: Clock, rows: np.ndarray) -> np.ndarray:
    """Return the earlier and the later instant that each row can mean, shape (2, rows).

    The two differ only in the hour that the clock shows twice.
    """
    if not clock.dated:
        raise DataError("timezone= needs a clock with dates.")
    wall, zone = instants(clock.values[rows]), clock.index(np.zeros(1)).tz
    both = [wall.tz_localize(zone, np.full(len(wall), summer), "NaT") for summer in (True, False)]
    for row in rows[both[0].isna()]:
        raise DataError(
            f"{table.cite(row, clock.columns[-1])} lies in the hour that {clock.zone!r} skips. If "
            "the clock did not change to summer time, leave out timezone=."
        )
    return np.sort([each.as_unit("us").asi8 / 1e6 for each in both], axis=0)


def _runs(places: np.ndarray, breaks: np.ndarray) -> list[np.ndarray]:
    return np.split(places, np.flatnonzero(breaks) + 1) if places.size else []


def localise(table: Table, clock: Clock, rows: np.ndarray) -> np.ndarray:
    """Return the seconds since 1970 of one signal's `rows`; NaN where nothing tells them.

    In the repeated hour, the clock was set back where the stamps stop rising. If they rise
    throughout, it was set back in the longest silence, which may lie before or after the log.
    """
    if not clock.zone or (clock.utc and clock.dated):
        return clock.values[rows]
    times, later = _candidates(table, clock, rows)
    steps = np.diff(clock.values[rows], prepend=-np.inf, append=np.inf)  # before and after each row
    twice = np.flatnonzero(later > times)
    hour = np.max(later - times, initial=0.0)
    twice = twice[np.argsort(times[twice], kind="stable")]
    for run in map(np.sort, _runs(twice, np.diff(times[twice]) > hour)):  # one for each autumn
        around = steps[run[0] : run[-1] + 2]
        turns = np.flatnonzero(around < 0 if (around < 0).any() else around == 0)
        in_order = len(around) == len(run) + 1 and min(around[0], around[-1]) > 0
        if not in_order or len(turns) > 1:
            times[run] = np.nan
            table.drop(rows[run], "a time in the repeated hour of autumn, in no clear order,")
            continue
        turn = turns[0] if len(turns) else len(run) - int(around[::-1].argmax())
        times[run[turn:]] = later[run[turn:]]
        hourly = len(turns) and np.allclose(around[[0, -1]], hour, atol=_JITTER)
        if not (hourly or around.min() < 0):
            table.doubts.append(
                f"{table.cite(rows[run[0]], clock.columns[-1])} lies in the repeated hour of "
                f"autumn, but the stamps do not go back. {turn} row(s) were taken as summer time "
                f"and {len(run) - turn} as winter time, so they may be off by an hour."
            )
    return times


def localised(table: Table, clock: Clock, rows: np.ndarray) -> Clock:
    """Apply the time zone to all rows together, if their order shows where summer time ends.

    A signal with few readings cannot show that alone. Otherwise each is left to `localise`.
    """
    if not clock.zone or clock.utc:
        return clock
    rows = rows[::-1] if runs_backwards(clock.values[rows]) else rows
    times, later = _candidates(table, clock, rows)
    twice = np.flatnonzero(later > times)
    for run in _runs(twice, np.diff(twice) > 1):
        if len(turns := np.flatnonzero(np.diff(times[run]) < 0) + 1) != 1:
            return clock
        times[run[turns[0] :]] = later[run[turns[0] :]]
    values = clock.values.copy()
    values[rows] = times
    return replace(clock, values=values, utc=True)
