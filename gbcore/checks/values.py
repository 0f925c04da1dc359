"""Check options: numbers, flags, choices, names and seeds."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..errors import DataError

_LARGEST_COUNT = 2**62  # NumPy can still add two of these
_LONGEST_SHOWN = 256  # bits; Python refuses to print an integer with thousands of digits


def shown(value: Any) -> str:
    """Return a value as a message shows it."""
    if isinstance(value, int) and value.bit_length() > _LONGEST_SHOWN:
        return f"an integer of {value.bit_length()} bits"
    return repr(value)


def integer(name: str, value: Any, least: int, most: int = _LARGEST_COUNT) -> int:
    """Return ``value`` as an integer from ``least`` to ``most``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DataError(f"{name} must be an integer of at least {least}, got {shown(value)}")
    if int(value) > most and name != "seed":  # a seed may have any length
        raise DataError(f"{name} is too large: it must be at most {most}, got {shown(value)}")
    return int(value)


def number(name: str, value: Any, low: float = 0, high: float = np.inf, ends: str = "()") -> float:
    """Return ``value`` as a float between ``low`` and ``high``; ``ends`` are the brackets."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Real) and not isinstance(value, bool):
        try:
            x = float(value)
        except OverflowError:
            raise DataError(f"{name} is too large for a float: got {shown(value)}") from None
        if low < x < high or (x == low and ends[0] == "[") or (x == high and ends[1] == "]"):
            return x
    span = f"{ends[0]}{low:.6g}, {high:.6g}{ends[1]}"
    raise DataError(f"{name} must be a number in {span}, got {shown(value)}")


def flag(name: str, value: Any) -> bool:
    """Return ``value`` as a bool. A string such as ``"False"`` is refused, since it is true."""
    if not isinstance(value, Integral | np.bool_) or value not in (0, 1):
        raise DataError(f"{name} must be True or False, got {shown(value)}")
    return bool(value)


def choice(name: str, value: Any, options: Sequence[str]) -> str:
    """Return ``value`` if it is one of ``options``."""
    if not isinstance(value, str) or value not in options:
        raise DataError(f"{name} must be one of {list(options)}, got {shown(value)}")
    return value


def names(name: str, given: Any, letter: str, count: int) -> tuple[str, ...]:
    """Return ``count`` channel names; without any, number them after ``letter``: u0, u1, …."""
    if given is None:
        return tuple(f"{letter}{i}" for i in range(count))
    is_list = np.iterable(given) and not isinstance(given, str)
    result = tuple(map(str, given)) if is_list else (given,)
    if len(result) != count or not (is_list or isinstance(given, str)):
        raise DataError(f"{name} must hold {count} name(s), one per channel; got {shown(given)}")
    return result


def generator(seed: Any) -> np.random.Generator:
    """Return the source of randomness that ``seed`` stands for."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise DataError(f"seed must be an integer of at least 0, got {shown(seed)}") from None
