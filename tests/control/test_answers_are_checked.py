"""No route returns a plan that breaks a limit, is not optimal, or belongs to another call."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy

import cvxpy as cp
import daqp
import numpy as np
import pandas as pd
import pytest
from cases import CONTROLLERS, first_order, logged, random_plant
from numpy.testing import assert_allclose

import gbcore as gb

PREDICTOR = gb.fit(*first_order(), 2, 6, causal=True)
REST = np.zeros(2), np.zeros(2)
backends = pytest.mark.parametrize("backend", ["fast", "cvxpy"])
routes = pytest.mark.parametrize("name", ["SPC", "exact", "epistemic", "feedback"])


@backends
@pytest.mark.parametrize("where", ["u_ini", "y_ini", "y_ref"])
def test_an_overload_code_is_refused_and_the_next_plan_is_right(backend, where):
    controller = gb.SPC(PREDICTOR, limits=gb.Limits(u_max=1), backend=backend)
    step = {"u_ini": [0, 0], "y_ini": [0, 0], "y_ref": 1.0}
    before = controller.plan(**step)
    with pytest.raises(gb.DataError, match=rf"{where}\[\d, 0\] is 9.9e\+37.*overload"):
        controller.plan(**step | {where: 9.9e37 if where == "y_ref" else [0, 9.9e37]})
    assert_allclose(controller.plan(**step).u, before.u, atol=1e-7)


@routes
@backends
@pytest.mark.parametrize("far", [1e7, 1e40])
def test_a_limit_far_away_is_no_limit(name, backend, far):
    near, wide = (
        CONTROLLERS[name](PREDICTOR, 1, 0.1, gb.Limits(y_max=1, **more), backend=backend).plan(
            *REST, 2.0
        )
        for more in ({}, {"y_min": -far, "u_max": far})
    )
    assert_allclose(wide.u, near.u, atol=1e-6)


@backends
def test_a_limit_far_away_holds_when_the_plan_reaches_it(backend):
    limits = gb.Limits(u_max=1e6, y_min=-1e18)
    plan = gb.SPC(PREDICTOR, 1, 1e-3, limits, backend=backend).plan(*REST, 1e7)
    assert_allclose(plan.u[:-1], 1e6, rtol=1e-6)
    assert_allclose(plan.y, PREDICTOR.predict(*REST, plan.u).mean, rtol=1e-6, atol=1e-3)


@routes
@backends
def test_a_huge_price_on_soft_limits_leaves_the_rate_limit_whole(name, backend):
    limits = gb.Limits(y_max=1, du_max=0.1, soft=1e12)
    plan = CONTROLLERS[name](PREDICTOR, 1, 0.1, limits, backend=backend).plan([0, 0], [50, 50])
    assert np.abs(np.diff(plan.u[:, 0], prepend=0)).max() < 0.1 + 1e-6
    assert_allclose(plan.u[:5, 0], -0.1 * np.arange(1, 6), atol=1e-3)


@pytest.mark.parametrize("name", ["epistemic", "feedback"])
def test_a_huge_price_on_a_soft_limit_that_holds_changes_nothing(name):
    hard, soft = (
        CONTROLLERS[name](PREDICTOR, 1, 0.1, gb.Limits(y_max=1, soft=x), backend="cvxpy")
        for x in (False, 1e12)
    )
    assert_allclose(soft.plan(*REST, 2.0).u, hard.plan(*REST, 2.0).u, atol=1e-3)


@pytest.mark.parametrize("y_ref", [1e3, 1e8, 1e9])
def test_a_cone_program_with_huge_data_is_solved_or_refused_but_never_wrong(y_ref):
    predictor = gb.fit(*first_order(200, 5, 0.3), 2, 9, one_step=True)
    expected = gb.Robust(predictor, 1, 0.1).plan(*REST, y_ref)
    try:
        plan = gb.Robust(predictor, 1, 0.1, backend="cvxpy").plan(*REST, y_ref)
    except gb.SolverError:
        assert y_ref > 1e3
    else:
        assert plan.cost == pytest.approx(expected.cost, rel=1e-5)


@routes
@backends
def test_soft_limits_give_a_plan_from_far_outside(name, backend):
    limits = gb.Limits(y_max=1, u_min=-1, u_max=1, soft=True)
    plan = CONTROLLERS[name](PREDICTOR, 1, 0, limits, backend=backend).plan([0, 0], [9999, 9999])
    assert_allclose(plan.u[:5], -1, atol=1e-2)


@pytest.mark.parametrize("fault", ["breaks a limit", "is not optimal"])
def test_a_wrong_answer_of_daqp_is_mended_or_handed_over(monkeypatch, fault):
    limits = gb.Limits(u_max=1, du_max=0.6)
    expected = gb.SPC(PREDICTOR, 1, 0.1, limits).plan(*REST, 3.0)

    class Faulty(daqp.Model):
        def solve(self):
            x, cost, status, info = super().solve()
            x = x + 0.1 if fault == "breaks a limit" else 0.5 * x
            return x, cost, status, info | {"lam": 0 * info["lam"]}

    monkeypatch.setattr(daqp, "Model", Faulty)
    assert_allclose(gb.SPC(PREDICTOR, 1, 0.1, limits).plan(*REST, 3.0).u, expected.u, atol=1e-6)


@pytest.mark.parametrize("solver", ["OSQP", "CLARABEL", "SCS"])
def test_a_stale_answer_from_cvxpy_is_not_a_plan(monkeypatch, solver):
    controller = gb.SPC(PREDICTOR, 1, 0.1, gb.Limits(u_max=1), solver=solver)
    chain, first = cp.reductions.solvers.solving_chain.SolvingChain, []
    solve = chain.solve_via_data

    def stale(self, problem, *arguments):
        if problem is not watched:
            return solve(self, problem, *arguments)
        first.append(first[0] if first else solve(self, problem, *arguments))
        return first[0]

    watched = controller.problem
    monkeypatch.setattr(chain, "solve_via_data", stale)
    controller.plan(*REST, 3.0)
    with pytest.raises(gb.SolverError, match="conditions of optimality"):
        controller.plan(*REST, -3.0)


@pytest.mark.parametrize(
    ("name", "backend"), [("SPC", "fast"), ("feedback", "fast"), ("exact", "cvxpy")]
)
def test_threads_that_share_a_controller_get_their_own_plans(name, backend):
    limits = gb.Limits(u_min=-1, u_max=1, y_max=2)
    controller = CONTROLLERS[name](PREDICTOR, 1, 0.1, limits, backend=backend)
    goals = np.linspace(-3, 3, 200 if (name, backend) == ("SPC", "fast") else 12).tolist()
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda goal: controller.plan(*REST, goal).u, goals))
    assert_allclose(together, [controller.plan(*REST, goal).u for goal in goals], atol=1e-3)


@pytest.mark.parametrize("copied", [lambda x: x, deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
@pytest.mark.parametrize(
    ("top", "key"),
    [(np.array([1.0]), 0), ([1.0], 0), ({"u0": 1.0}, "u0"), (pd.Series({"u0": 1.0}), "u0")],
)
def test_limits_cannot_be_edited_behind_the_solver(copied, top, key):
    top = deepcopy(top)
    controller = gb.SPC(PREDICTOR, 1, 0.1, gb.Limits(u_max=top))
    controller.plan(*REST)
    controller, top[key] = copied(controller), 0.2
    assert controller.limits.u_max[key] == 1
    assert controller.plan(*REST, 9.0).u.max() == pytest.approx(1)
    with pytest.raises((TypeError, ValueError)):
        controller.limits.u_max[key] = 0.2


def test_limits_and_a_price_for_one_plan_equal_those_of_a_new_controller():
    controller = gb.SPC(PREDICTOR, 1, 0.1, gb.Limits(u_max=1))
    for limits in (gb.Limits(u_max=0.3), gb.Limits(y_max=1, du_max=0.5), gb.Limits(), None):
        fresh = gb.SPC(PREDICTOR, 1, 0.1, limits or controller.limits, price=0.4).plan(*REST, 3.0)
        plan = controller.plan(*REST, 3.0, limits=limits, price=0.4)
        assert_allclose(plan.u, fresh.u, atol=1e-9)
        assert plan.cost == pytest.approx(fresh.cost)


def test_limits_references_weights_and_prices_go_by_name():
    u, y = logged(random_plant(0))
    frames = pd.DataFrame(u, columns=["heat", "fan"]), pd.DataFrame(y, columns=["level", "flow"])
    predictor = gb.fit(*frames, 2, 6)
    limits = gb.Limits(u_max=[np.inf, 0.1], y_min=[-0.5, -np.inf], u_polytope=([1, -2], 0.3))
    expected = gb.SPC(predictor, [1, 5], [0.1, 2], limits, price=[0, 1]).plan(u[:2], y[:2], [2, 1])
    for kind in (dict, pd.Series):
        row = pd.DataFrame({"fan": [-2], "heat": [1]})
        limits = gb.Limits(
            u_max=kind({"fan": 0.1}), y_min=kind({"level": -0.5}), u_polytope=(row, 0.3)
        )
        Q, R = kind({"flow": 5, "level": 1}), kind({"fan": 2, "heat": 0.1})
        controller = gb.SPC(predictor, Q, R, limits, price=kind({"fan": 1, "heat": 0}))
        assert_allclose(controller.plan(u[:2], y[:2], kind({"flow": 1, "level": 2})).u, expected.u)
        with pytest.raises(gb.DataError, match="'fun'"):
            gb.SPC(predictor, limits=gb.Limits(u_max=kind({"fun": 0.1})))
        with pytest.raises(gb.DataError, match="u_min must not be above u_max"):
            gb.SPC(predictor, limits=gb.Limits(kind({"fan": 1}), kind({"fan": 0, "heat": 2})))
