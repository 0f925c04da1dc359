"""One simulator for open loop, feedback policies and closed loop, over many realisations."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import checks
from .errors import DataError, InfeasibleError, SolverError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Plant(Protocol):
    """What :func:`simulate` needs of a plant: `n` states, `m` inputs and a `step`.

    A plant with disturbances also has ``n_v``, their number. Displays and plots use
    ``input_names``, ``output_names``, ``disturbance_names``, ``units``, ``dt`` and ``time_unit``
    where it has them, as :class:`gbcore.plants.LinearPlant` does.
    """

    n: int
    m: int

    def step(
        self, t: int, x: NDArray, u: NDArray, v: NDArray, rng: np.random.Generator
    ) -> tuple[NDArray, NDArray]:
        """Return the state at ``t + 1``, (runs, n), and the output at `t`, (runs, p).

        `x`, `u` and `v` have one row for each realisation. Draw all noise from `rng`, and
        equally much whatever the input, so that controllers meet the same noise. Keep all
        memory in `x`: one call before the first step only checks the shapes.
        """


@dataclass(frozen=True, repr=False, eq=False)
class Simulation:
    """The record of :func:`simulate`. With `runs`, each array has that many in a leading axis.

    Attributes
    ----------
    u, y, v : ndarray
        Inputs (steps, m), measured outputs (steps, p) and disturbances (steps, n_v).
    x : ndarray
        States, (steps + 1, n). The last one is where a further simulation would start.
    violation : ndarray
        By how much the plan in force at each step gave way on its soft limits, (steps,).
    plant
        The plant that was simulated.
    """

    u: NDArray
    y: NDArray
    v: NDArray
    x: NDArray
    violation: NDArray
    plant: Any

    @property
    def time(self) -> NDArray:
        """The time of each step, (steps,), in the plant's unit."""
        return np.arange(self.u.shape[-2]) * float(getattr(self.plant, "dt", None) or 1.0)

    def cost(
        self, Q: ArrayLike = 1.0, R: ArrayLike = 0.0, y_ref: ArrayLike = 0.0, u_ref: ArrayLike = 0.0
    ) -> Any:
        """Return each realisation's sum over time of ‖y − y_ref‖²_Q + ‖u − u_ref‖²_R.

        A weight is a number, one per channel, or one step's matrix. References are as in
        :func:`simulate`. The result is a number, or (runs,).
        """
        total = 0.0
        for name, weight, error in (
            ("Q", Q, self.y - _reference("y_ref", y_ref, *self.y.shape[-2:])),
            ("R", R, self.u - _reference("u_ref", u_ref, *self.u.shape[-2:])),
        ):
            matrix, size = _numbers(name, weight), error.shape[-1]
            if matrix.shape not in ((), (size,), (size, size)):
                raise DataError(
                    f"{name} must be a number, ({size},) or ({size}, {size}); got {matrix.shape}"
                )
            weighted = error @ matrix if matrix.ndim == 2 else error * matrix
            total = total + (weighted * error).sum(axis=(-2, -1))
        return total

    def plot(self, y_ref: ArrayLike | None = None, limits: ArrayLike = ()) -> "Figure":
        """Draw each channel over time; of many realisations, the median and the 5–95 % band.

        `y_ref` and the constant levels in `limits` are drawn on the outputs.
        """
        from .plots.simulation import plot_simulation

        if y_ref is not None:
            y_ref = _reference("y_ref", y_ref, *self.y.shape[-2:])
        return plot_simulation(self, y_ref, _numbers("limits", limits).ravel())

    def _channels(self) -> list[tuple[str, str, NDArray]]:
        """List (letter, label, values) for outputs, inputs and disturbances."""
        channels = []
        for letter, kind in (("y", "output"), ("u", "input"), ("v", "disturbance")):
            signal, names = getattr(self, letter), getattr(self.plant, f"{kind}_names", None)
            for i in range(signal.shape[-1]):
                name = names[i] if names else f"{letter}{i}"
                unit = getattr(self.plant, "units", {}).get(name)
                channels.append((letter, f"{name} ({unit})" if unit else name, signal[..., i]))
        return channels

    def __repr__(self) -> str:
        runs = f", {len(self.u)} realisations" if self.u.ndim == 3 else ""
        channels = self._channels()
        width = max(len(label) for _, label, _ in channels)
        lines = [
            f"Simulation of {self.u.shape[-2]} steps{runs}",
            f"  {'':{width}} {'min':>10} {'mean':>10} {'max':>10}",
        ]
        for _, label, values in channels:
            numbers = np.array([values.min(), values.mean(), values.max()])
            numbers[np.abs(numbers) <= 1e-6 * np.abs(numbers).max()] = 0.0  # solver tolerance
            lines.append(f"  {label:{width}} " + " ".join(f"{x:10.4g}" for x in numbers))
        if self.violation.any():
            lines.append(
                f"  soft limits gave way in the plans of {np.count_nonzero(self.violation)} of "
                f"{self.violation.size} steps, by at most {self.violation.max():.3g}"
            )
        return "\n".join(lines)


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
    y_ref: ArrayLike = 0.0,
    u_ref: ArrayLike = 0.0,
    u_ini: ArrayLike | None = None,
    y_ini: ArrayLike | None = None,
    v_ini: ArrayLike | None = None,
) -> Simulation:
    """Run a plant under an input sequence, a plan, a controller or a function.

    The input at step t is chosen from measurements up to t - 1. The noise depends only on
    `seed` and `runs`, so different controllers meet the same noise. `x0`, `v`, `forecasts`, the
    past window and an input sequence may each have a leading axis with one entry per run.

    Parameters
    ----------
    plant : Plant or StateSpace
        A :class:`Plant`, or a discrete-time ``StateSpace``, which is run without noise.
    control
        One of

        - an input sequence, (steps, m);
        - a plan, executed as a policy through ``plan.control``;
        - a controller (it has ``.predictor`` and ``.plan``), solved afresh at every step;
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
        t, for time t + j. By default it sees the true `v`, whose last row is held.
    y_ref, u_ref : array_like
        A controller's references: a number, one per channel, or (time, channel) from step 0
        on. The controller sees them a horizon ahead, and the last row is held.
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
    plant = _as_plant(plant)
    n, m, n_v = plant.n, plant.m, getattr(plant, "n_v", 0)
    predictor = control.predictor if hasattr(control, "plan") else None
    is_plan = _is_plan(control)
    is_sequence = not (predictor is not None or is_plan or callable(control))
    if is_sequence:
        control = _numbers("control", control)
        if runs is None and control.ndim == 3:
            runs = len(control)
    count = 1 if runs is None else checks.integer("runs", runs, 1)

    if is_sequence or is_plan:
        sequence = _signal("control", control.u if is_plan else control, count, m)
        steps = checks.integer("steps", sequence.shape[1] if steps is None else steps, 1)
        if steps > sequence.shape[1]:
            raise DataError(f"steps is {steps}, but control covers only {sequence.shape[1]}")
    steps = checks.integer("steps", steps, 1)
    if (v is None) != (n_v == 0):
        raise DataError(
            f"the plant has {n_v} disturbance(s), so v must {'' if n_v else 'not '}be given"
        )
    v = np.zeros((count, steps, 0)) if v is None else _signal("v", v, count, n_v, steps)
    start = _numbers("x0", np.zeros(n) if x0 is None else x0)
    if np.atleast_1d(start).shape not in ((n,), (count, n)):
        raise DataError(f"x0 must have shape ({n},) or ({count}, {n}); got {start.shape}")
    x = np.empty((count, steps + 1, n))
    x[:, 0] = start

    # Only the plant knows how many outputs it has. A spare generator leaves the noise alone.
    spare = np.random.default_rng(0)
    probe = plant.step(0, x[:, 0].copy(), np.zeros((count, m)), v[:, 0], spare)
    shapes = [np.shape(part) for part in probe]
    if len(shapes) != 2 or shapes[0] != (count, n) or shapes[1][:-1] != (count,):
        raise DataError(
            f"plant.step must return the next state, ({count}, {n}), and the output, "
            f"({count}, p), one row for each realisation; got shapes {shapes}"
        )
    p = shapes[1][1]
    if is_plan and control.y.shape[1] != p:
        raise DataError(f"the plan has {control.y.shape[1]} output(s), but the plant has {p}")

    past = {"u_ini": (u_ini, m), "y_ini": (y_ini, p)}
    if predictor is not None:
        if (predictor.m, predictor.p) != (m, p) or predictor.n_v not in (0, n_v):
            raise DataError(
                f"the controller has {predictor.m} input(s), {predictor.p} output(s) and "
                f"{predictor.n_v} disturbance(s), but the plant has {m}, {p} and {n_v}"
            )
        if predictor.n_v:
            past["v_ini"] = (v_ini, n_v)
    before = _past(past, count, 0 if predictor is None else predictor.t_ini, x0 is None)
    lead = before[0].shape[1]
    u = np.concatenate([before[0], np.empty((count, steps, m))], axis=1)
    y = np.concatenate([before[1], np.empty((count, steps, p))], axis=1)
    violation = np.full((count, steps), float(np.max(control.violation)) if is_plan else 0.0)
    if predictor is not None:
        decide = _receding(control, steps, v, before[2:], forecasts, y_ref, u_ref)
    else:

        def decide(run: int, t: int, u_past: NDArray, y_past: NDArray) -> Any:
            u_past.flags.writeable = y_past.flags.writeable = False
            return control(t, u_past, y_past)

    rng = np.random.default_rng(seed)
    for t in range(steps):
        now = lead + t
        if is_sequence:
            u[:, now] = sequence[:, t]
        elif is_plan:
            u[:, now] = control.control(y[:, lead:now])
        else:
            for run in range(count):
                try:
                    choice = decide(run, t, u[run, :now], y[run, :now])
                except (InfeasibleError, SolverError) as error:
                    where = f"at step {t}" + ("" if runs is None else f" of realisation {run}")
                    raise type(error)(f"{where}: {error}") from error
                u[run, now], violation[run, t] = _applied(choice, t, m)
        x[:, t + 1], y[:, now] = plant.step(t, x[:, t].copy(), u[:, now].copy(), v[:, t], rng)

    u, y = u[:, lead:], y[:, lead:]
    finite = np.isfinite(x[:, 1:]).all(axis=(0, 2)) & np.isfinite(y).all(axis=(0, 2))
    if not finite.all():
        raise DataError(f"the plant returned NaN or infinity at step {finite.argmin()}")
    keep = 0 if runs is None else slice(None)
    return Simulation(u[keep], y[keep], v[keep, :steps].copy(), x[keep], violation[keep], plant)


def _receding(
    controller: Any,
    steps: int,
    v: NDArray,
    v_before: list[NDArray],
    forecasts: ArrayLike | None,
    y_ref: ArrayLike,
    u_ref: ArrayLike,
) -> Callable[[int, int, NDArray, NDArray], Any]:
    """Return the function that gives a controller its windows and asks it for a plan."""
    predictor = controller.predictor
    t_ini, t_f, n_v = predictor.t_ini, predictor.t_f, predictor.n_v
    outputs = _reference("y_ref", y_ref, steps + t_f, predictor.p)
    inputs = _reference("u_ref", u_ref, steps + t_f, predictor.m)
    if n_v:
        measured = np.concatenate([v_before[0][:, -t_ini:], v], axis=1)
        if forecasts is None:
            told = v[:, np.minimum(np.arange(steps)[:, None] + np.arange(t_f), v.shape[1] - 1)]
        else:
            told = _forecasts(forecasts, len(v), steps, t_f, n_v)
    elif forecasts is not None:
        raise DataError("forecasts were given, but the controller's predictor was fitted without v")

    def decide(run: int, t: int, u_past: NDArray, y_past: NDArray) -> Any:
        known = {"y_ref": outputs[t : t + t_f], "u_ref": inputs[t : t + t_f]}
        if n_v:
            known |= {"v_ini": measured[run, t : t + t_ini], "v_f": told[run, t, :t_f]}
        return controller.plan(u_past[-t_ini:], y_past[-t_ini:], **known)

    return decide


def _is_plan(candidate: Any) -> bool:
    return callable(getattr(candidate, "control", None))


def _applied(choice: Any, t: int, m: int) -> tuple[NDArray, float]:
    """Return the input to apply and the planned violation, from a plan or a bare input."""
    value, violation = choice, 0.0
    if hasattr(choice, "u") and np.ndim(choice.u) == 2:
        value, violation = choice.u[0], float(np.max(getattr(choice, "violation", 0.0)))
    value = _numbers(f"the input that control returned at step {t}", value)
    if value.size != m:
        raise DataError(f"control must return {m} input(s); got shape {value.shape} at step {t}")
    return value.ravel(), violation


def _past(given: dict[str, tuple[Any, int]], runs: int, t_ini: int, at_rest: bool) -> list[NDArray]:
    """Return the record before step 0, as (runs, time, channel) arrays of one length."""
    missing = [name for name, (value, _) in given.items() if value is None]
    if len(missing) == len(given) and (at_rest or not t_ini):
        return [np.zeros((runs, t_ini, width)) for _, width in given.values()]
    if missing:
        raise DataError(
            f"{' and '.join(missing)} must be given: the past window is taken as zero only when "
            f"none of x0, {', '.join(given)} is"
        )
    record = [_signal(name, value, runs, width, t_ini) for name, (value, width) in given.items()]
    length = min(signal.shape[1] for signal in record)
    return [signal[:, signal.shape[1] - length :] for signal in record]


def _as_plant(plant: Any) -> Plant:
    if all(hasattr(plant, name) for name in ("n", "m", "step")):
        return plant
    if not all(hasattr(plant, name) for name in ("A", "B", "C", "D", "dt")):
        raise DataError(
            f"plant must have n, m and step(t, x, u, v, rng), or be a StateSpace; "
            f"got a {type(plant).__name__}"
        )
    if not plant.dt:
        raise DataError(
            "plant is in continuous time: sample it with "
            "gbcore.plants.LinearPlant.from_statespace(plant, dt=...)"
        )
    return _StateSpace(plant)


class _StateSpace:
    """Another library's discrete-time system, as a plant without noise."""

    def __init__(self, system: Any) -> None:
        self.system = system
        self.n, self.m = system.B.shape
        self.dt, self.time_unit = float(system.dt), "steps" if system.dt is True else "s"
        self.input_names = getattr(system, "input_labels", None)
        self.output_names = getattr(system, "output_labels", None)

    def step(
        self, t: int, x: NDArray, u: NDArray, v: NDArray, rng: np.random.Generator
    ) -> tuple[NDArray, NDArray]:
        system = self.system
        return x @ system.A.T + u @ system.B.T, x @ system.C.T + u @ system.D.T


def _numbers(name: str, value: Any) -> NDArray:
    return checks.finite(name, checks.real(name, value))


def _signal(name: str, value: Any, runs: int, width: int, length: int = 0) -> NDArray:
    """Return a signal, shared or one for each run, as (runs, time, width)."""
    array = _numbers(name, value)
    given = array.shape
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim < 2 or array.shape[-1] != width or array.shape[:-2] not in ((), (runs,)):
        raise DataError(
            f"{name} must have shape (time, {width}), or ({runs}, time, {width}) with one "
            f"entry for each run; got {given}"
        )
    if array.shape[-2] < length:
        raise DataError(f"{name} must cover at least {length} steps; got {array.shape[-2]}")
    return np.broadcast_to(array, (runs, *array.shape[-2:]))


def _forecasts(value: Any, runs: int, steps: int, t_f: int, n_v: int) -> NDArray:
    array = _numbers("forecasts", value)
    given = array.shape
    if array.ndim == 2:
        array = array[..., None]
    if (
        array.ndim < 3
        or array.shape[:-3] not in ((), (runs,))
        or array.shape[-3] < steps
        or array.shape[-2] < t_f
        or array.shape[-1] != n_v
    ):
        raise DataError(
            f"forecasts must have shape (at least {steps}, at least {t_f}, {n_v}); got {given}"
        )
    return np.broadcast_to(array, (runs, *array.shape[-3:]))


def _reference(name: str, value: Any, length: int, width: int) -> NDArray:
    """Return a reference as (length, width), holding its last row."""
    array = _numbers(name, value)
    given = array.shape
    if array.ndim < 2:
        array = np.full((1, width), array) if given in ((), (width,)) else array[:, None]
    if array.ndim != 2 or array.shape[1] != width or not len(array):
        raise DataError(f"{name} must be a number, ({width},) or (time, {width}); got {given}")
    return array[np.minimum(np.arange(length), len(array) - 1)]
