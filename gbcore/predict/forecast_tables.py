"""Turn forecasts as people keep them into what was known at each sample of a log.

They come as an array, as a table with a column for each lead, or as an `archive`.
"""

import warnings
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array, Clock
from ..errors import DataError, DataWarning
from . import archive
from .leads import lead_places, read_leads
from .windows import Layout, Log

_FEWEST_TO_COMPARE = 30  # forecasts; fewer do not show for which step they were made
_CLEARLY_NEARER = 0.5  # ratio of two mean squared errors that chance does not give on so many


def as_table(value: Any) -> Any:
    """Return forecasts that have labels as a DataFrame or an `Archive`, and others as they are."""
    if not (isinstance(value, Mapping) or hasattr(value, "columns") or hasattr(value, "name")):
        return value
    import pandas as pd

    if isinstance(value, Mapping):
        if not value or not all(isinstance(table, pd.DataFrame) for table in value.values()):
            raise DataError("a dict of forecasts must hold a DataFrame for each disturbance")
        try:
            return pd.concat(value, axis=1)
        except (TypeError, ValueError, pd.errors.InvalidIndexError) as error:
            raise DataError(f"the tables in forecasts do not fit together: {error}") from None
    if not isinstance(value, pd.DataFrame | pd.Series):
        raise DataError("forecasts has labels of another package. Convert it to pandas")
    table = pd.DataFrame(value)
    if found := archive.from_rows(table):
        return found
    dated = archive.date_columns(table)
    return table.set_index(dated[0]) if len(dated) == 1 else table


def goes_by_time(table: Any, rows: int) -> bool:
    """Tell whether forecasts are looked up by time, or else have one row for each of ``rows``."""
    if not hasattr(table, "iloc"):
        return isinstance(table, archive.Archive)
    timed = table.index.nlevels == 1 and not np.array_equal(table.index, np.arange(len(table)))
    return bool(archive.VALID_NAME.search(str(table.index.name))) or (timed and len(table) != rows)


def for_each(forecasts: Any, count: int, several: bool) -> list[Any]:
    """Return the forecasts of each of ``count`` experiments. One table may serve them all."""
    table = as_table(forecasts)
    if not several or hasattr(table, "iloc") or isinstance(table, archive.Archive):
        return [table] * count
    return [as_table(one) for one in forecasts] if np.iterable(forecasts) else []


def check_archives(tables: list[Any], logs: list[Log], clocks: list[Clock | None]) -> None:
    """Refuse archives whose times fit several experiments, or that fill no sample's horizon."""
    rows = [len(x.times) if x else len(log.u) for log, x in zip(logs, clocks, strict=True)]
    if not all(map(goes_by_time, tables, rows)):
        return
    spans = sorted((x.times[0], x.times[-1]) if x else (0.0, np.inf) for x in clocks)
    overlap = any(earlier[1] >= later[0] for earlier, later in pairwise(spans))
    dated = all(clock and clock.index.dtype.kind == "M" for clock in clocks)
    if overlap and not dated and all(table is tables[0] for table in tables):
        raise DataError(
            "the clocks of the experiments overlap, so the times in forecasts fit several rows. "
            "Pass a list with the forecasts of each experiment"
        )
    lost = np.vstack([np.isnan(log.forecasts) for log in logs if log.forecasts is not None])
    if len(lost) and lost.any(axis=1).all():
        channels = logs[0].layout.disturbances
        lead, j = divmod(lost.sum(axis=0).argmax(), len(channels))
        raise DataError(
            f"forecasts covers the horizon from no sample of the log. Most often, {channels[j]!r} "
            f"is missing {lead} step(s) ahead. Check its period and its time zone. If its valid "
            "times are further apart than the samples, interpolate them"
        )


def by_step(table: Any, layout: Layout, v: Array, clock: Clock | None) -> Array:
    """Return what was known at each sample of one experiment, shape (time, t_f, n_v).

    Parameters
    ----------
    table : array_like or Archive
        From `as_table`.
    layout : Layout
    v : ndarray, shape (time, n_v)
        The measurements. They stand in for lead 0 where a forecast begins at lead 1.
    clock : Clock or None
        That of ``v``.
    """
    if goes_by_time(table, len(v)):
        return archive.known_at(table, layout, v, clock)
    t_f, channels = layout.t_f, layout.disturbances
    array, ahead = checks.real("forecasts", table), None
    if array.ndim and len(array) != len(v):
        raise DataError(
            f"forecasts has {len(array)} samples, but v has {len(v)}. Give it a row for each "
            "sample, or give an archive with the columns issued and valid"
        )
    if hasattr(table, "columns"):
        sample_time = layout.sample_time or (clock.sample_time if clock else None)
        ahead = read_leads("forecasts", table.columns, channels, sample_time)
    if ahead is not None:
        places = lead_places("forecasts", ahead, t_f, channels)
        if t_f > 1:
            for j in np.flatnonzero(places[0] < 0):
                _check_lead_one(array[:, places[1, j]], v[:, j])
        return np.where(places < 0, v[:, None], array[:, places])
    cube = array[:, :, None] if array.ndim == 2 else array
    if cube.ndim != 3 or cube.shape[1] < t_f or cube.shape[2] != len(channels):
        raise DataError(
            f"forecasts must have shape (time, {t_f} or more steps ahead, {len(channels)}), "
            f"got {array.shape}"
        )
    return cube[:, :t_f]


def _check_lead_one(told: Array, measured: Array) -> None:
    """Warn if lead 1 is nearer to the present than to the next step: columns may count from 1."""
    errors = np.array([told[:-1] - measured[:-1], told[:-1] - measured[1:]])
    errors = errors[:, np.isfinite(errors).all(axis=0)]
    if errors.shape[1] < _FEWEST_TO_COMPARE:
        return
    present, following = errors.var(axis=1)
    if present < _CLEARLY_NEARER * following:
        warnings.warn(
            "the first lead of forecasts was read as one step ahead, but it is nearer to the "
            "present measurement. If it is for the present, label the columns from 0",
            DataWarning,
            stacklevel=2,
        )


def for_simulation(
    forecasts: Any, layout: Layout, v: Any, channels: Sequence[str], steps: int
) -> Any:
    """Return forecasts that have labels as (steps, t_f, n_v), and any others as they are.

    ``v`` holds the true disturbances as the user gave them, with the names ``channels``.
    """
    table = as_table(forecasts)
    is_archive = isinstance(table, archive.Archive)
    if not (is_archive or hasattr(table, "iloc")) or v is None or not layout.disturbances:
        return forecasts
    measured = checks.real("v", v, channels)
    if measured.ndim == 3:  # each run has its own, so none can stand in for lead 0
        measured = np.full(measured.shape[1:], np.nan)
    measured = measured[:, None] if measured.ndim == 1 else measured
    if measured.shape[1:] != (len(layout.disturbances),):
        return forecasts  # the simulator refuses that shape
    timed = {"v": v}
    # Without a clock of v, a table of any length has a row for each step.
    if not goes_by_time(table, len(measured if is_archive or hasattr(v, "iloc") else table)):
        rows = min(steps, len(table), len(measured))
        timed["forecasts"] = table = table.iloc[:rows]
        measured = measured[:rows]
    clock = checks.unbroken_clock(timed, layout.sample_time)
    return by_step(table, layout, measured, clock)[:steps]
