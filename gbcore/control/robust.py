"""The controller that plans for the worst outcome in the confidence ellipsoid (Theorem 2)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..errors import DataError
from ..predict.predictor import Predictor
from ..solvers.program import Terms
from .base import Controller, Options, Tracker
from .limits import Limits
from .posed import PosedProblem

if TYPE_CHECKING:
    from .reference import Model


class Robust(Controller):
    r"""Minimise the worst cost over the confidence ellipsoid, or the paper's bound on it.

    .. math::

        \min_{u_f \in \mathcal U} \|u_f - u_\mathrm{ref}\|_R^2
        + \|\hat M w - y_\mathrm{ref}\|^2_{(Q^{-1} - \hat\Sigma / \lambda)^{-1}}
        + \lambda\, r(\epsilon)\,(1 + \|w\|_P^2)

    For each admissible λ this is above the worst case (Theorem 2). It is jointly convex in the
    inputs and 1/λ, and its minimum over both is the min-max problem itself (not in the paper).

    Parameters
    ----------
    risk : float in (0, 0.5]
        The chance that the outcome leaves the ellipsoid.
    lam : float, optional
        A fixed λ above `lam_min`. None solves the min-max problem exactly.
    radius : float or RadiusTracker, optional
        Use this for r in place of Lemma 1's value; ``risk`` then has no effect.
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
        risk: float = 0.1,
        lam: float | None = None,
        radius: float | Tracker | None = None,
        **options: Unpack[Options],
    ) -> None:
        self._risk = checks.number("risk", risk, 0, 0.5, "(]")
        self._lam, self._radius_source = lam, radius
        super().__init__(predictor, Q, R, limits, **options)

    @property
    def lam_min(self) -> float:
        r"""The bound that λ must exceed, the largest eigenvalue of :math:`Q\hat\Sigma`.

        For a scalar Q it is the paper's :math:`\|Q\hat\Sigma\|_2`, and it is never more.
        """
        return float(_diagonalised(self._planner.posed)[1][0])

    def _r(self, posed: PosedProblem) -> float:
        return posed.law.radius(self._risk) if posed.radius is None else posed.radius

    def _formulate(self, model: Model) -> None:
        import cvxpy as cp

        basis, spectrum = _diagonalised(model.posed)
        error, r, lam = basis @ model.error(model.M @ model.w), self._r(model.posed), self._lam
        if lam is not None:
            model.objective = (
                model.input_cost()
                + model.squares(np.diag((1 - spectrum / lam) ** -0.5), error)
                + model.squares(np.sqrt(lam * r) * model.P_root, model.w)
                + lam * r
            )
            return
        # With t = lam_min / λ, each term is a square over something affine in t.
        unit, top = model.posed.unit, spectrum[0]
        t, terms = cp.Variable(name="t"), cp.Variable(len(basis), name="tracking")
        size, balance = cp.Variable(name="size"), model.balance
        a, room = error / np.sqrt(unit), balance * (1 - t * spectrum / top)
        b = cp.hstack([np.ones(1), model.P_root @ model.w])
        model.constraints += [  # terms * room >= a², and size * balance * t >= ‖b‖²
            cp.SOC(terms + room, cp.vstack([2 * a, terms - room]), axis=0),
            cp.SOC(size + balance * t, cp.hstack([2 * b, cp.hstack([size - balance * t])])),
        ]
        model.objective = model.input_cost() + balance * (unit * cp.sum(terms) + top * r * size)
        model.inverse_lam = t / top

    def _terms(self, posed: PosedProblem) -> Terms:
        posed.predictor.law.invertible_factor("Robust")
        if not len(posed.cost.Q_root):
            raise DataError("Q must not be zero: Robust guards against the cost of the outputs")
        basis, spectrum = _diagonalised(posed)
        exact = self._lam is None
        lam = float(spectrum[0]) if exact else checks.number("lam", self._lam, spectrum[0])
        weight = lam * self._r(posed)
        return Terms(
            mix=basis if exact else basis / np.sqrt(1 - spectrum / lam)[:, None],
            epistemic=np.sqrt(weight) * posed.law.P_root,
            constant=weight,
            spectrum=spectrum if exact else None,
        )


def _diagonalised(posed: PosedProblem) -> tuple[Array, Array]:
    """Return a basis of the weighted output error in which Σ is diagonal, and that diagonal."""
    vectors, values, _ = np.linalg.svd(posed.cost.Q_root @ posed.law.L)
    return vectors.T, np.pad(values**2, (0, len(vectors) - len(values)))
