"""Lemma 2 and Theorem 1, by Monte Carlo and against the program in K that the paper prints."""

import cvxpy as cp
import numpy as np
import pytest
from cases import first_order, logged, random_plant, stack
from numpy.testing import assert_allclose
from scipy import stats

import gbcore as gb
from gbcore.control.methods.risk import expected_risk

RUNS = 100_000
U, Y = logged(random_plant(0, noise=0.2), 400)
PAST = np.zeros((2, 2)), np.zeros((2, 2))
TOP = [0.8, 1.2]
LIMITS = gb.Limits(u_min=-1.5, u_max=1.5, y_max=TOP, strict=True)


def planned(causal=False, **options):
    predictor = gb.fit(U, Y, 2, 5, offset=False, causal=causal)
    options = {"risk": 0.1, "input_risk": 0.05} | options
    return gb.ChanceConstrained(predictor, 1, 0.1, LIMITS, **options).plan(*PAST, y_ref=[3, 3])


def executed(plan):
    """Run the plan step by step on the fitted model."""
    predictor = plan.predictor
    rng = np.random.default_rng(0)
    e = rng.multivariate_normal(np.zeros(10), predictor.covariance, RUNS, method="cholesky")
    u, y = np.tile(plan.u, (RUNS, 1, 1)), np.zeros((RUNS, 5, 2))
    for j in range(5):
        u[:, j] = plan.control(y[:, :j])
        y[:, j] = (u.reshape(RUNS, -1) @ predictor.M_u.T + e).reshape(RUNS, 5, 2)[:, j]
    return u, y


def test_lemma_2_gives_the_promised_violation_rate():
    plan = planned()
    u, y = executed(plan)
    assert (y > TOP).mean(axis=0).max() == pytest.approx(0.1, abs=0.004)
    cost = ((y - 3) ** 2).sum(axis=(1, 2)) + 0.1 * (u**2).sum(axis=(1, 2))
    assert cost.mean() == pytest.approx(plan.cost, rel=0.003)


def test_cvar_keeps_the_mean_of_the_tail_at_the_limit():
    _, y = executed(planned(measure="cvar"))
    tails = np.sort(y - TOP, axis=0)[-RUNS // 10 :].mean(axis=0)
    assert tails.max() == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("backend", ["fast", "cvxpy"])
def test_cvar_keeps_the_tail_of_the_inputs_at_their_limit(backend):
    limits, predictor = gb.Limits(u_max=0.4), gb.fit(*first_order(), 2, 5, causal=True)
    options = {"input_risk": 0.05, "measure": "cvar", "feedback": True, "backend": backend}
    plan = gb.ChanceConstrained(predictor, 1, 0.01, limits, **options).plan([0, 0], [0, 0], 0.4)
    tail = stats.norm.expect(lb=stats.norm.isf(0.05), conditional=True)
    random = plan.u_std > 0.02
    assert (plan.u + tail * plan.u_std)[random].max() == pytest.approx(0.4, abs=1e-5)


def test_the_violation_of_a_policy_uses_the_spread_under_feedback():
    limits = gb.Limits(y_min=-0.15, y_max=0.15, soft=True)
    predictor = gb.fit(*first_order(), 2, 5, causal=True)
    controller = gb.ChanceConstrained(predictor, 1, 0.01, limits, risk=0.01, feedback=True)
    plan = controller.plan([0, 0], [0, 0])
    expected = np.abs(plan.y) + stats.norm.isf(0.01) * plan.y_std - 0.15
    assert_allclose(plan.violation, expected, atol=1e-6)
    assert plan.y_std[-1, 0] < 0.8 * np.sqrt(predictor.covariance[-1, -1])


def test_epistemic_warns_where_overlapping_windows_break_its_promise(recwarn):
    u, y = first_order(600)
    with pytest.warns(gb.DataWarning, match="these 54 overlap"):
        gb.ChanceConstrained(gb.fit(u[:60], y[:60], 2, 5), epistemic=True)
    recwarn.clear()
    apart = [signal[:420].reshape(60, 7, 1) for signal in (u, y)]
    for predictor in (gb.fit(u, y, 2, 5), gb.fit(u, y, 2, 5, stride=7), gb.fit(*apart, 2, 5)):
        gb.ChanceConstrained(predictor, epistemic=True)
    assert not recwarn.list


def on_a_log(samples, seed, R=0.01, feedback=True, **options):
    """Return a plant, and a plan for it that presses against y_max."""
    plant = gb.plants.LinearPlant(0.9, 0.5, 1.0, process_covariance=0.04)
    predictor = gb.fit(*logged(plant, samples, seed), 2, 8, **options)
    limits = gb.Limits(y_max=1.0)
    controller = gb.ChanceConstrained(predictor, 1, R, limits, risk=0.05, feedback=feedback)
    return plant, controller, controller.plan([0, 0], [0, 0], 2.0)


@pytest.mark.filterwarnings("ignore::gbcore.DataWarning")
@pytest.mark.parametrize(("samples", "R"), [(100, 0.1), (400, 0.01), (3000, 0.1)])
def test_the_expected_risk_follows_the_risk_on_the_plant(samples, R):
    expected, found = [], []
    for seed in range(15):
        plant, _, plan = on_a_log(samples, seed, R)
        expected.append(expected_risk(plan, np.eye(1, 5)[0]))
        found.append(np.mean(gb.simulate(plant, plan, runs=500, seed=seed).y > 1, axis=0).max())
    assert np.mean(expected) == pytest.approx(np.mean(found), rel=0.3)


@pytest.mark.filterwarnings("error")
def test_a_risk_that_may_be_doubled_gets_one_warning_and_a_long_log_none():
    with pytest.warns(gb.DataWarning, match=r"and not 0\.05.* causal=True") as caught:
        _, controller, _ = on_a_log(100, 0)
    assert caught[0].filename == __file__
    controller.plan([0, 0], [0, 0], 2.0)
    on_a_log(400, 0, causal=True)
    on_a_log(10_000, 0)
    on_a_log(10_000, 0, feedback=False)
    gb.ChanceConstrained(controller.predictor, limits=gb.Limits(y_max=9)).plan([0, 0], [0, 0], 1.0)


def test_risk_of_one_half_is_spc():
    plan = planned(risk=0.5)
    assert_allclose(plan.u, gb.SPC(plan.predictor, 1, 0.1, LIMITS).plan(*PAST, 3.0).u, atol=1e-9)
    assert np.abs(plan.u - planned().u).max() > 0.05


@pytest.mark.parametrize("backend", ["fast", "cvxpy"])
def test_theorem_1_equals_the_printed_program(backend):
    plan = planned(feedback=True, backend=backend)
    M_u, L = plan.predictor.M_u, np.linalg.cholesky(plan.predictor.covariance)
    u, K, step = cp.Variable(10), cp.Variable((10, 10)), np.arange(10) // 2
    y_noise, u_noise = (M_u @ K + np.eye(10)) @ L, K @ L
    cost = cp.sum_squares(M_u @ u - 3) + cp.sum_squares(y_noise)
    problem = cp.Problem(
        cp.Minimize(cost + 0.1 * (cp.sum_squares(u) + cp.sum_squares(u_noise))),
        [
            K[step[:, None] <= step] == 0,
            M_u @ u + stats.norm.ppf(0.9) * cp.norm(y_noise, axis=1) <= np.tile(TOP, 5),
            cp.abs(u) + stats.norm.ppf(0.95) * cp.norm(u_noise, axis=1) <= 1.5,
        ],
    )
    problem.solve("CLARABEL")
    assert plan.cost == pytest.approx(problem.value, rel=1e-6)
    assert_allclose(stack(plan.u, plan.gain), stack(u.value, K.value), atol=2e-3)
    assert not plan.gain[step[:, None] <= step].any()
    assert plan.cost < planned().cost


def test_executed_causal_policy_has_its_planned_mean_covariance_and_risk():
    plan = planned(causal=True, feedback=True)
    u, y = executed(plan)
    assert_allclose(stack(u.mean(0), y.mean(0)), stack(plan.u, plan.y), atol=0.01)
    assert_allclose(stack(u.std(0), y.std(0)), stack(plan.u_std, plan.y_std), rtol=0.01, atol=1e-9)
    loop = plan.predictor.M_u @ plan.gain + np.eye(10)
    covariance = loop @ plan.predictor.covariance @ loop.T
    assert_allclose(np.cov(y.reshape(RUNS, -1).T), covariance, atol=0.02 * covariance.max())
    assert (y > TOP).mean(axis=0).max() == pytest.approx(0.1, abs=0.004)
    assert np.maximum((u > 1.5).mean(0), (u < -1.5).mean(0)).max() <= 0.053


def test_least_squares_policy_takes_later_inputs_as_planned_so_far():
    plan = planned(feedback=True)
    y = plan.y + np.random.default_rng(0).standard_normal((5, 2))
    e = np.zeros((5, 2))
    for j in range(5):
        u = plan.u + (plan.gain @ e.ravel()).reshape(5, 2)
        assert_allclose(plan.control(y[:j]), u[j], atol=1e-10)
        e[j] = y[j] - plan.predictor.predict(*PAST, u).mean[j]


def test_epistemic_margin_is_the_prediction_interval():
    plan = planned(epistemic=True)
    upper = plan.predictor.predict(*PAST, plan.u).interval(risk=0.2)[1]
    assert (upper - TOP).max() == pytest.approx(0, abs=1e-7)


def test_epistemic_cvar_is_the_mean_of_the_student_tail():
    plan = planned(epistemic=True, measure="cvar")
    prediction, D = plan.predictor.predict(*PAST, plan.u), plan.predictor.n_windows
    student = stats.t(D - 18)
    tail = student.expect(lb=student.isf(0.1), conditional=True)
    margin = tail * prediction.std * np.sqrt((1 + prediction.leverage) * D / (D - 18))
    assert (plan.y + margin - TOP).max() == pytest.approx(0, abs=1e-6)


@pytest.mark.filterwarnings("ignore:epistemic=True assumes")
def test_on_short_data_the_epistemic_form_keeps_the_risk_and_the_printed_form_does_not():
    lag = np.subtract.outer(np.arange(4), np.arange(4))
    response = 0.5 * np.tril(0.9 ** (lag - 1), -1)
    std = 0.1 * np.linalg.norm(np.tril(0.9**lag), axis=1)
    rates = np.zeros((100, 2))
    for seed in range(100):
        predictor = gb.fit(*first_order(40, seed), 1, 4, offset=False)
        for epistemic in (0, 1):
            limits = gb.Limits(y_max=[np.inf, np.inf, np.inf, 1.0])
            options = {"risk": 0.05, "epistemic": bool(epistemic)}
            plan = gb.ChanceConstrained(predictor, 1, 0.5, limits, **options).plan([0], [0], 2.0)
            rates[seed, epistemic] = stats.norm.sf(1.0, response[3] @ plan.u[:, 0], std[3])
    printed, counted = rates.mean(axis=0)
    assert printed > 0.09
    assert counted == pytest.approx(0.05, abs=0.025)


def test_combinations_that_make_no_sense_are_refused():
    with pytest.raises(gb.DataError, match="epistemic=True needs feedback=False"):
        planned(feedback=True, epistemic=True)
    with pytest.raises(gb.DataError, match="radius sets the margin"):
        planned(radius=3.0, measure="cvar")
