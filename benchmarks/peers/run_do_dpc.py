"""SPC by do-dpc with OSQP: python run_do_dpc.py PROBLEM.npz RESULT.npz."""

import sys
import time

import numpy as np
from do_dpc.control_utils.control_structs import InputOutputTrajectory
from do_dpc.dpc.dpc_structs import DPCParameters
from do_dpc.dpc.spc import SPC

given = dict(np.load(sys.argv[1]))
u, y, bound = given["u"], given["y"], float(given["bound"])
m, p, t_ini = u.shape[1], y.shape[1], given["u_ini"].shape[1]

weights = DPCParameters(given["Q"] * np.eye(p), given["R"] * np.eye(m), t_ini, int(given["t_f"]))
spc = SPC(weights, InputOutputTrajectory(y=y.T, u=u.T))
# Two vector constraints cost CVXPY less per step than the scalar ones of add_input_constraints.
spc.add_custom_constraints([spc.u_f_cp <= bound, spc.u_f_cp >= -bound])
spc.build_optimization_problem()


def step(u_ini, y_ini, y_ref, **options):
    for sample in np.hstack([y_ini, u_ini]):
        spc.update_past_measurements(sample)
    spc.update_tracking_reference(np.full(p, y_ref), np.zeros(m))
    start = time.process_time()
    spc.solve(solver="OSQP", **options)
    return time.process_time() - start, spc.u_f_cp.value.real.copy()


steps = list(zip(given["u_ini"], given["y_ini"], given["y_ref"], strict=True))
step(*steps[0])
seconds = [[step(*each)[0] for each in steps] for _ in range(10)]
tight = {"eps_abs": 1e-10, "eps_rel": 1e-10, "max_iter": 200_000, "warm_start": False}
np.savez(sys.argv[2], seconds=seconds, u=[step(*each, **tight)[1] for each in steps])
