"""The date in a time stamp: which number is the day, which the month and which the year."""

import re

import numpy as np

from ..errors import DataError
from .options import Options
from .table import Table

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}"
_YEAR = r"(?:\d{4}|\d\d)"
DATE = re.compile(
    r"\d{4} ?[-/.年] ?\d\d? ?[-/.月] ?\d\d?[.日]?"
    rf"|\d\d?([-/.]) ?\d\d?\1 ?{_YEAR}"
    rf"|\d\d?(?:st|nd|rd|th|\.)?[- /]?{_MONTH}[-., /]*{_YEAR}"
    rf"|{_MONTH}[-. /]+\d\d?(?:st|nd|rd|th)?[-, /]+{_YEAR}"
    rf"|\d{{4}}[- /]{_MONTH}[- /]\d\d?",
    re.IGNORECASE,
)
NO_YEAR = re.compile(
    rf"\d\d?[-/]\d\d?|\d\d?\.\d\d?\.|{_MONTH}\.? \d\d?|\d\d?[- ]{_MONTH}", re.IGNORECASE
)
_CENTURY_TURN = 69  # as for strptime: 68 is 2068, and 69 is 1969
_NEW_YEAR = 10  # a month that jumps by so much has passed from December to January
_YEARLY = 360  # days; no log has such steps, so a reading that gives them took days for years
_FIELD = re.compile(rf"\d+|{_MONTH}", re.IGNORECASE)


def _fields(date: str, order: str) -> list[int]:
    """Return year, month and day. `order`, such as "dmy", decides where the spelling does not."""
    parts = _FIELD.findall(date.lower())
    if len(parts[0]) == 4:
        order = "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha() and order == "mdy":
        order = "dmy"
    numbers = [_MONTHS.index(x[:3]) + 1 if x.isalpha() else int(x) for x in parts]
    year, month, day = ([*numbers, 0][order.index(letter)] for letter in "ymd")
    return [year if year >= 100 else year + (2000 if year < _CENTURY_TURN else 1900), month, day]


def _to_days(fields: np.ndarray) -> np.ndarray:
    """Turn rows of year, month and day into days since 1970, NaN where there is no such day."""
    import pandas as pd

    parts = pd.DataFrame(fields, columns=["year", "month", "day"])
    return (pd.to_datetime(parts, errors="coerce") - pd.Timestamp(0)).dt.days.to_numpy(float)


def _read(dates: list[str], order: str, year: int | None) -> tuple[np.ndarray, int | None]:
    """Return the days of `dates` and, if they have no year, the year that they start in."""
    fields = np.array([_fields(date, order) for date in dates])
    if DATE.fullmatch(dates[0]):
        return _to_days(fields), None
    turns = np.diff(fields[:, 1], prepend=fields[0, 1])
    passed = np.cumsum(-np.sign(turns) * (np.abs(turns) >= _NEW_YEAR))
    tried = [
        (_to_days(np.c_[first + passed - passed.min(), fields[:, 1:]]), first)
        for first in ([year] if year else range(2001, 2005))  # one of these fits a 29 February
    ]
    return min(tried, key=lambda each: np.isnan(each[0]).sum())


def _oddness(days: np.ndarray) -> tuple[int, bool, bool]:
    """Rank a reading: dates that do not exist, steps of a year, and steps to and fro."""
    known = days[~np.isnan(days)]
    apart, steps = np.diff(np.unique(known)), np.diff(known)
    yearly = bool(apart.size and np.median(apart) > _YEARLY)
    return len(days) - len(known), yearly, bool((steps > 0).any() and (steps < 0).any())


def _format_hint(cell: str, date: str) -> str:
    """Spell the `date_format` that reads a cell with its year first."""
    codes = iter(("%y", "%m", "%d"))
    form = _FIELD.sub(lambda x: "%b" * bool(next(codes)) if x[0].isalpha() else next(codes), date)
    rest = re.sub(r"(?i)[ap]m", "%p", cell.replace(date, "\0"))
    codes = iter(("%I" if "%p" in rest else "%H", "%M", "%S", "%f"))
    rest = re.sub(r"(Z|[+-]\d\d:?\d\d)$", "%z", rest)
    return re.sub(r"\d+", lambda x: next(codes, x[0]), rest).replace("\0", form)


def count_days(
    table: Table, j: int, dates: list[str], rows: np.ndarray, options: Options
) -> np.ndarray:
    """Return the days since 1970 of the distinct `dates`, which first stand in `rows`."""
    cite, dayfirst = table.cite(rows[0], j), options.dayfirst
    orders = ["dmy", "mdy"] if dayfirst is None else ["dmy" if dayfirst else "mdy"]
    if dayfirst is None and _is_energyplus(table, j):
        orders = ["mdy"]
    readings = [_read(dates, order, options.year) for order in orders]
    days, lost = [x for x, _ in readings], [np.isnan(x).sum() for x, _ in readings]
    best, year = readings[int(np.argmin(lost))]

    if dayfirst is None and not year and not any(re.search(r"\d{4}", date) for date in dates):
        first = _read(dates, "ymd", None)[0]
        odd, usual = _oddness(first), min(map(_oddness, days))
        if odd < usual and (len(dates) > 2 or odd[0] < usual[0]):
            return first
        same = all(np.array_equal(first, x) for x in days if not np.isnan(x).any())
        if odd <= usual and not odd[0] and not same:
            hint = _format_hint(str(table.columns[j][rows[0]]), dates[0])
            if odd < usual or not re.search("[A-Za-z]", dates[0]):
                raise DataError(
                    f"{cite} could have the year first or last, and the other dates do not "
                    f"tell. If it is first, pass date_format={hint!r}. If it is last, pass "
                    "dayfirst=True for day, month, year or dayfirst=False for month, day, year."
                )
            table.doubts.append(
                f"{cite} was read with the year last. If it is first, pass date_format={hint!r}."
            )
    for i in np.flatnonzero(np.abs(days[0] - days[-1]) > 0):
        if lost[0] == lost[-1] and "." not in dates[i]:  # with points, the day is first by custom
            raise DataError(
                f"{table.cite(rows[i], j)} could have the day or the month first, and no other "
                "date tells. Pass dayfirst=True or dayfirst=False."
            )
    if year and not options.year:
        table.notes["assumed_year"] = year
        table.doubts.append(
            f"{cite} has no year, so the log was taken to start in {year}. Pass year= to set it."
        )
    return best


def _is_energyplus(table: Table, j: int) -> bool:
    """Tell EnergyPlus's stamps by the name of their column, or by their two spaces."""
    form = r"\d\d/\d\d(?!/)" if table.names[j] == "Date/Time" else r"\d\d/\d\d  \d\d:"
    return re.match(form, str(table.columns[j][0])) is not None


def drop_design_days(table: Table, sort: bool) -> None:
    """Leave out the single days that EnergyPlus simulates before a run, to size equipment."""
    import pandas as pd

    for j in [j for j in range(len(table.names)) if _is_energyplus(table, j)][:1]:
        ends = np.flatnonzero(np.strings.find(table.columns[j], " 24:00") > 0)
        dates = [cell[:5] for cell in table.columns[j][np.union1d(ends, len(table.lines) - 1)]]
        days = pd.to_datetime([f"2000/{x}" for x in dates], format="%Y/%m/%d", errors="coerce")
        day = days.day_of_year.to_numpy()
        follows = (np.diff(day) % 366 == 1) | ((day[:-1] == 59) & (day[1:] == 61))  # 1 March
        if not (follows.any() or sort) and (np.diff(day) <= 0).any():
            raise DataError(
                f"it holds only single days ({', '.join(dates[:10])}), as EnergyPlus's design days "
                "are. Simulate a run period, or pass sort=True to read these days with gaps."
            )
        if follows.any() and (count := int(follows.argmax())):  # the days before two that follow
            start = ends[count - 1] + 1
            table.doubts.append(
                f"lines {table.lines[0]} to {table.lines[start - 1]} hold single days "
                f"({', '.join(dates[:count])}) before the run. They were taken for EnergyPlus's "
                "design days and left out. Pass time=False to keep every row."
            )
            table.notes["design_days"] = dates[:count]
            table.columns, table.lines = [x[start:] for x in table.columns], table.lines[start:]
