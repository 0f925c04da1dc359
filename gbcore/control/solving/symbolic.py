"""The second reader of a formula: on CVXPY's expressions, it returns any convex problem."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.lin_ops.lin_utils import get_id
from cvxpy.reductions.solvers.defines import INSTALLED_MI_SOLVERS, MI_SOLVERS

from ...checks import Array
from ...errors import DataError
from ..posing.cost import weight_root
from ..posing.posed import PosedProblem
from ..posing.problem import Problem, Recipe
from .scaling import Scaler


class SymbolicProblem(Problem):
    """A `Problem` whose expressions are CVXPY's, with the formula's objective and constraints.

    Attributes
    ----------
    objective : expression
    unit : float
        The objective's natural unit.
    held : list
        All constraints but the limits.
    stated : list
        Those of them that the formula returned, or that came as ``constraints``.
    """

    def __init__(self, posed: PosedProblem, recipe: Recipe) -> None:
        slots = posed.slots
        self.unit = posed.unit
        theta = self._theta = cp.Parameter(slots.price.start, name="theta")
        self._price = cp.Parameter(len(posed.u_scale), name="price")
        self._balance = cp.Parameter(name="balance", pos=True, value=1.0)
        u = self._unknown(posed.u_scale, "u_f")
        self._weights: list[Any] = []
        (self.inputs,) = u.variables()
        w = cp.hstack([theta[slots.known], u])
        references = theta[slots.y_ref], theta[slots.u_ref]
        super().__init__(posed, recipe, w, u, *references, bill=self._price @ u)

        objective, stated = self._read(recipe.formulate)
        self.objective = _scalar(objective)
        stated = _convex("formulate", stated)
        added = recipe.constraints(self.u, self.y) if recipe.constraints else []
        added = _convex("constraints", added)
        parts = [self.objective, *stated, *added, *self._constraints, *self._weights]
        parts += [w, self._y, self._y_factor, self._y_margin, self._u_margin]
        self._leaves = list({id(leaf): leaf for part in parts for leaf in _leaves(part)}.values())
        self._chooses_outputs = any(unknown is not self.inputs for unknown in self._y.variables())
        if recipe.users_own:
            scaler = self._at_rest(self._leaves)
            # A user's objective need not hold J. In J's unit it could vanish in the tolerances.
            self.unit = min(self.unit, scaler.size(self.objective) / u.size or np.inf)
            self.objective, *stated = map(scaler.rescaled, [self.objective, *stated])
        self.stated = stated + added
        self.held = self._constraints + self.stated
        if not self.objective.is_convex():
            raise DataError("the objective of formulate is not convex by CVXPY's rules (DCP)")
        self.integers = cp.Problem(cp.Minimize(self.objective), self.held).is_mixed_integer()
        if self.integers and recipe.solver not in MI_SOLVERS:
            raise DataError(
                "the problem has a Boolean or integer variable, so pass as solver one that takes "
                f"them: {', '.join(MI_SOLVERS)}. Installed are "
                f"{', '.join(INSTALLED_MI_SOLVERS)}; HIGHS and SCIPY take only a linear cost"
            )

    @classmethod
    def read(cls, posed: PosedProblem, recipe: Recipe) -> "SymbolicProblem":
        """Read a formula so that CVXPY can tell all its parameters and unknowns apart.

        CVXPY knows them by a number that it counts up in each process. One that was pickled keeps
        its number, which a new process gives to another object too.
        """
        problem = cls(posed, recipe)
        numbers = [leaf.id for leaf in problem._leaves]
        highest = max(numbers)
        while get_id() < highest:
            pass
        if len(set(numbers)) == len(numbers):
            return problem
        for leaf in problem._leaves:
            leaf.id = get_id()
        return cls(posed, recipe)

    def require_values(self) -> None:
        """Name a parameter that has no value."""
        for leaf in self._leaves:
            if type(leaf) is cp.Parameter and leaf.value is None:
                raise DataError(f"the cvxpy.Parameter {leaf.name()!r} has no value")

    def _at_rest(self, leaves: Any) -> Scaler:
        """Give all signals and the unknowns among ``leaves`` the value zero."""
        self._theta.value = np.eye(1, self._theta.size)[0]
        self._price.value = np.zeros(self._price.size)
        for leaf in leaves:
            if isinstance(leaf, cp.Variable):
                leaf.value = leaf.project(np.zeros(leaf.shape))
        return Scaler(self.inputs)

    def _margin_at_rest(self) -> Array:
        self._at_rest(self._leaves)
        self.require_values()
        return value_of(self._y_factor) * value_of(self._y_margin)

    def _unknown(self, scale: Array, name: str) -> Any:
        return cp.multiply(scale, cp.Variable(len(scale), name=name))

    def _squares(self, x: Any) -> Any:
        """The cost's unit stays outside the square."""
        return self._posed.unit * cp.sum_squares(x / np.sqrt(self._posed.unit))

    def _varying_squares(self, x: Any, weight: Any) -> Any:
        """CVXPY compiles a product once only if one side has no parameter. So x gets a twin."""
        if weight.variables():
            raise DataError("the weight of squared_norm must not depend on an unknown")
        diagonal = weight.ndim < 2
        size = self._at_rest(_leaves(x)).size(x) or 1.0

        def present_root() -> Array | None:
            if any(parameter.value is None for parameter in weight.parameters()):
                return None
            root = weight_root(weight.value, x.size)
            root = np.pad(root, ((0, x.size - len(root)), (0, 0)))
            return root.sum(axis=0) if diagonal else root

        root = cp.CallbackParam(present_root, (x.size,) if diagonal else (x.size, x.size))
        twin = cp.Variable(x.size)
        self._constraints.append(twin == x / size)
        self._weights.append(weight)
        return self._squares(size * (cp.multiply(root, twin) if diagonal else root @ twin))


def value_of(x: Any) -> Any:
    """Return the present value of an expression. An array or None is its own."""
    return x.value if isinstance(x, cp.Expression) else x


def _leaves(part: Any) -> Iterator[Any]:
    """Yield the parameters and unknowns. CVXPY's own lists drop one of two with the same number."""
    if isinstance(part, cp.Parameter | cp.Variable):
        yield part
    for argument in getattr(part, "args", ()):
        yield from _leaves(argument)


def _convex(name: str, returned: Any) -> list[Any]:
    """Return what the function ``name`` returned, as a list of convex constraints."""
    constraints = list(returned) if isinstance(returned, list | tuple) else [returned]
    rule = f"{name} must return a list of convex CVXPY constraints, but entry"
    for place, constraint in enumerate(constraints):
        if not isinstance(constraint, cp.Constraint):
            raise DataError(f"{rule} {place} is a {type(constraint).__name__}")
        if not constraint.is_dcp():
            raise DataError(f"{rule} {place} is not convex by CVXPY's rules (DCP)")
    return constraints


def _scalar(objective: Any) -> Any:
    if isinstance(objective, cp.Minimize):
        objective = objective.expr
    if not isinstance(objective, cp.Expression) or objective.size != 1:
        got = f"{type(objective).__name__} of shape {getattr(objective, 'shape', ())}"
        raise DataError(f"formulate must return a scalar expression to minimise, got {got}")
    return cp.sum(objective) if objective.shape else objective
