"""`read_log`: a file becomes a table, its columns become floats, and its rows a grid of time."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import DataError, DataWarning
from .clock import Clock, find_clock
from .columns import convert, kept_columns
from .days import drop_design_days
from .formats import open_table
from .grid import on_grid, pivot, place
from .long import long_channels
from .names import position
from .options import Options
from .order import Channel, in_order, stamped_rows
from .resample import resample as resample_channels
from .table import Table
from .tags import find_tags
from .wide import own_clocks, without_events
from .zones import localised

if TYPE_CHECKING:
    import pandas as pd

Length = float | str | timedelta
_SPARSE = 0.4  # share of missing cells that suggests a lower rate: half the rate leaves 0.5
_RECORD = {"clock": None, "sample_time": None, "time_unit": None, "reversed": False}
_COUNTS = {"gaps": 0, "inserted_rows": 0, "dropped_rows": 0}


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
    """
    arguments = dict(locals())
    if not isinstance(arguments.pop("path"), str | os.PathLike):
        raise DataError(f"path must be the name of a file, not a {type(path).__name__}.")
    options = Options(**arguments)
    file = Path(path).expanduser()
    try:
        table = open_table(file, options)
        if options.time is not False and not date_format:
            drop_design_days(table, sort)
        convert(table, options)
        column = None if time is None or time is False else position(table.names, time)
        clock = None if time is False else find_clock(table, column)
        log = _with_clock(table, clock, options) if clock else _without_clock(table, options)
    except DataError as error:
        raise DataError(f"{file.name}: {error}") from None
    for doubt in dict.fromkeys(table.doubts):
        warnings.warn(f"{file.name}: {doubt}", DataWarning, stacklevel=2)
    log.attrs = _RECORD | _COUNTS | table.notes
    return log


def _with_clock(table: Table, clock: Clock, options: Options) -> pd.DataFrame:
    """Put the signals of a long or a wide table on a grid of time."""
    import pandas as pd

    names, clock.zone = table.labels, options.timezone
    if channels := long_channels(table, clock, options):
        order = [names[j] for j in clock.columns if table.names[j] != ""]
        order += [each.name for each in channels]
    else:
        values = kept_columns(table, clock)
        clocks = own_clocks(table, clock) if options.time is None else {}
        signals = list(clocks) or [j for j in values if j not in clock.columns]
        order = [names[j] for j in values if j in signals or j in clock.columns]
        if not clocks:
            rows = stamped_rows(table, clock)
            if options.resample:
                clocks = dict.fromkeys(signals, localised(table, clock, rows))
        for j, own in clocks.items():
            filled = np.flatnonzero(~np.isnan(values[j] + own.values))
            kept, times = in_order(table, own, filled, options, values[j])
            channels.append(Channel(names[j], times, values[j][kept], kept))

    if options.resample:
        log = resample_channels(table, clock, channels, options)
        present = log.notna().any(axis=1).to_numpy()
    else:
        step = clock.length(options.sample_time) if options.sample_time else None
        if channels:
            rows, log = pivot(table, clock, channels, step)
        else:
            rows, times = in_order(table, clock, without_events(table, clock, rows, step), options)
            regular = on_grid(table, rows, times, step)
            rows, times = rows[regular], times[regular]
            log = pd.DataFrame({names[j]: values[j][rows] for j in signals}, times)
        samples, log = log, place(table, clock, rows, log, step)
        present = log.index.isin(samples.index)
        _report_holes(table, samples)

    elapsed = log.index - (log.index[0] if clock.columns[0] in table.stamps else 0)
    log.index = clock.index(log.index.to_numpy())
    if clock.dated:
        elapsed = (log.index - log.index[0]).total_seconds()
    columns = dict(log.items()) | {names[j]: elapsed.where(present) for j in clock.columns}
    table.notes |= {"clock": names[clock.columns[0]], "time_unit": clock.unit}
    return pd.DataFrame(np.array([columns[name] for name in order]).T, log.index, order, copy=False)


def _without_clock(table: Table, options: Options) -> pd.DataFrame:
    """Take the rows as they stand."""
    import pandas as pd

    if options.resample or (options.tag is not None and options.tag is not False):
        raise DataError("resample= and tag= need a clock. Pass time= with the name of its column.")
    names, count = table.labels, np.arange(len(table.lines), dtype=float)
    free = [j for j in range(len(names)) if j not in table.stamps]
    if options.time is options.tag is None and (layout := find_tags(table, free, count, None)):
        raise DataError(
            f"{table.cite(0, layout[0][0])} seems to name the sensor that its row holds, but no "
            "clock was found. Pass time= with its column, or tag=False if all rows are one signal."
        )
    log = pd.DataFrame({names[j]: x for j, x in kept_columns(table, None).items()})
    _report_holes(table, log)
    if table.hollow:
        table.doubts.append(
            f"{len(table.hollow)} empty row(s) were skipped, first line {table.hollow[0]}. With no "
            "clock, nothing tells whether a sample is lost there: if so, write NaN in that row."
        )
    if step := options.sample_time:
        table.notes |= {"sample_time": step.amount, "time_unit": "s" if step.in_seconds else None}
    return log


def _report_holes(table: Table, log: pd.DataFrame) -> None:
    holes = {name: int(count) for name, count in log.isna().sum().items() if count}
    table.notes["missing_cells"] = holes
    if holes:
        sparse = any(_SPARSE <= count / len(log) < 1 for count in holes.values())
        table.doubts.append(
            f"missing cells were read as NaN, by column: {holes}. Nothing is interpolated: fit "
            "drops the windows that touch them."
            + " If a signal was logged on change or at a lower rate, pass resample=."
            * sparse
        )
