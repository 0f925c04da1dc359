"""The files that a verdict leaves behind, and the earlier ones that it makes untrue."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from ... import checks
from .figures import Picture
from .report import Verdict

NOT_USABLE = 3  # the exit status of the command
_FIGURES = ("choice", "validation", "gains", "plan", "rehearsal", "experiment")

_SCRIPT = '''"""The tuned loop of a verdict, as ``runpy.run_path(this_file)["loop"]``.

Then call ``u = loop.step(y)`` at each sample. The loop starts from the last rows of the log.
"""

from math import inf
from pathlib import Path

import gbcore as gb

folder = Path(__file__).parent
predictor = gb.load(folder / {predictor!r})
limits = gb.Limits(
{limits})
controller = gb.SPC(predictor, Q={Q!r}, R={R!r}, limits=limits, terminal=True)
loop = gb.Loop.load(folder / {state!r}, controller)
'''


@dataclass(frozen=True)
class Saved:
    """The files that `save` wrote and renamed, and its note for the ``gbcore`` command."""

    written: list[Path]
    renamed: list[Path]
    note: dict[str, Any]


def mark_outdated(paths: Iterable[Path]) -> list[Path]:
    """Add ``.outdated`` to the names of those files that exist, and return their new paths."""
    return [path.replace(f"{path}.outdated") for path in paths if path.is_file()]


def save(
    verdict: Verdict,
    pictures: Mapping[str, Picture],
    source: str | Path,
    results_dir: str | Path | None = None,
    figures_dir: str | Path | None = None,
) -> Saved:
    """Write a verdict's files, and rename those of an earlier run that it does not replace.

    Parameters
    ----------
    verdict : Verdict
        After `Verdict.rehearsed`, the files include the tuned loop and a script that starts it.
    pictures : dict
        From `Verdict.pictures`.
    source : str or path
        The log. The name of each file begins with this name, less its extensions.
    results_dir, figures_dir : str or path, optional
        By default ``results`` and its folder ``figures``, or what the ``gbcore`` command names.
    """
    from ...plots import save as save_figure

    staging = os.environ.get("GBCORE_RESULTS_DIR")
    results = Path(results_dir or staging or "results").expanduser()
    figures = figures_dir or os.environ.get("GBCORE_FIGURES_DIR") or results / "figures"
    figures, source = Path(figures).expanduser(), Path(source)
    packed = source.suffix.lower() in (".gz", ".bz2", ".xz", ".zip")
    name = Path(source.stem).stem if packed else source.stem

    # A predictor that is not usable must not wait in a file for someone to load it.
    predictor = verdict.predictor if verdict.plan is not None else None
    contents = {"plan.csv": verdict.plan, "experiment.csv": verdict.experiment}
    contents |= {"gains.csv": verdict.gains, "predictor.npz": predictor, "verdict.txt": verdict}
    loop = verdict._rehearsed.loop if verdict._rehearsed else None
    contents |= dict.fromkeys(("loop.py", "loop_predictor.npz", "loop_state.npz"), loop)
    paths = {key: results / f"{name}_{key}" for key in contents}
    outdated = [paths[key] for key, content in contents.items() if content is None]
    for key in (key for key in _FIGURES if key not in pictures):
        outdated += [figures / f"{name}_{key}.{kind}" for kind in ("pdf", "png")]
    renamed = mark_outdated(outdated)  # first, so that a failure below leaves no old plan

    results.mkdir(parents=True, exist_ok=True)
    for key, content in contents.items():
        if key.endswith(".csv") and content is not None:
            checks.write_csv(content, paths[key])
    if predictor:
        predictor.save(paths["predictor.npz"])
    if loop:
        loop.predictor.save(paths["loop_predictor.npz"])
        loop.save(paths["loop_state.npz"])
        paths["loop.py"].write_text(_script(verdict, paths), encoding="utf-8")
    paths["verdict.txt"].write_text(f"{verdict}\n", encoding="utf-8")
    for key, picture in pictures.items():
        save_figure(picture.figure, figures, f"{name}_{key}")

    # The command runs a notebook in a staging folder, so it has to rename the earlier files itself.
    root = Path(staging or results).resolve()
    staged = [path.resolve() for path in outdated if path.resolve().is_relative_to(root)]
    note = {
        "status": NOT_USABLE if verdict.plan is None else 0,
        "report": str(verdict),
        "last_words": verdict.last_words,
        "outdated": [path.relative_to(root).as_posix() for path in staged],
    }
    return Saved([path for path in paths.values() if path not in outdated], renamed, note)


def _script(verdict: Verdict, paths: dict[str, Path]) -> str:
    """Return Python that rebuilds the loop's controller. Names enter it only as literals."""
    found = cast(Any, verdict._rehearsed)
    return _SCRIPT.format(
        predictor=paths["loop_predictor.npz"].name,
        state=paths["loop_state.npz"].name,
        limits="".join(f"    {key}={value!r},\n" for key, value in found.limits.items()),
        Q=found.tuning.Q.tolist(),
        R=found.tuning.R.tolist(),
    )
