"""The part of the fit's error that no convex margin holds (not in the paper).

Without feedback, the error of M adds ``‖w‖²_P`` times the noise's covariance, and the margin that
counts it is convex. Two more things are measured at a plan, and taken off the bounds of the next.

- Under feedback the inputs are random. The error then adds ``‖w‖²_P + tr(P_uu K Σ Kᵀ)`` times the
  covariance, of the inputs as well as of the outputs.
- The prior of a one-step fit pulls weak effects towards zero, most of all on a log that was taken
  under feedback. No variance covers that. So each output limit must hold under a wider prior too.
"""

from typing import Any

import numpy as np

from ...checks import Array
from ...predict.law import Law
from ..posing.bounds import LIMIT_TOLERANCE
from ..posing.posed import PosedProblem
from ..solvers.program import Groups, Solution

_ROUNDS = 7  # the most plans for one margin; one or two are usual
_CLOSE = 0.01  # a margin that is short by this share raises a risk of 5 % to 5.2 %


def widened(
    posed: PosedProblem, groups: Groups, theta: Array, b: Array, plan: Solution, solve: Any
) -> Solution | None:
    """Let ``solve`` plan under tighter bounds than b, until a plan keeps the margins that it needs.

    They may not settle, since a wider margin can ask for larger inputs, whose effect is still
    less certain. For a policy that gives None. Otherwise it gives the nearest plan, with the
    margins that it needs, so that `Plan.violation` shows what it lacks.
    """
    (inputs, outputs) = groups
    laws = [posed.law]
    if posed.radius is None and len(outputs) and posed.law.loosened:
        laws.append(posed.law.loosened)
    if plan.G is None and len(laws) == 1:
        return plan
    least, nearest = np.inf, plan
    for _ in range(_ROUNDS):
        w = np.concatenate([theta[posed.slots.known], plan.u])
        shifts, growth = _fit_error(posed, laws, w, plan.G)
        signals = [(outputs, posed.law.M @ w, plan.y_margin, shifts)]
        if plan.u_margin is not None:
            signals.append((inputs, w, plan.u_margin, 0 * w))
        short = 0.0
        extra = plan.extra + np.zeros(len(b))
        for rows, signal, F, shift in signals:
            margin = rows.margin(F)
            room = rows.bounds(b) - rows.A @ signal
            wanted = (shift @ rows.A.T + np.outer(growth, margin)).max(axis=0)
            if rows is inputs:  # the mean inputs must stay possible, at least without feedback
                wanted = np.minimum(wanted, room + margin)
            more = np.where(wanted > margin + LIMIT_TOLERANCE, wanted - margin, 0.0)
            taken = extra[rows.index] / rows.unit
            lacking = more - np.maximum(room - margin, taken)
            short = np.max(lacking / (margin + more + LIMIT_TOLERANCE), initial=short)
            extra[rows.index] = np.maximum(taken, more) * rows.unit
        if short <= _CLOSE:
            return plan
        if short >= least:
            break
        least = short
        nearest = plan._replace(extra=extra)
        plan = solve(b - extra)._replace(extra=extra)
    return nearest if plan.G is None else None


def _fit_error(posed: PosedProblem, laws: list[Law], w: Array, G: Any) -> tuple[Array, Array]:
    """Return, for each law, how far it moves the outputs, and by what factor the margins grow."""
    variances = np.array([1 + law.leverage(w) for law in laws])
    shifts = np.array([law.M @ w for law in laws]) - posed.law.M @ w
    if G is None:
        return shifts, np.sqrt(variances / variances[0])  # the margin has the first one already
    variances += [np.sum((law.P_root[:, -len(G) :] @ G) ** 2) for law in laws]
    reaction = shifts @ posed.gain(G).T @ posed.M_u.T  # the policy takes a shift for noise
    return shifts + reaction, np.sqrt(variances)
