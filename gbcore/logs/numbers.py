"""From the text of a column to floats, with its decimal mark, unit and missing cells."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ..errors import DataError
from .table import Table
from .units import common_unit

_MISSING = re.compile(
    r"|[-–—?.]+|[+-]?(nan|inf|infinity|∞)|n[./]?a\.?|nat|null|none|<na>"
    r"|#(n/a|nv|#+|[\w/]+[!?])",  # a spreadsheet's errors
    re.IGNORECASE,
)
_SWITCH = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0, "yes": 1.0, "no": 0.0}
_NUMBER = re.compile(
    r"(?P<sign>[+-]?)(?P<currency>[$€£]?) ?"
    r"(?P<digits>\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?|[.,]?\d[\d.,]*)"
    r"(?:[eEdD](?P<exponent>[+-]?\d+))?(?P<minus>-?)"
    r" ?(?P<unit>(?:[^\W\d_]|[%°$€£])(?:[^\W\d_]|[/%·]|[23](?!\d)){0,9})?"
)
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # a thousand and more, or one and a bit
_SPELLINGS = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}(,\d{2,3})*,\d{3})(\.\d*)?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?"),
}


def is_missing(cell: str) -> bool:
    """Tell whether a cell is one of the usual ways to write that there is no value."""
    return _MISSING.fullmatch(cell) is not None


def _match(cell: str) -> re.Match[str] | None:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    if cell[:1] == "(" and cell[-1:] == ")":
        cell = "-" + cell[1:-1]
    return _NUMBER.fullmatch(cell)


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return _parse(cell, ".") is not None


def _parse(cell: str, mark: str) -> tuple[float, str] | None:
    """Return value and unit. `mark` decides only where the cell itself does not."""
    if cell.lower() in _SWITCH:
        return _SWITCH[cell.lower()], ""
    if not (match := _match(cell)):
        return None
    digits = re.sub("[ '’]", "", match["digits"])
    for point, group in (".,", ",.") if mark == "." else (",.", ".,"):
        if _SPELLINGS[point].fullmatch(digits) and not (match["exponent"] and group in digits):
            plain = digits.replace(group, "").replace(point, ".")
            sign = match["sign"] or match["minus"]
            return float(f"{sign}{plain}e{match['exponent'] or 0}"), match["unit"] or ""
    return None


def _marked(cells: np.ndarray) -> Iterator[tuple[int, str]]:
    """Yield row and digits of the numbers that hold a point or a comma."""
    for row in np.flatnonzero((np.strings.find(cells, ".") >= 0) | _has_comma(cells)):
        if match := _match(cells[row]):
            yield int(row), match["digits"] + ("0000" if match["exponent"] else "")


def _has_comma(cells: np.ndarray) -> np.ndarray:
    return np.strings.find(cells, ",") >= 0


def shown_mark(cells: np.ndarray) -> str | None:
    """Return the decimal mark of the first cell that can be read in one way only."""
    for _, digits in _marked(cells):
        if not _EITHER.fullmatch(digits):
            digits = re.sub("[ '’]", "", digits)
            for mark, spelling in _SPELLINGS.items():
                if spelling.fullmatch(digits):
                    return mark
    return None


def decimal_marks(table: Table, columns: list[int], decimal: str | None) -> dict[int, str]:
    """Settle each column's decimal mark: by the argument, by the column, or by the other ones."""
    if decimal:
        return dict.fromkeys(columns, decimal)
    shown = {j: shown_mark(table.columns[j]) for j in columns}
    elsewhere = {mark for mark in shown.values() if mark}
    marks = {}
    for j, mark in shown.items():
        if mark is None and len(elsewhere) == 1:
            (mark,) = elsewhere
        elif mark is None and (doubtful := next(_marked(table.columns[j]), None)):
            row, digits = doubtful
            cells, separator = table.columns[j], table.notes.get("separator")
            hundreds = (np.strings.str_len(cells) == 3) & np.strings.isdigit(cells)
            if "," in digits or separator == ";" or (separator != "," and hundreds.any()):
                raise DataError(
                    f"{table.cite(row, j)} could have a decimal mark or a thousands separator, "
                    "and no other cell tells. Pass decimal='.' or decimal=','."
                )
        marks[j] = mark or "."
    return marks


def counts_rows(values: np.ndarray) -> bool:
    """Tell whether a column rises, or falls, by one from each row to the next."""
    steps = np.diff(values)
    return bool((steps == 1).all() or (steps == -1).all())


def to_floats(table: Table, j: int, mark: str) -> np.ndarray | None:
    """Return column `j` as floats, NaN where missing, or None if it holds mostly text."""
    cells = table.columns[j]
    if mark == "." or not (np.strings.find(cells, ".") >= 0).any():
        plain = cells.copy() if mark == "." else np.strings.replace(cells, ",", ".")
        plain[cells == ""] = "nan"
        try:
            if not (np.strings.find(cells, "_") >= 0).any():  # Python would read 1_2 as 12
                return plain.astype(float)
        except ValueError:
            pass

    texts = cells.tolist()
    counts = Counter(texts)
    parsed = {text: _parse(text, mark) for text in counts if not is_missing(text)}
    units: Counter[str] = Counter()
    for text, number in parsed.items():
        if number:
            units[number[1]] += counts[text]
    unit = max(filter(None, units), key=units.__getitem__, default="")
    unit, factors = common_unit(unit, units, table.units.get(j))
    if sum(units[each] for each in factors) < units[""]:
        unit, factors = "", {"": 1.0}
    good = {
        text: x[0] if x[1] == unit else float(f"{x[0] * factors[x[1]]:.15g}")
        for text, x in parsed.items()
        if x and x[1] in factors
    }
    good |= {text: 0.0 for text, number in parsed.items() if number == (0.0, "")}
    if 2 * sum(counts[text] for text in good) < sum(counts[text] for text in parsed):
        return None
    if len(good) < len(parsed) and len(good) == 1 and next(iter(good)).lower() in _SWITCH:
        return None  # "off" beside "heat" is a mode, not a switch
    for text, number in parsed.items():
        if text not in good:
            cause = "has another unit than the rest" if number else "is not a number"
            raise DataError(
                f"{table.cite(texts.index(text), j)} {cause}. Correct it, or pass "
                f"missing=[{text[:60]!r}] to count it as missing. If the line holds the names of "
                "the columns, pass its number as header=."
            )
    if unit:
        table.units[j] = unit
    return np.array([good.get(text, np.nan) for text in texts])
