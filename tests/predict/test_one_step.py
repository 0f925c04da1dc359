"""The one-step fit, against literal formulas, true plants and Monte Carlo."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from cases import CONTROLLERS, first_order, hankel, logged, numbers_of, random_plant
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

import gbcore as gb
from gbcore.behavior import toeplitz_matrix
from gbcore.predict.onestep.evidence import MarginalLikelihood
from gbcore.predict.signals import new_log


def fit(u, y, t_ini="auto", t_f=8, **options):
    return gb.fit(u, y, t_ini, t_f, one_step=True, **options)


def toeplitz(plant, steps=8):
    return toeplitz_matrix(plant.A, plant.B, plant.C, plant.D, length=steps)


def test_the_posterior_is_ridge_regression_with_the_kernel():
    u, y = first_order(80)
    state, n = fit(u, y, 5, offset=False).estimator, 5
    free, target = hankel(u, y, n, 1)
    X, lag = free[:-1].T, np.arange(n)
    correlation = np.kron(np.eye(2), state.rho[0] ** np.abs(lag[:, None] - lag))
    kernel = np.outer(state.spread[0, 1:-1], state.spread[0, 1:-1]) * correlation
    gram = X @ kernel @ X.T + np.eye(len(X))
    mean = kernel @ X.T @ np.linalg.solve(gram, target[0])
    covariance = kernel - kernel @ X.T @ np.linalg.solve(gram, X @ kernel)
    equation = state.equation
    assert_allclose(equation.mean[0, 1:-1], mean, atol=1e-9)
    assert_allclose((equation.roots[0] @ equation.roots[0].T)[1:-1, 1:-1], covariance, atol=1e-9)
    assert equation.noise[0, 0] ** 2 == pytest.approx(
        target[0] @ np.linalg.solve(gram, target[0]) / len(X)
    )


def test_the_search_minimises_the_marginal_likelihood():
    rng = np.random.default_rng(0)
    data, age = rng.standard_normal((30, 5)), np.arange(4.0)
    factor = np.linalg.qr(data, mode="r")
    evidence = MarginalLikelihood(
        factor, 30, np.array([1.0, 1, 1, 0]), age, np.ones((4, 1)), np.zeros(3), np.full(3, 2.0)
    )

    def literal(h):
        spread = np.exp(h[2] - np.exp(h[0]) * age)
        kernel = np.outer(spread, spread) * np.tanh(h[1]) ** np.abs(age[:, None] - age)
        gram = data[:, :4] @ kernel @ data[:, :4].T + np.eye(30)
        variance = data[:, 4] @ np.linalg.solve(gram, data[:, 4]) / 30
        return -2 * multivariate_normal(cov=variance * gram).logpdf(data[:, 4]) + h @ h / 4

    h, other = rng.standard_normal((2, 3))
    cost, gradient = evidence.cost(h)
    assert cost - evidence.cost(other)[0] == pytest.approx(literal(h) - literal(other))
    slopes = [(literal(h + step) - literal(h - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    assert_allclose(gradient, slopes, atol=1e-5)
    best = evidence.search([h, other])[0][1]
    assert literal(best) < min(literal(best + step) for step in 0.2 * np.r_[np.eye(3), -np.eye(3)])


@pytest.mark.parametrize("feedthrough", [False, True])
@pytest.mark.parametrize("t_ini", ["auto", 6])
def test_noise_free_data_predict_exactly(t_ini, feedthrough):
    plant = random_plant(3, noise=0, feedthrough=feedthrough)
    u, y = logged(plant, 120)
    u, y = u + 5, y - [30, 2]
    predictor = fit(u[:100], y[:100], t_ini, feedthrough=feedthrough)
    past = slice(110 - predictor.t_ini, 110)
    assert_allclose(predictor.predict(u[past], y[past], u[110:118]).mean, y[110:118], atol=1e-6)
    assert_allclose(predictor.M_u, toeplitz(plant), atol=1e-6)
    assert not predictor.covariance.any()


def test_a_long_log_gives_the_true_law_with_offset_and_disturbance():
    u, v, e = np.random.default_rng(0).standard_normal((3, 20_000))
    y = lfilter([0, 0.5], [1, -0.8], u) + lfilter([1], [1, -0.8], 0.3 * v + 0.2 * e + 1)
    predictor = fit(u[50:], y[50:], 3, v=v[50:])
    lag = np.subtract.outer(np.arange(8), np.arange(8))
    H = np.tril(0.8**lag)
    assert_allclose(predictor.M_u, 0.5 * np.eye(8, k=-1) @ H, atol=0.01)
    assert_allclose(predictor.M_v, 0.3 * H, atol=0.01)
    assert_allclose(predictor.covariance, 0.04 * H @ H.T, atol=0.004)
    rest = predictor.predict(np.zeros(3), np.full(3, 5.0), np.zeros(8), np.zeros(3), np.zeros(8))
    assert_allclose(rest.mean, 5, atol=0.02)


def test_the_error_of_forecasts_enters_the_covariance():
    rng = np.random.default_rng(0)
    u, known, surprise, e = rng.standard_normal((4, 8004))
    v = known + 0.5 * surprise
    y = lfilter([0, 0.5], [1, -0.8], u) + lfilter([1], [1, -0.8], v + 0.2 * e)
    forecasts = np.lib.stride_tricks.sliding_window_view(known, 4)[:8000] + 2  # with a bias
    predictor = fit(u[:8000], y[:8000], 2, 4, v=v[:8000], forecasts=forecasts)
    H = np.tril(0.8 ** np.subtract.outer(np.arange(4), np.arange(4)))
    assert_allclose(predictor.covariance, (0.25 + 0.04) * H @ H.T, rtol=0.06)
    rest = predictor.predict(np.zeros(2), np.zeros(2), np.zeros(4), np.zeros(2), np.full(4, 2.0))
    assert_allclose(rest.mean, 0, atol=0.08)


def test_no_window_crosses_a_join_or_a_gap():
    u, y = first_order(200)
    y = np.r_[y[:100], np.nan, y[101:]]
    apart = fit([u[101:], u[:100]], [y[101:], y[:100]], 4)
    with pytest.warns(gb.DataWarning, match="5 of 196 windows"):
        gap = fit(u, y, 4)
    assert apart.n_windows == gap.n_windows == 191
    assert_allclose(numbers_of(apart), numbers_of(gap), atol=1e-5)


def test_experiments_shorter_than_the_horizon_are_enough():
    plant = gb.plants.LinearPlant(0.9, 0.5, 1, process_covariance=0.001)
    u, y = zip(*(logged(plant, 10, seed) for seed in range(30)), strict=True)
    assert_allclose(fit(list(u), list(y), t_f=20).M_u, toeplitz(plant, 20), atol=0.04)


def test_units_and_origins_do_not_matter():
    u, y = logged(random_plant(1), 150)
    plain, scaled = fit(u, y), fit(u * [1e6, 1] + 40, y * [1, 1e-7] + [300, 0])
    back = scaled.M_u * np.tile([1e6, 1], 8) / np.tile([1, 1e-7], 8)[:, None]
    assert_allclose(back, plain.M_u, atol=1e-4)


def test_an_unstable_plant_is_learnt_under_feedback():
    dither, noise = np.random.default_rng(0).standard_normal((2, 4000))
    y = lfilter([0, 1], [1, -0.4], dither + 0.1 * noise)  # y⁺ = 1.2 y + u + e, u = dither - 0.8 y
    assert_allclose(fit(dither - 0.8 * y, y).M_u[1:, 0], 1.2 ** np.arange(7), rtol=0.05)


def test_intervals_and_ellipsoids_cover_on_short_logs():
    shares = []
    for seed in range(25):
        plant = random_plant(seed, 1, 1, noise=0.3)
        predictor, (u, y) = fit(*logged(plant, 60, seed), t_f=4), logged(plant, 200, seed + 99)
        n, inside = predictor.t_ini, []
        for t in range(20, 196, 12):
            prediction, outcome = (
                predictor.predict(u[t - n : t], y[t - n : t], u[t : t + 4]),
                y[t : t + 4],
            )
            ends = (prediction.interval(0.1), prediction.interval(0.1, epistemic=False))
            hits = [np.mean((low <= outcome) & (outcome <= high)) for low, high in ends]
            inside.append([*hits, prediction.ellipsoid(0.1).contains(outcome)])
        shares.append(np.mean(inside, axis=0))
    interval, without_the_fit, ellipsoid = np.mean(shares, axis=0)
    assert without_the_fit < 0.86 < interval < 0.94 and 0.85 < ellipsoid < 0.96


def test_a_calibrated_radius_covers_heavy_tails():
    rng = np.random.default_rng(0)
    u, e = rng.standard_normal(12_000), rng.standard_t(3, 12_000)
    y = lfilter([0, 1], [1, -0.8], u + 0.3 * e)
    predictor = fit(u[:200], y[:200], 3, 3)
    radius = gb.calibrate(predictor, u[200:6000], y[200:6000], risk=0.2)
    report = gb.validate(predictor, u[6000:], y[6000:], risk=0.2, radius=radius)
    assert report.coverage == pytest.approx(0.8, abs=0.04)


def test_a_long_update_equals_the_batch_fit():
    u, y = logged(random_plant(2), 300)
    updated = fit(u[:100], y[:100], 4).update(u[100:], y[100:])
    assert_allclose(numbers_of(updated), numbers_of(fit(u, y, 4)), atol=1e-4)


def test_single_samples_update_as_a_block_does():
    u, y = logged(random_plant(2), 115)
    y[105, 0] = np.nan
    first = stepwise = fit(u[:100], y[:100], 4)
    with pytest.warns(gb.DataWarning, match="dropped"):
        for t in range(100, 115):
            stepwise = stepwise.update(u[t], y[t])
        block = first.update(u[100:], y[100:])
    assert (stepwise.n_windows, stepwise.n_dropped) == (106, 5)
    assert_allclose(numbers_of(stepwise), numbers_of(block), atol=1e-9)


def test_forgetting_follows_a_change_and_survives_a_quiet_spell():
    u, e = np.random.default_rng(0).standard_normal((2, 4000))
    u[900:] = 0.0
    y = lfilter([0, 1], [1, -0.8], np.where(np.arange(4000) < 300, 0.5, 1.0) * u + 0.05 * e)
    changed = fit(u[:300], y[:300], 4).update(u[300:900], y[300:900], 0.98)
    for predictor in (changed, changed.update(u[900:], y[900:], 0.98)):
        assert_allclose(predictor.M_u[1:, 0], 0.8 ** np.arange(7), atol=0.1)


@pytest.mark.parametrize("one_step", [True, False])
def test_a_drifting_offset_takes_up_a_load(one_step, tmp_path):
    u, e = np.random.default_rng(0).standard_normal((2, 460))
    y = lfilter([0, 0.5], [1, -0.5], u + 0.05 * e + 0.5 * (np.arange(460) >= 400))
    predictor = gb.fit(u[:400], y[:400], 1, 2, offset=False, one_step=one_step)
    for t in range(400, 460):
        sample = new_log(u[t : t + 1], y[t : t + 1], None, None, 1, 2)
        state = predictor.estimator.learn(sample, 1.0, offset_free=True, moved=True)
        predictor = gb.Predictor(state, state.estimate())
    predictor.save(tmp_path / "model.npz")
    loaded = gb.load(tmp_path / "model.npz")
    assert_allclose([loaded.intercept[0], *loaded.M_ini[0]], [0.25, 0.5, 0.5], atol=0.05)


def test_memory_does_not_grow_with_the_log():
    u, e = np.random.default_rng(0).standard_normal((2, 200_000))
    y = lfilter([0, 1], [1, -0.8], u) + e
    short = fit(u[:2000], y[:2000], 40)
    tracemalloc.start()
    long = fit(u, y, 40)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.1 * 82 * u.nbytes  # a tenth of the data matrix
    assert len(pickle.dumps(long)) < 1.01 * len(pickle.dumps(short))


@pytest.mark.parametrize("name", CONTROLLERS)
def test_each_controller_plans_as_on_the_causal_fit_or_says_why_not(name):
    u, y = first_order(5000)
    predictor, limits = fit(u, y, 2, 4), gb.Limits(u_max=1.5, y_max=1.2)
    if name in ("projection", "l2"):
        with pytest.raises(gb.DataError, match="one-step"):
            CONTROLLERS[name](predictor, Q=1, R=0.1)
        return
    ours, theirs = (
        CONTROLLERS[name](each, Q=1, R=0.1, limits=limits).plan(np.zeros(2), np.zeros(2), 1).u
        for each in (predictor, gb.fit(u, y, 2, 4, causal=True))
    )
    # This controller pays for the error of the fit, which is smaller with fewer parameters.
    assert_allclose(ours, theirs, atol=0.2 if name == "robust" else 0.05)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"one_step": False}, 't_ini="auto" needs one_step=True'),
        ({"t_ini": 0}, "t_ini must be an integer"),
        ({"t_ini": 95}, "too short for.*shorten t_ini"),
        ({"stride": 2}, "stride must be 1"),
        ({"u": pd.Series(np.ones(100), name="valve")}, "'valve'.* is constant"),
        ({"u": np.r_[0, np.ones(99)]}, "begin the log earlier$"),
        ({"u": np.sin(np.arange(100))}, "sinusoids"),
    ],
)
def test_bad_requests_are_named(change, message):
    u, y = first_order(100)
    with pytest.raises(gb.DataError, match=message):
        gb.fit(**{"u": u, "y": y, "t_ini": "auto", "t_f": 5, "one_step": True} | change)


def test_a_daily_set_point_excites_a_loop_without_dither():
    set_point = 1.0 * (np.arange(500) % 24 < 12)
    y = lfilter([0, 1], [1, -0.5], 0.3 * set_point + 0.02 * first_order(500)[0])
    assert fit(set_point - y, y).M_u[1:3, 0] == pytest.approx([0.3, 0.24], rel=0.1)
    with pytest.raises(gb.DataError, match="feedback with no dither"):
        fit(-y, y)


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
def test_the_fits_variance_is_that_of_its_draws_by_every_route(unit):
    u, y = logged(random_plant(3, p=3), 300)
    u, y = u * unit, (y + 1e4) * [unit, 1, 1e3]
    predictor = fit(u, y, 2, 7, feedthrough=False)
    law, w = predictor.law, np.insert(gb.data_matrix(u, y, 2, 7)[:-21, :70].T, 0, 1, axis=1)
    few = law.fit_variance(w[:3])
    assert_allclose(law.fit_variance(w)[:3], few, rtol=1e-4)
    assert_allclose(law.fit_covariance(w[0]).diagonal(0, 1, 2).T.ravel(), few[0], rtol=1e-6)
    drawn = [each.law.M @ w[0] for each in predictor.draws(400)]
    assert_allclose(np.var(drawn, axis=0), few[0], rtol=0.3)


@pytest.mark.parametrize("one_step", [True, False])
def test_the_variance_of_the_first_step_is_that_of_the_whole_horizon(one_step):
    law = gb.fit(*logged(random_plant(3), 120), 3, 4, one_step=one_step).law
    w = np.random.default_rng(0).standard_normal((5, law.layout.free))
    assert_allclose(law.next_variance(w), law.fit_variance(w)[:, :2])
