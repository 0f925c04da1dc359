"""`gb.rehearse`: its plants, its start, and what it flags."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from tuning_cases import LIMITS, PLANTS, at_rest, fitted, logged, run

import gbcore as gb
from gbcore.plants import LinearPlant
from gbcore.plots.tuning import plot_fan
from gbcore.tuning.draws import drawn


def loop_on(predictor, R=0.1, limits=LIMITS, **options):
    return gb.Loop(gb.SPC(predictor, 1, R, limits), *at_rest(predictor), **options)


def test_the_draws_scatter_as_least_squares_says():
    """On a long log of a true one-step equation, the prior no longer counts."""
    rng = np.random.default_rng(0)
    plant = LinearPlant(
        [[0.5, 0.4], [-0.4, 0.6]], [1, 0.5], np.eye(2), process_covariance=[[1, 0.8], [0.8, 1]]
    )
    u = rng.standard_normal((2000, 1))
    y = gb.simulate(plant, u, seed=rng).y
    plants = drawn(gb.fit(u, y, 1, 2, one_step=True).estimator.equation, 5000, rng)
    X = np.hstack([u, y, np.ones_like(u)])[:-1]
    expected = np.kron(plant.process_covariance, np.linalg.inv(X.T @ X))
    found = np.dstack([plants.terms[1:, 1], plants.constant[1:]]).reshape(5000, -1)
    std = np.sqrt(np.diag(expected))
    np.testing.assert_allclose((np.cov(found.T) - expected) / np.outer(std, std), 0, atol=0.12)


@pytest.mark.parametrize("before", [0, 1, 30])
@pytest.mark.parametrize("name", ["square", "feedthrough", "disturbance"])
def test_without_noise_a_rehearsal_is_the_real_run(name, before):
    noisy, (u, _, v) = PLANTS[name], logged(name)
    plant = LinearPlant(noisy.A, noisy.B, noisy.C, noisy.D, E=noisy.E)
    y = gb.simulate(plant, u, v=v).y
    predictor = gb.fit(u, y, 2, 8, v=v, one_step=True, feedthrough=name == "feedthrough")
    loop = loop_on(predictor)
    run(loop, plant, before, 2.0)
    real = run(loop_on(predictor), plant, before + 15, 2.0)
    rehearsal = gb.rehearse(loop, 2.0, draws=1, steps=15)
    np.testing.assert_allclose(rehearsal.u[0], real[0][before:], atol=1e-5)
    np.testing.assert_allclose(rehearsal.y[0], real[1][before:], atol=1e-5)
    assert loop.steps == before and not rehearsal.flagged


def test_the_real_cost_lies_in_the_range_on_most_logs():
    inside = 0
    for seed in range(6):
        loop = loop_on(fitted("dead time", 100, seed))
        rehearsal = gb.rehearse(loop, np.ones(40), 20, seed, load=0.3)
        y = run(loop, PLANTS["dead time"], 40, 1.0, 0.3, rng=np.random.default_rng(seed))[1]
        low, high = rehearsal.cost_range
        inside += low <= np.mean((y - 1) ** 2) <= high < 3 * low
    assert inside >= 5


def test_a_step_has_no_preview_and_a_seed_repeats():
    loop, y_ref = loop_on(fitted("lag")), np.r_[np.zeros(10), np.ones(10)]
    first, again, flat = (gb.rehearse(loop, x, 2, seed=3) for x in (y_ref, y_ref, 0 * y_ref))
    assert first.u.shape == first.y.shape == (2, 20, 1)
    np.testing.assert_array_equal(first.y, again.y)
    np.testing.assert_array_equal(first.u[:, :10], flat.u[:, :10])
    assert (first.u[:, 10] > flat.u[:, 10] + 1).all()


@pytest.mark.parametrize("before", [0, 3, 100])
def test_a_present_load_stays(before):
    loop = gb.Loop(gb.SPC(fitted("lag"), 1, 0.1, LIMITS), -np.ones(6), np.zeros(6))
    run(loop, PLANTS["lag"], before, load=1.0, rng=np.random.default_rng(0))
    rehearsal = gb.rehearse(loop, 0.0, 5, steps=60)
    assert rehearsal.u[:, 30:].mean() == pytest.approx(-1, abs=0.1)


@pytest.mark.filterwarnings("ignore::gbcore.DataWarning")
def test_false_and_missing_readings_neither_make_nor_hide_a_load():
    loop, false = loop_on(fitted("lag")), np.zeros((100, 1))
    false[70::5], false[83] = np.nan, 9999
    run(loop, PLANTS["lag"], 100, load=1.0, false=false)
    assert gb.rehearse(loop, 0.0, 5, steps=60).u[:, 30:].mean() == pytest.approx(-1, abs=0.1)


def test_a_plant_on_its_way_shows_no_load():
    loop = gb.Loop(
        gb.SPC(fitted("lag"), 1, 0.1, LIMITS), np.full(6, 3.0), 3 - 3 * 0.9 ** np.arange(6)
    )
    assert gb.rehearse(loop, 0.0, 5, steps=80).u[:, 50:].mean() == pytest.approx(0, abs=0.1)


def test_a_measured_disturbance_reaches_the_plant_and_the_loop():
    rehearsal = gb.rehearse(loop_on(fitted("disturbance")), 0.0, 3, steps=40, v=[0, 0, 0.5])
    assert rehearsal.u[:, 20:].mean() == pytest.approx(-0.5 * 0.2 / 0.1, abs=0.1)
    assert np.abs(rehearsal.y).max() < 0.25


@pytest.mark.parametrize(("strength", "unstable"), [(1, False), (6, True), (-1, True)])
def test_an_unstable_loop_is_flagged_though_the_limits_hold_it(strength, unstable):
    u, y, _ = logged("dead time")
    loop = loop_on(gb.fit(strength * u, y, 6, 10, causal=True), R=0.01, gain=0.5)
    rehearsal = gb.rehearse(loop, 0.5, 5, steps=30, model=fitted("dead time"))
    assert np.isfinite(rehearsal.cost).all()
    assert rehearsal.unstable == unstable <= rehearsal.flagged
    assert ("Do not switch it on" in repr(rehearsal)) == unstable


@pytest.mark.parametrize(("strength", "unstable"), [(1, 0), (8, 1)])
def test_a_cost_that_needs_its_limits_is_judged_with_them(strength, unstable):
    u, y, _ = logged("lag")
    predictor = gb.fit(strength * u, y, 1, 5, one_step=True)
    loop = gb.Loop(gb.SPC(predictor, 1, 0, gb.Limits(-1e9, 1e9), price=1e-3), 0, 0, gain=1)
    assert gb.rehearse(loop, 0.0, 2, steps=3, model=fitted("lag")).unstable == unstable


def test_a_vague_fit_is_unstable_on_the_draws_whose_gain_has_the_other_sign():
    rng = np.random.default_rng(1)
    predictor = gb.fit(*rng.standard_normal((2, 100)), 1, 5, one_step=True)
    rehearsal = gb.rehearse(loop_on(predictor, gain=0.02), 0.0, 60, seed=0, steps=2)
    draws = drawn(predictor.estimator.equation, 60, np.random.default_rng(0))
    wrong = np.mean(draws.terms[1:, 1, 0, 0] * predictor.M_u[1, 0] < 0)
    assert 0.1 < wrong == pytest.approx(rehearsal.unstable, abs=0.1)


@pytest.mark.filterwarnings("ignore::gbcore.DataWarning")
@pytest.mark.parametrize(("stages", "feedthrough"), [(1, False), (2, False), (2, True)])
def test_a_loop_turns_unstable_where_its_real_run_does(stages, feedthrough):
    plant, (u, y, _) = PLANTS["dead time"], logged("dead time")
    exact = gb.simulate(LinearPlant(plant.A, plant.B, plant.C), u).y
    model, found = gb.fit(u, exact, 4, 10, one_step=True), []
    for strength in (1.5, 2, 3, 5):
        predictor = gb.fit(strength * u, y, 6, 10, one_step=True)
        options = {"gain": 0.3, "stages": stages, "feedthrough": feedthrough, "doubt": False}
        loop = gb.Loop(gb.SPC(predictor, 1, 0.01, S=0.01), *at_rest(predictor), **options)
        unstable = gb.rehearse(loop, 0.0, 1, steps=2, model=model).unstable
        swings = np.abs(np.diff(run(loop, plant, 120, 1e-3)[1][:, 0]))
        assert unstable == (swings[-30:].max() > swings[30:60].max())
        found.append(unstable)
    assert 0 < sum(found) < 4


@pytest.mark.parametrize("stages", [1, 2])
def test_a_slow_loop_is_stable_but_does_not_reach_its_set_point(stages):
    """The plant is a mass without friction, sampled a hundred times in a second."""
    plant = LinearPlant([[1, 0.01], [0, 1]], [5e-5, 0.01], [1, 0], measurement_covariance=1e-14)
    u = np.random.default_rng(0).standard_normal(600)
    predictor = gb.fit(u, gb.simulate(plant, u).y, 6, 10, one_step=True)
    controller = gb.SPC(predictor, 1, 1e3, LIMITS, terminal=True)
    loop = gb.Loop(controller, 0, 0, gain=0.002, stages=stages)
    rehearsal = gb.rehearse(loop, 0.1, 5, steps=50)
    assert rehearsal.unstable == 0 and rehearsal.unreached == 1 and rehearsal.flagged


@pytest.mark.parametrize(
    ("y_ref", "unreached"),
    [([2.5], 0), ([3.5], 1), ([3.5] * 50 + [1], 1), ([1] * 98 + [2], 0), (np.arange(99) / 50, 0)],
)
def test_a_set_point_that_the_limits_do_not_allow_is_flagged(y_ref, unreached):
    """The gain is one, and the input ends at 3. A set point of two steps, or a ramp, is let off."""
    rehearsal = gb.rehearse(loop_on(fitted("lag")), y_ref, 3, steps=100)
    assert rehearsal.unreached == rehearsal.flagged == unreached


def test_noise_does_not_hide_that_a_slow_loop_misses_its_set_point():
    plant, u = LinearPlant(1.0, 0.1, 1, process_covariance=0.01), logged("lag")[0]
    predictor = gb.fit(u, gb.simulate(plant, u).y, 1, 5, one_step=True)
    loop = gb.Loop(gb.SPC(predictor, 1, 1e4, terminal=True), 0, 0, gain=0.001)
    rehearsal = gb.rehearse(loop, 1.0, 5, steps=60)
    assert rehearsal.unreached == 1


def test_without_a_reference_the_loop_keeps_its_own_set_point():
    loop = loop_on(fitted("lag"))
    loop.y_ref = 1.5
    assert gb.rehearse(loop, draws=2, steps=60).y[:, -20:].mean() == pytest.approx(1.5, abs=0.05)


def test_a_band_has_no_set_point_and_may_use_its_risk():
    limits = gb.Limits(-3, 3, y_min=0, y_max=1)
    found = []
    for kind, options in ((gb.SPC, {}), (gb.ChanceConstrained, {"risk": 0.05})):
        controller = kind(fitted("lag"), 0, 0, limits, S=0.1, price=1.0, **options)
        found.append(gb.rehearse(gb.Loop(controller, 0.5, 0.5), draws=4, steps=100))
        assert found[-1].unstable == found[-1].unreached == found[-1].costly == 0
        assert found[-1].beyond_limit == np.mean((found[-1].y < 0) | (found[-1].y > 1))
    assert found[0].flagged and not found[1].flagged and "error" not in repr(found[1])
    plt.close(found[1].plot())


@pytest.mark.parametrize(("u_max", "broken"), [(3.0, 0), (0.1, 1)])
def test_a_start_beyond_a_limit_counts_only_if_the_loop_stays_there(u_max, broken):
    loop = loop_on(fitted("lag"), limits=gb.Limits(-3, u_max, y_min=1.0))
    rehearsal = gb.rehearse(loop, 2.0, 3, steps=60)
    assert (rehearsal.y[:, 0] < 1).all()
    assert rehearsal.broken == rehearsal.beyond_limit == rehearsal.flagged == broken


def test_a_runaway_has_infinite_cost_and_finite_signals():
    u = np.random.default_rng(0).standard_normal(30)
    y = gb.simulate(LinearPlant(1.2, 1, 1, process_covariance=1e-4), u, seed=0).y
    loop = gb.Loop(
        gb.SPC(gb.fit(u, y, 1, 5, one_step=True), limits=gb.Limits(-1, 1)), [0.0], [10.0]
    )
    rehearsal = gb.rehearse(loop, 0.0, 3)
    assert rehearsal.cost_range == (np.inf, np.inf) and rehearsal.unstable == 1
    assert np.isfinite(rehearsal.y).all() and "unbounded" in repr(rehearsal)
    plt.close(rehearsal.plot())


@pytest.mark.parametrize(
    "limits", [{"y_max": 1.0}, {"y_polytope": ([[2.0]], [2.0])}, {"y_max": np.r_[[9.0] * 25, 1.0]}]
)
def test_broken_limits_are_counted(limits):
    loop = loop_on(fitted("lag"), limits=gb.Limits(-3, 3, **limits))
    near, far = (gb.rehearse(loop, y_ref, 4, steps=50) for y_ref in (1.0, 0.5))
    assert near.broken == 1 and near.flagged and "breaks a limit on 4" in repr(near)
    assert far.broken == 0 and not far.flagged
    assert np.abs(near.u).max() <= 3


def test_names_are_honoured_and_stay_text():
    u, y, _ = logged("square")
    predictor = gb.fit(u, pd.DataFrame(y, columns=["<a>", "$b$"]), 3, 5, one_step=True)
    rehearsal = gb.rehearse(
        loop_on(predictor), {"$b$": np.ones(12), "<a>": 0.5}, 3, load={"u1": 0.1}
    )
    np.testing.assert_array_equal(rehearsal.y_ref, np.tile([0.5, 1.0], (12, 1)))
    assert "<a>" not in rehearsal._repr_html_()
    assert rehearsal.cost_of(rehearsal.y_ref + [1, 2]) == pytest.approx(5)
    figure = rehearsal.plot({"_real": (rehearsal.u[0], rehearsal.y[0])}, {"u1": "$"})
    with pytest.raises(gb.DataError, match="units must be a dict whose keys"):
        rehearsal.plot(units={"u2": "kW"})
    assert figure.axes[3].get_ylabel() == r"u1 (\$)"
    assert figure.axes[1].get_ylabel() == r"\$b\$"
    assert "_real" in [text.get_text() for text in figure.legends[0].get_texts()]
    plt.close(figure)


def test_the_fan_of_a_large_plant_has_six_outputs_and_six_inputs():
    names, values = list("abcdefgABCDEFG"), np.zeros((2, 3, 14))
    figure = plot_fan(names, values, np.zeros((3, 7)), np.full((2, 3, 14), np.nan), {})
    assert "".join(ax.get_ylabel() for ax in figure.axes) == "ABCDEFabcdef"
    plt.close(figure)


def test_bad_arguments_are_named():
    (u, y, _), loop = logged("lag"), loop_on(fitted("lag"))
    for other in (gb.fit(u, y, 3, 5, causal=True), gb.Predictor.from_state_space(0.9, 0.1, 1)):
        with pytest.raises(gb.DataError, match="one_step=True.*model="):
            gb.rehearse(loop_on(other), 1.0)
    with pytest.raises(gb.DataError, match="loop must be"):
        gb.rehearse(loop.controller, 1.0)
    bad = {"y_ref": [1, np.nan], "draws": 0, "steps": 0, "load": np.ones((3, 2)), "v": 1.0}
    for name, value in [
        *bad.items(),
        ("model", fitted("square")),
        ("model", fitted("feedthrough")),
    ]:
        with pytest.raises(gb.DataError, match=name):
            gb.rehearse(loop, **{"y_ref": 1.0, name: value})
