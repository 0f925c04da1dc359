"""This checkout against the last release. Each runs `workloads` in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path
from zipfile import ZipFile

import numpy as np

from .report import Row, digits, duration, skipped
from .workloads import ORDINARY

RELEASE, ROUNDS = "364c706", 21
ROOT = Path(__file__).parents[1]


class NoRelease(Exception):
    pass


def ordinary():
    try:
        with _release() as old:
            with _worker(ROOT) as ours, _worker(old) as theirs:
                for work in ORDINARY:
                    yield _compared(work, lambda ask, work=work: ask(work), ours, theirs)
            yield _compared("import gbcore", _import_seconds, ROOT, old)
    except NoRelease as reason:
        yield skipped("all", reason)


def wide():
    try:
        with _release() as old:
            ours, theirs = (_alone(tree, "wide") for tree in (ROOT, old))
    except NoRelease as reason:
        yield skipped("all", reason)
        return
    work, new, old = "one-step fit and first plan", ours["seconds"], theirs["seconds"]
    yield Row(work, duration(new), RELEASE, duration(old), f"{digits(old / new)}× faster")
    if new := ours["memory"]:
        sizes = [f"{digits(size / 1e6)} MB" for size in (new, theirs["memory"])]
        share = f"{new / theirs['memory']:.2f}× as much"
        yield Row("peak memory of the process", sizes[0], RELEASE, sizes[1], share)
    new, old = (f"{each['rmse']:.4f}" for each in (ours, theirs))
    yield Row("RMSE on new data", new, RELEASE, old)


def _compared(work, measure, ours, theirs):
    """The two take turns, and also turns at going first. The first round is not counted."""
    rounds = []
    for number in range(ROUNDS + 1):
        order = 1 if number % 2 else -1
        rounds.append([measure(each) for each in (ours, theirs)[::order]][::order])
    new, old = np.transpose(rounds[1:])
    low, ratio, high = np.percentile(new / old, [25, 50, 75])
    result = f"{ratio:.2f}× as long ({low:.2f} to {high:.2f})"
    return Row(work, duration(np.median(new)), RELEASE, duration(np.median(old)), result)


@contextmanager
def _release():
    """Yield a temporary folder with the package as it was released."""
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "release.zip")
        command = ["git", "archive", "--output", str(archive), RELEASE, "gbcore"]
        try:
            subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError) as error:
            raise NoRelease(f"this needs git, and a clone that has {RELEASE}") from error
        with ZipFile(archive) as files:
            files.extractall(folder)
        yield Path(folder)


def _within(tree):
    """Return the options under which a process imports the gbcore in `tree`, on one thread."""
    threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    return {"cwd": tree, "env": os.environ | threads | {"PYTHONPATH": str(ROOT)}, "text": True}


@contextmanager
def _worker(tree):
    """Yield a function that runs a workload, given by its name, and returns its result."""
    command, pipe = [sys.executable, "-m", "benchmarks.workloads"], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, **_within(tree)) as process:

        def ask(work):
            print(work, file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        if not Path(found := ask("where")).parents[1].samefile(tree):
            raise AssertionError(f"the process should run the gbcore in {tree}, but has {found}")
        yield ask


def _alone(tree, work):
    with _worker(tree) as ask:
        return ask(work)


def _import_seconds(tree):
    code = "from time import process_time as t; s = t(); import gbcore; print(t() - s)"
    return float(subprocess.check_output([sys.executable, "-c", code], **_within(tree)))
