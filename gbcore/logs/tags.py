"""Recognising long format, and which columns hold the tag, the value, the unit and the quality."""

import re
from typing import Any

import numpy as np

from ..errors import DataError
from .clock import named_as_clock, ticks
from .grid import is_even
from .layout import is_units
from .names import BRACKETED, fold, positions
from .numbers import counts_rows, is_number
from .order import FEW_LEVELS
from .table import Table

_NAMES = {
    "tag": r"(tag|sensor|signal|channel|chan|var|variable|(data)?point|param|parameter|metric"
    r"|quantity|entity|device|probe|node|item|series|field|measurement|topic|key|kanal|messstelle"
    r"|capteur)(name|id|no|nr|number|code|path)?",
    "name": "name|id",  # a tag, but less surely
    "value": r"(var|tag|sensor|raw|num|numeric|measured|present)?(val|value|reading)"
    r"|state|(mess)?wert|valeur|valore?|waarde",
    "unit": r"(eng|engineering)?units?(ofmeasure(ment)?)?|uom|eu|einheit|unité|unidad",
    "quality": r"(data|opc)?(quality|qual|qualität|status|validity|valid|flags?|qc|qf|q)"
    r"(code|flag)?",
}
GOOD = r"good.*|ok|valid|true|normal|gut|"
BAD = r"(bad|uncertain|invalid|error|fault|fail|questionable|suspect|schlecht).*"
_SAMPLE = 1000  # rows that are enough to tell marks of quality from other words
_UNTAGGED = 0.1  # share of the readings that may lack a tag; a remark is empty far more often
_SHARED = 1.25  # pairs of tag and time for each time; repeated stamps alone give fewer
_SHORT_STAY = 0.3  # changes for each row of a word: a mode stays longer, a tag does not
_PAUSE, _EACH_ROUND = 3, 0.8  # sensors read in a burst pause for 3 steps or more after most rounds
_ALTERNATES = 0.05  # a column that changes in a smaller share of the rows holds a remark or a mode
_IN_TURN = 0.9  # share of the rows that keep to a fixed round of the sensors; the rest is lost
_NEARER = 2  # the factor by which the values of two sensors differ more than those of one
_UNBROKEN = 1.2  # mean step over median step; a part that only pauses for another has far more
_FEWEST_ROWS = 16  # of one tag; among fewer, a signal that flickers may look like two sensors
_MOST_LEVELS = 200  # a column with more distinct numbers is a signal, and names no sensors


def words(table: Table, columns: list[int], rows: Any = slice(None)) -> np.ndarray:
    """Return the cells of these columns as one text for each row."""
    spell = ["{:.15g}" if table.columns[j].dtype.kind == "f" else "{}" for j in columns]
    cells = map(" ".join(spell).format, *(table.columns[j][rows].tolist() for j in columns))
    return np.array([cell.replace("\0", "") for cell in cells], object)


def _role(table: Table, j: int) -> str:
    """Return a key of `_NAMES`, or else "number", "text" or "other", such as a count of rows."""
    name = re.sub(r"[_.-]", "", fold(BRACKETED.sub("", str(table.names[j]))))
    role = next((role for role, form in _NAMES.items() if re.fullmatch(form, name)), None)
    if (values := table.floats.get(j)) is None:
        seen = set(words(table, [j], slice(_SAMPLE)))
        marks = all(re.fullmatch(f"{GOOD}|{BAD}", word, re.IGNORECASE) for word in seen)
        return role or ("quality" if marks else "number" if j in table.faults else "text")
    many = role == "quality" and len(np.unique(values)) > FEW_LEVELS  # Q may as well be a flow
    if role not in (None, "value") and (many or np.nansum(values % 1)):
        role = None
    if np.isnan(values).all() or named_as_clock(table.names[j]):
        return "other"
    return role or ("other" if counts_rows(values) else "number")


def _numbered(table: Table, j: int) -> np.ndarray:
    """Return which rows hold a number in column `j`, whatever its other rows hold."""
    import pandas as pd

    if j in table.floats:
        return ~np.isnan(table.floats[j])
    codes, cells = pd.factorize(table.columns[j].astype(object))
    return np.array([is_number(cell) and not cell.isalpha() for cell in cells])[codes]


def _value_columns(table: Table, roles: dict[int, str]) -> list[int]:
    """Return the columns that hold the readings. Sensors may differ in the column that they use."""
    numeric = [j for j in roles if j in table.floats or j in table.faults]
    named = [j for j in roles if roles[j] == "value"]
    mixed = [j for j in named if j in numeric or _numbered(table, j).any()]
    surely = [j for j in mixed if fold(table.names[j]) != "state"]
    readings = [j for j in roles if j in mixed or (j in numeric and roles[j] == "number")]
    values = surely or readings or named or numeric[-1:]
    if values and not (taken := np.any([_numbered(table, j) for j in values], axis=0)).all():
        for j in [j for j in roles if roles[j] in ("value", "number", "text") and j not in values]:
            own = _numbered(table, j)
            values += [j] * bool(own.any() and not (own & taken).any())
    return sorted(values)


def _tag_columns(
    table: Table, roles: dict[int, str], rows: np.ndarray
) -> tuple[list[int], list[int]]:
    """Return the columns that could name the sensor, and those that rather hold a mode.

    Each of the former parts `rows`, oldest first, further.
    """
    import pandas as pd

    ranked, codes = [], {}
    for j in (j for j in roles if roles[j] in ("tag", "name", "text", "value")):
        codes[j], distinct = pd.factorize(cells := words(table, [j], rows))
        if np.mean(cells == "") < _UNTAGGED and 1 < len(distinct) <= max(len(rows) / 2, 2):
            unnamed = roles[j] not in ("tag", "name")
            ranked.append((j in table.floats, unnamed, is_units(distinct), -len(distinct), j))
    chosen: list[int] = []
    passed_over = []
    groups = np.zeros(len(rows), int)
    for _, unnamed, *_, j in sorted(ranked):
        turns = pd.Series(codes[j]).groupby(groups).diff().abs().gt(0)
        # A second tag alternates within the first. Words that stay for long are remarks.
        often = turns.mean() > _ALTERNATES
        briefly = turns.groupby(codes[j]).mean().max() > _SHORT_STAY
        if chosen and unnamed and often and not briefly:
            passed_over.append(j)
        elif often if chosen and unnamed else turns.any():
            chosen.append(j)
            groups = pd.factorize(groups * len(rows) + codes[j])[0]
    return sorted(chosen), passed_over


def _round(codes: np.ndarray) -> int:
    """Return after how many rows the tags come again in the same order, or 0 if they do not."""
    count = codes.max() + 1
    for rows in range(count, min(3 * count, len(codes) // 3) + 1):  # a tag may recur in a round
        complete = rows == count or len(set(codes[rows : 2 * rows])) == count
        if complete and np.mean(codes[rows:] == codes[:-rows]) > _IN_TURN:
            return rows
    return 0


def _is_long(
    table: Table, roles: dict[int, str], tags: list[int], rows: np.ndarray, times: np.ndarray
) -> bool:
    """Tell a tag from a column of words, such as a mode, beside signals that share one clock."""
    import pandas as pd

    codes, distinct = pd.factorize(words(table, tags, rows))[0], np.unique(times)
    if len(set(zip(codes.tolist(), times.tolist(), strict=True))) > _SHARED * len(distinct):
        return True  # the tags part rows that share their time
    count, changes = codes.max() + 1, np.count_nonzero(np.diff(codes))
    runs = np.bincount(codes[np.diff(codes, prepend=-1) != 0])
    mixed = (runs > _SHORT_STAY * np.bincount(codes)).any()  # some word seldom stays for long
    turn = _round(codes) if mixed else 0
    if np.count_nonzero(np.diff(codes[np.argsort(rows)])) < count <= changes / 3:
        return True  # the file has a block for each tag, and their times overlap
    named = {roles[j] for j in tags} & {"tag", "name"}
    readings = [j for j in roles if roles[j] in ("value", "number") and j not in tags]
    single = len(readings) <= 1
    as_value = any(roles[j] == "value" and (single or table.names[j] != "state") for j in readings)
    if turn and single and readings and readings[0] in table.floats:
        x = table.floats[readings[0]][rows]
        if np.median(np.abs(np.diff(x))) > _NEARER * np.median(np.abs(x[turn:] - x[:-turn])):
            return True  # each value is nearer to the last one of its tag than to the row above
    doubt = (
        f"{table.cite(rows[0], tags[0])} could name the sensor that its row holds. Pass "
        f"tag={table.labels[tags[0]]!r} if it does, and tag=False if all rows are one signal."
    )
    steps = np.diff(distinct)
    in_rounds = turn and np.mean(steps > _PAUSE * steps.min()) > _EACH_ROUND / turn
    if is_even(distinct) and not in_rounds:  # the rows make a log as they stand
        if (
            named
            and ("tag" in named) + as_value + single + int(mixed) + bool(turn and "tag" in named)
            >= 3
        ):
            return True
        suspect = bool((named and as_value) or (single and (turn or "tag" in named)))
    elif turn or (named and (as_value or mixed)):
        return True
    elif single and changes >= count:
        raise DataError(doubt)
    else:
        suspect = bool(mixed or named)
    table.doubts += [f"the rows were read as one signal, but {doubt}"] * suspect
    return False


def _interleaved(levels: np.ndarray, times: np.ndarray, x: np.ndarray) -> bool:
    """Tell whether rows, oldest first, make better signals when they are parted by `levels`.

    They do if the parts share times, if each part is read at its own steady rate, or if a value is
    nearer to the last one of its part than to the row above.
    """
    turns = np.diff(levels) != 0
    if np.mean(turns & (np.diff(times) == 0)) > _ALTERNATES:
        return True
    if len(levels) < _FEWEST_ROWS:
        return False
    parts = [np.flatnonzero(levels == level) for level in np.unique(levels)]
    steps = [np.diff(times[part]) for part in parts if len(part) > 2]
    steady = all(ticks(np.cumsum(s)) and s.mean() < _UNBROKEN * np.median(s) for s in steps)
    fleeting = any(len(part) > 2 and np.mean(np.diff(part) > 1) > _IN_TURN for part in parts)
    within = np.median(np.abs(np.concatenate([np.diff(x[part]) for part in parts])))
    nearer = turns.mean() > _SHORT_STAY and np.median(np.abs(np.diff(x))) > _NEARER * within
    return bool((steady and fleeting) or nearer)


def _second_tag(
    table: Table, roles: dict[int, str], tags: list[int], values: list[int], times: np.ndarray
) -> int | None:
    """Return a column of numbers that seems to tell apart several sensors with the same tag."""
    import pandas as pd

    rows = np.argsort(times, kind="stable")[: np.count_nonzero(~np.isnan(times))]
    sensors = pd.Series(rows).groupby(words(table, tags, rows) if tags else np.zeros(len(rows)))
    for j in (j for j in roles if roles[j] == "number" and j in table.floats):
        for k in [k for k in values if k != j and k in table.floats][-1:]:
            for _, group in sensors:
                own = group.to_numpy()
                own = own[~np.isnan(table.floats[j][own] + table.floats[k][own])]
                levels = table.floats[j][own]
                if not 1 < len(np.unique(levels)) <= min(len(own) / 3, _MOST_LEVELS):
                    continue
                as_key = j not in values and j < max(tags, default=-1)  # it stands among the tags
                if np.mean(np.diff(levels) != 0) > _ALTERNATES and (
                    as_key or _interleaved(levels, times[own], table.floats[k][own])
                ):
                    return j
    return None


def find_tags(
    table: Table, free: list[int], times: np.ndarray, tag: object
) -> tuple[list[int], list[int], dict[int, str]] | None:
    """Return the tags, the values and the roles of the other `free` columns, if this is long."""
    tags = positions(table.names, tag)
    roles = {j: _role(table, j) for j in free if j not in tags}
    values = _value_columns(table, roles)
    others = {j: role for j, role in roles.items() if j not in values}
    if tags and not values:
        raise DataError("no column beside the clock and tag= holds numbers.")
    if not tags:
        filled = np.zeros(len(times), bool)
        for j in values:
            filled |= ~np.isnan(table.floats[j]) if j in table.floats else table.columns[j] != ""
        rows = np.flatnonzero(filled & ~np.isnan(times))
        rows = rows[np.argsort(times[rows], kind="stable")]
        tags, modes = _tag_columns(table, others, rows) if rows.size else ([], [])
        tags = tags if tags and _is_long(table, roles, tags, rows, times[rows]) else []
        as_value = any(roles[j] == "value" and fold(table.names[j]) != "state" for j in values)
        if (tags or as_value) and (
            extra := _second_tag(table, roles, tags, values, times)
        ) is not None:
            given, both = ([table.labels[j] for j in sorted(x)] for x in (tags, [*tags, extra]))
            doubt = (
                f"column {table.labels[extra]!r} seems to tell sensors apart. Pass tag={both} if "
                f"it does, and tag={given or False} if it does not."
            )
            if tags:
                raise DataError(doubt)
            table.doubts.append(f"the rows were read as one signal, but {doubt}")
        if not tags:
            return None
        for j in modes:
            table.doubts.append(
                f"column {table.labels[j]!r} was taken for a mode and left out. If it tells "
                "sensors apart, name it too in tag=."
            )
    return tags, values, {j: role for j, role in others.items() if j not in tags}
