"""The loop of a verdict, on plants whose truth is known."""

import numpy as np
import pandas as pd
import pytest
import rooms
from rooms import room, steps, verdict_on
from scipy.signal import lfilter

import gbcore as gb
from gbcore.assess.verdict import save

RANGE = {"u_min": 0, "u_max": 10}


@pytest.fixture(scope="module")
def log():
    return room(steps, 0, n=400)


def run(loop, x, count, noise=0.0, load=0.0, **options):
    """Return the inputs and the readings of the room under a loop."""
    rows = []
    for error in np.random.default_rng(1).normal(0, noise, count):
        rows.append((u := loop.step(x, **options).item(), x))
        x = 0.8 * x + 0.12 * u + error + load
    return np.transpose(rows)


@pytest.mark.parametrize(
    ("given", "missing"),
    [
        ({"y_ref": 4}, {"u_min", "u_max"}),
        ({"y_ref": 4, "u_min": 0}, {"u_max"}),
        (RANGE, {"y_ref"}),
        (RANGE | {"y_max": np.inf}, {"y_ref"}),
    ],
)
def test_a_loop_takes_no_limit_and_no_set_point_from_the_log(log, given, missing, tmp_path):
    verdict = verdict_on(log, **given).rehearsed()
    with pytest.raises(gb.DataError) as error:
        verdict.loop(force=True)
    for text in (str(error.value), verdict.last_words):
        assert {name for name in ("u_min", "u_max", "y_ref") if name in text} == missing
    saved = save(verdict, {}, "log.csv", tmp_path)
    assert saved.note["status"] == 0 and (tmp_path / "log_plan.csv").exists()
    assert not list(tmp_path.glob("*loop*"))


def test_an_infinite_limit_is_an_answer_and_the_loop_leaves_the_logged_range(log):
    loop = verdict_on(log, y_ref=9, u_min=-np.inf, u_max=np.inf).loop()
    u, y = run(loop, 3.0, 200)
    assert (u[-1], y[-1]) == pytest.approx((15, 9), abs=0.05)


@pytest.mark.parametrize(
    ("goal", "beyond"),
    [({"y_ref": 5}, False), ({"y_ref": 7}, True), ({"y_ref": -1}, True)]
    + [({"y_ref": 5, "y_max": 4}, True)],
)
def test_a_set_point_beyond_the_limits_is_a_reason(log, goal, beyond):
    assert any("set point" in each for each in verdict_on(log, **RANGE, **goal).reasons) == beyond


def test_the_loop_keeps_names_limits_and_timing_and_takes_options():
    log = room(steps, 0, True, n=400)
    verdict = verdict_on(log, y_ref=4, u_min=0, u_max=7.5, du_max=2)
    loop = verdict.loop(t_f=15, sensor_range=(-5, 20), noise=0.05)
    assert loop.feedthrough and list(loop.predictor.input_names) == ["heat"]
    u, y = run(loop, log["room"].iloc[-1], 150, load=0.05)
    assert y[-1] == pytest.approx(4, abs=0.01) and loop.predictor.t_f == 15
    assert u.max() <= 7.5 and np.abs(np.diff(u)).max() <= 2 + 1e-6
    with pytest.warns(gb.DataWarning):
        loop.step(21.0)
    assert "implausible" in loop.status
    with pytest.raises(gb.DataError, match="both u_ini and y_ini"):
        verdict.loop(u_ini=0.0)


@pytest.mark.filterwarnings("ignore::gbcore.DataWarning")
@pytest.mark.parametrize("risk", [0.02, 0.2])
def test_the_loop_keeps_an_output_limit_with_the_risk(log, risk):
    loop = verdict_on(log, y_ref=4.5, y_max=4, risk=risk, **RANGE).loop()
    y = run(loop, 3.0, 1500, noise=0.1)[1][100:]
    assert np.mean(y > 4) <= 1.2 * risk and y.mean() > 3.5


def test_the_loop_looks_past_a_dead_time_and_needs_a_usable_log(log):
    late = log.assign(heat=log["heat"].shift(-6))
    assert verdict_on(late, y_ref=3, **RANGE).loop().predictor.t_f >= 7 + 10  # 0.8 ** 10 is a tenth
    with pytest.raises(gb.DataError, match="not usable"):
        verdict_on(log.assign(heat=log["heat"].to_numpy()[::-1]), y_ref=3, **RANGE).loop()


def test_an_unstable_plant_under_a_pid_gets_a_loop_that_holds_it_but_none_for_a_band():
    rng, y, speed, total, last, rows = np.random.default_rng(0), 0.0, 0.0, 0.0, 0.0, []
    for setpoint in rng.standard_normal(8).repeat(250):
        reading = y + rng.normal(0, 0.05)
        error = reading - setpoint
        total += error
        u, last = 3 * error + 0.03 * total + 20 * (error - last), error
        rows.append((u, reading))
        speed += 0.01 * (y - u)
        y += speed
    log, options = pd.DataFrame(rows), {"feedthrough": False, "u_min": -50, "u_max": 50}
    verdict = gb.judge(log, 0, 1, y_ref=0.5, **options)
    truth = lfilter([0, -0.01], [1, -2.01, 1], np.ones(12))[-1]
    assert verdict.gains["response"].item() == pytest.approx(truth, rel=0.1)
    loop = verdict.loop()
    for _ in range(400):
        speed += 0.01 * (y - loop.step(y + rng.normal(0, 0.05)).item())
        y += speed
    assert y == pytest.approx(0.5, abs=0.15)
    with pytest.raises(gb.DataError, match="unstable"):
        gb.judge(log, 0, 1, y_min=-1, y_max=1, **options).loop()


@pytest.mark.filterwarnings("ignore::gbcore.DataWarning")
def test_a_band_moves_the_input_only_when_it_must_and_a_price_moves_it_to_the_edge(log):
    verdict = verdict_on(log, y_min=2, y_max=5, **RANGE)
    assert verdict.loop().predictor.t_f == 24 and "room reference" not in verdict.plan
    assert run(verdict.loop(6.0, 3.6), 3.6, 60)[0] == pytest.approx(6, abs=0.01)
    assert 2 < run(verdict.loop(6.0, 3.6), 3.6, 150, load=0.4)[1][-1] < 5
    for price in (1e-2, 1e3):
        assert 2 < run(verdict.loop(price=price), 3.0, 80)[1][-1] < 2.3
        assert 2 < run(verdict.loop(0.0, 0.0), 0.0, 80, price=price)[1][10] < 2.5  # from the cold


@pytest.mark.filterwarnings("ignore::gbcore.DataWarning")
def test_one_output_can_have_a_set_point_and_another_a_band():
    log = rooms.two_rooms([steps, steps], 0, n=400)
    goal = {"y_ref": {"room 1": 4}, "y_min": {"room 2": 5}} | RANGE
    loop, x = verdict_on(log, t_ini=2, **goal).loop(), log.iloc[-1, 3:].to_numpy()
    for _ in range(200):
        x = 0.8 * x + 0.2 * np.array([[0.6, 0.1], [0.2, 0.5]]) @ loop.step(x, v=0.0)
    assert x[0] == pytest.approx(4, abs=0.15) and x[1] > 5
    with pytest.raises(gb.DataError, match="room 2"):
        verdict_on(log, t_ini=2, y_ref={"room 1": 4}, **RANGE).loop()


class Flat:
    """A flat in hourly steps: air, and a wall that is ten times as slow. The gain is 5 K per kW."""

    def __init__(self, seed):
        self.rng, self.air, self.wall, self.hour = np.random.default_rng(seed), 20.0, 20.0, 0

    def run(self, choose, hours):
        rows = []
        for self.hour in range(self.hour, self.hour + hours):  # noqa: B020
            reading = self.air + self.rng.normal(0, 0.02)
            rows.append((heat := choose(self.hour, reading), reading))
            stored, gains = 0.3 * (self.air - self.wall), self.rng.normal(0, 0.05)
            self.air += 0.4 * heat - stored - 0.08 * (self.air - 5) + gains
            self.wall += 0.1 * stored
        self.hour += 1
        return rooms.hourly(rows, ["heat", "room"])


def tariff(hour):
    return np.where(hour % 24 < 6, 0.1, 0.4)


@pytest.mark.filterwarnings("ignore::gbcore.DataWarning")
def test_a_band_and_a_price_beat_a_controller_that_holds_the_lower_edge():
    flat, signal = Flat(0), np.random.default_rng(1).choice([1.0, 5.0], 200).repeat(4)
    test = flat.run(lambda hour, _: signal[hour], 720)
    loop = verdict_on(test, u_min=0, u_max=8, y_min=20, y_max=23).loop()
    days = flat.run(lambda k, y: loop.step(y, price=tariff(k + np.arange(24))).item(), 240)[-120:]
    holding = 0.08 * 15 / 0.4 * tariff(np.arange(120)).sum()
    assert days["heat"] @ tariff(np.arange(120)) < 0.9 * holding
    assert np.maximum(20 - days["room"], 0).sum() < 1


def test_a_thermostat_hides_the_wall_and_gets_an_experiment_for_a_band():
    log = Flat(0).run(lambda hour, y: 6.0 * (y < 20 - 3 * (hour % 24 < 7)), 700)
    verdict = verdict_on(log, u_min=0, u_max=8, y_min=19, y_max=23, feedthrough=False)
    assert verdict.gains["gain_low"].item() < 5 < verdict.gains["gain_high"].item()
    assert verdict.answer == "usable with care" and verdict.plan is not None
    assert verdict.experiment["heat"].mean() == pytest.approx(log["heat"].mean(), abs=0.1)
    assert verdict_on(log, y_ref=20, feedthrough=False).experiment is None


def test_the_saved_loop_is_one_file_and_names_stay_text(tmp_path):
    names = ["=1+1", 'it\'s "a" {heater}\n', "outdoors", "room 1", "room 2"]
    log = rooms.two_rooms([steps, steps], 0, n=300).set_axis(names, axis=1)
    goal = {"y_ref": [3, 4], "y_max": {"room 1": 5}, "t_ini": 2}
    verdict = gb.judge(log, [0, 1], [3, 4], 2, **goal, u_min=-100, u_max=100).rehearsed()
    (tmp_path / "a b_loop.py").write_text("a script of 0.1")
    save(verdict, {}, "a b.csv", tmp_path)
    assert "'=1+1" in (tmp_path / "a b_plan.csv").read_text()
    assert "'=1+1" in (tmp_path / "a b_gains.csv").read_text()
    loops = verdict.loop(), gb.Loop.load(tmp_path / "a b_loop.npz")
    ours, theirs = ([x.step(log.iloc[-1, 3:], v=0.0) for _ in range(3)] for x in loops)
    assert np.ravel(ours) == pytest.approx(np.ravel(theirs), abs=1e-6)
    again = save(gb.judge(log, [0, 1], [3, 4], 2, t_ini=2), {}, "a b.csv", tmp_path)
    assert [path.name for path in again.renamed] == ["a b_loop.npz.outdated"]
    assert (tmp_path / "a b_loop.py").exists()
