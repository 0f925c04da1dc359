"""Long format: each row holds one reading, and a tag that says of which sensor."""

import unicodedata
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..errors import DataError
from .clock import Clock
from .columns import blank_codes
from .names import BRACKETED, fold
from .numbers import to_floats
from .options import DAY, Options
from .order import Channel, in_order, stamped_rows
from .table import Table
from .tags import BAD, GOOD, find_tags, words
from .units import common_unit
from .zones import localised

_OPC_GOOD = 192  # OPC Classic's codes of quality are good from this one on
_SHUFFLED = 0.1  # share of steps against the others; a clock is not set back so often


def _failed(table: Table, j: int) -> np.ndarray:
    """Return the rows that quality column `j` marks as bad, and report codes that are not known."""
    import pandas as pd

    cells = pd.Series(words(table, [j])).str.lower().str.removesuffix(".0")
    bad = cells.str.fullmatch(BAD).to_numpy()
    odd = ~(bad | cells.str.fullmatch(GOOD) | (cells == cells.mode()[0])).to_numpy()
    if (cells == str(_OPC_GOOD)).any():
        codes = pd.to_numeric(cells, errors="coerce").to_numpy()
        bad, odd = bad | (codes < _OPC_GOOD), odd & np.isnan(codes)
    for rows, what in (
        (bad, "are marked as bad and were read as NaN"),
        (odd, "have another quality than most, whose meaning is not known, and were kept"),
    ):
        if rows.any():
            first = table.cite(int(rows.argmax()), j)
            table.doubts.append(f"{rows.sum()} reading(s) {what}, first {first}.")
    return bad


def _numbers(table: Table, j: int, rows: np.ndarray) -> tuple[np.ndarray | None, str | None]:
    """Read the cells of one sensor, which may have a unit of their own or be text."""
    if j not in table.marks:
        return table.floats[j][rows], table.units.get(j)
    part = Table([table.names[j]], [cells := table.columns[j][rows]], table.lines[rows])
    for word in ("unavailable", "unknown", "No Data"):
        cells[cells == word] = ""
    values, spelled = to_floats(part, 0, table.marks[j]), BRACKETED.search(str(table.names[j]))
    return values, part.units.get(0) or (spelled[1] if spelled else None)


def _unit(
    table: Table, columns: list[int], rows: np.ndarray, name: str
) -> tuple[str | None, np.ndarray | float]:
    """Return a sensor's unit, by a column of units or else its tag, and the factor of each row."""
    for j in columns:
        if (filled := rows[table.columns[j][rows] != ""]).size:
            cells = table.columns[j][rows].tolist()
            unit, factors = common_unit(table.columns[j][filled[0]], set(cells) - {""})
            for row in (row for row in filled if table.columns[j][row] not in factors):
                raise DataError(
                    f"{table.cite(row, j)}: {name!r} was in {unit!r} before. Convert it to one "
                    "unit or, if these are two signals, name this column too in tag=."
                )
            return unit, np.array([factors.get(cell, 1.0) for cell in cells])
    return spelled[1] if (spelled := BRACKETED.search(name)) else None, 1.0


def long_channels(table: Table, clock: Clock, options: Options) -> list[Channel]:
    """Return a channel for each sensor, or none if the table is not in long format."""
    import pandas as pd

    names = table.labels
    free = [j for j in range(len(names)) if j not in table.stamps and j not in clock.columns]
    if options.tag is False or not (layout := find_tags(table, free, clock.values, options.tag)):
        return []
    tags, values, roles = layout
    quality = [_failed(table, j) for j in roles if roles[j] == "quality"]
    failed = np.any([np.zeros(len(table.lines), bool), *quality], axis=0)
    unit_columns = [j for j in roles if roles[j] == "unit" and j in table.marks]
    rows = stamped_rows(table, clock)
    clock = localised(table, clock, rows)
    spelled = [" ".join(unicodedata.normalize("NFC", x).split()) for x in words(table, tags, rows)]
    groups = pd.Series(rows).groupby(np.array(spelled, object), sort=False)
    sensors = {tag: own.to_numpy() for tag, own in groups}
    table.drop(sensors.pop("", rows[:0]), "no tag")
    seen: dict[str, str] = {}
    for tag, own in sensors.items():
        if (other := seen.setdefault(fold(tag).strip("."), tag)) != tag:
            table.doubts.append(
                f"{other!r} and {tag!r} (line {table.lines[own[0]]}) were read as two sensors. If "
                "they are one, spell them alike in the file."
            )
    if clock.wraps and all(a[-1] < b[0] for a, b in pairwise(sensors.values())):
        clock = replace(clock, values=clock.values.copy())
        for own in sensors.values():  # each block of times of day starts on the same day
            clock.values[own] -= DAY * np.rint((clock.values[own[0]] - clock.values[rows[0]]) / DAY)

    channels, units = [], {}
    texts = [
        names[j] for j in roles if roles[j] not in ("unit", "quality") and j not in table.floats
    ]
    taken = {names[j] for j in clock.columns}
    column = np.full(len(table.lines), np.nan)
    for tag, own in sensors.items():
        # A database gives rows in no order. A clock that was set back shows as repeated or uneven
        # stamps after sorting, but `resample` would hide that.
        turns = np.sign(np.diff(clock.values[own]))
        shuffled = min((turns > 0).sum(), (turns < 0).sum()) > 2 + _SHUFFLED * len(own)
        sort = (shuffled or not options.resample) and not clock.wraps  # order gave the days
        for j in values:
            name = tag if len(values) == 1 else f"{tag} {names[j]}"
            numbers, unit = _numbers(table, j, good := own[~failed[own]])
            if numbers is None or (len(values) > 1 and np.isnan(numbers).all()):
                texts += [name] * (numbers is None)
                continue
            column[own], column[good] = np.nan, blank_codes(numbers, options.missing)
            stated, factors = _unit(table, unit_columns, own, name)
            column[own] *= factors
            kept, times = in_order(table, clock, own, options, column, sort)
            taken.add(name := f"{name} #{len(taken)}" if name in taken else name)
            channels.append(Channel(name, times, column[kept], kept))
            if unit := stated or unit:
                units[name] = unit
    if not channels:
        raise DataError(f"no sensor holds numbers: {texts[:10]} hold text.")
    for j in (j for j in roles if roles[j] == "number" and j in table.floats):
        if any((np.abs(np.diff(table.floats[j][own])) > 0).any() for own in sensors.values()):
            table.doubts.append(
                f"column {names[j]!r} was left out: the readings are in {names[values[0]]!r}. If "
                "it tells sensors apart, name it too in tag=."
            )
    table.notes |= {"tag": [names[j] for j in tags], "units": units, "text_columns": texts}
    return channels
