"""The linear analysis of a candidate, held against the real `Loop.step`."""

import numpy as np
import pytest
from tuning_cases import PLANTS, at_rest, fitted, run

import gbcore as gb
from gbcore.plants import LinearPlant
from gbcore.tuning.draws import drawn, polynomials
from gbcore.tuning.linear import Regulator
from gbcore.tuning.margins import circle, peaks_on, transform

STEPS = 160


def candidate(name, rho, gain):
    """Return the analysis of a candidate, and a function that makes its real loop."""
    predictor = fitted(name)
    law, equation = predictor.law, predictor.estimator.equation
    controller = gb.SPC(predictor, law.y_unit**-2, rho / law.u_unit**2, terminal=True)
    regulator = Regulator(polynomials(equation.terms[None], law)[0], law.feedthrough, rho)
    return regulator, lambda: gb.Loop(controller, *at_rest(predictor), gain=gain, stages=1)


def as_plant(terms, m):
    """Return one drawn equation in observer form, without its disturbances."""
    (lags, p, _), D = terms[1:].shape, terms[0, :, :m]
    K, C = terms[1:, :, -p:].reshape(-1, p), np.eye(p, lags * p)
    return LinearPlant(
        np.eye(lags * p, k=p) + K @ C,
        terms[1:, :, :m].reshape(-1, m) + K @ D,
        C,
        D,
        E=np.zeros((lags * p, terms.shape[2] - m - p)),
    )


def added(make, plant, steps, **change):
    """Return what a change adds to the outputs, so that the fit's constant drops out."""
    return run(make(), plant, steps, **change)[1] - run(make(), plant, steps)[1]


@pytest.mark.parametrize("name", PLANTS)
def test_the_sensitivity_on_a_draw_is_that_of_the_real_loop(name):
    (regulator, make), predictor = candidate(name, 0.1, 0.3), fitted(name)
    law, m, p = predictor.law, predictor.m, predictor.p
    draw = drawn(predictor.estimator.equation, 1, np.random.default_rng(1)).terms[1:]
    plant, answers = as_plant(draw[0], m), []
    for size in 1e-3 * np.diag(law.y_unit):
        false = np.outer(np.arange(STEPS) == 30, size)
        answers.append(added(make, plant, STEPS, false=false)[30:] / law.y_unit / 1e-3)
    z = circle(predictor.t_ini)
    real = transform(np.dstack(answers), z)

    plants, response = transform(polynomials(draw, law), z), regulator.response(0.3)
    A, B, U, Y = plants[..., m:], -plants[..., :m], response[:, :m], response[:, m:]
    np.testing.assert_allclose(Y @ np.linalg.solve(A[0] @ Y - B[0] @ U, A[0]), real, atol=1e-4)
    peaks = [np.linalg.norm(real, 2, axis=(1, 2)).max()] if p <= m else []
    if m <= p:  # the same loop, cut at the inputs
        G = np.linalg.solve(A[0], B[0])
        peaks.append(np.linalg.norm((np.linalg.pinv(G) @ real @ G)[1:], 2, axis=(1, 2)).max())
    assert peaks_on(plants, response)[0] == pytest.approx(max(peaks), rel=1e-3)


@pytest.mark.parametrize("name", PLANTS)
def test_the_step_responses_are_those_of_the_real_loop(name):
    (regulator, make), predictor = candidate(name, 0.5, 0.2), fitted(name)
    law = predictor.law
    assert 0 < regulator.least_load_error(0.2) <= np.abs(regulator.after_load(0.2)).sum()
    plant = as_plant(predictor.estimator.equation.terms, predictor.m)
    for source, unit, expected in (
        ("load", law.u_unit, regulator.after_load(0.2)),
        ("y_ref", law.y_unit, regulator.after_set_point()),
    ):
        real = added(make, plant, 150, **{source: 0.01 * np.diag(unit)[-1]}) / law.y_unit / 0.01
        np.testing.assert_allclose(real[:40] - real[-1], expected[:, -1, :40].T, atol=1e-3)


@pytest.mark.parametrize("name", ["dead time", "integrator", "square"])
def test_the_winding_number_agrees_with_the_eigenvalues(name):
    (regulator, _), rng = candidate(name, 0.01, 0.5), np.random.default_rng(0)
    (lags, p, _), m = regulator.fit.shape, regulator.m
    later = (np.arange(lags) > 0)[:, None, None]
    A = regulator.fit[..., m:] + 0.08 * rng.standard_normal((100, lags, p, p)) * later
    B = -regulator.fit[..., :m] * rng.uniform(-0.3, 2, (100, 1, 1, m))
    plants = transform(np.concatenate([-B, A], axis=-1), regulator.z)
    peaks = peaks_on(plants, regulator.response(0.5))

    stable = []
    for A_k, B_k in zip(A, B, strict=True):  # the plant, the bias and the law, on (u, y, b)
        rows = np.zeros((lags, m + 2 * p, m + 2 * p))
        rows[:, :m, : m + p], rows[0, :m, -p:] = regulator.law, -regulator.on_bias
        rows[:, m:-p, : m + p] = np.dstack([-B_k, A_k])
        rows[:, -p:, : m + p] = -0.5 * regulator.fit
        rows[0, -p:, -p:], rows[1, -p:, -p:] = np.eye(p), -0.5 * np.eye(p)
        top = -np.linalg.solve(rows[0], np.hstack(rows[1:]))
        companion = np.vstack([top, np.eye(top.shape[1])[: -len(top)]])
        stable.append(np.abs(np.linalg.eigvals(companion)).max() < 1)
    assert 5 < sum(stable) < 95
    floor = np.median(peaks[stable])
    assert peaks_on(plants, regulator.response(0.5), floor) == pytest.approx(peaks.clip(floor))
    np.testing.assert_array_equal(np.isfinite(peaks), stable)
