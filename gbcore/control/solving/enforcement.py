"""Which output limits can be enforced: the others are set aside, and the plan shows them.

A limit holds wherever it can. Two kinds of output are exceptions (not in the paper).

- No input acts on it, by the structure of the predictor. Its limit is met or missed already.
- The data show no effect of the inputs on it yet, as during a dead time. Its limit is enforced like
  any other, unless the output misses it when the input is held. To enforce it then would ask for
  huge inputs, on the strength of coefficients that may be noise.
"""

import warnings

import numpy as np

from ...checks import Array
from ...errors import DataWarning
from ..posing.bounds import Bounds, Mask
from ..posing.posed import PosedProblem
from ..posing.problem import Problem
from ..solvers.program import LimitRows

_CREDIBLE = 0.15  # an early effect under this share of the first significant one counts as none
_MOVE = 3.0  # the largest move that a doubtful limit may ask for, in the input's natural unit
_ASKED = 0.9  # the share of that move's effect that is asked for, so that some plan reaches it


class Enforcement:
    """The limits in ``rows``, sorted by what the inputs can do about them.

    Attributes
    ----------
    fixed : ndarray of bool
        The places in the bounds b of the rows that no input acts on.
    movable : LimitRows
        The rows that a solver has to know.
    doubtful : LimitRows
        Those of them on which the data show no effect.
    """

    def __init__(self, problem: Problem, rows: LimitRows, bounds: Bounds) -> None:
        self._posed = posed = problem._posed
        self._epistemic = problem._epistemic
        self.fixed = np.zeros(len(bounds.b), bool)
        self.movable = rows
        self.doubtful = rows
        if not len(rows):
            return
        law = posed.law
        layout = posed.layout
        m = len(posed.layout.inputs)
        free = bounds.limits.strict | (problem._chooses_outputs & (rows.A @ law.L).any(axis=1))
        movable = np.logical_or(free, (rows.A @ posed.M_u).any(axis=1))
        self.fixed[rows.index] = ~movable
        shown = rows.A[:, ~law.unaffected.ravel()].any(axis=1)
        self.movable = rows.select(movable)
        self.doubtful = rows.select(movable & ~free & ~shown)
        if not len(rows := self.doubtful):
            return
        # The input that is held is the last one. Without a past window it is the reference.
        last = layout.parts["u_ini"].stop - m if layout.t_ini else posed.slots.u_ref.start
        inputs = np.tile(last + np.arange(m), layout.t_f)
        self._held = np.append(np.arange(layout.known), inputs)  # the places in theta of that w
        self._effect = rows.A @ law.M
        self._margin = rows.margin(problem._margin_at_rest())
        credence = np.where(rows.A != 0, _credence(posed), 1.0).min(axis=1, keepdims=True)
        self._first_move = _ASKED * credence * (rows.A @ posed.M_u[:, :m])

    def relaxed(self, b: Array, theta: Array) -> tuple[Array, Array]:
        """Return the bounds, with those relaxed that the output is bound to miss, and theta.

        Where an early effect is credible, the output must still improve by as much as a first
        move of ordinary size achieves. Otherwise a receding horizon would put that off for ever.
        For the same reason, a reference beyond such a limit moves back to it in theta.
        """
        rows = self.doubtful
        posed = self._posed
        margin = self._margin
        w = theta.take(self._held)
        if self._epistemic:
            margin = margin * np.sqrt(1 + posed.law.leverage(w))
        tightened = rows.bounds(b) - margin
        misses = self._effect.dot(w) - tightened
        if not np.count_nonzero(missed := misses > 0):
            return b, theta
        b, theta = b.copy(), theta.copy()
        y_ref = theta[posed.slots.y_ref]
        for row in np.flatnonzero(missed & (rows.A.dot(y_ref) > tightened)):
            a = rows.A[row]  # in natural units its length is 1
            y_ref -= max(a.dot(y_ref) - tightened[row], 0.0) * a * posed.y_scale**2
        m = len(posed.law.u_unit)
        top, bottom, rate = b[: 3 * len(posed.u_scale)].reshape(3, -1)[:, :m]  # see `Bounds`
        most = np.minimum(_MOVE * posed.law.u_unit, rate)
        up = np.minimum(np.maximum(top - w[-m:], -most), most)
        down = np.minimum(np.maximum(-bottom - w[-m:], -most), most)
        gain = np.minimum(self._first_move * down, self._first_move * up).sum(axis=1)
        credible = self._first_move.any(axis=1)
        allowed = np.where(credible, np.maximum(misses + gain, 0.0), np.inf)
        b[rows.index[missed]] += (allowed * rows.unit)[missed]
        return b, theta

    def warn_if_out_of_control(self, aside: Mask) -> None:
        """Warn if a limit was set aside on an output that the data show no effect on at all."""
        never = self._posed.law.unaffected[-1]
        if not never.any():
            return
        involved = self.doubtful.A[aside[self.doubtful.index]].reshape(-1, len(never))
        for channel in np.flatnonzero(never & involved.any(axis=0)):
            warnings.warn(
                f"the data show no effect of any input on output channel {channel} "
                f"({self._posed.layout.outputs[channel]!r}) within the horizon. It misses a limit, "
                "which is set aside, as plan.set_aside shows; Limits(strict=True) enforces it",
                DataWarning,
                stacklevel=4,
            )


def _credence(posed: PosedProblem) -> Array:
    """Return how far to believe the first input's effect on each output, from 0 to 1.

    A slow plant's early effect resembles the first significant one, and a dead time's does not.
    """
    law, m = posed.law, len(posed.law.u_unit)
    t_f, p = law.unaffected.shape
    impulse = (posed.M_u[:, :m] * law.u_unit).reshape(t_f, p, m)
    credence = np.where(law.unaffected, 0.0, 1.0)
    for channel, first in enumerate(law.unaffected.sum(axis=0)):
        if 1 < first < t_f and (known := impulse[first, channel]).any():
            share = impulse[first - 1 : 0 : -1, channel] @ known / (known @ known)
            share = np.minimum.accumulate(np.minimum(share, 1.0))
            credence[first - 1 : 0 : -1, channel] = np.where(share > _CREDIBLE, share, 0.0)
    return credence.ravel()
