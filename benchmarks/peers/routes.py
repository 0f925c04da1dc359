"""From logs to controllers by way of other packages, for the plant benchmark.

do-dpc runs subspace predictive control (SPC), and transient predictive control (TPC) with and
without its penalty for uncertainty. Its past window is chosen from 1 to 40 steps. To save time, its
problem is built from its matrices and solved by DAQP, and one plan of each fit is compared with its
own.

sippy-unipi runs N4SID, and PARSIM-K, which is meant for logs under feedback. The model and its
Kalman gain go into the true model's MPC. The block rows are chosen from 5, 10, 20 and 40, and the
order from 1 to 8, or up to 32 with 40 rows.

Neither fits an offset, so both are told the true operating point. Their windows are at most t_f
long. On each log, each candidate is fitted on the first 70 % and judged on the rest, and the best
is fitted again on the whole log. The error is taken over the horizon, or one step ahead if the log
was made under feedback. These rules were fixed before the tables were measured. An expert may do
better: one who knows a dead time would shift the input by it before the identification.
"""

import daqp
import numpy as np

from gbcore import SolverError
from gbcore.studies.kalman import Observer

from . import exchange


def subspace(study, logs):
    """Yield each method's name, and for each log the task's MPC on its model, or else None."""
    known = {"D": study.plant.D, "u0": study.plant.u0, "y0": study.plant.y0}
    for method in "N4SID", "PARSIM-K":
        models = _identify("sippy-unipi", "fit_sippy.py", method, study, logs)
        yield method, [study.mpc(Observer(**each, **known)) if each else None for each in models]


def do_dpc(study, logs):
    """Yield each method's name, and for each log do-dpc's controller, or else None."""

    def controllers(models):
        pairs = zip(models, logs, strict=True)
        return [DoDpc(study, model, *log) if model else None for model, log in pairs]

    yield "SPC", controllers(_identify("do-dpc", "fit_do_dpc.py", "SPC", study, logs))
    models = _identify("do-dpc", "fit_do_dpc.py", "TPC", study, logs)
    yield "TPC", controllers(models)
    bare = [{name: each[name] for name in each.keys() & {"past", "future"}} for each in models]
    yield "TPC, no penalty", controllers(bare)


class DoDpc:
    """do-dpc's problem from its own matrices, solved by DAQP, which is much faster than CVXPY.

    `gap` is the distance to do-dpc's own first input at the end of the log, over the input range.
    It is None for a problem that do-dpc does not pose.
    """

    def __init__(self, study, model, u, y):
        self.study, past, future = study, model["past"], model["future"]
        weighted = study.Q * future.T
        self.hessian = weighted @ future + study.R * np.eye(len(weighted)) + model.get("uu", 0)
        self.of_past = weighted @ past + model.get("uz", 0)
        self.of_reference = model.get("uy", 0) - weighted
        self.gap = None
        if "first" in model:
            y_ref = np.tile(study.plant.y0 + study.step, (study.t_f, 1))
            try:
                miss = self(u, y, y_ref) - study.plant.u0 - model["first"]
            except SolverError:
                miss = np.nan
            self.gap = np.abs(miss).max() / study.u_range

    def __call__(self, u_past, y_past, y_ref):
        study, plant = self.study, self.study.plant
        t_ini = self.of_past.shape[1] // (plant.m + plant.p)
        z = np.hstack([y_past[-t_ini:] - plant.y0, u_past[-t_ini:] - plant.u0]).ravel()
        gradient = self.of_past @ z + self.of_reference @ (y_ref - plant.y0).ravel()
        bound, no_rows = np.full(len(gradient), study.u_range), np.zeros((0, len(gradient)))
        problem = self.hessian / study.R, gradient / study.R, no_rows, bound, -bound
        moves, _, status, _ = daqp.solve(*problem, np.zeros(len(bound), np.intc))
        if status < 1 or not np.isfinite(moves).all():
            raise SolverError(f"DAQP did not solve do-dpc's problem (status {status})")
        return plant.u0 + moves[: plant.m]


def _identify(peer, script, method, study, logs):
    """Return a dict of arrays for each log. The peer sees deviations from the operating point."""
    u, y = map(np.vstack, zip(*logs, strict=True))
    problem = {
        "u": u - study.plant.u0,
        "y": y - study.plant.y0,
        "starts": np.cumsum([len(log[0]) for log in logs])[:-1],
        "method": method,
        "t_f": study.t_f,
        # Under feedback, the error over the horizon favours a biased model.
        "steps": study.t_f if study.rho is None else 1,
        "Q": study.Q,
        "R": study.R,
        "bound": study.u_range,
        "y_ref": np.array(study.step),
    }
    models = [{} for _ in logs]
    for key, value in exchange(peer, script, problem).items():
        log, name = key.split("/")
        models[int(log)][name] = value
    return models
