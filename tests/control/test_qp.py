"""What the dense QP makes of each of DAQP's exit flags."""

import daqp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from gbcore import InfeasibleError
from gbcore.control.solvers.margin import MarginSolver
from gbcore.control.solvers.qp import INFINITY, DenseQP


def test_equalities_that_contradict_each_other_cannot_be_met():
    A, f, wrong, right = np.ones((1, 2)), np.zeros(2), np.array([1.0, 1, 3]), np.array([1.0, 1, 2])
    assert daqp.solve(np.eye(2), f, A, wrong, wrong)[2] == -6
    qp = DenseQP(np.eye(2), A, 2)
    for _ in range(2):  # in a new workspace, and in one that has solved
        with pytest.raises(InfeasibleError):
            qp.solve(f, wrong, wrong)
        assert_allclose(qp.solve(f, right, right), [1, 1])


def report(monkeypatch, flag, error=0.0):
    """Make DAQP end with this flag, and with x off by `error`."""
    solve = daqp.solve

    def changed(x, cost, _, info):
        return x + error, cost, flag, info

    class Model(daqp.Model):
        def solve(self):
            return changed(*super().solve())

    monkeypatch.setattr(daqp, "Model", Model)
    monkeypatch.setattr(daqp, "solve", lambda *args, **options: changed(*solve(*args, **options)))


def answers():
    """Minimise (x - 2)² subject to x <= 1, with each of the two solvers."""
    one = np.ones(1)
    yield DenseQP(np.eye(1), np.zeros((0, 1)), 1).solve(-2 * one, one, -one)
    solver = MarginSolver(np.eye(1), np.ones((2, 1)), np.array([0.0, 1.0]), np.zeros((1, 1)))
    yield solver.solve(-2 * one, np.array([9.0, 2.0]), np.array([-9.0, -INFINITY]), 0 * one)


@pytest.mark.parametrize("flag", [5, 3, -2, -3, -4, -5, -7, -8])
def test_a_failure_is_neither_an_answer_nor_a_claim_about_the_limits(monkeypatch, flag):
    report(monkeypatch, flag)
    assert list(answers()) == [None, None]


def test_an_inexact_answer_counts_if_it_passes_the_check(monkeypatch):
    report(monkeypatch, 4)
    assert_allclose(list(answers()), [[1], [1]])


def test_an_inexact_answer_that_is_wrong_is_refined_or_refused(monkeypatch):
    report(monkeypatch, 4, error=0.01)
    refined, refused = answers()
    assert_allclose(refined, [1])
    assert refused is None
