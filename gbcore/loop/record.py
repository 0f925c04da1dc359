"""The latest steps of a loop, in memory of a fixed size."""

from copy import copy
from typing import TYPE_CHECKING

import numpy as np

from ..checks import Array
from ..checks.memory import require_room
from ..control.posing.bounds import Bounds
from .correction import LoopLayout
from .status import IMPLAUSIBLE

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Record:
    """A ring of rows. Each holds (u, v, y), the bias, ``y_ref``, and the box limits of (u, y)."""

    def __init__(self, layout: LoopLayout, size: int) -> None:
        m, n_v, p = layout.widths
        ends = np.cumsum([0, m, n_v, p, p, p, m + p, m + p]).tolist()
        require_room(size * (ends[-1] + 1), memory=size)
        self._u, self._v, self._y, _, self._y_ref, self._low, self._high = map(
            slice, ends, ends[1:]
        )
        self._layout, self._state = layout, slice(self._y_ref.start)
        self._bounds: Bounds | None = None
        self.rows, self.status, self.steps = np.zeros((size, ends[-1])), ["ok"] * size, 0

    def add(self, row: Array, applied: Array | None, status: str) -> None:
        """Add a step, and correct the last input to the one that was ``applied``."""
        place = self.steps % len(self.rows)
        if applied is not None and self.steps:
            self.rows[place - 1, self._u] = applied
        self.rows[place], self.status[place] = row, status
        self.steps += 1

    def mark(self) -> tuple[int, list[float], list[float], str]:
        """Return what `add` would overwrite."""
        place = self.steps % len(self.rows)
        return (
            self.steps,
            self.rows[place - 1].tolist(),
            self.rows[place].tolist(),
            self.status[place],
        )

    def restore(self, mark: tuple[int, list[float], list[float], str]) -> None:
        """Take back an `add` since the `mark`, however far it had come."""
        place = mark[0] % len(self.rows)
        self.steps, self.rows[place - 1], self.rows[place], self.status[place] = mark

    def row(
        self, state: Array, v: Array | None, y: Array, y_ref: Array | float, bounds: Bounds
    ) -> Array:
        """Return a step's row. ``state`` is the sample and the bias; v and y are the readings."""
        if bounds is not self._bounds:
            m, _, p = self._layout.widths
            ends = zip(bounds.u_box, bounds.box("y"), strict=True)
            limits = [x for on_u, on_y in ends for x in (on_u[:m], on_y[:p])]
            self._blank = np.concatenate([np.zeros(self._low.start), *limits])
            self._bounds = bounds
        row = self._blank.copy()
        row[self._state], row[self._y] = state, y
        row[self._y_ref] = y_ref if isinstance(y_ref, float) else y_ref[: len(y)]
        if v is not None:
            row[self._v] = v
        return row

    def copy(self) -> "Record":
        """Return a record of the same steps, in memory of its own."""
        twin = copy(self)
        twin.rows, twin.status = self.rows.copy(), self.status.copy()
        return twin

    def lasted(self, note: str, steps: int) -> bool:
        """Tell whether the status of each of the last ``steps`` steps holds ``note``."""
        past = range(self.steps - 1, self.steps - 1 - steps, -1)
        return self.steps >= steps and all(note in self.status[t % len(self.rows)] for t in past)

    def had_set_point(self) -> bool:
        """Tell whether any step that is kept had a set point other than 0."""
        return bool(self.rows[:, self._y_ref].any())

    def to_frame(self) -> "DataFrame":
        """Return the steps that are kept, oldest first."""
        import pandas as pd

        steps, rows, status = self._kept()
        inputs, outputs = self._layout.inputs, self._layout.outputs
        names = [*inputs, *self._layout.disturbances, *outputs]
        names += [f"{name} {kind}" for kind in ("bias", "reference") for name in outputs]
        names += [f"{name} {end}" for end in ("min", "max") for name in (*inputs, *outputs)]
        names = _distinct(["status", *names])[1:]
        frame = pd.DataFrame(rows, pd.RangeIndex(steps.start, steps.stop, name="step"), names)
        used = np.isfinite(rows).any(axis=0) | (np.arange(len(names)) < self._low.start)
        frame = frame.loc[:, used]
        frame.insert(frame.shape[1], "status", status)
        return frame

    def plot(self) -> "Figure":
        """Draw the steps that are kept."""
        from ..plots.loop import plot_loop

        (steps, rows, status), layout = self._kept(), self._layout
        values = np.hstack([rows[:, self._u], rows[:, self._y]])
        limits = np.stack([rows[:, self._low], rows[:, self._high]])
        y_ref = rows[:, self._y_ref]
        doubted = [IMPLAUSIBLE in text for text in status]
        return plot_loop(
            np.array(steps), layout.inputs, layout.outputs, values, y_ref, limits, status, doubted
        )

    def _kept(self) -> tuple[range, Array, list[str]]:
        size = len(self.rows)
        steps = range(max(0, self.steps - size), self.steps)
        places = np.array(steps, dtype=int) % size
        return steps, self.rows[places], [self.status[place] for place in places]


def _distinct(names: list[str]) -> list[str]:
    """Return the names, with a number behind each that an earlier one already has."""
    distinct: list[str] = []
    for name in names:
        new, count = name, 1
        while new in distinct or (count > 1 and new in names):
            count += 1
            new = f"{name} ({count})"
        distinct.append(new)
    return distinct
