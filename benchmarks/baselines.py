"""The control problems for general solvers, written apart from gbcore's own reference forms.

Each is built once with parameters, so a step pays for no compilation, and its solver is kept.
"""

import cvxpy as cp
import daqp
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


class BareDAQP:
    """SPC's quadratic program in a kept DAQP workspace, with each step's data worked out before."""

    def __init__(self, study, bound, steps):
        M_ini, M_u = study.predictor.M_ini, study.predictor.M_u
        self.slopes = {}
        for step in steps:
            past = np.concatenate([step["u_ini"].ravel(), step["y_ini"].ravel()])
            self.slopes[id(step["u_ini"])] = study.Q * (M_ini @ past - step["y_ref"]) @ M_u
        size, self.model = M_u.shape[1], daqp.Model()
        hessian, bounds = study.Q * M_u.T @ M_u + study.R * np.eye(size), np.full(size, bound)
        self.model.settings = {"primal_tol": 1e-10}
        self.model.setup(hessian, np.zeros(size), np.zeros((0, size)), bounds, -bounds)

    def plan(self, u_ini, **_):
        self.model.update(f=self.slopes[id(u_ini)])
        return self.model.solve()[0]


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


class FeedbackCones:
    """Theorem 1 for one output, in the fastest form that we found for Clarabel.

    The unknowns are the non-zeros of G = K L. The two sides of a limit share one cone, and each
    cone holds only its non-zero entries. The outputs and their spread are unknowns too, which is
    faster than to eliminate them.
    """

    def __init__(self, study, u_min=0.0, u_max=None):
        self.predictor = predictor = study.predictor
        M_u, L, t_f = predictor.M_u, predictor.covariance_factor, study.t_f
        causal = np.arange(M_u.shape[1])[:, None] // predictor.m > np.arange(t_f)
        random = np.abs(M_u) @ causal + np.abs(L) > 0  # the non-zeros of the spread M_u G + L
        (G, gains), (spread, spreads) = _sparse_unknown(causal), _sparse_unknown(random)
        u, y, margin = cp.Variable(len(causal)), cp.Variable(t_f), cp.Variable(t_f - 1)
        self.drift = cp.Parameter(t_f)  # the outputs if all inputs were zero
        factor, (low, high) = stats.norm.ppf(1 - study.risk), study.comfort

        limits = [y == self.drift + M_u @ u, spreads == (M_u @ G + L)[random]]
        limits += [y[1:] + margin <= high, y[1:] - margin >= low]
        limits += [cp.SOC(margin[i - 1], factor * spread[i][random[i]]) for i in range(1, t_f)]
        room = u - u_min
        if u_max is not None:
            room = cp.Variable(len(causal))
            limits += [u - room >= u_min, u + room <= u_max]
        for i, row in enumerate(causal):
            limits.append(cp.SOC(room[i], factor * G[i][row]) if row.any() else room[i] >= 0)
        cost = study.Q * (cp.sum_squares(y - study.y_ref) + cp.sum_squares(spreads))
        cost += study.R * (cp.sum_squares(u) + cp.sum_squares(gains))
        self.problem = cp.Problem(cp.Minimize(cost), limits)

    def solve(self, step, **options):
        """Return the cost, and the seconds that Clarabel itself reports."""
        predictor = self.predictor
        past = np.concatenate([step[x].ravel() for x in ("u_ini", "v_ini", "y_ini") if x in step])
        weather = predictor.M_v @ step["v_f"].ravel() if "v_f" in step else 0.0
        self.drift.value = predictor.intercept + predictor.M_ini @ past + weather
        # One thread is several times faster than Clarabel's default.
        self.problem.solve("CLARABEL", max_threads=1, **options)
        return self.problem.value, self.problem.solver_stats.solve_time


def _sparse_unknown(pattern):
    """Return a matrix that is zero outside a pattern, and the vector of its other entries."""
    entries = cp.Variable(pattern.sum())
    place = sparse.eye(pattern.size, format="csc")[:, np.flatnonzero(pattern)]
    return cp.reshape(place @ entries, pattern.shape, order="C"), entries
