"""A controller in a real loop: one call for each sample (not in the paper)."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from copy import copy
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..control.controller import Controller, plan_of
from ..control.limits import Limits, Schedule
from ..control.plan import Plan, PlanContext
from ..control.posing.bounds import Bounds, BoundsInTime
from ..control.posing.timeline import Timeline
from ..display import Summary, brief
from ..errors import DataWarning
from ..predict.predictor import Predictor
from . import learning, loopfile, options, request, status
from .correction import LoopLayout
from .doubt import Sensor
from .observer import ObserverState
from .readings import Belief
from .record import Record
from .stages import Stages
from .state import Decision, State

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Loop(Summary):
    r"""Run any controller on a plant, with one call of `step` for each sample.

    The loop keeps the past window, and conditions each plan on this instant's measurement. To
    reject loads it adds a bias b to the predictor's one-step equation,

    .. math:: b \leftarrow b + g\,(s - b), \qquad s \leftarrow s + g\,(y - \hat y - s),

    where :math:`\hat y` is the prediction without the bias. It aims at the steady state of that
    model which is nearest to the reference within the limits.
    `step` returns an input even if a reading is missing or false, or no plan exists; `status` says
    so.

    Parameters
    ----------
    controller : Controller
        It is not changed, and may serve several loops.
    u_ini, y_ini, v_ini : array_like, shapes (t_ini, m), (t_ini, p) and (t_ini, n_v)
        The samples before the first step. One value, or one for each channel, stands for a plant
        at rest. Of a longer history, the last ``t_ini`` rows are used.
    offset_free : bool
        Use the bias and the steady state. ``R`` then weighs the distance from the steady input,
        and ``u_ref`` only chooses among steady inputs that give the same outputs.
    forgetting : float in (0, 1], optional
        Keep learning: `Predictor.update` takes in each sample with this factor. With
        ``offset_free``, the intercept is forgotten faster, because a load may change it.
    gain : float in (0, 1]
        g above. A load is learnt in about ``6 / gain`` steps; a larger gain lets in more noise
        and leaves a smaller stability margin.
    stages : {2, 1}
        With 1 the bias is s itself. That is the steady-state Kalman filter of a bias that is a
        random walk. It learns a load in about ``4 / gain`` steps, and uses more of the margin.
    slide : bool
        Row t of a schedule in the controller's limits or price belongs to step t of the loop, and
        the last row holds for ever. If False, the rows belong to the steps of each horizon.
    outage : int, optional
        After this many steps without a measurement, report a long outage. By default ``t_f``.
    memory : int
        The number of steps that `record` keeps.
    feedthrough : bool, optional
        Whether an input acts within its own sample. The output of an instant then does not exist
        before its input, and `step` takes the output of the last input. By default the fit
        decides. Least squares always allows it, so there the data decide, with a warning.
    doubt : bool
        Treat a reading as missing if it is far from its prediction, until the next ones agree with
        it, and if it repeats exactly although the output should have moved.
    sensor_range : (lowest, highest) or dict, optional
        A reading outside this range is never believed. A pair belongs to the outputs, and each end
        is a scalar or one value per output. A dict gives pairs for outputs or disturbances.

    Attributes
    ----------
    status : str
        What happened at the last step: "ok", or one or more of "measurement missing", "implausible
        measurement", "sensor frozen", "long outage", "disturbance missing", "implausible
        disturbance", "restarted", "output limits relaxed", "rate limits relaxed", "no plan",
        "manual" and "not learnt", joined by commas. All but a missing value and "manual" also give
        one `DataWarning` when they begin.
    feedthrough : bool
        The timing in use.
    """

    def __init__(
        self,
        controller: Controller,
        u_ini: ArrayLike,
        y_ini: ArrayLike,
        v_ini: ArrayLike | None = None,
        offset_free: bool = True,
        forgetting: float | None = None,
        *,
        gain: float = 0.1,
        stages: int = 2,
        slide: bool = True,
        outage: int | None = None,
        memory: int = 10_000,
        feedthrough: bool | None = None,
        doubt: bool = True,
        sensor_range: tuple[ArrayLike, ArrayLike] | Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        self._controller = options.require_controller(controller)
        self._options = options.checked(
            controller,
            offset_free=offset_free,
            forgetting=forgetting,
            gain=gain,
            stages=stages,
            slide=slide,
            outage=outage,
            memory=memory,
            feedthrough=feedthrough,
            doubt=doubt,
            sensor_range=sensor_range,
        )
        self.feedthrough, self.status = self._options.feedthrough, "ok"
        predictor = controller.predictor
        self._layout = layout = LoopLayout.of(predictor.law.layout)
        known = options.past_window(controller, u_ini, y_ini, v_ini)
        self._record = Record(layout, self._options.memory)
        self._stages = Stages(controller.planner, layout, self._options)
        sensors = (Sensor(),) * predictor.p, (Sensor(),) * predictor.n_v
        self._state = State(
            # A given past can be out of date, as a saved one can.
            Belief(ObserverState(known, 0), *sensors, resumed=True),
            self._stages.model(predictor),
            None if forgetting is None else learning.primed(controller, layout.past(known)),
        )
        self._y_ref: Array | float | None = None  # None until the user sets it
        self._limits = controller.planner.bounds
        self._given: BoundsInTime | None = None  # the limits that a step was last given
        if forgetting is None:  # so that the first infeasible step need not set up a solver
            self._stages.prepare(self._state.model, self.bounds.softened, self.bounds)

    @property
    def controller(self) -> Controller:
        """The controller that the loop was given."""
        return self._controller

    @property
    def predictor(self) -> Predictor:
        """The predictor in use. With ``forgetting`` it changes at each step."""
        return self._state.model.posed.predictor

    @property
    def y_ref(self) -> Array | float:
        """The set point of each step that is given none. It is 0 until you assign one."""
        return 0.0 if self._y_ref is None else self._y_ref

    @y_ref.setter
    def y_ref(self, value: Schedule) -> None:
        self._y_ref = request.set_point(self._layout, value)

    @property
    def limits(self) -> Limits:
        """The limits of each step that is given none: the controller's, until you assign others.

        ``loop.limits = loop.limits.updated(y_max=47)`` changes one and keeps the rest. Row t of a
        schedule belongs to step t of the loop, as in the controller's limits.
        """
        return self._limits.limits

    @limits.setter
    def limits(self, value: Limits) -> None:
        self._limits = BoundsInTime(value, self._layout, hold=True)

    @property
    def bounds(self) -> Bounds:
        """The `limits` over the horizon of the next step.

        :meta private:
        """
        return self._limits.at(self._record.steps if self._options.slide else 0)

    @property
    def steps(self) -> int:
        """The number of steps so far."""
        return self._record.steps

    @property
    def bias(self) -> Array:
        """The bias b on each output's one-step equation, shape (p,)."""
        return self._state.belief.now.known[self._layout.parts["bias"]].copy()

    @property
    def plan(self) -> Plan | None:
        """The plan behind the last input; None after a manual step or one without a plan."""
        decision = self._state.decision
        if decision is None or decision.solved is None:
            return None
        solution, context = decision.solved
        plan = plan_of(solution, decision.theta, PlanContext(*context))
        plan.y_ref = np.resize(decision.y_ref, plan.y.shape)
        return plan

    @property
    def record(self) -> DataFrame:
        """The latest steps: inputs, raw readings, bias, references, box limits and `status`."""
        return self._record.to_frame()

    def plot(self) -> Figure:
        """Draw the `record`, and shade the steps whose status is not "ok"."""
        return self._record.plot()

    def step(
        self,
        y: Schedule,
        y_ref: Schedule = request.NOT_GIVEN,
        u_ref: Schedule = 0.0,
        limits: Limits | None = None,
        *,
        price: Schedule | None = None,
        v: Schedule | None = None,
        v_f: Schedule | None = None,
        applied: Schedule | None = None,
        manual: Schedule | None = None,
    ) -> Array:
        """Take in this instant's measurement, and return the input to apply now.

        A preview begins at this instant. It may have any length, and its last row is held.

        Parameters
        ----------
        y : array_like, shape (p,)
            NaN where a measurement is missing. An overload code such as 9.9e37 counts as missing.
        y_ref, u_ref : array_like
            A scalar, one value per channel, or a preview of shape (steps, channels). Without
            ``y_ref``, the step uses the loop's own `y_ref`.
        limits : Limits, optional
        price : array_like, optional
            For this step, in place of all of the loop's `limits`, or of the controller's price.
            They may hold previews.
        v, v_f : array_like, shapes (n_v,) and (steps, n_v), optional
            The measured disturbance, and its forecast. One of them is needed if the fit had ``v``.
            The forecast defaults to holding ``v``, and a missing ``v`` to the forecast.
        applied : array_like, shape (m,), optional
            The input that really acted since the last step, if it was not the one returned.
        manual : array_like, shape (m,), optional
            Return this input, as it is, and only follow the plant. Control resumes without a bump.

        Returns
        -------
        ndarray, shape (m,)
            Within the limits on the inputs.

        Raises
        ------
        DataError
            If an argument cannot be used. The loop is then as it was before the call, as it is
            after Ctrl-C.
        """
        before, stages, record = self._state, self._stages, self._record
        notes: list[str] = []  # the parts of the status
        traps: dict[str, str] = {}  # the warnings that are given once, by their kind
        y_ref = self._set_point(y_ref, traps)
        asked = request.checked(self._layout, y, y_ref, u_ref, v, v_f, applied, manual)
        bounds, prices = self._bounds(limits, traps), self._prices(price)

        judged = stages.judge(before, asked, not record.steps, notes)
        model, learnt = stages.learn(before, judged, bounds, notes)
        belief = stages.observe(before, model, judged)
        decision = stages.decide(before, model, belief, asked, bounds, prices, record, notes)
        u, row = stages.act(belief, decision, judged, bounds, record)

        had_set_point = before.had_set_point or _is_not_zero(asked.y_ref)
        warned = before.warned.union(traps) if traps else before.warned
        after = State(belief, model, learnt, decision, had_set_point, warned)
        self._commit(after, row, asked.applied, notes, traps)
        return u

    def copy(self, doubt: bool | None = None) -> Loop:
        """Return a loop in the same state. A step of either leaves the other as it is.

        The two share the controller, which no loop changes. ``doubt`` turns that option on or off
        in the copy.
        """
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        if doubt is not None:
            twin._options = self._options._replace(doubt=checks.flag("doubt", doubt))
        twin._stages = Stages(self._controller.planner, self._layout, twin._options)
        model = self._state.model
        twin._state = self._state._replace(model=model._replace(target=copy(model.target)))
        twin._record, twin._given = self._record.copy(), None
        return twin

    __copy__ = copy

    def window(self) -> list[Array]:
        """Return the past window up to the last step: u_ini, v_ini and y_ini.

        :meta private:
        """
        known = self._state.belief.now.known
        return self._layout.past(known[self._layout.advance] if self.steps else known)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the loop's state and record to an .npz file, whole or not at all.

        The controller is not in the file. With ``forgetting``, the learnt predictor is. So are
        `y_ref` and `limits`, if they were assigned.
        """
        state, assigned = self._state, self._limits is not self._controller.planner.bounds
        saved = loopfile.Saved(
            self._options._asdict(),
            state.belief,
            None if state.decision is None else state.decision.inputs,
            self._record,
            None if state.learning is None else state.learning.learner,
            self._y_ref,
            self.limits if assigned else None,
        )
        loopfile.write(path, self._layout, saved)

    @classmethod
    def load(cls, path: str | PathLike[str], controller: Controller) -> Loop:
        """Resume a saved loop. With the same controller, a reading that fits gives the same input.

        If two readings agree with each other and not with the saved past, time has passed. The
        loop then begins again from a plant at rest, keeps what it has learnt, and says "restarted".

        Raises
        ------
        DataError
            If the file is missing or damaged, or the controller has other channels or windows.
        """
        predictor = options.require_controller(controller).predictor
        saved = loopfile.read(path, predictor.law.layout)
        loop = cls(controller, 0.0, 0.0, 0.0 if predictor.n_v else None, **saved.options)
        loop._record = record = saved.record
        loop.status = record.status[(record.steps - 1) % len(record.status)]
        if saved.y_ref is not None:
            loop.y_ref = saved.y_ref
        if saved.limits is not None:
            loop.limits = saved.limits
        model, learner = loop._state.model, saved.learner
        if learner is not None and record.steps > 1 and status.NOT_LEARNT not in loop.status:
            model = loop._stages.model(Predictor(learner, learner.estimate()), model.posed)
        loop._state = State(
            # Readings that were in doubt before the save say nothing about the time since.
            saved.belief._replace(resumed=saved.belief.resumed or saved.belief.trusting is None),
            model,
            None if learner is None else learning.Learning.of(learner),
            None if saved.inputs is None else Decision(saved.inputs, 0.0, np.empty(0)),
            record.had_set_point(),
        )
        return loop

    def _set_point(self, y_ref: Schedule, traps: dict[str, str]) -> Schedule:
        if y_ref is not request.NOT_GIVEN:
            return y_ref
        if self._y_ref is None and self._state.had_set_point and "y_ref" not in self._state.warned:
            traps["y_ref"] = status.FORGOTTEN_SET_POINT
        return self.y_ref

    def _bounds(self, limits: Limits | None, traps: dict[str, str]) -> Bounds:
        if limits is None:
            return self.bounds
        if self._given is None or limits is not self._given.limits:
            self._given = BoundsInTime(limits, self._layout, hold=True)
        bounds = self._given.at(0)
        if "limits" not in self._state.warned and (
            name := request.dropped_limit(self.bounds, bounds)
        ):
            traps["limits"] = status.DROPPED_LIMIT.format(name=name)
        return bounds

    def _prices(self, price: Schedule | None) -> Array:
        if price is not None:
            return Timeline.checked("price", price, self._layout, hold=True).at(0)
        return self._controller.planner.prices.at(self._record.steps if self._options.slide else 0)

    def _commit(
        self,
        after: State,
        row: Array,
        applied: Array | None,
        notes: list[str],
        traps: dict[str, str],
    ) -> None:
        """Make a step count, whole or not at all. Nothing before this has changed the loop."""
        before, was, mark = self._state, self.status, self._record.mark()
        try:
            self._state, self.status = after, ", ".join(notes) or "ok"
            self._record.add(row, applied, self.status)
            if notes or traps:
                begun = [note for note in notes if note in status.WARNINGS and note not in was]
                texts = [status.WARNINGS[x].format(outage=self._options.outage) for x in begun]
                for text in [*traps.values(), *texts]:
                    warnings.warn(text, DataWarning, stacklevel=3)
        except KeyboardInterrupt:
            self._state, self.status = before, was
            self._record.restore(mark)
            raise

    def _facts(self) -> dict[str, object]:
        facts: dict[str, object] = {"controller": type(self._controller).__name__}
        facts |= {"steps so far": self._record.steps, "status": self.status}
        facts["step takes"] = (
            "the last input's output" if self.feedthrough else "the present output"
        )
        facts["forgetting"] = self._options.forgetting or "none"
        if self._options.offset_free:
            for name, bias in zip(self._layout.outputs, self.bias, strict=True):
                facts[f"bias of {name}"] = brief(bias)
        return facts


def _is_not_zero(y_ref: Array | float) -> bool:
    return bool(y_ref if isinstance(y_ref, float) else np.count_nonzero(y_ref))
