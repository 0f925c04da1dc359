"""The verdict, in words and in pictures."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ... import checks
from ...display import brief
from ...errors import DataError
from ...loop import Loop
from ...predict.predictor import Predictor
from ..readings import Suspect
from ..suggestion import Suggestion
from . import figures, running
from .band import HeldOut
from .case import ANSWERS, CARE, UNUSABLE, USABLE, Case, Finding
from .planning import Planned
from .proposal import Proposal
from .responses import CLEAR, Covered

_LISTED = 9  # the most gains that the text shows
_COLOURS = dict(zip(ANSWERS, ("#009E73", "#E69F00", "#D55E00"), strict=True))


@dataclass(frozen=True, repr=False)
class Statement:
    """An answer above lists of sentences, as plain text and as HTML."""

    answer: str
    sections: dict[str, list[str]]

    def __repr__(self) -> str:
        lists = ["\n- ".join([f"{key}:", *lines]) for key, lines in self.sections.items() if lines]
        return "\n".join([f"Verdict: {self.answer}.", *lists])

    def _repr_html_(self) -> str:
        body = "".join(
            f"<p><b>{title}</b></p><ul>{''.join(f'<li>{_html(line)}</li>' for line in lines)}</ul>"
            for title, lines in self.sections.items()
            if lines
        )
        return (
            '<div class="tex2jax_ignore mathjax_ignore" style="overflow-wrap: anywhere; '
            f'border-left: 6px solid {_COLOURS[self.answer]}; padding-left: 1em">'
            f'<p style="font-size: 1.3em"><b>Verdict: {self.answer}.</b></p>{body}</div>'
        )


@dataclass(frozen=True, eq=False, repr=False)
class Verdict:
    """Whether logs support a plan, and why. A part that could not be made is None.

    Attributes
    ----------
    choice : Suggestion
    predictor : Predictor
        Fitted without the held-out rows. Its own intervals are not calibrated.
    gains : DataFrame
        `Predictor.gains`, with the step response at the end of the horizon and the unit. The
        intervals cover the rival fits that the log also allows.
    """

    _case: Case
    _findings: list[Finding] = field(default_factory=list)
    choice: Suggestion | None = None
    predictor: Predictor | None = None
    gains: pd.DataFrame | None = None
    _held: HeldOut | None = None
    _planned: Planned | None = None
    _proposal: Proposal | None = None
    _suspects: list[Suspect] = field(default_factory=list)
    _logged: Case | None = None  # with the suspect readings
    _responses: Covered | None = None
    _rehearsed: running.Rehearsed | None = None
    _seed: int = 0

    @property
    def answer(self) -> str:
        """One of "usable", "usable with care" and "not usable": that of the worst finding."""
        return max((each.answer for each in self._findings), key=ANSWERS.index, default=USABLE)

    @property
    def reasons(self) -> list[str]:
        """The findings that decide the answer."""
        return self._said(self.answer)

    @property
    def plan(self) -> pd.DataFrame | None:
        """The plan with its times, band, limits and units, if the logs are usable or forced."""
        return self._planned.table if self._planned else None

    @property
    def experiment(self) -> pd.DataFrame | None:
        """The inputs for the next experiment, if the logs are not usable."""
        return self._proposal.table if self._proposal else None

    @property
    def headline(self) -> Statement:
        """The answer, its reasons and the next step, for display."""
        answer = self.answer
        advice = (each.advice for each in self._findings if each.answer == answer)
        steps = list(dict.fromkeys(filter(None, advice)))
        if answer != UNUSABLE:
            steps.append("Apply the plan's first input, measure, and plan again.")
            steps += [self._rehearsed.next_step] if self._rehearsed else []
        elif self._planned:
            steps.append("The plan was made only because force=True. Do not trust it.")
        elif self.predictor:
            steps.append("No plan was made. Pass force=True to get one all the same.")
        else:
            steps.append("No plan can be made without a predictor.")
        why = ["No check found a fault."] if answer == USABLE else self.reasons
        return Statement(answer, {"Why": why, "Next step": steps})

    @property
    def last_words(self) -> str:
        """The next step and then the answer, for the end of a terminal's output."""
        steps = "\n- ".join(["Next step:", *self.headline.sections["Next step"]])
        return f"{steps}\nVerdict: {self.answer}."

    def loop(
        self,
        u_ini: ArrayLike | None = None,
        y_ini: ArrayLike | None = None,
        v_ini: ArrayLike | None = None,
        *,
        peak: float = 2.0,
        noise: float = 0.05,
        force: bool = False,
    ) -> Loop:
        """Return a new loop for this plant, tuned by `tune`.

        Its predictor is fitted on all rows but the suspect ones, with the verdict's names and
        timing and a horizon that suits the plant. It has the plan's limits, with no safety margin
        on the outputs, and its ``y_ref`` is the last row of the plan's.

        Parameters
        ----------
        u_ini, y_ini, v_ini : array_like, optional
            The samples before the first step, as for `Loop`. By default the last complete rows of
            the log. If the first readings do not fit them, the loop begins again from rest.
        peak, noise : float
            As in `tune`.
        force : bool
            Return a loop even if the tuning is not safe.

        Raises
        ------
        DataError
            If the verdict has no plan, or if no tuning is safe and ``force`` is False.
        """
        force = checks.flag("force", force)
        if not (self._planned and self.predictor):
            raise DataError(f"the log is not usable, so it gives no loop.\n{self.headline}")
        case, planned = self._case, self._planned
        tuning = running.tuned(case, planned, self.predictor, self._seed, peak=peak, noise=noise)
        return running.started(case, planned, tuning, (u_ini, y_ini, v_ini), force)

    def rehearsed(self) -> Verdict:
        """Return the verdict with a rehearsal of its `loop`, if it has a plan.

        The text and the `pictures` then include the rehearsal, and `save` writes the loop.
        """
        if not (self._planned and self.predictor):
            return self
        found = running.rehearsed(self._case, self._planned, self.predictor, self._seed)
        return replace(self, _rehearsed=found)

    def pictures(self) -> dict[str, figures.Picture]:
        """Draw the figures that apply. Each entry has a ``figure``, a ``caption`` and an ``alt``.

        The keys are log (and log_2, … for further files), choice, validation, gains, plan,
        rehearsal and experiment.
        """
        import matplotlib.pyplot as plt

        with plt.rc_context({"figure.max_open_warning": 0}):
            found = self._draw()
        for picture in found.values():
            plt.close(picture.figure)  # or a notebook would show them all at once
        return found

    def _draw(self) -> dict[str, figures.Picture]:
        case, found = self._case, dict(figures.of_logs(self._logged or self._case, self._suspects))
        if self.choice and self.choice.n_windows:
            found["choice"] = figures.of_choice(self.choice)
        if self._held and len(self._held.rows):
            found["validation"] = figures.of_held_out(case, self._held)
        if self.predictor and self._responses and self.gains is not None:
            found["gains"] = figures.of_gains(case, self.predictor, self._responses, self.gains)
        if self._planned:
            found["plan"] = figures.of_plan(case, self._planned)
        if self._rehearsed and self._rehearsed.rehearsal:
            found["rehearsal"] = figures.of_rehearsal(case, self._rehearsed.rehearsal)
        if self._proposal:
            found["experiment"] = figures.of_experiment(case, self._proposal)
        return found

    def _said(self, answer: str) -> list[str]:
        return [each.reason for each in self._findings if each.answer == answer]

    def _statement(self) -> Statement:
        answer = self.answer
        gains = "Gains of this fit, not to be trusted" if answer == UNUSABLE else "Gains"
        rest = {
            "Proposed experiment": self._proposal.lines if self._proposal else [],
            "Further doubts": self._said(CARE) if answer != CARE else [],
            "Findings" if answer == USABLE else "Other findings": self._said(USABLE),
            f"{gains}, with 95 % intervals": self._gains_in_words(),
            "Assumed for the plan": self._planned.assumptions if self._planned else [],
            "The tuned loop": self._rehearsed.sentences if self._rehearsed else [],
        }
        return Statement(answer, self.headline.sections | rest)

    def _gains_in_words(self) -> list[str]:
        if self.gains is None or self._responses is None:
            return []
        lines, horizon = [], self._case.duration(self._case.t_f)
        clear = self._responses.shown
        for k in np.sort(np.argsort(~clear, kind="stable")[:_LISTED]):
            (output, cause), row = self.gains.index[k], self.gains.iloc[k]
            line = (
                f"{cause} to {output}, in {row.unit}: {_interval(row, 'response')} after {horizon}"
            )
            if not clear[k]:
                line += f". That is under {CLEAR:g} standard errors from zero, so it may be chance"
            elif np.isfinite([row.gain_low, row.gain_high]).all():
                line += f", and {_interval(row, 'gain')} in the steady state"
            else:
                line += ". The log does not show where it settles"
            if row.dead_time > 0 and clear[k]:
                line += f". The dead time is {self._case.duration(int(row.dead_time))}"
            lines.append(f"{line}.")
        if len(self.gains) > _LISTED:
            lines.append("The others are in the table of gains.")
        if any(line.count("in the steady state") for line in lines):
            lines.append(
                "A very slow part of the plant can move a steady state beyond its interval."
            )
        return lines

    def __repr__(self) -> str:
        return repr(self._statement())

    def _repr_html_(self) -> str:
        return self._statement()._repr_html_()


def _html(text: str) -> str:
    return escape(text).replace("$", "<span>$</span>")


def _interval(row: Any, key: str) -> str:
    low, high = row[f"{key}_low"], row[f"{key}_high"]
    scale = max(abs(low), abs(high))
    return f"{brief(row[key], scale)} ({brief(low, scale)} to {brief(high, scale)})"
