"""Data-enabled predictive control, and its form without g (Theorem 3)."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks, paper
from ..checks import Array
from ..errors import DataError, InfeasibleError
from ..predict.law import lacks
from ..predict.predictor import Predictor, require_predictor
from .controller import Controller
from .limits import Limits
from .posing.problem import Problem

_OFF_SPAN = 1e-6  # relative: a past window further than this from the data's span is off it


class DeePC(Controller):
    r"""Data-enabled predictive control: plan a combination of the logged windows.

    .. math:: \min_{u_f \in \mathcal U,\ y_f \in \mathcal Y,\ g} J(u_f, y_f) + \lambda_g h(g)
              \quad \text{s.t.} \quad (w_\mathrm{ini}, u_f, y_f) = W g

    With the projection regulariser this is `Optimistic` with :math:`\lambda = \lambda_g / D`
    (Theorem 3, which prints twice that), and the l2 regulariser adds :math:`\lambda_g \|w\|_P^2`.
    So for these two the work does not grow with the data. With an offset, g sums to 1.

    Parameters
    ----------
    lambda_g : float
        The weight of the regulariser, above 0.
    regularizer : {"projection", "l2", "l1"}
        h is the squared norm of the part of g that the free rows of W do not see, the squared
        norm of g, or its 1-norm. The last is always solved through CVXPY.
    lambda_y : float, optional
        Add a slack σ to the past outputs, at the cost :math:`\lambda_y \|\sigma\|_2^2`. On
        noise-free data, that problem is solved through CVXPY.
    windows : ndarray, optional
        For "l1" alone: the `data_matrix` of the data that the predictor was fitted to.
    predictor, Q, R, limits, **options
        See `Controller`. The predictor must be the paper's least-squares one.
    """

    def __init__(
        self,
        predictor: Predictor,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        limits: Limits | None = None,
        *,
        lambda_g: float,
        regularizer: str = "projection",
        lambda_y: float | None = None,
        windows: ArrayLike | None = None,
        **options: Any,
    ) -> None:
        _require_least_squares(require_predictor(predictor))
        self._lambda_g = checks.number("lambda_g", lambda_g)
        self._regularizer = checks.choice("regularizer", regularizer, ("projection", "l2", "l1"))
        lambda_y = None if lambda_y is None else checks.number("lambda_y", lambda_y)
        if lambda_y is not None and not predictor.t_ini:
            raise DataError("lambda_y needs t_ini of at least 1: there are no past outputs")
        if (regularizer == "l1") != (windows is not None):
            raise DataError('windows=gb.data_matrix(...) goes with regularizer="l1", and only then')
        self._windows = windows = None if windows is None else _raw_windows(predictor, windows)
        self._settings = {"lambda_g": self._lambda_g, "lambda_y": lambda_y}
        self._settings |= {"regularizer": regularizer, "windows": windows}
        super().__init__(predictor, Q, R, limits, **options)

    def formulate(self, problem: Problem) -> Any:
        """Return `gbcore.paper.deepc`, with the regulariser and any slack."""
        data: Any = problem._posed.predictor.estimator  # a fit by least squares
        slack_cost = self._slack_cost(problem)
        # Rotating g changes neither of the quadratic regularisers, so the factor can stand for W.
        W = data.regression.rows.T
        if self._windows is not None:
            W = np.vstack([np.ones(data.n_windows), self._windows])
        W = W[problem._first :]
        objective, constraints = paper.deepc(problem, W, partial(self._penalty, problem, W))
        return objective + slack_cost, constraints

    def _penalty(self, problem: Problem, W: Array, g: Any) -> Any:
        """Return λ_g h(g)."""
        import cvxpy as cp

        if self._regularizer == "l1":
            return self._lambda_g * cp.norm1(g)
        if self._regularizer == "projection":
            unseen = paper.unseen_part(W[: -len(problem.L)]) @ g
            return problem.squared_norm(unseen, self._lambda_g)
        if problem._posed.law is not problem._posed.predictor.law:
            # For the factor, g begins with the whitened w. A loop counts that from its target on.
            g = cp.hstack([problem.P_root @ problem.w, g[len(problem.P_root) :]])
        return problem.squared_norm(g, self._lambda_g)

    def _quadratic(self, problem: Any) -> Any:
        """Return the reduced form of Theorem 3, which has no g; or None if there is none."""
        if self._regularizer == "l1" or (self._settings["lambda_y"] and not _spans_all(problem)):
            return None
        cost = self._slack_cost(problem)
        if self._regularizer == "l2":
            cost = cost + self._lambda_g * problem.squared_norm(problem.w, problem.P)
        e = problem._unknown(np.ones(len(problem.L)), "e")  # L may be singular
        problem.y = problem._mean + problem.L @ e
        hope = problem.squared_norm(e, self._lambda_g / problem._posed.law.weight)
        return problem.J(problem.y) + hope + cost

    def _slack_cost(self, problem: Problem) -> Any:
        """Add the slack, and return its cost. Without one, refuse a past off the data's span."""
        if self._settings["lambda_y"]:
            return problem.squared_norm(problem.free_y_ini(), self._settings["lambda_y"])
        if not _spans_all(problem):
            problem._require_past = _span_check(problem._posed.predictor.estimator)
        return 0.0


def _require_least_squares(predictor: Predictor) -> None:
    counterpart = "Optimistic(lam=lambda_g / D) is its counterpart for D windows"
    if not predictor.n_windows:
        raise DataError(f"{lacks('DeePC', 'the logged windows')}; {counterpart}")
    if predictor.causal:
        reason = predictor.estimator.reason
        cause = f"{reason}. Try fit(causal=False)" if reason else "it was asked for, or is one-step"
        raise DataError(f"DeePC needs least squares, but the fit is causal: {cause}; {counterpart}")


def _raw_windows(predictor: Any, windows: ArrayLike) -> Array:
    """Return the raw data matrix, if it belongs to the predictor."""
    W = checks.real("windows", windows)
    sizes = np.linalg.norm(predictor.estimator.factor, axis=0)
    if W.shape != (shape := (len(sizes) - 1, predictor.n_windows)):
        raise DataError(f"windows must have shape {shape}, got {W.shape}")
    lengths = np.append(shape[1] ** 0.5, np.linalg.norm(W, axis=1))  # with the row of ones
    if not np.allclose(lengths, sizes, atol=0):
        raise DataError("windows must come from the data that the predictor was fitted to")
    return W.copy()


def _spans_all(problem: Problem) -> bool:
    """Tell whether the data span all past windows, as noisy data do."""
    law = problem._posed.predictor.law
    return law.rank == law.layout.free - problem._first


def _span_check(data: Any) -> Callable[[Array], None]:
    """Return the function that refuses a theta whose past window is outside the data's span."""
    known = data.tail.layout.known
    fitted = data.regression
    projector = fitted.rows[: fitted.rank, :known].T @ fitted.P_root[:, :known]
    size = np.linalg.norm(data.anchor[:, 1:known], axis=0)
    outside = (np.eye(known) - projector)[1:] / np.where(size > 0, size, 1.0)[:, None]

    def check(theta: Array) -> None:
        terms = outside * theta[:known]
        allowed = _OFF_SPAN * (1 + np.abs(terms).sum(axis=1))
        if (np.abs(terms.sum(axis=1)) > allowed).any():
            raise InfeasibleError(
                "no combination of the logged windows matches u_ini and y_ini: the data are "
                "rank-deficient, as noise-free data are. A slack (lambda_y) can mend y_ini alone"
            )

    return check
