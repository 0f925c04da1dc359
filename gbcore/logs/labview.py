"""LabVIEW's measurement files (.lvm): segments of rows, each below a header of its own.

The package lvm_read is not used. It reads a damaged number as NaN without a word, and can lose the
last channel of a file that has a time column for each.
"""

import re
from itertools import islice

import numpy as np
import pandas as pd

from ..errors import DataError
from .clock import seconds_in
from .delimited import read_rows
from .layout import PROBE
from .table import Options, Table

Header = dict[str, list[str]]  # each field has a cell for each channel
_ROUNDING = 5e-7  # Delta_X is written with six decimals, so each step may be off by this much
_SPECIAL_BLOCK = r"(?s)\*\*\*Start_Special.*?End_Special"
_NAMES = r"\n(X_Value.*?)(?:.Comment[\t,]*|[\t,]*)\n"


def _part(text: str, sep: str, width: int) -> tuple[list[str], dict[int, Header]]:
    """Return the lines with all but the rows blank, and each segment's header by its last line."""
    lines = re.sub(_SPECIAL_BLOCK, lambda block: "\n" * block[0].count("\n"), text).split("\n")
    headers = {}
    header: Header = {}
    for number, line in enumerate(lines):
        cells = [cell.strip().replace(",", ".") for cell in line.split(sep)]
        lines[number] = ""
        if re.match(r"(?!NaN|Inf)[A-Za-z*]", line):
            header = header | {cells[0]: cells[1:]}
            last = number
        elif any(cells) and "X_Value" in header:
            lines[number] = "\t".join(cells[:width])
            headers[last] = header
    return lines, headers


def _started(header: Header) -> pd.Timestamp:
    return pd.Timestamp(f"{header['Date'][0]} {header['Time'][0]}")


def _join(segments: list[np.ndarray], headers: list[Header], unit: str) -> None:
    """Make the times, (rows, clocks) for each segment, run on from one segment to the next."""
    last = -np.inf
    count = 0
    for header, times in zip(headers, segments, strict=True):
        steps = [float(cell) for cell in header.get("Delta_X", "1") if cell]
        sizes = filter(None, header.get("Samples", []))
        rates = {step for step, size in zip(steps, sizes, strict=False) if float(size) > 1}
        step = steps[0]
        if len(rates) > 1 and times.shape[1] == 1:
            raise DataError("the rates differ. Save it with one time column for each channel.")
        slack = 0.0
        if "No" in header.get("X_Columns", []):
            times[:, 0] = float(header["X0"][0]) + step * np.arange(len(times))
            slack = step / 2 + count * _ROUNDING
        if count and times[0, 0] <= max(last - slack, 0):  # it counts from its own date and time
            later = _started(header) - _started(headers[0])
            times += later.total_seconds() / seconds_in(unit)
        pause = times[0, 0] - last - step
        if abs(pause) < slack:
            times -= pause
        last = np.nanmax(times[:, 0])
        count += len(times)


def read_labview(text: str, options: Options) -> Table:
    """Return the channels of all segments."""
    sep = "\t" if "\t" in text[:99] else ","
    headings = set(re.findall(_NAMES, text))
    names = [name.strip() for name in "".join(headings).split(sep)]
    lines, headers = _part(text, sep, len(names))
    if len(headings) != 1 or not headers:
        raise DataError("it needs one set of channels (X_Value, ...), with rows of numbers.")
    start, *later = headers
    sample = [line.split("\t") for line in islice(filter(None, lines), PROBE)]
    cells = read_rows("\n".join(lines).encode(), 1, names, sample, "\t", options).cells

    clocks = [j for j, name in enumerate(names) if name == "X_Value"]
    unit = headers[start].get("X_Unit_Label", [""])[0] or "s"
    times = np.array(cells[clocks], float)
    _join(np.split(times, cells.index.searchsorted(later, "right")), list(headers.values()), unit)
    cells[clocks] = times
    unused = [j for j in clocks[1:] if cells[j].isna().all()]  # channels that were not recorded
    cells = cells.drop(columns=[*unused, *(j + 1 for j in unused)], errors="ignore")
    others = cells.columns.intersection(clocks[1:])
    if all(cells[j].equals(cells[0]) for j in others):
        cells = cells.drop(columns=others)
    table = Table([names[j] for j in cells], cells, options)
    units = dict(enumerate(headers[start].get("Y_Unit_Label", []), 1)) | dict.fromkeys(clocks, unit)
    table.units |= {i: units[j] for i, j in enumerate(cells) if units.get(j)}
    return table
