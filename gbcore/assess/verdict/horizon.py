"""Find out whether the horizon is long enough for the plant, and which one would be."""

import math
from typing import NamedTuple

import numpy as np

from ...predict.statespace import step_response
from .case import CARE, UNUSABLE, Case, Finding
from .fit import Fit
from .responses import Responses

LONGEST = 100  # steps of a horizon that nobody asked for; a plan then still takes milliseconds
_MOST_VALUES = 1000  # in such a horizon, over all channels, for the same reason
_HELD_OUT = 3  # horizons in the held-out rows; with fewer, nothing validates the predictor
_TOO_SLOW = 10  # the final response over that within the horizon
_RISEN = 0.9  # of the final response, at the end of a rise
_SEEN = 4  # a horizon of a quarter of the rise sees a good part of it
_LONGEST_RISE = 20_000  # steps for which a response is followed
_CLOSE = 0.75  # of the horizon; a plan sees little of what follows a longer dead time
_FEWEST_ROWS = 300  # that a resampled log must keep, for the parts and the held-out rows


class Need(NamedTuple):
    """A longer horizon, and why. Without it, an ``unseen`` effect makes the log not usable."""

    unseen: bool
    steps: int
    because: str
    slow: bool = False  # the output rises slowly, and is not merely late

    def finding(self, case: Case) -> Finding:
        """Ask for that horizon, or for longer steps if enough rows would remain."""
        advice = f"Run again with t_f={self.steps} or more."
        if _HELD_OUT * self.steps > max(map(len, case.held_out(0))):
            advice += " That needs a longer log."
        factor = math.ceil(self.steps / case.t_f)
        if len(case.table) // factor >= _FEWEST_ROWS:
            way = f"keep one row in {factor}"
            if case.sample_time:
                step = f"{case.sample_time * factor:.6g}"
                step = f"'{step}s'" if case.table.index.dtype.kind in "mM" else step
                way = f"read the file with resample={step}"
            advice += f" Or {way}."
        reason = f"The horizon of {case.duration(case.t_f)} is too short: {self.because}."
        return Finding(UNUSABLE if self.unseen else CARE, reason, advice)

    def within_reach(self, case: Case) -> int:
        """Return as much of that horizon as the log can validate and a plan can afford."""
        validated = max(map(len, case.held_out(0))) // _HELD_OUT
        affordable = min(LONGEST, _MOST_VALUES // case.table.shape[1])
        return max(case.t_f, min(self.steps, validated, affordable))


def needed_horizon(fit: Fit) -> Need | None:
    """Return the greatest need of an effect that comes late or rises slowly, if there is one."""
    case = fit.case
    law = fit.law
    needs = []
    delay = max(fit.gains["dead_time"].groupby(role).min().max() for role in ("output", "input"))
    delays = []
    if fit.state.late() and delay + 1 >= _CLOSE * case.t_f:
        delays.append((False, int(delay)))
    unmoved = ~fit.shown.any(axis=1)
    if unmoved.any():
        reach = max(LONGEST, law.layout.t_ini + 2)
        later = Responses.of(fit.state, reach).clear.any(axis=2)
        delays += [(True, int(clear.argmax())) for clear in later.T[unmoved] if clear.any()]
    for unseen, delay in delays:
        because = f"an effect shows only after a dead time of about {case.duration(delay)}"
        steps = max(int(1.5 * delay) + 5, 2 * case.t_f)
        needs.append(Need(unseen, steps, because))
    for i, j in [] if law.unstable else fit.responses.main_effects(law.u_unit):
        name = case.outputs[i]
        cause = case.inputs[j]
        # An integrator never settles, so a rise also ends at a few times the logged range.
        far = 3 * np.ptp(case.table[name].dropna()) / case.table[cause].std()
        seen = np.abs(fit.responses.mean[:, i, j]).max()
        if min(abs(fit.gains["gain"][name, cause]), far) > _TOO_SLOW * seen:
            responses = step_response(law.terms, len(case.inputs), _LONGEST_RISE)
            curve = np.abs(responses[:, i, j])
            rise = int(np.argmax(curve >= _RISEN * min(curve.max(), far)))
            more = " or more" if curve.max() > far else ""
            because = f"{name} needs about {case.duration(rise)}{more} to rise"
            needs.append(Need(False, max(rise // _SEEN, 2 * case.t_f), because, True))
    return max(needs, default=None)
