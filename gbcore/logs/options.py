"""The arguments of `read_log`, checked once, and the lengths of time among them."""

import contextlib
import datetime as dt
import math
import re
from collections.abc import Mapping
from numbers import Integral, Real
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from ..checks import shown
from ..errors import DataError

DAY = 86_400
_LARGEST = 2**62  # NumPy cannot count lines or nanoseconds much further
_SECONDS = {
    "ns": 1e-9,
    "[µμu]s": 1e-6,
    "ms|millis(?:econds)?": 1e-3,
    "s|secs?|seconds?": 1.0,
    "mins?|minutes?": 60.0,
    "h|hrs?|hours?": 3600.0,
    "d|days?": float(DAY),
}
UNITS = "|".join(_SECONDS)
_RULES: dict[str, Any] = {
    "sep": (lambda x: isinstance(x, str) and len(x) == 1 and x not in '"\r\n', "one character"),
    "decimal": (lambda x: x in (".", ","), "'.' or ','"),
    "encoding": (lambda x: isinstance(x, str), "a name such as 'cp1252'"),
    "header": (
        lambda x: x is False or (isinstance(x, Integral) and int(x) >= 1),
        "a line counted from 1, or False",
    ),
    "time": (lambda x: x is not True, "a column, or False"),
    "dayfirst": (lambda x: x in (True, False), "True or False"),
    "date_format": (lambda x: isinstance(x, str), "such as '%d.%m.%Y %H:%M'"),
    "timezone": (lambda x: isinstance(x, str), "a name such as 'Europe/Zurich'"),
    "duplicates": (lambda x: x in ("first", "last"), "'first' or 'last'"),
    "sort": (lambda x: x in (True, False), "True or False"),
    "average": (lambda x: not isinstance(x, bool), "the names of columns"),
    "tag": (lambda x: x is not True, "a column, a list of columns, or False"),
    "member": (lambda x: isinstance(x, str), "the name of a file in the archive"),
    "year": (lambda x: isinstance(x, Integral) and 1700 <= int(x) <= 2200, "such as 2023"),
}


class Duration(NamedTuple):
    """A length of time that was given as an argument."""

    argument: str
    amount: float
    in_seconds: bool  # or else in the unit of the clock


def seconds_in(unit: str | None) -> float | None:
    """Return the length of a unit of time, or None if it is not one."""
    word = (unit or "").strip().lower()
    return next((size for form, size in _SECONDS.items() if re.fullmatch(form, word)), None)


def _to_duration(argument: str, value: object) -> Duration:
    """Read a number, a text such as ``"5min"`` or ``"00:05:00"``, or a timedelta."""
    import pandas as pd

    amount, in_seconds = math.nan, True
    simple = isinstance(value, str) and re.fullmatch(
        r"(?=.)(\d*\.?\d+)? *([^\W\d]*)", value.strip()
    )
    if simple:  # versions of pandas disagree on "1H", "15T" and "1d"
        unit = "min" if simple[2] in ("m", "T") else simple[2]
        amount = float(simple[1] or 1) * ((seconds_in(unit) or math.nan) if unit else 1)
        in_seconds = bool(unit)
    elif isinstance(value, str | dt.timedelta | np.timedelta64):
        with contextlib.suppress(ValueError, OverflowError):
            amount = pd.Timedelta(value).total_seconds()
    elif isinstance(value, pd.offsets.BaseOffset):  # an index's freq, if all its steps are alike
        with contextlib.suppress(ValueError, OverflowError):
            steps = pd.date_range("2001-01-01", periods=8, freq=value).diff()[1:]
            amount = steps[0].total_seconds() if steps.nunique() == 1 else math.nan
    elif isinstance(value, Real) and not isinstance(value, bool):
        with contextlib.suppress(OverflowError):
            amount, in_seconds = float(value), False
    if not 0 < amount < math.inf:
        raise DataError(
            f"{argument} must be a positive number or a length of time such as '15min', "
            f"not {shown(value)}."
        )
    return Duration(argument, amount, in_seconds)


class Options(SimpleNamespace):
    """The keyword arguments of `read_log`. Lengths of time are `Duration`, `missing` is a list."""

    def __init__(self, **given: Any) -> None:
        if isinstance(sep := given["sep"], str):
            given["sep"] = {"\\t": "\t", "tab": "\t", r"\s+": " "}.get(sep, sep)
        for name, value in given.items():
            if isinstance(value, Integral) and abs(int(value)) > _LARGEST and name != "missing":
                raise DataError(f"{name} is too large: got {shown(value)}.")
        for name, (valid, expected) in _RULES.items():
            if given[name] is not None and not valid(given[name]):
                raise DataError(f"{name} must be {expected}, not {given[name]!r}.")
        words = np.array([] if given["missing"] is None else given["missing"], object)
        given["missing"] = [str(word).strip() for word in np.atleast_1d(words)]
        for name in ("sample_time", "resample", "max_gap"):
            if name == "max_gap" and isinstance(given[name], Mapping):
                given[name] = {key: _to_duration(name, x) for key, x in given[name].items()}
            elif given[name] is not None:
                given[name] = _to_duration(name, given[name])
        super().__init__(**given)
        if not self.resample and (self.max_gap or self.average is not None):
            raise DataError("max_gap= and average= apply only together with resample=.")
