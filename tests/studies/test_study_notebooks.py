"""Where notebooks write, the runs that they build, and the numbers and code that they quote."""

import html
import inspect
import re
from collections import Counter
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest
from matplotlib.figure import Figure

from gbbook.room import cold_day
from gbcore import paper
from gbcore.behavior import toeplitz_matrix
from gbcore.plants import LinearPlant
from gbcore.plots import page
from gbcore.studies import BuildingStudy, DiscStudy, PlantStudy

ROOT = Path(__file__).parents[2]
SMALL = {
    "07": {"seed": 1, "t_f": 8, "runs": 20, "data_sets": 2, "estimator_sets": 1},
    "08": {"seed": 1, "t_f": 8, "days": 20, "runs": 5, "check_runs": 5},
    "09": {"seed": 1, "t_f": 4, "days": 1, "repeats": 1, "figure5_runs": 3, "reaches": [0.8]},
    "16": {"n_logs": 1},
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


def run(number, until=None, **parameters):
    """Run a notebook's cells in this process, as papermill would, and return its variables."""
    variables = {}
    for cell in cells(number):
        if until and until in cell.source:
            break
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
    _, expected = cold_day(BuildingStudy(seed=1, t_f=8, days=20), feedback=True, runs=5)
    np.testing.assert_allclose(results["feedback"].y, expected.y, atol=1e-5)


def test_a_plain_run_of_09_writes_nothing_and_draws_the_median_run_of_the_study(tmp_path):
    notebook = run("09")
    assert list(tmp_path.rglob("*")) == [tmp_path / "caller"]
    studies = [BuildingStudy(seed=seed, t_f=4) for seed in (1, 2, 3)]
    weather = studies[0].weather(0.8) | {"days": 1}
    pairs = [[study.closed_loop(used, **weather) for used in (False, True)] for study in studies]
    costs = np.array([[loop.cost(1e-4, 1, 23.5) for loop in pair] for pair in pairs])
    saved = 100 * (1 - costs[:, 1] / costs[:, 0])
    np.testing.assert_allclose(notebook["saving"].per_cent, saved, atol=1e-3)
    for name, loop in zip(("feedforward", "feedback"), pairs[saved.argsort()[1]], strict=True):
        np.testing.assert_allclose(notebook["loops"][name].y, loop.y, atol=1e-5)


def test_the_low_order_model_of_16_predicts_a_plant_with_several_channels():
    A, B, C = np.diag([0.8, 0.5]), [[1.0, 0.5], [-0.3, 1.0]], [[1.0, 0.0], [1.0, 1.0]]
    plant = LinearPlant(A, B, C, measurement_covariance=0.01)
    log = PlantStudy(plant, 5, 1, 1, 1, 1, 1).log(1500)
    predictor = run("16", until="def contest", order=2)["low_order"](*log, 5)
    np.testing.assert_allclose(predictor.M_u, toeplitz_matrix(A, B, C, length=5), atol=0.02)


def test_an_invited_edit_of_07_gets_a_note(monkeypatch):
    shown = []
    monkeypatch.setattr(page, "display", lambda data, **_: shown.append(data["text/plain"]))
    run("07", until="## Table I", seed=0, t_f=30, input_std=(5.0, 1.0))
    assert "input_std" in shown[-1]  # below Figure 2, whose text names the second motor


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
        "18",
        r"holds (\S+) % after 60 samples, and (\S+) %.* these to (\S+) % and (\S+) %",
        r"held: Lemma 1 +(\S+) +(\S+).*held: with \(18.1\) +(\S+) +(\S+)",
    ),
    (
        "18",
        r"risk is (\S+) % after 100 samples, and still (\S+) %.* ours it is (\S+) % and (\S+) %",
        r"paper's: risk \(%\) +\S+ +(\S+) +\S+ +(\S+).*ours: risk \(%\) +\S+ +(\S+) +\S+ +(\S+)",
    ),
    (
        "18",
        r"The result: (no clear difference).* on (\d+) of 200 logs, but.* cost on (\d+) of 200",
        r"\ndesigned [^\n]*\] +([a-z ]+)\n.*?design on (\d+) of.*?design on (\d+) of",
    ),
    ("18", r"error shows (.*?) from the one-step", r"error against one-step: (.*?) \("),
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
    text = " ".join(re.sub(r"^    .*", "", printed(number), flags=re.M).split())  # without claims
    return re.findall(r"saving is (\d+ %) of the cost \(from (.*? %)\)", text)


def test_the_opening_of_10_counts_both_tables_and_quotes_the_saving_of_09():
    opening = " ".join(cells("10")[0].source.split())
    verdicts = Counter(re.findall(r"^    verdict: (.*)$", printed("09") + printed("10"), re.M))
    verdicts["holds"] -= 1  # One example below the table of 10 holds, and the other fails.
    verdicts["fails"] -= 1
    corrected = verdicts["holds but for a misprint"] + verdicts["holds with a correction"]
    counts = f"Of {verdicts.total()} claims, {verdicts['holds']} hold as printed, {corrected} hold"
    assert counts in opening and f"{verdicts['cannot be checked']} cannot be checked" in opening
    assert (verdicts["fails"], verdicts["depends on the scenario"]) == (0, 1)
    median, extremes = savings("09")[0][:2]
    assert f"a median of {median} of the cost on our room" in opening
    assert f"single runs save from {extremes}" in opening


def test_each_stored_row_opens_to_the_code_that_is_in_the_source():
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("notebooks/gbbook/claims/*.py"))
    for number in "09", "10":
        (cell,) = (cell for cell in cells(number) if "claims.Table(" in cell.source)
        shown = cell.outputs[-1].data
        codes = re.findall(r"<details>.*?<pre>(.*?)</pre>", shown["text/html"], re.DOTALL)
        assert len(codes) == shown["text/plain"].count("verdict: ")
        for code in map(html.unescape, codes):
            assert code.count("yield Claim(") == 1
            assert all(line in source for line in code.splitlines()[1:])


def test_the_manual_gives_the_saving_of_09():
    manual = (ROOT / "docs/differences.md").read_text(encoding="utf-8")
    section = manual.split("## The saving from feedback")[1].split("\n## ")[0]
    assert re.findall(r"(\d+ %) in", section) == [median for median, *_ in savings("09")]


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
