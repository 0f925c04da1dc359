"""python -m benchmarks [SECTION ...]"""

import argparse
import sys
import traceback
import warnings
from pathlib import Path

from . import data, feedback, feedforward, measured, report, robust, startup

SECTIONS = {
    "feedforward": ("A step of the feedforward controllers", feedforward.controllers),
    "deepc": ("A step of DeePC", feedforward.deepc),
    "robust": ("A step of the exact robust controller", robust.exact),
    "feedback": ("A step of the feedback policy", feedback.steps),
    "handover": ("Steps that the fast solvers hand over", feedback.handovers),
    "fit": ("Fitting and updating", data.fitting),
    "size": ("Ten times the usual size", data.sizes),
    "measured": ("Measured buildings", measured.buildings),
    "import": ("Import", startup.importing),
    "notebooks": ("Reproducing the paper", startup.notebooks),
}
PAGE = Path(__file__).parents[1] / "docs/benchmarks.md"
MARK = "<!-- `make bench` rewrites all that follows. -->\n"


def main():
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=f"Print the benchmark tables. A run of all sections rewrites {PAGE.name}.",
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    chosen = parser.parse_args().sections
    if unknown := [name for name in chosen if name not in SECTIONS]:
        parser.error(f"unknown section {unknown[0]!r}; choose from {', '.join(SECTIONS)}")

    # A baseline that stops short of its tolerance shows in the row that compares with it.
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    parts, failed = [report.machine()], []
    print(parts[0], flush=True)
    for name in chosen or SECTIONS:
        title, rows = SECTIONS[name]
        try:
            parts.append(report.table(title, rows()))
            print(parts[-1], flush=True)
        except Exception:  # one broken section should not cost the minutes spent on the others
            traceback.print_exc()
            failed.append(name)
    if failed:
        sys.exit(f"failed: {', '.join(failed)}; {PAGE.name} is unchanged")
    if not chosen:
        prose = PAGE.read_text("utf-8").partition(MARK)[0]
        PAGE.write_text("\n".join([prose + MARK, *parts]), encoding="utf-8")


if __name__ == "__main__":
    main()
