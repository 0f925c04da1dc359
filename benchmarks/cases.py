"""The steps that are timed. They come from closed-loop runs, so the state changes between them."""

from dataclasses import dataclass, field

import numpy as np

import gbcore as gb
from gbcore.studies.building import BuildingStudy


class Recorder:
    """A controller that keeps what it was asked and which solver answered."""

    def __init__(self, controller):
        self.controller, self.predictor = controller, controller.predictor
        self.steps, self.solvers = [], []

    def plan(self, u_ini, y_ini, **known):
        self.steps.append({"u_ini": u_ini.copy(), "y_ini": y_ini.copy(), **known})
        plan = self.controller.plan(**self.steps[-1])
        self.solvers.append(plan.solver)
        return plan


def disc_steps(plant, controller, count=100, y_ref=0.8):
    """The arguments of `plan` in a closed loop whose set point changes sign every 25 steps."""
    recorder = Recorder(controller)

    def control(t, u, y):
        t_ini = controller.predictor.t_ini
        return recorder.plan(u[-t_ini:], y[-t_ini:], y_ref=y_ref * (-1) ** (t // 25))

    rest = np.zeros((controller.predictor.t_ini, 3))
    gb.simulate(plant, control, count, u_ini=rest[:, :2], y_ini=rest[:, 2:], seed=0)
    return recorder.steps


@dataclass(frozen=True)
class RecordedBuilding(BuildingStudy):
    """The building study, with a `Recorder` around each controller that it makes."""

    recorders: list = field(default_factory=list)

    def controller(self, feedback, **options):
        self.recorders.append(Recorder(super().controller(feedback, **options)))
        return self.recorders[-1]

    def record(self, feedback=True, **weather):
        self.closed_loop(feedback, **weather)
        return self.recorders[-1]
