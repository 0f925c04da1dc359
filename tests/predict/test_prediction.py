"""Lemma 1 and the per-step intervals, by Monte Carlo over independent data sets."""

import numpy as np
import pytest
from cases import first_order, hankel, logged, printed_estimates, random_plant, stack
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

import gbcore as gb

TRIALS = 800


@pytest.fixture(scope="module")
def trials():
    """Predictions from 45 independent windows with 15 free and 3 predicted values, and outcomes."""
    rng = np.random.default_rng(0)
    gain, results = rng.standard_normal((5, 1)), []
    for _ in range(TRIALS):
        u = rng.standard_normal((46, 3, 5))
        y = u @ gain + rng.standard_normal((46, 3, 1)).cumsum(axis=1)
        log = np.vstack(u[1:]), np.vstack(y[1:])
        predictor = gb.fit(*log, 0, 3, offset=False, causal=False, feedthrough=True, stride=3)
        results.append((predictor.predict([], [], u[0]), y[0]))
    return results


def share(trials, **options):
    return np.mean([p.ellipsoid(0.1, **options).contains(y) for p, y in trials])


def test_corrected_ellipsoid_covers_as_promised(trials):
    assert share(trials) == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / TRIALS))


def test_printed_degrees_of_freedom_cover_what_the_f_law_predicts(trials):
    expected = stats.f.cdf(stats.f.ppf(0.9, 15, 28), 3, 28)
    assert expected < 0.85
    assert share(trials, printed=True) == pytest.approx(expected, abs=0.03)


def test_aleatoric_part_alone_covers_too_little(trials):
    assert share(trials, epistemic=False) < 0.65


def test_intervals_cover_each_step(trials):
    ends = np.array([p.interval(0.2) for p, _ in trials])
    y = np.array([y for _, y in trials])
    for missed in (y < ends[:, 0], y > ends[:, 1]):
        assert_allclose(missed.mean(axis=0), 0.1, atol=3 * np.sqrt(0.09 / TRIALS))


def test_ellipsoid_equals_the_literal_formula():
    u, y = logged(random_plant(0))
    free, dependent = hankel(u, y, 2, 3)
    M, covariance, P = printed_estimates(free, dependent)
    (d, D), k, w = free.shape, 6, stack(u[:2], y[:2], 5 * u[2:5])
    r = D * k / (D - d - k + 1) * stats.f.ppf(0.95, k, D - d - k + 1)

    prediction = gb.fit(u, y, 2, 3, offset=False).predict(u[:2], y[:2], 5 * u[2:5])
    ellipsoid = prediction.ellipsoid(0.05)
    assert (ellipsoid.aleatoric, ellipsoid.epistemic) == pytest.approx((r, r * w @ P @ w))
    error = y[2:5].ravel() - M @ w
    distance = error @ np.linalg.inv(covariance) @ error
    assert ellipsoid.squared_distance(y[2:5]) == pytest.approx(distance)
    assert ellipsoid.contains([prediction.mean, y[2:5] + 100]).tolist() == [True, False]
    assert prediction.ellipsoid(radius=7.0).bound == pytest.approx(7 * (1 + w @ P @ w))
    lower, upper = prediction.interval(0.05, epistemic=False)
    assert_allclose((upper - lower).ravel(), 2 * 1.959964 * np.sqrt(np.diag(covariance)))


def test_overlapping_windows_widen_the_interval_of_a_held_input():
    rng, inside = np.random.default_rng(0), []
    for _ in range(150):
        u, e = rng.standard_normal((2, 6, 100))
        u[1:, -10:] = 1.0
        y = lfilter([0, 1], [1, -0.9], 0.5 * u + 0.3 * e)
        predictor = gb.fit(u[0], y[0], 1, 10, causal=False)
        for new_u, new_y in zip(u[1:], y[1:], strict=True):
            lower, upper = predictor.predict(new_u[-11], new_y[-11], new_u[-10:]).interval(0.1)
            inside.append(lower[-1, 0] < new_y[-1] < upper[-1, 0])
    assert np.mean(inside) > 0.8  # Lemma 1 alone holds about 0.73 at this last step


def test_the_fits_variance_is_the_scatter_of_fits_for_a_past_far_from_the_mean():
    means, variances = [], []
    for u, e in np.random.default_rng(0).standard_normal((100, 2, 400)):
        predictor = gb.fit(u, lfilter([0, 1], [1, -0.9], 0.2 * u + e), 1, 8, causal=False)
        found = predictor.predict([0], [8], np.zeros(8))
        means.append(found.mean[-1, 0])
        half = (found.interval(0.1)[1] - found.mean)[-1, 0] / predictor.law.student_quantile(0.05)
        variances.append(half**2 - found.std[-1, 0] ** 2)
    assert np.mean(variances) == pytest.approx(np.var(means), rel=0.3)  # Lemma 1 gives a fifth


def test_the_overlap_is_that_of_the_mean_of_a_moving_sum():
    # The error j steps ahead is Σ 0.9^i e, and its mean over many windows has the sum's variance.
    u, y = first_order(20_000)
    powers = 0.9 ** np.arange(5)
    expected = powers.cumsum() ** 2 / (powers**2).cumsum()
    assert_allclose(gb.fit(u, y, 1, 5, causal=False).law.overlap, expected, rtol=0.05)
    assert_allclose(gb.fit(u, y, 1, 5, causal=False, stride=5).law.overlap, 1)
