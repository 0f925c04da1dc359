"""Where notebooks write, the runs that they build, and the numbers and code that they quote."""

import inspect
import re
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest
from matplotlib.figure import Figure

from gbcore import paper
from gbcore.cli.execute import execute
from gbcore.plots import page
from gbcore.studies import BuildingStudy, DiscStudy
from gbcore.studies.claims import building

ROOT = Path(__file__).parents[2]
SMALL = {
    "07": {"seed": 1, "t_f": 8, "runs": 20, "data_sets": 2, "estimator_sets": 1},
    "08": {"seed": 1, "t_f": 8, "days": 20, "runs": 5, "check_runs": 5},
    "09": {"seed": 1, "t_f": 4, "days": 1, "repeats": 1, "figure5_runs": 3, "reaches": [0.8]},
    "10": {"seed": 1, "data_sets": 2, "ranking_sets": 2, "logs": 2, "loops": 2, "figure5_runs": 2},
}


@pytest.fixture(autouse=True)
def caller(tmp_path, monkeypatch):
    """Work in tmp_path/caller, and render no picture."""
    (tmp_path / "caller").mkdir()
    monkeypatch.chdir(tmp_path / "caller")
    monkeypatch.delenv("GBCORE_FIGURES_DIR", raising=False)
    monkeypatch.setattr(Figure, "savefig", lambda _, path, **__: Path(path).touch())
    for name in ("show", "slider"):
        monkeypatch.setattr(page, name, lambda *_, **__: None)
    with plt.rc_context():
        yield
    plt.close("all")


def cells(number):
    (path,) = (ROOT / "notebooks").glob(f"{number}_*.ipynb")
    return nbformat.read(path, as_version=4).cells


def run(number, **parameters):
    """Run a notebook's cells in this process, as papermill would, and return its variables."""
    variables = {}
    for cell in cells(number):
        if cell.cell_type == "code":
            exec(cell.source, variables)
        if "parameters" in cell.metadata.get("tags", []):
            variables |= SMALL[number] | parameters
    return variables


def written(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


def test_a_plain_run_of_07_writes_nothing_and_is_the_disc_study(tmp_path):
    table = run("07")["table"]
    assert list(tmp_path.rglob("*")) == [tmp_path / "caller"]
    expected = DiscStudy(seed=1, t_f=8).table(runs=20)
    np.testing.assert_allclose(table, expected[table.columns], rtol=1e-6)


def test_a_plain_run_of_08_writes_nothing_and_is_the_open_loop(tmp_path):
    results = run("08")["results"]
    assert list(tmp_path.rglob("*")) == [tmp_path / "caller"]
    _, expected = BuildingStudy(seed=1, t_f=8, days=20).open_loop(feedback=True, runs=5)
    np.testing.assert_allclose(results["feedback"].y, expected.y, atol=1e-5)


def test_a_plain_run_of_09_writes_nothing_and_draws_the_median_run_of_the_claims(tmp_path):
    notebook = run("09")
    assert list(tmp_path.rglob("*")) == [tmp_path / "caller"]
    studies = [BuildingStudy(seed=seed, t_f=4) for seed in (1, 2, 3)]
    expected = building.saving(studies, studies[0].weather(0.8) | {"days": 1})
    ours = notebook["saving"].scores
    np.testing.assert_allclose(ours, expected.scores.loc[ours.index, ours.columns], atol=1e-5)

    def share(runs):
        return runs["feedback"].cost(1e-4, 1, 23.5) / runs["feedforward"].cost(1e-4, 1, 23.5)

    middle = sorted(expected.runs.values(), key=share)[1]
    for name, shown in notebook["loops"].items():
        np.testing.assert_allclose(shown.y, middle[name].y, atol=1e-5)


def test_a_plain_run_of_10_writes_nothing(tmp_path, monkeypatch):
    small_room = partial(BuildingStudy, days=20, t_f=4)
    monkeypatch.setattr("gbcore.studies.claims.study.BuildingStudy", small_room)
    assert len(run("10")["ours"]) == 2
    assert list(tmp_path.rglob("*")) == [tmp_path / "caller"]


def test_a_chosen_folder_gets_every_checked_in_file(tmp_path, monkeypatch):
    monkeypatch.setenv("GBCORE_FIGURES_DIR", "../figures")
    run("07")
    loops = run("09", outdoor_mean=5.0, figure5_runs=1)["loops"]
    run("08", figures_dir="mine")
    assert written(tmp_path) == {
        f"{'caller/mine' if 'open_loop' in name else 'figures'}/{name}"
        for name in written(ROOT / "figures")
    }
    expected = BuildingStudy(seed=1, t_f=4).closed_loop(feedback=False, mean=5.0, days=1)
    np.testing.assert_allclose(loops["feedforward"].y, expected.y, atol=1e-5)


def test_the_command_chooses_the_folder_beside_the_notebooks(tmp_path):
    code = "from gbcore.plots import files\n(files.folder(None) / 'table.csv').touch()"
    execute(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)]), Path.cwd())
    assert written(tmp_path) == {"figures/table.csv"}


# (notebook, a sentence of its text, the output that holds the same numbers in the same order)
QUOTED = [
    ("03", r"slow box it holds (\d+) % of", r"slow box, 8 steps(?: +\S+){3} +(\d+)\.[0-4]"),
    (
        "07",
        r"median cost from (\S+) to (\S+)\. .* reaches (\S+) with a past of 12",
        r"(?=.*paper's, t_ini = 4 +\S+ +(\S+))(?=.*causal, t_ini = 4 +\S+ +(\S+))"
        r".*paper's, t_ini = 12 +\S+ +(\S+)",
    ),
    ("09", r"The median saving is (\d+) %, and", r"median saving is (\d+) % of the cost"),
    (
        "09",
        r"in (\d+) of the (\d+) runs it needs none.* outside in (\d+) % of the steps. So",
        r"stays in its band in (\d+) of (\d+) runs.\sIt is outside in (\d+) %",
    ),
    (
        "09",
        r"outside its band in (\d+) % of the steps. ..There the median saving is (\d+) %",
        r"At a reach of 1.5:(?=.*?outside in (\d+) %).*?median saving is (\d+) %",
    ),
    (
        "10",
        r"(\d+) hold as printed.* (\d+) cannot be checked by",
        r"holds: (\d+); holds but for a misprint: 3; holds with a correction: 1; "
        r"depends on the scenario: 1; cannot be checked: (\d+); fails: 0",
    ),
    (
        "10",
        r"a median of (\d+) % of the cost on our room, and single runs save from (\d+) to (\d+) %",
        r"median saving is (\d+) % of the cost \(from (\d+) to (\d+) %",
    ),
    ("10", r"the first is (\S+) here", r"DeePC, λ = 10 minus SPC +\S+ +(\S+)"),
]


def printed(number):
    return "\n".join(
        each.get("text") or each.data["text/plain"]
        for cell in cells(number)
        for each in cell.get("outputs", [])
    )


@pytest.mark.parametrize(("number", "sentence", "output"), QUOTED)
def test_the_text_quotes_the_stored_outputs(number, sentence, output):
    text = " ".join(cell.source for cell in cells(number) if cell.cell_type == "markdown")
    quoted = re.search(sentence, " ".join(text.split())).groups()
    assert quoted == re.search(output, printed(number), re.DOTALL).groups()


def savings(number):
    """The numbers that a notebook stores on the saving, for each weather that it spells out."""
    text = " ".join(printed(number).split())
    saved = re.findall(r"saving is (\d+ %) of the cost \(from (.*? %)\) and (\S+ kWh)", text)
    idle = re.findall(r"band in (\d+ of \d+) runs. It is outside in (\d+ %).*? is (\S+ K)", text)
    return [(*first, *second) for first, second in zip(saved, idle, strict=True)]


def test_09_and_10_and_the_manual_give_the_same_saving():
    assert savings("10") == savings("09")[:1]
    manual = (ROOT / "docs/differences.md").read_text(encoding="utf-8")
    section = manual.split("## The saving from feedback")[1].split("\n## ")[0]
    rows = re.findall(r"^\| \w.*? \| (.*?) \| (.*?) \|$", section, re.MULTILINE)
    assert list(zip(*rows, strict=True)) == savings("09")


def test_the_manual_has_the_minor_misprints_of_10():
    def count(text):
        section = text.split("### Minor misprints")[1].split("\n## ")[0]
        return len(re.findall(r"^\| ", section, re.MULTILINE)) - 1

    text = "\n".join(cell.source for cell in cells("10"))
    assert count((ROOT / "docs/differences.md").read_text(encoding="utf-8")) == count(text) == 5


@pytest.mark.parametrize(
    ("number", "names"),
    [
        ("02", "estimate spc deepc"),
        ("03", "radius"),
        ("05", "quantile cvar_quantile chance_constrained feedback_policy"),
        ("06", "robust exact_robust optimistic deepc unseen_part msm"),
    ],
)
def test_the_stored_code_is_that_of_the_paper_module(number, names):
    for name in names.split():
        assert inspect.getsource(getattr(paper, name)).rstrip() in printed(number)
