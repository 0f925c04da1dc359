"""The ways in which an input moves that no linear law explains: on and off, held, or limited."""

from itertools import product

import numpy as np

from ...checks import Index
from ..windows import Log

_MIDDLE = 0.8  # of its range, in which an input is neither on nor off
_BETWEEN = 0.2  # values between on and off, for each switch; a mean over a row has more
_HELD = 0.4  # the share of rows in which a held input keeps its value; two rows a value give half
_AT_ITS_ENDS = 0.25  # the share of rows at a limit, from which an input is far from linear
_STAGES = 4  # the most values of a thermostat with several stages
_SWITCHES = 20  # with fewer, a threshold can explain an on-off input by chance
_MISPLACED = 0.05  # the share of its switches that a thermostat's threshold may miss


class Switching:
    """How input j moves at these rows of a log, beside output i.

    Attributes
    ----------
    on_off, held, stepwise : bool
        It has two values; it has more, and keeps each while the output moves; either of those.
    limited : bool
        It moves freely, but often rests at its lowest or highest value.
    step : float
        The typical size of a change.
    """

    def __init__(self, log: Log, rows: Index, j: int, i: int) -> None:
        u = log.u[rows, j]
        before = log.u[rows - 1, j]
        self._readings = log.y[[rows, rows - 1], i]
        ordered = np.sort(u)
        low, high = ordered[[len(u) // 100, -1 - len(u) // 100]]  # Spikes lie beyond these.
        middle = (low + high) / 2
        between = np.abs(u - middle) < _MIDDLE * (high - middle)
        self._on = u > middle
        self._was_on = before > middle
        self._switches = np.sum(self._on != self._was_on)
        self._is_staged = np.count_nonzero(np.diff(ordered)) < _STAGES
        self.on_off = between.sum() <= _BETWEEN * self._switches
        # Under a coarse sensor a controller holds its input too, but only while the reading holds.
        changes = u != before
        telling = between & np.not_equal(*self._readings)
        self.held = not self.on_off and np.sum(telling & ~changes) > _HELD * telling.sum()
        self.stepwise = self.on_off or self.held
        at_ends = np.mean((u == low) | (u == high))
        self.limited = not self.stepwise and at_ends > _AT_ITS_ENDS
        self.step = np.linalg.norm(u - before) / np.sqrt(changes.sum() or 1)

    def follows_its_row(self) -> bool:
        """Tell whether it switches as a thermostat does, on the newest reading and on no older."""
        if not (self.on_off or self._is_staged) or self._switches < _SWITCHES:
            return False
        misplaced = np.zeros((2, 2))  # by age, for heating and cooling, at the best thresholds
        for age, state in product((0, 1), (self._was_on, ~self._was_on)):
            rising = np.argsort(self._readings[age, state])
            on = self._on[state][rising]
            errors = on.sum() + np.cumsum(np.r_[0, 1 - 2 * on])  # of each threshold
            misplaced[age] += errors.min(), len(on) - errors.max()
        newest, older = misplaced.min(axis=1)
        return bool(newest < older and newest <= _MISPLACED * self._switches)
