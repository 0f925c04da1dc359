"""Check signals, schedules and weights: the arguments that have one entry for each channel."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import DataError
from . import labels
from .arrays import Array, finite, floats
from .clocks import in_time, shared_clock, unbroken_clock


def real(name: str, value: Any, channels: Sequence[str] = ()) -> Array:
    """Return ``value`` as a float array, without a copy if it is one.

    A table, a dict, or a row given as a Series is put in the order of ``channels``, and other
    names than those are refused. Channels that are only numbered take a table by position.
    """
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    if not channels or isinstance(value, float | int | np.ndarray):
        return floats(name, value)
    if isinstance(value, list | tuple | deque):
        rows = any(map(labels.has_labels, value))
        return floats(name, [real(name, row, channels) for row in value] if rows else value)
    given = labels.channel_names(value, channels) or labels.other_signal(value, channels)
    if isinstance(value, Mapping):
        shared_clock({name: value})
        columns = [floats(f"{name}[{key!r}]", column) for key, column in value.items()]
        value = np.moveaxis(floats(name, columns), 0, -1)
    if not given or given == tuple(channels):
        return floats(name, value)
    return floats(name, value)[..., np.argsort(labels.places(name, given, channels))]


def numbers(name: str, value: Any, channels: Sequence[str] = ()) -> Array:
    """Return finite numbers, with names treated as in `real`."""
    return finite(name, real(name, value, channels))


def signal(name: str, value: Any, steps: int, channels: Sequence[str], clock: bool = True) -> Array:
    """Return a signal of shape ``(steps, len(channels))`` as a stacked, time-major vector.

    Its rows must be consecutive samples. With ``clock=False`` the caller checks that.
    """
    array = real(name, value, channels)
    width = len(channels)
    if array.shape == (steps, width) or (array.ndim < 2 and array.size == steps * width):
        if clock and array is not value and steps > 1:
            unbroken_clock({name: value})
        return array.ravel()
    hint = "; transpose it" if array.shape == (width, steps) else ""
    raise DataError(f"{name} must have shape {(steps, width)}, got {array.shape}{hint}")


def timetable(
    name: str,
    value: Any,
    channels: Sequence[str],
    missing: float | None = None,
    sample_time: float | None = None,
    steps: int = 0,
    fewest: int = 1,
) -> Array:
    """Return a schedule as a table with as many rows as it has: one row if it is constant.

    Parameters
    ----------
    name : str
    value : array_like or dict
        A scalar, or one value for each channel, for each step, or for each step and channel. A
        1-D array with as many entries as channels has one value for each channel. A dict, a table,
        and a Series indexed by names go by name. Each entry of a dict is a scalar or has one value
        for each step. So has a Series that is indexed by time.
    channels : sequence of str
    missing : float, optional
        The value for a channel that is not named. Without it, each channel must be named.
    sample_time : float, optional
        That of the fit. A clock that runs at another one is refused.
    steps : int
        The steps of a horizon, if a 1-D array may be its stacked, time-major values.
    fewest : int
        The fewest rows of a schedule that is not constant.

    Returns
    -------
    ndarray, shape (rows, len(channels))
    """
    width = len(channels)
    if type(value) is not np.ndarray and labels.has_labels(value):
        clock = unbroken_clock({name: in_time(value, channels)}, sample_time)
        if isinstance(value, Mapping) or labels.channel_names(value, channels):
            return _by_name(name, value, channels, missing, fewest)
        if value.ndim == 1 and clock and not labels.row_names(value, channels):
            over_time = not clock.default or value.index.name == "step"
            value = floats(name, value)[:, None] if over_time else floats(name, value)

    array = given = real(name, value, channels)
    if given.ndim < 2:
        whole_rows = given.size in (width, steps * width) and given.size
        array = given.reshape(-1, width if whole_rows else 1)
    if array.ndim != 2 or array.shape[1] not in (1, width) or 1 != len(array) < fewest:
        raise _wrong_shape(name, given.shape, width, fewest if fewest > 1 else "time")
    return array.copy() if array.shape[1] == width else array.repeat(width, axis=1)


def held(table: Array, steps: int, start: int = 0) -> Array:
    """Return ``steps`` rows of a table from row ``start`` on. Its last row holds for ever."""
    return table.take(np.arange(start, start + steps), axis=0, mode="clip")


def schedule(
    name: str,
    value: Any,
    steps: int,
    channels: Sequence[str],
    missing: float | None = None,
    hold: bool = False,
    sample_time: float | None = None,
) -> Array:
    """Return the `timetable` of exactly ``steps`` steps, as a stacked, time-major vector.

    With ``hold`` it may have any number of rows. They are cut to ``steps``, or the last is held.
    """
    if type(value) is float or (type(value) is np.ndarray and value.shape == (len(channels),)):
        stacked = np.empty((steps, len(channels)))  # most control steps come this way
        stacked[:] = value if type(value) is float else floats(name, value)
        return stacked.ravel()
    table = timetable(name, value, channels, missing, sample_time, steps, 1 if hold else steps)
    if len(table) > steps and not hold:
        raise _wrong_shape(name, table.shape, len(channels), steps)
    return (table if len(table) == steps else held(table, steps)).ravel()


def _wrong_shape(name: str, shape: tuple[int, ...], width: int, rows: int | str) -> DataError:
    forms = f"({width},) per channel, ({rows},) per step or ({rows}, {width})"
    return DataError(f"{name} must be a scalar or have shape {forms}, got {shape}")


def _by_name(name: str, value: Any, channels: Sequence[str], missing: Any, fewest: int) -> Array:
    """Return the `timetable` of a value that names its channels. A short column is held."""
    given = labels.channel_names(value, channels)
    places = labels.places(name, given, channels, partial=missing is not None)
    is_dict = isinstance(value, Mapping)
    parts = value.values() if is_dict else floats(name, value).reshape(-1, len(given)).T
    columns = [
        timetable(f"{name}[{label!r}]", part, [label], fewest=fewest)
        for label, part in zip(given, parts, strict=True)
    ]
    table = np.full((max(map(len, columns), default=1), len(channels)), missing or 0.0)
    for place, column in zip(places, columns, strict=True):
        table[:, place] = held(column, len(table))[:, 0]
    return table


def weight_matrix(name: str, value: Any, channels: Sequence[str]) -> Any:
    """Return a table with names on both axes as a matrix in the order of ``channels``.

    A list of such tables, one for each step, becomes a 3-D array. Any other value comes back as
    it is. A table with names on its columns alone is a `schedule` of diagonal weights, unless it
    is square; then it is a matrix whose rows are in the order of its columns.
    """
    if isinstance(value, list | tuple) and any(hasattr(block, "columns") for block in value):
        return floats(name, [weight_matrix(name, block, channels) for block in value])
    if not hasattr(value, "iloc") or value.ndim == 1:
        return value
    rows, columns = labels.row_names(value, channels), labels.column_names(value)
    if not rows and (value.shape != (len(channels),) * 2 or value.index.dtype.kind in "fmM"):
        return value
    array = floats(name, value)[np.argsort(labels.places(name, rows or columns, columns))]
    if labels.by_position(columns, channels):
        return array
    order = np.argsort(labels.places(name, columns, channels))
    return array[np.ix_(order, order)]
