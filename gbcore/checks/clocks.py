"""Read the index of a pandas object as a clock: its step, its gaps and its restarts."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np

from ..errors import DataError
from .arrays import Array
from .labels import Names, is_series, row_names
from .sampling import sample_strides, usual_step

Signals = Mapping[str, tuple[Any, Names]]  # each argument's value, and its channels

_TIME_NAMES = {"t", "time", "timestamp", "step"}
_JITTER = 0.6  # steps by which two stamps may be too near or too far apart, if both jitter
_SAME_ROW = 0.499  # steps by which two stamps of one row may differ: any more is nearer the next
_EXACT = 1e-6  # relative spread of the steps that round-off alone explains
_RATE_ERROR = 0.02  # by which the sample times of two logs may differ and still count as one
_RATE_CHANGE = 1.18  # ratio of the slowest stretch to the quickest that is another sample time
_STRETCH = 32  # steps over which jitter averages out, and a change of the sample time does not


@dataclass
class Clock:
    """The times of a signal's rows: seconds for dates and durations, else the index's own unit."""

    name: str  # the argument that it came from
    index: Any  # as `read_times` returns it
    times: Array  # (T,)
    breaks: list[int]  # the rows that do not follow the row before them by one step
    restarts: list[int]  # those among them at which a new run begins
    sample_time: float | None  # None if there is a single row, or if the index only numbers rows
    tolerance: float  # the relative error that jitter may leave in ``sample_time``
    step: float  # 1 if the index numbers rows, else the sample time of the fit, or its own, or 0
    default: bool = False  # whether it is 0, 1, 2, …, as pandas numbers a table without an index

    def require_step(self, sample_time: float | None, source: str) -> None:
        """Refuse a clock that runs at another sample time than ``source`` does."""
        own = self.sample_time
        if own and sample_time and max(own / sample_time, sample_time / own) > 1 + self.tolerance:
            raise DataError(
                f"{self.name} has a sample time of {own:.6g}, but {source} has {sample_time:.6g} "
                "(dates count seconds). Resample it, or pass a plain array if its index is no clock"
            )

    def require_after(self, past: "Clock") -> None:
        """Refuse a clock that does not begin one step after ``past`` ends.

        Times without a date may also count from the present, and then begin at 0 or at one step.
        """
        kind, step = self.index.dtype.kind, max(past.step, self.step)
        comparable = kind == past.index.dtype.kind and not past.default and step
        if not comparable or (kind != "M" and self.times[0] in (0, step)):
            return
        if abs((self.times[0] - past.times[-1]) / step - 1) >= _JITTER:
            raise DataError(
                f"{self.name} must begin one step after {past.name} ends, but it begins at "
                f"{self.index[0]} and {past.name} ends at {past.index[-1]}"
            )

    def require_same(self, other: "Clock") -> None:
        """Refuse a clock that shows other times than ``other`` in the rows that both have.

        A default index agrees with any clock, except with later rows of the same table.
        """
        rows = min(len(self.times), len(other.times))
        if self.default and (other.sample_time or not 1 <= other.times[0] < rows):
            return
        differ = abs(self.times[:rows] - other.times[:rows]) > _SAME_ROW * self.step
        if differ.any():
            row = differ.argmax()
            raise DataError(
                f"{self.name} and {other.name} have different indexes: row {row} is at "
                f"{self.index[row]} and {other.index[row]}. Align them, or pass plain arrays"
            )


def in_time(value: Any, channels: Names) -> Any:
    """Return a value whose index, if any, is its clock. A row's time is the name of its Series."""
    if not is_series(value) or not row_names(value, channels):
        return value
    return type(value)(0.0, [value.name]) if isinstance(value.name, date | timedelta) else None


def shared_clock(signals: Mapping[str, Any], sample_time: float | None = None) -> Clock | None:
    """Return the clock of signals that begin together, and refuse them if their indexes differ.

    ``sample_time`` is that of the fit, if there is one. Plain arrays have no clock.
    """
    indexes: dict[str, Any] = {}
    for name, index in _indexes(signals):
        if not any(index is other or index.equals(other) for other in indexes.values()):
            indexes[name] = index
    runs = [x.droplevel(-1) for x in indexes.values() if x.nlevels > 1]
    if not all(labels.equals(runs[0]) for labels in runs):
        raise DataError(f"{' and '.join(indexes)} have different indexes: their runs differ")
    clocks = [_read(name, index, sample_time) for name, index in indexes.items()]
    # The clock that tells most: one with breaks, or else any but the default one.
    clocks.sort(key=lambda clock: (-len(clock.breaks), clock.default))
    for clock in clocks:
        clock.require_step(sample_time, "the log of the fit")
        clock.require_same(clocks[0])
    return clocks[0] if clocks else None


def unbroken_clock(signals: Mapping[str, Any], sample_time: float | None = None) -> Clock | None:
    """Return the `shared_clock` of signals whose rows must be consecutive samples."""
    clock = shared_clock(signals, sample_time)
    if clock and clock.breaks:
        row = clock.breaks[0]
        jump = f"from {clock.index[row - 1]} to {clock.index[row]}"
        raise DataError(f"{clock.name} must hold consecutive samples, but its index jumps {jump}")
    return clock


def require_in_step(past: Signals, ahead: Signals, sample_time: float | None) -> None:
    """Refuse a past and a future that are not consecutive samples at ``sample_time``."""
    before = unbroken_clock({name: in_time(*signal) for name, signal in past.items()}, sample_time)
    sample_time = sample_time or (before.sample_time if before else None)
    for name, signal in ahead.items():
        after = unbroken_clock({name: in_time(*signal)}, sample_time)
        if before and after:
            after.require_after(before)


def read_times(name: str, index: Any) -> tuple[Any, Array, Array]:
    """Return an index as dates, durations or numbers; its times; and the steps between them.

    Dates and durations count seconds. Dates may be text in ISO 8601, which has only one reading.
    The steps are taken before rounding, since seconds from 1970 have few digits to spare.
    """
    import pandas as pd

    if index.dtype.kind not in "iuf" and not hasattr(index, "unit"):  # text, periods or objects
        index = pd.Index(index.tolist())
    if index.dtype.kind == "O":
        text = index.astype(str)
        zoned = text.str.contains(r":.*[Z+-]")
        if zoned.all() or not zoned.any():
            index = pd.to_datetime(text, format="ISO8601", utc=zoned.all(), errors="coerce")
    kind = index.dtype.kind
    if kind not in "iufmM" or index.hasnans or (kind == "f" and np.isinf(index).any()):
        raise DataError(
            f"{name} has a missing or unreadable time. It must hold finite numbers, durations or "
            "dates, with a time zone in all or in none. Convert text with pandas.to_datetime"
        )
    rate = np.timedelta64(1, "s") / np.timedelta64(1, index.unit) if kind in "mM" else 1.0
    ticks = index.asi8 if kind in "mM" else np.asarray(index, float if kind == "f" else np.int64)
    return index, ticks / rate, np.diff(ticks) / rate


def _indexes(signals: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield the name and the index of each pandas object, also of those in a dict."""
    for name, value in signals.items():
        if isinstance(value, Mapping):
            yield from _indexes({f"{name}[{key!r}]": column for key, column in value.items()})
        elif hasattr(value, "iloc") and len(value):
            yield name, value.index


def _read(name: str, index: Any, sample_time: float | None) -> Clock:
    """Return the clock that an index stands for. The last of several levels is the time."""
    new_run = np.zeros(len(index) - 1, bool)
    if index.nlevels > 1:
        new_run = np.diff(index.codes[:-1], axis=1).any(axis=0)
        if _TIME_NAMES & {str(level).lower() for level in index.names[:-1]}:
            raise DataError(f"{name} must have the time as the last level of its index")
    index, times, steps = read_times(f"the index of {name}", index.get_level_values(-1))
    breaks: list[int] = []
    restarts: list[int] = []
    # The ends of an uneven clock jitter. Two equal steps may be chance, and no sign of an even one.
    tolerance = _RATE_ERROR + (_JITTER / len(steps) if len(steps) in (1, 2) else 0)
    if len(steps) and (new_run.any() or np.ptp(steps) >= _EXACT * steps.min()):
        restart = _restarts(name, index, steps, new_run)
        follows = ~restart
        follows[~restart] = _consecutive(steps[~restart], index.dtype.kind in "iu", sample_time)
        breaks, restarts = ((np.flatnonzero(rows) + 1).tolist() for rows in (~follows, restart))
        steps = steps[follows if follows.any() else ~restart]
        tolerance = _RATE_ERROR + _JITTER / len(steps) + _rate_error(name, steps)
    own = float(f"{steps.sum() / len(steps):.12g}") if len(steps) else None
    if index.dtype.kind in "iu" and own in (None, 1):
        default = times[0] == 0 and not breaks
        return Clock(name, index, times, breaks, restarts, None, tolerance, 1.0, default)
    return Clock(name, index, times, breaks, restarts, own, tolerance, sample_time or own or 0)


def _restarts(name: str, index: Any, steps: Array, new_run: Any) -> Any:
    """Tell which steps lead into a new run, and refuse times that are out of order."""
    back = ~new_run & (steps <= 0)
    # A run has two rows or more, so two steps back in a row are disorder. Dates never restart.
    wrong = back & ((steps == 0) | np.append(back[1:], True) | (index.dtype.kind == "M"))
    if wrong.any() or (new_run | back).all():
        where = index[wrong.argmax() + 1]
        raise DataError(f"{name} must run oldest first, but does not advance at {where}")
    return new_run | back


def _consecutive(steps: Array, whole_numbers: bool, sample_time: float | None) -> Any:
    """Tell which of the steps within runs lead to the next sample."""
    if whole_numbers and np.quantile(steps, 0.25, method="lower") == 1:
        return steps == 1  # row numbers do not jitter, and many rows may have been dropped
    return sample_strides(steps, sample_time or usual_step(steps)) == 1


def _rate_error(name: str, steps: Array) -> float:
    """Return three standard errors of the mean step, over it. Refuse a change of the rate."""
    jitter = float(steps.std() / steps.mean())
    local = np.convolve(steps, np.ones(_STRETCH), "valid")
    if local.max() > _RATE_CHANGE * local.min() * (1 + jitter / 2):
        raise DataError(f"{name} changes its sample time on the way. Resample it to a single one")
    return 3 * jitter / len(steps) ** 0.5
