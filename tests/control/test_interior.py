"""The structured solver against the same problem written out in CVXPY and solved by Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg

from gbcore.control.solvers import central_path
from gbcore.control.solvers.central_path import CentralPath
from gbcore.control.solvers.interior import FeedbackSolver

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def random_problem(seed, soft=False):
    """A feasible problem with paired, linear, causal and dense rows."""
    rng = np.random.default_rng(seed)
    m, p, t_f = rng.integers(1, 4), rng.integers(1, 3), rng.integers(2, 8)
    n, k = m * t_f, p * t_f
    first = m * (np.arange(k) // p + 1)
    M = rng.normal(size=(k, n))
    if seed % 2:
        M *= np.arange(n) < first[:, None] - m
    L = np.tril(rng.normal(size=(k, k))) * 10 ** rng.uniform(-2, 0)
    q = rng.choice([0, 1, 100])
    H, F = np.diag(10 ** rng.uniform(-2, 1, n)) + q * M.T @ M, q * M.T @ L
    mix = rng.normal(size=(3, n))
    C = np.vstack([M, -M, -np.eye(n), np.eye(n), mix])
    A = 2 * C
    A[-3:] = 0
    B = np.vstack([2 * L, -2 * L, np.zeros((2 * n + 3, k))])
    inside = rng.normal(size=n)
    b = C @ inside + np.linalg.norm(B, axis=1) + 10 ** rng.uniform(-2, 0.5, len(C))
    line = np.r_[:k, :k, k : k + n, k : k + n + 3]
    H0, f = H, H @ rng.normal(size=n) * 10 ** rng.uniform(-1, 1)
    if soft:
        price = 10 ** rng.uniform(2, 5) * H.diagonal().mean()
        relaxed = np.vstack([np.eye(k), np.eye(k), np.zeros((2 * n + 3, k))])
        b[: 2 * k] -= rng.choice([0, 2]) * rng.random(2 * k)
        C = np.block([[-np.eye(k), np.zeros((k, n))], [-relaxed, C]])
        A, B = np.vstack([np.zeros((k, n)), A]), np.vstack([np.zeros((k, k)), B])
        H0, line = scipy.linalg.block_diag(price * np.eye(k), H), np.r_[-k:0, line]
        f, b = np.r_[np.full(k, price), f], np.r_[np.zeros(k), b]
    return (H0, F, first, C, A, B, line), f, b


def cost(data, f, x, G):
    H0, F = data[:2]
    H = H0[-len(F) :, -len(F) :]
    return x @ H0 @ x + 2 * f @ x + np.sum(G * (H @ G + 2 * F))


def reference(data, f, b):
    H0, F, first, C, A, B, _ = data
    H = H0[-len(F) :, -len(F) :]
    x, entries = cp.Variable(len(H0)), cp.Variable(F.shape)
    G = cp.multiply(np.arange(len(H))[:, None] >= first, entries)
    objective = cp.quad_form(x, cp.psd_wrap(H0)) + 2 * f @ x + 2 * cp.sum(cp.multiply(F, G))
    objective += cp.sum_squares(np.linalg.cholesky(H).T @ G)
    problem = cp.Problem(cp.Minimize(objective), [cp.SOC(b - C @ x, A @ G + B, axis=1)])
    problem.solve("CLARABEL", tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
    return problem.value


def assert_optimal(data, f, b, result, value):
    first, C, A, B = data[2:6]
    x, G = result
    assert not G[np.arange(len(G))[:, None] < first].any()
    assert np.all(C @ x + np.linalg.norm(A @ G + B, axis=1) <= b + 1e-7)
    assert cost(data, f, x, G) == pytest.approx(value, rel=1e-6, abs=1e-8)


def scalar_problem(curvature=1.0):
    """x >= |g| and x + 1 >= |g + 2|, at a cost of curvature * (x^2 + g^2) + 2 f x."""
    H = np.array([[curvature]])
    C, A, B = -np.ones((2, 1)), np.ones((2, 1)), np.array([[0.0], [2.0]])
    return H, np.zeros((1, 1)), np.array([0]), C, A, B, np.arange(2)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("soft", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_reaches_clarabels_optimum_in_any_units(seed, soft):
    data, f, b = random_problem(seed, soft)
    value = reference(data, f, b)
    assert_optimal(data, f, b, FeedbackSolver(*data).solve(f, b), value)

    H0, F, first, C, A, B, line = data
    rng = np.random.default_rng(seed)
    rows, units, money = (10 ** rng.uniform(-4, 4, size) for size in (len(C), len(H0), None))
    rows, inputs, slacks = rows[line], units[-len(F) :], len(H0) - len(F)
    rows[:slacks] = 1 / units[:slacks]
    x, G = FeedbackSolver(
        money * H0 * np.outer(units, units),
        money * F * inputs[:, None],
        first,
        C * np.outer(rows, units),
        A * np.outer(rows, inputs),
        B * rows[:, None],
        line,
    ).solve(money * f * units, b * rows)
    assert_optimal(data, f, b, (x * units, G * inputs[:, None]), value)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_sparse_product_of_large_problems_reaches_the_same_optimum(monkeypatch):
    monkeypatch.setattr(central_path, "_LARGE", 0)
    monkeypatch.setattr(central_path, "_SPARSE", 1.0)
    data, f, b = random_problem(1, soft=True)
    assert_optimal(data, f, b, FeedbackSolver(*data).solve(f, b), reference(data, f, b))


@pytest.mark.parametrize("seed", range(4))
def test_infeasible_problem_gives_none_and_leaves_the_solver_usable(seed):
    data, f, b = random_problem(seed)
    solver = FeedbackSolver(*data)
    before = solver.solve(f, b)
    n, k = data[1].shape
    crossed = b.copy()
    crossed[2 * k] = (
        -b[2 * k + n] - 10.0**-seed * 10
    )  # the first input's minimum passes its maximum
    assert solver.solve(f, crossed) is None
    np.testing.assert_allclose(solver.solve(f, b)[0], before[0], atol=1e-6)


def test_optimum_at_the_apex_of_a_cone():
    x, G = FeedbackSolver(*scalar_problem()).solve(np.array([1.0]), np.array([0.0, 3.0]))
    np.testing.assert_allclose([x[0], G[0, 0]], 0, atol=1e-8)


@pytest.mark.parametrize("excess", [1.0, 1e-2, 1e-4, 1e-6])
def test_cost_near_zero_keeps_its_relative_accuracy(excess):
    data, f = scalar_problem(), np.zeros(1)
    result = FeedbackSolver(*data).solve(f, np.array([0.0, 2 - excess]))
    assert cost(data, f, *result) == pytest.approx(excess**2 / 2, rel=1e-6, abs=0)


@pytest.mark.parametrize("curvature", [1e-3, 1e-6, 1e-9, 1e-14])
def test_nearly_linear_cost_is_solved_or_handed_over_but_never_wrong(curvature):
    data, f, b = scalar_problem(curvature), np.ones(1), np.array([0.0, 1.0])
    result = FeedbackSolver(*data).solve(f, b)
    if curvature >= 1e-6 or result is not None:
        assert_optimal(data, f, b, result, 1 + curvature / 2)


def test_without_limits_each_column_is_a_least_squares_problem():
    (H, F, first, C, A, B, line), f, b = random_problem(0)
    F = F + 1
    x, G = FeedbackSolver(H, F, first, C[:0], A[:0], B[:0], line[:0]).solve(f, b[:0])
    np.testing.assert_allclose(H @ x, -f)
    for j, row in enumerate(first):
        np.testing.assert_allclose(H[row:] @ G[:, j], -F[row:, j])
        assert not G[:row, j].any()


def test_row_that_nothing_moves_is_only_checked():
    H, F, first, *_ = scalar_problem()
    solver = FeedbackSolver(H, F, first, 0 * H, 0 * H, np.ones((1, 1)), np.arange(1))
    assert solver.solve(np.ones(1), np.array([1.0]))[0] == pytest.approx(-1)
    assert solver.solve(np.ones(1), np.array([0.9])) is None


@pytest.mark.parametrize("curvature", [0.0, -1.0, np.nan, np.inf])
def test_an_unusable_cost_is_refused(curvature):
    with pytest.raises(ValueError):
        FeedbackSolver(*scalar_problem(curvature))


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_non_finite_step_gives_none(bad):
    solver = FeedbackSolver(*scalar_problem())
    assert solver.solve(np.array([bad]), np.ones(2)) is None
    if bad != np.inf:
        assert solver.solve(np.ones(1), np.array([bad, 1.0])) is None


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("soft", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_infinite_bounds_and_zero_columns(seed, soft):
    (H0, F, first, C, A, B, line), f, b = random_problem(seed, soft)
    F[:, 0] = B[:, 0] = 0
    solver, rng = FeedbackSolver(H0, F, first, C, A, B, line), np.random.default_rng(seed)
    before = solver.solve(f, b)
    keep = (rng.random(len(b)) < 0.6) | ~C[:, -len(F) :].any(axis=1)
    fewer = H0, F, first, C[keep], A[keep], B[keep], line[keep]
    result = solver.solve(f, np.where(keep, b, np.inf))
    assert_optimal(fewer, f, b[keep], result, reference(fewer, f, b[keep]))
    assert not result[1][:, 0].any()
    np.testing.assert_array_equal(solver.solve(f, b)[0], before[0])


def test_row_that_is_far_at_the_start_is_still_kept():
    # Meeting x0 >= 1 + x1 / 100 and x0 <= 0 takes x1 <= -100, which is past the last row.
    H, first, f = np.eye(2), np.array([2]), np.zeros(2)
    C = np.array([[-1.0, 0.01], [1.0, 0.0], [0.0, -1.0]])
    solver = FeedbackSolver(H, np.zeros((2, 1)), first, C, 0 * C, np.zeros((3, 1)), np.arange(3))
    np.testing.assert_allclose(solver.solve(f, np.array([-1.0, 0, 101]))[0], [0, -100], atol=1e-5)
    assert solver.solve(f, np.array([-1.0, 0, 99])) is None


@pytest.mark.parametrize("seed", range(4))
def test_infeasible_problem_is_given_up_within_a_few_iterations(seed, monkeypatch):
    data, f, b = random_problem(seed)
    n, k = data[1].shape
    b[2 * k + n - 1] = -b[2 * k + 2 * n - 1] - 1  # the last input's minimum passes its maximum
    points, follow = [], CentralPath.follow
    monkeypatch.setattr(
        CentralPath, "follow", lambda *args: (points.append(p) or p for p in follow(*args))
    )
    assert FeedbackSolver(*data).solve(f, b) is None
    assert 0 < len(points) <= 25


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("soft", [False, True])
def test_a_small_change_is_solved_from_the_last_answer_in_fewer_iterations(soft, monkeypatch):
    points, follow = [], CentralPath.follow

    def counted(*arguments):
        for point in follow(*arguments):
            points[-1] += 1
            yield point

    monkeypatch.setattr(CentralPath, "follow", counted)
    for seed in range(6):
        problem, f, b = random_problem(seed, soft)
        solver, moved = FeedbackSolver(*problem), b + 1e-3 * np.abs(b)
        for bounds in (b, moved):
            points.append(0)
            result = solver.solve(f, bounds)
        assert_optimal(problem, f, moved, result, reference(problem, f, moved))
    assert sum(points[1::2]) < 0.85 * sum(points[::2])
