"""python -m benchmarks [--dry-run] [SECTION ...]"""

import argparse
import sys
import time
import traceback
import warnings
from importlib import import_module
from pathlib import Path

from gbcore import DataWarning

from . import (
    data,
    feedback,
    feedforward,
    loop,
    measured,
    page,
    promises,
    release,
    report,
    robust,
    startup,
)

SECTIONS = {
    "feedforward": ("A step of the feedforward controllers", feedforward.controllers),
    "deepc": ("A step of DeePC", feedforward.deepc),
    "robust": ("A step of the exact robust controller", robust.exact),
    "epistemic": ("A step with epistemic chance constraints", feedback.epistemic),
    "feedback": ("A step of the feedback policy", feedback.policy),
    "loop": ("A step of a loop", loop.steps),
    "offset": ("The offset of a loop", promises.offsets),
    "risk": ("Broken limits in closed loop", promises.risks),
    "handover": ("Steps that the fast solvers hand over", feedback.handovers),
    "short": ("Fitting a short log", data.short_log),
    "fit": ("Fitting and updating a long log", data.fitting),
    "size": ("Ten times the usual size", data.sizes),
    "measured": ("Measured buildings", measured.buildings),
    "import": ("Import", startup.importing),
    "wide": ("A wide plant", release.wide),
    "release": ("Against the last release", release.ordinary),
    "notebooks": ("Reproducing the paper", startup.notebooks),
}
# These write pages of their own. Each is a module with a function `main(arguments)`.
OTHER_PAGES = {"plants": "plants", "tuning": "tuning.sections"}
NAMES = [*SECTIONS, *OTHER_PAGES]
ONLY_WHEN_NAMED = "notebooks", "tuning"
PAGE = Path(__file__).parents[1] / "docs/benchmarks.md"


def main():
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=f"Measure, print the tables, and rewrite their sections of {PAGE.name}.",
        epilog=f"With no SECTION, all are run except {', '.join(ONLY_WHEN_NAMED)}.",
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(NAMES))
    parser.add_argument("--dry-run", action="store_true", help="print only, and skip other pages")
    arguments = parser.parse_args()
    chosen = arguments.sections or [name for name in NAMES if name not in ONLY_WHEN_NAMED]
    if unknown := [name for name in chosen if name not in NAMES]:
        parser.error(f"unknown section {unknown[0]!r}; choose from {', '.join(NAMES)}")

    # A baseline that stops short of its tolerance shows in the row that compares with it.
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    warnings.filterwarnings("ignore", category=DataWarning)  # some cases provoke these on purpose
    print(machine := report.machine(), flush=True)
    failed = []
    for name in dict.fromkeys(chosen):
        start = time.perf_counter()
        try:
            run(name, machine, write=not arguments.dry_run)
        except Exception:  # one broken section should not cost the minutes spent on the others
            traceback.print_exc()
            failed.append(name)
        print(f"  {name} took {time.perf_counter() - start:.0f} s\n", file=sys.stderr)
    if failed:
        sys.exit(f"failed, and not rewritten: {', '.join(failed)}")


def run(name, machine, write):
    if name in OTHER_PAGES:
        if write:
            import_module(f".{OTHER_PAGES[name]}", __package__).main([])
        return
    title, rows = SECTIONS[name]
    table = report.table(rows())
    print(f"### {title}\n\n{table}", flush=True)
    if write:
        titles = [each for each, _ in SECTIONS.values()]
        text = page.rewritten(PAGE.read_text("utf-8"), titles, {title: table}, machine)
        PAGE.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
