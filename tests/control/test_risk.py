"""The promised risk holds on the true plant, with the default margin."""

from itertools import product

import numpy as np
import pytest
from cases import first_order, logged, random_plant
from numpy.testing import assert_allclose
from scipy import signal, stats

import gbcore as gb

FITS = [{"causal": False}, {"causal": True}, {"one_step": True}]
PLANT = gb.plants.LinearPlant(0.9, 0.5, 1.0, process_covariance=0.04)
NOISE = {"process_covariance": 0.03**2, "measurement_covariance": 0.05**2}
SLOW = gb.plants.LinearPlant([[0.95, 0.1], [0, 0.7]], [0, 0.3], [1, 0], **NOISE)
REST = np.zeros(6), np.zeros(6)


def chance(predictor, top=1.0, **options):
    return gb.ChanceConstrained(predictor, 1, 0.01, gb.Limits(y_max=top), risk=0.05, **options)


def share_above(plant, plan, top):
    return np.mean(gb.simulate(plant, plan, runs=500, seed=0).y[:, -5:] > top)


@pytest.mark.parametrize("options", FITS)
def test_after_a_short_log_the_default_keeps_the_risk_and_the_papers_margin_does_not(options):
    shares = []
    for seed in range(14):
        plant = random_plant(seed, m=1, p=1)
        u, y = logged(plant, 150, seed)
        predictor, top = gb.fit(u, y, 6, 10, **options), y.std()
        for feedback, more in product((False, True), ({}, {"epistemic": False})):
            plan = chance(predictor, top, feedback=feedback, **more).plan(*REST, 2 * top)
            shares.append(share_above(plant, plan, top))
    for ours, papers in np.reshape(shares, (-1, 2, 2)).mean(axis=0):
        assert 0.02 < ours < 0.07 and papers > 1.1 * ours


def test_on_a_slow_lag_the_margin_counts_that_windows_overlap():
    """Over 400 other logs the risk is 5.1 %, and 7.2 % if the windows count as independent."""
    response = np.tril(0.95 ** (np.subtract.outer(np.arange(10), np.arange(10)) - 1.0), -1)[5:]
    std, shares = 0.1 * np.linalg.norm(response, axis=1), []
    for u, noise in np.random.default_rng(0).standard_normal((300, 2, 150)):
        y = signal.lfilter([0, 1], [1, -0.95], 0.3 * u + 0.1 * noise)
        plan = chance(gb.fit(u, y, 8, 10, causal=False)).plan(np.zeros(8), np.zeros(8), 2.0)
        shares.append(stats.norm.sf(1.0, 0.3 * response @ plan.u[:, 0], std))
    assert 0.035 < np.mean(shares) < 0.062  # three standard errors are 1.2 points


def planned_after_feedback(seed):
    dither = 0.1 * np.random.default_rng([seed, 2]).standard_normal(2000)
    rest = {"u_ini": np.zeros(1), "y_ini": np.zeros(1)}
    log = gb.simulate(SLOW, lambda t, u, y: dither[t] - y[-1], 2000, seed=seed, **rest)
    return chance(gb.fit(log.u, log.y, 6, 10, one_step=True), 0.32).plan(*REST, 0.64)


def test_a_one_step_fit_of_a_log_under_feedback():
    shares = [share_above(SLOW, planned_after_feedback(seed), 0.32) for seed in range(8)]
    assert 0.02 < np.mean(shares) < 0.1


@pytest.mark.parametrize("feedback", [False, True])
@pytest.mark.filterwarnings("ignore::gbcore.DataWarning")  # the set point is out of reach
def test_a_loop_keeps_the_risk_after_a_short_log(feedback):
    shares = []
    for seed in range(5):
        controller = chance(gb.fit(*logged(PLANT, 70, seed), 6, 6, causal=False), feedback=feedback)
        shares.append(np.mean(gb.simulate(PLANT, gb.Loop(controller, *REST), 60, y_ref=2.0).y > 1))
    assert 0.01 < np.mean(shares) < 0.08


@pytest.mark.parametrize("feedthrough", [False, True])
def test_a_policy_on_least_squares_plans_on_the_causal_fit(feedthrough):
    u, y = logged(random_plant(0, 1, 1, feedthrough=feedthrough))
    squares = gb.fit(u, y, 6, 5, causal=False)
    causal = gb.fit(u, y, 6, 5, causal=True, feedthrough=feedthrough)
    plan, expected = (chance(each, feedback=True).plan(*REST, 2.0) for each in (squares, causal))
    assert_allclose(plan.u, expected.u, atol=1e-9)
    assert chance(squares, feedback=True, epistemic=False).predictor is squares


@pytest.mark.parametrize("backend", ["fast", "cvxpy"])
def test_the_margins_of_a_policy_count_the_inputs_that_it_may_choose(backend):
    predictor, limits = gb.fit(*first_order(120), 2, 8, causal=True), gb.Limits(u_max=0.6, y_max=1)
    options = {"risk": 0.05, "input_risk": 0.05, "feedback": True, "backend": backend}
    plan = gb.ChanceConstrained(predictor, 1, 0.01, limits, **options).plan([0, 0], [0, 0], 2.0)
    trace = np.trace(predictor.P[-8:, -8:] @ plan.gain @ predictor.covariance @ plan.gain.T)
    D, leverage = predictor.n_windows, predictor.predict([0, 0], [0, 0], plan.u).leverage
    needed = stats.t(D - 13).isf(0.05) * np.sqrt((1 + leverage + trace) * D / (D - 13))
    assert ((1 - plan.y) / plan.y_std).min() == pytest.approx(needed, rel=0.015)
    random = plan.u_std > 1e-3
    assert ((0.6 - plan.u)[random] / plan.u_std[random]).min() > 0.985 * needed
    assert trace > 0 and not plan.violation.any()


@pytest.mark.parametrize("seed", range(4))
def test_a_policy_never_costs_more_than_the_plan_without_feedback(seed):
    """With a limit inside the noise, a wider margin asks for larger and less certain inputs."""
    u, y = logged(random_plant(seed, noise=0.5), 120)
    predictor, limits = gb.fit(u, y, 4, 8, causal=True), gb.Limits(y_max=0.3, soft=True)
    policy, plain = (
        gb.ChanceConstrained(predictor, 1, 0.01, limits, feedback=on).plan(
            0 * u[:4], 0 * y[:4], 1.0
        )
        for on in (True, False)
    )
    assert policy.cost <= plain.cost * (1 + 1e-6) and policy.gain.shape == (16, 16)
    if not policy.gain.any():
        assert_allclose([policy.u, policy.violation], [plain.u, plain.violation], atol=1e-6)


def test_a_margin_that_does_not_settle_shows_as_a_violation(monkeypatch):
    assert not planned_after_feedback(0).violation.any()
    monkeypatch.setattr("gbcore.control.solving.widening._ROUNDS", 1)
    plan = planned_after_feedback(0)
    assert plan.violation.any() and not plan.set_aside.any()
