"""Turn a controller or a loop into a function of the past, and read what a function returns."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array, Index
from ..errors import DataError
from ..loop import Loop


def as_function(
    control: Any, references: dict, leads: Index, v: Array, forecasts: Array | None
) -> Callable:
    """Return a controller or a loop as the function ``(t, u_past, y_past)`` of one run.

    Parameters
    ----------
    control : Controller or Loop
        A loop takes the last row of ``y_past`` as its reading.
    references : dict
        At step t it sees the rows ``t + leads`` of each, with the last row held.
    leads : ndarray, shape (t_f,)
    v : ndarray, shape (time, n_v)
        The disturbances, from the first row of the record on. With no channel, it is told none.
    forecasts : ndarray, shape (steps, at least t_f, n_v), or None
        Without them it is told the true `v`.
    """
    t_f = len(leads)

    def decide(t: int, u_past: Array, y_past: Array) -> Any:
        now = len(u_past)
        known = {name: rows.take(t + leads, 0, mode="clip") for name, rows in references.items()}
        if v.size:
            known["v_f"] = checks.held(v, t_f, now) if forecasts is None else forecasts[t, :t_f]
        if isinstance(control, Loop):
            u = control.step(y_past[-1].copy(), v=v[now] if v.size else None, **known)
            return control.plan or u
        window = slice(now - control.predictor.t_ini, now)
        if v.size:
            known["v_ini"] = v[window]
        if hasattr(control, "scheduled"):
            known |= control.scheduled(t)
        return control.plan(u_past[window], y_past[window], **known)

    return decide


def first_input(choice: Any, t: int, m: int) -> Array:
    """Return the input to apply at step `t`, (m,), of a plan or an input."""
    is_plan = hasattr(choice, "u") and np.ndim(choice.u) == 2
    u = checks.numbers(f"the input returned at step {t}", choice.u[0] if is_plan else choice)
    if u.size != m:
        raise DataError(f"control must return {m} input(s); got shape {u.shape} at step {t}")
    return u.ravel()
