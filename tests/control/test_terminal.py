"""The terminal cost, against a long horizon and against the Riccati gain of the true plant."""

import numpy as np
import pytest
from cases import CONTROLLERS, first_order, logged, random_plant
from numpy.testing import assert_allclose

import gbcore as gb


@pytest.mark.parametrize(("feedthrough", "t_f"), [(False, 5), (True, 1)])
def test_a_short_horizon_plans_as_a_very_long_one(feedthrough, t_f):
    u, y = logged(random_plant(1, feedthrough=feedthrough))
    v = np.random.default_rng(0).standard_normal(300)
    y = y + [3, -1] + np.outer(np.roll(v, 1), [0.5, 0.2])

    def plan(steps, terminal):
        predictor = gb.fit(u, y, 3, steps, v=v, one_step=True, feedthrough=feedthrough)
        controller = gb.SPC(predictor, [1, 4], 0.5, S=0.3, terminal=terminal)
        return controller.plan(u[:3], y[:3], [1, 2], [0.5, 0], v[:3], np.full(steps, 0.7)).u[:t_f]

    long = plan(120, False)
    assert_allclose(plan(t_f, True), long, atol=1e-6)
    assert np.abs(plan(t_f, False) - long).max() > 0.01


def test_it_stabilises_a_plant_that_the_short_horizon_alone_loses():
    plant = gb.plants.LinearPlant(1.2, 1, 1, process_covariance=1e-4)
    rng, past = np.random.default_rng(0), {"u_ini": [0.0], "y_ini": [1.0]}
    log = gb.simulate(plant, lambda t, u, y: rng.normal() - 0.3 * y[-1], 300, **past)
    predictor = gb.fit(log.u, log.y, 1, 2, one_step=True)
    alone, helped = (
        gb.simulate(plant, gb.SPC(predictor, 1, 50, terminal=on), 60, x0=[1.2], **past)
        for on in (False, True)
    )
    assert abs(alone.y[-1, 0]) > 100 and np.abs(helped.y[-10:]).max() < 0.1


@pytest.mark.parametrize("name", sorted(CONTROLLERS.keys() - {"projection", "l2"}))
def test_both_backends_agree(name):
    predictor, limits = gb.fit(*first_order(), 2, 4, causal=True), gb.Limits(u_max=1, y_max=1.5)
    fast, reference = (
        CONTROLLERS[name](predictor, 1, 2, limits, terminal=True, backend=backend).plan(
            [0, 0], [0, 0], 2.0
        )
        for backend in ("fast", "cvxpy")
    )
    assert fast.cost == pytest.approx(reference.cost, rel=1e-6)
    assert_allclose(fast.u, reference.u, atol=1e-3)


def test_least_squares_is_refused():
    with pytest.raises(gb.DataError, match="terminal=True needs a one-step equation"):
        gb.SPC(gb.fit(*first_order(), 2, 4), terminal=True)
