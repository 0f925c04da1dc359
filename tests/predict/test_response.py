"""What a one-step fit says of the plant: gains, dead times, bands and the state-space form."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import first_order, logged, random_plant
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import gbcore as gb
from gbcore.studies.benchmark import PlantStudy


def lag(u, dead_time=0, gain=2.0):
    return lfilter(np.r_[np.zeros(dead_time + 1), 0.2 * gain], [1, -0.8], u)


def fit(u, y, t_f=20, t_ini="auto", **options):
    return gb.fit(u, y, t_ini, t_f, one_step=True, **options)


def test_each_channel_has_its_gain_and_dead_time():
    a, b, e, f = np.random.default_rng(0).standard_normal((4, 400))
    y = {"level": lag(a, 7) + lag(b, 0, -1) + 0.03 * e, "flow": lag(b, 3, 5) + 0.03 * f}
    gains = fit(pd.DataFrame({"pump": a, "valve": b}), pd.DataFrame(y)).gains(risk=0.01)
    assert gains.index[1] == ("level", "valve")
    assert_allclose(gains.dead_time, [7, 0, np.nan, 3])
    truth = np.array([2, -1, 0, 5])
    assert_allclose(gains.gain, truth, atol=0.1)
    assert ((gains.gain_low < truth) & (truth < gains.gain_high)).all()


def test_error_bars_of_one_step_test_cover():
    u, hits = 1.0 * (np.arange(100) >= 20), []
    for seed in range(20):
        y = lag(u, 4) + 0.1 * np.random.default_rng(seed).standard_normal(100)
        row = fit(u, y).gains().iloc[0]
        assert row.gain_high - row.gain_low < 0.6
        hits.append(
            [row.gain_low < 2 < row.gain_high, row.dead_time_low <= 4 <= row.dead_time_high]
        )
    assert (np.sum(hits, axis=0) >= 17).all()


def test_an_integrator_has_an_infinite_gain_and_an_unstable_plant_none():
    u, e = np.random.default_rng(0).standard_normal((2, 100))
    level = lfilter([0, -1], [1, -1], u)
    assert fit(u, level).gains().gain.item() == -np.inf
    assert fit(u, level + 0.1 * e).gains().gain_low.item() == -np.inf
    assert np.isnan(fit(u, lfilter([0, 1], [1, -1.05], u + 0.1 * e)).gains().gain.item())


def test_a_weak_slow_effect_is_not_taken_for_none():
    assert not fit(*PlantStudy.named("747").log(200, 4)).unaffected[-1].any()


@pytest.mark.parametrize(("dead_time", "where"), [(17, "close to"), (30, "beyond"), (60, "beyond")])
def test_a_dead_time_near_the_horizon_is_reported(dead_time, where):
    u, e = np.random.default_rng(0).standard_normal((2, 300))
    y = lag(u, dead_time) + 0.05 * e
    with pytest.warns(gb.DataWarning, match=f"about {dead_time} steps, {where} the end"):
        fit(u, y)
    assert fit(u, y, t_f=2 * dead_time).unaffected.sum() == dead_time + 1


def test_the_plotted_band_is_as_wide_as_fits_scatter():
    ends, widths = [], []
    for seed in range(30):
        predictor = fit(*first_order(200, seed), 6, 2, feedthrough=False)
        ends.append(predictor.M_u[-1].sum())
        if seed < 2:
            band = predictor.plot().axes[0].collections[0].get_paths()[0].vertices
            plt.close()
            last = band[band[:, 0] == 5, 1]
            assert (last.max() + last.min()) / 2 == pytest.approx(ends[-1])
            widths.append(np.ptp(last) / 2)
    assert np.mean(widths) == pytest.approx(1.96 * np.std(ends), rel=0.3)


def test_the_state_space_form_gives_the_same_prediction():
    plant = random_plant(4, m=3, feedthrough=True)
    u, y = logged(plant, 200)
    u, v, y = u[:, :2], u[:, 2:], y + 7
    predictor = fit(u, y, 5, 3, v=v, feedthrough=True)
    model, past = predictor.state_space(), slice(-3, None)
    x, means = model.state(u[past], y[past], v[past]), []
    for u_t, v_t in zip(u[:5], v[:5], strict=True):
        means.append(model.C @ x + model.D @ u_t + model.F @ v_t)
        x = model.A @ x + model.B @ u_t + model.E @ v_t + model.drift
    assert_allclose(means, predictor.predict(u[past], y[past], u[:5], v[past], v[:5]).mean)
    noise = gb.behavior.toeplitz_matrix(model.A, model.K, model.C, np.eye(2), length=5)
    covariance = noise @ np.kron(np.eye(5), model.covariance) @ noise.T
    assert_allclose(covariance, predictor.covariance)


def test_python_control_gets_the_plant_its_names_and_its_clock():
    control = pytest.importorskip("control")
    u, y = first_order(noise=0)
    clock = pd.date_range("2024-01-01", periods=len(u), freq="5s")
    predictor = fit(pd.Series(u, clock, name="FIC.1"), pd.Series(y, clock, name="level"))
    system = predictor.state_space().to_control()
    assert (system.dt, system.input_labels, system.output_labels) == (5, ["FIC_1"], ["level"])
    assert_allclose([system.poles().item(), control.dcgain(system)], [0.9, 5])


def test_python_control_is_optional(monkeypatch):
    monkeypatch.setitem(sys.modules, "control", None)
    model = fit(*first_order()).state_space()
    with pytest.raises(ImportError, match="pip install control"):
        model.to_control()


@pytest.mark.parametrize("method", ["gains", "state_space"])
def test_a_multi_step_fit_says_what_is_needed(method):
    with pytest.raises(gb.DataError, match="one_step=True"):
        getattr(gb.fit(*first_order(), 2, 5), method)()


def test_a_weak_first_effect_in_a_wide_plant_is_no_dead_time():
    u, y = logged(random_plant(0, m=12, p=12, n=24), 700)
    assert fit(u, y, t_f=3, feedthrough=False).t_ini <= 5
