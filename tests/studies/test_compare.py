"""Comparing methods: the table against single runs, the statistics against their promises."""

import csv
import io
import shutil
import subprocess
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gbcore as gb
from gbcore.studies import Comparison, DiscStudy, OpenLoopStudy, PlantStudy, Run, compare

LAG = gb.plants.LinearPlant(0.8, 0.4, 1, process_covariance=0.01, measurement_covariance=0.001)
STUDY = PlantStudy(LAG, 5, 1.0, 0.1, (1.0,), 3.0, 1.0, steps=20)
TIMES = ["fit_time", "plan_time"]


def fitted(u, y):
    return gb.fit(u, y, 2, 5, causal=True)


def quiet(methods, study=STUDY, samples=100, logs=2, **options):
    return compare(methods, study, samples, logs, progress=False, **options)


def of_costs(costs):
    """A comparison in which the yardstick costs 1 on every log."""
    rows = [
        {"method": name, "samples": 9, "log": log, "cost": cost, "ratio": cost}
        | {"status": "ok" if cost < np.inf else "run failed", "error": "it fell\nover"}
        | dict.fromkeys(["beyond_limit", "coverage", *TIMES], 0.5)
        for name, each in costs.items()
        for log, cost in enumerate(each)
    ]
    ones = {(9, row["log"]): Run(*np.zeros((3, 1, 1)), 1.0) for row in rows}
    return Comparison(pd.DataFrame(rows), {}, ones, True)


@pytest.fixture
def kinds():
    def controller(u, y):
        return gb.SPC(gb.fit(u, y, 2, 5, causal=True), 1, 0.1, gb.Limits(u_min=-3, u_max=3))

    return {
        "predictor": lambda u, y: controller(u, y).predictor,
        "controller": controller,
        "loop": lambda u, y: gb.Loop(controller(u, y), np.zeros(2), np.zeros(2)),
        "policy": lambda u, y: lambda u_past, y_past, y_ref: y_ref[1] / 2,
        "raises": lambda u, y: 1 / 0,
    }


def test_each_row_is_that_methods_own_run_on_that_log(kinds):
    result = quiet(kinds, samples=[60, 100], seed=7)
    assert len(result.table) == 5 * 2 * 2
    for row in result.table[result.table["method"] != "raises"].itertuples():
        control = kinds[row.method](*STUDY.log(row.samples, row.log))
        assert row.cost == STUDY.run(control, row.log).cost
        assert row.ratio == row.cost / STUDY.yardstick(row.log).cost
        assert np.isnan(row.coverage) == (row.method == "policy")
        assert row.fit_time > 0 and row.plan_time > 0 and row.status == "ok"
    assert set(result.table["log"]) == {7, 8}
    assert result.summary().loc[(60, "controller"), ["difference", "verdict"]].tolist() == [
        0,
        "no clear difference",
    ]


def test_a_method_that_spoils_its_log_spoils_no_other():
    def spoil(u, y):
        y[:] = 0
        return lambda u_past, y_past, y_ref: (y_past.fill(9), y_ref.fill(9), 0.0)[2]

    idle = {"idle": lambda u, y: lambda *_: 0.0, "fit": fitted}
    both, alone = quiet({"spoils": spoil} | idle).table, quiet(idle).table
    assert_array_equal(both["cost"], [*alone["cost"][:2], *alone["cost"]])


def test_failures_keep_their_rows_and_count_in_the_median():
    methods = {
        "good": fitted,
        "short": lambda u, y: fitted(u[:5], y[:5]),
        "wild": lambda u, y: lambda u_past, *_: 10.0 ** (len(u_past) - 80),
        "nan": lambda u, y: lambda *_: np.nan,
        "late": lambda u, y: lambda u_past, *_: [0.0][len(u_past) // 90],
        "nothing": lambda u, y: None,
        "wide": lambda u, y: fitted(u, np.c_[y, y**2]),
    }
    result = quiet(methods, logs=6)
    first = result.table.groupby("method").first()
    expected = {"short": "DataError", "wild": "diverged", "nan": "finite", "late": "IndexError"}
    for name, words in (expected | {"nothing": "DataError", "wide": "DataError"}).items():
        assert words in first.loc[name, "error"] and words in repr(result)
        row = result.summary().loc[100, name]
        assert row[["median", "worst", "failed", "verdict"]].tolist() == [np.inf] * 2 + [6, "worse"]
    assert first.loc[["short", "late"], "status"].tolist() == ["fit failed", "run failed"]
    assert [text.get_text() for text in result.plot().axes[0].texts] == ["6 failed"] * 6
    plt.close("all")


def test_workers_and_a_dask_cluster_give_the_same_table(kinds):
    distributed = pytest.importorskip("distributed")
    alone = quiet(kinds).table.drop(columns=TIMES)
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(processes=False, n_workers=2, threads_per_worker=1, **local) as client:
        tables = [quiet(kinds, client=client).table, quiet(kinds, workers=2).table]
    for table in tables:
        pd.testing.assert_frame_equal(table.drop(columns=TIMES), alone, check_exact=True)


def test_coverage_is_that_of_the_intervals_on_data_that_the_fit_has_not_seen():
    noisier = gb.plants.LinearPlant(0.8, 0.4, 1, process_covariance=0.04)
    study = replace(STUDY, plant=noisier)
    calm = replace(study, plant=gb.plants.LinearPlant(0.8, 0.4, 1, process_covariance=0.01))
    too_sure = fitted(*calm.log(3000))  # its intervals are half as wide as they should be
    result = quiet({"right": fitted, "too sure": lambda u, y: too_sure}, study, 500, logs=6)
    expected = [0.95, 2 * stats.norm.cdf(1.96 / 2) - 1]
    assert_allclose(result.summary()["coverage"], expected, atol=0.04)


def test_describe_adds_columns():
    table = quiet({"a": fitted}, describe=lambda fit: {"windows": fit.n_windows}).table
    assert table["windows"].tolist() == [100 - 7 + 1] * 2


def test_without_a_model_the_first_method_is_the_yardstick_even_if_it_fails():
    class Own:
        n = m = 1

        def step(self, t, x, u, v, rng):
            return 0.8 * x + np.tanh(u), x + 0.1 * rng.standard_normal(x.shape)

    study = replace(STUDY, plant=Own())
    methods = {"idle": lambda u, y: lambda *_: 0.0, "fit": fitted}
    table = quiet(methods, study).table
    assert_array_equal(table["ratio"], table["cost"] / np.tile(table["cost"][:2], 2))
    broken = quiet({"broken": lambda u, y: 1 / 0} | methods, study, logs=6)
    assert broken.table["ratio"].tolist() == [np.inf] * 6 + [0] * 12
    assert broken.summary("idle")["verdict"].tolist() == ["worse", "", "better"]
    assert "The yardstick itself failed on 6 of 6 logs" in repr(broken)


def test_the_disc_study_takes_methods():
    study = DiscStudy(t_f=8, samples=100)
    table = quiet({"SPC": lambda u, y: gb.fit(u, y, 4, 8, offset=False, causal=False)}, study).table
    second = replace(study, seed=1)
    cost = second.expected_cost(second.plan("SPC").u)
    assert table["ratio"][1] == pytest.approx(cost / study.expected_cost(study.optimum()))


@pytest.mark.parametrize("logs", [1, 5, 6, 9, 20, 41])
def test_the_verdict_is_the_sign_tests(logs):
    other = np.linspace(2, 900, logs)  # the logs differ far more than the methods do
    wins = range(0, logs + 1)
    costs = {str(k): other + np.where(np.arange(logs) < k, -0.1, np.inf) for k in wins}
    verdicts = of_costs({"other": other} | costs).summary()["verdict"].tolist()[1:]
    for k, verdict in zip(wins, verdicts, strict=True):
        clear = stats.binomtest(k, logs).pvalue <= 0.05
        assert verdict == (
            ("better" if 2 * k > logs else "worse") if clear else "no clear difference"
        )


def test_the_interval_holds_the_median_of_skewed_differences():
    rng = np.random.default_rng(0)
    costs = {str(k): 1 + rng.exponential(size=20) for k in range(300)}
    summary = of_costs({"other": np.ones(20)} | costs).summary().iloc[1:]
    inside = (summary["low"] <= np.log(2)) & (np.log(2) <= summary["high"])
    assert 0.93 < inside.mean() < 0.99  # the order statistics give 0.959


def test_names_stay_text_in_every_export(tmp_path):
    names = ["=1+1", r"$\frac{$ <b>a_b</b> 5% & \input{x}", "[λ]\n~^#"]
    result = of_costs(dict.fromkeys(names, [1.0, np.inf, 2.0]))
    result.to_csv(tmp_path / "table.csv")
    rows = list(csv.DictReader(io.StringIO((tmp_path / "table.csv").read_text("utf-8"))))
    assert [row["method"] for row in rows[::3]] == ["'=1+1", *names[1:]]
    assert pd.read_csv(io.StringIO(result.to_csv(summary=True)))["median"].tolist() == [2] * 3
    latex = result.to_latex(tmp_path / "table.tex")
    assert (tmp_path / "table.tex").read_text("utf-8") == latex
    assert r"\$\textbackslash frac\{\$ \ensuremath{<}b\ensuremath{>}a\_b" in latex
    assert r"\textbackslash input\{x\} & 2.00 & fails & 1 & 50.0 \%" in latex
    assert "\n" + r"\ensuremath{[}\ensuremath{\lambda}] \textasciitilde" in latex
    assert all(line.startswith("% ") for line in latex.partition(r"\begin")[0].splitlines())
    assert "<b>" not in result._repr_html_()
    result.plot().canvas.draw()  # as mathematics, the second name would not parse
    plt.close("all")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdfLaTeX")
def test_the_summary_compiles_with_pdflatex(tmp_path):
    names = ["ℓ1 DeePC", "γ-DDPC, ℓ₂ ≤ ∞", "[a] * Δu²", "*größer\n\\ $x_1 & 5% #{"]
    of_costs(dict.fromkeys(names, [1.0, np.inf, 2.0])).to_latex(tmp_path / "table.tex")
    page = (
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{table}\end{document}"
    )
    (tmp_path / "page.tex").write_text(page)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "page.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("study", [STUDY, replace(STUDY, rho=1.0), OpenLoopStudy(LAG, 5, 1, 1, 1)])
def test_a_method_may_choose_how_its_log_goes_on(study):
    further, seen = np.linspace(-1, 1, 40)[:, None], []

    def then(u, y):
        seen.append((u, y))
        return fitted(u, y)

    result = quiet({"chooses": lambda u, y: (further, then)}, study, 60, logs=1, seed=3)
    (u, y), first = seen[0], study.log(60, 3)
    assert_allclose(np.hstack([u, y])[:60], np.hstack(first), atol=1e-12)
    assert len(u) == 100
    if getattr(study, "rho", None) is None:
        assert_array_equal(u[60:], further)
    assert np.std(y[60:] - 0.8 * y[59:-1] - 0.4 * u[59:-1]) < 0.15  # The plant goes on.
    assert result.table["cost"][0] == study.run(fitted(u, y), 3).cost


@pytest.mark.parametrize(
    "arguments",
    [
        {"methods": {}},
        {"methods": {1: fitted}},
        {"methods": {"a": 3}},
        {"study": LAG},
        {"samples": []},
        {"samples": 1.5},
        {"logs": 0},
        {"seed": -1},
        {"describe": lambda _: {"cost": 0}},
    ],
)
def test_bad_comparisons_are_refused(arguments):
    with pytest.raises(gb.DataError):
        quiet(**{"methods": {"a": fitted}} | arguments)
