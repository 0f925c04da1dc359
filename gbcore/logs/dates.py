"""From the usual spellings of dates and times of day to instants."""

import re
from typing import Any

import numpy as np

from ..errors import DataError
from .days import DATE, NO_YEAR, count_days
from .numbers import is_missing
from .options import DAY, Options
from .table import Stamps, Table

_OFFSET = r"(?:(?P<sign>[+-])(?P<oh>\d\d?):?(?P<om>\d\d)?)?"
_ZONE = re.compile(rf"(?i:(?<![a-z])(?:UTC|GMT)(?![a-z])|(?<=\d)Z$) ?{_OFFSET}")
_TIME = re.compile(
    r"(?:T|(?<![\d:.]))(?P<h>\d{1,5}):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d))?(?:[.,:](?P<part>\d+))?"
    r"(?: ?(?P<half>[AaPp])\.?[Mm]\.?)?"
    rf"(?: ?(?P<utc>Z|UTC|GMT)?{_OFFSET})"
    r"(?: ?[A-Z]{1,3}T\b)?"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
_DAYS = re.compile(r"(\d+) days?")
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_SERIAL_1970, _DAYS_TO_2100 = 25_569, 47_482  # in a spreadsheet's count of days, and from 1970
_COARSE = 10  # seconds; with a longer step, round to seconds, as five decimals resolve only 0.9 s
_LONGEST = 80  # characters; no stamp is longer, and the patterns stay quick
_PACKED = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)[T_ -](\d\d)(\d\d)(\d\d)")


def _split(cell: str) -> tuple[str, re.Match[str] | None]:
    """Return the date part of a cell and its time part."""
    cell = " ".join(cell.split())
    if packed := _PACKED.fullmatch(cell):
        cell = "{}-{}-{} {}:{}:{}".format(*packed.groups())
    time = _TIME.search(cell)
    date = cell[: time.start()] + " " + cell[time.end() :].strip() if time else cell
    return _WEEKDAY.sub("", date.replace("  ", " ").strip(" ,_-")), time


def is_stamp(cell: str) -> bool:
    """Tell whether a cell is spelled as a date, a time of day or both."""
    date, time = _split(cell[:_LONGEST])
    partial = not date or _DAYS.fullmatch(date) or NO_YEAR.fullmatch(date)
    return bool(DATE.fullmatch(date) or (time and partial))


def has_time_of_day(cell: str) -> bool:
    """Tell whether a cell holds a time of day, whatever stands around it."""
    return _TIME.search(cell[:_LONGEST]) is not None


def _offset(zone: re.Match[str]) -> float:
    seconds = 3600 * int(zone["oh"] or 0) + 60 * int(zone["om"] or 0)
    return -seconds if zone["sign"] == "-" else seconds


def _time_of_day(time: re.Match[str]) -> float:
    hour, minute, part = int(time["h"]), int(time["m"]), float(f"0.{time['part'] or 0}")
    if time["part"] and not time["s"]:
        return 60 * hour + minute + part  # minutes, seconds and a fraction
    if time["half"]:
        hour = hour % 12 + 12 * (time["half"] in "Pp")
    return 3600 * hour + 60 * minute + int(time["s"] or 0) + part - _offset(time)


def _not_a_date(table: Table, row: int, j: int) -> DataError:
    return DataError(
        f"{table.cite(row, j)} is not a date or time like the others. Correct it, name it in "
        "missing=, or pass dayfirst=, year= or date_format= (such as '%y-%m-%d %H:%M')."
    )


def _from_pandas(instants: Any, utc: bool) -> Stamps:
    micro = instants.tz_localize(None).to_numpy().astype("datetime64[us]")
    return Stamps(np.where(np.isnat(micro), np.nan, micro.astype(np.int64) / 1e6), True, utc)


def _with_a_year(texts: list[str], date_format: str) -> tuple[list[str], str]:
    """Give days without a year the one that Python assumes. From version 3.13 on it would warn."""
    if "%d" in date_format and not re.search("%[YyG]", date_format):
        return [f"1900 {text}" for text in texts], f"%Y {date_format}"
    return texts, date_format


def _parse(texts: list[str], date_format: str) -> Any:
    """Return instants in UTC, NaT where a text does not fit the format."""
    import pandas as pd

    late = np.array([" 24:00" in text for text in texts])  # the midnight that ends a day
    spelled = [text.replace(" 24:00", " 00:00") for text in texts]
    spelled, spelling = _with_a_year(spelled, date_format)
    try:
        instants = pd.to_datetime(spelled, format=spelling, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise DataError(f"date_format {date_format!r} cannot be used: {error}") from None
    return instants + pd.to_timedelta(24 * late, "h")


def fits(cell: str, date_format: str) -> bool:
    """Tell whether a cell is spelled in this format."""
    return bool(_parse([cell], date_format).notna()[0])


def _stated_offset(text: str) -> float | None:
    """Return the seconds by which a stamp or a column's name says that it is ahead of UTC."""
    time = _TIME.search(text)
    zone = time if time and (time["utc"] or time["sign"]) else _ZONE.search(text)
    return None if zone is None else _offset(zone)


def to_stamps(table: Table, j: int, options: Options, formatted: bool) -> Stamps:
    """Read column `j`, which holds dates or times, by `date_format` if it is `formatted`.

    If the stamps or the column's name state a zone, `timezone` does not change their instants.
    """
    stamps, cells = _read_stamps(table, j, options, formatted), table.columns[j]
    known, offset = np.flatnonzero(~np.isnan(stamps.seconds)), None
    if cells.dtype.kind != "M" and known.size:
        # A stamp without a zone is shorter than one with it, so one of each length is enough.
        rows = np.sort(known[np.unique(np.strings.str_len(cells[known]), return_index=True)[1]])
        offset, *others = (_stated_offset(cells[row]) for row in rows)
        for row, other in zip(rows[1:], others, strict=True):
            if (other is None) != (offset is None) and options.timezone:
                raise DataError(f"{table.cite(row, j)}: only some of the stamps state their zone.")
    offset = _stated_offset(str(table.names[j])) if offset is None else offset
    whole_days = stamps.dated and not np.nansum(stamps.seconds % DAY)  # the hours may stand beside
    if options.timezone and not stamps.utc and offset is not None and not (offset and whole_days):
        return Stamps(stamps.seconds - offset, stamps.dated, utc=True)
    return stamps


def _read_stamps(table: Table, j: int, options: Options, formatted: bool) -> Stamps:
    import pandas as pd

    cells = table.columns[j]
    if cells.dtype.kind == "M":
        return _from_pandas(pd.DatetimeIndex(cells), False)
    texts = cells.tolist()
    if formatted and (date_format := options.date_format):
        spelled, form = texts, date_format
        if options.year and "%" in form and "%y" not in form.lower():
            spelled, form = [f"{options.year} {text}" for text in texts], f"%Y {form}"
        instants = _parse(spelled, form)
        for bad in np.flatnonzero(instants.isna()):
            if not is_missing(texts[bad]):
                raise DataError(f"{table.cite(int(bad), j)} does not fit {date_format=}.")
        # pandas has applied the zones that it read. Stamps in UTC need none until one is asked for.
        (text,), spelling = _with_a_year([spelled[instants.notna().argmax()]], form)
        first = pd.to_datetime(text, format=spelling, errors="coerce")
        zoned = first.tzinfo is not None and (options.timezone or str(first.tzinfo) != "UTC")
        return _from_pandas(instants, bool(zoned) or "%z" in form)
    if re.match(r"\d{4}-\d\d-\d\d[T ]\d", texts[0]):  # the common case, many times faster
        try:
            instants = pd.to_datetime(texts, format="ISO8601", utc=True)
        except ValueError:
            pass
        else:
            time = _split(texts[0])[1]
            return _from_pandas(instants, bool(time and (time["utc"] or time["sign"])))

    known = np.flatnonzero([not is_missing(text) for text in texts])
    seconds, dates, utc = np.full(len(texts), np.nan), [], False
    for row in known:
        date, time = _split(texts[row])
        dates.append(date)
        seconds[row] = _time_of_day(time) if time else 0.0
        utc = utc or bool(time and (time["utc"] or time["sign"]))
    codes, distinct = pd.factorize(np.array(dates, object))
    form = next((x for x in (DATE, NO_YEAR) if any(map(x.fullmatch, distinct))), None)
    if form is NO_YEAR:  # the same date may come again a year later
        codes = np.cumsum(np.diff(codes, prepend=0) != 0)
    firsts = np.unique(codes, return_index=True)[1]
    dates, rows = [dates[i] for i in firsts], known[firsts]
    for date, row in zip(dates, rows, strict=True):
        if not (form.fullmatch(date) if form else not date or _DAYS.fullmatch(date)):
            raise _not_a_date(table, row, j)
    if form:
        days = count_days(table, j, dates, rows, options)
    else:
        days = np.array([float(date.split()[0]) if date else 0.0 for date in dates])
    if np.isnan(days).any():
        raise _not_a_date(table, rows[np.isnan(days)][0], j)
    seconds[known] += DAY * days[codes]
    return Stamps(seconds, form is not None, utc)


def from_digits(values: np.ndarray) -> Stamps | None:
    """Read numbers such as 202401311200 as dates, if all of them are."""
    import pandas as pd

    known = values[~np.isnan(values)]
    digits = f"{known[0]:.0f}" if known.size else ""
    if len(digits) not in _COMPACT or digits[:2] not in ("19", "20") or (known % 1).any():
        return None
    texts = [None if np.isnan(value) else f"{value:.0f}" for value in values]
    instants = pd.to_datetime(texts, format=_COMPACT[len(digits)], errors="coerce")
    return _from_pandas(instants, False) if instants.notna().sum() == known.size else None


def from_serials(values: np.ndarray) -> Stamps | None:
    """Read a spreadsheet's count of days as dates, if all lie between 1970 and 2100."""
    days = values - _SERIAL_1970
    known = days[~np.isnan(days)]
    if known.size < 2 or known.min() < 0 or known.max() > _DAYS_TO_2100:
        return None
    coarse = np.median(np.abs(np.diff(known))) * DAY > _COARSE
    return Stamps(np.round(days * DAY, 0 if coarse else 3), True)
