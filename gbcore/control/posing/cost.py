"""The quadratic cost J as square roots of its weights, and a terminal cost to add to it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ... import checks
from ...checks import Array
from ...errors import DataError
from ...predict.predictor import Predictor
from ...predict.riccati import lqr
from ...predict.windows import Layout

# For a weight with a unit diagonal. The last three are shares of its largest eigenvalue.
_ASYMMETRY = 1e-8  # more than a product of matrices gets from round-off
_NEGATIVE = 1e-10  # likewise for an eigenvalue below zero
_ZERO = 1e-14  # an eigenvalue under this has no correct digit
_ZERO_TO_GO = 1e-13  # likewise in the Riccati solution, which has more round-off


@dataclass(frozen=True)
class Cost:
    """``J = ‖Q_root (y - y_ref)‖² + ‖R_root (u - u_ref)‖² + ‖S_root Δu‖²``, and a price.

    A terminal cost adds rows to ``Q_root``, and ``coupling @ [w, y_ref, u_ref]`` inside that norm.
    """

    Q_root: Array  # (rank of Q, p * t_f)
    R_root: Array  # (rank of R, m * t_f)
    S_root: Array  # (rank of S, m * t_f)
    coupling: Array | None = None  # (rows of Q_root, free + (p + m) * t_f)

    @classmethod
    def from_weights(cls, layout: Layout, Q: Any, R: Any, S: Any) -> "Cost":
        """Check the weights, in any of the forms that the controllers accept. None is a default."""
        Q_root = _root("Q", 1.0 if Q is None else Q, layout, layout.outputs)
        R_root = _root("R", 1.0 if R is None else R, layout, layout.inputs)
        S_root = _root("S", 0.0 if S is None else S, layout, layout.inputs)
        if len(S_root) and not layout.t_ini:
            raise DataError("S needs t_ini of at least 1: the first move starts from u_ini[-1]")
        return cls(Q_root, R_root, S_root)

    @property
    def weights(self) -> dict[str, Array]:
        """Q, R and S on the stacked signals, each as its diagonal if it has nothing else."""
        roots = {"Q": self.Q_root, "R": self.R_root, "S": self.S_root}
        full = {name: root.T @ root for name, root in roots.items()}
        return {name: x if np.triu(x, 1).any() else x.diagonal() for name, x in full.items()}

    def typical(self, u_scale: Array, y_scale: Array, price: Array) -> float:
        """Return the cost of a deviation of ordinary size in one entry: the cost's natural unit."""
        roots = self.Q_root * y_scale, self.R_root * u_scale, self.S_root * u_scale
        squares = sum(np.sum(root**2) / root.shape[1] for root in roots)
        unit = float(squares + np.mean(np.abs(price) * u_scale))
        if unit == 0:
            raise DataError("Q, R, S and price are all zero, so there is nothing to minimise")
        return unit


def moves(layout: Layout) -> Array:
    """Return the matrix that takes a window's free part to Δu, whose first move is from u_ini."""
    m = len(layout.inputs)
    last = layout.parts["u_ini"].stop
    matrix = np.eye(m * layout.t_f, layout.free, layout.known)
    np.fill_diagonal(matrix[m:, layout.known :], -1.0)
    if layout.t_ini:
        matrix[:m, last - m : last] = -np.eye(m)
    return matrix


def _root(name: str, value: Any, layout: Layout, channels: tuple[str, ...]) -> Array:
    """Return F of full row rank with ``F'F`` the weight over the whole horizon."""
    steps, width = layout.t_f, len(channels)
    stacked = (steps * width,) * 2
    if steps > 1 and hasattr(value, "columns") and value.shape == stacked:  # labels of no channel
        value = np.asarray(value)
    value = checks.weight_matrix(name, value, channels)
    if not hasattr(value, "keys"):  # what goes by name is a diagonal
        weight = checks.numbers(name, value)
        if weight.shape == stacked:
            return matrix_root(name, weight)
        if weight.shape == (width, width):
            return np.kron(np.eye(steps), matrix_root(name, weight))
        if weight.shape == (steps, width, width):
            return block_diag(*(matrix_root(name, block) for block in weight))
    diagonal = checks.schedule(name, value, steps, channels, sample_time=layout.sample_time)
    return matrix_root(name, checks.finite(name, diagonal))


def weight_root(weight: Any, size: int) -> Array:
    """Return the root of a weight on ``size`` entries: a matrix, its diagonal, or a scalar."""
    weight = checks.numbers("weight", weight)
    if weight.shape in ((), (size,)):
        return matrix_root("weight", weight * np.ones(size))
    return matrix_root("weight", checks.matrix("weight", weight, size, size))


def matrix_root(name: str, weight: Array) -> Array:
    """Return F of full row rank with ``F'F = weight``, a matrix or its diagonal.

    The weight must be positive semidefinite.
    """
    diagonal = weight if weight.ndim == 1 else weight.diagonal()
    if (diagonal < 0).any():
        raise DataError(f"{name} must be positive semidefinite, but holds {diagonal.min():g}")
    scale = np.sqrt(diagonal)
    if np.count_nonzero(weight) == np.count_nonzero(diagonal):
        return np.diag(scale)[scale > 0]
    scale[scale == 0] = scale.max() or 1.0
    unitless = weight / np.outer(scale, scale)
    if not np.allclose(unitless, unitless.T, rtol=0, atol=_ASYMMETRY):
        raise DataError(f"{name} must be symmetric")
    values, vectors = np.linalg.eigh(unitless)
    if values[0] < -_NEGATIVE * values[-1]:
        raise DataError(f"{name} must be positive semidefinite, but is indefinite")
    keep = values > _ZERO * values[-1]
    return (vectors[:, keep] * np.sqrt(values[keep])).T * scale


def with_terminal_cost(cost: Cost, predictor: Predictor, layout: Layout) -> Cost:
    """Add the least cost that the predictor's one-step equation allows after the horizon.

    It comes from a Riccati equation, and is not in the paper. The state x is that of the one-step
    equation, followed by the last input. After the horizon the last step's weights, references and
    forecast stay, as does a loop's bias, and there are no limits. ``layout`` is the plan's.
    """
    if not (predictor.causal and predictor.t_ini):
        raise DataError("terminal=True needs a one-step equation: one_step or causal, t_ini > 0")
    law, at = predictor.law, layout.parts
    model = law.state_space
    m = predictor.m
    n_v = predictor.n_v
    p = predictor.p
    k, n = predictor.M_u.shape

    # The signals at the end of the horizon, as rows on [w, y_ref, u_ref, y].
    ends = np.cumsum([layout.free, k, n])
    w, y_ref, u_ref, y = np.split(np.eye(ends[-1] + k), ends)
    ahead = {"u": w[at["u_f"]], "v": w[at["v_f"]], "y": y}
    window = [np.vstack([w[at[f"{s}_ini"]], ahead[s]])[len(ahead[s]) :] for s in "uvy"]
    state = model.from_window() @ np.vstack([w[:1], *window])
    x = np.vstack([state, ahead["u"][-m:]])
    v = ahead["v"][len(ahead["v"]) - n_v :]
    bias = w[at["bias"]] if "bias" in at else (law.M - law.held.M)[:p] @ w

    # x⁺ = A x + B u + drift, and one step costs ‖on_x x + on_u u + offset‖².
    unit = np.r_[np.tile(law.y_unit, predictor.t_ini), law.u_unit][:, None]
    A = block_diag(model.A, np.zeros((m, m)))
    B = np.vstack([model.B, np.eye(m)])
    drift = np.outer(model.drift, w[0]) + model.K @ bias + model.E @ v
    Q = cost.Q_root[:, -p:]
    R = cost.R_root[:, -m:]
    S = cost.S_root[:, -m:]
    on_x = block_diag(Q @ model.C, np.vstack([0 * R, -S])) * unit.T
    on_u = np.vstack([Q @ model.D, R, S]) * law.u_unit
    y_offset = bias + model.F @ v - y_ref[-p:]
    u_offset = -u_ref[-m:]
    offset = np.vstack([Q @ y_offset, R @ u_offset, 0 * S @ u_offset])
    drift = np.pad(drift, ((0, m), (0, 0))) / unit
    root, shift = _cost_to_go(A * unit.T / unit, B * law.u_unit / unit, drift, on_x, on_u, offset)

    rows = root @ (x / unit) + shift
    on_y = rows[:, -k:]
    coupling = (rows + on_y @ y_ref)[:, :-k]  # Q_root acts on y - y_ref
    coupling = np.pad(coupling, ((len(cost.Q_root), 0), (0, 0)))
    return replace(cost, Q_root=np.vstack([cost.Q_root, on_y]), coupling=coupling)


def _cost_to_go(
    A: Array, B: Array, drift: Array, on_x: Array, on_u: Array, offset: Array
) -> tuple[Array, Array]:
    """Return F and h such that ``‖F x + h‖²`` is the least cost from x on, up to a constant."""
    size = np.linalg.norm(np.hstack([on_x, on_u])) or 1.0
    on_x = on_x / size
    on_u = on_u / size
    offset = offset / size
    try:
        K, P = lqr(A, B, on_x.T @ on_x, on_u.T @ on_u, on_x.T @ on_u)
    except np.linalg.LinAlgError:
        raise DataError(
            "terminal=True found no stabilising solution of the Riccati equation. The inputs must "
            "reach every unstable mode of the fitted model, Q must see it, and R or S must be "
            "positive at the last step"
        ) from None
    closed = (A - B @ K).T
    pull = closed @ P @ drift + (on_x - on_u @ K).T @ offset
    slope = np.linalg.solve(np.eye(len(A)) - closed, pull)
    values, vectors = np.linalg.eigh(P)
    keep = values > _ZERO_TO_GO * values[-1]
    roots = np.sqrt(values[keep])[:, None]
    return size * roots * vectors[:, keep].T, size * (vectors[:, keep].T @ slope) / roots
