"""The solvers that a controller keeps between steps, and the order in which they are tried."""

from contextlib import suppress
from functools import cached_property, partial
from threading import Lock
from typing import Any

import numpy as np

from ...checks import Array
from ...errors import DataError, InfeasibleError, SolverError
from ...threads import one_thread
from ..posing.bounds import Bounds, Mask
from ..posing.posed import PosedProblem
from ..posing.problem import Recipe
from ..solvers.program import Solution
from .enforcement import Enforcement
from .paths import Feedforward, fast_path
from .quadratic import QuadraticProblem
from .widening import widened

_KEPT = 8  # set-ups of each kind; the oldest goes first
_FAR = 1e5  # times the size of the data; a bound beyond this would spoil Clarabel's tolerances
_TOO_LARGE = "the problem does not fit into memory; shorten t_f, or state fewer limits"


class _Readings:
    """A formula on one posed problem: in NumPy if it is a QP, and in CVXPY when that is needed."""

    def __init__(self, posed: PosedProblem, recipe: Recipe) -> None:
        self.posed = posed
        self._recipe = recipe
        self.quadratic: QuadraticProblem | None = None
        if recipe.quadratic is not None:
            with suppress(Exception):  # if the formula has a fault, CVXPY meets it too
                self.quadratic = QuadraticProblem(posed, recipe)

    @cached_property
    def symbolic(self) -> Any:
        from .symbolic import SymbolicProblem

        return SymbolicProblem.read(self.posed, self._recipe)


class _Setup:
    """The solvers for any bounds that are finite only where ``stated`` is.

    ``before`` had the same limits and an earlier law. In the methods, b holds the bounds to keep,
    and ``trust`` is that of `Workspace.solve`.
    """

    def __init__(self, readings: _Readings, bounds: Bounds, stated: Mask, before: Any) -> None:
        self._readings = readings
        self.stated = stated
        self._bounds = bounds
        self.posed = readings.posed
        formula = readings.quadratic
        self.problem = formula or readings.symbolic
        self.inputs = before.inputs if before else bounds.input_rows(self.posed, stated)
        self.outputs = before.outputs if before else bounds.output_rows(self.posed, stated)
        self.enforcement = Enforcement(self.problem, self.outputs, bounds)
        self._movable = self.inputs, self.enforcement.movable
        self._references: dict[bytes, Any] = {}
        earlier = before and before.fast
        self.fast = formula and fast_path(formula, self._movable, bounds.soft, earlier)

    def solve(self, theta: Array, trust: bool, b: Array) -> Solution:
        """Return the optimum under those bounds that can be enforced."""
        if not len(doubtful := self.enforcement.doubtful.index):
            return self._optimum(theta, trust, b)
        relaxed, theta = self.enforcement.relaxed(b, theta)
        try:
            solution = self._optimum(theta, trust or isinstance(self.fast, Feedforward), relaxed)
        except InfeasibleError:  # some limit will be missed, so let it be a doubtful one
            if trust:
                raise
            relaxed = b.copy()
            relaxed[doubtful] = np.inf
            solution = self._optimum(theta, trust, relaxed)
        return solution if relaxed is b else solution._replace(aside=relaxed > b)

    def reference(self, b: Array) -> Any:
        """Return the `Reference` with the limits that are finite in b."""
        from .reference import Reference

        finite = b < np.inf
        if (key := finite.tobytes()) not in self._references:
            groups: Any = [rows.select(finite[rows.index]) for rows in self._movable]
            _keep(self._references, key, Reference(self._readings.symbolic, self._bounds, groups))
        return self._references[key]

    def _optimum(self, theta: Array, trust: bool, b: Array) -> Solution:
        """Try the fast path, then CVXPY without the bounds that are far away, and then with all."""
        try:
            if solution := self.fast and self.fast.solve(theta, b):
                return solution
        except InfeasibleError:
            if trust:
                raise
        near = b.copy()
        far = _FAR * self.posed.size_of(theta)
        for rows in self._movable:
            near[rows.index[rows.bounds(b) > far]] = np.inf
        if (near > b).any():
            with suppress(DataError):  # the cost may have no minimum without them
                solution = self.reference(near).solve(theta, near)
                w = np.append(theta[self.posed.slots.known], solution.u)
                y = solution.outcome().y
                if np.append(self.inputs.A @ w, self.outputs.A @ y).max() < far / 2:
                    return solution
        return self.reference(b).solve(theta, b)


class Workspace:
    """All that is worth keeping from one solve to the next, and nothing that defines the problem.

    The problem and the bounds come with each call. The bounds may be any, and the problem may be a
    version of the last one in the same units. Threads take turns. A copy starts empty.
    """

    def __init__(self, recipe: Recipe) -> None:
        self._recipe, self._lock = recipe, Lock()
        self._setups: Any = {}
        self._readings: Any = None
        self._latest: Any = None  # the last bounds, and what `prepare` returned for them

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspace, (self._recipe,)

    def problem(self, posed: PosedProblem, bounds: Bounds, price: Array) -> Any:
        """Return the reference as a ``cvxpy.Problem`` that lacks only the value of theta."""
        with self._lock:
            setup, b = self.prepare(posed, bounds)
            return setup.reference(b).loaded(price, b)

    def solve(
        self, posed: PosedProblem, bounds: Bounds, theta: Array, trust: bool = False
    ) -> tuple[Solution, Array]:
        """Return a checked optimum, and the bounds without those that were set aside.

        With ``trust``, a fast path's suspicion that no plan exists is enough to raise
        `InfeasibleError`. That spares the time of the reference, which would name the cause.
        """
        with self._lock:
            setup, b = self.prepare(posed, bounds)
            if setup.problem._require_past is not None:
                setup.problem._require_past(theta)
            try:
                solution = setup.solve(theta, trust, b)
                if setup.problem._epistemic:
                    solution = self._safest(setup, bounds, theta, b, trust, solution)
            except MemoryError as error:
                raise DataError(_TOO_LARGE) from error
        if solution.aside is None:
            return solution, b
        setup.enforcement.warn_if_out_of_control(solution.aside)
        return solution, np.where(solution.aside, np.inf, b)

    def prepare(self, posed: PosedProblem, bounds: Bounds) -> tuple[_Setup, Array]:
        """Return a set-up that covers the bounds, and those of them that an input can act on.

        A caller that has the workspace to itself can use this to make a later `solve` short.
        """
        latest = self._latest
        if latest is None or bounds is not latest[0] or posed is not latest[1].posed:
            stated = bounds.b < np.inf
            setup = self._setups.get(bounds.form)
            covered = setup is not None and not np.count_nonzero(stated > setup.stated)
            if not (covered and posed is setup.posed):
                wanted = stated if setup is None else stated | setup.stated
                try:
                    with one_thread():
                        if self._readings is None or self._readings.posed is not posed:
                            self._readings = _Readings(posed, self._recipe)
                        setup = _Setup(self._readings, bounds, wanted, covered and setup)
                except MemoryError as error:
                    raise DataError(_TOO_LARGE) from error
                _keep(self._setups, bounds.form, setup)
            b = np.where(setup.enforcement.fixed, np.inf, bounds.b)
            latest = self._latest = bounds, setup, b
        return latest[1:]

    def _safest(
        self, setup: _Setup, bounds: Bounds, theta: Array, b: Array, trust: bool, first: Solution
    ) -> Solution:
        """Widen the margins. A policy competes with the plan without feedback, which is one too.

        That plan's margin is convex, so it finds the best answer where widening finds none.
        """
        widen = partial(widened, setup.posed, (setup.inputs, setup.outputs), theta, b, first)
        if first.G is None or not self._recipe.may_react:
            return widen(partial(setup.solve, theta, trust)) or first
        policy = None
        with suppress(InfeasibleError, SolverError):
            policy = widen(partial(setup.solve, theta, True))
        if policy is first:
            return first
        trust = trust or policy is not None
        try:
            plain, _ = self._without_feedback.solve(setup.posed, bounds, theta, trust)
        except (InfeasibleError, SolverError):
            if policy is None:
                raise
            return policy
        if policy and policy.outcome().cost <= plain.outcome().cost:
            return policy
        return plain._replace(G=0 * first.G)

    @cached_property
    def _without_feedback(self) -> "Workspace":
        return Workspace(self._recipe._replace(may_react=False))


def _keep(cache: dict[Any, Any], key: Any, value: Any) -> None:
    cache[key] = value
    if len(cache) > _KEPT:
        del cache[next(iter(cache))]
