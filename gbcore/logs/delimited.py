"""A text with separators. Its ends show the layout and the formats, and pandas reads the whole."""

import io
import re
import warnings
from itertools import zip_longest

import numpy as np
import pandas as pd

from ..errors import DataError
from . import layout
from .layout import COMMENT, Row
from .limits import check_cells
from .numbers import is_missing, shown_mark
from .table import Options, Table

_STAMP = r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?"
# All have a zone or none has: pandas 2 would give the zone of some stamps to the others.
_ISO = rf"({_STAMP}\n)+|({_STAMP}(Z|[+-]\d\d:?\d\d)\n)+"
_HEAD = 100_000  # bytes that show whether a space follows the separators
_ADVICE = "Look for a stray separator or an open quotation mark, or pass sep=."
# Before version 3.1, pandas reads the last digit of a float only if it is asked to.
_PRECISION = {"float_precision": "round_trip"} if pd.__version__ < "3.1" else {}


def read_delimited(text: str, sep: str, options: Options) -> Table:
    """Find the table in a text, and read it."""
    lines = layout.first_lines(text, options)
    rows = {i: row for i, line in enumerate(lines, 1) if any(row := layout.split(line, sep))}
    header = options.header or 0
    below = {i: rows[i] for i in rows if i > header and not re.match(COMMENT, lines[i - 1].strip())}
    start, usual = layout.locate(below, options.missing)
    body = [below[i] for i in below if i >= start]
    if options.header is None:
        header = layout.names_line({i: rows[i] for i in rows if i < start}, usual, sep)
        # pandas names columns 0, 1, 2, and a decimal comma may part the numbers of one column.
        numbered = re.match(",0,1|0,1,2,", ",".join([*body[0], ""]))
        halved = start > 1 and usual == "nn" and sep == "," and "." not in lines[start - 1]
        if not header and (numbered or halved):
            raise DataError(f"line {start} or one above it may hold names. {layout.HEADER}")
    names: list = list(range(len(usual)))
    if header:
        names = layout.as_names(rows.get(header, [""]), usual)
    if not names or (sep == " " and len(names) > len(usual)):
        raise DataError(f"line {header} does not name {len(usual)} cells. {layout.HEADER}")

    above = sum(map(len, lines[: start - 1]))
    span = slice(above, layout.end_of_data(text, body, sep))
    no_row = rf'\n(?!\d)([ \t"{re.escape(sep)}]*| *{COMMENT}.*)(?=\n)'
    data = re.sub(no_row, "\n", text[span]).encode()
    table = read_rows(data, start, names, body, sep, options)
    bare = rf'\n(?! +\n)[ "{re.escape(sep)}]+\n' if names[1:] else r'\n[ "]*\n'
    skips = len(table.cells) <= table.cells.index[-1] - start
    table.notes["header"] = header or None
    if skips and (empty := re.compile(bare).search(text, span.start, span.stop)):
        table.notes["empty_line"] = text.count("\n", 0, empty.end())
    if header and header + 1 < start:
        for j, unit in enumerate(rows.get(header + 1, [])[: len(names)]):
            table.units[j] = unit.strip("()[]-") or table.units[j]
    return table


def read_rows(
    data: bytes, start: int, names: list, body: list[Row], sep: str, options: Options
) -> Table:
    """Read rows of data with pandas, in the formats that the first of them, `body`, show.

    `data` has the lines of the file from line `start` on, blank where they are no rows. Columns of
    plain numbers and of ISO dates are converted at once, and the others stay text. Without one
    decimal mark in the first rows, only all the cells of a column can tell what 1.234 means, so
    that they stay text too.
    """
    ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
    lines = start + np.flatnonzero(np.diff(ends, prepend=-1) > 1)  # those that are not blank
    width = len(names)
    check_cells(len(lines) * width)
    seen = set().union(*body)
    decimal = options.decimal or shown_mark(seen)
    padded = {j: str for row in body for j, cell in enumerate(row) if re.fullmatch(r"0\d+", cell)}
    columns = enumerate(zip_longest(*body, fillvalue=""))
    dates = [j for j, cells in columns if re.fullmatch(_ISO, "\n".join(filter(None, cells)) + "\n")]
    blanks = {"", "nan", "NaN", *options.missing, *filter(is_missing, seen)}
    if sep == " ":  # an empty cell shows that a row is too short
        blanks.remove("")
    try:
        with warnings.catch_warnings(action="ignore"):  # of columns with numbers and text
            cells = pd.read_csv(
                io.BytesIO(data),
                sep=r"\s+" if sep == " " else sep,
                decimal=decimal or ".",
                names=range(max(width, *map(len, body)) + 1),  # or it misses some long rows
                dtype=padded if decimal or sep == "," else object,  # 007 may be a tag
                parse_dates=[] if options.date_format else dates,
                date_format="ISO8601",
                na_values=blanks,
                keep_default_na=False,
                skipinitialspace=f"{sep} ".encode() in data[:_HEAD],  # it slows pandas down
                **_PRECISION,
            )
    except pd.errors.ParserError as error:
        place = re.search(r"(line|row) (\d+)", str(error))  # lines count from 1, rows from 0
        line = f"line {start + int(place[2]) - (place[1] == 'line')}" if place else "a line"
        raise DataError(f"{line} cannot be split into cells. {_ADVICE}") from None
    cells.index = lines[: len(cells)]
    spare = cells.iloc[:, width:]
    broken = (spare.notna() & (spare != "")).any(axis=1) | (cells[width - 1] == "")
    if len(cells) < len(lines):  # an open quotation may have taken in the next rows
        broken |= cells.map(lambda cell: bool(re.search(r"\n.*\d.*[,;\t|]", str(cell)))).any(axis=1)
    if broken.any():
        raise DataError(f"line {broken.idxmax()} does not have {width} cells. {_ADVICE}")
    return Table(names, cells.iloc[:, :width], options, separator=sep, decimal=decimal)
