"""What the user wants of the plant: set points, limits and a forecast."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ... import checks
from ...checks import Array
from ...control.limits import require_order
from ...errors import DataError
from ...logs import select
from ...predict.leads import by_lead
from .case import Case

LIMITS = ("u_min", "u_max", "du_max", "y_min", "y_max")


class Goal:
    """The arguments of `judge` that describe the task, checked before any work begins.

    Attributes
    ----------
    given : dict
        Each reference, limit and the forecast as (steps, channels), with NaN where none was given.
    forecast
        As the user gave it, with its clock.
    constant : bool
        Whether nothing changes from step to step, so that the goal suits any horizon.
    limited, banded : ndarray of bool, shape (p,)
        The outputs that have a limit, and those that have a band and no set point.
    """

    def __init__(self, case: Case, arguments: dict[str, Any], effort: float, risk: float) -> None:
        self.effort = checks.number("effort", effort, ends="[)")
        self.risk = checks.number("risk", risk, 0, 0.5, "(]")
        self.forecast = arguments["forecast"]
        self.given = given = {name: _schedule(case, name, x) for name, x in arguments.items()}
        for signal in "uy":
            require_order(signal, given[f"{signal}_min"], given[f"{signal}_max"])
        different_rows = [len(np.unique(np.nan_to_num(x), axis=0)) for x in given.values()]
        self.constant = max(different_rows) == 1
        ends = np.vstack([given["y_min"], given["y_max"]])
        self.limited: Any = np.isfinite(ends).any(axis=0)
        no_set_point = np.isnan(given["y_ref"]).all(axis=0)
        has_band = ~np.isnan(ends).all(axis=0)
        self.banded: Any = no_set_point & has_band & self.limited.any()

    def values(self, case: Case) -> dict[str, Array]:
        """Fill in what the user left out, but for the forecast and for a band's set point."""
        u = case.table[case.inputs]
        y = case.table[case.outputs]
        given = {name: checks.held(table, case.t_f) for name, table in self.given.items()}
        defaults = {"y_ref": y.median().mask(self.banded), "u_ref": u.mean(), "du_max": np.inf}
        # A limit that was given outranks one that is taken from the log.
        defaults["u_min"] = np.fmin(u.min().to_numpy(), given["u_max"])
        defaults["u_max"] = np.fmax(u.max().to_numpy(), given["u_min"])
        defaults |= {"y_min": -np.inf, "y_max": np.inf, "forecast": np.nan}
        return {key: np.where(np.isnan(x), defaults[key], x) for key, x in given.items()}

    def require_complete(self, case: Case) -> None:
        """Refuse a goal that leaves a loop to guess. A log shows no actuator's range."""
        missing = []
        for name in ("u_min", "u_max", "y_ref"):
            lacks = np.isnan(self.given[name]).any(axis=0)
            what = name
            if name == "y_ref":
                lacks &= ~self.banded
                what = "y_ref, or a band of y_min and y_max,"
            if channels := ", ".join(np.array(case.channels(name))[lacks]):
                missing.append(f"{what} for {channels}")
        if missing:
            advice = "Give them to the verdict. An infinite limit is an answer too"
            raise DataError(f"a loop needs {'; '.join(missing)}. A log cannot tell these. {advice}")


def _schedule(case: Case, name: str, value: Any) -> Array:
    """Return an argument as (t_f, channels), with NaN where it says nothing."""
    channels = case.channels(name)
    if value is None:
        return np.full((case.t_f, len(channels)), np.nan)
    if not channels:
        raise DataError("forecast was given, but no disturbances")
    if isinstance(value, Mapping):  # names are matched as loosely as those of the columns
        value = {select(case.runs[0][channels], [key]).columns[0]: value[key] for key in value}
    if name == "forecast":
        value = by_lead(name, value, case.t_f, channels, case.sample_time)
    values = checks.schedule(name, value, case.t_f, channels, np.nan, sample_time=case.sample_time)
    return values.reshape(case.t_f, -1)
