"""The causal estimator, against step-by-step regressions and on the cases that motivate it."""

import numpy as np
import pytest
from cases import first_order, hankel, logged, random_plant
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import gbcore as gb
from gbcore.studies import DiscStudy


@pytest.mark.parametrize("feedthrough", [False, True])
def test_equals_one_regression_for_each_step(feedthrough):
    u, y = logged(random_plant(0, feedthrough=True))
    free, dependent = hankel(u, y, 2, 4)
    W, past, d = np.vstack([free, dependent]), 8, 16
    coefficients, innovations = np.zeros((8, 24)), np.zeros((8, 8))
    for j in range(4):
        rows, used = slice(2 * j, 2 * j + 2), np.r_[: past + 2 * (j + feedthrough), d : d + 2 * j]
        coefficients[rows, used] = np.linalg.lstsq(W[used].T, dependent[rows].T)[0].T
        residual = dependent[rows] - coefficients[rows] @ W
        innovations[rows, rows] = residual @ residual.T / W.shape[1]
    unroll = np.linalg.inv(np.eye(8) - coefficients[:, d:])

    predictor = gb.fit(u, y, 2, 4, offset=False, causal=True, feedthrough=feedthrough)
    M = np.hstack([predictor.M_ini, predictor.M_u])
    assert_allclose(M, unroll @ coefficients[:, :d], atol=1e-10)
    assert_allclose(predictor.covariance, unroll @ innovations @ unroll.T, atol=1e-10)
    step = np.arange(8) // 2
    assert not predictor.M_u[step[:, None] + feedthrough <= step].any()


def test_stays_consistent_under_feedback_where_least_squares_does_not():
    rng = np.random.default_rng(0)
    u, y = np.zeros(20_000), np.zeros(20_001)
    for t, (dither, noise) in enumerate(0.3 * rng.standard_normal((20_000, 2))):
        u[t] = -0.6 * y[t] + dither
        y[t + 1] = 0.9 * y[t] + 0.5 * u[t] + noise
    lag = np.subtract.outer(np.arange(10), np.arange(10))
    true = 0.5 * np.tril(0.9 ** (lag - 1), -1)

    def error(**options):
        M_u = gb.fit(u, y[:-1], 2, 10, **options).M_u
        return np.linalg.norm(M_u - true) / np.linalg.norm(true)

    assert error(causal=True) < 0.05
    assert error() < 0.05
    assert error(causal=False) > 0.5
    assert error(causal=True, feedthrough=True) > 0.5


def test_disc_study_comes_close_to_the_true_model():
    studies = [DiscStudy(seed=seed, causal=True) for seed in range(25)]
    costs = [study.expected_cost(study.plan("SPC").u) for study in studies]
    best = studies[0].expected_cost(studies[0].optimum())
    assert best == pytest.approx(4.11, abs=0.01)
    assert best < np.median(costs) <= 4.6


def test_ellipsoid_errs_on_the_wide_side():
    inside = []
    u, y = first_order(1000, seed=1000)
    for seed in range(30):
        predictor = gb.fit(*first_order(120, seed), 2, 8, causal=True, feedthrough=False)
        inside.append(gb.validate(predictor, u, y, risk=0.1).coverage)
    assert 0.9 < np.mean(inside) < 0.99


def test_deepc_refuses_it_and_names_the_counterpart():
    with pytest.raises(gb.DataError, match="causal.*; Optimistic"):
        gb.DeePC(gb.fit(*first_order(), 2, 5, causal=True), lambda_g=1)


def test_the_interval_holds_for_an_input_that_the_controller_never_tried():
    rng, inside = np.random.default_rng(0), []
    step = lfilter([0, 0.5], [1, -0.8], np.ones(12))
    for _ in range(80):
        dither, noise, new_noise = 0.1 * rng.standard_normal((3, 500))
        y = lfilter([0, 1], [1, -0.4], 0.25 * dither + noise)  # closed by u = dither / 2 - 0.8 y
        predictor = gb.fit(dither / 2 - 0.8 * y, y, 2, 12, causal=True, feedthrough=False)
        lower, upper = predictor.predict([0, 0], [0, 0], np.ones(12)).interval(0.1)
        outcome = step + lfilter([1], [1, -0.8], new_noise[:12])
        inside.append(lower[-1, 0] < outcome[-1] < upper[-1, 0])
    assert np.mean(inside) > 0.8  # three standard errors below 0.9; Lemma 1 holds 0.3


def test_in_open_loop_the_weight_is_that_of_least_squares():
    causal, squares = (gb.fit(*first_order(), 2, 6, causal=each) for each in (True, False))
    assert_allclose(causal.P, squares.P)


@pytest.mark.parametrize("causal", [None, True])
def test_under_feedback_the_weight_is_that_of_the_dither_alone(causal):
    dither, noise = 0.1 * np.random.default_rng(0).standard_normal((2, 20_000))
    y = lfilter([0, 1], [1, -0.4], 0.5 * dither + noise)
    predictor = gb.fit(dither - 0.8 * y, y, 1, 6, offset=False, causal=causal)
    # From rest, this dither makes the controller give a unit step.
    needed = 1 + 0.8 * lfilter([0, 0.5], [1, -0.8], np.ones(6))
    expected = np.sum(needed**2) / np.sum(dither**2)
    assert predictor.predict([0], [0], np.ones(6)).leverage == pytest.approx(expected, rel=0.1)
