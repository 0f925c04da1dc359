"""An index is honoured as a clock, or refused. Lists of plain arrays give the right values."""

import numpy as np
import pandas as pd
import pytest

import gbcore as gb

RNG = np.random.default_rng(0)
U, V = RNG.standard_normal((2, 200))
Y = gb.simulate(gb.plants.LinearPlant(0.8, 1, 1, process_covariance=0.01), U).y[:, 0]
CLOCKS = {
    "dates": lambda k: pd.Timestamp("2024-03-30", tz="Europe/Zurich") + pd.to_timedelta(k, "h"),
    "durations": lambda k: pd.to_timedelta(k, "h"),
    "periods": lambda k: pd.PeriodIndex.from_ordinals(k, freq="h"),
    "text": lambda k: pd.to_datetime(k, unit="h").astype(str),
    "seconds": lambda k: pd.Index(3600.0 * k),
    "whole seconds": lambda k: pd.Index(3600 * k),
    "rows": pd.Index,
}
K = np.arange(200)
each_clock = pytest.mark.parametrize("clock", CLOCKS.values(), ids=CLOCKS)


def same(one, other):
    assert one.n_windows == other.n_windows
    np.testing.assert_allclose(one.M_u, other.M_u, atol=1e-10)


def in_two(cut=120):
    return gb.fit([U[:cut], U[cut:]], [Y[:cut], Y[cut:]], 3, 4)


def on(index):
    return pd.Series(U, index), pd.Series(Y, index)


@each_clock
def test_signals_with_different_indexes_are_refused(clock):
    u, y = on(clock(K))
    same(gb.fit(u, y, 3, 4), gb.fit(U, Y, 3, 4))
    same(gb.fit(pd.Series(U[100:]), y.iloc[100:], 3, 4), gb.fit(U[100:], Y[100:], 3, 4))
    for wrong in (
        {"u": u.iloc[:-1], "y": y.iloc[1:]},
        {"u": u, "y": y.iloc[::-1]},
        {"u": U, "y": y.iloc[::-1]},
        {"u": u, "y": y, "v": pd.Series(V, clock(K + 1))},
        {"u": u, "y": y, "v": V, "forecasts": pd.DataFrame(np.ones((200, 4)), clock(K + 1))},
    ):
        with pytest.raises(gb.DataError, match="different indexes|oldest first"):
            gb.fit(**wrong, t_ini=3, t_f=4)


@each_clock
def test_no_window_crosses_a_gap(clock):
    u, y = on(clock(K + (K >= 120)))
    for signals in ((u, y), (U, y), (pd.Series(U), y)):
        with pytest.warns(gb.DataWarning, match="gap"):
            same(gb.fit(*signals, 3, 4), in_two())


@pytest.mark.parametrize("kind", ["rows", "seconds", "durations"])
@pytest.mark.parametrize("keys", [None, ["a", "b"]])
def test_no_window_crosses_from_one_run_to_the_next(kind, keys):
    u, y = (
        pd.concat(
            [pd.Series(x, CLOCKS[kind](K[: len(x)])) for x in np.split(all_, [120])], keys=keys
        )
        for all_ in (U, Y)
    )
    same(gb.fit(u, y, 3, 4), in_two())


def test_runs_are_told_apart_by_their_label_alone():
    same(gb.fit(*on(pd.MultiIndex.from_arrays([K >= 120, K])), 3, 4), in_two())


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (RNG.permutation(200), "oldest first"),
        (K // 2, "oldest first"),
        (np.where(K == 7, np.nan, K), "missing"),
        (np.cumsum(np.where(K < 90, 10.0, 14.0)), "changes its sample time"),
        (pd.MultiIndex.from_product([range(100), ["a", "b"]]), "numbers, durations or dates"),
        (pd.MultiIndex.from_product([range(10), range(20)], names=["time", "run"]), "last level"),
        (CLOCKS["dates"](K).strftime("%d.%m.%Y %H:%M"), "to_datetime"),
        ([f"2024-01-01 00:00:00.{k:03}{'Z' if k else ''}" for k in K], "time zone in all"),
    ],
)
def test_a_clock_in_disorder_is_refused(index, message):
    with pytest.raises(gb.DataError, match=message):
        gb.fit(*on(index), 3, 4)


@pytest.mark.parametrize("seed", range(5))
def test_lost_samples_are_told_from_jitter(seed):
    rng = np.random.default_rng(seed)
    kept = np.sort(rng.choice(210, 200, replace=False)).astype(float)
    count = pd.Series(kept, kept + rng.uniform(-0.2, 0.2, 200))
    with pytest.warns(gb.DataWarning, match="gap"):
        earlier = gb.data_matrix(count, count, 1, 1)[0]
    np.testing.assert_array_equal(earlier, kept[:-1][np.diff(kept) == 1])


def test_a_default_index_goes_with_any_clock():
    same(gb.fit(pd.Series(U), pd.Series(Y, K + 5.0), 3, 4), gb.fit(U, Y, 3, 4))


@pytest.mark.parametrize("seed", range(5))
def test_a_clock_may_jitter(seed):
    rng = np.random.default_rng(seed)
    u, y = (pd.Series(x, 10 * (K + rng.uniform(-0.2, 0.2, 200))) for x in (U, Y))
    predictor = gb.fit(u, y, 3, 4)
    same(predictor, gb.fit(U, Y, 3, 4))
    assert predictor.law.layout.sample_time == pytest.approx(10, rel=0.01)
    for k in range(190):
        predictor.predict(u.iloc[k : k + 3], y.iloc[k : k + 3], u.iloc[k + 3 : k + 7])


@pytest.mark.filterwarnings("ignore:.*touch a gap")
@pytest.mark.parametrize("kind", [kind for kind in CLOCKS if kind != "rows"])
def test_another_sample_time_is_refused(kind):
    predictor = gb.fit(*on(CLOCKS["dates"](K)), 3, 4)
    assert predictor.law.layout.sample_time == 3600
    for call in (
        predictor.update,
        lambda u, y: gb.validate(predictor, u, y),
        lambda u, y: gb.calibrate(predictor, u, y),
        lambda u, y: gb.RadiusTracker(predictor).update(u, y),
        lambda u, y: predictor.predict(u.iloc[:3], y.iloc[:3], U[:4]),
        lambda u, y: gb.fit([on(CLOCKS["dates"](K))[0], u], [Y, y], 3, 4),
    ):
        call(*on(CLOCKS[kind](K + 200)))
        call(*on(K + 200))
        with pytest.raises(gb.DataError, match="sample time of (7200|3600)"):
            call(*on(CLOCKS[kind](2 * K + 200)))


@each_clock
def test_an_update_continues_the_log_unless_its_clock_shows_a_pause(clock):
    u, y = on(clock(K))
    first = gb.fit(u.iloc[:120], y.iloc[:120], 3, 4)
    one_more = first.update(u.iloc[120:121], y.iloc[120:121]).update(U[121], Y[121])
    same(one_more.update(u.iloc[122:], y.iloc[122:]), gb.fit(U, Y, 3, 4))
    u, y = on(clock(K + 5))
    with pytest.warns(gb.DataWarning, match="gap"):
        same(first.update(u.iloc[120:], y.iloc[120:]), in_two())


@each_clock
def test_the_past_and_the_forecast_are_consecutive(clock):
    u, y, v = (pd.Series(x, clock(K)).iloc for x in (U, Y, V))
    predictor = gb.fit(u[:], y[:], 3, 4, v[:])
    right = {"u_ini": u[10:13], "y_ini": y[10:13], "v_ini": v[10:13], "v_f": v[13:17]}
    expected = predictor.predict(U[10:13], Y[10:13], U[:4], V[10:13], V[13:17]).mean
    np.testing.assert_allclose(predictor.predict(u_f=U[:4], **right).mean, expected)
    for wrong in (
        {"y_ini": y[11:14]},
        {"y_ini": y[12:9:-1]},
        {"v_ini": v[9:12]},
        {"u_ini": u[[9, 11, 12]], "y_ini": y[[9, 11, 12]], "v_ini": v[[9, 11, 12]]},
        {"v_f": v[12:16]},
        {"v_f": v[[13, 14, 15, 17]]},
    ):
        with pytest.raises(gb.DataError, match=next(iter(wrong))):
            predictor.predict(u_f=U[:4], **right | wrong)
