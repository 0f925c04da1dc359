"""Extreme requests to the one-step fit end in an answer or in a `DataError`."""

import tracemalloc

import numpy as np
import pytest

import gbcore as gb

pytestmark = pytest.mark.filterwarnings("ignore::gbcore.DataWarning")


def stabilised(rng, pole, noise, m=1, samples=80):
    """Return a log of y⁺ = pole y + Σu + noise, under feedback that cancels the pole."""
    u, y = rng.standard_normal((samples, m)), np.zeros(samples + 1)
    for t in range(samples):
        u[t, 0] -= pole * y[t]
        y[t + 1] = pole * y[t] + u[t].sum() + noise * rng.standard_normal()
    return u, y[:-1]


def test_any_growth_over_any_horizon_gives_finite_variances_or_is_refused():
    rng, refused = np.random.default_rng(0), []
    for _ in range(25):
        pole, t_f = rng.choice([0.5, 1.0, -3.0, 10.0, 100.0]), int(rng.choice([5, 45, 120, 350]))
        u, y = stabilised(rng, pole, rng.choice([1e-6, 0.1]), m=rng.integers(1, 3))
        y *= 10.0 ** rng.integers(-12, 13)
        try:
            predictor = gb.fit(u, y, 2, t_f, feedthrough=False, one_step=True)
        except gb.DataError as error:
            refused.append(str(error))
            assert t_f * np.log10(abs(pole)) > 80
        else:
            assert np.isfinite(
                predictor.law.fit_variance(np.ones((1, predictor.law.M.shape[1])))
            ).all()
    assert 0 < len(refused) < 25 and all("shorten t_f" in message for message in refused)


def test_a_fit_that_would_fill_the_memory_is_refused_before_it_begins():
    rng = np.random.default_rng(0)
    for _ in range(10):
        m, p = rng.integers(40, 200, 2)
        t_ini = int(gb.MAX_WINDOW // (m + p) - 1)
        signals = rng.standard_normal((2 * (m + p) + t_ini + 10, m + p))
        with pytest.raises(gb.DataError, match=f"{p} outputs with t_ini={t_ini} is too large"):
            gb.fit(signals[:, :m], signals[:, m:], t_ini, 1, one_step=True)


def test_gains_with_too_many_error_bars_are_refused():
    u = np.random.default_rng(0).standard_normal((230, 1))
    y = np.roll(u, 1) * np.arange(1, 101)
    with pytest.raises(gb.DataError, match="100 outputs are too many"):
        gb.fit(u, y, 1, 1, one_step=True).gains()


def test_the_epistemic_weight_needs_no_copy_of_the_window_for_each_step():
    u, y = stabilised(np.random.default_rng(0), 0.5, 0.1, samples=200)
    law = gb.fit(u, y, 20, 150, one_step=True).law
    tracemalloc.start()
    try:
        size, peak = law.P_root.nbytes, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 15 * size  # those copies alone take 33 times its size
