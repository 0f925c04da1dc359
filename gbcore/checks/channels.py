"""Check signals, schedules and weights: the arguments that have one entry for each channel."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import DataError
from . import labels
from .clocks import shared_clock, unbroken_clock
from .values import Array, finite, floats


def real(name: str, value: Any, channels: Sequence[str] = ()) -> Array:
    """Return ``value`` as a float array, without a copy if it is one.

    A table, a dict, or a row given as a Series is put in the order of ``channels``, and other
    names than those are refused. Channels that are only numbered take a table by position.
    """
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    if not channels:
        return floats(name, value)
    if isinstance(value, Mapping):
        order = np.argsort(labels.places(name, [str(key) for key in value], channels))
        columns = [floats(f"{name}[{key!r}]", column) for key, column in value.items()]
        if len({column.shape for column in columns}) > 1:
            raise DataError(f"{name} must hold equally many values for each channel")
        shared_clock({name: value})
        return np.stack(columns, axis=-1)[..., order]
    if isinstance(value, list | tuple | deque) and any(map(_labelled, value)):
        return floats(name, [real(name, row, channels) for row in value])

    array = floats(name, value)
    given = _names(value, channels)
    if not given or labels.by_position(given, channels):
        return array
    return array[..., np.argsort(labels.places(name, given, channels))]


def _labelled(value: Any) -> bool:
    return type(value) is not float and (hasattr(value, "iloc") or isinstance(value, dict))


def _names(value: Any, channels: Sequence[str]) -> tuple[str, ...] | None:
    """Return the names that a table or a Series gives to its channels."""
    if not labels.is_series(value):
        return labels.column_names(value) if hasattr(value, "columns") else None
    row = labels.row_names(value, channels)
    if row and (len(row) == len(channels) or set(row) & set(channels)):
        return row
    # The name of a row is its place in time, so only text, or a column's number, is a channel.
    numbered = len(value) > len(channels) and channels[0].isdigit()
    if value.name is None or not (isinstance(value.name, str) or numbered):
        return None
    label = (str(value.name),)
    if len(channels) == 1 and label == tuple(channels):
        return None
    return label if len(channels) == 1 or label[0] in channels else None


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
    raise DataError(
        f"{name} must have shape {(steps, width)} (time, channel), got {array.shape}{hint}"
    )


def schedule(
    name: str,
    value: Any,
    steps: int,
    channels: Sequence[str],
    missing: float | None = None,
    hold: bool = False,
) -> Array:
    """Stack a value given as a scalar, per channel, per step, or per step and channel.

    Parameters
    ----------
    name : str
    value : array_like or dict
        A dict, a table, and a Series indexed by names go by name. Each entry of a dict is a
        scalar or one value per step. A Series indexed by time or by step is one value per step.
    steps : int
    channels : sequence of str
    missing : float, optional
        The value for a channel that is not named. Without it, each channel must be named.
    hold : bool
        Accept any number of rows: cut them to ``steps``, or hold the last. A 1-D array with as
        many entries as channels is still one value per channel.

    Returns
    -------
    ndarray, shape (steps * len(channels),)
    """
    width = len(channels)
    try:
        stacked = np.empty((steps, width))
    except (MemoryError, ValueError):
        raise DataError(f"{name} for {steps} steps does not fit in memory") from None
    if type(value) is float:
        stacked.fill(value)
        return stacked.ravel()
    if type(value) is not np.ndarray and (_labelled(value) or isinstance(value, Mapping)):
        value = _by_name(name, value, channels)
        if isinstance(value, list):
            given = [label for label, _ in value]
            places = labels.places(name, given, channels, partial=missing is not None)
            stacked.fill(missing or 0.0)
            for place, (label, column) in zip(places, value, strict=True):
                entry = f"{name}[{label!r}]"
                stacked[:, place] = schedule(entry, column, steps, (label,), hold=hold)
            return stacked.ravel()

    array = real(name, value, channels)
    if array.shape in ((), (1,), (width,), (1, width), (steps, 1), (steps, width)):
        stacked[:] = array
    elif array.shape in ((steps,), (steps * width,)):
        stacked[:] = array.reshape(steps, -1)
    elif hold and array.size and array.shape[1:] in ((), (1,), (width,)):
        stacked[:] = array.reshape(len(array), -1)[np.minimum(np.arange(steps), len(array) - 1)]
    else:
        rows = "time" if hold else steps
        raise DataError(
            f"{name} must be a scalar or have shape ({width},) per channel, ({rows},) per step "
            f"or ({rows}, {width}), got {array.shape}"
        )
    return stacked.ravel()


def _by_name(name: str, value: Any, channels: Sequence[str]) -> list[tuple[str, Any]] | Array:
    """Return the (name, values) pairs of a schedule, or its array if it names no channel."""
    if isinstance(value, Mapping):
        unbroken_clock({name: value}, lengths_differ=True)
        return [(str(key), column) for key, column in value.items()]
    array = floats(name, value)
    given = labels.column_names(value)
    if array.ndim == 1 and (row := labels.row_names(value, channels)):
        whole = len(row) == len(channels) and labels.by_position(row, channels)
        return array if whole else list(zip(row, array, strict=True))
    clock = unbroken_clock({name: value})
    if array.ndim == 2:
        if not given or labels.by_position(given, channels):
            return array
        return list(zip(given, array.T, strict=True))
    if isinstance(value.name, str) and value.name in channels:
        return [(value.name, array)]
    timed = value.index.name == "step" or (clock is not None and not clock.default)
    return array[:, None] if timed else array


def weight_matrix(name: str, value: Any, channels: Sequence[str]) -> Any:
    """Return a table with names on both axes as a matrix in the order of ``channels``.

    A list of such tables, one for each step, becomes a 3-D array. Any other value comes back as
    it is. A table with names on its columns alone is a `schedule` of diagonal weights, unless it
    is square; then it is a matrix whose rows are in the order of its columns.
    """
    if isinstance(value, list | tuple) and any(hasattr(block, "columns") for block in value):
        return floats(name, [weight_matrix(name, block, channels) for block in value])
    if not (hasattr(value, "columns") and hasattr(value, "iloc")) or value.empty:
        return value
    array, columns = floats(name, value), [str(label) for label in value.columns]
    rows = labels.row_names(value, channels)
    if rows is None:
        if array.shape != (len(channels),) * 2 or value.index.dtype.kind in "fmM":
            return value
        rows = tuple(columns)
    if len(rows) != len(columns):
        raise DataError(f"{name} must be square if its rows have names, got {array.shape}")
    if labels.by_position(rows, channels) and labels.by_position(columns, channels):
        if sorted(rows) != sorted(columns) or len(set(rows)) < len(rows):
            return array
        return array[[rows.index(label) for label in columns]]
    if labels.by_position(columns, channels) and columns[0] == "0":
        columns = list(rows)
    first, second = (np.argsort(labels.places(name, axis, channels)) for axis in (rows, columns))
    return array[np.ix_(first, second)]
