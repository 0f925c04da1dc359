"""Tables with a column for each signal: a logger's event rows, and signals with their own clock."""

import re
from dataclasses import replace

import numpy as np

from .clock import Clock, find_clock, named_as_clock, ticks
from .grid import is_even, usual_step
from .numbers import counts_rows
from .table import Table

_OFF_GRID = 0.25  # samples that miss a grid by this share of its step do not keep to it
_EXACT, _ENOUGH = 0.05, 6  # so many samples with so little jitter show which rows are none
_MOST_SLACK = 0.4  # share of a step by which an empty sample may miss its time: under half
_ROUND_OFF = 1e-3  # share of a step that is lost when a time is written down
_ONE_WAY = 0.8  # net share of a column's steps that go the same way, if it is a clock
_EVENT = re.compile(r"(?i)\W*(event|alarm|marker|ereignis)")


def without_events(table: Table, clock: Clock, rows: np.ndarray, step: float | None) -> np.ndarray:
    """Leave out the rows that hold no signal and lie between the times of the samples."""
    empty = np.ones(len(rows), bool)
    for j, values in table.floats.items():
        name = table.names[j]
        if empty.any() and not (j in clock.columns or named_as_clock(name)):
            fixed = counts_rows(values[rows]) or np.ptp(values[rows]) == 0  # or a serial number
            empty &= np.isnan(values[rows]) | bool(fixed or _EVENT.match(str(name)))
    times = clock.values[rows]
    if not empty.any() or len(samples := np.unique(times[~empty])) < 3:
        return rows
    spans = np.diff(samples)

    def jitter(step: float) -> float:
        ratio = spans / step
        return float(np.quantile(np.abs(ratio - np.rint(ratio).clip(1)), 0.95))

    even = is_even(distinct := np.unique(times))
    if not step:  # that of all rows, unless they are uneven or the samples do not keep to it
        step = usual_step(distinct)
        if jitter(step) > _OFF_GRID or not (even or ticks(distinct)):
            step = usual_step(samples)
        step = float(np.median(spans / np.rint(spans / step).clip(1)))
    if even and len(distinct) == len(times) and (jitter(step) > _EXACT or len(samples) < _ENOUGH):
        return rows  # an event cannot be told from a sample that is late and empty
    after = np.searchsorted(samples, times).clip(1, len(samples) - 1)
    nearest = after - (times - samples[after - 1] <= samples[after] - times)
    offset = (times - samples[nearest]) / step
    slack = min(2 * jitter(step) + 1 / len(samples) ** 2, _MOST_SLACK) + _ROUND_OFF
    lost = np.flatnonzero(empty & (np.abs(offset) > 0.5) & (abs(offset - offset.round()) < slack))
    empty[lost[np.abs(np.diff(times[lost], prepend=np.inf)) > step / 2]] = False
    if empty.any():
        table.drop(rows[empty], "no signal and a time between samples (events)")
        table.notes["event_rows"] = int(empty.sum())
    return rows[~empty]


def own_clocks(table: Table, clock: Clock) -> dict[int, Clock]:
    """Return the clock of each signal in a table laid out as time, signal, time, signal.

    The result is empty for any other table, and if all the clocks agree.
    """
    first, names = clock.columns[0], table.names
    starts = [j for j, each in table.stamps.items() if each.dated == clock.dated]
    if first not in table.stamps:
        starts = [j for j in table.floats if table.units.get(j) == table.units.get(first)]
        starts = [j for j in starts if named_as_clock(re.sub(r"[ ._]?\d+$", "", str(names[j])))]
    groups = [
        [j for j in range(start + 1, stop) if j in table.floats and names[j] != ""]
        for start, stop in zip(starts, [*starts[1:], len(names)], strict=False)
    ]
    if len(starts) < 2 or starts[0] != first or {len(x) for x in groups} != {len(groups[0]) or -1}:
        return {}
    clocks = [replace(find_clock(table, j) or clock, zone=clock.zone) for j in starts]
    known = [each.values[~np.isnan(each.values)] for each in clocks]
    if (
        all(np.array_equal(each.values, clock.values, equal_nan=True) for each in clocks)
        or any(
            abs(np.sign(np.diff(x)).sum()) < _ONE_WAY * (len(x) - 1) or not len(x) for x in known
        )
        or any(x.min() > known[0].max() or x.max() < known[0].min() for x in known)
    ):
        return {}
    table.doubts.append(
        "each signal was given the times in the clock to its left. If one clock holds for all, "
        f"name it, as in time={first}."
    )
    return {j: each for each, group in zip(clocks, groups, strict=True) for j in group}
