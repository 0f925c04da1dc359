import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_are
from scipy.signal import lfilter

import gbcore as gb
from gbcore.predict import riccati


@pytest.mark.parametrize("seed", range(10))
def test_doubling_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    A, B, cost = (rng.standard_normal(shape) for shape in ((4, 4), (4, 2), (6, 6)))
    weight = cost.T @ cost
    Q, S, R = weight[:4, :4], weight[:4, 4:], weight[4:, 4:]
    expected = solve_discrete_are(A, B, Q, R, s=S)
    assert_allclose(riccati.by_doubling(A, B, Q, R, S), expected, rtol=1e-7)


@pytest.mark.parametrize("pole", [1, 2])
def test_a_lasting_mode_that_no_input_reaches_has_no_solution(pole):
    one = np.ones((1, 1))
    with pytest.raises(np.linalg.LinAlgError):
        riccati.lqr(pole * one, 0 * one, one, one)


@pytest.mark.parametrize(("Q", "R", "K", "P"), [(1, 0, 2, 1), (0, 1, 1.5, 3)])
def test_a_weight_of_zero_gives_the_closed_form(Q, R, K, P):
    found = riccati.lqr(*np.reshape([2.0, 1.0, Q, R], (4, 1, 1)))
    assert_allclose(np.ravel(found), [K, P])


@pytest.mark.parametrize("seed", range(4))
def test_a_terminal_cost_is_that_of_a_long_horizon_also_after_a_long_past(seed):
    """The prior leaves the oldest coefficients of such a fit next to zero."""
    rng = np.random.default_rng(seed)
    u = rng.standard_normal(400)
    pushes = u + 0.1 * rng.standard_normal((2, 400))
    y = np.transpose([lfilter([0, 1], [1, -0.5], pushes[0]), lfilter([0, 1], [1, -0.9], pushes[1])])
    short, long = (gb.fit(u, y, 45, t_f, offset=False, one_step=True) for t_f in (2, 100))
    past = u[-45:], y[-45:]
    expected = gb.SPC(long, 1, 20).plan(*past).u[:2]
    assert_allclose(gb.SPC(short, 1, 20, terminal=True).plan(*past).u, expected, atol=1e-6)


def test_a_quickly_sampled_plant_whose_equation_loses_digits_has_its_solution():
    A = np.column_stack([-np.poly([1.001, 0.999, 0.99])[1:], np.eye(3, 2)])
    B, Q, R = 1e-6 * np.eye(3, 1), np.diag([1.0, 0, 0]), np.eye(1)
    K, _ = riccati.lqr(A, B, Q, R)
    # The best loop's poles are the stable roots of a(z) a(1/z) + b² / R.
    z = np.linalg.eigvals(A - B @ K)
    a = np.prod([(z - pole) * (1 / z - pole) for pole in (1.001, 0.999, 0.99)], axis=0)
    assert_allclose(a, -1e-12, rtol=0.01)
    assert np.abs(z).max() < 1
