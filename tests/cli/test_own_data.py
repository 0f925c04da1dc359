"""Notebook 13 through the command, as a new user runs it."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from cases import first_order
from rooms import room, steps

import gbcore as gb


def command(folder, **parameters):
    words = [word for name, value in parameters.items() for word in ("-p", name, str(value))]
    call = [sys.executable, "-m", "gbcore", "reproduce", "your_own_data", *words]
    done = subprocess.run(call, cwd=folder, capture_output=True, encoding="utf-8")
    return done.returncode, done.stdout + done.stderr


def test_a_csv_becomes_the_plants_predictor_and_a_plan_that_reaches_the_reference(tmp_path):
    u, y = first_order(1500, noise=0.02)
    table = pd.DataFrame({"Valve $x^$": u + 50, "<b>Level": y + 20})
    table.to_csv(tmp_path / "log.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    goal = {"y_ref": 21, "u_min": 40, "u_max": "inf"}
    status, text = command(tmp_path, path="log.csv", inputs=0, outputs="<B>level", **goal)
    assert status == 0, text
    assert text.splitlines()[2].strip() == text.splitlines()[-1] == "Verdict: usable."

    predictor = gb.load(tmp_path / "results/log_predictor.npz")
    assert np.allclose(predictor.M_u[1:, 0], 0.5 * 0.9 ** np.arange(11), atol=0.01)
    plan = pd.read_csv(tmp_path / "results/log_plan.csv", index_col="step")
    assert list(plan)[:2] == list(table)
    assert plan.iloc[-4, :2].tolist() == pytest.approx([50.2, 21], abs=0.05)
    assert (tmp_path / "results/figures/log_plan.png").is_file()
    loop = gb.Loop.load(tmp_path / "results/log_loop.npz")
    assert loop.y_ref == 21 and loop.limits.u_max is None


def test_files_that_are_not_usable_give_status_3_an_experiment_and_no_plan(tmp_path):
    for seed in (0, 1):
        log = room(steps, seed, effect=lambda *_: 0.6, n=200)
        log.to_csv(tmp_path / f"run{seed}.csv", index_label="time")
    results = tmp_path / "results"
    (results / "figures").mkdir(parents=True)
    for earlier in ("run0_plan.csv", "figures/run0_plan.png"):
        (results / earlier).write_text("earlier")
    status, text = command(tmp_path, path="run*.csv", inputs="heat", outputs="room")
    assert status == 3, text
    assert text.splitlines()[2].strip() == text.splitlines()[-1] == "Verdict: not usable."
    assert "-p force" in text and (results / "figures/run0_log_2.png").is_file()
    assert {path.suffix for path in results.rglob("*_plan.*")} == {".outdated"}
    assert (results / "run0_plan.csv.outdated").read_text() == "earlier"
    assert pd.read_csv(results / "run0_experiment.csv")["heat"].nunique() == 2
