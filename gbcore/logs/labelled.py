"""Lines on which each value has its label, as in ``pwm:0,temp:20.5`` for Arduino's plotter."""

import re
from collections import Counter
from collections.abc import Callable, Iterator

from .layout import kind, to_table
from .limits import check_cells
from .table import Row, Table

_PAIR = re.compile(
    r'(?<![\w.])"?(?P<label>[^\W\d][^:=,;|\t"{}>]{0,60}?)"? ?[:=]\s*'
    r'(?:"(?P<quoted>[^"]*)"|(?P<value>[^\s,;|}]+(?:,\d+| \d\d?:\d\d[\d:.]*)?'
    r"(?: [^\s\d:=,;|]+(?= *(?:[,;|\t]|$)))?))"  # a unit, if no label can be meant
)
_FILLER = " \t\r\n,;|{}[]>"
_LONGEST_LINE = 10_000  # characters; a longer line is no line of a serial monitor


def pairs(line: str) -> dict[str, str]:
    """Return the values of a line by label, or nothing if the line holds anything else.

    A stamp or a count may stand before the first label. Its label is "".
    """
    found = list(_PAIR.finditer(line)) if len(line) < _LONGEST_LINE else []
    if not found or _PAIR.sub("", line[found[0].start() :]).strip(_FILLER):
        return {}
    cells = {each["label"].strip(): each["value"] or each["quoted"] for each in found}
    lead = line[: found[0].start()].strip(_FILLER).removesuffix("-").strip(_FILLER)
    if len(cells) < len(found) or kind(lead) == "w":
        return {}
    return {"": lead} | cells if lead else cells


def read_labelled(lines: Callable[[], Iterator[str]], missing: list[str]) -> Table:
    """Return a table with a column for each label. A row ends where a label comes again."""
    counts = Counter(label for line in lines() for label in pairs(line))
    names = sorted((label for label in counts if counts[label] > 1), key=bool)  # the stamp first
    check_cells(max(counts.values()) * len(names))
    skipped, joined = [], []

    def rows() -> Iterator[Row]:
        yield -1, names
        start, row = 0, dict[str, str]()
        for number, line in enumerate(lines(), 1):
            cells = pairs(line)
            usual = {label: cell for label, cell in cells.items() if counts[label] > 1}
            if line.strip() and (not cells or usual != cells):  # a greeting, or a garbled line
                skipped.append(number)
            if not (cells := usual).keys() - {""}:
                continue
            if row and not (cells.keys() & row.keys()) - {""}:
                row = cells | row
                joined.append(number)
            else:
                yield start, [row.get(name, "") for name in names]
                start, row = number, cells
        yield start, [row.get(name, "") for name in names]

    table = to_table(rows(), -1, missing, spaced=False)
    table.notes |= {"header": None, "skipped_lines": skipped}
    if inner := [line for line in skipped if table.lines[0] < line < table.lines[-1]]:
        table.doubts.append(
            f"{len(inner)} line(s) hold text that was left out, first line {inner[0]}. "
            "If a sample is lost there and the log has no clock, write NaN for its values."
        )
    if joined:
        table.doubts.append(
            f"line {joined[0]} and others were joined to the row above, since they have other "
            f"labels. Check that a sample begins at line {table.lines[0]}."
        )
    return table
