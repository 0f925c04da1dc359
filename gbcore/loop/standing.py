"""The set point and the limits that a loop keeps until it is given others."""

from collections.abc import Mapping
from functools import lru_cache
from math import inf
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..checks import Array
from ..control.limits import Limits
from ..control.posing.bounds import Bounds, BoundsInTime
from ..errors import DataError
from ..predict.windows import Layout

ON_INPUTS = {"u_min": -inf, "u_max": inf, "du_max": inf}
BOXES = ON_INPUTS | {"y_min": -inf, "y_max": inf}
"""The limits that may be schedules, each with the value that is no limit."""


class SetPoint(NamedTuple):
    """A set point as one step sees it."""

    table: Array  # (steps, p), from this step on; one row if it is constant
    stacked: Array  # over the horizon
    goals: list[float]  # its first row

    @classmethod
    def of(cls, value: Any, layout: Layout) -> "SetPoint":
        """Check a set point in any form."""
        t_f = layout.t_f
        table = checks.timetable("y_ref", value, layout.outputs, None, layout.sample_time, t_f)
        if (checks.finite("y_ref", table) == table[0]).all():
            table = table[:1]
        return cls(table, checks.held(table, t_f).ravel(), table[0].tolist())

    def replaced(self, value: Any, layout: Layout) -> "SetPoint":
        """Return the set point ``value``. Most steps are given the same one again."""
        if type(value) is float:
            is_same = set(self.goals) == {value}
        else:
            is_same = type(value) is np.ndarray and value.tolist() == self.goals
        return self if is_same and len(self.table) == 1 else self.of(value, layout)

    def next(self) -> "SetPoint":
        """Return the set point as the next step sees it."""
        if len(self.table) == 1:
            return self
        rest = self.table[1:]
        stacked = checks.held(rest, len(self.stacked) // len(self.goals)).ravel()
        return SetPoint(rest, stacked, rest[0].tolist())


class StandingLimits:
    """Limits in which each schedule has its own first step.

    Parameters
    ----------
    limits : Limits
    layout : Layout
    starts : mapping
        For each of the `BOXES`, the step that its row 0 belongs to. By default that is step 0.
    """

    def __init__(self, limits: Limits, layout: Layout, starts: Mapping[str, int] = {}) -> None:
        self.limits, self.layout = limits, layout
        # What the user gave last, and the user's own object behind each field.
        self._given: Limits | None = None
        self._origins = vars(limits)
        self._last: tuple[Limits, Bounds, Bounds] | None = None  # what `once` took and returned
        self.starts = {name: starts.get(name, 0) for name in BOXES}
        self._since = max(self.starts.values())
        earlier = {
            name: self.rest(name, self._since)
            for name, start in self.starts.items()
            if start < self._since and not isinstance(getattr(limits, name), int | float | None)
        }
        self._timed = BoundsInTime(limits.updated(**earlier) if earlier else limits, layout, True)

    def at(self, step: int) -> Bounds:
        """Return the bounds of the horizon that begins at ``step``."""
        return self._timed.at(step - self._since)

    def once(self, given: Limits, step: int) -> Bounds:
        """Return the bounds of a step that is given limits. Many steps are given the same ones."""
        standing, last = self.at(step), self._last
        if last is None or last[0] is not given or last[1] is not standing:
            last = self._last = given, standing, self.changed(given, step).at(step)
        return last[2]

    def rest(self, name: str, step: int) -> Array:
        """Return one of the `BOXES` as a table, from ``step`` on."""
        table = self._table(name, getattr(self.limits, name), BOXES[name])
        return table[min(step - self.starts[name], len(table) - 1) :]

    def changed(self, given: Limits, step: int) -> "StandingLimits":
        """Return the limits after others were given at ``step``.

        A limit on an input stays unless it is named. A new schedule begins at ``step``, and so
        does one that is given again as it was before. One that `Limits.updated` has carried over
        from these limits keeps its place.
        """
        if not isinstance(given, Limits):
            raise DataError(f"limits must be a gb.Limits, got {type(given).__name__}")
        kept: dict[str, Any] = {}
        starts = dict.fromkeys(BOXES, step)
        origins = dict(vars(given))
        for name in BOXES:
            old = getattr(self.limits, name)
            new = getattr(given, name)
            stays = name in ON_INPUTS and old is not None
            if stays and new is None:
                kept[name] = old
            is_carried = new is old or new is self._origins[name]
            if name in kept or (is_carried and given is not self._given):
                starts[name] = self.starts[name]
                origins[name] = self._origins[name]
            elif stays and hasattr(new, "keys"):  # it may name only some of the inputs
                named, rest = side_by_side(self._table(name, new, np.nan), self.rest(name, step))
                if np.isnan(named).any():
                    kept[name] = shortest(np.where(np.isnan(named), rest, named))
        if given.u_polytope is None:
            kept["u_polytope"] = self.limits.u_polytope
        elif (np.asarray(given.u_polytope[1]) == inf).all():
            kept["u_polytope"] = None
        changed = StandingLimits(given.updated(**kept), self.layout, starts)
        changed._given, changed._origins = given, origins
        return changed

    def _table(self, name: str, value: Any, missing: float) -> Array:
        layout = self.layout
        channels = layout.inputs if name in ON_INPUTS else layout.outputs
        value = missing if value is None else value
        return checks.timetable(name, value, channels, missing, layout.sample_time, layout.t_f)


@lru_cache(maxsize=8)
def present_limits(bounds: Bounds) -> tuple[list[float], list[float]]:
    """Return the lowest and the highest (u, y) that the first step of a horizon allows."""
    m, _, p = bounds.layout.widths
    u_min, u_max = bounds.u_box
    y_min, y_max = bounds.box("y")
    return u_min[:m].tolist() + y_min[:p].tolist(), u_max[:m].tolist() + y_max[:p].tolist()


def side_by_side(*tables: Array) -> list[Array]:
    """Return tables at one length, each with its last row held."""
    return [checks.held(table, max(map(len, tables))) for table in tables]


def shortest(table: Array) -> Any:
    """Return a table as a user would write it: a number, one for each channel, or the table."""
    if (table == table.flat[0]).all():
        return float(table.flat[0])
    return table[0].copy() if (table == table[0]).all() else table.copy()
