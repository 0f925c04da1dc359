"""Read the index of a pandas object as a clock: its step, its gaps and its restarts."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import DataError
from .labels import is_stamp
from .values import Array, Index

_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_NO_ROWS = np.empty(0, np.intp)
_TIME_NAMES = {"t", "time", "timestamp", "step"}
_ONE_STEP = (0.4, 1.6)  # steps between two stamps that follow each other, if both may jitter
_SAME_ROW = 0.499  # steps by which two stamps of one row may differ: any more is nearer the next
_EXACT = 1e-6  # relative spread of the steps that round-off alone explains
_RATE_ERROR = 0.02  # by which the sample times of two logs may differ and still count as one
_END_JITTER = 0.6  # steps by which jitter at both ends may change the length of a stretch
_FEW_STEPS = 8  # fewer do not tell the typical one
_LATEST = 0.9  # steps by which a stamp may be late, if the next step makes up for it
_WHOLE = 1e-3  # among few steps, only one so near a whole multiple is surely a gap
_DRIFT = 1.18  # ratio of the slowest stretch to the quickest that is a change of the sample time
_STRETCH = 32  # steps over which jitter averages out, and a change of the sample time does not


@dataclass
class Clock:
    """The times of a signal's rows: seconds for dates and durations, else the index's own unit."""

    name: str  # the argument that it came from
    index: Any
    kind: str  # "date", "duration", "float" or "integer"
    origin: float  # the time of the first row
    times: Array  # (T,), since the first row
    restarts: Index  # the rows at which a new run begins
    gaps: Index  # the rows that do not follow the row before them by one step
    step: float | None  # None if there is a single row
    tolerance: float  # the relative error that jitter may leave in ``step``

    @property
    def counts_rows(self) -> bool:
        """Whether the index only numbers the rows, and so tells no sample time."""
        return self.kind == "integer" and self.step in (None, 1.0)

    @property
    def default(self) -> bool:
        """Whether this is 0, 1, 2, …: what pandas gives to a table that has no index."""
        return self.counts_rows and self.origin == 0 and not len(self.gaps) + len(self.restarts)

    @property
    def sample_time(self) -> float | None:
        """The time between samples, if the clock tells it."""
        return None if self.counts_rows else self.step

    @property
    def end(self) -> float:
        """The time of the last row."""
        return self.origin + float(self.times[-1])

    def require_step(self, sample_time: float | None, source: str) -> None:
        """Refuse a clock that runs at another sample time than ``source`` does."""
        own = self.sample_time
        if own and sample_time and max(own / sample_time, sample_time / own) > 1 + self.tolerance:
            unit = " s" if self.kind in ("date", "duration") else ""
            raise DataError(
                f"{self.name} has a sample time of {own:.6g}{unit}, but {source} has "
                f"{sample_time:.6g}. Resample it, or pass a plain array if its index is no clock"
            )

    def require_after(self, past: "Clock", sample_time: float | None) -> None:
        """Refuse a clock that does not begin one step after ``past`` ends."""
        counting = past.counts_rows and self.counts_rows
        step = 1.0 if counting else sample_time or past.sample_time or self.step
        if self.kind != past.kind or past.default or not step:
            return
        if self.kind != "date" and self.origin in (0, step):  # the time ahead, not the time
            return
        if not _ONE_STEP[0] < (self.origin - past.end) / step < _ONE_STEP[1]:
            raise DataError(
                f"{self.name} must begin one step after {past.name} ends, but it begins at "
                f"{self.index[0]} and {past.name} ends at {past.index[-1]}"
            )


def shared_clock(
    signals: Mapping[str, Any], sample_time: float | None = None, lengths_differ: bool = False
) -> Clock | None:
    """Return the clock of signals whose rows are paired, and refuse them if their indexes differ.

    ``sample_time`` is that of the fit, if there is one. Plain arrays have no clock. With
    ``lengths_differ``, the signals need only begin together.
    """
    best, seen = None, None
    for name, index in _indexes(signals):
        if seen is not None and (index is seen[1] or index.equals(seen[1])):
            continue
        if seen is not None and len(index) == len(seen[1]) > 1:
            _require_same_labels(name, index, *seen)
        seen = name, index
        clock = _read(name, index, sample_time)
        if clock is None:
            continue
        clock.require_step(sample_time, "the log of the fit")
        if best is not None and (lengths_differ or len(index) == len(best.index)):
            _require_same_times(clock, best, sample_time)
        if best is None or _detail(clock) > _detail(best):
            best = clock
    return best


def unbroken_clock(
    signals: Mapping[str, Any], sample_time: float | None = None, lengths_differ: bool = False
) -> Clock | None:
    """Return the `shared_clock` of signals whose rows must be consecutive samples."""
    clock = shared_clock(signals, sample_time, lengths_differ)
    if clock is not None and len(clock.gaps) + len(clock.restarts):
        row = min([*clock.gaps, *clock.restarts])
        raise DataError(
            f"{clock.name} must hold consecutive samples, but its index jumps from "
            f"{clock.index[row - 1]} to {clock.index[row]}"
        )
    return clock


def _detail(clock: Clock) -> tuple[int, bool, bool]:
    return len(clock.gaps) + len(clock.restarts), not clock.counts_rows, not clock.default


def _indexes(signals: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in signals.items():
        if hasattr(value, "iloc"):
            if len(value.index):
                yield name, value.index
        elif isinstance(value, Mapping):
            yield from _indexes({f"{name}[{key!r}]": column for key, column in value.items()})


def _differ(name: str, index: Any, other: str, other_index: Any, row: int) -> DataError:
    return DataError(
        f"{name} and {other} have different indexes: row {row} is {index[row]} in {name} and "
        f"{other_index[row]} in {other}. Align them, or pass plain arrays to pair rows by position"
    )


def _require_same_labels(name: str, index: Any, other: str, other_index: Any) -> None:
    """Compare the labels that are no times: those of runs, and rows labelled with text."""
    if index.nlevels > 1 and other_index.nlevels > 1:
        ours, theirs = index.droplevel(-1), other_index.droplevel(-1)
    elif isinstance(index[0], str) and isinstance(other_index[0], str):
        ours, theirs = index, other_index
    else:
        return
    for row, (one, two) in enumerate(zip(ours, theirs, strict=True)):
        if one != two:
            raise _differ(name, index, other, other_index, row)


def _require_same_times(clock: Clock, other: Clock, sample_time: float | None) -> None:
    rows = min(len(clock.times), len(other.times))
    for one, two in ((clock, other), (other, clock)):
        if one.counts_rows and not two.counts_rows and (one.default or two.kind != "integer"):
            return
        if one.default and not 0 < two.origin < rows:  # else they are shifted parts of one table
            return
    step = 1.0 if clock.counts_rows else sample_time or other.step or 0.0
    apart = np.abs(clock.origin - other.origin + (clock.times[:rows] - other.times[:rows]))
    if apart.max() > _SAME_ROW * step:
        row = int(np.argmax(apart > _SAME_ROW * step))
        raise _differ(clock.name, clock.index, other.name, other.index, row)


def _read(name: str, index: Any, sample_time: float | None) -> Clock | None:
    """Return the clock that an index stands for. The last of several levels is the time."""
    stamps = _as_times(index.get_level_values(-1) if index.nlevels > 1 else index)
    new_run = None
    if index.nlevels > 1:
        misplaced = _TIME_NAMES & {str(level).lower() for level in index.names[:-1]}
        if misplaced or (stamps is None and not is_stamp(index[0][-1])):
            raise DataError(f"{name} must have the time as the last level of its index")
        new_run = (np.diff(np.array(index.codes[:-1]), axis=1) != 0).any(axis=0)
    if stamps is None:
        if new_run is None:
            return None
        kind, ticks, rate = "integer", np.arange(len(index)), 1.0
    elif stamps.hasnans or (stamps.dtype.kind == "f" and np.isinf(stamps).any()):
        raise DataError(f"{name} has a missing or infinite time in its index")
    elif stamps.dtype.kind in "mM":
        kind = "date" if stamps.dtype.kind == "M" else "duration"
        ticks, rate = stamps.asi8, _PER_SECOND[stamps.unit]
    else:
        kind = "float" if stamps.dtype.kind == "f" else "integer"
        ticks, rate = np.asarray(stamps, float if kind == "float" else np.int64), 1.0
    times = (ticks - ticks[0]) / rate
    clock = Clock(name, index, kind, float(ticks[0] / rate), times, _NO_ROWS, _NO_ROWS, None, 0.0)
    steps = times[1:] - times[:-1]
    if not len(steps):
        return clock
    low, high = steps.min(), steps.max()
    if new_run is None and low > 0 and high - low < _EXACT * low:
        clock.step = float(f"{times[-1] / len(steps):.12g}")
        clock.tolerance = _RATE_ERROR + (0.0 if len(steps) > 2 else _END_JITTER / len(steps))
    elif new_run is None and kind == "integer" and not ticks.any():
        return None  # single rows that were joined, each with the index 0
    else:
        _find_breaks(clock, steps, new_run, sample_time)
    return clock


def _as_times(index: Any) -> Any:
    """Return an index as numbers, dates or durations, or None if it holds other labels."""
    if index.dtype.kind in "iuf" or (index.dtype.kind in "mM" and hasattr(index, "asi8")):
        return index
    if hasattr(index, "to_timestamp"):
        return index.to_timestamp()
    import pandas as pd

    if index.dtype.kind in "mM":  # backed by pyarrow
        return (pd.TimedeltaIndex if index.dtype.kind == "m" else pd.DatetimeIndex)(index.tolist())
    if is_stamp(index[0]) or hasattr(index[0], "toordinal"):
        try:
            return pd.to_datetime(index.astype(object), format="ISO8601", utc=True)
        except (TypeError, ValueError):
            return None
    inferred = pd.Index(index.tolist())
    return inferred if inferred.dtype.kind in "iufm" else None


def _find_breaks(clock: Clock, steps: Array, new_run: Any, sample_time: float | None) -> None:
    """Set the restarts, the gaps and the step of an uneven clock."""
    name, index = clock.name, clock.index
    within = np.ones(len(steps), bool) if new_run is None else ~new_run
    back = within & (steps <= 0)
    # A run has two rows or more, so two steps back in a row are disorder. Dates never restart.
    wrong = back & ((steps == 0) | np.append(back[1:], True) | (clock.kind == "date"))
    if wrong.any():
        raise DataError(
            f"{name} must run oldest first, but its clock does not advance at "
            f"{index[int(wrong.argmax()) + 1]}"
        )
    within &= ~back
    if not within.any():
        raise DataError(f"{name} must have the time as the last level of its index")
    clock.restarts = np.flatnonzero(~within) + 1

    ordered = np.sort(steps[within])
    counts = clock.kind == "integer" and ordered[len(ordered) // 4] == 1
    typical = 1.0 if counts else ordered[(len(ordered) - 1) // 2]
    few = len(ordered) < _FEW_STEPS and not counts
    if few and sample_time and 0.5 < typical / sample_time < 1.5:
        typical, few = sample_time, False
    excess = np.where(within, steps / typical - 1, 0.0)
    # A late stamp makes one step long and the next short. A lost sample is not made up for.
    padded = np.pad(excess, 1)
    made_up = np.minimum(np.abs(excess + padded[2:]), np.abs(excess + padded[:-2])) < 0.5
    odd = (np.abs(excess) > 0.5) & ~(made_up & (np.abs(excess) < _LATEST))
    if few:
        odd &= (excess > 2) | (np.abs(excess - np.rint(excess)) < _WHOLE)
    clock.gaps = np.flatnonzero(odd) + 1

    regular = steps[within & ~odd] if (within & ~odd).any() else ordered
    clock.step = float(f"{regular.mean():.12g}")
    spread = float(regular.std()) / clock.step
    three_sigma = 3 * spread / len(regular) ** 0.5  # of the mean step
    clock.tolerance = _RATE_ERROR + _END_JITTER / len(regular) + three_sigma
    elapsed = np.cumsum(regular)
    local = (elapsed[_STRETCH:] - elapsed[:-_STRETCH]) / _STRETCH
    if len(local) and local.max() > _DRIFT * local.min() * (1 + spread / 2):
        raise DataError(
            f"{name} changes its sample time, between {local.min():.6g} and {local.max():.6g}. "
            "Resample it to one sample time"
        )
