"""Proposition 2, against its printed formulas and against the true model."""

import numpy as np
import pandas as pd
import pytest
from cases import first_order, hankel, logged, numbers_of, printed_estimates, random_plant, stack
from numpy.testing import assert_allclose

import gbcore as gb


@pytest.mark.parametrize(("m", "p"), [(1, 1), (2, 1), (1, 3), (3, 2)])
@pytest.mark.parametrize(("t_ini", "stride"), [(3, 1), (3, 7), (0, 1), (1, 2)])
def test_equals_the_printed_estimates(m, p, t_ini, stride):
    u, y = logged(random_plant(1, m, p), 700)
    free, dependent = hankel(u, y, t_ini, 4, stride)
    M, covariance, P = printed_estimates(free, dependent)
    predictor = gb.fit(u, y, t_ini, 4, offset=False, stride=stride)

    assert predictor.n_windows == free.shape[1]
    assert_allclose(np.hstack([predictor.M_ini, predictor.M_u]), M, atol=1e-10)
    assert_allclose(predictor.covariance, covariance, atol=1e-10)
    assert_allclose(gb.data_matrix(u, y, t_ini, 4, stride=stride), np.vstack([free, dependent]))
    w = stack(u[:t_ini], y[:t_ini], u[9:13])
    prediction = predictor.predict(u[:t_ini], y[:t_ini], u[9:13])
    assert_allclose(prediction.mean, (M @ w).reshape(4, p), atol=1e-10)
    assert_allclose(prediction.std.ravel() ** 2, np.diag(covariance))
    assert prediction.leverage == pytest.approx(w @ P @ w)


def test_offset_is_a_row_of_ones():
    u, y = logged(random_plant(2))
    free, dependent = hankel(u + 3, y - 8, 2, 5)
    M, covariance, _ = printed_estimates(np.vstack([np.ones(free.shape[1]), free]), dependent)
    assert_allclose(numbers_of(gb.fit(u + 3, y - 8, 2, 5)), np.hstack([M, covariance]), atol=1e-9)


def test_converges_to_the_true_predictor():
    # y⁺ = 0.9 y + 0.5 u + e unrolls in closed form.
    predictor = gb.fit(*first_order(40_000), t_ini=1, t_f=4, offset=False)
    lag = np.subtract.outer(np.arange(4), np.arange(4))
    powers = np.tril(0.9**lag)
    assert_allclose(predictor.M_ini, np.outer(powers[:, 0], [0.5, 0.9]), atol=0.005)
    assert_allclose(predictor.M_u, 0.5 * np.tril(0.9 ** (lag - 1), -1), atol=0.005)
    assert_allclose(predictor.covariance, 0.01 * powers @ powers.T, rtol=0.04)


def test_no_window_crosses_a_join():
    plant = random_plant(3)
    us, ys = zip(*(logged(plant, n, n) for n in (90, 4, 131)), strict=True)
    pieces = [hankel(us[i], ys[i], 2, 3) for i in (0, 2)]
    M, covariance, _ = printed_estimates(*map(np.hstack, zip(*pieces, strict=True)))
    predictor = gb.fit(list(us), list(ys), 2, 3, offset=False)
    assert predictor.n_windows == 86 + 127
    assert_allclose(numbers_of(predictor)[:, 1:], np.hstack([M, covariance]), atol=1e-10)


def test_a_cube_is_several_experiments():
    u, y = (x.reshape(5, 60, 2) for x in logged(random_plant(3)))
    assert gb.fit(u, y, 2, 3).n_windows == 5 * 56
    assert_allclose(numbers_of(gb.fit(u, y, 2, 3)), numbers_of(gb.fit(list(u), list(y), 2, 3)))


def test_a_long_log_in_blocks_equals_least_squares():
    u, y = logged(random_plant(4), 9000)
    free, dependent = hankel(u, y, 3, 6)
    predictor = gb.fit(u, y, 3, 6, offset=False)
    M = np.linalg.lstsq(free.T, dependent.T)[0].T
    assert_allclose(np.hstack([predictor.M_ini, predictor.M_u]), M, atol=1e-11)


def test_archived_forecasts_stand_in_for_the_future_disturbance():
    rng = np.random.default_rng(0)
    u, v = rng.standard_normal((2, 6000))
    y = u + 2 * v + 0.1 * rng.standard_normal(6000)
    ahead = np.lib.stride_tricks.sliding_window_view(np.append(v, [0, 0]), 3)
    forecasts = ahead + rng.standard_normal((6000, 3)) * [0, 0.5, 1]

    W = gb.data_matrix(u, y, 1, 3, v=v, forecasts=forecasts)
    assert_allclose(W[:, 7], stack(u[7], v[7], y[7], forecasts[8], u[8:11], y[8:11]))
    # A forecast with error variance s² is shrunk by 1 / (1 + s²), and leaves s² / (1 + s²).
    predictor = gb.fit(u, y, 1, 3, v=v, forecasts=forecasts)
    assert_allclose(np.diag(predictor.M_v), [2, 1.6, 1], atol=0.05)
    assert_allclose(np.diag(predictor.covariance), [0.01, 0.81, 2.01], rtol=0.06)
    assert_allclose(np.diag(gb.fit(u, y, 1, 3, v=v).covariance), 0.01, rtol=0.06)
    mean = predictor.predict([0], [0], [1, 1, 1], v_ini=[0], v_f=[1, 1, 1]).mean
    assert_allclose(mean[:, 0], [3, 2.6, 2], atol=0.1)


@pytest.mark.parametrize("options", [{}, {"offset": False}, {"causal": True}])
def test_noise_free_data_predict_exactly(options):
    plant = random_plant(5, noise=0)
    predictor = gb.fit(*logged(plant), t_ini=6, t_f=5, **options)
    u, y = logged(plant, 40, seed=9)
    prediction = predictor.predict(u[20:26], y[20:26], u[26:31])
    assert_allclose(prediction.mean, y[26:31], atol=1e-9)
    assert not predictor.covariance.any()
    for needs_inverse in (
        prediction.ellipsoid,
        lambda: gb.Robust(predictor),
        lambda: gb.Optimistic(predictor, lam=1),
        lambda: gb.ChanceConstrained(predictor, feedback=True),
        lambda: gb.RadiusTracker(predictor),
    ):
        with pytest.raises(gb.DataError, match="invertible covariance.*noise-free"):
            needs_inverse()


@pytest.mark.parametrize("causal", [False, True])
def test_a_noise_free_fit_answers_a_noisy_past_in_any_units(causal):
    u, y = logged(random_plant(5, noise=0))
    past = y[:6] + 0.1 * np.random.default_rng(0).standard_normal((6, 2))
    means = []
    for unit, origin in ((1, 0), ([1e4, 1e-3], [50, -1])):
        predictor = gb.fit(u, y * unit + origin, 6, 5, causal=causal)
        means.append((predictor.predict(u[:6], past * unit + origin, u[6:11]).mean - origin) / unit)
    assert_allclose(*means, atol=1e-7)
    assert_allclose(means[0], y[6:11], atol=0.3)


def test_induced_behavior_reproduces_the_sample_covariance():
    u, y = logged(random_plant(6))
    free, dependent = hankel(u, y, 2, 3)
    W, D = np.vstack([free, dependent]), free.shape[1]
    behavior = gb.fit(u, y, 2, 3, offset=False).behavior()
    nominal = behavior.basis @ (free @ free.T / D) @ behavior.basis.T
    assert_allclose(nominal + behavior.covariance, W @ W.T / D, atol=1e-10)


def test_missing_values_drop_the_windows_that_touch_them():
    u, y = first_order()
    holed = y.copy()
    holed[100] = np.nan
    with pytest.warns(gb.DataWarning, match="7 of 394 windows"):
        predictor = gb.fit(u, holed, 2, 5)
    assert predictor.n_dropped == 7
    split = gb.fit([u[:100], u[101:]], [y[:100], y[101:]], 2, 5)
    assert_allclose(numbers_of(predictor), numbers_of(split), atol=1e-12)


def test_a_jump_in_a_pandas_clock_is_a_gap():
    u, y = first_order()
    clock = pd.date_range("2024-01-01", periods=410, freq="h").delete(range(100, 110))
    with pytest.warns(gb.DataWarning, match="gap"):
        predictor = gb.fit(pd.Series(u, clock), pd.Series(y, clock), 2, 5)
    split = gb.fit([u[:100], u[100:]], [y[:100], y[100:]], 2, 5)
    assert_allclose(numbers_of(predictor), numbers_of(split), atol=1e-12)


def test_the_fit_leaves_its_arguments_alone_and_keeps_no_view_of_them():
    u, y = first_order()
    predictor = gb.fit(u[:300], y[:300], 2, 5)
    assert_allclose(np.c_[u, y], np.c_[first_order()], atol=0)
    expected = numbers_of(predictor.update(u[300:], y[300:]))
    u[:300] = y[:300] = 0
    assert_allclose(numbers_of(predictor.update(u[300:], y[300:])), expected, atol=0)
