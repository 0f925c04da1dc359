"""The experiment of the paper's Table I, for any plant: plan once from rest, and apply the plan."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .. import checks
from ..behavior import toeplitz_matrix
from ..checks import Array
from ..checks.memory import require_room
from ..control import SPC, Controller, Plan
from ..errors import DataError
from ..loop import Loop
from ..predict.predictor import Predictor
from ..simulation import Simulation, simulate
from . import policies
from .experiment import OperatingPoint, Run, beyond, per_channel, weight


@dataclass(frozen=True, eq=False)
class OpenLoopStudy:
    """A plant that is logged under white noise, and then gets one plan from rest.

    The cost of a plan is the expected sum over the horizon of ``‖y - y_ref‖²_Q + ‖u - u0‖²_R``,
    on the measured outputs. It is exact for fixed inputs on a linear plant. Otherwise it is the
    mean over `runs` realisations.

    Parameters
    ----------
    plant
        Anything that :func:`gbcore.simulate` takes.
    t_f : int
        The length of the plan.
    Q, R : array_like
        A number, one for each channel, or one step's matrix.
    y_ref : array_like
        The reference: a number, or one for each output.
    input_std : array_like
        The standard deviation of the log's inputs around `u0`: a number, or one for each input.
    runs : int
    x0, u0, v : array_like, optional
        The operating point, as in :class:`PlantStudy`.
    """

    plant: Any
    t_f: int
    Q: Any
    R: Any
    y_ref: Any
    input_std: Any = 1.0
    _: KW_ONLY
    runs: int = 1000
    x0: ArrayLike | None = None
    u0: ArrayLike | None = None
    v: ArrayLike | None = None

    def __post_init__(self) -> None:
        t_f, point = checks.integer("t_f", self.t_f, 1), self.point
        width = len(point.inputs) + len(point.outputs) + len(point.x0)
        require_room(3 * (t_f * width) ** 2, t_f=t_f)
        checks.integer("runs", self.runs, 1)
        per_channel("input_std", self.input_std, point.inputs, least=0)
        _ = self._weights, self._reference

    @cached_property
    def point(self) -> OperatingPoint:
        """The plant at its operating point.

        :meta private:
        """
        return OperatingPoint(self.plant, self.x0, self.u0, self.v)

    @property
    def has_model(self) -> bool:
        """Whether there is a linear model for the `yardstick`."""
        return self.point.linear

    def record(self, samples: int, seed: int = 0) -> Simulation:
        """Return the experiment that `log` takes its signals from."""
        point, samples = self.point, checks.integer("samples", samples, 1)
        require_room(samples * (4 * len(point.inputs) + len(point.x0)), samples=samples)
        rng = np.random.default_rng(checks.integer("seed", seed, 0))
        std = per_channel("input_std", self.input_std, point.inputs)
        u = point.u0 + rng.standard_normal((samples, len(std))) * std
        return simulate(point.plant, u, seed=rng, **self._start(samples))

    def log(self, samples: int, seed: int = 0) -> tuple[Array, Array]:
        """Return u, (samples, m), and y, (samples, p)."""
        record = self.record(samples, seed)
        return record.u, record.y

    def plan(self, control: Predictor | Controller) -> Plan:
        """Plan from rest. A predictor plans under SPC with the study's weights."""
        point = self.point
        if isinstance(control, Predictor):
            policies.require_channels(control, point)
            control = SPC(control, *self._weights)
        if isinstance(control, Loop) or not policies.is_controller(control):
            raise DataError(
                "an open-loop study needs a whole plan, so control must be a predictor or a "
                f"controller; got a {type(control).__name__}. A PlantStudy runs loops and policies"
            )
        policies.require_channels(control.predictor, point)
        if control.predictor.t_f != self.t_f:
            raise DataError(
                f"the predictor has t_f={control.predictor.t_f}, but the study has t_f={self.t_f}"
            )
        nothing = np.empty((0, len(point.inputs))), np.empty((0, len(point.outputs)))
        return policies.receding(control, point, 0)(*nothing, self._reference)

    def realise(self, plan: Plan | ArrayLike, runs: int | None = None, seed: int = 0) -> Simulation:
        """Apply a plan or inputs, (t_f, m), many times. Calls with one seed meet the same noise."""
        runs, noise = self.runs if runs is None else runs, [checks.integer("seed", seed, 0), 1]
        return simulate(self.point.plant, plan, runs=runs, seed=noise, **self._start(self.t_f))

    def run(self, control: Predictor | Controller, seed: int = 0) -> Run:
        """Plan from rest, and judge the plan. Its limits on the outputs are those counted."""
        start = perf_counter()
        plan = self.plan(control)
        seconds = perf_counter() - start
        box = np.array([[-np.inf], [np.inf]])
        if isinstance(plan, Plan):
            box = policies.output_box(plan.limits, self.t_f, self.point.outputs)
        fixed = getattr(plan, "gain", None) is None
        if self.has_model and fixed and not np.isfinite(box).any():
            return self._exact(plan.u, seconds)
        result = self.realise(plan.u if fixed else plan, seed=seed)
        cost = result.cost(*self._weights, self._reference, self.point.u0).mean()
        if self.has_model and fixed:
            cost = self.moments(plan.u)[0]
        share = float(beyond(result.y, *box).mean())
        return Run(plan.u, result.y.mean(axis=0), self._reference, float(cost), share, seconds)

    def yardstick(self, seed: int = 0) -> Run:
        """Return the run of the `optimum`, which no seed changes."""
        return self._exact(self.optimum(), np.nan)

    def optimum(self) -> Array:
        """Return the inputs, (t_f, m), of least expected cost: what the true model would plan."""
        return self._optimum.copy()

    def moments(self, u: ArrayLike) -> tuple[float, float]:
        """Return the exact mean and standard deviation of the cost of inputs, (t_f, m)."""
        u = checks.finite("u", checks.signal("u", u, self.t_f, self.point.inputs))
        response, covariance, Q, R = self._truth
        move = u - np.tile(self.point.u0, self.t_f)
        error = response @ move - (self._reference - self.point.y0).ravel()
        spread = Q @ covariance  # the cost is a quadratic form of a Gaussian
        mean = error @ Q @ error + spread.trace() + move @ R @ move
        variance = 4 * error @ spread @ Q @ error + 2 * np.sum(spread * spread.T)
        return float(mean), float(np.sqrt(variance))

    def _exact(self, u: Array, seconds: float) -> Run:
        mean = self.point.y0 + (self._truth[0] @ (u - self.point.u0).ravel()).reshape(self.t_f, -1)
        return Run(u, mean, self._reference, self.moments(u)[0], 0.0, seconds)

    def _start(self, steps: int) -> dict[str, Any]:
        point = self.point
        return {"x0": point.x0, "v": np.tile(point.v, (steps, 1)) if point.v.size else None}

    @cached_property
    def _weights(self) -> tuple[Array, Array]:
        return weight("Q", self.Q, self.point.outputs), weight("R", self.R, self.point.inputs)

    @cached_property
    def _reference(self) -> Array:
        return np.tile(per_channel("y_ref", self.y_ref, self.point.outputs), (self.t_f, 1))

    @cached_property
    def _optimum(self) -> Array:
        response, _, Q, R = self._truth
        gradient = response.T @ Q @ (self._reference - self.point.y0).ravel()
        moves = linalg.lstsq(response.T @ Q @ response + R, gradient)[0]  # R may be singular
        return self.point.u0 + moves.reshape(self.t_f, -1)

    @cached_property
    def _truth(self) -> tuple[Array, ...]:
        """The true map from inputs to outputs, their covariance, and Q and R, all stacked."""
        if not self.has_model:
            raise DataError("an exact cost needs a linear plant that rests at x0 and u0")
        plant, t_f, steps = self.point.plant, self.t_f, np.eye(self.t_f)
        response = toeplitz_matrix(plant.A, plant.B, plant.C, plant.D, length=t_f)
        pushes = toeplitz_matrix(plant.A, np.eye(plant.n), plant.C, length=t_f)  # on the state
        process = pushes.reshape(len(pushes), t_f, plant.n) @ plant.process_covariance
        covariance = process.reshape(pushes.shape) @ pushes.T
        covariance += np.kron(steps, plant.measurement_covariance)
        return response, covariance, *(np.kron(steps, matrix) for matrix in self._weights)
