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
    assert judged(u, y).gains["response"].item() == pytest.approx(2 * (1 - 0.9**6), rel=0.03)


def test_a_savitzky_golay_filter_gets_no_plan():
    u, noise = held(3, 15)
    verdict = judged(u, savgol_filter(lfilter([0, 0.1], [1, -0.93], u) + 0.03 * noise, 31, 3))
    assert verdict.plan is None and "raw readings" in verdict.last_words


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
