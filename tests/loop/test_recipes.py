"""The program and the recipes of docs/loop.md, run as they stand there."""

import random
import re
import signal
import time
from pathlib import Path

import numpy as np
import pytest

import gbcore as gb

PAGE = (Path(__file__).parents[2] / "docs/loop.md").read_text("utf-8")
pytestmark = pytest.mark.filterwarnings("ignore::gbcore.DataWarning")


def blocks(text, language="python"):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.S | re.M)


def recipe(title):
    names = {}
    for source in (blocks(PAGE)[0], blocks(PAGE.partition(f"**{title}")[2])[0]):
        exec(source, names)
    return *np.transpose(names["rows"]), names


def test_an_on_off_actuator_holds_the_set_point_on_average():
    u, y, names = recipe("An on-off")
    assert set(u) == {0, 1} and y[50:].mean() == pytest.approx(2, abs=0.1)
    assert set(names["loop"].record["status"]) == {"ok"}


def test_held_inputs_change_only_between_blocks():
    u, y, _ = recipe("Inputs that are held")
    assert not np.ptp(u.reshape(-1, 5), axis=1).any() and y[-1] == pytest.approx(2, abs=0.02)


def test_a_cost_on_the_peak_lowers_the_peak():
    u, y, names = recipe("A cost on the peak")
    plain = gb.Loop(gb.SPC(names["predictor"], 1, 0.1), 0.0, 0.0).step(0.0, 2.0)
    assert u.max() < 0.6 * plain and 1.5 < y[-1] < 2.05


def test_an_angle_takes_the_short_way_across_the_end_of_its_scale():
    _, y, names = recipe("An angle")
    assert y.min() > 3 and y[-1] == pytest.approx(2 * np.pi - 2.5, abs=0.02)
    assert set(names["loop"].record["status"]) == {"ok"}


class Bench:
    """A simulated board and its clock. Its hooks give the first sensor's faults and the delays."""

    def __init__(self, tclab):
        bench = self

        class Board(tclab.TCLabModel):
            @property
            def T1(self):
                bench.now += 0.3  # a reading takes time, which the clock must not carry forward
                bench.rows.append((bench.now, self._T1, self._T2, self._Q1))
                return bench.sends(super().T1)

            def close(self):  # the program itself has to switch the heaters off
                pass

        self.board, self.now, self.until, self.rows = Board(synced=False), 0.0, np.inf, []
        self.board.tlast, self.sends, self.late = 0.0, lambda y: y, lambda: 0.0

    def sleep(self, seconds):
        self.now += seconds + self.late()
        self.board.update(self.now)
        if self.now > self.until:
            raise KeyboardInterrupt


def test_the_complete_program_controls_a_board_through_faults_and_a_restart(tmp_path, monkeypatch):
    tclab = pytest.importorskip("tclab")
    monkeypatch.setattr(random, "normalvariate", random.Random(0).normalvariate)
    monkeypatch.chdir(tmp_path)
    bench, y = Bench(tclab), []
    u = np.random.default_rng(0).uniform(0, 70, (60, 2)).repeat(6, axis=0)
    for first, second in u:
        y.append([bench.board.T1, bench.board.T2])
        bench.board.Q1(first), bench.board.Q2(second)
        bench.sleep(9.7)
    gb.fit(u, y, 12, 20, one_step=True).save("predictor.npz")

    def run(until):
        bench.until, bench.rows, names = until, [], {}
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(tclab, "TCLab", lambda: bench.board)
            patch.setattr(time, "monotonic", lambda: bench.now)
            patch.setattr(time, "sleep", bench.sleep)
            patch.setattr(signal, "signal", lambda *_: None)
            exec(blocks(PAGE, "py")[0], names)
        assert bench.board.Q1() == bench.board.Q2() == 0
        bench.until = np.inf
        return np.array(bench.rows), names["loop"]

    def sends(y):
        if 2000 < bench.now < 2300:
            raise OSError("no answer")
        return 85.0 if 1000 < bench.now < 1010 else y

    bench = Bench(tclab)
    bench.sends, bench.late = sends, lambda: 32.0 * (1500 < bench.now < 1510)
    rows, loop = run(3500)
    status = loop.record["status"]
    assert loop.steps == 350 and rows[-1, 0] == pytest.approx(rows[1, 0] + 3490)
    assert status.value_counts()["implausible measurement"] == 1
    assert status.str.contains("manual").sum() == 3
    assert np.abs(rows[80:190, 1:3] - [45, 35]).max() < 0.5
    assert not rows[(rows[:, 0] > 2220) & (rows[:, 0] < 2300), 3].any()  # off in the long outage
    assert np.abs(rows[-20:, 1:3] - [45, 35]).max() < 0.5

    bench.sleep(600)
    rows, loop = run(5500)
    assert loop.record["status"][351] == "restarted" and rows[:, 1].max() < 46.5
    assert np.abs(rows[-20:, 1:3] - [45, 35]).max() < 0.5
