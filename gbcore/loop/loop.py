"""A controller in a real loop: one call for each sample (not in the paper)."""

from __future__ import annotations

import warnings
from copy import copy
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..control.base import Controller, plan_of
from ..control.bounds import Bounds, BoundsInTime
from ..control.limits import Limits, Schedule
from ..control.plan import Plan, PlanContext
from ..control.posed import LARGEST, PosedProblem
from ..control.timeline import Timeline
from ..display import Summary, brief
from ..errors import DataError, DataWarning
from ..estimator.law import Law
from ..predict.predictor import Predictor
from ..solvers.program import Solution
from ..solvers.threads import one_thread
from . import fallback, learning, loopfile, status, target
from .correction import Corrected, LoopLayout
from .observer import Observer, ObserverState
from .record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_PLAIN = frozenset({np.ndarray, float, type(None)})  # types that have no clock


class Loop(Summary):
    r"""Run any controller on a plant, with one call of `step` for each sample.

    The loop keeps the past window, and conditions each plan on this instant's measurement. To
    reject loads it adds a bias b to the predictor's one-step equation,

    .. math:: b \leftarrow b + g\,(s - b), \qquad s \leftarrow s + g\,(y - \hat y - s),

    where :math:`\hat y` is the prediction without the bias. It aims at the steady state of that
    model which is nearest to the reference within the limits.
    `step` returns an input even if a measurement is missing or no plan exists; `status` says so.

    Parameters
    ----------
    controller : Controller
        It is not changed, and may serve several loops.
    u_ini, y_ini, v_ini : array_like, shapes (t_ini, m), (t_ini, p) and (t_ini, n_v)
        The samples before the first step.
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

    Attributes
    ----------
    status : str
        What happened at the last step: "ok", or one or more of "measurement missing", "long
        outage", "disturbance missing", "implausible measurement", "output limits relaxed", "rate
        limits relaxed", "no plan", "manual" and "not learnt", joined by commas. All but a missing
        value and "manual" also give one `DataWarning` when they begin.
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
    ) -> None:
        self._controller, predictor = _require_controller(controller), controller.predictor
        law, fitted = predictor.law, predictor.law.layout
        self._options: dict[str, Any] = {
            "offset_free": checks.flag("offset_free", offset_free),
            "gain": checks.number("gain", gain, 0, 1, "(]"),
            "stages": _require_stages(stages),
            "slide": checks.flag("slide", slide),
            "outage": checks.integer("outage", fitted.t_f if outage is None else outage, 1),
            "memory": checks.integer("memory", memory, 1),
        }
        if offset_free and controller.planner.raw_windows:
            warnings.warn(
                'regularizer="l1" pulls the plan towards zero, so the loop keeps an offset',
                DataWarning,
                stacklevel=2,
            )
        self._layout = layout = LoopLayout.of(fitted)
        self.feedthrough = self._options["feedthrough"] = _timing(law, feedthrough)

        theta = np.zeros(controller.planner.posed.slots.price.stop)
        if predictor.n_v and v_ini is None:
            raise DataError("v_ini is needed: the predictor was fitted with disturbances")
        no_forecast = np.zeros((fitted.t_f, predictor.n_v)) if predictor.n_v else None
        fitted.fill(theta, u_ini, y_ini, v_ini, no_forecast)
        controller.planner.posed.require_usable(theta)
        known = np.zeros(layout.known)
        known[: fitted.known] = theta[: fitted.known]
        self._now = ObserverState(known, None, 0)
        self._record = Record(layout, memory)
        past = self.window()
        if layout.t_ini:
            known[layout.parts["sample"]] = np.concatenate([x[-1] for x in past])

        self._learner = None
        if forgetting is not None:
            self._options["forgetting"] = checks.number("forgetting", forgetting, 0, 1, "(]")
            self._learner = learning.primed(controller, past)
        self._weight = target.weights(controller.planner.cost, law.u_unit, law.y_unit)
        self._posed, self._observer, self._target = self._prepared(predictor)
        self._workspace = copy(controller.planner.workspace)
        self._given: BoundsInTime | None = None
        self._inputs: Array | None = None  # the stacked inputs of the last plan
        self._solved: tuple[Solution, tuple[PosedProblem, Bounds, Array], Array, Array] | None = (
            None
        )
        self.status = "ok"
        if self._learner is None:  # so that the first infeasible step need not set up a solver
            for bounds in (
                controller.planner.bounds.at(0).softened,
                controller.planner.bounds.at(0),
            ):
                self._workspace.prepare(self._posed, bounds)

    @property
    def controller(self) -> Controller:
        """The controller that the loop was given."""
        return self._controller

    @property
    def predictor(self) -> Predictor:
        """The predictor in use. With ``forgetting`` it changes at each step."""
        return self._posed.predictor

    @property
    def steps(self) -> int:
        """The number of steps so far."""
        return self._record.steps

    @property
    def bias(self) -> Array:
        """The bias b on each output's one-step equation, shape (p,)."""
        return self._now.known[self._layout.parts["bias"]].copy()

    @property
    def plan(self) -> Plan | None:
        """The plan behind the last input; None after a manual step or one without a plan."""
        if self._solved is None:
            return None
        solution, origin, theta, y_ref = self._solved
        plan = plan_of(solution, theta, PlanContext(*origin))
        plan.y_ref = y_ref.reshape(plan.y.shape)
        return plan

    @property
    def record(self) -> DataFrame:
        """The latest steps: inputs, measurements, bias, references, box limits and `status`."""
        return self._record.to_frame()

    def plot(self) -> Figure:
        """Draw the `record`, and shade the steps whose status is not "ok"."""
        return self._record.plot()

    def step(
        self,
        y: Schedule,
        y_ref: Schedule = 0.0,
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
            A scalar, one value per channel, or a preview of shape (steps, channels).
        limits : Limits, optional
        price : array_like, optional
            For this step, in place of all the controller's own. They may hold previews.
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
            If an argument cannot be used. The loop is then as it was before the call.
        """
        controller, layout, record = self._controller, self._layout, self._record
        t_f, first = layout.t_f, not record.steps
        time = record.steps if self._options["slide"] else 0
        y = _measurement("y", y, layout.outputs)
        constant = type(y_ref) is float and type(u_ref) is float and not layout.disturbances
        if type(y_ref) not in _PLAIN or type(u_ref) not in _PLAIN or type(v_f) not in _PLAIN:
            ahead = {"y_ref": y_ref, "u_ref": u_ref, "v_f": v_f}
            for name, preview in ahead.items():
                checks.unbroken_clock({name: preview}, layout.sample_time, lengths_differ=True)
        if type(y_ref) is not float:
            y_ref = checks.schedule("y_ref", y_ref, t_f, layout.outputs, hold=True)
        if type(u_ref) is not float:
            u_ref = checks.schedule("u_ref", u_ref, t_f, layout.inputs, hold=True)
        if limits is None:
            bounds = controller.planner.bounds.at(time)
        else:
            if self._given is None or limits is not self._given.limits:
                self._given = BoundsInTime(limits, layout, hold=True)
            bounds = self._given.at(0)
        if price is None:
            price = controller.planner.prices.at(time)
        else:
            price = Timeline.checked("price", price, layout, hold=True).at(0)
        if applied is not None:
            applied = self._input("applied", applied)
        if manual is not None:
            manual = self._input("manual", manual)
        notes: list[str] = []
        if layout.disturbances or v is not None or v_f is not None:
            v, v_f = self._disturbance(v, v_f, notes)

        learner, posed, observer, aim = self._learner, self._posed, self._observer, self._target
        if learner is not None and not first:
            with one_thread():
                data = self._last_sample(y, applied), self._now.known[layout.parts["v_f"]]
                forgetting = self._options["forgetting"]
                learner = learning.learnt(learner, *data, forgetting, aim is not None)
                try:
                    posed, observer, aim = self._prepared(
                        Predictor(learner, learner.estimate()), posed
                    )
                except DataError:
                    notes.append(status.NOT_LEARNT)
                posed = controller.planner.with_present_radius(posed)
                self._workspace.prepare(posed, bounds)
        posed = controller.planner.with_present_radius(posed)
        now = observer.step(self._now, first, y, applied, v, v_f)
        if now.lost is not None:
            y = np.where(now.lost, np.nan, y)
            notes.append(
                status.OUTAGE if now.lost.max() >= self._options["outage"] else status.MISSING
            )
        if now.implausible:
            notes.append(status.IMPLAUSIBLE)

        slots, u_now = posed.slots, layout.sample[0]
        theta = np.empty(slots.price.stop)
        theta[slots.known], theta[slots.price] = now.known, price
        theta[slots.y_ref], theta[slots.u_ref] = y_ref, u_ref
        posed.require_usable(theta)
        wanted, solved = theta[slots.y_ref].copy(), None
        if manual is not None:
            inputs = np.tile(manual, t_f)
            notes.append(status.MANUAL)
        else:
            if aim is not None:
                aim.aim(theta, bounds, constant)
            solved = fallback.first_plan(self._workspace, posed, bounds, theta, record, notes)
            if solved is not None:
                inputs = bounds.clip(solved[0].u)
            else:
                inputs = fallback.nearest_inputs(
                    posed, bounds, theta, theta[u_now], self._rest(now)
                )
        u = now.known[u_now] = inputs[: u_now.stop - u_now.start].copy()

        # Nothing above has changed the loop, and nothing below can fail.
        if applied is not None and not first:
            record.latest()[: len(u)] = applied
        self._learner, self._posed, self._observer, self._target = learner, posed, observer, aim
        self._now, self._inputs = now, inputs
        self._solved = solved and (*solved, theta, wanted)
        before, self.status = self.status, ", ".join(notes) or "ok"
        state = now.known[u_now.start : layout.parts["bias"].stop]
        record.add(state, y, wanted[: len(y)], bounds, self.status)
        for note in notes:
            if note in status.WARNINGS and note not in before:
                warnings.warn(
                    status.WARNINGS[note].format(**self._options), DataWarning, stacklevel=2
                )
        return u

    def copy(self) -> Loop:
        """Return a loop in the same state. A step of either leaves the other as it is.

        The two share the controller, which no loop changes.
        """
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        twin._record, twin._workspace = self._record.copy(), copy(self._workspace)
        twin._target, twin._given = copy(self._target), None
        return twin

    __copy__ = copy

    def window(self) -> list[Array]:
        """Return the past window up to the last step: u_ini, v_ini and y_ini.

        :meta private:
        """
        layout = self._layout
        known = self._now.known[layout.advance] if self.steps else self._now.known
        return [
            known[layout.parts[name]].reshape(layout.t_ini, width).copy()
            for name, width in zip(("u_ini", "v_ini", "y_ini"), layout.widths, strict=True)
        ]

    def save(self, path: str | PathLike[str]) -> None:
        """Write the loop's state and record to an .npz file, whole or not at all.

        The controller is not in the file. With ``forgetting``, the learnt predictor is.
        """
        parts = self._options, self._now, self._inputs, self._record, self._learner
        loopfile.write(path, self._layout, loopfile.Saved(*parts))

    @classmethod
    def load(cls, path: str | PathLike[str], controller: Controller) -> Loop:
        """Resume a saved loop. With the same controller, its next input is the same.

        Raises
        ------
        DataError
            If the file is missing or damaged, or the controller has other channels or windows.
        """
        predictor = _require_controller(controller).predictor
        saved = loopfile.read(path, predictor.law.layout)
        u, y, v = (
            np.zeros((predictor.t_ini, n)) for n in (predictor.m, predictor.p, predictor.n_v)
        )
        loop = cls(controller, u, y, v if predictor.n_v else None, **saved.options)
        loop._now, loop._inputs, loop._record = saved.now, saved.inputs, saved.record
        loop._learner = saved.learner
        loop.status = saved.record.status[(saved.record.steps - 1) % len(saved.record.status)]
        if (
            saved.learner is not None
            and saved.record.steps > 1
            and status.NOT_LEARNT not in loop.status
        ):
            learnt = Predictor(saved.learner, saved.learner.estimate())
            loop._posed, loop._observer, loop._target = loop._prepared(learnt, loop._posed)
        return loop

    def _prepared(
        self, predictor: Predictor, before: PosedProblem | None = None
    ) -> tuple[PosedProblem, Observer, target.Target | None]:
        """Return all that depends on the predictor."""
        measured, offset_free = not self.feedthrough, self._options["offset_free"]
        law = Corrected(predictor.law, self._layout, measured, offset_free)
        posed = self._controller.planner.pose(predictor, law, before)
        noise = predictor.law.L[: predictor.p, : predictor.p]
        gain, stages = self._options["gain"] * offset_free, self._options["stages"]
        observer = Observer(law, noise, gain, stages, measured)
        return posed, observer, target.Target(posed, self._weight) if offset_free else None

    def _rest(self, now: ObserverState) -> Array:
        """Return what is left of the last plan, with its last input held."""
        last = now.known[self._layout.sample[0]]
        if self._inputs is None:
            return np.tile(last, self._layout.t_f)
        return np.concatenate([self._inputs[len(last) :], self._inputs[-len(last) :]])

    def _input(self, name: str, value: Any) -> Array:
        return checks.finite(name, checks.signal(name, value, 1, self._layout.inputs))

    def _disturbance(self, v: Any, v_f: Any, notes: list[str]) -> tuple[Array, Array]:
        """Return the present disturbance and the stacked forecast. Each can replace the other."""
        layout, names = self._layout, self._layout.disturbances
        if not names:
            raise DataError("v or v_f was given, but the predictor was fitted without v")
        if v is None and v_f is None:
            raise DataError("v or v_f is needed: the predictor was fitted with disturbances")
        stand_in = self._now.known[layout.sample[1]]
        if v_f is not None:
            v_f = checks.finite("v_f", checks.schedule("v_f", v_f, layout.t_f, names, hold=True))
            stand_in = v_f[: len(names)]
        v = stand_in if v is None else _measurement("v", v, names)
        if not (present := np.abs(v) < 1e30).all():
            v = np.where(present, v, stand_in)
            notes.append(status.NO_DISTURBANCE)
        return v, np.tile(v, layout.t_f) if v_f is None else v_f

    def _last_sample(self, y: Array, applied: Array | None) -> Array:
        """Return the (u, v, y) that the last step began, with NaN where it cannot be trusted."""
        sample, implausible = self._record.latest().copy(), status.IMPLAUSIBLE in self.status
        if applied is not None:
            sample[: len(applied)] = applied
        if self.feedthrough:
            sample[-len(y) :] = np.where(np.abs(y) < LARGEST * self._posed.law.y_unit, y, np.nan)
            implausible = self._observer.step(self._now, False, y, applied, None, None).implausible
        if implausible:
            sample[-len(y) :] = np.nan
        return sample

    def _facts(self) -> dict[str, object]:
        options = self._options
        facts: dict[str, object] = {"controller": type(self._controller).__name__}
        facts |= {"steps so far": self._record.steps, "status": self.status}
        facts["step takes"] = (
            "the last input's output" if self.feedthrough else "the present output"
        )
        facts["forgetting"] = options.get("forgetting", "none")
        if options["offset_free"]:
            for name, bias in zip(self._layout.outputs, self.bias, strict=True):
                facts[f"bias of {name}"] = brief(bias)
        return facts


def _require_controller(value: object) -> Controller:
    if not isinstance(value, Controller):
        raise DataError(f"controller must be one such as gb.SPC, got {type(value).__name__}")
    return value


def _require_stages(stages: int) -> int:
    if checks.integer("stages", stages, 1) > 2:
        raise DataError(f"stages must be 1 or 2, got {stages}")
    return int(stages)


def _timing(law: Law, feedthrough: bool | None) -> bool:
    """Return whether `Loop.step` takes the output of the last input."""
    if feedthrough is not None:
        if not checks.flag("feedthrough", feedthrough) and law.feedthrough:
            raise DataError("feedthrough=False cannot go with a fit that has feedthrough=True")
        return bool(feedthrough)
    if law.feedthrough is not None:
        return law.feedthrough
    if shown := not law.unaffected[0].all():
        warnings.warn(
            "the least-squares fit shows an effect within one sample, so step takes y as the "
            "output of the last input. Feedback in the log can look the same. Pass "
            "feedthrough=True or False to settle it",
            DataWarning,
            stacklevel=3,
        )
    return shown


def _measurement(name: str, value: Any, channels: tuple[str, ...]) -> Array:
    """Return one sample, which may hold NaN but no infinity."""
    sample = checks.signal(name, value, 1, channels)
    if np.inf in map(abs, sample.tolist()):
        raise DataError(f"{name} must not be infinite; mark a missing value as NaN")
    return sample
