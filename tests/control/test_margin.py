"""The solver for one shared margin, against the same problem in CVXPY and against closed forms."""

from contextlib import suppress

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg

from gbcore import InfeasibleError
from gbcore.control.solvers.margin import MarginSolver
from gbcore.control.solvers.qp import INFINITY

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


class OneSided:
    """The solver for ``C x + s r(x) <= b``, with no bounds on the unknowns themselves."""

    def __init__(self, H, C, s, P):
        self.solver = MarginSolver(H, np.vstack([np.eye(len(H)), C]), np.r_[np.zeros(len(H)), s], P)

    def solve(self, f, b, p):
        upper = np.minimum(np.r_[np.full(len(f), np.inf), b], INFINITY)
        return self.solver.solve(f, upper, np.full(len(upper), -INFINITY), p)


def random_problem(seed, soft=False):
    """A feasible problem with mirrored rows, bounds, rates, and a row that only has a margin."""
    rng = np.random.default_rng(seed)
    n, k, d = rng.integers(1, 16), rng.integers(1, 10), rng.integers(1, 20)
    M, one = rng.normal(size=(k, n)), np.eye(n)
    H = np.diag(10 ** rng.uniform(-2, 1, n)) + rng.choice([0, 1, 100]) * M.T @ M
    M[0] *= seed % 3 > 0
    P, p = (rng.normal(size=size) * 10 ** rng.uniform(-2, 0.7) for size in ((d, n), d))
    rate = np.diff(one, axis=0)
    C = np.vstack([M, -M, one, -one, rate, -rate])
    s = np.r_[np.tile(10 ** rng.uniform(-1.5, 0.5, k), 2), np.zeros(len(C) - 2 * k)]
    inside = rng.normal(size=n)
    b = C @ inside + s * np.hypot(1, np.linalg.norm(P @ inside + p))
    b += 10 ** rng.uniform(-2, 0.5, len(C))
    b[rng.random(len(b)) < 0.15] = np.inf
    f = H @ rng.normal(size=n) * 10 ** rng.uniform(-1, 1.5)
    if soft:
        price = 10 ** rng.uniform(2, 5) * H.diagonal().mean()
        b[: 2 * k] -= rng.choice([0, 3]) * rng.random(2 * k)
        C = np.block([[C, -np.eye(len(C), 2 * k)], [np.zeros((2 * k, n)), -np.eye(2 * k)]])
        H, P = scipy.linalg.block_diag(H, price * np.eye(2 * k)), np.pad(P, ((0, 0), (0, 2 * k)))
        f, b, s = np.r_[f, np.full(2 * k, price)], np.pad(b, (0, 2 * k)), np.pad(s, (0, 2 * k))
    return (H, C, s, P), f, b, p


def reference(data, f, b, p):
    """Clarabel's optimal cost, which is infinite if the problem is infeasible."""
    H, C, s, P = data
    unit, rows = H.diagonal() ** -0.5, np.isfinite(b)
    x = cp.multiply(unit, cp.Variable(len(H)))
    margin = cp.norm(cp.hstack([np.ones(1), P @ x + p]))
    cost = cp.sum_squares(np.linalg.cholesky(H).T @ x) + 2 * f @ x
    problem = cp.Problem(cp.Minimize(cost), [C[rows] @ x + s[rows] * margin <= b[rows]])
    problem.solve("CLARABEL", tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
    return problem.value


def assert_optimal(data, f, b, p, x, value):
    H, C, s, P = data
    assert np.all(C @ x + s * np.hypot(1, np.linalg.norm(P @ x + p)) <= b + 1e-7)
    assert x @ H @ x + 2 * f @ x == pytest.approx(value, rel=1e-6, abs=1e-7)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("soft", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_reaches_clarabels_optimum_in_any_units(seed, soft):
    data, f, b, p = random_problem(seed, soft)
    value = reference(data, f, b, p)
    assert_optimal(data, f, b, p, OneSided(*data).solve(f, b, p), value)

    H, C, s, P = data
    rng = np.random.default_rng(seed)
    rows, units, money = (10 ** rng.uniform(-4, 4, size) for size in (len(C), len(H), None))
    scaled = money * H * np.outer(units, units), C * np.outer(rows, units), s * rows, P * units
    x = OneSided(*scaled).solve(money * f * units, b * rows, p)
    assert_optimal(data, f, b, p, x * units, value)


@pytest.mark.parametrize("seed", range(6))
def test_answer_does_not_depend_on_earlier_calls(seed):
    data, f, b, p = random_problem(seed, soft=seed % 2)
    solver = OneSided(*data)
    first = solver.solve(f, b, p)
    with suppress(InfeasibleError):
        solver.solve(-f, np.where(np.arange(len(b)) % 2, b + 1, np.inf), 2 * p)
    np.testing.assert_allclose(solver.solve(f, b, p), first, atol=1e-6)
    with pytest.raises(InfeasibleError):
        solver.solve(f, np.minimum(b, 0) - 1e3, p)
    np.testing.assert_allclose(solver.solve(f, b, p), first, atol=1e-6)


@pytest.mark.parametrize("room", [10.0, 1e-2, 1e-5, -1e-5, -1e-2, -10.0])
def test_margin_alone_keeps_x_in_a_ball(room):
    solver = OneSided(np.eye(2), np.zeros((1, 2)), np.ones(1), np.eye(2))
    centre, target = np.array([1.0, -2.0]), np.array([31.0, 38.0])
    if room < 0:
        with pytest.raises(InfeasibleError):
            solver.solve(-target, np.array([1 + room]), -centre)
    else:
        x = solver.solve(-target, np.array([1 + room]), -centre)
        radius = np.sqrt((1 + room) ** 2 - 1)
        np.testing.assert_allclose(x, centre + radius * np.array([0.6, 0.8]), atol=1e-5)


def test_without_limits_it_solves_the_normal_equations():
    (H, C, s, P), f, b, p = random_problem(0)
    np.testing.assert_allclose(H @ OneSided(H, C[:0], s[:0], P).solve(f, b[:0], p), -f)
    np.testing.assert_allclose(H @ OneSided(H, C, s, P).solve(f, b + np.inf, p), -f)


def test_row_that_nothing_moves_is_only_checked():
    solver, one = OneSided(np.eye(1), np.zeros((1, 1)), np.zeros(1), np.eye(1)), np.ones(1)
    assert solver.solve(one, 0 * one, one) == pytest.approx(-1)
    with pytest.raises(InfeasibleError):
        solver.solve(one, -1e-9 * one, one)


@pytest.mark.parametrize("H", [0 * np.eye(2), np.ones((2, 2)), np.diag([1, np.nan])])
def test_an_unusable_cost_is_refused(H):
    with pytest.raises(ValueError), np.errstate(all="ignore"):
        OneSided(H, np.eye(2), np.ones(2), np.eye(2))
