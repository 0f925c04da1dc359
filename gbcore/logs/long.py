"""Long format: each row holds one reading, and a tag that says of which sensor."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from .clock import DAY, Clock
from .names import unit_in_brackets
from .numbers import common_unit, to_floats
from .order import in_order, localise
from .table import Table
from .tags import BAD, GOOD, Roles, changes, sensors

_OPC_GOOD = 192  # OPC Classic's codes of quality are good from this one on


def _failed(table: Table, column: int) -> np.ndarray:
    """Return the rows that a column of quality marks as bad, and report unknown codes."""
    cells = pd.Series(table.words(column), dtype="category")
    bad = cells.str.fullmatch(BAD, case=False)
    known = cells.str.fullmatch(GOOD, case=False) | (cells == cells.mode()[0])
    if _OPC_GOOD in table.floats.get(column, []):
        bad = table.floats[column] < _OPC_GOOD
    elif (other := ~(known | bad)).any():
        doubt = "is another quality than the usual one. Such readings were kept."
        table.doubts.append(f"{table.cite(other.argmax(), column)} {doubt}")
    if bad.any():
        cite = table.cite(bad.argmax(), column)
        table.doubts.append(f"{bad.sum()} reading(s) marked as bad are NaN: {cite}.")
    return np.asarray(bad)


def _unit(table: Table, column: int, rows: np.ndarray) -> tuple[str, Any]:
    """Return a sensor's unit by a column of units, and the factor that brings each row to it."""
    cells = pd.Series(table.words(column, rows), rows)
    unit, factors = common_unit(cells.unique())
    scale = cells.map(factors | {"": 1.0})
    if scale.hasnans:
        problem = f"is not the sensor's unit {unit!r}. Convert it, or add this column to tag=."
        raise table.error(scale.isna().idxmax(), column, problem)
    return unit, scale


def long_signals(table: Table, clock: Clock, roles: Roles) -> list[pd.Series]:
    """Return a signal for each sensor and each column in which it has numbers."""
    tags, values = roles["sensor"], roles["reading"]
    labels = table.labels
    rows = clock.rows
    groups = pd.Series(rows).groupby(sensors(table, tags, rows), sort=False)
    rows_of = {tag: own.to_numpy() for tag, own in groups}
    table.drop(rows_of.pop("", rows[:0]), "no tag")
    localise(table, clock, rows_of.values())
    failed = np.zeros(len(table.cells), bool)
    for j in roles["quality"]:
        failed |= _failed(table, j)
    # A database gives rows in no order. A clock that was set back shows as repeated or uneven
    # stamps after sorting, but `resample` would hide that. Times of day need their order.
    sort = not (table.options.resample or clock.wraps)

    unused = [j for j in roles["number"] + roles["text"] if j not in tags + values]
    texts = [labels[j] for j in unused if j in roles["text"]]
    signals = []
    units = {}
    for tag, own in rows_of.items():
        good = own[~failed[own]]
        for j in values:
            name = f"{tag} {labels[j]}" if values[1:] else tag
            if name == labels[clock.columns[0]]:
                name += " #1"
            numbers, unit = to_floats(table, j, good)
            if numbers is None:
                texts.append(name)
            if numbers is None or (values[1:] and np.isnan(numbers).all()):
                continue
            signal = pd.Series(numbers, good).reindex(own)
            for k in roles["unit"] - table.floats.keys():
                stated, factors = _unit(table, k, own)
                unit = stated or unit
                signal *= factors
            signals.append(in_order(table, clock, signal.rename(name), sort))
            if unit := unit or unit_in_brackets(name) or table.units[j]:
                units[name] = unit
    if not any(signal.count() for signal in signals):
        empty = [labels[j] for j in values or roles["other"]]
        lack = f"the column {empty[0]!r} is empty" if empty else "the column of values is missing"
        raise DataError(f"{lack}. Long format needs a time, a tag and numbers, not {labels}.")
    if clock.wraps and np.ptp([signal.index[0] for signal in signals]) > DAY / 2:
        raise DataError("times of day do not tell the days of the sensors. Add dates, or sort it.")
    if varying := [labels[j] for j in unused if changes(table, j, tags, rows)]:
        table.doubts.append(f"{varying} was left out. If it tells sensors apart, add it to tag=.")
    table.notes.update(tag=[labels[j] for j in tags], text_columns=texts, units=units)
    return signals
