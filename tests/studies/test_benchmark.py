"""The plant benchmark's log, yardstick and cost, against literal formulations."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

import gbcore as gb
from gbcore.studies.benchmark import NAMES, STEPS, PlantStudy
from gbcore.studies.kalman import lqg


def filtered(plant, u, y):
    """The textbook Kalman filter from a known start: the predicted state and the innovations."""
    A, C, x, P, white = plant.A, plant.C, np.zeros(plant.n), np.zeros_like(plant.A), []
    for u_t, y_t in zip(u - plant.u0, y - plant.y0, strict=True):
        S = C @ P @ C.T + plant.measurement_covariance
        gain, miss = P @ C.T @ np.linalg.inv(S), y_t - C @ x
        white.append(np.linalg.solve(np.linalg.cholesky(S), miss))
        x = A @ (x + gain @ miss) + plant.B @ u_t
        P = A @ (P - gain @ S @ gain.T) @ A.T + plant.process_covariance
        P = (P + P.T) / 2
    return x, np.array(white)


@pytest.mark.parametrize("name", NAMES)
def test_the_log_has_the_plants_noise_and_the_observer_is_its_kalman_filter(name):
    study = PlantStudy.named(name)
    u, y = study.log(1500, seed=1)
    x, white = filtered(study.plant, u, y)
    assert_allclose(white.std(axis=0), 1, atol=0.06)  # three standard errors
    assert_allclose(replace(study.model).state(u, y), x, atol=1e-6)
    assert_array_equal(study.log(100, seed=1)[1], y[:100])
    assert not np.allclose(study.log(100, seed=2)[1], y[:100])


def test_the_dither_is_held_around_the_operating_point():
    u = PlantStudy.named("tank").log(300)[0].reshape(100, 3, 2)
    assert set(u.ravel()) == {2.0, 4.0}
    assert not np.ptp(u, axis=1).any()


def test_the_lqr_gain_is_the_limit_of_dynamic_programming():
    model, rho = PlantStudy.named("pendulum").model, 2.0
    A, B, P = model.A, model.B, np.zeros((4, 4))
    for _ in range(1000):
        gain = B.T @ P @ A / (rho + B.T @ P @ B)
        P = model.C.T @ model.C + rho * gain.T @ gain + (A - B @ gain).T @ P @ (A - B @ gain)
    u, y = PlantStudy.named("pendulum").log(20)
    assert_allclose(lqg(model, rho)(u, y), -gain @ replace(model).state(u, y))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("size", [0.1, 3.0, 100.0])
def test_the_yardstick_minimises_the_simulated_cost_within_the_limits(name, size):
    study = PlantStudy.named(name)
    plant, t_f = study.plant, study.t_f
    u, y = study.log(50)
    start = replace(study.model).state(u, y)
    y_ref = plant.y0 + size * np.random.default_rng(0).standard_normal((t_f, plant.p))

    def residuals(moves):
        x, misses = start, []
        for move, target in zip(moves.reshape(t_f, -1), y_ref, strict=True):
            misses.append(plant.y0 + plant.C @ x - target)
            x = plant.A @ x + plant.B @ move
        return np.concatenate([study.Q**0.5 * np.ravel(misses), study.R**0.5 * moves])

    rest = residuals(np.zeros(t_f * plant.m))
    slopes = np.transpose([residuals(unit) - rest for unit in np.eye(t_f * plant.m)])
    bounds = -study.u_range, study.u_range
    best = optimize.lsq_linear(slopes, -rest, bounds, "bvls", tol=1e-14, max_iter=1000).x
    assert_allclose(study.mpc(study.model)(u, y, y_ref), plant.u0 + best[: plant.m], atol=1e-4)


def test_the_cost_of_doing_nothing_is_that_of_the_reference():
    plant = gb.plants.LinearPlant(0.5, 0.5, 1.0, measurement_covariance=1.0, u0=2.0, y0=7.0)
    study = PlantStudy(plant, t_f=20, Q=3.0, R=0.1, step=(2.0,), u_range=5.0, dither=1.0)
    run = study.run(lambda u_past, y_past, y_ref: 2.0)
    assert_array_equal(run.y_ref[:, 0], np.repeat([7, 9, 5, 8], [20, 50, 50, 50]))
    assert run.cost == pytest.approx(3 * 50 * (4 + 4 + 1) / 170)
    loaded = study.run(lambda u_past, y_past, y_ref: 2.0, load=0.4)
    assert_allclose(loaded.y[:, 0], 7 + 0.4 * (1 - 0.5 ** np.arange(STEPS)))


@pytest.mark.parametrize("t_ini", [20, 90])  # the second is longer than the warm-up
def test_spc_on_a_long_log_approaches_the_yardstick(t_ini):
    study = PlantStudy.named("tank")
    predictor = gb.fit(*study.log(10_000), t_ini=t_ini, t_f=study.t_f, offset=True, causal=True)
    assert study.ratio(predictor) == pytest.approx(1, abs=0.02)


def test_a_run_that_diverges_ends_early_at_infinite_cost():
    study = PlantStudy.named("pendulum")
    assert np.abs(study.yardstick().y).max() < 0.5
    fallen = replace(study, u_range=1e-3).yardstick()
    assert fallen.cost == np.inf
    assert 0 < len(fallen.y) == len(fallen.u) == len(fallen.y_ref) < STEPS
