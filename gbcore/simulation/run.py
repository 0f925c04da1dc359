"""The simulation loop."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import checks
from ..checks.memory import require_room
from ..errors import DataError, InfeasibleError, SolverError
from ..loop import Loop
from ..loop.request import NOT_GIVEN
from ..plants.linear import is_plain_linear, respond
from ..predict.forecast_tables import for_simulation
from ..predict.predictor import Predictor
from . import arguments, drivers
from .plant import as_plant, channel_names, count_outputs
from .record import Simulation

LOOP_SIZE = 10_000  # numbers in each run's copy of a loop, at least: its record and its solver


def simulate(
    plant: Any,
    control: Any,
    steps: int | None = None,
    *,
    runs: int | None = None,
    seed: Any = 0,
    x0: ArrayLike | None = None,
    v: ArrayLike | None = None,
    forecasts: ArrayLike | None = None,
    y_ref: ArrayLike = NOT_GIVEN,
    u_ref: ArrayLike = 0.0,
    u_ini: ArrayLike | None = None,
    y_ini: ArrayLike | None = None,
    v_ini: ArrayLike | None = None,
) -> Simulation:
    """Run a plant under an input sequence, a plan, a controller, a loop or a function.

    The input at step t is chosen from measurements up to t - 1, and by a `Loop` up to t.
    The noise depends only on `seed` and `runs`, so different controllers meet the same noise.
    `x0`, `v`, `forecasts`, the past window and an input sequence may each have a leading axis with
    one entry per run.

    Parameters
    ----------
    plant : Plant, or a system of python-control or SciPy
        A :class:`gbcore.simulation.Plant`. A discrete-time ``StateSpace``, transfer function or
        ``control.nlsys`` is run without noise.
    control
        One of

        - an input sequence, (steps, m);
        - a plan, executed as a policy through ``plan.control``;
        - a controller (it has ``.predictor`` and ``.plan``), solved afresh at every step. A
          schedule of its limits or price that is longer than the horizon moves with time;
        - a `Loop`, which brings its own past window and keeps the record of the run. With `runs`,
          copies of it run, and it stays as it was;
        - a function ``control(t, u_past, y_past)`` that returns an input, (m,), or a plan,
          whose first input is applied. It gets one realisation's record up to t - 1, the past
          window included, and is called for each realisation in turn at each step.
    steps : int, optional
        Number of steps. An input sequence and a plan default to their length.
    runs : int, optional
        Number of realisations. Without it there is one, and the result has no axis for them,
        unless an input sequence of shape (runs, steps, m) says otherwise.
    seed : int or numpy.random.Generator
        Seeds the plant's noise.
    x0 : array_like, optional
        Initial state, (n,). Zero by default.
    v : array_like, optional
        Disturbances, (at least steps, n_v). A plant that has them needs them.
    forecasts : array_like, optional
        What a controller is told, (at least steps, at least t_f, n_v): ``[t, j]`` is known at
        t, for time t + j. By default it sees the true `v`, whose last row is held. A table goes
        by the leads of its columns, and an archive by its times, as in `fit`.
    y_ref, u_ref : array_like
        A controller's references: a number, one per channel, or (time, channel) from step 0
        on. The controller sees them a horizon ahead, and the last row is held. Without
        `y_ref`, a loop keeps its own set point.
    u_ini, y_ini, v_ini : array_like, optional
        The record before step 0, of which a controller reads the last `t_ini` rows. Without it
        and without `x0` the plant has been at rest, and the record is zero.

    Returns
    -------
    Simulation

    Raises
    ------
    DataError
        If an argument does not fit the plant, or the simulation leaves the finite numbers.
    InfeasibleError
        If a controller finds no plan. The message names the step.
    """
    plant = as_plant(plant)
    n, m, n_v = plant.n, plant.m, getattr(plant, "n_v", 0)
    inputs, disturbances = channel_names(plant, "u", m), channel_names(plant, "v", n_v)
    predictor = control.predictor if hasattr(control, "plan") else None
    is_plan = _is_plan(control)
    is_sequence = not (predictor is not None or is_plan or callable(control))
    fitted = getattr(control, "predictor", None)  # a plan has one too
    fitted = fitted if isinstance(fitted, Predictor) else None
    sample_time = getattr(fitted, "sample_time", None)
    if forecasts is not None and isinstance(predictor, Predictor):
        names = arguments.shared_names("disturbance", disturbances, predictor.disturbance_names)
        length = checks.integer("steps", steps, 1)
        _require_room(plant, 1, length, 1, control)
        forecasts = for_simulation(forecasts, predictor.law.layout, v, names, length)
    timed = {"control": control, "v": v, "forecasts": forecasts, "y_ref": y_ref, "u_ref": u_ref}
    arguments.in_step(timed, y_ini, sample_time)
    if fitted is not None:
        inputs = arguments.shared_names("input", inputs, fitted.input_names)
        disturbances = arguments.shared_names("disturbance", disturbances, fitted.disturbance_names)
    if is_sequence:
        control = checks.numbers("control", control, inputs)
        if runs is None and control.ndim == 3:
            runs = len(control)
    count = 1 if runs is None else checks.integer("runs", runs, 1)
    require_room(count * (n + m + n_v + 1), runs=count)

    if is_sequence or is_plan:
        sequence = arguments.signal("control", control.u if is_plan else control, count, inputs)
        steps = checks.integer("steps", sequence.shape[1] if steps is None else steps, 1)
        if steps > sequence.shape[1]:
            raise DataError(f"steps is {steps}, but control covers only {sequence.shape[1]}")
    steps = checks.integer("steps", steps, 1)
    _require_room(plant, count, steps, 1, control)
    if (v is None) != (n_v == 0):
        raise DataError(
            f"the plant has {n_v} disturbance(s), so v must {'' if n_v else 'not '}be given"
        )
    v = arguments.signal("v", np.zeros((steps, 0)) if v is None else v, count, disturbances, steps)
    start = checks.numbers("x0", np.zeros(n) if x0 is None else x0)
    if np.atleast_1d(start).shape not in ((n,), (count, n)):
        raise DataError(f"x0 must have shape ({n},) or ({count}, {n}); got {start.shape}")
    x = np.empty((count, steps + 1, n))
    x[:, 0] = start

    p = count_outputs(plant, x[:, 0], v[:, 0])
    outputs = channel_names(plant, "y", p)
    if fitted is not None:
        outputs = arguments.shared_names("output", outputs, fitted.output_names)
    if is_plan and control.y.shape[1] != p:
        raise DataError(f"the plan has {control.y.shape[1]} output(s), but the plant has {p}")

    past = {"u_ini": (u_ini, inputs), "y_ini": (y_ini, outputs)}
    if predictor is not None:
        if (predictor.m, predictor.p) != (m, p) or predictor.n_v not in (0, n_v):
            raise DataError(
                f"the controller has {predictor.m} input(s), {predictor.p} output(s) and "
                f"{predictor.n_v} disturbance(s), but the plant has {m}, {p} and {n_v}"
            )
        if predictor.n_v:
            past["v_ini"] = (v_ini, disturbances)
    if isinstance(control, Loop):
        past = drivers.past_of(control, past)
    t_ini = 0 if predictor is None else predictor.t_ini
    before = arguments.past(past, count, t_ini, x0 is None, sample_time)
    lead = before[0].shape[1]
    _require_room(plant, count, steps, p, control, lead)
    u = np.concatenate([before[0], np.empty((count, steps, m))], axis=1)
    y = np.concatenate([before[1], np.empty((count, steps, p))], axis=1)
    violation = np.full((count, steps), float(np.max(control.violation)) if is_plan else 0.0)
    solver = np.full((count, steps), getattr(control, "solver", "") if is_plan else "", object)
    decide: drivers.Decide
    looping = None
    if predictor is not None:
        if isinstance(control, Loop) and y_ref is NOT_GIVEN:
            y_ref = control.y_ref
        preview = drivers.previewing(
            predictor, (inputs, outputs), steps, v, forecasts, y_ref, u_ref
        )
        if isinstance(control, Loop):
            decide = looping = drivers.Looping(control, preview, v, runs, y_ini is not None)
        else:
            decide = drivers.receding(control, preview, v, before[2:])
    else:

        def decide(run: int, t: int, u_past: NDArray, y_past: NDArray) -> Any:
            u_past.flags.writeable = y_past.flags.writeable = False
            return control(t, u_past, y_past)

    rng = checks.generator(seed)
    if at_once := is_sequence and is_plain_linear(plant):
        u[:, lead:] = sequence[:, :steps]
        respond(plant, x, u[:, lead:], v, y[:, lead:], rng)
    for t in range(0 if at_once else steps):
        now = lead + t
        if is_sequence:
            u[:, now] = sequence[:, t]
        elif is_plan:
            u[:, now] = control.control(y[:, lead:now])
        else:
            if looping is not None:
                looping.sense(plant, t, x[:, t], u[:, :now], y[:, :now], rng)
            for run in range(count):
                try:
                    choice = decide(run, t, u[run, :now], y[run, :now])
                except (InfeasibleError, SolverError) as error:
                    where = f"at step {t}" + ("" if runs is None else f" of realisation {run}")
                    raise type(error)(f"{where}: {error}") from error
                u[run, now], violation[run, t], solver[run, t] = _applied(choice, t, m)
        x[:, t + 1], y[:, now] = plant.step(t, x[:, t].copy(), u[:, now].copy(), v[:, t], rng)
        if not is_sequence and not np.isfinite(y[:, now]).all():
            break  # before a controller takes the blame; the step is named below

    u, y = u[:, lead:], y[:, lead:]
    finite = np.isfinite(x[:, 1:]).all(axis=(0, 2)) & np.isfinite(y).all(axis=(0, 2))
    if not finite.all():
        raise DataError(f"the plant returned NaN or infinity at step {finite.argmin()}")
    keep = 0 if runs is None else slice(None)
    v = v[keep, :steps].copy()
    return Simulation(u[keep], y[keep], v, x[keep], violation[keep], plant, solver[keep])


def _require_room(plant: Any, runs: int, steps: int, p: int, control: Any, lead: int = 0) -> None:
    """Refuse a record that cannot be held. Inputs and outputs exist twice while it is set up."""
    signals = plant.n + getattr(plant, "n_v", 0) + 2 * (plant.m + p + 1)
    copies = LOOP_SIZE if isinstance(control, Loop) else 0
    require_room(runs * ((lead + steps + 1) * signals + copies), steps=steps, runs=runs)


def _is_plan(candidate: Any) -> bool:
    return callable(getattr(candidate, "control", None))


def _applied(choice: Any, t: int, m: int) -> tuple[NDArray, float, str]:
    """Return the input to apply, the planned violation and the solver, of a plan or an input."""
    value, violation = choice, 0.0
    if hasattr(choice, "u") and np.ndim(choice.u) == 2:
        value, violation = choice.u[0], float(np.max(getattr(choice, "violation", 0.0)))
    value = checks.numbers(f"the input that control returned at step {t}", value)
    if value.size != m:
        raise DataError(f"control must return {m} input(s); got shape {value.shape} at step {t}")
    return value.ravel(), violation, getattr(choice, "solver", "")
