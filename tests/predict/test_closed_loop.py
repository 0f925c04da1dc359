"""Logs that were taken under a controller, with a dither and without one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import butter, lfilter

import gbcore as gb

FITS = [{}, {"causal": False}, {"causal": True}, {"one_step": True}]


def proportional(seed, delay):
    """Return a log of y⁺ = 0.8 y + 0.5 u + e under u = dither - 0.6 y, read so many rows late."""
    dither, e = 0.1 * np.random.default_rng(seed).standard_normal((2, 2000))
    gain = 0.6 * np.eye(2)[delay]
    y = lfilter([0, 1], np.r_[1, -0.8, 0] + np.r_[0, 0.5 * gain], 0.5 * dither + e)
    return dither - lfilter(gain, [1], y), y


def level_control(seed, set_point=0.0, dither=0.0, highest=np.inf):
    """Return a log of a level with a noisy sensor, under a PI controller."""
    rng, level, integral, rows = np.random.default_rng(seed), 0.0, 0.0, []
    for wanted in np.broadcast_to(set_point, 800):
        y = level + 0.1 * rng.standard_normal()
        u = min(integral + 3 * (wanted - y), highest) + dither * rng.standard_normal()
        integral += 0.05 * (wanted - y)
        level += 0.02 * (u + 0.3 * rng.standard_normal())
        rows.append((45 + u, 50 + y))
    return np.transpose(rows)


def open_loop_input(kind, rng):
    e = rng.standard_normal(600)
    waves = np.sin(np.outer(np.arange(600), rng.uniform(0, 2, 25)) + e[:25]).sum(axis=1)
    return {"white": e, "held": e[:60].repeat(10), "on-off": 1.0 * (e > 0), "waves": waves}[kind]


@pytest.mark.parametrize("delay", [0, 1])
def test_the_default_fit_is_causal_under_feedback_and_says_why(delay, tmp_path):
    u, y = proportional(0, delay)
    predictor, true = gb.fit(u, y, 6, 10), 2.5 * (1 - 0.8**9)
    assert predictor.causal and predictor.M_u[-1].sum() == pytest.approx(true, rel=0.2)
    assert_allclose(predictor.M_u, gb.fit(u, y, 6, 10, causal=True).M_u)
    assert gb.fit(u, y, 6, 10, causal=False).M_u[-1].sum() < true / 2
    predictor.save(tmp_path / "fit.npz")
    assert "feedback" in repr(predictor) and repr(gb.load(tmp_path / "fit.npz")) == repr(predictor)


@pytest.mark.parametrize("kind", ["white", "held", "on-off", "waves"])
def test_an_open_loop_keeps_least_squares_and_its_feedthrough(kind):
    changed = 0
    for seed in range(10):
        u = open_loop_input(kind, rng := np.random.default_rng(seed))
        y = lfilter([direct := rng.choice([-0.5, 0.5]), 0.4], [1, -0.7], u)
        predictor = gb.fit(u, y + 0.05 * rng.standard_normal(600), 3, 4)
        assert predictor.M_u[0, 0] == pytest.approx(direct, abs=0.1)
        changed += predictor.causal
    assert changed <= 1


def test_an_update_under_feedback_turns_a_default_fit_causal():
    u = np.random.default_rng(1).standard_normal(200)
    y = lfilter([0, 0.5], [1, -0.8], u + 0.2 * np.random.default_rng(2).standard_normal(200))
    new = [np.r_[np.nan, signal] for signal in proportional(0, 1)]
    with pytest.warns(gb.DataWarning):
        default, stated = (gb.fit(u, y, 2, 4, causal=c).update(*new) for c in (None, False))
    assert default.causal and not stated.causal


@pytest.mark.parametrize("options", FITS)
@pytest.mark.parametrize("digits", [1, 3, 15])
def test_a_controller_without_dither_is_refused(options, digits):
    for seed in range(3):
        with pytest.raises(gb.DataError, match="feedthrough=True"):
            gb.fit(*level_control(seed).round(digits), 10, 12, **options)


@pytest.mark.parametrize("steps", [(0.5, 0.25), (100 / 255, 100 / 4095), (0.016, 0.18)])
def test_rounding_to_any_even_grid_is_no_dither(steps):
    steps = np.array(steps)[:, None]
    u, y = (np.round(level_control(0) / steps) * steps + 0.123).round(4)
    with pytest.raises(gb.DataError, match="no dither"):
        gb.fit(u, y, 10, 12)


@pytest.mark.parametrize(
    "change",
    [
        {"dither": 1.0},
        {"set_point": np.repeat([0.0, 3, -2, 1], 200)},
        {"set_point": 4 * np.sin(np.arange(800) / 15)},
        {"set_point": 5.0, "highest": 4.0},
    ],
)
def test_what_breaks_the_law_keeps_its_fit(change):
    predictor = gb.fit(*level_control(0, **change).round(2), 10, 12, one_step=True)
    assert predictor.M_u[-1].sum() == pytest.approx(11 * 0.02, rel=0.5)


@pytest.mark.parametrize("options", FITS)
@pytest.mark.parametrize("kind", ["white", "held", "on-off"])
def test_feedthrough_without_noise_is_no_controller(kind, options):
    u = open_loop_input(kind, np.random.default_rng(0))
    predictor = gb.fit(u, lfilter([0.9], [1, -0.7], u), 1, 3, **options)
    assert_allclose(predictor.M_u[:, 0], 0.9 * 0.7 ** np.arange(3), atol=1e-5)


@pytest.mark.parametrize("options", FITS[2:])
@pytest.mark.parametrize("kind", ["white", "held", "on-off"])
def test_feedthrough_with_little_noise_is_found(kind, options):
    u = open_loop_input(kind, rng := np.random.default_rng(0))
    y = lfilter([0.9], [1, -0.7], u) + 0.01 * rng.standard_normal(600)
    predictor = gb.fit(u, y, 4, 3, **options)
    assert_allclose(predictor.M_u[:, 0], 0.9 * 0.7 ** np.arange(3), atol=0.02)


@pytest.mark.parametrize("options", FITS[2:])
@pytest.mark.parametrize(("kind", "later"), [("held", 0.5), ("white", 0.5), ("white", -0.5)])
def test_feedthrough_under_noise_is_found(kind, later, options):
    u = open_loop_input(kind, rng := np.random.default_rng(0))
    y = 0.3 * u + lfilter([0, later], [1, -0.7], u) + 0.15 * rng.standard_normal(600)
    predictor = gb.fit(u, y, 6, 3, **options)
    assert_allclose(predictor.M_u[:, 0], [0.3, later, 0.7 * later], atol=0.06)


def test_steps_without_noise_on_two_equal_sensors_are_no_feedback():
    u = np.resize([0, 1, 0, -1.0], 9).repeat(50)
    y = lfilter([0, 0, 1 - 0.8], [1, -0.8], u).round(1)
    assert gb.check_closed_loop(u, np.transpose([y, y])) > 0.01


def test_a_thermostat_with_two_stages_keeps_its_fit():
    y, rows = 0.0, []
    for e in 0.1 * np.random.default_rng(0).standard_normal(1500):
        u = 1.0 * (y < 0.4) + 1.0 * (y < -0.4) - 1
        rows.append((u, y))
        y = 0.9 * y + 0.2 * u + 1.5 * e
    predictor = gb.fit(*np.transpose(rows), 2, 3, one_step=True)
    assert predictor.M_u[1, 0] == pytest.approx(0.2, rel=0.25)


def test_a_stated_feedthrough_leaves_out_the_reading_of_the_same_row():
    u = lfilter([1], [1, -0.9], np.random.default_rng(0).standard_normal(300))
    with pytest.raises(gb.DataError, match="feedthrough=True"):
        gb.fit(u, -2 * u, 0, 2)
    assert_allclose(gb.fit(u, -2 * u, 0, 2, feedthrough=True).M_u, -2 * np.eye(2), atol=1e-9)


def own_row(seed, dither, reset=0.0):
    """Return a log of y⁺ = 0.8 y + 0.5 u + e under a PI controller that reads its own row."""
    d, e = np.random.default_rng(seed).standard_normal((2, 2000)) * [[dither], [0.1]]
    gain, sums = [0.8 + reset, -0.8], [1, -1]
    loop = np.convolve([1, -0.8], sums) + np.convolve([0, 0.5], gain)
    y = lfilter(np.convolve([0, 1], sums), loop, 0.5 * d + e)
    return d - lfilter(gain, sums, y), y


@pytest.mark.parametrize("reset", [0, 0.08])
@pytest.mark.parametrize("seed", range(4))
def test_a_controller_within_the_row_is_fitted_causally_or_refused_as_too_faint(seed, reset):
    predictor = gb.fit(*own_row(seed, 0.06, reset), 4, 4)
    assert predictor.causal and not predictor.M_u[0].any()
    assert predictor.M_u[1, 0] == pytest.approx(0.5, abs=0.12)
    faint = own_row(seed, 0.004, reset / 4)
    for options in {}, {"causal": True}, {"one_step": True}:
        with pytest.raises(gb.DataError):
            gb.fit(*faint, 4, 4, **options)


@pytest.mark.parametrize("seed", range(8))
def test_a_short_log_of_a_dithered_level_control_gets_no_least_squares(seed):
    u, y = level_control(seed, dither=0.4)[:, :400].round(2)
    predictor = gb.fit(u, y, 6, 12)
    assert predictor.causal and not predictor.M_u[0].any()


@pytest.mark.parametrize("seed", range(4))
def test_a_pd_controller_with_a_faint_dither_does_not_pass_for_a_lag(seed):
    # y⁺ = 0.9 y + 0.3 u + e. More derivative action makes u white, and the log a lag's exactly.
    dither, e = np.random.default_rng(seed).standard_normal((2, 1000)) * [[0.005], [0.1]]
    y = lfilter([0, 1], [1, -0.9 + 0.3 * 1.5, -0.3 * 0.4], 0.3 * dither + e)
    with pytest.raises(gb.DataError, match="feedthrough=True"):
        gb.fit(dither - lfilter([1.5, -0.4], [1], y), y, 4, 4)


@pytest.mark.parametrize("kind", ["filtered", "waves"])
def test_a_weak_feedthrough_against_the_later_effect_is_kept(kind):
    for seed in range(15):
        u = open_loop_input("waves", rng := np.random.default_rng(seed)) / 3.5
        if kind == "filtered":
            u = lfilter(*butter(2, 0.25), 2 * rng.standard_normal(600))
        y = lfilter([0, 0.3], [1, -0.8], u) - 0.2 * u + 0.2 * rng.standard_normal(600)
        assert gb.fit(u, y, 6, 4).M_u[0, 0] != 0


def test_the_papers_estimate_takes_a_faint_dither():
    faint = own_row(0, 0.004, 0.02)
    W = gb.data_matrix(*faint, 4, 4)
    paper = gb.fit(*faint, 4, 4, causal=False, offset=False)
    assert_allclose(paper.M_u, np.linalg.lstsq(W[:12].T, W[12:].T)[0].T[:, 8:], atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_a_thermostat_with_two_stages_is_feedback(seed):
    y, rows = 0.0, []
    for e in 0.1 * np.random.default_rng(seed).standard_normal(1500):
        rows.append((u := int(y < 0.9) + int(y < 1.1), y))
        y = 0.9 * y + 0.1 * u + e
    predictor = gb.fit(*np.transpose(rows), 2, 3)
    assert predictor.causal and predictor.M_u[:2, 0] == pytest.approx([0, 0.1], abs=0.025)


@pytest.mark.parametrize("highest", [-0.15, 0.0])
def test_a_controller_that_rests_at_its_limit_gets_the_true_sign(highest):
    y, rows = 0.0, []
    for e in 0.1 * np.random.default_rng(1).standard_normal(3000):
        rows.append((u := min(-2 * y - 0.6, highest - 0.1), y))
        y = 0.9 * y + 0.2 * u + e
    predictor = gb.fit(*np.transpose(rows), 2, 3)
    assert predictor.causal and predictor.M_u[1, 0] == pytest.approx(0.2, abs=0.08)


@pytest.mark.parametrize("digits", [1, 2, 15])
def test_a_rounded_lag_under_smooth_noise_keeps_its_feedthrough(digits):
    for seed in range(4):
        u = lfilter([0.5], [1, -0.85], np.random.default_rng(seed).standard_normal(600))
        predictor = gb.fit(*np.round([u, lfilter([0.9], [1, -0.7], u)], digits), 2, 3)
        assert_allclose(predictor.M_u[:, 0], 0.9 * 0.7 ** np.arange(3), atol=0.04)


def test_a_reading_that_is_rounded_after_the_controller_saw_it_is_no_feedthrough():
    for seed in range(4):
        u, y = own_row(seed, 0.0)
        with pytest.raises(gb.DataError, match="dither"):
            gb.fit(u.round(3), y.round(1), 4, 4)


@pytest.mark.parametrize("noise", [0, 1e-7, 1e-6, 1e-5, 1e-4])
def test_a_short_dithered_log_of_a_quiet_plant_is_not_taken_for_a_rounded_law(noise):
    for seed in range(8):
        dither, e = np.random.default_rng(seed).standard_normal((2, 80))
        y = lfilter([0, 1], [1, -0.1], dither + noise * e)  # y⁺ = 0.9 y + u, under u = d - 0.8 y
        predictor = gb.fit(dither - 0.8 * y, y, 1, 3, causal=True)
        assert_allclose(predictor.M_u[:, 0], [0, 1, 0.9], atol=1e-3)
