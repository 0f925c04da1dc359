"""The logs under judgement, and the form of what is found about them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...display import brief, with_unit
from ...errors import DataError
from ...logs import select
from ...predict.signals import new_log
from ...predict.windows import Log
from ..holdout import first_held_out
from ..readings import Suspect

USABLE, CARE, UNUSABLE = ANSWERS = ("usable", "usable with care", "not usable")
EXPERIMENT = "Run the proposed experiment, and judge its log."
_MOVE = 0.25  # of an input's standard deviation; a smaller change may be only its noise
_SECONDS = {"days": 86400, "h": 3600, "min": 60}


class Finding(NamedTuple):
    """The result of one check: the best answer that it allows, why, and what to do about it."""

    answer: str
    reason: str
    advice: str = ""
    topic: str = ""


@dataclass(frozen=True)
class Case:
    """One table for each experiment, the role of each column, and where the held-out rows begin."""

    runs: list[pd.DataFrame]
    splits: list[int]
    inputs: list[str]
    disturbances: list[str]
    outputs: list[str]
    t_f: int
    units: dict[str, str]
    time_unit: str | None

    @classmethod
    def of(cls, logs: list, roles: tuple, t_f: int, holdout: float, given_units: Any) -> "Case":
        """Take the inputs, disturbances and outputs that ``roles`` name out of each log."""
        if not logs or not all(isinstance(log, pd.DataFrame) for log in logs):
            raise DataError("logs must be a DataFrame, as from read_log, or a list of them")
        if not isinstance(given_units, Mapping | None):
            raise DataError("units must be a dict such as {'heater': 'kW'}")
        u, v, y = ([*select(logs[0], names)] for names in roles)
        if not u or not y:
            raise DataError(f"Pass inputs= and outputs=. The columns are {list(logs[0].columns)}.")
        names = [*map(str, u + v + y)]
        runs = []
        units = dict[str, str]()
        for number, log in enumerate(logs, 1):
            try:
                used = select(log, u + v + y)
            except DataError as error:
                raise DataError(f"in file {number}, {error}") from None
            if not used.notna().all(axis=1).any():
                raise DataError(f"no row of file {number} is complete: {used.count().to_dict()}")
            stated = log.attrs.get("units", {})
            for name, unit in zip(names, map(stated.get, used), strict=True):
                if unit and units.setdefault(name, unit) != unit:
                    raise DataError(f"{name} is in {units[name]}, but in file {number} in {unit}")
            runs.append(pd.DataFrame(used.to_numpy(float), used.index, names))
        for name, unit in (given_units or {}).items():
            units[str(select(logs[0], [name]).columns[0])] = str(unit)
        time_unit = "s" if runs[0].index.dtype.kind in "mM" else logs[0].attrs.get("time_unit")
        lengths = np.array([len(run) for run in runs])
        splits = [first_held_out(run.to_numpy(), holdout) for run in runs]
        if len(runs) > 1 and np.median(lengths - splits) < 2 * t_f:
            # The ends of short experiments hold too few predictions, so whole ones are held out.
            before = np.cumsum(lengths) - lengths
            split = int((1 - holdout) * lengths.sum())
            splits = np.clip(split - before, 0, lengths).tolist()
        inputs, disturbances, outputs = ([*map(str, role)] for role in (u, v, y))
        return cls(runs, splits, inputs, disturbances, outputs, t_f, units, time_unit)

    def marks(self, suspects: list[Suspect]) -> list[np.ndarray]:
        """Mark the suspect readings in each experiment."""
        marked = np.zeros(self.table.shape, bool)
        for each in suspects:
            marked[each.rows, self.table.columns.get_loc(each.channel)] = True
        ends = np.cumsum([*map(len, self.runs[:-1])], dtype=int)
        return np.split(marked, ends)

    def without(self, suspects: list[Suspect]) -> "Case":
        """Return the case with NaN in place of suspect readings."""
        return replace(self, runs=[*map(pd.DataFrame.mask, self.runs, self.marks(suspects))])

    def signals(self, runs: Sequence[pd.DataFrame]) -> dict[str, Any]:
        """Return u, y and v of these tables, as arguments of `fit`."""
        roles = {"u": self.inputs, "y": self.outputs, "v": self.disturbances}
        return {key: [run[k] for run in runs] if k else None for key, k in roles.items()}

    def log_of(self, runs: Sequence[pd.DataFrame], t_ini: int = 1) -> Log:
        """Return these tables, checked."""
        return new_log(**self.signals(runs), forecasts=None, t_ini=t_ini, t_f=self.t_f)

    def channels(self, argument: str) -> list[str]:
        """Return the channels to which an argument of `judge` belongs."""
        if argument == "forecast":
            return self.disturbances
        return self.outputs if argument.startswith("y_") else self.inputs

    def fitted(self) -> list[pd.DataFrame]:
        """Return the rows that fit the predictor."""
        return [run.iloc[: max(k, 1)] for run, k in zip(self.runs, self.splits, strict=True)]

    def held_out(self, t_ini: int) -> list[pd.DataFrame]:
        """Return the other rows, after the past window that their first prediction needs."""
        pairs = zip(self.runs, self.splits, strict=True)
        return [run.iloc[max(split - t_ini, 0) :] for run, split in pairs]

    @cached_property
    def table(self) -> pd.DataFrame:
        """All rows."""
        return pd.concat(self.runs)

    @cached_property
    def log(self) -> Log:
        """All rows, checked."""
        return self.log_of(self.runs)

    @cached_property
    def fitted_log(self) -> Log:
        """The rows that fit the predictor, checked."""
        return self.log_of(self.fitted())

    @cached_property
    def changes(self) -> list[int]:
        """How often each input moves by more than its noise can."""
        spreads = self.table[self.inputs].std().items()
        return [sum(_changes(run[name], spread) for run in self.runs) for name, spread in spreads]

    @property
    def sample_time(self) -> float | None:
        """The time between two rows, if the logs have a clock."""
        return self.log.layout.sample_time

    @property
    def rows_a_day(self) -> float:
        """The rows in 24 hours, or 0 if the rows have no dates."""
        step = self.sample_time
        return 86400 / step if step and all(r.index.dtype.kind == "M" for r in self.runs) else 0

    def title(self, name: str) -> str:
        """Write the name of a channel with its unit."""
        return with_unit(name, self.units.get(name))

    def amount(self, name: str, value: float) -> str:
        """Write a value of a channel with its unit."""
        return f"{brief(value)} {self.units.get(name, '')}".rstrip()

    def duration(self, steps: int) -> str:
        """Write a number of steps, and the time that they take if the log has a clock."""
        text = "1 step" if steps == 1 else f"{steps} steps"
        time, unit = steps * (self.sample_time or 0), self.time_unit
        for name, seconds in _SECONDS.items():
            if unit == "s" and time >= 2 * seconds:
                time, unit = time / seconds, name
        return f"{text} ({brief(time)} {unit})" if time and unit else text


def by_step(columns: list[tuple[str, Any]], steps: int) -> pd.DataFrame:
    """Return a table of these named columns. A user's name may equal one of ours, so both stay."""
    index = pd.RangeIndex(steps, name="step")
    series = [pd.Series(values, index, name=name) for name, values in columns]
    return pd.concat(series, axis=1)


def _changes(values: pd.Series, spread: float) -> int:
    """Count how often the values leave a band around the one at which they last left it."""
    count, last = -1, np.inf
    for value in values.dropna().tolist():
        if abs(value - last) > _MOVE * spread:
            count, last = count + 1, value
    return max(count, 0)
