"""The quadratic cost J, kept as square roots of its weights."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ... import checks
from ...checks import Array
from ...errors import DataError
from ...predict.windows import Layout

# For a weight that is scaled to a unit diagonal. The last two are shares of its largest eigenvalue.
_ASYMMETRY = 1e-8  # more than a product of matrices gets from round-off
_NEGATIVE = 1e-10  # likewise for an eigenvalue below zero
_ZERO = 1e-14  # an eigenvalue under this has no correct digit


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
        cost = cls(
            _root("Q", 1.0 if Q is None else Q, layout, layout.outputs),
            _root("R", 1.0 if R is None else R, layout, layout.inputs),
            _root("S", 0.0 if S is None else S, layout, layout.inputs),
        )
        if len(cost.S_root) and not layout.t_ini:
            raise DataError("S needs t_ini of at least 1: the first move starts from u_ini[-1]")
        return cost

    @property
    def weights(self) -> dict[str, Array]:
        """Q, R and S on the stacked signals, each as its diagonal if it has nothing else."""
        roots = {"Q": self.Q_root, "R": self.R_root, "S": self.S_root}
        return {
            name: (root**2).sum(axis=0) if np.count_nonzero(root) == len(root) else root.T @ root
            for name, root in roots.items()
        }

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
    m, last = len(layout.inputs), layout.parts["u_ini"].stop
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
    if diagonal.min() < 0:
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
