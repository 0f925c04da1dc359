"""Choose the past window and the estimator from a log (not in the paper)."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .calibration import errors_of
from .checks import Array
from .display import Summary, brief
from .errors import DataError, DataWarning
from .factor import one_thread
from .predictor import Predictor, fit
from .signals import new_log
from .windows import Index, Log

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_ESTIMATORS = {
    "causal": {"causal": True, "feedthrough": False},
    "causal with feedthrough": {"causal": True, "feedthrough": True},
    "least squares": {"causal": False, "feedthrough": False},
}
_LENGTHS = (1, 2, 3, 4, 6, 8, 12, 16, 24)
_LEVEL = 0.01  # of the closed-loop test
_TIE = 0.02  # errors this close count as equal, and the simpler candidate wins


@dataclass(frozen=True, eq=False, repr=False)
class Suggestion(Summary):
    """What `suggest` found.

    Attributes
    ----------
    t_ini : int
    estimator : str
        ``"least squares"``, ``"causal"`` or ``"causal with feedthrough"``.
    arguments : dict
        For `fit`: ``gb.fit(u, y, v=v, **suggestion.arguments)``.
    table : DataFrame
        One row for each ``(estimator, t_ini)``. ``relative_rmse`` is the held-out error over that
        of holding the last value, as a root mean square over the outputs; ``rmse`` pools the
        outputs in their own units. Both are NaN for a candidate that the data cannot support, and
        ``note`` says why.
    baseline_rmse : float
        The ``rmse`` of holding the last value.
    n_windows : int
        The number of held-out predictions, made at the same instants by every candidate.
    closed_loop : bool
    p_value : float
        The verdict of `check_closed_loop`, and its p-value.
    """

    t_ini: int
    estimator: str
    arguments: dict[str, Any]
    table: "DataFrame"
    baseline_rmse: float
    n_windows: int
    closed_loop: bool
    p_value: float

    def plot(self) -> "Figure":
        """Draw each estimator's held-out error against ``t_ini``."""
        from .plots.selection import plot_suggestion

        return plot_suggestion(self)

    def _facts(self) -> dict[str, object]:
        errors = self.table["relative_rmse"]
        chosen = errors[self.estimator, self.t_ini]
        facts: dict[str, object] = {
            "suggested": f"t_ini={self.t_ini}, {self.estimator}",
            "held-out error": f"{brief(chosen, 1)} times that of holding the last value"
            + (": no better than no model" if chosen >= 1 else ""),
            "held-out windows": self.n_windows,
        }
        for estimator in _ESTIMATORS:
            if errors[estimator].notna().any():
                t_ini = _simplest(errors[estimator])
                facts[estimator] = f"{brief(errors[estimator, t_ini], 1)} at t_ini={t_ini}"
        if errors.isna().any():
            lengths = sorted(set(errors.index[errors.isna()].get_level_values("t_ini")))
            facts["not supported by the data"] = f"t_ini={', '.join(map(str, lengths))}"
        facts["closed loop"] = (
            "likely, so least squares is ruled out"
            if self.closed_loop
            else "too few samples to tell"
            if np.isnan(self.p_value)
            else "no sign of it"
        )
        return facts


def suggest(
    u: ArrayLike,
    y: ArrayLike,
    t_f: int,
    v: ArrayLike | None = None,
    forecasts: ArrayLike | None = None,
    t_ini: int | Iterable[int] | None = None,
    holdout: float = 0.3,
    offset: bool = True,
    feedthrough: bool | None = None,
) -> Suggestion:
    """Suggest ``t_ini`` and the estimator from the error on the last part of a log.

    Each candidate is fitted on the first part and predicts ``t_f`` steps from the same held-out
    instants. Of those within 2 % of the lowest error, the one with the shortest past wins. Its
    error is optimistic, since it was chosen for it: report on other data, with `validate`.

    Under feedback, future inputs give away future noise. An estimator that uses this predicts the
    log well and a new plan badly. So if `check_closed_loop` fires, only the causal fit can win,
    and only without feedthrough unless ``feedthrough`` says that the plant has it.

    Parameters
    ----------
    u, y, t_f, v, forecasts, offset
        As in `fit`.
    t_ini : int or list of int, optional
        The lengths to try; by default 1, 2, 3, 4, 6, 8, 12, 16 and 24.
    holdout : float in (0, 1)
        The share of the complete samples to judge on.
    feedthrough : bool, optional
        Whether an input can move the output of the same sample, if you know. It does in a log of
        averages over each interval. This rules out the other causal fit.

    Returns
    -------
    Suggestion

    Raises
    ------
    DataError
        If the data support no candidate.
    """
    import pandas as pd

    given = _LENGTHS if t_ini is None else t_ini if isinstance(t_ini, Iterable) else [t_ini]
    lengths = sorted({checks.integer("t_ini", length, 1) for length in given})
    if not lengths:
        raise DataError("t_ini must hold at least one length to try")
    holdout, offset = checks.number("holdout", holdout, 0, 1), checks.flag("offset", offset)
    if feedthrough is not None:
        feedthrough = checks.flag("feedthrough", feedthrough)
    log = new_log(u, y, v, forecasts, lengths[0], t_f)
    complete = np.flatnonzero(~np.isnan(np.hstack([log.u, log.y])).any(axis=1))
    split = int(complete[int((1 - holdout) * len(complete))]) if len(complete) else 0

    def instants(length: int) -> Index:
        """Return the held-out instants that have a complete window of this length."""
        times = _with_past(log, length).starts()[0] + length
        return times[times >= split]

    available = len(instants(lengths[0]))
    if not available:
        raise DataError(
            f"u and y are too short to choose from: the last {holdout:.0%} hold no window of "
            f"{lengths[0] + t_f} complete samples. Log more, or shorten t_f"
        )
    times, errors, notes = None, {}, {}
    for length in reversed(lengths):  # the longest that fits settles the instants for all
        for estimator, options in _ESTIMATORS.items():
            try:
                predictor = _fit_before(log, split, length, offset, options)
                if 2 * len(own := instants(length)) < available:
                    raise DataError("gaps leave too few held-out windows of this length")
            except DataError as error:
                notes[estimator, length] = str(error)
            else:
                times = own if times is None else times
                errors[estimator, length] = _mean_squares(predictor, log, times)
    if times is None:
        raise DataError(
            f"the first {1 - holdout:.0%} of the log support no candidate: "
            + notes["least squares", lengths[0]]
        )

    held = np.mean(
        [((log.y[times + j] - log.y[times - 1]) ** 2).mean(axis=0) for j in range(t_f)], 0
    )
    scale = np.where(held > 0, held, np.nanvar(log.y, axis=0))  # an output may rest while held out
    index = pd.MultiIndex.from_product([list(_ESTIMATORS), lengths], names=["estimator", "t_ini"])
    squares = np.array([errors.get(key, np.nan * held) for key in index])
    columns = {
        "relative_rmse": np.sqrt((squares / scale).mean(axis=1)),
        "rmse": np.sqrt(squares.mean(axis=1)),
        "note": [notes.get(key, "") for key in index],
    }
    table = pd.DataFrame(columns, index=index)

    p_value = _test_feedback(log)
    closed_loop = bool(p_value < _LEVEL)
    allowed = ["causal with feedthrough" if feedthrough else "causal"]
    if not closed_loop:
        allowed += ["least squares"] + ["causal with feedthrough"] * (feedthrough is None)
    eligible = table["relative_rmse"][index.get_level_values("estimator").isin(allowed)].dropna()
    if eligible.empty:
        raise DataError(f"the log supports no causal fit: {notes[allowed[0], lengths[0]]}")
    estimator, length = _simplest(eligible.sort_index(level=["t_ini", "estimator"]))
    arguments = {"t_ini": int(length), "t_f": t_f, "offset": offset, **_ESTIMATORS[estimator]}
    baseline = float(np.sqrt(held.mean()))
    return Suggestion(
        int(length), estimator, arguments, table, baseline, len(times), closed_loop, p_value
    )


def _simplest(errors: Any) -> Any:
    """Return the first label whose error ties with the lowest."""
    return errors.index[errors <= (1 + _TIE) * errors.min() + 1e-6][0]


def _with_past(log: Log, t_ini: int) -> Log:
    return replace(log, layout=replace(log.layout, t_ini=t_ini))


def _fit_before(
    log: Log, split: int, t_ini: int, offset: bool, options: dict[str, Any]
) -> Predictor:
    """Fit on the samples before ``split``. The caller's own fit will repeat any warning."""
    import pandas as pd

    layout = log.layout
    joins = [end for end in np.cumsum(log.lengths) if end < split]

    def part(values: Array) -> Array:
        return np.insert(values[:split], joins, np.nan, axis=0) if joins else values[:split]

    u = pd.DataFrame(part(log.u), columns=layout.inputs)
    y = pd.DataFrame(part(log.y), columns=layout.outputs)
    v = pd.DataFrame(part(log.v), columns=layout.disturbances) if layout.disturbances else None
    forecasts = None
    if log.forecasts is not None:
        forecasts = part(log.forecasts).reshape(len(u), layout.t_f, -1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return fit(u, y, t_ini, layout.t_f, v, forecasts, offset, **options)


def _mean_squares(predictor: Predictor, log: Log, times: Index) -> Array:
    """Return each output's mean squared error over predictions made at ``times``."""
    blocks = _with_past(log, predictor.t_ini).blocks(times - predictor.t_ini)
    total = np.sum([(errors_of(predictor, block)[0] ** 2).sum(axis=0) for block in blocks], axis=0)
    return total.reshape(predictor.t_f, -1).mean(axis=0) / len(times)


def check_closed_loop(u: ArrayLike, y: ArrayLike, v: ArrayLike | None = None) -> float:
    """Test whether past outputs help to predict the inputs, and warn at the 1 % level.

    An output also echoes old inputs, which in a smooth or periodic input foretell new ones. So the
    test takes only the outputs' surprises, what inputs and disturbances leave unexplained. It asks
    whether past surprises improve a regression of each input on the earlier inputs, by a score test
    that allows the variance to change, as it does for steps.

    Something unlogged that drives both signals, such as a daily schedule, looks like feedback too.

    Parameters
    ----------
    u, y, v : array_like
        As in `fit`.

    Returns
    -------
    float
        The p-value of "the inputs ignore the outputs"; NaN if the log is too short to tell.

    Warns
    -----
    DataWarning
        If that is below 0.01.
    """
    return _test_feedback(new_log(u, y, v, None, 0, 1))


def _test_feedback(log: Log) -> float:
    signals = np.hstack([log.u, log.v, log.y])
    m, p, width = log.u.shape[1], log.y.shape[1], signals.shape[1]
    plain = replace(log, layout=replace(log.layout, t_ini=0, t_f=1), forecasts=None)
    for lags in range(min(10, 200 // width) or 1, 0, -1):
        tested = min(lags, 5)
        span = lags + tested
        times = _with_past(plain, span).starts()[0][-20_000:] + span
        if len(times) >= 8 * (lags + 1) * width:
            break
    else:
        return np.nan
    signals = signals - signals[times].mean(axis=0)
    signals /= np.where((spread := signals[times].std(axis=0)) > 0, spread, 1.0)
    with one_thread():
        p_values = _score_tests(signals, m, p, times, lags, tested)
    p_value = min(1.0, m * min(p_values))
    if p_value < _LEVEL:
        name = log.layout.inputs[int(np.argmin(p_values))]
        warnings.warn(
            f"the log looks closed-loop: past outputs help to predict the input {name!r} "
            f"(p < {_LEVEL}). Least squares then misjudges what the inputs do, however well it "
            "predicts the log. Fit with causal=True",
            DataWarning,
            stacklevel=3,
        )
    return p_value


def _score_tests(
    signals: Array, m: int, p: int, times: Index, lags: int, tested: int
) -> list[float]:
    """Return a p-value for each input. ``signals`` holds u, v and y side by side, scaled."""
    from scipy.special import chdtrc

    def past(values: Array, at: Index, count: int) -> list[Array]:
        return [values[at - lag] for lag in range(1, count + 1)]

    def unexplained(target: Array, regressors: list[Array]) -> Array:
        X = np.hstack([np.ones((len(target), 1)), *regressors])
        return target - X @ np.linalg.lstsq(X, target, rcond=1e-10)[0]

    causes, outputs = signals[:, :-p], signals[:, -p:]
    needed = np.unique(times[:, None] - np.arange(1, tested + 1))
    surprises = np.zeros_like(outputs)
    surprises[needed] = unexplained(outputs[needed], [causes[needed], *past(signals, needed, lags)])
    both = np.hstack([causes[times, :m], *past(surprises, times, tested)])
    both = unexplained(both, [causes[times, m:], *past(causes, times, lags + tested)])
    both[:, both.std(axis=0) < 1e-8] = 0.0  # round-off is no evidence
    p_values = []
    for news in both[:, :m].T:
        scores = both[:, m:] * news[:, None]
        weights, _, rank, _ = np.linalg.lstsq(scores, np.ones(len(scores)), rcond=1e-10)
        p_values.append(float(chdtrc(rank, max(scores.sum(axis=0) @ weights, 0))) if rank else 1.0)
    return p_values
