"""Error and coverage on two public building logs, which are not distributed with gbcore."""

from pathlib import Path

import gbcore as gb

from .peers import Unavailable
from .report import grid

FOLDER = Path(__file__).parents[2] / "shared" / "data"
NAMES = {"demo_data.csv": "building", "blg_3.csv": "home"}  # as the manual calls them
LOGS = {  # the columns of u, y and v, and t_ini
    "demo_data.csv": (["Ph"], ["Ti"], ["Ta"], 6),
    "blg_3.csv": (["Thm"], ["yTi"], ["Ps", "Ta"], 8),
}


def buildings():
    rows = []
    for name, (*columns, t_ini) in LOGS.items():
        if not (FOLDER / name).is_file():
            raise Unavailable(f"{FOLDER / name} is absent")
        log = gb.read_log(FOLDER / name)
        split = int(0.7 * len(log))
        (u, y, v), test = ([part[c] for c in columns] for part in (log[:split], log[split:]))
        for estimator, causal in (("least squares", False), ("causal", True)):
            report = gb.validate(gb.fit(u, y, t_ini, 12, v, causal=causal), *test, track=True)
            errors = (f"{rmse:.3f} K" for rmse in (report.rmse, report.baseline_rmse))
            lemma = f"{report.lemma_coverage:.2f} ({report.lemma_width:.2f} K)"
            tracked = f"{report.coverage:.2f} ({report.width:.2f} K)"
            rows.append([NAMES[name], estimator, *errors, lemma, tracked])
    return grid(["log", "fit", "RMSE", "last value", "Lemma 1", "tracked radius"], rows)
