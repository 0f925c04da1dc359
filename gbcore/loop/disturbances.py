"""Whether to believe a measured disturbance, and what stands in for one that is not believed."""

from math import inf

import numpy as np

from ..checks import Array
from ..control.posing.posed import LARGEST
from ..predict.fitted import Fitted
from ..predict.predictor import Predictor
from .doubt import PATIENCE, Sensor, agree
from .request import Request
from .status import IMPLAUSIBLE_DISTURBANCE, NO_DISTURBANCE

_FAR = 12  # standard deviations of the log; a signal that is on for 1 % of the time reaches 10
_OVERLOAD = 1e9  # in the same unit; a larger disturbance is an instrument's overload code


class DisturbanceGate:
    """Judges the disturbances. ``ends`` holds the range of each one's sensor.

    A disturbance has no prediction and may really jump. So it is doubted only if it is far from
    the log's values, from its last value and from its forecast, and only until it has lasted.
    """

    def __init__(self, predictor: Predictor, ends: list[list[float]], doubt: bool) -> None:
        self._ends, self._t_f = ends, predictor.t_f
        self._sizes = [[0.0, inf, LARGEST]] * len(ends)  # the mean, and how far is false or a code
        if isinstance(predictor.estimator, Fitted):
            anchor = predictor.estimator.anchor
            start = predictor.law.layout.parts["v_f"].start
            columns = anchor[:, start : start + len(ends)] / anchor[0, 0]
            spread = np.linalg.norm(columns[1:], axis=0)
            far = _FAR * spread if doubt else spread + inf
            self._sizes = np.transpose([columns[0], far, _OVERLOAD * spread]).tolist()

    def judge(self, before: list[Sensor], last: Array, asked: Request) -> list[Sensor]:
        """Put the disturbance and the forecast to use into ``asked``, and return the sensors.

        Each of the two can replace the other. If both are missing, the ``last`` value holds.
        """
        forecast = last if asked.v_f is None else asked.v_f[: len(last)]
        used = np.where(np.isnan(forecast), last, forecast)
        sensors, notes = [Sensor()] * len(last), set()
        asked.raw += used.tolist()
        for i, value in enumerate([] if asked.v is None else asked.v.tolist()):
            low, high = self._ends[i]
            centre, far, largest = self._sizes[i]
            old, distance = before[i], value - used[i]
            if not abs(value - centre) < largest:
                sensors[i] = Sensor(unused=1, agreeing=old.agreeing, distance=old.distance)
                notes.add(NO_DISTURBANCE)
                continue
            asked.raw[i] = value
            agreeing = old.agreeing + 1 if agree(distance, old.distance) else 1
            is_far = min(abs(value - centre), abs(distance), abs(value - last[i])) > far
            if low <= value <= high and (not is_far or agreeing > PATIENCE):
                used[i] = value
            else:
                sensors[i] = Sensor(unused=1, agreeing=agreeing, distance=distance)
                notes.add(IMPLAUSIBLE_DISTURBANCE)
        held = np.tile(used, self._t_f)
        asked.v = used
        forecast = held if asked.v_f is None else asked.v_f
        asked.v_f = np.where(np.isnan(forecast), held, forecast)
        asked.notes += sorted(notes)
        return sensors
