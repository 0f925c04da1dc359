"""What each file format hands to the rest of the reader."""

import re
from collections import Counter
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from .clock import Clock
from .names import unit_in_brackets

Options = SimpleNamespace  # the keyword arguments of `read_log`, after they were checked


def spell(cell: object) -> str:
    """Return a cell as text with single spaces.

    A float never gets three decimals, so that it reads the same under either decimal mark.
    """
    if isinstance(cell, float):
        return re.sub(r"\.\d{3}$", r"\g<0>0", str(cell)).removesuffix(".0")
    return " ".join(str(cell).split())


class Table:
    """Columns as the file holds them, and a record of what was done to get them.

    Parameters
    ----------
    names : list
        One for each column, and "" where a header leaves a column unnamed.
    cells : DataFrame
        Numbers, dates or text. Its index holds the line of each row in the file. Here and in the
        attributes, a column goes by its position.
    options : Options
    **notes
        The first entries of the record that ends up in ``DataFrame.attrs``.
    """

    def __init__(self, names: list, cells: pd.DataFrame, options: Options, **notes: Any) -> None:
        self.names = names
        self.cells = cells.set_axis(range(len(names)), axis=1)
        self.options = options
        self.notes: dict = dict.fromkeys(["clock", "sample_time", "time_unit"]) | notes
        self.notes.update(reversed=False, dropped_rows=0)
        labels = [f"column {j}" if name == "" else name for j, name in enumerate(names)]
        counts = Counter(labels)
        self.labels = [f"{x} #{j}" if counts[x] > 1 else x for j, x in enumerate(labels)]
        self.units = dict(enumerate(map(unit_in_brackets, names)))
        self.doubts: list[str] = []  # each becomes a DataWarning, once the whole file is read
        self.floats: dict[int, np.ndarray] = {}  # the columns that hold numbers
        self.stamps: dict[int, Clock] = {}  # the columns that hold times
        self.faults: dict[int, DataError] = {}  # the columns of numbers with words among them

    def words(self, column: int, rows: Any = slice(None)) -> np.ndarray:
        """Return the cells of a column as text, with "" for an empty cell."""
        codes, cells = pd.factorize(self.cells[column].iloc[rows])
        return np.array([*map(spell, cells.tolist()), ""], object)[codes]  # -1 is an empty cell

    def drop(self, rows: np.ndarray, what: str) -> None:
        """Count rows that were left out, and warn of them."""
        if len(rows):
            self.notes["dropped_rows"] += len(rows)
            line = self.cells.index[rows.min()]
            self.doubts.append(f"{len(rows)} row(s) with {what} were left out, first line {line}.")

    def cite(self, row: Any, column: int) -> str:
        """Point a message at one cell."""
        cell = self.words(column, [row])[0]
        return f"line {self.cells.index[row]}, column {self.labels[column]!r}: {cell[:60]!r}"

    def error(self, row: Any, column: int, problem: str) -> DataError:
        """Return the error for one cell."""
        return DataError(f"{self.cite(row, column)} {problem}")
