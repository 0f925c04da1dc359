"""The real `Loop.step` on one drawn plant."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..checks import Array
from ..control.limits import Limits
from ..control.posing.bounds import Bounds
from ..loop import Loop, status
from .draws import Plants

RUNAWAY = 1e3
"""A run ends when an output has moved this many times further than the log and the task ask."""

_TOLERANCE = 1e-6  # in natural units; a solver may pass a limit by this much


@dataclass(frozen=True)
class Script:
    """What happens at each step of a run. Each array has a row for each step."""

    y_ref: Array
    u_ref: Array
    load: Array
    v: Array

    def held(self, steps: int) -> Script:
        """Return a script that stays at the last step of this one."""
        return Script(*(np.tile(part[-1], (steps, 1)) for part in vars(self).values()))


@dataclass(frozen=True)
class Run:
    """The signals of one run. After a runaway they keep their last values."""

    u: Array  # (steps, m)
    y: Array  # (steps, p)
    outside: NDArray[np.bool_]  # (steps,), where a limit is broken
    limits: Array  # (2, steps, m + p), the lower and upper limits of (u, y)
    notes: frozenset[str]  # all that the loop's status said
    ran_away: bool


class ClosedLoop:
    """A copy of a loop, joined to the first of some plants.

    Parameters
    ----------
    loop : Loop
    plant : Plants
    latest : ndarray, shape (lags + 1, m + n_v + p)
        The plant's last samples, from `start.history`.
    y_unit : ndarray, shape (p,)
    """

    def __init__(self, loop: Loop, plant: Plants, latest: Array, y_unit: Array) -> None:
        self.loop, self._plant, self._latest, self._y_unit = loop.copy(), plant, latest, y_unit

    def trusting(self) -> ClosedLoop:
        """Return a copy of the loop and the plant as they are now, which doubts no reading."""
        twin = copy(self)
        twin.loop = self.loop.copy(doubt=False)
        return twin

    def run(
        self, script: Script, errors: Array, limits: Limits | None = None, runaway: float = RUNAWAY
    ) -> Run:
        """Make a step for each row of the script.

        ``errors`` (steps + 1, p) are added to the plant's equation; the first row is for an output
        that is still due. ``limits`` replace the loop's own.
        """
        loop, plant, past = self.loop, self._plant, len(self._latest)
        (steps, m), p = script.load.shape, len(self._y_unit)
        terms, offsets = np.hstack([*plant.terms[0, ::-1]]), plant.constant[0] + errors
        table = np.vstack([self._latest, np.zeros((steps, self._latest.shape[1]))])
        table[past:, m:-p] = script.v
        u, y = np.empty((steps, m)), table[past:, -p:]

        def advance(t: int) -> None:
            rows = table[t + 1 : t + 1 + past]
            rows[-1, -p:] = offsets[t + 1] + terms.dot(rows.ravel())

        if np.isnan(table[past - 1, -p:]).any():
            table[past - 1, -p:] = 0.0
            advance(-1)
        start = table[past - 1, -p:].copy()
        reach = runaway * self._y_unit * (1 + np.abs((script.y_ref - start) / self._y_unit).max())
        bounds, notes, ran_away = [], [], False
        for t in range(steps):
            if not loop.feedthrough:
                advance(t)
            reading = table[past + t - loop.feedthrough, -p:]
            v = script.v[t] if script.v.size else None
            bounds.append(loop.bounds)
            u[t] = loop.step(reading, script.y_ref[t], script.u_ref[t], limits, v=v)
            table[past + t, :m] = u[t] + script.load[t]
            if loop.feedthrough:
                advance(t)
            notes.append(loop.status.split(", "))
            if ran_away := bool((np.abs(y[t] - start) > reach).any()):
                u[t:], y[t:] = u[t], y[t]
                break
        self._latest = table[-past:]
        box, outside = _compared(bounds, y, _TOLERANCE * self._y_unit)
        outside[: len(notes)] |= [status.RATES in said for said in notes]
        return Run(u, y, outside, box, frozenset().union(*notes) - {"ok"}, ran_away)


def _compared(bounds: list[Bounds], y: Array, slack: Array) -> tuple[Array, NDArray[np.bool_]]:
    """Return the box limits (2, steps, m + p), and the steps at which y misses a limit.

    The last bounds are held. A polytope that joins several steps is left out.
    """
    m, (steps, p) = len(bounds[0].layout.inputs), y.shape
    box, outside = np.empty((2, steps, m + p)), np.empty(steps, bool)
    for t, now in enumerate(bounds):
        if t and now is bounds[t - 1]:
            continue
        box[:, t:, :m] = np.array(now.u_box)[:, None, :m]
        box[:, t:, m:] = np.array(now.box("y"))[:, None, :p]
        rows = now.y_polytope.per_step
        A, b = now.y_polytope.A[:rows, :p], now.y_polytope.b[:rows]
        outside[t:] = (y[t:] @ A.T > b + np.abs(A) @ slack).any(axis=1)
    low, high = box[:, :, m:]
    return box, outside | ((y < low - slack) | (y > high + slack)).any(axis=1)
