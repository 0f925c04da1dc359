"""The loop, against hand-written loops on the true plant and against closed forms."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import CONTROLLERS, first_order, logged, random_plant
from numpy.testing import assert_allclose, assert_array_equal

import gbcore as gb
from gbcore.control.solving.workspace import Workspace
from gbcore.studies.benchmark import NAMES, PlantStudy

U, Y = first_order(600)
FITS = {
    "least squares": gb.fit(U, Y, 2, 6, causal=False),
    "causal": gb.fit(U, Y, 2, 6, causal=True),
    "one-step": gb.fit(U, Y, 2, 6, one_step=True),
}
PREDICTOR, REST = FITS["one-step"], (np.zeros(2), np.zeros(2))
pytestmark = pytest.mark.filterwarnings("ignore::gbcore.DataWarning")


def drive(loop, steps, load=0.0, gain=1.0, noise=0.0, lost=(), y=0.0, **step):
    """Run y⁺ = 0.9 y + 0.5 (gain u + load) + noise e, and return u and y."""
    rng, rows = np.random.default_rng(0), []
    for t in range(steps):
        (u,) = loop.step(np.nan if t in lost else y, **step)
        rows.append((u, y))
        y = 0.9 * y + 0.5 * (gain * u + load) + noise * rng.standard_normal()
    return np.transpose(rows)


@pytest.mark.parametrize("name", FITS)
def test_the_plan_is_conditioned_on_this_instants_measurement(name):
    predictor, past, y = FITS[name], ([0.3, -0.2], [0.5, 0.6]), 0.9
    S, free = predictor.covariance, predictor.predict(*past, np.zeros(6)).mean[:, 0]
    K = S[:, 0] / S[0, 0]
    M_u, mean = predictor.M_u - np.outer(K, predictor.M_u[0]), free + K * (y - free[0])
    expected = np.linalg.solve(M_u.T @ M_u + 0.1 * np.eye(6), M_u.T @ (1 - mean))
    loop = gb.Loop(gb.SPC(predictor, 1, 0.1), *past, offset_free=False)
    assert_allclose(loop.step(y, y_ref=1.0), expected[:1])
    assert_allclose(loop.plan.u[:, 0], expected, atol=1e-10)
    assert_allclose(loop.plan.y_std[:, 0] ** 2, np.diag(S - np.outer(K, S[0])), atol=1e-12)


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("name", CONTROLLERS)
def test_any_controller_on_any_predictor_rejects_a_load_and_a_wrong_gain(name, fit):
    if name in ("projection", "l2") and fit != "least squares":
        pytest.skip("DeePC needs the raw windows")
    controller = CONTROLLERS[name](FITS[fit], 1, 0.5, gb.Limits(u_min=-2, u_max=2, y_max=9))
    _, y = drive(gb.Loop(controller, *REST), 120, load=0.4, gain=0.8, y_ref=2.0)
    assert y[-1] == pytest.approx(2, rel=0.005)


@pytest.mark.parametrize("name", [*CONTROLLERS, "terminal"])
def test_both_backends_give_the_same_loop(name):
    def inputs(backend):
        make, fit, more = CONTROLLERS.get(name), "least squares", {}
        if make is None:
            make, fit, more = gb.SPC, "one-step", {"terminal": True}
        controller = make(FITS[fit], 1, 0.5, gb.Limits(u_max=1, y_max=2), backend=backend, **more)
        return drive(gb.Loop(controller, *REST, gain=0.5), 6, load=0.4, noise=0.1, y_ref=2.0)[0]

    assert_allclose(inputs("fast"), inputs("cvxpy"), atol=1e-3)


@pytest.mark.parametrize("name", NAMES)
def test_the_offset_under_load_is_below_two_per_cent_on_each_benchmark_plant(name):
    study = PlantStudy.named(name)
    plant = study.plant
    predictor = gb.fit(*study.log(500), "auto", study.t_f, one_step=True)
    controller = gb.SPC(predictor, study.Q, study.R, study.limits)
    step = np.array(study.step) if any(study.step) else np.ones(plant.p)
    offsets = []
    for offset_free in (True, False):
        past = (np.tile(level, (predictor.t_ini, 1)) for level in (plant.u0, plant.y0))
        loop, x = gb.Loop(controller, *past, offset_free=offset_free), np.zeros(plant.n)
        for _ in range(300):
            u = loop.step(plant.y0 + plant.C @ x, plant.y0 + step, plant.u0)
            x = plant.A @ x + plant.B @ (u - plant.u0 + 0.05 * study.u_range)
        offsets.append(np.linalg.norm(plant.C @ x - step) / np.linalg.norm(step))
    assert offsets[0] < 0.02 and offsets[1] > 0.05


@pytest.mark.parametrize("name", [name for name in CONTROLLERS if name not in ("l2", "projection")])
def test_an_operating_point_only_shifts_the_loop(name):
    def outputs(u0, y0):
        predictor = gb.fit(U + u0, Y + y0, 2, 6, causal=True)
        controller = CONTROLLERS[name](predictor, 1, 0.1, gb.Limits(y_max=y0 + 2))
        loop, y = gb.Loop(controller, [u0, u0], [y0, y0]), [0.0]
        for _ in range(15):
            y.append(0.9 * y[-1] + 0.5 * (loop.step(y0 + y[-1], y0 + 1.0, u0)[0] - u0 + 0.2))
        return y

    assert_allclose(outputs(50.0, 1000.0), outputs(0.0, 0.0), atol=1e-4)


def test_a_set_point_out_of_reach_ends_at_the_nearest_steady_state():
    from scipy.optimize import lsq_linear

    plant = random_plant(3, noise=0.0)
    gain = plant.C @ np.linalg.solve(np.eye(3) - plant.A, plant.B)
    goal = gain @ [3.0, 0.2]
    controller = gb.SPC(gb.fit(*logged(plant), 3, 8), 1, 0.1, gb.Limits(u_min=-1, u_max=1))
    loop = gb.Loop(controller, np.zeros((3, 2)), np.zeros((3, 2)))
    run = gb.simulate(plant, loop, 150, y_ref=goal)
    assert_allclose(run.u[-1], lsq_linear(gain, goal, (-1, 1)).x, atol=1e-3)


def test_a_chance_constraint_keeps_its_risk_under_load():
    controller = gb.ChanceConstrained(PREDICTOR, 1, 0.1, gb.Limits(y_max=1), risk=0.05)
    rates = [
        np.mean(drive(gb.Loop(controller, *REST, None, on), n, 0.3, noise=0.1, y_ref=2.0)[1] > 1)
        for on, n in ((True, 1500), (False, 200))
    ]
    assert 0.03 < rates[0] < 0.08 and rates[1] > 0.4


def test_a_missing_measurement_is_predicted_and_a_long_outage_is_reported():
    loop = gb.Loop(gb.SPC(PREDICTOR, 1, 0.1), *REST, outage=5)
    drive(loop, 100, load=0.4, y_ref=1.0)
    bias, expected = loop.bias, loop.plan.y[1]
    loop.step(9.9e37, 1.0)
    assert loop.status == "measurement missing" and np.isnan(loop.record["y0"].iloc[-1])
    assert_allclose(loop.plan.y[0], expected, atol=1e-4)
    with pytest.warns(gb.DataWarning, match="missing for 5 steps") as caught:
        _, y = drive(loop, 20, load=0.4, lost=range(20), y=1.0, y_ref=1.0)
    assert len(caught) == 1 and loop.status == "long outage" and loop.bias == bias
    assert_allclose(y, 1, atol=0.01)
    loop.step(1.0, 1.0)
    assert loop.status == "ok"


def test_one_missing_channel_is_conditioned_on_the_other():
    u, y = logged(random_plant(0))
    predictor = gb.fit(u, y, 2, 4, causal=True)
    loop = gb.Loop(gb.SPC(predictor), u[:2], y[:2], offset_free=False)
    loop.step([y[2, 0], np.nan])
    mean, S = predictor.predict(u[:2], y[:2], u[2:6]).mean[0], predictor.covariance
    assert_allclose(loop.plan.y[0], [y[2, 0], mean[1] + S[1, 0] / S[0, 0] * (y[2, 0] - mean[0])])


def test_the_input_that_was_applied_replaces_the_one_that_was_returned():
    controller = gb.SPC(PREDICTOR, 1, 0.1, gb.Limits(du_max=0.3))
    told, fresh = (
        gb.Loop(controller, *REST, None, False),
        gb.Loop(controller, [0, -1], [0, 0.1], None, False),
    )
    told.step(0.1, 5.0)
    assert told.step(-0.4, 5.0, applied=-1) == pytest.approx(-0.7) == fresh.step(-0.4, 5.0)
    assert_allclose(told.plan.y, fresh.plan.y)
    assert told.record["u0"].tolist() == pytest.approx([-1, -0.7])


def test_control_takes_over_from_manual_without_a_bump():
    controller = gb.SPC(PREDICTOR, 1, 0.1)
    loop = gb.Loop(controller, *REST)
    _, y = drive(loop, 150, load=0.4, manual=0.2)
    assert loop.status == "manual" and loop.plan is None
    assert loop.step(y[-1], y[-1]) == pytest.approx(0.2, abs=1e-3)
    at_rest = gb.Loop(controller, [0.2, 0.2], [3.0, 3.0])
    assert_allclose(drive(at_rest, 10, load=0.4, y=3.0, y_ref=3.0)[0], 0.2, atol=1e-5)


def test_a_short_preview_is_held_and_a_long_one_is_cut():
    def first(y_ref):
        loop = gb.Loop(gb.SPC(PREDICTOR, 1, 0.1), *REST)
        loop.step(0.0, y_ref)
        return loop.plan.u

    assert_allclose(first([0, 0, 1]), first([0, 0, 1, 1, 1, 1]))
    assert_allclose(first([0, 0, 1, 1, 1, 1, 9, 9]), first([0, 0, 1, 1, 1, 1]))


def test_schedules_of_limits_and_prices_slide():
    top, plant = np.r_[np.full(12, 2.0), 0.5], gb.plants.LinearPlant(0.9, 0.5, 1)
    controller = gb.SPC(PREDICTOR, 1, 0.01, gb.Limits(y_max=top))
    for control in (controller, gb.Loop(controller, *REST)):
        y = gb.simulate(plant, control, 20, y_ref=3.0).y[:, 0]
        assert_allclose(y[[5, 11, 12, 19]], [2, 2, 0.5, 0.5], atol=0.08)
    paid = gb.SPC(PREDICTOR, 0, 1, price=[0, 0, 0, 2, 2, 4])
    assert_allclose(drive(gb.Loop(paid, *REST), 8)[0], [0, 0, 0, -1, -1, -2, -2, -2], atol=1e-6)
    assert_allclose(drive(gb.Loop(paid, *REST, slide=False), 8)[0], 0, atol=1e-6)
    assert_allclose(gb.simulate(plant, paid, 8).u, 0, atol=1e-9)
    assert gb.Loop(paid, *REST).step(0.0, price=-1) == pytest.approx(0.5, abs=1e-6)


@pytest.mark.parametrize("price", [1.0, 1e4])
def test_the_price_of_a_step_does_not_outweigh_a_limit_that_is_relaxed(price):
    limits = gb.Limits(u_min=0, u_max=1, y_min=3)
    loop = gb.Loop(gb.SPC(PREDICTOR, 0, 0, limits, S=1e-6), *REST)
    assert drive(loop, 40, price=price)[1][-1] == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize("name", ["SPC", "exact", "epistemic", "feedback"])
def test_output_limits_give_way_first_and_the_loop_recovers(name):
    limits = gb.Limits(u_min=-1, u_max=1, du_max=0.5, y_max=1)
    loop = gb.Loop(CONTROLLERS[name](PREDICTOR, 1, 0.1, limits), [0, 0], [6.2, 5.6])
    with pytest.warns(gb.DataWarning, match="no plan keeps the output limits") as caught:
        u, y = drive(loop, 25, y=5.0, y_ref=0.0)
    assert len(caught) == 1
    assert_allclose(u[:3], [-0.5, -1, -1], atol=1e-5)
    assert loop.record["status"].iloc[[0, -1]].tolist() == ["output limits relaxed", "ok"]
    assert np.abs(np.diff(u)).max() < 0.5 + 1e-6 and y[-1] < 1


def test_a_rate_limit_gives_way_by_no_more_than_a_lowered_limit_needs():
    loop = gb.Loop(gb.SPC(PREDICTOR, 1, 0.1, gb.Limits(du_max=0.1)), [1, 1], [5, 5])
    with pytest.warns(gb.DataWarning, match="du_max conflicts"):
        u = loop.step(5.0, -9.0, limits=gb.Limits(u_max=0.4, du_max=0.1))
    assert u == pytest.approx(0.4) and loop.status == "rate limits relaxed"
    assert loop.step(4.7, -9.0) == pytest.approx(0.3) and loop.status == "ok"


def test_without_any_plan_the_last_one_goes_on_within_the_limits():
    controller = gb.SPC(PREDICTOR, 1, 1, constraints=lambda u, y: [y[1] <= 3, u >= -1])
    loop = gb.Loop(controller, *REST, doubt=False)
    loop.step(0.0, 2.0)
    planned = loop.plan.u
    with pytest.warns(gb.DataWarning, match="last plan"):
        assert_allclose(loop.step(50.0, 2.0), planned[1])
    assert loop.status == "no plan" and loop.plan is None
    half = gb.Limits(u_polytope=([2.0], planned[2]))
    assert_allclose(loop.step(50.0, 2.0, limits=half), planned[2] / 2)


@pytest.mark.parametrize(
    "bad",
    [
        {"y": [1, 2]},
        {"y": np.inf},
        {"y_ref": np.nan},
        {"y_ref": {"level": 1}},
        {"limits": {"u_max": 1}},
        {"limits": gb.Limits(u_max={"fan": 1})},
        {"price": np.nan},
        {"applied": np.nan},
        {"manual": [1, 2]},
        {"v": 1.0},
    ],
)
def test_a_bad_argument_raises_and_leaves_the_loop_as_it_was(bad):
    tried, spared = (gb.Loop(gb.SPC(PREDICTOR), *REST, forgetting=0.99) for _ in range(2))
    for loop in (tried, spared):
        drive(loop, 5, load=0.3, noise=0.1)
    with pytest.raises(gb.DataError):
        tried.step(**{"y": 0.3} | bad)
    assert_array_equal(drive(tried, 3), drive(spared, 3))
    pd.testing.assert_frame_equal(tried.record, spared.record)


@pytest.mark.parametrize("fit", ["causal", "one-step"])
def test_forgetting_learns_a_changed_gain_and_survives_a_quiet_spell(fit):
    loop = gb.Loop(gb.SPC(FITS[fit], 1, 0.1), *REST, forgetting=0.97)
    plant = gb.plants.LinearPlant(0.9, 1.0, 1, process_covariance=0.05**2)
    goals = np.repeat(np.random.default_rng(0).uniform(-4, 4, 60), 4)
    y = gb.simulate(plant, loop, 240, y_ref=goals).x[-1, 0]
    assert loop.predictor.M_u[1, 0] == pytest.approx(1.0, abs=0.1)
    drive(loop, 200, gain=2, y=y, y_ref=1.0)
    assert loop.predictor.M_u[1, 0] == pytest.approx(1.0, abs=0.15)
    assert drive(loop, 15, gain=2, y=1.0, y_ref=3.0)[1][5:] == pytest.approx(3, abs=0.1)


def test_a_learning_loop_does_not_take_a_load_for_a_change_of_the_dynamics():
    study = PlantStudy.named("tank")
    plant, limits = study.plant, gb.Limits(u_min=0, u_max=6, du_max=0.3)
    controller = gb.SPC(gb.fit(*study.log(500, 0), 30, 20, one_step=True), 1, 0.1, limits)
    past = (np.tile(level, (30, 1)) for level in (plant.u0, plant.y0))
    loop, x = gb.Loop(controller, *past, forgetting=0.99), np.zeros(4)
    for t, noise in enumerate(np.random.default_rng(0).normal(0, 0.1, (160, 2))):
        goal = np.array([2.0, 1.0]) * (-1) ** (t // 40)
        u = loop.step(plant.y0 + plant.C @ x + noise, plant.y0 + goal, plant.u0)
        x = plant.A @ x + plant.B @ (u - plant.u0 - [1.2 * (t >= 60), 0])
    true = plant.C @ np.linalg.solve(np.eye(4) - plant.A, plant.B)
    assert_allclose(loop.predictor.gains()["gain"], true.ravel(), rtol=0.5)


def test_a_fit_of_noise_free_data_survives_a_load_and_a_changed_gain():
    A, B = np.array([[0.8, 0.1], [-0.1, 0.7]]), np.array([[0.3, 0.1], [-0.1, 0.4]])
    inputs = np.random.default_rng(0).standard_normal((300, 2))
    log = gb.simulate(gb.plants.LinearPlant(A, B, np.eye(2)), inputs)
    controller = gb.SPC(gb.fit(log.u, log.y, 8, 10, one_step=True), 1, 0.1)
    loop = gb.Loop(controller, *np.zeros((2, 8, 2)), forgetting=0.97)
    changed = gb.plants.LinearPlant(A, 2 * B, np.eye(2), drift=B @ [0.2, 0.2])
    y = gb.simulate(changed, loop, 120, y_ref=np.repeat([[0, 0], [1, 1]], 50, axis=0)).y
    assert np.abs(y).max() < 2 and y[-20:] == pytest.approx(1, abs=0.02)


def test_a_plant_that_first_moves_the_wrong_way_returns_inside_its_limit():
    plant = gb.plants.LinearPlant([[1.3, -0.42], [1, 0]], [1, 0], [-0.3, 0.45])
    log = gb.simulate(plant, np.random.default_rng(0).standard_normal(300))
    limits = gb.Limits(u_min=-5, u_max=5, y_max=1)
    controller = gb.SPC(gb.fit(log.u, log.y, 2, 10, one_step=True), 1, 0.01, limits)
    loop = gb.Loop(controller, [1.2, 1.2], [1.5, 1.5])
    y = gb.simulate(plant, loop, 80, x0=[10, 10], y_ref=0.5).y
    assert y[-10:] == pytest.approx(0.5, abs=0.01) and loop.status == "ok"


def test_a_solver_that_fails_does_not_relax_the_rate_limit(monkeypatch):
    solve = Workspace.solve

    def failing_under_rate_limits(self, task, bounds, *rest, **options):
        if bounds.has_rates:
            raise gb.SolverError("no answer")
        return solve(self, task, bounds, *rest, **options)

    monkeypatch.setattr(Workspace, "solve", failing_under_rate_limits)
    loop = gb.Loop(gb.SPC(PREDICTOR, 1, 0.1, gb.Limits(du_max=0.2, y_max=9)), *REST)
    assert abs(loop.step(0.0, y_ref=5.0)) <= 0.2 and loop.status == "no plan"


def test_the_default_u_ref_leaves_no_offset_far_from_zero():
    controller = gb.SPC(gb.fit(U + 1e8, Y, 2, 6, one_step=True), 1, 0.1)
    loop, y = gb.Loop(controller, [1e8, 1e8], [0, 0]), 0.0
    for _ in range(150):
        y = 0.9 * y + 0.5 * (loop.step(y, 1.0)[0] - 1e8)
    assert y == pytest.approx(1, abs=1e-3)


def test_the_timing_of_a_least_squares_fit_is_announced_and_can_be_set():
    controller = gb.SPC(gb.fit(U, Y + U, 2, 6))
    with pytest.warns(gb.DataWarning, match="output of the last input"):
        assert gb.Loop(controller, *REST).feedthrough
    assert not gb.Loop(controller, *REST, feedthrough=False).feedthrough
    direct = gb.SPC(gb.fit(U, Y + U, 2, 6, causal=True, feedthrough=True))
    with pytest.raises(gb.DataError, match="feedthrough=False"):
        gb.Loop(direct, *REST, feedthrough=False)


def test_a_lost_disturbance_is_held_and_reported():
    v = np.random.default_rng(1).standard_normal(len(U))
    loop = gb.Loop(gb.SPC(gb.fit(U, Y, 2, 6, v, causal=True)), *REST, np.zeros(2))
    loop.step(0.0, v=0.7)
    loop.step(0.0, v=np.nan)
    assert loop.status == "disturbance missing" and loop.record.iloc[-1, 1] == 0.7


def test_a_loop_on_least_squares_learns_the_causal_fit():
    loops = [gb.Loop(gb.SPC(FITS[x], 1, 0.1), *REST, forgetting=0.99) for x in list(FITS)[:2]]
    for loop in loops:
        for t in range(20):
            loop.step(Y[t], manual=U[t])
    assert not np.triu(loops[0].predictor.M_u).any()
    assert_allclose(loops[0].predictor.M_u, loops[1].predictor.M_u)


def test_a_loop_learns_what_update_learns():
    loop = gb.Loop(gb.SPC(PREDICTOR), *REST, offset_free=False, forgetting=1.0)
    u, y = drive(loop, 12, noise=0.1, y_ref=1.0)
    with pytest.warns(gb.DataWarning, match="dropped"):
        expected = PREDICTOR.update(np.r_[np.nan, 0, 0, u[:-1]], np.r_[np.nan, 0, 0, y[:-1]])
    assert_allclose(loop.predictor.M_ini, expected.M_ini, atol=1e-9)


def test_with_feedthrough_a_step_takes_the_output_of_the_last_input():
    plant = gb.plants.LinearPlant(0.8, 0.3, 1, 0.5, process_covariance=1e-4)
    predictor = gb.fit(*logged(plant), 2, 6, one_step=True, feedthrough=True)
    controller = gb.SPC(predictor, 1, 0.1)
    bare = gb.simulate(plant, controller, 20, y_ref=1.0)
    loop = gb.Loop(controller, *REST, offset_free=False)
    assert loop.feedthrough
    assert_allclose(gb.simulate(plant, loop, 20, y_ref=1.0).u, bare.u, atol=1e-9)
    loaded = gb.plants.LinearPlant(0.8, 0.3, 1, 0.5, drift=[0.1])
    run = gb.simulate(loaded, gb.Loop(controller, *REST), 120, y_ref=1.0)
    assert run.y[-1, 0] == pytest.approx(1, abs=0.005)


def test_a_measured_disturbance_and_its_forecast_are_used():
    plant = gb.plants.LinearPlant(0.9, 0.5, 1, E=1.0, process_covariance=1e-6)
    u, v = np.random.default_rng(0).standard_normal((2, 300))
    predictor = gb.fit(u, gb.simulate(plant, u, v=v).y, 2, 6, v=v, one_step=True)
    loop = gb.Loop(gb.SPC(predictor, 1, 1e-4), *REST, v_ini=[0, 0])
    run = gb.simulate(plant, loop, 30, v=v)
    assert_allclose(run.u[:, 0], -2 * v[:30], atol=0.02)
    assert loop.step(0.0, v=1.0) == pytest.approx(-2, abs=0.02)
    assert loop.step(0.0, v=np.nan) == pytest.approx(-2, abs=0.02)
    with pytest.raises(gb.DataError, match="v or v_f is needed"):
        loop.step(0.0)


def test_simulate_drives_a_loop_as_a_hand_written_one_and_copies_it_for_runs():
    plant = gb.plants.LinearPlant(0.9, 0.5, 1, process_covariance=0.01, measurement_covariance=0.01)
    loop, own = (gb.Loop(gb.SPC(PREDICTOR, 1, 0.1), *REST) for _ in range(2))
    many = gb.simulate(plant, loop, 15, y_ref=1.0, runs=3)
    assert loop.record.empty and np.ptp(many.u[:, -1]) > 0
    run = gb.simulate(plant, loop, 15, y_ref=1.0)
    assert_allclose([own.step(y, 1.0) for y in run.y], run.u)
    assert_array_equal(loop.record[["u0", "y0"]], np.c_[run.u, run.y])
    assert_allclose(gb.simulate(plant, run.u).y, run.y)


def test_the_record_keeps_the_latest_steps_and_can_be_drawn():
    predictor = gb.fit(pd.Series(U, name="$heat"), pd.Series(Y, name="level"), 2, 6)
    loop = gb.Loop(gb.SPC(predictor, limits=gb.Limits(u_max=1)), *REST, memory=10)
    u, y = drive(loop, 25, lost=[20], y_ref=1.0)
    record = loop.record
    assert record.index.tolist() == list(range(15, 25))
    assert list(record) == [
        "$heat",
        "level",
        "level bias",
        "level reference",
        "$heat max",
        "status",
    ]
    assert_array_equal(record["$heat"], u[15:])
    assert_array_equal(record["level"], np.where(np.arange(15, 25) == 20, np.nan, y[15:]))
    figure = loop.plot()
    assert "measurement missing" in [text.get_text() for text in figure.legends[0].get_texts()]
    plt.close(figure)


@pytest.mark.parametrize("stages", [1, 2])
def test_the_bias_is_the_filtered_one_step_error_also_after_loading(tmp_path, stages):
    controller = gb.SPC(PREDICTOR, 1, 0.1)
    gb.Loop(controller, [0, 0.1], [0, 0], gain=0.3, stages=stages).save(tmp_path / "loop.npz")
    loop = gb.Loop.load(tmp_path / "loop.npz", controller)
    u, y = drive(loop, 12, load=0.4, noise=0.1, y_ref=1.0)
    u, y, first, second = np.r_[0, 0.1, u], np.r_[0, 0, y], 0.0, 0.0
    for t, bias in enumerate(loop.record["y0 bias"]):
        error = y[t + 2] - PREDICTOR.predict(u[t : t + 2], y[t : t + 2], np.zeros(6)).mean[0, 0]
        first, second = first + 0.3 * (error - first), second + 0.3 * (first - second)
        assert bias == pytest.approx(first if stages == 1 else second)


@pytest.mark.parametrize("forgetting", [None, 0.98])
def test_a_copy_goes_on_alike_and_leaves_the_original_alone(forgetting):
    controller = gb.SPC(PREDICTOR, 1, 0.1, gb.Limits(u_min=-1, u_max=0.3))
    loop, spared = (gb.Loop(controller, *REST, forgetting=forgetting) for _ in range(2))
    for each in (loop, spared):
        y = drive(each, 8, noise=0.1, y_ref=3.0)[1][-1]
    twin = loop.copy()
    drive(loop.copy(), 9, load=-0.5, y=y, y_ref=-9.0)
    expected = drive(spared, 5, y=y, y_ref=3.0)
    for each in (twin, loop):
        assert_allclose(drive(each, 5, y=y, y_ref=3.0), expected, atol=1e-9)
        pd.testing.assert_frame_equal(each.record, spared.record)
