"""LabVIEW's measurement files (.lvm): a header, then segments that may each have their own."""

from collections.abc import Iterator
from datetime import datetime
from itertools import chain

import numpy as np

from ..errors import DataError
from .layout import to_table
from .table import Row, Table

MARK = "LabVIEW Measurement"
_END = "***End_of_Header***"
_ROUNDING = 5e-7  # Delta_X is written with six decimals, so each step may be off by this much
Tags = dict[str, list[str]]


def _data_rows(lines: Iterator[str], sep: str) -> Iterator[tuple[Tags, Row]]:
    """Yield the rows of numbers, each with the header lines in force: a new dict for a segment."""
    tags: Tags = {}
    special = False
    for number, line in enumerate(lines, 1):
        cells = [cell.strip() for cell in line.split(sep)]
        if special or cells[0] == "***Start_Special***":
            special = cells[0] != "***End_Special***"
        elif cells[0][:1].isalpha() and cells[0] != "NaN":
            tags = tags | {cells[0]: cells[1:], "line": [str(number)]}
        elif any(cells) and cells[0] != _END:
            yield tags, (number, [cell.replace(",", ".") for cell in cells])


def _numbers(tags: Tags, tag: str) -> list[float]:
    return [float(cell.replace(",", ".")) for cell in tags.get(tag, []) if cell]


def _began(tags: Tags) -> datetime:
    time, _, fraction = tags["Time"][0].replace(",", ".").partition(".")
    return datetime.strptime(f"{tags['Date'][0]} {time}.{fraction[:6]:0<6}", "%Y/%m/%d %H:%M:%S.%f")


def _check_segment(tags: Tags, first: Tags) -> None:
    """Refuse a segment whose rows cannot go on in the same columns."""
    if tags.get("X_Value") != first.get("X_Value"):
        raise DataError(f"line {tags['line'][0]} names other channels than before. Split the file.")
    channels = zip(_numbers(tags, "Delta_X"), _numbers(tags, "Samples"), strict=False)
    steps = sorted({step for step, samples in channels if samples > 1})
    if len(steps) > 1 and tags["X_Columns"][0] != "Multi":
        raise DataError(
            f"the channels have the steps {steps} (Delta_X), so a row holds no single time. "
            "Save the file with one time column for each channel."
        )


def _timed_rows(rows: Iterator[tuple[Tags, Row]], first: Tags, names: list[str]) -> Iterator[Row]:
    """Yield the rows with times that run on from one segment to the next."""
    clocks = [j for j, name in enumerate(names) if name == "X_Value"]
    counted = first["X_Columns"][0] == "No"
    segment, last, count = None, -np.inf, 0
    for tags, (number, cells) in rows:
        if tags is not segment:
            _check_segment(segment := tags, first)
            step = [*_numbers(tags, "Delta_X"), 1.0][0]
            start = [*_numbers(tags, "X0"), 0.0][0] if counted else float(cells[0] or 0)
            slack = (step / 2 + count * _ROUNDING) * counted
            shift = 0.0
            if start <= max(last - slack, 0) and count:  # it counts from its own date and time
                shift = (_began(tags) - _began(first)).total_seconds()
            if abs(start + shift - last - step) < slack:
                shift = last + step - start
            before = count
        if counted:
            cells[0] = repr(start + (count - before) * step)
        for j in (j for j in clocks if j < len(cells) and cells[j] and (shift or counted)):
            cells[j] = f"{float(cells[j]) + shift:.12e}"
        last, count = float(cells[0] or last), count + 1
        yield number, cells[: len(names)]


def read_labview(lines: Iterator[str], sep: str, missing: list[str]) -> Table:
    """Return the channels of all segments with their times, and without the comments."""
    rows = _data_rows(lines, sep)
    first, row = next(rows, ({}, (0, [])))
    if "X_Value" not in first or "X_Columns" not in first:
        raise DataError("no row of numbers follows a line of names that begins with X_Value.")
    names = ["X_Value", *filter(None, first["X_Value"])]
    names, line = names[:-1] if names[-1] == "Comment" else names, int(first["line"][0])
    try:
        timed = _timed_rows(chain([(first, row)], rows), first, names)
        table = to_table(chain([(line, names)], timed), line, missing, spaced=False)
    except (KeyError, IndexError, ValueError) as error:
        if isinstance(error, DataError):
            raise
        raise DataError(f"a time or a header of this LabVIEW file is damaged: {error}") from None

    units = table.units | {j: x for j, x in enumerate(first.get("Y_Unit_Label", []), 1) if x}
    clocks = [j for j, name in enumerate(names) if name == "X_Value"]
    if "Delta_X" in first and first.get("X_Dimension", ["Time"])[0] == "Time":
        units |= dict.fromkeys(clocks, "s")
    unused = [j for j in clocks[1:] if (table.columns[j] == "").all()]  # each with its channel
    kept = [j for j in range(len(names)) if j not in unused and j - 1 not in unused]
    if all(np.array_equal(table.columns[j], table.columns[0]) for j in clocks if j in kept):
        kept = [j for j in kept if j not in clocks[1:]]
    table.units = {i: units[j] for i, j in enumerate(kept) if j in units}
    table.names, table.columns = [names[j] for j in kept], [table.columns[j] for j in kept]
    return table
