"""The symbols in which a controller's problem is written. Scaling for the solver is hidden here."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from ... import checks
from ...checks import Array, Index
from ...errors import DataError
from ..posing.cost import matrix_root, moves
from ..posing.posed import PosedProblem


class Problem:
    r"""What `Controller.formulate` gets: the paper's symbols, in the user's units.

    Below, k is ``p * t_f`` and n is ``m * t_f``. Stacked vectors are time-major. The past window
    and the references are CVXPY parameters, so the problem is compiled only once. Inside a `Loop`,
    ``w`` is longer, and ``M`` and ``P`` are wider to match. So use them together, and do not count
    on the place of an entry.

    Attributes
    ----------
    u : expression, shape (t_f, m)
        The inputs, which are the unknowns.
    w : expression, a vector
        The free variables: 1 if the fit has an offset, the past window, the forecast and u.
    mean : expression, shape (t_f, p)
        The mean prediction.
    y_ref, u_ref : expression, shapes (t_f, p) and (t_f, m)
    M, M_u : ndarray, shapes (k, size of w) and (k, n)
        ``M @ w`` is the stacked `mean`. ``M_u`` holds the columns of the inputs.
    L : ndarray, shape (k, k)
        The lower-triangular factor of `Sigma`.
    Q_root : ndarray, shape (any, k)
        A factor of `Q`, with ``Q_root.T @ Q_root == Q``.
    lam : expression or None
        Set this to have its optimal value reported as `Plan.lam`.
    """

    def __init__(self, posed: PosedProblem) -> None:
        import cvxpy as cp

        slots, law = posed.slots, posed.law
        self._posed, self._steps = posed, posed.layout.t_f
        self._theta = cp.Parameter(slots.price.start, name="theta")
        self._price = cp.Parameter(len(posed.u_scale), name="price")
        # This factor shifts between the sides of a cone for large data. The optimum is the same.
        self._balance = cp.Parameter(name="balance", pos=True, value=1.0)
        self._y_ref, self._u_ref = self._theta[slots.y_ref], self._theta[slots.u_ref]
        self._u = _unknown(posed.u_scale, "u_f")
        self._measured_w = cp.hstack([self._theta[slots.known], self._u])
        self._first = int(not posed.predictor.estimator.offset)  # drops the constant 1 from w

        self.u, self.y_ref, self.u_ref = map(self._by_step, (self._u, self._y_ref, self._u_ref))
        self.M, self.M_u, self.L = law.M[:, self._first :], posed.M_u, law.L
        self.Q_root = posed.cost.Q_root
        self._use_window(self._measured_w)
        self.lam: Any = None

        # What a formulation leaves here, beside its objective.
        self._y: Any = None
        self._gain: Any = None
        self._u_margin: Any = None
        self._y_margin: Any = None
        self._y_margin_factor: Any = 1.0
        self._constraints: list[Any] = []

    @property
    def y(self) -> Any:
        """The planned outputs, on which the limits act; shape (t_f, p). Until set, the `mean`."""
        return self.mean if self._y is None else self._by_step(self._y)

    @y.setter
    def y(self, value: Any) -> None:
        self._y = self._stacked_outputs("problem.y", value)

    @cached_property
    def Sigma(self) -> Array:
        """The covariance of the prediction error, shape (k, k)."""
        return self.L @ self.L.T

    @cached_property
    def P_root(self) -> Array:
        """A factor of `P`, with ``P_root.T @ P_root == P``."""
        return self._posed.law.P_root[:, self._first :]

    @cached_property
    def P(self) -> Array:
        """The epistemic weight on `w`: the fit's error adds ``‖w‖²_P`` times `Sigma`."""
        return self.P_root.T @ self.P_root

    @cached_property
    def Q(self) -> Array:
        """The weight on the stacked outputs, shape (k, k), with any terminal cost."""
        return self.Q_root.T @ self.Q_root

    @cached_property
    def R(self) -> Array:
        """The weight on the stacked inputs, shape (n, n)."""
        return self._posed.cost.R_root.T @ self._posed.cost.R_root

    def J(self, y: Any) -> Any:
        """Return the controller's cost J(u, y), for y of shape (t_f, p) or stacked."""
        if not len(self.Q_root):
            return self.input_cost
        return self.input_cost + self._squares(self.weighted_error(y))

    @property
    def input_cost(self) -> Any:
        """The part of `J` without the outputs: the weights R and S, and the price."""
        cost = self._posed.cost
        return (
            self._weighted_squares(cost.R_root, self._u - self._u_ref)
            + self._weighted_squares(cost.S_root @ moves(self._posed.layout), self._measured_w)
            + self._price @ self._u
        )

    def weighted_error(self, y: Any) -> Any:
        """Return ``Q_root @ (y - y_ref)``, whose squared norm is the rest of `J`."""
        import cvxpy as cp

        error = self.Q_root @ (self._stacked_outputs("y", y) - self._y_ref)
        if (coupling := self._posed.cost.coupling) is not None:  # of a terminal cost
            error += coupling @ cp.hstack([self._measured_w, self._y_ref, self._u_ref])
        return error

    def squared_norm(self, x: Any, weight: ArrayLike = 1.0) -> Any:
        """Return ``xᵀ weight x`` for a stacked x, in a form that is accurate in any units.

        ``weight`` is a positive semidefinite matrix, its diagonal, or a scalar.
        """
        import cvxpy as cp

        x = x if isinstance(x, cp.Expression) and x.ndim == 1 else cp.vec(x, order="C")
        if weight is vars(self).get("P", ()):  # the factor has twice the digits, and no unit
            return cp.sum_squares(self.P_root @ x)
        matrix = checks.numbers("weight", weight)
        matrix = matrix * np.eye(x.size) if matrix.shape in ((), (x.size,)) else matrix
        matrix = checks.matrix("weight", matrix, x.size, x.size)
        return self._weighted_squares(matrix_root("weight", matrix), x)

    def whitened(self, error: Any) -> Any:
        """Return ``L⁻¹ error``, whose squared norm is weighted by the inverse of `Sigma`.

        ``error`` is shaped as the outputs. Those that a loop has already measured are left out.
        """
        self._posed.predictor.law.invertible_factor("problem.whitened")
        uncertain = np.diag(self.L) > 0
        picked = np.eye(len(self.L))[uncertain]
        whitener = solve_triangular(self.L[uncertain][:, uncertain], picked, lower=True)
        return whitener @ self._stacked_outputs("error", error)

    def squares_over(self, x: Any, t: Any, weight: float | None = None) -> Any:
        """Return ``Σ x_i² / t_i`` for affine x and t, and keep t positive. It is convex in both.

        ``t`` is a scalar or has the size of x. With a ``weight``, the sum is multiplied by it, and
        x is taken to be free of units.
        """
        import cvxpy as cp

        if weight is None:
            weight, x = self._posed.unit, x / np.sqrt(self._posed.unit)
        room = self._balance * t
        bound = cp.Variable(room.size)  # bound * room >= x², as a cone
        rows = [cp.reshape(2 * x, (-1, room.size), order="C"), (bound - room)[None]]
        self._constraints.append(cp.SOC(bound + room, cp.vstack(rows), axis=0))
        return weight * self._balance * cp.sum(bound)

    def tighten_outputs(self, F: Any, factor: Any = 1.0) -> None:
        """Keep a margin on the output limits: aᵀ y ≤ b becomes aᵀ y + factor ‖Fᵀ a‖ ≤ b.

        F has k rows, and is an array or an affine expression. ``c * L`` keeps c standard
        deviations. With an array F, ``factor`` may be a convex expression.
        """
        self._y_margin = _margin("tighten_outputs", F, len(self.L))
        self._y_margin_factor = factor

    def tighten_inputs(self, F: Any) -> None:
        """Keep a margin on the limits of inputs and moves, likewise. F has n rows."""
        self._u_margin = _margin("tighten_inputs", F, self._u.size)

    def causal_gain(self) -> Any:
        """Return the unknown ``K @ L`` of a policy ``u + K e``, shape (n, k).

        Each input reacts only to the errors of earlier steps. The plan then holds K as its
        ``gain``, and `Plan.control` executes the policy.
        """
        import cvxpy as cp
        from scipy.sparse import csc_array

        if self._gain is None:
            k, n = self.M_u.shape
            (places,) = np.nonzero((np.arange(n)[:, None] >= first_to_react(self._posed)).ravel())
            self._gain = cp.Constant(np.zeros((n, k)))
            if len(places):
                entries = (self._posed.u_scale[places // k], (places, np.arange(len(places))))
                scatter = csc_array(entries, shape=(n * k, len(places)))
                unknown = cp.Variable(len(places), name="G")
                self._gain = cp.reshape(scatter @ unknown, (n, k), order="C")
        return self._gain

    def noise_cost(self, u_noise: Any, y_noise: Any) -> Any:
        """Return what errors ``u_noise @ e`` and ``y_noise @ e`` add to the mean of `J`.

        That is ``tr(R u_noise u_noiseᵀ) + tr(Q y_noise y_noiseᵀ)`` for standard normal e, with the
        like terms for S and a terminal cost.
        """
        cost, layout = self._posed.cost, self._posed.layout
        inputs = slice(layout.known, layout.free)
        error = cost.Q_root @ y_noise if len(cost.Q_root) else None
        if cost.coupling is not None:
            error += cost.coupling[:, inputs] @ u_noise
        return (
            self._weighted_squares(cost.R_root, u_noise)
            + self._weighted_squares(cost.S_root @ moves(layout)[:, inputs], u_noise)
            + (0.0 if error is None else self._squares(error))
        )

    def free_y(self) -> Any:
        """Make the planned outputs `y` unknowns of their own, and return them."""
        scale = self._posed.y_scale
        self._y = _unknown(scale, "y_f")
        measured = ~self.L.any(axis=1) & self._posed.predictor.law.L.any(axis=1)
        if measured.any():  # a loop has measured the first outputs
            self._constraints.append(((self._y - self.M @ self.w) / scale)[measured] == 0)
        return self.y

    def free_y_ini(self) -> Any:
        """Add unknowns to the past outputs in `w`, and return them, stacked: DeePC's slack."""
        layout = self._posed.layout
        slack = _unknown(np.tile(self._posed.law.y_unit, layout.t_ini), "sigma")
        self._use_window(self._w + np.eye(layout.free)[:, layout.parts["y_ini"]] @ slack)
        return slack

    def free_g(self, W: Array) -> Any:
        """Return one unknown for each column of a data matrix."""
        self._data_sizes = np.linalg.norm(W, axis=1)
        last_inputs = self._data_sizes[: -len(self.L)][-self._u.size :]
        scale = np.median(self._posed.u_scale / last_inputs)  # about 1 / sqrt(D)
        self._data_sizes *= scale
        return _unknown(np.full(W.shape[1], scale), "g")

    def is_trajectory(self, Wg: Any, y: Any) -> Any:
        """Return the constraint that ``W @ g`` is the past window, the inputs and y.

        The rows of W are those of `data_matrix`, under a row of ones if the fit has an offset.
        Inside a `Loop`, y is shifted by the loop's correction of the prediction.
        """
        import cvxpy as cp

        own, y = self._posed.predictor.law, self._stacked_outputs("y", y)
        window = self._own_window()
        if self._posed.law is not own:
            y = y - self.M @ self.w + own.M @ window
        mismatch = Wg - cp.hstack([window[self._first :], y])
        return mismatch / np.where(self._data_sizes > 0, self._data_sizes, 1.0) == 0

    def _use_window(self, w: Any) -> None:
        self._w, self.w = w, w[1:] if self._first else w
        self._mean = self.M @ self.w
        self.mean = self._by_step(self._mean)

    def _own_window(self) -> Any:
        """Return w as the predictor itself takes it, without what a loop adds."""
        import cvxpy as cp

        return cp.hstack([self._w[: self._posed.predictor.law.layout.known], self._u])

    def _squares(self, x: Any) -> Any:
        """Return ``‖x‖²`` for a term of the cost, with the cost's unit outside the square."""
        import cvxpy as cp

        return self._posed.unit * cp.sum_squares(x / np.sqrt(self._posed.unit))

    def _weighted_squares(self, root: Array, x: Any) -> Any:
        import cvxpy as cp

        unit = self._posed.unit
        return unit * cp.sum_squares(root / np.sqrt(unit) @ x) if len(root) else 0.0

    def _by_step(self, stacked: Any) -> Any:
        return stacked.reshape((self._steps, stacked.size // self._steps), order="C")

    def _stacked_outputs(self, name: str, y: Any) -> Any:
        import cvxpy as cp

        k, shape = len(self.L), np.shape(y) if not hasattr(y, "shape") else y.shape
        if shape not in ((k,), (self._steps, k // self._steps)):
            raise DataError(
                f"{name} must have shape {(self._steps, k // self._steps)} or {(k,)}, got {shape}"
            )
        return y if isinstance(y, cp.Expression) and y.ndim == 1 else cp.vec(y, order="C")


def first_to_react(posed: PosedProblem) -> Index:
    """Return, for each prediction error, the first input of a later step: the set of causal K."""
    m, p = len(posed.layout.inputs), len(posed.layout.outputs)
    return m * (np.arange(len(posed.y_scale)) // p + 1)


def _unknown(scale: Array, name: str) -> Any:
    """Return a vector of unknowns, which the solver sees divided by ``scale``."""
    import cvxpy as cp

    return cp.multiply(scale, cp.Variable(len(scale), name=name))


def _margin(method: str, F: Any, rows: int) -> Any:
    F = F if hasattr(F, "is_affine") else checks.numbers(f"F of {method}", F)
    if F.ndim != 2 or F.shape[0] != rows:
        raise DataError(f"F of {method} must have shape ({rows}, any), got {F.shape}")
    return F
