"""From a user's logs to one answer, and to a plan or the next experiment."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ... import checks
from ...errors import DataWarning
from ...threads import one_thread
from ..scoring import progress
from ..suggestion import lengths_to_try
from .case import Case
from .examination import STAGES, Examination
from .goal import Goal
from .report import Verdict

_HORIZON = 12  # steps, unless the user or a slow plant asks for another


def judge(
    logs: pd.DataFrame | Sequence[pd.DataFrame],
    inputs: Any,
    outputs: Any,
    disturbances: Any = None,
    *,
    t_f: int | None = None,
    t_ini: int | Iterable[int] | None = None,
    feedthrough: bool | None = None,
    holdout: float = 0.25,
    risk: float = 0.1,
    effort: float = 0.1,
    force: bool = False,
    seed: int = 0,
    units: Mapping[str, str] | None = None,
    y_ref: Any = None,
    u_ref: Any = None,
    u_min: Any = None,
    u_max: Any = None,
    du_max: Any = None,
    y_min: Any = None,
    y_max: Any = None,
    forecast: Any = None,
) -> Verdict:
    """Fit a predictor to logs, check it, and make either a plan or the next experiment.

    Suspect readings are left out, as `check_readings` finds them. If over a third of an output's
    rows lie on straight lines, the log is not usable. The worst finding is the answer.

    A fit explains a log equally well with and without feedthrough. So the verdict looks for other
    evidence, such as the reading on which a thermostat switches.

    Parameters
    ----------
    logs : DataFrame or list of them
        From `read_log`, one for each experiment, all with the same columns, units and sample time.
        The plan continues the last.
    inputs, outputs, disturbances
        Columns, named as for `gbcore.logs.select`.
    t_f : int, optional
        The horizon of the plan and of the checks. By default 12. For a slow plant the verdict
        takes up to 100, unless a limit, a reference or the forecast is given by step.
    t_ini
        As in `suggest`.
    feedthrough : bool, optional
        Whether an input can move the output of its own row. By default the log decides, and the
        verdict asks if it cannot. A stated value is always taken.
    holdout : float in (0, 1)
        The share at the end of each log that validates the predictor and calibrates its band.
    risk : float in (0, 0.5]
        The chance with which an output may break a limit at one step, in the plan and the loop.
    effort : float
        The weight on inputs against that on outputs, each divided by its variance in the logs.
    force : bool
        Make a plan even if the logs are not usable, provided that a predictor can be fitted.
    seed : int
        Seeds the signal of the proposed experiment, and the draws that tune and rehearse a loop.
    units : dict, optional
        The units of columns, by name, where the file gives none.
    y_ref, u_ref, u_min, u_max, du_max, y_min, y_max, forecast : array_like or dict, optional
        A number, one for each channel, one row for each step, or a dict by name. For the plan, the
        references and the input limits come from the logs by default, and the disturbances are
        held. An output with ``y_min`` or ``y_max`` and no ``y_ref`` has a band, and no set point.
        `Verdict.loop` takes nothing from the logs: it needs ``u_min``, ``u_max``, and a set point
        or a band.

    Returns
    -------
    Verdict

    Raises
    ------
    DataError
        For a wrong argument. Logs that support no predictor are no error: they are not usable.
    InfeasibleError
        If ``du_max`` keeps the first input from reaching its limits.
    """
    logs = [logs] if isinstance(logs, pd.DataFrame) else list(logs)
    steps = checks.integer("t_f", _HORIZON if t_f is None else t_f, 1)
    holdout = checks.number("holdout", holdout, 0, 1)
    force = checks.flag("force", force)
    stated = None if feedthrough is None else checks.flag("feedthrough", feedthrough)
    lengths = lengths_to_try(t_ini)
    case = Case.of(logs, (inputs, disturbances, outputs), steps, holdout, units)
    replace(case.log.layout, t_ini=min(lengths or [1]))  # refuses files and sizes that do not fit
    limits = {"u_min": u_min, "u_max": u_max, "du_max": du_max, "y_min": y_min, "y_max": y_max}
    aims = {"y_ref": y_ref, "u_ref": u_ref, "forecast": forecast}
    goal = Goal(case, aims | limits, effort, risk)

    with warnings.catch_warnings(), one_thread(), progress(case.log, "judging", STAGES) as bar:
        warnings.simplefilter("ignore", DataWarning)  # The findings say it in their own words.
        exam = Examination(case, lengths, stated)
        exam.run(logs, t_f is None and goal.constant, goal.banded.any(), bar.update)
        return Verdict(exam, goal, force, seed)
