"""Both studies, and Figure 1, on plants of any kind and shape."""

from dataclasses import replace
from functools import partial

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gbcore as gb
from gbbook import figures
from gbcore.plants import LinearPlant, NonlinearPlant
from gbcore.studies import DiscStudy, OpenLoopStudy, PlantStudy
from gbcore.studies.kalman import lqg

LAG = LinearPlant(0.8, 0.4, 1, process_covariance=0.01)
STUDY = PlantStudy(LAG, 5, 1.0, 0.1, 1.0, 3.0, 1.0, steps=35)


def drawn(seed, noise=0.01):
    """A stable plant with feedthrough, a drift and an operating point, and two full weights."""
    rng = np.random.default_rng(seed)
    n, m, p = rng.integers(1, 4, 3)
    A = rng.standard_normal((n, n))
    plant = LinearPlant(
        0.7 * A / np.abs(np.linalg.eigvals(A)).max(),
        *(rng.standard_normal(shape) for shape in [(n, m), (p, n), (p, m)]),
        process_covariance=noise,
        measurement_covariance=noise,
        **{
            name: rng.standard_normal(size) for name, size in {"drift": n, "u0": m, "y0": p}.items()
        },
    )
    return plant, np.eye(p) + 0.5, 0.1 * np.eye(m) + 0.05


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_good_fit_costs_what_the_yardstick_does(seed, noise):
    plant, Q, R = drawn(seed, noise)
    study = PlantStudy(plant, 5, Q, R, 1.0, np.arange(plant.m) + 0.5, 1.0, steps=35)
    predictor = gb.fit(*study.log(1200 if noise else 150), 4, 5)
    assert study.ratio(predictor) == pytest.approx(1, abs=0.05 if noise else 1e-5)


@pytest.mark.parametrize("pole", [0.9, 1.0, 1.2])
@pytest.mark.parametrize("unit", [1e-7, 1.0, 1e7])
def test_a_transfer_function_without_noise_has_a_yardstick_in_any_unit(pole, unit):
    system = control.tf(unit, np.poly([pole, 0.5]), True)
    study = PlantStudy(system, 10, unit**-2, 0.01, unit, 3.0, 1.0, steps=40)
    assert_allclose(
        study.yardstick().cost, replace(study, plant=system / unit, Q=1, step=1).yardstick().cost
    )
    assert study.yardstick().cost < 0.05
    assert study.yardstick(load=0.1).cost < 1  # unseen, the load would move y by 2 or more


def test_the_yardstick_keeps_the_limits_on_the_outputs_as_spc_does():
    study = replace(STUDY, plant=LinearPlant(0.8, 0.4, 1), y_max=0.5, R=0.0)
    best, fitted = study.yardstick(), study.run(gb.fit(*study.log(100), 1, 5))
    assert best.y.max() == pytest.approx(0.5, abs=1e-5)
    assert_allclose(best.y, fitted.y, atol=1e-4)
    assert best.beyond_limit == fitted.beyond_limit == 0


@pytest.mark.parametrize("name", ["flexible", "Laplacian"])
def test_the_yardstick_is_spc_on_the_true_predictor_with_a_long_past(name):
    study = PlantStudy.named(name)
    plant, noises = (
        study.plant,
        (study.plant.process_covariance, study.plant.measurement_covariance),
    )
    true = gb.Predictor.from_state_space(plant.A, plant.B, plant.C, None, 80, study.t_f, *noises)
    assert study.ratio(true) == pytest.approx(1, abs=1e-3)


def test_an_unstable_plant_without_a_stabiliser_gets_a_warning():
    with pytest.warns(gb.DataWarning):
        replace(STUDY, plant=control.tf(1, [1, -1.2], True)).log(100)


@pytest.mark.parametrize("plant", [control.tf(2, 1, True), LinearPlant(0.5, 0, 1, D=2)])
def test_the_yardstick_of_a_pure_gain_is_the_least_cost_of_one_step(plant):
    run = replace(STUDY, plant=plant).yardstick()
    assert_allclose(run.u, run.y_ref * 2 / (4 + 0.1))


@pytest.mark.filterwarnings("ignore::gbcore.DataWarning")  # The set point is beyond the limit.
def test_steps_beyond_a_limit_are_counted():
    study = replace(STUDY, plant=LinearPlant(0, 1, 1))
    assert study.run(lambda u, *_: 3.0 + 0.1 * (len(u) < 87)).beyond_limit == 7 / 35
    assert replace(study, y_min=-0.5).run(lambda u, y, y_ref: y_ref[1]).beyond_limit == 10 / 35
    own = gb.SPC(gb.fit(*STUDY.log(200), 1, 5), 1, 0.1, gb.Limits(y_max=0.3, soft=True))
    for each in own, gb.Loop(own, [0], [0], feedthrough=False):
        run = STUDY.run(each)
        assert run.beyond_limit == np.mean(run.y > 0.3) > 0


def test_a_loop_runs_as_under_simulate_and_stays_as_it_was():
    study = replace(STUDY, plant=LinearPlant(0.8, 0.4, 1))
    loop = gb.Loop(gb.SPC(gb.fit(*STUDY.log(200), 2, 5, offset=False, causal=True)), [0, 0], [0, 0])
    run = study.run(loop)
    assert loop.steps == 0
    expected = gb.simulate(study.plant, loop, 35, y_ref=study.reference)
    assert_allclose(run.y, expected.y, atol=1e-9)


def test_a_nonlinear_plant_rests_at_its_operating_point():
    tank = control.nlsys(lambda t, x, u, _: u - np.sqrt(x), None, inputs=1, states=1)
    plant = NonlinearPlant(tank, 0.5, measurement_covariance=1.0)
    study = replace(STUDY, plant=plant, x0=4.0, u0=2.0, u_range=1.0)
    assert not study.has_model and study.y0 == 4
    assert study.run(lambda *_: 2.0).cost == pytest.approx(10 * (1 + 1 + 0.25) / 35)


def test_a_plant_with_disturbances_starts_in_equilibrium():
    room = gb.plants.building(gain_std=0.0)
    study = replace(STUDY, plant=room, v=10.0, u0=[0.2, 0.1])
    assert_allclose(study.run(lambda *_: [0.2, 0.1]).y, study.y0[0])
    assert study.has_model and not replace(study, x0=np.zeros(8)).has_model


def test_a_stabiliser_logs_as_the_lqg_does():
    study = PlantStudy.named("Laplacian")
    own = replace(study, rho=None, stabiliser=lambda u, y: lqg(study.model, study.rho)(u, y))
    assert_allclose(own.log(20)[1], study.log(20)[1])


@pytest.mark.parametrize("seed", range(6))
def test_exact_open_loop_costs_agree_with_monte_carlo_and_the_optimum_is_least(seed):
    plant, Q, R = drawn(seed, 0.1)
    study = OpenLoopStudy(plant, 6, Q, R, y_ref=np.arange(plant.p))
    best = study.optimum()
    sampled = study.realise(best, 20_000).cost(Q, R, np.arange(plant.p), plant.u0)
    assert_allclose(study.moments(best), [sampled.mean(), sampled.std()], rtol=0.03)
    nudges = 1e-3 * np.random.default_rng(seed).standard_normal((9, *best.shape))
    assert min(study.moments(best + nudge)[0] for nudge in nudges) > study.yardstick().cost


def test_an_open_loop_study_executes_a_feedback_policy_and_counts_its_risk():
    study = OpenLoopStudy(LAG, 8, 1.0, 0.01, y_ref=1.0, runs=4000)
    predictor = gb.fit(*study.log(5000), 1, 8, causal=True)
    fixed, policy = (
        study.run(
            gb.ChanceConstrained(predictor, 1, 0.01, gb.Limits(y_max=1), risk=0.1, feedback=on)
        )
        for on in (False, True)
    )
    assert policy.cost < fixed.cost - 0.1
    assert_allclose([fixed.beyond_limit, policy.beyond_limit], 0.1 * 7 / 8, atol=0.025)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_table_one_and_figure_one_take_any_shape(seed):
    plant = drawn(seed)[0]
    study = DiscStudy(samples=150, t_f=4, input_std=1.0, system=plant)
    assert_allclose(study.table(2000)["mean"], study.table(None)["mean"], rtol=0.05)
    plans = {name: study.plan(name) for name in ("DeePC", "SPC", "MSM-SMPC", "GB-Robust")}
    results = {name: study.realise(plan.u, 9) for name, plan in plans.items()}
    panels = figures.disc_outputs(plans, results, 0.8, plant.output_names).axes
    drawn_means = sorted(tuple(ax.lines[-2].get_ydata()) for ax in panels)
    assert drawn_means == sorted(tuple(mean) for plan in plans.values() for mean in plan.y_mean.T)
    plt.close("all")


@pytest.mark.parametrize(
    "changes",
    [
        {"plant": "tank"},
        {"step": (1, 2)},
        {"Q": -1},
        {"u_range": 0},
        {"u_range": -1},
        {"dither": np.nan},
        {"t_f": 40},
        {"y_max": np.ones(5)},
        {"v": 1.0},
        {"rho": 1.0, "x0": 5.0},
        {"plant": LinearPlant(1e30, 1, 1)},
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::gbcore.DataWarning")
def test_bad_studies_are_refused(changes):
    with pytest.raises(gb.DataError):
        replace(STUDY, **changes).log(50)


def test_no_method_sees_the_reference_beyond_the_studys_horizon():
    study = replace(STUDY, plant=LinearPlant(0.8, 0.4, 1), t_f=2)
    far = gb.SPC(gb.Predictor.from_state_space(0.8, 0.4, 1, t_ini=1, t_f=9), 1, 1)
    for each in far, gb.Loop(far, [0], [0]):
        u = study.run(each).u[:, 0]
        assert abs(u[0]) < 1e-9 < u[1]  # The first step is at time 2, and comes into view at 1.


def test_a_solver_that_fails_ends_the_run_with_the_steps_before():
    def policy(u_past, y_past, y_ref, last):
        if len(u_past) == 80 + last:
            raise gb.SolverError("no plan")
        return 1.0

    for last in 0, 3:
        run = STUDY.run(partial(policy, last=last))
        assert run.cost == np.inf and run.error
        assert run.u.shape == run.y.shape == run.y_ref.shape == (last, 1)
