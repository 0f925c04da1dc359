"""One experiment for any plant: log it, control it, and compare with the true model's cost."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks, plants
from ..checks import Array
from ..control import SPC, Controller, Limits
from ..errors import SolverError
from ..plants import LinearPlant
from ..predict.predictor import Predictor
from .kalman import Innovations, KalmanMPC, Observer, lqr_gain

Policy = Callable[[Array, Array, Array], Any]  # (u_past, y_past, y_ref) to the next input

WARM_UP, STEPS = 80, 170
ESCAPE = 1e4  # a run ends when an output is this far from the operating point


@dataclass(frozen=True, eq=False)
class Run:
    """The controlled steps of a run. One that was ended early has fewer rows and infinite cost."""

    u: Array  # (steps, m)
    y: Array  # (steps, p), without the measurement noise
    y_ref: Array  # (steps, p)
    cost: float  # the mean of Q ‖y - y_ref‖² + R ‖u - u0‖²


@dataclass(frozen=True, eq=False)
class PlantStudy:
    """A plant without feedthrough, with the test that logs it and the task that controls it.

    A seed fixes the log and, independently, the noise of the run, which every controller shares.
    """

    plant: LinearPlant
    t_f: int
    Q: float
    R: float
    step: tuple[float, ...]  # the size of the reference steps, one for each output
    u_range: float  # the inputs stay this close to u0
    dither: float  # the amplitude of the test signal
    hold: int = 1  # the steps for which each of its values is held
    rho: float | None = None  # the input weight of the LQG that an unstable plant is logged under

    @classmethod
    def named(cls, name: str) -> PlantStudy:
        """Return the study of one of `NAMES`."""
        make, *task = _TASKS[checks.choice("name", name, NAMES)]
        return cls(make(), *task)

    @cached_property
    def model(self) -> Innovations:
        """The true model."""
        return Innovations.of(self.plant)

    @property
    def limits(self) -> Limits:
        """The input range."""
        return Limits(u_min=self.plant.u0 - self.u_range, u_max=self.plant.u0 + self.u_range)

    @property
    def reference(self) -> Array:
        """The reference, (STEPS + t_f, p): y0 for t_f steps, then 1, -1 and 1/2 times `step`."""
        third = (np.arange(STEPS + self.t_f) - self.t_f) // ((STEPS - self.t_f) // 3)
        level = np.array([0.0, 1.0, -1.0, 0.5])[np.clip(third + 1, 0, 3)]
        return self.plant.y0 + np.outer(level, self.step)

    def log(self, samples: int, seed: int = 0) -> tuple[Array, Array]:
        """Return u, (samples, m), and y, (samples, p). A shorter log is the start of a longer."""
        plant, samples = self.plant, checks.integer("samples", samples, 1)
        signs = _stream(seed, 0).random((-(-samples // self.hold), plant.m)) < 0.5
        dither = np.repeat(np.where(signs, self.dither, -self.dither), self.hold, axis=0)
        u, y = np.empty((samples, plant.m)), np.empty((samples, plant.p))
        x, v, rng, idle = np.zeros((1, plant.n)), np.zeros((1, 0)), _stream(seed, 1), self._idle()
        for t in range(samples):
            u[t] = idle(u[:t], y[:t]) + dither[t]
            x, y[t : t + 1] = plant.step(t, x, u[t : t + 1], v, rng)
        return u, y

    def mpc(self, model: Innovations) -> Policy:
        """Return the task's MPC on a state-space model, for one run."""
        return KalmanMPC(model, self.t_f, self.Q, self.R, self.plant.u0, self.u_range)

    def run(
        self, control: Predictor | Controller | Policy, seed: int = 0, load: ArrayLike = 0.0
    ) -> Run:
        """Leave the plant idle for `WARM_UP` steps, then follow the reference for `STEPS`.

        Parameters
        ----------
        control : Predictor, Controller or function
            A predictor runs under SPC with the task's weights and limits. A function
            ``control(u_past, y_past, y_ref)`` gets the record up to the step before, and the
            reference, (t_f, p), from this step on. It returns the input, (m,).
        seed : int
        load : array_like
            Added to the input during the controlled steps, unknown to the controller.
        """
        plant, reference, policy = self.plant, self.reference, self._policy(control)
        load = checks.schedule("load", load, 1, plant.input_names)
        u, y = np.empty((WARM_UP + STEPS, plant.m)), np.empty((WARM_UP + STEPS, plant.p))
        x, v, rng, idle = np.zeros((1, plant.n)), np.zeros((1, 0)), _stream(seed, 2), self._idle()
        for t in range(WARM_UP):
            u[t] = idle(u[:t], y[:t])
            x, y[t : t + 1] = plant.step(t, x, u[t : t + 1], v, rng)
        exact = []
        for k, t in enumerate(range(WARM_UP, WARM_UP + STEPS)):
            if not np.abs(plant.C @ x[0]).max() < ESCAPE:
                break
            try:
                u[t] = policy(u[:t], y[:t], reference[k : k + self.t_f])
            except SolverError:
                break
            exact.append(plant.y0 + plant.C @ x[0])
            x, y[t : t + 1] = plant.step(t, x, u[t : t + 1] + load, v, rng)
        done = len(exact)
        u, y = u[WARM_UP : WARM_UP + done], np.reshape(exact, (done, plant.p))
        total = self.Q * np.sum((y - reference[:done]) ** 2) + self.R * np.sum((u - plant.u0) ** 2)
        return Run(u, y, reference[:done], float(total) / STEPS if done == STEPS else np.inf)

    def yardstick(self, seed: int = 0, load: ArrayLike = 0.0) -> Run:
        """Run the same MPC on the true model's Kalman predictor. It does not know the load."""
        return self.run(self.mpc(self.model), seed, load)

    def ratio(
        self, control: Predictor | Controller | Policy, seed: int = 0, load: ArrayLike = 0.0
    ) -> float:
        """Return the cost of a run over that of the yardstick under the same noise."""
        return self.run(control, seed, load).cost / self.yardstick(seed, load).cost

    def _idle(self) -> Callable[[Array, Array], Array]:
        """Return what holds the plant at its operating point: u0, or an LQG on the true model."""
        u0 = self.plant.u0
        if self.rho is None:
            return lambda u_past, y_past: u0
        gain, observer = lqr_gain(self.model, self.rho), Observer(self.model)
        return lambda u_past, y_past: u0 - gain @ observer.state(u_past, y_past)

    def _policy(self, control: Predictor | Controller | Policy) -> Policy:
        if isinstance(control, Predictor):
            control = SPC(control, self.Q, self.R, self.limits)
        if not isinstance(control, Controller):
            return control
        plan, t_ini, u0, y0 = control.plan, control.predictor.t_ini, self.plant.u0, self.plant.y0

        def policy(u_past: Array, y_past: Array, y_ref: Array) -> Array:
            if (missing := t_ini - len(u_past)) > 0:  # the plant was at rest before the run
                u_past = np.vstack([np.tile(u0, (missing, 1)), u_past])
                y_past = np.vstack([np.tile(y0, (missing, 1)), y_past])
            return plan(u_past[-t_ini:], y_past[-t_ini:], y_ref, np.tile(u0, (self.t_f, 1))).u[0]

        return policy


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
