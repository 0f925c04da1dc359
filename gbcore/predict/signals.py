"""Accept signals as users have them: arrays, lists, pandas objects, several experiments."""

from bisect import bisect
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array, Clock
from ..errors import DataError
from . import forecast_tables
from .windows import Layout, Log, warn_dropped

_LARGEST = 1e100  # squares and their sums stay finite below this


def new_log(u: Any, y: Any, v: Any, forecasts: Any, t_ini: int, t_f: int) -> Log:
    """Check the signals of a first fit, which settle the channels and their names."""
    t_ini = checks.integer("t_ini", t_ini, 0)
    t_f = checks.integer("t_f", t_f, 1)
    length = t_ini + t_f
    disturbances = () if v is None else _names("v", v, length)
    inputs = _names("u", u, length)
    outputs = _names("y", y, length)
    layout = Layout(t_ini, t_f, inputs, outputs, disturbances)
    return log_for(layout, u, y, v, forecasts, is_first=True)


def log_for(
    layout: Layout, u: Any, y: Any, v: Any, forecasts: Any, suffix: str = "", is_first: bool = False
) -> Log:
    """Check signals against known channels. ``suffix`` completes the names u and y in errors.

    A gap in a clock becomes a row of NaN, and a restart begins a new experiment. If the log
    ``is_first``, its clock also sets the sample time of the layout.
    """
    if v is None and layout.disturbances:
        raise DataError("v is needed: the predictor was fitted with disturbances")
    if v is not None and not layout.disturbances:
        raise DataError("v was given, but the predictor was fitted without it")
    if v is None and forecasts is not None:
        raise DataError("forecasts needs v, the measurements of what was forecast")

    given = {f"u{suffix}": (u, layout.inputs), f"y{suffix}": (y, layout.outputs)}
    if v is not None:
        given["v"] = (v, layout.disturbances)
    parts = {name: _experiments(value) for name, (value, _) in given.items()}
    count = len(parts[f"u{suffix}"])
    if forecasts is not None:
        parts["forecasts"] = forecast_tables.for_each(forecasts, count, _several(u))
    _require_equal("experiments", parts)
    logs, clocks = [], []
    for i in range(count):
        signals = {name: (parts[name][i], channels) for name, (_, channels) in given.items()}
        told = None if forecasts is None else parts["forecasts"][i]
        where = f" in experiment {i}" if count > 1 else ""
        log, clock = _read(signals, told, layout, where)
        logs.append(log)
        clocks.append(clock)

    sample_time = _sample_time(clocks)
    log = logs[0] if count == 1 else _joined(logs)
    if forecasts is not None:
        forecast_tables.check_archives(parts["forecasts"], logs, clocks)
    if not is_first:
        return log
    layout = replace(layout, sample_time=sample_time)
    return replace(log, layout=layout, step=log.step or sample_time)


def _read(signals: dict[str, Any], forecasts: Any, layout: Layout, where: str) -> tuple[Log, Any]:
    """Return one experiment, and its clock or None.

    ``signals`` holds the value and the channels of u, of y and perhaps of v. ``where`` names the
    experiment in errors.
    """
    tables = {name: _table(name, *signal) for name, signal in signals.items()}
    rows = _require_equal(f"samples{where}", tables)
    tables.setdefault("v", np.empty((rows, 0)))
    timed = {name + where: checks.in_time(*signal) for name, signal in signals.items()}
    if not forecast_tables.goes_by_time(forecasts, rows):
        timed["forecasts" + where] = forecasts
    clock = checks.shared_clock(timed, layout.sample_time)
    if forecasts is not None:
        known = forecast_tables.by_step(forecasts, layout, tables["v"], clock)
        tables["forecasts"] = known.reshape(rows, layout.t_f * len(layout.disturbances))

    gaps = sorted(set(clock.breaks) - set(clock.restarts)) if clock else []
    for name, table in tables.items():
        beyond = (table > _LARGEST) | (table < -_LARGEST)
        if beyond.any():
            place = f"row {beyond.nonzero()[0][0]}{where}"
            raise DataError(f"{name} is infinite or above 1e100 in {place}; mark it as NaN")
        tables[name] = np.insert(table, gaps, np.nan, axis=0) if gaps else table
    u, y, v, *told = tables.values()
    log = Log(layout, u, y, v, told[0] if told else None, (len(u),))
    if clock is None:
        return log, None
    restarts = [row + bisect(gaps, row) for row in clock.restarts]
    lengths = tuple(np.diff([0, *restarts, len(u)]).tolist())
    start = None if clock.default else float(clock.times[0])
    end = float(clock.times[-1])
    step = clock.sample_time or clock.step or None
    return replace(log, lengths=lengths, start=start, end=end, step=step), clock


def _joined(logs: list[Log]) -> Log:
    """Lay experiments end to end."""
    names = ["u", "y", "v"] if logs[0].forecasts is None else ["u", "y", "v", "forecasts"]
    tables: Any = {name: np.vstack([getattr(log, name) for log in logs]) for name in names}
    lengths = tuple(length for log in logs for length in log.lengths)
    return replace(logs[-1], **tables, lengths=lengths, start=logs[0].start)


def _several(value: Any) -> bool:
    """Tell several experiments from one signal, which may itself be a list of rows."""
    if not isinstance(value, list | tuple):
        return getattr(value, "ndim", 0) == 3
    first = value[0] if value else None
    if isinstance(first, Mapping):  # a row, or the columns of an experiment
        return any(np.ndim(column) for column in first.values())
    if not isinstance(first, list | tuple):
        return getattr(first, "ndim", 0) > 0
    nested = bool(first) and hasattr(first[0], "__len__")
    return nested or len({len(row) for row in value if hasattr(row, "__len__")}) > 1


def _experiments(value: Any) -> list[Any]:
    """Return the signal of each experiment."""
    if _several(value) and len(value):
        return list(value)
    return [value]


def _names(name: str, value: Any, length: int) -> tuple[str, ...]:
    """Return the channels of a signal, from its first experiment. ``length`` is a window's."""
    first = _experiments(value)[0]
    labels = checks.column_names(first)
    shape = checks.real(name, first, labels if isinstance(first, Mapping) else ()).shape
    if len(shape) not in (1, 2) or 0 in shape:
        raise DataError(f"{name} must have shape (time,) or (time, channel), got {shape}")
    rows = shape[0]
    width = shape[1] if len(shape) == 2 else 1
    if rows < width and (rows < length or not _several(value)):
        raise DataError(
            f"{name} has shape {shape}, more channels than samples; "
            "signals are (time, channel), so transpose it"
        )
    return labels or tuple(f"{name}{i}" for i in range(width))


def _table(name: str, value: Any, channels: tuple[str, ...]) -> Array:
    """Return one experiment's signal, shape (time, channels)."""
    array = checks.real(name, value, channels)
    width = len(channels)
    if array.ndim < 2 and (width == 1 or array.size == width):  # one channel, or one sample
        return array.reshape(-1, width)
    if array.ndim != 2 or array.shape[1] != width:
        hint = "; transpose it" if array.ndim == 2 and len(array) == width else ""
        raise DataError(f"{name} must have shape (time, {width}), got {array.shape}{hint}")
    return array


def _require_equal(what: str, given: dict[str, Any]) -> int:
    """Return the length that all arguments must share. It counts samples or experiments."""
    first = next(iter(given))
    count = len(given[first])
    for name, value in given.items():
        if len(value) != count:
            raise DataError(f"{name} has {len(value)} {what}, but {first} has {count}")
    return count


def _sample_time(clocks: list[Clock | None]) -> float | None:
    """Return the sample time of the longest experiment, and refuse any that runs at another."""
    timed = [clock for clock in clocks if clock and clock.sample_time]
    timed.sort(key=lambda clock: -len(clock.times))
    for clock in timed:
        clock.require_step(timed[0].sample_time, timed[0].name)
    return timed[0].sample_time if timed else None


def data_matrix(
    u: ArrayLike,
    y: ArrayLike,
    t_ini: int,
    t_f: int,
    v: ArrayLike | None = None,
    forecasts: ArrayLike | None = None,
    stride: int = 1,
) -> Array:
    """Return the data matrix W, one window a column.

    The arguments are those of `fit`, which never forms this matrix.

    Returns
    -------
    ndarray, shape ((t_ini + t_f) * channels, n_windows)
        The block rows are ``u_ini, v_ini, y_ini, v_f, u_f, y_f``, each time-major.
        Without disturbances that is the paper's ``[U_p; Y_p; U_f; Y_f]``.
    """
    log = new_log(u, y, v, forecasts, t_ini, t_f)
    starts, dropped = log.starts(checks.integer("stride", stride, 1))
    if not len(starts):
        raise DataError(f"u and y hold no {log.layout.length} complete samples in a row")
    checks.require_room(2 * len(starts) * log.layout.size, t_ini=t_ini, t_f=t_f, stride=stride)
    warn_dropped(dropped, len(starts))
    return np.vstack(list(log.blocks(starts)))[:, 1:].T
