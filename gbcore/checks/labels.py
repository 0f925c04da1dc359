"""Tell which labels of a pandas object or a dict are names of channels, and match them."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import DataError

Names = Sequence[str]

_NUMBERED = re.compile(r"[uyv]?\[?(\d+)\]?")  # u0, python-control's u[0], or a plain 0
_STAMP = re.compile(r"\s*\d{1,4}[-/.:]\d{1,2}")  # the start of a date or of a time of day


def has_labels(value: Any) -> bool:
    """Tell a dict or a pandas object, without importing pandas."""
    return type(value) is not float and (hasattr(value, "iloc") or isinstance(value, Mapping))


def is_series(value: Any) -> bool:
    """Tell a pandas Series, without importing pandas."""
    return hasattr(value, "iloc") and value.ndim == 1


def unnamed(channels: Names) -> bool:
    """Tell whether channels are only numbered from 0, as those of a plain array are."""
    found = map(_NUMBERED.fullmatch, channels)
    return all(match and int(match[1]) == i for i, match in enumerate(found))


def column_names(value: Any) -> tuple[str, ...]:
    """Return the columns of a table, the keys of a dict or the name of a Series, if any."""
    if isinstance(value, Mapping) or (hasattr(value, "columns") and not is_series(value)):
        return tuple(map(str, getattr(value, "columns", value)))
    name = getattr(value, "name", None)
    return () if name is None else (str(name),)


def row_names(value: Any, channels: Names) -> tuple[str, ...]:
    """Return the index of a pandas object if it holds names, and nothing if it holds times.

    Text is a name, unless it begins like a date. Numbers are names if the channels are called so,
    as the columns of a log without a header are; but a single 0 is the default index.
    """
    index = value.index
    if index.empty or index.dtype.kind in "fmM":
        return ()
    first = index[0]
    text = isinstance(first, str) and (first in channels or not _STAMP.match(first))
    every = len(index) == len(channels) and set(map(str, index)) == set(channels)
    one = len(index) == 1 and str(first) in channels and first != 0
    return tuple(map(str, index)) if text or every or one else ()


def channel_names(value: Any, channels: Names) -> tuple[str, ...]:
    """Return the names by which a value is matched to ``channels``; none if it goes by position.

    They are the keys of a dict, the columns of a table, or the index of a Series that is one row.
    A Series over time names a channel only if it is called as one of them.
    """
    if isinstance(value, Mapping):
        return column_names(value)
    if not is_series(value):
        given = column_names(value) if hasattr(value, "columns") else ()
    elif not (given := row_names(value, channels)):
        return (value.name,) if isinstance(value.name, str) and value.name in channels else ()
    return () if by_position(given, channels) else given


def other_signal(value: Any, channels: Names) -> tuple[str, ...]:
    """Return the name of a Series over time, if it is not that of the only channel.

    The name of a row is its place in time. So only text counts, or the number of a column.
    """
    if len(channels) > 1 or not is_series(value) or row_names(value, channels):
        return ()
    named = isinstance(value.name, str) or (len(value) > 1 and channels[0].isdigit())
    return column_names(value) if named and not by_position(column_names(value), channels) else ()


def by_position(given: Names, channels: Names) -> bool:
    """Tell whether the labels ``given`` say nothing about which of ``channels`` is which.

    That is so for the labels 0, 1, … that pandas gives by default. Channels that were fitted from
    a plain array also take any names by position, unless these could mean another order or another
    signal: for u0 and u1, the labels (u[1], u[0]), (u1, fan) and (y0, y1) are refused.
    """
    if set(given) == set(channels):
        return tuple(given) == tuple(channels)
    if all(label == str(i) for i, label in enumerate(given)):
        return True
    if not unnamed(channels) or len(given) != len(channels):
        return False
    letter = channels[0][0]
    if letter.isdigit():  # they are columns of a log without a header
        return not any(label.isdigit() for label in given)
    if set(given) & set(channels):  # u1, u2 only count from 1
        return all(label == f"{letter}{i}" for i, label in enumerate(given, 1))
    return not unnamed(sorted(given)) or (unnamed(given) and given[0][0] == letter)


def places(name: str, given: Names, channels: Names, partial: bool = False) -> list[int]:
    """Return the channel that each label names. Unless ``partial``, each one must be named."""
    known = ", ".join(map(repr, channels))
    for label in given:
        if label not in channels:
            raise DataError(
                f"{name} has the label {label!r}, which is none of its channels ({known}). "
                "Check the order of the arguments and the spelling, or pass a plain array"
            )
        if given.count(label) > 1 or channels.count(label) > 1:
            raise DataError(f"{name} cannot go by name: the label {label!r} occurs more than once")
    absent = [channel for channel in channels if channel not in given]
    if absent and not partial:
        raise DataError(f"{name} gives no value for {absent[0]!r}; its channels are {known}")
    return [channels.index(label) for label in given]
