"""`gb.tune`: its promises on the true plant, its refusals and its views."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from tuning_cases import LIMITS, PLANTS, at_rest, drifting, fitted, logged, run, tuned

import gbcore as gb
from gbcore.plants import LinearPlant


def new_loop(tuning, **options):
    return tuning.loop(*at_rest(tuning.controller.predictor), **options)


def true_peak(tuning, plant):
    """Return the peak sensitivity of a single loop, from one false reading."""
    false = 1e-3 * (np.arange(200) == 40)[:, None]
    y = run(new_loop(tuning), plant, 200, false=false)[1] - run(new_loop(tuning), plant, 200)[1]
    return np.abs(np.fft.rfft(y[:, 0], 2048)).max() / 1e-3


@pytest.mark.parametrize("name", ["dead time", "integrator", "feedthrough", "disturbance", "wide"])
def test_the_loop_keeps_its_margin_and_rejects_a_load_on_the_true_plant(name):
    tuning = tuned(name)
    assert tuning.safe and tuning.peak <= tuning.bound == 2
    assert true_peak(tuning, PLANTS[name]) < 2.2
    y = run(new_loop(tuning), PLANTS[name], 150, y_ref=0.5, load=0.5)[1]
    assert y[-1] == pytest.approx(0.5, abs=1e-3)


def test_the_stated_noise_and_settling_time_are_those_of_a_run():
    tuning, plant = tuned("square", None), PLANTS["square"]
    u = run(new_loop(tuning), plant, 600, rng=np.random.default_rng(0))[0]
    np.testing.assert_allclose(u[50:].std(axis=0), tuning.input_noise, rtol=0.15)
    np.testing.assert_allclose(np.abs(np.diff(u, axis=0)).mean(axis=0), tuning.travel, rtol=0.15)
    assert tuning.noise == 0.01 and tuning.input_noise.max() <= 0.01 * 6

    tuning, plant = tuned("dead time"), PLANTS["dead time"]
    y = run(new_loop(tuning), plant, 80, load=0.1)[1] - run(new_loop(tuning), plant, 80)[1]
    last = np.flatnonzero(np.abs(y) > 0.05 * np.abs(y).max())[-1]
    assert tuning.recovery_time == pytest.approx(last + 1, rel=0.25)
    assert tuning.settling_time >= 4  # the dead time


def test_the_choice_is_the_best_of_those_that_keep_the_bounds():
    table = tuned("dead time").candidates
    (chosen,) = table[table.outcome == "chosen"].itertuples()
    assert chosen.load_error == 1 and chosen.peak <= 2 and chosen.noise <= 0.05
    assert (table[table.outcome == "slower"].load_error >= 1).all()
    assert "fails on the draws" in set(table[table.load_error < 1].outcome)


def test_each_knob_buys_what_it_says():
    predictor, usual = fitted("dead time"), tuned("dead time")
    careful = gb.tune(predictor, LIMITS, peak=1.3, progress=False)
    assert true_peak(careful, PLANTS["dead time"]) < 1.35 < true_peak(usual, PLANTS["dead time"])
    quiet = gb.tune(predictor, LIMITS, noise=0.002, progress=False)
    assert quiet.input_noise <= 0.002 * 6 < usual.input_noise
    slow = gb.tune(predictor, gb.Limits(-3, 3, du_max=0.02), progress=False)
    u = run(new_loop(slow), PLANTS["dead time"], 400, rng=np.random.default_rng(0))[0]
    assert np.mean(np.abs(np.diff(u[:, 0])) > 0.0199) < 0.15


def test_units_and_operating_points_change_nothing():
    (u, y, _), usual = logged("square"), tuned("square", None)
    u_scale, y_scale = np.array([1e3, 1e-2]), np.array([1e-4, 50.0])
    predictor = gb.fit((u + 7) * u_scale, (y - 20) * y_scale, 6, 10, one_step=True)
    tuning = gb.tune(predictor, gb.Limits(4 * u_scale, 10 * u_scale), progress=False)
    assert tuning.gain == usual.gain
    assert tuning.peak == pytest.approx(usual.peak, rel=1e-3)
    np.testing.assert_allclose(tuning.Q * y_scale**2, usual.Q, rtol=1e-6)
    np.testing.assert_allclose(tuning.R * u_scale**2, usual.R, rtol=1e-6)


@pytest.mark.parametrize("name", ["wide", "disturbance"])
def test_the_code_makes_the_same_loop(name):
    names = dict(zip(("u_ini", "y_ini", "v_ini"), at_rest(fitted(name)), strict=False))
    names |= {"gb": gb, "predictor": fitted(name), "limits": LIMITS}
    exec(tuned(name).code, names)
    pasted, own = (
        run(loop, PLANTS[name], 20, 1.0)[0] for loop in (names["loop"], new_loop(tuned(name)))
    )
    np.testing.assert_allclose(pasted, own, atol=1e-4)
    assert tuned(name).code in repr(tuned(name))


def test_an_unstable_plant_raises_the_bound_and_says_so():
    A = np.diag([1.15, 0, 0, 0]) + np.eye(4, k=1)
    plant = LinearPlant(A, [0, 0, 0, 0.15], [1, 0, 0, 0])
    rng, x, u, y = np.random.default_rng(0), np.zeros(4), [], []
    for dither in rng.choice([-1.0, 1.0], 300):
        y.append(x[0] + 0.01 * rng.standard_normal())
        u.append(dither - 3 * np.linalg.matrix_power(A, 3)[0] @ x)
        x = A @ x + plant.B[:, 0] * (u[-1] + 0.05 * rng.standard_normal())
    tuning = gb.tune(gb.fit(u, y, 6, 10, one_step=True), gb.Limits(-20, 20), progress=False)
    assert tuning.safe and 2 < tuning.peak <= tuning.bound < 5
    assert "the bound was raised" in " ".join(tuning.sentences)
    assert true_peak(tuning, plant) < 1.1 * tuning.bound


def test_the_default_bound_on_the_noise_rises_only_as_far_as_it_must():
    """An unstable plant needs some input to hold it, however slow the loop is."""
    plant, rng = LinearPlant(1.1, 1, 1, process_covariance=0.01), np.random.default_rng(0)
    log = gb.simulate(plant, lambda t, u, y: rng.normal() - 0.4 * y[-1], 400, u_ini=[0], y_ini=[0])
    least = 0.1 * np.sqrt(1.1**2 - 1)  # the smallest standard deviation that stabilises it
    limits = gb.Limits(u_min=0, u_max=least / 0.015)
    predictor = gb.fit(log.u, log.y, 1, 5, one_step=True)
    default, stated = (gb.tune(predictor, limits, noise=x, progress=False) for x in (None, 0.01))
    assert default.safe and default.noise == 0.02 and default.bound == 2
    assert not stated.safe and stated.noise == 0.01


def test_a_loop_that_takes_thousands_of_steps_says_so():
    slow = gb.tune(fitted("lag"), LIMITS, peak=1.003, progress=False)
    y = run(new_loop(slow), PLANTS["lag"], 1000, load=0.1)[1]
    assert slow.safe and abs(y[-1, 0]) > 0.05 * np.abs(y).max() and slow.recovery_time > 1000
    assert "very slow" in repr(slow) and "very slow" not in repr(tuned("dead time"))


def test_a_fit_beside_a_drift_is_tuned_and_its_loop_follows_the_drift():
    tuning = gb.tune(drifting(), LIMITS, progress=False)
    assert tuning.safe and true_peak(tuning, PLANTS["lag"]) < 2.2
    y = run(new_loop(tuning), PLANTS["lag"], 300, 0.5, 0.5)[1]
    assert y[-1] == pytest.approx(0.5, abs=0.005)
    rehearsal = gb.rehearse(new_loop(tuning), 0.5, 4, steps=100)
    assert not rehearsal.flagged and rehearsal.y[:, -50:].mean() == pytest.approx(0.5, abs=0.02)


def test_a_log_that_leaves_the_sign_open_is_refused():
    rng = np.random.default_rng(1)
    tuning = gb.tune(gb.fit(*rng.standard_normal((2, 100)), 2, 5, one_step=True), progress=False)
    assert not tuning.safe and tuning.code == "" and tuning.unstable > 0.05
    assert "chosen" not in set(tuning.candidates.outcome)
    with pytest.raises(gb.DataError, match="unstable"):
        new_loop(tuning)
    assert isinstance(new_loop(tuning, force=True), gb.Loop)
    plt.close(tuning.plot())


@pytest.mark.parametrize("knob", [{"noise": 1e-9}, {"peak": 1.0001}])
def test_a_bound_that_nothing_keeps_is_named(knob):
    tuning = gb.tune(fitted("integrator"), LIMITS, progress=False, **knob)
    assert not tuning.safe and f"{next(iter(knob))}=" in tuning.sentences[2]


def test_names_stay_text_and_the_bar_shows(capsys):
    u, y, _ = logged("lag")
    predictor = gb.fit(pd.DataFrame({"<b>$x$": u[:, 0]}), y, 2, 5, one_step=True)
    tuning = gb.tune(predictor, gb.Limits(u_min={"<b>$x$": -3}, u_max=3))
    assert "tuning" in capsys.readouterr().err
    assert "<b>" not in tuning._repr_html_() and "<b>$x$" in repr(tuning)
    figure = tuning.plot()
    assert "chosen" in [text.get_text() for text in figure.legends[0].get_texts()]
    plt.close(figure)


def test_bad_arguments_are_named():
    u, y, _ = logged("lag")
    for other in (gb.fit(u, y, 3, 5), gb.Predictor.from_state_space(0.9, 0.1, 1)):
        with pytest.raises(gb.DataError, match="one_step=True"):
            gb.tune(other, LIMITS)
    for name, value in {"peak": 1, "noise": 0, "seed": -1, "limits": (0, 1)}.items():
        with pytest.raises(gb.DataError, match=name):
            gb.tune(fitted("lag"), **{name: value})
    with pytest.raises(gb.DataError, match="'u0' no room"):
        gb.tune(fitted("lag"), gb.Limits(u_min=1, u_max=1))
