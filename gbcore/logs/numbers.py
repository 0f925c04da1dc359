"""Numbers that pandas leaves as text: with a unit, with thousands, or with a doubtful mark."""

import re
import unicodedata
from collections.abc import Container, Iterable
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from .table import Table

_MISSING = re.compile(
    r"(?i)[-–—?.]*|[+-]?(nan|inf(inity)?|∞)|n[./]?a\.?|nat|null|none|<na>|unavailable|unknown"
    r"|no data|#(n/a|nv|#+|[\w/]+[!?])"  # the last are the errors of a spreadsheet
)
_SWITCH = {"true": "1", "false": "0", "on": "1", "off": "0", "yes": "1", "no": "0"}
_NUMBER = re.compile(
    r"(?P<sign>(?=[-−–]|\(.*\)$|.*\d-$))?(\()?[-−–+]?[$€£]? ?"  # (5) and 5- are negative too
    r"(?P<digits>\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?|[.,]?\d[\d.,]*)(?:[eEdD](?P<power>[-+]?\d+))?"
    r"(?:-$)? ?(?P<unit>(?:[^\W\d_]|[%°$€£])(?:[^\W\d_]|[/%·]|[23](?!\d)){0,9}|)(?(2)\))"
)
_POINT = r"(\d*|[1-9]\d{0,2}(,\d{2,3})*,\d{3})(\.\d*)?"
_COMMA = r"(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d+)?"
_POWERS = {"n": -9, "u": -6, "μ": -6, "m": -3, "c": -2, "h": 2, "k": 3, "K": 3, "M": 6, "G": 9}
_PREFIX = r"^[nuμmchkKMG](?=(Wh?|VA?|var|A|Ah|J|Pa|bar|Hz|Nm?|Ω|[Oo]hm|g|m|s|l|L)(/.+)?$)"


def is_missing(cell: str, missing: Container[str] = ()) -> bool:
    """Tell whether a cell is in `missing`, or is a usual way to write that there is no value."""
    return cell in missing or bool(_MISSING.fullmatch(cell))


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return bool(_parse(cell)[0])


@lru_cache(4096)  # the first rows are looked at several times
def _parse(cell: str) -> tuple[dict[str, float], str]:
    """Return the value of a cell under each decimal mark that fits it, and its unit."""
    match = _NUMBER.fullmatch(unicodedata.normalize("NFKC", _SWITCH.get(cell.lower(), cell)))
    if not match:
        return {}, ""
    sign = "" if match["sign"] is None else "-"
    digits = re.sub("[ '’]", "", match["digits"])
    values = {}
    for mark, thousands, form in (".", ",", _POINT), (",", ".", _COMMA):
        if re.fullmatch(form, digits) and not (match["power"] and thousands in digits):
            plain = digits.replace(thousands, "").replace(mark, ".")
            values[mark] = float(f"{sign}{plain}e{match['power'] or 0}")
    return values, match["unit"]


def shown_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of the cells that can be read in one way only, if they agree."""
    marks = {min(values) for values, _ in map(_parse, cells) if len(values) == 1}
    return marks.pop() if len(marks) == 1 else None


def common_unit(units: Iterable[str], stated: str = "") -> tuple[str, dict[str, float]]:
    """Return one unit, and the factor that brings each of `units` to it that differs by a prefix.

    It is the unit that a header has `stated`, or else the one nearest to having no prefix, so that
    it does not depend on which is more frequent. A single unit stays as it is.
    """
    own = sorted(set(units) - {""})
    bases = {unit: re.sub(_PREFIX, "", unit) for unit in [*own, stated, ""]}
    powers = {unit: _POWERS.get(unit.removesuffix(bases[unit]), 0) for unit in bases}
    chosen = min(own, key=lambda unit: abs(powers[unit]), default="")
    if own[1:] and bases[stated] == bases[chosen]:
        chosen = stated
    akin = [unit for unit in bases if bases[unit] == bases[chosen]]
    return chosen, {unit: 10.0 ** (powers[unit] - powers[chosen]) for unit in akin}


def _from_text(table: Table, column: int, rows: Any) -> tuple[Any, str]:
    """Read each distinct cell once. Return the floats, or None for mostly text, and the unit."""
    cells = pd.Series(table.words(column, rows))
    missing = [*table.options.missing, table.names[column]]  # a restarted logger repeats its names
    parsed = {cell: _parse(cell) for cell in cells.unique() if not is_missing(cell, missing)}
    numeric = [cell for cell in parsed if parsed[cell][0]]
    is_mode = len(numeric) == 1 < len(parsed) and numeric[0].isalpha()  # off, or heat
    if is_mode or 2 * cells.isin(numeric).sum() < cells.isin(parsed).sum():
        return None, ""
    unit, factors = common_unit((own for _, own in parsed.values()), table.units[column])
    mark = table.notes.get("decimal") or shown_mark(parsed)
    # 1.234 has a decimal point, unless semicolons or a number such as 987 speak against that.
    sep = table.notes.get("separator")
    in_doubt = sep == ";" or (sep != "," and any(re.fullmatch(r"\d{3}", x) for x in numeric))
    numbers = {}
    for cell, (values, own) in parsed.items():
        value = values.get(mark or ".", min(values.values(), default=0))
        if not values or (own not in factors and (own or value)):  # a bare 0 is right in any unit
            problem = f"is no number, or has another unit. Pass missing={[cell[:60]]} or header=."
        elif not mark and len(set(values.values())) > 1 and (in_doubt or "," in cell):
            problem = "may be above a thousand. Pass decimal='.' or decimal=','."
        else:
            numbers[cell] = value if own in (unit, "") else float(f"{value * factors[own]:.15g}")
            continue
        places = np.arange(len(table.cells))[rows]
        raise table.error(places[cells == cell][0], column, problem)
    return cells.map(numbers), unit


def to_floats(table: Table, column: int, rows: Any = slice(None)) -> tuple[Any, str]:
    """Return some rows of a column as floats, or None if they hold mostly text; and their unit.

    The words and numbers of the argument `missing`, and infinities, become NaN.
    """
    values, unit = table.cells[column].iloc[rows], ""
    if values.dtype.kind not in "biuf":
        values, unit = _from_text(table, column, rows)
    if values is None:
        return None, ""
    codes = [np.inf, -np.inf, *pd.to_numeric(table.options.missing, errors="coerce")]
    values = values.to_numpy(float)
    absent = np.isin(values, codes)
    if absent.any():
        values = np.where(absent, np.nan, values)
    return values, unit
