"""Whether a loop does its job: whether its goals are in reach, and its plant responds.

That is decided by the load that the plant shows while a limit holds the loop back and an output is
off its goal. If no steady state within the limits carries that load near the goal, the goal is out
of reach. If the load is also a large part of an input's range, the plant is not responding. Nor is
an unstable plant that moves away from all outputs at which it can be held.
"""

from math import hypot, inf, sqrt
from operator import mul, sub
from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..control.posing.bounds import LIMIT_TOLERANCE, Bounds
from ..predict.law import Law
from .correction import Corrected, LoopLayout
from .doubt import CLEAR, LASTING, OutlierGate
from .request import Request
from .standing import present_limits
from .state import Spell, State
from .status import NOT_RESPONDING, OUT_OF_REACH, OUTAGE, POOR_FIT
from .target import LOG_RANGE, SteadyStates, Target

EVERY = 5
"""Steps between two looks. The third look of a spell gives a verdict, when a kick has faded."""

_LONGEST = 200  # looks that the load's mean spans at most, so that it still follows a repair
_PROGRESS = 0.05  # of the miss, between two looks: a plant that gains so much does respond
_SLACK = 0.25  # of the way to the goal: the fit need not be right far from where the plant is
_LARGE = 0.4  # of an input's range. One that does nothing shows half of it or more at a limit
_SPARE = 0.1  # of a large load. An input at its limit would just hold a dead integrator


class _Look(NamedTuple):
    """Where the outputs stand at one look."""

    goals: list[float]
    miss: list[float]  # from those goals, in natural units
    noise: list[float]  # in the same units
    held: bool  # whether an output is off its goal while a limit holds the loop back


class Watch:
    """Watches a loop, by the law of the predictor that it began with.

    A learnt predictor would take a fault for the plant's new behaviour. An output that the
    ``target`` does not weigh has the goal to stay within its limits. ``own`` are the controller's
    bounds: a load does not become large because a loop is given narrower ones.
    """

    def __init__(
        self, law: Law, layout: LoopLayout, target: Target, gates: list[OutlierGate], own: Bounds
    ) -> None:
        self._law = law
        self._layout = layout
        self._target = target
        self._gates = gates
        self._m = m = len(law.u_unit)
        self._unbiased = Corrected(law.held, layout, measured=False, offset_free=False)
        self._error = np.eye(layout.known)[layout.sample[2]] - self._unbiased.expected
        effect = self._unbiased.imbalance[:, 1 : 1 + m] * law.u_unit / law.y_unit[:, None]
        self._to_inputs = law.u_unit[:, None] * np.linalg.pinv(effect) / law.y_unit
        low, high = own.u_box
        self._span = np.nan_to_num(high - low, posinf=0.0)[:m]
        self._states: SteadyStates | None = None

    def look(self, now: State, asked: Request, is_stopped: bool) -> None:
        """Look at every fifth step, and add to the status. A stopped loop keeps its verdict."""
        phase = now.steps % EVERY
        now.recent = now.recent + now.known if phase else now.known
        if phase == EVERY - 1 and not is_stopped:
            now.swinging = max([sensor.swinging for sensor in now.outputs])
            now.spell = self._longer(now, asked, self._measured(now, asked))
        if now.verdict:
            asked.notes.append(now.verdict)
        if now.swinging >= LASTING and not is_stopped:
            asked.notes.append(POOR_FIT)

    def _measured(self, now: State, asked: Request) -> _Look:
        """Return where the outputs stand."""
        law = self._law
        m = self._m
        limited = asked.is_limited
        low, high = present_limits(asked.bounds)
        sample = now.known[self._layout.parts["sample"]].tolist()
        for i, unit in enumerate(law.u_unit.tolist()):
            limited |= min(sample[i] - low[i], high[i] - sample[i]) < LIMIT_TOLERANCE * unit
        goals = []
        miss = []
        noise = []
        is_off = False
        for i, unit in enumerate(law.y_unit.tolist()):
            y = sample[i - len(law.y_unit)]
            spread = self._gates[i].sizes(now.outputs[i])[1]
            rounding = now.outputs[i].rounding(spread)
            inside = min(max(y, low[m + i]), high[m + i])
            goals.append(now.set_point.goals[i] if self._target.weighted[i] else inside)
            miss.append((y - goals[i]) / unit)
            noise.append(max(law.std.item(i), rounding, LIMIT_TOLERANCE * spread) / unit)
            is_off |= abs(miss[i]) > noise[i]
            limited |= not low[m + i] <= goals[i] <= high[m + i]
        return _Look(goals, miss, noise, is_off and limited)

    def _longer(self, now: State, asked: Request, look: _Look) -> Spell | None:
        """Return the spell after one more look, or None if there is none."""
        (goals, miss, noise, held), law = look, self._law
        spell = now.spell or Spell(np.zeros(len(miss)), miss, held=False)
        has_passed = sum(map(mul, miss, spell.miss)) < -sum(map(mul, noise, noise))  # clearly
        in_control = asked.manual is None and OUTAGE not in asked.notes
        if has_passed or not in_control or not (held or spell.held):
            return None
        gain = 3 / (min(spell.looks, _LONGEST) + 3)  # it gives the first looks little weight
        load = spell.load + gain * (self._error.dot(now.recent) / now.recent[0] - spell.load)
        # In an oscillation, each half looks like a plant that runs away from its input.
        swinging = min(now.swinging, LASTING)
        is_due = held and spell.looks > 1 and (spell.looks + 2) * EVERY >= swinging
        if not (is_due or spell.verdict):
            return Spell(load, miss, spell.looks + 1, held)

        # A verdict begins only beyond the noise of that mean, and then ends without a margin.
        share = 0.0 if spell.verdict else CLEAR * sqrt(gain / (2 - gain) / EVERY)
        verdict = self._verdict(now.known, load, goals, asked.bounds, share * law.y_unit * noise)
        gained = hypot(*spell.miss) - hypot(*miss)
        least = CLEAR * hypot(*noise)
        if NOT_RESPONDING in (verdict, spell.verdict):
            if gained > _PROGRESS * hypot(*spell.miss) + least:
                verdict = ""
            elif not gained:  # a reading at the end of its scale hides the load
                verdict = NOT_RESPONDING
        if law.unstable and (verdict or spell.verdict or gained < 0):
            y = now.known[self._layout.sample[2]]
            holdable = self._steady(now.known, load, y.tolist(), asked.bounds)[0]
            way_back = (holdable - y) / law.y_unit
            away = way_back.dot([*map(sub, spell.miss, miss)])
            if not away <= least * (hypot(*way_back) + least):  # also if there is no way back
                verdict = NOT_RESPONDING
        is_repaired = spell.verdict == NOT_RESPONDING and not verdict  # so the load is out of date
        return None if is_repaired else Spell(load, miss, spell.looks + 1, held, verdict)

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
        for _ in range(2):  # the second time without as much of the excess as noise can explain
            nearest, best, excess = self._steady(known, load, goals, bounds)
            if hypot(*(nearest - best) / law.y_unit) <= allowed:
                return ""
            load = load - excess.clip(-margin, margin)
        return failure

    def _steady(
        self, known: Array, load: Array, goals: list[float], bounds: Bounds
    ) -> tuple[Array, Array, Array]:
        """Return the steady outputs nearest to the goals within the limits, and the best ones.

        With too few inputs, the best ones miss the goals too. The first result is NaN if no input
        within the limits carries the load, as on an exact integrator. The third result is the part
        of the load that keeps the inputs from reaching the best outputs.
        """
        if self._states is None or self._states.form != bounds.form:
            self._states = SteadyStates(self._unbiased, self._target.weight, bounds)
        m, size = self._m, self._m + len(load)
        u, v, _ = (known[place] for place in self._layout.sample)
        _, upper, lower = bounds.steady
        given = np.concatenate([[1.0], load, v, u, goals, upper[0], lower[0]])
        z = self._states.nearest(given)[0]
        inside = np.minimum(np.maximum(z, lower[0, :size]), upper[0, :size])
        if (np.abs(z - inside)[:m] > LIMIT_TOLERANCE * self._law.u_unit).any():
            z[:] = np.nan
        free = self._states.free[m:size].dot(given)
        best = np.where(self._target.weighted, free, inside[m:])
        carried = self._unbiased.imbalance.dot(np.concatenate([[1.0], inside[:m], v, best]))
        return z[m:], best, load - carried
