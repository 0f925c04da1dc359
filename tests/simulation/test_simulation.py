import re
from types import SimpleNamespace

import control
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import gbcore as gb
from gbcore.plants import LinearPlant, two_discs
from gbcore.simulation import simulate
from gbcore.studies import BuildingStudy

CONTROLLERS = {
    "SPC": (gb.SPC, {}),
    "MSM": (gb.MSM, {}),
    "optimistic": (gb.Optimistic, {"lam": 50}),
    "DeePC": (gb.DeePC, {"lambda_g": 1e4}),
    "DeePC l2": (gb.DeePC, {"lambda_g": 1, "regularizer": "l2", "lambda_y": 1e3}),
    "DeePC l1": (gb.DeePC, {"lambda_g": 0.1, "regularizer": "l1"}),
    "robust": (gb.Robust, {"lam": 1}),
    "robust, exact": (gb.Robust, {}),
    "chance": (gb.ChanceConstrained, {}),
    "CVaR": (gb.ChanceConstrained, {"measure": "cvar"}),
    "epistemic": (gb.ChanceConstrained, {"epistemic": True}),
    "feedback": (gb.ChanceConstrained, {"feedback": True}),
}


def lag(noise=0.0, **options):
    return LinearPlant(0.9, 0.5, 1.0, measurement_covariance=noise, **options)


def fitted(plant, samples=600, t_ini=2, t_f=6):
    log = simulate(plant, np.random.default_rng(0).standard_normal(samples), seed=1)
    return gb.fit(log.u, log.y, t_ini=t_ini, t_f=t_f)


class Recorder:
    """A controller that applies 100 + t and keeps what it was told."""

    def __init__(self, n_v=0):
        self.predictor = SimpleNamespace(t_ini=2, t_f=3, m=1, p=1, n_v=n_v)
        self.calls = []

    def plan(self, u_ini, y_ini, **known):
        told = {"u_ini": u_ini, "y_ini": y_ini} | known
        self.calls.append({name: value.ravel().tolist() for name, value in told.items()})
        return SimpleNamespace(u=np.full((3, 1), 99.0 + len(self.calls)), violation=0.0)


def test_a_statespace_agrees_with_python_control():
    rng = np.random.default_rng(0)
    shapes = [(3, 3), (3, 2), (2, 3), (2, 2)]
    system = control.ss(*(0.4 * rng.standard_normal(shape) for shape in shapes), 0.1)
    u, x0 = rng.standard_normal((20, 2)), rng.standard_normal(3)
    expected = control.forced_response(system, None, u.T, x0)
    for plant in (system, LinearPlant.from_statespace(system)):
        result = simulate(plant, u, x0=x0)
        np.testing.assert_allclose(result.y, expected.outputs.T)
        np.testing.assert_allclose(result.time, expected.time)


def test_a_users_plant_may_be_nonlinear_and_vary_in_time():
    class Own:
        n = m = 1

        def step(self, t, x, u, v, rng):
            return x**2 + t * u, x

    result = simulate(Own(), np.ones((2, 4, 1)), x0=[[0.0], [1.0]])
    assert result.y[..., 0].tolist() == [[0, 0, 1, 3], [1, 1, 2, 6]]


def test_noise_is_common_to_all_controllers_and_differs_between_runs_and_seeds():
    plant = lag(1.0, process_covariance=1.0)

    def noise(control, seed):
        r = simulate(plant, control, 8, runs=3, seed=seed)
        return np.stack([r.y - r.x[:, :-1], r.x[:, 1:] - 0.9 * r.x[:, :-1] - 0.5 * r.u])

    first = noise(np.zeros(8), 0)
    for other in (lambda t, u, y: -y.sum(), gb.SPC(fitted(plant), Q=1, R=1)):
        np.testing.assert_allclose(noise(other, 0), first, atol=1e-12)
    assert not np.allclose(first[:, 0], first[:, 1])
    assert not np.allclose(first, noise(np.zeros(8), 1))


@pytest.mark.parametrize(("runs", "steps"), [(1, 9000), (3, 1), (700, 30), (9000, 3)])
def test_an_input_sequence_gives_what_the_plants_own_steps_give(runs, steps):
    class Stepped(LinearPlant):
        def step(self, *arguments):
            calls.append(arguments[0])
            return super().step(*arguments)

    rng, calls = np.random.default_rng(steps), []
    A, B, C, D, E = (rng.uniform(-0.3, 0.3, s) for s in [(3, 3), (3, 2), (2, 3), (2, 2), (3, 1)])
    options = {"process_covariance": 0.1, "measurement_covariance": 0.2, "E": E}
    options |= {"drift": [1, 2, 3], "u0": [4, 5], "y0": [6, 7]}
    u, v = rng.normal(size=(runs, steps + 2, 2)), rng.normal(size=(steps + 5, 1))
    known = {"v": v, "x0": rng.normal(size=(runs, 3)), "u_ini": u[0, :2], "y_ini": u[0, :2]}
    quick, stepped = (
        simulate(kind(A, B, C, D, **options), u, steps, seed=1, **known)
        for kind in (LinearPlant, Stepped)
    )
    assert calls[1:] == list(range(steps))
    for name in "uxy":
        np.testing.assert_allclose(getattr(quick, name), getattr(stepped, name), 1e-12, 1e-12)


def test_a_controller_is_told_the_right_windows():
    controller = Recorder(n_v=1)
    forecasts = np.add.outer([10, 20, 30], [1, 2, 3, 4])
    past = {"u_ini": [-3, -2, -1], "y_ini": [-20, -10], "v_ini": [-7, -6, -5]}
    plant = LinearPlant(0, 1, 1, E=1)
    simulate(plant, controller, 3, x0=4, v=[5, 6, 7], forecasts=forecasts, y_ref=[1, 2, 3], **past)
    assert controller.calls[1] == {
        "u_ini": [-1, 100],
        "y_ini": [-10, 4],
        "v_ini": [-5, 5],
        "v_f": [21, 22, 23],
        "y_ref": [2, 3, 3],
        "u_ref": [0, 0, 0],
    }
    assert controller.calls[2]["y_ini"] == [4, 105]


def test_without_forecasts_the_controller_sees_the_truth():
    controller = Recorder(n_v=1)
    simulate(lag(E=1), controller, 2, v=[5, 6, 7])
    assert [call["v_f"] for call in controller.calls] == [[5, 6, 7], [6, 7, 7]]


def test_closed_loop_tracks_a_changing_reference_and_can_be_continued():
    controller = gb.SPC(fitted(lag()), Q=1, R=1e-9)
    reference = np.repeat([1.0, -2.0], 6)
    whole = simulate(lag(), controller, 12, y_ref=reference)
    np.testing.assert_allclose(whole.y[1:, 0], reference[1:], atol=1e-6)
    past = {"x0": whole.x[5], "u_ini": whole.u[:5], "y_ini": whole.y[:5]}
    rest = simulate(lag(), controller, 7, y_ref=reference[5:], **past)
    np.testing.assert_allclose(rest.u, whole.u[5:], atol=1e-9)


def test_an_executed_policy_has_its_planned_spread():
    plant = lag(1e-6, process_covariance=0.04)
    predictor = fitted(plant, samples=20_000)
    plan = gb.ChanceConstrained(predictor, Q=1, R=0.1, feedback=True).plan([0, 0], [0, 0], y_ref=1)
    x0 = 0.2 * np.random.default_rng(1).standard_normal((5000, 1))  # one step of process noise
    result = simulate(plant, plan, runs=5000, x0=x0)
    np.testing.assert_allclose(result.y.std(axis=0), plan.y_std, rtol=0.06)
    np.testing.assert_allclose(result.u.std(axis=0), plan.u_std, atol=0.02)
    assert result.cost(1, 0.1, y_ref=1).mean() == pytest.approx(plan.cost, rel=0.04)


def test_soft_limits_are_reported_and_hard_ones_name_the_step():
    predictor = fitted(lag(1e-6))
    start = {"x0": 0, "u_ini": [0, 0], "y_ini": [0, 0]}
    soft = gb.SPC(predictor, Q=1, R=1, limits=gb.Limits(u_max=1, y_min=2, soft=True))
    result = simulate(lag(), soft, 15, **start)
    assert result.violation[0] > 1 and result.violation[-1] < 0.01
    assert "missed in" in repr(result)
    hard = gb.SPC(predictor, Q=1, R=1, limits=gb.Limits(u_min=-1, u_max=1, y_min=50))
    with pytest.raises(gb.InfeasibleError, match="at step 0"):
        simulate(lag(), hard, 3, **start)


@pytest.mark.parametrize("name", CONTROLLERS)
def test_every_controller_agrees_with_a_loop_written_out(name):
    A, B = np.array([[0.8, 0.1], [0.0, 0.7]]), np.array([[0.5, 0.0], [0.2, 0.4]])
    noisy = LinearPlant(A, B, np.eye(2), measurement_covariance=1e-4)
    log = simulate(noisy, np.random.default_rng(0).standard_normal((150, 2)), seed=1)
    kind, options = CONTROLLERS[name]
    if name == "DeePC l1":
        options = options | {"windows": gb.data_matrix(log.u, log.y, 2, 4)}
    limits = gb.Limits(u_min=-1, u_max=1, y_max=2)
    controller = kind(gb.fit(log.u, log.y, 2, 4), Q=1, R=0.01, limits=limits, **options)
    result = simulate(LinearPlant(A, B, np.eye(2)), controller, 8, y_ref=[1, 0.5])

    x, u, y, solvers = np.zeros(2), [np.zeros(2)] * 2, [np.zeros(2)] * 2, []
    for _ in range(8):
        plan = controller.plan(u[-2:], y[-2:], y_ref=[1, 0.5])
        u, y, x = [*u, plan.u[0]], [*y, x], A @ x + B @ plan.u[0]
        solvers.append(plan.solver)
    np.testing.assert_allclose(result.u, u[2:], atol=1e-4)
    np.testing.assert_allclose(result.y, y[2:], atol=1e-4)
    np.testing.assert_allclose(result.y[-1], [1, 0.5], atol=0.1)
    assert result.u.max() == pytest.approx(1, abs=1e-4)
    assert result.solver.tolist() == solvers


def test_spc_on_a_statespace_is_the_linear_quadratic_regulator():
    system = control.c2d(control.ss([[0, 1], [-2, -1]], [[0], [1]], [[1, 0]], 0), 0.5)
    log = simulate(system, np.random.default_rng(0).standard_normal(200))
    controller = gb.SPC(gb.fit(log.u, log.y, 2, 30, offset=False), Q=1, R=0.1)
    result = simulate(system, controller, 10, x0=log.x[-1], u_ini=log.u, y_ini=log.y)
    gain = control.dlqr(system, system.C.T @ system.C, 0.1)[0]
    np.testing.assert_allclose(result.u, -result.x[:-1] @ gain.T, atol=1e-7)


def test_a_linear_controller_holds_a_users_pendulum_where_gravity_says():
    class Pendulum:
        n, m = 2, 1

        def step(self, t, x, u, v, rng):
            angle, speed = x.T
            speed = speed + 0.1 * (u[:, 0] - 9.8 * np.sin(angle) - speed)
            measured = angle + 1e-4 * rng.standard_normal(len(x))
            return np.column_stack([angle + 0.1 * speed, speed]), measured[:, None]

    controller = gb.SPC(fitted(Pendulum(), t_ini=3, t_f=10), Q=1, R=1e-6, S=1e-4)
    result = simulate(Pendulum(), controller, 80, runs=2, y_ref=0.5)
    angle, torque = result.y[:, -20:].mean(), result.u[:, -20:].mean()
    assert angle == pytest.approx(0.5, abs=0.02)
    balance = optimize.brentq(lambda a: 9.8 * np.sin(a) - torque, 0, 1)
    assert angle == pytest.approx(balance, abs=0.003)  # the linearised pendulum is 0.02 off


@pytest.mark.parametrize("name", ["SPC", "MSM", "optimistic", "DeePC", "chance", "feedback"])
def test_a_room_that_starts_too_cold_is_heated_at_full_power_into_its_band(name):
    study = BuildingStudy(days=40, t_ini=4, t_f=8)
    outdoors = np.full(40, 10.0)
    before = simulate(study.plant, np.zeros((4, 2)), x0=[15] * 6 + [10, 0], v=outdoors)
    start = {"x0": before.x[-1], "u_ini": before.u, "y_ini": before.y, "v_ini": before.v}
    kind, options = CONTROLLERS[name]

    def run(soft):
        limits = gb.Limits(u_min=0, u_max=1.5, y_min=21, y_max=26, soft=soft)
        controller = kind(study.predictor, Q=1e-4, R=1, limits=limits, **options)
        return simulate(study.plant, controller, 40, v=outdoors, y_ref=23.5, **start)

    result = run(soft=True)
    np.testing.assert_allclose(result.u[0], [1.5, 0], atol=1e-4)
    assert result.violation[0] == pytest.approx(21 - result.y[0, 0], abs=0.7)
    assert result.y[-10:].mean() > 20.8 and result.violation[-10:].max() < 0.5
    if kind not in (gb.Optimistic, gb.DeePC):  # these two may hope for any temperature
        with pytest.raises(gb.InfeasibleError, match="at step 0"):
            run(soft=False)


def test_a_plant_that_fails_in_closed_loop_is_named_before_the_controller():
    plant = SimpleNamespace(n=1, m=1, step=lambda t, x, *_: (x, x + (np.nan if t == 3 else 0)))
    with pytest.raises(gb.DataError, match="plant returned NaN or infinity at step 3"):
        simulate(plant, gb.SPC(fitted(lag(0.01))), 6)


def test_a_table_of_inputs_is_matched_by_name():
    table = pd.DataFrame({"torque 2": [1.0, 2.0], "torque 1": [3.0, 4.0]})
    assert simulate(two_discs(), table).u.tolist() == [[3, 1], [4, 2]]


def test_the_summary_hides_round_off_and_keeps_names_as_text():
    plant = LinearPlant(0, [[1, 0]], 1, input_names=["<b>heat", "cool"], units={"cool": "kW"})
    result = simulate(plant, [[1, 1e-27], [3, 0]])
    assert re.search(r"heat +mean 2, between 1 and 3\n", repr(result))
    assert re.search(r"cool \(kW\) +mean 0, between 0 and 0$", repr(result))
    assert "&lt;b&gt;heat" in result._repr_html_()


def test_a_preview_hides_the_reference_beyond_it():
    controller = Recorder()
    simulate(lag(), controller, 2, y_ref=[1, 2, 3, 4], u_ref=[5, 6, 7, 8], preview=2)
    assert [call["y_ref"] for call in controller.calls] == [[1, 2, 2], [2, 3, 3]]
    assert controller.calls[1]["u_ref"] == [6, 7, 7]


def test_a_function_may_return_a_plan():
    controller = gb.SPC(fitted(lag(0.01)), Q=1, R=1)

    def by_hand(t, u, y):
        return controller.plan(u[-2:], y[-2:], y_ref=1)

    result = simulate(lag(0.01), by_hand, 5, u_ini=[0, 0], y_ini=[0, 0])
    np.testing.assert_allclose(result.u, simulate(lag(0.01), controller, 5, y_ref=1).u)


def test_cost_is_the_weighted_sum():
    result = simulate(LinearPlant(0, [[1, 0]], 1), [[1, 2], [3, 4]])
    assert result.cost(Q=2, R=[1, 10], y_ref=[1, 3]) == 2 * (1 + 4) + 10 + 200
    assert result.cost(Q=0, R=[[1, 1], [1, 1]], u_ref=[1, 0]) == 4 + 36


def test_plot_has_a_panel_for_each_channel_and_keeps_names_as_text():
    plant = lag(1.0, output_names=[r"$\bad$"], input_names=["heat"], units={"heat": "kW"})
    figure = simulate(plant, np.ones(5), runs=4).plot(y_ref=1, limits=[0, 2])
    figure.canvas.draw()
    assert [ax.get_ylabel() for ax in figure.axes] == [r"\$\bad\$", "heat (kW)"]
    plt.close(figure)


@pytest.mark.parametrize(
    ("plant", "control", "options", "message"),
    [
        (two_discs(), np.ones((2, 30)), {}, "control"),
        (lag(), [1, np.nan], {}, "control must be finite"),
        (lag(), [1, 2], {"steps": 3}, "control"),
        (lag(), [1, 2], {"runs": 0}, "runs must be an integer"),
        (lag(), [1, 2], {"x0": [1, 2]}, "x0 must have shape"),
        (lag(), [1, 2], {"v": [1, 2]}, "^v "),
        (lag(E=1), [1, 2], {}, "^v "),
        (lag(E=1), [1, 2], {"v": [1]}, "^v "),
        (lag(), Recorder(), {}, "steps must be"),
        (lag(), Recorder(), {"steps": 2, "x0": 1}, "u_ini and y_ini must be given"),
        (lag(), Recorder(), {"steps": 2, "u_ini": [1], "y_ini": [1]}, "u_ini"),
        (lag(), Recorder(), {"steps": 2, "forecasts": [[1]]}, "fitted without v"),
        (lag(E=1), Recorder(1), {"steps": 1, "v": [1], "forecasts": [[1]]}, "^forecasts"),
        (two_discs(), Recorder(), {"steps": 2}, "2 input"),
        (lag(), lambda t, u, y: [1, 2], {"steps": 2}, "must return 1 input"),
        (lag(), lambda t, u, y: None, {"steps": 2}, "returned at step 0"),
        (control.ss(-1, 1, 1, 0), [1], {}, "continuous time"),
        ("tank", [1], {}, "got a str"),
        (SimpleNamespace(n=1, m=1, step=lambda t, x, *_: (x, x[:, 0])), [1], {}, "plant.step"),
        (SimpleNamespace(n=1, m=1, step=lambda *_: None), [1], {}, "got None"),
        (SimpleNamespace(n=1, m=1, step=None, input_names=["a", "b"]), [1], {}, "input_names"),
        (SimpleNamespace(n=1, m=1, step=lambda t, x, *_: (x + np.nan, x)), [1], {}, "step 0"),
    ],
)
def test_bad_simulations_are_refused(plant, control, options, message):
    with pytest.raises(gb.DataError, match=message):
        simulate(plant, control, **options)


def test_a_plan_cannot_run_beyond_its_horizon():
    plan = gb.SPC(fitted(lag(0.01))).plan([0, 0], [0, 0])
    with pytest.raises(gb.DataError):
        simulate(lag(), plan, 7)


def test_a_new_loop_takes_no_past_but_its_own():
    loop = gb.Loop(gb.SPC(fitted(lag(0.01))), 0.5, 1.0)
    own = {"u_ini": [0, 0.5, 0.5], "y_ini": [0, 1.0, 1.0]}
    assert np.array_equal(
        simulate(lag(), loop, 3, runs=1, **own).u, simulate(lag(), loop, 3, runs=1).u
    )
    for name in own:
        with pytest.raises(gb.DataError):
            simulate(lag(), loop, 3, **own | {name: [0, 0, 0]})


def test_frame_names_each_channel_and_run():
    plant = gb.plants.LinearPlant(0, 2, 1, E=1, input_names=["power"], output_names=["room"])
    run = gb.simulate(plant, [1, 2, 3], v=[10, 20, 30])
    expected = {"power": [1, 2, 3], "v0": [10, 20, 30], "room": [0, 12, 24]}
    assert run.to_frame().to_dict("list") == expected
    runs = gb.simulate(plant, [[[0], [0], [0]], [[1], [2], [3]]], v=[10, 20, 30])
    assert runs.to_frame().loc[1].to_dict("list") == expected


def test_names_and_clocks_of_a_controller_count():
    names = {"input_names": ["heat", "fan"], "output_names": ["level"]}
    plant = gb.plants.LinearPlant(0.8, [[1, -1]], 1, process_covariance=0.01, **names)
    frame = gb.simulate(plant, np.random.default_rng(0).standard_normal((100, 2))).to_frame()
    frame.index = pd.date_range("2024-01-01", periods=100, freq="1min")
    with pytest.raises(gb.DataError, match="in the order of the plant"):
        gb.simulate(plant, gb.SPC(gb.fit(frame[["fan", "heat"]], frame["level"], 1, 3)), 2)
    predictor = gb.fit(frame[["heat", "fan"]], frame["level"], 1, 3)
    hourly = pd.Series(1.0, pd.date_range("2024-01-02", periods=9, freq="1h"))
    for call in (
        lambda: gb.simulate(plant, gb.SPC(predictor), 2, y_ref=hourly),
        lambda: gb.SPC(predictor, limits=gb.Limits(y_max=hourly)),
        lambda: gb.Loop(gb.SPC(predictor), [0, 0], [0]).step(0.0, hourly),
    ):
        with pytest.raises(gb.DataError, match="sample"):
            call()


def test_a_table_of_forecasts_goes_by_the_leads_of_its_columns():
    rng, plant = np.random.default_rng(0), lag(E=1)
    clock = pd.date_range("2024-01-01", periods=80, freq="1h")
    log = simulate(plant, rng.standard_normal(80), v=rng.standard_normal(80)).to_frame()
    log.index = clock
    controller = gb.SPC(gb.fit(log["u0"], log["y0"], 1, 4, v=log["v0"]))
    told = rng.standard_normal((6, 4))
    table = pd.DataFrame(told, clock[:6], ["0h", "1h", "2h", "3h"])[["2h", "0h", "3h", "1h"]]
    runs = [simulate(plant, controller, 6, v=log["v0"], forecasts=each) for each in (told, table)]
    np.testing.assert_array_equal(runs[0].u, runs[1].u)


def test_a_loop_keeps_its_set_point_unless_the_simulation_gives_one():
    plant = gb.plants.LinearPlant(0.8, 0.4, 1, process_covariance=1e-4)
    log = simulate(plant, np.random.default_rng(0).standard_normal(200))
    loop = gb.Loop(gb.SPC(gb.fit(log.u, log.y, 1, 5, causal=True), R=0.01), [0], [0])
    loop.y_ref = 2.0
    ends = [
        simulate(plant, loop, 20, runs=1, **given).y[0, -1, 0] for given in ({}, {"y_ref": 0.0})
    ]
    np.testing.assert_allclose(ends, [2, 0], atol=0.05)


def test_a_loops_own_schedule_slides_and_its_last_set_point_holds():
    controller = gb.SPC(fitted(lag(), t_ini=1, t_f=4), Q=1, R=1e-6)
    loop, schedule = gb.Loop(controller, 0, 0, feedthrough=False), np.repeat([1.0, 3.0], 15)
    told = simulate(lag(), loop.copy(), 40, y_ref=schedule)
    loop.y_ref = schedule
    first = simulate(lag(), loop, 10)
    rest = simulate(lag(), loop, 30, x0=first.x[-1])
    np.testing.assert_allclose(np.vstack([first.y, rest.y]), told.y, atol=1e-8)
    np.testing.assert_allclose(told.y[[10, 39], 0], [1, 3], atol=1e-3)


def test_a_plant_may_borrow_the_step_of_a_linear_plant():
    plant = lag(process_covariance=0.1)
    borrowed = SimpleNamespace(n=plant.n, m=plant.m, step=plant.step)
    np.testing.assert_allclose(simulate(borrowed, np.ones(5)).y, simulate(plant, np.ones(5)).y)


@pytest.mark.parametrize(
    ("name", "label"), [("temp", "temp (m) "), ("h (m)", "h (m) "), ("h [m]", "h [m] ")]
)
def test_a_unit_is_left_out_only_if_the_name_ends_with_it_in_brackets(name, label):
    text = repr(simulate(lag(output_names=[name], units={name: "m"}), np.ones(5)))
    assert f"output {label} " in text


def test_only_a_long_run_shows_its_progress(monkeypatch, capsys):
    monkeypatch.setattr("gbcore.display.PATIENCE", 0.0)
    simulate(lag(), lambda *_: 0.0, steps=100)
    assert not capsys.readouterr().err
    simulate(lag(), lambda *_: 0.0, steps=100, runs=60)
    assert "simulating" in capsys.readouterr().err
