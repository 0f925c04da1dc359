"""The symbols in which a controller's problem is written. Scaling for the solver is hidden here."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ... import checks
from ...checks import Array
from ...errors import DataError
from .cost import moves, weight_root
from .posed import PosedProblem


class Recipe(NamedTuple):
    """A controller's problem, and how it is to be solved."""

    formulate: Callable[[Any], Any]
    quadratic: Callable[[Any], Any] | None  # the same for the NumPy reader; None leaves that out
    users_own: bool  # whether a user wrote it, so that nothing is known of its scale
    solver: str  # for CVXPY
    constraints: Callable[[Any, Any], Any] | None
    may_react: bool = True  # False asks a policy for its plan without feedback


class Problem:
    r"""What `Controller.formulate` gets: the paper's symbols, in the user's units.

    It has two readers. First the expressions are affine maps in NumPy. They take ``+``, ``-``,
    ``@``, a constant factor or divisor, an index, ``T``, ``reshape``, ``flatten`` and ``sum()``.
    A formula that adds up `J`, `squared_norm` and constants on them is a quadratic program, and
    goes to DAQP. If a formula uses anything else, it is read again with CVXPY's expressions. The
    past window and the references are then CVXPY parameters, so it is compiled only once.

    Below, k is ``p * t_f`` and n is ``m * t_f``. Stacked vectors are time-major. Inside a `Loop`,
    ``w`` is longer, and ``M`` and ``P`` are wider to match. So use them together, and do not count
    on the place of an entry.

    Attributes
    ----------
    u, u_ref : expression, shape (t_f, m)
        The inputs, which are the unknowns, and their reference.
    w : expression, a vector
        The free variables: 1 if the fit has an offset, the past window, the forecast and u.
    mean, y_ref : expression, shape (t_f, p)
        The mean prediction, and the outputs' reference.
    M, M_u : ndarray, shapes (k, size of w) and (k, n)
        ``M @ w`` is the stacked `mean`. ``M_u`` holds the columns of the inputs.
    L : ndarray, shape (k, k)
        The lower-triangular factor of `Sigma`.
    Q_root : ndarray, shape (any, k)
        A factor of `Q`, with ``Q_root.T @ Q_root == Q``.
    lam : expression or None
        Set this to have its optimal value reported as `Plan.lam`.
    """

    # What a reader provides.
    _unknown: Callable[[Array, str], Any]  # a vector, which the solver sees divided by its scale
    _squares: Callable[[Any], Any]  # ‖x‖²
    _varying_squares: Callable[[Any, Any], Any]  # `squared_norm` with a parameter in the weight
    _margin_at_rest: Callable[[], Array]  # the outputs' F, where all unknowns and signals are zero
    _chooses_outputs: bool  # whether `y` has unknowns of its own, as an optimistic plan's does
    _balance: Any  # this factor shifts between the sides of a cone for large data

    # What a formula leaves here, beside its objective.
    lam: Any = None
    _mean: Any = None  # stacked
    _y: Any = None  # likewise; the same object as `_mean` until it is set
    _gain: Any = None
    _u_margin: Any = None
    _y_factor: Any = 1.0
    _epistemic = False  # the margins count the error of the fit
    _require_past: Callable[[Array], None] | None = None  # refuses a theta that allows no plan

    def __init__(
        self, posed: PosedProblem, recipe: Recipe, w: Any, u: Any, y_ref: Any, u_ref: Any, bill: Any
    ) -> None:
        self._posed = posed
        self._recipe = recipe
        self._bill = bill
        self._measured_w = w
        self._u = u
        self._y_ref = y_ref
        self._u_ref = u_ref
        self.u, self.y_ref, self.u_ref = map(self._by_step, (u, y_ref, u_ref))
        self._first = int(not posed.predictor.estimator.offset)  # drops the constant 1 from w
        self.M = posed.law.M[:, self._first :]
        self.M_u = posed.M_u
        self.L = posed.law.L
        self.Q_root = posed.cost.Q_root
        self._y_margin = self.L[:, :0]
        self._constraints: list[Any] = []
        self._use_window(w)

    @property
    def y(self) -> Any:
        """The planned outputs, on which the limits act; shape (t_f, p). Until set, the `mean`."""
        return self._by_step(self._y)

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
        total = self._bill
        if len(cost.R_root):
            total = total + self._squares(cost.R_root @ self._u - cost.R_root @ self._u_ref)
        if len(cost.S_root):
            on_w = cost.S_root @ moves(self._posed.layout)
            total = total + self._squares(on_w @ self._measured_w)
        return total

    def weighted_error(self, y: Any) -> Any:
        """Return ``Q_root @ (y - y_ref)``, whose squared norm is the rest of `J`."""
        error = self.Q_root @ self._stacked_outputs("y", y) - self.Q_root @ self._y_ref
        if (coupling := self._posed.cost.coupling) is not None:  # of a terminal cost
            on_w, on_y, on_u = np.hsplit(coupling, [self._measured_w.size, -self._u.size])
            error = error + on_w @ self._measured_w + on_y @ self._y_ref + on_u @ self._u_ref
        return error

    def squared_norm(self, x: Any, weight: Any = 1.0) -> Any:
        """Return ``xᵀ weight x`` for a stacked x, in a form that is accurate in any units.

        ``weight`` is a positive semidefinite matrix, its diagonal, or a scalar. It may be a
        ``cvxpy.Parameter`` or an expression in such, and is then read before each plan.
        """
        x = _stacked(x)
        if hasattr(weight, "parameters"):
            return self._varying_squares(x, weight)
        # The factor of P has twice the digits of one that is computed from it.
        root = self.P_root if weight is vars(self).get("P", ()) else weight_root(weight, x.size)
        return self._squares(root @ x) if len(root) else 0.0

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
            weight = self._posed.unit
            x = x / self._posed.unit**0.5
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
        self._y_factor = factor

    def tighten_inputs(self, F: Any) -> None:
        """Keep a margin on the limits of inputs and moves, likewise. F has n rows."""
        self._u_margin = _margin("tighten_inputs", F, self._u.size)

    def causal_gain(self) -> Any:
        """Return the unknown ``K @ L`` of a policy ``u + K e``, shape (n, k).

        Each input reacts only to the errors of earlier steps. The plan then holds K as its
        ``gain``, and `Plan.control` executes the policy.
        """
        import cvxpy as cp
        from scipy.sparse import diags_array

        if self._gain is None:
            free = np.arange(self._u.size)[:, None] >= self._posed.first_to_react
            self._gain = cp.Constant(np.zeros(free.shape))
            if free.any():
                scale = np.repeat(self._posed.u_scale, len(self.L))
                scatter = diags_array(scale, format="csc")[:, free.ravel()]
                entries = cp.Variable(int(free.sum()), name="G")
                self._gain = (scatter @ entries).reshape(free.shape, "C")
        return self._gain

    def noise_cost(self, u_noise: Any, y_noise: Any) -> Any:
        """Return what errors ``u_noise @ e`` and ``y_noise @ e`` add to the mean of `J`.

        That is ``tr(R u_noise u_noiseᵀ) + tr(Q y_noise y_noiseᵀ)`` for standard normal e, with the
        like terms for S and a terminal cost.
        """
        cost = self._posed.cost
        layout = self._posed.layout
        inputs = slice(layout.known, layout.free)
        roots = cost.R_root, cost.S_root @ moves(layout)[:, inputs]
        terms = [root @ u_noise for root in roots if len(root)]
        if cost.coupling is not None:
            terms.append(cost.Q_root @ y_noise + cost.coupling[:, inputs] @ u_noise)
        elif len(cost.Q_root):
            terms.append(cost.Q_root @ y_noise)
        return sum(map(self._squares, terms))

    def free_y(self) -> Any:
        """Make the planned outputs `y` unknowns of their own, and return them."""
        free = self.L.any(axis=1) | ~self._posed.predictor.law.L.any(axis=1)  # not measured yet
        # Unknowns that are whitened errors keep the problem well conditioned.
        scale = self._posed.y_scale
        basis = (self.L + np.diag(scale * (self.L.diagonal() == 0)))[:, free]
        errors = self._unknown(1 / np.linalg.norm(basis.T / scale, axis=1), "e")
        self._y = self._mean + basis @ errors
        return self.y

    def free_y_ini(self) -> Any:
        """Add unknowns to the past outputs in `w`, and return them, stacked: DeePC's slack."""
        layout = self._posed.layout
        slack = self._unknown(np.tile(self._posed.law.y_unit, layout.t_ini), "sigma")
        self._use_window(self._w + np.eye(layout.free)[:, layout.parts["y_ini"]] @ slack)
        return slack

    def free_g(self, W: Array) -> Any:
        """Return one unknown for each column of a data matrix."""
        self._data_sizes = np.linalg.norm(W, axis=1)
        last_inputs = self._data_sizes[: -len(self.L)][-self._u.size :]
        scale = np.median(self._posed.u_scale / last_inputs)  # about 1 / sqrt(D)
        self._data_sizes *= scale
        return self._unknown(np.full(W.shape[1], scale), "g")

    def is_trajectory(self, Wg: Any, y: Any) -> Any:
        """Return the constraint that ``W @ g`` is the past window, the inputs and y.

        The rows of W are those of `data_matrix`, under a row of ones if the fit has an offset.
        Inside a `Loop`, y is shifted by the loop's correction of the prediction.
        """
        import cvxpy as cp

        own = self._posed.predictor.law
        y = self._stacked_outputs("y", y)
        window = cp.hstack([self._w[: own.layout.known], self._u])  # without what a loop adds
        if self._posed.law is not own:
            y = y - self._mean + own.M @ window
        mismatch = Wg - cp.hstack([window[self._first :], y])
        return mismatch / np.where(self._data_sizes > 0, self._data_sizes, 1.0) == 0

    def _read(self, formula: Any) -> tuple[Any, Any]:
        """Return the objective and the constraints of a formula."""
        returned = formula(self)
        pair = isinstance(returned, tuple | list) and len(returned) == 2
        return tuple(returned) if pair else (returned, [])

    def _use_window(self, w: Any) -> None:
        """Predict from this w, which is the measured one with any slack."""
        self._w, self.w = w, w[self._first :]
        mean = self._posed.law.M @ w
        self._y = mean if self._y is self._mean else self._y
        self._mean = mean
        self.mean = self._by_step(mean)

    def _by_step(self, stacked: Any) -> Any:
        t_f = self._posed.layout.t_f
        return stacked.reshape((t_f, int(stacked.size) // t_f), order="C")

    def _stacked_outputs(self, name: str, y: Any) -> Any:
        shapes = self.mean.shape, self._mean.shape
        if np.shape(y) not in shapes:
            raise DataError(f"{name} must have shape {shapes[0]} or {shapes[1]}, got {np.shape(y)}")
        return _stacked(y)


def _stacked(x: Any) -> Any:
    x = x if hasattr(x, "flatten") else np.asarray(x)
    return x if len(x.shape) == 1 else x.flatten(order="C")


def _margin(method: str, F: Any, rows: int) -> Any:
    F = F if hasattr(F, "is_affine") else checks.numbers(f"F of {method}", F)
    if F.ndim != 2 or F.shape[0] != rows:
        raise DataError(f"F of {method} must have shape ({rows}, any), got {F.shape}")
    return F
