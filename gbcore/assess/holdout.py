"""The error of several estimators and past windows on the same held-out samples."""

import warnings
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ..checks import Array
from ..errors import DataError, DataWarning
from ..predict.multistep import MultiStep
from ..predict.onestep.estimator import OneStep
from ..predict.onestep.lags import with_past
from ..predict.windows import Log
from .scoring import progress, score

ESTIMATORS: dict[str, dict[str, Any]] = {
    "causal": {"causal": True, "feedthrough": False},
    "causal with feedthrough": {"causal": True, "feedthrough": True},
    "least squares": {"causal": False, "feedthrough": False},
    "one-step": {"causal": True, "feedthrough": False, "one_step": True},
    "one-step with feedthrough": {"causal": True, "feedthrough": True, "one_step": True},
}
_LENGTHS = (1, 2, 3, 4, 6, 8, 12, 16, 24)
_KEPT = 0.5  # of the held-out windows; a longer past must not take more from all candidates


def first_held_out(signals: Array, holdout: float) -> int:
    """Return the row that leaves this share of the complete ones for judging."""
    complete = np.flatnonzero(~np.isnan(signals).any(axis=1))
    return int(complete[int((1 - holdout) * len(complete))])


def name_of(kind: str, state: OneStep) -> str:
    """Return the table's name for this kind of estimator, with the timing of ``state``."""
    return f"{kind} with feedthrough" if state.feedthrough and kind != "least squares" else kind


def compare(
    log: Log, split: int, state: OneStep, own: list[int], lengths: list[int] | None
) -> tuple[pd.DataFrame, float, int]:
    """Fit each candidate on the rows before ``split``, and let it predict the rest.

    The one-step fit has the options of ``state``, and tries its ``own`` lengths of the past. The
    results are the ``table``, ``baseline_rmse`` and ``n_windows`` of `Suggestion`.
    """
    one_step = name_of("one-step", state)
    candidates = [(name, n) for name in list(ESTIMATORS)[:3] for n in lengths or _LENGTHS]
    candidates = sorted({*candidates, *((one_step, n) for n in own)})
    instants = {n: with_past(log, n).starts()[0] + n for _, n in candidates}
    instants = {n: times[times >= split] for n, times in instants.items()}
    fewest = max(1, _KEPT * max(map(len, instants.values())))
    first_part = _before(log, split)

    @lru_cache(maxsize=1)  # The multi-step candidates of one past share their factor.
    def multi_step(t_ini: int) -> MultiStep:
        return MultiStep.fit(with_past(first_part, t_ini), state.offset, False, False, 1)

    def fit(name: str, t_ini: int) -> OneStep | MultiStep:
        if len(instants[t_ini]) < fewest:
            raise DataError("the held-out rows are too short, or have too many gaps")
        if name == one_step:
            return OneStep.fit(with_past(first_part, t_ini), state.offset, state.feedthrough)
        return replace(multi_step(t_ini), **ESTIMATORS[name])

    squares = np.full((len(candidates), log.layout.t_f, log.y.shape[1]), np.nan)
    held = squares[0].copy()
    notes = [""] * len(candidates)
    times: Any = []
    with progress(log, "comparing", len(candidates)) as bar, warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # The caller's own fit repeats any warning.
        for k, (name, n) in sorted(enumerate(candidates), key=lambda row: -row[1][1]):
            bar.update()
            try:
                law = fit(name, n).estimate()
            except DataError as error:
                notes[k] = str(error)
                continue
            # The longest past that can be fitted settles the instants for all.
            times = times if len(times) else instants[n]
            blocks = score(law, with_past(log, n), times - n)
            sums = [each.squares() for each in blocks]
            squares[k], held = np.sum(sums, axis=0) / len(times)

    def relative(ours: Array, theirs: Array) -> Array:
        scale = np.where(theirs > 0, theirs, np.nanvar(log.y, axis=0))  # an output may be at rest
        return np.sqrt((ours / scale).mean(axis=1))

    index = pd.MultiIndex.from_tuples(candidates, names=["estimator", "t_ini"])
    table = pd.DataFrame({"relative_rmse": relative(squares.mean(1), held.mean(0))}, index)
    table["rmse"] = np.sqrt(squares.mean(axis=(1, 2)))
    table["note"] = notes
    table["next_step"] = relative(squares[:, 0], held[0])
    return table, float(np.sqrt(held.mean())), len(times)


def _before(log: Log, split: int) -> Log:
    """Return the rows before ``split``."""
    ends = [end for end in np.cumsum(log.lengths) if end < split]
    forecasts = None if log.forecasts is None else log.forecasts[:split]
    lengths = tuple(np.diff([0, *ends, split]).tolist())
    return Log(log.layout, log.u[:split], log.y[:split], log.v[:split], forecasts, lengths)
