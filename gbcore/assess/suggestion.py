"""Suggest a predictor for a log, and say how far it can be trusted."""

import math
import warnings
from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import checks
from ..display import Summary, brief
from ..errors import DataError, DataWarning
from ..predict.causality.dither import require_dither
from ..predict.causality.feedback import Feedback, find_feedback
from ..predict.onestep.estimator import OneStep
from ..predict.onestep.lags import with_past
from ..predict.onestep.response import in_words
from ..predict.signals import new_log
from ..predict.windows import Log
from ..threads import one_thread
from .feedback import CLOSED_LOOP
from .holdout import ESTIMATORS, compare, first_held_out, name_of
from .readings import find_suspects, warn_of
from .trust import too_short

_MOST_LENGTHS = 200  # each takes four fits, so more would take minutes
_TIE = 0.02  # errors this close count as equal, and the simpler candidate wins
_CLEAR = 0.95  # a multi-step fit needs this share of the error, or less
_HORIZONS = 10  # that the held-out rows must cover for that
_SHARES = (0.5, 0.75, 1.0)  # of its own past, which the one-step fit tries
_FEWEST_HORIZONS = 4  # to judge a shorter past
_CHANCE = 0.2  # the relative error of one horizon's RMSE
_LISTED = 9  # the most gains that the summary shows


class Suggestion(Summary):
    """What `suggest` found.

    Attributes
    ----------
    t_ini : int
    estimator : str
        ``"one-step"``, ``"causal"``, either of them ``"… with feedthrough"``, or
        ``"least squares"``.
    arguments : dict
        For `fit`: ``gb.fit(u, y, v=v, **suggestion.arguments)``.
    table : DataFrame
        One row for each ``(estimator, t_ini)``. ``relative_rmse`` is the held-out error over that
        of holding the last value, as a root mean square over the outputs, and ``next_step`` is the
        same for the first step alone; ``rmse`` pools the outputs in their own units. All are NaN
        for a candidate that the split log cannot support, and ``note`` says why.
    baseline_rmse : float
        The ``rmse`` of holding the last value.
    n_windows : int
        The number of held-out predictions, made at the same instants by every candidate.
    closed_loop : bool
        Whether the log shows feedback, as `fit` and `check_closed_loop` decide it.
    p_value : float
        The p-value of `check_closed_loop`.
    gains : DataFrame
        `Predictor.gains` of the one-step fit on the whole log.
    unstable : bool
        Whether that fit is unstable. Its error over the horizon then says little; read
        ``next_step``.
    too_short : str or None
        Why the log is too short to trust, if it is.
    """

    def __init__(
        self, chosen: tuple, comparison: tuple, state: OneStep, log: Log, feedback: Feedback
    ) -> None:
        self.estimator, self.t_ini = chosen
        sizes = {"t_ini": self.t_ini, "t_f": log.layout.t_f}
        self.arguments = {**sizes, "offset": state.offset, **ESTIMATORS[self.estimator]}
        self.table, self.baseline_rmse, self.n_windows = comparison
        self.closed_loop = bool(feedback.sign)
        self.p_value = feedback.p_value
        self.gains = state.gains()
        self.unstable = state.estimate().unstable
        self.too_short = too_short(state, log)
        self._late = state.late()
        self._timing = feedback.timing

    def plot(self) -> Any:
        """Draw each estimator's held-out error against ``t_ini``."""
        from ..plots.selection import plot_suggestion

        return plot_suggestion(self)

    def _facts(self) -> dict[str, object]:
        errors = self.table["next_step" if self.unstable else "relative_rmse"]
        error = errors[self.estimator, self.t_ini]
        known = f"{brief(error, 1)} times that of holding the last value"
        direct = self._timing.feedthrough
        blamed = f"put down to {'the plant' if direct else 'a controller'} (feedthrough={direct})"
        facts = {
            "suggested": f"t_ini={self.t_ini}, {self.estimator}",
            "held-out error": "unknown: the log is too short to split"
            if np.isnan(error)
            else known,
            "plant": self.unstable and "unstable, so errors are judged one step ahead",
            "too short to trust": self.too_short,
            "horizon too short": self._late,
            "closed loop": self.closed_loop and "likely, so least squares is biased",
            "effect within one sample": self._timing.link and blamed,
        }
        for (output, cause), row in self.gains.head(_LISTED).iterrows():
            facts[f"{cause} to {output}"] = in_words(row)
        return {label: value for label, value in facts.items() if value}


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
    estimator: str | None = None,
) -> Suggestion:
    """Suggest the arguments of `fit` for a log, and say what to watch out for.

    The suggestion is the one-step fit, which needs few samples and stays consistent under
    feedback. To check it, each candidate is fitted on the first part of the log and predicts
    ``t_f`` steps from the same held-out instants. The causal multi-step fit takes its place only if
    its error is clearly lower over ten horizons or more, on a stable plant. A log that is too
    short to split still gets a suggestion.

    Least squares is in the table, but is suggested only on request. Under feedback, future inputs
    give away future noise, so it predicts the log well and a new plan badly.

    Parameters
    ----------
    u, y, t_f, v, forecasts, offset
        As in `fit`.
    t_ini : int or list of int, optional
        Up to 200 lengths to try. Of those within 2 % of the lowest error, the shortest wins. By
        default the one-step fit chooses its own, and keeps it unless three quarters or half of it
        predict clearly better. The others try 1, 2, 3, 4, 6, 8, 12, 16 and 24.
    holdout : float in (0, 1)
        The share of the complete samples to judge on.
    feedthrough : bool, optional
        Whether an input can move the output of the same sample. By default the log decides, as it
        does for the verdict.
    estimator : {"one-step", "causal", "least squares"}, optional
        Suggest this kind of estimator only.

    Returns
    -------
    Suggestion

    Warns
    -----
    DataWarning
        If the log looks closed-loop or is too short to trust, if a dead time is close to ``t_f``,
        or if `check_readings` finds suspect readings. Those stay in the fits.

    Raises
    ------
    DataError
        If the data support no candidate, or an input is a linear law of the readings.
    """
    lengths = lengths_to_try(t_ini)
    holdout = checks.number("holdout", holdout, 0, 1)
    offset = checks.flag("offset", offset)
    if estimator is not None:
        checks.choice("estimator", estimator, ("one-step", "causal", "least squares"))
    log = new_log(u, y, v, forecasts, min(lengths or [1]), t_f)
    with one_thread():
        suspects, sound = find_suspects(log, u, y, v)
        warn_of(suspects)
        feedback = find_feedback(sound, feedthrough)
        state = OneStep.fit(log, offset, feedback.timing.feedthrough, auto=True)
        require_dither(sound, feedthrough)
        own = lengths or [math.ceil(share * state.lags.t_ini) for share in _SHARES]
        split = first_held_out(np.hstack([log.u, log.v, log.y]), holdout)
        comparison = table, _, n_windows = compare(log, split, state, own, lengths)
        chosen = _choose(table, n_windows, estimator, state, lengths is None)
        if chosen[0].startswith("one-step") and chosen[1] != state.lags.t_ini:
            state = OneStep.fit(with_past(log, chosen[1]), offset, state.feedthrough)
        found = Suggestion(chosen, comparison, state, log, feedback)
    closed_loop = feedback.sign and CLOSED_LOOP.format(feedback.sign)
    short = found.too_short and f"the log is too short to trust: {found.too_short}. Log more"
    for doubt in filter(None, [closed_loop, state.late(), short]):
        warnings.warn(doubt, DataWarning, stacklevel=2)
    return found


def lengths_to_try(t_ini: Any) -> list[int] | None:
    """Check the argument ``t_ini``. None leaves the choice to the fit."""
    if t_ini is None or (isinstance(t_ini, str) and t_ini == "auto"):
        return None
    listed = t_ini if isinstance(t_ini, Iterable) and not isinstance(t_ini, str) else [t_ini]
    lengths = [checks.integer("t_ini", length, 1) for length in islice(listed, _MOST_LENGTHS + 1)]
    if not 1 <= len(lengths) <= _MOST_LENGTHS:
        raise DataError(f"t_ini must hold from 1 to {_MOST_LENGTHS} lengths to try")
    return sorted(set(lengths))


def _choose(
    table: pd.DataFrame, n_windows: int, asked: str | None, state: OneStep, auto: bool
) -> tuple[str, int]:
    """Keep the one-step fit ``state``, unless another is asked for or is clearly better."""
    law = state.estimate()
    errors = table["next_step" if law.unstable else "relative_rmse"]
    horizons = 0.0 if law.unstable else n_windows / law.layout.t_f

    def best(name: str) -> tuple[str, int]:
        """Return the shortest past whose error ties with the lowest."""
        if errors[name].isna().all():
            raise DataError(f"the log supports no {name} fit: {table['note'][name].iloc[0]}")
        ties = errors[name] <= (1 + _TIE) * errors[name].min() + 1e-6
        return name, int(ties.idxmax())

    if asked not in (None, "one-step"):
        return best(name_of(asked, state))
    name = name_of("one-step", state)
    causal = name_of("causal", state)
    chosen = name, int(min(errors[name].index, key=lambda n: abs(n - state.lags.t_ini)))
    if errors[name].isna().all():
        return chosen
    # A held-out error is itself uncertain, by a share that falls with the root of its horizons.
    uncertainty = _CHANCE / math.sqrt(max(horizons, 1))
    shorter = errors[name].min() < (1 - uncertainty) * errors[chosen]
    if not auto or (horizons >= _FEWEST_HORIZONS and shorter):
        chosen = best(name)
    share = min(_CLEAR, 1 - 1 / math.sqrt(n_windows))
    clearly_better = errors[causal].min() < share * errors[chosen] - 1e-6
    return best(causal) if asked is None and horizons >= _HORIZONS and clearly_better else chosen
