"""The latest steps of a loop, in memory of a fixed size."""

from copy import copy
from typing import TYPE_CHECKING

import numpy as np

from ..checks import Array
from ..control.bounds import Bounds
from .correction import LoopLayout

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Record:
    """A ring of rows. Each holds (u, v, y), the bias, ``y_ref``, and the box limits of (u, y)."""

    def __init__(self, layout: LoopLayout, size: int) -> None:
        m, n_v, p = layout.widths
        ends = np.cumsum([0, m, n_v, p, p, p, m + p, m + p]).tolist()
        self._u, _, self._y, _, self._y_ref, self._low, self._high = map(slice, ends, ends[1:])
        self._layout, self._bounds = layout, None
        self.rows, self.status, self.steps = np.zeros((size, ends[-1])), ["ok"] * size, 0

    def add(self, state: Array, y: Array, y_ref: Array, bounds: Bounds, status: str) -> None:
        """Add a step. ``state`` is the sample and the bias, and ``y`` is NaN where it was lost."""
        if bounds is not self._bounds:
            (m, _, p), self._bounds = self._layout.widths, bounds  # type: ignore[assignment]
            ends = zip(bounds.u_box, bounds.box("y"), strict=True)
            self._limits = np.concatenate([x for u, y in ends for x in (u[:m], y[:p])])
        place = self.steps % len(self.rows)
        self.rows[place] = np.concatenate((state, y_ref, self._limits))
        self.rows[place, self._y], self.status[place] = y, status
        self.steps += 1

    def copy(self) -> "Record":
        """Return a record of the same steps, in memory of its own."""
        twin = copy(self)
        twin.rows, twin.status = self.rows.copy(), self.status.copy()
        return twin

    def lasted(self, note: str, steps: int) -> bool:
        """Tell whether the status of each of the last ``steps`` steps holds ``note``."""
        past = range(self.steps - 1, self.steps - 1 - steps, -1)
        return self.steps >= steps and all(note in self.status[t % len(self.rows)] for t in past)

    def latest(self) -> Array:
        """Return the last step's (u, v, y), as a view."""
        return self.rows[(self.steps - 1) % len(self.rows), : self._y.stop]

    def to_frame(self) -> "DataFrame":
        """Return the steps that are kept, oldest first."""
        import pandas as pd

        steps, rows, status = self._kept()
        inputs, outputs = self._layout.inputs, self._layout.outputs
        names = [*inputs, *self._layout.disturbances, *outputs]
        names += [f"{name} {kind}" for kind in ("bias", "reference") for name in outputs]
        names += [f"{name} {end}" for end in ("min", "max") for name in (*inputs, *outputs)]
        frame = pd.DataFrame(rows, pd.RangeIndex(steps.start, steps.stop, name="step"), names)
        used = np.isfinite(rows).any(axis=0) | (np.arange(len(names)) < self._low.start)
        frame = frame.loc[:, used]
        frame.insert(frame.shape[1], "status", status, allow_duplicates=True)
        return frame

    def plot(self) -> "Figure":
        """Draw the steps that are kept."""
        from ..plots.loop import plot_loop

        (steps, rows, status), layout = self._kept(), self._layout
        values = np.hstack([rows[:, self._u], rows[:, self._y]])
        limits = np.stack([rows[:, self._low], rows[:, self._high]])
        y_ref = rows[:, self._y_ref]
        return plot_loop(
            np.array(steps), layout.inputs, layout.outputs, values, y_ref, limits, status
        )

    def _kept(self) -> tuple[range, Array, list[str]]:
        size = len(self.rows)
        steps = range(max(0, self.steps - size), self.steps)
        places = np.array(steps, dtype=int) % size
        return steps, self.rows[places], [self.status[place] for place in places]
