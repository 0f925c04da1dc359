"""A controller in a real loop: one call for each sample (not in the paper)."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from contextlib import suppress
from copy import copy
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import blas

from .. import checks
from ..checks import Array
from ..control.controller import Controller
from ..control.limits import Limits, Schedule
from ..control.plan import Plan
from ..control.posing.bounds import Bounds
from ..display import Summary, brief
from ..errors import DataError, DataWarning
from ..predict.law import Estimator
from ..predict.predictor import Predictor
from ..threads import one_thread
from . import learning, loopfile, request, status
from .correction import LoopLayout
from .decision import Decider
from .doubt import Sensor
from .observer import Observer
from .options import checked, past_window, require_controller
from .readings import Readings
from .record import Record
from .request import Request
from .standing import SetPoint, StandingLimits, shortest
from .state import CHECKED, UNCHECKED, State
from .target import Target
from .watch import Watch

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
    `step` returns an input even if a reading is missing or false, or no plan exists. `status` says
    so, and also when the plant does not do what it should.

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
        Keep learning: `Predictor.update` takes in each sample with this factor. A loop makes
        closed-loop data, so it learns the causal fit in place of least squares.
    gain : float in (0, 1]
        g above. A load is learnt in about ``6 / gain`` steps; a larger gain lets in more noise
        and leaves a smaller stability margin.
    stages : {2, 1}
        With 1 the bias is s itself. That is the steady-state Kalman filter of a bias that is a
        random walk. It learns a load in about ``4 / gain`` steps, and uses more of the margin.
    slide : bool
        A schedule in the limits, the price or `y_ref` moves on by one row at each step, and its
        last row holds for ever. If False, the rows belong to the steps of each horizon.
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
    u_safe : array_like, shape (m,), optional
        The input to apply, whatever the limits, while "long outage" or "no plan" lasts, and from
        "not responding" on until `resume`. Without it the loop only reports these.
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
        u_safe: Schedule | None = None,
    ) -> None:
        self.options = options = checked(require_controller(controller), locals())
        self._controller = controller
        predictor = controller.predictor
        self._layout = layout = LoopLayout.of(predictor.law.layout)
        self._record = Record(layout, options.memory)
        known = past_window(controller, u_ini, y_ini, v_ini, options.offset_free)
        u, v, y = (known[place] for place in layout.sample)
        observer = Observer(predictor.law, layout, options)
        posed = controller.planner.pose(predictor, observer.law)
        self._usable = float(posed.largest.min())  # a theta with a smaller sum needs no check
        aim = SetPoint.of(y, layout)
        limits = StandingLimits(controller.limits, layout)
        of_y = [Sensor()] * len(y)
        of_v = [Sensor()] * len(v)
        held = np.tile(u, layout.t_f)
        self._state = State(posed, observer, aim, limits, known, of_y, of_v, held, y, 0 * known)
        self._set_up()
        if forgetting is None:  # so that the first infeasible step need not set up a solver
            for bounds in (self.bounds.softened, self.bounds):
                self._decider.workspace.prepare(posed, bounds)
        else:
            past = np.hstack(layout.past(known))
            data = learning.continued(predictor.estimator, options.feedthrough, *past)
            learning.begin(self._state, data)

    @property
    def controller(self) -> Controller:
        """The controller that the loop was given."""
        return self._controller

    @property
    def predictor(self) -> Predictor:
        """The predictor in use. With ``forgetting`` it changes at each step."""
        return self._state.posed.predictor

    @property
    def feedthrough(self) -> bool:
        """Whether `step` takes the output of the last input, and not that of this instant."""
        return self.options.feedthrough

    @property
    def status(self) -> str:
        """What happened at the last step: "ok", or one or more of these, joined by commas.

        Of the readings: "measurement missing", "implausible measurement", "sensor frozen", "long
        outage", "disturbance missing", "implausible disturbance" and "restarted". Of the outcome:
        "out of reach", "not responding" and "poor fit". Of the input: "output limits relaxed",
        "rate limits relaxed", "no plan", "manual" and "safe input". Of the learning: "not learnt".
        All but a missing value and the last two of the input give a `DataWarning` when they begin.
        """
        return self._state.status

    @property
    def y_ref(self) -> Array | float:
        """The set point, or its schedule from the next step on.

        It is the last one that was assigned or given to `step`, and at first the last row of
        ``y_ini``.
        """
        return shortest(self._state.set_point.table)

    @y_ref.setter
    def y_ref(self, value: Schedule) -> None:
        self._state.set_point = SetPoint.of(value, self._layout)

    @property
    def limits(self) -> Limits:
        """The limits of each step that is given none: the controller's, until you assign others.

        A limit on an input stays unless the assigned limits name it, and an infinite value removes
        it. The limits on outputs, ``soft`` and ``strict`` are replaced. Row 0 of a new schedule
        belongs to the next step, and one that `Limits.updated` carries over keeps its place.
        """
        return self._state.limits.limits

    @limits.setter
    def limits(self, value: Limits) -> None:
        self._state.limits = self._state.limits.changed(value, self._clock)

    @property
    def bounds(self) -> Bounds:
        """The `limits` over the horizon of the next step.

        :meta private:
        """
        return self._state.limits.at(self._clock)

    @property
    def steps(self) -> int:
        """The number of steps so far."""
        return self._state.steps

    @property
    def bias(self) -> Array:
        """The bias b on each output's one-step equation, shape (p,)."""
        return self._state.known[self._layout.parts["bias"]].copy()

    @property
    def plan(self) -> Plan | None:
        """The plan behind the last input; None after a manual or safe input, or without a plan."""
        if not self._state.solved:
            return None
        *arguments, y_ref = self._state.solved
        plan = Plan(*arguments)
        plan.y_ref = y_ref.reshape(plan.y.shape).copy()
        return plan

    @property
    def record(self) -> DataFrame:
        """The latest steps: inputs, raw readings, bias, references, box limits and `status`."""
        return self._record.to_frame(self.steps)

    def plot(self) -> Figure:
        """Draw the `record`, and shade the steps whose status is not "ok"."""
        return self._record.plot(self.steps, self._target.weighted)

    def step(
        self,
        y: Schedule,
        y_ref: Schedule | None = None,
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
            A scalar, one value per channel, or a preview of shape (steps, channels). A ``y_ref``
            becomes the loop's own `y_ref`, and so holds until another is given.
        limits : Limits, optional
            For this step only. They change the loop's `limits` as an assignment would.
        price : array_like, optional
            For this step only, in place of the controller's price. It may be a preview.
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
            Within the limits on the inputs, unless it is ``manual`` or ``u_safe``.

        Raises
        ------
        DataError
            If an argument cannot be used. The loop is then as it was before the call, as it is
            after Ctrl-C.
        """
        before, now = self._state, self._state.copy()
        asked = self._request(now, y, y_ref, u_ref, limits)
        asked.add(self._layout, price, v, v_f, applied, manual)
        self._readings.check(before, now, asked)
        self._learn(before, now, asked)
        self._readings.take_in(now, asked)
        theta = self._aim(now, asked)
        self._watch.look(now, asked, self._is_stopped)
        now.planned = self._decider.decide(now, theta, asked)
        u = now.planned[: len(self._layout.inputs)].copy()
        self._commit(now, u, asked)
        return u

    def resume(self) -> None:
        """Leave the safe input that "not responding" began. Call it when the plant is repaired.

        The loop forgets the bias, which holds the fault. It checks its past against the next
        reading, as after `load`. At any other time, this call does nothing.
        """
        if not self._is_stopped:
            return
        now = self._state.copy()
        now.known = now.known.copy()
        now.outputs = [Sensor()] * self.predictor.p
        now.known[self._layout.biases] = 0.0
        now.rivals = ()
        now.past = UNCHECKED
        now.spell = None
        now.swinging = 0
        self._state = now

    def copy(self, doubt: bool | None = None) -> Loop:
        """Return a loop in the same state. A step of either leaves the other as it is.

        The two share the controller, which no loop changes. ``doubt`` turns that option on or off
        in the copy.
        """
        twin = self.branch()
        if doubt is not None:
            twin.options = self.options._replace(doubt=checks.flag("doubt", doubt))
        twin._set_up()
        return twin

    __copy__ = copy

    def branch(self) -> Loop:
        """Return a copy that shares the solvers too. So the two must not step at the same time.

        :meta private:
        """
        twin = Loop.__new__(type(self))
        twin.__dict__ = self.__dict__.copy()
        twin._state = self._state.copy()
        twin._record = self._record.copy()
        return twin

    def unguarded(self) -> Loop:
        """Return a copy that is linear and does not change with time.

        It has no limits, doubt, learning or safe input. The loop must have made a step, because a
        first step differs from the others.

        :meta private:
        """
        twin = self.branch()
        twin.options = twin.options._replace(doubt=False, u_safe=None)
        state = twin._state
        twin._set_up()
        state.limits = StandingLimits(Limits(), self._layout)
        state.past = CHECKED
        state.learner = None
        return twin

    def window(self) -> list[Array]:
        """Return the past window up to the last step: u_ini, v_ini and y_ini.

        :meta private:
        """
        known = self._state.known
        return self._layout.past(known[self._layout.advance] if self.steps else known)

    def save(self, path: str | PathLike[str]) -> None:
        """Write all of the loop to an .npz file, whole or not at all.

        Of a controller with code of your own, the file holds only the predictor and the limits.
        """
        loopfile.write(path, self._controller, self.options, self._state, self._record)

    @classmethod
    def load(cls, path: str | PathLike[str], controller: Controller | None = None) -> Loop:
        """Resume a saved loop. If the next reading fits its past, it goes on as if never stopped.

        If a reading does not fit that past, time may have passed, and the loop acts on the reading
        alone. If the next one agrees, it begins again from a plant at rest, keeps what it has
        learnt, and says "restarted".

        Parameters
        ----------
        path : str or Path
        controller : Controller, optional
            It wins wherever it differs from the saved one. With the same fit, what the loop has
            learnt stays. It is needed if the saved controller has code of your own, and for a file
            of gbcore 0.1, whose limits count where they are tighter.

        Raises
        ------
        DataError
            If the file is missing or damaged, if a controller is needed, or if the controller has
            other channels or windows, or another sample time.
        """
        controller, options = loopfile.read_arguments(path, controller)
        loop = cls(controller, 0.0, 0.0, 0.0 if controller.predictor.n_v else None, **options)
        state = loop._state
        in_use = loopfile.restore(path, controller, loop.options, state, loop._record)
        if in_use is not None and state.steps > 1:
            with suppress(DataError):  # the next step says "not learnt"
                loop._adopt(state, in_use, loop.bounds)
        return loop

    @property
    def _clock(self) -> int:
        """The row of the controller's schedules that belongs to the next step."""
        return self._state.steps if self.options.slide else 0

    @property
    def _is_stopped(self) -> bool:
        """Whether the safe input holds until `resume`."""
        return self.options.u_safe is not None and self._state.verdict == status.NOT_RESPONDING

    def _set_up(self) -> None:
        """Make the parts that keep solvers, which no two loops may share."""
        planner = self._controller.planner
        layout = self._layout
        law = planner.predictor.law
        self._readings = Readings(planner.predictor, layout, self.options)
        self._target = Target(law, layout, self._state.posed.slots, planner.cost)
        self._watch = Watch(law, layout, self._target, self._readings.gates, planner.bounds.at(0))
        self._decider = Decider(copy(planner.workspace), layout, self.options.u_safe)

    def _request(self, now: State, y: Any, y_ref: Any, u_ref: Any, limits: Any) -> Request:
        """Check the first arguments of `step`, and put any set point into the next state."""
        layout, clock = self._layout, self._clock
        y = request.measurement("y", y, layout.outputs)
        if y_ref is not None:
            now.set_point = now.set_point.replaced(y_ref, layout)
        bounds = now.limits.at(clock) if limits is None else now.limits.once(limits, clock)
        if type(u_ref) is not float:
            u_ref = request.preview("u_ref", u_ref, layout, layout.inputs)
        prices = self._controller.planner.prices.at(clock)
        return Request(not now.steps, y, bounds, u_ref, prices, [], [])

    def _learn(self, before: State, now: State, asked: Request) -> None:
        """Bring the problem up to date with any tracked radius, and with the last sample."""
        now.posed = self._controller.planner.with_present_radius(now.posed)
        if now.learner is None or asked.first:
            return
        with one_thread():
            learning.learn(now.learner, before, now, asked, self.options)
            try:
                if not any(sensor.agreeing for sensor in now.outputs):  # no doubt is on trial
                    self._adopt(now, now.learner, asked.bounds)
            except DataError:
                asked.notes.append(status.NOT_LEARNT)

    def _adopt(self, state: State, learner: Estimator, bounds: Bounds) -> None:
        """Put what was learnt to use, or raise if the controller cannot use it."""
        predictor = Predictor(learner, learner.estimate())
        observer = Observer(predictor.law, self._layout, self.options)
        posed = self._controller.planner.pose(predictor, observer.law, state.posed)
        self._decider.workspace.prepare(posed, bounds)
        state.posed, state.observer = posed, observer

    def _aim(self, now: State, asked: Request) -> Array:
        """Return theta, the data of the problem."""
        slots = now.posed.slots
        theta = np.empty(slots.price.stop)
        theta[slots.known] = now.known if asked.at_rest is None else asked.at_rest
        theta[slots.y_ref] = now.set_point.stacked
        theta[slots.u_ref] = asked.u_ref
        theta[slots.price] = asked.price
        if not blas.dasum(theta) < self._usable:
            now.posed.require_usable(theta)
        if self.options.offset_free:
            self._target.aim(now, theta, asked)
        return theta

    def _commit(self, now: State, u: Array, asked: Request) -> None:
        """Make a step count, whole or not at all. Nothing before this has changed the loop."""
        before = self._state
        last_input = self._layout.sample[0]
        now.known[last_input] = u
        now.status = ", ".join(asked.notes) or "ok"
        self._record.write(now, asked)
        now.steps += 1
        if self.options.slide:
            now.set_point = now.set_point.next()
        try:
            self._state = now
            if asked.applied is not None:
                self._record.correct(before.steps - 1, asked.applied)
            for note in asked.notes:
                if note not in before.status and note in status.WARNINGS:
                    text = status.WARNINGS[note].format(outage=self.options.outage)
                    warnings.warn(text, DataWarning, stacklevel=3)
        except KeyboardInterrupt:
            self._state = before
            self._record.correct(before.steps - 1, before.known[last_input])
            raise

    def _facts(self) -> dict[str, object]:
        facts: dict[str, object] = {"controller": type(self._controller).__name__}
        facts |= {"steps so far": self.steps, "status": self.status}
        taken = "the last input's output" if self.feedthrough else "the present output"
        facts |= {"step takes": taken, "forgetting": self.options.forgetting or "none"}
        if self.options.offset_free:
            for name, bias in zip(self._layout.outputs, self.bias, strict=True):
                facts[f"bias of {name}"] = brief(bias)
        return facts
