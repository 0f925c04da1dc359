"""Text files and workbooks: from their bytes to lines, and to the reader that fits those."""

import math
import re
import warnings
from typing import IO, Any

import pandas as pd
from charset_normalizer import from_bytes

from ..errors import DataError
from . import layout
from .delimited import read_delimited
from .labelled import is_labelled, read_labelled
from .labview import read_labview
from .limits import check_cells
from .names import position
from .table import Options, Table, spell

# With more code pages to choose from, the few words of a header are often garbled. Latin-1 differs
# from Windows-1252 in little but that it takes every byte.
_CODE_PAGES = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
_SAMPLE = 30  # lines that are enough to tell the separator
_WIDTH = 100_000  # and characters of each; the module csv takes no much longer cell
_REPLACED = {"\r\n": "\n", "\r": "\n", "\ufeff": "", "\0": "", "\x1a": ""}
_THREE_ROWS = r"(?m)(^(.*\t)?-?\d[\d.,e+-]*(\t.*)?\n){3}"


def _decode(data: bytes, encoding: str | None) -> tuple[str, str]:
    """Return the text of a file with plain line ends and no padding, and its encoding."""
    if encoding:
        try:
            text = data.decode(encoding)
        except (LookupError, UnicodeError) as error:
            raise DataError(f"{encoding=} cannot read this file: {error}") from None
    else:
        # A table has so few letters that one typographic minus makes it look garbled. So no
        # reading is refused for its looks, and valid UTF-8, which is no accident, has a head start.
        found = from_bytes(data, cp_isolation=_CODE_PAGES, threshold=math.inf)
        best = min(found, key=lambda each: each.chaos - (each.encoding == "utf_8"))
        text, encoding = str(best), best.encoding
    for old, new in _REPLACED.items():
        if old[0] in text:  # looking is much quicker than replacing
            text = text.replace(old, new)
    if not text.endswith("\n"):
        text += "\n"
    return text, encoding


def read_text(file: IO[bytes], options: Options) -> Table:
    """Read a table with separators or white space, labelled lines, or a file of LabVIEW."""
    text, encoding = _decode(file.read(), options.encoding)
    lines = [line[:_WIDTH] for line in layout.first_lines(text, options) if re.search(r"\d", line)]
    sample = lines[len(lines) // 2 :][:_SAMPLE]  # from below any title
    sep = options.sep or layout.separator(sample)
    if text.startswith("LabVIEW Measurement") and options.header is None:
        table = read_labview(text, options)
    elif is_labelled(sample, sep) and options.header is None:
        table = read_labelled(text, options)
    else:
        table = read_delimited(text, sep, options)
    table.notes["encoding"] = encoding.replace("_", "-")
    if not (options.encoding or "utf" in encoding):
        if re.search("[ÂÃ][^ -~]", "".join(map(str, table.names))):
            raise DataError("it is UTF-8 with stray bytes. Remove them, or pass encoding='cp1252'.")
        table.doubts.append("it was read as Windows-1252. If the names look wrong, pass encoding=.")
    return table


def _sheet_as_text(sheet: Any) -> str:
    """Return the rows of a sheet as lines with equally many cells, and tabs between them."""
    sheet.reset_dimensions()  # the declared ones are often wrong
    rows = []
    width = 1
    for row in sheet.values:
        rows.append([None if cell is None else spell(cell) for cell in row])
        width = max(width, len(row))
        check_cells(len(rows) * width)
    return pd.DataFrame(rows).to_csv(sep="\t", header=False, index=False, lineterminator="\n")


def read_workbook(file: IO[bytes], options: Options) -> Table:
    """Read the sheet that is asked for, or the only one with three rows of numbers on end."""
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # about styles that openpyxl does not keep
        sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
        if options.sheet is not None:
            sheets = [sheets[position([each.title for each in sheets], options.sheet, "sheet")]]
        texts = {sheet.title: _sheet_as_text(sheet) for sheet in sheets}
    titles = [title for title in texts if re.search(_THREE_ROWS, texts[title])] or list(texts)[:1]
    if len(titles) > 1:
        raise DataError(f"the sheets {titles} all hold data. Pass sheet= with one of them.")
    table = read_delimited(texts[titles[0]], "\t", options)
    table.notes["sheet"] = titles[0]
    return table
