"""What all controllers share: their arguments, and the way from a past window to a plan."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..display import Summary
from ..errors import DataError, SolverError
from ..predict.law import Law
from ..predict.predictor import Predictor, require_predictor
from ..predict.windows import Layout
from .limits import Limits, Schedule
from .plan import Plan
from .posing.bounds import BoundsInTime
from .posing.cost import Cost, with_terminal_cost
from .posing.posed import PosedProblem
from .posing.problem import Problem, Recipe
from .solving.workspace import Workspace


class Controller(Summary):
    r"""The arguments and methods that all controllers share.

    Use one of its subclasses, or write one that overrides `formulate`.

    .. math::

        J(u_f, y_f) = \|u_f - u_\mathrm{ref}\|_R^2 + \|y_f - y_\mathrm{ref}\|_Q^2
                      + \|\Delta u_f\|_S^2 + \mathrm{price}^\top u_f

    The last two terms are not in the paper, and are zero by default.

    Parameters
    ----------
    predictor : Predictor
    Q, R, S : array_like
        Positive semidefinite weights on outputs, inputs and moves. Diagonal: a scalar, one value
        per channel, one per step, or shape (t_f, channels). Full: one (channels, channels) matrix,
        one for each step, or one for the stacked signal. A shape that fits both is a full matrix.
        A dict or a pandas object goes by name. If no part of the cost is given (Q, R, S, ``price``
        or a multiplier), each channel is weighed by one over its variance in the log, so that
        units do not matter. Otherwise, and for a predictor without a log, Q and R default to 1.
    limits : Limits, optional
        Output limits act on the plan's ``y``, with no margin, except in `ChanceConstrained`.
    price : array_like
        A linear price on the inputs, given like a limit.
    terminal : bool
        Add the cost of all steps after the horizon, from the Riccati equation of the predictor's
        one-step equation, with the last step's weights and references (not in the paper). A short
        horizon can then stabilise an unstable plant. It needs a causal or one-step predictor, and
        a stabilising solution of that equation. The last forecast stays too.
    backend : {"fast", "cvxpy"}
        The fast path, which hands over to CVXPY when it cannot finish, or CVXPY alone.
    solver : str, optional
        The solver for CVXPY; by default Clarabel. Implies "cvxpy". Ctrl-C during a solve raises
        `KeyboardInterrupt`, unless it falls into the set-up of SCS.
    constraints : callable, optional
        ``constraints(u, y)`` takes CVXPY expressions of shapes (t_f, m) and (t_f, p), and returns
        a list of further constraints. Implies "cvxpy".
    """

    _settings: Mapping[str, Any] = {}  # the keyword arguments that a subclass adds, checked

    def __init__(
        self,
        predictor: Predictor,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        limits: Limits | None = None,
        *,
        S: ArrayLike | None = None,
        price: ArrayLike | None = None,
        backend: str = "fast",
        solver: str | None = None,
        constraints: Callable[[Any, Any], Any] | None = None,
        terminal: bool = False,
    ) -> None:
        law = require_predictor(predictor).law
        settings = self._settings
        if type(self).formulate is Controller.formulate:
            raise NotImplementedError("use a subclass, such as SPC or one that overrides formulate")
        if constraints is not None and not callable(constraints):
            raise DataError("constraints must be a function of (u, y) that returns constraints")
        parts = Q, R, S, price, settings.get("lam"), settings.get("lambda_g")
        if law.variances is not None and all(part is None for part in parts):
            R, Q = (1 / variance for variance in law.variances)

        if solver is not None:
            from cvxpy.reductions.solvers.defines import INSTALLED_SOLVERS

            solver = checks.choice("solver", str(solver).upper(), INSTALLED_SOLVERS)
        fast = checks.choice("backend", backend, ("fast", "cvxpy")) == "fast"
        users_own = not _is_ours(type(self).formulate)
        quadratic: Any = self.formulate if users_own else self._quadratic
        if not fast or solver or constraints:
            quadratic = None
        recipe = Recipe(self.formulate, quadratic, users_own, solver or "CLARABEL", constraints)
        # What the other parts of gbcore read. It is no part of the public interface.
        self.planner = Planner(
            predictor,
            Cost.from_weights(law.layout, Q, R, S),
            checks.flag("terminal", terminal),
            Prices(0.0 if price is None else price, law.layout),
            BoundsInTime(Limits() if limits is None else limits, law.layout),
            Workspace(recipe),
            self._check,
            settings={**settings, "backend": backend, "solver": solver},
            plain=_is_ours(type(self)) and constraints is None,
        )

    @property
    def predictor(self) -> Predictor:
        """The predictor. After `Predictor.update`, make a new controller, or use a `Loop`."""
        return self.planner.predictor

    @property
    def limits(self) -> Limits:
        """The limits."""
        return self.planner.bounds.limits

    @property
    def problem(self) -> Any:
        """The reference formulation, a ``cvxpy.Problem``.

        Its parameter ``theta`` stacks 1, u_ini, v_ini, y_ini, v_f, y_ref and u_ref. Its variables
        and its objective are divided by their natural units, the spreads in the log.
        """
        planner = self.planner
        return planner.workspace.problem(planner.posed, planner.bounds.at(0), planner.prices.at(0))

    def plan(
        self,
        u_ini: ArrayLike,
        y_ini: ArrayLike,
        y_ref: Schedule = 0.0,
        u_ref: Schedule = 0.0,
        v_ini: ArrayLike | None = None,
        v_f: ArrayLike | None = None,
        *,
        limits: Limits | None = None,
        price: Schedule | None = None,
    ) -> Plan:
        """Solve for the next ``t_f`` inputs.

        Parameters
        ----------
        u_ini, y_ini : array_like, shapes (t_ini, m) and (t_ini, p)
            The past window, which ends one step before the plan begins.
        y_ref, u_ref : array_like
            A scalar, one value per channel, one per step, or shape (t_f, channels). A dict or a
            pandas object goes by name.
        v_ini, v_f : array_like, shapes (t_ini, n_v) and (t_f, n_v), optional
            Past disturbances and their forecast, if the fit had ``v``.
        limits : Limits, optional
        price : array_like, optional
            Use these for this plan, in place of the controller's own. The weights stay.

        Raises
        ------
        DataError
            If an argument has the wrong shape or the wrong labels, or is not finite, or is over
            1e15 times its usual size, as an overload code is. Also if memory is too small.
        InfeasibleError
            If no plan meets the limits. The controller stays usable.
        SolverError
            If no solver reaches an answer that passes the checks.
        """
        planner = self.planner
        posed = planner.posed = planner.with_present_radius(planner.posed)
        layout, slots = posed.layout, posed.slots
        theta = np.empty(slots.price.stop)
        if type(y_ref) is type(u_ref) is float:
            layout.fill(theta, u_ini, y_ini, v_ini, v_f)
        else:
            layout.fill(theta, u_ini, y_ini, v_ini, v_f, y_ref=y_ref, u_ref=u_ref)
            schedule = partial(checks.schedule, sample_time=layout.sample_time)
            y_ref = schedule("y_ref", y_ref, layout.t_f, layout.outputs)
            u_ref = schedule("u_ref", u_ref, layout.t_f, layout.inputs)
        theta[slots.y_ref] = y_ref
        theta[slots.u_ref] = u_ref
        theta[slots.price] = (planner.prices if price is None else Prices(price, layout)).at(0)
        posed.require_usable(theta)
        bounds = (planner.bounds if limits is None else BoundsInTime(limits, layout)).at(0)
        if price is not None and bounds.soft is True:
            posed = posed.at_price(theta[slots.price])
        solution, enforced = planner.workspace.solve(posed, bounds, theta)
        plan = Plan(solution, theta, posed, bounds, enforced)
        if not isfinite(plan.cost):
            raise SolverError("the cost overflows: the measurements or references are too large")
        return plan

    def scheduled(self, step: int) -> dict[str, Any]:
        """Return the keywords for `plan` that move schedules longer than the horizon to ``step``.

        :meta private:
        """
        bounds = self.planner.bounds
        prices = self.planner.prices
        t_f = self.predictor.t_f
        keywords: dict[str, Any] = {}
        if len(prices.table) > t_f:
            keywords["price"] = prices.at(step).reshape(t_f, -1)
        long = {name: table for name, table in bounds.tables.items() if len(table) > t_f}
        moved = {name: checks.held(table, t_f, step) for name, table in long.items()}
        if moved:
            keywords["limits"] = self.limits.updated(**moved)
        return keywords

    def formulate(self, problem: Problem) -> Any:
        """Return the objective to minimise, or that and a list of CVXPY constraints.

        Override this for a problem of your own. gbcore adds the limits. A sum of `Problem.J`,
        `Problem.squared_norm` and constants goes to DAQP, and any other convex problem to CVXPY.
        At the first plan this is called once for each of these two readers that is tried, and again
        only if the predictor or a tracked radius changes. So a number that has to change between
        plans must be a ``cvxpy.Parameter``. A subclass of `SPC` or another controller can call
        ``super().formulate(problem)``. A problem that is not convex raises `DataError`.

        Parameters
        ----------
        problem : Problem
            The inputs, the mean prediction, the cost J and the paper's matrices.

        Examples
        --------
        >>> class Peak(gb.Controller):
        ...     def formulate(self, problem):
        ...         return problem.J(problem.mean) + 0.1 * cp.max(cp.abs(problem.u))
        """

    def _quadratic(self, problem: Any) -> Any:
        """Return the problem to the NumPy reader. A method with its own solver overrides this."""
        return self.formulate(problem)

    def _check(self, posed: PosedProblem) -> None:
        """Refuse a predictor or a cost that this method cannot work with."""

    def _facts(self) -> dict[str, object]:
        layout = self.planner.posed.layout
        stated = [name for name, x in vars(self.limits).items() if x is not None and x is not False]
        return {
            "inputs": ", ".join(layout.inputs),
            "outputs": ", ".join(layout.outputs),
            "steps": f"{layout.t_ini} past, {layout.t_f} ahead",
            "limits": ", ".join(stated) or "none",
        }


def _is_ours(definition: Any) -> bool:
    return str(definition.__module__).startswith(f"{__package__}.")


class Prices:
    """The price of the inputs, as a table of shape (time, m) whose last row holds for ever."""

    def __init__(self, value: Any, layout: Layout) -> None:
        t_f = self._t_f = layout.t_f
        table = checks.timetable("price", value, layout.inputs, None, layout.sample_time, t_f, t_f)
        self.table = checks.finite("price", table)
        self._first = checks.held(table, t_f).ravel()

    def at(self, step: int) -> Array:
        """Return the stacked prices of the horizon that begins at ``step``."""
        if step and len(self.table) > 1:
            return checks.held(self.table, self._t_f, step).ravel()
        return self._first


@dataclass(eq=False)
class Planner:
    """What a `Controller` has made of its arguments."""

    predictor: Predictor
    cost: Cost  # without the terminal part
    terminal: bool
    prices: Prices
    bounds: BoundsInTime
    workspace: Workspace
    check: Callable[[PosedProblem], None]  # refuses a problem that the method cannot take
    settings: dict[str, Any]  # the other keyword arguments
    plain: bool  # False if the class or the constraints are the user's

    def __post_init__(self) -> None:
        self.posed = self.pose(self.predictor, self.predictor.law)
        self.raw_windows = self.settings.get("windows") is not None  # as in l1 DeePC

    @property
    def arguments(self) -> dict[str, Any] | None:
        """The keywords that build this controller again, but for its predictor and its limits.

        They are numbers, strings and arrays. It is None if the controller holds a user's objects.
        """
        given = {name: value for name, value in self.settings.items() if value is not None}
        storable = all(isinstance(x, Real | str | np.ndarray) for x in given.values())
        if not (self.plain and storable):
            return None
        return given | self.cost.weights | {"price": self.prices.table, "terminal": self.terminal}

    def pose(
        self, predictor: Predictor, law: Law, before: PosedProblem | None = None
    ) -> PosedProblem:
        """Pose the problem on ``law``, which is the predictor's own or a loop's.

        ``before`` is the problem on an earlier version of the predictor, whose units stay.
        """
        before = before or PosedProblem.of(predictor, law, self.cost, self.prices.at(0))
        cost = with_terminal_cost(self.cost, predictor, law.layout) if self.terminal else self.cost
        posed = self.with_present_radius(replace(before, predictor=predictor, law=law, cost=cost))
        self.check(posed)
        return posed

    def with_present_radius(self, posed: PosedProblem) -> PosedProblem:
        """Return the problem with the user's radius, which a tracker may have changed."""
        if (given := self.settings.get("radius")) is None:
            return posed
        radius = checks.number("radius", getattr(given, "radius", given))
        return posed if radius == posed.radius else replace(posed, radius=radius)
