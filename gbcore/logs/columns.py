"""Which columns hold numbers, which hold times, and which of them a wide log keeps."""

import numpy as np
import pandas as pd

from ..errors import DataError
from . import dates
from .clock import named_as_clock
from .numbers import is_missing, to_floats
from .table import Table

_SAMPLE = 50  # cells that are enough to tell a column of times from one of numbers


def _drop_design_days(table: Table, column: int) -> None:
    """Leave out the single days that EnergyPlus simulates before a run, to size equipment.

    The run begins with the first day that the next one follows.
    """
    stamps = pd.Series(table.words(column))
    firsts = stamps[stamps.shift(fill_value="24:00").str.contains("24:00")]
    days = pd.to_datetime("2000/" + firsts.str[:5], errors="coerce").dt.day_of_year
    steps = (days.shift(-1) - days) % 366
    start = ((steps == 1) | (steps == 2) & (days == 59)).idxmax()  # 2000 has a leap day
    table.drop(np.arange(start), "EnergyPlus's design days")
    table.cells = table.cells.iloc[start:]


def _holds_times(table: Table, column: int) -> bool:
    cells = table.cells[column]
    if cells.dtype.kind != "O":
        return cells.dtype.kind == "M"
    words = table.words(column, np.flatnonzero(cells.notna())[:_SAMPLE])
    sample = [word for word in words if not is_missing(word, table.options.missing)]
    named = named_as_clock(table.names[column])  # or 3/4 may be anything
    stamps = [x for x in sample if dates.is_stamp(x) or (named and dates.NO_YEAR.fullmatch(x))]
    return 2 * len(stamps) > len(sample)


def convert(table: Table, time: int | None) -> None:
    """Read each column as numbers or as times, where it holds them.

    `date_format` is for the column `time`, or else for the first that looks like a clock.
    """
    options = table.options
    timed = [j for j in table.cells if _holds_times(table, j)]
    if options.date_format and options.time is None:
        time = next((j for j in table.cells if j in timed or named_as_clock(table.names[j])), 0)
    elif timed and options.time is not False and dates.is_energyplus(table, timed[0]):
        _drop_design_days(table, timed[0])
    for j in table.cells:
        form = options.date_format if j == time else None
        try:
            if form or j in timed:
                table.stamps[j] = dates.to_clock(table, j, form)
                continue
            values, unit = to_floats(table, j)
            table.units[j] = unit or table.units[j]
            if values is not None:
                table.floats[j] = values
        except DataError as error:
            if j == time or (j in timed and options.time is None):
                raise  # beside a clock that is named, dates that cannot be read count as text
            if j not in timed:  # in long format, each sensor's rows may yet be in order
                table.faults[j] = error


def kept_columns(table: Table, clock: list[int]) -> dict[int, np.ndarray]:
    """Return the columns of a wide log, and record their units and what is left out as text.

    An unnamed clock or count of rows is left out, and so is an empty column without a name.
    """
    if table.faults:
        raise table.faults[min(table.faults)]
    elapsed = {j: x.values - np.nanmin(x.values) for j, x in table.stamps.items()}
    kept = table.floats | elapsed
    texts = [label for j, label in enumerate(table.labels) if j not in kept]
    last = len(table.names) - 1  # a separator at the end of each line gives an empty column
    for j in [j for j in kept if table.names[j] in ("", last)]:
        one_way = set(np.sign(np.diff(kept[j]))) in ({1}, {-1})
        is_count = clock and j in (0, last) and one_way and not any(kept[j] % 1)
        is_index = table.names[j] == "" and (j in clock or is_count)
        if is_index or np.isnan(kept[j]).all():
            del kept[j]
    numeric = sorted(kept.keys() & table.floats)
    if not numeric:
        raise DataError(f"it has no column of values, only text in {texts}. Pass sep= or missing=.")
    units = {table.labels[j]: table.units[j] for j in numeric if table.units[j]}
    table.notes.update(text_columns=texts, units=units)
    return dict(sorted(kept.items()))
