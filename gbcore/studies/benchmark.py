"""One experiment for any plant: log it, control it, and compare with the true model's cost."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks, plants
from ..checks import Array
from ..checks.memory import require_room
from ..control import SPC, Limits
from ..errors import DataError, DataWarning, SolverError
from ..loop import Loop
from ..predict.predictor import Predictor
from ..simulation.plant import read_sensors
from . import policies
from .experiment import OperatingPoint, Run, beyond, cost_ratio, per_channel, weight
from .kalman import Innovations, KalmanMPC, Observer, lqr_gain
from .policies import Policy

WARM_UP, STEPS = 80, 170
# A run has diverged when an output is ESCAPE from the operating point. For outputs in small units,
# such as pascals, it must also be FAR times the reference step and the noise.
ESCAPE, FAR = 1e4, 1e3
FIRST_READINGS = 10  # that tell the size of the noise, before an unstable plant has moved far
RUNAWAY = 1e6  # a mode that grows this much during a log hides the dither's effect in a fit
LEVELS = (0.0, 1.0, -1.0, 0.5)  # of the reference, in steps: at rest, up, down, and half-way up


@dataclass(frozen=True, eq=False)
class PlantStudy:
    """A plant, with the test that logs it and the task that controls it in closed loop.

    A seed fixes the log and, independently, the noise of the run, which every controller shares.
    A run's cost is the mean over its steps of ``‖y - y_ref‖²_Q + ‖u - u0‖²_R``. It is taken
    without the sensor's noise, except on a plant with a ``step`` of your own.

    Parameters
    ----------
    plant
        Anything that :func:`gbcore.simulate` takes.
    t_f : int
        The horizon, for which the reference is known ahead.
    Q, R : array_like
        A number, one for each channel, or one step's matrix.
    step : array_like
        The size of the reference's steps: a number, or one for each output.
    u_range, dither : array_like
        The inputs must stay within `u_range` of `u0`. The test adds ± `dither` to them at random.
        Each is a number, or one for each input.
    hold : int
        The steps for which each value of the dither is held.
    rho : float, optional
        Log an unstable linear plant under an LQG controller on the true model, with this weight
        on the input.
    stabiliser : callable, optional
        Log it under ``stabiliser(u_past, y_past)`` instead, which returns the input. The record
        is empty at first. It must keep no state of its own.
    steps : int
        The number of controlled steps.
    y_min, y_max : array_like, optional
        Soft limits on the outputs: a number, or one for each output.
    x0, u0, v : array_like, optional
        The state and the input at which the plant rests, and its constant disturbances. They are
        zero by default, except that a `LinearPlant` has its own ``u0`` and starts in equilibrium.
        The reference starts at the output `y0` of this point.
    """

    plant: Any
    t_f: int
    Q: Any
    R: Any
    step: Any
    u_range: Any
    dither: Any
    hold: int = 1
    rho: float | None = None
    _: KW_ONLY
    stabiliser: Callable[[Array, Array], Any] | None = None
    steps: int = STEPS
    y_min: Any = None
    y_max: Any = None
    x0: ArrayLike | None = None
    u0: ArrayLike | None = None
    v: ArrayLike | None = None

    def __post_init__(self) -> None:
        t_f, point = checks.integer("t_f", self.t_f, 1), self.point
        steps = checks.integer("steps", self.steps, t_f + len(LEVELS) - 1)
        channels = len(point.inputs) + len(point.outputs)
        require_room(8 * steps * channels + 4 * (t_f * channels) ** 2, steps=steps, t_f=t_f)
        checks.integer("hold", self.hold, 1)
        per_channel("dither", self.dither, point.inputs, least=0)
        per_channel("step", self.step, point.outputs)
        if not self._u_range.all():
            raise DataError(f"u_range must be positive; got {self.u_range}")
        _ = self._weights, self._y_box
        if self.stabiliser is not None and (self.rho is not None or not callable(self.stabiliser)):
            raise DataError("stabiliser must be a function of (u_past, y_past), and rho left out")
        if self.rho is not None:
            checks.number("rho", self.rho)
            if not self.has_model:
                raise DataError("rho needs a linear model of the plant; pass a stabiliser instead")

    @classmethod
    def named(cls, name: str) -> PlantStudy:
        """Return the study of "tank", "flexible", "747", "Laplacian", "pendulum" or "delay"."""
        make, *task = _TASKS[checks.choice("name", name, NAMES)]
        return cls(make(), *task)

    @cached_property
    def point(self) -> OperatingPoint:
        """The plant at its operating point.

        :meta private:
        """
        return OperatingPoint(self.plant, self.x0, self.u0, self.v)

    @property
    def y0(self) -> Array:
        """The output at the operating point, (p,)."""
        return self.point.y0.copy()

    @property
    def has_model(self) -> bool:
        """Whether there is a linear model for the `yardstick`."""
        return self._model is not None

    @property
    def model(self) -> Innovations:
        """The true model."""
        if self._model is None:
            raise DataError(
                "the study has no true model: the plant is not linear, does not rest at x0 and u0, "
                "or has an unstable state that no output shows"
            )
        return self._model

    @property
    def limits(self) -> Limits:
        """The input range, and the soft limits on the outputs."""
        u0, soft = self.point.u0, self.y_min is not None or self.y_max is not None
        return Limits(u0 - self._u_range, u0 + self._u_range, self.y_min, self.y_max, soft=soft)

    @property
    def reference(self) -> Array:
        """The reference, (steps + t_f, p): y0 for t_f steps, then 1, -1 and 1/2 times `step`."""
        third = (np.arange(self.steps + self.t_f) - self.t_f) // ((self.steps - self.t_f) // 3)
        level = np.array(LEVELS)[np.clip(third + 1, 0, 3)]
        return self.point.y0 + np.outer(level, per_channel("step", self.step, self.point.outputs))

    def log(self, samples: int, seed: int = 0) -> tuple[Array, Array]:
        """Return u, (samples, m), and y, (samples, p). A shorter log is the start of a longer."""
        point, samples = self.point, checks.integer("samples", samples, 1)
        m, p, hold = len(point.inputs), len(point.outputs), min(self.hold, samples)
        require_room(samples * (3 * m + p), samples=samples)
        if point.linear and self.rho is None and self.stabiliser is None:
            growth = np.abs(np.linalg.eigvals(point.plant.A)).max(initial=0.0)
            if growth > RUNAWAY ** (1 / samples):
                warnings.warn(
                    "the plant is unstable, so its log grows without bound and tells little; "
                    "pass rho or a stabiliser to the study",
                    DataWarning,
                    stacklevel=2,
                )
        size = per_channel("dither", self.dither, point.inputs)
        signs = _stream(seed, 0).random((-(-samples // hold), m)) < 0.5
        dither = np.repeat(np.where(signs, size, -size), hold, axis=0)
        u, y = np.empty((samples, m)), np.empty((samples, p))
        x, rng, idle = point.x0, _stream(seed, 1), self._idle()
        for t in range(samples):
            u[t] = idle(u[:t], y[:t]) + dither[t]
            x, y[t] = point.step(t, x, u[t], rng)
            if not np.isfinite(y[t]).all():
                raise DataError(
                    f"the plant returned NaN or infinity at step {t} of the log. Use a smaller "
                    "dither, or pass rho or a stabiliser if the plant is unstable"
                )
        return u, y

    def mpc(self, model: Innovations) -> Policy:
        """Return the task's MPC on a state-space model, for one run."""
        return KalmanMPC(model, self.t_f, *self._weights, self.point.u0, self._u_range, self._y_box)

    def run(self, control: Any, seed: int = 0, load: ArrayLike = 0.0) -> Run:
        """Leave the plant idle for 80 steps, then follow the reference for `steps`.

        Parameters
        ----------
        control : Predictor, Controller, Loop or function
            A predictor runs under SPC with the task's weights and limits. A controller or a loop
            brings its own. A loop should start at the operating point. A copy of it follows the
            idle steps in manual mode, and unlike the others it also sees this instant's output.
            A function ``control(u_past, y_past, y_ref)`` gets the record up to the step before,
            and the reference, (t_f, p), from this step on. It returns the input, (m,).
        seed : int
        load : array_like
            Added to the input during the controlled steps, unknown to the controller.

        Returns
        -------
        Run
            Inputs beyond `limits` are applied as they are, and counted. If the study has no limits
            on the outputs, those of the controller are counted.
        """
        point, reference = self.point, self.reference
        load = checks.schedule("load", load, 1, point.inputs)
        control, boxes = self._runnable(control)
        u = np.empty((WARM_UP + self.steps, len(point.inputs)))
        y, true = np.empty((2, len(u), len(point.outputs)))
        x, rng, idle = point.x0, _stream(seed, 2), self._idle()

        def reading(t: int) -> Array:
            if control.feedthrough:
                return y[t - 1] if t else point.y0
            last = u[t - 1] + load * (t > WARM_UP) if t else point.u0
            return read_sensors(point.plant, t, x[None], last[None], point.v[None], rng)[0]

        for t in range(WARM_UP):
            u[t] = idle(u[:t], y[:t])
            if isinstance(control, Loop):
                control.step(reading(t), point.y0, point.u0, manual=u[t])
            x, y[t] = point.step(t, x, u[t], rng)
        noise = np.median(np.abs(y[:FIRST_READINGS] - point.y0), axis=0)
        escape = np.maximum(ESCAPE, FAR * np.maximum(noise, np.abs(reference - point.y0).max()))

        end, seconds, error = WARM_UP, [], ""
        for t in range(WARM_UP, len(u)):
            ahead = reference[t - WARM_UP :][: self.t_f].copy()
            if isinstance(control, Loop):
                decide = partial(control.step, reading(t), ahead, point.u0)
            else:
                decide = partial(control, u[:t].copy(), y[:t].copy(), ahead)
            try:
                start = perf_counter()
                u[t] = policies.first_input(decide(), point.inputs)
                seconds.append(perf_counter() - start)
            except SolverError as failure:
                error = f"SolverError at step {t - WARM_UP}: {failure}"
                break
            if not np.isfinite(u[t]).all():
                error = f"the input at step {t - WARM_UP} is not finite"
                break
            after, y[t] = point.step(t, x, u[t] + load, rng)
            x, true[t] = after, point.true_output(t, x, u[t] + load, y[t])
            if not (np.abs(true[t] - point.y0) < escape).all():
                error = f"diverged at step {t - WARM_UP}"
                break
            end = t + 1
        u, true, reference = u[WARM_UP:end], true[WARM_UP:end], reference[: end - WARM_UP]
        if error:
            return Run(u, true, reference, np.inf, error=error)
        (Q, R), miss, move = self._weights, true - reference, u - point.u0
        cost = (np.sum(miss @ Q * miss) + np.sum(move @ R * move)) / self.steps
        share = np.mean(beyond(u, *boxes[0]) | beyond(true, *boxes[1]))
        return Run(u, true, reference, float(cost), float(share), float(np.mean(seconds)))

    def yardstick(self, seed: int = 0, load: ArrayLike = 0.0) -> Run:
        """Run the same MPC on the true model's Kalman predictor. It does not know the load."""
        return self.run(self.mpc(self.model), seed, load)

    def ratio(self, control: Any, seed: int = 0, load: ArrayLike = 0.0) -> float:
        """Return the cost of a run over that of the yardstick under the same noise."""
        return cost_ratio(self.run(control, seed, load).cost, self.yardstick(seed, load).cost)

    @cached_property
    def _weights(self) -> tuple[Array, Array]:
        return weight("Q", self.Q, self.point.outputs), weight("R", self.R, self.point.inputs)

    @cached_property
    def _u_range(self) -> Array:
        return per_channel("u_range", self.u_range, self.point.inputs, least=0)

    @cached_property
    def _y_box(self) -> Array:
        """The lower and upper limits on the outputs, (2, p)."""
        if any(np.shape(end) not in ((), self.point.y0.shape) for end in (self.y_min, self.y_max)):
            raise DataError("y_min and y_max must each be a number, or one for each output")
        return policies.output_box(self.limits, 1, self.point.outputs)[:, 0]

    @cached_property
    def _model(self) -> Innovations | None:
        point = self.point
        if not point.linear:
            return None
        try:
            model = Innovations.of(point.plant, self._u_range)
        except np.linalg.LinAlgError:  # no Kalman filter is stable
            return None
        return replace(model, u0=point.u0, y0=point.y0)

    def _idle(self) -> Callable[[Array, Array], Array]:
        """Return what holds the plant at its operating point: u0, or a controller."""
        u0, inputs, stabiliser = self.point.u0, self.point.inputs, self.stabiliser
        if stabiliser is not None:
            return lambda u_past, y_past: policies.first_input(stabiliser(u_past, y_past), inputs)
        if self.rho is None:
            return lambda u_past, y_past: u0
        gain, observer = lqr_gain(self.model, self.rho), Observer(self.model)
        return lambda u_past, y_past: u0 - gain @ observer.state(u_past, y_past)

    def _runnable(self, control: Any) -> tuple[Any, tuple[Array, Array]]:
        """Return a loop or a policy for one run, and the limits on u and y that it is held to."""
        point = self.point
        if isinstance(control, Predictor):
            policies.require_channels(control, point)
            control = SPC(control, *self._weights, self.limits)
        y_box = self._y_box
        if not np.isfinite(y_box).any():
            y_box = policies.own_output_box(control, WARM_UP, self.steps, point.outputs)
        boxes = np.array([point.u0 - self._u_range, point.u0 + self._u_range]), y_box
        if isinstance(control, Loop) or policies.is_controller(control):
            policies.require_channels(control.predictor, point)
            if isinstance(control, Loop):
                return control.copy(), boxes
            return policies.receding(control, point, WARM_UP), boxes
        if not callable(control):
            raise DataError(
                "control must be a predictor, a controller, a loop or a function of "
                f"(u_past, y_past, y_ref); got a {type(control).__name__}"
            )
        return control, boxes


def _stream(seed: int, purpose: int) -> np.random.Generator:
    return np.random.default_rng([checks.integer("seed", seed, 0), purpose])


_TASKS: dict[str, tuple[Any, ...]] = {
    # plant, t_f, Q, R, step, u_range, dither, hold, rho
    "tank": (plants.quadruple_tank, 20, 1.0, 0.1, (2.0, 1.0), 3.0, 1.0, 3),
    "flexible": (plants.flexible_transmission, 20, 1.0, 0.01, (2.0,), 5.0, 1.0),
    "747": (plants.boeing_747, 20, 10.0, 0.01, (5.0, 2.0), 20.0, 3.0),
    "Laplacian": (plants.laplacian, 10, 1.0, 1.0, (0.0, 0.0, 0.0), 50.0, 1.0, 1, 100.0),
    "pendulum": (plants.cart_pendulum, 30, 10.0, 0.1, (0.2, 0.0), 10.0, 0.5, 1, 1.0),
    "delay": (plants.delayed_lag, 50, 1.0, 0.01, (1.0,), 3.0, 1.0, 3),
}
NAMES = tuple(_TASKS)
