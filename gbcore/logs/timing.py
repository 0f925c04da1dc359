"""Which column is the clock. A signal that merely rises or falls is never taken for it."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..checks import GAP
from . import dates
from .clock import DAY, Clock, named_as_clock, seconds_in, ticks, unit_in_name
from .names import without_unit
from .table import Table

_SERIALS = 25_569, 73_051  # a spreadsheet's count of days in 1970 and in 2100
_UNIX_TIMES = {"s": 1e9, "ms": 1e12, "us": 1e15, "ns": 1e18}  # of 2001; no other clock is so high


def _says_time(table: Table, column: int) -> bool:
    """Tell whether a column of numbers is marked as a clock. A bare t or T may be a temperature."""
    name = str(table.names[column])
    if "variables" in table.notes:  # the clock may be the field of a structure, or Simulink's tout
        name = name.rpartition(".")[2].replace("tout", "time")
    if without_unit(name) not in ("t", "T"):
        return named_as_clock(name)
    if table.units[column]:
        return bool(seconds_in(table.units[column]))
    values = table.floats[column]
    if (name, column) == ("t", 0) and values[-1] > values[0]:
        return ticks(pd.unique(values))  # long format repeats its times
    if ticks(values) and np.nanmin(values) and not table.stamps:
        raise table.error(0, column, f"may count time. Pass time={name!r} or time=False.")
    return ticks(values)


def _marked_column(table: Table) -> int | None:
    """Return the first column of dates, or else one that is marked as a clock, if any."""
    stamps, floats = table.stamps, table.floats
    if varying := [j for j in stamps if np.nanstd(stamps[j].values)]:
        return max(varying, key=lambda j: stamps[j].dated)
    if marked := [j for j in floats if _says_time(table, j)]:
        return max(marked, key=lambda j: ticks(floats[j]))
    name = table.names[0]
    if 0 not in floats:  # a clock that was not understood, which the caller refuses
        first_cell = table.words(0, [0])[0]
        return 0 if named_as_clock(name) or re.search(r"\d:\d\d", first_cell) else None
    steps = np.diff(floats[0])
    if name == 0 and ticks(floats[0]):
        falls = steps.max() < 0
        has_gaps = steps.max() > GAP * steps.min() > 0
        if falls or has_gaps:
            table.doubts.append("column 0 may be a clock. Pass time=0 or time=False.")
    return 0 if name == "" and ticks(floats[0]) else None  # the index of a DataFrame


def _numbers_as_clock(table: Table, column: int) -> Clock:
    """Read a column of numbers, as dates if they are like 202401311200."""
    values, name = table.floats[column], str(table.names[column])
    lowest = np.fmin.reduce(values)
    if digits := re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}", f"{lowest:.15g}"):
        return dates.to_clock(table, column, "%Y%m%d%H%M%S"[: digits.end() - 2])
    if re.match("(?i)dat(e|um)", name) and _SERIALS[0] <= lowest <= _SERIALS[1]:
        raise table.error(0, column, "may count days. Save it as dates, or pass time=False.")
    unix = next((unit for unit, size in _UNIX_TIMES.items() if size < lowest < 4 * size), None)
    return Clock(values, [column], unit=table.units[column] or unit_in_name(name) or unix)


def _completed(clock: Clock, table: Table) -> Clock:
    """Join days and times of day that stand in two columns, or count the midnights that pass."""
    clocks = [clock, *table.stamps.values()]
    hours = next((x for x in clocks if not x.dated and x.columns[0] in table.stamps), None)
    if not hours:
        return clock
    days = next((x for x in clocks if x.dated and not np.nansum(x.values % DAY)), None)
    if days and (clock is days or clock is hours):
        return Clock(days.values + hours.values, days.columns + hours.columns, True, hours.zone)
    if clock is hours and np.nanmax(clock.values) < DAY:
        clock.values[clock.rows] = np.unwrap(clock.values[clock.rows], period=DAY)
        clock.wraps = True
    return clock


def find_clock(table: Table, column: int | None) -> Clock | None:
    """Return the clock in `column`, or else the one that the file marks as such."""
    if column is None:
        column = _marked_column(table)
    if column is None:
        return None
    if column not in table.stamps | table.floats or table.cells[column].isna().all():
        problem = "is no known date or time. Pass date_format=, another time=, or time=False."
        raise table.faults.get(column) or table.error(0, column, problem)
    clock = _completed(table.stamps.get(column) or _numbers_as_clock(table, column), table)
    # A name, or the text in `date_format`, may state a zone too.
    names = [table.names[j] for j in clock.columns]
    first_cell = table.words(column, [0])[0]
    offset = dates.stated_offset(f"{names} {first_cell}")
    if table.options.timezone and not clock.zone and offset is not None:
        return replace(clock, values=clock.values - offset, zone="UTC")
    return clock


def own_clocks(table: Table, clock: Clock) -> dict[int, Clock]:
    """Return the clock of each signal in a table laid out as time, signal, time, signal.

    The result is empty for any other table, and if the clocks agree.
    """
    first = clock.columns[0]
    starts = [j for j in table.stamps if table.stamps[j].dated == clock.dated]
    if first not in table.stamps:
        alike = [j for j in table.floats if table.units[j] == table.units[first]]
        unnumbered = {j: re.sub(r"[ ._]?\d+$", "", str(table.names[j])) for j in alike}
        starts = [j for j in alike if named_as_clock(unnumbered[j])]
    if len(starts) < 2 or not all(j + 1 in table.floats.keys() - starts for j in starts):
        return {}
    clocks = {j: clock if j == first else find_clock(table, j) or clock for j in starts}
    if all(np.array_equal(each.values, clock.values, equal_nan=True) for each in clocks.values()):
        return {}
    if first != starts[0]:
        raise table.error(0, first, "is one of several clocks. Pass time= with one of them.")
    table.doubts.append(f"each signal has the clock to its left. For one clock, pass time={first}.")
    signals = [j for j in table.floats if j > first and j not in starts and table.names[j] != ""]
    return {j: clocks[max(start for start in starts if start < j)] for j in signals}
