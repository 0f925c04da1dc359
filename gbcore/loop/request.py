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
from .standing import SetPoint


@dataclass(slots=True)
class Request:
    """What a step is told, and what it has to say."""

    first: bool  # whether it is the loop's first step
    y: Array
    set_point: SetPoint
    bounds: Bounds
    notes: list[str]  # the parts of the status, to which each stage adds
    raw: list[float]  # (v, y) for the record; a missing y is NaN, and a missing v its stand-in
    u_ref: Array | float = 0.0  # these three are stacked over the horizon
    price: Array | None = None
    v_f: Array | None = None
    v: Array | None = None
    applied: Array | None = None
    manual: Array | None = None


def measurement(name: str, value: Any, channels: tuple[str, ...]) -> Array:
    """Return one sample, which may hold NaN but no infinity."""
    sample = np.array([value]) if isinstance(value, float) else value
    if type(sample) is not np.ndarray or sample.shape != (len(channels),) or sample.dtype != float:
        sample = checks.signal(name, value, 1, channels)
    values = sample.tolist()
    if inf in values or -inf in values:
        raise DataError(f"{name} must not be infinite; mark a missing value as NaN")
    return sample


def one_input(name: str, value: Any, layout: Layout) -> Array:
    """Return the inputs of one step."""
    return checks.finite(name, checks.signal(name, value, 1, layout.inputs))


def preview(name: str, value: Any, layout: Layout, channels: tuple[str, ...]) -> Array:
    """Return values for these channels, stacked over the horizon."""
    return checks.schedule(name, value, layout.t_f, channels, None, True, layout.sample_time)


def disturbance(v: Any, v_f: Any, layout: Layout) -> tuple[Array | None, Array | None]:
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
