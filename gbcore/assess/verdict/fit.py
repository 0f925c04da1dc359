"""The fit under judgement, and its gains, whose intervals grow to cover the rival fits."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ...display import brief
from ...predict.causality.feedback import Feedback
from ...predict.onestep.estimator import OneStep
from ...predict.onestep.response import steady_gains
from ...predict.predictor import Predictor
from ..trust import steps_that_matter
from .case import Case
from .held_out import BAND_RISK, HeldOut
from .responses import Z95, Responses

_LISTED = 9  # the most gains that the text shows


class Fit:
    """A one-step fit on the rows of a case that are not held out.

    Attributes
    ----------
    responses : Responses
        The step responses over the horizon.
    width : ndarray, shape (t_f, p, m)
        The half-widths of their 95 % intervals.
    shown : ndarray of bool, shape (p, m)
        Whether the response is clear at some step.
    gains : DataFrame
        The table of `Verdict.gains`.
    steps : int
        The steps over which the fit is compared with a rival.
    """

    def __init__(self, case: Case, state: OneStep, feedback: Feedback) -> None:
        self.case = case
        self.state = state
        self.law = state.estimate()
        self.predictor = Predictor(state, self.law)
        self.feedback = feedback
        # A fit that leaves out a link within the row puts that link down to a controller.
        self.closed_loop = bool(feedback.sign or (feedback.timing.link and not state.feedthrough))
        self.steps = steps_that_matter(state)
        self.responses = Responses.of(state, case.t_f)
        self.shown = self.responses.clear.any(axis=0)
        self.width = self.law.student_quantile(BAND_RISK / 2) * self.responses.error
        self.gains = gains = state.gains()
        # A dead time does not stand beside a response that is clear before it has passed.
        contradicted = self.shown.ravel() & (gains["dead_time"] >= case.t_f)
        gains.loc[contradicted, "dead_time":] = np.nan
        gains["response"] = self.responses.mean[-1].ravel()
        self.widen(np.nan, np.nan)
        units = {name: case.units.get(name, f"unit of {name}") for name in case.table}
        gains["unit"] = [f"{units[output]} per {units[cause]}" for output, cause in gains.index]

    @cached_property
    def held(self) -> HeldOut:
        """The scores of the held-out rows."""
        return HeldOut(self.case, self.law)

    def cover(self, rival: OneStep, pairs: Any = True) -> None:
        """Widen the intervals of these pairs (p, m), so that they cover a rival."""
        other = Responses.of(rival, self.case.t_f)
        reach = abs(other.mean - self.responses.mean) + Z95 * other.error
        self.width = np.fmax(self.width, pairs * reach)
        steady = np.where(pairs, steady_gains(rival.equation, BAND_RISK)[0], np.nan).ravel()
        self.widen(steady, steady)

    def widen(self, low: Any, high: Any) -> None:
        """Let the intervals of the gains reach these ends, and those of the responses `width`."""
        gains = self.gains
        gains["gain_low"] = gains["gain_low"].clip(upper=low)
        gains["gain_high"] = gains["gain_high"].clip(lower=high)
        gains["response_low"] = gains.response - self.width[-1].ravel()
        gains["response_high"] = gains.response + self.width[-1].ravel()

    def sentences(self) -> Iterator[str]:
        """Describe the gains, or the clear ones if there are many."""
        clear_first = np.argsort(~self.shown.ravel(), kind="stable")
        for k in np.sort(clear_first[:_LISTED]):
            row = self.gains.iloc[k]
            line = f"{row.name[1]} to {row.name[0]}, in {row.unit}: {_interval(row, 'response')}"
            line += f" after {self.case.duration(self.case.t_f - 1)}"
            if not self.shown.flat[k]:
                line += ". That may be chance"
            elif np.isfinite([row.gain_low, row.gain_high]).all():
                line += f", and {_interval(row, 'gain')} in the steady state"
            else:
                line += ". The log does not show where it settles"
            if row.dead_time > 0 and self.shown.flat[k]:
                line += f". The dead time is {self.case.duration(int(row.dead_time))}"
            yield f"{line}."
        if len(self.gains) > _LISTED:
            yield "The others are in the table of gains."


def _interval(row: Any, key: str) -> str:
    low, high = row[f"{key}_low"], row[f"{key}_high"]
    scale = max(abs(low), abs(high))
    return f"{brief(row[key], scale)} ({brief(low, scale)} to {brief(high, scale)})"
