"""Call a controller's ``formulate``, and check what it returns."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...errors import DataError
from ..posing.posed import PosedProblem
from .problem import Problem
from .scaling import Scaler


class Formulation:
    """A problem's objective and constraints, without the limits.

    Parameters
    ----------
    posed : PosedProblem
    formulate : callable
    users_own : bool
        Whether ``formulate`` is a user's. Nothing is then known of it but what it does here.

    Attributes
    ----------
    symbols : Problem
    objective : expression
    constraints : list
        Those that ``formulate`` returned.
    unit : float
        The objective's natural unit.
    """

    def __init__(
        self, posed: PosedProblem, formulate: Callable[[Problem], Any], users_own: bool
    ) -> None:
        self.posed, self.users_own, self.symbols = posed, users_own, Problem(posed)
        returned = formulate(self.symbols)
        pair = isinstance(returned, tuple | list) and len(returned) == 2
        objective, constraints = returned if pair else (returned, [])
        self.objective = _scalar_objective(objective)
        self.constraints = convex_constraints("formulate", constraints)
        self.unit = posed.unit
        if users_own:
            self._rescale()
        if not self.objective.is_convex():
            raise DataError(
                "the objective that formulate returns is not convex by CVXPY's rules (DCP), so no "
                "solver can be sure of its minimum. CVXPY's guide to disciplined convex "
                "programming lists the forms that it accepts"
            )

    @property
    def chooses_outputs(self) -> bool:
        """Whether the planned outputs have unknowns of their own, as an optimistic plan's do."""
        (inputs,) = self.symbols.u.variables()
        return any(unknown is not inputs for unknown in self.symbols.y.variables())

    def output_margin(self) -> Array:
        """Return the F of `Problem.tighten_outputs`, times its factor, at the present values."""
        F, factor = self.symbols._y_margin, self.symbols._y_margin_factor
        if F is None:
            return self.symbols.L[:, :0]
        return np.asarray(cp.multiply(factor, F).value)

    def margin_at_rest(self) -> Array:
        """Return that margin where all unknowns and all signals are zero."""
        margins = self.symbols._y_margin, self.symbols._y_margin_factor
        self._rest(*(part for part in margins if isinstance(part, cp.Expression)))
        return self.output_margin()

    def _rest(self, *expressions: Any) -> None:
        symbols = self.symbols
        symbols._theta.value = np.eye(1, symbols._theta.size)[0]
        symbols._price.value = np.zeros(symbols._price.size)
        for expression in (symbols.u, *expressions):
            for unknown in expression.variables():
                unknown.value = unknown.project(np.zeros(unknown.shape))

    def _rescale(self) -> None:
        self._rest(self.objective, *self.constraints)
        (inputs,) = self.symbols.u.variables()
        scaler = Scaler(inputs)
        # A user's objective need not hold J. In J's unit it could vanish in the tolerances.
        self.unit = min(self.unit, scaler.size(self.objective) / inputs.size or np.inf)
        self.objective = scaler.rescaled(self.objective)
        self.constraints = [scaler.rescaled(each) for each in self.constraints]


def convex_constraints(name: str, returned: Any) -> list[Any]:
    """Return what the function ``name`` returned, as a list of convex constraints."""
    constraints = list(returned) if isinstance(returned, list | tuple) else [returned]
    for place, constraint in enumerate(constraints):
        if not isinstance(constraint, cp.Constraint):
            cause = f"is a {type(constraint).__name__}"
        elif not constraint.is_dcp():
            cause = "is not convex by CVXPY's rules (DCP)"
        else:
            continue
        raise DataError(
            f"{name} must return a list of convex CVXPY constraints, but entry {place} {cause}"
        )
    return constraints


def _scalar_objective(objective: Any) -> Any:
    if isinstance(objective, cp.Minimize):
        objective = objective.expr
    if not isinstance(objective, cp.Expression) or objective.size != 1:
        shape = f" of shape {objective.shape}" if hasattr(objective, "shape") else ""
        raise DataError(
            "formulate must return a scalar CVXPY expression to minimise, or that and a list of "
            f"constraints; got {type(objective).__name__}{shape}"
        )
    return cp.sum(objective) if objective.shape else objective
