"""The latest steps of a loop, in memory of a fixed size."""

from copy import copy
from typing import TYPE_CHECKING

import numpy as np

from ..checks import Array
from ..checks.memory import require_room
from .correction import LoopLayout
from .request import Request
from .standing import present_limits
from .state import State
from .status import IMPLAUSIBLE

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Record:
    """A ring of rows. Each holds (u, v, y), the bias, ``y_ref``, and the box limits of (u, y).

    The ring has one spare row. So a step that is written, and then does not count, spoils nothing.
    """

    def __init__(self, layout: LoopLayout, memory: int) -> None:
        m, n_v, p = layout.widths
        ends = np.cumsum([0, m, n_v, p, p, p, m + p, m + p]).tolist()
        require_room(memory * (ends[-1] + 1), memory=memory)
        self._u, _, self._y, _, self.y_ref, self._low, self._high = map(slice, ends, ends[1:])
        self._names = (layout.inputs, layout.disturbances, layout.outputs)
        self._size = memory + 1
        self._from_known = slice(layout.parts["sample"].start, layout.parts["bias"].stop)
        self._rows = np.zeros((self._size, ends[-1]))
        self._status = np.empty(self._size, object)

    def write(self, now: State, asked: Request) -> None:
        """Write the row of the step that is being made."""
        low, high = present_limits(asked.bounds)
        row = now.known[self._from_known].tolist() + now.set_point.goals + low + high
        row[self._u.stop : self._y.stop] = asked.raw
        self._rows[now.steps % self._size] = row
        self._status[now.steps % self._size] = now.status

    def correct(self, step: int, u: Array) -> None:
        """Replace the input of a step by the one that really acted."""
        self._rows[step % self._size, self._u] = u

    def kept(self, steps: int) -> tuple[range, Array, list[str]]:
        """Return the numbers, the rows and the status of the steps that are kept, oldest first."""
        numbers = range(max(0, steps + 1 - self._size), steps)
        places = np.arange(numbers.start, steps) % self._size
        return numbers, self._rows[places], self._status[places].tolist()

    def restore(self, steps: int, rows: Array, status: list[str]) -> None:
        """Take in what `kept` has returned."""
        places = np.arange(steps - len(rows), steps) % self._size
        self._rows[places] = rows
        self._status[places] = status

    def copy(self) -> "Record":
        """Return a record of the same steps, in memory of its own."""
        twin = copy(self)
        twin._rows = self._rows.copy()
        twin._status = self._status.copy()
        return twin

    def to_frame(self, steps: int) -> "DataFrame":
        """Return the steps that are kept, as a table."""
        import pandas as pd

        numbers, rows, status = self.kept(steps)
        inputs, disturbances, outputs = self._names
        names = [*inputs, *disturbances, *outputs]
        names += [f"{name} {kind}" for kind in ("bias", "reference") for name in outputs]
        names += [f"{name} {end}" for end in ("min", "max") for name in (*inputs, *outputs)]
        names = _distinct(["status", *names])[1:]
        frame = pd.DataFrame(rows, pd.RangeIndex(numbers.start, steps, name="step"), names)
        is_limit = np.arange(len(names)) >= self._low.start
        used = ~is_limit | np.isfinite(rows).any(axis=0)
        return frame.loc[:, used].assign(status=status)

    def plot(self, steps: int, weighted: list[bool]) -> "Figure":
        """Draw the steps that are kept. ``weighted`` marks the outputs that have a set point."""
        from ..plots.loop import plot_loop

        numbers, rows, status = self.kept(steps)
        inputs, _, outputs = self._names
        values = np.hstack([rows[:, self._u], rows[:, self._y]])
        limits = np.stack([rows[:, self._low], rows[:, self._high]])
        y_ref = np.where(weighted, rows[:, self.y_ref], np.nan)
        doubted = [IMPLAUSIBLE in text for text in status]
        return plot_loop(np.array(numbers), inputs, outputs, values, y_ref, limits, status, doubted)


def _distinct(names: list[str]) -> list[str]:
    """Return the names, with a number behind each that an earlier one already has."""
    distinct: list[str] = []
    for name in names:
        while name in distinct:
            name += " (2)"
        distinct.append(name)
    return distinct
