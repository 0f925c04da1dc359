"""The checked arguments of a controller, and its solvers: all that `plan` and a loop work with."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..predict.law import Law
from ..predict.predictor import Predictor
from ..predict.windows import Layout
from .posing.bounds import BoundsInTime
from .posing.cost import Cost
from .posing.posed import PosedProblem
from .posing.terminal import with_terminal_cost
from .solving.workspace import Workspace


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
        if not (self.plain and all(isinstance(x, Real | str | np.ndarray) for x in given.values())):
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
