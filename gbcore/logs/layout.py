"""Finding the table in a text: its separator, and the titles, names, units and totals around it.

Rows are told apart by the `kinds` of their cells. The usual kinds are those of the data.
"""

import csv
import re
from collections import Counter
from itertools import islice
from statistics import mean

from ..errors import DataError
from .clock import named_as_clock
from .dates import is_stamp
from .numbers import is_missing, is_number
from .table import Options

Row = list[str]
PROBE = 500  # the data must begin within this many lines
HEADER = "Pass sep=, or header= with the line of the names, or header=False."
# The mark of a comment. #N/A, a tag such as %IW64 and the unit % begin rows of data.
COMMENT = r'"?(?!#(N/A|NV|##+|[\w/]+[!?])(?![^",;\t|\n])|[#%][A-Z]+[\d_]|%"?[,;\t|])(#|%|//|```)+ *'
_LINE = re.compile(r'(?:[^"\n]+|"[^"\n]{0,99}\n[^"\n]{0,99}"(?=[,;\t\n])(?<![,;\t]")|")*+\n')
_WORD = re.compile(r'"([^"]*)"|((?:[#%]\s*)?\S+(?: [(\[][^\d)\]][^)\]]*[)\]])?)')
_TOTAL = r"(?i)((grand |sub)?(totals?|totaal|sum(me)?|gesamt|mean|average|avg|(min|max)(imum)?):?)?"
_UNIT = re.compile(
    r"[(\[].*[)\]]|-+|.*[°%/²³].*|deg.*|[kmMµu]?(s|m|g|W|Wh|V|A|K|J|N|Nm|Pa|Hz|bar|l|L)|hPa"
    r"|C|F|h|min|sec(onds?)?|hours?|rad|rpm|ppm|psi|lux|TS|RN|Avg|Smp"
    r"|(?i:units?|(kilo)?watts?|volts?|amps?|kelvin|celsius|fahrenheit|percent|pct|minutes?|hh:mm.*)"
)


def first_lines(text: str, options: Options) -> list[str]:
    """Return the lines in which the data must begin. A quoted name may hold a line break."""
    return [line[0] for line in islice(_LINE.finditer(text), PROBE + (options.header or 0))]


def split(line: str, sep: str) -> Row:
    """Return the cells of a line. Between spaces, a unit in brackets stays with its name."""
    if sep == " ":
        return [quoted or word for quoted, word in _WORD.findall(line)]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=sep, skipinitialspace=True))]


def kind(cell: str) -> str:
    """Return "n" for a number, "d" for a date or time, "w" for words, and " " for no value."""
    if is_missing(cell):
        return " "
    if is_number(cell):
        return "n"
    return "d" if is_stamp(cell) else "w"


def kinds(row: Row) -> str:
    """Return the `kind` of each cell, so that a row of data reads as "dnn"."""
    return "".join(map(kind, row))


def _parts(line: str, sep: str) -> bool:
    """Tell whether `sep` parts a line into values, and leaves no commas that should part it."""
    row = split(line, sep)
    if len(row) < 2 or f",{sep}" in line:
        return False
    if sep == " ":
        with_commas = [cell for cell in row if "," in cell]
        if "w" in kinds(with_commas) or ("," in row[-1] and kind(row[-1]) == "d"):
            return False
    return bool(kinds(row).strip("w "))


def separator(lines: list[str]) -> str:
    """Return the separator of some rows of data. A comma comes last: it may be a decimal mark."""
    for sep in ";|\t ":
        if sum(_parts(line, sep) for line in lines) > len(lines) / 2:
            return sep
    return ","


def locate(rows: dict[int, Row], missing: list[str]) -> tuple[int, str]:
    """Return the line at which the data begin, and the usual kinds of their cells.

    Those are the fullest kinds that repeat among the later rows. The data reach up from the first
    row that has them, through all rows with a stamp in its place or no more stray words than
    numbers.
    """
    shapes = {i: kinds(["" if cell in missing else cell for cell in rows[i]]) for i in rows}
    valued = [shape for shape in shapes.values() if shape.strip("w ")]
    if not valued:
        raise DataError(f"it is empty, or has no rows of numbers. {HEADER}")
    later = Counter(valued[len(valued) // 2 :])
    usual = max(later, key=lambda shape: (later[shape] > 1, shape.count("n"), later[shape]))
    start = next(line for line in rows if shapes[line] == usual)
    for line in reversed([line for line in rows if line < start]):
        row, shape = rows[line], shapes[line]
        pairs = list(zip(shape, usual, strict=False))
        words = sum(own == "w" != other for own, other in pairs)
        is_title = len(row) != len(usual) or named_as_clock(row[0]) or set("".join(row)) == {"-"}
        if ("d", "d") not in pairs and (is_title or words > shape.count("n")):
            break
        start = line
    return start, usual


def as_names(row: Row, usual: str) -> Row:
    """Return a row as the names of the columns, or nothing if it has too few for the data."""
    names = [" ".join(name.split()) for name in row]
    if len(names) == len(usual) - 1 and usual.startswith("dd"):
        names.insert(1, "")  # a date and a time share a name
    if comment := re.match(COMMENT, names[0]):
        names[0] = names[0][comment.end() :] or names[0]
    if len(names) < len(usual.rstrip()) or (comment and len(names) > len(usual)):
        return []
    return names + [""] * (len(usual) - len(names))


def names_line(head: dict[int, Row], usual: str, sep: str) -> int:
    """Pick the names among the lines above the data, or return 0 if there are only titles.

    They are the last line that names the last column of values, and is no row of units. Between
    spaces, the words of any title may pass for names.
    """
    header = 0
    for line, row in head.items():
        names = as_names(row, usual)
        units = mean(bool(_UNIT.fullmatch(cell)) for cell in row if cell)
        below_names = 0 < header == line - 1
        fits = names and names[len(usual.rstrip("w ")) - 1].strip("-=") and "d" not in kinds(row)
        if fits and "w" in kinds(row) and not (below_names and units == 1):
            if units >= 0.5 and (below_names or (sep == " " and line > min(head))):
                raise DataError(f"line {line} may hold names or units. {HEADER}")
            header = line
    for line, row in head.items():
        is_unclear = kinds(row).strip("w ") if header else any(row[1:])
        if line > header and is_unclear and not re.match(COMMENT, row[0]):
            raise DataError(f"line {line} may be a title, or hold names or data. {HEADER}")
    return header


def end_of_data(text: str, body: list[Row], sep: str) -> int:
    """Return where the data end: before totals, remarks, and a last line that is cut short."""
    end = len(text)
    shortest = min(map(len, body[: len(body) // 2 + 1]))
    while start := text.rfind("\n", 0, end - 1) + 1:
        row = split(text[start:end], sep)
        shape = kinds(row).strip()
        is_remark = re.fullmatch(_TOTAL, next(filter(None, row), "")) or set(shape) == {"w"}
        if not (is_remark or (len(row) < shortest and (end == len(text) or shape[:1] == "w"))):
            break
        end = start
    return end
