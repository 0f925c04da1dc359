"""Recognising long format, and which columns hold the tag, the value, the unit and the quality."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from .clock import Clock, named_as_clock, ticks
from .grid import FEW_LEVELS, JITTER, is_even
from .names import fold, positions, without_unit
from .numbers import is_number
from .table import Table

Roles = dict[str, list[int]]  # the columns that have each role
GOOD = r"good.*|ok|valid|true|normal|gut|"
BAD = r"(bad|uncertain|invalid|error|fault|fail|questionable|suspect|schlecht).*"
_NAMES = {
    "tag": r"(tag|sensor|signal|channel|chan|var|variable|(data)?point|param|parameter|metric"
    r"|quantity|entity|device|probe|node|item|series|field|measurement|topic|key|kanal|messstelle"
    r"|capteur)(name|id|no|nr|number|code|path)?|name|id",
    "value": r"(var|tag|sensor|raw|num|numeric|measured|present)?(val|value|reading)"
    r"|(mess)?wert|valeur|valore?|waarde",
    "unit": r"(eng|engineering)?units?(ofmeasure(ment)?)?|uom|eu|einheit|unité|unidad",
    "quality": r"(data|opc)?(qual(ity|ität)?|status|valid(ity)?|flags?|q[cf]?)(code|flag)?",
}
_TAGGED = 0.9  # share of the readings that have a tag; a remark is empty far more often
_OFTEN = 0.3  # changes for each row of a word: a mode stays longer, a tag does not
_TOGETHER = 0.45  # share of the changes of tag within one time; two sensors on a clock give half
_SHARED = 0.2  # and share of all rows; the repeated hour of autumn alone gives fewer


def sensors(table: Table, tags: list[int], rows: np.ndarray) -> pd.Series:
    """Return the tags of these rows, joined to one name for each."""
    names = np.full(len(rows), "", object)
    for j in tags:
        names += table.words(j, rows) + " "
    return pd.Series(names, dtype="category").str.strip().str.normalize("NFC")


def changes(table: Table, column: int, tags: list[int], rows: np.ndarray) -> float:
    """Return how often a column changes within one sensor, for the word that stays shortest."""
    codes = pd.Series(pd.factorize(table.words(column, rows))[0])
    changed = codes.groupby(sensors(table, tags, rows)).diff().abs() > 0
    return changed.groupby(codes).mean().max()


def _role(table: Table, column: int) -> str:
    """Return a key of `_NAMES`, or else "number", "text", or "other", such as for a count."""
    name = re.sub(r"[_.-]", "", fold(without_unit(table.names[column])))
    role = next((role for role, form in _NAMES.items() if re.fullmatch(form, name)), "")
    if column not in table.floats:
        words = pd.Series(pd.unique(table.words(column)))
        numeric = words.map(is_number) & ~words.str.isalpha()
        if words.str.fullmatch(f"{GOOD}|{BAD}", case=False).all():
            return role or "quality"
        return role or ("number" if numeric.mean() >= 0.5 else "text")
    values = table.floats[column]
    if role == "value":
        return role
    counts_rows = abs(values[-1] - values[0]) == len(values) - 1 and ticks(values)
    if counts_rows or named_as_clock(name) or np.isnan(values).all():
        return "other"
    many = role == "quality" and len(np.unique(values)) > FEW_LEVELS  # Q may as well be a flow
    whole = not np.nansum(values % 1)
    return role if role and whole and not many else "number"


def _find_tags(table: Table, roles: Roles, clock: Clock) -> list[int]:
    """Return the columns that name the sensor, none if the table is wide, or ask for them.

    Each tag parts the rows further. Words are a tag if they part rows that share their time, or if
    their column is named as one and the rows make no even log. They are a mode if they change
    seldom, on an even clock. All else is in doubt, and so is a column of
    numbers, such as a room, that stands among the tags or whose levels return at a fixed rate.
    """
    rows = clock.rows[np.argsort(clock.values[clock.rows], kind="stable")]
    times = pd.Series(clock.values[rows])
    tags: list[int] = []
    for j in sorted(roles["tag"] + roles["text"], key=table.floats.__contains__):
        words = table.words(j, rows)
        repeats = np.mean(words != "") > _TAGGED and len(set(words)) <= max(len(rows) / 2, 2)
        least = _OFTEN if tags and j in roles["text"] else 0  # a mode is no second tag
        if repeats and changes(table, j, tags, rows) > least:
            tags.append(j)
    if not tags:
        return []
    names = sensors(table, tags, rows)
    turns = names != names.shift()
    together = turns & (times.diff() <= JITTER * times.groupby(names).diff().median())
    named = set(tags) & set(roles["tag"])
    often = turns.mean() > _OFTEN
    uneven = not is_even(times)
    is_long = together.mean() > max(_TOGETHER * turns.mean(), _SHARED)
    if named and uneven:
        one_reading = len(roles["number"]) < 2
        is_long |= bool(roles["value"]) or (often and one_reading)
    if not (is_long or named or often or uneven):
        return []
    if set(tags[1:]) & set(roles["text"]):  # a second tag parts rows that the first leaves together
        is_long &= (times.groupby(table.words(tags[0], rows)).diff() == 0).any()
    for j in set(roles["number"]) - set(roles["reading"][-1:]):
        levels = table.words(j, rows)
        steps = times.groupby([names, levels]).diff()
        tag_like = j < max(tags) or steps.quantile(0.9) < (1 + JITTER) * steps.quantile(0.1)
        repeats = len(set(levels)) <= len(rows) / 3
        if tag_like and repeats and changes(table, j, tags, rows) > _OFTEN:
            tags.append(j)
            is_long = False
    if not is_long:
        labels = [table.labels[j] for j in tags]
        problem = f"could name the sensor. Pass tag={labels}, or tag={labels[:-1] or False}."
        raise table.error(rows[0], tags[-1], problem)
    return sorted(tags)


def find_roles(table: Table, clock: Clock) -> Roles | None:
    """Return the roles of the columns beside the clock, or None if the table is wide.

    The tags stand under "sensor", and the values under "reading".
    """
    if table.options.tag is False:
        return None
    tags = positions(table.names, table.options.tag)
    roles: Roles = defaultdict(list)
    for j in table.cells.columns.difference([*clock.columns, *table.stamps, *tags]):
        roles[_role(table, j)].append(j)
    roles["reading"] = roles["value"] or roles["number"]
    roles["sensor"] = tags or _find_tags(table, roles, clock)
    return roles if roles["sensor"] else None
