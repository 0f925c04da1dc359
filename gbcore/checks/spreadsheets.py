"""Write tables so that a spreadsheet does not take a user's text for a formula."""

import re
from numbers import Number
from typing import Any

# A spreadsheet that expects another separator begins a new cell at a semicolon, tab or line break.
_FORMULA_START = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=[ \"]*[=+\-@])")
_SIGNED_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def write_csv(table: Any, path: Any = None, **options: Any) -> Any:
    """Write a table as CSV, with an apostrophe before text that begins with =, +, - or @.

    That goes for cells, labels of columns and rows, and the names of both axes. Numbers stay
    numbers, also those that are held as text, such as ``"-1.5"``.

    Parameters
    ----------
    table : pandas.DataFrame
        It is not changed.
    path : str or path, optional
        Without it, the text is returned.
    **options
        Those of ``DataFrame.to_csv``.
    """
    safe = table.copy()
    for place, dtype in enumerate(table.dtypes):
        if dtype.kind in "OU":
            safe.isetitem(place, table.iloc[:, place].astype(object).map(_as_text))
    safe.index, safe.columns = _labels(table.index), _labels(table.columns)
    return safe.to_csv(path, **options)


def _labels(index: Any) -> Any:
    if index.nlevels > 1:
        levels = [_labels(index.get_level_values(level)) for level in range(index.nlevels)]
        return index.from_arrays(levels)
    if index.dtype.kind in "OU":
        index = index.map(_as_text)
    return index.rename(_as_text(index.name))


def _as_text(value: Any) -> Any:
    text = str(value)
    if isinstance(value, Number) or _SIGNED_NUMBER.fullmatch(text):
        return value
    return _FORMULA_START.sub("'", text) if _FORMULA_START.search(text) else value
