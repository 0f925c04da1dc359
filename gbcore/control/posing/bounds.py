"""The limits over one horizon, as the linear inequalities that describe the sets U and Y."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import checks
from ...checks import Array, Index
from ...errors import DataError
from ...predict.windows import Layout
from ..limits import SCHEDULES, Limits, require_order
from ..solvers.program import LimitRows
from ..solvers.qp import INFINITY
from .cost import moves
from .posed import PosedProblem

Mask = NDArray[np.bool_]

LIMIT_TOLERANCE = 1e-6
"""In natural units, an excess over a limit up to this is the solvers' tolerance, and no miss."""


class _Polytope(NamedTuple):
    A: Array  # on the stacked signal
    b: Array
    per_step: int  # how many rows repeat at each step; 0 if they are stated on the stacked signal


@dataclass(frozen=True, eq=False)
class Bounds:
    """One right-hand side for each possible limit; an infinite one is no limit.

    ``b`` stacks ``u_max, -u_min, du_max, du_max``, the input polytope, then ``y_max, -y_min`` and
    the output polytope. Only ``b`` has to change from step to step.
    """

    limits: Limits
    layout: Layout
    b: Array
    u_polytope: _Polytope
    y_polytope: _Polytope
    soft: bool | float

    @cached_property
    def n(self) -> int:
        """The number of stacked inputs."""
        return self.layout.t_f * len(self.layout.inputs)

    @property
    def rates(self) -> slice:
        """Where the limits on moves stand in ``b``."""
        return slice(2 * self.n, 4 * self.n)

    @property
    def outputs(self) -> slice:
        """Where the limits on outputs stand in ``b``."""
        return slice(4 * self.n + len(self.u_polytope.b), None)

    @cached_property
    def form(self) -> tuple[Any, ...]:
        """All that a solver's set-up depends on, but for which entries of ``b`` are finite."""
        polytopes = self.u_polytope.A.tobytes(), self.y_polytope.A.tobytes()
        return repr(self.soft), self.limits.strict, polytopes  # True is not a price of 1

    @cached_property
    def has_rates(self) -> bool:
        """Whether any move is limited."""
        return bool(self.b[self.rates].min() < np.inf)

    @cached_property
    def softened(self) -> "Bounds":
        """These bounds with soft output limits; the same object if that changes nothing."""
        hard = not self.soft and self.b[self.outputs].min() < np.inf
        return replace(self, soft=True) if hard else self

    def box(self, signal: str) -> tuple[Array, Array]:
        """Return the stacked lower and upper limits of ``signal``, which is "u" or "y"."""
        start = 0 if signal == "u" else self.outputs.start
        size = self.n if signal == "u" else self.y_polytope.A.shape[1]
        return -self.b[start + size : start + 2 * size], self.b[start : start + size]

    @cached_property
    def u_box(self) -> tuple[Array, Array]:
        """The stacked lower and upper limits of the inputs."""
        return self.box("u")

    @cached_property
    def steady(self) -> tuple[Array | None, Array, Array]:
        """The limits on z = (u, y) at each step, or in one row if all steps have the same.

        The rows of the first array are z itself, the output polytope and the input polytope. It is
        None without polytopes. A polytope that joins several steps is left out.
        """
        t_f = self.layout.t_f
        m = len(self.layout.inputs)
        p = len(self.layout.outputs)
        u = self.b[: 2 * self.n]
        y = self.b[self.outputs][: 2 * p * t_f]
        ends = np.concatenate([u.reshape(2, t_f, m), y.reshape(2, t_f, p)], axis=2)
        if not np.count_nonzero(ends != ends[:, :1]):
            ends = ends[:, :1]
        lines = None
        on_u = self.u_polytope
        on_y = self.y_polytope
        if on_u.per_step + on_y.per_step:
            z = np.eye(m + p)
            A_y = on_y.A[: on_y.per_step, :p]
            A_u = on_u.A[: on_u.per_step, :m]
            lines = np.vstack([z, A_y @ z[m:], A_u @ z[:m]])
            b = np.append(on_y.b[: on_y.per_step], on_u.b[: on_u.per_step])
            ends = np.pad(ends, ((0, 0), (0, 0), (0, len(b))), constant_values=np.inf)
            ends[0, :, len(z) :] = b
        ends = np.minimum(ends, INFINITY)
        return lines, ends[0], -ends[1]

    def clip(self, u: Array) -> Array:
        """Remove the excess that a solver's tolerance allows, so that no actuator sees it."""
        low, high = self.u_box
        return np.minimum(np.maximum(u, low), high)

    def clip_moves(self, u: Array, last: Array) -> Array:
        """Do the same for ``du_max``, one move after the other. ``last`` is the input before u."""
        rates = self.b[self.rates][: self.n]
        m = len(last)
        inputs = np.concatenate([last, u])
        if not np.count_nonzero(np.abs(inputs[m:] - inputs[:-m]) > rates):
            return u
        values = inputs.tolist()
        for i, most in enumerate(rates.tolist()):
            before = values[i]
            if abs(move := values[i + m] - before) > most:
                value = before + math.copysign(most, move)
                rounded_up = abs(value - before) > most
                values[i + m] = math.nextafter(value, before) if rounded_up else value
        return self.clip(np.array(values[m:]))

    def input_rows(self, posed: PosedProblem, keep: Mask) -> LimitRows:
        """Return the limits on inputs and moves that ``keep`` marks, as rows on w.

        The first lines are the inputs themselves, whether they have limits or not.
        """
        n, known = self.n, posed.layout.known
        inputs = np.eye(n, known + n, known)
        lines = np.concatenate([inputs, moves(posed.layout), self.u_polytope.A @ inputs])
        return _rows(lines, posed.u_scale, 2, keep[: self.outputs.start], 0, n)

    def output_rows(self, posed: PosedProblem, keep: Mask) -> LimitRows:
        """Return the limits on outputs that ``keep`` marks, as rows on the stacked outputs."""
        lines = np.concatenate([np.eye(len(posed.y_scale)), self.y_polytope.A])
        return _rows(lines, posed.y_scale, 1, keep[self.outputs], self.outputs.start, 0)

    def describe(self, index: int) -> tuple[int, str]:
        """Return the last step that entry ``index`` of ``b`` involves, and the limit's name."""
        names = self.layout.inputs
        polytope = self.u_polytope
        *kinds, last = "u_max", "u_min", "du_max", "du_max", "u_polytope"
        if index >= self.outputs.start:
            names = self.layout.outputs
            polytope = self.y_polytope
            *kinds, last = "y_max", "y_min", "y_polytope"
            index = index - self.outputs.start
        size = polytope.A.shape[1]
        if (row := index - len(kinds) * size) >= 0:
            step = last_entry(polytope.A)[row] // len(names)
            return step, f"{last} row {row % (polytope.per_step or len(polytope.b))}"
        step, channel = divmod(index % size, len(names))
        return step, f"{kinds[index // size]} of channel {channel} ({names[channel]!r})"


class BoundsInTime:
    """Limits matched to a predictor's channels, which give the `Bounds` of any step."""

    def __init__(self, limits: Limits, layout: Layout, hold: bool = False) -> None:
        if not isinstance(limits, Limits):
            raise DataError(f"limits must be a gb.Limits, got {type(limits).__name__}")
        if limits.du_max is not None and not layout.t_ini:
            raise DataError("du_max needs t_ini of at least 1: the first move is from u_ini[-1]")
        self.limits = limits
        self._layout = layout
        t_f = layout.t_f
        self.tables: dict[str, Array] = {}  # each with its own number of rows; the last one holds
        timing = layout.sample_time, t_f, 1 if hold else t_f  # the last is the fewest rows
        for name in SCHEDULES:
            channels = layout.outputs if name.startswith("y") else layout.inputs
            none = -np.inf if name.endswith("min") else np.inf
            table = np.full((1, len(channels)), none)
            if (value := getattr(limits, name)) is not None:
                table = checks.timetable(name, value, channels, none, *timing)
            self.tables[name] = table
        self._rows = max(map(len, self.tables.values()))
        for signal in "uy":
            low = self.tables[f"{signal}_min"]
            high = self.tables[f"{signal}_max"]
            if len(low) != len(high):
                low, high = (checks.held(table, self._rows) for table in (low, high))
            require_order(signal, low, high)
        self._u = _polytope("u_polytope", limits.u_polytope, t_f, layout.inputs)
        self._y = _polytope("y_polytope", limits.y_polytope, t_f, layout.outputs)
        self._latest = 0, self._bounds(0)

    def at(self, step: int) -> Bounds:
        """Return the bounds of the horizon that begins at ``step``."""
        latest = self._latest
        step = min(step, self._rows - 1)
        if latest[0] != step:
            latest = self._latest = step, self._bounds(step)
        return latest[1]

    def _bounds(self, step: int) -> Bounds:
        steps = np.arange(step, step + self._layout.t_f)
        now = (table.take(steps, 0, mode="clip") for table in self.tables.values())
        u_min, u_max, y_min, y_max, du_max = now
        parts = u_max, -u_min, du_max, du_max, self._u.b, y_max, -y_min, self._y.b
        b = np.concatenate(parts, axis=None)
        return Bounds(self.limits, self._layout, b, self._u, self._y, self.limits.soft)


def last_entry(A: Array) -> Index:
    """Return the column of each row's last non-zero entry."""
    return A.shape[1] - 1 - np.argmax(A[:, ::-1] != 0, axis=1)


def _rows(lines: Array, scale: Array, boxes: int, keep: Mask, start: int, always: int) -> LimitRows:
    """Pick the rows that ``keep`` marks in the part of b that begins at ``start``.

    The last columns of ``lines`` act on a signal with the units ``scale``. The first ``boxes``
    blocks of lines have two sides. The first ``always`` lines stay even if no row is on them.
    """
    (index,) = np.nonzero(keep)
    block = np.minimum(index // len(scale), 2 * boxes)  # an odd one holds lower sides
    line = index - (block + 1) // 2 * len(scale)
    used = np.arange(len(lines)) < always
    used[line] = True
    lines = lines[used]
    place = used.cumsum()[line] - 1
    unit = np.sqrt(lines[:, -len(scale) :] ** 2 @ scale**2)
    return LimitRows(lines / unit[:, None], place, (-1.0) ** block, unit[place], start + index)


def _polytope(name: str, polytope: Any, steps: int, channels: tuple[str, ...]) -> _Polytope:
    width = len(channels)
    if polytope is None:
        return _Polytope(np.empty((0, steps * width)), np.empty(0), 0)
    A, b = polytope
    if all(hasattr(part, "iloc") for part in polytope) and A.ndim == 2:
        numbered = "i" in (A.index.dtype.kind, b.index.dtype.kind)
        if set(A.index) == set(b.index) and b.index.is_unique:
            b = b[A.index]
        elif not (numbered or A.index.equals(b.index)):
            raise DataError(f"{name} needs the same labels on the rows of A and b")
    labelled = hasattr(A, "keys")
    stacked = labelled and steps > 1 and np.shape(A)[-1:] == (steps * width,)
    by_name = labelled and not stacked
    A = np.atleast_2d(checks.numbers(f"{name} A", A, channels if by_name else ()))
    b = np.atleast_1d(checks.numbers(f"{name} b", b))
    if A.ndim != 2 or A.shape[1] not in (width, steps * width) or b.shape != (len(A),):
        raise DataError(
            f"{name} needs A of shape (rows, {width}) or (rows, {steps * width}) and b of shape "
            f"(rows,), got {A.shape} and {b.shape}"
        )
    if not A.any(axis=1).all():
        raise DataError(f"{name} has a row of A that is all zero")
    if A.shape[1] == width:
        return _Polytope(np.kron(np.eye(steps), A), np.tile(b, steps), len(A))
    return _Polytope(A, b, 0)
