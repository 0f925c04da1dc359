"""Every fast path against the CVXPY reference, on seeded random MIMO problems."""

import pickle
from functools import partial
from itertools import product

import numpy as np
import pytest
from cases import first_order, logged, random_plant
from numpy.testing import assert_allclose

import gbcore as gb

KINDS = ["SPC", "MSM", "Optimistic", "projection", "l2", "fixed", "exact", "chance", "feedback"]
KINDS += ["epistemic"]


def problem(kind, seed):
    """Return a maker of controllers, three steps, the inputs' units and their least weight."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    m, p, t_ini = rng.integers(1, 4, 3)
    t_f = int(rng.integers(4, 7))
    u_unit, y_unit = (10.0 ** rng.uniform(-4, 4, size) for size in (m, p))
    cost_unit = 10.0 ** rng.uniform(-6, 6)
    plant = random_plant(rng, m, p, noise=rng.choice([0.01, 0.2]), feedthrough=rng.random() < 0.3)
    u, y = logged(plant, 200, seed)
    u, y = u * u_unit, y * y_unit / y.std(axis=0)
    causal = kind not in ("projection", "l2") and rng.random() < 0.3
    predictor = gb.fit(u, y, t_ini, t_f, offset=rng.random() < 0.5, causal=causal)

    choices = {
        "u_min": -rng.uniform(0.2, 2, m) * u_unit,
        "u_max": rng.uniform(0.2, 2, (t_f, m)) * u_unit,
        "y_min": -rng.uniform(0.5, 3, p) * y_unit,
        "y_max": rng.uniform(0.5, 3, (t_f, p)) * y_unit,
        "du_max": rng.uniform(0.5, 2, m) * u_unit,
        "u_polytope": (rng.standard_normal((2, m)) / u_unit, rng.uniform(0.5, 2, 2)),
        "y_polytope": (rng.standard_normal((2, p * t_f)) / np.tile(y_unit, t_f), [3.0, 4.0]),
        "soft": True,
    }
    limits = gb.Limits(**{name: x for name, x in choices.items() if rng.random() < 0.5})
    F = rng.standard_normal((p, p))
    Q = cost_unit * (F @ F.T + 0.1 * np.eye(p)) / np.outer(y_unit, y_unit)
    options = {"Q": Q, "R": cost_unit * rng.uniform(0.01, 1, m) / u_unit**2, "limits": limits}
    if rng.random() < 0.4:
        options |= {"S": cost_unit / u_unit**2, "price": cost_unit * rng.normal(size=m) / u_unit}
    slack = cost_unit / y_unit.max() ** 2 if p == 1 and rng.random() < 0.5 else None
    deepc = {"lambda_g": 100 * cost_unit, "lambda_y": slack}
    chance = {"risk": 0.1, "input_risk": 0.05, "measure": str(rng.choice(["chance", "cvar"]))}
    controller, own = {
        "SPC": (gb.SPC, {}),
        "MSM": (gb.MSM, {}),
        "Optimistic": (gb.Optimistic, {"lam": cost_unit}),
        "projection": (gb.DeePC, deepc),
        "l2": (gb.DeePC, deepc | {"regularizer": "l2"}),
        "fixed": (gb.Robust, {"lam": 1.2 * gb.Robust(predictor, Q).lam_min}),
        "exact": (gb.Robust, {}),
        "epistemic": (gb.ChanceConstrained, chance),
        "chance": (gb.ChanceConstrained, chance | {"epistemic": False}),
        "feedback": (gb.ChanceConstrained, chance | {"feedback": True, "epistemic": False}),
    }[kind]
    steps = [
        (size * u[t : t + t_ini], size * y[t : t + t_ini], rng.normal(0, 2, p) * y_unit)
        for t, size in ((10, 0.2), (20, 3.0), (30, 0.5))
    ]
    make = partial(controller, predictor, **options, **own)
    return make, steps, u_unit, (options["R"] * u_unit**2).min()


def attempt(controller, step):
    try:
        return controller.plan(*step)
    except gb.InfeasibleError:
        return None


@pytest.mark.filterwarnings("ignore::gbcore.DataWarning")
def test_agrees_with_the_reference():
    solvers = []
    for kind, seed in product(KINDS, range(2)):
        case = f"{kind}, seed {seed}"
        make, steps, u_unit, curvature = problem(kind, seed)
        fast, reference = make(), make(backend="cvxpy")
        for step in steps:
            plan, expected = attempt(fast, step), attempt(reference, step)
            assert (plan is None) == (expected is None), case
            solvers.append(plan and plan.solver)
            if plan is not None:
                # An interior point is only as close as the root of its gap in cost allows.
                gap = 1e-7 if kind in ("exact", "feedback", "epistemic") else 1e-10
                tolerance = np.sqrt(gap * abs(expected.cost) / curvature)
                assert plan.cost == pytest.approx(expected.cost, rel=1e-5, abs=0), case
                assert_allclose(plan.u / u_unit, expected.u / u_unit, 0, tolerance, err_msg=case)
    solved = [solver for solver in solvers if solver]
    assert len(solvers) / 2 < len(solved) < len(solvers)
    assert np.mean([solver in ("daqp", "structured") for solver in solved]) > 0.9


def test_soft_limits_whose_margins_overlap_are_missed_on_both_sides():
    predictor = gb.fit(*first_order(), 2, 6, causal=True)
    limits = gb.Limits(y_min=0.95, y_max=1.05, soft=True)
    fast, reference = (
        gb.ChanceConstrained(predictor, 1, 1, limits, backend=backend, epistemic=False).plan(
            [0, 0], [1, 1]
        )
        for backend in ("fast", "cvxpy")
    )
    assert fast.solver == "daqp" and (fast.violation[1:] > 0.1).all()
    assert_allclose(fast.u, reference.u, atol=1e-5)


def test_soft_limits_that_begin_to_overlap_after_a_plan_are_missed_on_both_sides():
    predictor = gb.fit(*first_order(), 2, 6, causal=True)
    used, fresh = (gb.ChanceConstrained(predictor, 1, 1, epistemic=False) for _ in range(2))
    wide, narrow = (gb.Limits(y_min=1 - x, y_max=1 + x, soft=True) for x in (0.7, 0.05))
    assert not used.plan([0, 0], [1, 1], limits=wide).violation.any()
    plan, expected = (each.plan([0, 0], [1, 1], limits=narrow) for each in (used, fresh))
    assert plan.cost == pytest.approx(expected.cost) and (plan.violation[1:] > 0.1).all()


def test_a_nearly_singular_problem_is_handed_over_and_not_guessed_at():
    twins = gb.Predictor.from_state_space(0.9, [[1, 1]], 1, t_ini=1, t_f=4, process_covariance=1)
    plan = gb.SPC(twins, 1, 1e-15).plan([[0, 0]], [0], 2.0)  # only R tells the inputs apart
    assert plan.solver == "clarabel"
    assert_allclose(plan.y[1:], 2, atol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_a_plan_depends_on_neither_earlier_calls_nor_pickling(kind):
    make, steps, u_unit, _ = problem(kind, 0)
    used = make()
    plans = [attempt(used, step) for step in steps + steps]
    kept = plans[0].u.copy()
    for plan in (plans[3], attempt(pickle.loads(pickle.dumps(used)), steps[0])):
        assert_allclose(plan.u / u_unit, kept / u_unit, atol=1e-7)


@pytest.mark.parametrize("more", [{}, {"du_max": 0.5}, {"y_max": 3.0, "soft": True}])
def test_exact_robust_with_many_inputs_is_the_best_of_all_fixed_multipliers(more):
    u, y = logged(random_plant(0, m=6, p=3, n=6), 1500)
    make = partial(gb.Robust, gb.fit(u, y, 2, 20), 1, 0.1, gb.Limits(-0.5, 0.5, **more))
    exact = make()
    for start, y_ref in ((0, 30.0), (9, -25.0)):
        step = 0.1 * u[start : start + 2], y[start : start + 2], y_ref
        plan = exact.plan(*step)
        below, same, above = (make(lam=plan.lam * x).plan(*step) for x in (0.99, 1, 1.01))
        assert_allclose(plan.u, same.u, atol=1e-7)
        assert plan.solver == "daqp" and plan.cost < min(below.cost, above.cost)
        assert plan.cost == pytest.approx(same.cost)
