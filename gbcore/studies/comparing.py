"""Try several methods on the same logs of a plant, under the same noise."""

from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

from .. import checks
from ..checks import Array
from ..errors import DataError
from ..predict.predictor import Predictor
from ..simulation import sweep
from ..simulation.sweeps import listed
from .comparison import INTERVAL_RISK, Comparison
from .experiment import cost_ratio

Method = Callable[[Array, Array], Any]

# Intervals are judged on a fresh log, in this many windows that begin this many steps apart.
WINDOWS = 40
STRIDE = 5
FRESH = 2**32  # added to a log's seed for the fresh one, so that no method has seen it
ROUNDING = 1e-9  # of an output's size: without noise, an interval has no width
MOST_LENGTHS = 1000  # far more than a table can show, so that an endless list is refused


def compare(
    methods: Mapping[str, Method],
    study: Any,
    samples: int | Iterable[int] = 200,
    logs: int = 20,
    seed: int = 0,
    workers: int = 1,
    *,
    client: Any = None,
    progress: bool = True,
    coverage: bool = True,
    describe: Callable[[Any], Mapping[str, Any]] | None = None,
) -> Comparison:
    """Give each method the same logs of a plant, and run what it returns under the same noise.

    A method that raises an error or diverges on a log keeps its row, with an infinite ratio.

    Parameters
    ----------
    methods : dict
        For each name, a function of a log's ``u``, (samples, m), and ``y``, (samples, p). It
        returns what the study's ``run`` takes: a predictor, a controller, a loop, or a policy
        ``(u_past, y_past, y_ref)``. Put first the method that the others are to be set against.
        A method may also choose how its log goes on. It then returns a pair: further inputs,
        (steps, m), and the method that gets the longer log.
    study : PlantStudy, OpenLoopStudy or DiscStudy
    samples : int or sequence of int
        The length of a log, or several lengths.
    logs : int
        The number of logs of each length. A 95 % interval needs at least 6.
    seed : int
        The logs have the seeds `seed`, ``seed + 1``, and so on.
    workers, client, progress
        As in :func:`gbcore.sweep`. Only the times in the table depend on them.
    coverage : bool
        Judge each predictor's intervals on a fresh log. False saves that time.
    describe : callable, optional
        Gets what a method returned, and gives a dictionary of further columns for its row.

    Returns
    -------
    Comparison
    """
    study = getattr(study, "experiment", study)  # a DiscStudy holds an OpenLoopStudy
    if not hasattr(study, "yardstick"):
        raise DataError("study must be a PlantStudy, an OpenLoopStudy or a DiscStudy")
    named = isinstance(methods, Mapping) and all(isinstance(name, str) for name in methods)
    if not (named and methods and all(map(callable, methods.values()))):
        raise DataError("methods must map names to functions, such as {'mine': lambda u, y: ...}")
    if describe is not None and not callable(describe):
        raise DataError("describe must be a function that returns a dictionary of columns")
    given = listed("samples", samples if np.iterable(samples) else [samples])
    checks.integer("the number of lengths in samples", len(given), 1, MOST_LENGTHS)
    lengths = dict.fromkeys(checks.integer("samples", length, 1) for length in given)
    seeds = range(checks.integer("seed", seed, 0), seed + checks.integer("logs", logs, 1))

    trial = partial(_trial, dict(methods), study, checks.flag("coverage", coverage), describe)
    grid: dict = {"samples": lengths, "log": seeds}
    trials = sweep(trial, grid, workers=workers, client=client, progress=progress)
    rows = []
    runs = {}
    for name in methods:
        for length, log, (outcomes, _) in trials.itertuples(index=False):
            row, runs[name, length, log] = outcomes[name]
            rows.append(row)
    yardsticks = {(length, log): run for length, log, (_, run) in trials.itertuples(index=False)}
    return Comparison(pd.DataFrame(rows), runs, yardsticks, study.has_model)


def _trial(
    methods: dict[str, Method], study: Any, coverage: bool, describe: Any, samples: int, log: int
) -> tuple[dict, Any]:
    """Try every method on one log. Return each one's row and run, and the yardstick's run."""
    u, y = study.log(samples, log)
    fresh = cache(partial(study.log, seed=log + FRESH))
    outcomes = {}
    for name, method in methods.items():
        row: dict = {"method": name, "samples": samples, "log": log, "cost": np.inf}
        row |= dict.fromkeys(("ratio", "beyond_limit", "coverage", "fit_time", "plan_time"), np.nan)
        control, run = _attempt(method, study, u.copy(), y.copy(), row)
        predictor = getattr(control, "predictor", control)
        if coverage and isinstance(predictor, Predictor):
            row["coverage"] = _coverage(predictor, fresh)
        more = describe(control) if describe and control is not None else {}
        if not isinstance(more, Mapping) or more.keys() & row:
            raise DataError(f"describe must return a dictionary of new columns; got {more!r}")
        outcomes[name] = {**row, **more}, run
    yardstick = study.yardstick(log) if study.has_model else outcomes[next(iter(methods))][1]
    for row, _ in outcomes.values():
        row["ratio"] = cost_ratio(row["cost"], yardstick.cost if yardstick else np.inf)
    return outcomes, yardstick


def _attempt(method: Method, study: Any, u: Array, y: Array, row: dict) -> tuple[Any, Any]:
    """Return what a method makes of a log and its run, and fill in its row. It may fail."""
    control = None
    row["status"] = "fit failed"
    start = perf_counter()
    try:
        made = method(u, y)
        if isinstance(made, tuple):
            further, then = made
            made = then(*study.log(len(u), row["log"], further))
        control = made
        row.update(fit_time=perf_counter() - start, status="run failed")
        run = study.run(control, row["log"])
    except Exception as error:
        row["error"] = f"{type(error).__name__}: {error}"
        return control, None
    row.update(cost=run.cost, beyond_limit=run.beyond_limit, plan_time=run.plan_time)
    row.update(status="run failed" if run.error else "ok", error=run.error)
    return control, run


def _coverage(predictor: Predictor, fresh: Callable[[int], tuple[Array, Array]]) -> float:
    """Return the share of a fresh log's outputs inside their intervals, over the horizon."""
    t_ini = predictor.t_ini
    t_f = predictor.t_f
    inside = []
    try:
        u, y = fresh(t_ini + t_f + WINDOWS * STRIDE)
        slack = ROUNDING * np.abs(y).max(axis=0)
        for now in range(t_ini + STRIDE, len(u) - t_f + 1, STRIDE):
            past = slice(now - t_ini, now)
            ahead = slice(now, now + t_f)
            low, high = predictor.predict(u[past], y[past], u[ahead]).interval(INTERVAL_RISK)
            inside.append((low - slack <= y[ahead]) & (y[ahead] <= high + slack))
    except DataError:  # it was made for other channels, which the run has reported
        return np.nan
    return float(np.mean(inside))
