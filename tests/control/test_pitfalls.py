"""What trips users of data-driven controllers, each with its right result."""

import numpy as np
import pandas as pd
import pytest
from cases import CONTROLLERS, first_order, logged, numbers_of, random_plant
from numpy.testing import assert_allclose

import gbcore as gb

U, Y = first_order()
PREDICTOR = gb.fit(U, Y, 2, 6)
REST = np.zeros(2), np.zeros(2)

every = pytest.mark.parametrize("make", CONTROLLERS.values(), ids=CONTROLLERS)
# Through CVXPY, one controller of each kind of problem is enough.
ROUTES = [(name, "fast") for name in CONTROLLERS]
ROUTES += [(name, "cvxpy") for name in ("optimistic", "l2", "exact", "feedback")]
routes = pytest.mark.parametrize(("make", "backend"), [(CONTROLLERS[n], b) for n, b in ROUTES])


@pytest.mark.parametrize("options", [{}, {"offset": False}, {"causal": True}])
@pytest.mark.parametrize(
    "second", [5 * np.sin(0.3 * np.arange(400)), np.full(400, 3.0), np.zeros(400), U, 2 * U + 1]
)
def test_an_input_without_excitation_is_named(second, options):
    with pytest.raises(gb.DataError, match=r"u channel 1 \('fan'\).*excitation"):
        gb.fit(pd.DataFrame({"heat": U, "fan": second}), Y, 4, 30, **options)


def test_too_few_samples_gives_the_number_needed():
    with pytest.raises(gb.DataError, match="at least 102 samples"):
        gb.fit(U[:40], Y[:40], 4, 30)
    with pytest.raises(gb.DataError, match="at least 102 samples"):
        gb.fit(U[:101], Y[:101], 4, 30)
    assert np.linalg.matrix_rank(gb.fit(U[:102], Y[:102], 4, 30).covariance) == 30


def test_every_container_gives_the_same_fit():
    u, y = np.round(100 * U), np.round(100 * Y)
    expected = numbers_of(gb.fit(u, y, 2, 6))
    for convert in (
        lambda x: x[:, None],
        lambda x: x.astype(np.int16),
        lambda x: x.astype(np.float32),
        lambda x: x.tolist(),
        lambda x: x[:, None].tolist(),
        lambda x: [x],
        lambda x: np.c_[x, x][:, 0],
        pd.Series,
        pd.DataFrame,
        lambda x: pd.DataFrame(x).astype("Int64"),
    ):
        assert_allclose(numbers_of(gb.fit(convert(u), convert(y), 2, 6)), expected, atol=1e-9)
    with pytest.raises(gb.DataError, match=r"u has shape \(1, 400\).*transpose"):
        gb.fit(u[None], y[None], 2, 6)


@routes
def test_shifted_signals_give_the_shifted_plan(make, backend):
    def inputs(du, dy):
        limits = gb.Limits(u_min=du - 1, u_max=du + 1, y_max=dy + 1.5)
        controller = make(gb.fit(U + du, Y + dy, 2, 6), 1, 0.1, limits, backend=backend)
        return controller.plan(np.full(2, du), np.full(2, dy), dy + 2.0, du).u - du

    assert_allclose(inputs(50, 20), inputs(0, 0), atol=1e-6 if backend == "fast" else 1e-4)


@routes
def test_units_do_not_change_the_inputs(make, backend):
    u, y = logged(random_plant(0))

    def inputs(u_unit, y_unit):
        limits = gb.Limits(u_min=-0.5 * u_unit, u_max=0.5 * u_unit, y_max=2.5 * y_unit)
        predictor = gb.fit(u * u_unit, y * y_unit, 2, 6)
        controller = make(predictor, 1 / y_unit**2, 0.1 / u_unit**2, limits, backend=backend)
        return controller.plan(u[:2] * u_unit, y[:2] * y_unit, 2 * y_unit).u / u_unit

    expected, tolerance = inputs(np.ones(2), np.ones(2)), 1e-6 if backend == "fast" else 1e-4
    assert_allclose(inputs(np.ones(2), np.full(2, 1e-5)), expected, atol=tolerance)
    assert_allclose(inputs(np.array([1e4, 1]), np.array([1, 1e-3])), expected, atol=tolerance)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gb.SPC(PREDICTOR).plan([0, 0], [0, np.nan]), r"y_ini\[1, 0\] is NaN"),
        (lambda: gb.SPC(PREDICTOR).plan([np.inf, 0], [0, 0]), r"u_ini\[0, 0\] is infinite"),
        (lambda: gb.SPC(PREDICTOR).plan(*REST, y_ref=np.nan), "y_ref must be finite"),
        (lambda: gb.SPC(PREDICTOR).plan([0, 0, 0], [0, 0]), r"u_ini must have shape \(2, 1\)"),
        (lambda: gb.SPC(PREDICTOR).plan(*REST, v_f=np.zeros(6)), "fitted without v"),
        (lambda: PREDICTOR.predict(*REST, np.full(6, np.nan)), "u_f must be finite"),
        (lambda: gb.SPC(PREDICTOR, Q=-1), "Q must be positive semidefinite"),
        (lambda: gb.SPC(PREDICTOR, Q=2 - np.eye(6)), "Q must be positive semi.*indefinite"),
        (lambda: gb.SPC(PREDICTOR, R=np.tri(6)), "R must be symmetric"),
        (lambda: gb.SPC(PREDICTOR, R=[1, 2]), "R must be a scalar or have shape"),
        (lambda: gb.SPC(PREDICTOR, 0, 0), "nothing to minimise"),
        (lambda: gb.SPC(PREDICTOR, 0, 0, price=1).plan(*REST), "the cost has no minimum"),
        (lambda: gb.SPC(np.eye(2)), "predictor must be the result of gb.fit"),
        (lambda: gb.ChanceConstrained(PREDICTOR, risk=0.7), r"risk must be .* \(0, 0.5\]"),
        (lambda: gb.ChanceConstrained(PREDICTOR, input_risk=0), r"input_risk .* \(0, 0.5\]"),
        (lambda: gb.ChanceConstrained(PREDICTOR, measure="var"), "'chance', 'cvar'"),
        (lambda: gb.Robust(PREDICTOR, risk=-1), r"risk must be .* \(0, 0.5\]"),
        (lambda: gb.DeePC(PREDICTOR, lambda_g=1, regularizer="l1"), "windows=gb.data_matrix"),
        (lambda: gb.validate(PREDICTOR, U, Y, risk=1), r"risk must be .* \(0, 1\)"),
        (lambda: gb.Limits(u_min=2, u_max=1), "u_min must not be above u_max"),
        (lambda: gb.Limits(y_min=[0, 3], y_max=2), "y_min must not be above y_max"),
        (lambda: gb.Limits(du_max=-1), r"du_max must be a number in \[0, inf"),
        (lambda: gb.Limits(y_max=np.nan), "y_max must hold no NaN"),
        (lambda: gb.fit(U, Y[1:], 2, 6), "y has 399 samples, but u has 400"),
        (lambda: gb.fit(U, Y, 2.5, 6), "t_ini must be an integer"),
        (lambda: gb.fit(U, Y, 2, 6, causal="False"), "causal must be True or False"),
        (lambda: gb.fit(U + 1j, Y, 2, 6), "u must be .* real numbers"),
        (lambda: gb.fit(U, np.r_[Y[1:], np.inf], 2, 6), "y is infinite .* row 399"),
        (lambda: gb.fit(U, Y, 4, 10**9), "the largest accepted is 4000"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(gb.DataError, match=message):
        call()


def test_lambda_under_its_bound_gives_the_range():
    bound = 3 * np.linalg.eigvalsh(PREDICTOR.covariance)[-1]
    with pytest.raises(gb.DataError, match=rf"lam must be a number in \({bound:.6g}, inf\)"):
        gb.Robust(PREDICTOR, Q=3, lam=0.99 * bound)


@pytest.mark.parametrize("name", ["SPC", "exact", "epistemic", "feedback"])
def test_an_unreachable_limit_is_named_and_the_next_call_works(name):
    predictor = gb.fit(U, pd.Series(Y, name="level"), 2, 6)
    limits = gb.Limits(u_min=-2, u_max=2, y_min=50)
    controller = CONTROLLERS[name](predictor, limits=limits)
    with pytest.raises(gb.InfeasibleError, match=r"y_min of channel 0 \('level'\) at step 1"):
        controller.plan(*REST)
    assert controller.plan([0, 0], [111, 100], y_ref=60).y.min() >= 50 - 1e-6


@every
def test_soft_limits_keep_the_loop_running_and_report_the_miss(make):
    plant = gb.plants.LinearPlant(0.9, 0.5, 1.0, process_covariance=0.01)
    limits = gb.Limits(u_min=-2, u_max=2, y_min=3, y_max=6, soft=True)
    past = {"x0": [-4.5], "u_ini": np.zeros(2), "y_ini": [-5.5, -5.0]}
    loop = gb.simulate(plant, make(PREDICTOR, 1, 0.1, limits), 30, y_ref=4.5, **past)
    assert_allclose(loop.u[:3], 2, atol=1e-4)
    assert loop.violation[0].max() > 5 and not loop.violation[-1].any()
    assert (loop.y[-5:] > 3).all()


def test_soft_limits_that_can_be_met_give_the_hard_plan():
    hard, soft = (
        gb.SPC(PREDICTOR, limits=gb.Limits(y_max=1.0, soft=soft)).plan(*REST, y_ref=3.0)
        for soft in (False, True)
    )
    assert hard.y.max() == pytest.approx(1.0)
    assert_allclose(soft.u, hard.u, atol=1e-8)
    assert not soft.violation.any()


@pytest.mark.parametrize(
    ("name", "causal"),
    [("SPC", False), ("SPC", True), ("robust", False), ("epistemic", True), ("feedback", False)],
)
def test_a_limit_that_no_input_can_affect_is_only_reported(name, causal):
    predictor, limits = gb.fit(U, Y, 2, 6, causal=causal), {"u_min": -2, "u_max": 2, "y_max": 1}
    past = [0, 0], [1.45, 1.3]
    plan = CONTROLLERS[name](predictor, limits=gb.Limits(**limits)).plan(*past)
    assert plan.violation[0, 0] > 0.1 and not plan.violation[1:].any()
    with pytest.raises(gb.InfeasibleError, match="at step 0"):
        CONTROLLERS[name](predictor, limits=gb.Limits(**limits, strict=True)).plan(*past)


def test_unaffected_finds_dead_time_and_feedthrough():
    noise = 0.1 * np.random.default_rng(1).standard_normal((400, 2))
    predictor = gb.fit(U, np.c_[np.roll(U, 3), U] + noise, 4, 6)
    assert predictor.unaffected.T.tolist() == [[True] * 3 + [False] * 3, [False] * 6]


@routes
@pytest.mark.parametrize(("y_ref", "first"), [(-20.0, 1.4), (50.0, 1.6)])
def test_the_first_move_starts_from_the_applied_input(make, backend, y_ref, first):
    controller = make(PREDICTOR, 1, 0.01, gb.Limits(du_max=0.1), backend=backend)
    plan = controller.plan([0, 1.5], [0, 0], y_ref=y_ref)
    assert plan.u[0, 0] == pytest.approx(first, abs=1e-6)
    assert np.abs(np.diff(plan.u[:, 0])).max() <= 0.1 + 1e-6


def test_columns_are_matched_by_name():
    u, y = (pd.DataFrame(x, columns=["a", "b"]) for x in logged(random_plant(0)))
    controller = gb.SPC(gb.fit(u, y, 2, 6))
    swapped = controller.plan(u[["b", "a"]][:2], y[["b", "a"]][:2], y_ref=1.0)
    assert_allclose(swapped.u, controller.plan(u.values[:2], y.values[:2], y_ref=1.0).u)


@pytest.mark.parametrize("limit", [np.inf, 0.3])
def test_the_hard_case_of_exact_robust_control_keeps_its_digits_far_from_the_origin(limit):
    u, y = first_order(600)

    def plan(u0, y0, unit):
        predictor = gb.fit(u + u0, (y + y0) * unit, 4, 10)
        limits = gb.Limits(u_min=u0 - limit, u_max=u0 + limit)
        controller = gb.Robust(predictor, Q=unit**-2, R=0.5, limits=limits)
        result = controller.plan(np.full(4, u0), np.full(4, y0 * unit), (0.5 + y0) * unit, u0)
        assert result.lam < controller.lam_min * (1 + 1e-6)
        return result.u - u0

    assert np.abs(plan(500.0, 200.0, 1e-5) - plan(0.0, 0.0, 1.0)).max() < 1e-9
