"""Read the index of a pandas object as a clock: its step, its gaps and its restarts."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ..errors import DataError
from .labels import in_time, is_stamp
from .values import Array, Index

_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_KINDS = {"M": "date", "m": "duration", "f": "float", "i": "integer", "u": "integer"}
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
    step: float | None = None  # None if there is a single row
    tolerance: float = _RATE_ERROR  # the relative error that jitter may leave in ``step``

    @property
    def breaks(self) -> list[int]:
        """The rows that follow a gap or begin a run."""
        return sorted([*self.gaps, *self.restarts])

    @property
    def counts_rows(self) -> bool:
        """Whether the index only numbers the rows, and so tells no sample time."""
        return self.kind == "integer" and self.step in (None, 1.0)

    @property
    def default(self) -> bool:
        """Whether this is 0, 1, 2, …: what pandas gives to a table that has no index."""
        return self.counts_rows and self.origin == 0 and not self.breaks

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
    indexes: dict[str, Any] = {}
    for name, index in _indexes(signals):
        if not any(index is other or index.equals(other) for other in indexes.values()):
            indexes[name] = index
    for (name, index), (other, other_index) in pairwise(indexes.items()):
        if len(index) == len(other_index) > 1 and _labels(index) and _labels(other_index):
            _require_same(np.not_equal(_labels(index), _labels(other_index)), indexes, name, other)
    clocks = [x for name, index in indexes.items() if (x := _read(name, index, sample_time))]
    # The clock that tells most: one with gaps, or else one with times, or else one that was cut.
    best = max(
        clocks, key=lambda x: (len(x.breaks), not x.counts_rows, not x.default), default=None
    )
    for clock in clocks:
        clock.require_step(sample_time, "the log of the fit")
        if best and clock is not best and (lengths_differ or len(clock.times) == len(best.times)):
            _require_same(_apart(clock, best, sample_time), indexes, clock.name, best.name)
    return best


def unbroken_clock(
    signals: Mapping[str, Any], sample_time: float | None = None, lengths_differ: bool = False
) -> Clock | None:
    """Return the `shared_clock` of signals whose rows must be consecutive samples."""
    clock = shared_clock(signals, sample_time, lengths_differ)
    if clock and clock.breaks:
        row = clock.breaks[0]
        raise DataError(
            f"{clock.name} must hold consecutive samples, but its index jumps from "
            f"{clock.index[row - 1]} to {clock.index[row]}"
        )
    return clock


Signals = Mapping[str, tuple[Any, Sequence[str]]]  # each argument's value, and its channels


def require_in_step(past: Signals, ahead: Signals, sample_time: float | None) -> None:
    """Refuse a past and a future that are not consecutive samples at ``sample_time``."""
    before = unbroken_clock({name: in_time(*signal) for name, signal in past.items()}, sample_time)
    sample_time = sample_time or (before.sample_time if before else None)
    for name, signal in ahead.items():
        after = unbroken_clock({name: in_time(*signal)}, sample_time, True)
        if before and after:
            after.require_after(before, sample_time)


def _indexes(signals: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in signals.items():
        if hasattr(value, "iloc"):
            if len(value.index):
                yield name, value.index
        elif isinstance(value, Mapping):
            yield from _indexes({f"{name}[{key!r}]": column for key, column in value.items()})


def _require_same(differ: Any, indexes: Mapping[str, Any], name: str, other: str) -> None:
    """Refuse two indexes, if ``differ`` is true in any row."""
    if np.any(differ):
        row = int(np.argmax(differ))
        raise DataError(
            f"{name} and {other} have different indexes: row {row} is {indexes[name][row]} and "
            f"{indexes[other][row]}. Align them, or pass plain arrays to pair rows by position"
        )


def _labels(index: Any) -> list[str]:
    """Return the labels that are no times: those of runs, or of rows labelled with text."""
    if index.nlevels > 1:
        return list(map(str, index.droplevel(-1)))
    return list(map(str, index)) if isinstance(index[0], str) else []


def _apart(clock: Clock, other: Clock, sample_time: float | None) -> Any:
    """Tell in which rows two clocks show different times."""
    rows = min(len(clock.times), len(other.times))
    for one, two in ((clock, other), (other, clock)):
        if one.counts_rows and not two.counts_rows and (one.default or two.kind != "integer"):
            return False
        if one.default and not 0 < two.origin < rows:  # else they are shifted parts of one table
            return False
    step = 1.0 if clock.counts_rows else sample_time or other.step or 0.0
    apart = np.abs(clock.origin - other.origin + (clock.times[:rows] - other.times[:rows]))
    return apart > _SAME_ROW * step


def read_times(name: str, index: Any) -> tuple[str, float, Array] | None:
    """Return the ``kind``, ``origin`` and ``times`` of a `Clock`; None if an index has no times."""
    import pandas as pd

    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.dtype.kind == "O" and (is_stamp(index[0]) or hasattr(index[0], "toordinal")):
        with contextlib.suppress(TypeError, ValueError):
            index = pd.to_datetime(index.astype(object), format="ISO8601", utc=True)
    elif index.dtype.kind not in "iuf" and not hasattr(index, "unit"):  # objects, or of pyarrow
        index = pd.Index(index.tolist())
    if (kind := _KINDS.get(index.dtype.kind)) is None:
        return None
    if index.hasnans or (kind == "float" and np.isinf(index).any()):
        raise DataError(f"{name} has a missing or infinite time")
    if kind in ("date", "duration"):
        ticks, rate = index.asi8, _PER_SECOND[index.unit]
    else:
        ticks, rate = np.asarray(index, float if kind == "float" else np.int64), 1.0
    return kind, float(ticks[0] / rate), (ticks - ticks[0]) / rate


def _read(name: str, index: Any, sample_time: float | None) -> Clock | None:
    """Return the clock that an index stands for. The last of several levels is the time."""
    found = read_times(f"the index of {name}", index.get_level_values(-1))
    new_run = np.zeros(len(index) - 1, bool)
    if index.nlevels > 1:
        new_run = np.diff(index.codes[:-1], axis=1).any(axis=0)
        misplaced = _TIME_NAMES & {str(level).lower() for level in index.names[:-1]}
        if misplaced or not (found or is_stamp(index[0][-1])) or new_run.size and new_run.all():
            raise DataError(f"{name} must have the time as the last level of its index")
        found = found or ("integer", 0.0, np.arange(len(index), dtype=float))
    # Single rows that were joined all have the index 0.
    if not found or (found[:2] == ("integer", 0) and len(index) > 1 and not found[2].any()):
        return None
    clock = Clock(name, index, *found, _NO_ROWS, _NO_ROWS)
    if not len(steps := np.diff(clock.times)):
        return clock
    if new_run.any() or np.ptp(steps) >= _EXACT * steps.min():
        _find_breaks(clock, steps, ~new_run, sample_time)
    else:
        clock.step = float(f"{clock.times[-1] / len(steps):.12g}")
        clock.tolerance += 0.0 if len(steps) > 2 else _END_JITTER / len(steps)
    return clock


def _find_breaks(clock: Clock, steps: Array, within: Any, sample_time: float | None) -> None:
    """Set the restarts, the gaps and the step of an uneven clock.

    ``within`` tells the steps that stay within one run.
    """
    back = within & (steps <= 0)
    # A run has two rows or more, so two steps back in a row are disorder. Dates never restart.
    wrong = back & ((steps == 0) | np.append(back[1:], True) | (clock.kind == "date"))
    within &= ~back
    if wrong.any() or not within.any():
        where = clock.index[int(wrong.argmax()) + 1]
        raise DataError(f"{clock.name} must run oldest first, but does not advance at {where}")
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
    clock.tolerance += _END_JITTER / len(regular) + three_sigma
    elapsed = np.cumsum(regular)
    local = (elapsed[_STRETCH:] - elapsed[:-_STRETCH]) / _STRETCH
    if len(local) and local.max() > _DRIFT * local.min() * (1 + spread / 2):
        raise DataError(
            f"{clock.name} changes its sample time, between {local.min():.6g} and "
            f"{local.max():.6g}. Resample it to one sample time"
        )
