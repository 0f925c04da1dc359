"""One experiment for any plant: log it, control it, and compare with the true model's cost."""

import warnings
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from time import perf_counter
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import checks, plants
from ..checks import Array
from ..control import SPC, Controller, Limits
from ..errors import DataError, DataWarning, SolverError
from ..loop import Loop
from ..predict.predictor import Predictor
from ..simulation import Simulation, simulate
from .experiment import Run, Study, beyond, cost_ratio, output_box, per_channel
from .kalman import Observer, kalman_gain, lqg, mpc

WARM_UP = 80  # idle steps before the task
STEPS = 170
# A run has diverged when an output is ESCAPE from the operating point. For outputs in small units,
# such as pascals, it must also be FAR times the reference step and the noise.
ESCAPE = 1e4
FAR = 1e3
FIRST_READINGS = 10  # that tell the size of the noise, before an unstable plant has moved far
RUNAWAY = 1e6  # a mode that grows this much during a log hides the dither's effect in a fit
LEVELS = (0.0, 1.0, -1.0, 0.5)  # of the reference, in steps: at rest, up, down, and half-way up


@dataclass(frozen=True, eq=False)
class PlantStudy(Study):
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

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.require_room(8 * checks.integer("steps", self.steps, self.t_f + 3), steps=self.steps)
        checks.integer("hold", self.hold, 1)
        per_channel("step", self.step, self.point.outputs)
        if any(np.shape(end) not in ((), self.y0.shape) for end in (self.y_min, self.y_max)):
            raise DataError("y_min and y_max must each be a number, or one for each output")
        checks.number("u_range", self._u_range.min())
        if self.stabiliser is not None and (self.rho is not None or not callable(self.stabiliser)):
            raise DataError("stabiliser must be a function of (u_past, y_past), and rho left out")
        if self.rho is not None:
            checks.number("rho", self.rho)

    @classmethod
    def named(cls, name: str) -> Self:
        """Return the study of "tank", "flexible", "747", "Laplacian", "pendulum" or "delay"."""
        make, *task = _TASKS[checks.choice("name", name, NAMES)]
        return cls(make(), *task)

    @property
    def y0(self) -> Array:
        """The output at the operating point, (p,)."""
        return self.point.y0.copy()

    @property
    def has_model(self) -> bool:
        """Whether there is a linear model for the `yardstick`."""
        return self._model is not None

    @property
    def model(self) -> Observer:
        """The true model: A, B, C, D, its Kalman gain K, and the operating point u0 and y0."""
        if self._model is None:
            raise DataError(
                "rho and the yardstick need a linear plant at rest, with no hidden instability"
            )
        return self._model

    @property
    def limits(self) -> Limits:
        """The input range, and the soft limits on the outputs."""
        u0 = self.point.u0
        soft = self.y_min is not None or self.y_max is not None
        return Limits(u0 - self._u_range, u0 + self._u_range, self.y_min, self.y_max, soft=soft)

    @property
    def reference(self) -> Array:
        """The reference, (steps + t_f, p): y0 for t_f steps, then 1, -1 and 1/2 times `step`."""
        third = (self.steps - self.t_f) // 3
        phase = np.clip(np.arange(-self.t_f, self.steps) // third + 1, 0, 3)
        step = per_channel("step", self.step, self.point.outputs)
        return self.y0 + np.outer(np.take(LEVELS, phase), step)

    def log(self, samples: int, seed: int = 0, further: Any = None) -> tuple[Array, Array]:
        """Return u, (samples, m), and y, (samples, p). A shorter log is the start of a longer.

        The log goes on under the inputs `further`, (steps, m), if they are given. On a plant with
        a stabiliser, their distance from `u0` takes the place of the dither.
        """
        size = per_channel("dither", self.dither, self.point.inputs)

        def dither(samples: int) -> Array:
            positive = _stream(seed, 0).random((samples, len(size))) < 0.5
            return np.where(positive[np.arange(samples) // self.hold], size, -size)

        log = self._held(self._test_inputs(dither, samples, further), _stream(seed, 1))
        if self.point.linear and self.rho is None and self.stabiliser is None:
            poles = np.linalg.eigvals(self.point.plant.A)
            if (np.abs(poles) > RUNAWAY ** (1 / samples)).any():
                text = "the plant is unstable, so its log tells little; pass rho or a stabiliser"
                warnings.warn(text, DataWarning, stacklevel=2)
        return log.u, log.y

    def mpc(self, model: Observer) -> Callable:
        """Return the task's MPC on a state-space model, as a policy for one run."""
        return mpc(model, self.t_f, *self._weights, self.limits)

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
        point = self.point
        plant = point.plant
        rng = _stream(seed, 2)
        idle = self._held(point.rest(WARM_UP)[0], rng)
        usual = np.vstack([idle.y[:FIRST_READINGS], self.reference]) - point.y0
        escape = max(ESCAPE, FAR * np.abs(usual).max())
        load = per_channel("load", load, point.inputs)
        control = self._ready(control, idle)
        y_box = self._output_box(control)
        u, y = point.rest(self.steps)
        done = 0
        plant_time = 0.0

        def step(t: int, x: Array, given: Array, v: Array, source: Any) -> tuple[Array, Array]:
            """Add the load, record the true output, and end a run that diverges."""
            nonlocal done, plant_time
            start = perf_counter()
            after, measured = plant.step(WARM_UP + t, x, given + load, point.v[None], source)
            if source is rng:  # With another generator, the simulator only asks for the shapes.
                u[t] = given
                y[t] = plant.output(WARM_UP + t, x, given + load) if point.noise_free else measured
                if not np.abs(y[t] - point.y0).max() < escape:
                    raise OverflowError(f"diverged at step {t}")
                done = t + 1
            plant_time += perf_counter() - start
            return after, measured

        u_rest, y_rest = point.rest(control.predictor.t_ini if hasattr(control, "plan") else 0)
        start = perf_counter()
        try:
            simulate(
                SimpleNamespace(n=plant.n, m=plant.m, step=step),
                control,
                self.steps,
                seed=rng,
                x0=idle.x[-1],
                y_ref=self.reference,
                u_ref=point.u0,
                u_ini=np.vstack([u_rest, idle.u]),
                y_ini=np.vstack([y_rest, idle.y]),
                preview=self.t_f,
            )
        except (SolverError, OverflowError) as failure:
            return Run(u[:done], y[:done], self.reference[:done], np.inf, error=str(failure))
        seconds = (perf_counter() - start - plant_time) / done

        Q, R = self._weights
        reference = self.reference[:done]
        miss = y - reference
        move = u - point.u0
        cost = (np.sum(miss @ Q * miss) + np.sum(move @ R * move)) / done
        outside = beyond(u, self.limits.u_min, self.limits.u_max) | beyond(y, *y_box)
        return Run(u, y, reference, float(cost), float(outside.mean()), seconds)

    def yardstick(self, seed: int = 0, load: ArrayLike = 0.0) -> Run:
        """Run the same MPC on the true model's Kalman predictor. It does not know the load."""
        return self.run(self.mpc(self.model), seed, load)

    def ratio(self, control: Any, seed: int = 0, load: ArrayLike = 0.0) -> float:
        """Return the cost of a run over that of the yardstick under the same noise."""
        return cost_ratio(self.run(control, seed, load).cost, self.yardstick(seed, load).cost)

    @cached_property
    def _u_range(self) -> Array:
        return per_channel("u_range", self.u_range, self.point.inputs)

    @cached_property
    def _model(self) -> Observer | None:
        plant = self.point.plant
        if not self.point.linear:
            return None
        try:
            K = kalman_gain(plant, self._u_range)
        except np.linalg.LinAlgError:  # no Kalman filter is stable
            return None
        return Observer(plant.A, plant.B, plant.C, plant.D, K, self.point.u0, self.y0)

    def _held(self, u: Array, rng: np.random.Generator) -> Simulation:
        """Apply inputs, (steps, m), beside the controller that holds an unstable plant."""
        hold = self.stabiliser if self.rho is None else lqg(self.model, self.rho)
        if hold is None:
            return self.point.simulate(u, len(u), rng)
        added = u - self.point.u0
        return self.point.simulate(lambda t, *past: hold(*past) + added[t], len(u), rng)

    def _ready(self, control: Any, idle: Simulation) -> Any:
        """Return `control` in a form that `simulate` takes, after the idle steps."""
        if isinstance(control, Predictor):
            return SPC(control, *self._weights, self.limits)
        if isinstance(control, Loop):
            control = control.copy()
            # With feedthrough, a loop reads each output one step later.
            readings = np.vstack([self.y0, idle.y[:-1]]) if control.feedthrough else idle.y
            for u, y in zip(idle.u, readings, strict=True):
                control.step(y, self.y0, self.point.u0, manual=u)
        if hasattr(control, "plan"):
            return control
        if not callable(control):
            raise DataError(f"control must be a predictor, controller, loop or policy: {control!r}")
        reference = self.reference

        def policy(t: int, u_past: Array, y_past: Array) -> Any:
            return control(u_past.copy(), y_past.copy(), reference[t : t + self.t_f].copy())

        return policy

    def _output_box(self, control: Any) -> Array:
        """Return the limits on the outputs during the task: the study's, or else `control`'s."""
        outputs = self.point.outputs
        if self.limits.soft or not isinstance(control, Loop | Controller):
            return output_box(self.limits, 1, outputs)
        if isinstance(control, Loop):  # Its schedules count the steps that it has made.
            return output_box(control.limits, control.steps + self.steps, outputs)[:, -self.steps :]
        moving = "limits" in control.scheduled(0)  # Otherwise each plan starts at the first row.
        return output_box(control.limits, self.steps if moving else 1, outputs)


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
