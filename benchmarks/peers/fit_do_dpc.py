"""The matrices of do-dpc's SPC or TPC: python fit_do_dpc.py PROBLEM.npz RESULT.npz."""

from functools import lru_cache

import holdout
import numpy as np
from do_dpc.control_utils.control_structs import InputOutputTrajectory
from do_dpc.dpc import spc, tpc
from do_dpc.dpc.dpc_structs import DPCParameters
from do_dpc.dpc.dpc_utils import DPCUtils

ROUNDING = 1e-10  # a penalty's eigenvalue this little below zero still counts as zero
PASTS = 1, 2, 3, 4, 6, 8, 12, 16, 20, 24, 32, 40


@lru_cache(maxsize=128)
def _pinv(data, shape, dtype):
    return np.linalg.pinv(np.frombuffer(data, dtype).reshape(shape))


# Two shortcuts that change no result. TPC inverts the same matrices hundreds of times, and it
# multiplies a matrix with up to 10,000 rows by the identity from both sides.
tpc.pinv = lambda matrix: _pinv(matrix.tobytes(), matrix.shape, matrix.dtype)
tpc.TPC._calculate_sigma_phi = tpc.TPC._calculate_sigma_theta


def identify(u, y, given):
    m, p, t_f, bound = u.shape[1], y.shape[1], int(given["t_f"]), float(given["bound"])
    whole = {"SPC": spc.SPC, "TPC": tpc.TPC}[str(given["method"])]

    class PredictorOnly(whole):
        def calculate_regularization_matrices(self):
            return None

        def calculate_closed_form_solution_matrices(self):
            return None

    def build(kind, u, y, past):
        weights = DPCParameters(given["Q"] * np.eye(p), given["R"] * np.eye(m), past, t_f)
        try:
            return kind(weights, InputOutputTrajectory(y=y.T, u=u.T))
        except (ValueError, ZeroDivisionError, np.linalg.LinAlgError):
            return None

    def fit(u, y, past):
        controller = build(PredictorOnly, u, y, past)
        return controller and matrices(controller)

    candidates = [past for past in PASTS if past <= t_f]
    ranking = holdout.ranked(candidates, fit, predict, u, y, int(given["steps"]))
    # If 70 % of the log support no candidate, the whole log may still support the shortest.
    for past in ranking or candidates[:1]:
        if (controller := build(whole, u, y, past)) is not None:
            break
    else:
        return {}
    result, penalty = matrices(controller), controller.reg_matrices
    if whole is tpc.TPC and DPCUtils.is_positive_semidefinite(
        penalty.Lambda_uu, tolerance=ROUNDING
    ):
        result |= {name: np.real(getattr(penalty, f"Lambda_{name}")) for name in ("uu", "uz", "uy")}

    # One plan from do-dpc's own optimisation, to check the benchmark's copy of its problem.
    controller.add_custom_constraints([controller.u_f_cp <= bound, controller.u_f_cp >= -bound])
    controller.build_optimization_problem()
    for sample in np.hstack([y, u])[-past:]:
        controller.update_past_measurements(sample)
    controller.update_tracking_reference(given["y_ref"], np.zeros(m))
    try:
        controller.solve(solver="CLARABEL")
        return result | {"first": np.real(controller.get_next_control_action())}
    except RuntimeError:
        return result | {"first": np.full(m, np.nan)}


def matrices(controller):
    """Return the maps from the past, which is (y, u) at each step, and from the future inputs."""
    found = controller.pred_matrices
    past, future = (found.S_p, found.S_u) if hasattr(found, "S") else (found.H_p, found.H_u)
    return {"past": np.real(past), "future": np.real(future)}


def predict(model, u, y, times, steps):
    z, t_f = np.hstack([y, u]), model["future"].shape[1] // u.shape[1]
    past = z[times[:, None] + np.arange(-model["past"].shape[1] // z.shape[1], 0)]
    future = np.pad(u, [(0, t_f), (0, 0)])[times[:, None] + np.arange(t_f)]
    past, future = past.reshape(len(times), -1), future.reshape(len(times), -1)
    outputs = past @ model["past"].T + future @ model["future"].T
    return outputs.reshape(len(times), t_f, -1)[:, :steps]


holdout.serve(identify)
