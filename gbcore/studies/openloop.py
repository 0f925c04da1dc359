"""The experiment of the paper's Table I, for any plant: plan once from rest, and apply the plan."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property, partial
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .. import checks
from ..behavior import toeplitz_matrix
from ..checks import Array
from ..control import SPC, Controller, Limits, Plan
from ..errors import DataError
from ..predict.predictor import Predictor
from ..simulation import Simulation
from .experiment import Run, Study, beyond, output_box, per_channel


@dataclass(frozen=True, eq=False)
class OpenLoopStudy(Study):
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

    y_ref: Any
    input_std: Any = 1.0
    _: KW_ONLY
    runs: int = 1000

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.integer("runs", self.runs, 1)
        per_channel("input_std", self.input_std, self.point.inputs)
        _ = self._reference  # It checks y_ref.

    @property
    def has_model(self) -> bool:
        """Whether there is a linear model for the `yardstick`."""
        return self.point.linear

    def record(self, samples: int, seed: int = 0, further: Any = None) -> Simulation:
        """Return the experiment that `log` takes its signals from."""
        rng = np.random.default_rng(checks.integer("seed", seed, 0))
        std = per_channel("input_std", self.input_std, self.point.inputs)
        u = self._test_inputs(lambda n: rng.standard_normal((n, len(std))) * std, samples, further)
        return self.point.simulate(u, len(u), rng)

    def log(self, samples: int, seed: int = 0, further: Any = None) -> tuple[Array, Array]:
        """Return u, (samples, m), and y, (samples, p).

        The log goes on under the inputs `further`, (steps, m), if they are given.
        """
        record = self.record(samples, seed, further)
        return record.u, record.y

    def plan(self, control: Predictor | Controller) -> Plan:
        """Plan from rest. A predictor plans under SPC with the study's weights."""
        if isinstance(control, Predictor):
            control = SPC(control, *self._weights)
        if not callable(getattr(control, "plan", None)):
            raise DataError("control must be a predictor or a controller; a PlantStudy runs others")
        if control.predictor.t_f != self.t_f:
            raise DataError(f"the predictor must have the study's horizon, t_f={self.t_f}")
        past = self.point.rest(control.predictor.t_ini)
        return control.plan(*past, self._reference, self.point.u0)

    def realise(self, plan: Plan | ArrayLike, runs: int | None = None, seed: int = 0) -> Simulation:
        """Apply a plan or inputs, (t_f, m), many times. Calls with one seed meet the same noise."""
        return self.point.simulate(plan, self.t_f, [seed, 1], self.runs if runs is None else runs)

    def run(self, control: Predictor | Controller, seed: int = 0) -> Run:
        """Plan from rest, and judge the plan. Its limits on the outputs are those counted."""
        start = perf_counter()
        plan = self.plan(control)
        seconds = perf_counter() - start
        box = output_box(getattr(plan, "limits", Limits()), self.t_f, self.point.outputs)
        fixed = getattr(plan, "gain", None) is None
        exact = self._exact(plan.u, seconds) if self.has_model and fixed else None
        if exact and not np.isfinite(box).any():
            return exact
        result = self.realise(plan.u if fixed else plan, seed=seed)
        sampled = result.cost(*self._weights, self._reference, self.point.u0).mean()
        cost = exact.cost if exact else float(sampled)
        share = float(beyond(result.y, *box).mean())
        return Run(plan.u, result.y.mean(axis=0), self._reference, cost, share, seconds)

    def yardstick(self, seed: int = 0) -> Run:
        """Return the run of the `optimum`, which no seed changes."""
        return self._exact(self.optimum(), np.nan)

    def optimum(self) -> Array:
        """Return the inputs, (t_f, m), of least expected cost: what the true model would plan."""
        response, _, Q, R = self._truth
        gradient = response.T @ Q @ (self._reference - self.point.y0).ravel()
        moves = linalg.lstsq(response.T @ Q @ response + R, gradient)[0]  # R may be singular
        return self.point.u0 + moves.reshape(self.t_f, -1)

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
        response = self._truth[0] @ (u - self.point.u0).ravel()
        mean = self.point.y0 + response.reshape(self.t_f, -1)
        return Run(u, mean, self._reference, self.moments(u)[0], 0.0, seconds)

    @cached_property
    def _reference(self) -> Array:
        y_ref = per_channel("y_ref", self.y_ref, self.point.outputs)
        return np.tile(y_ref, (self.t_f, 1))

    @cached_property
    def _truth(self) -> tuple[Array, ...]:
        """The true map from inputs to outputs, their covariance, and Q and R, all stacked."""
        if not self.has_model:
            raise DataError("an exact cost needs a linear plant that rests at x0 and u0")
        plant = self.point.plant
        each_step: Any = partial(np.kron, np.eye(self.t_f))
        response = toeplitz_matrix(plant.A, plant.B, plant.C, plant.D, length=self.t_f)
        pushes = toeplitz_matrix(plant.A, np.eye(plant.n), plant.C, length=self.t_f)  # on the state
        covariance = pushes @ each_step(plant.process_covariance) @ pushes.T
        covariance += each_step(plant.measurement_covariance)
        return response, covariance, *map(each_step, self._weights)
