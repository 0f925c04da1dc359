"""The arguments of one step of a loop, checked and put in the order of the predictor's channels."""

from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..control.posing.bounds import Bounds
from ..errors import DataError
from ..predict.leads import by_lead
from ..predict.windows import Layout


@dataclass(slots=True)
class Request:
    """What a step is told, and what its stages hand on."""

    first: bool  # whether it is the loop's first step
    y: Array
    bounds: Bounds
    u_ref: Array | float  # this, the price and the forecast are stacked over the horizon
    price: Array
    notes: list[str]  # the parts of the status, to which each stage adds
    raw: list[float]  # (v, y) for the record; a missing y is NaN, and a missing v its stand-in
    v: Array | None = None
    v_f: Array | None = None
    applied: Array | None = None
    manual: Array | None = None
    is_priced: bool = False  # whether the price is the step's own
    is_limited: bool = False  # whether the limits have moved the steady state to aim at
    at_rest: Array | None = None  # the signals to act on, while a reading contradicts the past

    def add(self, layout: Layout, price: Any, v: Any, v_f: Any, applied: Any, manual: Any) -> None:
        """Check and take in the keywords of `Loop.step`."""
        u = layout.inputs
        if price is not None:
            self.price = preview("price", price, layout, u)
            self.is_priced = True
        if v is not None or v_f is not None or layout.disturbances:
            self.v, self.v_f = _disturbance(v, v_f, layout)
        if applied is not None:
            self.applied = checks.finite("applied", checks.signal("applied", applied, 1, u))
        if manual is not None:
            self.manual = checks.finite("manual", checks.signal("manual", manual, 1, u))


def measurement(name: str, value: Any, channels: tuple[str, ...]) -> Array:
    """Return one sample, which may hold NaN but no infinity."""
    sample = np.array([value]) if isinstance(value, float) else value
    if type(sample) is not np.ndarray or sample.shape != (len(channels),) or sample.dtype != float:
        sample = checks.signal(name, value, 1, channels)
    values = sample.tolist()
    if inf in values or -inf in values:
        raise DataError(f"{name} must not be infinite; mark a missing value as NaN")
    return sample


def preview(name: str, value: Any, layout: Layout, channels: tuple[str, ...]) -> Array:
    """Return values for these channels, stacked over the horizon."""
    return checks.schedule(name, value, layout.t_f, channels, None, True, layout.sample_time)


def _disturbance(v: Any, v_f: Any, layout: Layout) -> tuple[Array | None, Array | None]:
    """Return the disturbance and its stacked forecast.

    Beside a measured ``v``, a forecast that goes by lead may lack lead 0. That is then NaN.
    """
    names = layout.disturbances
    if not names:
        raise DataError("v or v_f was given, but the predictor was fitted without v")
    if v is None and v_f is None:
        raise DataError("v or v_f is needed: the predictor was fitted with disturbances")

    def stacked(now: float) -> Array:
        lead_0 = None if v is None else np.full(len(names), now)
        value = by_lead("v_f", v_f, layout.t_f, names, layout.sample_time, lead_0, hold=True)
        return preview("v_f", value, layout, names)

    forecast = None if v_f is None else stacked(np.nan)
    if forecast is not None and not np.isfinite(forecast).all():
        checks.finite("v_f", stacked(0.0))  # any other NaN is the caller's
    return None if v is None else measurement("v", v, names), forecast
