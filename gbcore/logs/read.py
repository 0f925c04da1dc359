"""`read_log`: a file becomes a table, its columns become floats, and its rows a grid of time."""

import os
import warnings
from collections.abc import Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..checks import choice, flag, integer
from ..errors import DataError, DataWarning
from . import columns, grid, timing
from .clock import Clock, length_of_time
from .files import open_table
from .long import long_signals
from .names import position
from .order import in_order, localise
from .resample import resample as resample_signals
from .table import Options, Table
from .tags import find_roles

Length = float | str | timedelta
_CHOICES = {"decimal": (".", ","), "duplicates": ("first", "last")}


def read_log(
    path: str | os.PathLike[str],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    sheet: str | int | None = None,
    variable: str | Sequence[str] | None = None,
    time: str | int | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    sample_time: Length | None = None,
    duplicates: str | None = None,
    sort: bool = False,
    resample: Length | None = None,
    max_gap: Length | Mapping[str, Length] | None = None,
    average: str | Sequence[str] | None = None,
    tag: str | int | Sequence[str | int] | None = None,
    member: str | None = None,
    year: int | None = None,
) -> pd.DataFrame:
    """Read a log as evenly spaced columns of floats, oldest row first.

    Most files need the path alone. Where a file can be read in two ways, the error names the line,
    the value and the argument that settles it. Nothing is interpolated: a missing cell is NaN, and
    a gap in time becomes rows of NaN, so that `fit` drops the windows that touch it.

    Parameters
    ----------
    path : str or path
        A text table (CSV, TSV, white space), or a .xlsx, .lvm, .mat, .npz or .npy file. It may be
        packed as .gz, .bz2, .xz, .zip or .tar.
    sep : str, optional
        The character between cells; ``" "`` for any white space.
    decimal : {".", ","}, optional
        The decimal mark in numbers such as 1.234 and 1,234.
    encoding : str, optional
        The code page of a text file, such as ``"cp1251"``.
    header : int or False, optional
        The line that holds the names, counted from 1. False numbers the columns.
    missing : str, float or a list of them, optional
        Further words and numbers that stand for no value, such as ``["Bad", -9999]``.
    sheet : str or int, optional
        The sheet of a workbook, by name or counted from 0.
    variable : str or list of str, optional
        The arrays to read from a .mat or .npz file.
    time : str, int or False, optional
        The clock's column. By default a column of dates, or one whose name says time.
        False takes the rows as they stand.
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.
    date_format : str, optional
        The `strptime` format of the clock, for an unusual spelling.
    timezone : str, optional
        Where a clock that changes to summer time stood, such as ``"Europe/Zurich"``. Stamps
        that state their own zone keep their instant, and are shown in this one.
    sample_time : str, float or timedelta, optional
        The step that the clock has, such as ``"5min"``. A number counts seconds for dates, and
        otherwise the clock's own unit.
    duplicates : {"first", "last"}, optional
        Which to keep of rows that have the same time.
    sort : bool
        Sort rows that are out of order by their time.
    resample : str, float or timedelta, optional
        The step that the log should get, for signals that were logged on change or at several
        rates. Each row takes the last reading of each signal, and long gaps stay NaN.
        ``attrs["filled"]`` says for each column what was done.
    max_gap : str, float, timedelta or a dict of them by column, optional
        With `resample`, the longest time between two readings that is not a gap. By default it
        follows from how often each signal was logged.
    average : str or list of str, optional
        With `resample`, the columns that get their mean over the step that starts at each row.
        Use it for an input that switches within a step.
    tag : str, int, a list of them or False, optional
        In long format (one row for each reading), the columns that name the sensor. False says
        that the file is not in long format.
    member : str, optional
        The file to read from an archive that holds several.
    year : int, optional
        The year in which the log starts, for dates that have none.

    Returns
    -------
    DataFrame, shape (time, columns)
        Columns are numbered from 0 if the file has no header. The clock is the index, and stays a
        column if it has a name; a column of dates holds seconds since its earliest one.
        ``attrs`` records what the reader found and did.

    Raises
    ------
    DataError
        If the file is absent, damaged, ambiguous or beyond the limits in `gbcore.logs`.

    Warns
    -----
    DataWarning
        For gaps in time, missing cells, rows that were left out, values that were held, and a
        code page or year that had to be assumed.

    Notes
    -----
    **Two-digit years.** Each order of day, month and year is tried, and the reader asks if more
    than one fits. It follows two customs: with points between the numbers, the day comes before
    the month, and ``21-Mar-14`` has the year last.

    **Numbers as a clock.** A column named ``t`` or ``T`` is the clock if it has a unit of time, or
    if it counts evenly from zero. So is a first column ``t`` that rises evenly. If such a column is
    any other ramp, the reader asks for `time`.

    **No year.** Without `year`, the reader warns and takes 2001, or 2004 at the latest for a leap
    day. EnergyPlus's design days before the run are left out, with a warning. Split a file that
    holds several runs.

    **Summer time.** In autumn a local clock shows one hour twice, and the order of the rows tells
    the two apart. If it does not, the reader warns: those rows may be off by an hour, or they
    become a gap if the file was sorted.

    **Long format.** Readings that a column of quality marks as bad or uncertain, in words or by
    the codes of OPC Classic (below 192), become NaN. Other codes are reported, and their readings
    are kept. Two tags, or several columns of values, give joined names such as
    ``"hall temperature"``, and a sensor gets only the columns in which it has numbers. If a column
    of numbers, such as a room, parts the rows of one tag, the reader asks for `tag`. A slow sensor
    on the stamps of a quick one is NaN in the other rows, with a warning. Sensors with stamps of
    their own share a row, with a warning, if they are read regularly and within a quarter of a
    step. Otherwise the reader asks for `resample`.

    **Resampling.** A sensor that is read regularly, about once a step or less often, may be late
    for its row by 5 % of a step. A silence is long if a regular sensor misses a reading, or if it
    is five times longer than is usual. A signal that seems to rest, such as a switch, is held as
    long as other signals are logged.
    """
    arguments = dict(locals())
    if not isinstance(arguments.pop("path"), str | os.PathLike):
        raise DataError(f"path must be the name of a file, not a {type(path).__name__}.")
    options = Options(**{name: _checked(name, value) for name, value in arguments.items()})
    if not resample and (max_gap or average is not None):
        raise DataError("max_gap= and average= apply only together with resample=.")
    file = Path(path).expanduser()
    try:
        table = open_table(file, options)
        log = _to_log(table)
    except DataError as error:
        raise DataError(f"{file.name}: {error}") from None
    for doubt in dict.fromkeys(table.doubts):
        warnings.warn(f"{file.name}: {doubt}", DataWarning, stacklevel=2)
    log.attrs = table.notes
    return log


def _checked(name: str, value: Any) -> Any:
    """Return an argument in the form that the reader uses."""
    if name == "missing":
        return [str(word).strip() for word in np.array(value, object).ravel() if word is not None]
    if value is None or (value is False and name in ("header", "time", "tag")):
        return value
    if name == "max_gap" and isinstance(value, Mapping):
        return {column: length_of_time(name, each) for column, each in value.items()}
    if name in ("sample_time", "resample", "max_gap"):
        return length_of_time(name, value)
    if name in ("header", "year"):
        return integer(name, value, 1700 if name == "year" else 1)
    if name in ("sort", "dayfirst"):
        return flag(name, value)
    if name == "sep" and len(str(value)) != 1:
        return choice(name, {"\\t": "\t", "tab": "\t"}.get(str(value), value), list(",;|\t "))
    if name == "timezone":
        try:
            pd.Timestamp(0, tz=value)
        except (KeyError, ValueError, OSError, TypeError):
            raise DataError(f"timezone={value!r} is no name such as 'Europe/Zurich'.") from None
    if name in _CHOICES:
        return choice(name, value, _CHOICES[name])
    return value


def _to_log(table: Table) -> pd.DataFrame:
    """Put the signals of a long or a wide table on a grid of time."""
    options = table.options
    column = None
    if options.time is not None and options.time is not False:
        column = position(table.names, options.time)
    columns.convert(table, column)
    clock = None if options.time is False else timing.find_clock(table, column)
    if not clock:
        return _as_it_stands(table)
    table.drop(np.flatnonzero(np.isnan(clock.values)), "no time")
    names = [table.labels[j] for j in clock.columns if table.names[j] != ""]
    if roles := find_roles(table, clock):
        signals = long_signals(table, clock, roles)
        names += [each.name for each in signals]
    else:
        signals, names = _wide_signals(table, clock)

    if options.resample:
        log = resample_signals(table, clock, signals)
        known = log.notna().any(axis=1)
    else:
        step = clock.length(options.sample_time, "sample_time")
        if isinstance(signals, list):
            samples = grid.pivot(table, clock, signals, step)
        else:
            samples = grid.without_extra_rows(table, clock, signals, step)
        _report_holes(table, samples)
        log = grid.place(table, clock, samples, step)
        known = log is samples or log.index.isin(samples.index)
    table.notes.update(clock=table.labels[clock.columns[0]], time_unit=clock.unit)
    times = log.index.to_numpy()
    if clock.dated or clock.columns[0] in table.stamps:
        times = (times - times[0]).round(6)  # a date is held to a microsecond
    times = np.where(known, times, np.nan)
    values = np.array([log.get(name, times) for name in names])
    index = clock.index(log.index.to_numpy())
    return pd.DataFrame(values.T, index, names, copy=False)


def _wide_signals(table: Table, clock: Clock) -> tuple[Any, list]:
    """Return the signals of a wide table, and the names of the log's columns.

    They are one DataFrame, or a list of Series if each has its own times or is to be resampled.
    """
    labels = table.labels
    values = columns.kept_columns(table, clock.columns)
    clocks = timing.own_clocks(table, clock) if table.options.time is None else {}
    signals = [j for j in clocks or values if j not in clock.columns]
    names = [labels[j] for j in values if j in signals + clock.columns]
    for each in clock, *clocks.values():
        localise(table, each, [each.rows])
    frame = pd.DataFrame({labels[j]: values[j] for j in signals}, copy=False)
    if not signals:
        raise DataError("it has a clock, but no column of values. Pass sep= or time=False.")
    if not (clocks or table.options.resample):
        return in_order(table, clock, frame), names
    readings = [(clocks.get(j, clock), frame[labels[j]].dropna()) for j in signals]
    return [in_order(table, *each) for each in readings], names


def _as_it_stands(table: Table) -> pd.DataFrame:
    """Return the rows of a table that has no clock."""
    options = table.options
    counted = Clock(np.arange(len(table.cells), dtype=float), [])
    if options.resample or ((options.time is None or options.tag) and find_roles(table, counted)):
        raise DataError("resample= and tag= need a clock. Pass time= with the name of its column.")
    values = columns.kept_columns(table, [])
    log = pd.DataFrame({table.labels[j]: values[j] for j in values})
    _report_holes(table, log)
    if line := table.notes.get("empty_line"):
        table.doubts.append(f"empty rows such as line {line} were skipped. Write NaN if lost.")
    if isinstance(options.sample_time, pd.Timedelta):
        table.notes["time_unit"] = "s"
    table.notes["sample_time"] = counted.length(options.sample_time, "sample_time")
    return log


def _report_holes(table: Table, log: pd.DataFrame) -> None:
    counts = log.isna().sum()
    if holes := counts[counts > 0].to_dict():
        advice = "If a signal was logged on change or at a lower rate, pass resample=."
        table.doubts.append(f"missing cells were read as NaN, by column: {holes}. {advice}")
