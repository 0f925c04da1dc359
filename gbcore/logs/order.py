"""Putting rows in the order of time: newest first, summer time and repeated stamps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import DataError
from .clock import Clock
from .options import Options
from .table import Name, Table
from .zones import localise, runs_backwards

FEW_LEVELS = 10  # a signal with at most so many values is a switch or a set point
_JITTER, _MOSTLY = 0.25, 0.75  # at a fixed rate, three in four steps are within a quarter of it
AS_THEY_STAND = "time=False to take the rows as they stand"


@dataclass
class Channel:
    """The readings of one signal, oldest first."""

    name: Name
    times: np.ndarray  # (readings,), strictly rising
    values: np.ndarray  # (readings,), NaN where the file says that the reading failed
    rows: np.ndarray  # (readings,), rows of the table

    def only(self, keep: np.ndarray) -> "Channel":
        """Return the readings that a mask selects."""
        return Channel(self.name, self.times[keep], self.values[keep], self.rows[keep])

    @property
    def period(self) -> float | None:
        """The time between readings, or None if they come on change or at no fixed rate."""
        steps = np.diff(self.times)
        switches = len(np.unique(self.values)) <= min(FEW_LEVELS, len(steps) / 2)
        if len(steps) < 3 or (switches and np.diff(self.values).all()):
            return None
        step = float(np.median(steps))
        return step if np.mean(np.abs(steps / step - 1) < _JITTER) >= _MOSTLY else None


def stamped_rows(table: Table, clock: Clock) -> np.ndarray:
    """Return the rows that have a time, and report the others."""
    absent = np.isnan(clock.values)
    if absent.all():
        raise DataError(f"{table.cite(0, clock.columns[0])}: no times. Pass {AS_THEY_STAND}.")
    table.drop(np.flatnonzero(absent), "no time")
    return np.flatnonzero(~absent)


def in_order(
    table: Table,
    clock: Clock,
    rows: np.ndarray,
    options: Options,
    values: Any = None,
    sort: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Return `rows` oldest first with one for each time, and those times.

    Rows that have the same time and the same entry in `values`, (table's rows,), count as one.
    `sort` allows sorting even if the user did not ask for it.
    """
    if runs_backwards(clock.values[rows]):
        rows, table.notes["reversed"] = rows[::-1], True
    times = localise(table, clock, rows)
    rows, times = rows[~np.isnan(times)], times[~np.isnan(times)]
    if sort or options.sort:
        order = np.argsort(times, kind="stable")
        rows, times = rows[order], times[order]

    def cite(i: int, relation: str) -> str:
        cell = table.cite(rows[i + 1], clock.columns[-1])
        return f"{cell} {relation} line {table.lines[rows[i]]}"

    summer = "timezone= (such as 'Europe/Zurich') if summer time ends there, " * clock.naive
    tag = "tag= if a column names the sensor of each row, "
    if (back := np.flatnonzero(np.diff(times) < 0)).size:
        raise DataError(
            f"{cite(back[0], 'is earlier than')}. Pass {summer}sort=True if the rows are out of "
            f"order, {tag}or {AS_THEY_STAND}. If the clock started again, split the file: fit "
            "takes a list of experiments."
        )
    same = np.flatnonzero(np.diff(times) == 0)
    clash = same if values is None else same[values[rows[same]] != values[rows[same + 1]]]
    if clash.size and not options.duplicates:
        raise DataError(
            f"{cite(clash[0], 'repeats the time of')}. Pass duplicates='first' or 'last' to keep "
            f"one row, {summer}{tag}or {AS_THEY_STAND}."
        )
    table.drop(drop := same + (options.duplicates == "first"))
    return np.delete(rows, drop), np.delete(times, drop)
