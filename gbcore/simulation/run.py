"""The simulation loop."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..display import with_progress
from ..errors import DataError, InfeasibleError, SolverError
from ..loop import Loop
from ..plants.linear import is_plain_linear, respond
from ..predict.forecast_tables import for_simulation
from .arguments import past, reference, require_in_step, require_window, signal
from .drivers import as_function, first_input
from .plant import as_plant, count_outputs, read_sensors, shared_names
from .record import Simulation

LOOP_SIZE = 10_000  # numbers in each run's copy of a loop, at least: its record and its solver
_LONG = 5000  # steps in all runs, from which a controller can take seconds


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
    y_ref: ArrayLike | None = None,
    u_ref: ArrayLike = 0.0,
    u_ini: ArrayLike | None = None,
    y_ini: ArrayLike | None = None,
    v_ini: ArrayLike | None = None,
    preview: int | None = None,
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
        by the leads of its columns, and an archive by its times, as in `fit`. A controller that
        was fitted without `v` is told nothing.
    y_ref, u_ref : array_like
        A controller's references: a number, one per channel, or (time, channel) from step 0
        on. The controller sees them a horizon ahead, and the last row is held. Without
        `y_ref`, a controller aims at zero and a loop keeps its own set point.
    u_ini, y_ini, v_ini : array_like, optional
        The record before step 0, of which a controller reads the last `t_ini` rows. Without it
        and without `x0` the plant has been at rest, and the record is zero.
    preview : int, optional
        The number of steps for which these references are known, this one included. For the rest
        of the horizon, the last known row is held. By default the whole horizon is known.

    Returns
    -------
    Simulation

    Raises
    ------
    DataError
        If an argument does not fit the plant, the record cannot fit in memory, or the simulation
        leaves the finite numbers.
    InfeasibleError
        If a controller finds no plan. The message names the step.
    """
    plant = as_plant(plant)
    rng = checks.generator(seed)
    fitted: Any = getattr(control, "predictor", None)  # a plan has one too
    predictor = fitted if hasattr(control, "plan") else None
    t_ini = predictor.t_ini if predictor else 0
    dt = getattr(fitted, "sample_time", None)
    is_loop = isinstance(control, Loop)
    is_plan = callable(getattr(control, "control", None))
    is_sequence = not (predictor or is_plan or callable(control))
    inputs = shared_names(plant, "u", plant.m, fitted)
    measured = shared_names(plant, "v", getattr(plant, "n_v", 0), predictor)
    told = predictor.n_v if predictor else 0  # all of the disturbances, or none

    # The numbers of runs and steps, and the signals from step 0 on.
    if is_sequence:
        sequence = checks.real("control", control, inputs)
        if runs is None and sequence.ndim == 3:
            runs = len(sequence)
        if steps is None:
            steps = np.atleast_1d(sequence).shape[1 if sequence.ndim == 3 else 0]
    if is_plan and steps is None:
        steps = len(control.u)
    steps = checks.integer("steps", steps, 1)
    count = 1 if runs is None else checks.integer("runs", runs, 1)
    size = 3 * steps * (plant.n + plant.m + 1) + is_loop * LOOP_SIZE
    checks.require_room(count * size, steps=steps, runs=count)
    if forecasts is not None and hasattr(predictor, "law"):
        forecasts = for_simulation(forecasts, fitted.law.layout, v, measured, steps)
    before = {"u_ini": u_ini, "v_ini": v_ini, "y_ini": y_ini}
    ahead = {"control": control, "v": v, "forecasts": forecasts, "y_ref": y_ref, "u_ref": u_ref}
    require_in_step(before, ahead, t_ini, dt)
    if v is None and measured:
        raise DataError(f"v must hold the plant's disturbances, {measured}")
    v = signal("v", np.zeros((steps, 0)) if v is None else v, count, measured, steps)

    # The record, with time as its first axis. It begins with the samples before step 0.
    x = np.zeros((steps + 1, count, plant.n))
    if x0 is not None:
        x[0] = signal("x0", checks.real("x0", x0), count, [""] * plant.n)
    outputs = shared_names(plant, "y", count_outputs(plant, x[0], v[0]), fitted)
    if is_loop:
        for name, window in zip(before, control.window(), strict=True):
            before[name] = window if before[name] is None else before[name]
    channels = {"u_ini": inputs, "y_ini": outputs} | ({"v_ini": measured} if told else {})
    u, y, *v_before = past(before, channels, count, t_ini, at_rest=x0 is None)
    if is_loop and not control.steps:
        require_window(control, np.concatenate([u, *v_before, y], axis=-1))
    lead = len(u)
    u = np.vstack([u, np.zeros((steps, count, plant.m))])
    y = np.vstack([y, np.full((steps, count, len(outputs)), np.nan)])
    violation: Any = np.zeros((steps, count))
    solver = np.full((steps, count), "", object)

    # The function that chooses the inputs of each run, unless all runs advance at once.
    functions = [] if is_sequence or is_plan else [control] * count
    if predictor:
        t_f = predictor.t_f
        known = t_f if preview is None else checks.integer("preview", preview, 1)
        leads = np.minimum(range(t_f), known - 1)
        references = {"u_ref": reference("u_ref", u_ref, inputs, dt)}
        if y_ref is not None or not is_loop:
            references["y_ref"] = reference("y_ref", 0.0 if y_ref is None else y_ref, outputs, dt)
        if forecasts is not None:
            if not told:
                raise DataError("forecasts were given, but the predictor was fitted without v")
            forecasts = signal("forecasts", forecasts, count, measured, steps, t_f)
        v_told = np.vstack([*v_before, v[..., :told]])
        for run in range(count):
            driver = control.copy() if is_loop and runs else control
            forecast = None if forecasts is None else forecasts[:, :, run]
            functions[run] = as_function(driver, references, leads, v_told[:, run], forecast)

    if is_sequence:
        u[lead:] = signal("control", sequence, count, inputs, steps)[:steps]
    at_once = is_sequence and is_plain_linear(plant)
    if at_once:
        y[lead:] = respond(plant, x, u[lead:], v[:steps], rng)
    for t in [] if at_once else with_progress(range(steps), "simulating", steps * count > _LONG):
        now = lead + t
        if is_plan:
            u[now] = control.control(y[lead:now].swapaxes(0, 1))
            violation[t] = np.max(control.violation)
            solver[t] = getattr(control, "solver", "")
        # A loop's reading stands in this step's row, until the plant gives the output. With
        # feedthrough it is the output before, which a loop that has made steps does not hold.
        if is_loop and not control.feedthrough:
            y[now] = read_sensors(plant, t, x[t], u[now - 1], v[t], rng)
        elif is_loop and (t or y_ini is not None or not control.steps):
            y[now] = y[now - 1]
        for run, function in enumerate(functions):
            u_past, y_past = u[:now, run], y[: now + is_loop, run]
            u_past.flags.writeable = y_past.flags.writeable = False
            try:
                choice = function(t, u_past, y_past)
            except (InfeasibleError, SolverError) as error:
                raise type(error)(f"at step {t} of run {run}: {error}") from error
            u[now, run] = first_input(choice, t, plant.m)
            if hasattr(choice, "violation"):
                violation[t, run] = np.asarray(choice.violation).max()
                solver[t, run] = getattr(choice, "solver", "")
        x[t + 1], y[now] = plant.step(t, x[t].copy(), u[now].copy(), v[t], rng)
        if not np.isfinite(y[now]).all():
            break  # before a controller takes the blame; the step is named below

    finite = np.isfinite(x[1:]).all(axis=(1, 2)) & np.isfinite(y[lead:]).all(axis=(1, 2))
    if not finite.all():
        raise DataError(f"the plant returned NaN or infinity at step {finite.argmin()}")
    record = u[lead:], y[lead:], v[:steps].copy(), x, violation, solver
    u, y, v, x, violation, solver = (a.swapaxes(0, 1) if runs else a[:, 0] for a in record)
    return Simulation(u, y, v, x, violation, plant, solver)
