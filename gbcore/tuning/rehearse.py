"""Run a copy of a loop on plants that its log allows, before it runs on the real one."""

import warnings
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..control.limits import Schedule
from ..display import progress_bar
from ..errors import DataError, DataWarning
from ..loop import Loop
from ..predict.onestep.estimator import HELD_POLE
from ..predict.predictor import Predictor, require_predictor
from ..threads import one_thread
from .draws import drawn, one_step_fit
from .rehearsal import Rehearsal
from .runs import Script, run
from .stability import unstable_on
from .start import history, under_present_load

STEPS = 200
"""The length of a rehearsal whose reference does not set one."""

_COPIES = 6  # of each signal: the plant's, the loop's, two limits, the result and a quantile's


def rehearse(
    loop: Loop,
    y_ref: Schedule | None = None,
    draws: int = 40,
    seed: Any = 0,
    *,
    steps: int | None = None,
    load: Schedule = 0.0,
    u_ref: Schedule = 0.0,
    v: Schedule | None = None,
    model: Predictor | None = None,
    progress: bool = False,
) -> Rehearsal:
    """Run copies of a loop, from its present state, on plants drawn from the error of its fit.

    Each plant is a draw from the posterior of the one-step equation, with the fit's noise and
    drift. The copies use `Loop.step`, so the limits and the controller count as they will on the
    real plant. A rehearsal knows only the linear plants that the log allows. It is not in the
    paper.

    Parameters
    ----------
    loop : Loop
        It is not changed. If its latest samples show a load, the drawn plants have that load too.
        A new loop shows one only if its past window is that of a plant at rest.
    y_ref : array_like, shape (steps, p), optional
        Step t sees row t alone, with no preview. A scalar or one value per channel is held. By
        default it is the loop's own set point. It does not count for an output without a weight.
    draws : int
        The number of plants.
    seed : int or Generator
    steps : int, optional
        By default the rows of ``y_ref``, or 200. Here and below, the last row is held.
    load : array_like, shape (steps, m)
        Added to the inputs, unknown to the loop.
    u_ref : array_like, shape (steps, m)
    v : array_like, shape (steps, n_v), optional
        The measured disturbances, with no preview. By default they keep their last values.
    model : Predictor, optional
        The one-step fit to draw from; by default the loop's predictor. A loop on any other
        predictor needs it: give a one-step fit of the same log. The paper's fit has a regression
        for each step, so a draw from it is no plant that could be run, and a known model has no
        error to draw from.
    progress : bool
        Show a progress bar on standard error.

    Returns
    -------
    Rehearsal

    Raises
    ------
    DataError
        If there is no one-step fit to draw from, or an argument cannot be used.
    """
    if not isinstance(loop, Loop):
        raise DataError(f"loop must be a gb.Loop, got {type(loop).__name__}")
    model = loop.predictor if model is None else require_predictor(model)
    for name in ("input_names", "disturbance_names", "output_names", "sample_time"):
        if getattr(model, name) != (own := getattr(loop.predictor, name)):
            raise DataError(f"model must have the {name} of the loop's predictor, {own}")
    if model.law.feedthrough and not loop.feedthrough:
        raise DataError("model has feedthrough, but loop takes each output before its input")
    fit = one_step_fit(model, "rehearse", ", and pass that as model=")
    draws = checks.integer("draws", draws, 1)
    rng = checks.generator(seed)
    quiet = not checks.flag("progress", progress)
    latest, windows = history(loop, fit.equation)
    if v is not None and not model.n_v:
        raise DataError("v was given, but the predictor was fitted without v")

    def table(name: str, value: Any, names: tuple[str, ...], missing: Any = None) -> Array:
        return checks.finite(name, checks.timetable(name, value, names, missing, model.sample_time))

    signals = [
        table("y_ref", loop.y_ref if y_ref is None else y_ref, model.output_names),
        table("u_ref", u_ref, model.input_names),
        table("load", load, model.input_names, 0.0),
        latest[-1:, model.m : -model.p] if v is None else table("v", v, model.disturbance_names),
    ]
    if steps is None:
        steps = len(signals[0]) if len(signals[0]) > 1 else STEPS
    steps = checks.integer("steps", steps, 1)
    size = _COPIES * (steps * latest.shape[1] + fit.equation.theta.size)
    checks.require_room(draws * size, draws=draws, steps=steps)
    script = Script(latest, *(checks.held(x, steps + 1) for x in signals))
    plants = under_present_load(drawn(fit.equation, draws, rng), windows)

    noise = rng.standard_normal((draws + 1, steps + 1, model.p)) @ plants.noise.mT
    if fit.drift:  # a share of each error stays in the constant
        noise[:, 1:] += (1 - HELD_POLE) * noise[:, :-1].cumsum(axis=1)
    errors = plants.constant[:, None] + noise

    loop = loop.copy()  # so that the runs share no solver with the user's loop
    with one_thread(), warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the result tells what the copies reported
        calm = run(loop, plants.terms[0], errors[0] - noise[0], script)
        bar = progress_bar(range(draws + 1), desc="rehearsing", leave=False, disable=quiet)
        runs = [run(loop, plants.terms[i], errors[i], script) for i in bar]
        unstable = np.full(draws, calm.ran_away)
        # Without a weight on the outputs, only the limits steer the loop.
        if not calm.ran_away and loop.controller.planner.cost.Q_root.any():
            unstable = unstable_on(plants.terms, calm, script, model.law)
    return Rehearsal(script.y_ref[:-1], calm, runs, unstable)
