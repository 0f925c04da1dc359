"""Check the simulator's signals, which may be of any length and may differ between runs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..errors import DataError


def signal(name: str, value: Any, runs: int, channels: Sequence[str], *least: int) -> Array:
    """Return a signal, shared or one for each run, with the axes (time, runs, channel).

    `least` is the least length of the axis of time, and for forecasts also of the axis of leads.
    A state has no such axis.
    """
    array = checks.numbers(name, value, channels)
    table = array if array.ndim > len(least) else array[..., None]
    lengths = map(max, table.shape[-1 - len(least) :], least)
    shape = runs, *lengths, len(channels)
    if table.shape not in (shape, shape[1:]) or table.ndim <= len(least):
        raise DataError(
            f"{name} must have shape {shape[1:]}, or {shape} to differ between runs; got "
            f"{array.shape}. Time comes first, and channels last"
        )
    return np.moveaxis(np.broadcast_to(table, shape), 0, -2)


def reference(name: str, value: Any, channels: Sequence[str], sample_time: Any = None) -> Array:
    """Return a reference as (time, channel). One that is constant has a single row."""
    return checks.finite(name, checks.timetable(name, value, channels, None, sample_time))


def weight(name: str, value: Any, channels: Sequence[str]) -> Array:
    """Return a weight, given as a number, one for each channel or a matrix, as a matrix."""
    array = checks.numbers(name, checks.weight_matrix(name, value, channels), channels)
    return checks.covariance(name, array, len(channels))[0]


def past(given: dict, channels: dict, runs: int, t_ini: int, at_rest: bool) -> list[Array]:
    """Return the record before step 0, as (time, runs, channel) arrays of one length.

    `channels` names the signals that are needed, and `given` holds each one's value, or None.
    """
    missing = [name for name in channels if given[name] is None]
    if len(missing) == len(channels) and (at_rest or not t_ini):
        return [np.zeros((t_ini, runs, len(names))) for names in channels.values()]
    if missing:
        raise DataError(f"{' and '.join(missing)} must be given, unless the plant starts at rest")
    record = [signal(name, given[name], runs, channels[name], t_ini) for name in channels]
    length = min(map(len, record))
    return [part[len(part) - length :] for part in record]


def require_window(loop: Any, record: Array) -> None:
    """Refuse a record, (time, runs, channel), that does not end with a new loop's own past."""
    window = np.hstack(loop.window())
    if (record[len(record) - len(window) :] != window[:, None]).any():
        raise DataError("u_ini, y_ini or v_ini differs from the loop's own past; leave them out")


def require_in_step(before: dict, ahead: dict, t_ini: int, sample_time: float | None) -> None:
    """Refuse pandas signals whose clocks differ, or that leave a gap at step 0.

    The signals `before` step 0 end together, and those `ahead` begin together.
    """
    ends = {name: (x.tail(t_ini or 1), ()) for name, x in before.items() if hasattr(x, "iloc")}
    checks.unbroken_clock(ahead, sample_time)
    checks.require_in_step(ends, {name: (x, ()) for name, x in ahead.items()}, sample_time)
