"""Lines that label their values, as a microcontroller or a 3D printer writes them."""

import re
from collections import Counter

import pandas as pd

from ..errors import DataError
from .layout import kind, kinds, split
from .limits import check_cells
from .table import Options, Table

_PAIR = re.compile(
    r'(?<![\w.])"?(?P<label>(?:[^\W\d]|@)[^:=,;|\t"{}>]{0,60}?)(?<!\d \d\d)"? ?[:=]\s*'
    r'(?P<value>"[^"]*"|[^\s,;|}]+(?:,\d+| \d\d?:\d\d[\d:.]*)?'
    r"(?: [^\s\d:=,;|]+(?= *(?:[,;|\t]|$)))?)"  # a unit, if no label can be meant
)
_PROMPT = r"\bok (?=T)|Recv: |->"  # of a printer, of its host, and of Arduino's monitor
_TARGET = r"\b([A-Z]\d?):(-?[\d.]+) ?/ ?(?=-?\d)"  # a printer's T:25.0 /200.0


def _pairs(line: str) -> tuple[dict[str, str], str]:
    """Return the values of a line by label, and what else it holds.

    A stamp or a count may stand before the first label. Its label is "".
    """
    line = re.sub(_TARGET, r"\1:\2 \1_target:", re.sub(_PROMPT, "", line))
    found = _PAIR.findall(line)
    cells = {label.strip(): value.strip('"') for label, value in found}
    stamp, *between = (part.strip(" \t\n,;|{}[]>") for part in _PAIR.split(line)[::3])
    if kind(stamp) == "w" or len(cells) < len(found) or not found:
        return cells, line
    if stamp:
        cells = {"": stamp} | cells
    return cells, "".join(between)


def is_labelled(lines: list[str], sep: str) -> bool:
    """Tell whether most lines have more labelled values than values that `sep` sets apart."""
    labelled = "".join(kinds(list(_pairs(line)[0].values())) for line in lines)
    parted = "".join(kinds(split(line, sep)) for line in lines)
    return len(re.findall("[nd]", labelled)) > len(re.findall("[nd]", parted))


def read_labelled(text: str, options: Options) -> Table:
    """Read lines such as ``pwm:0,temp:20.5``. A row ends where a label comes again."""
    lines = {i: _pairs(line) for i, line in enumerate(text.split("\n"), 1) if line.strip()}
    garbled = {i: rest for i, (_, rest) in lines.items() if rest}
    if 2 * len(garbled) > len(lines):
        number, rest = garbled.popitem()
        raise DataError(f"line {number}: {rest[:60]!r} is no labelled value. Remove it.")
    counts = Counter(label for cells, rest in lines.values() if not rest for label in cells)
    names = [label for label in counts if counts[label] > 1]
    check_cells(max(counts.values()) * len(names))
    rows = {}
    row: dict[str, str] = {}
    doubtful = []
    for number, (cells, rest) in lines.items():
        labels = {label for label in cells if label and counts[label] > 1 and not rest}
        if labels and (not row or labels & row.keys()):
            rows[number] = row = cells
        elif row:  # above the first row it is a greeting
            row |= {label: cells[label] for label in labels}
            doubtful.append(number)
    table = Table(names, pd.DataFrame(rows.values(), list(rows), names), options)
    if doubtful:
        table.doubts.append(f"lines {doubtful[:9]} were garbled, or were joined to the row above.")
    return table
