"""Look up, in an archive of forecasts, the latest one that was issued by each sample of a log."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..checks import Array, Clock
from ..errors import DataError
from .leads import LEAD_NAME, read_leads
from .windows import Layout

VALID_NAME = re.compile(r"(?i)valid|target")
"""What the name of an index or a column holds, if its times are those that the values are for."""

_ISSUE_NAME = re.compile(r"(?i)issu|refer|^ref_?time|^init|origin|creat|made|publi")
_DATE = re.compile(r"\d{4}-\d\d-\d\d|NaT")
_SAME_TIME = 0.25  # share of a step by which a valid time may miss a sample: stamps jitter
_ARRAYS_AT_ONCE = 12  # of shape (time, t_f), while one disturbance is looked up
_ROUND_OFF = 1e-9  # share of a step by which round-off may move a time, beside its last digits


class Archive(NamedTuple):
    """A table in which each row says when it was issued, and for which time."""

    times: dict[str, Any]  # two of "issued", "valid" and "lead", each as a column
    others: Any  # the other columns, as a DataFrame


def date_columns(table: Any) -> list[Any]:
    """Return the labels of the columns that hold dates, as such or as text in ISO 8601."""
    firsts = table.head(1).astype(object).to_numpy().ravel()
    return [label for label, x in zip(table, firsts, strict=False) if _DATE.match(str(x))]


def from_rows(table: Any) -> Archive | None:
    """Return a table as an archive, if its columns and its index hold two of the three times."""
    if table.empty or table.columns.nlevels > 1 or not table.columns.is_unique:
        return None
    fields = table.reset_index(allow_duplicates=True).rename(columns=str)
    fields = fields.loc[:, ~fields.columns.duplicated(keep="last")]  # an index may be a column too
    roles = _roles(fields)
    if len(roles) < 2:
        return None
    others = fields.drop(columns=[*roles.values(), "index"], errors="ignore")
    return Archive({role: fields[label] for role, label in roles.items()}, others)


def _roles(fields: Any) -> dict[str, str]:
    """Return the labels of the first two that there are of "issued", "valid" and "lead"."""
    dates = date_columns(fields)
    words = [label for label in fields if not re.search(r"\d", label)]  # "lead_03" is one lead
    issued = list(filter(_ISSUE_NAME.search, dates or words))
    valid = list(filter(VALID_NAME.search, dates or words))
    if len(dates) > 2 and not (issued and valid):
        raise DataError(f"forecasts has dates in {dates[:5]}. Call two of them issued and valid")
    unnamed = [label for label in dates if label not in issued + valid]
    if len(unnamed) == len(dates) == 2:  # the earlier one is the time of issue
        unnamed.sort(key=lambda label: _times(fields[label])[0].mean())
    issued = issued or unnamed[:1]
    valid = valid or [label for label in unnamed if label not in issued]
    leads = [label for label in words if _is_lead(fields[label]) and label not in issued + valid]
    roles: dict[str, str] = {}
    for role, labels in {"issued": issued, "valid": valid, "lead": leads}.items():
        if labels and len(roles) < 2:
            roles[role] = labels[0]
    return roles


def _is_lead(column: Any) -> bool:
    """Tell a column of leads by its durations, or by its name."""
    return column.dtype.kind == "m" or column.name == "step" or bool(LEAD_NAME.search(column.name))


def _times(column: Any, wanted: str | None = None) -> tuple[Array, str]:
    """Return a column or an index as a `Clock` counts it, and its kind, which must be the log's."""
    name = f"{column.name or 'the index'!r} of forecasts"
    codes, distinct = column.factorize(use_na_sentinel=False)
    distinct, times, _ = checks.read_times(name, distinct)
    kind = "durations" if distinct.dtype.kind == "m" else "numbers"
    if distinct.dtype.kind == "M":
        kind = f"dates {'with' if distinct.tz else 'without'} a time zone"
    if wanted not in (None, kind):
        raise DataError(
            f"{name} has {kind}, but the log is indexed by {wanted}. Give u, y and v an index of "
            "the same kind; tz_localize sets the zone of dates"
        )
    return times[codes], kind


def _values(table: Any, channels: Sequence[str]) -> Array:
    """Return the values, shape (rows, channels), with NaN where a row is for another channel."""
    numeric = table.infer_objects().select_dtypes(["number", "bool"])
    if set(channels) <= set(numeric):
        return checks.real("forecasts", numeric[list(channels)])
    plain = [label for label, column in numeric.items() if not _is_lead(column)]
    numeric = numeric[["value"] if "value" in plain else plain]
    if numeric.shape[1] == 1:
        for label in table.columns.difference(numeric.columns):
            is_for = table[label].to_numpy(str)[:, None] == np.array(channels)
            if is_for.any(axis=0).all():
                return np.where(is_for, checks.real("forecasts", numeric), np.nan)
    in_order = len(channels) == 1 or checks.by_position(list(numeric), channels)
    if in_order and numeric.shape[1] == len(channels):
        return checks.real("forecasts", numeric)
    raise DataError(
        f"forecasts must have a column of numbers for each of the disturbances {list(channels)}, "
        f"or a column 'value' and one with their names. Beside the times it has {list(table)}"
    )


def _entries(table: Any, kind: str, step: float, channels: Sequence[str]) -> list[Array]:
    """Return the time of issue, the valid time and the values of each entry of an archive.

    A table with a column for each lead has an entry for each cell.
    """
    if isinstance(table, Archive):
        times = {role: _times(x, kind)[0] for role, x in table.times.items() if role != "lead"}
        values = _values(table.others, channels)
        if "lead" not in table.times:
            return [times["issued"], times["valid"], values]
        column = table.times["lead"]
        codes, labels = column.factorize(use_na_sentinel=False)
        leads = read_leads("forecasts", labels.rename(column.name), ["lead"], step)
    else:
        role = "valid" if VALID_NAME.search(str(table.index.name)) else "issued"
        rows, width = table.shape
        times = {role: _times(table.index, kind)[0].repeat(width)}
        values = checks.real("forecasts", table).reshape(-1, 1)
        codes = np.tile(np.arange(width), rows)
        leads = read_leads("forecasts", table.columns, channels, step)
    if leads is None:
        raise DataError("forecasts needs a row for each sample, or labels that state their leads")
    ahead = step * np.fmax.reduce(leads, axis=1)[codes]
    issued = times["issued"] if "issued" in times else times["valid"] - ahead
    valid = times.get("valid", issued + ahead)
    return [issued, valid, np.where(np.isnan(leads[codes]), np.nan, values)]


def _in_slots(entries: Any, grid: Array, step: float) -> Any:
    """Return the entries that are valid at a time of ``grid``, whose place is their ``slot``.

    They are in the order of their issues. Of two in one issue and slot, the nearer comes last.
    """
    midpoints = (grid[1:] + grid[:-1]) / 2
    slots = np.searchsorted(midpoints, entries["valid"])
    miss = np.abs(entries["valid"].to_numpy() - grid[slots])
    order = np.lexsort((-miss, entries["issued"]))
    near = order[miss[order] <= _SAME_TIME * step]
    return entries.assign(slot=slots).iloc[near]


def _latest(entries: Any, times: Array, step: float, t_f: int, measured: Array) -> Array:
    """Return the latest forecasts at each sample, shape (time, t_f); NaN where none is.

    A lead counts rows. That is wrong across a gap in the log, but no window crosses a gap.
    """
    import pandas as pd

    grid = np.append(times, times[-1] + step * np.arange(1, t_f + 1))
    now = times + _ROUND_OFF * step + 4 * np.spacing(np.abs(times))
    issues = np.unique(np.append(entries["issued"], -np.inf))
    count = np.searchsorted(issues, now, "right")
    newest = issues[count - 1, None]
    slots = np.arange(len(times))[:, None] + np.arange(t_f + 1)

    # Samples with the same newest issue ask for nearly the same slots, so each is asked for once.
    _, group = np.unique(count, return_inverse=True)
    places = slots + t_f * group[:, None]
    size = places[-1, -1] + 1
    asked = {"newest": np.empty(size), "slot": np.empty(size, slots.dtype)}
    asked["newest"][places] = newest
    asked["slot"][places] = slots
    told = _in_slots(entries, grid, step)
    found = pd.merge_asof(pd.DataFrame(asked), told, left_on="newest", right_on="issued", by="slot")
    known = found["value"].to_numpy()[places]

    # The newest issue may begin one step ahead. Then the measurement stands in for lead 0.
    fresh = found["issued"].to_numpy()[places[:, :2]] == newest
    begins_ahead = fresh[:, 1] & ~fresh[:, 0] & ~np.isnan(measured)
    known[begins_ahead, 0] = measured[begins_ahead]
    return known[:, :t_f]


def known_at(table: Any, layout: Layout, v: Array, clock: Clock | None) -> Array:
    """Return the latest forecasts issued by each sample of ``v``, shape (time, t_f, n_v).

    ``table`` is an `Archive`, or has a column for each lead. Without a clock, times count rows.
    """
    import pandas as pd

    t_f, channels = layout.t_f, layout.disturbances
    if not len(v):
        return np.empty((0, t_f, len(channels)))
    if clock is None and not isinstance(table, Archive):
        raise DataError(
            f"forecasts has {len(table)} samples and the log has {len(v)}. Give it a row for each "
            "sample, or give u, y and v an index of time by which its rows can be looked up"
        )
    times, kind = _times(clock.index if clock else pd.RangeIndex(len(v)))
    step = clock.step if clock else 1.0
    if not step or (np.diff(times) <= 0).any():
        raise DataError(
            "forecasts cannot be looked up by time, since the clock of the log has no step or "
            "starts again. Pass lists, with one experiment and its forecasts in each entry"
        )
    checks.require_room(len(v) * t_f * (2 * len(channels) + _ARRAYS_AT_ONCE), t_f=t_f)
    issued, valid, values = _entries(table, kind, step, channels)
    known = np.empty((len(v), t_f, len(channels)))
    for j, channel in enumerate(channels):
        entries = pd.DataFrame({"issued": issued, "valid": valid, "value": values[:, j]}).dropna()
        pair = ["issued", "valid"]
        repeated = entries[entries.duplicated(pair, keep=False)]
        if repeated.drop_duplicates().duplicated(pair).any():
            raise DataError(
                f"forecasts has several values of {channel!r} for one time of issue and valid "
                "time. Keep one place, model or member"
            )
        known[:, :, j] = _latest(entries, times, step, t_f, v[:, j])
    return known
