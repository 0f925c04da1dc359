"""Which columns of a table hold numbers and which hold times."""

import contextlib

import numpy as np

from ..errors import DataError
from .clock import Clock, named_as_clock
from .dates import fits, is_stamp, to_stamps
from .days import NO_YEAR
from .names import position
from .numbers import decimal_marks, is_missing, to_floats
from .options import Options
from .table import Table

_SAMPLE = 50  # cells that are enough to tell a column of times from one of numbers


def blank_codes(values: np.ndarray, missing: list[str]) -> np.ndarray:
    """Put NaN for infinities and for the numbers that stand for no value."""
    codes = []
    for word in missing:
        with contextlib.suppress(ValueError):
            codes.append(float(word))
    return np.where(np.isinf(values) | np.isin(values, codes), np.nan, values)


def _formatted(table: Table, options: Options) -> list[int]:
    """Return the columns that `date_format` describes."""
    if not options.date_format or options.time is False:
        return []
    if options.time is not None:
        return [position(table.names, options.time)]
    named = [j for j, name in enumerate(table.names) if named_as_clock(name)]
    first = [str(cells[0]) for cells in table.columns]
    dated = [j for j, cell in enumerate(first) if j in named or is_stamp(cell)]
    return [j for j in dated if fits(first[j], options.date_format)] or (named + dated + [0])[:1]


def convert(table: Table, options: Options) -> None:
    """Read each column as numbers or as times, where it holds them."""
    floats, texts, time = {}, [], options.time
    formatted = _formatted(table, options)
    for j, cells in enumerate(table.columns):
        if cells.dtype.kind == "f":
            floats[j] = cells
            continue
        if cells.dtype.kind != "M":
            for word in options.missing:
                cells[cells == word] = ""
            sample = [
                cell for cell in cells[cells != ""][:_SAMPLE].tolist() if not is_missing(cell)
            ]
            named = named_as_clock(table.names[j])
            count = sum(is_stamp(x) or bool(named and NO_YEAR.fullmatch(x)) for x in sample)
            if j not in formatted and 2 * count <= len(sample):
                texts.append(j)
                continue
        try:
            table.stamps[j] = to_stamps(table, j, options, j in formatted)
        except DataError:
            if time is None and not any(each.dated for each in table.stamps.values()):
                raise
            if time is not None and time is not False and j == position(table.names, time):
                raise  # other columns of dates than the clock count as text
    table.marks = decimal_marks(table, texts, options.decimal)
    for j, mark in table.marks.items():
        try:
            if (values := to_floats(table, j, mark)) is not None:
                floats[j] = values
        except DataError as error:  # in long format, each sensor's rows may yet be in order
            table.faults[j] = error
    table.floats = {j: blank_codes(floats[j], options.missing) for j in sorted(floats)}
    table.stamps = {j: x for j, x in table.stamps.items() if not np.isnan(x.seconds).all()}


def kept_columns(table: Table, clock: Clock | None) -> dict[int, np.ndarray]:
    """Return the columns of a wide log, and record their units and what is left out as text."""
    for fault in table.faults.values():
        raise fault
    values = table.floats | {j: x.seconds - np.nanmin(x.seconds) for j, x in table.stamps.items()}

    def wanted(j: int) -> bool:
        """Leave out an unnamed clock or row count, and empty columns at the margins."""
        name, column = table.names[j], values[j]
        if name != "":
            return isinstance(name, str) or j < len(table.names) - 1 or not np.isnan(column).all()
        at_margin = clock is not None and j in (0, len(table.names) - 1)
        rising = abs(np.sign(np.diff(column)).sum()) == len(column) - 1
        if at_margin and rising and not (column % 1).any():
            return False
        return not ((clock and j in clock.columns) or np.isnan(column).all())

    kept = {j: values[j] for j in sorted(values) if wanted(j)}
    numeric = kept.keys() & table.floats.keys()
    if not numeric:
        raise DataError("no column holds numbers. If one should, pass sep= or missing=.")
    names = table.labels
    table.notes["units"] = {names[j]: unit for j, unit in table.units.items() if j in numeric}
    table.notes["text_columns"] = [name for j, name in enumerate(names) if j not in values]
    return kept
