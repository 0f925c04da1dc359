"""Whether a plant behaves as its fit says, by the one-step error over that of the fit.

A load moves that error to one side, and only for a while. If it keeps swinging to both sides, the
fit is poor.
"""

from typing import NamedTuple

from .doubt import MEMORY, Sensor

LASTING = 45
"""Steps of swinging that make a poor fit. What a kick or a new load leaves fades within 35."""

_LARGEST = 3  # times the fit's error: noise seldom goes further, and a larger one counts as this
_SWINGING = 1.5  # the least mean square on each side, over the fit's. Noise gives each side a half


class Swings(NamedTuple):
    """How the recent one-step errors of one output swing about their mean."""

    above: float = 0.0  # the mean square of what lies above that mean, over the fit's
    below: float = 0.0
    steps: float = 0  # for which both have been too large

    def after(self, sensors: list[Sensor], std: float) -> "Swings":
        """Take in a few steps of a sensor. ``std`` is the fit's error."""
        above, below, steps = self
        for sensor in sensors:
            error = 0.0 if sensor.unused else (sensor.distance - sensor.mean) / std
            square = min(abs(error), _LARGEST) ** 2
            above += ((error > 0) * square - above) / MEMORY
            below += ((error < 0) * square - below) / MEMORY
            least = _SWINGING if steps < LASTING else _SWINGING / 2  # so that it does not flicker
            steps = steps + 1 if min(above, below) > least else 0
        return Swings(above, below, steps)
