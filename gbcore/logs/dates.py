"""Dates and times of day in their usual spellings.

pandas reads ISO dates, and those with a stated format. Any other stamp is parted into its date and
its time of day. A log has few distinct ones of either, and each of those is read once.
"""

import re
from sys import intern
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from .clock import DAY, Clock
from .numbers import is_missing
from .table import Table

_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_MONTH = rf"(?:{_MONTHS})[a-z]{{0,6}}"
_DATE = re.compile(
    r"(?i)\d{4} ?[-/.年] ?\d\d? ?[-/.月] ?\d\d?[.日]?|\d\d?([-/.]) ?\d\d?\1 ?(\d\d){1,2}"
    rf"|(\d+[a-z.]{{0,2}}[- /]?{_MONTH}|{_MONTH}[-. /]+\d\d?[a-z]{{0,2}})[-., /]*\d+"
)
NO_YEAR = re.compile(rf"(?i)\d\d?[-/]\d\d?|\d\d?\.\d\d?\.|{_MONTH}\.? \d\d?|\d\d?[- ]{_MONTH}")
_ELAPSED = re.compile(r"(\d+ days?)?")
_TIME = re.compile(
    r"(?:T|(?<![\d:.]))(\d{1,5}):([0-5]\d)(?::([0-5]\d)(?:[.,:](\d+))?)?(?: ?([AaPp])\.?[Mm]\.?)?"
    r" ?(?:Z|UTC|GMT)?(?:[+-]\d\d?:?(?:\d\d)?)?(?: ?[A-Z]{1,3}T\b)?"
)
_ZONE = re.compile(
    r"(?i)(?:(?<![a-z])(?:UTC|GMT)|\dZ\b|:[\d.,]+ ?(?:[AP]M )?(?=[+-]\d+:?\d*$))"
    r" ?(?:([+-]\d\d?):?(\d\d)?)?"
)
_WEEKDAY = re.compile(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_PACKED = re.compile(r"^((?:19|20)\d\d)(\d\d)(\d\d)[T_ -](\d\d)(\d\d)(\d\d)$")
_FORMATS = ["%Y %m %d", "%Y %b %d", "%d %b %Y", "%b %d %Y", "%d %b %y", "%b %d %y"]
_ORDERS: dict[bool | None, list] = {True: ["%d %m %Y", "%d %m %y"], False: ["%m %d %Y", "%m %d %y"]}
_ORDERS[None] = [*_ORDERS[True], *_ORDERS[False], "%y %m %d", "%y %b %d"]
_NEW_YEAR = 9.5  # a month that jumps by more has passed from December to January
_YEARLY = 360 * DAY  # no log has such steps


def _split(stamp: str) -> tuple[str, str]:
    """Return the date in a stamp, and its time of day. Equal ones share their memory."""
    if ":" not in stamp:
        stamp = _PACKED.sub(r"\1-\2-\3 \4:\5:\6", stamp)
    match = _TIME.search(stamp)
    time = match[0] if match else ""
    date = _WEEKDAY.sub("", stamp.replace(time, "")).strip(" ,_-")
    return intern(date), intern(time)


def is_stamp(cell: str) -> bool:
    """Tell whether a cell is spelled as a date, a time of day or both."""
    date, time = _split(cell[:80])  # no stamp is longer
    partial = NO_YEAR.fullmatch(date) or _ELAPSED.fullmatch(date)
    return bool(_DATE.fullmatch(date) or (partial and time))


def stated_offset(text: str) -> float | None:
    """Return the seconds by which a stamp or a column's name says that it is ahead of UTC."""
    zone = _ZONE.search(text)
    if not zone:
        return None
    return pd.Timedelta(f"{zone[1] or 0}h {zone[2] or 0}min").total_seconds()


def _time_of_day(text: str) -> float:
    """Return the seconds since midnight, in UTC if the text states its zone."""
    hour, minute, second, fraction, half = _TIME.findall(text or "0:00")[0]
    hours = int(hour) % 12 + 12 * (half in "Pp") if half else int(hour)
    wall = 3600 * hours + 60 * int(minute) + float(f"0{second}.{fraction}")
    return wall - (stated_offset(text) or 0)


def seconds(dates: Any) -> np.ndarray:
    """Return dates as seconds since 1970, with NaN for those that are missing."""
    instants = pd.DatetimeIndex(dates).to_numpy("datetime64[us]")
    return (instants - np.datetime64(0, "us")) / np.timedelta64(1, "s")


def _is_yearly(days: pd.Series, form: str) -> bool:
    """Tell whether a reading took days for years. One step alone speaks only against year first."""
    steps = abs(np.diff(pd.unique(seconds(days.dropna()))))
    fewest = 1 if form.startswith("%y") else 2
    return len(steps) >= fewest and np.median(steps) > _YEARLY


def _days(dates: pd.Series, dayfirst: bool | None, cite: str) -> pd.Series:
    """Read dates in the one order of day, month and year that fits them best, or ask for it.

    An order fits worse if it leaves dates unread, or if it takes the days for years.
    """
    fields = dates.str.lower().str.findall(rf"\d+|{_MONTHS}").str.join(" ")
    forms = _FORMATS + _ORDERS[dayfirst]
    days = {form: pd.to_datetime(fields, format=form, errors="coerce") for form in forms}
    flaws = {form: (days[form].isna().sum(), _is_yearly(days[form], form)) for form in forms}
    fewest = min(flaws.values())
    best, *rivals = (form for form in forms if flaws[form] == fewest)
    unusual = _ORDERS[False] if "." in dates[0] else []  # with points, the day is before the month
    rivals = [form for form in rivals if form not in unusual and not days[form].equals(days[best])]
    if not rivals or "%b" in best:  # 21-Mar-14 has the year last
        return days[best]
    if "%y %m %d" in rivals:
        fix = "If it is last, pass dayfirst=True or False. If it is first, pass date_format=."
        raise DataError(f"{cite} could have the year first or last. {fix}")
    raise DataError(f"{cite} may have the day or the month first. Pass dayfirst=True or False.")


def _days_without_year(table: Table, column: int, dates: pd.Series, cite: str) -> pd.Series:
    """Read days that may run over New Year.

    They begin in `year`, or else in 2001, or later if that gives their 29 February a leap year.
    """
    year, dayfirst = table.options.year, table.options.dayfirst
    if is_energyplus(table, column):
        dayfirst = bool(dayfirst)
    days = _days(dates + " 2000", dayfirst, cite).dt  # a year with every day
    passed = (np.unwrap(days.month, _NEW_YEAR, period=12) - days.month) / 12
    passed -= passed.min()
    if not year:
        is_leap_day = days.strftime("%m-%d") == "02-29"
        year = 2004 - min(passed[is_leap_day], default=3)
        table.doubts.append(f"{cite} has no year, so {year:.0f} was taken. Pass year= to set it.")
    parts = {"year": year + passed, "month": days.month, "day": days.day}
    return pd.to_datetime(parts, errors="coerce")


def is_energyplus(table: Table, column: int) -> bool:
    """Tell EnergyPlus's stamps by the name of their column, or by their two spaces."""
    form = r"\d\d/\d\d " if table.names[column] == "Date/Time" else r"\d\d/\d\d  \d\d:"
    return bool(re.match(form, str(table.cells[column].iloc[0]).strip()))


def _unformatted(table: Table, column: int, stamps: np.ndarray, cite: str) -> Any:
    """Return the seconds of stamps, and NaN for those whose date is not like the first one."""
    parts, times = np.fromiter(map(_split, stamps), (object, 2), len(stamps)).T
    new_day = np.append(True, parts[1:] != parts[:-1])
    form = next((form for form in (NO_YEAR, _DATE) if form.fullmatch(parts[0])), _ELAPSED)
    dates = pd.Series([date if form.fullmatch(date) else "NaT" for date in parts[new_day]])
    if form is _ELAPSED:
        days = pd.Timestamp(0) + pd.to_timedelta(dates.replace("", "0"))
    elif form is _DATE:
        days = _days(dates, table.options.dayfirst, cite)
    else:
        days = _days_without_year(table, column, dates, cite)
    times_of_day = pd.Series(times, dtype="category").map(_time_of_day).to_numpy(float)
    return seconds(days)[new_day.cumsum() - 1] + times_of_day


def _formatted(stamps: Any, form: str, year: int | None) -> np.ndarray:
    """Return the seconds since 1970 of stamps in a stated format, and NaN for those that differ."""
    if "%" in form and not re.search("%[YyGcx]", form):
        stamps = f"{year or 1900} " + stamps
        form = f"%Y {form}"
    try:
        return seconds(pd.to_datetime(stamps, errors="coerce", utc=True, format=form))
    except (ValueError, re.error) as error:
        raise DataError(f"date_format={form!r} cannot be used: {error}") from None


def to_clock(table: Table, column: int, form: str | None) -> Clock:
    """Read a column of dates or times, in the format `form` if that is given."""
    cells = table.cells[column]
    if cells.dtype.kind == "M":
        return Clock(seconds(cells), [column], True, cells.dt.tz and "UTC")
    words = table.words(column)
    missing = [*table.options.missing, table.names[column]]
    rows = np.flatnonzero([not is_missing(word, missing) for word in words])
    stamps = words[rows]
    values = np.full(len(cells), np.nan)
    if form:
        values[rows] = _formatted(stamps, form, table.options.year)
    else:
        values[rows] = _unformatted(table, column, stamps, table.cite(rows[0], column))
    # A stamp without a zone is shorter than one with it, so the two extremes are enough.
    zoned = {stated_offset(pick(stamps, key=len)) is not None for pick in (min, max)}
    if np.isnan(values[rows]).any() or len(zoned) > 1:
        fix = "Spell them alike, or pass missing=, dayfirst=, year=, date_format= or time=."
        odd = rows[np.isnan(values[rows]).argmax()]
        raise table.error(odd, column, f"is not a date or time like the others. {fix}")
    applied = not form or "%z" in form or "%" not in form  # a format may spell a zone as mere text
    dated = bool(form) or not _ELAPSED.fullmatch(_split(stamps[0])[0])
    return Clock(values, [column], dated, "UTC" if applied and any(zoned) else None)
