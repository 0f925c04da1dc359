"""Clocks and memory gauges."""

import time
import tracemalloc
from functools import partial

import numpy as np


def once(call):
    """Return the seconds that one call takes."""
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def in_turns(*calls, rounds=5):
    """Return each call's median seconds. They take turns, so a busy spell slows them alike."""
    return np.median([[once(call) for call in calls] for _ in range(rounds)], axis=0)


def per_step(steps, *planners, rounds=10):
    """Return each planner's mean seconds a step, where a step counts at its best of all passes.

    A fast planner's whole pass fits inside one busy spell of the machine, so medians are unsteady.
    """
    for planner in planners:
        planner(**steps[-1])  # compiles, and warms the solver
    seconds = [
        [[once(partial(planner, **step)) for step in steps] for planner in planners]
        for _ in range(rounds)
    ]
    return np.min(seconds, axis=0).mean(axis=1)


def peak_bytes(call):
    """Return the most memory that Python and NumPy held for a call, its result included."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
