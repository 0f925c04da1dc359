"""The sections of docs/tuning.md that hold results, and the command that rewrites them."""

import argparse
import re
import warnings
from pathlib import Path

import numpy as np

import gbcore as gb

from .. import peers, report
from ..report import digits
from . import plants, single
from .tables import spread, table

PAGE = Path(__file__).parents[2] / "docs/tuning.md"

# pcgym asks for all the extras of do-mpc, such as PyTorch, and uses none of them.
peers.PEERS["simulators"] = (
    None,
    [
        ["tclab==1.0.0", "gymnasium==1.4.0", "casadi==3.8.2", "diffrax==0.7.2", "do-mpc==5.1.2"],
        ["scipy", "matplotlib", "tqdm", "daqp", "threadpoolctl"],
        ["--no-deps", "pcgym==0.1.8"],
    ],
)


def outside():
    """Tuned loops beside optimised PIDs, on the simulators of other packages."""
    found = peers.exchange("simulators", Path(__file__).with_name("outside.py"), {})
    rows = []
    for name, figures in found.items():
        theirs, ours = figures[0], figures[1:][np.isfinite(figures[1:, 0])]
        error, movement = (ours[:, :2] / theirs[:2]).T
        given = f"{len(ours)} of {len(figures) - 1}"
        rows.append([name, given, *map(spread, (error, movement, ours[:, 2])), digits(theirs[2])])
    return table(
        ["simulator", "loops given", "error", "movement", "true peak", "peak of the PID"], rows
    )


SECTIONS = {
    "six": single.six,
    "drawn": single.drawn,
    "safety": plants.safety,
    "outside": outside,
    "trust": plants.trust,
    "times": lambda: f"{single.times()}\n{report.machine()}",
}


def main(arguments=None):
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.tuning",
        description=f"Measure, print the tables, and rewrite them in {PAGE.name}.",
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    chosen = parser.parse_args(arguments).sections or SECTIONS
    if unknown := [name for name in chosen if name not in SECTIONS]:
        parser.error(f"unknown section {unknown[0]!r}; choose from {', '.join(SECTIONS)}")
    for name in chosen:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", gb.DataWarning)  # some loops fail on purpose
                text = SECTIONS[name]()
        except peers.Unavailable as error:
            print(f"{name} was skipped: {error}\n")
            continue
        print(text, flush=True)
        PAGE.write_text(rewritten(PAGE.read_text("utf-8"), name, text), encoding="utf-8")


def rewritten(page, name, text):
    """Return the page with ``text`` between the two marks of a section."""
    found = re.search(rf"<!-- {name} -->\n(.*?)<!-- end -->", page, re.DOTALL)
    return f"{page[: found.start(1)]}\n{text}\n{page[found.end(1) :]}"
