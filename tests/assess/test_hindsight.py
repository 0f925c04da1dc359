"""The verdict on logs whose output seems to know its future input."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.signal import butter, filtfilt, lfilter, savgol_filter

import gbcore as gb


def held(seed, hold, rows=1500):
    rng = np.random.default_rng(seed)
    return rng.uniform(-1, 1, rows // hold).repeat(hold), rng.standard_normal(rows)


def judged(u, y):
    return gb.judge(pd.DataFrame({"u": u, "y": y}), "u", "y")


@pytest.mark.parametrize(("digits", "cutoff"), [(3, 0.06), (15, 0.12)])
def test_a_smoothed_output_gets_no_plan_and_the_raw_one_does(digits, cutoff):
    u, noise = held(3, 15)
    y = lfilter([0] * 6 + [0.2], [1, -0.9], u) + 0.05 * noise
    verdict = judged(u, filtfilt(*butter(3, cutoff), y).round(digits))
    assert verdict.plan is None and "raw readings" in verdict.last_words
    if digits == 3:  # The raw log is the same in both cases.
        assert judged(u, y).gains["response"].item() == pytest.approx(2 * (1 - 0.9**6), rel=0.03)


def test_a_savitzky_golay_filter_gets_no_plan():
    u, noise = held(3, 15)
    verdict = judged(u, savgol_filter(lfilter([0, 0.1], [1, -0.93], u) + 0.03 * noise, 31, 3))
    assert verdict.plan is None and "raw readings" in verdict.last_words


def under_control(delay):
    """Return a log of y⁺ = 0.9 y + 0.2 u + e under u = dither - 0.5 y, read so many rows late."""
    dither, e = np.random.default_rng(0).standard_normal((2, 500)) * [[0.3], [0.1]]
    gain = 0.5 * np.eye(delay + 1)[delay]
    y = lfilter([0, 1], np.r_[1, -0.9, np.zeros(delay)] + np.r_[0, 0.2 * gain], 0.2 * dither + e)
    return dither - lfilter(gain, [1], y), y


def test_a_late_column_under_feedback_gets_no_plan_and_a_late_controller_gets_one():
    u, y = under_control(0)
    assert "before its cause" in " ".join(judged(u[:-6], y[6:]).reasons)
    verdict = judged(*under_control(6))
    row, true = verdict.gains.iloc[0], 2 * (1 - 0.9 ** (len(verdict.plan) - 1))
    assert row.response_low < true < row.response_high


def test_a_plant_that_is_smooth_by_itself_gets_its_plan():
    u, noise = held(5, 15)
    plant = [0, 0.001], np.poly([0.9] * 3)
    verdict = judged(u, lfilter(*plant, u + 0.1 * noise))
    true = lfilter(*plant, np.ones(len(verdict.plan)))[-1]
    assert verdict.predictor.M_u[-1].sum() == pytest.approx(true, rel=0.05)


@pytest.mark.parametrize(
    ("pole", "hold", "late", "noise"),
    [(0.98, 50, 12, 0.02), (0.7, 1, 6, 0.02), (0.9, 10, 20, 0.02), (0.95, 15, 2, 0.05)],
)
def test_a_late_input_gets_no_plan_and_its_delay_is_named(pole, hold, late, noise):
    u, errors = held(4, hold)
    y = lfilter([0, 1 - pole], [1, -pole], u) + noise * errors
    verdict = judged(np.r_[np.zeros(late), u[:-late]], y)
    (rows,) = re.findall(r"(\d+) rows? before", " ".join(verdict.reasons))
    assert verdict.plan is None and int(rows) == pytest.approx(late - 1, abs=2)
