"""The control problems in plain CVXPY, written apart from gbcore's own reference forms.

Each is built once with parameters, so a step pays for no compilation, and CVXPY warm-starts it.
"""

import cvxpy as cp
import numpy as np
from scipy import linalg, sparse, stats

import gbcore as gb

TIGHT = {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9}


class _Discs:
    """The parts that all problems on the discs share."""

    def __init__(self, study, bound):
        predictor, data = study.predictor, study.data
        self.u = cp.Variable(predictor.M_u.shape[1])
        self.past, self.y_ref = cp.Parameter(predictor.M_ini.shape[1]), cp.Parameter()
        self.mean = predictor.M_ini @ self.past + predictor.M_u @ self.u
        free = gb.data_matrix(data.u, data.y, study.t_ini, study.t_f)[: -study.t_f]
        root = linalg.cholesky(free @ free.T, lower=True)
        self.whitener = linalg.solve_triangular(root, np.eye(len(root)), lower=True)
        self.whitened = self.whitener @ cp.hstack([self.past, self.u])  # its square is ‖w‖²_P
        self.limits = [] if bound is None else [self.u <= bound, self.u >= -bound]

    def solve(self, u_ini, y_ini, y_ref, **options):
        self.past.value, self.y_ref.value = np.concatenate([u_ini.ravel(), y_ini.ravel()]), y_ref
        self.problem.solve(warm_start=True, **options)
        return self.u.value


class QuadraticProgram(_Discs):
    """‖μ - y_ref‖² in `weight`, plus R ‖u‖², plus `spread` ‖w‖²_P, with |μ| <= `band`."""

    def __init__(self, study, bound, weight, spread=0.0, band=None):
        super().__init__(study, bound)
        cost = cp.sum_squares(linalg.cholesky(weight) @ (self.mean - self.y_ref))
        cost += study.R * cp.sum_squares(self.u)
        if spread:
            cost += spread * cp.sum_squares(self.whitened)
        if band is not None:
            rows = np.flatnonzero(np.isfinite(band))
            self.limits += [self.mean[rows] <= band[rows], self.mean[rows] >= -band[rows]]
        self.problem = cp.Problem(cp.Minimize(cost), self.limits)

    def plan(self, **step):
        return self.solve(**step, solver="OSQP")

    def tight(self, **step):
        options = {"eps_abs": 1e-11, "eps_rel": 1e-11, "max_iter": 500_000}
        return self.solve(**step, solver="OSQP", **options)


class CondensedSPC:
    """SPC with all the algebra done by hand, which leaves CVXPY the least to do."""

    def __init__(self, study, bound):
        self.study, M_u = study, study.predictor.M_u
        self.u, self.slope = cp.Variable(M_u.shape[1]), cp.Parameter(M_u.shape[1])
        hessian = study.Q * M_u.T @ M_u + study.R * np.eye(M_u.shape[1])
        cost = cp.quad_form(self.u, cp.psd_wrap(hessian)) + 2 * self.slope @ self.u
        self.problem = cp.Problem(cp.Minimize(cost), [self.u <= bound, self.u >= -bound])

    def plan(self, u_ini, y_ini, y_ref):
        predictor = self.study.predictor
        error = predictor.M_ini @ np.concatenate([u_ini.ravel(), y_ini.ravel()]) - y_ref
        self.slope.value = self.study.Q * error @ predictor.M_u
        self.problem.solve("OSQP", warm_start=True)
        return self.u.value


class RobustCone(_Discs):
    """The min-max problem as a cone program in u and t = ‖QΣ‖₂ / λ, which lies in (0, 1]."""

    def __init__(self, study, bound, unit):
        super().__init__(study, bound)
        self.unit = unit  # a typical cost; without this scaling Clarabel fails on some steps
        values, vectors = linalg.eigh(study.Q * study.predictor.covariance)
        error = np.sqrt(study.Q / unit) * vectors.T @ (self.mean - self.y_ref)
        self.t, terms = cp.Variable(), cp.Variable(len(values))
        room = 1 - self.t * values / values[-1]
        cones = cp.SOC(terms + room, cp.vstack([2 * error, terms - room]), axis=0)
        size = study.predictor.radius(study.risk) * values[-1] / unit
        cost = study.R / unit * cp.sum_squares(self.u) + cp.sum(terms)
        cost += size * cp.quad_over_lin(cp.hstack([1.0, self.whitened]), self.t)
        self.problem = cp.Problem(cp.Minimize(cost), [cones, *self.limits])

    def plan(self, **step):
        return self.solve(**step, solver="CLARABEL", max_threads=1)


def feedback_policy(study, step, printed=False, unit=1.0, **options):
    """Solve one step of Theorem 1 on the building with Clarabel: (cost, the solver's own seconds).

    The unknowns are the non-zeros of G = K L. The printed form has instead the whole of K, with
    its causality as constraints, and the symmetric root of Σ. The cost is solved in `unit`, since
    Clarabel's tolerances are absolute for a cost under 1.
    """
    predictor, t_f = study.predictor, study.t_f
    M_u, n = predictor.M_u, predictor.m * t_f
    causal = np.arange(n)[:, None] // predictor.m > np.arange(t_f)
    u = cp.Variable(n)
    if printed:
        values, vectors = linalg.eigh(predictor.covariance)
        L, K = vectors * np.sqrt(values) @ vectors.T, cp.Variable((n, t_f))
        G, limits = K @ L, [K[~causal] == 0]
    else:
        L, entries = predictor.covariance_factor, cp.Variable(causal.sum())
        place = sparse.eye(causal.size, format="csc")[:, np.flatnonzero(causal)]
        G, limits = cp.reshape(place @ entries, causal.shape, order="C"), []
    past = np.concatenate([step[name].ravel() for name in ("u_ini", "v_ini", "y_ini")])
    y = predictor.intercept + predictor.M_ini @ past + predictor.M_v @ step["v_f"].ravel() + M_u @ u
    spread, factor = M_u @ G + L, stats.norm.ppf(1 - study.risk)
    low, high = study.comfort
    limits += [
        cp.SOC(high - y[1:], factor * spread[1:], axis=1),
        cp.SOC(y[1:] - low, factor * spread[1:], axis=1),
        cp.SOC(u, factor * G, axis=1),
    ]
    cost = study.Q * cp.sum_squares(y - study.y_ref) + study.R * cp.sum_squares(u)
    if printed:
        cost += study.Q * cp.sum_squares(spread) + study.R * cp.sum_squares(G)
    else:  # expanded by hand, which spares Clarabel an unknown for each entry of the spread
        H = sparse.kron(study.R * np.eye(n) + study.Q * M_u.T @ M_u, sparse.eye(t_f))
        cost += cp.quad_form(entries, cp.psd_wrap(place.T @ H @ place))
        cost += study.Q * (2 * (M_u.T @ L)[causal] @ entries + np.sum(L**2))
    problem = cp.Problem(cp.Minimize(cost / unit), limits)
    problem.solve("CLARABEL", max_threads=1, **options)  # several times faster than its default
    return unit * problem.value, problem.solver_stats.solve_time
