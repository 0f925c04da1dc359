"""How a loop hands its samples to the predictor's estimator (not in the paper)."""

import warnings

import numpy as np

from ..checks import Array
from ..control.base import Controller
from ..errors import DataError, DataWarning
from ..estimator.law import Estimator
from ..estimator.windows import Log

_DRIFT = 0.9  # the intercept's own forgetting factor, so that a load is not learnt as dynamics


def primed(controller: Controller, past: list[Array]) -> Estimator:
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
    return data.updated(Log(predictor.law.layout, u, y, v, forecasts, (len(u),)), 1.0)


def learnt(
    learner: Estimator, sample: Array, forecast: Array, forgetting: float, offset_free: bool
) -> Estimator:
    """Take in one sample (u, v, y), and the stacked forecast that was made with it."""
    layout, row = learner.tail.layout, sample[None]
    m, start = len(layout.inputs), len(sample) - len(layout.outputs)
    forecasts = None if learner.tail.forecasts is None else forecast[None]
    log = Log(layout, row[:, :m], row[:, start:], row[:, m:start], forecasts, (1,))
    learner = learner.updated(log, forgetting)
    return learner.drifted(_DRIFT) if offset_free else learner
