"""Finding the table among the rows of a text file or a sheet: titles, names, units, totals."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from ..errors import DataError
from .clock import named_as_clock
from .dates import is_stamp
from .limits import check_cells
from .names import BRACKETED
from .numbers import is_missing, is_number
from .table import TEXT, Name, Row, Table

PROBE = 500  # the data must begin within this many rows
_SAMPLE = 100  # rows that are enough to tell which columns hold values
_TAIL = 20  # rows at the end that may be totals, remarks or cut short
_BLOCK = 100_000  # cells held as Python strings at a time
_COMMENT = re.compile(r"(#|%|//|```)+\s*")
_TOTAL = re.compile(
    r"(grand |sub)?(totals?|totaal|sum|summe|gesamt|mean|average|avg|min(imum)?|max(imum)?):?",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|-+|.*[°%/²³].*|deg.*|[kmMµu]?(s|m|g|W|Wh|V|A|K|J|N|Nm|Pa|Hz|bar|l|L)|hPa"
    r"|C|F|h|min|sec(onds?)?|hours?|rad|rpm|ppm|psi|lux|TS|RN|Avg|Smp"
    r"|(?i:units?|(kilo)?watts?|volts?|amps?|kelvin|celsius|fahrenheit|percent|pct|minutes?|hh:mm.*)"
)


def kind(cell: str) -> str:
    """Return "n" for a number, "d" for a date or time, "w" for words and " " for nothing."""
    if is_missing(cell):
        return " "
    return "n" if is_number(cell) else "d" if is_stamp(cell) else "w"


def _is_comment(cells: list[str]) -> bool:
    if not _COMMENT.match(cells[0]) or is_missing(cells[0]):
        return False
    tag = re.fullmatch(r"%|[#%][A-Z]\w*[\d_][\w.]*", cells[0])  # a unit, or an address as %IW64
    return not (tag and {"d", "n"} <= set(map(kind, cells[1:])))


def _locate(probe: list[Row], missing: list[str]) -> tuple[int, list[int], list[str]] | None:
    """Return where the data begin, the columns that hold values, and each row's kinds there."""
    kinds = [
        ["w" if _is_comment(cells) else " " if c in missing else kind(c) for c in cells]
        for _, cells in probe
    ]
    first = next((i for i, row in enumerate(kinds) if {"n", "d"} & set(row)), None)
    if first is None:
        return None
    sample = kinds[max(first, (len(kinds) - 1) // 3) :][-_SAMPLE:]
    tally = Counter((j, k) for row in sample for j, k in enumerate(row))
    valued = [
        j
        for j in range(max(map(len, sample)))
        if tally[j, "n"] + tally[j, "d"] >= max(tally[j, "w"], 1)
    ]
    shapes = ["".join(row[j] if j < len(row) else " " for j in valued) for row in kinds]
    data = [bool(shape.strip()) and "w" not in shape for shape in shapes]
    runs = (i for i in range(len(data)) if all(data[i : i + 3]))
    start = next(runs, data.index(True) if True in data else None)
    if start is None:
        return None
    # So are earlier rows of the same make, and those just above that are neither names nor title.
    start = kinds.index(kinds[start])
    usual = shapes[start]
    while start:
        shape = shapes[start - 1]
        stamped = any(a == b == "d" for a, b in zip(shape, usual, strict=True))
        blank = not shape.strip() and not any(c[:1] == "-" for c in probe[start - 1][1])
        flawed = 2 * shape.count("n") > len(shape) or ("n" in shape and " " not in shape)
        if not (data[start - 1] or stamped or blank or flawed):
            break
        if (blank and "w" in kinds[start - 1]) or named_as_clock(probe[start - 1][1][0]):
            break
        start -= 1
    return start, valued, shapes


def holds_table(rows: Iterator[Row]) -> bool:
    """Tell whether these rows hold data, as opposed to a few notes."""
    probe = list(islice((row for row in rows if any(row[1])), PROBE))
    found = _locate(probe, [])
    return found is not None and sum("n" in shape for shape in found[2][found[0] :]) >= 3


def is_units(cells: list[str]) -> bool:
    """Tell whether most of these cells are units."""
    filled = [cell for cell in cells if cell]
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in filled) >= len(filled)


def _names_row(head: list[Row], first: list[str], valued: list[int]) -> int | None:
    """Pick the names: the last of the fullest rows above the data, unless it holds units."""
    needed = valued[1:] or valued  # the first column often goes unnamed

    def score(cells: list[str]) -> int:
        if _is_comment(cells) and len(cells) != len(first):
            return 0
        if len(cells) == len(valued) - 1 > 1:
            return len(needed) * all(kind(cell) == "w" for cell in cells)
        if any(j < len(cells) and kind(cells[j]) == "d" for j in valued):
            return 0
        numbered = len(cells) == len(first) and named_as_clock(cells[0])  # time, 101, 102
        if "w" not in map(kind, cells[1:] or cells) and not numbered:
            return 0
        return sum(j < len(cells) and bool(cells[j].strip("-=")) for j in needed)

    scores = [score(cells) for _, cells in head]
    best = max(scores, default=0)
    if 2 * best <= len(needed):
        # Too few names are no title: decimal commas may have split each number in two.
        last = head[-1][1] if head and not _is_comment(head[-1][1]) else []
        split = len(first) == 2 * len(last) and "." not in "".join(first)
        words = all(kind(cell) == "w" for cell in last)
        return len(head) - 1 if words and (len(last) > 1 or split) else None
    fullest = [i for i, value in enumerate(scores) if value == best]
    while len(fullest) > 1 and fullest[-2] == fullest[-1] - 1 and is_units(head[fullest[-1]][1]):
        fullest.pop()
    return fullest[-1]


def _align(line: int, names: list[str], body: list[Row], spaced: bool) -> list[str]:
    """Return one name for each column of the data."""
    width = Counter(len(cells) for _, cells in body).most_common(1)[0][0]
    used = max(j + 1 for _, cells in body if len(cells) == width for j, c in enumerate(cells) if c)
    if len(names) == used - 1:
        if [kind(cell) for cell in body[0][1][:2]] == ["d", "d"]:  # one name for date and time
            return [names[0], "", *names[1:]]
        labels = [cells[0] for _, cells in body]
        if labels == [str(i + 1) for i in range(len(body))] or is_stamp(labels[0]):
            return ["", *names]  # row labels, as R writes them
    if len(names) < used or (spaced and len(names) > width):
        raise DataError(
            f"line {line} has {len(names)} names, but the rows below have {used} cells. If commas "
            "stand both in numbers and between them, export again with semicolons. Otherwise "
            "pass sep=, header= with the line of the names, or header=False to number the columns."
        )
    return names + [""] * (width - len(names))


def _refuse_numbered_header(body: list[Row]) -> None:
    """Stop at a first row 0, 1, 2, ... above fractions: pandas writes such names."""
    line, cells = body[0]
    labels = cells[1:] if cells[0] == "" else cells
    if len(labels) > 1 and labels == [str(j) for j in range(len(labels))] and len(body) > 2:
        below = [cell for _, row in body[1:3] for cell in row[-len(labels) :]]
        if all("." in cell or "," in cell for cell in below) and (cells[0] == "" or cells[2:]):
            raise DataError(
                f"line {line} counts from 0 and could hold names or data. "
                f"Pass header={line} or header=False."
            )


def to_table(rows: Iterator[Row], header: int | None, missing: list[str], spaced: bool) -> Table:
    """Gather rows of stripped cells into columns of text.

    `spaced` says that white space parts the cells, so that an empty cell leaves no trace.
    """
    empty: list[Row] = []

    def filled() -> Iterator[Row]:
        for row in rows:
            if any(row[1]):
                yield row
            elif len(empty) < _BLOCK:
                empty.append(row)

    source = filled()
    head: list[Row] = []
    if header:
        for row in source:
            head.append(row)
            if row[0] >= header:
                break
        if not head or head[-1][0] != header:
            raise DataError(f"header={header}, but that line is empty. Lines count from 1.")
    probe = list(islice(source, PROBE))
    if not (found := _locate(probe, missing)):
        raise DataError(
            f"no rows of numbers were found{' among the first rows' * (len(probe) == PROBE)}. "
            "If there are some, pass sep=, or header= with the line of the names."
        )
    start, valued, _ = found
    named = len(head) - 1 if header else _names_row(probe[:start], probe[start][1], valued)
    head, body = head + probe[:start], probe[start:]

    table = Table([], [], np.empty(0))
    repeated = None
    if named is None or header is False:
        named = None
        if header is None:
            _refuse_numbered_header(body)
        lengths = Counter(len(cells) for _, cells in body)
        table.names = list(range(lengths.most_common(1)[0][0]))
    else:
        line, repeated = head[named]
        first = _COMMENT.sub("", repeated[0], count=1) if _is_comment(repeated) else ""
        names = _align(line, [first or repeated[0], *repeated[1:]], body, spaced)
        table.names = list[Name](" ".join(name.split()) for name in names)
        for j, name in enumerate(names):
            if unit := BRACKETED.search(name):
                table.units[j] = unit[1]
        for _, cells in head[named + 1 : named + 2]:
            if len(cells) == len(repeated) == len(names):
                table.units |= {j: c.strip("()[]") for j, c in enumerate(cells) if c.strip("-[]")}
    skipped = [line for i, (line, _) in enumerate(head) if i != named]
    _gather(table, chain(body, source), repeated, spaced, skipped, valued)
    table.notes = {"header": None if named is None else head[named][0], "skipped_lines": skipped}
    hollow = [line for line, cells in empty if len(cells) > 1 or len(table.names) == 1]
    table.hollow = [line for line in hollow if table.lines[0] < line < table.lines[-1]]
    return table


def _gather(
    table: Table,
    rows: Iterator[Row],
    names: list[str] | None,
    spaced: bool,
    skipped: list[int],
    valued: list[int],
) -> None:
    """Fill the table's columns, leaving out comments and what follows the data."""
    width = len(table.names)
    blocks: list[np.ndarray] = []
    lines: list[np.ndarray] = []
    block: list[Row] = []

    def store(count: int) -> None:
        check_cells((sum(map(len, lines)) + count) * width)
        for line, cells in block[:count]:
            if len(cells) != width:
                if any(cells[width:]) or (spaced and len(cells) < width):
                    raise DataError(
                        f"line {line} has {len(cells)} cells where the others have {width}: "
                        f"{str(cells)[:80]}. Correct the line, or pass sep=."
                    )
                cells[:] = (cells + [""] * width)[:width]
        blocks.append(np.array([cells for _, cells in block[:count]], TEXT).reshape(-1, width))
        lines.append(np.array([line for line, _ in block[:count]], int))
        del block[:count]

    for row in rows:
        if row[1] == names:  # the logger started again: no window may cross this row
            block.append((row[0], [""] * width))
        elif row[1][0][:1] in "#%/`" and _is_comment(row[1]):
            skipped.append(row[0])
        else:
            block.append(row)
        if len(block) > _BLOCK // width + _TAIL:
            store(_BLOCK // width + 1)
    while len(block) > 1:
        line, cells = block[-1]
        kinds = [kind(cells[j]) for j in valued if j < len(cells)]
        cut_short = len(cells) < min(width, *(len(other) for _, other in block[-_TAIL:-1]))
        remark = kinds[:1] == ["w"] and kinds.count("n") < max(len(valued) - 1, 1)
        above = [kind(cell) for j, cell in enumerate(block[-2][1]) if j in valued]
        remark = remark and ("d", "d") not in zip(kinds, above, strict=False)
        if not (cut_short or remark or _TOTAL.fullmatch(next(filter(None, cells), ""))):
            break
        skipped.append(block.pop()[0])
    store(len(block))
    skipped.sort()
    table.lines = np.concatenate(lines)
    table.columns = [np.concatenate([part[:, j] for part in blocks]) for j in range(width)]
