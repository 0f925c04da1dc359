"""python -m benchmarks [SECTION ...]"""

import argparse
import sys
import traceback
from pathlib import Path

from . import data, feedback, feedforward, report, robust, startup

SECTIONS = {
    "feedforward": ("A step of the feedforward controllers", feedforward.controllers),
    "deepc": ("A step of DeePC", feedforward.deepc),
    "robust": ("A step of the exact robust controller", robust.exact),
    "feedback": ("A step of the feedback policy", feedback.steps),
    "handover": ("Steps that the fast solvers hand over", feedback.handovers),
    "fit": ("Fitting and updating", data.fitting),
    "size": ("Ten times the usual size", data.sizes),
    "import": ("Import", startup.importing),
    "notebooks": ("Reproducing the paper", startup.notebooks),
}
RESULTS = Path(__file__).with_name("results.md")


def main():
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=f"Print the benchmark tables. A run of all sections rewrites {RESULTS.name}.",
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    chosen = parser.parse_args().sections
    if unknown := [name for name in chosen if name not in SECTIONS]:
        parser.error(f"unknown section {unknown[0]!r}; choose from {', '.join(SECTIONS)}")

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
        sys.exit(f"failed: {', '.join(failed)}; {RESULTS.name} is unchanged")
    if not chosen:
        RESULTS.write_text("\n".join(parts), encoding="utf-8")


if __name__ == "__main__":
    main()
