"""The verdict, in words and in pictures."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike

from ... import checks
from ...display import Block, Summary, bullets, section
from ...errors import DataError
from ...loop import Loop
from ..suggestion import Suggestion
from .case import ANSWERS, CARE, UNUSABLE, USABLE
from .examination import Examination
from .goal import Goal
from .planning import Planned
from .proposal import propose
from .running import Rehearsed, build_loop, rehearse_loop

_COLOURS = dict(zip(ANSWERS, ("#009E73", "#E69F00", "#D55E00"), strict=True))
_OPEN = ("Why", "Next step")  # A page folds the other sections, so that the verdict fits a screen.


@dataclass(frozen=True, repr=False)
class Statement(Summary):
    """An answer above lists of sentences."""

    answer: str
    sections: dict[str, list[str]]

    def _blocks(self) -> list[Block]:
        lists = [(title, bullets(lines)) for title, lines in self.sections.items() if lines]
        parts = [section(f"{title}:", body, folded=title not in _OPEN) for title, body in lists]
        return [section(f"Verdict: {self.answer}.", *parts, color=_COLOURS[self.answer])]


class Verdict(Summary):
    """Whether logs support a plan, and why. A part that could not be made is None.

    Attributes
    ----------
    answer : str
        One of "usable", "usable with care" and "not usable": that of the worst finding.
    reasons : list of str
        The findings that decide the answer.
    predictor : Predictor
        Fitted without the held-out rows. Its own intervals are not calibrated.
    gains : DataFrame
        `Predictor.gains`, with the unit and the step response after ``t_f - 1`` steps. The
        intervals cover the rival fits that the log also allows. With over ten channels there is no
        rival with a long past, so a slow part of the plant can put a gain outside its interval.
    plan : DataFrame
        The plan with its times, band, limits and units, if the logs are usable or forced. The
        held-out errors widen its band, and give its margin for ``risk``. The band includes the
        error of holding the disturbances, but takes a given ``forecast`` as exact.
    experiment : DataFrame
        The inputs for the next experiment, if the logs are not usable or hide a slow part. It is a
        random binary signal of 400 to 5,000 steps, within ``u_min``, ``u_max`` and ``du_max``. For
        an unstable plant it is small, and is added to the controller's output.
    """

    _rehearsed: Rehearsed | None = None

    def __init__(self, exam: Examination, goal: Goal, force: bool, seed: int) -> None:
        self._exam = exam
        self._seed = seed
        self._planned = self._proposal = None
        self.predictor = self.gains = self.plan = self.experiment = None
        if fit := exam.fit:
            self.predictor = fit.predictor
            self.gains = fit.gains
            if force or exam.answer != UNUSABLE:
                self._planned = Planned(fit, goal)
                self.plan = self._planned.table()
                exam.findings += self._planned.findings()
        self.answer = exam.answer
        self.reasons = self._said(self.answer)
        topics = {each.topic for each in exam.findings if each.answer == self.answer}
        if self.answer == UNUSABLE or "slow part" in topics:
            self._proposal = propose(exam.case, goal, topics, bool(fit and fit.law.unstable), seed)
            self.experiment = self._proposal.table

    @cached_property
    def choice(self) -> Suggestion | None:
        """The fit beside other estimators, on the held-out rows. It is made when first read."""
        return self._exam.choice(self._exam.fit) if self._exam.fit else None

    @property
    def headline(self) -> Statement:
        """The answer, its reasons and the next step, for display."""
        answer = self.answer
        advice = (each.advice for each in self._exam.findings if each.answer == answer != USABLE)
        steps = list(dict.fromkeys(filter(None, advice)))
        if answer != UNUSABLE:
            steps.append("Apply the plan's first input, measure, and plan again.")
            if self._rehearsed:
                steps.append(self._rehearsed.next_step)
        elif self._planned:
            steps.append("The plan was made only because force=True. Do not trust it.")
        elif self.predictor:
            steps.append("No plan was made. Pass force=True to get one all the same.")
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
        t_f: int | None = None,
        price: Any = 0.0,
        force: bool = False,
        **options: Any,
    ) -> Loop:
        """Return a new loop for this plant.

        It needs ``u_min`` and ``u_max`` from `judge`, and for each output a set point or a band.
        With a set point, `tune` chooses the weights, and the loop holds the last row of ``y_ref``.
        With a band alone, the loop keeps the band, minimises the price, and otherwise moves the
        inputs as little as it can. It keeps an output limit with the verdict's ``risk``. Its
        predictor is fitted on all rows but the suspect ones.

        Parameters
        ----------
        u_ini, y_ini, v_ini : array_like, optional
            The samples before the first step, as for `Loop`. By default the last complete rows of
            the log. If the first readings do not fit them, the loop begins again from rest.
        t_f : int, optional
            The horizon. By default it covers the slowest response. With a band alone and a log
            with dates it is a day, if that is at most 100 steps.
        price : array_like
            A linear price on the inputs, as in `Controller`. `Loop.step` takes one too.
        force : bool
            Return a loop even if it is not safe.
        **options
            ``peak`` and ``noise`` of `tune`, and the keywords of `Loop`, such as ``sensor_range``
            and ``u_safe``.

        Raises
        ------
        DataError
            If the verdict has no plan, if a limit or a set point is missing, or if no loop is safe
            and ``force`` is False.
        """
        if not self._planned:
            raise DataError(f"the log is not usable, so it gives no loop.\n{self.headline}")
        past = (u_ini, y_ini, v_ini)
        if all(each is None for each in past):
            past = self._planned.start
        elif u_ini is None or y_ini is None:
            raise DataError("give both u_ini and y_ini, or none of u_ini, y_ini and v_ini")
        force = checks.flag("force", force)
        return build_loop(self._planned, self._seed, past, t_f, price, force, **options)[0]

    def rehearsed(self) -> "Verdict":
        """Return the verdict with a rehearsal of its `loop`, or with the reason why it has none.

        The text and the `pictures` then include the rehearsal, and `save` writes the loop. It runs
        on 40 drawn plants, or on as few as 10 if the plant has many channels.
        """
        verdict = copy(self)
        if self._planned:
            verdict._rehearsed = rehearse_loop(self._planned, self._seed)
        return verdict

    def pictures(self) -> dict[str, Any]:
        """Draw the figures that apply. Each entry has a ``figure``, a ``caption`` and an ``alt``.

        The keys are log (and log_2, … for further files), choice, validation, gains, plan,
        rehearsal and experiment. A picture shows six channels of each role at most.
        """
        from . import figures

        fit = self._exam.fit
        found = dict(figures.of_logs(self._exam.logged, self._exam.suspects))
        if self.choice and self.choice.n_windows:
            found["choice"] = figures.of_choice(self.choice)
        if fit and len(fit.held.rows):
            found["validation"] = figures.of_held_out(fit)
        if fit:
            found["gains"] = figures.of_gains(fit)
        if self._planned:
            found["plan"] = figures.of_plan(self._planned)
        if self._rehearsed and self._rehearsed.rehearsal:
            found["rehearsal"] = figures.of_rehearsal(self._exam.case, self._rehearsed.rehearsal)
        if self._proposal:
            found["experiment"] = figures.of_experiment(self._exam.case, self._proposal.signals)
        return found

    def _said(self, answer: str) -> list[str]:
        return [each.reason for each in self._exam.findings if each.answer == answer]

    def _blocks(self) -> list[Block]:
        answer = self.answer
        fit = self._exam.fit
        title = "Gains of this fit, not to be trusted" if answer == UNUSABLE else "Gains"
        rest = {
            "Proposed experiment": self._proposal.lines if self._proposal else [],
            "Further doubts": self._said(CARE) if answer != CARE else [],
            "Findings" if answer == USABLE else "Other findings": self._said(USABLE),
            f"{title}, with 95 % intervals": [*fit.sentences()] if fit else [],
            "Assumed for the plan": [*self._planned.assumptions()] if self._planned else [],
            "The loop": self._rehearsed.sentences if self._rehearsed else [],
        }
        return Statement(answer, self.headline.sections | rest)._blocks()
