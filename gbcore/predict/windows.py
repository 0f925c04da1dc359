"""Cut logged signals into the windows that form the columns of the data matrix W."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .. import checks
from ..checks import Array, Index
from ..display import with_progress
from ..errors import DataError, DataWarning
from .factor import absorb
from .leads import by_lead

MAX_WINDOW = 4000
"""The most values that one window may hold: (t_ini + t_f) times the number of channels."""

_PLAIN = frozenset({np.ndarray, type(None), float, int, list})  # types that have no clock
_BLOCK_VALUES = 60_000  # a block of windows with so many values stays in the processor's cache
_BLOCK_ROWS = 512  # but fewer rows than this leave LAPACK too little work for each call
_LARGE = 1e10  # windows times their size squared, from which a factor takes seconds
_JITTER = 0.6  # of a step: a sample that is this early or late still follows the last one
_SAME_UNIT = 2.0  # two clocks whose steps differ by this factor do not count the same thing


@dataclass(frozen=True)
class Layout:
    """Where each signal stands in a window: ``[1, u_ini, v_ini, y_ini, v_f, u_f, y_f]``."""

    t_ini: int
    t_f: int
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    disturbances: tuple[str, ...]
    sample_time: float | None = None  # in seconds for dates, else in the unit of the fit's index
    limit: float = MAX_WINDOW  # only a window that no user asked for may be larger

    def __post_init__(self) -> None:
        if self.size - 1 > self.limit:
            raise DataError(
                f"t_ini={self.t_ini} and t_f={self.t_f} give windows of {self.size - 1} values "
                f"(steps times channels); the largest accepted is {self.limit}"
            )

    @property
    def widths(self) -> tuple[int, int, int]:
        """The numbers of inputs, disturbances and outputs."""
        return len(self.inputs), len(self.disturbances), len(self.outputs)

    @cached_property
    def parts(self) -> dict[str, slice]:
        """The place of each signal in a window."""
        m, n_v, p = self.widths
        sizes = {"u_ini": m * self.t_ini, "v_ini": n_v * self.t_ini, "y_ini": p * self.t_ini}
        sizes |= {"v_f": n_v * self.t_f, "u_f": m * self.t_f, "y_f": p * self.t_f}
        parts = {}
        start = 1
        for name, size in sizes.items():
            parts[name] = slice(start, start + size)
            start += size
        return parts

    @cached_property
    def places(self) -> Index:
        """The place of each value in a window, by its time and its channel in (u, v, y)."""
        signals = [np.r_[self.parts[f"{name}_ini"], self.parts[f"{name}_f"]] for name in "uvy"]
        return np.hstack([signal.reshape(self.length, -1) for signal in signals])

    @property
    def length(self) -> int:
        """Steps in a window, the paper's L."""
        return self.t_ini + self.t_f

    @property
    def known(self) -> int:
        """How many entries are known before the inputs are chosen."""
        return self.parts["u_f"].start

    @property
    def free(self) -> int:
        """How many entries are not predicted."""
        return self.parts["y_f"].start

    @property
    def size(self) -> int:
        """Entries in a window, the leading 1 included."""
        return self.parts["y_f"].stop

    def input_label(self, channel: int) -> str:
        """Name an input for a message."""
        return f"u channel {channel} ({self.inputs[channel]!r})"

    def by_lag(self, rows: Array) -> Array:
        """Return the terms (..., t_ini + 1, p, m + n_v + p) of the rows of M for the first step.

        Entry k multiplies (u, v, y) of k steps before. Inputs and disturbances are taken to be held
        over the horizon, so a term on a later step counts as one on the first.
        """
        on_window = np.zeros((*rows.shape[:-1], self.size))
        on_window[..., : self.free] = rows
        by_time = on_window[..., self.places]
        by_time[..., self.t_ini, :] = by_time[..., self.t_ini :, :].sum(axis=-2)
        return np.ascontiguousarray(by_time[..., self.t_ini :: -1, :].swapaxes(-3, -2))

    def fill(self, out: Array, u_ini: Any, y_ini: Any, v_ini: Any, v_f: Any, **ahead: Any) -> None:
        """Write the known entries into ``out``, checking shapes, names and clocks but not values.

        ``ahead`` may hold ``u_f``, ``u_ref`` and ``y_ref``. Only their clocks are checked here.
        """
        parts = self.parts
        u, v, y = self.inputs, self.disturbances, self.outputs
        out[0] = 1.0
        out[parts["u_ini"]] = checks.signal("u_ini", u_ini, self.t_ini, u, False)
        out[parts["y_ini"]] = checks.signal("y_ini", y_ini, self.t_ini, y, False)
        if v:
            if v_ini is None or v_f is None:
                raise DataError("v_ini and v_f are both needed: the predictor was fitted with v")
            v_f = by_lead("v_f", v_f, self.t_f, v, self.sample_time)
            out[parts["v_ini"]] = checks.signal("v_ini", v_ini, self.t_ini, v, False)
            out[parts["v_f"]] = checks.signal("v_f", v_f, self.t_f, v, False)
        elif v_ini is not None or v_f is not None:
            raise DataError("v_ini or v_f was given, but the predictor was fitted without v")
        if not _PLAIN.issuperset(map(type, (u_ini, y_ini, v_ini, v_f, *ahead.values()))):
            past = {"u_ini": (u_ini, u), "y_ini": (y_ini, y), "v_ini": (v_ini, v)}
            future = {name: (value, y if name == "y_ref" else u) for name, value in ahead.items()}
            checks.require_in_step(past, {"v_f": (v_f, v), **future}, self.sample_time)

    def window(self, u_ini: Any, y_ini: Any, u_f: Any, v_ini: Any, v_f: Any) -> Array:
        """Return the entries that are not predicted, w, with their values checked too."""
        w = np.empty(self.free)
        self.fill(w, u_ini, y_ini, v_ini, v_f, u_f=u_f)
        w[self.known :] = checks.signal("u_f", u_f, self.t_f, self.inputs, False)
        if not np.isfinite(w).all():
            for name, part in self.parts.items():
                steps = self.t_ini if name.endswith("_ini") else self.t_f
                checks.finite(name, w[part].reshape(max(steps, 1), -1))
        return w


@dataclass(frozen=True)
class Log:
    """Checked signals, with the experiments laid end to end."""

    layout: Layout
    u: Array  # (T, m)
    y: Array  # (T, p)
    v: Array  # (T, n_v)
    forecasts: Array | None  # (T, t_f * n_v)
    lengths: tuple[int, ...]  # samples in each experiment
    start: float | None = None  # the time of the first sample, if the signals had a clock
    end: float | None = None  # and that of the last
    step: float | None = None  # the step of that clock: the sample time, or 1 if it counts rows

    def one_step(self, t_ini: int) -> "Log":
        """Return the log with windows of ``t_ini`` past samples and one more."""
        return replace(self, layout=replace(self.layout, t_ini=t_ini, t_f=1), forecasts=None)

    def starts(self, stride: int = 1, first: int = 0) -> tuple[Index, int]:
        """Return where the complete windows start, and how many touch a missing value.

        The first experiment's windows begin at sample ``first``, the others' at their start.
        """
        t_ini, length = self.layout.t_ini, self.layout.length
        ends = np.cumsum(self.lengths)
        experiments = zip([first, *ends[:-1]], ends - length + 1, strict=True)
        starts = np.concatenate([np.arange(begin, end, stride) for begin, end in experiments])
        total = len(starts)
        spans = [(self.u, 0, length), (self.y, 0, length), (self.v, 0, length)]
        if self.forecasts is not None:
            spans[2:] = (self.v, 0, t_ini), (self.forecasts, t_ini, t_ini + 1)
        for values, begin, end in spans:
            if np.isnan(values.sum()):
                missing = np.append(0, np.isnan(values).any(axis=1).cumsum())
                starts = starts[missing[starts + begin] == missing[starts + end]]
        return starts, total - len(starts)

    def blocks(self, starts: Index) -> Iterator[Array]:
        """Yield the windows at ``starts``, one a row, a cache-sized block at a time."""
        if not len(starts):
            return
        layout = self.layout
        views = {}
        for name, values in (("u", self.u), ("v", self.v), ("y", self.y)):
            if width := values.shape[1]:
                rows = sliding_window_view(values.ravel(), layout.length * width)[::width]
                views[f"{name}_ini"], views[f"{name}_f"] = np.hsplit(rows, [layout.t_ini * width])
        if self.forecasts is not None:
            views["v_f"] = self.forecasts[layout.t_ini :]
        count = max(_BLOCK_ROWS, _BLOCK_VALUES // layout.size)
        for chunk in np.split(starts, range(count, len(starts), count)):
            block = np.empty((len(chunk), layout.size), order="F")
            block[:, 0] = 1.0
            for name, view in views.items():
                block[:, layout.parts[name]] = view[chunk]
            yield block

    def factor(self, starts: Index) -> Array:
        """Return the triangular factor of the windows at ``starts``."""
        size = self.layout.size
        blocks = with_progress(self.blocks(starts), "fitting", len(starts) * size**2 > _LARGE)
        return absorb(np.zeros((size, size)), blocks)

    def tail(self) -> "Log":
        """Return a copy of the last samples, those that the next window will still need."""
        count = min(self.lengths[-1], self.layout.length - 1)
        rows = slice(len(self.u) - count, None)
        u, y, v = (values[rows].copy() for values in (self.u, self.y, self.v))
        forecasts = None if self.forecasts is None else self.forecasts[rows].copy()
        return Log(self.layout, u, y, v, forecasts, (count,), None, self.end, self.step)

    def followed_by(self, new: "Log") -> "Log":
        """Return this log with the first experiment of ``new`` continuing its last one.

        If their clocks show a pause or a restart, no complete window crosses from one to the other.
        """
        forecasts = None
        if self.forecasts is not None and new.forecasts is not None:
            forecasts = np.vstack([self.forecasts, new.forecasts])
        elif self.forecasts is not new.forecasts:
            raise DataError("forecasts must be given if the log so far had them, and only then")
        u = np.concatenate([self.u, new.u])
        y = np.concatenate([self.y, new.y])
        v = np.concatenate([self.v, new.v])
        joined = self.lengths[-1] + new.lengths[0]
        lengths = (*self.lengths[:-1], joined, *new.lengths[1:])
        end = new.end
        step = new.step or self.step
        if self.end is not None and self.step and step:
            if new.start is not None:
                comparable = 1 / _SAME_UNIT < step / self.step < _SAME_UNIT
                if comparable and abs((new.start - self.end) / self.step - 1) >= _JITTER:
                    u[len(self.u) - 1 : len(self.u)] = np.nan
            elif len(new.lengths) == 1:  # samples without a clock let this one run on
                end = self.end + len(new.u) * self.step
                step = self.step
        return Log(self.layout, u, y, v, forecasts, lengths, self.start, end, step)


def warn_dropped(dropped: int, kept: int) -> None:
    """Tell the caller of a public function how many windows touch a missing value."""
    if dropped:
        touch = f"{dropped} of {dropped + kept} windows touch a gap or a missing value (NaN)"
        warnings.warn(f"{touch} and were dropped", DataWarning, stacklevel=3)
