"""Ctrl-C reaches the user, and never passes for a failed solve."""

import os
import select
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest

import gbcore as gb
from gbcore.studies import DiscStudy

pytestmark = pytest.mark.skipif(os.name != "posix", reason="a process cannot be sent SIGINT")

# It signals the test's own process after each delay that it reads, and then answers.
SENDER = """
import os, signal, sys, time
for line in sys.stdin:
    time.sleep(float(line))
    os.kill(int(sys.argv[1]), signal.SIGINT)
    print(flush=True)
"""
TRIES = 12


@contextmanager
def sender(handler):
    before, pipe = signal.signal(signal.SIGINT, handler), subprocess.PIPE
    try:
        command = [sys.executable, "-S", "-c", SENDER, str(os.getpid())]
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as process:
            yield process
    finally:
        signal.signal(signal.SIGINT, before)


def step_until_signalled(loop, process, rng):
    try:
        print(rng.uniform(0, 0.02), file=process.stdin, flush=True)
        while not select.select([process.stdout], [], [], 0)[0]:
            loop.step([0.1 * rng.normal()], y_ref=rng.normal())
        time.sleep(0.01)
    finally:
        process.stdout.readline()


def loop_with(solver):
    study, limits = (
        DiscStudy(),
        gb.Limits(u_min=-50, u_max=50),
    )  # so the loop never waits at a limit
    controller = gb.SPC(study.predictor, study.Q, study.R, limits, backend="cvxpy", solver=solver)
    loop = gb.Loop(controller, np.zeros((study.t_ini, 2)), np.zeros((study.t_ini, 1)))
    loop.step([0.0], y_ref=0.3)
    return loop


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
def test_every_interrupt_of_a_loop_is_raised(solver):
    loop, rng = loop_with(solver), np.random.default_rng(0)
    with sender(signal.default_int_handler) as process:
        for _ in range(TRIES):
            with pytest.raises(KeyboardInterrupt):
                step_until_signalled(loop, process, rng)
    assert set(loop.record["status"]) == {"ok"}


@pytest.mark.parametrize("solver", ["OSQP", "SCS"])
def test_a_handler_of_the_programs_own_is_called_and_the_loop_goes_on(solver):
    loop, rng, heard = loop_with(solver), np.random.default_rng(0), []
    with sender(lambda *_: heard.append(True)) as process:
        for _ in range(TRIES):
            step_until_signalled(loop, process, rng)
    assert len(heard) == TRIES if solver == "OSQP" else heard
    assert set(loop.record["status"]) == {"ok"}
