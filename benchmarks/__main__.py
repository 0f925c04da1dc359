"""python -m benchmarks [--dry-run] [SECTION ...]"""

import argparse
import sys
import time
import traceback
import warnings
from importlib import import_module

from gbcore import DataWarning

from . import (
    data,
    feedback,
    feedforward,
    loop,
    measured,
    page,
    peers,
    promises,
    reading,
    release,
    report,
    risk,
    robust,
    sizes,
    startup,
)
from .tuning import single

TIMES = {
    "feedforward": feedforward.controllers,
    "deepc": feedforward.deepc,
    "robust": robust.exact,
    "epistemic": feedback.epistemic,
    "feedback": feedback.policy,
    "loop": loop.steps,
    "wide": release.wide,
    "fit": data.fitting,
    "reading": reading.reading,
    "size": sizes.table,
    "notebooks": release.notebooks,
}
RESULTS = {
    "promised": risk.on_random_plants,
    "logged": risk.under_feedback,
    "slow": promises.slow_lags,
    "offset": promises.offsets,
    "measured": measured.buildings,
}
PRINTED_ONLY = {
    "risk": promises.risks,
    "handover": feedback.handovers,
    "times": single.times,
    "import": startup.importing,
    "release": release.ordinary,
}
SECTIONS = TIMES | RESULTS | PRINTED_ONLY
# These have commands of their own. Each is a module with a function `main(arguments)`.
COMMANDS = {"plants": "plants", "tuning": "tuning.sections"}
NAMES = [*SECTIONS, *COMMANDS]
ONLY_WHEN_NAMED = "release", "tuning"


def main():
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description="Measure, print the tables, and rewrite them in the manual.",
        epilog=f"With no SECTION, all are run except {', '.join(ONLY_WHEN_NAMED)}.",
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(NAMES))
    parser.add_argument("--dry-run", action="store_true", help="print only; skips plants, tuning")
    arguments = parser.parse_args()
    chosen = arguments.sections or [name for name in NAMES if name not in ONLY_WHEN_NAMED]
    if unknown := [name for name in chosen if name not in NAMES]:
        parser.error(f"unknown section {unknown[0]!r}; choose from {', '.join(NAMES)}")

    # A baseline that stops short of its tolerance shows in the row that compares with it.
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    warnings.filterwarnings("ignore", category=DataWarning)  # some cases provoke these on purpose
    print(machine := report.machine(), flush=True)
    if TIMES.keys() <= set(chosen) and not arguments.dry_run:
        page.write("machine", machine)
    failed = []
    for name in dict.fromkeys(chosen):
        start = time.perf_counter()
        try:
            run(name, machine, write=not arguments.dry_run)
        except peers.Unavailable as reason:
            print(f"{name} was skipped: {reason}\n")
        except Exception:  # one broken section should not cost the minutes spent on the others
            traceback.print_exc()
            failed.append(name)
        print(f"  {name} took {time.perf_counter() - start:.0f} s\n", file=sys.stderr)
    if failed:
        sys.exit(f"failed, and not rewritten: {', '.join(failed)}")


def run(name, machine, write):
    if name in COMMANDS:
        if write:
            import_module(f".{COMMANDS[name]}", __package__).main([])
        return
    found = SECTIONS[name]()
    table = found if isinstance(found, str) else report.table(found)
    print(f"{name}\n\n{table}", flush=True)
    if write and name not in PRINTED_ONLY:
        elsewhere = name in TIMES and machine != page.read("machine")
        page.write(name, f"{table}\n{machine}" if elsewhere else table)


if __name__ == "__main__":
    main()
