"""How a loop hands its samples to the predictor's estimator (not in the paper)."""

from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..predict.law import Estimator
from ..predict.windows import Log
from .correction import Corrected
from .doubt import CONFIRMED, DOUBTED, FINEST, PATIENCE, Sensor
from .options import Options
from .readings import FilterState
from .request import Request

_FOLLOW = 0.1  # of the set point, by its lagging copy: a step counts as a move for 20 to 50 samples
_ROUND_OFF = 1e-9  # in natural units


class Learning(NamedTuple):
    """The summary of the data, and what a later finding needs to put it right.

    Doubted and repeated readings are taken in on trial. If they turn out to be false, the summary
    goes back to where it was before them.
    """

    learner: Estimator
    settled: list[Estimator]  # for each output, from before its readings that are on trial
    lagging: Array  # a copy of the set point that follows it slowly

    @classmethod
    def of(cls, learner: Estimator, lagging: Array) -> "Learning":
        """Begin with a summary that holds nothing to take back."""
        return cls(learner, [learner] * len(lagging), lagging)

    def after(
        self,
        law: Corrected,
        options: Options,
        before: FilterState,
        now: FilterState,
        asked: Request,
        responds: bool,
    ) -> "Learning":
        """Take in the sample that the last step began. With feedthrough, this step read its y.

        The sample is left out unless the plant ``responds``.
        """
        goals = asked.set_point.goals
        lagging = self.lagging + _FOLLOW * (goals - self.lagging)
        for old, new in zip(before.outputs, now.outputs, strict=True):
            is_refuted = old.agreeing and new.finding not in (CONFIRMED, DOUBTED)
            if is_refuted or new.frozen > old.frozen:
                oldest = min(self.settled, key=lambda each: each.n_windows)
                return self.of(continued(oldest, options.feedthrough), lagging)

        u, v, _ = (before.known[place] for place in law.layout.sample)
        y = [_lesson(each) for each in (now if options.feedthrough else before).outputs]
        row = np.concatenate([u if asked.applied is None else asked.applied, v, y])
        if not responds or any(sensor.unused for sensor in before.disturbances):
            row[:] = np.nan
        log = _log(self.learner, row[None], before.known[law.layout.parts["v_f"]])
        noise = np.linalg.norm(law.noise, axis=1) / 2 + _ROUND_OFF * law.y_unit
        moved = bool((np.abs(goals - lagging) > noise).any())
        learner = self.learner.learn(log, options.forgetting or 1.0, options.offset_free, moved)
        pairs = zip(self.settled, now.outputs, strict=True)
        settled = [earlier if new.repeats or new.agreeing else learner for earlier, new in pairs]
        return Learning(learner, settled, lagging)


def continued(data: Estimator, feedthrough: bool, *rows: Array) -> Estimator:
    """Return a summary of the data after a pause, and then after any rows (u, v, y).

    A loop makes closed-loop data, on which least squares is biased. So the summary is causal.
    """
    layout = data.tail.layout
    pause = np.full(len(layout.inputs + layout.disturbances + layout.outputs), np.nan)
    log = _log(data, np.array([pause, *rows]), np.nan)
    return data.as_causal(feedthrough).updated(log, 1.0)


def _lesson(sensor: Sensor) -> float:
    """Return the last reading, or NaN if it is neither believed nor on trial.

    An unusual run of repeats is left out too. A predictor that learns from a frozen sensor comes
    to predict it, and so hides it.
    """
    is_usual = sensor.repeats < PATIENCE or sensor.repeating**sensor.repeats > FINEST
    return sensor.reading if is_usual and sensor.unused == sensor.agreeing else np.nan


def _log(data: Estimator, rows: Array, forecast: Array | float) -> Log:
    """Return rows (u, v, y) as a log that continues these data."""
    layout, forecasts = data.tail.layout, data.tail.forecasts
    m, p = len(layout.inputs), len(layout.outputs)
    if forecasts is not None:
        forecasts = np.full((len(rows), forecasts.shape[1]), forecast)
    return Log(layout, rows[:, :m], rows[:, -p:], rows[:, m:-p], forecasts, (len(rows),))
