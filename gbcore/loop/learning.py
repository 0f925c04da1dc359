"""How a loop hands its samples to the predictor's estimator (not in the paper).

Doubted and repeated readings are taken in on trial. If they turn out to be false, the summary of
the data goes back to where it was before them.
"""

import numpy as np

from ..checks import Array
from ..predict.law import Estimator
from ..predict.windows import Log
from .doubt import AGREED, FINEST, PATIENCE, Sensor
from .options import Options
from .request import Request
from .state import State
from .status import NOT_RESPONDING

_FOLLOW = 0.1  # of the set point, by its lagging copy: a step counts as a move for 20 to 50 samples
_ROUND_OFF = 1e-9  # in natural units


def begin(state: State, learner: Estimator) -> None:
    """Let a loop go on from a summary that holds nothing to take back."""
    state.learner = learner
    state.settled = [learner] * len(state.outputs)


def learn(learner: Estimator, before: State, now: State, asked: Request, options: Options) -> None:
    """Take in the sample that the last step began. With feedthrough, this step read its output."""
    law, goals = now.observer.law, now.set_point.goals
    now.lagging = now.lagging + _FOLLOW * (goals - now.lagging)
    for old, new in zip(before.outputs, now.outputs, strict=True):
        if new.frozen > old.frozen or (old.agreeing and new.finding not in AGREED):
            oldest = min(now.settled, key=lambda each: each.n_windows)
            begin(now, continued(oldest, options.feedthrough))
            return

    u, v, _ = (before.known[place] for place in law.layout.sample)
    y = [_lesson(sensor) for sensor in (now if options.feedthrough else before).outputs]
    row = np.concatenate([u if asked.applied is None else asked.applied, v, y])
    if before.verdict == NOT_RESPONDING or any(sensor.unused for sensor in before.disturbances):
        row[:] = np.nan
    log = _log(learner, row[None], before.known[law.layout.parts["v_f"]])
    noise = np.linalg.norm(law.noise, axis=1) / 2 + _ROUND_OFF * law.y_unit
    moved = bool((np.abs(goals - now.lagging) > noise).any())
    now.learner = learner.learn(log, options.forgetting or 1.0, options.offset_free, moved)
    on_trial = [sensor.repeats or sensor.agreeing for sensor in now.outputs]
    now.settled = [now.settled[i] if waits else now.learner for i, waits in enumerate(on_trial)]


def continued(data: Estimator, feedthrough: bool, *rows: Array) -> Estimator:
    """Return a summary of the data after a pause, and then after any rows (u, v, y).

    A loop makes closed-loop data, on which least squares is biased. So the summary is causal.
    """
    pause = np.full(sum(data.tail.layout.widths), np.nan)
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
    layout = data.tail.layout
    forecasts = data.tail.forecasts
    m, _, p = layout.widths
    if forecasts is not None:
        forecasts = np.full((len(rows), forecasts.shape[1]), forecast)
    u = rows[:, :m]
    v = rows[:, m:-p]
    y = rows[:, -p:]
    return Log(layout, u, y, v, forecasts, (len(rows),))
