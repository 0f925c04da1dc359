"""Model-based control, to compare with: a Kalman predictor, and LQG and MPC on its estimate."""

from __future__ import annotations

from dataclasses import dataclass

import daqp
import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from ..behavior import observability_matrix, toeplitz_matrix
from ..checks import Array
from ..errors import DataError, SolverError
from ..plants import LinearPlant

# A Kalman gain exists only with some noise. This share of a typical input is the least assumed.
LEAST_NOISE = 1e-6
# With R = 0 an input that acts after the horizon is undetermined. This share of Q's part fixes it.
LEAST_INPUT_WEIGHT = 1e-10
DAQP_SOFT = 8  # DAQP's mark for a constraint that may be missed at a high price


@dataclass(frozen=True)
class Innovations:
    """A model with its steady-state Kalman gain: ``x⁺ = A x + B u + K e``, ``y = C x + D u + e``.

    Here u and y are deviations from the operating point ``(u0, y0)``.
    """

    A: Array  # (n, n)
    B: Array  # (n, m)
    C: Array  # (p, n)
    K: Array  # (n, p)
    u0: Array  # (m,)
    y0: Array  # (p,)
    D: Array | None = None  # (p, m); None is no feedthrough

    @classmethod
    def of(cls, plant: LinearPlant, input_size: ArrayLike = 1.0) -> Innovations:
        """Return a plant's true model. `LEAST_NOISE` is a share of `input_size`."""
        A, C, faint = plant.A, plant.C, LEAST_NOISE * np.asarray(input_size)
        K = np.zeros(C.T.shape)
        if plant.n:
            pulses = observability_matrix(A, C, length=plant.n) @ (plant.B * faint)
            floor = (pulses.reshape(plant.n, plant.p, -1) ** 2).sum(axis=(0, 2))
            floor = np.where(floor > 0, floor, floor.max() or LEAST_NOISE**2)
            V = plant.measurement_covariance + np.diag(floor)
            W = plant.process_covariance + (plant.B * faint) @ (plant.B * faint).T
            unit = np.sqrt(V.diagonal())  # in these units the solver sees no tiny numbers
            size = np.sqrt(W.diagonal().max()) or 1.0
            seen, V = C * size / unit[:, None], V / np.outer(unit, unit)
            P = linalg.solve_discrete_are(A.T, seen.T, W / size**2, V)
            K = linalg.solve(seen @ P @ seen.T + V, seen @ P @ A.T, assume_a="pos").T * size / unit
        return cls(A, plant.B, C, K, plant.u0, plant.y0, plant.D if plant.D.any() else None)


class Observer:
    """The Kalman predictor along one record, which starts at the operating point."""

    def __init__(self, model: Innovations) -> None:
        self.model, self._x, self._seen = model, np.zeros(len(model.A)), 0

    def state(self, u_past: Array, y_past: Array) -> Array:
        """Take in the rows that are new since the last call, and estimate the state after them."""
        model, x = self.model, self._x
        for u, y in zip(u_past[self._seen :], y_past[self._seen :], strict=True):
            error = y - model.y0 - model.C @ x
            if model.D is not None:
                error -= model.D @ (u - model.u0)
            x = model.A @ x + model.B @ (u - model.u0) + model.K @ error
        self._x, self._seen = x, len(u_past)
        return x


def lqr_gain(model: Innovations, rho: float) -> Array:
    """Return the gain L, (m, n), for which ``u = -L x`` minimises the sum of ‖y‖² + rho ‖u‖²."""
    A, B, R = model.A, model.B, rho * np.eye(len(model.u0))
    try:
        P = linalg.solve_discrete_are(A, B, model.C.T @ model.C, R)
    except linalg.LinAlgError as error:
        raise DataError("rho cannot be used: no feedback stabilises this plant") from error
    return linalg.solve(R + B.T @ P @ B, B.T @ P @ A, assume_a="pos")


class KalmanMPC:
    """SPC's problem on a state-space model, as a policy for one run.

    It minimises ``‖y - y_ref‖²_Q + ‖u - u_ref‖²_R`` over `t_f` steps from the Kalman estimate,
    with each input within `u_range` of `u_ref`, and returns the first input. The predicted outputs
    stay within `y_box`, (2, p), as far as the inputs allow.
    """

    def __init__(
        self,
        model: Innovations,
        t_f: int,
        Q: Array,
        R: Array,
        u_ref: Array,
        u_range: Array,
        y_box: Array,
    ) -> None:
        self._observer, self._u_ref, self._u_range = Observer(model), u_ref, np.tile(u_range, t_f)
        self._free = observability_matrix(model.A, model.C, length=t_f)
        forced = toeplitz_matrix(model.A, model.B, model.C, model.D, length=t_f)
        forced = forced * self._u_range  # the unknowns are shares of the input range
        self._rest = np.tile(model.y0, t_f) + forced @ (
            np.tile(u_ref - model.u0, t_f) / self._u_range
        )
        weighted = forced.T @ np.kron(np.eye(t_f), Q)
        effort = np.kron(np.eye(t_f), R * np.outer(u_range, u_range))
        tracking = weighted @ forced
        if np.linalg.matrix_rank(effort) < len(effort):
            effort += LEAST_INPUT_WEIGHT * (tracking.max() or 1.0) * np.eye(len(effort))
        unit = effort.max()
        self._weighted, self._hessian = weighted / unit, (tracking + effort) / unit
        limits = np.tile(y_box, t_f)
        self._limited = np.isfinite(limits).any(axis=0) & forced.any(axis=1)
        self._rows, self._limits = forced[self._limited], limits[:, self._limited]

    def __call__(self, u_past: Array, y_past: Array, y_ref: Array) -> Array:
        """Return the next input, (m,), from the record so far and the reference, (t_f, p)."""
        free = self._rest + self._free @ self._observer.state(u_past, y_past)
        gradient, room = self._weighted @ (free - y_ref.ravel()), self._limits - free[self._limited]
        moves = self._u_range * box_qp(self._hessian, gradient, 1.0, self._rows, room)
        return self._u_ref + moves[: len(self._u_ref)]


def box_qp(
    hessian: Array,
    gradient: Array,
    bound: float,
    rows: Array | None = None,
    room: Array | None = None,
) -> Array:
    """Minimise ``x @ hessian @ x / 2 + gradient @ x`` with each entry of x within ± `bound`.

    ``rows @ x`` stays between the two rows of `room` if it can, and otherwise near them.
    """
    upper = np.full(len(gradient), float(bound))
    if rows is None or room is None:
        rows, room = np.zeros((0, len(upper))), np.zeros((2, 0))
    ends = np.concatenate([upper, room[1]]), np.concatenate([-upper, room[0]])
    kinds = np.repeat(np.array([0, DAQP_SOFT], np.intc), [len(upper), len(rows)])
    x, _, status, _ = daqp.solve(hessian, gradient, rows, *ends, kinds)
    if status < 1 or not np.isfinite(x).all():
        raise SolverError(f"DAQP did not solve the MPC problem (status {status})")
    return x
