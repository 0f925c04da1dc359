"""Displays and plots: names carry through, and stay text."""

import subprocess
import sys
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import first_order
from numpy.testing import assert_allclose

import gbcore as gb
from gbcore import display
from gbcore.plots.tuning import plot_fan

HEAT, ROOM = "cost in $, $\\nonsense{", "<b>room</b>"
U, Y = (pd.Series(x, name=name) for x, name in zip(first_order(), (HEAT, ROOM), strict=True))
PREDICTOR = gb.fit(U, Y, 2, 5)
CONTROLLER = gb.ChanceConstrained(PREDICTOR, limits=gb.Limits(u_max=1, y_max=2), feedback=True)
PLAN = CONTROLLER.plan([0, 0], [0, 0], y_ref=3.0)
PREDICTION = PREDICTOR.predict(U[:2], Y[:2], U[2:7])
REPORT = gb.validate(PREDICTOR, *first_order(seed=1), track=True)


@pytest.mark.parametrize("result", [PREDICTOR, CONTROLLER, PLAN, PREDICTION, REPORT])
def test_names_show_as_text(result):
    assert ROOM in repr(result)
    assert "&lt;b&gt;room" in result._repr_html_() and "<b>" not in result._repr_html_()


@pytest.mark.parametrize(
    ("result", "drawn"),
    [
        (PLAN, PLAN.y[:, 0]),
        (PREDICTION, PREDICTION.mean[:, 0]),
        (REPORT, REPORT.table["rmse"]),
        (PREDICTOR, PREDICTOR.M_u.sum(axis=1)),
    ],
)
def test_plots_draw_the_result_under_its_name(result, drawn):
    before = plt.rcParams["axes.grid"]
    figure = result.plot()
    figure.canvas.draw()  # fails if a name is read as mathematics
    assert ROOM in figure.axes[0].get_ylabel()
    assert_allclose(figure.axes[0].lines[0].get_ydata(), drawn)
    assert plt.rcParams["axes.grid"] == before
    plt.close(figure)


def test_tables_have_the_names():
    assert_allclose(PLAN.to_frame()[[HEAT, ROOM]], np.hstack([PLAN.u, PLAN.y]))
    assert_allclose(PREDICTION.to_frame()[[ROOM]], PREDICTION.mean)


def test_a_fit_and_a_fast_plan_load_no_heavy_package():
    program = """
import sys, numpy as np, gbcore as gb
u, y = np.random.default_rng(0).standard_normal((2, 100))
gb.SPC(gb.fit(u, y, 1, 2)).plan([0], [0])
print(sorted({"cvxpy", "pandas", "matplotlib", "joblib"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"


def test_every_block_keeps_text_as_text():
    class Result(display.Summary):
        def _blocks(self):
            inside = [
                display.paragraph(text),
                display.paragraph(text, code=True),
                display.paragraph(""),
                display.bullets([text]),
                display.table([[text, 1], ["b", 22]], head=[text, "n"]),
            ]
            return [display.section(text, *inside, folded=True, color="red")]

    text = "<i>$a$</i>"
    rows = [f"{text}  n", f"{text}  1", "b           22"]
    assert repr(Result()).splitlines() == [text, text, text, f"- {text}", *rows]
    page = ElementTree.fromstring(Result()._repr_html_())
    for tag in ("details/summary", "p", "pre", "li", "th", "td"):
        assert "".join(page.find(f".//{tag}").itertext()) == text
    assert page.find(".//i") is None and len(page.findall(".//p")) == 1
    assert all(part.count("$") < 2 for part in page.itertext())


@pytest.mark.parametrize(
    ("level", "ends"), [(2.0, (0, 2)), (2.0, (-np.inf, 2)), (0.0, (0, np.inf))]
)
def test_an_input_that_rests_at_its_limit_has_no_ticks_of_round_off(level, ends):
    rng = np.random.default_rng(0)
    values = rng.standard_normal((40, 20, 2)) * [1e-14, 1] + [level, 0]
    limits = np.full((2, 20, 2), np.inf)
    limits[:, :, 0] = np.reshape(ends, (2, 1))
    figure = plot_fan(["u", "y"], values, np.zeros((20, 1)), limits, {})
    low, high = figure.axes[1].get_ylim()
    plt.close(figure)
    assert low < level - 0.01 and high > level + 0.01
