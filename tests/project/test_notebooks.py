"""What nbval cannot see: that pairs agree, and that the stored outputs come from a whole run."""

import ast
import json
import re
import subprocess
import sys
from functools import cache
from itertools import pairwise
from pathlib import Path
from unittest.mock import patch

import jupytext
import matplotlib.pyplot as plt
import nbformat
import pytest
from matplotlib.figure import Figure

from gbcore.cli.edits import saved_edits
from gbcore.cli.parameters import declared
from gbcore.plots import page

FOLDER = Path(__file__).parents[2] / "notebooks"
NAMES = sorted({path.stem for path in FOLDER.glob("[0-9][0-9]_*")})
each = pytest.mark.parametrize("name", NAMES)
SCRIPT = re.compile(r' on(?:load|input|click)="([^"]*)"')
ABBREVIATIONS = {
    "CVaR": "conditional value.at.risk",
    "DeePC": "data-enabled predictive control",
    "LQG": "linear.quadratic.Gaussian",
    "LTI": "linear,? time-invariant",
    "MPC": "model predictive control",
    "MSM": "multi-step model",
    "QP": "quadratic program",
    "RMSE": "root.mean.squared? error",
    "SPC": "subspace predictive control",
}


@cache
def read(name):
    return nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)


def tags(cell):
    return cell.metadata.get("tags", [])


def code(name):
    return [cell for cell in read(name).cells if cell.cell_type == "code"]


def prose(name):
    return "".join(f"\n{cell.source}\n" for cell in read(name).cells if cell.cell_type != "code")


def test_numbers_run_from_00_without_a_gap():
    assert len(NAMES) >= 18
    assert [int(name[:2]) for name in NAMES] == list(range(len(NAMES)))


@each
def test_pair_agrees(name):
    stored, script = read(name), jupytext.read(FOLDER / f"{name}.py")
    assert stored.metadata.jupytext.formats == "ipynb,py:percent"
    assert [(cell.cell_type, cell.source, tags(cell)) for cell in stored.cells] == [
        (cell.cell_type, cell.source, tags(cell)) for cell in script.cells
    ], f"run: make refresh NB={name}"


@each
def test_every_code_cell_has_run_once_in_order(name):
    counts = [cell.execution_count for cell in code(name)]
    assert counts == list(range(1, len(counts) + 1))


@each
def test_one_parameters_cell_with_a_seed_and_no_injected_values(name):
    found = [tag for cell in code(name) for tag in tags(cell) if tag.endswith("parameters")]
    assert found == ["parameters"]
    assert declared(read(name))["seed"] == 0


@each
def test_no_cell_escapes_nbval(name):
    for cell in code(name):
        assert "NBVAL_" not in cell.source
        assert not [tag for tag in tags(cell) if tag.startswith(("nbval", "raises"))]


@each
def test_outputs_hold_no_error_warning_address_or_widget(name):
    for output in (output for cell in code(name) for output in cell.outputs):
        assert output.output_type != "error"
        assert output.get("name") != "stderr", output.text
        data = output.get("data", {})
        assert not re.search(r" at 0x[0-9a-f]+", data.get("text/plain", ""))
        assert not [kind for kind in data if "widget" in kind], "use page.slider"


@each
def test_each_picture_has_an_alt_text_and_a_caption(name):
    for cell in code(name):
        for output, after in pairwise([*cell.outputs, {}]):
            if "image/png" in output.get("data", {}):
                assert output.metadata.get("image/png", {}).get("alt"), "use page.show"
                assert after["data"]["text/html"].startswith("<figcaption")


@each
def test_the_text_is_written_for_the_defaults_of_the_parameters_cell(name):
    script = ast.parse((FOLDER / f"{name}.py").read_text("utf-8"))
    calls = [node for node in ast.walk(script) if isinstance(node, ast.Call)]
    for call in (call for call in calls if ast.unparse(call.func).endswith("Defaults")):
        repeated = {word.arg: ast.literal_eval(word.value) for word in call.keywords}
        assert repeated.items() <= declared(read(name)).items()
    assert "gb-changed" not in str(read(name)), "a cell gives a parameter another value"


@pytest.fixture(scope="module")
def undefined_names(tmp_path_factory):
    """For each notebook, the names that a reader lacks who copies only the code in view."""
    folder = tmp_path_factory.mktemp("visible")
    for name in NAMES:
        visible = [cell.source for cell in code(name) if "hide-input" not in tags(cell)]
        details = "".join(re.findall("<details>.*?</details>", prose(name), re.S))
        solutions = re.findall(r"```python\n(.*?)```", details, re.S)
        (folder / f"{name}.py").write_text("\n".join(visible + solutions), "utf-8")
    ruff = [sys.executable, "-m", "ruff", "check", "--isolated", "--no-cache", "--select=F821"]
    found = subprocess.check_output([*ruff, "--exit-zero", "--output-format=json", folder])
    return [(Path(fault["filename"]).stem, fault["message"]) for fault in json.loads(found)]


@each
def test_visible_cells_and_solutions_need_no_name_from_a_folded_cell(name, undefined_names):
    assert {message for notebook, message in undefined_names if notebook == name} == set()


@pytest.mark.parametrize("name", ["glossary", "bibliography"])
def test_each_entry_has_the_anchor_that_jupyterlab_needs(name):
    text = (FOLDER.parent / f"docs/{name}.md").read_text("utf-8")
    for heading in re.findall(r"^(##+ (.+))", text, re.M):
        anchor = re.sub(r"[^\w\- ]", "", heading[1].lower()).replace(" ", "-")
        assert f'<a id="{anchor}"></a>\n\n{heading[0]}\n' in text


@each
def test_the_release_is_recorded_so_that_the_command_can_list_edits(name):
    notebook = read(name)
    assert "gbcore" in notebook.metadata, f"run: make refresh NB={name}"
    assert saved_edits(notebook, []) == []


@pytest.fixture(scope="module")
def scripts_of_a_slider():
    shown, texts = [], {"label": "{}", "caption": "A caption.", "alt": "A picture."}
    with patch.object(page, "display", lambda data, **_: shown.append(data["text/html"])):
        page.slider(lambda _: Figure((0.1, 0.1)), [0, 1], play=True, **texts)
    return set(SCRIPT.findall(shown[0]))


@each
def test_stored_sliders_have_the_scripts_of_today(name, scripts_of_a_slider):
    stored = [output.get("data", {}) for cell in code(name) for output in cell.outputs]
    found = {script for data in stored for script in SCRIPT.findall(data.get("text/html", ""))}
    assert found <= scripts_of_a_slider, f"run: make refresh NB={name}"


def test_at_least_seven_notebooks_have_a_slider():
    stored = [(FOLDER / f"{name}.ipynb").read_text("utf-8") for name in NAMES]
    assert sum('<input type=\\"range\\"' in text for text in stored) >= 7


@each
def test_a_folded_cell_is_folded_in_both_places_and_says_what_it_does(name):
    for cell in code(name) + jupytext.read(FOLDER / f"{name}.py").cells:
        folded = "hide-input" in tags(cell)
        assert cell.metadata.get("jupyter", {}).get("source_hidden", False) == folded, cell.source
        assert not folded or cell.source.startswith("# "), cell.source


@each
def test_opens_with_what_it_needs_and_shows_and_closes_with_what_was_learnt(name):
    first = read(name).cells[0].source
    assert first.startswith("# ")
    assert "**What you need.**" in first and "**What this notebook shows.**" in first
    assert "\n## What we learnt\n" in prose(name)


@each
def test_equations_are_numbered_in_order(name):
    text = re.sub(r"<details>.*?</details>", "", prose(name), flags=re.S)  # Solutions need none.
    equations = re.findall(r"\$\$(.*?)\$\$", text, re.S)
    numbers = [re.findall(r"\\tag\{(\d+\.\d+)(?:, paper [^}]+)?\}", each) for each in equations]
    assert numbers == [[f"{int(name[:2])}.{i + 1}"] for i in range(len(equations))]


@each
def test_abbreviations_are_spelt_out(name):
    text = " ".join(re.sub(r"\]\([^)]*\)|`[^`]*`", "", prose(name)).split())
    used = [short for short in ABBREVIATIONS if re.search(rf"\b{short}\b", text)]
    assert [short for short in used if not re.search(ABBREVIATIONS[short], text, re.I)] == []


@each
def test_size(name):
    assert (FOLDER / f"{name}.ipynb").stat().st_size < 800_000


def test_notebook_05_takes_a_stronger_heater_for_a_tiny_risk_and_says_so(monkeypatch):
    notes, names = [], {}
    monkeypatch.setattr(page, "display", lambda data, **_: notes.append(data["text/plain"]))
    for function in ("show", "slider"):
        monkeypatch.setattr(page, function, lambda *_, **__: plt.close("all"))
    with plt.rc_context():
        for cell in code(NAMES[5]):
            exec(cell.source, names)
            if "parameters" in tags(cell):
                names |= {"risk": 1e-5, "experiments": 20, "runs": 200, "logs": 1}
    # From 1.5 K the box falls to 1.2 K, and has to be 4.265 standard deviations above 1 K.
    first_power = (1 + 4.265 * 0.2 - 1.2) / 0.4
    assert names["feedforward"].u[0, 0] == pytest.approx(first_power, rel=0.05)
    assert any("written for u_max = 1.5" in note for note in notes)
