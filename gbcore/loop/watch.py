"""Whether a loop does its job: whether its plant responds, and behaves as the fit says.

Two quantities decide. The first is the load that the plant shows while a limit holds the loop back
and an output is off its goal. If no steady state within the limits carries that load near the goal,
the goal is out of reach. If the load is also a large part of an input's range, the plant is not
responding. Nor is an unstable plant that moves away from all outputs at which it can be held.

The second is the one-step error, over that of the fit. A load moves it to one side, and only for a
while. If it keeps swinging to both sides, the fit is poor.
"""

from collections.abc import Sequence
from math import hypot, inf, sqrt
from operator import mul, sub
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..checks import Array
from ..control.posing.bounds import LIMIT_TOLERANCE, Bounds
from ..predict.law import Law
from .correction import Corrected, LoopLayout
from .doubt import CLEAR, MEMORY, OutlierGate, Sensor
from .readings import FilterState
from .request import Request
from .standing import present_limits
from .status import NOT_RESPONDING, OUT_OF_REACH, OUTAGE, POOR_FIT
from .target import LOG_RANGE, SteadyStates, Target

EVERY = 5
"""Steps between two looks. The third look of a spell gives a verdict, when a kick has faded."""

_LONGEST = 200  # looks that the load's mean spans at most, so that it still follows a repair
_PROGRESS = 0.05  # of the miss, between two looks: a plant that gains so much does respond
_SLACK = 0.25  # of the way to the goal: the fit need not be right far from where the plant is
_LARGE = 0.4  # of an input's range. One that does nothing shows half of it or more at a limit
_SPARE = 0.1  # of a large load. An input at its limit would just hold a dead integrator
_POOR = 3  # times the fit's error: noise seldom goes further, and a larger one counts as this
_SWINGING = 1.5  # the least mean square on each side, over the fit's. Noise gives each side a half
_LASTING = 45  # steps. What a kick or a change of the load leaves in those means fades within 35


class Swings(NamedTuple):
    """How the recent one-step errors of one output swing about their mean."""

    above: float = 0.0  # the mean square of what lies above that mean, over the fit's
    below: float = 0.0
    steps: float = 0  # for which both have been too large

    def after(self, sensors: list[Sensor], std: float) -> "Swings":
        """Take in a few steps."""
        above, below, steps = self
        for sensor in sensors:
            error = 0.0 if sensor.unused else (sensor.distance - sensor.mean) / std
            square = min(abs(error), _POOR) ** 2
            above += ((error > 0) * square - above) / MEMORY
            below += ((error < 0) * square - below) / MEMORY
            least = _SWINGING if steps < _LASTING else _SWINGING / 2  # so that it does not flicker
            steps = steps + 1 if above > least < below else 0
        return Swings(above, below, steps)


class Spell(NamedTuple):
    """A time in which a limit holds the loop back."""

    load: Array  # (p,), the mean one-step error of the first fit
    miss: list[float]  # (p,), of the outputs from their goals at the last look, in natural units
    looks: int = 0
    held: bool = True  # at the last look; two looks that find the loop free end the spell
    verdict: str = ""


class Outcome(NamedTuple):
    """What a `Watch` remembers, and what that adds to the status."""

    swings: list[Swings]
    spell: Spell | None
    notes: list[str]

    @classmethod
    def of(cls, swings: list[Swings], spell: Spell | None = None) -> "Outcome":
        """Find the notes."""
        notes = [spell.verdict] if spell and spell.verdict else []
        if max([each.steps for each in swings]) >= _LASTING:
            notes.append(POOR_FIT)
        return cls(swings, spell, notes)


class Watch:
    """Watches a loop, by the law of the predictor that it began with.

    A learnt predictor would take a fault for the plant's new behaviour. An output that the
    ``target`` does not weigh has the goal to stay within its limits. ``own`` are the controller's
    bounds: a load does not become large because a loop is given narrower ones.
    """

    def __init__(
        self, law: Law, layout: LoopLayout, target: Target, gates: list[OutlierGate], own: Bounds
    ) -> None:
        self._law, self._layout, self._target, self._gates = law, layout, target, gates
        self._m = m = len(law.u_unit)
        self._unbiased = Corrected(law.held, layout, measured=False, offset_free=False)
        self._error = np.eye(layout.known)[layout.sample[2]] - self._unbiased.expected
        effect = self._unbiased.imbalance[:, 1 : 1 + m] * law.u_unit / law.y_unit[:, None]
        self._to_inputs = law.u_unit[:, None] * np.linalg.pinv(effect) / law.y_unit
        low, high = own.u_box
        self._span = np.nan_to_num(high - low, posinf=0.0)[:m]
        self._states: SteadyStates | None = None

    def look(
        self, before: Outcome, steps: Sequence[FilterState], asked: Request, limited: bool
    ) -> Outcome:
        """Return the memory after the steps since the last look.

        ``limited`` says that the limits have moved the steady state that the loop aims at.
        """
        law, m, known = self._law, self._m, steps[-1].known
        low, high = present_limits(asked.bounds)
        sample = known[self._layout.parts["sample"]].tolist()
        for i, unit in enumerate(law.u_unit.tolist()):
            limited |= min(sample[i] - low[i], high[i] - sample[i]) < LIMIT_TOLERANCE * unit
        swings, goals, miss, noise = [], [], [], []
        is_off = False
        for i, unit in enumerate(law.y_unit.tolist()):
            y, sensors = sample[i - len(law.y_unit)], [step.outputs[i] for step in steps]
            least, spread, _ = self._gates[i].sizes(sensors[-1])
            rounding = min(sensors[-1].resolution, spread / CLEAR) / 3  # as a standard deviation
            swings.append(before.swings[i].after(sensors, max(least, rounding) or inf))
            inside = min(max(y, low[m + i]), high[m + i])
            goals.append(asked.set_point.goals[i] if self._target.weighted[i] else inside)
            miss.append((y - goals[i]) / unit)
            noise.append(max(law.std.item(i), rounding, LIMIT_TOLERANCE * spread) / unit)
            is_off |= abs(miss[i]) > CLEAR * noise[i]
            limited |= not low[m + i] <= goals[i] <= high[m + i]

        held, spell = is_off and limited, before.spell
        in_control = asked.manual is None and OUTAGE not in asked.notes
        if not in_control or not (held or (spell and spell.held)):
            return Outcome.of(swings)
        spell = spell or Spell(np.zeros(len(miss)), miss)
        if sum(map(mul, miss, spell.miss)) < 0:  # the output has passed its goal
            return Outcome.of(swings)
        error = self._error.dot(np.add.reduce([step.known for step in steps])) / len(steps)
        gain = 3 / (min(spell.looks, _LONGEST) + 3)  # it gives the first looks little weight
        load = spell.load + gain * (error - spell.load)
        now = Spell(load, miss, spell.looks + 1, held)
        # In an oscillation, each half looks like a plant that runs away from its input.
        is_swinging = (spell.looks + 2) * EVERY < min(
            max([each.steps for each in swings]), _LASTING
        )
        if spell.verdict or (held and spell.looks > 1 and not is_swinging):
            # A verdict begins only beyond the noise of that mean, and then ends without a margin.
            share = 0.0 if spell.verdict else CLEAR * sqrt(gain / (2 - gain) / EVERY)
            verdict = self._verdict(known, load, goals, asked.bounds, share * law.y_unit * noise)
            now = now._replace(
                verdict=self._by_progress(
                    verdict, spell, now, known, asked.bounds, CLEAR * hypot(*noise)
                )
            )
        is_repaired = spell.verdict == NOT_RESPONDING and not now.verdict  # so the load is stale
        return Outcome.of(swings, None if is_repaired else now)

    def _by_progress(
        self, verdict: str, before: Spell, now: Spell, known: Array, bounds: Bounds, noise: float
    ) -> str:
        """Correct a verdict by how the outputs have moved since the last look."""
        gained = hypot(*before.miss) - hypot(*now.miss)
        if self._law.unstable and (verdict or gained < 0):
            within = self._shortfall(known, now.load, known[self._layout.sample[2]], bounds)
            if within.dot([*map(sub, before.miss, now.miss)]) > noise * hypot(*within):
                return NOT_RESPONDING
        if (
            NOT_RESPONDING in (verdict, before.verdict)
            and gained > _PROGRESS * hypot(*before.miss) + noise
        ):
            return ""
        # A reading at the end of its scale hides the load, and shows no repair either.
        return before.verdict if before.verdict == NOT_RESPONDING and not gained else verdict

    def _verdict(
        self, known: Array, load: Array, goals: list[float], bounds: Bounds, margin: Array
    ) -> str:
        """Return the status, or nothing if a load within ``margin`` leaves the goals in reach."""
        law, failure = self._law, OUT_OF_REACH
        low, high = present_limits(bounds)
        span = np.maximum(np.subtract(high, low)[: self._m], self._span)
        span = np.where(span < inf, span, LOG_RANGE * law.u_unit)
        if (np.abs(self._to_inputs.dot(load)) > _LARGE * span).any():
            failure, load = NOT_RESPONDING, load * (1 + _SPARE)
        allowed = _SLACK * hypot(*(known[self._layout.sample[2]] - goals) / law.y_unit)
        short = self._shortfall(known, load, goals, bounds)
        if inf > hypot(*short) > allowed:
            excess = self._unbiased.imbalance[:, -len(load) :].dot(short * law.y_unit)
            short = self._shortfall(known, load - margin * np.sign(excess), goals, bounds)
        return failure if hypot(*short) > allowed else ""

    def _shortfall(self, known: Array, load: Array, goals: ArrayLike, bounds: Bounds) -> Array:
        """Return what the limits add to the steady outputs' miss of the goals, in natural units.

        Too few inputs leave a miss without limits too, and that does not count.
        """
        if self._states is None or self._states.form != bounds.form:
            self._states = SteadyStates(self._unbiased, self._target.weight, bounds)
        m, size = self._m, self._m + len(load)
        u, v, _ = (known[place] for place in self._layout.sample)
        _, upper, lower = bounds.steady
        given = np.concatenate([[1.0], load, v, u, goals, upper[0], lower[0]])
        z, limited = self._states.nearest(given)
        if not limited:
            return 0 * load
        inside = np.minimum(np.maximum(z, lower[0, :size]), upper[0, :size])
        if (np.abs(z - inside)[:m] > LIMIT_TOLERANCE * self._law.u_unit).any():
            return np.full(len(load), inf)  # an exact integrator has no steady state at all
        best = np.where(self._target.weighted, self._states.free[m:size].dot(given), inside[m:])
        return (z[m:] - best) / self._law.y_unit
