"""Which column tells the time. A signal that merely rises or falls is never taken for it."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import DataError
from .dates import from_digits, from_serials, has_time_of_day
from .names import BRACKETED, fold
from .options import DAY, UNITS, Duration, seconds_in
from .table import Name, Table

GAP = 1.75  # steps; a longer silence has lost a sample, and a shorter one may be jitter
_UNIX_TIMES = (9e8, 4e9)  # seconds from 1998 to 2096: no other clock counts so high
_SAME_STEP = 0.1  # relative error of a stated sample time; the units lie much further apart
_JITTER = 0.4  # share of a step within which two steps are alike: under half, so none is a gap
_MOSTLY = 0.7  # share of a clock's steps that are alike; the rest are gaps and jitter
_EXACT = 1e-6  # relative error of a step that was computed and not measured
_FINER = 1.5  # a count with so many more distinct values than the dates beside it is the clock
_NAME = re.compile(
    r"(?:(?:elapsed|unix|epoch|utc|local|sim|simulation|date)?(?:time|timestamp)|date|datum|epoch"
    rf"|elapsed|zeit|zeitstempel|tijd|temps|tiempo|tempo|tout|xaxis|xvalue|t(?=.))(?:in)?(?P<unit>{UNITS}|utc)?"
)


@dataclass
class Clock:
    """The time of each row."""

    values: np.ndarray  # (rows,), NaN where missing
    columns: list[int]  # one, or a date and a time of day
    unit: str | None
    dated: bool = False  # the values are seconds since 1970
    utc: bool = False
    wraps: bool = False  # the file has times of day, and the days were counted
    zone: str | None = None  # the argument `timezone`

    @property
    def naive(self) -> bool:
        """Whether the times are those of a wall clock in a place that is not known."""
        return self.dated and not (self.utc or self.zone)

    def length(self, duration: Duration) -> float:
        """Return a duration in the unit of this clock."""
        if not duration.in_seconds:
            return duration.amount
        if size := seconds_in(self.unit):
            return duration.amount / size
        known = np.unique(self.values[~np.isnan(self.values)])
        for unit in ("s", "ms", "min", "h", "d", "us", "ns") * (len(known) > 1):
            size = seconds_in(unit) or 1.0
            unix = size <= 1 and _UNIX_TIMES[0] < known[0] * size < _UNIX_TIMES[1]
            ratio = np.median(np.diff(known)) * size / duration.amount
            if unix or (duration.argument == "sample_time" and abs(ratio - 1) < _SAME_STEP):
                self.unit = unit
                return duration.amount / size
        raise DataError(
            f"the clock has no known unit of time, so {duration.argument}= must be a number in "
            "the clock's own unit. Or name the unit in the header, as in 'time (s)'. If it only "
            "counts the rows, pass time=False."
        )

    def spell(self, length: float) -> str:
        """Write a length of time for a message."""
        return f"{length:.6g} {self.unit or 'units'}"

    def index(self, times: np.ndarray) -> Any:
        """Return the index of a log whose rows have these times."""
        import pandas as pd

        if not self.dated:
            return pd.Index(times)
        if not ((timezone := self.zone) or self.utc):
            return instants(times)
        try:
            return instants(times).tz_localize("UTC").tz_convert(timezone or "UTC")
        except (KeyError, ValueError, OSError):
            raise DataError(f"{timezone=} is not known. An example is 'Europe/Zurich'.") from None

    def midnight(self, time: float) -> float:
        """Return the start of the day that holds `time`, or 0 for a clock without dates."""
        if not self.dated:
            return 0.0
        offset = self.index(np.array([time]))[0].utcoffset()
        shift = offset.total_seconds() if offset else 0.0
        return (time + shift) // DAY * DAY - shift


def instants(seconds: np.ndarray) -> Any:
    """Return seconds since 1970 as a DatetimeIndex."""
    import pandas as pd

    return pd.DatetimeIndex(np.rint(seconds * 1e6).astype(np.int64).astype("datetime64[us]"))


def named_as_clock(name: Name) -> bool:
    """Tell whether a name says time. Ts, Th and Tout are temperatures; t_s and t (s) are not."""
    bare = BRACKETED.sub("", str(name))
    match = _NAME.fullmatch(re.sub(r"[_/.-]", "", fold(bare)))
    if match and re.match(r"(?i)t[_/ ]?(?!ime|ijd|emp|iempo)", bare):
        return bool(re.fullmatch(rf"t[_/ ]+({UNITS})|tout", bare))
    return bool(match) or fold(bare) in ("seconds", "millis", "milliseconds")


def ticks(values: np.ndarray) -> bool:
    """Tell whether most steps are alike."""
    steps = np.diff(values[~np.isnan(values)])
    step = np.median(steps) if steps.size > 1 else 0.0
    return bool(step != 0 and np.mean(np.abs(steps / step - 1) < _JITTER) >= _MOSTLY)


def _numeric(table: Table) -> int | None:
    """Return the column of numbers that its name or unit marks as the clock."""
    floats = table.floats
    if "variables" in table.notes:  # the clock may be the field of a structure
        named = [j for j in floats if named_as_clock(str(table.names[j]).rpartition(".")[2])]
    else:
        named = [j for j in floats if named_as_clock(table.names[j]) and table.names[j] != "tout"]
    if named:
        return next((j for j in named if ticks(floats[j])), named[0])
    for j, values in floats.items():
        name, unit = BRACKETED.sub("", str(table.names[j])), table.units.get(j)
        if name in ("t", "T") and unit:
            if re.fullmatch(UNITS, unit):
                return j
            continue
        if name == "t" and len(floats) < len(table.names) and not ticks(values):
            distinct = np.unique(values)  # in long format, each time stands once for each sensor
            values = distinct if 2 * len(distinct) <= len(values) and j == 0 else values
        if name in ("t", "T") and ticks(values):  # or a temperature?
            steps = np.diff(values[~np.isnan(values)])
            even = np.mean(np.abs(steps / np.median(steps) - 1) < _EXACT) > _MOSTLY
            rising = np.median(steps) > 0
            if np.nanmin(values) == 0 or (name == "t" and (even or (j == 0 and rising))):
                return j
    if table.names[0] == "" and 0 in floats and ticks(floats[0]):  # the index of a DataFrame
        return 0
    return None


def _doubt_first_column(table: Table) -> None:
    """Speak up if an unmarked first column would change the log, were it the clock."""
    if (first := table.floats.get(0)) is None:
        cells = table.columns[0]
        if named_as_clock(table.names[0]) or has_time_of_day(str(cells[0])):
            raise table.faults.get(0) or DataError(
                f"{table.cite(0, 0)} is no known spelling of a date or time. Pass date_format= "
                "(such as '%d %H:%M'), or time=False to take the rows as they stand."
            )
    elif table.names[0] in (0, "t", "T") and ticks(first):
        steps = np.diff(first[~np.isnan(first)])
        ratio = steps / np.median(steps)
        if ratio.min() > 0 and (steps[0] < 0 or ratio.max() > GAP):
            table.doubts.append(
                f"column {table.names[0]!r} was taken as a signal, but could be a clock that "
                f"{'runs backwards' if steps[0] < 0 else 'has gaps'}. "
                f"Pass time={table.names[0]!r} if it is, and time=False if not."
            )


def find_clock(table: Table, column: int | None) -> Clock | None:
    """Return the clock in this column, or else the one that the file marks as such."""
    floats, stamps = table.floats, table.stamps
    dates = [j for j in stamps if stamps[j].dated]
    hours = [j for j in stamps if j not in dates]
    varying = [
        j for j in dates + hours if np.nanmax(stamps[j].seconds) > np.nanmin(stamps[j].seconds)
    ]
    j = column if column is not None else next(iter(varying), None)
    uneven = j in dates and not ticks(stamps[j].seconds) and not hours
    if column is None and (j is None or uneven):
        number = _numeric(table)  # a date that is coarser than a count of seconds beside it
        if j is None or number is None:
            j = number if j is None else j
        elif table.names[number] != "" and (
            ticks(floats[number]) or len(set(floats[number])) > _FINER * len(set(stamps[j].seconds))
        ):
            j = number
    if j is None:
        _doubt_first_column(table)
        return None

    if j in floats:
        dated = re.match(r"dat(e|um)", fold(table.names[j]))
        if stamp := from_digits(floats[j]) or (from_serials(floats[j]) if dated else None):
            stamps[j], dates = stamp, [j]
        else:
            suffix = _NAME.fullmatch(re.sub(r"[_/.-]", "", fold(table.names[j])))
            return Clock(floats[j], [j], table.units.get(j) or (suffix["unit"] if suffix else None))
    if j not in stamps:
        advice = f"{table.cite(0, j)} is not a time. Pass date_format=, or another time=."
        raise table.faults.get(j) or DataError(advice)
    days = [k for k in dates if not np.nansum(stamps[k].seconds % DAY)]
    if days and hours and j in days + hours:
        day, hour = j if j in days else days[0], j if j in hours else hours[0]
        total = stamps[day].seconds + stamps[hour].seconds
        return Clock(total, [day, hour], "s", True, stamps[hour].utc or stamps[day].utc)
    values = stamps[j].seconds.copy()
    known = ~np.isnan(values)
    wraps = bool(j in hours and values[known].max() < DAY)
    if wraps:  # past midnight
        values[known] = np.unwrap(values[known], period=DAY)
    return Clock(values, [j], "s", stamps[j].dated, stamps[j].utc, wraps)
