"""A constant that drifts, and learning in a quiet loop."""

from pathlib import Path

import numpy as np
import pytest
from cases import numbers_of
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import gbcore as gb

TIME = np.arange(900)


def oven(ambient):
    """Return a log with a gain of 1.5, which no random generator enters."""
    u = 15 * np.sin(np.arange(60.0) ** 2).repeat(15)
    return u, lfilter([0, 0.065], [1, -0.935], 1.5 * u + ambient) + 0.14 * np.sin(TIME**2 / 7)


U, Y = oven(TIME / 300)
DRIFTING = gb.fit(U[:800], Y[:800], 30, 20, one_step=True)
STEP = 1.5 * (1 - 0.935 ** np.arange(20))


@pytest.mark.parametrize("ambient", [0 * TIME, TIME / 900, 2 * np.sin(TIME / 200)])
def test_the_gain_is_known_beside_a_drift(ambient):
    predictor = gb.fit(*oven(ambient), "auto", 20, one_step=True)
    _, low, high = predictor.gains(0.01).to_numpy()[0, :3]
    assert 1.3 < low < 1.5 < high < 1.7
    assert ("drift" in repr(predictor)) == ambient.any()


@pytest.mark.parametrize("seed", range(4))
def test_an_integrator_is_no_drift(seed):
    u, load, e = np.random.default_rng(seed).standard_normal((3, 100 * 2**seed))
    predictor = gb.fit(u, np.cumsum(0.05 * (np.roll(u, 1) + load)) + 0.05 * e, 10, 5, one_step=True)
    assert "drift" not in repr(predictor)


def test_a_prediction_follows_the_level_however_far_it_has_drifted():
    past, ahead = slice(850, 880), slice(880, 900)
    mean = DRIFTING.predict(U[past], Y[past] + 100, U[ahead]).mean[:, 0]
    assert_allclose(mean, Y[ahead] + 100, atol=0.4)
    assert_allclose(DRIFTING.M_u.sum(axis=1), STEP, atol=0.02)
    model = DRIFTING.state_space()
    assert model.C @ model.state(U[past], Y[past] + 100) == pytest.approx(mean[0])


def test_python_control_gets_the_gain():
    pytest.importorskip("control")
    assert DRIFTING.state_space().to_control().dcgain() == pytest.approx(1.5, abs=0.05)


def test_the_draws_scatter_as_the_band_says():
    responses = [each.M_u[-1].sum() for each in DRIFTING.draws(300, seed=1)]
    mean, width = DRIFTING.law.step_responses()
    assert np.mean(responses) == pytest.approx(mean[-1].item(), abs=width[-1].item() / 4)
    assert np.std(responses) == pytest.approx(width[-1].item(), rel=0.15)


def test_version_4_files_open_and_update():
    loaded = gb.load(Path(__file__).parents[1] / "data" / "predictor-v4-drift.npz")
    assert repr(loaded) == repr(DRIFTING)
    assert_allclose(loaded.M_u, DRIFTING.M_u, atol=1e-3)
    whole = gb.fit(U, Y, 30, 20, one_step=True)
    assert_allclose(loaded.update(U[800:], Y[800:]).M_u, whole.M_u, atol=1e-3)


def test_forgetting_keeps_the_drift_and_the_file_keeps_all(tmp_path):
    later = DRIFTING.update(U[800:], Y[800:], forgetting=0.98)
    assert_allclose(later.M_u.sum(axis=1), STEP, atol=0.05)
    later.save(tmp_path / "fit.npz")
    assert_allclose(numbers_of(gb.load(tmp_path / "fit.npz")), numbers_of(later), atol=1e-12)


@pytest.mark.parametrize(("terminal", "forgetting"), [(False, None), (True, None), (False, 0.99)])
def test_a_loop_holds_its_set_point_on_a_drift_fit(terminal, forgetting):
    controller = gb.SPC(DRIFTING, 1, 0.1, terminal=terminal)
    loop, y = gb.Loop(controller, 0.0, 5.0, forgetting=forgetting), 5.0
    for t in range(200):
        u = loop.step(y, y_ref=20.0)[0]
        y += 0.065 * (1.5 * u + 5 + t / 300 - y)
    assert y == pytest.approx(20, abs=0.2) and u == pytest.approx((15 - 2 / 3) / 1.5, abs=0.3)


@pytest.mark.parametrize(("options", "step"), [({"one_step": True}, 1e-9), ({"causal": True}, 0.3)])
def test_a_quiet_loop_keeps_its_model(options, step):
    rng, x = np.random.default_rng(0), 0.0
    u, e = rng.standard_normal((2, 500))
    y = np.round(lfilter([0, 1], [1, -0.9], 0.5 * u + 0.3 * e) / step) * step
    predictor = gb.fit(u, y, 2, 4, **options)
    loop = gb.Loop(gb.SPC(predictor, 1, 0.1), 0.0, 0.0, forgetting=0.9)
    for noise in 0.3 * rng.standard_normal(150):
        x = 0.9 * x + 0.5 * loop.step(round(x / step) * step, y_ref=0.0)[0] + noise
    assert_allclose(loop.predictor.M_u, predictor.M_u, atol=0.01)
