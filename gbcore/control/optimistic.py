"""Controllers that hope for helpful noise: the min-min problem, and DeePC (Theorem 3)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from .. import checks
from ..checks import Array
from ..errors import DataError
from ..predict.multistep import MultiStep
from ..predict.predictor import Predictor, require_predictor
from ..solvers.program import Terms
from .base import Controller, Options
from .limits import Limits
from .posed import PosedProblem

if TYPE_CHECKING:
    from .reference import Model


class Optimistic(Controller):
    r"""Choose the outputs as well, at a price for each step away from the prediction.

    .. math:: \min_{u_f \in \mathcal U,\ y_f \in \mathcal Y} J(u_f, y_f)
              + \lambda \|y_f - \hat M w\|^2_{\hat\Sigma^{-1}}

    The paper's constant :math:`-\lambda\alpha` is left out, since nothing fixes α.

    Parameters
    ----------
    lam : float
        λ > 0. As it grows the plan tends to that of `SPC`.
    predictor, Q, R, limits, **options
        See `Controller`.
    """

    def __init__(
        self,
        predictor: Predictor,
        Q: ArrayLike = 1.0,
        R: ArrayLike = 1.0,
        limits: Limits | None = None,
        *,
        lam: float,
        **options: Unpack[Options],
    ) -> None:
        self._lam = checks.number("lam", lam)
        super().__init__(predictor, Q, R, limits, **options)

    def _formulate(self, model: Model) -> None:
        y = model.y = model.variable(model.posed.y_scale, "y_f")
        error, uncertain = y - model.M @ model.w, np.diag(model.L) > 0
        if not uncertain.all():  # a loop has measured the first outputs
            model.constraints.append(error[~uncertain] == 0)
        identity = np.eye(len(model.L))[uncertain]
        precision_root = solve_triangular(model.L[uncertain][:, uncertain], identity, lower=True)
        model.objective = model.J(y) + model.squares(np.sqrt(self._lam) * precision_root, error)

    def _terms(self, posed: PosedProblem) -> Terms:
        posed.predictor.law.invertible_factor("Optimistic")
        return Terms(optimism=self._lam)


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
        Add a slack σ to the past outputs, at the cost :math:`\lambda_y \|\sigma\|_2^2`.
    windows : ndarray, optional
        For "l1" alone: the `data_matrix` of the data that the predictor was fitted to.
    predictor, Q, R, limits, **options
        See `Controller`. The predictor must be the paper's least-squares one.
    """

    def __init__(
        self,
        predictor: Predictor,
        Q: ArrayLike = 1.0,
        R: ArrayLike = 1.0,
        limits: Limits | None = None,
        *,
        lambda_g: float,
        regularizer: str = "projection",
        lambda_y: float | None = None,
        windows: ArrayLike | None = None,
        **options: Unpack[Options],
    ) -> None:
        if require_predictor(predictor).causal or not isinstance(predictor.estimator, MultiStep):
            raise DataError(
                "DeePC combines raw windows, which amounts to least squares, so predictor must "
                "not be causal or one-step; Optimistic(lam=lambda_g / n_windows) is its counterpart"
            )
        self._lambda_g = checks.number("lambda_g", lambda_g)
        self._regularizer = checks.choice("regularizer", regularizer, ("projection", "l2", "l1"))
        self._lambda_y = None if lambda_y is None else checks.number("lambda_y", lambda_y)
        if lambda_y is not None and not predictor.t_ini:
            raise DataError("lambda_y needs t_ini of at least 1: there are no past outputs")
        if (regularizer == "l1") != (windows is not None):
            raise DataError(
                'windows goes with regularizer="l1", and only with it: '
                "pass windows=gb.data_matrix(u, y, t_ini, t_f)"
            )
        self._windows = None if windows is None else _raw_windows(predictor, windows)
        self._raw_windows = windows is not None
        super().__init__(predictor, Q, R, limits, **options)

    def _formulate(self, model: Model) -> None:
        import cvxpy as cp

        posed, data = model.posed, _data_of(model.posed.predictor)
        layout, fitted = data.tail.layout, data.regression
        # Rotating g changes neither of the quadratic regularisers, so the factor can stand for W.
        W = fitted.rows.T if self._windows is None else self._windows
        count, skip = W.shape[1], int(not data.offset)
        g = model.variable(np.full(count, data.weight**-0.5), "g")
        y = model.y = model.variable(posed.y_scale, "y_f")
        w, objective = model.w, model.J(y)
        if self._lambda_y is not None:
            slack = model.variable(np.tile(posed.law.y_unit, layout.t_ini), "sigma")
            w = w + np.eye(w.size)[:, layout.parts["y_ini"]] @ slack
            objective += model.squares(np.sqrt(self._lambda_y) * np.eye(slack.size), slack)
        model.mean, centre = model.M @ w, 0.0
        seen = fitted.P_root @ W[: layout.free]  # orthonormal rows: seen'seen = W_free† W_free
        if posed.law is not posed.predictor.law:  # a loop corrects the prediction of the windows
            whitened, w = model.P_root @ w, cp.hstack([w[: layout.known], model.u])
            centre = seen.T @ (fitted.P_root @ w - whitened)
            y = y - model.mean + fitted.M @ w
            if (measured := ~model.L.any(axis=1) & fitted.L.any(axis=1)).any():
                model.constraints.append((model.y - model.mean)[measured] == 0)
        if self._regularizer == "l1":
            objective += self._lambda_g * cp.norm1(g)
            model.prefers_osqp = False
        else:
            h = np.eye(count) - (seen.T @ seen if self._regularizer == "projection" else 0)
            objective += model.squares(np.sqrt(self._lambda_g) * h, g - centre)
        size = np.linalg.norm(data.anchor[:, skip:], axis=0)
        mismatch = (W @ g - cp.hstack([w, y]))[skip:]
        model.constraints.append(mismatch / np.where(size > 0, size, 1.0) == 0)
        model.objective = objective

    def _terms(self, posed: PosedProblem) -> Terms:
        forced, free, span = _slack_on_span(posed.predictor, self._lambda_y is not None)
        place, l2 = posed.layout.parts["y_ini"], self._regularizer == "l2"
        return Terms(
            optimism=self._lambda_g / posed.law.weight,
            epistemic=np.sqrt(self._lambda_g) * posed.law.P_root if l2 else None,
            past_slack=None if self._lambda_y is None else (self._lambda_y, place, forced, free),
            span=span,
        )


def _data_of(predictor: Predictor) -> MultiStep:
    assert isinstance(predictor.estimator, MultiStep)
    return predictor.estimator


def _raw_windows(predictor: Predictor, windows: ArrayLike) -> Array:
    """Return the raw data matrix, under a row of ones."""
    W, factor = checks.real("windows", windows), _data_of(predictor).factor
    shape = (len(factor) - 1, predictor.n_windows)
    if W.shape != shape:
        raise DataError(f"windows must have shape {shape}, got {W.shape}")
    W = np.vstack([np.ones(shape[1]), W])
    if not np.allclose(np.linalg.norm(W, axis=1), np.linalg.norm(factor, axis=0), atol=0):
        raise DataError("windows must come from the data that the predictor was fitted to")
    return W


def _slack_on_span(predictor: Predictor, allowed: bool) -> tuple[Array, Array, Array | None]:
    """Solve ``known + σ in im W`` as ``σ = forced @ known + free @ ξ``, if a slack is allowed.

    The third matrix measures what no allowed σ can mend. Noisy data span everything, and then
    there is none.
    """
    data = _data_of(predictor)
    layout, fitted = data.tail.layout, data.regression
    known, units = layout.known, np.tile(predictor.law.y_unit, layout.t_ini)
    if fitted.rank == layout.free - (not data.offset):
        return np.zeros((len(units), known)), np.diag(units), None
    projector = fitted.rows[: fitted.rank, :known].T @ fitted.P_root[:, :known]
    size = np.linalg.norm(data.anchor[:, 1:known], axis=0)
    off = (np.eye(known) - projector)[1:] / np.where(size > 0, size, 1.0)[:, None]
    effect = off[:, layout.parts["y_ini"]] * units * allowed
    left, values, right = np.linalg.svd(effect)
    rank = int((values > 1e-8).sum())
    forced = -right[:rank].T @ (left[:, :rank].T @ off / values[:rank, None])
    return units[:, None] * forced, units[:, None] * right[rank:].T, off + effect @ forced
