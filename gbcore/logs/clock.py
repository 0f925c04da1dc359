"""The time of each row, lengths of time, and the signs by which a clock is known."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..checks import number
from ..errors import DataError
from .names import fold, without_unit

DAY = 86_400
_SECONDS = {"s|secs?|seconds?": 1, "ms|millis(?:econds)?": 1e-3, "mins?|minutes?": 60}
_SECONDS |= {"h|hrs?|hours?": 3600, "d|days?": DAY, "us|[µμ]s": 1e-6, "ns": 1e-9}
_UNITS = "|".join(_SECONDS)
_NAME = re.compile(
    r"(?:(?:elapsed|unix|epoch|utc|local|sim|simulation|date)?(?:time|timestamp)|date|datum|epoch"
    rf"|elapsed|zeit|zeitstempel|tijd|temps|tiempo|tempo|xaxis|xvalue|t(?=.))(?:in)?({_UNITS}|utc)?"
)
_JITTER = 0.4  # share of a step within which two steps are alike: under half, so none is a gap
_MOSTLY = 0.7  # share of a clock's steps that are alike; the rest are gaps and jitter


def seconds_in(unit: str | None) -> float:
    """Return the length of a unit of time, or 0 if it is not one."""
    word = fold(unit)
    return next((size for form, size in _SECONDS.items() if re.fullmatch(form, word)), 0)


def length_of_time(name: str, value: Any) -> float | pd.Timedelta:
    """Check the argument `name`. A number, also one in a string, is in the unit of the clock."""
    parts = re.fullmatch(r"([\d.]*) *(\w*)", str(value))
    try:
        if parts and not parts[2]:
            value = float(value)
        if isinstance(value, int | float | np.number):
            return number(name, value)
        if parts and seconds_in(parts[2]):  # versions of pandas disagree on "1H" and "1d"
            value = float(parts[1] or 1) * seconds_in(parts[2]) * pd.Timedelta("1s")
        number(name, pd.Timedelta(value).total_seconds())
    except (ValueError, OverflowError):
        raise DataError(
            f"{name} must be a length of time such as '15min', not {value!r}."
        ) from None
    return pd.Timedelta(value)


@dataclass
class Clock:
    """A column of dates, of times of day, or of numbers that count time."""

    values: np.ndarray  # (rows,), NaN where missing
    columns: list[int]  # one, or a date and a time of day
    dated: bool = False  # the values are seconds since 1970
    zone: str | None = None  # where they are shown if they are instants; None for a wall clock
    unit: str | None = "s"
    wraps: bool = False  # the file has times of day, and the days were counted

    @property
    def rows(self) -> np.ndarray:
        """The rows of the table that have a time."""
        return np.flatnonzero(~np.isnan(self.values))

    def row_at(self, time: float) -> Any:
        """Return the row of the table that is nearest to a time, for a message."""
        return np.nanargmin(abs(self.values - time))

    def length(self, length: Any, name: str) -> Any:
        """Return the argument `name`, a `length_of_time` or None, in the unit of this clock."""
        if not isinstance(length, pd.Timedelta):
            return length
        if not seconds_in(self.unit):
            raise DataError(f"the clock has no unit, as in 't (s)'. Give {name}= as a number.")
        return length.total_seconds() / seconds_in(self.unit)

    def spell(self, length: float) -> str:
        """Write a length of time for a message."""
        return f"{length:.6g} {self.unit or 'units'}"

    def index(self, times: np.ndarray) -> pd.Index:
        """Return the index of a log whose rows have these times."""
        if not self.dated:
            return pd.Index(times)
        dates = np.rint(times * 1e6).astype("datetime64[us]")
        return pd.DatetimeIndex(dates, tz="UTC").tz_convert(self.zone)


def unit_in_name(name: object) -> str | None:
    """Return the unit in a name such as time_ms, "" if it has none, or None if it is no clock's."""
    match = _NAME.fullmatch(re.sub(r"[_/.-]", "", fold(name)))
    return (match[1] or "") if match else None


def named_as_clock(name: object) -> bool:
    """Tell whether a name says time. Ts, Th and Tout are temperatures; t_s and t (s) are not."""
    bare = without_unit(name)
    if re.match(r"(?i)t(?!ime|ijd|emp|iempo)", bare):
        return bool(re.fullmatch(rf"t[_/ ]+({_UNITS})", bare))
    return unit_in_name(bare) is not None or fold(bare) in ("seconds", "millis", "milliseconds")


def ticks(values: Any, jitter: float = _JITTER) -> bool:
    """Tell whether most steps are alike."""
    steps = pd.Series(values).dropna().diff()[1:]
    if len(steps) < 2:
        return False
    alike = abs(steps / steps.median() - 1) < jitter
    return np.mean(alike) >= _MOSTLY
