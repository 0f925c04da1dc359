"""Model-based control, to compare with: a Kalman predictor, and LQG and MPC on its estimate."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..behavior import observability_matrix, toeplitz_matrix
from ..checks import Array
from ..control import SPC, Limits
from ..errors import DataError
from ..plants import LinearPlant
from ..predict.predictor import Predictor
from ..predict.riccati import lqr

# A Kalman gain exists only with some noise. This share of a typical input is the least assumed.
LEAST_NOISE = 1e-6


@dataclass
class Observer:
    """The Kalman predictor ``x⁺ = A x + B u + K (y - C x - D u)``, along one record.

    Here u and y are deviations from the operating point ``(u0, y0)``, at which the record starts.
    ``dataclasses.replace`` gives an observer for a new record.
    """

    A: Array  # (n, n)
    B: Array  # (n, m)
    C: Array  # (p, n)
    D: Array  # (p, m)
    K: Array  # (n, p)
    u0: Array  # (m,)
    y0: Array  # (p,)

    def __post_init__(self) -> None:
        self._x = np.zeros(len(self.A))
        self._seen = 0

    def state(self, u_past: Array, y_past: Array) -> Array:
        """Take in the rows that are new since the last call, and estimate the state after them."""
        x = self._x
        for u, y in zip(u_past[self._seen :] - self.u0, y_past[self._seen :], strict=True):
            x = self.A @ x + self.B @ u + self.K @ (y - self.y0 - self.C @ x - self.D @ u)
        self._x = x
        self._seen = len(u_past)
        return x


def kalman_gain(plant: LinearPlant, u_range: Array) -> Array:
    """Return a plant's steady-state gain K. `LEAST_NOISE` is a share of `u_range`."""
    if not plant.n:
        return plant.C.T
    faint = plant.B * (LEAST_NOISE * u_range)
    pulses = observability_matrix(plant.A, plant.C, length=plant.n) @ faint
    floor = (pulses.reshape(plant.n, plant.p, -1) ** 2).sum(axis=(0, 2))
    floor[floor == 0] = floor.max() or LEAST_NOISE**2
    V = plant.measurement_covariance + np.diag(floor)
    W = plant.process_covariance + faint @ faint.T
    unit = np.sqrt(V.diagonal())  # in these units the solver sees no tiny numbers
    size = np.sqrt(W.diagonal().max()) or 1.0
    dual, _ = lqr(plant.A.T, plant.C.T * size / unit, W / size**2, V / np.outer(unit, unit))
    return dual.T * size / unit


def lqg(model: Observer, rho: float) -> Callable:
    """Return the policy ``(u_past, y_past)``, for one run, that minimises ‖y‖² + rho ‖u‖²."""
    try:
        gain, _ = lqr(model.A, model.B, model.C.T @ model.C, rho * np.eye(len(model.u0)))
    except np.linalg.LinAlgError as error:
        raise DataError("rho cannot be used: no feedback stabilises this plant") from error
    observer = replace(model)
    return lambda u_past, y_past: model.u0 - gain @ observer.state(u_past, y_past)


def mpc(model: Observer, t_f: int, Q: Array, R: Array, limits: Limits) -> Callable:
    """Return SPC on a state-space model, as a policy ``(u_past, y_past, y_ref)`` for one run.

    The outputs are the response to the planned inputs, plus the free response from the Kalman
    estimate. SPC is told the second as the forecast of a disturbance on each output.
    """
    forced = toeplitz_matrix(model.A, model.B, model.C, model.D, length=t_f)
    free = observability_matrix(model.A, model.C, length=t_f)
    rest = np.tile(model.y0, t_f) - forced @ np.tile(model.u0, t_f)
    predictor = Predictor.from_matrices(free[:, :0], forced, 0.0, 0, t_f, rest, np.eye(len(free)))
    controller = SPC(predictor, Q, R, limits)
    observer = replace(model)

    def policy(u_past: Array, y_past: Array, y_ref: Array) -> Array:
        response = free @ observer.state(u_past, y_past)
        return controller.plan([], [], y_ref, model.u0, [], response).u[0]

    return policy
