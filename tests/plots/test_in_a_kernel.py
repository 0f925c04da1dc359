"""What a reader sees below a cell, from a real kernel."""

import pytest
from nbformat.v4 import new_code_cell, new_notebook

from gbcore.cli.execute import execute

SET_UP = """
import os, pickle
import matplotlib.pyplot as plt
import numpy as np
import gbcore as gb
from gbcore.plots import page

del os.environ["GBCORE_TRACEBACK"]
plant = gb.plants.LinearPlant(0.8, 0.4, 1, process_covariance=0.01)
run = gb.simulate(plant, np.random.default_rng(0).normal(size=200), seed=0)
predictor = gb.fit(run.u, run.y, t_ini=2, t_f=3)
controller = gb.SPC(predictor, 1.0, 0.1)
past = run.u[-2:], run.y[-2:]
loop = gb.Loop(controller, *past)
loop.step(0.1)
"""
PICTURES = [
    "predictor.plot()",
    "predictor.predict(*past, np.ones(3)).plot()",
    "controller.plan(*past).plot()",
    "loop.plot()",
    "run.plot()",
    "predictor.plot();",
    "figure = predictor.plot()",
    "display(predictor.plot())",
    "predictor.plot(); plt.show()",
    "predictor.plot(); page.show(caption='A caption.', alt='A picture.')",
    "pickle.dumps(predictor.plot());",
]
# The runner fails on any error in a cell, so this one keeps what the kernel would show.
FAULT = """
shell, shown = get_ipython(), []
shell._showtraceback = lambda kind, error, lines: shown.extend(lines)
shell.run_cell("x = 1\\ngb.fit(run.u, run.y, t_ini=2, t_f=-1)")
print(*shown, sep="\\n")
"""


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    book = new_notebook(cells=[new_code_cell(code) for code in [SET_UP, *PICTURES, FAULT]])
    done = execute(book, tmp_path_factory.mktemp("kernel"))
    return {cell.source: cell.outputs for cell in done.cells}


def test_a_figure_is_shown_once_however_the_cell_ends(outputs):
    counts = {
        code: sum("image/png" in output.get("data", {}) for output in outputs[code])
        for code in PICTURES
    }
    assert counts == dict.fromkeys(PICTURES, 1)


def test_a_data_error_reads_as_its_message(outputs):
    message, place = outputs[FAULT][0].text.splitlines()
    assert message.startswith("DataError: t_f ")
    assert place == "Line 2: gb.fit(run.u, run.y, t_ini=2, t_f=-1)"
