"""Choosing t_ini and the estimator, and noticing a closed loop."""

import warnings

import numpy as np
import pandas as pd
import pytest
from cases import first_order, hankel, logged, measured, random_plant
from scipy.signal import lfilter

import gbcore as gb
from gbcore.studies import PlantStudy


def loop(seed, delay, samples=2000):
    """Return u and y of y⁺ = 0.9 y + 0.5 u + e under u = -0.6 y(t - delay) + dither."""
    noise, dither = 0.3 * np.random.default_rng(seed).standard_normal((2, samples))
    poles = np.array([1, -0.9, 0])
    poles[1 + delay] += 0.3
    y = lfilter([0, 1], poles, 0.5 * dither + noise)
    return dither - 0.6 * np.r_[np.zeros(delay), y[: samples - delay]], y


def test_errors_equal_a_literal_fit_and_hold_out():
    u, y = first_order()
    choice = gb.suggest(u, y, t_f=5, t_ini=[1, 3], offset=False)
    for t_ini in (1, 3):
        free, dependent = hankel(u[:280], y[:280], t_ini, 5)
        new, outcome = hankel(u[280 - t_ini :], y[280 - t_ini :], t_ini, 5)
        rmse = np.sqrt(np.mean((outcome - dependent @ np.linalg.pinv(free) @ new) ** 2))
        held = np.sqrt(np.mean((outcome - new[2 * t_ini - 1]) ** 2))
        row = choice.table.loc["least squares", t_ini]
        assert (row["rmse"], row["relative_rmse"]) == pytest.approx((rmse, rmse / held))
        assert (choice.baseline_rmse, choice.n_windows) == pytest.approx((held, new.shape[1]))


@pytest.mark.filterwarnings("ignore:the log looks closed-loop")  # false alarms are counted below
@pytest.mark.filterwarnings("ignore:the dead time")
@pytest.mark.parametrize("lag", [1, 3, 6])
def test_finds_the_lag_of_the_plant(lag):
    u, noise = np.random.default_rng(lag).standard_normal((2, 3000))
    y = lfilter(np.eye(lag + 1)[lag], [1, -0.5], u) + lfilter([0.1], [1, -0.5], noise)
    choice = gb.suggest(u, y, t_f=4)
    assert choice.estimator == "one-step" and lag <= choice.t_ini <= lag + 10
    assert gb.fit(u, y, **choice.arguments).t_ini == choice.t_ini
    causal = gb.suggest(u, y, t_f=4, estimator="causal")
    assert (causal.t_ini, causal.estimator) == (lag, "causal")


def test_finds_feedthrough_in_open_loop():
    plant = gb.plants.LinearPlant(0.9, 0.5, 1, 0.5, process_covariance=0.01)
    assert gb.suggest(*logged(plant, 1000), t_f=4).estimator == "one-step with feedthrough"


@pytest.mark.parametrize("hold", [1, 4])
def test_feedthrough_of_either_sign_is_not_taken_for_feedback(hold):
    for seed in range(2):
        u = np.random.default_rng(seed).standard_normal((300 // hold, 2)).repeat(hold, axis=0)
        y = gb.simulate(random_plant(seed, feedthrough=True), u, seed=[seed, 1]).y
        choice = gb.suggest(u, y, t_f=4, t_ini=4)
        assert choice.arguments["feedthrough"] and not choice.closed_loop


def test_a_controller_with_set_point_steps_is_not_taken_for_feedthrough():
    rng = np.random.default_rng(0)
    steps, noise = 0.3 * rng.standard_normal(60).repeat(5), 0.3 * rng.standard_normal(300)
    y = lfilter([0, 1], [1, -0.6], 0.5 * steps + noise)  # the plant and controller of `loop`
    with pytest.warns(gb.DataWarning, match="closed-loop"):
        choice = gb.suggest(steps - 0.6 * y, y, t_f=4)
    assert choice.estimator == "one-step" and choice.closed_loop


def test_an_unstable_plant_is_judged_one_step_ahead_and_then_balanced():
    study = PlantStudy.named("pendulum")
    u, y = study.log(200)
    with pytest.warns(gb.DataWarning, match="closed-loop"):
        choice = gb.suggest(u, y, t_f=study.t_f)
    assert choice.unstable and not choice.too_short and "no better" not in repr(choice)
    assert study.ratio(gb.fit(u, y, **choice.arguments)) < 1.25


@pytest.mark.parametrize("seed", [6, 16])
def test_the_hardest_short_logs_of_the_747_are_flagged_and_do_not_diverge(seed):
    study = PlantStudy.named("747")
    u, y = study.log(200, seed)
    with pytest.warns(gb.DataWarning, match="too short to trust"):
        choice = gb.suggest(u, y, t_f=study.t_f)
    assert study.ratio(gb.fit(u, y, **choice.arguments), seed) < 50


def test_a_log_too_short_to_split_still_gets_a_suggestion():
    u, y = first_order(30)
    with pytest.warns(gb.DataWarning, match="too short to trust"):
        choice = gb.suggest(u, y, t_f=20)
    assert choice.n_windows == 0 and "too short to split" in repr(choice)
    assert gb.fit(u, y, **choice.arguments).M_u[1, 0] == pytest.approx(0.5, abs=0.05)


def test_a_step_test_with_too_short_a_rest_says_so():
    u = 1.0 * (np.arange(300) >= 10)
    y = lfilter(0.2 * np.eye(32)[31], [1, -0.9], u) + 0.05 * first_order(300)[0]
    with pytest.warns(gb.DataWarning, match="too short to trust"):
        gb.suggest(u, y, t_f=50)


@pytest.mark.filterwarnings("ignore:the log looks closed-loop")
def test_a_measured_building_is_predicted_better_than_by_least_squares():
    log = pd.read_csv(measured("blg_3.csv"), sep=";")
    choice = gb.suggest(log["Thm"], log["yTi"], 12, v=log[["Ps", "Ta"]])
    errors = choice.table["rmse"]
    assert errors[choice.estimator, choice.t_ini] < errors["least squares"].min()


@pytest.mark.parametrize("delay", [0, 1])
def test_a_closed_loop_rules_out_least_squares_though_it_predicts_the_log_best(delay):
    with pytest.warns(gb.DataWarning, match="closed-loop.*causal=True"):
        choice = gb.suggest(*loop(0, delay), t_f=6)
    best = choice.table["relative_rmse"].groupby("estimator").min()
    assert best["least squares"] < best["causal"]
    assert choice.closed_loop and choice.estimator == "one-step"


@pytest.mark.parametrize("shape", ["white", "smooth", "steps"])
def test_open_loops_rarely_raise_the_alarm(shape):
    values = []
    for seed in range(60):
        u = np.random.default_rng(seed).standard_normal((600, 2))
        u = {"white": u, "smooth": lfilter([1], [1, -0.95], u, 0), "steps": u[:40].repeat(15, 0)}
        y = gb.simulate(random_plant(seed), u[shape], seed=[seed, 1]).y
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gb.DataWarning)
            values.append(gb.check_closed_loop(u[shape], y))
    assert np.sum(np.array(values) < 0.01) <= 2


def test_the_choice_does_not_depend_on_units():
    u, y = logged(random_plant(1), 600)
    one, other = gb.suggest(u, y, t_f=3), gb.suggest(1e3 * u + 50, y * [1e-5, 1] + 20, t_f=3)
    assert one.arguments == other.arguments
    assert np.allclose(one.table["relative_rmse"], other.table["relative_rmse"], rtol=1e-5)


def test_candidates_that_a_short_log_cannot_support_say_why():
    choice = gb.suggest(*first_order(60), t_f=4)
    assert "too short" in choice.table.loc["least squares", 24]["note"]
    assert choice.plot().axes[0].get_ylabel() == "relative held-out RMSE"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"t_ini": []}, "t_ini must hold"),
        ({"t_ini": range(1, 10**9)}, "t_ini must hold"),
        ({"t_ini": 0}, "t_ini must be an integer"),
        ({"holdout": 1}, r"holdout must be a number in \(0, 1\)"),
        ({"t_f": 200, "estimator": "least squares"}, "supports no least squares fit.*too short"),
        ({"estimator": "best"}, "estimator must be one of"),
        ({"u": pd.Series(np.ones(400), name="valve")}, "valve.*excitation"),
    ],
)
def test_bad_requests_are_named(options, message):
    u, y = first_order()
    with pytest.raises(gb.DataError, match=message):
        gb.suggest(**{"u": u, "y": y, "t_f": 4} | options)
