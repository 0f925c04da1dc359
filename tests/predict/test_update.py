"""Online updates, against a batch fit and against weighted least squares."""

import pickle

import numpy as np
import pytest
from cases import first_order, hankel, logged, numbers_of, random_plant
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gbcore as gb

U, Y = logged(random_plant(0), 400)
V = np.random.default_rng(0).standard_normal((400, 1))
FORECASTS = np.random.default_rng(1).standard_normal((400, 3, 1))


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(
    cuts=st.lists(st.integers(200, 215) | st.integers(200, 400), max_size=8),
    stride=st.sampled_from([1, 2, 5, 7]),
    causal=st.booleans(),
    archived=st.booleans(),
)
def test_equals_a_batch_fit_however_the_log_is_cut(cuts, stride, causal, archived):
    def extra(rows):
        return {"v": V[rows], "forecasts": FORECASTS[rows] if archived else None}

    options = {"t_ini": 2, "t_f": 3, "stride": stride, "causal": causal}
    predictor = gb.fit(U[:200], Y[:200], **options, **extra(slice(200)))
    edges = sorted([200, *cuts, 400])
    for rows in map(slice, edges, edges[1:]):
        predictor = predictor.update(U[rows], Y[rows], **extra(rows))
    batch = gb.fit(U, Y, **options, **extra(slice(None)))
    assert predictor.n_windows == batch.n_windows
    assert_allclose(numbers_of(predictor), numbers_of(batch), atol=1e-9, rtol=0)


@pytest.mark.parametrize("piece", [1, 37, 200])
def test_forgetting_is_weighted_least_squares(piece):
    predictor = gb.fit(U[:200], Y[:200], 2, 3, offset=False)
    for t in range(200, 400, piece):
        predictor = predictor.update(U[t : t + piece], Y[t : t + piece], forgetting=0.98)
    free, dependent = hankel(U, Y, 2, 3)
    weights = 0.98 ** np.minimum(np.arange(free.shape[1])[::-1], 200)
    M = (dependent * weights) @ free.T @ np.linalg.inv((free * weights) @ free.T)
    errors = dependent - M @ free
    covariance = (errors * weights) @ errors.T / weights.sum()
    assert_allclose(numbers_of(predictor)[:, 1:], np.hstack([M, covariance]), atol=1e-9)


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize(("level", "jitter", "noise"), [(0, 0, 0), (0.3, 0, 0.1), (0.3, 0.01, 0.1)])
def test_a_long_stretch_without_excitation_does_no_harm(level, jitter, noise, causal):
    rng = np.random.default_rng(0)
    u, y = first_order()
    predictor = before = gb.fit(u, y, 2, 5, causal=causal)
    plant = gb.plants.LinearPlant(0.9, 0.5, 1.0, process_covariance=noise**2)
    inputs = level + jitter * rng.standard_normal(3000)
    idle = gb.simulate(plant, inputs, x0=[0.9 * y[-1] + 0.5 * u[-1]], seed=rng)
    predictor = predictor.update(idle.u, idle.y, forgetting=0.98)

    fresh = first_order(seed=5)
    assert gb.validate(predictor, *fresh).rmse < 3 * gb.validate(before, *fresh).rmse
    assert_allclose(predictor.M_u, before.M_u, atol=0.15)


def test_recovers_when_the_gain_doubles():
    u, y = first_order()
    doubled = gb.plants.LinearPlant(0.9, 1.0, 1.0, process_covariance=0.01)
    u_new, y_new = logged(doubled, 400, seed=1)
    gap = np.full((1, 1), np.nan)
    with pytest.warns(gb.DataWarning):
        adapted = gb.fit(u, y, 2, 5).update(np.r_[gap, u_new], np.r_[gap, y_new], forgetting=0.98)
    assert adapted.M_u[1, 0] == pytest.approx(1.0, abs=0.05)
    idle = gb.simulate(doubled, np.zeros(2000), x0=0.9 * y_new[-1] + u_new[-1])
    assert adapted.update(idle.u, idle.y, 0.98).M_u[1, 0] == pytest.approx(1.0, abs=0.1)


def test_what_is_kept_does_not_grow_and_the_old_predictor_stays():
    old = gb.fit(U[:200], Y[:200], 2, 3)
    size, numbers = len(pickle.dumps(old)), numbers_of(old)
    new = old.update(*logged(random_plant(0), 5000))
    assert len(pickle.dumps(new)) < size + 100
    assert_allclose(numbers_of(old), numbers, atol=0)


@pytest.mark.parametrize("forgetting", [0, 1.01, np.nan, "0.9"])
def test_forgetting_outside_its_range(forgetting):
    with pytest.raises(gb.DataError, match=r"forgetting must be a number in \(0, 1\]"):
        gb.fit(U, Y, 2, 3).update(U, Y, forgetting)
