import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import gbcore as gb
from gbcore.plants import two_discs
from gbcore.simulation import simulate
from gbcore.studies import BuildingStudy, DiscStudy


@pytest.fixture(scope="module")
def room():
    return BuildingStudy()


def test_exact_costs_agree_with_monte_carlo():
    study = DiscStudy(Q=2.0, R=0.3, y_ref=0.5, t_f=12)
    exact, sampled = study.table(runs=None), study.table(runs=20_000)
    np.testing.assert_allclose(exact["mean"], sampled["mean"], rtol=0.015)
    np.testing.assert_allclose(exact["std"], sampled["std"], rtol=0.04)


def test_true_optimum_is_what_noise_free_data_plan():
    study = DiscStudy(Q=2.0)
    log = simulate(two_discs(0, 0), study.data.u)
    exact = gb.fit(log.u, log.y, t_ini=4, t_f=30, offset=False)
    np.testing.assert_allclose(study.plan(gb.SPC(exact, Q=2, R=0.5)).u, study.optimum(), atol=1e-6)


def test_table_one_over_200_data_sets():
    study = DiscStudy()
    paper = study.table(runs=None)["paper mean"]
    low, median, high = study.costs_over(200)[paper.index].quantile([0.05, 0.5, 0.95]).to_numpy()
    assert len(paper) == 12
    assert ((low <= paper) & (paper <= high)).all()
    np.testing.assert_allclose(median, paper, rtol=0.08)


def test_the_robust_plan_prefers_the_well_excited_torque():
    for input_std, trusted in (((1.0, 5.0), 1), ((5.0, 1.0), 0)):
        effort = (DiscStudy(input_std=input_std).plan("GB-Robust").u ** 2).sum(axis=0)
        assert effort.argmax() == trusted


def test_hidden_states_are_drawn_as_a_kalman_filter_has_them(room):
    plant, record = room.plant, room._day_before(0.0, 4.0, 0.0)
    mean, covariance, c = record.x[0], np.zeros((8, 8)), plant.C[0]
    for u, y, v in zip(record.u, record.y, record.v, strict=True):
        gain = covariance @ c / (c @ covariance @ c + plant.measurement_covariance[0, 0])
        mean = plant.A @ (mean + gain * (y - c @ mean)) + plant.B @ u + plant.E @ v + plant.drift
        covariance = plant.A @ (covariance - np.outer(gain, c @ covariance)) @ plant.A.T
        covariance += plant.process_covariance
    states = room._possible_states(record, 5000, np.random.default_rng(0))
    std = np.sqrt(covariance.diagonal())
    np.testing.assert_allclose((states.mean(axis=0) - mean) / std, 0, atol=0.05)
    np.testing.assert_allclose(states.std(axis=0), std, rtol=0.04)


def test_feedback_narrows_the_real_room_as_planned(room):
    (fixed, spread), (policy, narrowed) = (room.open_loop(f, runs=2000) for f in (False, True))
    np.testing.assert_allclose(spread.y.std(axis=0), fixed.y_std, rtol=0.15)
    np.testing.assert_allclose(narrowed.y.std(axis=0), policy.y_std, rtol=0.15)
    assert narrowed.y[:, -1].std() < 0.6 * spread.y[:, -1].std()
    assert policy.cost < fixed.cost


def test_the_warming_days_need_heating_and_cooling(room):
    result = room.closed_loop(feedback=False)
    score = room.score(result)
    assert result.y.min() < 21.7 and result.y.max() > 25.3
    assert score["heating (kWh)"] > 1 and score["cooling (kWh)"] > 1
    assert score["time outside (%)"] < 5


def test_score_on_a_record_small_enough_to_add_up(room):
    u, y = np.array([[1.0, 0.0], [3.0, 2.0]]), np.array([[20.5], [23.5]])
    score = room.score(gb.Simulation(u, y, y, y, np.zeros(2), room.plant, np.array(["", ""])))
    assert list(score.values()) == pytest.approx([14 + 9e-4, 2, 1, 50, 0.25, 0.5])


def test_the_manual_runs():
    page = Path(__file__).parents[1] / "docs" / "simulation.md"
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S))
    names = {}
    exec(code.replace("workers=2", "workers=1").replace("range(20)", "range(2)"), names)
    plt.close("all")
    assert names["loop"].y[10:18].mean() == pytest.approx(1, abs=0.2)
    assert names["model"].n_windows == names["predictor"].n_windows + 19
    assert len(names["table"]) == 6
