"""The arguments with which a loop is made, checked."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..checks import Array
from ..control.controller import Controller
from ..errors import DataError, DataWarning
from ..predict.law import Law
from ..predict.windows import Layout
from .correction import LoopLayout


class Options(NamedTuple):
    """The arguments of `Loop` from ``offset_free`` on. Their names are keys in a saved file."""

    offset_free: bool
    forgetting: float | None
    gain: float
    stages: int
    slide: bool
    outage: int
    memory: int
    feedthrough: bool
    doubt: bool
    sensor_range: Array  # (2, n_v + p), the lowest and highest reading of each sensor
    u_safe: Array | None


def require_controller(value: object) -> Controller:
    """Refuse what is not a controller that a loop can run."""
    if not isinstance(value, Controller):
        raise DataError(f"controller must be one such as gb.SPC, got {type(value).__name__}")
    if getattr(value.plan, "__func__", None) is not Controller.plan:
        raise DataError(
            f"{type(value).__name__} overrides plan, but a Loop never calls plan: it solves the "
            "controller's problem itself. Override formulate to change that problem"
        )
    return value


def checked(controller: Controller, given: Mapping[str, Any]) -> Options:
    """Return the options, and warn of a controller that will not act as its user expects."""
    law = controller.predictor.law
    forgetting = given["forgetting"]
    outage = given["outage"]
    u_safe = given["u_safe"]
    if u_safe is not None:
        u_safe = checks.finite("u_safe", checks.schedule("u_safe", u_safe, 1, law.layout.inputs))
    options = Options(
        checks.flag("offset_free", given["offset_free"]),
        None if forgetting is None else checks.number("forgetting", forgetting, 0, 1, "(]"),
        checks.number("gain", given["gain"], 0, 1, "(]"),
        checks.integer("stages", given["stages"], 1, 2),
        checks.flag("slide", given["slide"]),
        checks.integer("outage", law.layout.t_f if outage is None else outage, 1),
        checks.integer("memory", given["memory"], 1),
        _timing(law, given["feedthrough"]),
        checks.flag("doubt", given["doubt"]),
        _sensor_range(law.layout, given["sensor_range"]),
        u_safe,
    )
    if controller.planner.raw_windows and forgetting is not None:
        raise DataError('forgetting cannot go with regularizer="l1", whose windows are fixed')
    if controller.planner.raw_windows and options.offset_free:
        message = 'regularizer="l1" pulls the plan towards zero, so the loop keeps an offset'
        warnings.warn(message, DataWarning, stacklevel=3)
    return options


def past_window(controller: Controller, u_ini: Any, y_ini: Any, v_ini: Any, biased: bool) -> Array:
    """Return the known signals of a loop before its first step."""
    posed = controller.planner.posed
    law = controller.predictor.law
    fitted = law.layout
    theta = np.zeros(posed.slots.price.stop)
    u_ini = _last_rows("u_ini", u_ini, fitted.t_ini, fitted.inputs)
    y_ini = _last_rows("y_ini", y_ini, fitted.t_ini, fitted.outputs)
    no_forecast = None
    if fitted.disturbances:
        v_ini = _last_rows("v_ini", v_ini, fitted.t_ini, fitted.disturbances)
        no_forecast = np.zeros((fitted.t_f, len(fitted.disturbances)))
    fitted.fill(theta, u_ini, y_ini, v_ini, no_forecast)
    posed.require_usable(theta)
    layout = LoopLayout.of(fitted)
    w = theta[: fitted.known]
    known = np.pad(w, (0, layout.known - len(w)))
    if layout.t_ini:
        known[layout.parts["sample"]] = np.hstack(layout.past(known))[-1]
    if biased:  # the bias begins at what the window shows of a constant that drifts
        drift = law.M - law.held.M
        known[layout.parts["bias"]] = drift[: len(layout.outputs), : len(w)] @ w
    return known


def _last_rows(name: str, value: Any, t_ini: int, channels: tuple[str, ...]) -> Any:
    """Repeat one sample, or cut a longer history, to ``t_ini`` rows. Leave the rest as it is."""
    array = checks.real(name, value, channels)
    width = len(channels)
    if array.shape in ((), (width,), (1, width)) and array.size != t_ini * width:
        return np.broadcast_to(array, (t_ini, width)).copy()
    is_history = array.shape[1:] == (width,) or (array.ndim == 1 and width == 1)
    if not is_history or len(array) <= t_ini:
        return value
    rows = value.iloc if hasattr(value, "iloc") else array  # a table keeps its clock for a check
    return rows[len(array) - t_ini :]


def _sensor_range(layout: Layout, value: Any) -> Array:
    """Return the lowest and the highest reading of each disturbance and output."""
    names = [*layout.disturbances, *layout.outputs]
    ranges = np.tile([[-np.inf], [np.inf]], len(names))
    pairs = {} if value is None else {layout.outputs: value}
    if isinstance(value, Mapping):
        pairs = {(name,): pair for name, pair in value.items()}
    for channels, pair in pairs.items():
        if channels[0] not in names:
            raise DataError(f"sensor_range names {channels[0]!r}, but the sensors are {names}")
        pair = pair.tolist() if isinstance(pair, np.ndarray) else pair
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise DataError("sensor_range must hold pairs (lowest, highest)")
        places = [names.index(name) for name in channels]
        for row, end in zip(ranges, pair, strict=True):
            if end is not None:
                row[places] = checks.schedule("sensor_range", end, 1, channels, row[places[0]])
    if not (ranges[0] < ranges[1]).all():
        raise DataError(f"sensor_range must hold pairs (lowest, highest), got {ranges.T.tolist()}")
    return ranges


def _timing(law: Law, feedthrough: bool | None) -> bool:
    """Return whether `Loop.step` takes the output of the last input."""
    if feedthrough is not None:
        if not checks.flag("feedthrough", feedthrough) and law.feedthrough:
            raise DataError("feedthrough=False cannot go with a fit that has feedthrough=True")
        return bool(feedthrough)
    if law.acts_at_once and law.feedthrough is None:
        warnings.warn(
            "the least-squares fit shows an effect within one sample, so step takes y as the "
            "output of the last input. Pass feedthrough=True or False to settle it",
            DataWarning,
            stacklevel=4,
        )
    return law.acts_at_once
