"""Look up, in an archive of forecasts, the latest one that was issued by each sample of a log."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..checks import Array, Clock
from ..errors import DataError

_ISSUE = re.compile(r"(?i)issu|refer|^ref_?time|^init|origin|creat|made|publi|^(run|base).?(t|d)")
_VALID = re.compile(r"(?i)valid|target")
_TIME = re.compile(r"(?i)(date|time|stamp|[ _])+$")
_VALUE = re.compile(r"(?i)value|forecast|prediction")
_SAME_TIME = 0.25  # share of a step by which a valid time may miss a sample: stamps jitter
_ARRAYS_AT_ONCE = 7  # of shape (time, t_f), while one disturbance is looked up
_ROUND_OFF = 1e-9  # share of a step by which round-off may move a time, beside its last digits


class Entries(NamedTuple):
    """The forecasts of one disturbance. All are (entries,), with times as in the log's `Clock`."""

    issued: Array
    valid: Array
    values: Array


def holds_dates(column: Any) -> bool:
    """Tell whether a column or an index holds dates, as such or as text in ISO 8601."""
    if column.dtype.kind != "O" or not len(column):
        return column.dtype.kind == "M"
    first = np.asarray(column.take([0]))[0]
    return hasattr(first, "toordinal") or bool(re.match(r"\d{4}-\d\d-\d\d", str(first)))


def _fields(table: Any) -> dict[Any, Any]:
    """Return the columns of a table, and the levels of its index that hold times or have names."""
    levels = (table.index.get_level_values(i) for i in range(table.index.nlevels))
    fields = {
        x.name or f"index {i}": x.to_series()
        for i, x in enumerate(levels)
        if x.name or holds_dates(x)
    }
    return fields | dict(table.infer_objects().items())


def _is_lead(label: str) -> bool:
    return bool(checks.LEAD_NAME.search(label)) or label.lower() == "step"


def _roles(fields: dict[Any, Any]) -> dict[str, Any]:
    """Return the labels of two of the time of issue, the valid time and the lead, or nothing."""
    names = [label for label in fields if isinstance(label, str) and not re.search(r"\d", label)]
    dates = [label for label, column in fields.items() if holds_dates(column)]
    issue = [x for x in names if _ISSUE.search(x) and (x in dates or not dates)][:1]
    valid = [x for x in names if _VALID.search(x) and (x in dates or not dates)][:1]
    others = [x for x in dates or filter(_TIME.match, names) if x not in issue + valid]
    if not issue + valid and len(dates) == 2:
        one, two = (_times(label, fields[label])[0] for label in dates)
        issue, valid = ([x] for x in (dates if np.nanmedian(two - one) >= 0 else dates[::-1]))
    if (issue or valid) and len(issue + valid + others) > 1:
        return {"issue": (issue or others)[0], "valid": (valid or others)[0]}
    leads = [x for x in fields if x not in issue + valid + others and fields[x].dtype.kind == "m"]
    leads += [x for x in names if _is_lead(x)]
    if leads and (time := issue + valid + others):
        return {"valid" if valid else "issue": time[0], "lead": leads[0]}
    return {}


def is_long(table: Any) -> bool:
    """Tell whether each row of a table says when it was issued, and for which time."""
    return table.columns.nlevels == 1 and bool(_roles(_fields(table)))


def by_valid_time(table: Any) -> bool:
    """Tell whether a table's index is the time that its forecasts are for, not that of issue."""
    return bool(_VALID.search(str(table.index.name)))


def _times(label: Any, column: Any) -> tuple[Array, str]:
    """Return times as a `Clock` holds them, and in words of which kind they are."""
    import pandas as pd

    if holds_dates(column):
        codes, distinct = pd.factorize(column)
        try:
            if isinstance(distinct, pd.PeriodIndex):
                distinct = distinct.to_timestamp()
            elif not isinstance(distinct, pd.DatetimeIndex):
                distinct = distinct.astype(object)
            dates = pd.to_datetime(distinct, format="ISO8601", utc=True)
            sample = distinct if distinct.dtype.kind == "O" else distinct[:1]
            zoned = {pd.Timestamp(each).tzinfo is not None for each in sample}
        except (TypeError, ValueError) as error:
            raise DataError(f"forecasts has no dates in {label!r}: {error}") from None
        if len(zoned) > 1:
            raise DataError(f"only some of the dates in {label!r} of forecasts have a time zone")
        seconds = np.append(dates.as_unit("us").asi8 / 1e6, np.nan)[codes]
        return seconds, f"dates {'with' if True in zoned else 'without'} a time zone"
    if column.dtype.kind == "m":
        return pd.TimedeltaIndex(column.to_numpy()).total_seconds().to_numpy(), "durations"
    return checks.real(f"forecasts[{label!r}]", column), "numbers"


def _log_times(label: Any, column: Any, kind: str) -> Array:
    """Return the times in a column, if they can be compared with those of the log."""
    times, own = _times(label, column)
    if own != kind:
        raise DataError(
            f"forecasts has {own} in {label!r}, but the log is indexed by {kind}. Give u, y and v "
            "an index of the same kind; tz_localize sets the zone of dates"
        )
    if not np.isfinite(times).all():
        raise DataError(f"forecasts has no time in {label!r}, row {np.isfinite(times).argmin()}")
    return times


def _value_columns(fields: dict[Any, Any], channels: Sequence[str]) -> list[Array]:
    """Return the values of each disturbance, with NaN in the rows that are for another."""
    numeric = {str(label): x for label, x in fields.items() if x.dtype.kind in "iufb"}
    if set(channels) <= set(numeric):
        return [checks.real("forecasts", numeric[channel]) for channel in channels]
    numeric = {label: x for label, x in numeric.items() if not _is_lead(label)}
    named = [label for label in numeric if _VALUE.fullmatch(label)]
    columns = [checks.real("forecasts", numeric[label]) for label in named or numeric]
    if len(columns) == 1:
        for column in (x for x in fields.values() if x.dtype.kind in "OU"):
            if set(channels) <= set(tags := column.astype(str).to_numpy()):
                return [np.where(tags == channel, columns[0], np.nan) for channel in channels]
    by_order = checks.unnamed(channels) and not set(channels) & set(numeric)
    if len(columns) == len(channels) and (len(channels) == 1 or by_order):
        return columns
    raise DataError(
        f"forecasts must have a column of numbers for each of the disturbances {list(channels)}, "
        f"or a column 'value' and one with their names. Beside the times it has {list(fields)}"
    )


def _entries(table: Any, kind: str, step: float, channels: Sequence[str]) -> list[Entries]:
    """Return the forecasts of each disturbance, from any form of an archive."""
    import pandas as pd

    fields = _fields(table)
    if is_long(table):
        roles = _roles(fields)
        ahead = 0.0
        if "lead" in roles:
            codes, labels = pd.factorize(fields.pop(roles["lead"]), use_na_sentinel=False)
            leads = checks.read_leads("forecasts", labels.rename(roles["lead"]), ["lead"], step)
            if leads is None or np.isnan(leads[0]).any():
                raise DataError(f"forecasts has something else than leads in {roles['lead']!r}")
            ahead = step * leads[0][codes]
        times = {
            x: _log_times(roles[x], fields.pop(roles[x]), kind) for x in roles.keys() - {"lead"}
        }
        issued = times["issue"] if "issue" in times else times["valid"] - ahead
        valid = times["valid"] if "valid" in times else issued + ahead
        return [Entries(issued, valid, values) for values in _value_columns(fields, channels)]

    issued = _log_times("its index", table.index.to_series(), kind)[:, None]
    if holds_dates(table.columns) and len(channels) == 1:
        valid = _log_times("its columns", table.columns.to_series(), kind)
        owners = np.zeros(len(valid), np.intp)
        if by_valid_time(table) or _ISSUE.search(str(table.columns.name)):
            issued, valid = valid, issued
    elif leads := checks.read_leads("forecasts", table.columns, channels, step):
        valid, owners = issued + step * leads[0], leads[1]
        if by_valid_time(table):
            issued, valid = issued - step * leads[0], issued
    else:
        raise DataError("forecasts needs a row for each sample, or columns that state their leads")
    parts = np.broadcast_arrays(issued, valid, checks.real("forecasts", table))
    return [
        Entries(*(part[:, owners == j].ravel() for part in parts)) for j in range(len(channels))
    ]


def _sorted(entries: Entries, channel: str) -> Entries:
    """Return the entries that have a value, by their valid time, and refuse two for one pair."""
    known = np.flatnonzero(~np.isnan(entries.values))
    order = known[np.lexsort((entries.issued[known], entries.valid[known]))]
    issued, valid, values = (part[order] for part in entries)
    twice = (np.diff(issued) == 0) & (np.diff(valid) == 0) & (values[1:] != values[:-1])
    if twice.any():
        raise DataError(
            f"forecasts has several values of {channel!r} for one time of issue and valid time, "
            f"such as {values[twice.argmax() :][:2].tolist()}. Keep one place, model or member"
        )
    return Entries(issued, valid, values)


def _latest(entries: Entries, times: Array, step: float, t_f: int, measured: Array) -> Array:
    """Return the latest forecasts at consecutive samples, shape (time, t_f); NaN where none is."""
    grid = np.append(times, times[-1] + step * np.arange(1, t_f + 1))
    near = slice(*np.searchsorted(entries.valid, [grid[0] - step, grid[-1] + step]))
    issued, valid, values = (part[near] for part in entries)
    slots = np.searchsorted((grid[1:] + grid[:-1]) / 2, valid)
    miss = np.abs(valid - grid[slots])
    on_grid = np.flatnonzero(miss <= _SAME_TIME * step)
    if not len(on_grid):
        return np.full((len(times), t_f), np.nan)

    # Ordered by sample and then by issue, the entry before a pair of the two is the one to take.
    issues, rank = np.unique(issued, return_inverse=True)
    keys = slots * len(issues) + rank
    order = on_grid[np.lexsort((-miss[on_grid], keys[on_grid]))]
    slack = _ROUND_OFF * step + 4 * np.spacing(np.abs(times))
    newest = np.searchsorted(issues, times + slack, "right")[:, None] - 1
    wanted = np.arange(len(times))[:, None] + np.arange(t_f + 1)
    places = np.searchsorted(keys[order], wanted * len(issues) + newest, "right") - 1
    found = order[places]
    exists = (places >= 0) & (slots[found] == wanted)
    known = np.where(exists, values[found], np.nan)

    fresh = exists & (rank[found] == newest)
    begins_ahead = fresh[:, 1] & ~fresh[:, 0] & ~np.isnan(measured)
    known[begins_ahead, 0] = measured[begins_ahead]
    return known[:, :t_f]


def known_at(
    table: Any,
    clock: Clock | None,
    sample_time: float | None,
    t_f: int,
    channels: Sequence[str],
    v: Array,
) -> Array:
    """Return the latest forecasts issued by each sample of ``v``, shape (time, t_f, n_v)."""
    if clock is None and not is_long(table):
        raise DataError(
            f"forecasts has {len(table)} samples and the log has {len(v)}. Give it a row for each "
            "sample, or give u, y and v an index of time by which its rows can be looked up"
        )
    if clock is None:
        times, kind, breaks = np.arange(len(v), dtype=float), "numbers", []
    else:
        times, kind = _times("the log's index", clock.index.get_level_values(-1).to_series())
        breaks = sorted([*clock.gaps, *clock.restarts])
    if (np.diff(times) <= 0).any():
        raise DataError(
            "the clock of the log starts again, so the times in forecasts fit several rows. "
            "Pass lists, with one experiment and its forecasts in each entry"
        )
    step = 1.0 if clock is None or clock.counts_rows else sample_time
    if not step:
        raise DataError("forecasts cannot be looked up by time: the log has no sample time")
    checks.require_room(len(v) * t_f * (2 * len(channels) + _ARRAYS_AT_ONCE), t_f=t_f)
    known = np.empty((len(v), t_f, len(channels)))
    for j, entries in enumerate(_entries(table, kind, step, channels)):
        entries = _sorted(entries, channels[j])
        for rows in np.split(np.arange(len(v)), breaks) if len(v) else ():
            known[rows, :, j] = _latest(entries, times[rows], step, t_f, v[rows, j])
    return known
