"""From a step's raw readings to what the loop knows, with the means to take a decision back.

One filter runs on a bank of three hypotheses. The loop acts on its *own*. The *trusting* one also
takes in the readings that the loop doubts or finds frozen, and the *blind* one leaves out the
repeats that the loop believes. While every reading is sound the three are equal, and one runs.
"""

from dataclasses import replace
from functools import lru_cache
from math import nan
from typing import Any

import numpy as np

from ..predict.predictor import Predictor
from . import doubt, status
from .correction import LoopLayout
from .disturbances import DisturbanceGate
from .doubt import OutlierGate, Sensor
from .options import Options
from .request import Request
from .state import CHECKED, CONTRADICTED, UNCHECKED, State

_CODE = 1000  # in spreads of the output; no plant has moved so far while its loop was off
_OWN, _TRUSTING, _BLIND = range(3)

# What a finding means for its output in the three hypotheses: from which one each goes on, and
# whether it takes the reading in. Then comes the status.
_EFFECTS = {
    doubt.SOUND: ((_OWN, _OWN, _OWN), (True, True, True), ""),
    doubt.REPEATED: ((_OWN, _OWN, _BLIND), (True, True, False), ""),
    doubt.PEGGED: ((_TRUSTING, _TRUSTING, _BLIND), (True, True, False), ""),
    doubt.CONFIRMED: ((_TRUSTING, _TRUSTING, _TRUSTING), (True, True, True), ""),
    doubt.SUSPECT: ((_OWN, _OWN, _OWN), (False, True, False), status.IMPLAUSIBLE),
    doubt.DOUBTED: ((_OWN, _TRUSTING, _OWN), (False, True, False), status.IMPLAUSIBLE),
    doubt.FROZEN: ((_BLIND, _TRUSTING, _BLIND), (False, True, False), status.FROZEN),
    doubt.REFUSED: ((_OWN, _TRUSTING, _BLIND), (False, False, False), status.IMPLAUSIBLE),
    doubt.MISSING: ((_OWN, _TRUSTING, _BLIND), (False, False, False), ""),
}


@lru_cache(maxsize=64)
def _effects(layout: LoopLayout, findings: tuple[Any, ...]) -> tuple[Any, list[Any], list[str]]:
    """Return the `_EFFECTS` of all outputs together.

    The first result picks each hypothesis from the three, when those stand one after the other.
    The second has a mask for each, or None if it takes in all readings.
    """
    sources, taken, notes = zip(*(_EFFECTS[finding] for finding in findings), strict=True)
    of_entry = np.array([*sources, (_OWN,) * 3])[layout.output_of].T
    masks = [None if used.all() else used for used in np.transpose(taken)]
    return of_entry * layout.known + np.arange(layout.known), masks, sorted(set(notes) - {""})


class Readings:
    """Checks and takes in the readings of a loop."""

    def __init__(self, predictor: Predictor, layout: LoopLayout, options: Options) -> None:
        law = predictor.law
        n_v = predictor.n_v
        ranges = options.sensor_range.T.tolist()
        self._layout = layout
        self._options = options
        self._y = layout.sample[2]
        self.gates = [OutlierGate(law, i, x, options.doubt) for i, x in enumerate(ranges[n_v:])]
        self._disturbances = DisturbanceGate(predictor, ranges[:n_v], options.doubt)

    def check(self, before: State, now: State, asked: Request) -> None:
        """Judge each reading, and leave the signals as `Observer.advanced` returns them."""
        observer = now.observer
        if now.disturbances:
            v = now.known[self._layout.sample[1]]
            now.disturbances = self._disturbances.judge(now.disturbances, v, asked)
        now.known = observer.advanced(now.known, asked)
        now.outputs = []
        shared = False
        predicted = [observer.predicted(now.known, asked).tolist()]
        if now.rivals:
            now.rivals = [observer.advanced(rival, asked) for rival in now.rivals]
            predicted += [observer.predicted(rival, asked).tolist() for rival in now.rivals]
            misses = zip(before.outputs, asked.y - predicted[_OWN], strict=True)
            lasting = [doubt.agree(miss, old.distance) for old, miss in misses if old.agreeing]
            shared = len(lasting) > 1 and any(lasting)
        last = now.known[self._y].tolist()
        goals = now.set_point.goals
        readings = asked.y.tolist()
        for i, bank in enumerate(zip(*predicted, strict=True)):
            old = before.outputs[i]
            new = self.gates[i].judge(old, readings[i], bank, last[i], goals[i], shared)
            new.swing(self.gates[i].sizes(new))
            now.outputs.append(new)
            asked.raw.append(nan if new.finding == doubt.MISSING else readings[i])
        if now.past:
            self._check_past(before, now, asked)

    def take_in(self, now: State, asked: Request) -> None:
        """Update each hypothesis with the readings that it believes, and report the others."""
        observer = now.observer
        findings = [sensor.finding for sensor in now.outputs]
        if not any(findings):
            now.known = observer.corrected(now.known, asked)
            now.rivals = ()
            return
        picks, masks, notes = _effects(self._layout, tuple(findings))
        rivals = now.rivals or [now.known] * 2
        bank = np.concatenate([now.known, *rivals])[picks]
        now.known, *now.rivals = (observer.corrected(bank[i], asked, masks[i]) for i in range(3))
        if max(sensor.unused for sensor in now.outputs) >= self._options.outage:
            asked.notes.append(status.OUTAGE)
        elif doubt.MISSING in findings:
            asked.notes.append(status.MISSING)
        asked.notes += notes

    def _check_past(self, before: State, now: State, asked: Request) -> None:
        """Replace a past that may be out of date by a plant at rest, if readings contradict it.

        After one such reading the loop acts on that plant, but keeps its past, because the reading
        may be false. When the next one agrees, the loop begins again. A loop without doubt does
        that at the first reading, and says nothing.
        """
        y = before.known[self._y].copy()
        observer = now.observer
        read = [i for i, new in enumerate(now.outputs) if new.finding < doubt.FROZEN]
        far = []
        for i in read:
            new, old = now.outputs[i], before.outputs[i]
            tolerance = self.gates[i].tolerance(old, new.reading - new.distance - y[i])[1]
            is_code = new.repeats and abs(new.distance) > _CODE * observer.law.y_unit[i]
            if abs(new.distance) > tolerance and not is_code:
                far.append(i)
        agreed = any(now.outputs[i].finding in doubt.AGREED for i in far)
        now.past = CHECKED if read else before.past
        if not far or (agreed and before.past == UNCHECKED):  # that doubt began before the save
            return

        y[read] = asked.y[read]
        moved = asked.applied
        if moved is None and asked.bounds.has_rates:  # a move still counts from the last input
            moved = before.known[self._layout.sample[0]]
        rested = observer.at_rest(before.known, y, asked.v)
        rested = observer.advanced(rested, replace(asked, first=True, applied=moved))
        if self._options.doubt and not agreed:
            now.past, asked.at_rest = CONTRADICTED, rested
            return
        if agreed:
            asked.notes.append(status.RESTARTED)
        now.known, now.rivals = rested, ()
        for i in far:
            now.outputs[i] = Sensor(y[i], origin=y[i], at_end=now.outputs[i].at_end)
