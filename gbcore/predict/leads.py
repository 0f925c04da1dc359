"""Read the labels of a forecast as leads: how many steps ahead each value lies."""

import re
import warnings
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array, Index
from ..errors import DataError, DataWarning

LEAD_NAME = re.compile(r"(?i)lead|horizon|ahead")
"""What the name of an index or a column holds, if its entries are leads."""

_LABEL = re.compile(
    r"""((?P<signal>.*?)[_+\ ])??            # Ta_3h
    (t\ ?\+\ ?|lead_?|\+)?                   # t+3, lead_03, +180 min
    ((?P<number>-?\d+(\.\d+)?)\ ?(?P<unit>[a-zA-Z]*)
    |(?P<span>-?\d+\ days\ [+\d:.]+))        # as pandas prints a Timedelta
    """,
    re.VERBOSE,
)
_UNIT_IN_NAME = re.compile(r"(?<![a-z])(seconds?|minutes?|min|hours?|days?|(?<=[_(\[])[hs]\b)")
_UNIT_SECONDS = (1e-3, 1, 60, 3600, 86_400)  # the units in which plain numbers may count time
_ON_STEP = 0.05  # share of a step by which a lead may miss it: a jittering clock's step is inexact
_FORMS = "A lead is written as 3, 't+3', 'lead_03', '3h', a Timedelta, 'Ta_3h' or ('Ta', '3h')"


def _read_label(name: str, label: Any, axis: str, channels: Sequence[str]) -> tuple[str, Any]:
    """Return the signal that a label names, and its lead: a number, or a timedelta.

    A label without a digit states no lead, which gives None. A plain number takes the unit that
    the name of its ``axis`` states, as in "lead_hours".
    """
    import pandas as pd

    text = "_".join(map(str, label)) if isinstance(label, tuple) else str(label).strip()
    text = "0" if text in ("t", "now") else text
    if not re.search(r"\d", text):
        return text, None
    if not (found := _LABEL.fullmatch(text)):
        raise DataError(f"{name} has the label {label!r}, which is no lead. {_FORMS}")
    signal = found["signal"] or ""
    stated = _UNIT_IN_NAME.search(f"{axis} {'' if signal in channels else signal}_".lower())
    unit = found["unit"] or (stated[1] if stated else "")
    if not (unit or found["span"]):
        return signal, float(found["number"])
    try:  # the newest pandas wants "h" in lower case, and "D" in upper case
        unit = unit.upper() if unit.lower() in ("d", "w") else unit.lower()
        return signal, pd.Timedelta(found["span"] or found["number"] + unit)
    except (ValueError, OverflowError):
        raise DataError(f"{name} has the label {label!r}, which is no lead. {_FORMS}") from None


def in_steps(name: str, leads: Sequence[Any], sample_time: float | None) -> Array:
    """Return leads in steps. Plain numbers count steps, unless their spacing is the sample time."""
    timed = {isinstance(lead, timedelta) for lead in leads if lead}
    if len(timed) > 1:
        raise DataError(f"{name} has leads with a unit of time and without. Label them alike")
    amounts = np.array([x.total_seconds() if isinstance(x, timedelta) else x for x in leads])
    spacing = min(np.diff(np.unique([0.0, *amounts])), default=1.0)
    if True not in timed and spacing == 1:
        return amounts
    if not sample_time:
        raise DataError(
            f"the leads of {name} do not count single steps, and the log has no sample time. Give "
            "the log an index of dates or seconds, or label the leads 0, 1, 2"
        )
    if True in timed:
        return amounts / sample_time
    ratios = spacing * np.array(_UNIT_SECONDS) / sample_time
    return amounts / spacing if (abs(ratios - 1) < _ON_STEP).any() else amounts


def read_leads(
    name: str, labels: Any, channels: Sequence[str], sample_time: float | None
) -> Array | None:
    """Return how many steps ahead each label of an index lies, shape (labels, channels).

    The entry is NaN where a label is not for that channel. Labels that state no lead give a
    warning, and the result is None if none states one.
    """
    axis = " ".join(map(str, labels.names))
    read = [_read_label(name, label, axis, channels) for label in labels]
    rows = [i for i, (_, lead) in enumerate(read) if lead is not None]
    if len(rows) < len(labels):
        odd = [text for text, lead in read if lead is None][:3]
        fate = "they were left out" if rows else "its values were taken in order from lead 0"
        message = f"{name} has labels that state no lead, such as {odd}, so {fate}. {_FORMS}"
        warnings.warn(message, DataWarning, stacklevel=2)
    if not rows:
        return None
    signals, leads = zip(*(read[i] for i in rows), strict=True)
    if len(channels) == len(set(signals)) == 1:  # there is nothing to tell apart
        channels = signals[:1]
    if not set(channels) <= set(signals):
        raise DataError(
            f"{name} must name a disturbance and a lead in each label. The disturbances are "
            f"{list(channels)}, and its labels name {sorted(set(signals))[:10]}. {_FORMS}"
        )
    ahead = np.full((len(labels), len(channels)), np.nan)
    is_for = np.array(signals)[:, None] == np.array(channels)
    ahead[rows] = np.where(is_for, in_steps(name, leads, sample_time)[:, None], np.nan)
    return ahead


def lead_places(name: str, ahead: Array, steps: int, channels: Sequence[str]) -> Index:
    """Return which label holds each step of each channel, shape (steps, channels).

    ``ahead`` is from `read_leads`. The place of lead 0 is -1 if the leads begin at 1. Any other
    lead must be there, and once.
    """
    wanted = np.arange(max(steps, 2))[:, None, None]
    miss = np.nan_to_num(np.abs(ahead - wanted), nan=np.inf)  # (step, label, channel)
    near = (miss == miss.min(axis=1, keepdims=True)) & (miss <= _ON_STEP * wanted.clip(1) ** 0.5)
    counts = near.sum(axis=1)
    wrong = counts != 1
    wrong[0] &= (counts[0] > 1) | (counts[1] == 0)
    if wrong[:steps].any():
        step, j = np.argwhere(wrong)[0]
        raise DataError(
            f"{name} has {'several values' if counts[step, j] else 'no value'} {step} step(s) "
            f"ahead for {channels[j]!r}, and gbcore does not choose or interpolate. In steps, its "
            f"leads are {np.unique(ahead[:, j]).round(2)[:20]}"
        )
    return np.where(counts, near.argmax(axis=1), -1)[:steps]


def by_lead(
    name: str,
    value: Any,
    steps: int,
    channels: Sequence[str],
    sample_time: float | None,
    now: Array | None = None,
    hold: bool = False,
) -> Any:
    """Return one forecast whose index states leads as an array of shape (steps, channels).

    Any other value comes back as it is, and a dict with each of its entries read.

    Parameters
    ----------
    name : str
    value : array_like
    steps : int
    channels : sequence of str
    sample_time : float or None
    now : ndarray, shape (channels,), optional
        The measurement, which stands in for lead 0 if the leads begin at 1.
    hold : bool
        Accept a forecast that ends early, and hold its last value.
    """
    if isinstance(value, Mapping):
        present = {} if now is None else dict(zip(channels, now[:, None], strict=True))
        parts = {}
        for key, part in value.items():
            read = by_lead(name, part, steps, [str(key)], sample_time, present.get(str(key)), hold)
            parts[key] = part if read is part else np.ravel(read)
        return parts
    if not hasattr(value, "iloc") or value.empty or not _states_leads(name, value, channels):
        return value
    if value.ndim == 2 and value.shape[1] != len(channels):
        raise DataError(f"{name} must have a column for each of the disturbances {list(channels)}")
    # In a table the columns name the channels, and the labels of the rows are for all of them.
    ahead = read_leads(name, value.index, channels if value.ndim == 1 else [name], sample_time)
    if ahead is None:
        return checks.real(name, value, channels if value.ndim == 2 else ())
    reach = int(np.clip(np.nanmax(ahead) + _ON_STEP + 1, 1, steps)) if hold else steps
    places = lead_places(name, ahead, reach, channels).take(range(steps), axis=0, mode="clip")
    if now is None and (places < 0).any():
        raise DataError(
            f"{name} begins one step ahead, but its first value must be for the present step. "
            "Add lead 0, for example the present measurement"
        )
    if value.ndim == 1:
        picked = checks.real(name, value)[places]
    else:
        picked = checks.real(name, value, channels)[places[:, 0]]
    return np.where(places < 0, np.nan if now is None else now, picked)


def _states_leads(name: str, value: Any, channels: Sequence[str]) -> bool:
    """Tell an index of leads from one of times, or of the channels' names.

    Numbers and durations may as well be the log's own times. They are leads only if the index is
    called so, or in a row of a table with dates.
    """
    index, row = value.index, value.name if value.ndim == 1 else None
    if LEAD_NAME.search(str(index.names)):
        return True
    if index.nlevels > 1:  # else the levels are a run and a time
        return value.ndim == 1 and str(index[0][0]) in channels
    if isinstance(index[0], str):
        found = [match for label in index if (match := _LABEL.fullmatch(str(label)))]
        if not found or index[0] in channels:
            return False
        return not (value.shape == (len(channels),) and found[0]["signal"])  # as in T_1, T_2
    if isinstance(row, date | timedelta):
        return index.dtype.kind != "M" and len(index) != len(channels)
    from_one = isinstance(index[0], timedelta) or (
        isinstance(row, int | np.integer) and index[0] == 1
    )
    if from_one and len(index) > 1 and index[1] == 2 * index[0]:
        message = f"{name} begins at {index[0]}, and that value was taken for the present step"
        advice = "If its index holds leads, say so with .rename_axis('lead')"
        warnings.warn(f"{message}. {advice}", DataWarning, stacklevel=2)
    return False
