"""The paper's controllers. Each names its problem in `gbcore.paper`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks, paper
from ..errors import DataError
from ..predict.predictor import Predictor, require_predictor
from .controller import Controller
from .limits import Limits
from .posing.posed import PosedProblem
from .posing.problem import Problem
from .solving.paths import MinMax, Policy

_FEWEST = 2.0  # degrees of freedom that overlap leaves; with fewer, the quantile has no bound


class SPC(Controller):
    r"""Subspace predictive control: take the mean prediction for the truth.

    .. math:: \min_{u_f \in \mathcal U,\ y_f \in \mathcal Y} J(u_f, y_f)
              \quad \text{s.t.} \quad y_f = \hat M w, \qquad w = (w_\mathrm{ini}, u_f)

    The parameters are those of `Controller`.
    """

    def formulate(self, problem: Problem) -> Any:
        """Return `gbcore.paper.spc`."""
        return paper.spc(problem)


class MSM(Controller):
    r"""MSM-SMPC: minimise the expected cost, counting the error in the estimate of M.

    .. math:: \min_{u_f \in \mathcal U} J(u_f, \hat M w)
              + \operatorname{tr}(Q \hat\Sigma)\,(1 + \|w\|_P^2)

    This is the method as the paper states it in its first case study, where it is credited. The
    parameters are those of `Controller`.
    """

    def formulate(self, problem: Problem) -> Any:
        """Return `gbcore.paper.msm`."""
        return paper.msm(problem)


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
    lam : float or cvxpy.Parameter, optional
        A fixed λ above `lam_min`. None solves the min-max problem exactly.
    radius : float or RadiusTracker, optional
        Use this for r in place of Lemma 1's value; ``risk`` then has no effect.
    predictor, Q, R, limits, **options
        See `Controller`.
    """

    def __init__(
        self,
        predictor: Predictor,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        limits: Limits | None = None,
        *,
        risk: float = 0.1,
        lam: Any = None,
        radius: Any = None,
        **options: Any,
    ) -> None:
        risk = checks.number("risk", risk, 0, 0.5, "(]")
        self._settings = {"risk": risk, "lam": lam, "radius": radius}
        super().__init__(predictor, Q, R, limits, **options)

    @property
    def lam_min(self) -> float:
        r"""The bound that λ must exceed, the largest eigenvalue of :math:`Q\hat\Sigma`.

        For a scalar Q it is the paper's :math:`\|Q\hat\Sigma\|_2`, and it is never more.
        """
        return _lam_min(self.planner.posed)

    def _r(self, posed: PosedProblem) -> float:
        return posed.law.radius(self._settings["risk"]) if posed.radius is None else posed.radius

    def formulate(self, problem: Problem) -> Any:
        """Return `gbcore.paper.exact_robust`, or `gbcore.paper.robust` for a fixed λ."""
        r = self._r(problem._posed)
        lam = self._settings["lam"]
        return paper.exact_robust(problem, r) if lam is None else paper.robust(problem, lam, r)

    def _quadratic(self, problem: Any) -> Any:
        """For the exact problem, return the terms that `MinMax` weighs for each λ."""
        if self._settings["lam"] is not None:
            return self.formulate(problem)
        V, s = paper.spectrum(problem.Q_root, problem.L)
        problem.special_path = partial(MinMax, spectrum=s)
        weight = s[0] * self._r(problem._posed)
        tracking = problem._squares(V.T @ problem.weighted_error(problem.mean))
        epistemic = problem.squared_norm(problem.w, problem.P)
        return problem.input_cost + tracking + weight * (1 + epistemic)

    def _check(self, posed: PosedProblem) -> None:
        posed.predictor.law.invertible_factor("Robust")
        if not len(posed.cost.Q_root):
            raise DataError("Q must not be zero: Robust guards against the cost of the outputs")
        if self._settings["lam"] is not None:
            _multiplier(self._settings["lam"], _lam_min(posed))
        self._r(posed)


def _multiplier(lam: Any, above: float = 0.0) -> Any:
    """Check λ. A CVXPY parameter stays as it is, and is checked when it is read."""
    return lam if hasattr(lam, "parameters") else checks.number("lam", lam, above)


def _lam_min(posed: PosedProblem) -> float:
    return float(paper.spectrum(posed.cost.Q_root, posed.law.L)[1][0])


class Optimistic(Controller):
    r"""Choose the outputs as well, at a price for each step away from the prediction.

    .. math:: \min_{u_f \in \mathcal U,\ y_f \in \mathcal Y} J(u_f, y_f)
              + \lambda \|y_f - \hat M w\|^2_{\hat\Sigma^{-1}}

    The paper's constant :math:`-\lambda\alpha` is left out, since nothing fixes α.

    Parameters
    ----------
    lam : float or cvxpy.Parameter
        λ > 0. As it grows the plan tends to that of `SPC`.
    predictor, Q, R, limits, **options
        See `Controller`.
    """

    def __init__(
        self,
        predictor: Predictor,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        limits: Limits | None = None,
        *,
        lam: Any,
        **options: Any,
    ) -> None:
        self._settings = {"lam": _multiplier(lam)}
        super().__init__(predictor, Q, R, limits, **options)

    def formulate(self, problem: Problem) -> Any:
        """Return `gbcore.paper.optimistic`."""
        return paper.optimistic(problem, self._settings["lam"])

    def _check(self, posed: PosedProblem) -> None:
        posed.predictor.law.invertible_factor("Optimistic")


class ChanceConstrained(Controller):
    r"""Minimise the expected cost, and keep each limit with a chance of ``1 - risk``.

    .. math::

        \min_{\bar u_f,\ K \in \mathcal K} \mathbb E\, J(u_f, y_f) \quad \text{s.t.} \quad
        a_i^\top \hat M w + c(\epsilon) \|(\hat M_u K + I)^\top a_i\|_{\hat\Sigma} \le b_i

    and likewise for the inputs :math:`u_f = \bar u_f + K e` (Lemma 2 and Theorem 1). Without
    feedback K is 0. The chance holds for each limit at each step, not for all together.
    The paper takes the estimates as the truth. By default the margin counts their error too.

    Parameters
    ----------
    risk, input_risk : float in (0, 0.5]
        For limits on outputs, and on inputs and moves, which are random under feedback.
    feedback : bool
        Optimise a causal gain K too. `Plan.control` executes the policy.
    measure : {"chance", "cvar"}
        With "cvar", the mean of the worst ``risk`` of the outcomes must keep the limit.
    epistemic : bool
        Count the error of the fit (not in the paper). False gives the paper's margin, which on a
        short log is broken several times as often as ``risk`` says. With True, c is Student's
        quantile, and the margin grows with :math:`\sqrt{1 + \|w\|_P^2}`. That is exact, over data
        sets and noise, for least squares on independent windows and inputs that are chosen apart
        from the data. Windows that overlap share their noise, so without feedback they count as
        fewer, and c grows along the horizon. In two cases the plan is made again, usually once,
        with wider margins. Under feedback the root holds
        :math:`\operatorname{tr}(P_{uu} K \hat\Sigma K^\top)` too. On a one-step fit, the output
        limits must also hold under a prior that is ten times as wide.
        A policy on a least-squares fit plans on the causal fit of the same windows, which is then
        its `predictor`. It would otherwise count on later inputs to act on earlier outputs.
    radius : float or RadiusTracker, optional
        Take :math:`c = \sqrt{r}` for the outputs, in place of the quantile. Without feedback, all
        output limits then hold together whenever the outcome lies in that ellipsoid. With
        ``epistemic=False``, the ellipsoid's factor :math:`1 + \|w\|_P^2` is left out.
    predictor, Q, R, limits, **options
        See `Controller`.
    """

    def __init__(
        self,
        predictor: Predictor,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        limits: Limits | None = None,
        *,
        risk: float = 0.01,
        input_risk: float = 0.01,
        feedback: bool = False,
        measure: str = "chance",
        epistemic: bool = True,
        radius: Any = None,
        **options: Any,
    ) -> None:
        self._settings = {
            "risk": checks.number("risk", risk, 0, 0.5, "(]"),
            "input_risk": checks.number("input_risk", input_risk, 0, 0.5, "(]"),
            "feedback": checks.flag("feedback", feedback),
            "measure": checks.choice("measure", measure, ("chance", "cvar")),
            "epistemic": checks.flag("epistemic", epistemic),
            "radius": radius,
        }
        if measure == "cvar" and radius is not None:
            raise DataError('radius sets the margin itself, so it cannot go with measure="cvar"')
        if feedback and epistemic:
            predictor = require_predictor(predictor).as_causal()
        super().__init__(predictor, Q, R, limits, **options)

    def formulate(self, problem: Problem) -> Any:
        """Return `gbcore.paper.chance_constrained` or `gbcore.paper.feedback_policy`."""
        return self._written(problem, paper.feedback_policy)

    def _quadratic(self, problem: Any) -> Any:
        return self._written(problem, _for_the_feedback_solver)

    def _written(self, problem: Problem, policy: Callable[[Any, float, float], Any]) -> Any:
        """Write the problem with its margins. ``policy`` writes it if there is feedback."""
        settings = self._settings
        posed = problem._posed
        problem._epistemic = bool(settings["epistemic"] and posed.law.P_root.any())
        c_y = self._quantile(posed, "risk") if posed.radius is None else posed.radius**0.5
        if settings["feedback"] and problem._recipe.may_react:
            return policy(problem, c_y, self._quantile(posed, "input_risk"))
        objective = paper.chance_constrained(problem, c_y)
        if problem._epistemic and posed.radius is None:
            wider = self._quantile(posed, "risk", posed.predictor.law.overlap) / (c_y or 1.0)
            problem.tighten_outputs(np.reshape(wider, (-1, 1)) * problem._y_margin)
        return objective

    def _check(self, posed: PosedProblem) -> None:
        self._quantile(posed, "risk")
        if self._settings["feedback"]:
            posed.predictor.law.invertible_factor("feedback=True")

    def _quantile(self, posed: PosedProblem, name: str, overlap: Any = 1.0) -> Any:
        """Return how many standard deviations a signal keeps from a limit, for the named risk.

        That is c(ε) of Lemma 2, or the mean of the tail beyond it. For a fit it is Student's.
        ``overlap`` windows in a row count as one independent window. That leaves fewer degrees of
        freedom, and the intercept takes up more of the noise, which the covariance then lacks.
        """
        risk = self._settings[name]
        cvar = self._settings["measure"] == "cvar"
        if not (self._settings["epistemic"] and posed.predictor.n_windows):
            return paper.cvar_quantile(risk) if cvar else paper.quantile(risk)
        from scipy.special import beta, stdtrit

        dof = posed.law.dof()
        scale = (1 + (overlap - 1) / dof) * np.sqrt(posed.law.weight / dof)
        if cvar and dof <= 1:
            raise DataError('measure="cvar" needs more windows: the tail has no mean')
        dof = np.maximum(dof / overlap, min(dof, _FEWEST))
        c = np.abs(stdtrit(dof, risk))
        if cvar:
            peak = 1 / (np.sqrt(dof) * beta(0.5, dof / 2))
            density = peak * (1 + c**2 / dof) ** (-(dof + 1) / 2)
            c = (dof + c**2) / (dof - 1) * density / risk
        return scale * c


def _for_the_feedback_solver(problem: Any, c_y: float, c_u: float) -> Any:
    """Return the cost of the mean, from which `Policy` builds Theorem 1."""
    problem.tighten_outputs(c_y * problem.L)
    problem.special_path = partial(Policy, c_u=c_u, c_y=c_y)
    return problem.J(problem.mean)
