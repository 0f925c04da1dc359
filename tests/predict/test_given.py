"""Predictors from matrices and from a state-space model."""

from pathlib import Path

import numpy as np
import pytest
from cases import CONTROLLERS, first_order, logged, numbers_of, random_plant, stack
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

import gbcore as gb


def rebuilt(fit, **changes):
    parts = {"intercept": fit.intercept, "M_v": fit.M_v, "P": fit.P} | changes
    matrices = fit.M_ini, fit.M_u, fit.covariance
    return gb.Predictor.from_matrices(*matrices, t_ini=fit.t_ini, t_f=fit.t_f, **parts)


def known(plant, t_ini, t_f):
    noises = plant.process_covariance, plant.measurement_covariance
    return gb.Predictor.from_state_space(plant.A, plant.B, plant.C, plant.D, t_ini, t_f, *noises)


@pytest.mark.parametrize(
    "options", [{}, {"offset": False}, {"causal": True}, {"one_step": True}], ids=str
)
def test_a_rebuilt_fit_gives_the_same_plans(options):
    u, y = logged(random_plant(0, m=3))
    u, y, v = 1e3 * u[:, :2], 1e-3 * (y + 50), u[:, 2:]
    fit = gb.fit(u, y, 3, 5, v=v, **options)
    again, step = rebuilt(fit), (u[:3], y[:3], 0.051, 0.0, v[:3], v[3:8])
    limits = gb.Limits(u_min=-400, u_max=400, y_max=0.06)
    for kind, more in ((gb.SPC, {}), (gb.MSM, {}), (gb.Robust, {"radius": 12.0})):
        ours, theirs = (kind(x, 1e6, 1e-7, limits, **more).plan(*step) for x in (again, fit))
        assert_allclose(ours.u, theirs.u, atol=1e-2)
        assert ours.cost == pytest.approx(theirs.cost, rel=1e-6)
    assert_allclose(again.P, fit.P, rtol=1e-6, atol=1e-12 * np.abs(fit.P).max())
    assert again.causal == fit.causal and again.unaffected[0].all()


def test_P_is_the_inverse_of_the_free_rows_gram_matrix():
    u, y = first_order()
    W = gb.data_matrix(u, y, 2, 3)[:-3]
    assert_allclose(gb.fit(u, y, 2, 3, offset=False).P, np.linalg.inv(W @ W.T), atol=1e-12)
    W = np.vstack([np.ones(W.shape[1]), W])
    assert_allclose(gb.fit(u, y, 2, 3).P, np.linalg.inv(W @ W.T), atol=1e-12)


def kalman(A, B, C, D, covariance, u, y, t_f):
    """Return the mean and covariance after the window, from a Kalman filter with a vague start."""
    n, p = len(A), len(C)
    x, X = np.zeros(n), 1e7 * np.eye(n)
    for u_t, y_t in zip(u[: len(y)], y, strict=True):
        S = C @ X @ C.T + covariance[n:, n:]
        K = np.linalg.solve(S, (A @ X @ C.T + covariance[:n, n:]).T).T
        x = A @ x + B @ u_t + K @ (y_t - C @ x - D @ u_t)
        F = np.hstack([np.eye(n), -K])
        X = (A - K @ C) @ X @ (A - K @ C).T + F @ covariance @ F.T
    means, errors, of_x = [], [], np.eye(n, n + t_f * (n + p))
    for j, u_t in enumerate(u[len(y) :]):
        noise = np.eye(n + p, of_x.shape[1], n + j * (n + p))
        means.append(C @ x + D @ u_t)
        errors.append(C @ of_x + noise[n:])
        x, of_x = A @ x + B @ u_t, A @ of_x + noise[:n]
    errors = np.vstack(errors)
    return np.array(means), errors @ linalg.block_diag(X, *[covariance] * t_f) @ errors.T


@pytest.mark.parametrize("seed", range(24))
def test_a_model_gives_the_kalman_filters_law_in_any_units(seed):
    rng = np.random.default_rng(seed)
    n, m, p = rng.integers(1, 5), rng.integers(1, 3), rng.integers(1, 3)
    A, B, C, D = (rng.standard_normal(shape) for shape in ((n, n), (n, m), (p, n), (p, m)))
    A *= rng.choice([0.5, 0.95, 1.0, 1.6]) / np.abs(np.linalg.eigvals(A)).max()
    root = rng.standard_normal((n + p, n + p))
    if seed % 2:  # the innovation form, whose noises are fully correlated
        root = np.vstack([0.3 * root[:n, :p], np.eye(p)])
    covariance, t_ini = root @ root.T, int(rng.choice([n + 4, 80]))
    u, y = rng.standard_normal((t_ini + 5, m)), rng.standard_normal((t_ini, p))
    mean, expected = kalman(A, B, C, D, covariance, u, y, 5)

    x_unit, u_unit, y_unit = (10.0 ** rng.uniform(-3, 3, size) for size in (n, m, p))
    both = np.r_[x_unit, y_unit]
    system = both[:, None] * np.block([[A, B], [C, D]]) / np.r_[x_unit, u_unit]
    scaled = covariance * np.outer(both, both)
    predictor = gb.Predictor.from_state_space(
        *(system[:n, :n], system[:n, n:], system[n:, :n], system[n:, n:], t_ini, 5),
        *(scaled[:n, :n], scaled[n:, n:]),
        cross_covariance=scaled[:n, n:],
    )
    found = predictor.predict(u[:t_ini] * u_unit, y * y_unit, u[t_ini:] * u_unit)
    size, units = np.sqrt(expected.max()), np.tile(y_unit, 5)
    assert_allclose(found.mean / y_unit, mean, atol=1e-3 * size)
    assert_allclose(predictor.covariance / np.outer(units, units), expected, atol=1e-3 * size**2)


@pytest.mark.parametrize("t_ini", [3, 12])
def test_a_model_without_noise_predicts_exactly(t_ini):
    plant = random_plant(2, noise=0, feedthrough=True)
    u, y = logged(plant, 40)
    predictor = known(plant, t_ini, 6)
    past = slice(20 - t_ini, 20)
    assert_allclose(predictor.predict(u[past], y[past], u[20:26]).mean, y[20:26], atol=1e-9)
    assert not predictor.covariance.any() and not predictor.P.any()


def test_an_output_that_the_past_determines_has_no_variance():
    A, B, C = [[1, 0.1], [0, 0.7]], [0, 1], [1, 0]
    noises = {"process_covariance": [0, 0.01]}
    predictor = gb.Predictor.from_state_space(A, B, C, t_ini=5, t_f=3, **noises)
    assert predictor.covariance[0, 0] == pytest.approx(0.1**2 * 0.01)
    assert_array_equal(predictor.unaffected.ravel(), [True, True, False])


def test_the_dead_time_of_an_unstable_model_is_exact():
    A = np.eye(4, k=1) + np.diag([1.3, 0, 0, 0])
    predictor = gb.Predictor.from_state_space(A, [0, 0, 0, 0.7], [0.3, 0, 0, 0], None, 9, 6, 0.1)
    assert_array_equal(predictor.unaffected.ravel(), np.arange(6) < 4)


def test_a_window_that_does_not_determine_the_state_is_refused():
    plant = gb.plants.delayed_lag()
    with pytest.raises(gb.DataError, match="t_ini=20 is too short.* 31"):
        known(plant, 20, 50)
    assert known(plant, 31, 50).unaffected.sum() == 31


def test_the_true_discs_under_SPC_reach_the_least_expected_cost():
    study = gb.studies.DiscStudy()
    plan = gb.SPC(known(study.plant, 20, 30), 1, 0.5).plan(np.zeros((20, 2)), np.zeros(20), 0.8)
    assert study.expected_cost(plan.u) == pytest.approx(4.11, abs=0.005)


@pytest.mark.parametrize("name", [*sorted(CONTROLLERS.keys() - {"projection", "l2"}), "terminal"])
def test_each_controller_runs_the_true_model_in_a_loop_under_a_load(name):
    plant = gb.plants.LinearPlant(
        0.9, 0.5, 1.0, process_covariance=1e-4, measurement_covariance=1e-4
    )
    options = {"radius": 9.0} if name in ("robust", "exact") else {"terminal": name == "terminal"}
    limits = gb.Limits(u_min=-2, u_max=2, y_max=3)
    controller = CONTROLLERS.get(name, gb.SPC)(known(plant, 4, 6), 1, 0.1, limits, **options)
    loop, x = gb.Loop(controller, np.zeros(4), np.zeros(4)), 0.0
    for _ in range(150):
        x = 0.9 * x + 0.5 * (loop.step(x, y_ref=1.0)[0] - 0.05)
    assert x == pytest.approx(1.0, abs=1e-3)


def test_intervals_of_the_true_model_have_their_coverage():
    plant = random_plant(3)
    predictor, (u, y) = known(plant, 4, 3), logged(plant, 7000)
    inside = []
    for t in range(4, 6997, 7):
        prediction = predictor.predict(u[t - 4 : t], y[t - 4 : t], u[t : t + 3])
        low, high = prediction.interval(0.1)
        inside.append((low < y[t : t + 3]) & (y[t : t + 3] < high))
    assert_allclose(np.mean(inside, axis=0), 0.9, atol=0.03)


def saved_example():
    matrices = np.arange(6.0).reshape(2, 3), np.tri(2), [[2.0, 1.0], [1.0, 3.0]]
    more = {"intercept": [1, 2], "M_v": np.eye(2), "P": np.tri(8) @ np.tri(8).T, "sample_time": 60}
    return gb.Predictor.from_matrices(*matrices, 1, 2, **more, output_names=["T Küche"])


def test_version_3_files_open_whole(tmp_path):
    expected = saved_example()
    expected.save(tmp_path / "given.npz")
    for path in (tmp_path / "given.npz", Path(__file__).parents[1] / "data/predictor-v3.npz"):
        loaded = gb.load(path)
        assert_allclose(
            stack(numbers_of(loaded), loaded.P), stack(numbers_of(expected), expected.P)
        )
        assert (loaded.output_names, loaded.sample_time) == (("T Küche",), 60)
        assert repr(loaded) == repr(expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.update([0.0], [0.0]), "update.* needs the data"),
        (lambda p: p.radius(), "needs the number of windows D.* radius="),
        (lambda p: gb.Robust(p), "needs the number of windows D"),
        (lambda p: gb.DeePC(p, lambda_g=1), "needs the logged windows"),
        (lambda p: p.gains(), "needs the one-step equation"),
        (lambda p: gb.Loop(gb.SPC(p), [0, 0], [0, 0], forgetting=0.9), "forgetting.* the data"),
        (lambda p: rebuilt(p, P=np.eye(3)), "P must have shape"),
        (lambda p: rebuilt(p, P=-np.eye(7)), "P must be positive semidefinite"),
        (lambda p: rebuilt(p, intercept=[1, 2]), "intercept must have shape"),
        (lambda p: p.from_matrices(p.M_ini, p.M_u, 1.0, 2, 2), "M_u must have shape"),
        (lambda p: p.from_matrices(p.M_ini, p.M_u, 1.0, 3, 3), r"M_ini must have shape \(3, 6\)"),
        (lambda p: p.from_state_space(1, 1, 1, cross_covariance=1), "cross_covariance"),
        (lambda p: p.from_state_space(1e9, 1, 1), "overflows"),
        (lambda p: p.from_state_space(1, 1, 1, t_f=10**12), "largest accepted"),
    ],
)
def test_what_is_missing_or_wrong_is_named(call, message):
    with pytest.raises(gb.DataError, match=message):
        call(gb.Predictor.from_state_space(0.9, 0.5, 1, None, 2, 3, 0.01))
