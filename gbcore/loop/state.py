"""What changes in a loop from step to step."""

from dataclasses import dataclass
from typing import NamedTuple

from ..control.posing.posed import PosedProblem
from .decision import Decision
from .learning import Learning
from .observer import Observer
from .readings import FilterState
from .standing import SetPoint
from .watch import Outcome


class Model(NamedTuple):
    """All of a loop that depends on its predictor, and is made again when that has learnt."""

    posed: PosedProblem
    observer: Observer


@dataclass(slots=True)
class State:
    """A step makes a new state and changes no old one, so a failed step leaves no trace."""

    filter: FilterState
    model: Model
    learning: Learning | None
    outcome: Outcome
    set_point: SetPoint  # of the next step
    decision: Decision
    steps: int = 0
    unseen: tuple[FilterState, ...] = ()  # the steps since the watch last looked
    status: str = "ok"
