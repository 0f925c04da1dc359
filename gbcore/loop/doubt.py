"""Whether to believe one reading, by which of a few predictions it agrees with.

==================================================  ============================================
the reading agrees with                             so it is
==================================================  ============================================
the loop's own prediction                           sound
that prediction, moved by the last miss or further  a real jump or a load, once it has lasted
the last reading exactly, while a prediction that   frozen, unless the end of its scale can hide
is blind to the repeats moves away                  that much
the prediction that has trusted a frozen sensor     sound, since the plant itself stood still
none of these                                       doubted
==================================================  ============================================

`readings` runs these predictions, and takes a decision back when a finding turns.

A sensor that freezes while an upset takes it to a new extreme sends the same readings as one at the
end of its scale behind a stuck valve. Only pushing back can save that plant, so the loop does.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from math import copysign, inf, isnan, log, nan, sqrt
from operator import attrgetter

import numpy as np

from ..checks import Array
from ..control.posing.posed import LARGEST
from ..predict.law import Law

SURPRISE = 10
"""So many standard deviations are no chance. Measured errors have much heavier tails than normal
ones. For the size of a code the unit is the output's spread in the log, and for a load the input's.
"""

CLEAR = 4
"""So many are enough where something else already speaks for the same finding."""

JUMP = 6
"""In spreads of the output, the whole width of a log. A real upset may cross that in one step."""

PATIENCE = 4
"""The longest burst of false readings that agree with each other and are still not followed."""

MEMORY = 20
"""The steps that the running statistics span: enough to know a spread within 20 %."""

FINEST = 0.05
"""The least noise to assume, as a share of what one spread of an input does in one step. So a load
of half a spread is no surprise, however exact the fit. Its square is a share that is next to none.
"""

LASTING = 45
"""Steps of swinging that make a poor fit. What a kick or a new load leaves fades within 35."""

_LARGEST_SWING = 3  # times the fit's error: noise seldom goes further, and more counts as this
_SWINGING = 1.5  # the least mean square on each side, over the fit's. Noise gives each side a half

# What a loop makes of a reading. Those up to `CONFIRMED` are believed.
PEGGED = -1  # confirmed as a kick to the end of the scale, but the sensor may yet prove frozen
SOUND = 0
REPEATED = 1  # it equals the last one exactly
CONFIRMED = 2  # and so are the unused readings before it
SUSPECT = 3  # far from its prediction, and from any doubted reading before it
DOUBTED = 4  # it agrees with the doubted one before it, but that has not lasted yet
FROZEN = 5  # and the equal readings before it are not believed either
REFUSED = 6  # outside the range of its sensor
MISSING = 7  # NaN, or an overload code
AGREED = PEGGED, CONFIRMED, DOUBTED  # these agree with the doubted reading before them

# How a reading has come to a value that may be the end of its scale.
RAN = 1  # as a load or a stuck valve can take it there, and hold the output beyond for any time
KICKED = 2  # in one larger step. A sensor that fails does that too, so pushing back has to work

Bank = tuple[float, ...]
"""An output as the loop predicts it, and then as any trusting and blind hypothesis do."""

_HORIZONS = 2.0 ** np.arange(21)  # the steps ahead for which the growth of an error is tabulated


@dataclass(slots=True)
class Sensor:
    """What a loop remembers of one sensor. The order of the fields is that of a saved file."""

    reading: float = nan  # the last one that was judged
    change: float = 0.0  # the last step that believed readings made
    resolution: float = 0.0  # the smallest such step since the sensor last rested; 0 if unknown
    error: float = 0.0  # the one-step error at that last step
    mean: float = 0.0  # of the recent one-step errors
    square: float = 0.0  # their mean square
    repeating: float = 1.0  # the recent share of exact repeats, before the present value
    origin: float = 0.0  # the output, as the loop saw it when the reading took its present value
    repeats: float = 0  # the steps since then
    frozen: float = False
    unused: float = 0  # the steps since a reading was last believed
    finding: float = SOUND  # on the reading of the last step
    agreeing: float = 0  # how many of the latest doubted readings agree with each other
    distance: float = 0.0  # of the last reading from its prediction
    lowest: float = inf  # of all readings that were believed
    highest: float = -inf
    at_end: float = 0  # `RAN` or `KICKED`, if the present value may be the end of the scale
    above: float = 0.0  # the mean square of the errors above their `mean`, over that of the fit
    below: float = 0.0
    swinging: float = 0  # the steps for which both have been too large

    def believe(self, before: "Sensor", cap: float) -> None:
        """Take the present reading into the statistics. ``before`` is the memory a step ago.

        An error counts as at most ``cap``, so that an outlier widens the tolerance little.
        """
        self.unused = 0
        reading, error = self.reading, self.distance
        wider = (min(abs(error), cap) ** 2 - self.square) / MEMORY
        if reading == before.reading:  # a frozen sensor must not widen what is to find it
            self.square += min(wider, 0.0)
            return
        self.square += wider
        self.error, self.origin = error, reading
        if isnan(before.reading):
            self.mean = error
        elif not before.unused or self.finding == CONFIRMED:  # the last one is believed too
            self.change = change = abs(reading - before.reading)
            if change < self.resolution or not self.resolution or before.repeats >= PATIENCE:
                self.resolution = change
            self.mean += (error - self.mean) / MEMORY
            repeating = 1 - (1 - self.repeating) * (1 - 1 / MEMORY) ** before.repeats
            self.repeating = repeating + ((change < FINEST**2 * cap) - repeating) / MEMORY
        if not self.lowest <= reading <= self.highest:
            self.lowest = min(self.lowest, reading)
            self.highest = max(self.highest, reading)

    def rounding(self, spread: float) -> float:
        """Return the error that the `resolution` causes, as a standard deviation."""
        return min(self.resolution, spread / CLEAR) / 3

    def swing(self, sizes: tuple[float, float, float]) -> None:
        """Take the present step into the swings, for an output of these `OutlierGate.sizes`.

        A load moves the one-step error to one side, and only for a while. If it keeps swinging to
        both sides, the fit is poor.
        """
        # At the edge between two values, a reading flips by a whole step: three times `rounding`.
        std = max(sizes[0], 3 * self.rounding(sizes[1]))
        error = 0.0 if self.unused or not std else (self.distance - self.mean) / std
        square = min(error * error, _LARGEST_SWING**2)
        self.above += ((error > 0) * square - self.above) / MEMORY
        self.below += ((error < 0) * square - self.below) / MEMORY
        least = _SWINGING if self.swinging < LASTING else _SWINGING / 2  # against flicker
        self.swinging = self.swinging + 1 if min(self.above, self.below) > least else 0


values_of = attrgetter(*(field.name for field in fields(Sensor)))
"""Returns the fields of a `Sensor` in their order, much sooner than `dataclasses.astuple`."""


def agree(distance: float, before: float, noise: float = 0.0) -> bool:
    """Tell whether two misses in a row are alike: the smaller is at least half of the larger."""
    return abs(distance - before) <= noise + max(abs(distance), abs(before)) / 2


class OutlierGate:
    """Judges the readings of one output, by the law of the predictor that the loop began with.

    A reading outside ``ends`` is never believed. Without ``doubt``, every other one is.
    """

    def __init__(self, law: Law, channel: int, ends: list[float], doubt: bool) -> None:
        self._law = law
        self._channel = channel
        self._ends = ends
        self._doubt = doubt
        noise = float(law.std[0, channel])
        spread = float(law.y_unit[channel])
        effects = np.abs(law.terms[:, channel, : len(law.u_unit)] * law.u_unit)
        effect = max(float(effects.max()), FINEST**2 * spread)
        self._sizes = max(noise, FINEST * effect), spread, effect
        self._is_exact = not law.logged and not noise

    def sizes(self, sensor: Sensor) -> tuple[float, float, float]:
        """Return the output's one-step error, its spread, and an input's effect in one step.

        Nothing in an exact model says how large the output is, so there the readings have to.
        """
        if not self._is_exact:
            return self._sizes
        seen = max(sensor.highest - sensor.lowest, 1e-6 * abs(sensor.origin))
        return FINEST**2 * seen, seen, seen

    def tolerance(self, sensor: Sensor, move: float) -> tuple[float, float]:
        """Return the present one-step error, and how far a reading may lie from its prediction.

        The output is predicted to ``move``. It may move as much again, or go on as it has just
        moved or erred.
        """
        std = max(self.sizes(sensor)[0], sqrt(sensor.square))
        return std, SURPRISE * std + abs(move) + 2 * max(sensor.change, abs(sensor.error))

    def judge(
        self, old: Sensor, reading: float, bank: Bank, last: float, goal: float, shared: bool
    ) -> Sensor:
        """Return the memory of the sensor after a reading, with the finding on it.

        ``last`` is the output one step ago, and ``goal`` is its set point. ``shared`` says that
        several outputs were doubted at the last step, and one of them is still as far away.
        """
        new = Sensor(*values_of(old))
        new.unused += 1  # until it is believed
        is_number = abs(reading) < LARGEST * self._sizes[1]
        if not (is_number and self._ends[0] <= reading <= self._ends[1]):
            new.finding = REFUSED if is_number else MISSING
            new.repeats += old.repeats > 0
            return new
        new.reading = reading
        new.distance = reading - bank[0]
        std, tolerance = self.tolerance(old, bank[0] - last)

        finding = SOUND
        if reading == old.reading and self._doubt:
            new.repeats += 1
            finding = FROZEN if old.frozen or self._stands_still(old, bank[-1], std) else REPEATED
        else:
            new.repeats = 0
            is_furthest = old.highest <= reading > goal or old.lowest >= reading <= goal
            before = last if isnan(old.reading) else old.reading
            new.at_end = is_furthest and self._arrival(old, before - goal, reading - goal)
            if old.frozen and abs(reading - bank[1]) < min(tolerance, abs(new.distance)):
                new.distance = reading - bank[1]
                finding = CONFIRMED
        if (old.agreeing or abs(new.distance) > tolerance) and self._doubt and finding != FROZEN:
            finding = self._far(old, new, std, tolerance, shared)

        new.finding = finding
        new.frozen = finding == FROZEN
        new.agreeing = 0
        if finding <= CONFIRMED:
            new.believe(old, CLEAR * std)
        elif finding != FROZEN:
            new.agreeing = old.agreeing + 1 if finding == DOUBTED else 1
            new.origin = old.origin if new.repeats else bank[0]
        return new

    def _far(self, old: Sensor, new: Sensor, std: float, tolerance: float, shared: bool) -> int:
        """Judge a reading that is far from its prediction, or that follows such a one."""
        distance = new.distance
        before = old.distance
        spread = self.sizes(old)[1]
        agrees = old.agreeing and agree(distance, before, SURPRISE * std)
        has_lasted = agrees and old.agreeing >= self._patience
        doubted = DOUBTED if agrees else SUSPECT
        # Exact repeats speak against a jump, unless this sensor often repeats a plausible value.
        is_code = old.repeating < 1 / 2 or abs(distance) > SURPRISE * spread > 0
        if new.repeats >= max(old.agreeing, 1) and is_code and not new.at_end:
            return FROZEN if has_lasted else doubted

        # A load moves the output further away at each step, or shows in several outputs at once.
        near = CLEAR * max(spread, tolerance)
        is_growing = copysign(1, before) * (distance - before) > CLEAR * std
        is_load = (is_growing or shared) and not new.repeats
        if old.agreeing and is_load and max(abs(before), abs(distance) / CLEAR) <= near:
            return CONFIRMED
        if abs(distance) <= tolerance:
            return CONFIRMED if new.repeats or agree(distance, before) else SOUND
        if has_lasted:
            return PEGGED if new.at_end == KICKED else CONFIRMED
        # After an outage, or in an oscillation, a plausible size has to be enough.
        is_plausible = abs(distance) <= near or not spread
        return SOUND if is_plausible and old.unused >= 2 * self._patience else doubted

    def _arrival(self, sensor: Sensor, before: float, now: float) -> int:
        """Tell how the plant can have come to this miss of its set point, from that ``before``.

        It must come from a clear miss, or end at a large one. A larger step than a load or a kick
        can make is a jump to a code. The result is 0 then.
        """
        _, spread, effect = self.sizes(sensor)
        std, tolerance = self.tolerance(sensor, 0.0)
        step = abs(now - before)
        is_away = copysign(1, now) * before > CLEAR * std or abs(now) > spread / 2
        if not is_away or step > max(JUMP * spread, SURPRISE * effect) + 2 * sensor.change:
            return 0
        return RAN if sensor.unused or step <= SURPRISE * effect + tolerance else KICKED

    def _stands_still(self, sensor: Sensor, blind: float, std: float) -> bool:
        """Tell whether the output should have moved by more than a believed sensor can hide."""
        moved = abs(blind - sensor.origin)
        if sensor.agreeing or sensor.at_end == RAN or moved <= CLEAR * std:
            return False
        if sensor.at_end:  # the scale hides at most a whole kick, which fades on a stable plant
            return moved > JUMP * self.sizes(sensor)[1] * min(self._law.growth, 1) ** sensor.repeats
        noise, drift = (np.interp(sensor.repeats + 1, _HORIZONS, row) for row in self._growths)
        # Rounding hides a movement, and also a load that the bias has not learnt yet. But on a
        # sensor whose steps are smaller than its noise, it cannot explain a long run of repeats.
        step = sensor.resolution or max(CLEAR * std, self.sizes(sensor)[1] / CLEAR)
        rounding = (step / max(std, step)) ** (sensor.repeats / PATIENCE)
        unlearnt = 2 * abs(sensor.mean) + 2 * std / MEMORY**0.5
        unlearnt += rounding * (abs(sensor.error) + sensor.resolution)
        return moved > CLEAR * std * noise + 2 * step * rounding + unlearnt * drift

    @cached_property
    def _patience(self) -> int:
        """`PATIENCE`, or fewer steps if an unstable plant doubles its error in that time."""
        growth = self._law.growth
        return PATIENCE if growth**PATIENCE <= 2 else max(1, int(log(2) / log(growth)))

    @cached_property
    def _growths(self) -> Array:
        """By how much noise, and a constant one-step error, have grown at the `_HORIZONS`."""
        law, p = self._law, len(self._law.y_unit)
        power = np.pad(law.state_space.A, (0, p))  # one more lag, since the window may be empty
        std = np.maximum(law.std[0], FINEST**2 * law.y_unit)
        drift = np.eye(len(power), p) * std / std[self._channel]
        covariance = drift @ drift.T
        row, table = self._channel, []
        with np.errstate(all="ignore"):  # an unstable plant overflows, and that is its growth
            for _ in _HORIZONS:
                noise = np.sqrt(covariance[row, row])
                table.append([noise, np.abs(drift[row]).sum()])
                covariance = covariance + power @ covariance @ power.T
                drift, power = drift + power @ drift, power @ power
        return np.maximum.accumulate(np.nan_to_num(table, nan=1e100, posinf=1e100)).T
