"""How a loop hands its samples to the predictor's estimator (not in the paper)."""

import warnings
from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..control.base import Controller
from ..errors import DataError, DataWarning
from ..estimator.law import Estimator
from ..estimator.windows import Log
from .doubt import Sensor

_DRIFT = 0.9  # the intercept's own forgetting factor, so that a load is not learnt as dynamics


class Learning(NamedTuple):
    """The summary of the data, and for each output the summary before its sensor last changed."""

    learner: Estimator
    before_repeats: tuple[Estimator, ...]

    @classmethod
    def of(cls, learner: Estimator) -> "Learning":
        """Begin with a summary that holds no repeat to take back."""
        return cls(learner, (learner,) * len(learner.tail.layout.outputs))

    def learnt(
        self,
        sample: Array,
        forecast: Array,
        sensors: tuple[tuple[Sensor, ...], tuple[Sensor, ...]],
        forgetting: float,
        offset_free: bool,
    ) -> "Learning":
        """Take in one sample (u, v, y), and the stacked forecast that was made with it.

        ``sensors`` are those of the outputs before and after this step's readings. When one turns
        out to be frozen, all that was learnt since it last changed is taken back.
        """
        learner, pairs = self.learner, list(zip(*sensors, self.before_repeats, strict=True))
        frozen = [(new.repeats, then) for old, new, then in pairs if new.frozen and not old.frozen]
        if frozen:
            learner = max(frozen, key=lambda pair: pair[0])[1]
            return self.of(_updated(learner, sample * np.nan, forecast, forgetting))
        learner = _updated(learner, sample, forecast, forgetting)
        learner = learner.drifted(_DRIFT) if offset_free else learner
        return Learning(learner, tuple([x if new.repeats else learner for _, new, x in pairs]))


def primed(controller: Controller, past: list[Array]) -> Learning:
    """Return the predictor's summary of the data, continued after a pause by the past window."""
    predictor = controller.predictor
    if controller.planner.raw_windows:
        raise DataError('forgetting cannot go with regularizer="l1", whose windows are fixed')
    if not predictor.causal:
        warnings.warn(
            "forgetting learns from closed-loop data, on which least squares is biased; fit with "
            "one_step=True or causal=True",
            DataWarning,
            stacklevel=3,
        )
    data = predictor.estimator
    u, v, y = (np.vstack([np.full((1, x.shape[1]), np.nan), x]) for x in past)
    forecasts = None
    if data.tail.forecasts is not None:
        forecasts = np.full((len(u), data.tail.forecasts.shape[1]), np.nan)
    return Learning.of(data.updated(Log(predictor.law.layout, u, y, v, forecasts, (len(u),)), 1.0))


def _updated(learner: Estimator, sample: Array, forecast: Array, forgetting: float) -> Estimator:
    layout, row = learner.tail.layout, sample[None]
    m, start = len(layout.inputs), len(sample) - len(layout.outputs)
    forecasts = None if learner.tail.forecasts is None else forecast[None]
    log = Log(layout, row[:, :m], row[:, start:], row[:, m:start], forecasts, (1,))
    return learner.updated(log, forgetting)
