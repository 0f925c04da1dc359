"""The risk that a plan runs on the true plant, once the error of the fit is counted.

A chance constraint takes the estimates as the truth. Three things make the real spread of an
output larger than the planned one, and each can be computed from the fit (not in the paper).

- A fit absorbs some of the noise, so its covariance is too small.
- The error in M adds the covariance times the leverage of the inputs, which under feedback are
  random too. Overlapping windows share their noise, which adds to it if the inputs are steady.
- Least squares lets later inputs act on earlier outputs. A policy counts on those entries to
  cancel noise, and the plant does not have them.
"""

import warnings

import numpy as np
from scipy.linalg import solve_triangular, toeplitz

from ...checks import Array
from ...errors import DataWarning
from ...predict.multistep import MultiStep
from ..plan import Plan
from ..posing.bounds import LIMIT_TOLERANCE, last_entry

_MAY_BE_DOUBLED = 1.5  # times the promise; where that much is expected, twice has been measured


class RiskWatch:
    """Warns once if plans may break a limit twice as often as their margins promise.

    It looks at the plans number 1, 2, 4, 8 and so on, so that a long run is no slower.
    """

    def __init__(self) -> None:
        self._plans, self._next = 0, 1

    def __call__(self, plan: Plan, theta: Array) -> None:
        """Take in a plan and the data of its step."""
        self._plans += 1
        if self._plans != self._next:
            return
        from scipy.special import ndtr

        self._next *= 2
        promised, expected = float(ndtr(-plan._y_quantile)), expected_risk(plan, theta)
        if expected > _MAY_BE_DOUBLED * promised:
            self._next = 0
            warnings.warn(
                f"if this plan is executed to its end, an output limit may be broken with a risk "
                f"of about {expected:.2g}, and not {promised:.2g}: the margins leave out the error "
                f"of the fit. {_remedy(plan)}",
                DataWarning,
                stacklevel=3,
            )


def _remedy(plan: Plan) -> str:
    if not plan.predictor.causal:
        return "Fit with causal=True or one_step=True, or log more"
    if isinstance(plan.predictor.estimator, MultiStep):
        return "Fit with one_step=True, or log more"
    return "Log more, or use epistemic=True" + " in place of feedback" * (plan.gain is not None)


def expected_risk(plan: Plan, theta: Array) -> float:
    """Return the largest chance, over data sets and noise, of breaking a limit that the plan keeps.

    The plan is taken to be executed to its end. ``theta`` begins with the known part of w.
    """
    from scipy.special import ndtr

    posed, bounds = plan._origin[:2]
    law, (t_f, m), p = posed.law, plan.u.shape, plan.y.shape[1]
    rows = bounds.output_rows(posed, np.isfinite(bounds.b))
    if not len(rows):
        return 0.0
    whitened = law.P_root @ np.concatenate([theta[posed.slots.known], plan.u.ravel()])
    planned, noise, random_leverage = law.L, law.L, 0.0
    if plan.gain is not None:
        planned = law.L + posed.M_u @ plan.gain @ law.L
        # `Plan.control` on a plant in which an input acts only on later outputs, or its own.
        closed = (posed.M_u * np.kron(np.tri(t_f), np.ones((p, m)))) @ plan._output_gain
        noise = solve_triangular(-closed, law.L, lower=True, unit_diagonal=True)
        u_noise = plan._output_gain @ noise
        random_leverage = np.sum((law.P_root[:, posed.layout.known :] @ u_noise) ** 2)

    room = bounds.b[rows.index] / rows.unit - rows.A @ plan.y_mean.ravel()
    margin = plan._y_quantile * np.linalg.norm(rows.A @ planned, axis=1)
    kept = (room > margin - LIMIT_TOLERANCE) & (margin > 0)
    overlap = _overlap(plan, noise, whitened)[last_entry(rows.A)]
    absorbed = law.weight / max(law.weight - law.rank, 1.0)
    inflation = absorbed * (1 + whitened @ whitened + overlap + random_leverage)
    spread = np.linalg.norm(rows.A @ noise, axis=1) * np.sqrt(inflation)
    return float(ndtr(-room[kept] / spread[kept]).max(initial=0.0))


def _overlap(plan: Plan, noise: Array, whitened: Array) -> Array:
    """Return, for each output, what overlapping windows add to the leverage ``‖whitened‖²``.

    Two windows that lie τ steps apart have errors that are correlated as the errors τ steps apart
    within one window are. That matters as far as the planned inputs resemble themselves τ steps
    later. The last entries of ``whitened`` are those inputs, in units of their excitation.
    """
    data, (t_f, p) = plan.predictor.estimator, plan.y.shape
    if not isinstance(data, MultiStep) or data.seen <= data.tail.layout.length:
        return np.zeros(t_f * p)
    inputs = whitened[-plan.u.size :].reshape(t_f, -1)
    alike = np.zeros(t_f)
    for lag in range(data.stride, t_f, data.stride):
        alike[lag] = np.vdot(inputs[lag:], inputs[:-lag])
    covariance = noise @ noise.T
    variance = np.where(covariance.diagonal() > 0, covariance.diagonal(), np.inf)
    shared = (covariance * np.kron(np.tril(toeplitz(alike)), np.eye(p))).sum(axis=1)
    return np.maximum(2 * shared / variance, 0.0)
