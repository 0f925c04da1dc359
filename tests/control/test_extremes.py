"""Seeded searches for a move beyond du_max, and for a raw error after a very large request."""

from contextlib import suppress

import numpy as np
import pytest
from cases import CONTROLLERS, first_order, logged, random_plant

import gbcore as gb

pytestmark = pytest.mark.filterwarnings("ignore::gbcore.DataWarning", "ignore::RuntimeWarning")


@pytest.mark.parametrize("backend", ["fast", "cvxpy"])
def test_no_move_of_a_plan_passes_du_max_even_by_rounding(backend):
    at_limit = []
    for seed, make in enumerate(CONTROLLERS.values()):
        rng = np.random.default_rng(seed)
        u, y = logged(random_plant(seed), 150)
        unit, level = 10.0 ** rng.uniform(-4, 4, 2), rng.choice([0, 1e3])
        u, most = (u + level) * unit, 10.0 ** rng.uniform(-3, 0, 2) * unit
        limits = gb.Limits(du_max=most, u_max=u[1] + 2.5 * most)
        controller = make(gb.fit(u, y, 2, 5), 1, 1e-3 / unit**2, limits, backend=backend)
        plan = controller.plan(u[:2], y[:2], 10.0 ** rng.uniform(0, 3), level * unit)
        moves = np.abs(np.diff(plan.u, axis=0, prepend=u[1:2]))
        assert (moves <= most).all() and (plan.u <= limits.u_max).all(), seed
        at_limit.append(np.mean(moves > 0.999 * most))
    assert np.mean(at_limit) > 0.3


U, Y = first_order()
FIT, REST = gb.fit(U, Y, 2, 5), ([0, 0], [0, 0])
WEIGHTS = [
    lambda x: gb.SPC(FIT, Q=x),
    lambda x: gb.SPC(FIT, R=x, S=x),
    lambda x: gb.SPC(FIT, price=x),
    lambda x: gb.SPC(FIT, limits=gb.Limits(y_max=0, du_max=x, soft=x)),
    lambda x: gb.Robust(FIT, lam=x),
    lambda x: gb.Robust(FIT, radius=x),
    lambda x: gb.DeePC(FIT, lambda_g=x, lambda_y=x),
]


@pytest.mark.parametrize("make", WEIGHTS)
def test_a_huge_weight_gives_a_finite_plan_or_an_error_of_ours(make):
    for value in [1.7e308, 10**400, *10.0 ** np.random.default_rng(0).uniform(20, 308, 3)]:
        with suppress(gb.DataError, gb.SolverError):
            plan = make(value).plan(*REST, 1.0)
            assert np.isfinite(plan.u).all() and np.isfinite(plan.cost)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("t_ini", lambda n: gb.fit(U, Y, n, 3)),
        ("t_f", lambda n: gb.fit(U, Y, "auto", n, one_step=True)),
        ("stride|too short", lambda n: gb.fit(U, Y, 3, 3, stride=n)),
        ("t_ini", lambda n: gb.Predictor.from_state_space(0.5, 1, 1, t_ini=n)),
        ("length", lambda n: gb.behavior.observability_matrix(0.5, 1, length=n)),
        ("length", lambda n: gb.behavior.toeplitz_matrix(0.5, 1, 1, length=n)),
        ("length", lambda n: gb.GaussianBehavior.from_state_space(0.5, 1, 1, length=n)),
    ],
)
def test_a_huge_size_is_refused_by_name(name, call):
    for digits in [12, 18, 19, *np.random.default_rng(0).integers(20, 400, 3).tolist()]:
        with pytest.raises(gb.DataError, match=name):
            call(10**digits)


@pytest.mark.parametrize(
    "options", [{}, {"feedback": True}, {"feedback": True, "epistemic": False}]
)
@pytest.mark.parametrize("level", [-1e5, 1e7])
def test_a_chance_constrained_plan_does_not_depend_on_the_operating_point(level, options):
    plant = gb.plants.LinearPlant(0.9, 0.5, 1, process_covariance=0.01)
    log = gb.simulate(plant, np.random.default_rng(0).standard_normal(600))

    def moves(level):
        predictor = gb.fit(log.u + level, log.y + level, 2, 8, causal=True)
        limits = gb.Limits(level - 1, level + 1, y_max=level + 1.5, soft=True)
        controller = gb.ChanceConstrained(predictor, 1, 0.1, limits, **options)
        return controller.plan([level] * 2, [level] * 2, level + 2, level).u - level

    assert np.abs(moves(level) - moves(0.0)).max() < 1e-4
