"""From a usable log to a loop, and to a rehearsal of it."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ... import checks
from ...control import SPC, ChanceConstrained, Limits
from ...errors import DataError
from ...loop import Loop
from ...predict.law import Law
from ...predict.predictor import Predictor
from ...predict.statespace import step_response
from ...tuning.rehearse import rehearse
from ...tuning.tune import tune
from ..trust import latest_first_step, steps_that_matter
from .goal import LIMITS
from .horizon import LONGEST
from .planning import Planned
from .responses import fit_log

_RISEN = 0.9  # of its peak; a horizon that sees so much of a response sees a limit coming
_SHORTEST = 10  # steps of a horizon after the dead time
_LONGEST = 50  # the terminal cost covers what follows
_MOVES = 1e-5  # the weight on a move of one standard deviation; any usual price outweighs it
_SETTLE = 40, 400  # the fewest and most steps of a rehearsal before its load, and after it
_QUICK = 15_000  # those steps times the values in a window; a longer rehearsal shows its progress
_MOST_WORK = 4e6  # the same, times the drawn plants; about ten seconds
_DRAWS = 10, 40  # the fewest and most plants; the tuning has already checked the margin on more
_WIDE = 4  # inputs; the tuning of more takes seconds, and shows its progress
_LOAD = 0.5  # of each input's standard deviation in the log, so the plant stays where it was logged


class Rehearsed(NamedTuple):
    """Whether to run the loop, the details, and the loop with its rehearsal if there is one."""

    next_step: str
    sentences: list[str] = []
    loop: Loop | None = None
    rehearsal: Any = None


def build_loop(
    planned: Planned,
    seed: int,
    past: tuple,
    t_f: int | None,
    price: Any,
    force: bool,
    **options: Any,
) -> tuple[Loop, Any]:
    """Return the loop of `Verdict.loop`, and its tuning. A band alone has nothing to tune."""
    fit = planned.fit
    goal = planned.goal
    goal.require_complete(fit.case)
    t_f = _horizon(planned) if t_f is None else checks.integer("t_f", t_f, 1)
    all_rows = replace(fit.case, t_f=t_f).log
    state = fit_log(all_rows, fit.state.feedthrough, fit.state.lags.t_ini)
    predictor = Predictor(state, state.estimate())
    limits = _limits(planned, t_f)
    bounds = {name: options.pop(name) for name in ("peak", "noise") if name in options}
    tuning = None
    cost: dict[str, Any] = {"Q": 0.0, "R": 0.0, "S": _MOVES / predictor.law.u_unit**2}
    if not goal.banded.all():
        tuning = tune(predictor, limits, seed=seed, progress=predictor.m > _WIDE, **bounds)
        cost = {"Q": tuning.Q * ~goal.banded, "R": tuning.R, "terminal": True}
        options = {"gain": tuning.gain, "stages": 1} | options
    if not (force or (tuning.safe if tuning else not predictor.law.unstable)):
        raise DataError(str(tuning or "the fit is unstable, so a band cannot hold it: give y_ref"))
    if goal.limited.any():
        cost |= {"risk": goal.risk, "radius": _radius(planned, predictor.law), "epistemic": False}
    kind = ChanceConstrained if goal.limited.any() else SPC
    loop = Loop(kind(predictor, limits=limits, price=price, **cost), *past, **options)
    if tuning:  # An output with a band has no weight, so any value serves as its set point.
        loop.y_ref = np.where(goal.banded, planned.y[-1], planned.values["y_ref"][-1])
    return loop, tuning


def rehearse_loop(planned: Planned, seed: int) -> Rehearsed:
    """Let the loop reach its set point or band, and reject a load, on drawn plants."""
    case = planned.fit.case
    values = planned.values
    try:
        loop, tuning = build_loop(planned, seed, planned.start, None, 0.0, False)
    except DataError as error:
        return Rehearsed(f"No loop was made: {' '.join(str(error).split()).rstrip('.')}.")
    law = loop.predictor.law
    t_f = loop.predictor.t_f
    needed = 1.5 * max(tuning.settling_time, tuning.recovery_time) + 2 * t_f if tuning else t_f
    half = int(np.clip(needed, *_SETTLE))
    # The loop answers the load by moving each input away from the limit that is nearer to it.
    room_below = planned.u[-1] - values["u_min"][-1]
    room_above = values["u_max"][-1] - planned.u[-1]
    high = room_below >= room_above
    size = _LOAD * law.u_unit * np.where(high, 1, -1)
    load = np.outer(np.arange(2 * half) >= half, size)
    work = half * law.layout.size
    draws = int(np.clip(_MOST_WORK / work, *_DRAWS))
    long = work > _QUICK
    rehearsal = rehearse(loop, draws=draws, seed=seed, steps=2 * half, load=load, progress=long)
    loads = [f"{case.amount(u, x)} to {u}" for u, x in zip(case.inputs, size, strict=True)]
    sentences = [
        f"The loop has a horizon of {case.duration(t_f)}, and the plan's limits and risk.",
        *(tuning.sentences if tuning else ["It moves the inputs only to keep the band."]),
        f"After {case.duration(half)} of the rehearsal, a hidden load adds {', '.join(loads)}.",
    ]
    step = "Or run the loop, which passed its rehearsal."
    if rehearsal.flagged:
        step = f"Read the rehearsal before you run the loop. {rehearsal.sentences[0]}"
    return Rehearsed(step, sentences + rehearsal.sentences, loop, rehearsal)


def _radius(planned: Planned, law: Law) -> float | None:
    """Return the squared margin in standard deviations of the loop's own fit.

    A loop plans again at each step, so its risk is that of the first step that an input moves.
    There it gets the plan's margin, which holds the fit's error and the held-out errors.
    """
    last = min(len(planned.margin), law.layout.t_f) - 1
    steps = np.minimum(law.unaffected.sum(axis=0), last)
    first = steps, np.arange(len(steps))
    ratios = planned.margin[first] / np.maximum(law.std[first], 1e-7 * law.y_unit)
    return max(*ratios[planned.goal.limited], law.student_quantile(planned.goal.risk)) ** 2 or None


def _limits(planned: Planned, t_f: int) -> Limits:
    """Return the plan's limits by name. One that changes by step keeps its last value."""
    limits: dict[str, Any] = {}
    for name in LIMITS:
        table = planned.values[name]
        if np.isfinite(table).any():
            columns = checks.held(table, max(t_f, len(table))).T.tolist()
            columns = [steps if len(set(steps)) > 1 else steps[0] for steps in columns]
            limits[name] = dict(zip(planned.fit.case.channels(name), columns, strict=True))
    return Limits(**limits)


def _horizon(planned: Planned) -> int:
    """Return the steps in which the slowest output rises, or in which feedback must have acted.

    A loop with a band saves by storing when the price is low, so it looks a day ahead.
    """
    fit = planned.fit
    dead_time = latest_first_step(fit.state)
    if fit.law.unstable:
        return max(steps_that_matter(fit.state, _SHORTEST), dead_time + _SHORTEST)
    responses = step_response(fit.law.terms, fit.predictor.m, dead_time + _LONGEST)
    sizes = np.abs(responses * fit.law.u_unit).max(axis=2)
    risen = sizes >= _RISEN * sizes.max(axis=0)
    rise = int(np.argmax(risen, axis=0).max())
    day = round(fit.case.rows_a_day) if planned.goal.banded.all() else 0
    return max(rise + 1, dead_time + _SHORTEST, day if day <= LONGEST else 0)
