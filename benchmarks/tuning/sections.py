"""The sections of docs/results.md on tuning, and the command that rewrites them."""

import argparse
import warnings
from pathlib import Path

import numpy as np

import gbcore as gb

from .. import page, peers
from ..report import digits, grid, spread
from . import plants, single

# pcgym asks for all the extras of do-mpc, such as PyTorch, and uses none of them.
peers.PEERS["simulators"] = (
    None,
    [
        ["tclab==1.0.0", "gymnasium==1.4.0", "casadi==3.8.2", "diffrax==0.7.2", "do-mpc==5.1.2"],
        ["scipy", "matplotlib", "tqdm", "daqp", "threadpoolctl", "lazy-loader"],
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
    return grid(
        ["simulator", "loops given", "error", "movement", "true peak", "peak of the PID"], rows
    )


SECTIONS = {
    "six": single.six,
    "drawn": single.drawn,
    "safety": plants.safety,
    "outside": outside,
    "trust": plants.trust,
}


def main(arguments=None):
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.tuning",
        description="Measure, print the tables, and rewrite them in the manual.",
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
        page.write(name, text)
