"""Turn arguments into numbers and arrays, or raise a DataError that names them."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import DataError

Array = NDArray[np.floating]


def integer(name: str, value: Any, least: int) -> int:
    """Return ``value`` as an integer of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DataError(f"{name} must be an integer of at least {least}, got {value!r}")
    return int(value)


def number(
    name: str, value: Any, low: float = 0.0, high: float = math.inf, ends: str = "()"
) -> float:
    """Return ``value`` as a float between ``low`` and ``high``; ``ends`` are the brackets."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Real) and not isinstance(value, bool):
        x = float(value)
        if low < x < high or (x == low and ends[0] == "[") or (x == high and ends[1] == "]"):
            return x
        value = x
    raise DataError(
        f"{name} must be a number in {ends[0]}{low:.6g}, {high:.6g}{ends[1]}, got {value!r}"
    )


def flag(name: str, value: Any) -> bool:
    """Return ``value`` as a bool. A string such as ``"False"`` is refused, since it is true."""
    if not isinstance(value, Integral | np.bool_) or value not in (0, 1):
        raise DataError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def choice(name: str, value: Any, options: Sequence[str]) -> str:
    """Return ``value`` if it is one of ``options``."""
    if not isinstance(value, str) or value not in options:
        raise DataError(f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}")
    return value


def real(name: str, value: Any, channels: Sequence[str] = ()) -> Array:
    """Return ``value`` as a float array, without a copy if it is one.

    A table whose columns are exactly ``channels`` is put in their order.
    """
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    if value is None:
        raise DataError(f"{name} is missing: expected numbers, got None")
    try:
        if isinstance(value, np.ma.MaskedArray):
            value = np.ma.filled(value.astype(float), np.nan)
        array = np.asarray(value)
        if array.dtype.kind in "cmMUS":
            raise TypeError(f"its type is {array.dtype}")
        if array.dtype == object and hasattr(value, "isna"):
            array = np.where(np.asarray(value.isna()), np.nan, array)
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be a rectangular array of real numbers: {error}") from None
    given = [str(label) for label in getattr(value, "columns", ())]
    if given and given != list(channels) and sorted(given) == sorted(set(channels)):
        return array[:, [given.index(channel) for channel in channels]]
    return array


def finite(name: str, array: Array) -> Array:
    """Return ``array`` if it holds no NaN and no infinity."""
    bad = ~np.isfinite(array)
    if bad.any():
        place = tuple(int(i) for i in np.argwhere(bad)[0])
        what = "NaN" if np.isnan(array[place]) else "infinite"
        where = f"{name}{list(place)}" if place else name
        raise DataError(f"{name} must be finite, but {where} is {what}")
    return array


def signal(name: str, value: Any, steps: int, channels: Sequence[str]) -> Array:
    """Return a signal of shape ``(steps, len(channels))`` as a stacked, time-major vector."""
    array = real(name, value, channels)
    width = len(channels)
    if array.shape == (steps, width) or (array.ndim < 2 and array.size == steps * width):
        return array.ravel()
    hint = "; transpose it" if array.shape == (width, steps) else ""
    raise DataError(
        f"{name} must have shape {(steps, width)} (time, channel), got {array.shape}{hint}"
    )


def schedule(name: str, value: Any, steps: int, channels: Sequence[str]) -> Array:
    """Stack a value given as a scalar, per channel, per step, or per step and channel."""
    array = real(name, value, channels)
    width = len(channels)
    stacked = np.empty((steps, width))
    if array.shape in ((), (1,), (width,), (1, width), (steps, 1), (steps, width)):
        stacked[:] = array
    elif array.shape in ((steps,), (steps * width,)):
        stacked[:] = array.reshape(steps, -1)
    else:
        raise DataError(
            f"{name} must be a scalar or have shape ({width},) per channel, ({steps},) per step "
            f"or {(steps, width)}, got {array.shape}"
        )
    return stacked.ravel()
