"""l2 DeePC by deepctools, with output slack: python run_deepctools.py PROBLEM.npz RESULT.npz."""

import sys
import time

import numpy as np
from deepctools import deepctools

given = dict(np.load(sys.argv[1]))
u, y, bound = given["u"], given["y"], float(given["bound"])
m, p, t_ini, t_f = u.shape[1], y.shape[1], given["u_ini"].shape[1], int(given["t_f"])


def plans(**options):
    deepc = deepctools(
        *(m, p, len(u), t_ini, t_f, u, y),
        Q=given["Q"] * np.eye(p * t_f),
        R=given["R"] * np.eye(m * t_f),
        lambda_g=given["lambda_g"] * np.eye((m + p) * (t_ini + t_f)),
        lambda_y=given["lambda_y"] * np.eye(p * t_ini),
        sp_change=True,
        ineqconidx={"u": list(range(m))},
        ineqconbd={"lbu": np.full(m, -bound), "ubu": np.full(m, bound)},
        svd=True,
    )
    deepc.init_RDeePCsolver(opts={"print_time": 0, "ipopt": {"print_level": 0, **options}})
    for u_ini, y_ini, y_ref in zip(given["u_ini"], given["y_ini"], given["y_ref"], strict=True):
        references = np.zeros((m * t_f, 1)), np.full((p * t_f, 1), y_ref)
        start = time.process_time()
        u_f = deepc.solver_step(u_ini.reshape(-1, 1), y_ini.reshape(-1, 1), *references)[0]
        yield time.process_time() - start, u_f


seconds = [[each for each, _ in plans()] for _ in range(5)]
tight = [u_f for _, u_f in plans(tol=1e-12, bound_relax_factor=0.0)]
np.savez(sys.argv[2], seconds=seconds, u=tight)
