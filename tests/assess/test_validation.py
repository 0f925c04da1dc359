"""Held-out validation and calibrated radii, against a loop over single predictions."""

import numpy as np
import pytest
from cases import first_order, logged, measured, random_plant
from numpy.testing import assert_allclose

import gbcore as gb


def test_report_equals_a_loop_over_predictions():
    plant = random_plant(0)
    predictor, (u, y) = gb.fit(*logged(plant), 2, 3), logged(plant, 80, seed=1)
    errors, held, inside, within, widths = [], [], [], [], []
    for t in range(2, 78):
        prediction = predictor.predict(u[t - 2 : t], y[t - 2 : t], u[t : t + 3])
        outcome = y[t : t + 3]
        errors.append(outcome - prediction.mean)
        held.append(outcome - y[t - 1])
        inside.append(prediction.ellipsoid(0.3).contains(outcome))
        widths.append(2 * prediction.std * np.sqrt(prediction.ellipsoid(0.3).bound))
        lower, upper = prediction.interval(0.3)
        within.append((lower <= outcome) & (outcome <= upper))

    report = gb.validate(predictor, u, y, risk=0.3)
    assert report.rmse == pytest.approx(np.sqrt(np.mean(np.square(errors))))
    assert report.baseline_rmse == pytest.approx(np.sqrt(np.mean(np.square(held))))
    assert (report.coverage, report.width) == pytest.approx((np.mean(inside), np.mean(widths)))
    assert_allclose(report.table.loc["y1", "rmse"], np.sqrt(np.square(errors).mean(axis=0))[:, 1])
    assert_allclose(report.table.loc["y0", "interval_coverage"], np.mean(within, axis=0)[:, 0])


def test_residual_checks_pass_a_right_model_and_catch_each_fault():
    def failed(predictor, u, y):
        residuals = gb.validate(predictor, u, y).residuals.loc["y0"]
        return set(residuals.index[residuals["p_value"] < 0.01])

    alarms = [
        failed(gb.fit(*first_order(seed=seed), 1, 3), *first_order(seed=seed + 100))
        for seed in range(40)
    ]
    assert sum(map(len, alarms)) <= 6  # 160 checks at 1 %

    predictor, (u, y) = gb.fit(*first_order(2000), 1, 3), first_order(2000, seed=1)
    spikes = np.where(np.arange(2000) % 200 == 0, 1.0, 0.0)
    assert "zero mean" in failed(predictor, u, y + 0.5)
    assert "spread" in failed(predictor, *first_order(2000, seed=1, noise=0.15))
    assert "whiteness" in failed(predictor, u, y + np.sin(np.arange(2000) / 10))
    assert "Gaussian shape" in failed(predictor, u, y + spikes)


def test_calibrated_radius_covers_heavy_tails():
    rng = np.random.default_rng(0)

    def draw(samples):
        u = rng.standard_normal(samples)
        return u, u + rng.standard_t(2, samples)

    predictor, test = gb.fit(*draw(200), 1, 2), draw(4000)
    scores = gb.validate(predictor, *test).scores
    radii = np.array([gb.calibrate(predictor, *draw(19 * 3), risk=0.2) for _ in range(400)])
    assert np.mean(scores <= radii[:, None]) == pytest.approx(16 / 20, abs=0.02)
    assert gb.validate(predictor, *test, radius=radii[0]).coverage == np.mean(scores <= radii[0])
    with pytest.raises(gb.DataError, match=r"9 complete blocks \(27 samples\)"):
        gb.calibrate(predictor, *draw(26), risk=0.1)


def test_tracker_uses_only_outcomes_known_at_the_time():
    predictor, (u, y) = gb.fit(*first_order(), 2, 5), first_order(300, seed=1, noise=0.2)
    tracker, issued = gb.RadiusTracker(predictor, risk=0.1), []
    for t in range(300):
        issued.append(tracker.radius)  # for the prediction that begins at t
        tracker.update(u[t], y[t])
    report = gb.validate(predictor, u, y, risk=0.1, track=True)
    assert_allclose(report.radii, issued[2:296])
    assert len(set(issued[:7])) == 1 and issued[7] != issued[6]
    assert tracker.n_misses == round((1 - report.coverage) * report.n_windows)


@pytest.mark.parametrize("noise", [0.03, 0.3])
def test_tracked_coverage_holds_when_the_noise_has_changed(noise):
    predictor = gb.fit(*first_order(), 2, 5)
    report = gb.validate(predictor, *first_order(3000, seed=1, noise=noise), track=True)
    assert abs(report.lemma_coverage - 0.9) > 0.09
    assert report.coverage == pytest.approx(0.9, abs=0.01)


@pytest.mark.parametrize(
    ("name", "u", "v", "y", "t_ini"),
    [("demo_data.csv", "Ph", ["Ta"], "Ti", 6), ("blg_3.csv", "Thm", ["Ps", "Ta"], "yTi", 8)],
)
def test_tracked_coverage_on_measured_buildings(name, u, v, y, t_ini):
    log = gb.read_log(measured(name))
    cut = int(0.7 * len(log))
    train, test = log.iloc[:cut], log.iloc[cut:]
    predictor = gb.fit(train[u], train[y], t_ini, 12, v=train[v])
    report = gb.validate(predictor, test[u], test[y], test[v], risk=0.1, track=True)
    assert report.lemma_coverage < 0.87 <= report.coverage <= 0.93
    assert report.rmse < report.baseline_rmse


def test_noise_free_predictor_reports_errors_and_no_coverage():
    predictor = gb.fit(*first_order(noise=0), 2, 5)
    with pytest.warns(gb.DataWarning, match="invertible covariance"):
        report = gb.validate(predictor, *first_order(seed=1, noise=0))
    assert report.rmse < 1e-9 and np.isnan(report.coverage)


def test_a_true_model_that_was_not_fitted_covers_as_promised():
    noises = {"process_covariance": 0.04, "measurement_covariance": 0.01}
    u = np.random.default_rng(0).standard_normal(8000)
    y = gb.simulate(gb.plants.LinearPlant(0.8, 0.5, 1, **noises), u, seed=1).y
    true = gb.Predictor.from_state_space(0.8, 0.5, 1, t_ini=8, t_f=3, **noises)
    quantile = 6.2514  # of chi-squared with 3 degrees of freedom, at 0.9
    report = gb.validate(true, u, y)
    assert report.coverage == pytest.approx(0.9, abs=0.02)
    assert report.table["interval_coverage"].to_numpy() == pytest.approx(0.9, abs=0.02)
    assert report.residuals["p_value"].min() > 1e-3
    assert gb.validate(true, u, y, track=True).coverage == pytest.approx(0.9, abs=0.01)
    assert gb.calibrate(true, u, y) == pytest.approx(quantile, rel=0.15)
    tracker = gb.RadiusTracker(true)
    assert tracker.radius == pytest.approx(quantile, rel=1e-4)
    tracker.update(u, y)
    assert tracker.n_misses / tracker.n_windows == pytest.approx(0.1, abs=0.01)


def test_a_report_does_not_change_when_the_users_arrays_do():
    u, y = (np.array(signal, float).reshape(-1, 1) for signal in first_order())
    predictor = gb.fit(u, y, 2, 3)
    expected, report = gb.validate(predictor, u, y).table, gb.validate(predictor, u, y)
    y += 5
    np.testing.assert_array_equal(report.table, expected)


def test_the_intervals_of_many_windows_are_those_of_each_alone():
    rng = np.random.default_rng(0)
    noise = {"process_covariance": 0.01, "measurement_covariance": 0.01}
    plant = gb.plants.LinearPlant(0.8 * np.eye(3), *rng.standard_normal((2, 3, 3)), **noise)
    log = gb.simulate(plant, rng.standard_normal((300, 3)))
    predictor = gb.fit(log.u, log.y, 2, 40, one_step=True)
    inside = []
    for now in range(2, 261):
        past, ahead = slice(now - 2, now), slice(now, now + 40)
        low, high = predictor.predict(log.u[past], log.y[past], log.u[ahead]).interval(0.3)
        inside.append((low <= log.y[ahead]) & (log.y[ahead] <= high))
    table = gb.validate(predictor, log.u, log.y, risk=0.3).table
    np.testing.assert_allclose(table["interval_coverage"], np.mean(inside, axis=0).T.ravel())
