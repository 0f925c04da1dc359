"""What changes in a loop from step to step."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from operator import attrgetter
from typing import Any, NamedTuple

from ..checks import Array
from ..control.posing.posed import PosedProblem
from ..predict.law import Estimator
from .doubt import Sensor
from .observer import Observer
from .standing import SetPoint, StandingLimits

# Whether a given or saved past window, which may be out of date, has met a reading yet.
CHECKED, UNCHECKED, CONTRADICTED = range(3)


class Spell(NamedTuple):
    """A time in which a limit holds the loop back."""

    load: Array  # (p,), the mean one-step error of the first fit
    miss: list[float]  # of the outputs from their goals at the last look, in natural units
    looks: int = 0
    held: bool = True  # at the last look; two looks that find the loop free end the spell
    verdict: str = ""


@dataclass(slots=True)
class State:
    """All that a loop knows and has been told.

    A step works on a copy, whose fields it replaces. It changes nothing that the old state holds,
    so a step that fails leaves no trace.
    """

    posed: PosedProblem  # this and the observer belong to the predictor in use
    observer: Observer
    set_point: SetPoint
    limits: StandingLimits
    known: Array  # the known part of the loop's w
    outputs: list[Sensor]
    disturbances: list[Sensor]
    planned: Array  # the inputs that the last step chose, stacked over the horizon
    lagging: Array  # a copy of the set point that follows it slowly, if the loop learns
    recent: Array  # the sum of `known` since the watch last looked; its first entry counts them
    steps: int = 0
    status: str = "ok"
    # Of the readings.
    rivals: Sequence[Array] = ()  # the same as `known` for the trusting and the blind hypothesis
    past: int = UNCHECKED
    # Of the learning.
    learner: Estimator | None = None  # it may hold readings that are on trial
    settled: Sequence[Estimator] = ()  # for each output, the learner from before those readings
    # Of the watch.
    spell: Spell | None = None
    swinging: float = 0  # the most of any output at the last look
    # Of the last decision.
    relaxed_for: int = 0  # the steps in a row at which the output limits were relaxed
    solved: tuple[Any, ...] = ()  # any arguments of its `Plan`, and the set point that was given

    @property
    def verdict(self) -> str:
        """What the watch has found in the present spell, if anything."""
        return self.spell.verdict if self.spell else ""

    def copy(self) -> "State":
        """Return a state with the same fields, much sooner than `copy.copy`."""
        return State(*_values_of(self))


_values_of = attrgetter(*(field.name for field in fields(State)))
