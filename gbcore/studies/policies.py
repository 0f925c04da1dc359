"""A controller, a loop or a function, as the one call that a closed-loop study makes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..control import Controller, Limits
from ..errors import DataError
from ..loop import Loop
from .experiment import OperatingPoint

Policy = Callable[[Array, Array, Array], Any]  # (u_past, y_past, y_ref) to the next input


def is_controller(control: Any) -> bool:
    """Tell whether something plans as a controller does."""
    return hasattr(control, "predictor") and callable(getattr(control, "plan", None))


def require_channels(predictor: Any, point: OperatingPoint) -> None:
    """Refuse a predictor that was made for other channels than the plant's."""
    m, p = len(point.inputs), len(point.outputs)
    if (predictor.m, predictor.p, predictor.n_v) != (m, p, 0):
        raise DataError(
            f"the predictor has {predictor.m} input(s), {predictor.p} output(s) and "
            f"{predictor.n_v} disturbance(s), but the study's log has {m}, {p} and 0"
        )


def receding(controller: Any, point: OperatingPoint, start: int) -> Policy:
    """Return the policy that plans afresh at each step. Schedules begin at the step `start`."""
    t_ini, t_f = controller.predictor.t_ini, controller.predictor.t_f
    u_ref, leads = np.tile(point.u0, (t_f, 1)), np.arange(t_f)
    scheduled: Any = getattr(controller, "scheduled", lambda step: {})

    def policy(u_past: Array, y_past: Array, y_ref: Array) -> Any:
        moved = scheduled(len(u_past) - start)
        if (missing := t_ini - len(u_past)) > 0:  # the plant was at rest before the run
            u_past = np.vstack([np.tile(point.u0, (missing, 1)), u_past])
            y_past = np.vstack([np.tile(point.y0, (missing, 1)), y_past])
        past, ahead = slice(len(u_past) - t_ini, None), y_ref.take(leads, axis=0, mode="clip")
        return controller.plan(u_past[past], y_past[past], ahead, u_ref, **moved)

    return policy


def first_input(choice: Any, inputs: Sequence[str]) -> Array:
    """Return the input, (m,), that a policy chose: as it is, or the first of a plan."""
    if np.ndim(getattr(choice, "u", 0.0)) == 2:
        choice = choice.u[0]
    u = checks.real("the input that control returned", choice, inputs).ravel()
    if u.size not in (1, len(inputs)):
        raise DataError(f"control must return {len(inputs)} input(s); got {u.size} values")
    return u


def output_box(limits: Limits, steps: int, outputs: Sequence[str]) -> Array:
    """Return the lower and upper limits on the outputs at each step, (2, steps, p)."""
    ends = []
    for name, none in (("y_min", -np.inf), ("y_max", np.inf)):
        value = none if getattr(limits, name) is None else getattr(limits, name)
        ends.append(checks.schedule(name, value, steps, outputs, missing=none, hold=True))
    return np.reshape(ends, (2, steps, len(outputs)))


def own_output_box(control: Any, start: int, steps: int, outputs: Sequence[str]) -> Array:
    """Return the `output_box` of a controller or a loop, in a run that it joins at `start`."""
    if isinstance(control, Loop):  # its schedules move from its own first step on
        limits, start = control.limits, start + control.steps
        return output_box(limits, start + steps, outputs)[:, start:]
    if not isinstance(control, Controller):
        return output_box(Limits(), 1, outputs)
    if "limits" in control.scheduled(0):
        return output_box(control.limits, steps, outputs)
    return output_box(control.limits, control.predictor.t_f, outputs)[:, :1]  # in every horizon
